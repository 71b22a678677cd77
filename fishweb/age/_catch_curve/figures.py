"""Catch curves, and the mortality that they give."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from fishweb._core.text import capitalised
from fishweb._plot.style import BLUE, GREY, VERMILION, panels, whole_numbers
from fishweb._result import Drawings
from fishweb.age._catch_curve.result import CatchCurves

_MOST_PANELS = 60


def figures(result: CatchCurves) -> Drawings:
    return {"curves": catch_curves} | ({"mortality": mortality} if len(result.table) > 1 else {})


def catch_curves(result: CatchCurves) -> Figure:
    labels, offset = result._labels(), result.settings["offset"]
    # A group without a fit keeps its panel, which shows why.
    every = result.curves if result.groups else result.curves.dropna(subset="z")
    curves = every.tail(_MOST_PANELS)
    single = len(curves) == 1
    many = len(curves) > (9 if result.groups else 6)
    size = (5.2, 3.8) if single else (2.0, 1.9 if result.groups else 1.7) if many else (3.0, 2.6)
    columns = 6 if many else 4 if len(curves) in (7, 8) else 2 if len(curves) == 4 and result.groups else 3
    figure, axes = panels(len(curves), columns=columns, size=size, sharey=True)
    for panel, row in zip(axes, curves.to_dict("records"), strict=True):
        points = result.points.loc[(result.points[labels] == [row[name] for name in labels]).all(axis=1)]
        shown = points.loc[points["catch"] + offset > 0]
        faces = [BLUE if used else "white" for used in shown["used"]]
        panel.scatter(
            shown["age"], shown["catch"] + offset, s=16, facecolors=faces, edgecolors=BLUE, zorder=3
        )
        line = points.dropna(subset="fitted")
        panel.plot(line["age"], line["fitted"] + offset, color=VERMILION)
        name = _name([row[label] for label in labels]) + ("\n" if result.groups else ": " * bool(labels))
        estimate = [] if pd.isna(row["z"]) else [f"Z {row['z']:.2f}, SE {row['z_se']:.2f}"]
        panel.set_title(name + "\n".join(estimate + [row["status"]] * (row["status"] != "ok")), fontsize=9)
        panel.set(yscale="log", xlim=(result.points["age"].min() - 0.5, result.points["age"].max() + 0.5))
        whole_numbers(panel)
    low, high = axes[0].get_ylim()
    axes[0].yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,), numticks=12))
    axes[0].yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")
    axes[0].yaxis.set_minor_formatter(NullFormatter())
    figure.supxlabel("Age (years)", fontsize=10)
    figure.supylabel(f"Catch{f' + {offset:g}' if offset else ''} (numbers, as given)", fontsize=10)
    keys = [
        Line2D([], [], marker="o", linestyle="", color=BLUE, label="used"),
        Line2D([], [], marker="o", linestyle="", color=BLUE, markerfacecolor="white", label="not used"),
        Line2D([], [], color=VERMILION, label=result.settings["method"]),
    ]
    title = f"The last {_MOST_PANELS} of {len(every):,} curves" if len(every) > _MOST_PANELS else None
    figure.legend(handles=keys, loc="outside upper center", ncols=3, title=title)
    return figure


def mortality(result: CatchCurves) -> Figure:
    curves, groups, by = result.curves, result.groups, result.settings["by"]
    rate = "f" if "f" in curves and curves["f"].notna().to_numpy().any() else "z"
    name = f"{'Fishing mortality F' if rate == 'f' else 'Total mortality Z'} (per year)"
    series: list[Any] = list(curves.groupby(groups, sort=False)) if groups else [((), curves)]
    title = f"The last {_MOST_PANELS} of {len(series):,} groups" if len(series) > _MOST_PANELS else None
    series = series[-_MOST_PANELS:]
    if by in groups or by not in curves:
        figure, axes = panels(size=(6.4, 1.3 + 0.28 * len(series)))
        _side_by_side(axes[0], curves.tail(_MOST_PANELS), groups, rate)
        axes[0].set(xlabel=name, ylabel=capitalised(", ".join(groups)))
    else:
        size = (6.4, 3.6) if len(series) == 1 else (3.0, 2.4) if len(series) <= 9 else (2.0, 1.7)
        columns = 2 if len(series) == 4 else 3 if len(series) <= 9 else 6
        figure, axes = panels(len(series), columns=columns, size=size, sharey=True)
        for panel, (label, own) in zip(axes, series, strict=True):
            _estimates(panel, own[by], own, rate)
            heading = _name(label) + "\nno estimate" * bool(own[rate].isna().to_numpy().all())
            panel.set(title=heading, xlim=(curves[by].min() - 0.7, curves[by].max() + 0.7))
            whole_numbers(panel, 6 if len(series) == 1 else 3)
        if len(series) == 1:
            axes[0].set(xlabel=by.capitalize(), ylabel=name)
        else:
            figure.supxlabel(by.capitalize(), fontsize=10)
            figure.supylabel(name, fontsize=10)
    keys = {text: key for panel in axes for key, text in zip(*panel.get_legend_handles_labels(), strict=True)}
    figure.legend(keys.values(), keys, loc="outside upper center", ncols=3, title=title)
    return figure


def _name(parts: Any) -> str:
    return textwrap.fill(", ".join(map(str, parts)), 26, max_lines=3, placeholder=" ...")


def _side_by_side(axes: Axes, curves: pd.DataFrame, groups: list[str], rate: str) -> None:
    places = pd.Series(range(len(curves)), index=curves.index)
    _estimates(axes, places, curves, rate, across=True)
    for place, status in zip(places[curves[rate].isna()], curves["status"][curves[rate].isna()], strict=True):
        axes.annotate(status, (0, place), (5, 0), textcoords="offset points", va="center", color=GREY)
    names = [", ".join(map(str, parts))[:50] for parts in curves[groups].to_numpy()]
    axes.set(yticks=places, yticklabels=names, ylim=(len(curves) - 0.5, -0.5))


def _estimates(axes: Axes, places: Any, curves: pd.DataFrame, rate: str, *, across: bool = False) -> None:
    """Each estimate with its interval, upright or `across`."""
    lines, zero, order = (axes.hlines, axes.axvline, -1) if across else (axes.vlines, axes.axhline, 1)
    lines(places, curves[f"{rate}_lower"], curves[f"{rate}_upper"], color=GREY, label="95% interval")
    axes.plot(*(places, curves[rate])[::order], "o", color=BLUE, label="estimate")
    flagged = (curves["status"] != "ok") & curves[rate].notna()
    if np.any(flagged):
        marks = (places[flagged], curves[rate][flagged])[::order]
        axes.plot(*marks, "X", color=VERMILION, markersize=9, label="rising or negative F")
    zero(0, color="black", linewidth=0.6)
