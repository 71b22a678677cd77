"""Figures of a decline analysis."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import MaxNLocator

from fishweb._core.errors import InputError, unknown_name
from fishweb._plot.style import BLUE, GREY, ORANGE, SEQUENTIAL, SKY, VERMILION, panels
from fishweb._result import Drawings
from fishweb.decline._result import DeclineAnalysis

_MOST_PANELS = 40
_MOST_BARS = 40
_MODEL_COLOURS = {"interaction": SKY, "additive": ORANGE, "piscivore_only": "#DDDDDD", "none": "white"}


def figures(result: DeclineAnalysis) -> Drawings:
    fitted, searched = result.model is not None, not result.series.empty
    offered = {
        "surface": (surface, fitted or not searched),
        "series": (series, searched),
        "robustness": (robustness, not result.grid.empty),
        "influence": (influence, fitted),
    }
    return {name: drawing for name, (drawing, possible) in offered.items() if possible}


def surface(result: DeclineAnalysis, *, model: str | None = None) -> Figure:
    """The fitted biomass ratio over both rates, with each predator in its observed colour."""
    figure, (axes,) = panels(size=(6.2, 4.9))
    windows = result.windows
    included = windows["status"].to_numpy() == "included"
    x, y, ratio = (windows[name].to_numpy() for name in ("piscivore_rate", "forage_rate", "biomass_ratio"))
    levels = MaxNLocator(10).tick_values(0, max(1.0, ratio[included].max(initial=0)))
    colours = {"cmap": SEQUENTIAL, "norm": Normalize(levels[0], levels[-1])}
    scale = axes.scatter(
        x[included], y[included], 45, ratio[included], edgecolors="white", zorder=3, **colours
    )
    handles: list[Artist] = [
        Line2D([], [], marker="o", linestyle="", color=GREY, label="Predator, coloured by its observed ratio")
    ]
    if not included.all():
        handles.append(
            axes.scatter(x[~included], y[~included], marker="x", color=VERMILION, zorder=3, label="Left out")
        )
    if result.model is None:
        axes.set_title("No regression was possible")
    else:
        # The surface covers the fitted rates and little more: beyond them it means nothing.
        across, up = np.meshgrid(_around(x[included]), _around(y[included]))
        fitted = result.predict(across, up, model=model)
        beyond = "both" if fitted.min() < 0 else "max"
        scale = axes.contourf(across, up, fitted, levels=levels, extend=beyond, **colours)
        axes.use_sticky_edges = False
        axes.margins(0.02)
        name = model or result.model
        fit = result.models.set_index("model").loc[name]
        axes.set_title(f"Model: {name} (adjusted R² {fit['adjusted_r2']:.2f}, {fit['predators']} predators)")
    figure.colorbar(scale, label="Biomass at the end of the decline / at its start")
    axes.set(xlabel="Piscivore exploitation rate (per year)", ylabel="Forage exploitation rate (per year)")
    figure.legend(handles=handles, loc="outside lower center", ncols=2)
    return figure


def _around(rates: np.ndarray) -> np.ndarray:
    pad = 0.04 * np.ptp(rates)
    return np.linspace(max(rates.min() - pad, rates.min() / 2), rates.max() + pad, 120)


def series(result: DeclineAnalysis, *, stocks: Sequence[str] | None = None) -> Figure:
    """Each predator's biomass with its window."""
    windows = result.windows.set_index("stock")
    names = [stocks] if isinstance(stocks, str) else list(windows.index if stocks is None else stocks)
    if not names:
        raise InputError("stocks is empty. Name a predator, or leave it out.")
    for name in names:
        if name not in windows.index:
            raise unknown_name("predator", name, windows.index)
    shown = names[:_MOST_PANELS]
    size = (2.6, 1.9) if len(shown) > 2 else (5.2, 3.3)
    figure, grid = panels(len(shown), columns=min(5, math.ceil(len(shown) ** 0.5)), size=size)
    for axes, name in zip(grid, shown, strict=True):
        _one_series(axes, name, windows.loc[name], result.series.loc[result.series["stock"] == name])
    if len(shown) < len(names):
        figure.suptitle(f"The first {len(shown)} of {len(names)} predators; choose others with stocks=[...]")
    handles = [
        Line2D([], [], color=BLUE, label="Biomass"),
        Patch(color=ORANGE, alpha=0.35, label="Steepest decline"),
    ]
    if "smoothed" in result.series:
        handles.append(Line2D([], [], color="black", linewidth=0.9, linestyle="--", label="Spline"))
    figure.legend(handles=handles, loc="outside lower center", ncols=3)
    return figure


