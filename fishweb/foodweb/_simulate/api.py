"""Running one web through the years."""

import json
import math
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from fishweb._core.chunks import in_chunks
from fishweb._core.errors import InputError, check_count
from fishweb._core.progress import in_parts, partly_done, progress_bar
from fishweb.foodweb._models.interface import Model
from fishweb.foodweb._models.schedule import as_schedule
from fishweb.foodweb._models.web import (
    FoodWeb,
    Numbers,
    check_web,
    is_traced,
    named_state,
    numpy_for,
    spelt_out,
    start_memory,
    start_values,
)
from fishweb.foodweb._simulate.result import Run
from fishweb.foodweb._solvers import status as _status
from fishweb.foodweb._solvers.engine import check_engine, engine_for
from fishweb.foodweb._solvers.steps import Year
from fishweb.foodweb._solvers.traced import Solver, run_years, start_state

RTOL = 1e-7
DEFAULT_YEARS = 50
MOST_YEARS = 1_000_000
MOST_NUMBERS = 200_000_000
_LEAST_SOLVES_SHOWN = 1000
_SAMPLES_AT_ONCE = 4096


def simulate(
    web: FoodWeb,
    *,
    years: int | None = None,
    schedule: Any = None,
    start: Mapping[str, ArrayLike] | None = None,
    every: int = 1,
    samples: int = 0,
    columns: Mapping[str, str] | None = None,
    ignore: Sequence[str] = (),
    rtol: float = RTOL,
    max_steps: int = _status.MAX_STEPS,
    engine: str = "auto",
    progress: bool = True,
) -> Run:
    """Run a food web year by year. The function is pure, so `jit`, `vmap`, `grad` and `jacfwd` apply.

    Args:
        web: The web, from `baltic()`, `load(path)` or `from_equations`.
        years: How many years to run: by default those of the schedule, or else 50.
        schedule: Parameters that change between years: a mapping from path to one value per year, or a
            table (path, `TableFile` or DataFrame) with a `year` column and a column per parameter.
        start: Resources and stages by name, such as the `final` of an earlier run. Others start as in `web`.
        every: Keep every so many years, and always the last.
        samples: Also keep this many evenly spaced moments of each season, both ends included.
        columns: Headers of the schedule table by role, such as `{"cod.fishing": "F"}`.
        ignore: Columns of the schedule table to leave out. Any other unknown column is refused.
        rtol: The solver's relative tolerance.
        max_steps: Steps allowed in one season before the run is marked as failed.
        engine: "lanes" or "vmap". By default a CPU uses the lanes.
        progress: Show the progress of a long run on standard error.

    Example:
        >>> import fishweb as fw
        >>> run = fw.foodweb.simulate(fw.foodweb.baltic(), schedule={"cod.fishing": [0.4] * 10 + [1.2] * 30})
        >>> run["cod.adults"].shape
        (40,)
    """
    model = check_web(web)
    if years is not None:
        years = check_count("years", years, most=MOST_YEARS)
    plan = as_schedule(model, schedule, years, columns, ignore)
    years = plan.years or DEFAULT_YEARS
    every, samples = check_count("every", every), check_count("samples", samples, least=0)
    if samples == 1:
        raise InputError("samples is 1; give at least 2, for the start and the end of a season.")
    if years * (len(model.outputs) + model.memory + samples * len(model.variables)) > MOST_NUMBERS:
        raise InputError(f"The run would hold over {MOST_NUMBERS:,} numbers. Ask for fewer years or samples.")
    rtol, max_steps = _status.check_solver(rtol, max_steps)
    web = web.set(start_values(model, start))
    model, values = _simplified(web, plan.values)
    solver = Solver(model, rtol, max_steps, check_engine(engine))
    values, schedule, memory = jax.tree.map(
        _in_jaxs_precision, (values, plan.values, start_memory(model, start))
    )
    request = solver, years, every, samples, plan.first_year, values, schedule, memory
    if is_traced(values, schedule, memory):
        found = _traced_run(*request)
    else:
        solves = _solves(years, every, samples)
        show = progress and solves >= _LEAST_SOLVES_SHOWN
        advice = f"Fewer --years{' or --samples' * bool(samples)} make it shorter."
        with (
            progress_bar("Simulating", solves, show=show, advice=advice) as advance,
            in_parts(solves, advance),
        ):
            found = _run(*request)
    kept, status, final, outputs, changes, within = jax.tree.map(jnp.asarray, found)
    return Run(
        web=web,
        years=kept,
        outputs=outputs,
        final=final,
        schedule=changes,
        within_season=within,
        _status=status,
        _options=(
            ("years", years),
            ("every", every),
            ("samples", samples),
            ("rtol", rtol),
            ("max_steps", max_steps),
            ("engine", engine_for(Year(model), solver.engine, jnp.result_type(float))),
        ),
        _notes=plan.notes,
        _table=json.dumps(plan.table),
    )


