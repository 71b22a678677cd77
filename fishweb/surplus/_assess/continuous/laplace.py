"""The objective of many models at once: Laplace's approximation with the priors, and its exact gradient."""

import math
from collections.abc import Sequence

import numpy as np

from fishweb._core.threads import check_stop
from fishweb.surplus._assess.continuous import sweeps
from fishweb.surplus._assess.continuous.problem import (
    CATCH_SD,
    F_SD,
    FIRST_INDEX,
    OUTLIER,
    PROCESS_SD,
    K,
    M,
    N,
    Problem,
    log_r,
    log_r_by_log_n,
)
from fishweb.surplus._assess.continuous.workspace import Workspace

_HALF_LOG_2_PI = math.log(2 * math.pi) / 2
SPICT_CONSTANT = 3.223926
"""SPiCT's objective has this, from a prior on effort that it does not use. With it, the two agree."""
CLOSED_SEASON = -60.0
LEAST_SPREAD = 1e-5
"""A penalty begins here, as data without noise would drive a spread to zero."""
_FLOOR_STIFFNESS = 10.0
_LARGEST_VARIANCE = 25.0
_FIRST_DEPLETION = 0.5
# The log determinant's error is about the square root of the Newton decrement.
_DECREMENT = 1e-15
_MOST_PASSES, _MOST_FIRST_PASSES = 20, 100


