"""Telling a species that is gone from one that has only fallen out of the range of numbers."""

import numpy as np

from fishweb.foodweb._long_run.coordinates import RARE, Coordinates
from fishweb.foodweb._solvers.batch import Batch
from fishweb.foodweb._solvers.status import least_biomass


class Underflow:
    """A species that sinks out of range is put back at its edge, which is more than it truly has.

    If it does not return even from there, it does not matter. If it does, nobody can say when it would have.
    """

    def __init__(self, batch: Batch, start: np.ndarray) -> None:
        self.coordinates, self.least = Coordinates.of(batch), least_biomass(batch.precision)
        self.present = self.coordinates.totals(start) > 0
        self.sunk = np.zeros_like(self.present)

    def check(self, states: np.ndarray, state: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Lifts what sank in these years of some points, in `state`. Returns where a sunk species is back."""
        coordinates = self.coordinates
        if not (self.sunk.any() or (states < self.least).any()):
            return np.zeros(len(points), bool)
        low = (coordinates.totals(states) < self.least) & self.present[:, points]
        sunk = np.logical_or.accumulate(low) | self.sunk[:, points]
        self.sunk[:, points] = sunk[-1]
        state[:, points] = np.where(coordinates.states_of(low[-1]), self.least, state[:, points])
        return np.asarray((sunk & (coordinates.shares(states) > RARE)).any(axis=(0, 1)))

    def without_sunk(self, state: np.ndarray) -> np.ndarray:
        return self.coordinates.without(state, self.sunk)
