"""The work of one block: what becomes of each draw at a grid point, or as one parameter rises."""

import dataclasses

import numpy as np

from fishweb.foodweb._long_run.horizon import outcome
from fishweb.foodweb._long_run.ramp import ramp
from fishweb.foodweb._solvers import status as _status
from fishweb.foodweb._solvers.batch import Batch
from fishweb.foodweb._solvers.blocks import Arrays

# The varied parameters and the state, with points along the last axis.
Given = tuple[np.ndarray, np.ndarray]

# A run takes ever longer to settle as it nears a threshold. Finding each draw's as closely as
# `tipping_points` does would take seconds a draw, for digits that the spread between draws swamps.
_STEPS, _HALVINGS, _PATIENCE = 16, 3, 768


@dataclasses.dataclass(frozen=True, eq=False)
class Fates:
    batch: Batch
    years: int
    horizon: int | None = None

    def __call__(self, given: Given) -> Arrays:
        varied, state = given
        solved = np.isfinite(state).all(axis=0)
        status = np.full(state.shape[1], _status.INVALID, np.int8)
        collapses = np.zeros((len(self.batch.model.species), state.shape[1]), bool)
        if solved.any():
            status[solved], collapses[:, solved] = outcome(
                self.batch, varied[:, solved], state[:, solved], self.horizon, self.years
            )
        return {"status": status, "collapses": collapses}


@dataclasses.dataclass(frozen=True, eq=False)
class HorizonThresholds:
    """The least value of one parameter that, held from now on, collapses each species by the horizon."""

    batch: Batch
    row: int
    low: float
    high: float
    species: tuple[str, ...]
    horizon: int

    def __call__(self, given: Given) -> Arrays:
        values, draws = np.linspace(self.low, self.high, _STEPS + 1), np.arange(given[1].shape[1])
        lost = self._lost(given, np.tile(draws, len(values)), np.repeat(values, len(draws)))
        lost = lost.reshape(len(self.species), len(values), -1)
        first = np.where((lost != 0).any(axis=1), (lost != 0).argmax(axis=1), len(values))
        ends = np.concatenate([[-np.inf], values, [np.inf]])
        bracket = np.stack([ends[first], ends[first + 1]], axis=1)
        failed = np.isnan(np.take_along_axis(lost, np.minimum(first, _STEPS)[:, None], axis=1))
        bracket = np.where(failed, np.nan, bracket)
        for _ in range(_HALVINGS):
            species, draws = np.nonzero(np.isfinite(bracket).all(axis=1))
            middle = bracket[species, :, draws].mean(axis=1)
            found = self._lost(given, draws, middle)[species, np.arange(len(draws))]
            known = ~np.isnan(found)
            bracket[species[known], found[known].astype(int), draws[known]] = middle[known]
        return {"bracket": bracket}

    def _lost(self, given: Given, draws: np.ndarray, values: np.ndarray) -> np.ndarray:
        """1 or 0 for each species and run, and NaN where the run failed."""
        varied, state = (part[:, draws] for part in given)
        varied[self.row] = values
        found = Fates(self.batch, 0, self.horizon)((varied, state))
        rows = [self.batch.model.species.index(name) for name in self.species]
        return np.where(found["status"] == _status.OK, found["collapses"][rows], np.nan)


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
        first_step = (self.high - self.low) / _STEPS
        kept, lost = ramp(
            self.batch,
            varied,
            state,
            self.row,
            self.high,
            species,
            first_step=first_step,
            halvings=_HALVINGS,
            patience=_PATIENCE,
        )
        unknown = np.isnan(kept) & np.isnan(lost)
        return np.where(unknown, np.nan, [np.nan_to_num(kept, nan=-np.inf), np.nan_to_num(lost, nan=np.inf)])
