"""The attractors from which a diagram grows."""

import numpy as np

from fishweb.foodweb._long_run.attractors import Attractors
from fishweb.foodweb._long_run.invasion import invasion_rates
from fishweb.foodweb._long_run.ramp import PATIENCE, seed_absent
from fishweb.foodweb._long_run.search import find_attractors
from fishweb.foodweb._solvers import status as _status
from fishweb.foodweb._tipping.hysteresis_scan import Settled, failures, settled_runs
from fishweb.foodweb._tipping.system import Line

_SHARES = 8
_LARGER_STOCKS = (10, 100, 1000)


class Seeds:
    """Where the model's start ends at evenly spaced shares of a line, and the same without each species.

    Attributes:
        attractors: Those that no absent species could invade, from which to scan.
        others: Those that only lead to further branches.
        irregular_residents: The irregular cycles left without a species, and its growth on them.
    """

    def __init__(self, line: Line) -> None:
        self.line, self.shares = line, np.linspace(0, 1, _SHARES)
        self.warnings: list[str] = []
        self.irregular_residents: dict[str, tuple[Attractors, np.ndarray]] = {}
        coordinates, varied = line.coordinates, line.varied(self.shares)
        start = seed_absent(coordinates, line.batch.start(varied))
        own, *fewer = self._settle(
            [start, *(start * (1 - members[:, None]) for members in coordinates.members)]
        )
        self.attractors, self.others = self._stops(own), []
        for row, (species, residents) in enumerate(zip(line.batch.model.species, fewer, strict=True)):
            self.others += [stop for stop in self._stops(residents) if coordinates.totals(stop.state).any()]
            if not residents.repeats.all():
                rates = invasion_rates(line.batch, varied, residents, species)
                self.irregular_residents[species] = residents, rates
                self.attractors += self._stops(residents, ~residents.repeats & (rates < 0))
            if not np.any(own.persists[row]):
                # A depleted start may lie outside the basin of a healthy stock.
                larger = [
                    start * np.where(coordinates.members[row][:, None], factor, 1)
                    for factor in _LARGER_STOCKS
                ]
                for found in self._settle(larger, report=False):
                    self.attractors += self._stops(found, found.persists[row])

    def _settle(self, starts: list[np.ndarray], *, report: bool = True) -> list[Attractors]:
        line, shares = self.line, np.tile(self.shares, len(starts))
        found = find_attractors(line.batch, line.varied(shares), np.hstack(starts), PATIENCE, rough=True)
        self.warnings += failures(line, found, shares) if report else []
        return [found.take(slice(first, first + _SHARES)) for first in range(0, len(shares), _SHARES)]

    def _stops(self, found: Attractors, wanted: np.ndarray | bool = True) -> list[Settled]:
        """An undecided run may hold a doomed stock, so it is no seed."""
        stops = settled_runs(found, self.shares)
        return [
            stop
            for stop, keep in zip(stops, np.logical_and(wanted, found.status == _status.OK), strict=True)
            if stop and keep
        ]

    def typical_sizes(self) -> np.ndarray:
        """For each state, the largest biomass of its resource or species."""
        line, members = self.line, self.line.coordinates.members
        states = np.column_stack(
            [line.batch.start(line.varied(0.5)), *(stop.state for stop in self.attractors + self.others)]
        )
        largest = np.where(members.sum(axis=0)[:, None] > 0, members.T @ members @ states, states).max(axis=1)
        return np.where(largest > 0, largest, 1.0)
