"""Maps and curves of the risk of collapse."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from fishweb._core.errors import InputError, unknown_name
from fishweb._plot.style import BLUE, GREY, VERMILION, panels
from fishweb._result import Drawings
from fishweb.foodweb._community import MOST_SEPARATE, is_community
from fishweb.foodweb._labels import label
from fishweb.foodweb._risk.result import Risk

_LEVELS = {0.05: "--", 0.5: "-"}
_CHANCE = "Probability of collapse"


def figures(result: Risk) -> Drawings:
    return {"risk": risk} | ({"threshold": threshold} if len(result.thresholds) else {})


def risk(result: Risk, *, at: Mapping[str, float] | None = None) -> Figure:
    """Each species' risk over one or two parameters; any other is held near `at` or its present value."""
    web, data, held = result.web, result.data, dict(at or {})
    paths = [str(dim) for dim in data["decided"].dims]
    for path in held.keys() - set(paths):
        raise unknown_name("varied parameter", path, paths)
    free = [path for path in paths if path not in held]
    if not free:
        raise InputError("A figure needs at least one varied parameter that is not held at a value.")
    shown = [path for path in free if data.sizes[path] > 1][:2] or free[:1]
    held |= {path: float(web[path]) for path in free if path not in shown}
    data = data.sortby(paths).sel(held, method="nearest")
    many = is_community(web._model)
    names = (result._at_risk[:9] or web._model.headline_outputs[:1]) if many else web.species[::-1]
    size = 4.6, 4.0 if len(shown) == 2 else 3.4
    figure, axes = panels(len(names), columns=2 + (len(names) > 4), size=size)
    for panel, species in zip(axes, names, strict=True):
        chance = data[f"{species}.collapse_probability"].transpose(*shown)
        (_map if len(shown) == 2 else _curve)(panel, chance)
        panel.set(title=f"Collapse of {web._model.label(species)}", xlabel=label(shown[0], web))
        panel.set_ylabel(label(shown[1], web) if len(shown) == 2 else _CHANCE)
    handles = [
        Line2D([], [], color="k", ls=line, lw=1, label=f"{level:.0%} risk") for level, line in _LEVELS.items()
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=2)
    notes = [f"{web.name}: {result.settings['draws']:,} draws from the {result.settings['source']}"]
    notes += [f"the {len(names)} of {len(web.species)} groups most at risk"] * many
    notes += [f"{path} = {data[path].item():g}" for path in held]
    notes += ["grey: no run was decided"] if len(shown) == 2 and (data["decided"] == 0).any() else []
    figure.suptitle("; ".join(notes), fontsize=10)
    return figure


def _map(panel: Axes, chance: xr.DataArray) -> None:
    axes, values = [chance[dim].values for dim in chance.dims], chance.values.T
    edges = [np.concatenate([axis[:1], (axis[1:] + axis[:-1]) / 2, axis[-1:]]) for axis in axes]
    colours = colormaps["Oranges"].with_extremes(bad="#BBBBBB")
    mesh = panel.pcolormesh(*edges, values, cmap=colours, vmin=0, vmax=1.0, alpha=0.8, rasterized=True)
    panel.figure.colorbar(mesh, label=_CHANCE, format=PercentFormatter(1))
    for level, line in _LEVELS.items():
        if (values < level).any() and (values > level).any():
            panel.contour(*axes, values, [level], colors="k", linestyles=line, linewidths=1)


def _curve(panel: Axes, chance: xr.DataArray) -> None:
    for level, line in _LEVELS.items():
        panel.axhline(level, color="k", linestyle=line, linewidth=1)
    panel.plot(chance[chance.dims[0]], chance, "o-", color=VERMILION, markersize=3)
    panel.set_ylim(-0.03, 1.03)
    panel.yaxis.set_major_formatter(PercentFormatter(1))


def threshold(result: Risk) -> Figure:
    """The draws' thresholds, with their median and 95% interval."""
    rows = result.thresholds.sort_values("estimate", kind="stable").head(MOST_SEPARATE)
    figure, axes = panels(len(rows), size=(5.4, 3.4))
    cause = "a lasting change" if result.settings.get("horizon") else "a slow rise"
    for panel, row in zip(axes, rows.to_dict("records"), strict=True):
        values = (
            result.draws[f"{row['species']}.last_kept"] + result.draws[f"{row['species']}.first_lost"]
        ) / 2
        panel.hist(values[np.isfinite(values)], bins=25, color=BLUE)
        for name, line, words in (
            ("estimate", "-", "median"),
            ("lower", "--", "95% interval"),
            ("upper", "--", None),
        ):
            if np.isfinite(row[name]):
                panel.axvline(row[name], color=GREY, linestyle=line, label=words)
        places = {"below": "below the grid", "above": "above the grid", "unknown": "unknown"}
        hidden = ", ".join(f"{row[name]} {words}" for name, words in places.items() if row[name])
        panel.set_title(
            f"Where {cause} collapses {result.web._model.label(row['species'])}"
            + (f"\nNot shown: {hidden}" if hidden else "")
        )
        panel.set(xlabel=label(row["parameter"], result.web), ylabel="Draws")
        if panel.get_legend_handles_labels()[0]:
            panel.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=2)
    return figure
