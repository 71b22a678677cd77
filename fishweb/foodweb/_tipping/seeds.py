"""The attractors from which a diagram grows."""

import numpy as np

from fishweb.foodweb._long_run.attractors import Attractors
from fishweb.foodweb._solvers import status as _status
from fishweb.foodweb._tipping.line import PATIENCE, Line, Settled, settled

_SHARES = np.linspace(0, 1, 8)
_LARGER_STOCKS = (10, 100, 1000), (1e4, 1e5, 1e6)
_LASTING = 512  # Years. A seed that lasts no longer is found out when it is followed.


class Seeds:
    """Where the model's start ends at evenly spaced shares of a line, and the same without each species.

    Attributes:
        own: What the start itself reaches at each share.
        attractors: All that no absent species could invade.
        orbits: The others that repeat, which lead to further branches.
    """

    def __init__(self, line: Line) -> None:
        self.line, self._runs = line, []
        members, start = line.coordinates.members[..., None] > 0, line.start(_SHARES)
        own, *fewer = self._run([start, *(start * ~rows for rows in members)])
        if (own.status == _status.UNDECIDED).mean() > 0.25:
            (own,) = self._run([start], PATIENCE[-1])
        self.own = settled(own, _SHARES)
        self.attractors: list[Settled] = [seed for seed in self.own if seed]
        self.orbits: list[Settled] = []
        for row, residents in enumerate(fewer):
            wanted = np.arange(len(members))[:, None] == np.full(len(_SHARES), row)
            rates = line.invasion_rates(_SHARES, residents, wanted)[row]
            for seed, rate in zip(settled(residents, _SHARES), rates, strict=True):
                if seed and (rate < 0 or (seed.period and not line.many_species)):
                    (self.attractors if rate < 0 else self.orbits).append(seed)
        # A depleted start may lie outside the basin of a healthy stock.
        held = own.persists.any(axis=1)
        reported = {status: list(shares) for status, shares in line.failures.items()}
        for factors in _LARGER_STOCKS:
            if larger := [start * np.where(rows, factor, 1) for rows in members[~held] for factor in factors]:
                seeds = [seed for found in self._run(larger) for seed in settled(found, _SHARES) if seed]
                self.attractors += seeds
                held = np.vstack([held, *(seed.present for seed in self.attractors)]).any(axis=0)
        line.failures.clear()  # So large a stock may be absurd.
        line.failures.update(reported)

    def _run(self, starts: list[np.ndarray], years: int = PATIENCE[0]) -> list[Attractors]:
        found = self.line.run(np.tile(_SHARES, len(starts)), np.hstack(starts), years, _LASTING)
        self._runs.append(found)
        return [found.take(part) for part in np.split(np.arange(len(found.status)), len(starts))]

    def centres(self) -> list[tuple[np.ndarray, float]]:
        """The mean state and the share of each cycle. An unstable yearly orbit may lie near it."""
        return [
            (found.mean[: len(found.final), point], float(_SHARES[point % len(_SHARES)]))
            for found in self._runs[: 1 if self.line.many_species else None]
            for point in np.flatnonzero((found.status == _status.OK) & ~(found.repeats & (found.period == 1)))
        ]

    def typical_sizes(self) -> np.ndarray:
        """For each state, the largest biomass of its resource or species."""
        coordinates, start = self.line.coordinates, self.line.start(_SHARES)
        members = coordinates.members
        start = coordinates.with_share(start, coordinates.shares(start) < 1e-6, 1e-6)
        # Means, unlike last states, do not depend on the year in which a run stopped.
        means = [np.nan_to_num(found.mean[: len(start)]) for found in self._runs]
        orbits = [found.final[:, found.repeats] for found in self._runs]
        states = np.hstack([start, *means, *orbits])
        largest = np.where(members.sum(axis=0)[:, None] > 0, members.T @ members @ states, states).max(axis=1)
        return np.where(largest > 0, largest, largest.max() or 1.0)
