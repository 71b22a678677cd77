"""Refits without the last years."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError
from fishweb.surplus._assess.continuous.fit import Fit
from fishweb.surplus._assess.continuous.future import Future, final_state
from fishweb.surplus._assess.continuous.grid import Grid
from fishweb.surplus._assess.continuous.inputs import Observations
from fishweb.surplus._assess.continuous.problem import FIRST_INDEX, Problem
from fishweb.surplus._assess.continuous.quantities import Quantities
from fishweb.surplus._assess.retrospective import QUANTITIES, Retrospective


def _index_cutoff(grid: Grid, peel: int) -> int:
    """The indices lose years from their own end, so that they keep their lead or lag on the catch."""
    return math.floor(grid.readings.time[-1]) + 1 - peel


def peeled(stock: Observations, problem: Problem, peel: int) -> Problem | str:
    """The problem without its last years, or why there is none."""
    starts, values = np.asarray(stock.catch.starts, float), np.asarray(stock.catch.values, float)
    last = starts[~np.isnan(values)].max() - peel + 0.5 / problem.grid.per_year
    catch = dataclasses.replace(stock.catch, values=np.where(starts < last, values, np.nan))
    cutoff = _index_cutoff(problem.grid, peel)
    indices = tuple(
        dataclasses.replace(index, values=np.where(np.less(index.times, cutoff), index.values, np.nan))
        for index in stock.indices
    )
    try:
        return Problem.of(Observations(stock.name, catch, indices), problem.options)
    except InputError as error:
        return str(error)


def _yearly_means(found: Quantities, year: int) -> dict[str, np.ndarray]:
    """Each quantity's mean over a year, and its 95% limits."""
    grid = found.grid
    nodes = (year - grid.first_year) * grid.per_year + np.arange(grid.per_year)
    return {name: np.mean(found.interval(log), 1) for name, log in found.status(nodes).items()}


def retrospective(found: Quantities, fits: Sequence[Fit | str]) -> tuple[Retrospective, list[str]]:
    """The tables, and phrases for the peels whose ratios end outside the full fit's intervals.

    A peel's bias is that of its mean over its last year of catch.
    """
    rows, paths, hindcasts, outside = [], [], [], []
    for peel, fit in enumerate(fits, 1):
        year = int(found.grid.year(found.grid.next_year)) - 1 - peel
        if isinstance(fit, str) or fit.fault:
            rows.append(
                (
                    peel,
                    year,
                    f"failed: {fit if isinstance(fit, str) else fit.fault}",
                    *[np.nan] * len(QUANTITIES),
                )
            )
            continue
        part = Quantities(fit)
        year = int(part.grid.year(part.grid.next_year)) - 1
        own, full = _yearly_means(part, year), _yearly_means(found, year)
        rows.append((peel, year, "ok", *(own[name][0] / full[name][0] - 1 for name in QUANTITIES)))
        for name in ("b_ratio", "f_ratio"):
            if not full[name][1] <= own[name][0] <= full[name][2]:
                outside.append(f"{QUANTITIES[name]} in {year}")
        nodes = np.arange(0, part.grid.next_year + 1, part.grid.per_year)
        status = part.status(nodes)
        columns = [part.grid.year(nodes), *(np.exp(status[name].value) for name in QUANTITIES)]
        paths += [(peel, *row) for row in zip(*columns, strict=True)]
        hindcasts += [(peel, *row) for row in _hindcasts(part, found.grid, _index_cutoff(found.grid, peel))]
    tables = Retrospective(
        pd.DataFrame(rows, columns=["peel", "last_year", "status", *(f"{name}_bias" for name in QUANTITIES)]),
        pd.DataFrame(paths, columns=["peel", "year", *QUANTITIES]),
        pd.DataFrame(hindcasts, columns=["peel", "index", "year", "observed", "predicted", "naive"]),
    )
    return tables, outside


def _hindcasts(part: Quantities, whole: Grid, year: int) -> list[tuple[str, int, float, float, float]]:
    """The index values of the first year that a peel lacks, as it foresees them with F held."""
    grid, readings, fit, rows = part.grid, whole.readings, part.fit, []
    state = final_state(part)
    future = Future(state, np.zeros((len(state["centre"]), 1)))
    path, f = list(fit.states.z[part.problem.node_steps, None]), np.exp(fit.states.f[-1])
    for at in np.flatnonzero(np.floor(readings.time) == year):
        name = whole.names[readings.series[at]]
        if name not in grid.names or year < grid.first_year:
            continue
        series, node = grid.names.index(name), round((readings.time[at] - grid.first_year) * grid.per_year)
        while len(path) <= node:
            path.append(future.step(path[-1], f, len(path) - 1)[0])
        predicted = np.exp(path[node][0] + fit.parameters[FIRST_INDEX + 2 * series])
        rows.append(
            (
                name,
                year,
                readings.value[at],
                predicted,
                grid.readings.value[grid.readings.series == series][-1],
            )
        )
    return rows
