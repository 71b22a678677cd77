"""The biomass that each point of a sweep would have without fishing."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fishweb.foodweb._community import DEPLETED, DEPLETED_BELOW, TOTAL_YIELD, is_fishing, total_yield, yields
from fishweb.foodweb._models.schedule import Schedule
from fishweb.foodweb._models.web import FoodWeb, collapsed_below, plain_values
from fishweb.foodweb._solvers import status as _status
from fishweb.foodweb._solvers.blocks import Where, Work, gather, run_blocks
from fishweb.foodweb._solvers.grid import Grid


def unfished_biomass(
    web: FoodWeb,
    grid: Grid,
    plan: Schedule,
    work_for: Callable[[FoodWeb, np.ndarray | None], Work],
    size: int,
    where: Where,
) -> tuple[np.ndarray, list[str]]:
    """(species, *grid.shape), from runs like the sweep's own but with all fishing at 0; and any warnings."""
    model = web._model
    axes = {path: np.zeros(1) if is_fishing(model, path) else values for path, values in grid.axes.items()}
    series = [values * (not is_fishing(model, path)) for path, values in plan.values.items()]
    distinct, last = Grid(axes), np.reshape([values[-1] for values in series], (-1, 1))
    work = work_for(_without_fishing(web, {*axes, *plan.values}), np.column_stack(series) if series else None)
    blocks = run_blocks(
        work,
        lambda points: np.vstack([distinct.at(points), np.repeat(last, len(points), axis=1)]),
        distinct.size,
        size,
        description="Sweeping without fishing",
        identity={},
        where=where,
        smaller="Fewer values in --vary make it shorter.",
    )
    arrays = gather(blocks, distinct.size)
    means, notes = dict(zip(model.outputs, arrays["mean"], strict=True)), []
    biomass = np.array([means[model.biomass_of(species)] for species in model.species], float)
    if any((means[name] > 0).any() for name in yields(model)):
        biomass[:] = np.nan
        notes.append(
            "The model has a yield even with every parameter named fishing or effort at 0, "
            "so no unfished biomass is given."
        )
    elif troubled := int(np.sum(arrays["status"] != _status.OK)):
        notes.append(
            f"{troubled:,} of the {distinct.size:,} runs without fishing failed or are undecided, so the "
            f"unfished biomass and {DEPLETED} are missing or rough at the points that rest on them."
        )
    return np.broadcast_to(biomass.reshape(-1, *distinct.shape), (len(biomass), *grid.shape)), notes


def _without_fishing(web: FoodWeb, varied: set[str]) -> FoodWeb:
    """By as few changes as can be, so that the sweep's compiled code may serve."""
    model, values = web._model, plain_values(web)
    paths = [path for path in model.paths if is_fishing(model, path) and values[path] and path not in varied]
    if "effort" in model.paths:  # It multiplies every fleet's.
        paths = [path for path in paths if not path.endswith(".effort")]
    return web.set(dict.fromkeys(paths, 0.0))


def is_depleted(web: FoodWeb, species: str, biomass: Any, unfished: Any) -> Any:
    """A group that collapses even without fishing has no unfished biomass to fall from."""
    return (biomass < DEPLETED_BELOW * unfished) & (unfished > collapsed_below(web, species))


def community_variables(web: FoodWeb, means: np.ndarray, unfished: np.ndarray) -> Iterator[Any]:
    """The name, values and unit of each. The two arrays have the same axes after the first."""
    model = web._model
    outputs = dict(zip(model.outputs, means, strict=True))
    biomass = np.array([outputs[model.biomass_of(species)] for species in model.species])
    count = sum(is_depleted(web, *each) for each in zip(model.species, biomass, unfished, strict=True))
    yield TOTAL_YIELD, total_yield(model, outputs), web._unit(yields(model)[0]) if yields(model) else ""
    yield DEPLETED, np.where(np.isnan(biomass + unfished).any(axis=0), np.nan, count), ""
    for species, values in zip(model.species, unfished, strict=True):
        yield f"{species}.unfished", values.copy(), web._unit(model.biomass_of(species))
