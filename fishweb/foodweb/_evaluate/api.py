"""`evaluate`: check the request, run every replicate of every rule, and judge them."""

import os
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fishweb._core.errors import InputError, check_count, check_number, unknown_name
from fishweb._core.text import some
from fishweb.foodweb._calibrate.result import Calibration
from fishweb.foodweb._evaluate import verdict
from fishweb.foodweb._evaluate.checks import (
    idle_settings,
    is_watched,
    likely_slips,
    out_of_reach,
    refuse_impossible,
)
from fishweb.foodweb._evaluate.job import Job
from fishweb.foodweb._evaluate.limits import Limits
from fishweb.foodweb._evaluate.loop import ClosedYear
from fishweb.foodweb._evaluate.noise import Correlation
from fishweb.foodweb._evaluate.plan import Plan
from fishweb.foodweb._evaluate.result import Evaluation
from fishweb.foodweb._evaluate.starts import Starts, webs_of
from fishweb.foodweb._evaluate.stocks import levers_of
from fishweb.foodweb._evaluate.work import Simulation
from fishweb.foodweb._models.web import FoodWeb, cautions, check_web, to_toml
from fishweb.foodweb._risk.draws import checked_fit
from fishweb.foodweb._solvers import status as _status
from fishweb.foodweb._solvers.batch import Batch
from fishweb.foodweb._solvers.blocks import Where, identify
from fishweb.foodweb._solvers.grid import MOST_BYTES, MOST_POINTS

MOST_REPLICATES, MOST_YEARS, MOST_RUNS, MOST_SAMPLED = 10_000_000, 100_000, 10**10, 50_000_000
# Raise this when a block's arrays, or the draws that a seed gives, change.
_BLOCK_FORMAT = 1


