"""The trade-off between yields, the map of risk, and sample paths."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from fishweb._core.errors import InputError, unknown_name
from fishweb._core.text import capitalised, counted
from fishweb._plot.style import BLUE, ORANGE, VERMILION, panels, whole_numbers
from fishweb._result import Drawings
from fishweb.foodweb._evaluate.result import Evaluation
from fishweb.foodweb._evaluate.verdict import largest_risk, place
from fishweb.foodweb._labels import label, quantity, title

_BEST: dict[str, Any] = {"marker": "*", "markersize": 14, "color": ORANGE, "mec": "k", "mew": 0.7, "ls": ""}
_RISK = "Risk of being below the limit"
_PATHS_DRAWN = 3


def figures(result: Evaluation) -> Drawings:
    if result.data["status"].size == 1:
        return {"paths": paths}
    return {"tradeoff": tradeoff, "risk": risk, "paths": paths}


def _species(result: Evaluation, species: str | Sequence[str] | None, most: int) -> list[str]:
    names = [species] if isinstance(species, str) else list(species or result._featured(most))
    for name in names:
        if name not in result.settings["stocks"]:
            raise unknown_name("species", name, result.settings["stocks"])
    return names


def _held(
    result: Evaluation, at: Mapping[str, float] | None, free: Sequence[Any]
) -> tuple[xr.Dataset, list[str]]:
    """The data with all but the `free` paths held near `at`, or as in the best rule; and a note of that."""
    varied = [str(dim) for dim in result.data["status"].dims]
    for path in (at or {}).keys() - set(varied):
        raise unknown_name("varied path", path, varied)
    held = {path: float(result._point[path]) for path in varied if path not in free} | dict(at or {})
    data = result.data.sortby(varied).sel(held, method="nearest")
    return data, [place({path: data[path] for path in held})] * bool(held)


def _axis_label(result: Evaluation, path: str) -> str:
    units = result.data[path].attrs.get("units", "")
    return path + f" ({'model units' if units == 'biomass' else units})" * bool(units)


def _entitle(figure: Figure, result: Evaluation, *notes: str) -> None:
    text = "; ".join([f"{result.web.name}: {notes[0]}", *notes[1:]])
    figure.suptitle(textwrap.fill(text, int(13 * figure.get_figwidth())), fontsize=10)


def frontier(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The points that no other beats in both, from left to right."""
    order = np.lexsort([-y, -x])
    record = np.maximum.accumulate(np.append(-np.inf, y[order]))[:-1]
    return order[y[order] > record][::-1]


def tradeoff(
    result: Evaluation, *, species: Sequence[str] | None = None, at: Mapping[str, float] | None = None
) -> Figure:
    """The yields of two `species` under each rule. With one, its yield against the largest risk."""
    settings, stocks, web = result.settings, result.settings["stocks"], result.web
    data, notes = _held(result, at, settings["choices"] or result.data["status"].dims)
    names = _species(result, species, 4) if species or len(stocks) <= 4 else result._by_interest()
    caught = [its for name in names if (its := stocks[name]["yield"]) and (species or data[its].max() > 0)]
    if len(caught) > 2 and not species:
        ruled = [stocks[name]["yield"] for name in settings["levers"] if name in stocks]
        # Beside the stocks under a rule, that whose yield the choice of rule changes most.
        moved = {name: float((data[name].max() - data[name].min()).fillna(0)) for name in caught}
        caught.sort(key=lambda name: (name not in ruled, -moved[name] * (name not in ruled)))
    up, across = (caught or [stocks[names[0]]["biomass"]])[0], caught[1] if len(caught) > 1 else None
    y, safe, best = (data[name].values.ravel() for name in (up, "safe", "best"))
    x = (data[across] if across else largest_risk(data, list(stocks))).values.ravel()
    figure, (panel,) = panels(size=(6.2, 4.8))
    most, size = f"{100 * settings['max_risk']:g}%", 5 if len(x) < 500 else 2.5
    look: Any
    for chosen, words, look in (
        (
            ~safe,
            f"a risk of {most} or more" + ", or a failure" * result.failed,
            {"color": "0.7", "mfc": "none"},
        ),
        (safe, f"every risk below {most}", {"color": BLUE}),
    ):
        if chosen.any():
            panel.plot(
                x[chosen],
                y[chosen],
                "o",
                markersize=size,
                mew=0.8,
                label=words,
                rasterized=len(x) > 5000,
                **look,
            )
    if across and not safe.all():
        known = np.flatnonzero(np.isfinite(x + y))
        edge = known[frontier(x[known], y[known])]
        if len(edge) > 1:
            panel.plot(x[edge], y[edge], color="0.6", ls="--", linewidth=1, label="frontier of all rules")
    among = np.flatnonzero((safe if across else data["failed"].values.ravel() == 0) & np.isfinite(x + y))
    edge = among[frontier(x[among] * (1 if across else -1), y[among])]
    if len(edge):
        errors: dict[str, Any] = {"yerr": 2 * data[f"{up}_se"].values.ravel()[edge]}
        errors |= {"xerr": 2 * data[f"{across}_se"].values.ravel()[edge]} if across else {}
        words = "frontier" + " of the safe rules" * bool(across) + ", ± 2 standard errors"
        panel.errorbar(x[edge], y[edge], **errors, color="k", linewidth=1.2, elinewidth=0.7, label=words)
    if best.any() and settings["choices"]:
        panel.plot(x[best], y[best], **_BEST, label="the best rule", zorder=5)
        notes.insert(0, f"the best is {place(result.best or {})}")
    if not across:
        panel.axvline(settings["max_risk"], color="k", linestyle="--", linewidth=1)
        panel.xaxis.set_major_formatter(PercentFormatter(1))
    panel.set(
        xlabel=label(across, web) if across else "The largest risk of any species", ylabel=label(up, web)
    )
    figure.legend(loc="outside lower center", ncols=2)
    _entitle(figure, result, f"means over {result._years}", *notes)
    return figure


