"""One model to be fitted: its data, its vector of parameters, and where the search for them starts."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from fishweb._core.errors import InputError
from fishweb.surplus._assess.continuous.grid import Grid, build_grid
from fishweb.surplus._assess.continuous.inputs import Observations, Options
from fishweb.surplus._assess.continuous.priors import LogPrior, log_priors

M, K, N, PROCESS_SD, F_SD, CATCH_SD, OUTLIER, FIRST_INDEX = range(8)
"""Places in the vector of parameters, which are all logs. `M` is the deterministic MSY, and `OUTLIER` is how
many times wider an outlier's spread is, less 1. Then come q K and the spread of each index, and the seasons.
"""
_FIRST_SD, _FIRST_OUTLIER_FACTOR = 0.2, 15.0


def exprel(x: Any) -> Any:
    """(exp(x) - 1) / x, which is 1 at zero."""
    return np.where(x == 0, 1.0, np.expm1(x) / np.where(x == 0, 1.0, x))


def log_r(parameters: np.ndarray) -> np.ndarray:
    """r = (m / K) n^(n / (n - 1)). The parameters lie along the last axis."""
    return parameters[..., M] - parameters[..., K] + 1 / exprel(-parameters[..., N])


def log_r_by_log_n(log_n: np.ndarray) -> np.ndarray:
    small = np.abs(log_n) < 1e-3
    x = np.where(small, 1.0, log_n)
    return np.where(small, 1 / 2 + log_n / 6, (-np.expm1(-x) - x * np.exp(-x)) / np.expm1(-x) ** 2)


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    """With `gauss_newton`, Laplace's determinant is that of Gauss-Newton's curvature, not of the Hessian."""

    grid: Grid
    options: Options
    priors: dict[str, LogPrior]
    gauss_newton: bool = False

    @classmethod
    def of(cls, stock: Observations, options: Options) -> "Problem":
        for name, value in (("n", options.shape), ("initial_depletion", options.initial_depletion)):
            if value is not None and options.priors.get(name) is not None:
                raise InputError(f"{name} has both a value and a prior; keep one of them")
        grid = build_grid(stock)
        return cls(grid, options, log_priors(options, grid.names))

    @property
    def robust(self) -> bool:
        return self.options.robust_catch or any(self.grid.robust)

    @property
    def first_season(self) -> int:
        return FIRST_INDEX + 2 * len(self.grid.names)

    @property
    def size(self) -> int:
        return self.first_season + self.grid.seasons

    @functools.cached_property
    def free(self) -> np.ndarray:
        """The first season is held, since only the ratios between seasons matter."""
        free = np.ones(self.size, bool)
        free[[N, OUTLIER, self.first_season]] = self.options.shape is None, self.robust, False
        return free

    @property
    def spreads(self) -> list[int]:
        """The places of the parameters that are spreads."""
        return [*range(PROCESS_SD, FIRST_INDEX), *range(FIRST_INDEX + 1, self.first_season, 2)]

    @functools.cached_property
    def node_steps(self) -> np.ndarray:
        """The step that leads to each node. A node's further index values follow in steps of no length."""
        counts = np.maximum(np.bincount(self.grid.readings.node, minlength=self.grid.nodes), 1)
        return np.cumsum(counts) - counts

    @functools.cached_property
    def reading_steps(self) -> np.ndarray:
        node = self.grid.readings.node
        return self.node_steps[node] + np.arange(len(node)) - np.searchsorted(node, node)

    @property
    def steps(self) -> int:
        return int(max(self.node_steps[-1], self.reading_steps[-1])) + 1

    @functools.cached_property
    def logs(self) -> dict[str, np.ndarray]:
        """Each quantity that may have a prior, as weights on the parameters and then on ln r."""
        unit = np.eye(self.size + 1)
        logs = {"r": unit[-1], "K": unit[K], "MSY": unit[M], "n": unit[N]}
        for at, name in enumerate(self.grid.names):
            scale, sd = unit[FIRST_INDEX + 2 * at], unit[FIRST_INDEX + 2 * at + 1]
            logs |= {f"q[{name}]": scale - unit[K], f"observation_sd[{name}]": sd}
            logs[f"alpha[{name}]"] = sd - unit[PROCESS_SD]
        logs |= {"process_sd": unit[PROCESS_SD], "f_sd": unit[F_SD], "catch_sd": unit[CATCH_SD]}
        return logs | {"beta": unit[CATCH_SD] - unit[F_SD]}

    @property
    def initial_states(self) -> tuple[LogPrior, LogPrior]:
        """The priors of ln(B/K) and ln F at the first node."""
        given = self.options.initial_depletion
        depletion = (
            self.priors["initial_depletion"] if given is None else LogPrior(math.log(given), 0.0, False)
        )
        return depletion, self.priors["initial_f"]

    @functools.cached_property
    def yearly_catches(self) -> np.ndarray:
        """Each interval's catch as a rate a year, with the seasons evened out. Gaps are NaN."""
        intervals = self.grid.intervals
        rates = intervals.value * self.grid.per_year / (intervals.last - intervals.first)
        return rates / np.exp(self._first_seasons)[self._interval_seasons] * (self.grid.season >= 0).mean()

    @property
    def _interval_seasons(self) -> np.ndarray:
        """Each interval's season, or -1 if it lasts a year or more than one season."""
        intervals, grid = self.grid.intervals, self.grid
        first, last = (grid.season[node % grid.per_year] for node in (intervals.first, intervals.last - 1))
        return np.where((first == last) & (intervals.last - intervals.first < grid.per_year), first, -1)

    @functools.cached_property
    def _first_seasons(self) -> np.ndarray:
        """A rough log of each season's share, and then a zero."""
        intervals, seasons = self.grid.intervals, self._interval_seasons
        rates = np.log(intervals.value / (intervals.last - intervals.first))
        known = (seasons >= 0) & ~np.isnan(rates)
        if self.grid.seasons == 1 or not known.any():
            return np.zeros(self.grid.seasons + 1)
        counts = np.bincount(seasons[known], minlength=self.grid.seasons)
        sums = np.bincount(seasons[known], rates[known] - rates[known].mean(), self.grid.seasons)
        means = sums / np.maximum(counts, 1)
        return np.append(means - np.log(np.exp(means).mean()), 0)

    @functools.cached_property
    def start(self) -> np.ndarray:
        """It follows the units of the data, and any prior that says more than a guess would."""
        grid, start = self.grid, np.full(self.size, math.log(_FIRST_SD))
        catches = self.yearly_catches[~np.isnan(self.yearly_catches)]
        told = {name: prior.mean for name, prior in self.priors.items() if prior.sd < 2}
        shape = self.options.shape
        start[N] = told.get("n", math.log(2)) if shape is None else math.log1p(shape)
        start[M], start[K] = (
            told.get("MSY", math.log(catches.mean())),
            told.get("K", math.log(4 * catches.max())),
        )
        if "r" in told:
            excess = log_r(start) - told["r"]
            start[M if "K" in told else K] += -excess if "K" in told else max(excess, -math.log(2))
        for place, name in ((PROCESS_SD, "process_sd"), (F_SD, "f_sd")):
            start[place] = told.get(name, start[place])
        weights = grid.intervals.weight[~np.isnan(grid.intervals.value)]
        start[CATCH_SD] = told.get("catch_sd", start[CATCH_SD] - np.log(weights).mean())
        start[OUTLIER] = math.log(_FIRST_OUTLIER_FACTOR - 1)
        for at, name in enumerate(grid.names):
            own, place = grid.readings.series == at, FIRST_INDEX + 2 * at
            start[place] = np.log(grid.readings.value[own]).mean() + math.log(2)
            typical = start[place + 1] - np.log(grid.readings.weight[own]).mean()
            start[place + 1] = told.get(f"observation_sd[{name}]", typical)
        start[self.first_season :] = self._first_seasons[:-1]
        return start
