"""`optimise`: search a grid, run SLSQP from the best points, and look for a collapse nearby."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fishweb._core.errors import ComputationError, InputError, check_count, check_float64
from fishweb._core.progress import in_parts, progress_bar
from fishweb._core.threads import parallel_map
from fishweb.foodweb._calibrate.free import spans
from fishweb.foodweb._models.interface import Model
from fishweb.foodweb._models.web import (
    FoodWeb,
    cautions,
    check_web,
    start_biomass,
    start_memory,
    start_values,
    to_toml,
)
from fishweb.foodweb._optimise.goal import SLACK, Goal
from fishweb.foodweb._optimise.grid_search import GridSearch, grid_search
from fishweb.foodweb._optimise.margins import collapse_warnings, margins
from fishweb.foodweb._optimise.result import Optimum
from fishweb.foodweb._optimise.slsqp import Slsqp, Tried
from fishweb.foodweb._solvers import status as _status
from fishweb.foodweb._solvers.batch import Batch
from fishweb.foodweb._solvers.tangent_run import TangentRun
from fishweb.foodweb._sweep.api import DEFAULT_RTOL, DEFAULT_YEARS

PLAN_YEARS = 30
MOST_YEARS, MOST_UNKNOWNS = 5000, 400
_AGREEMENT = 2e-3  # The sweep's own accuracy.
_AT_END = 1e-7


def optimise(
    web: FoodWeb,
    *,
    free: Mapping[str, tuple[float, float]],
    maximise: str | Sequence[str] | Mapping[str, float],
    floors: Mapping[str, float] | None = None,
    yearly: bool = False,
    years: int | None = None,
    start: Mapping[str, float] | None = None,
    starts: int | None = None,
    rtol: float = 1e-7,
    max_steps: int = _status.MAX_STEPS,
    engine: str = "auto",
    progress: bool = True,
) -> Optimum:
    """Find the fishing rates, or other parameters, that maximise a yield or a weighted sum of outputs.

    Args:
        web: The web, from `baltic()`, `load(path)` or a calibration's `web`.
        free: The range `(low, high)` of each parameter to choose, by path.
        maximise: An output, a list of outputs to add up, or the weight of each by name. Here and in
            `free` and `floors`, `*` stands for any one name, as in "*.yield".
        floors: The least that some outputs may be in any counted year, by name.
        yearly: Choose the rates anew for every year, and count every year. Otherwise they are constant,
            and the last 60% of the years count, as in `sweep`.
        years: Years to run: by default 200, or 30 if `yearly`.
        start: Resources and stages by name, such as the `final` of a run or a calibration.
        starts: The most peaks of the sweep to start SLSQP from: by default 3, or 1 if `yearly`.
        rtol: The solver's relative tolerance.
        max_steps: Steps allowed in one season before a solve counts as failed.
        engine: "lanes" or "vmap". By default a CPU uses the lanes.
        progress: Show progress on standard error.

    Example:
        >>> import fishweb as fw
        >>> web = fw.foodweb.baltic()
        >>> best = fw.foodweb.optimise(web, free={"cod.fishing": (0, 2)}, maximise="cod.yield")
        >>> best.feasible
        True
    """
    model = check_web(web)
    check_float64()
    web, memory = web.set(start_values(model, start)), start_memory(model, start)
    ranges, goal = _ranges(model, free), Goal.checked(model, maximise, floors)
    default_years = PLAN_YEARS if yearly else DEFAULT_YEARS
    years = check_count("years", default_years if years is None else years, most=MOST_YEARS)
    starts = check_count("starts", (1 if yearly else 3) if starts is None else starts, most=100)
    rtol, max_steps = _status.check_solver(rtol, max_steps)
    repeats, counted = (years, years) if yearly else (1, max(1, round(0.6 * years)))
    if repeats * len(ranges) > MOST_UNKNOWNS:
        raise InputError(
            f"That is {repeats * len(ranges):,} rates to choose, and the limit is {MOST_UNKNOWNS}. "
            "Plan for fewer years or parameters."
        )

    paths, (low, high) = list(ranges), np.array(list(ranges.values())).T
    batch = Batch.of(web, paths, rtol=DEFAULT_RTOL, max_steps=max_steps, engine=engine, memory=memory)
    swept = grid_search(batch, goal, low, high, years, counted, progress)
    if not len(swept.ranking()):
        raise ComputationError(f"No run in the ranges could be solved: {_status.CAUSES['too_stiff']}.")
    typical = float(np.nanmax(np.abs(swept.value))) or 1.0
    tangent_run = TangentRun.of(web, paths, years, {}, max_steps, engine, memory=memory)
    slsqp = Slsqp(tangent_run, goal, low, high, counted, bool(yearly), typical, rtol)
    best, converged = _highest(slsqp, [np.tile(shares, repeats) for shares in swept.starts(starts)], progress)

    shares = np.where(np.abs(best.shares - best.shares.round()) < _AT_END, best.shares.round(), best.shares)
    rates, every_year = slsqp.rates(shares), {"year": np.arange(1, years + 1)}
    near = margins(batch, rates.mean(axis=0), best.solved.whole)
    outputs = best.solved.outputs
    present = {name: model.biomass_of(name) for name in web.species if start_biomass(web, name)}
    means = dict(zip(model.outputs, outputs[-counted:].mean(axis=0), strict=True))
    estimates = _named(paths, rates, yearly) | {"objective": best.value} | means
    beaten, held = _beaten(swept, best, typical), "the plan's mean rates" if yearly else "these rates"
    return Optimum(
        settings={
            "model": to_toml(web),
            "free": {path: list(span) for path, span in ranges.items()},
            "maximise": goal.weights,
            "floors": goal.floors,
            "yearly": bool(yearly),
            "years": years,
            "counted_years": counted,
            "starts": starts,
            "rtol": rtol,
            "max_steps": max_steps,
            "engine": tangent_run.engine_used,
        },
        warnings=(
            *_search_warnings(swept, best, goal, converged, bool(yearly)),
            *beaten,
            *model.derivative_warnings,
            *collapse_warnings(model, near, present, held),
            *cautions(web, paths),
        ),
        estimates=pd.DataFrame({"parameter": list(estimates), "estimate": list(estimates.values())}),
        schedule=pd.DataFrame(
            every_year | dict(zip(paths, np.resize(rates, (years, len(paths))).T, strict=True))
        ),
        run=pd.DataFrame(every_year | dict(zip(model.outputs, outputs.T, strict=True))),
        sweep=pd.DataFrame(slsqp.rates(swept.shares.T), columns=paths).assign(
            objective=swept.value, keeps_floors=(swept.shortfall <= 0) & np.isfinite(swept.value)
        ),
        margins=near,
        objective=best.value,
        feasible=best.shortfall <= SLACK,
        converged=converged and not beaten,
    )


def _ranges(model: Model, free: Any) -> dict[str, tuple[float, float]]:
    ranges = {}
    for path, span in spans(model, free).items():
        if span is None:
            raise InputError(
                f"{path} has no range. Give one, as in --free {path}=0:2 (free={{{path!r}: (0, 2)}})."
            )
        if path in model.start_paths:
            raise InputError(f"{path} sets only the start. Choose a rate, such as {model.example_path}.")
        ranges[path] = span
    return ranges


def _highest(slsqp: Slsqp, starts: list[np.ndarray], progress: bool) -> tuple[Tried, bool]:
    advice = "Fewer --starts or --years make it shorter."
    with progress_bar("Optimising", len(starts), show=progress, advice=advice) as advance:

        def from_start(shares: np.ndarray) -> tuple[Tried, bool]:
            with in_parts(1, advance):
                return slsqp.from_start(shares)

        ends = parallel_map(from_start, starts)
    best, converged = min(ends, key=lambda end: end[0].rank)
    if not np.isfinite(best.value):
        raise ComputationError(
            f"The sweep's best rates could not be solved closely: {_status.CAUSES['too_stiff']}."
        )
    return best, converged


def _named(paths: list[str], rates: np.ndarray, yearly: bool) -> dict[str, float]:
    if not yearly:
        return dict(zip(paths, rates[0], strict=True))
    return {
        f"{path}[{year}]": rate for at, path in enumerate(paths) for year, rate in enumerate(rates[:, at], 1)
    }


def _beaten(swept: GridSearch, best: Tried, typical: float) -> list[str]:
    rival = swept.ranking()[0]
    if swept.shortfall[rival] > 0 or swept.value[rival] < best.value + _AGREEMENT * typical:
        return []
    return [
        f"The sweep found {swept.value[rival]:.5g}, more than SLSQP could confirm. The runs are probably "
        "chaotic or on the brink of a collapse there, so the optimum is not reliable."
    ]


def _search_warnings(swept: GridSearch, best: Tried, goal: Goal, converged: bool, yearly: bool) -> list[str]:
    warnings = []
    if best.shortfall > SLACK:
        warnings.append(
            f"No rates were found that keep the floors; the nearest miss by {best.shortfall:.2%}. "
            "Lower the floors, or widen the ranges."
        )
    elif not converged:
        warnings.append(
            "The search was still gaining when it stopped, so better rates may exist. Narrow the ranges."
        )
    if unsolved := int(np.isnan(swept.value).sum()):
        warnings.append(f"{unsolved:,} of the sweep's {swept.value.size:,} runs failed, and were left out.")
    if np.nanmax(swept.value) == np.nanmin(swept.value):
        warnings.append("The free parameters do not affect what is maximised, so these rates are arbitrary.")
    if yearly and not goal.floors:
        warnings.append(
            "Fish left after the last year count for nothing, so a plan without floors fishes them down at "
            "the end. Give --floor (floors=)."
        )
    return warnings