def risk(
    result: Evaluation, *, species: Sequence[str] | None = None, at: Mapping[str, float] | None = None
) -> Figure:
    """Each species' risk over two varied paths. Any other is held near `at`, or as in the best rule."""
    sizes, most = result.data["status"].sizes, result.settings["max_risk"]
    shown = [str(path) for path, size in sizes.items() if size > 1 and path not in (at or {})][:2]
    if not shown:
        raise InputError("A figure needs at least one varied path that is not held at a value.")
    (data, notes), names = _held(result, at, shown), _species(result, species, 5)
    risks = {capitalised(result.web._model.label(name)): (data[f"{name}.risk"], name) for name in names}
    if len(stocks := list(result.settings["stocks"])) > 2 and not species:
        risks = {"The largest of any species": (largest_risk(data, stocks), None)} | risks
    figure, axes = panels(len(risks), columns=2 if len(risks) < 5 else 3, size=(4.4, 3.9))
    axis, best = [data[path].values for path in shown], np.nonzero(data["best"].transpose(*shown).values)
    cells = None
    for panel, (words, (chance, name)) in zip(axes, risks.items(), strict=True):
        values = chance.transpose(*shown).values
        if len(shown) == 2:
            cells, marked = _map(panel, axis, values.T, most), (axis[0][best[0]], axis[1][best[1]])
        else:
            _curve(panel, axis[0], values, data[f"{name}.risk_se"].values if name else 0 * values, most)
            marked = axis[0][best[0]], values[best]
        if result.settings["choices"] and len(best[0]):
            panel.plot(*marked, **_BEST, clip_on=False, zorder=5)
        panel.set(title=words, xlabel=_axis_label(result, shown[0]))
        panel.set_ylabel(_axis_label(result, shown[1]) if len(shown) == 2 else _RISK)
    if cells:
        ticks = [0, most / 2, most, *(its for its in (0.25, 0.5, 0.75, 1) if its > most + 0.05 or its == 1)]
        figure.colorbar(
            cells, ax=axes, label=_RISK, ticks=ticks, format=lambda x, _: f"{100 * x:g}%", aspect=30
        )
    handles = [Line2D([], [], color="k", ls="--", lw=1, label=f"{100 * most:g}% risk")]
    handles += [Line2D([], [], **_BEST, label="the best rule")] * bool(
        len(best[0]) and result.settings["choices"]
    )
    figure.legend(handles=handles, loc="outside lower center", ncols=2)
    notes += ["grey: every replicate failed"] * bool(
        len(shown) == 2 and data[f"{names[0]}.risk"].isnull().any()
    )
    _entitle(figure, result, f"the worst of {result._years}", *notes)
    return figure


