"""Bifurcation diagrams and sensitivities."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy.interpolate import PchipInterpolator
from scipy.optimize import isotonic_regression

from fishweb._core.errors import unknown_name
from fishweb._core.text import amount
from fishweb._plot.style import BLUE, GREEN, GREY, PURPLE, SKY, VERMILION, panels
from fishweb._result import Drawings
from fishweb.foodweb._community import is_community
from fishweb.foodweb._labels import label
from fishweb.foodweb._tipping.findings import Findings
from fishweb.foodweb._tipping.groups import groups
from fishweb.foodweb._tipping.plane import LOST, ZONES, plane
from fishweb.foodweb._tipping.ranges import merged
from fishweb.foodweb._tipping.result import TippingPoints
from fishweb.foodweb._tipping.words import kind_name, name_of
from fishweb.foodweb._tipping.zones import Span, spans

_MARKERS = {"fold": "o", "invasion": "s", "period_doubling": "D", "cycle_onset": "^", "hopf": "^"}
_BARS, _MOST_PANELS = 12, 5
_LABEL_WIDTH = 0.19  # As a share of the narrowest panel. A label is two lines of at most ten letters.


def figures(result: TippingPoints) -> Drawings:
    main = {"plane": plane} if result.settings["across"] else {"diagram": diagram}
    if is_community(result.web._model) and not result.settings["across"]:
        main = {"groups": groups} | main
    return main | ({"sensitivity": sensitivity} if Findings(result).sensitivities() else {})


class _Curve(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    stable: bool
    period: int


def diagram(
    result: TippingPoints, *, outputs: Sequence[str] | None = None, span: Sequence[float] | None = None
) -> Figure:
    """A panel for each of `outputs`, and beside it a close-up of the collapse and the return."""
    web, model, found = result.web, result.web._model, Findings(result)
    usual = [*map(model.biomass_of, found.species)] or model.headline_outputs
    names = [outputs] if isinstance(outputs, str) else list(outputs or usual[:_MOST_PANELS])
    for name in names:
        if name not in web.outputs:
            raise unknown_name("output", name, web.outputs)
    low, high = span or result.settings["span"]
    views = [(low, high), *([] if span or is_community(model) else _close_up(found))]
    charts = found.sensitivities()[:2]
    columns = max(len(views), len(charts))
    figure, axes = panels(
        len(names) * columns + len(charts), columns=columns, size=(5.2 if columns > 1 else 7.5, 3.1)
    )
    keys: dict[str, Any] = {}
    for position, name in enumerate(names):
        row, curves = axes[position * columns :][:columns], _with_one_empty_state(list(_curves(result, name)))
        for panel, view in zip(row, views, strict=False):
            keys |= _panel(panel, found, name, curves, view, _LABEL_WIDTH / (1 if len(views) > 1 else 1.45))
            panel.set_xlabel(label(result.settings["path"], web) + ", close-up" * (view != views[0]))
        row[0].set_ylabel(label(name, web).replace(" (", "\n("))
        if len(views) < columns:
            _widen(*row)
    for panel, group in zip(axes[len(names) * columns :], charts, strict=True):
        _bars(panel, group, result)
    figure.suptitle(web.name + ": see the warnings before using this" * result.failed)
    if keys:
        figure.legend(keys.values(), keys, loc="outside lower center", ncols=5 if columns > 1 else 4)
    return figure


def _close_up(found: Findings) -> list[Span]:
    """Around the first collapse, with its two-state range and whatever else is crowded there."""
    result, path, (low, high) = found.result, found.path, found.span
    seen = np.array([row[path] for row in found.rows if row["stable"]])
    collapses = [row for species in found.species for row in found.headlines(species) if row["collapse"]]
    if collapses:
        at = collapses[0][path]
        two_states = spans(result.ranges, collapses[0]["species"], "two_states")
        values = [at, *(edge for span in two_states if np.isclose(span, at).any() for edge in span)]
    else:
        values = [a for a, b in pairwise(seen) if 0 < b - a < (high - low) / 40][:1]
    if not values:
        return []
    near = seen[(seen > min(values) - (high - low) / 30) & (seen < max(values) + (high - low) / 30)]
    first, last = min([*values, *near]), max([*values, *near])
    view = max(low, first - 0.35 * (last - first)), min(high, last + 0.35 * (last - first))
    return [view] if 1e-4 < (view[1] - view[0]) / (high - low) < 0.5 else []


def _widen(panel: Axes, spare: Axes) -> None:
    place: Any = panel.get_subplotspec()
    panel.set_subplotspec(place.get_gridspec()[place.rowspan.start, :])
    spare.remove()


def _curves(result: TippingPoints, name: str) -> Iterator[_Curve]:
    """Each stable or unstable piece of each branch, interpolated along its length so that folds are round."""
    path, table = result.settings["path"], result.branches
    shown = [path, *result.web._model.states]
    scale = np.array([np.ptp(result.settings["span"]), *np.asarray(table[shown[1:]].abs().max(), float)])
    for _, branch in table.groupby(["branch", "year"]):
        moves = np.linalg.norm(
            np.diff(np.asarray(branch[shown], float) / np.where(scale > 0, scale, 1), axis=0), axis=1
        )
        length, points = np.append(0, np.cumsum(moves + 1e-12)), np.asarray(branch[[path, name]], float)
        stable, period = np.asarray(branch["stable"]), int(branch["period"].iloc[0])
        if len(length) > 1 and np.isfinite(length[-1] + points.sum()):
            smooth = PchipInterpolator(length, points)
            for first, last in pairwise([0, *(np.flatnonzero(np.diff(stable[:-1])) + 1), len(length) - 1]):
                along = np.interp(
                    np.linspace(first, last, 8 * (last - first) + 1), np.arange(len(length)), length
                )
                if stable[first] or period <= 2:  # Unstable long cycles would only clutter.
                    x, y = smooth(along).T
                    yield _Curve(x, y, bool(stable[first]), period)


def _with_one_empty_state(curves: list[_Curve]) -> list[_Curve]:
    """Dashed lines on top of one another at zero would merge into a solid one."""
    empty = [not curve.stable and not np.abs(curve.y).max() > 1e-12 for curve in curves]
    joined = merged((c.x.min(), c.x.max()) for c, flat in zip(curves, empty, strict=True) if flat)
    others = [curve for curve, flat in zip(curves, empty, strict=True) if not flat]
    return others + [_Curve(np.array(span), np.zeros(2), False, 1) for span in joined]


def _panel(
    panel: Axes, found: Findings, name: str, curves: list[_Curve], view: Span, label_width: float
) -> dict[str, Any]:
    """Returns the keys for the legend."""
    result, path, keys, heights = found.result, found.path, {}, [np.zeros(1)]
    species = result.web._model.species_of(name) or next(iter(found.species), "")
    for state, (colour, alpha, words) in ZONES.items():
        for low, high in spans(result.ranges, species, state):
            panel.axvspan(low, high, color=colour, alpha=alpha, linewidth=0)
            keys[words] = Patch(color=colour, alpha=alpha, linewidth=0)
    if species and not result.failed and spans(result.ranges, species, "persists") != [found.span]:
        keys["lost"] = LOST
    for curve in sorted(curves, key=lambda curve: (not curve.stable, curve.period)):
        words = (
            "stable cycle, each year"
            if curve.period > 1
            else f"stable {'equilibrium' if found.seasonless else 'orbit'}"
        )
        look: Any = {"color": BLUE if curve.period == 1 else PURPLE, "zorder": 3}
        look = look if curve.stable else {"color": GREY, "linestyle": "--", "linewidth": 0.8}
        (keys[words if curve.stable else "unstable"],) = panel.plot(curve.x, curve.y, **look)
        heights += [curve.y[(curve.x >= view[0]) & (curve.x <= view[1])]] * curve.stable
    for _, cycle in result.cycles.groupby("cycle"):
        x, low, high = (np.asarray(cycle[column], float) for column in (path, f"{name}.min", f"{name}.max"))
        words = f"range of {'' if found.seasonless else 'long '}cycles"
        fine = np.union1d(x, np.linspace(x[0], x[-1], 200))
        smooth = np.isfinite(low + high).all() and (np.diff(x) > 0).all()
        band: Any = (fine, *PchipInterpolator(x, [low, high], axis=1)(fine)) if smooth else (x, low, high)
        keys[words] = panel.fill_between(*band, color=SKY, alpha=0.5, linewidth=0)
        if not high.max() > 1e-12:  # The others cycle without this species, so its band has no height.
            panel.plot(x, high, color=BLUE, zorder=3)
        heights.append(high[(x >= view[0]) & (x <= view[1])])
    for row in found.rows:
        own = row["species"] == species or row["kind"] != "invasion" or not is_community(result.web._model)
        if own and row["stable"] and row["method"] == "continuation" and row["kind"] in _MARKERS:
            here = result.branches[
                (result.branches["period"] == row["period"]) & (result.branches[path] == row[path])
            ]
            years = [
                its for _, its in here.groupby("branch")[name] if np.isclose(its.mean(), row[name], rtol=1e-3)
            ]
            y = np.asarray(years[0] if years else [row[name]])
            look = {
                "linestyle": "",
                "marker": _MARKERS[row["kind"]],
                "markersize": 4,
                "color": "k",
                "zorder": 4,
            }
            (keys[kind_name(row["kind"])],) = panel.plot(np.full(len(y), row[path]), y, **look)
    named = [
        row for row in found.headlines(species) + found.jumps(species) if view[0] <= row[path] <= view[1]
    ]
    _name_thresholds(panel, named, path, view, label_width)
    panel.set_xlim(*view)
    if (top := np.nanmax(np.concatenate(heights))) > 0 and np.nanmin(np.concatenate(heights)) > -1e-9 * top:
        panel.set_ylim(-0.04 * top, 1.1 * top)
    elif not np.any(np.concatenate(heights)):
        panel.set_ylim(-0.04, 1)
    panel.ticklabel_format(scilimits=(-5, 10), useOffset=False)
    return keys


def _label(row: dict[Any, Any]) -> tuple[str, str]:
    if row["collapse"]:
        return {"exchange": "exchange", "invasion": "fades"}.get(row["kind"], "collapse"), VERMILION
    if row["recovery"]:
        return "return", GREEN
    return ("drop", VERMILION) if row["jump"] < 1 else ("rebound", GREEN)


def _name_thresholds(
    panel: Axes, rows: list[dict[Any, Any]], path: str, view: Span, width: float = _LABEL_WIDTH
) -> None:
    """Labels stand side by side above the panel, each as near its line as the others allow."""
    for row in rows:
        panel.axvline(row[path], color=_label(row)[1], linewidth=1)
    rows = sorted(
        sorted(rows, key=lambda row: not row["collapse"])[: int(1 / width)], key=lambda row: row[path]
    )
    wanted = np.array([(row[path] - view[0]) / (view[1] - view[0]) for row in rows])
    offsets = width * (np.arange(len(rows)) + 0.5)
    places = (
        np.clip(isotonic_regression(wanted - offsets).x, 0, 1 - width * len(rows)) + offsets if rows else []
    )
    for row, at, place in zip(rows, wanted, places, strict=True):
        word, colour = _label(row)
        panel.plot(
            [at, place], [1, 1.04], color=colour, linewidth=1, transform=panel.transAxes, clip_on=False
        )
        panel.text(
            place,
            1.05,
            f"{word}\n{amount(row[path])}",
            color=colour,
            fontsize=8,
            ha="center",
            va="bottom",
            transform=panel.transAxes,
        )


def _bars(panel: Axes, group: Any, result: TippingPoints) -> None:
    top, first = group.head(_BARS).iloc[::-1], group.iloc[0]
    panel.barh(top["parameter"], top["elasticity"], color=np.where(top["elasticity"] > 0, BLUE, VERMILION))
    panel.axvline(0, color="k", linewidth=0.8)
    panel.tick_params(axis="y", labelsize=7)
    where = "".join(f", {path} {first[path]:.3g}" for path in result.settings["across"] or ())
    title = f"{name_of(first)} at {amount(first[result.settings['path']])}{where}"
    panel.set(title=title[0].upper() + title[1:], xlabel="Elasticity (% for 1% of the parameter)")


def sensitivity(result: TippingPoints) -> Figure:
    """The parameters that move each collapse and recovery most."""
    ranked = Findings(result).sensitivities()[:12]
    figure, axes = panels(len(ranked), size=(5.2, 3.0))
    for panel, group in zip(axes, ranked, strict=True):
        _bars(panel, group, result)
    return figure
