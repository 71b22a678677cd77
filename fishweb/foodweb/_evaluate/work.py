"""The work of one block: some replicates of some rules, year after year."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fishweb._core.progress import partly_done
from fishweb.foodweb._evaluate.loop import MISSES, YEARS_AT_ONCE, ClosedYear
from fishweb.foodweb._evaluate.noise import Normals, mixed
from fishweb.foodweb._solvers import engine as engines
from fishweb.foodweb._solvers import status as _status
from fishweb.foodweb._solvers.batch import Batch
from fishweb.foodweb._solvers.blocks import Arrays
from fishweb.foodweb._sweep.underflow import Underflow


class Runs(NamedTuple):
    """Arrays have runs along their last axis. The runs of a group share a grid point."""

    groups: np.ndarray  # Numbered from 0.
    replicates: np.ndarray
    varied: np.ndarray
    start: np.ndarray
    settings: np.ndarray
    roots: np.ndarray | None  # By group; see `Correlation.roots`.
    limits: np.ndarray
    prices: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False)
class Simulation:
    batch: Batch
    year: ClosedYear
    years: int
    judged: int  # The last years, of which the statistics are.
    seed: int

    def records(self, runs: Runs) -> Iterator[np.ndarray]:
        """A few years at a time, as (years, rows, runs). The status in the last of all is the run's."""
        year: Any = self.year  # An engine needs only its sizes.
        batch, count = self.batch, len(runs.replicates)
        given = np.zeros((1, year.given, count))
        known = [*batch.values(runs.varied).values(), batch.rtol, batch.max_steps, 1.0, *runs.settings]
        for row, values in enumerate(known):
            given[0, row] = values
        draws = given[0, len(known) :].reshape(len(year.streams), YEARS_AT_ONCE, count)
        streams = {
            row: Normals(self.seed, name, runs.replicates)
            for row, name in enumerate(year.streams)
            if name in year.series or runs.settings[year.settings.index(name)].any()
        }
        carry, rows = np.zeros((year.carried, count)), slice(1, year.plain.carried)
        sound = np.isfinite(runs.start).all(axis=0) & np.isfinite(runs.limits).all(axis=(0, 1))
        carry[0], carry[rows] = np.where(sound, _status.OK, _status.INVALID), runs.start
        named = slice(1, 1 + len(year.model.states))
        underflow = Underflow(batch, carry[named])
        batch.engines_used.add(engines.engine_for(year, batch.engine))
        for first in range(0, self.years, YEARS_AT_ONCE):
            years = min(YEARS_AT_ONCE, self.years - first)
            for row, normals in streams.items():
                draws[row, :years] = normals.next(years)
            if runs.roots is not None:
                draws[: len(year.born)] = mixed(runs.roots, runs.groups, draws[: len(year.born)], first == 0)
            record = engines.repeat(year, batch.engine, given, carry, years)
            carry = record[-1, : year.carried]
            returned = underflow.check(record[:, named], carry[named], np.arange(count))
            carry[0, returned & (carry[0] == _status.OK)] = _status.UNDERFLOW
            partly_done(years / self.years)
            yield record

    def __call__(self, runs: Runs) -> Arrays:
        """For each group, the mean and the sum of squares of each of `quantities`, and counts."""
        year, stocks = self.year, self.year.stocks
        biomass, caught = [its.biomass for its in stocks], [its.caught for its in stocks if its.caught]
        rows = [year.row(name) for name in self._averaged.values()]
        of_biomass, of_yield = slice(len(biomass)), slice(len(biomass), len(biomass) + len(caught))
        count, half = len(runs.replicates), self.judged // 2
        total, trend = np.zeros((len(rows), count)), np.zeros((len(biomass), count))
        moved, lowest = np.zeros((len(caught), count)), np.full_like(trend, np.inf)
        below = np.empty((len(biomass), self.judged, count), bool)
        before, status = np.zeros_like(moved), np.zeros(count)
        yearly = (record for records in self.records(runs) for record in records)
        for number, record in enumerate(yearly, start=self.judged - self.years):
            if number >= 0:
                status, now = record[0], record[rows]
                total += now
                moved += np.abs(now[of_yield] - before) if number else 0
                trend += ((number >= self.judged - half) - (number < half)) * now[of_biomass]
                np.minimum(lowest, now[of_biomass], out=lowest)
                below[:, number], before = now[of_biomass] < runs.limits[0], now[of_yield]
        means = total / self.judged
        with np.errstate(invalid="ignore", divide="ignore"):
            size = np.abs(means[of_yield])
            variability = moved / (self.judged - 1) / np.where(size > 0, size, 1)
        valued = sum(
            (price * its for price, its in zip(runs.prices, means[of_yield], strict=True)), np.zeros(count)
        )
        values = np.vstack(
            [means, variability, lowest < runs.limits[1], trend / max(half, 1), runs.limits[0], valued]
        )
        order = np.argsort(runs.groups, kind="stable")
        return _by_group(np.bincount(runs.groups), status[order], values[:, order], below[..., order])

    @property
    def _averaged(self) -> dict[str, Any]:
        """The columns that are plain means, biomasses and yields first, with what each is the mean of."""
        stocks, controls = self.year.stocks, self.year.controls
        outputs = [*(its.biomass for its in stocks), *(its.caught for its in stocks if its.caught)]
        return {
            **{name: name for name in outputs},
            **{its.fishery.mean: its.fishery.lever for its in controls},
            **{
                f"{its.fishery.name}.{miss}": (miss, its.fishery.name)
                for its in controls
                if its.quota
                for miss in MISSES
            },
        }

    @property
    def quantities(self) -> list[str]:
        """What each replicate comes to, in the order of the rows of a block."""
        stocks = self.year.stocks
        return [
            *self._averaged,
            *(f"{stock.name}.variability" for stock in stocks if stock.caught),
            *(
                f"{stock.name}.{name}"
                for name in ("collapse_probability", "trend", "limit")
                for stock in stocks
            ),
            "total_yield",
        ]


def _by_group(sizes: np.ndarray, status: np.ndarray, values: np.ndarray, below: np.ndarray) -> Arrays:
    """A run that failed is left out of all but the status."""
    firsts, solved = np.cumsum(sizes) - sizes, status == _status.OK

    def sums(values: np.ndarray, dtype: type = float) -> np.ndarray:
        return np.add.reduceat(np.where(solved, values, False), firsts, axis=-1, dtype=dtype)

    count = sums(solved, np.int32)
    mean = sums(values) / np.maximum(count, 1)
    return {
        "count": count,
        "mean": mean,
        "squares": sums((values - np.repeat(mean, sizes, axis=-1)) ** 2),
        "below": sums(below, np.int32).astype(np.uint8),
        "status": np.maximum.reduceat(status, firsts).astype(np.int8),
    }
