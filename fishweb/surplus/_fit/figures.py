"""Figures of a production fit."""

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from fishweb._plot.style import BLUE, DIVERGING, GREEN, GREY, VERMILION, panels
from fishweb._result import Drawings
from fishweb.surplus._fit.result import ProductionFit
from fishweb.surplus._labels import MOST_ROWS, Names, choose_stocks, covariate_step, shortened

_MOST_PANELS = 48
_MARKS = {
    "positive": (BLUE, "^", "positive"),
    "negative": (VERMILION, "v", "negative"),
    "none": (GREY, "o", "interval includes 0"),
    "unknown": ("black", "x", "unusable fit (may be off scale)"),
}


def figures(result: ProductionFit) -> Drawings:
    found: Drawings = {"production": _production, "residuals": _residuals}
    if result.settings["covariate"]:
        several = result.curves.sizes["stock"] > 1
        found = {"effects": _effects} | found if several else found | {"effects": _effects}
    if len(result.settings["shape"]) > 1:
        found["shapes"] = _shapes
    return found


def _stock_panels(result: ProductionFit, stocks: Names, title: str) -> tuple[Figure, dict[str, Axes]]:
    names, note = choose_stocks(result.curves["stock"].values.tolist(), stocks, _MOST_PANELS)
    size = (5.6, 4.0) if len(names) == 1 else (3.2, 2.6) if len(names) <= 6 else (2.3, 1.9)
    figure, axes = panels(len(names), columns=math.ceil(math.sqrt(len(names))), size=size)
    status = dict(zip(result.stocks["stock"], result.stocks["status"], strict=True))
    for name, ax in zip(names, axes, strict=True):
        flagged = status[name] != "ok"
        label = textwrap.fill(shortened(name), int(size[0] * 11)) + f"\n({status[name]})" * flagged
        ax.set_title(label, fontsize=9, color=VERMILION if flagged else "black")
        ax.axhline(0, color=GREY, linewidth=0.6)
        ax.locator_params(nbins=4)
        ax.tick_params(labelsize=8)
    figure.suptitle(title + note, fontsize=10)
    return figure, dict(zip(names, axes, strict=True))


def _number_format(largest: float) -> EngFormatter | str:
    return EngFormatter(sep="") if largest >= 1000 else "{x:g}"


def _production(result: ProductionFit, *, stocks: Names = None) -> Figure:
    """Each stock's years and fitted curve."""
    covariate = result.settings["covariate"]
    level = "zero" if result.settings["standardise"] == "none" else "mean"
    title = "Production curve with 95% band" + (f", at {level} {shortened(covariate)}" if covariate else "")
    figure, axes = _stock_panels(result, stocks, title)
    values = result.years["covariate"]
    low, high = (
        (values.min(), values.max()) if level == "zero" else np.array([-1, 1]) * values.abs().quantile(0.98)
    )
    for name, ax in axes.items():
        years, curve = result.years[result.years["stock"] == name], result.curves.sel(stock=name)
        shaded = {"c": years["covariate"], "cmap": DIVERGING, "vmin": low, "vmax": high}
        colours: dict[str, Any] = shaded if covariate else {"color": BLUE}
        points = ax.scatter(
            years["biomass"],
            years["production"],
            s=16,
            edgecolors="black",
            linewidths=0.4,
            zorder=3,
            **colours,
        )
        ax.plot(curve["biomass"], curve["production"], color="black")
        # The data and the curve set the scale; a wide band must not shrink them.
        ax.set(xlim=(0, float(curve["biomass"].max())), ylim=ax.get_ylim())
        ax.fill_between(curve["biomass"], curve["lower"], curve["upper"], color=GREY, alpha=0.2, linewidth=0)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter(_number_format(float(curve["biomass"].max())))
        if covariate and name == next(iter(axes)):
            unit = {"z-score": "SD from its mean", "centre": "from its mean", "none": "as given"}
            label = f"{shortened(covariate)} ({unit[result.settings['standardise']]})"
            shrink = min(1.0, 4 / figure.get_figheight())
            figure.colorbar(points, ax=list(axes.values()), label=label, shrink=shrink, aspect=30, pad=0.02)
    figure.supxlabel("Biomass (unit of the data)", fontsize=10)
    figure.supylabel("Production (same unit, per year)", fontsize=10)
    return figure


def _residuals(result: ProductionFit, *, stocks: Names = None) -> Figure:
    """Each stock's residuals through time."""
    figure, axes = _stock_panels(result, stocks, "Observed less expected production")
    sigma = dict(zip(result.stocks["stock"], result.stocks["sigma"], strict=True))
    for name, ax in axes.items():
        years = result.years[result.years["stock"] == name]
        ax.bar(years["year"], years["residual"] / sigma[name], color=BLUE)
        ax.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    figure.supxlabel("Year", fontsize=10)
    figure.supylabel("Residual (multiples of sigma)", fontsize=10)
    return figure


def _effects(result: ProductionFit, *, stocks: Names = None) -> Figure:
    """A forest plot of theta."""
    names, note = choose_stocks(result.curves["stock"].values.tolist(), stocks, MOST_ROWS)
    table = result.stocks.set_index("stock").loc[names].sort_values("theta").reset_index()
    figure, (ax,) = panels(size=(6.6, 1.7 + 0.18 * len(table)))
    sound = table[table["effect"] != "unknown"]
    # One wild interval must not squeeze the others; it runs off the edge instead.
    ends = np.nan_to_num(sound[["theta_lower", "theta_upper"]].to_numpy()) if len(sound) else np.ones((1, 2))
    reach = max(4 * np.quantile(np.abs(ends), 0.75), 1.1 * np.abs(sound["theta"].to_numpy()).max(initial=0))
    low, high = max(ends.min(initial=0), -reach), min(ends.max(initial=0), reach)
    margin = 0.04 * (high - low)
    for effect, (colour, marker, label) in _MARKS.items():
        own = table[table["effect"] == effect]
        if len(own):
            ax.plot(own["theta"].clip(low, high), own.index, marker, color=colour, markersize=5, label=label)
        if effect != "unknown":
            ax.hlines(own.index, own["theta_lower"], own["theta_upper"], color=colour, linewidth=1.2)
    if result.shared is not None:
        mean = result.shared.iloc[0]
        ax.axvspan(
            *mean[["lower", "upper"]], color=GREEN, alpha=0.18, linewidth=0, label="interval of the mean"
        )
    ax.axvline(0, color="black", linewidth=0.7)
    ax.set_yticks(table.index, [shortened(name) for name in table["stock"]], fontsize=8)
    ax.set(xlim=(low - margin, high + margin), ylim=(-0.7, len(table) - 0.3))
    ax.set_xlabel(f"theta (change in log production per {shortened(covariate_step(result.settings))})")
    ax.set_title(f"{result.settings['effects'].capitalize()} effects with 95% intervals{note}")
    figure.legend(loc="outside lower center", ncols=3 if len(ax.get_legend_handles_labels()[1]) > 4 else 4)
    return figure


def _shapes(result: ProductionFit) -> Figure:
    """AIC against shape."""
    figure, (ax,) = panels(size=(5.0, 3.5))
    for (effects, own), marker in zip(result.models.groupby("effects", sort=False), "os^", strict=False):
        own = own.sort_values("shape")
        label = "no covariate" if effects == "none" else f"{effects} effects"
        ax.plot(own["shape"], own["delta_aic"], marker=marker, label=label)
    ax.set(xlabel="Shape p (0 is Fox, 1 is Schaefer)", ylabel="AIC above the best model")
    ax.legend()
    return figure
