"""A run over time."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fishweb._plot.style import GREY, panels
from fishweb._result import Drawings
from fishweb.foodweb._labels import label, quantity, title
from fishweb.foodweb._models.web import FoodWeb
from fishweb.foodweb._simulate.result import RunResult

_SEASONS_SHOWN = 5


def figures(result: RunResult) -> Drawings:
    return {"years": years} | ({"seasons": seasons} if result.within_season.data_vars else {})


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
        panel.set(title=owner, ylabel=quantity(states[0], web), ylim=(min(0, panel.dataLim.y0), None))
        if len(panel.lines) > 1:
            panel.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    axes[-1].set_xlabel("Year (growing seasons only)" if stores else "Year")
    return figure