def _one_series(axes: Axes, name: str, window: pd.Series, rows: pd.DataFrame) -> None:
    yearly = rows.set_index("year")
    yearly = yearly.reindex(range(rows["year"].iloc[0], rows["year"].iloc[-1] + 1))  # Lines break at gaps.
    axes.axvspan(window.at["start_year"], window.at["end_year"], color=ORANGE, alpha=0.35, linewidth=0)
    power = 3 * max(0, int(np.log10(rows["biomass"].to_numpy().max() / 2) // 3))
    axes.plot(yearly["biomass"] / 10.0**power, color=BLUE, marker=".", markersize=2.5, linewidth=1.1)
    if "smoothed" in yearly:
        axes.plot(yearly["smoothed"] / 10.0**power, color="black", linewidth=0.9, linestyle="--")
    measure = "SSB" if window.at["biomass_measure"] == "ssb" else "Biomass"
    unit = {"MT": "t"}.get(window.at["biomass_unit"], window.at["biomass_unit"])
    unit = f"{ {0: '', 3: '1000', 6: 'million'}.get(power, f'1e{power}') } {unit}".strip()
    note = "" if window.at["status"] == "included" else ", left out"
    axes.set_title(f"{name}\nratio {window.at['biomass_ratio']:.2f}{note}", fontsize=9)
    axes.set(xlabel="Year", ylabel=f"{measure} ({unit})" if unit else measure, ylim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))


def robustness(result: DeclineAnalysis) -> Figure:
    """The chosen model and its adjusted R2 for every method and range of window lengths."""
    methods = result.grid.groupby("method", sort=False)
    figure, grid = panels(len(methods), columns=3, size=(4.2, 4.3), sharey=True)
    for axes, (method, cells) in zip(grid, methods, strict=True):
        for cell in cells.to_dict("records"):
            x, y = cell["shortest"], cell["longest"]
            main = method == result.settings["method"] and (x, y) == tuple(result.settings["lengths"])
            edge: dict[str, Any] = {"edgecolor": "black", "zorder": 2} if main else {"edgecolor": "white"}
            axes.add_patch(
                Rectangle((x - 0.5, y - 0.5), 1, 1, facecolor=_MODEL_COLOURS[cell["model"]], **edge)
            )
            label = f"{cell['adjusted_r2']:z.2f}" if cell["status"] == "ok" else "none"
            axes.text(x, y, label, ha="center", va="center", fontsize=7)
        wins = (cells["model"] == "interaction").sum()
        axes.set_title(f"{str(method).capitalize()} method: interaction in {wins} of {len(cells)}")
        axes.set(xticks=np.unique(cells["shortest"]), yticks=np.unique(cells["longest"]))
        axes.set_xlabel("Shortest window (years)")
        axes.margins(0.01)
        axes.autoscale_view()
    grid[0].set_ylabel("Longest window (years)")
    handles = [Patch(color=colour, label=name) for name, colour in _MODEL_COLOURS.items() if name != "none"]
    handles.append(Patch(facecolor="white", edgecolor="black", label="main analysis"))
    figure.legend(
        handles=handles, loc="outside lower center", ncols=4, title="Chosen model, with its adjusted R²"
    )
    return figure


def influence(result: DeclineAnalysis) -> Figure:
    """Cook's distances in the fullest model, largest first."""
    fitted = result.windows.dropna(subset="cooks_distance")
    top = fitted.nlargest(_MOST_BARS, "cooks_distance")
    figure, (axes,) = panels(size=(6.2, 1.3 + 0.18 * len(top)))
    distances = top["cooks_distance"].to_numpy()
    finite = np.isfinite(distances)
    bars = axes.barh(list(top["stock"]), np.where(finite, distances, 1.2 * distances[finite].max(initial=1)))
    axes.bar_label(bars, [f"{distance:.3f}" for distance in distances], padding=3, fontsize=7)
    axes.invert_yaxis()
    axes.margins(x=0.1, y=0.01)
    part = f", largest {len(top)} of {len(fitted)}" if len(top) < len(fitted) else ""
    axes.set(
        xlabel="Cook's distance", title=f"Influence on the {result.models['model'].iloc[-1]} model{part}"
    )
    return figure
