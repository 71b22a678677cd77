"""The end of a projection over a grid of juvenile and adult fishing."""

import dataclasses

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fishweb._core.errors import InputError, check_count
from fishweb.age._data.scenario_schema import HIGHEST_RATE, MOST_YEARS
from fishweb.age._data.scenarios import ScenarioSource, read_plan
from fishweb.age._project.api import choose_limit, plan_warnings, unit_of
from fishweb.age._project.ensemble import QUANTITIES, summarise
from fishweb.age._project.result import AXES, FishingMap

_MOST_POINTS = 40_000


def fishing_map(
    source: ScenarioSource,
    *,
    juvenile: ArrayLike | None = None,
    adult: ArrayLike | None = None,
    adult_age: int | None = None,
    scenario: str | None = None,
    years: int | None = None,
    replicates: int = 1000,
    limit: float | None = None,
    seed: int = 0,
    batch_size: int | None = None,
    progress: bool = True,
) -> FishingMap:
    """Project one scenario under every pair of constant juvenile and adult F.

    Each F belongs to the most fished age of its group. The other ages keep the proportions of the
    scenario's first year, or all get the same F if the scenario spares that group.

    Args:
        source: A TOML scenario file, or a mapping with its keys.
        juvenile: Values of juvenile F; 21 from 0 to 1 if left out.
        adult: Values of adult F, likewise.
        adult_age: The first adult age; if left out, the first that is at least half mature.
        scenario: The one that gives natural mortality and the pattern of F; the first if left out.

    The other options are those of `project`.
    """
    plan = read_plan(source, years=None if years is None else check_count("years", years, most=MOST_YEARS))
    name, base = plan.choose(scenario)
    axes = {"juvenile": _axis("juvenile", juvenile), "adult": _axis("adult", adult)}
    shape = tuple(len(values) for values in axes.values())
    if shape[0] * shape[1] > _MOST_POINTS:
        raise InputError(f"The map has {shape[0] * shape[1]:,} points. Ask for at most {_MOST_POINTS:,}.")
    if adult_age is None:
        adult_age = int(plan.ages[np.argmax(np.asarray(base.biology.maturity) >= 0.5)])
        if adult_age == plan.ages[0]:
            raise InputError("Maturity does not divide the ages into juveniles and adults. Give adult_age.")
    check_count("adult_age", adult_age, least=plan.ages[1], most=plan.ages[-1])

    fishing = np.asarray(base.fishing)
    groups = {"juvenile": plan.ages < adult_age, "adult": plan.ages >= adult_age}
    current = {group: float(fishing[0, ages].max()) for group, ages in groups.items()}
    young, old = (
        ages * (fishing[0] / current[group] if current[group] else 1.0) for group, ages in groups.items()
    )
    limit = choose_limit(plan, limit)
    statistics = summarise(
        [
            dataclasses.replace(base, fishing=np.broadcast_to(on_young * young + on_old * old, fishing.shape))
            for on_young in axes["juvenile"]
            for on_old in axes["adult"]
        ],
        replicates=replicates,
        seed=seed,
        quantiles=[0.5],
        limit=limit,
        batch_size=batch_size,
        progress=progress,
        kept=slice(-1, None),
    )
    data = xr.Dataset(
        {
            quantity: (AXES, statistics[quantity].reshape(shape), {"units": unit_of(plan, quantity)})
            for quantity in (*QUANTITIES, "risk", "risk_ever")
            if quantity in statistics
        },
        coords=axes,
    )
    settings = {
        "scenario": name,
        "adult_age": adult_age,
        "years": len(plan.years),
        "last_year": int(plan.years[-1]),
        "replicates": replicates,
        "limit": limit,
        "seed": seed,
        **plan.settings(),
    }
    warnings = plan_warnings(plan)
    if np.any(fishing != fishing[0]):
        warnings.append(
            f"Scenario {name} changes its fishing over the years; the map holds fishing constant."
        )
    return FishingMap(data=data, current=current, settings=settings, warnings=tuple(warnings))


def _axis(name: str, values: ArrayLike | None) -> np.ndarray:
    try:
        axis = np.unique(np.asarray(np.linspace(0, 1, 21) if values is None else values, dtype=float))
    except (TypeError, ValueError):
        axis = np.array([])
    if not len(axis) or not np.all((axis >= 0) & (axis <= HIGHEST_RATE)):
        raise InputError(
            f"{name} is not a list of fishing mortalities. Give numbers from 0 to {HIGHEST_RATE}."
        )
    return axis
