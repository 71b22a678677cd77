"""A stock's observations, checked and placed on the grid of time."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from fishweb._core.errors import InputError
from fishweb._core.text import some
from fishweb.surplus._assess.continuous.inputs import Catches, Index, Observations

FEWEST_VALUES = 5
MOST_YEARS = 300
# The second suits months and thirds of a year.
_STEPS_A_YEAR = (16, 24)
_ROUNDING = 0.012
"""Times that are this near, in years, are the same: months differ in length, and files hold few decimals."""
_FEWEST_SEASONS = 3


class Intervals(NamedTuple):
    """Intervals between nodes that fill the grid. Those without an observed catch have NaN as `value`.

    `stretch` is an interval's length on the grid over its true length.
    """

    first: np.ndarray
    last: np.ndarray
    value: np.ndarray
    weight: np.ndarray
    stretch: np.ndarray


class Readings(NamedTuple):
    """The values of all the indices, in order of time. `series` says which index each belongs to."""

    node: np.ndarray
    time: np.ndarray
    series: np.ndarray
    value: np.ndarray
    weight: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False)
class Grid:
    """Nodes at equal steps from 1 January of `first_year`.

    Attributes:
        nodes: How many there are.
        now: The last node that the data reach. A catch reaches the node before its interval's end.
        next_year: The node on 1 January after the last catch.
        season: For each step of the year, the number of its season, or -1 if there is no fishing in it.
        notices: What the user should know about how the data were taken.
    """

    first_year: int
    per_year: int
    nodes: int
    now: int
    next_year: int
    intervals: Intervals
    readings: Readings
    names: tuple[str, ...]
    robust: tuple[bool, ...]
    season: np.ndarray
    notices: tuple[str, ...]

    @property
    def seasons(self) -> int:
        return int(self.season.max()) + 1

    def time(self, node: np.ndarray | int) -> np.ndarray:
        return self.first_year + np.asarray(node) / self.per_year

    def year(self, node: np.ndarray | int) -> np.ndarray:
        return self.first_year + np.asarray(node) // self.per_year


def _columns(label: str, *given: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """Rows of times, values and weights, in order of time and without the values that are missing."""
    arrays = [
        np.asarray(column, float)
        for column in (*given, np.ones(np.shape(given[0])) if weights is None else weights)
    ]
    if any(array.ndim != 1 or len(array) != len(arrays[0]) for array in arrays):
        raise InputError(f"the times, values and weights of {label} differ in number")
    table = np.array(arrays)[:, ~np.isnan(arrays[-2])]
    table = table[:, np.argsort(table[0], kind="stable")]
    times, values, factors = table[0], table[-2], table[-1]
    factors[np.isnan(factors) | (values == 0)] = 1
    if not np.isfinite(table[:-2]).all():
        raise InputError(f"a value of {label} has no time")
    for at in np.flatnonzero((values < 0) | np.isinf(values))[:1]:
        raise InputError(f"{label} is {values[at]:g} in {times[at]:g}, but must be a positive number")
    for at in np.flatnonzero((factors <= 0) | np.isinf(factors))[:1]:
        raise InputError(f"the error of {label} in {times[at]:g} is {factors[at]:g}, but must be above zero")
    return table


def _index_rows(index: Index) -> np.ndarray:
    table = _columns(f"the index {index.name}", index.times, index.values, weights=index.weights)
    return table[:, table[1] > 0]


def _catch_rows(catch: Catches) -> np.ndarray:
    table = _columns("the catch", catch.starts, catch.lengths, catch.values, weights=catch.weights)
    starts, lengths, values, _ = table
    if (found := int((values > 0).sum())) < FEWEST_VALUES:
        raise InputError(f"there are {found} catches above zero, and at least {FEWEST_VALUES} are needed")
    for at in np.flatnonzero((lengths < 1 / _STEPS_A_YEAR[-1] - _ROUNDING) | (lengths > 1 + _ROUNDING))[:1]:
        raise InputError(
            f"the catch from {starts[at]:g} lasts {lengths[at]:.3g} years; give catches for periods of a "
            "month to a year"
        )
    for at in np.flatnonzero((starts + lengths)[:-1] > starts[1:] + _ROUNDING)[:1]:
        raise InputError(f"the catches from {starts[at]:g} and {starts[at + 1]:g} overlap; sum them")
    return table


def build_grid(stock: Observations) -> Grid:
    """Raises `InputError`, with a phrase that does not name the stock."""
    catches, notices = _catch_rows(stock.catch), []
    indices = [(index, _index_rows(index)) for index in stock.indices]
    if short := [index.name for index, rows in indices if rows.shape[1] < 2]:
        notices.append(f"Indices with fewer than 2 values were left out: {some(short)}.")
    indices = [(index, rows) for index, rows in indices if rows.shape[1] >= 2]
    if (found := sum(rows.shape[1] for _, rows in indices)) < FEWEST_VALUES:
        raise InputError(f"the indices have {found} values, and at least {FEWEST_VALUES} are needed")
    for index, rows in indices:
        if not np.ptp(rows[1]):
            raise InputError(f"the index {index.name} never changes, so its error cannot be estimated")
    readings = np.hstack([np.vstack([rows, 0 * rows[0] + at]) for at, (_, rows) in enumerate(indices)])
    times, values, weights, series = readings[:, np.argsort(readings[0], kind="stable")]

    first_year = math.floor(min(times[0], catches[0, catches[2] > 0][0]) + _ROUNDING)
    catches = catches[:, catches[0] >= first_year - _ROUNDING]
    ends = np.array([catches[0], catches[0] + catches[1]]) - first_year
    if (span := max(ends.max(), times[-1] - first_year)) > MOST_YEARS:
        raise InputError(f"the data span {span:.0f} years from {first_year}, and the limit is {MOST_YEARS}")
    misses = [np.abs(ends - np.round(ends * steps) / steps).max() for steps in _STEPS_A_YEAR]
    per_year = _STEPS_A_YEAR[0 if misses[0] <= _ROUNDING else int(np.argmin(misses))]
    ends, at = (
        np.round(ends * per_year).astype(int),
        np.ceil((times - first_year) * per_year - 0.5).astype(int),
    )
    ends[0, 1:] = np.maximum(ends[0, 1:], ends[1, :-1])
    for start in catches[0, ends[0] >= ends[1]][:1]:
        raise InputError(
            f"the catch from {start:g} is too brief; give catches for periods of a month to a year"
        )
    if not ((at >= ends[0, 0]) & (at <= ends[1, -1] + per_year)).any():
        raise InputError("no index has a value in the years of catch")

    next_year = int(ends[1, -1] + -ends[1, -1] % per_year)
    nodes = max(next_year, int(at[-1])) + 1
    season = _seasons(ends, catches[2] > 0, per_year)
    open_steps = np.cumsum(np.append(0, np.resize(season >= 0, nodes)))
    if (season < 0).any():
        notices.append(
            f"No year has any catch in {(season < 0).mean():.0%} of the year, so that is taken as closed."
        )
    if len(zeros := catches[0, (catches[2] == 0) & (open_steps[ends[1]] > open_steps[ends[0]])]):
        notices.append(
            f"The catch of 0 in {some(f'{time:g}' for time in zeros)} is taken as unknown, and estimated. "
            "If fishing did stop, give a small catch in its place."
        )
    return Grid(
        first_year=first_year,
        per_year=per_year,
        nodes=nodes,
        now=max(int(ends[1, -1]) - 1, int(at[-1])),
        next_year=next_year,
        intervals=_intervals(ends, catches, nodes, per_year),
        readings=Readings(at, times, series.astype(int), values, weights),
        names=tuple(index.name for index, _ in indices),
        robust=tuple(bool(index.robust) for index, _ in indices),
        season=season,
        notices=tuple(notices),
    )


def _intervals(ends: np.ndarray, catches: np.ndarray, nodes: int, per_year: int) -> Intervals:
    (first, last), (_, lengths, values, weights) = ends[:, catches[2] > 0], catches[:, catches[2] > 0]
    new_years = np.arange(0, nodes, per_year)
    inside = ((first < new_years[:, None]) & (new_years[:, None] < last)).any(1)
    edges = np.unique(np.concatenate([first, last, new_years[~inside], [nodes - 1]]))
    value, weight, stretch = np.full(len(edges) - 1, np.nan), *np.ones((2, len(edges) - 1))
    at, on_grid = np.searchsorted(edges, first), (last - first) / per_year
    value[at], weight[at] = values, weights
    stretch[at] = np.where(np.abs(on_grid - lengths) > _ROUNDING, on_grid / lengths, 1)
    return Intervals(edges[:-1], edges[1:], value, weight, stretch)


def _seasons(ends: np.ndarray, fished: np.ndarray, per_year: int) -> np.ndarray:
    """Seasons lie between the dates on which catches of under a year have begun or ended in several years."""
    brief = ends[:, ends[1] - ends[0] < per_year]
    dates, counts = np.unique(np.unique(brief) % per_year, return_counts=True)
    dates = dates[counts >= _FEWEST_SEASONS]
    if len(dates) < 2:
        return np.zeros(per_year, int)
    season = (np.searchsorted(dates, np.arange(per_year), side="right") - 1) % len(dates)
    fishing = np.unique(season[np.concatenate([np.arange(*pair) for pair in ends[:, fished].T]) % per_year])
    return np.where(np.isin(season, fishing), np.searchsorted(fishing, season), -1)