def evaluate(
    web: FoodWeb | None,
    axes: Mapping[str, ArrayLike] | None = None,
    *,
    changes: Mapping[str, float] | None = None,
    rules: Mapping[str, Callable[..., Any]] | None = None,
    fit: Calibration | str | os.PathLike[str] | None = None,
    replicates: int = 200,
    years: int = 50,
    seed: int = 0,
    max_risk: float = 0.05,
    samples: int = 100,
    samples_at: Mapping[str, float] | None = None,
    rtol: float = 3e-4,
    max_steps: int = _status.MAX_STEPS,
    engine: str = "auto",
    checkpoint: str | os.PathLike[str] | None = None,
    client: Any = None,
    progress: bool = True,
) -> Evaluation:
    """Test harvest rules against a food web, with noise in recruitment, surveys and fishing.

    Each year a rule turns a survey into fishing, and the web answers. Rules and noise are set by paths,
    such as `cod.rule.target` and `cod.recruitment_sd`. Every grid point meets the same random numbers.

    Args:
        web: The web, with any settings that it holds. With a `fit` it supplies only those, and equations that
            the saved fit lacks, and may be None.
        axes: The values of each varied setting or parameter, by path. A single number is held fixed.
        changes: The values of other settings and parameters, by path.
        rules: Your own rule for some species or fleets: a pure function `rule(seen, ...)` that returns the
            fishing. `seen` holds each species' survey, and further arguments become settings.
        fit: The result of `calibrate`, or its `.nc` file. Each replicate takes a draw of the parameters,
            and starts where that draw's fitted years end.
        replicates: Runs of each rule.
        years: Years in each run, of which the last 60% are judged.
        seed: Fixes everything random.
        max_risk: A rule is safe if every species' risk is below this.
        samples: How many replicates of one rule to keep year by year.
        samples_at: Values of the varied paths that choose that rule. By default it is the best.
        rtol: The solver's relative tolerance.
        max_steps: Steps allowed in one season before a replicate is marked as failed.
        engine: "lanes" or "vmap". By default a CPU uses the lanes.
        checkpoint: A folder that keeps finished blocks, from which the same call resumes.
        client: A `dask.distributed.Client` whose workers do the work.
        progress: Show progress on standard error.

    Example:
        >>> import fishweb as fw
        >>> axes = {"cod.rule.target": [0.4, 1.2], "cod.recruitment_sd": 0.5, "cod.limit": 2.0}
        >>> fw.foodweb.evaluate(fw.foodweb.baltic(), axes, replicates=100).best
        {'cod.rule.target': 0.4}
    """
    fitted, warnings = web, []
    if fit is not None:
        fitted, web, warnings = webs_of(fit := checked_fit(fit), web)
    check_web(web)
    assert web is not None and fitted is not None
    plan = Plan.read(web, axes, changes, rules)
    replicates = check_count("replicates", replicates, most=MOST_REPLICATES)
    years, samples = check_count("years", years, most=MOST_YEARS), check_count("samples", samples)
    seed, judged = check_count("seed", seed, least=0, most=2**32 - 1), max(1, round(0.6 * years))
    max_risk = check_number("max_risk", max_risk, least=1e-6, most=0.99)
    rtol, max_steps = _status.check_solver(rtol, max_steps)
    _check_size(plan, replicates, judged, min(samples, replicates) * years)
    refuse_impossible(plan, () if fit is None else fit.settings["free"])
    correlation, wanted = Correlation.checked(plan), _chosen_place(plan, samples_at)
    starts = Starts() if fit is None else Starts.of(fit, fitted, plan, replicates, seed, engine)
    random = fit is not None or _has_noise(plan)
    warnings += [
        *idle_settings(plan),
        *likely_slips(plan, years, judged),
        *_of_replicates(random, replicates, starts),
    ]
    replicates = replicates if random else 1

    settings: dict[str, Any] = {
        "replicates": replicates,
        "years": years,
        "seed": seed,
        "rtol": rtol,
        "max_steps": max_steps,
    }
    functions = {
        f"the rule for {name or 'all'}": [rule.fingerprint, rule.defaults]
        for name, rule in plan.rules.items()
    }
    run = {"the command": "evaluate", "the format of its blocks": _BLOCK_FORMAT, **settings, **functions}
    today = {f"the model's own {path}": float(web[path]) for path in levers_of(plan.model)}
    identity = identify(plan.web, plan.grid.axes, run | plan.fixed | starts.identity) | today
    solver, where = (
        {"rtol": rtol, "max_steps": max_steps, "engine": engine},
        Where(checkpoint, client, progress),
    )
    changing = [*plan.varied_parameters, *starts.drawn, *plan.wandering, *(its.lever for its in plan.ruled)]
    batch = Batch.of(plan.web, list(dict.fromkeys(changing)), **solver)
    simulation = Simulation(batch, ClosedYear.of(batch.model, plan), years, judged, seed)
    limits = Limits.of(web, plan, starts, solver, identity, where)
    job = Job(plan, simulation, starts, limits, correlation, replicates)

    data, trends = job.statistics(job.tally(identity, where), random=random, max_risk=max_risk)
    names = [stock.name for stock in plan.stocks]
    data["best"], place = verdict.choose(data, names, plan.choices)
    place |= wanted
    first_year = 1 if fit is None else int(fit.schedule["year"].iloc[-1]) + 1
    settings |= {
        "judged_years": judged,
        "first_year": first_year,
        "max_risk": max_risk,
        "random": random,
        "source": fit and ("posterior" if fit.posterior_groups else "normal approximation"),
        "changes": plan.fixed,
        "choices": plan.choices,
        "functions": {name: rule.fingerprint for name, rule in plan.rules.items()},
        "stocks": {name: {"biomass": biomass, "yield": caught} for name, biomass, caught in plan.stocks},
        "levers": {fishery.name: fishery.lever for fishery in plan.ruled},
        "samples_at": {path: float(values[place[path]]) for path, values in plan.grid.axes.items()},
        "model": to_toml(plan.web),
        "engine": batch.engine_used,
    }
    kept = job.samples(place, min(samples, replicates), first_year)
    warnings += [
        *verdict.failures(data, replicates),
        *out_of_reach(plan, data, kept),
        *limits.warnings,
        *_other_catches(plan, batch, starts),
        *verdict.overshot_quotas(data, names),
        *(verdict.doubts_of_safety(data, names, replicates, max_risk) if random else ()),
        *verdict.doubts_of_best(data, trends, plan.stocks, settings),
        *(its for its in cautions(plan.web, batch.varied) if fit is None or its not in fit.warnings),
    ]
    return Evaluation(settings=settings, warnings=tuple(warnings), data=data, samples=kept)


