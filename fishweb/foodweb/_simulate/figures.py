"""A run over time."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from fishweb._plot.style import BLUE, COLOURS, GREY, VERMILION, panels, whole_numbers
from fishweb._result import Drawings
from fishweb.foodweb._community import DEPLETED_BELOW, is_community, total_yield, yields
from fishweb.foodweb._labels import label, quantity, title, units
from fishweb.foodweb._models.web import FoodWeb, check_species
from fishweb.foodweb._simulate.result import RunResult

_SEASONS_SHOWN = 5
_GROUPS_SHOWN = 6
_SCHEDULED_SHOWN = 6
_LEAST_SHARE = 1e-3  # Of the start, on a log scale.


def figures(result: RunResult) -> Drawings:
    whole = is_community(result.web._model)
    drawings: Drawings = {"years": community, "groups": changes} if whole else {"years": years}
    return drawings | ({"seasons": seasons} if result.within_season.data_vars else {})


def _shares(result: RunResult) -> dict[str, np.ndarray]:
    return {species: result.relative_biomass(species).values for species in result.web.species}


def _most_changed(result: RunResult) -> list[str]:
    """Those that stray furthest up and furthest down, in turn."""
    shares = {name: np.nan_to_num(values, nan=1) for name, values in _shares(result).items()}
    down = sorted(shares, key=lambda name: shares[name].min())
    up = sorted(shares, key=lambda name: -shares[name].max())
    return list(dict.fromkeys(name for pair in zip(down, up, strict=True) for name in pair))[:_GROUPS_SHOWN]


def community(result: RunResult, *, groups: Sequence[str] | None = None) -> Figure:
    """Every group against its start, with `groups` or else the most changed in colour; and total yield."""
    web, data, model = result.web, result.data, result.web._model
    named = [groups] if isinstance(groups, str) else list(groups or _most_changed(result))
    for species in named:
        check_species(model, species)
    scheduled, shares = result.settings["scheduled"], _shares(result)
    heights = [2.2, 1] + [1] * bool(scheduled)
    figure, axes = panels(len(heights), columns=1, size=(8, 2.8), sharex=True, height_ratios=heights)
    marker = "o" if data.sizes["year"] == 1 else None
    for species in (name for name in shares if name not in named):
        axes[0].plot(data["year"], shares[species], color="0.8", linewidth=0.7, marker=marker)
    for at, species in enumerate(sorted(named, key=lambda name: -np.nan_to_num(shares[name][-1]))):
        colour, line = COLOURS[at % 6], ("-", "--", ":")[at // 6 % 3]
        axes[0].plot(
            data["year"], shares[species], line, color=colour, marker=marker, label=_short(web, species)
        )
    every = np.nan_to_num(list(shares.values()), nan=1)
    limits = max(min(every.min(), 0.5), _LEAST_SHARE) / 1.15, max(every.max(), 2) * 1.15
    axes[0].set(
        yscale="log", ylim=limits, ylabel="Biomass / start", title=f"{web.name}: {len(shares)} groups"
    )
    axes[0].axhline(DEPLETED_BELOW, color="k", linewidth=0.8, linestyle=":")
    axes[1].plot(data["year"], total_yield(model, data), color=GREY, marker=marker)
    unit = f" ({units(yields(model)[0], web)})" if yields(model) else ""
    axes[1].set(
        title="Total yield", ylabel=f"Landings{unit}", ylim=(0, 1.08 * max(axes[1].dataLim.y1, 1e-300))
    )
    for path in scheduled[:_SCHEDULED_SHOWN]:
        axes[2].step(data["year"], data[path], where="mid", marker=marker, label=path)
        axes[2].set_title(
            "Schedule" + f", {_SCHEDULED_SHOWN} of {len(scheduled)}" * (len(scheduled) > _SCHEDULED_SHOWN)
        )
    for panel in axes[::2]:
        panel.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    axes[-1].set_xlabel("Year")
    whole_numbers(axes[-1])
    return figure


def _short(web: FoodWeb, species: str) -> str:
    return textwrap.shorten(web._model.label(species), 40, placeholder="…")


def changes(result: RunResult) -> Figure:
    """Each group's biomass in the last year, against its start."""
    web = result.web
    last = {name: max(values[-1], _LEAST_SHARE) for name, values in _shares(result).items()}
    order = sorted(last, key=lambda name: np.nan_to_num(last[name], nan=1))
    ends = np.array([last[name] for name in order])
    figure, (panel,) = panels(size=(7, 1.2 + 0.16 * len(order)))
    panel.barh(range(len(order)), ends - 1, left=1, color=np.where(ends > 1, BLUE, VERMILION))
    known = np.nan_to_num(ends, nan=1)
    low, high = min(known.min(), 0.5) / 1.1, max(known.max(), 2) * 1.1
    panel.set(xscale="log", xlim=(low, high), ylim=(-0.7, len(order) - 0.3))
    ticks = [tick for tick in (1e-3, 0.01, 0.05, 0.2, 0.5, 1, 2, 5, 20, 100, 1000) if low <= tick <= high]
    panel.set_xticks(ticks, [f"{tick:g}" + " or less" * (tick == _LEAST_SHARE) for tick in ticks])
    panel.xaxis.set_minor_locator(NullLocator())
    panel.set_yticks(range(len(order)), [_short(web, name) for name in order], fontsize=8)
    panel.axvline(1, color="k", linewidth=0.8)
    panel.set(xlabel="Biomass / start", title=f"{web.name}: year {result.data['year'].values[-1]}")
    return figure


