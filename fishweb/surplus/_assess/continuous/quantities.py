"""Reference points and states on the log scale, with errors by the delta method.

An error has two parts: that of the states given the parameters, and that of the parameters, which also move
the states.
"""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from fishweb.inference import Z95
from fishweb.surplus._assess.continuous.fit import DIFFERENCE, Fit
from fishweb.surplus._assess.continuous.laplace import seasonal_logs
from fishweb.surplus._assess.continuous.problem import PROCESS_SD, K, M, N, exprel, log_r

# The stochastic formulas are expansions in the process variance, and fail where they change much.
_LEAST_FACTOR, _GREATEST_FACTOR = 0.5, 1.5


@dataclasses.dataclass(frozen=True)
class Log:
    """Estimated logs: their values, their gradients in the parameters, and their variances given those.

    The parameters lie along the gradient's last axis. At most one side of a sum may hold states.
    """

    value: Any
    gradient: np.ndarray
    variance: Any = 0.0

    def __add__(self, other: "Log") -> "Log":
        return Log(self.value + other.value, self.gradient + other.gradient, self.variance + other.variance)

    def __sub__(self, other: "Log") -> "Log":
        return Log(self.value - other.value, self.gradient - other.gradient, self.variance + other.variance)


def deterministic_logs(parameters: np.ndarray) -> np.ndarray:
    """The logs of B_MSY, F_MSY and MSY, along the first axis."""
    biomass = parameters[..., K] - 1 / exprel(parameters[..., N])
    return np.array([biomass, parameters[..., M] - biomass, parameters[..., M]])


def stochastic_factors(parameters: np.ndarray) -> np.ndarray:
    """What process noise multiplies B_MSY, F_MSY and MSY by."""
    n, variance = np.exp(parameters[..., N]), np.exp(2 * parameters[..., PROCESS_SD])
    f = np.exp(deterministic_logs(parameters)[1])
    scale = variance / (f * (2 - f) ** 2)
    return 1 - scale * np.array([1 + f * (n - 2) / 2, (n - 1) * (1 - f), n * (2 - f) / 2])


class Quantities:
    """What follows from one fit.

    Attributes:
        stochastic: Whether the reference points allow for process noise, as they do where n exceeds 1.
        beyond_formulas: n exceeds 1, but the stochastic formulas do not hold.
    """

    def __init__(self, fit: Fit) -> None:
        self.fit, self.problem, self.grid = fit, fit.problem, fit.problem.grid
        shifts = DIFFERENCE * np.eye(len(fit.parameters))
        self._nearby = fit.parameters + np.vstack([0 * shifts[0], shifts, -shifts])
        logs, factors = deterministic_logs(self._nearby), stochastic_factors(self._nearby)
        valid = logs[1, 0] < math.log(2) and _LEAST_FACTOR < factors.min() <= factors.max() < _GREATEST_FACTOR
        self.stochastic = bool(fit.parameters[N] > 0 and valid)
        self.beyond_formulas = bool(fit.parameters[N] > 0 and not valid)
        self.deterministic = [self._differenced(values) for values in logs]
        used = logs + np.log(factors) if self.stochastic else logs
        self.b_msy, self.f_msy, self.msy = (self._differenced(values) for values in used)
        self.r, self.k = self._differenced(log_r(self._nearby)), self.parameter(K)

    @staticmethod
    def _differenced(values: np.ndarray) -> Log:
        above, below = values[1:].reshape(2, -1)
        return Log(values[0], (above - below) / (2 * DIFFERENCE))

    def parameter(self, place: Any) -> Log:
        return Log(self.fit.parameters[place], np.eye(self.problem.size)[place])

    def named(self, name: str) -> Log:
        """One of `Problem.logs`, other than r."""
        weights = self.problem.logs[name][:-1]
        return Log(weights @ self.fit.parameters, weights)

    @functools.cached_property
    def seasons(self) -> list[Log]:
        shares = np.bincount(self.grid.season[self.grid.season >= 0]) / self.grid.per_year
        logs = seasonal_logs(self._nearby[:, self.problem.first_season :], shares)
        return [self._differenced(values) for values in logs.T]

    def production(self, z: float) -> Log:
        """Surplus production at a fixed ln(B/K), which is below zero."""
        per_r = -z * exprel(np.expm1(self._nearby[:, N]) * z)
        return self._differenced(z + np.log(per_r)) + self.r + self.k

    def depletion(self, nodes: Any) -> Log:
        fit, steps = self.fit, self.problem.node_steps[nodes]
        return Log(fit.states.z[steps], fit.sensitivities.z.T[steps], fit.state_covariance[0, steps])

    def f(self, nodes: Any) -> Log:
        fit, steps = self.fit, self.problem.node_steps[nodes]
        return Log(fit.states.f[steps], fit.sensitivities.f.T[steps], fit.state_covariance[2, steps])

    def status(self, nodes: Any) -> dict[str, Log]:
        biomass, f = self.depletion(nodes) + self.k, self.f(nodes)
        return {"biomass": biomass, "f": f, "b_ratio": biomass - self.b_msy, "f_ratio": f - self.f_msy}

    @functools.cached_property
    def catches(self) -> Log:
        """In each of the grid's intervals."""
        fit, steps = self.fit, self.problem.node_steps[self.grid.intervals.last]
        total = fit.states.total[steps]
        value, gradient = (
            np.log(total / self.grid.intervals.stretch),
            (fit.sensitivities.total[:, steps] / total).T,
        )
        return Log(value, gradient, fit.state_covariance[3, steps] / total**2) + self.k

    def sd(self, log: Log) -> Any:
        from_parameters = ((log.gradient @ self.fit.covariance) * log.gradient).sum(-1)
        return np.sqrt(np.maximum(log.variance + from_parameters, 0))

    def interval(self, log: Log) -> tuple[Any, Any, Any]:
        """The estimate and its 95% limits, on the natural scale."""
        margin = Z95 * self.sd(log)
        return np.exp(log.value), np.exp(log.value - margin), np.exp(log.value + margin)

    def columns(self, logs: dict[str, Log]) -> dict[str, Any]:
        return {
            name + ending: values
            for name, log in logs.items()
            for ending, values in zip(("", "_lower", "_upper"), self.interval(log), strict=True)
        }