def _check_size(plan: Plan, replicates: int, judged: int, sampled: int) -> None:
    points, stocks = plan.grid.size, len(plan.stocks)
    most = min(MOST_POINTS, int(MOST_BYTES / (stocks * (4 * judged + 400))))
    if points > most:
        raise InputError(
            f"The grid has {points:,} points, and the limit for this model and these years is {most:,}. "
            "Use fewer values, or split the grid."
        )
    if points * replicates > MOST_RUNS:
        raise InputError(
            f"{replicates:,} replicates at {points:,} points exceed {MOST_RUNS:,} runs. Use fewer of either."
        )
    if 4 * stocks * sampled > MOST_SAMPLED:
        raise InputError(
            f"The sample paths would hold over {MOST_SAMPLED:,} numbers. Keep fewer, as with --samples 1."
        )


def _chosen_place(plan: Plan, at: Any) -> dict[str, int]:
    """Where on each named axis the sample paths are wanted."""
    if not isinstance(at, Mapping | None):
        raise InputError('samples_at takes a mapping, such as {"cod.rule.target": 0.4}.')
    place = {}
    for path, value in (at or {}).items():
        if not plan.grid.axes:
            raise InputError(
                "samples_at chooses among the varied paths, and nothing is varied. Leave it out."
            )
        if path not in plan.grid.axes:
            raise unknown_name("varied path in samples_at:", path, plan.grid.axes)
        axis = plan.grid.axes[path]
        value = check_number(f"{path} in samples_at", value, least=axis.min(), most=axis.max())
        place[path] = int(np.abs(axis - value).argmin())
    return place


def _has_noise(plan: Plan) -> bool:
    errors = [f"{its.name}.rule.observation_sd" for its in plan.stocks if is_watched(plan, its.name)]
    errors += [f"{fishery.rule}.implementation_sd" for fishery in plan.ruled]
    return bool(plan.born or plan.wandering) or any(map(plan.is_used, errors))


def _of_replicates(random: bool, replicates: int, starts: Starts) -> Iterator[str]:
    if not random and replicates > 1:
        yield (
            "Nothing is random, so one replicate was run, and each risk is 0 or 1. "
            "Add noise with SPECIES.recruitment_sd, SPECIES.rule.observation_sd or PARAMETER.sd."
        )
    if starts.states is not None and starts.count < replicates:
        yield (
            f"The {replicates:,} replicates share {starts.count:,} draws of the parameters. "
            "The Monte Carlo errors leave out the error of having so few."
        )


def _other_catches(plan: Plan, batch: Batch, starts: Starts) -> Iterator[str]:
    """A rule that sets only a part of its stock's fishing, as beside an Ecopath model's fleets."""
    ruled = [its for its in plan.ruled if its.stock and its.stock.caught]
    others = [
        path for path in levers_of(plan.model) if path not in [its.lever for its in plan.ruled if its.stock]
    ]
    if not (ruled and any(plan.values(path).any() for path in others)):
        return
    closed = {fishery.lever for fishery in ruled}
    varied, state = starts.given(
        batch, lambda path: 0.0 if path in closed else plan.values(path).max(), np.zeros(1, int), closed
    )
    outputs = dict(zip(batch.model.outputs, batch.advance(varied, state, 1).outputs[0, :, 0], strict=True))
    rates = [
        f"{its.name} at {outputs[its.stock.caught] / outputs[its.stock.biomass]:.2g} a year"
        for its in ruled
        if its.stock and its.stock.caught and outputs[its.stock.caught] > 0 < outputs[its.stock.biomass]
    ]
    if rates:
        can_stop = "effort" in others and not plan.has("effort") and len(ruled) == len(plan.ruled)
        remedy = " To stop the fleets, add --set effort=0." * can_stop
        by_quota = all(plan.values(f"{its.rule}.quota").all() for its in ruled)
        effect = "counts towards the quota" if by_quota else "adds to"
        yield f"Other fishing lands {some(rates)}, which the rule {effect} and cannot stop.{remedy}"
