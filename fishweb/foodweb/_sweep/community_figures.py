"""Panels and figures for a sweep of a whole community."""

import textwrap
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, LogNorm, Normalize, TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, NullLocator

from fishweb._plot.style import BLUE, DIVERGING, SEQUENTIAL, VERMILION, panels
from fishweb.foodweb._community import DEPLETED, DEPLETED_BELOW, TOTAL_YIELD
from fishweb.foodweb._labels import label
from fishweb.foodweb._models.web import FoodWeb
from fishweb.foodweb._sweep.fates import UNKNOWN, edges, mark_map, mesh
from fishweb.foodweb._sweep.groups import relative_biomass

_FIFTH = "a fifth of unfished"
_WIDEST = 10  # The factor at which the colours of a change end.


def overview(web: FoodWeb, data: xr.Dataset, paths: list[str], species: Sequence[str]) -> Figure:
    """Total yield, the count of depleted groups, and some groups' biomass against that without fishing."""
    fates, marks = data, {}
    data, unit = data.where(data["status"] == "ok"), data[TOTAL_YIELD].attrs.get("units", "")
    unit = f" ({unit})" * bool(web.biomass_unit and unit)
    most = int(np.nan_to_num(data[DEPLETED].max()))
    counts = BoundaryNorm(np.arange(max(most, 1) + 2) - 0.5, 256)
    shown = [
        ("Total yield", f"Landings{unit}", data[TOTAL_YIELD], SEQUENTIAL, _from_zero(data[TOTAL_YIELD])),
        (
            "Groups below a fifth of unfished biomass",
            f"Groups, of {len(web.species)}",
            data[DEPLETED],
            "YlOrRd",
            counts,
        ),
    ]
    for name in species:
        values = relative_biomass(web, data, name)
        norm = TwoSlopeNorm(1, 0, float(np.fmax(values.max(), 2)))
        shown.append((web._model.label(name), "Biomass / unfished", values, DIVERGING, norm))
    sides = list(data["direction"].values) if "direction" in data.dims else [None]
    maps = len(paths) == 2
    figure, axes = panels(len(shown) * (len(sides) if maps else 1), size=(4.4, 3.2 if maps else 2.6))
    free = iter(axes)
    for position, (heading, words, values, colours, norm) in enumerate(shown):
        parts = {side: values.sel(direction=side) if side else values for side in sides}
        ticks = MaxNLocator(integer=True) if position == 1 else None
        if not maps:
            panel = next(free)
            _curves(panel, parts, paths[0], fifth=position > 1)
            panel.set(title=heading, xlabel=label(paths[0], web), ylabel=words)
            panel.yaxis.set_major_locator(ticks or panel.yaxis.get_major_locator())
            continue
        for side, part in parts.items():
            panel = next(free)
            cells = mesh(panel, part, paths, cmap=colormaps[colours].with_extremes(bad=UNKNOWN), norm=norm)
            bar = figure.colorbar(cells, label=words, ticks=ticks)
            bar.minorticks_off()
            if position > 1:
                bar.ax.axhline(DEPLETED_BELOW, color="k", linewidth=1)
            if position > 1 and part.min() < DEPLETED_BELOW < part.max():
                marks[f"{_FIFTH} biomass"] = Line2D([], [], color="k", linewidth=1)
                grid = (part[path] for path in paths)
                panel.contour(
                    *grid, part.transpose(*paths).values.T, [DEPLETED_BELOW], colors="k", linewidths=1
                )
            if position > 1 and "regime" in data:
                marks |= mark_map(panel, fates, species[position - 2], paths, {})
            panel.set(title=heading + f", going {side}" * bool(side), xlabel=label(paths[0], web))
            panel.set_ylabel(label(paths[1], web))
    if maps and any(values.isnull().any() for _, _, values, _, _ in shown):
        marks["no value"] = Patch(fc=UNKNOWN)
    if marks:
        figure.legend(marks.values(), marks, loc="outside lower center", ncols=len(marks), fontsize=9)
    return figure


def _from_zero(values: xr.DataArray) -> Normalize:
    return Normalize(0, float(np.nan_to_num(values.max())) or 1.0)


def _curves(panel: Axes, parts: dict[str | None, xr.DataArray], path: str, *, fifth: bool) -> None:
    for (side, values), colour, line in zip(parts.items(), (BLUE, VERMILION), ("-", "--"), strict=False):
        marker = "o" if values.size < 20 else None
        panel.plot(
            values[path], values, line, color=colour, marker=marker, ms=3, label=side and f"going {side}"
        )
    if fifth:
        panel.axhline(DEPLETED_BELOW, color="k", linewidth=0.8, linestyle=":", label=_FIFTH)
    if fifth or len(parts) > 1:
        panel.legend()
    panel.set_ylim(bottom=0)


def every_group(web: FoodWeb, data: xr.Dataset, path: str) -> Figure:
    """A row for each group along one parameter, from the greatest gain down to the greatest loss."""
    data = data.where(data["status"] == "ok")
    ratios = np.array([relative_biomass(web, data, name).values for name in web.species])
    logs = np.log(np.clip(np.nan_to_num(ratios, nan=1), 1e-3, None))
    order = np.argsort(logs.mean(axis=1), kind="stable")
    figure, (panel,) = panels(size=(7.5, 1.6 + 0.15 * len(order)))
    axis = data[path].values
    bounds = edges(axis) if len(axis) > 1 else axis + np.array([-0.5, 0.5])
    cells = panel.pcolormesh(
        bounds,
        np.arange(len(order) + 1) - 0.5,
        np.clip(ratios[order], 1 / _WIDEST, _WIDEST),
        cmap=colormaps[DIVERGING].with_extremes(bad=UNKNOWN),
        norm=LogNorm(1 / _WIDEST, _WIDEST),
    )
    rows, columns = np.nonzero(ratios[order] < DEPLETED_BELOW)
    panel.plot((bounds[columns] + bounds[columns + 1]) / 2, rows, "w.", markersize=3)
    names = [textwrap.shorten(web._model.label(web.species[at]), 40, placeholder="…") for at in order]
    panel.set_yticks(range(len(order)), names, fontsize=8)
    panel.set_xlabel(label(path, web))
    words = f"Biomass / unfished. A dot is below {DEPLETED_BELOW:g}."
    bar = figure.colorbar(cells, label=words, extend="both", shrink=min(1, 20 / len(order)))
    bar.set_ticks([0.1, 0.2, 0.5, 1, 2, 5, 10], labels=["0.1", "0.2", "0.5", "1", "2", "5", "10"])
    bar.ax.yaxis.set_minor_locator(NullLocator())
    return figure
