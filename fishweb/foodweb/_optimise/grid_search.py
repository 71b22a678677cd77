"""A dense sweep of constant rates, which gives SLSQP its starts and checks where it ends."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from fishweb.foodweb._optimise.goal import Goal
from fishweb.foodweb._solvers.batch import Batch
from fishweb.foodweb._solvers.blocks import Where, block_size, gather, run_blocks
from fishweb.foodweb._sweep.fixed_years import FixedYears

_STEPS = {1: 128, 2: 32, 3: 12}
_SCATTERED = 2048
_APART = 0.1  # Peaks differ by at least this share of a range.
_FAR_BELOW = 0.2


class GridSearch(NamedTuple):
    shares: np.ndarray  # (parameters, points), from 0 at the low end of a range to 1 at the high end.
    value: np.ndarray  # NaN where the run failed.
    shortfall: np.ndarray

    def ranking(self) -> np.ndarray:
        """The solved points: those that keep the floors by value, then the rest by how near they come."""
        order = np.lexsort((-self.value, self.shortfall))
        return order[np.isfinite(self.value[order])]

    def starts(self, count: int) -> list[np.ndarray]:
        """The highest peaks: points that no better one lies near, and that are not far below the best."""
        order = self.ranking()
        shares, best = self.shares[:, order], order[0]
        least = self.value[best] - _FAR_BELOW * np.nanmax(np.abs(self.value))
        hopeful = (self.value[order] >= least) & (self.shortfall[order] <= self.shortfall[best] + _FAR_BELOW)
        peaks = (
            shares[:, rank]
            for rank in np.flatnonzero(hopeful)
            if (np.abs(shares[:, :rank] - shares[:, [rank]]).max(axis=0) > _APART).all()
        )
        return list(itertools.islice(peaks, count))


def _design(count: int) -> np.ndarray:
    if count not in _STEPS:
        return qmc.Sobol(count, scramble=False).random(_SCATTERED).T
    axes = np.meshgrid(*[np.linspace(0, 1, _STEPS[count])] * count, indexing="ij")
    return np.reshape(axes, (count, -1))


def grid_search(
    batch: Batch, goal: Goal, low: np.ndarray, high: np.ndarray, years: int, counted: int, progress: bool
) -> GridSearch:
    shares = _design(len(low))
    rates, count = (low + (high - low) * shares.T).T, shares.shape[1]
    blocks = run_blocks(
        FixedYears(batch, years, counted),
        lambda points: rates[:, points],
        count,
        block_size(batch, count, years),
        description="Sweeping",
        identity={},
        where=Where(progress=progress),
        smaller="Fewer --years make it shorter.",
    )
    arrays = gather(blocks, count)
    return GridSearch(shares, goal.value(arrays["mean"]), goal.shortfall(arrays["min"]))