def years(result: RunResult) -> Figure:
    """For each species its biomass and its outputs, and then the other states, outputs and the schedule."""
    web, data, model = result.web, result.data, result.web._model
    others, groups = [name for name in model.outputs if name not in model.states], []
    for species, states in _by_owner(web).items():
        own = (name for name in others if model.species_of(name) == species)
        groups += [
            (species, states),
            *((title(name, web), [name]) for name in own if name != model.biomass_of(species)),
        ]
    groups += [(name, [name]) for name in others if model.species_of(name) is None]
    scheduled = result.settings["scheduled"]
    count = len(groups) + len(scheduled)
    figure, axes = panels(count, columns=2 if count == 4 else 3, size=(3.6, 2.4))
    marker = "o" if data.sizes["year"] == 1 else None
    for panel, (heading, names) in zip(axes, groups, strict=False):
        for name in names:
            colour = None if name in model.states else GREY
            panel.plot(
                data["year"], data[name], marker=marker, color=colour, label=name.removeprefix(f"{heading}.")
            )
        panel.set(title=heading, ylabel=quantity(names[0], web))
        if len(names) > 1:
            panel.legend()
            if heading not in web.species and all((data[name] > 0).any() for name in names):
                panel.set_yscale("log")
    for panel, path in zip(axes[len(groups) :], scheduled, strict=True):
        panel.step(data["year"], data[path], where="mid", marker=marker, color=GREY)
        panel.set_title(label(path, web))
    for panel in axes:
        panel.set_xlabel("Year")
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        if panel.get_yscale() == "linear" and np.isfinite(panel.dataLim.intervaly).all():
            low, high = min(panel.dataLim.y0, 0), max(panel.dataLim.y1, 1e-300)
            panel.set_ylim(1.08 * low, 1.08 * high)
    return figure


def _by_owner(web: FoodWeb) -> dict[str, list[str]]:
    """The states of each species, top down, and then the others: together if all are biomasses."""
    model = web._model
    groups = {name: [model.states[row] for row in model.rows(name)] for name in reversed(web.species)}
    rest = [name for name in model.states if model.species_of(name) is None]
    together = len(rest) > 1 and all(model.unit(name) == "biomass" for name in rest)
    return groups | ({"Resources": rest} if together else {name: [name] for name in rest})


def seasons(result: RunResult) -> Figure:
    """The last few years end to end, with the year's end between them."""
    web, within, model = result.web, result.within_season.tail(year=_SEASONS_SHOWN), result.web._model
    groups = {
        name: states for name, states in _by_owner(web).items() if name in web.species or not web.species
    }
    if is_community(model):
        groups = {name: groups[name] for name in _most_changed(result)}
    figure, axes = panels(len(groups), columns=1, size=(8, 2.6), sharex=True)
    gap = np.full((within.sizes["year"], 1), np.nan)
    time = np.hstack(
        [within["year"].values[:, None] + np.linspace(0, 1, within.sizes["sample"]), gap]
    ).ravel()
    stores = model.variables[len(model.states) :]
    for panel, (owner, states) in zip(axes, groups.items(), strict=True):
        for name in states:
            panel.plot(time, np.hstack([within[name], gap]).ravel(), label=name.removeprefix(f"{owner}."))
        if own := [within[name] for name in stores if model.species_of(name) == owner]:
            stored = np.hstack([np.sum(own, axis=0), gap]).ravel()
            panel.plot(time, stored, "--", color=GREY, label="reproductive stores")
        panel.set(
            title=model.label(owner), ylabel=quantity(states[0], web), ylim=(min(0, panel.dataLim.y0), None)
        )
        if len(panel.lines) > 1:
            panel.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    axes[-1].set_xlabel("Year (growing seasons only)" if stores else "Year")
    return figure
