"""`sweep`: check the request, run its blocks and label the answer."""

import json
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fishweb._core.errors import InputError, check_choice, check_count
from fishweb.foodweb._community import is_community
from fishweb.foodweb._long_run.attractors import STEADY, regime_names
from fishweb.foodweb._long_run.long_run import LongRun
from fishweb.foodweb._long_run.search import LONGEST_RUN
from fishweb.foodweb._models.interface import Model
from fishweb.foodweb._models.schedule import Schedule, as_schedule
from fishweb.foodweb._models.web import FoodWeb, cautions, check_web, plain_values, to_toml
from fishweb.foodweb._solvers import status as _status
from fishweb.foodweb._solvers.batch import Batch
from fishweb.foodweb._solvers.blocks import Arrays, Where, block_size, gather, identify, run_blocks
from fishweb.foodweb._solvers.checkpoint import fingerprint
from fishweb.foodweb._solvers.grid import Grid
from fishweb.foodweb._sweep.fixed_years import FixedYears, Followed
from fishweb.foodweb._sweep.result import MOST_YEARS, SETTINGS, Sweep
from fishweb.foodweb._sweep.unfished import community_variables, unfished_biomass

DEFAULT_YEARS = 200
# Set from random webs, by `benchmarks.foodweb.accuracy`. A point tightens it where its errors would add up.
DEFAULT_RTOL = 3e-4


