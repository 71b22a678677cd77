"""Bifurcation diagrams, curves of collapse and recovery, and sensitivities."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from fishweb._core.errors import unknown_name
from fishweb._plot.style import BLUE, GREEN, GREY, ORANGE, SKY, VERMILION, panels
from fishweb._result import Drawings
from fishweb.foodweb._labels import label
from fishweb.foodweb._tipping.result import TippingPoints, name_of

_MARKERS = {
    "fold": "o",
    "invasion": "s",
    "period_doubling": "D",
    "cycle_onset": "^",
    "hopf": "^",
    "crisis": "X",
    "displacement": "P",
}
_BARS = 12


def figures(result: TippingPoints) -> Drawings:
    if result.settings["across"]:
        return {"plane": plane} | ({"sensitivity": sensitivity} if result.sensitivities is not None else {})
    return {"diagram": diagram} | ({"sensitivity": sensitivity} if result.sensitivities is not None else {})


def diagram(
    result: TippingPoints, *, outputs: Sequence[str] | None = None, span: Sequence[float] | None = None
) -> Figure:
    """A panel for each of `outputs`, with a close-up where the thresholds crowd together."""
    web, path, rows = result.web, result.settings["path"], result.thresholds.to_dict("records")
    names = [outputs] if isinstance(outputs, str) else list(outputs or web._model.headline_outputs)
    for name in names:
        if name not in web.outputs:
            raise unknown_name("output", name, web.outputs)
    low, high = span or result.settings["span"]
    spans = [(low, high)]
    values = np.array([row[path] for row in rows])
    crowded = [pair for pair in pairwise(values) if 0 < pair[1] - pair[0] < (high - low) / 40]
    if len(crowded) and span is None and np.ptp(crowded) < (high - low) / 3:
        crowded = values[
            np.abs(values - np.mean(crowded))
            < max(np.ptp(crowded), min(4 * np.ptp(crowded), (high - low) / 5))
        ]
        margin = max(0.2 * np.ptp(crowded), (high - low) / 25 - np.ptp(crowded) / 2)
        spans.append((max(low, np.min(crowded) - margin), min(high, np.max(crowded) + margin)))
    charts = result._headline_sensitivities()[:2]
    columns = max(len(spans), len(charts))
    figure, axes = panels(
        len(names) * columns + len(charts), columns=columns, size=(5.2 if columns > 1 else 7.5, 3.0)
    )
    for position, name in enumerate(names):
        for column in range(columns):
            panel = axes[position * columns + column]
            if column >= len(spans):
                _widen(axes[position * columns], panel)
                continue
            _branches(panel, result, name)
            for row, text in zip(rows, _numbers(rows, path, name, panel, spans[column]), strict=True):
                inside = len(spans) > 1 and column == 0 and spans[1][0] <= row[path] <= spans[1][1]
                _mark(panel, row, path, name, "" if inside else text)
            panel.set(
                xlim=spans[column], xlabel=label(path, web), ylabel=label(name, web).replace(" (", "\n(")
            )
            panel.set_title("Close-up" if column else web.name if position == 0 else "")
    for panel, group in zip(axes[len(names) * columns :], charts, strict=True):
        _bars(panel, group, result)
    handles: list[Any] = [
        Line2D([], [], color=BLUE, label=f"stable {'equilibrium' if result._seasonless else 'orbit'}")
    ]
    if np.any(result.branches["period"] > 1):
        handles.append(Line2D([], [], color=GREEN, label="stable cycle, each year"))
    handles.append(Line2D([], [], color=GREY, linestyle="--", linewidth=1, label="unstable"))
    handles += [
        Patch(color=SKY, alpha=0.35, label=f"range of {'' if result._seasonless else 'long '}cycles")
    ] * (len(result.cycles) > 0)
    handles += [Patch(color=ORANGE, alpha=0.2, label="two states")] * (
        "two_states" in set(result.ranges["state"])
    )
    for number, row in enumerate(rows, start=1):
        words = f"{number}: {row['kind'].replace('_', ' ').replace('hopf', 'Hopf point')} {row[path]:.4g}" + (
            f", {name_of(row)}" if row["collapse"] else ""
        )
        handles.append(Line2D([], [], linestyle="", label=words, **_look(row)))
    figure.legend(handles=handles, loc="outside lower center", ncols=4 if columns > 1 else 3)
    return figure


def _numbers(rows: list[Any], path: str, name: str, panel: Axes, span: tuple[float, float]) -> list[str]:
    """A label for each threshold. Those too close to tell apart share the first one's."""
    texts = [""] * len(rows)
    width, height = (span[1] - span[0]) / 30, np.ptp(panel.get_ylim()) / 20
    for position, row in enumerate(rows):
        near = (
            earlier
            for earlier, other in enumerate(rows[:position])
            if texts[earlier] and row[path] - other[path] < width and abs(row[name] - other[name]) < height
        )
        shared = next(near, position)
        texts[shared] += f", {position + 1}" if texts[shared] else str(position + 1)
    return texts


def _widen(panel: Axes, spare: Axes) -> None:
    place: Any = panel.get_subplotspec()
    panel.set_subplotspec(place.get_gridspec()[place.rowspan.start, :])
    spare.remove()