def _simplified(web: FoodWeb, scheduled: Collection[str]) -> tuple[Model, dict[str, Any]]:
    """The model to solve, and the values that it reads. One with few parameters is solved as it is."""
    model, values = web._model, web._values
    if not model.shorthands:
        return model, values
    replaced = spelt_out(model, dict.fromkeys(scheduled))
    traced = {path: value for path, value in values.items() if is_traced(value) and path not in replaced}
    # Parameters that one shorthand gave the same traced value move as one.
    for path, covered in model.shorthands.items():
        first = traced.get(covered[0])
        if first is not None and all(traced.get(own) is first for own in covered):
            traced = {own: value for own, value in traced.items() if own not in covered} | {path: first}
    known = Numbers(model, {path: math.nan if is_traced(v) else float(v) for path, v in values.items()})
    simple = model.simplified(known, {*scheduled, *traced})
    return simple, {path: traced[path] if path in traced else known[path] for path in simple.paths}


def _in_jaxs_precision(value: Any) -> Any:
    return numpy_for(value).asarray(value, jnp.result_type(float))


def _solves(years: int, every: int, samples: int) -> int:
    return years + -(-years // every) * samples


def _years_at_once(model: Model, samples: int) -> int:
    return max(1, _SAMPLES_AT_ONCE // (1 + model.memory // 100) // samples)


def _run(
    solver: Solver,
    years: int,
    every: int,
    samples: int,
    first_year: int,
    values: dict[str, Array],
    schedule: dict[str, Array],
    memory: Array,
) -> tuple[Any, ...]:
    xp, model = numpy_for(values, schedule, memory), solver.model
    start = xp.append(start_state(model, values), memory)
    solves = _solves(years, every, samples)
    with in_parts(years / solves):
        run = run_years(solver, years, values | schedule, start, np.ones((), start.dtype))
    kept = np.union1d(np.arange(every - 1, years, every), [years - 1])
    schedule, within = {path: series[kept] for path, series in schedule.items()}, {}
    if samples:
        start = xp.append(start, np.ones(run.states.shape[1] - len(start), start.dtype))
        before = xp.concatenate([start[None], run.states[:-1]])[kept]
        moments = np.linspace(0, 1, samples, dtype=start.dtype)

        def sampled(schedule: dict[str, Array], before: Array) -> Array:
            found = jax.block_until_ready(_sampled(solver, values, schedule, before, moments))
            partly_done(len(before) * samples / solves)
            return found

        chunk = min(len(kept), _years_at_once(model, samples))
        found = in_chunks(sampled, chunk, schedule, before) if xp is np else sampled(schedule, before)
        within = dict(zip(model.variables, found.swapaxes(0, 1), strict=True))
    return (
        kept + first_year,
        run.status[kept].astype(np.int32),
        named_state(model, run.states[-1]),
        dict(zip(model.outputs, run.outputs[kept].T, strict=True)),
        schedule,
        within,
    )


_traced_run = jax.jit(_run, static_argnums=range(5))


@partial(jax.jit, static_argnums=0)
def _sampled(
    solver: Solver, values: dict[str, Array], schedule: dict[str, Array], before: Array, moments: Array
) -> Array:
    """(years, variables, moments). Each moment is the end of a solve of its own, and so as accurate."""

    def one_year(year: tuple[dict[str, Array], Array]) -> Array:
        changes, state = year
        return jax.vmap(lambda until: run_years(solver, 1, values | changes, state, until).last[0])(moments)

    batch = _years_at_once(solver.model, len(moments))
    return jax.lax.map(one_year, (schedule, before), batch_size=batch).swapaxes(1, 2)
