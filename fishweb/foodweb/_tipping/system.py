"""The equations of a k-year orbit, in the form that continuation needs.

Each species present is a composition (its stages, summing to 1) times an amount. An amount of zero is
then an ordinary point, so a branch runs smoothly into the invasion point where its species vanishes.
"""

import dataclasses
from functools import cached_property

import numpy as np

from fishweb.foodweb._solvers.steps import RateStep, TangentYear
from fishweb.foodweb._tipping.continuation import Limit, Local
from fishweb.foodweb._tipping.line import Community, Line

QUICK_RTOL, PRECISE_RTOL = 1e-7, 1e-11
# Shares of a species' typical biomass: one whose effects are linear, and one that has none.
_LEAST_AMOUNT, _TRACE = 1e-6, 1e-100
_FASTEST = 300.0  # Per year. The product of two multipliers must be a number.
RANGE_END = "range_end"
VANISHES = "vanishes"


@dataclasses.dataclass(frozen=True, eq=False)
class Orbits:
    """The system for one period and one set of species. `typical` holds the size of each state's group."""

    line: Line
    typical: np.ndarray
    present: Community
    period: int

    @property
    def equilibria(self) -> bool:
        """Without seasons, the map is the state plus its rate of change, and not a year."""
        return self.line.batch.model.autonomous

    def multipliers(self, eigenvalues: np.ndarray) -> np.ndarray:
        """Those of the map's eigenvalues. An equilibrium's turn less than a right angle, to alias nothing."""
        if not self.equilibria:
            return eigenvalues
        return np.exp(
            np.clip(np.real(eigenvalues) - 1, -_FASTEST, _FASTEST) + 1j * np.arctan(np.imag(eigenvalues))
        )

    @cached_property
    def species(self) -> np.ndarray:
        return np.flatnonzero(self.present)

    @cached_property
    def rows(self) -> np.ndarray:
        """The states of the resources that change and of the present species."""
        rows = np.flatnonzero(~self.line.coordinates.states_of(~np.array(self.present, bool)))
        return rows[~np.isin(rows, list(self.line.fixed))]

    @cached_property
    def columns(self) -> np.ndarray:
        """The unknowns' places among the inputs: states, amounts, parameters."""
        states = len(self.typical)
        return np.array(
            [*self.rows, *(states + self.species), states + len(self.present) + self.line.row], int
        )

    @cached_property
    def units(self) -> np.ndarray:
        members = self.line.coordinates.members
        states = np.where(members.any(axis=0), 1.0, self.typical)
        amounts = self.typical[members.argmax(axis=1)]
        return np.array([*states[self.rows], *amounts[self.species], self.line.high - self.line.low])

    @property
    def limits(self) -> list[Limit]:
        amounts = [Limit(len(self.rows) + place, 0.0, 1, VANISHES) for place in range(len(self.species))]
        return [Limit(-1, 0.0, 1, RANGE_END), Limit(-1, 1.0, -1, RANGE_END), *amounts]

    def unpack(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The resources and compositions, and the amounts. An absent species has an even composition."""
        members, scaled = self.line.coordinates.members, point * self.units
        shape, amounts = (members / members.sum(axis=1, keepdims=True)).sum(axis=0), np.zeros(len(members))
        shape[self.rows], amounts[self.species] = np.split(scaled[:-1], [len(self.rows)])
        shape[list(self.line.fixed)] = list(self.line.fixed.values())
        return shape, amounts

    def pack(self, shape: np.ndarray, amounts: np.ndarray, share: float) -> np.ndarray:
        return np.append(np.concatenate([shape[self.rows], amounts[self.species]]) / self.units[:-1], share)

    def state(self, point: np.ndarray) -> np.ndarray:
        shape, amounts = self.unpack(point)
        members = self.line.coordinates.members
        return np.maximum(shape * np.where(members.any(axis=0), amounts @ members, 1.0), 0.0)

    def point(self, shape: np.ndarray, share: float, amounts: np.ndarray | float = 1.0) -> np.ndarray:
        """The point of a state, or of compositions that need not sum to 1 and their amounts."""
        members = self.line.coordinates.members
        totals = members @ shape
        return self.pack(
            shape / np.where(totals @ members > 0, totals @ members, 1.0), totals * amounts, share
        )

    def slopes(
        self, shape: np.ndarray, amounts: np.ndarray, share: float, columns: np.ndarray, rtol: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The shape a period on, and its derivatives for some of the inputs, one in each lane.

        A species cannot be solved at an amount of zero or less. It is solved at a small one, and the
        result is extended from there along its derivative.
        """
        members, states = self.line.coordinates.members, len(shape)
        typical = self.typical[members.argmax(axis=1)]
        solved = np.where(self.present, np.maximum(amounts, _LEAST_AMOUNT * typical), _TRACE * typical)
        short = np.flatnonzero(np.array(self.present, bool) & (solved > amounts))
        wanted, columns = len(columns), np.concatenate([columns, states + short])
        scale = np.where(members.any(axis=0), solved @ members, 1.0)[:, None]
        inputs = np.eye(states + len(amounts) + len(self.line.values))[:, columns]
        by_shape, by_amount, by_varied = np.split(inputs, [states, states + len(amounts)])
        by_scale = members.T @ by_amount
        value, slope = self.line.batch.differentiate(
            self.line.varied(np.full(len(columns), share)),
            np.repeat(shape[:, None] * scale, len(columns), axis=1),
            self.period,
            by_state=by_shape * scale + shape[:, None] * by_scale,
            by_varied=by_varied,
            rtol=rtol,
            form=RateStep if self.equilibria else TangentYear,
        )
        later = value.state / scale
        slopes = (slope.state - later * by_scale) / scale
        return later[:, 0] + slopes[:, wanted:] @ (amounts - solved)[short], slopes[:, :wanted]

    def linearise(self, point: np.ndarray, rtol: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The shape a period on, and its derivatives for every state and for the unknowns."""
        states = len(self.typical)
        columns = np.concatenate([np.arange(states), self.columns[len(self.rows) :]])
        later, slopes = self.slopes(*self.unpack(point), point[-1], columns, rtol)
        return later, slopes[:, :states], np.hstack([slopes[:, self.rows], slopes[:, states:]])

    def __call__(self, point: np.ndarray, precise: bool) -> Local:
        model, count = self.line.batch.model, len(self.rows)
        later, by_state, by_unknown = self.linearise(point, PRECISE_RTOL if precise else QUICK_RTOL)
        sums = np.zeros((len(self.species), len(point)))
        sums[:, :count] = self.line.coordinates.members[np.ix_(self.species, self.rows)]
        residual = np.concatenate([later[self.rows] / self.units[:count] - point[:count], sums @ point - 1])
        moved = by_unknown[self.rows] * self.units / self.units[:count, None] - np.eye(count, len(point))
        by_state = np.nan_to_num(by_state, posinf=0, neginf=0)  # The residual carries a failure.

        def among(rows: np.ndarray) -> np.ndarray:
            return self.multipliers(np.linalg.eigvals(by_state[np.ix_(rows, rows)]))

        rates = {
            species: float(np.log(np.abs(among(model.rows(species))).max() + 1e-300)) / self.period
            for species, there in zip(model.species, self.present, strict=True)
            if not there
        }
        return Local(residual, np.vstack([moved, sums]), among(self.rows), rates)

    def phases(self, point: np.ndarray) -> list[np.ndarray]:
        """The same orbit, begun in each of its years."""
        points, yearly = [point], dataclasses.replace(self, period=1)
        while len(points) < self.period:
            shape, amounts = self.unpack(points[-1])
            later, _ = yearly.slopes(shape, amounts, point[-1], self.columns[:1], QUICK_RTOL)
            points.append(self.point(later, point[-1], amounts))
        return points

    def halfway(self, point: np.ndarray) -> np.ndarray:
        shape, amounts = self.unpack(point)
        half = dataclasses.replace(self, period=self.period // 2)
        return self.point(
            half.slopes(shape, amounts, point[-1], self.columns[:1], QUICK_RTOL)[0], point[-1], amounts
        )