def _map(panel: Axes, axes: list[np.ndarray], values: np.ndarray, most: float) -> Any:
    edges = [np.concatenate([axis[:1], (axis[1:] + axis[:-1]) / 2, axis[-1:]]) for axis in axes]
    # Half of the scale is for safe risks, which would otherwise look like slightly unsafe ones.
    safe, unsafe = (
        colormaps["Blues"](np.linspace(0.45, 0.1, 128)),
        colormaps["Oranges"](np.linspace(0.25, 0.85, 128)),
    )
    colours = ListedColormap(np.vstack([safe, unsafe])).with_extremes(bad="#BBBBBB")
    mesh = panel.pcolormesh(*edges, values, cmap=colours, norm=TwoSlopeNorm(most, 0, 1), rasterized=True)
    if (values < most).any() and (values >= most).any():
        # Between the cells, since a line at the level itself would pass through the safe ones.
        panel.contour(*axes, values >= most, [0.5], colors="k", linestyles="--", linewidths=1)
    return mesh


def _curve(panel: Axes, axis: np.ndarray, values: np.ndarray, errors: np.ndarray, most: float) -> None:
    panel.axhline(most, color="k", linestyle="--", linewidth=1)
    panel.errorbar(axis, values, 2 * errors, fmt="o-", color=VERMILION, markersize=3, elinewidth=0.7)
    panel.set_ylim(-0.03, 1.03)
    panel.yaxis.set_major_formatter(PercentFormatter(1))


def paths(result: Evaluation, *, species: Sequence[str] | None = None) -> Figure:
    """Biomass, yield and fishing under the rule that `samples_at` chose."""
    settings, samples, web = result.settings, result.samples, result.web
    names, stocks, levers = _species(result, species, 3), settings["stocks"], settings["levers"]
    point, years = result.data.sel(settings["samples_at"]), samples["year"].values
    limits = {stocks[name]["biomass"]: float(point[f"{name}.limit"]) for name in names}
    rows = [[stocks[name]["biomass"], stocks[name]["yield"], levers.get(name)] for name in names]
    rows += [[None, None, lever] for name, lever in levers.items() if name not in stocks and not species][:3]
    for row in rows[len(names) :]:  # A fleet's effort takes a free place, if there is one.
        if free := next((its for its in rows[: len(names)] if its[2] is None), None):
            free[2], row[2] = row[2], None
    columns = [column for column in zip(*filter(any, rows), strict=True) if any(column)]
    shown = [name for row in zip(*columns, strict=True) for name in row]
    figure, axes = panels(len(shown), columns=len(columns), size=(3.6 if len(columns) > 1 else 6, 2.9))
    marks: dict[str, Any] = {}
    for panel, name in zip(axes, shown, strict=True):
        if name is None:
            panel.remove()
            continue
        marks |= _fan(panel, years, samples[name].values)
        if name in limits:
            marks["limit"] = panel.axhline(limits[name], color=VERMILION, linestyle="--", linewidth=1)
        first_judged = float(years[-settings["judged_years"]])
        marks["first year judged"] = panel.axvline(first_judged, color="0.5", linestyle=":", linewidth=1)
        panel.set(title=title(name, web), xlabel="Year", ylabel=quantity(name, web))
        panel.set_ylim(bottom=min(0, panel.dataLim.y0), top=max(1.08 * panel.dataLim.y1, 0) or None)
        whole_numbers(panel)
    figure.legend(marks.values(), marks, loc="outside lower center", ncols=5 if len(columns) > 1 else 3)
    at = f" at {place(settings['samples_at'])}" * bool(settings["samples_at"])
    _entitle(figure, result, counted(samples.sizes["replicate"], "replicate") + at)
    return figure


def _fan(panel: Axes, years: np.ndarray, values: np.ndarray) -> dict[str, Any]:
    solved = values[np.isfinite(values).all(axis=1)]
    if len(solved) <= _PATHS_DRAWN:
        panel.plot(years, values[:_PATHS_DRAWN].T if not len(solved) else solved.T, color=BLUE)
        return {}
    low, median, high = np.quantile(solved, [0.05, 0.5, 0.95], axis=0)
    return {
        "90% of replicates": panel.fill_between(years, low, high, color=BLUE, alpha=0.2, linewidth=0),
        "median": panel.plot(years, median, color=BLUE, zorder=3)[0],
        "single replicates": panel.plot(years, solved[:_PATHS_DRAWN].T, color="0.3", linewidth=0.5)[0],
    }
