"""A run over time."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fishweb._plot.style import GREY, panels
from fishweb._result import Drawings
from fishweb.foodweb._labels import biomass, label, quantity
from fishweb.foodweb._simulate.result import RunResult

_SEASONS_SHOWN = 5


def figures(result: RunResult) -> Drawings:
    return {"years": years} | ({"seasons": seasons} if result.within_season.data_vars else {})


def years(result: RunResult) -> Figure:
    """A row for each species, and one for the resources and the schedule."""
    web, data = result.web, result.data
    model, scheduled = web._model, result.settings["scheduled"]
    figure, axes = panels(3 * len(web.species) + 1 + len(scheduled), columns=3, size=(3.6, 2.4))
    marker = "o" if data.sizes["year"] == 1 else None
    for row, species in enumerate(reversed(web.species)):
        for name in (model.states[at] for at in model.rows(species)):
            axes[3 * row].plot(data["year"], data[name], marker=marker, label=name.partition(".")[2])
        axes[3 * row].set(title=f"{species}: biomass", ylabel=f"Season mean ({biomass(web)})")
        axes[3 * row].legend()
        for column, name in enumerate(("reproduction", "yield"), start=1):
            axes[3 * row + column].plot(data["year"], data[f"{species}.{name}"], marker=marker, color=GREY)
            axes[3 * row + column].set(title=f"{species}: {name}", ylabel=quantity(f"{species}.{name}", web))
    resources, *schedules = axes[3 * len(web.species) :]
    unowned = [name for name in model.states if model.species_of(name) is None]
    for name in unowned:
        resources.plot(data["year"], data[name], marker=marker, label=name)
    resources.set(title="Resources", ylabel=f"Season mean ({biomass(web)})")
    resources.legend()
    if all((data[name] > 0).any() for name in unowned):
        resources.set_yscale("log")
    for panel, path in zip(schedules, scheduled, strict=True):
        panel.step(data["year"], data[path], where="mid", marker=marker, color=GREY)
        panel.set_title(label(path, web))
    for panel in axes:
        panel.set_xlabel("Year")
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        if panel.get_yscale() == "linear":
            panel.set_ylim(0, 1.08 * max(panel.dataLim.y1, 1e-300) if np.isfinite(panel.dataLim.y1) else 1)
    return figure


def seasons(result: RunResult) -> Figure:
    """The last few growing seasons end to end, with spawning between them."""
    web, within = result.web, result.within_season.tail(year=_SEASONS_SHOWN)
    figure, axes = panels(len(web.species), columns=1, size=(8, 2.6), sharex=True)
    gap = np.full((within.sizes["year"], 1), np.nan)
    time = np.hstack(
        [within["year"].values[:, None] + np.linspace(0, 1, within.sizes["sample"]), gap]
    ).ravel()
    for panel, species in zip(axes, reversed(web.species), strict=True):
        stages = [web._model.states[at] for at in web._model.rows(species)]
        for name in stages:
            panel.plot(time, np.hstack([within[name], gap]).ravel(), label=name.partition(".")[2])
        stores = np.sum([within[f"{name}.store"] for name in stages], axis=0)
        panel.plot(time, np.hstack([stores, gap]).ravel(), "--", color=GREY, label="reproductive stores")
        panel.set(title=species, ylabel=f"Biomass ({biomass(web)})", ylim=(0, None))
        panel.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    axes[-1].set_xlabel("Year (growing seasons only)")
    return figure
