"""Maps and curves of a sweep."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize, TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from fishweb._core.errors import InputError, unknown_name
from fishweb._core.text import some
from fishweb._plot import style
from fishweb._plot.style import BLUE, DIVERGING, SEQUENTIAL, VERMILION, panels
from fishweb._result import Drawings
from fishweb.foodweb._labels import label, quantity, title
from fishweb.foodweb._sweep.fates import COLLAPSED, UNKNOWN, mark_curve, mark_map, mesh
from fishweb.foodweb._sweep.result import SweepResult

_REGIMES = {
    "steady": style.BLUE,
    "equilibrium": style.BLUE,
    "yearly": style.SKY,
    "2-year cycle": style.YELLOW,
    "3- to 8-year cycle": style.GREEN,
    "long cycle": style.ORANGE,
    "cycle": style.ORANGE,
    "chaotic": style.PURPLE,
    "undecided": UNKNOWN,
}
_FATES = {
    "persists and could return": style.BLUE,
    "persists but could not return": style.ORANGE,
    "collapsed": COLLAPSED,
    "absent but could invade": style.GREEN,
    "undecided": UNKNOWN,
}


def figures(result: SweepResult) -> Drawings:
    return {"map": outputs_map} | ({"regimes": regimes} if result.settings["long_run"] else {})


def _plane(result: SweepResult, at: Mapping[str, float] | None) -> tuple[xr.Dataset, list[str], str]:
    """The data over at most two parameters, those parameters, and the values at which others are held."""
    data, held = result.data.copy(), dict(at or {})
    for species in result.web.species if result.settings["long_run"] else ():
        data[f"{species}.collapsed"], data[f"{species}.for_good"] = (
            result.collapsed(species),
            result.for_good(species),
        )
    paths = [str(dim) for dim in data["status"].dims if dim != "direction"]
    for path in held:
        if path not in paths:
            raise unknown_name("varied parameter", path, paths)
    if not paths or len(held) == len(paths):
        raise InputError("A figure needs at least one varied parameter that is not held at a value.")
    free = [path for path in paths if path not in held]
    shown = [path for path in free if data.sizes[path] > 1][:2] or free[:1]
    held |= {path: float(result.web[path]) for path in free if path not in shown}
    data = data.sortby(paths).sel(held, method="nearest")
    fixed = [name for name in data.coords if data[name].ndim == 0 and name != "direction"]
    return data, shown, ", ".join(f"{path} = {data[path].item():g}" for path in fixed)


def outputs_map(
    result: SweepResult, *, outputs: Sequence[str] | None = None, at: Mapping[str, float] | None = None
) -> Figure:
    """A panel for each of `outputs`. Further parameters are held near `at`, or the model's values."""
    web, settings = result.web, result.settings
    data, paths, held = _plane(result, at)
    model, default = web._model, []
    for species in reversed(web.species):
        # Neither a species that is never fished nor one that is always lost needs a panel of yields.
        caught = model.yield_of(species)
        default += [model.biomass_of(species), *([caught] if caught and data[caught].max() > 0 else [])]
    unowned = [name for name in model.outputs[len(model.states) :] if model.species_of(name) is None]
    default = list(dict.fromkeys([*(default or model.states), *unowned]))
    names = [outputs] if isinstance(outputs, str) else list(outputs or default)
    for name in names:
        if name not in web.outputs:
            raise unknown_name("output", name, web.outputs)
    sides = list(data["direction"].values) if "direction" in data.dims and len(paths) == 2 else [None]
    count = len(names) * len(sides)
    figure, axes = panels(count, columns=2 if count <= 8 else 4, size=(4.4, 3.4 if len(paths) == 2 else 2.8))
    marks: dict[str, Any] = {}
    for position, name in enumerate(names):
        baseline = (settings["baseline"] or {}).get(name, 0)
        scale = baseline if baseline > 1e-6 * data[name].max() else 1
        units = "Relative to the baseline" if scale == baseline else quantity(name, web)
        species = web._model.species_of(name) if settings["long_run"] else None
        for panel, side in zip(axes[position * len(sides) :], sides, strict=False):
            panel.set(title=title(name, web) + (f", {settings['follow']} going {side}" if side else ""))
            panel.set_xlabel(label(paths[0], web))
            if len(paths) == 1:
                _curves(panel, data, name, paths[0], scale, legend=position == 0)
                panel.set_ylabel(units)
                marks |= mark_curve(panel, data, species, paths[0]) if species else {}
                continue
            values = data[name].where(data["status"] == "ok") / scale
            top = float(np.nan_to_num(values.max())) or 1.0
            colours = colormaps[DIVERGING if scale == baseline else SEQUENTIAL].with_extremes(bad=UNKNOWN)
            norm = (
                TwoSlopeNorm(1, 0, max(top, 1.001))
                if scale == baseline
                else Normalize(min(0, float(values.min())), top)
            )
            cells = mesh(
                panel, values.sel(direction=side) if side else values, paths, cmap=colours, norm=norm
            )
            figure.colorbar(cells, label=units)
            panel.set_ylabel(label(paths[1], web))
            if settings["long_run"]:
                marks |= mark_map(panel, data, species, paths, web.species[::-1])
            if scale == baseline:
                marks["baseline"] = Line2D(
                    *([float(web[path])] for path in paths), color="k", marker="+", ls=""
                )
                panel.add_artist(marks["baseline"])
    if len(paths) == 2 and (data["status"] != "ok").any():
        marks[" or ".join(np.unique(data["status"].values[data["status"].values != "ok"]))] = Patch(
            fc=UNKNOWN
        )
    if marks:
        figure.legend(marks.values(), marks, loc="outside lower center", ncols=min(len(marks), 3), fontsize=9)
    span = "long-run means" if settings["long_run"] else f"means over {result.averaged_years}"
    span += f", with {some(settings['schedule'], 2)} on a schedule" if "schedule" in settings else ""
    figure.suptitle("; ".join(filter(None, [f"{web.name}: {span}", held])), fontsize=10)
    return figure


