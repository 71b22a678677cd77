"""The interaction matrix as a network."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from fishweb._plot.style import BLUE, GREY, VERMILION, panels
from fishweb.mar._fit.result import Fit

_BEND = 0.18
_MOST_LABELLED = 14


def network(fit: Fit) -> Figure:
    """An arrow from each predictor to its response. A box holds a series' effect on itself and its rate's."""
    names, B = fit.matrices["response"].values.tolist(), fit.matrices["B"].values
    rows = fit.estimates.set_index("parameter")
    side = 5.0 + 0.3 * max(len(names) - 4, 0)
    figure, (axis,) = panels(size=(1.2 * side, side))
    angles = np.pi / 2 - 2 * np.pi * np.arange(len(names)) / len(names)
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    boxes = []
    for k, name in enumerate(names):
        lines = [name, f"on itself {B[k, k]:.2f}"]
        if f"D[{name},{name}]" in rows.index:
            lines.append(f"fishing {rows['estimate'][f'D[{name},{name}]']:.2f}")
        box = {"boxstyle": "round,pad=0.5", "facecolor": "white", "edgecolor": GREY}
        boxes.append(
            axis.text(
                places[k, 0], places[k, 1], "\n".join(lines), ha="center", va="center", bbox=box, zorder=1
            )
        )
    links = [(i, j) for i, j in zip(*np.nonzero(B), strict=True) if i != j]
    for i, j in links:
        row = rows.loc[f"B[{names[i]},{names[j]}]"]
        colour = BLUE if B[i, j] > 0 else VERMILION
        arrow = FancyArrowPatch(
            tuple(places[j]),
            tuple(places[i]),
            patchA=boxes[j].get_bbox_patch(),
            patchB=boxes[i].get_bbox_patch(),
            arrowstyle="-|>",
            connectionstyle=f"arc3,rad={_BEND}",
            mutation_scale=16,
            linewidth=0.8 + 3 * abs(B[i, j]) / np.abs(B).max(),
            linestyle=":" if row["lower"] < 0 < row["upper"] else "-",
            color=colour,
            zorder=2,
        )
        axis.add_patch(arrow)
        if len(links) <= _MOST_LABELLED:
            # A third of the way along, so that labels of crossing arrows stay apart.
            step = places[i] - places[j]
            x, y = places[j] + 0.38 * step + 0.47 * _BEND * np.array([step[1], -step[0]])
            plate = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            axis.text(x, y, f"{B[i, j]:+.2f}", color=colour, ha="center", va="center", bbox=plate, zorder=3)
    keys = {"Raises": (BLUE, "-"), "Lowers": (VERMILION, "-"), "95% interval spans zero": (GREY, ":")}
    handles = [Line2D([], [], color=colour, ls=style) for colour, style in keys.values()]
    figure.legend(handles, list(keys), loc="outside lower center", ncols=3)
    axis.set(xlim=(-1.4, 1.4), ylim=(places[:, 1].min() - 0.35, 1.3), aspect="equal")
    axis.set_title(f"Effect of each series on the others a {fit._step} later (B)")
    axis.set_axis_off()
    return figure