def _branches(panel: Axes, result: TippingPoints, name: str) -> None:
    path = result.settings["path"]
    for row in result.ranges.to_dict("records"):
        if row["state"] == "two_states":
            panel.axvspan(row["lower"], row["upper"], color=ORANGE, alpha=0.2, linewidth=0)
    for _, cycle in result.cycles.groupby("cycle"):
        panel.fill_between(
            cycle[path], cycle[f"{name}.min"], cycle[f"{name}.max"], color=SKY, alpha=0.35, linewidth=0
        )
    for _, branch in result.branches.groupby(["branch", "year"]):
        x, y, stable = (np.asarray(branch[column]) for column in (path, name, "stable"))
        cuts = [0, *(np.flatnonzero(np.diff(stable)) + 1), len(x)]
        colour = BLUE if np.asarray(branch["period"])[0] == 1 else GREEN
        for first, last in pairwise(cuts):
            style: Any = (
                {"color": colour, "zorder": 3}
                if stable[first]
                else {"color": GREY, "linestyle": "--", "linewidth": 1}
            )
            panel.plot(x[first : last + 1], y[first : last + 1], **style)


def _look(row: dict[Any, Any]) -> dict[str, Any]:
    edge = VERMILION if row["collapse"] else "k"
    return {
        "marker": _MARKERS[row["kind"]],
        "markersize": 5,
        "mec": edge,
        "mfc": edge if row["stable"] else "w",
    }


def _mark(panel: Axes, row: dict[Any, Any], path: str, name: str, text: str) -> None:
    if row["collapse"] or np.isnan(row[name]):
        panel.axvline(row[path], color=VERMILION if row["collapse"] else GREY, linewidth=0.8)
    if not np.isnan(row[name]):
        panel.plot(row[path], row[name], zorder=4, **_look(row))
        panel.annotate(text, (row[path], row[name]), xytext=(4, 4), textcoords="offset points", fontsize=8)


def _bars(panel: Axes, group: Any, result: TippingPoints) -> None:
    top, first = group.head(_BARS).iloc[::-1], group.iloc[0]
    panel.barh(top["parameter"], top["elasticity"], color=np.where(top["elasticity"] > 0, BLUE, VERMILION))
    panel.axvline(0, color="k", linewidth=0.8)
    panel.tick_params(axis="y", labelsize=7)
    where = "".join(f", {path} {first[path]:.3g}" for path in result.settings["across"] or ())
    title = f"{name_of(first)} at {first[result.settings['path']]:.4g}{where}"
    panel.set(title=title[0].upper() + title[1:], xlabel="Elasticity (% for 1% of the parameter)")


def sensitivity(result: TippingPoints) -> Figure:
    """The parameters that move each collapse and recovery most."""
    groups = result._headline_sensitivities()[:12]
    figure, axes = panels(len(groups), size=(5.2, 3.0))
    for panel, group in zip(axes, groups, strict=True):
        _bars(panel, group, result)
    return figure


def plane(result: TippingPoints) -> Figure:
    """For each species that is ever lost, where it persists, and where it has two states."""
    web, path = result.web, result.settings["path"]
    ((second, levels),) = result.settings["across"].items()
    table: Any = result.thresholds
    table = table[table["collapse"] | (table["kind"] == "invasion") & table["stable"]]
    shown = [species for species in web.species[::-1] if (table["species"] == species).any()] or (
        web.species or web.outputs
    )[-1:]
    figure, axes = panels(len(shown), size=(5.6, 4.6))
    for panel, species in zip(axes, shown, strict=True):
        own, ranges = table[table["species"] == species], result.ranges[result.ranges["species"] == species]
        _shade(panel, ranges[ranges["state"] == "persists"], second, levels, own, path, SKY, "can persist")
        _shade(
            panel, ranges[ranges["state"] == "two_states"], second, levels, own, path, ORANGE, "two states"
        )
        for rows, words, colour, line in (
            (own[own["collapse"]], "collapse", VERMILION, "o-"),
            (own[own["kind"] == "invasion"], "recovery", BLUE, ".--"),
        ):
            curves = rows.groupby(["direction", rows.groupby([second, "direction"]).cumcount()])
            for number, (_, curve) in enumerate(curves):
                values = curve.set_index(second)[path].reindex(levels)
                panel.plot(values, levels, line, color=colour, markersize=4, label=None if number else words)
        panel.set(title=f"{web.name}: {species}", xlabel=label(path, web), ylabel=label(second, web))
        panel.set_xlim(*result.settings["span"])
        if panel.get_legend_handles_labels()[0]:
            panel.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=4)
    return figure


def _shade(
    panel: Axes,
    ranges: Any,
    second: str,
    levels: list[float],
    thresholds: Any,
    path: str,
    colour: str,
    words: str,
) -> None:
    for number, (_, band) in enumerate(ranges.groupby(ranges.groupby(second).cumcount())):
        band = band.set_index(second)[["lower", "upper"]].reindex(levels)
        # A band that has gone by the next slice narrows to the threshold there.
        neighbours = band.mean(axis=1).ffill(limit=1).bfill(limit=1)
        for level in band.index[band["lower"].isna() & neighbours.notna()]:
            there = thresholds.loc[thresholds[second] == level, path]
            if len(there):
                band.loc[level] = there.iloc[(there - neighbours[level]).abs().argmin()]
        panel.fill_betweenx(
            levels,
            band["lower"],
            band["upper"],
            color=colour,
            alpha=0.45,
            linewidth=0,
            label=None if number else words,
        )
