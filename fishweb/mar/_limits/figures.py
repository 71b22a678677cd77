"""Risk along each exploitation rate, and maps over two."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fishweb._plot.style import BLUE, GREEN, GREY, SEQUENTIAL, VERMILION, panels
from fishweb._result import Drawings
from fishweb.mar._limits.result import Limits


def figures(result: Limits) -> Drawings:
    return {"ranges": ranges} | ({"map": maps} if "map_risk" in result.data else {})


def _scale(result: Limits, stock: str) -> tuple[np.ndarray, Any, str]:
    """A stock's axis on the user's scale if known, the conversion to it, and its label."""
    own = result.data.sel(stock=stock)
    standardised, rate = own["standardised"].values, own["rate"].values
    if np.isnan(rate).any():
        return standardised, np.asarray, f"{stock} exploitation (sd from mean)"
    relative = result.statistics["rate_unit"].startswith("multiples")
    unit = "(per year)" if result.statistics.get("step", "year") == "year" else "(as fitted)"
    label = f"{stock} exploitation rate " + ("/ its mean" if relative else unit)
    return rate, lambda values: np.interp(values, standardised, rate), label


def ranges(result: Limits) -> Figure:
    figure, axes = panels(len(result.ranges), columns=3, size=(3.4, 3.2))
    alpha, keys = result.statistics["alpha"], {}
    for axis, row in zip(axes, result.ranges.to_dict("records"), strict=True):
        x, convert, label = _scale(result, row["stock"])
        own = result.data.sel(stock=row["stock"])
        low, high = convert(np.clip([row["lower"], row["upper"]], *own["standardised"].values[[0, -1]]))
        if low < high:
            axis.axvspan(low, high, color=GREEN, alpha=0.2, linewidth=0, label="Sustainable")
        axis.plot(x, own["curve_risk"], color=VERMILION, label="Risk")
        if result.statistics["draws"]:
            axis.plot(x, own["curve_probability"], "-.", color=BLUE, label="Share of draws sustainable")
        axis.axhline(alpha, color="black", linestyle="--", linewidth=0.8, label=f"alpha = {alpha:g}")
        held = "Held rate" if result.settings["hold"] else "Mean rate"
        axis.axvline(float(convert(row["held"])), color=GREY, linestyle=":", label=held)
        axis.set(title=f"{row['stock']}: {row['state']}", xlabel=label, ylabel="Probability")
        axis.set(xlim=x[[0, -1]], ylim=(-0.02, 1.02))
        keys |= {name: handle for handle, name in zip(*axis.get_legend_handles_labels(), strict=True)}
    figure.legend(list(keys.values()), list(keys), loc="outside lower center", ncols=2 * len(axes))
    return figure


def maps(result: Limits) -> Figure:
    """The probability of sustainability if there are draws, and otherwise the risk."""
    data, alpha, drawn = result.data, result.statistics["alpha"], result.statistics["draws"] > 0
    (x, _, x_label), (y, _, y_label) = (_scale(result, stock) for stock in result.settings["map"])
    others = [stock for stock in result.ranges["stock"] if stock not in result.settings["map"]]
    figure, axes = panels(data.sizes["level"], columns=3, size=(3.6 if others else 5.0, 3.6))
    colours = SEQUENTIAL if drawn else f"{SEQUENTIAL}_r"
    for place, axis in enumerate(axes):
        own = data.isel(level=place)
        risk = own["map_risk"].values
        shown = own["map_probability"].values if drawn else risk
        shading = axis.pcolormesh(
            x, y, shown, vmin=0, vmax=1, cmap=colours, shading="gouraud", rasterized=True
        )
        if risk.min() < alpha < risk.max():
            axis.contour(x, y, risk, [alpha], colors="black", linewidths=1.2)
        axis.set(xlabel=x_label, ylabel=y_label)
        if others:
            shift = f" {level:+g} sd" if (level := own["level"].item()) else ""
            origin = "held" if result.settings["hold"] else "mean"
            axis.set_title(f"{others[0] if len(others) == 1 else 'Others'} at {origin} rate{shift}")
        if place == len(axes) - 1:
            figure.colorbar(shading, ax=axes, label="Probability of sustainability" if drawn else "Risk")
    edge = Line2D([], [], color="black", linewidth=1.2)
    figure.legend([edge], [f"Risk of {alpha:g} at the estimates"], loc="outside lower center")
    return figure