def sweep(
    web: FoodWeb,
    vary: Mapping[str, ArrayLike],
    *,
    years: int | None = None,
    schedule: Any = None,
    follow: str | None = None,
    long_run: bool = False,
    relative: bool = False,
    columns: Mapping[str, str] | None = None,
    ignore: Sequence[str] = (),
    rtol: float | None = None,
    max_steps: int = _status.MAX_STEPS,
    precision: str = "float64",
    engine: str = "auto",
    checkpoint: str | os.PathLike[str] | None = None,
    client: Any = None,
    progress: bool = True,
) -> Sweep:
    """Run a web at every combination of some parameters' values.

    Args:
        web: The web, from `baltic()`, `load(path)` or `from_equations`.
        vary: The values of each varied parameter, by path.
        years: Years at each point, 200 by default, of which the last 60% are averaged. With `long_run`,
            the most years to wait for a point to settle, 65,536 by default.
        schedule: Other parameters that change between years, as in `simulate`. It sets the default `years`,
            and its last values hold after it. With `long_run`, each point first runs through it.
        follow: Step this varied parameter up and then down, each run starting where the last ended.
        long_run: Describe the attractor that each point ends on, in place of a fixed number of years.
        relative: Draw the map relative to the result at the web's own values.
        columns: Headers of the schedule table by role, as in `simulate`.
        ignore: Columns of the schedule table to leave out.
        rtol: The solver's relative tolerance: 3e-4 by default. Points that need it get less.
        max_steps: Steps allowed in one season before a point is marked as failed.
        precision: "float64", or "float32" for a faster and rougher map.
        engine: "lanes" or "vmap". By default a CPU uses the lanes.
        checkpoint: A folder that keeps finished blocks, from which the same call resumes.
        client: A `dask.distributed.Client` whose workers do the work.
        progress: Show progress on standard error.

    Returns:
        An xarray Dataset over the varied parameters: the mean of each output `X`, its yearly extremes
        `X.min` and `X.max`, the last state `X.final`, and `status`. A point that failed is NaN.
        An Ecopath model, or any with over eight species, also has `total_yield`, each group's biomass
        without fishing `GROUP.unfished`, and `depleted_groups`, the number below a fifth of that.

    Example:
        >>> import fishweb as fw
        >>> grid = fw.foodweb.sweep(fw.foodweb.baltic(), {"cod.fishing": [0.3, 0.4, 1.2]})
        >>> grid["cod.adults"].shape
        (3,)
    """
    model = check_web(web)
    if long_run:
        model.check_long_run("The long-run sweep")
    community = is_community(model)
    numbers = 3 * len(model.outputs) + len(model.states) + 6 + community * (len(model.species) + 2)
    numbers *= 1 if follow is None else 2
    grid = Grid.checked(model, vary, numbers_per_point=numbers)
    # A checkpoint that release 0.1.0 began with its own defaults is still the same run.
    released = {"years": 8192, "rtol": 3e-5} if long_run else {}
    earlier_defaults = {
        key: value for key, value in released.items() if {"years": years, "rtol": rtol}[key] is None
    }
    years = None if years is None else check_count("years", years, most=MOST_YEARS)
    plan = as_schedule(model, schedule, None if long_run else years, columns, ignore)
    _check_schedule(grid, plan, follow)
    years = years or (LONGEST_RUN if long_run else plan.years or DEFAULT_YEARS)
    yearly = np.column_stack(list(plan.values.values())) if plan.values else None
    last = [values[-1] for values in plan.values.values()]
    if rtol is None:
        rtol = DEFAULT_RTOL
    rtol, max_steps = _status.check_solver(rtol, max_steps)
    _check_combination(
        model, grid, follow, long_run, check_choice("precision", precision, ("float64", "float32")), rtol
    )
    settings: dict[str, Any] = {
        "years": years,
        "follow": follow,
        "long_run": bool(long_run),
        "rtol": rtol,
        "max_steps": max_steps,
        "precision": precision,
    }
    scheduled = {f"the schedule of {path}": fingerprint(values) for path, values in plan.values.items()}
    identity = identify(web, grid.axes, {"the command": "sweep", **settings, **scheduled})

    lanes = Grid({path: values for path, values in grid.axes.items() if path != follow})
    paths = [*lanes.axes] if follow is None else [follow, *lanes.axes]
    solver = {"rtol": rtol, "max_steps": max_steps, "precision": precision, "engine": engine}
    averaged = max(1, round(0.6 * years))

    def work_for(web: FoodWeb, yearly: np.ndarray | None, paths: Sequence[str] = paths) -> Any:
        batch = Batch.of(web, [*paths, *plan.values], **solver)
        return LongRun(batch, years, yearly) if long_run else FixedYears(batch, years, averaged, yearly)

    work = at_one_point = work_for(web, yearly)
    batch = work.batch
    if long_run:
        size = block_size(batch, lanes.size, 150, least_blocks=4)
    else:
        settings["averaged_years"] = averaged
        work = at_one_point if follow is None else Followed(at_one_point, grid.axes[follow])
        size = block_size(batch, lanes.size, years * (1 if follow is None else 2 * len(grid.axes[follow])))
    # Slow points lie together, so long-run blocks are dealt a row of points at a time.
    order = np.argsort(np.arange(lanes.size) // 64 % 4, kind="stable") if long_run else None

    def varied(values: np.ndarray) -> np.ndarray:
        return np.vstack([values, np.repeat(np.reshape(last, (-1, 1)), values.shape[1], axis=1)])

    where = Where(checkpoint, client, progress)
    blocks = run_blocks(
        work,
        lambda points: varied(lanes.at(points if order is None else order[points])),
        lanes.size,
        size,
        description="Sweeping",
        identity=identity,
        where=where,
        smaller="Fewer values in --vary, or fewer --years, make it shorter.",
        earlier_defaults=earlier_defaults,
    )
    arrays = gather(blocks, lanes.size, order)

    settings |= {
        "model": to_toml(web),
        "outputs": list(model.outputs),
        "baseline": None,
        "engine": batch.engine_used,
    }
    if plan.values:
        settings["schedule"] = {path: values.tolist() for path, values in plan.values.items()}
        settings["first_year"], settings["notes"] = plan.first_year, list(plan.notes)
        settings |= {"schedule_table": plan.table} if plan.table else {}
    notes = [*(model.derivative_warnings if long_run else ()), *cautions(web, [*paths, *plan.values])]
    if relative:
        # A shorthand would give one value to parameters that may differ.
        own, single = plain_values(web), [path for path in paths if path not in model.shorthands]
        point = np.reshape([own[path] for path in single], (-1, 1))
        means = work_for(web, yearly, single)(varied(point))["mean"][:, 0]
        settings["baseline"] = dict(zip(model.outputs, means.tolist(), strict=True))
    dims = ["direction"] * (follow is not None) + paths
    coordinates = ({} if follow is None else {"direction": ["up", "down"]}) | grid.coordinates(web)
    shape = [2 if dim == "direction" else len(grid.axes[dim]) for dim in dims]
    found = list(_variables(web, arrays))
    if community:
        every = Grid({path: grid.axes[path] for path in paths})
        unfished, doubts = unfished_biomass(web, every, plan, work_for, size, Where(None, client, progress))
        if follow is not None:
            unfished = np.stack([unfished] * 2, axis=1)
        totals = list(community_variables(web, arrays["mean"].reshape(-1, *shape), unfished))
        found, notes = [*totals[:2], *found, *totals[2:]], notes + doubts
    if not _has_long_run(model):
        settings["has_long_run"] = False
    if notes:
        settings["notes"] = [*settings.get("notes", ()), *notes]
    variables = {
        name: (dims, values.reshape(shape), {"units": units} if units else {})
        for name, values, units in found
    }
    return Sweep(variables, coordinates, {SETTINGS: json.dumps(settings)}).transpose(*coordinates)


def _has_long_run(model: Model) -> bool:
    try:
        model.check_long_run("")
    except InputError:
        return False
    return True


def _check_schedule(grid: Grid, plan: Schedule, follow: str | None) -> None:
    for path in grid.axes.keys() & plan.values.keys():
        raise InputError(
            f"{path} is both varied and scheduled. Vary another parameter with --vary, "
            "or leave its column out with --ignore (ignore=)."
        )
    if plan.values and follow is not None:
        raise InputError("schedule and follow exclude each other, since each run would repeat the schedule.")


def _check_combination(
    model: Model, grid: Grid, follow: str | None, long_run: bool, precision: str, rtol: float
) -> None:
    if follow is not None and follow not in grid.axes:
        raise InputError(f"follow is {follow!r}, which is not varied. Follow one of: {', '.join(grid.axes)}.")
    if follow in model.start_paths:
        raise InputError(
            f"{follow} sets only the start, so following it changes nothing. Vary it without follow."
        )
    if long_run and follow is not None:
        raise InputError("long_run and follow exclude each other. For exact hysteresis, use tipping points.")
    if precision == "float32" and (long_run or rtol < 1e-6):
        raise InputError("float32 is too rough for long_run, or for an rtol below 1e-6. Use float64.")


def _variables(web: FoodWeb, arrays: Arrays) -> Any:
    """The name, values and unit of each variable, in the order of the table's columns."""
    model = web._model
    for row, name in enumerate(model.outputs):
        yield name, arrays["mean"][row], web._unit(name)
    yield "status", np.array(_status.NAMES)[arrays["status"]], ""
    if "regime" in arrays:
        yield "regime", regime_names(model, arrays["regime"], arrays["period"]), ""
        yield (
            "period",
            np.where(model.autonomous & (arrays["regime"] == STEADY), np.nan, arrays["period"]),
            "years",
        )
        for quantity, units in (("persists", ""), ("can_invade", ""), ("invasion_rate", "per year")):
            for row, species in enumerate(model.species):
                yield f"{species}.{quantity}", arrays[quantity][row], units
    else:
        yield "drifting", arrays["drifting"], ""
    for statistic, names in (("min", model.outputs), ("max", model.outputs), ("final", model.states)):
        for row, name in enumerate(names):
            yield f"{name}.{statistic}", arrays[statistic][row], web._unit(name)
