"""The long-run sweep's work on one block: each point's attractor, and whether each species could return."""

import dataclasses

import numpy as np

from fishweb.foodweb._long_run.attractors import Attractors
from fishweb.foodweb._long_run.coordinates import RARE, TRACE, Coordinates
from fishweb.foodweb._long_run.invasion import invasion_rates
from fishweb.foodweb._long_run.search import find_attractors
from fishweb.foodweb._solvers import status as _status
from fishweb.foodweb._solvers.batch import Batch, with_schedule

_YEARS_AT_ONCE = 20
_ROUGH_YEARS = 1024  # An invader's mean growth needs only a typical stretch of an irregular attractor.


def _with_rates(found: Attractors, rates: np.ndarray) -> dict[str, np.ndarray]:
    found.status[(found.status == _status.OK) & np.isnan(rates).any(axis=0)] = _status.UNDECIDED
    return vars(found) | {"invasion_rate": rates, "can_invade": rates > 0}


@dataclasses.dataclass(frozen=True, eq=False)
class LongRun:
    batch: Batch
    years: int
    schedule: np.ndarray | None = None  # Run through first. See `with_schedule`.

    def __call__(self, varied: np.ndarray) -> dict[str, np.ndarray]:
        batch, model, count = self.batch, self.batch.model, varied.shape[1]
        if model.settles_slowly:
            return self._of_many_species(varied)
        # Points that differ only in a species' own parameters share the community without it.
        problems, starts, copies = [varied], [batch.start(varied)], []
        for species, own in zip(model.species, model.members(batch.varied), strict=True):
            _, first, copy = np.unique(varied * ~own[:, None], axis=1, return_index=True, return_inverse=True)
            copies.append(sum(problem.shape[1] for problem in problems) + copy.ravel())
            problems.append(varied[:, first])
            starts.append(starts[0][:, first])
            starts[-1][model.rows(species)] = 0.0
        problems, starts = np.hstack(problems), np.hstack(starts)
        if self.schedule is not None:
            starts[:, :count] = self._after_schedule(varied, starts[:, :count], self.schedule)
        everything = find_attractors(batch, problems, starts, self.years)
        found, rates = everything.take(slice(count)), np.full((len(model.species), count), np.nan)
        points = np.flatnonzero(found.status == _status.OK)
        for row, species in enumerate(model.species):
            residents = everything.take(np.where(found.persists[row, points], copies[row][points], points))
            rates[row, points] = invasion_rates(batch, varied[:, points], residents, species)
        return _with_rates(found, rates)

    def _of_many_species(self, varied: np.ndarray) -> dict[str, np.ndarray]:
        """Nearly all the work is in the communities that lack a species, so only those needed are found."""
        batch, start = self.batch, self.batch.start(varied)
        later = start if self.schedule is None else self._after_schedule(varied, start, self.schedule)
        found = find_attractors(batch, varied, later, self.years)
        species, points = np.nonzero(found.persists & (found.status == _status.OK))
        # A species is lost from the attractor itself, and those that it kept out may then return.
        coordinates = Coordinates.of(batch)
        absent = coordinates.totals(start[:, points]) == 0
        absent[species, np.arange(len(points))] = True
        seeded = coordinates.with_share(found.final[:, points], ~found.persists[:, points], RARE)
        lacking = coordinates.without(seeded, absent)
        patience = min(self.years, 4 * _ROUGH_YEARS)
        without = find_attractors(batch, varied[:, points], lacking, patience, rough=_ROUGH_YEARS)
        # Some never settle. The invader's growth there still counts, once its sign is sure.
        without.status[without.status == _status.UNDECIDED] = _status.OK
        rates = np.full(found.persists.shape, np.nan)
        for row, name in enumerate(batch.model.species):
            own, lost = species == row, ~found.persists[row] & (found.status == _status.OK)
            for at, residents in ((points[own], without.take(own)), (lost, found.take(lost))):
                rates[row, at] = invasion_rates(
                    batch, varied[:, at], residents, name, sure_within=self.years // 8
                )
        return _with_rates(found, rates)

    def _after_schedule(self, varied: np.ndarray, state: np.ndarray, schedule: np.ndarray) -> np.ndarray:
        coordinates = Coordinates.of(self.batch)
        present = coordinates.totals(state) > 0
        for first in range(0, len(schedule), _YEARS_AT_ONCE):
            years = min(_YEARS_AT_ONCE, len(schedule) - first)
            run = self.batch.advance(
                with_schedule(varied, schedule, first, years), state, years, self.batch.rtol / 10
            )
            # A species that sinks out of the range of numbers may yet return.
            state = coordinates.with_share(
                run.state, present & (coordinates.shares(run.state) < TRACE), TRACE
            )
        return state
