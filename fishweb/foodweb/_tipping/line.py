"""A web with one parameter moving between two values, and runs at points along it."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np

from fishweb.foodweb._community import is_community
from fishweb.foodweb._long_run.attractors import Attractors
from fishweb.foodweb._long_run.coordinates import Coordinates
from fishweb.foodweb._long_run.invasion import invasion_rates
from fishweb.foodweb._long_run.ramp import seed_absent
from fishweb.foodweb._long_run.search import find_attractors
from fishweb.foodweb._solvers import status as _status
from fishweb.foodweb._solvers.batch import Batch

Community = tuple[bool, ...]  # Whether each species is present.
LASTING = 2048  # An irregular cycle counts as an attractor if it lasts so many years.
PATIENCE = (4096, 32_768)  # Years to wait for a run: at first, and where too much was left undecided.


@dataclasses.dataclass(frozen=True, eq=False)
class Settled:
    """An attractor at a share of the way along the line. Period 0 is an irregular one.

    `rates` are the invasion rates of the absent species, where they were measured.
    """

    share: float
    state: np.ndarray
    period: int
    present: Community
    rates: np.ndarray | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Line:
    """`values` are those of the batch's varied parameters.

    Attributes:
        fixed: The level of each resource that is no unknown, by its row.
        failures: The shares at which runs have failed, by their status.
    """

    batch: Batch
    values: np.ndarray
    path: str
    low: float
    high: float
    fixed: dict[int, float] = dataclasses.field(default_factory=dict)
    failures: dict[int, list[float]] = dataclasses.field(default_factory=dict)

    @cached_property
    def coordinates(self) -> Coordinates:
        return Coordinates.of(self.batch)

    @property
    def species(self) -> tuple[str, ...]:
        return self.batch.model.species

    @cached_property
    def many_species(self) -> bool:
        """Then there are too many communities for a branch each, and only those near an attractor get one."""
        return is_community(self.batch.model)

    @property
    def row(self) -> int:
        return self.batch.varied.index(self.path)

    def value(self, share: Any) -> Any:
        return self.low * (1 - share) + self.high * share

    def varied(self, shares: float | np.ndarray) -> np.ndarray:
        """The varied parameters at shares of the way along the line."""
        varied = np.repeat(self.values[:, None], np.size(shares), axis=1)
        varied[self.row] = self.value(shares)
        return varied

    def start(self, shares: np.ndarray) -> np.ndarray:
        """The model's start, with a trace of any species that it lacks."""
        start = self.batch.start(self.varied(shares))
        start[list(self.fixed)] = np.array(list(self.fixed.values()))[:, None]
        return seed_absent(self.coordinates, start)

    def run(
        self, shares: np.ndarray, states: np.ndarray, years: int = PATIENCE[0], lasting: int = LASTING
    ) -> Attractors:
        found = find_attractors(self.batch, self.varied(shares), states, years, rough=lasting)
        self.note_failures(found.status, shares)
        return found

    def note_failures(self, status: np.ndarray, shares: np.ndarray) -> None:
        for point in np.flatnonzero((status != _status.OK) & (status != _status.UNDECIDED)):
            self.failures.setdefault(int(status[point]), []).append(float(shares[point]))

    def invasion_rates(
        self, shares: np.ndarray, found: Attractors, wanted: np.ndarray, years: int = PATIENCE[0]
    ) -> np.ndarray:
        """For the wanted species (rows) at each point, and else minus infinity. NaN has no sure sign."""
        rates = np.full(wanted.shape, -np.inf)
        for row, species in enumerate(self.species):
            if len(points := np.flatnonzero(wanted[row] & (found.status == _status.OK))):
                varied, residents = self.varied(shares[points]), found.take(points)
                rates[row, points] = invasion_rates(self.batch, varied, residents, species, sure_within=years)
        return rates


def settled(found: Attractors, shares: np.ndarray, rates: np.ndarray | None = None) -> list[Settled | None]:
    """None for a run that failed or is undecided."""
    periods = np.where(found.repeats, found.period, 0)
    return [
        Settled(
            float(share),
            found.final[:, point],
            int(periods[point]),
            tuple(found.persists[:, point].tolist()),
            None if rates is None else rates[:, point],
        )
        if found.status[point] == _status.OK
        else None
        for point, share in enumerate(shares)
    ]
