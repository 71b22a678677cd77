"""Stochastic projections of the scenarios in a file."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from fishweb._core.errors import InputError, check_count, check_number
from fishweb.age._data.scenario_schema import MOST_YEARS
from fishweb.age._data.scenarios import Plan, ScenarioSource, read_plan
from fishweb.age._project.ensemble import summarise
from fishweb.age._project.result import Projection

_FEWEST_IN_TAIL = 5


def project(
    source: ScenarioSource,
    *,
    scenario: str | Sequence[str] | None = None,
    years: int | None = None,
    replicates: int = 10_000,
    limit: float | None = None,
    quantiles: Sequence[float] = (0.025, 0.1, 0.5, 0.9, 0.975),
    seed: int = 0,
    batch_size: int | None = None,
    progress: bool = True,
) -> Projection:
    """Project the scenarios of a file, all with the same random numbers.

    Args:
        source: A TOML scenario file, or a mapping with its keys.
        scenario: The name or names to run; all if left out.
        years: How many years to run, in place of the file's span.
        replicates: Random paths for each scenario.
        limit: The spawning biomass for the risks, in place of the file's.
        quantiles: Which to report. The median is always among them.
        seed: Seed for start numbers and recruitment.
        batch_size: Replicates computed at once. It changes no result.
        progress: Show progress on standard error.
    """
    plan = read_plan(source, years=None if years is None else check_count("years", years, most=MOST_YEARS))
    names = [scenario] if isinstance(scenario, str | int) else list(scenario or plan.scenarios)
    chosen = dict(plan.choose(name) for name in names)
    levels = sorted({0.5, *(check_number("A quantile", level, least=0, most=1) for level in quantiles)})
    limit = choose_limit(plan, limit)
    statistics = summarise(
        list(chosen.values()),
        replicates=replicates,
        seed=seed,
        quantiles=levels,
        limit=limit,
        batch_size=batch_size,
        progress=progress,
    )
    by_age = ("scenario", "year", "age")
    data = xr.Dataset(
        {
            name: (("scenario", "year", "quantile")[: values.ndim], values, {"units": unit_of(plan, name)})
            for name, values in statistics.items()
        }
        | {
            "fishing": (by_age, [one.fishing for one in chosen.values()]),
            "natural_mortality": (by_age, [one.biology.natural_mortality for one in chosen.values()]),
        },
        coords={"scenario": list(chosen), "year": plan.years, "age": plan.ages, "quantile": levels},
    )
    warnings = plan_warnings(plan)
    tail = min(min(level, 1 - level) for level in levels if 0 < level < 1)
    if replicates * tail < _FEWEST_IN_TAIL and np.any(statistics["ssb"][..., 0] < statistics["ssb"][..., -1]):
        warnings.append(
            f"{replicates} replicates are too few for the outer quantiles. "
            f"Use at least {_FEWEST_IN_TAIL / tail:,.0f}."
        )
    settings = {
        "scenario": list(chosen),
        "years": len(plan.years),
        "replicates": replicates,
        "limit": limit,
        "quantiles": levels,
        "seed": seed,
        **plan.settings(),
    }
    return Projection(data=data, settings=settings, warnings=tuple(warnings))


def choose_limit(plan: Plan, limit: float | None) -> float | None:
    if limit is not None and check_number("limit", limit) <= 0:
        raise InputError(f"limit is {limit!r}; give a spawning biomass above 0.")
    return plan.file.limit if limit is None else float(limit)


def unit_of(plan: Plan, name: str) -> str:
    if name.startswith("risk"):
        return "1"
    return plan.file.units.numbers if name.startswith("recruits") else plan.file.units.biomass


def plan_warnings(plan: Plan) -> list[str]:
    recruitment = plan.file.recruitment
    if recruitment.noise == "additive" and recruitment.sigma > 0:
        return [
            *plan.notes,
            "Additive noise yields recruits even without spawners, so the stock cannot die out. "
            "That lifts low stocks and understates their risk.",
        ]
    return list(plan.notes)
