"""The work of one block: what becomes of each draw at a grid point, or as one parameter rises."""

import dataclasses

import numpy as np

from fishweb.foodweb._long_run.coordinates import Coordinates
from fishweb.foodweb._long_run.search import find_attractors
from fishweb.foodweb._solvers import status as _status
from fishweb.foodweb._solvers.batch import Batch
from fishweb.foodweb._solvers.blocks import Arrays
from fishweb.foodweb._tipping.ramp import seed_absent

# The varied parameters and the state, with points along the last axis.
Given = tuple[np.ndarray, np.ndarray]

# A run takes ever longer to settle as it nears a threshold. Finding each draw's as closely as
# `tipping_points` does would take seconds a draw, for digits that the spread between draws swamps.
_LONG_STEPS, _SHORT_STEPS = 16, 128
_PATIENCE = 768


@dataclasses.dataclass(frozen=True, eq=False)
class Fates:
    batch: Batch
    years: int

    def __call__(self, given: Given) -> Arrays:
        varied, state = given
        solved = np.isfinite(state).all(axis=0)
        status = np.full(state.shape[1], _status.INVALID, np.int8)
        persists = np.zeros((len(self.batch.model.species), state.shape[1]), bool)
        if solved.any():
            found = find_attractors(self.batch, varied[:, solved], state[:, solved], self.years)
            status[solved], persists[:, solved] = found.status, found.persists
        return {"status": status, "collapses": ~persists & (status == _status.OK)}


@dataclasses.dataclass(frozen=True, eq=False)
class Thresholds:
    """Raises one parameter from its present value, or from `low` where that is already too much."""

    batch: Batch
    row: int
    low: float
    high: float
    species: tuple[str, ...]

    def __call__(self, given: Given) -> Arrays:
        return {"bracket": np.array([self._bracket(species, *given) for species in self.species])}

    def _bracket(self, species: str, varied: np.ndarray, state: np.ndarray) -> np.ndarray:
        """The last value at which the species surely persists, and the first at which it is surely lost.

        Either is infinite if there is no such value in the range, and both are NaN if a run failed.
        """
        bracket, varied = np.full((2, state.shape[1]), np.nan), varied.copy()
        present = np.where(varied[self.row] < self.high, np.maximum(varied[self.row], self.low), self.low)
        todo = np.isfinite(state).all(axis=0)
        for first in (present, self.low):
            varied[self.row] = first
            bracket[:, todo] = self._raise(species, varied[:, todo], state[:, todo])
            todo = (bracket[0] == -np.inf) & (present > self.low)
        return bracket

    def _raise(self, species: str, varied: np.ndarray, state: np.ndarray) -> np.ndarray:
        """Each run starts where the last ended. A long step that ends badly is retaken in short ones."""
        coordinates, which = Coordinates.of(self.batch), self.batch.model.species.index(species)
        count, absent, value = state.shape[1], coordinates.totals(state) == 0, varied[self.row]
        kept, lost, kept_state = np.full(count, -np.inf), np.full(count, np.inf), state.copy()
        short, points = np.zeros(count, bool), np.arange(count)
        while len(points):
            found = find_attractors(self.batch, varied[:, points], state[:, points], _PATIENCE)
            decided = found.status == _status.OK
            keeps, failed = decided & found.persists[which], ~decided & (found.status != _status.UNDECIDED)
            state[:, points] = coordinates.without(
                seed_absent(coordinates, np.nan_to_num(found.final)), absent[:, points]
            )
            kept[points[keeps]], kept_state[:, points[keeps]] = value[points[keeps]], state[:, points[keeps]]
            retake = ~keeps & ~failed & ~short[points] & (kept[points] > -np.inf)
            loses = decided & ~keeps & ~retake
            lost[points[loses]] = value[points[loses]]
            kept[points[failed]] = lost[points[failed]] = np.nan
            back = points[retake]
            value[back], state[:, back], short[back] = kept[back], kept_state[:, back], True
            points = points[~loses & ~failed & (value[points] < self.high)]
            step = (self.high - self.low) / np.where(short[points], _SHORT_STEPS, _LONG_STEPS)
            value[points] = np.minimum(value[points] + step, self.high)
        return np.array([kept, lost])
