"""Sequential quadratic programming (SLSQP) on the solver's own derivatives."""

import dataclasses
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import optimize

from fishweb._core.progress import partly_done
from fishweb.foodweb._optimise.goal import SLACK, Goal
from fishweb.foodweb._solvers.tangent_run import Solved, TangentRun

_ROUNDS = 3
_GAIN = 1e-4  # A fresh search from an optimum gains less than this share of the typical value.
_FAILED = 1e3  # What a failed run costs, in typical values, so that the line search backs away.


class Tried(NamedTuple):
    shares: np.ndarray
    solved: Solved
    value: float
    shortfall: float

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better: first keep the floors, then raise the value."""
        if not np.isfinite(self.value):
            return np.inf, np.inf
        return (self.shortfall if self.shortfall > SLACK else 0.0), -self.value


@dataclasses.dataclass(frozen=True, eq=False)
class Slsqp:
    """The unknowns are shares of each range: one for each free parameter, or one for each in each year."""

    tangent_run: TangentRun
    goal: Goal
    low: np.ndarray
    high: np.ndarray
    counted: int  # The last years, over which the value is averaged and the floors hold.
    yearly: bool
    typical: float
    rtol: float

    def rates(self, shares: np.ndarray) -> np.ndarray:
        return np.clip(
            self.low + (self.high - self.low) * shares.reshape(-1, len(self.low)), self.low, self.high
        )

    def tried(self, shares: np.ndarray) -> Tried:
        solved = self.tangent_run.run(self.rates(shares), self.rtol)[0]
        outputs = solved.outputs[-self.counted :].T
        value, shortfall = self.goal.value(outputs).mean(), self.goal.shortfall(outputs).max()
        return Tried(shares, solved, float(value), float(shortfall))

    def slopes(self, shares: np.ndarray) -> np.ndarray:
        """(outputs, counted years, unknowns)."""
        run, rates = self.tangent_run, self.rates(shares)
        slopes = run.yearly_slopes(rates, self.rtol) if self.yearly else run.slopes(rates, self.rtol)[1][0]
        slopes = slopes[-self.counted :]
        return slopes.swapaxes(0, 1) * np.resize(self.high - self.low, len(shares))

    def from_start(self, shares: np.ndarray) -> tuple[Tried, bool]:
        """The best point met, and whether a fresh search from it gained nothing."""
        best = self._once(self.tried(shares))
        for _ in range(_ROUNDS):
            before, best = best, self._once(best)
            if best.rank[0] == before.rank[0] and best.value - before.value < _GAIN * self.typical:
                return best, True
        return best, False

    def _once(self, start: Tried) -> Tried:
        # SLSQP's last point need not be its best: at a collapse the value falls off a cliff.
        best, size = start, len(start.shares)
        # A year's rate moves the mean by little, and SLSQP's first steps are as long as the gradient.
        scale = (self.counted if self.yearly else 0.1) / self.typical

        @lru_cache(maxsize=1)
        def tried(*shares: float) -> Tried:
            nonlocal best
            found = self.tried(np.array(shares))
            best = min(best, found, key=lambda point: point.rank)
            return found

        @lru_cache(maxsize=1)
        def slopes(*shares: float) -> np.ndarray:
            return np.nan_to_num(self.slopes(np.array(shares)), posinf=0, neginf=0)

        def room(shares: np.ndarray) -> np.ndarray:
            outputs = tried(*shares).solved.outputs[-self.counted :].T
            return np.nan_to_num(self.goal.relative(outputs)).ravel() - 1

        floors = {
            "type": "ineq",
            "fun": room,
            "jac": lambda x: self.goal.relative(slopes(*x)).reshape(-1, size),
        }
        iterations = 150 if self.yearly else 25
        optimize.minimize(
            lambda x: np.nan_to_num(-scale * tried(*x).value, nan=_FAILED * scale * self.typical),
            start.shares,
            jac=lambda x: -scale * self.goal.value(slopes(*x)).mean(axis=0),
            method="SLSQP",
            bounds=[(0, 1)] * size,
            constraints=[floors] if self.goal.floors else [],
            options={"ftol": 1e-6 * scale * self.typical, "maxiter": iterations},
            # A start's rounds take about as many between them as one is allowed.
            callback=lambda _: partly_done(1 / iterations),
        )
        return best