def seasonal_logs(levels: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Log multipliers of F, scaled so that their mean over the year is 1."""
    return levels - np.log((shares * np.exp(levels)).sum(-1, keepdims=True))


class Laplace:
    """Holds each model's most probable states, from which the next evaluation starts.

    Parameters are shaped (`width`, `size`): spare models and spare parameters are padding. The
    problems must agree in `robust` and `gauss_newton`.

    Attributes:
        degenerate: Whose states were all but undetermined at the last evaluation. Where a mode is about to
            vanish its Hessian becomes singular, and the objective falls without limit, for no good reason.
    """

    def __init__(self, problems: Sequence[Problem], starts: Sequence[np.ndarray]) -> None:
        self.problems, self._gauss_newton = problems, problems[0].gauss_newton
        self.space = Workspace([problem.steps for problem in problems], problems[0].robust)
        self.width, self.size = self.space.width, max(problem.size for problem in problems)
        self.start, self.free = np.zeros((self.width, self.size)), np.zeros((self.width, self.size), bool)
        self.real = np.arange(self.width) < len(problems)
        self.degenerate = np.zeros(self.width, bool)
        self._origin, self._constant, self._catches = np.zeros((2, self.width)), *np.zeros((2, self.width))
        for model, (problem, start) in enumerate(zip(problems, starts, strict=True)):
            self.start[model, : problem.size], self.free[model, : problem.size] = start, problem.free
            self._load(model, problem)
            self._guess_states(model, problem, start)
        self._floors = np.full((self.width, self.size), -np.inf)
        for model, problem in enumerate(problems):
            self._floors[model, problem.spreads] = math.log(LEAST_SPREAD)
        self._locate_readings()
        self._locate_seasons()
        self._gather_priors()
        self._states = self.space.block(sweeps.STATES[0], len(sweeps.STATES))
        self._kept, self._passes = self._states.copy(), _MOST_FIRST_PASSES

    def _load(self, model: int, problem: Problem) -> None:
        grid, nodes = problem.grid, problem.node_steps
        rows = dict(zip(sweeps.DATA, self.space.of(model, sweeps.DATA[0], len(sweeps.DATA)), strict=True))
        (z, f), seen = problem.initial_states, ~np.isnan(grid.intervals.value)
        closing = nodes[grid.intervals.last]
        rows["dt"][nodes[1:]], rows["closes"][closing] = 1 / grid.per_year, 1
        rows["z_prior"][0], rows["f_prior"][0], self._origin[:, model] = z.sd**2, f.sd**2, (z.mean, f.mean)
        rows["catch"][closing[seen]] = np.log(grid.intervals.value * grid.intervals.stretch)[seen]
        rows["catch_precision"][closing[seen]] = 1 / grid.intervals.weight[seen]
        rows["catch_robust"][closing[seen]] = problem.options.robust_catch
        rows["index_robust"][problem.reading_steps] = np.array(grid.robust)[grid.readings.series]
        weights = np.append(grid.intervals.weight[seen], grid.readings.weight)
        self._constant[model] = SPICT_CONSTANT + (np.log(weights) + _HALF_LOG_2_PI).sum()
        self._catches[model] = seen.sum()

    def _guess_states(self, model: int, problem: Problem, start: np.ndarray) -> None:
        grid, steps = problem.grid, np.arange(problem.steps)
        z0, z, f, _, v, total = self.space.of(model, sweeps.STATES[0], len(sweeps.STATES))
        seen, closing = ~np.isnan(grid.intervals.value), problem.node_steps[grid.intervals.last]
        z[:] = z0[:] = math.log(_FIRST_DEPLETION)
        if problem.options.initial_depletion is not None:
            z[: problem.node_steps[1]] = z0[: problem.node_steps[1] + 1] = self._origin[0, model]
        middles = (grid.intervals.first + grid.intervals.last)[seen] / 2
        rates = np.log(problem.yearly_catches[seen] / _FIRST_DEPLETION) - start[K]
        f[steps] = np.interp(np.searchsorted(problem.node_steps, steps, side="right") - 1, middles, rates)
        f[problem.steps :] = f[problem.steps - 1]
        z0[0], v[:] = self._origin[0, model], np.diff(f, prepend=self._origin[1, model])
        total[closing[seen]] = grid.intervals.value[seen] * np.exp(-start[K])

    def _locate_readings(self) -> None:
        readings = [problem.grid.readings for problem in self.problems]
        self._log_values = np.log(np.concatenate([each.value for each in readings]))
        self._weights = 1 / np.concatenate([each.weight for each in readings])
        self._scales = np.concatenate(
            [model * self.size + FIRST_INDEX + 2 * each.series for model, each in enumerate(readings)]
        )
        self._index_places = [
            np.concatenate(
                [self.space.places(at, name, each.reading_steps) for at, each in enumerate(self.problems)]
            )
            for name in ("index", "index_precision", "gradient_index", "gradient_index_precision")
        ]
        self._counts = self._by_parameter(self._scales + 1, np.ones(len(self._scales)))
        self._counts[:, CATCH_SD] = self._catches

    def _locate_seasons(self) -> None:
        self._shares, found = np.zeros((self.width, self.size)), []
        self._shares[:, -1] = ~self.real
        for model, problem in enumerate(self.problems):
            grid, steps = problem.grid, problem.node_steps[1:]
            self._shares[model, problem.first_season : problem.size] = (
                np.bincount(grid.season[grid.season >= 0]) / grid.per_year
            )
            if np.ptp(grid.season):
                season = np.resize(grid.season, len(steps))
                self.space.of(model, "season")[0, steps[season < 0]] = CLOSED_SEASON
                places = [
                    self.space.places(model, name, steps[season >= 0])
                    for name in ("season", "gradient_season")
                ]
                found.append([model * self.size + problem.first_season + season[season >= 0], *places])
        self._seasons = np.hstack(found) if found else None
        self._seasonal = (self._shares > 0).sum(1) > 1

    def _gather_priors(self) -> None:
        most = max(len(problem.priors) for problem in self.problems)
        self._prior_weights, self._prior_means = (
            np.zeros((self.width, most, self.size + 1)),
            np.zeros((self.width, most)),
        )
        for model, problem in enumerate(self.problems):
            for row, (name, (mean, sd, _)) in enumerate(problem.priors.items()):
                if (weights := problem.logs.get(name)) is not None:
                    self._prior_weights[model, row, [*range(problem.size), -1]] = weights / sd
                    self._prior_means[model, row] = mean / sd
                    self._constant[model] += math.log(sd) + _HALF_LOG_2_PI

    def _by_parameter(self, places: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(places, values, self.width * self.size).reshape(self.width, self.size)

    def hide(self, model: int, intervals: np.ndarray, readings: np.ndarray) -> None:
        """Leave out the chosen catches and index values. Only `find_states` is right after this."""
        problem = self.problems[model]
        self.space.of(model, "catch_precision")[
            0, problem.node_steps[problem.grid.intervals.last[intervals]]
        ] = 0
        first = np.searchsorted(self._scales // self.size, model)
        self._weights[first + np.flatnonzero(readings)] = 0

    def keep(self, chosen: np.ndarray) -> None:
        """Remember these models' states."""
        self.space.copy(self._kept, self._states, chosen)

    def restore(self, chosen: np.ndarray) -> None:
        self.space.copy(self._states, self._kept, chosen)

    def _set(self, parameters: np.ndarray) -> np.ndarray:
        flat, cells, exps = parameters.reshape(-1), self.space.cells, np.exp(parameters).T
        values = [np.exp(log_r(parameters)), exps[N] - 1, exps[PROCESS_SD] ** 2, exps[F_SD] ** 2]
        values = np.array([*values, parameters[:, K], 1 / exps[CATCH_SD], exps[OUTLIER]])
        self.space.set_parameters(values)
        cells[self._index_places[0]] = self._log_values - flat[self._scales]
        cells[self._index_places[1]] = self._weights * np.exp(-flat[self._scales + 1])
        if self._seasons is not None:
            cells[self._seasons[1]] = self._seasonal_logs(parameters).reshape(-1)[self._seasons[0]]
        return values

    def _seasonal_logs(self, parameters: np.ndarray) -> np.ndarray:
        return seasonal_logs(np.where(self._shares > 0, parameters, 0), self._shares)

    def _find_modes(self, wanted: np.ndarray, nearby: bool = False) -> np.ndarray:
        """The least cost of each model's states, or infinity if no minimum was found.

        Gauss-Newton's curvature stands in wherever the Hessian is not positive, and for the first step unless
        the states are known to be `nearby`.
        """
        cost, length, searching = np.full(self.width, np.inf), np.ones(self.width), wanted.copy()
        accepted, exact = np.zeros(self.width, bool), np.full(self.width, nearby)
        run = self.space.run
        for _ in range(self._passes):
            _, _, decrement, indefinite, before, *_ = run(sweeps.FACTORISE, searching, (accepted, exact))
            usable = indefinite == 0
            searching &= ~(usable & exact & (decrement < _DECREMENT) & np.isfinite(cost))
            if not searching.any():
                break
            trial = run(sweeps.TRY_STEP, searching & usable, (length, *self._origin))[3]
            # Until a step is taken the totals may be stale, and `before` too low.
            unchecked = np.isinf(cost) & (self._seasonal | (length < 0.02))
            ceiling = np.where(unchecked, np.inf, before + 1e-10 * (1 + np.abs(before)))
            accepted = searching & usable & (trial < ceiling)
            cost = np.where(accepted, trial, cost)
            length = np.where(accepted | ~usable, 1.0, length / 4)
            exact = accepted | (exact & usable)
        self._passes = _MOST_PASSES
        return np.where(wanted & ~searching, cost, np.inf)

    def find_states(self, parameters: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Find the states and their covariances, and say for which models that succeeded."""
        with np.errstate(all="ignore"):
            self._set(parameters)
            found = np.isfinite(self._find_modes(wanted))
        self._determinant(found)
        return found

    def _factorise(self, chosen: np.ndarray, *, exact: bool) -> None:
        self.space.run(sweeps.FACTORISE, chosen, np.outer((0, exact), chosen))

    def _determinant(self, found: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Half its log, and the partial derivatives of that."""
        if self._gauss_newton:
            self._factorise(found, exact=False)
        carried = self.space.run(sweeps.DIFFERENTIATE, found, [found * (not self._gauss_newton)])
        self.degenerate = found & (carried[2] > _LARGEST_VARIANCE) & (not self._gauss_newton)
        return carried[1], carried[3 : 3 + len(sweeps.PARAMETERS)]

    def __call__(
        self, parameters: np.ndarray, wanted: np.ndarray, *, nearby: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The objective, which is infinite where it failed or was not wanted, and its gradient."""
        check_stop()
        with np.errstate(all="ignore"):
            values = self._set(parameters)
            cost = self._find_modes(wanted, nearby)
            found, count = np.isfinite(cost), len(values)
            half_log_determinant, partial = self._determinant(found)
            if self._gauss_newton:
                self._factorise(found, exact=True)
            self.space.run(sweeps.ADJOINT_BACK, found)
            by_value = self.space.run(sweeps.ADJOINT_ON, found, partial)[:count]

            logs = np.column_stack([parameters, np.log(values[0])])
            errors = (self._prior_weights * logs[:, None]).sum(2) - self._prior_means
            by_log = (self._prior_weights * errors[..., None]).sum(1)
            value = cost + half_log_determinant + (errors**2).sum(1) / 2 + self._constant
            below = np.minimum(parameters - self._floors, 0)
            value += (self._counts * parameters - _FLOOR_STIFFNESS * below**3).sum(1)
            gradient = by_log[:, :-1] + self._counts - 3 * _FLOOR_STIFFNESS * below**2
            gradient += self._from_steps(parameters)
            by_r, by_shape, by_z, by_f, _, by_catch, by_outlier = by_value * values
            by_r, by_shape = by_r + by_log[:, -1], by_shape + by_value[1]
            gradient[:, M] += by_r
            gradient[:, K] += by_value[4] - by_r
            gradient[:, N] += by_shape + by_r * log_r_by_log_n(parameters[:, N])
            gradient[:, PROCESS_SD:FIRST_INDEX] += np.array([2 * by_z, 2 * by_f, -by_catch, by_outlier]).T
            gradient = np.where(self.free, gradient, 0)
            found = np.isfinite(value + gradient.sum(1))
        return np.where(found, value, np.inf), np.where(found[:, None], gradient, 0)

    def _from_steps(self, parameters: np.ndarray) -> np.ndarray:
        """The gradient through the rows that depend on the parameters."""
        cells, (_, precision, by_index, by_precision) = self.space.cells, self._index_places
        gradient = -self._by_parameter(self._scales, cells[by_index])
        gradient -= self._by_parameter(self._scales + 1, cells[by_precision] * cells[precision])
        if self._seasons is not None:
            by_season = self._by_parameter(self._seasons[0], cells[self._seasons[2]])
            shares = self._shares * np.exp(self._seasonal_logs(parameters))
            gradient += by_season - shares * by_season.sum(1, keepdims=True)
        return gradient
