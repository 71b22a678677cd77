"""The curves of collapse and return in the plane of two parameters."""

from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.interpolate import PchipInterpolator

from fishweb._plot.style import GREEN, GREY, ORANGE, VERMILION, panels
from fishweb.foodweb._labels import label
from fishweb.foodweb._tipping.findings import Findings
from fishweb.foodweb._tipping.result import TippingPoints
from fishweb.foodweb._tipping.zones import Span, bands, spans

ZONES = {"safe": (GREEN, 0.13, "safe"), "two_states": (ORANGE, 0.28, "two states")}
LOST = Patch(facecolor="w", edgecolor=GREY, linewidth=0.5)


def plane(result: TippingPoints) -> Figure:
    """For each species that is ever lost, where it is safe, and where it has two states."""
    web, path, span = result.web, result.settings["path"], result.settings["span"]
    found = Findings(result)
    ((second, levels),) = result.settings["across"].items()
    table = result.ranges if result.curves is None else result.curves
    slices = {level: table[table[second] == level] for level in {*levels, *table[second]}}
    shown = (
        [species for species in found.species if found.headlines(species) or found.jumps(species)][:6]
        or found.species[:1]
        or [""]
    )
    figure, axes = panels(len(shown), size=(5.8, 4.8))
    keys: dict[str, Any] = {}
    for panel, species in zip(axes, shown, strict=True):
        keys |= _zones(panel, slices, species, span)
        for point in found.meetings(species):
            (keys["the curves meet"],) = panel.plot(
                point[path], point[second], "o", color="k", mfc="w", zorder=5
            )
        for words, colour, down in (("drop", VERMILION, True), ("rebound", GREEN, False)):
            if rows := [row for row in found.jumps(species) if (row["jump"] < 1) == down]:
                x, y = ([row[key] for row in rows] for key in (path, second))
                line = ":" if len(set(y)) == len(y) else ""
                (keys[words],) = panel.plot(x, y, marker="v" if down else "^", linestyle=line, color=colour)
        if any(spans(ranges, species, "persists") != [found.span] for ranges in slices.values()) and species:
            keys["lost" + ", or not known" * result.failed] = LOST
        if not species:
            rows = [row for row in found.rows if row["stable"]]
            (keys["threshold"],) = panel.plot(
                [row[path] for row in rows], [row[second] for row in rows], "k."
            )
        panel.set(
            title=f"{web.name}: {web._model.label(species)}".strip(": "),
            xlabel=label(path, web),
            ylabel=label(second, web),
            xlim=span,
        )
        if len(levels) > 1:
            panel.set_ylim(min(levels), max(levels))
    if result.failed:
        figure.suptitle("See the warnings before using this")
    if keys:
        figure.legend(keys.values(), keys, loc="outside lower center", ncols=6 if len(shown) > 1 else 4)
    return figure


def _zones(panel: Axes, slices: dict[float, Any], species: str, span: Span) -> dict[str, Any]:
    """The safe zone is drawn over the zone of persistence, and what is left of that has two states."""
    keys = {}
    look: Any
    for state, zone, words, look in (
        ("persists", "two_states", "collapse", {"color": VERMILION}),
        ("safe", "safe", "return", {"color": GREEN, "linestyle": "--"}),
    ):
        colour, alpha, name = ZONES[zone]
        shade = tuple(1 - alpha * (1 - np.array(to_rgb(colour))))
        for levels, edges in bands(slices, species, state):
            fine = np.union1d(levels, np.linspace(levels[0], levels[-1], 400))
            smooth = _smooth(
                levels, edges, fine, [bool(spans(slices[at], species, "two_states")) for at in levels]
            )
            for band in smooth.transpose(1, 2, 0):
                panel.fill_betweenx(fine, *band, color=shade, linewidth=0 if len(levels) > 1 else 4)
                keys[name] = Patch(color=shade)
                for edge in band:
                    inside = (edge - span[0] > 1e-9 * np.ptp(span)) & (span[1] - edge > 1e-9 * np.ptp(span))
                    marker = "" if len(levels) > 1 else "o"
                    panel.plot(np.where(inside, edge, np.nan), fine, marker=marker, zorder=4, **look)
                    keys |= {words: Line2D([], [], **look)} if inside.any() else {}
    if not any(spans(ranges, species, "two_states") for ranges in slices.values()):
        keys.pop("two states", None)
    return keys


def _smooth(levels: np.ndarray, edges: np.ndarray, fine: np.ndarray, two_states: list[bool]) -> np.ndarray:
    """The edges at finer levels. They have a corner where two states begin, so each side is drawn alone."""
    corners = [at + two_states[at] for at in np.flatnonzero(np.diff(two_states)).tolist()]
    smooth = np.repeat(edges[:1], len(fine), axis=0)
    for first, last in pairwise(sorted({0, *corners, len(levels) - 1})):
        inside = (fine >= levels[first]) & (fine <= levels[last])
        smooth[inside] = PchipInterpolator(levels[first : last + 1], edges[first : last + 1])(fine[inside])
    return smooth
