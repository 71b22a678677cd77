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
from fishweb.foodweb._community import DEPLETED, TOTAL_YIELD, is_fishing
from fishweb.foodweb._labels import label, quantity, title
from fishweb.foodweb._models.web import check_species
from fishweb.foodweb._sweep.community_figures import every_group, overview
from fishweb.foodweb._sweep.fates import COLLAPSED, UNKNOWN, mark_curve, mark_map, mesh
from fishweb.foodweb._sweep.result import SweepResult

_GROUPS_SHOWN = 4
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
    drawings: Drawings = {"map": outputs_map}
    if result.groups:
        drawings["groups"] = groups
    return drawings | ({"regimes": regimes} if result.settings["long_run"] else {})


def _foremost(result: SweepResult) -> dict[str, str]:
    """Each species with its name: top down, or in a community those that fall first."""
    order = result.groups.table["path"] if result.groups else reversed(result.web.species)
    return {species: result.web._model.label(species) for species in order}


def _heading(figure: Figure, result: SweepResult, held: str) -> Figure:
    settings = result.settings
    span = "long-run means" if settings["long_run"] else f"means over {result.averaged_years}"
    span += f", with {some(settings['schedule'], 2)} on a schedule" if "schedule" in settings else ""
    figure.suptitle("; ".join(filter(None, [f"{result.web.name}: {span}", held])), fontsize=10)
    return figure


def groups(result: SweepResult, *, at: Mapping[str, float] | None = None) -> Figure:
    """Every group along one parameter, a fishing one if there is any. Others are held as for the map."""
    data, paths, held = _plane(result, at)
    if len(paths) == 2:
        other = min(reversed(paths), key=lambda path: is_fishing(result.web._model, path))
        data, paths, held = _plane(result, {other: float(result.web[other]), **(at or {})})
    if "direction" in data.dims:
        data = data.isel(direction=0)
        held = ", ".join(filter(None, [held, f"going {data['direction'].item()}"]))
    return _heading(every_group(result.web, data, paths[0]), result, held)


def _plane(result: SweepResult, at: Mapping[str, float] | None) -> tuple[xr.Dataset, list[str], str]:
    """The data over at most two parameters, those parameters, and the values at which others are held."""
    fates = {
        f"{species}.{fate}": where(species)
        for species in (result.web.species if result.settings["long_run"] else ())
        for fate, where in (("collapsed", result.collapsed), ("for_good", result.for_good))
    }
    data, held = result.data.assign(fates), dict(at or {})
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
    """A panel for each of `outputs`. Further parameters are held near `at`, or the model's values.

    A community shows its totals, and against their unfished biomass the groups that fall first,
    or those named in `outputs` after a total.
    """
    web, settings = result.web, result.settings
    data, paths, held = _plane(result, at)
    asked = [outputs] if isinstance(outputs, str) else list(outputs or ())
    if result.groups and ({TOTAL_YIELD, DEPLETED} & set(asked) or not (asked or settings["baseline"])):
        own = [name for name in asked if name not in (TOTAL_YIELD, DEPLETED)]
        for species in own:
            check_species(web._model, species)
        shown = own if asked else list(_foremost(result))[:_GROUPS_SHOWN]
        return _heading(overview(web, data, paths, shown), result, held)
    model, default, foremost = web._model, [], _foremost(result)
    for species in list(foremost)[: _GROUPS_SHOWN if result.groups else None]:
        # Neither a species that is never fished nor one that is always lost needs a panel of yields.
        caught = model.yield_of(species)
        default += [model.biomass_of(species), *([caught] if caught and data[caught].max() > 0 else [])]
    unowned = [name for name in model.outputs[len(model.states) :] if model.species_of(name) is None]
    default = list(dict.fromkeys([*(default or model.states), *unowned * (not result.groups)]))
    names = asked or default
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
                marks |= mark_map(panel, data, species, paths, foremost)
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
    return _heading(figure, result, held)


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
    risky = [
        (name, shown)
        for name, shown in _foremost(result).items()
        if not (data[f"{name}.persists"] & data[f"{name}.can_invade"]).all()
    ]
    at_risk = dict(risky[: _GROUPS_SHOWN + 1] if result.groups else risky)
    figure, axes = panels(1 + len(at_risk), columns=3 if len(paths) == 2 else 1, size=size)
    kinds = data["regime"].where(data["regime"].isin(list(_REGIMES)), "3- to 8-year cycle")
    for panel, species in zip(axes[1:], at_risk, strict=True):
        persists, invades = data[f"{species}.persists"], data[f"{species}.can_invade"]
        codes = xr.where(
            data["status"] == "ok", xr.where(persists, xr.where(invades, 0, 1), xr.where(invades, 3, 2)), 4
        )
        _categories(panel, codes.copy(data=np.array(list(_FATES))[codes.values]), _FATES, paths, [])
        panel.set_title(f"Fate of {at_risk[species]}")
    boundaries = mark_map(axes[0], data, None, paths, at_risk) if len(paths) == 2 else {}
    for words, line in boundaries.items():
        line.set_label(words)
    _categories(axes[0], kinds, _REGIMES, paths, list(boundaries.values()))
    axes[0].set_title("Long-run regime")
    for panel in axes:
        panel.set_xlabel(label(paths[0], web))
        if len(paths) == 2:
            panel.set_ylabel(label(paths[1], web))
    cut = f"the first {len(at_risk)} of {len(risky)} groups at risk" * (len(at_risk) < len(risky))
    figure.suptitle("; ".join(filter(None, [f"{web.name}: where each run ends", cut, held])), fontsize=10)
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