def _curves(panel: Axes, data: xr.Dataset, name: str, path: str, scale: float, *, legend: bool) -> None:
    sides = (
        [data.isel(direction=side) for side in range(data.sizes["direction"])]
        if "direction" in data.dims
        else [data]
    )
    for side, colour, line in zip(sides, (BLUE, VERMILION), ("-", "--"), strict=False):
        words = f"going {side['direction'].item()}" if "direction" in side.coords else "mean"
        marker = "o" if side.sizes[path] < 20 else None
        panel.plot(
            side[path], side[name] / scale, line, color=colour, marker=marker, markersize=3, label=words
        )
        low, high = (side[f"{name}.{end}"] / scale for end in ("min", "max"))
        band = (
            (
                "range on a cycle"
                if data.get("regime", data["status"]).isin("cycle").any()
                else "range between years"
            )
            if side is sides[-1]
            else None
        )
        panel.fill_between(side[path], low, high, color=colour, alpha=0.15, linewidth=0, label=band)
    panel.set_ylim(bottom=min(0, panel.dataLim.y0))
    if legend:
        panel.legend()


def regimes(result: SweepResult, *, at: Mapping[str, float] | None = None) -> Figure:
    """The kind of attractor, and each species' fate."""
    web = result.web
    data, paths, held = _plane(result, at)
    size = (4.0, 4.2) if len(paths) == 2 else (7.0, 1.7)
    # A species that persists and could return everywhere would fill its panel with one colour.
    at_risk = [
        name
        for name in reversed(web.species)
        if not (data[f"{name}.persists"] & data[f"{name}.can_invade"]).all()
    ]
    figure, axes = panels(1 + len(at_risk), columns=3 if len(paths) == 2 else 1, size=size)
    kinds = data["regime"].where(data["regime"].isin(list(_REGIMES)), "3- to 8-year cycle")
    for panel, species in zip(axes[1:], at_risk, strict=True):
        persists, invades = data[f"{species}.persists"], data[f"{species}.can_invade"]
        codes = xr.where(
            data["status"] == "ok", xr.where(persists, xr.where(invades, 0, 1), xr.where(invades, 3, 2)), 4
        )
        _categories(panel, codes.copy(data=np.array(list(_FATES))[codes.values]), _FATES, paths, [])
        panel.set_title(f"Fate of {species}")
    boundaries = mark_map(axes[0], data, None, paths, at_risk) if len(paths) == 2 else {}
    for words, line in boundaries.items():
        line.set_label(words)
    _categories(axes[0], kinds, _REGIMES, paths, list(boundaries.values()))
    axes[0].set_title("Long-run regime")
    for panel in axes:
        panel.set_xlabel(label(paths[0], web))
        if len(paths) == 2:
            panel.set_ylabel(label(paths[1], web))
    figure.suptitle("; ".join(filter(None, [f"{web.name}: where each run ends", held])), fontsize=10)
    return figure


def _categories(
    panel: Axes, names: xr.DataArray, colours: dict[str, str], paths: list[str], more: list[Any]
) -> None:
    codes = names.copy(data=sum(code * (names.values == name) for code, name in enumerate(colours)))
    handles = [
        Patch(fc=colour, ec="0.6", label=name) for name, colour in colours.items() if (names == name).any()
    ]
    if len(paths) == 1:
        codes, paths = codes.expand_dims(strip=[0, 1]), [*paths, "strip"]
        panel.set_yticks([])
        panel.legend(handles=handles, loc="center left", bbox_to_anchor=(1, 0.5))
    else:
        panel.legend(handles=handles + more, loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=2)
    mesh(panel, codes, paths, cmap=ListedColormap(list(colours.values())), vmin=-0.5, vmax=len(colours) - 0.5)
