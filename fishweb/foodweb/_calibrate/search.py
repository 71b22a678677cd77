"""Finding the optimum: Adam from many starts at once, then Levenberg and Marquardt's polish."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import optax

from fishweb._core.errors import ComputationError, FishwebError, InputError
from fishweb._core.progress import progress_bar
from fishweb._core.threads import parallel_map
from fishweb.foodweb._calibrate.problem import Point, Problem
from fishweb.foodweb._solvers import status as _status

_SCATTER = 0.3
_ADAM_STEPS = 5
_ADAM = optax.adam(optax.linear_schedule(0.1, 0.03, _ADAM_STEPS), b1=0.5, b2=0.9)
_ROUGH_RTOL, _ROUGH_SIGMA = 1e-4, 2e-2
_MOST_STEPS, _PATIENCE = 100, 6
_LONGEST_MOVE = 1.0
# Falls in the negative log-likelihood. A fall of d remains sqrt(2 d) standard errors from the optimum.
_ROUGHLY, _CLOSELY, _WITHIN_NOISE = 2e-2, 1e-4, 2e-2
# Curvature below this, a standard error of 10 on the log scale, is too slight to wait for.
_FLAT = 1e-2


class Polished(NamedTuple):
    point: Point
    converged: bool


class Search(NamedTuple):
    best: Polished
    ends: list[Point]  # Where each polished start ended, the best first.
    failed_solves: int


def _remaining(point: Point) -> float:
    """The fall that a full Gauss-Newton step promises."""
    # On the way to a bound the transform itself curves the misfit, by as much as its slope.
    return float(-point.gradient @ _move(point, _FLAT + np.abs(point.gradient))) / 2


def _move(point: Point, ridge: np.ndarray) -> np.ndarray:
    return -np.linalg.solve(
        point.curvature + np.diag(ridge + 1e-12 * np.diag(point.curvature)), point.gradient
    )


def polish(evaluate: Callable[[np.ndarray], Point], point: Point, enough: float) -> Polished:
    """A step to where the run fails is refused like any other that does not help."""
    damping, values = 1.0, [point.value]
    for _ in range(_MOST_STEPS):
        remaining = _remaining(point)
        patience = 2 if remaining < _WITHIN_NOISE else _PATIENCE
        if remaining < enough or (len(values) > patience and values[-1 - patience] - point.value < enough):
            break
        # Between Levenberg's even damping, which stalls loose parameters, and Marquardt's, which frees them.
        weights = np.sqrt(np.diag(point.curvature) + _FLAT)
        while np.abs(move := _move(point, damping * weights)).max() > _LONGEST_MOVE:
            damping *= 2
        trial = evaluate(point.x + move)
        fall, promised = point.value - trial.value, -move @ (point.gradient + point.curvature @ move / 2)
        # So near the optimum the solver's error can hide a fall in the value, but not in the gradient.
        nearer = fall > -_WITHIN_NOISE and _remaining(trial) < min(remaining / 2, _WITHIN_NOISE)
        if fall > 0 or nearer:
            damping = max(damping * (0.2 if nearer or fall > promised / 2 else 1), 1e-4)
            point = trial
        else:
            damping = 4 * max(damping, abs(move @ point.gradient) / (move**2 @ weights) / 4)
        values.append(point.value)
    return Polished(point, bool(np.isfinite(point.value)) and _remaining(point) < _WITHIN_NOISE)


@jax.jit
def _adam_step(gradients: Any, state: Any) -> Any:
    return _ADAM.update(gradients, state)


def _descend(evaluate_all: Callable[[Any], list[Point]], x: np.ndarray, advance: Any) -> list[Point]:
    """The best point that each start meets. One whose run fails goes halfway back."""
    state, best = _ADAM.init(x), evaluate_all(x)
    points = best
    # Adam's work is to tell the promising starts from the rest. The polish is quicker for a lone one.
    for _ in range(_ADAM_STEPS if len(x) > 1 else 0):
        moves, state = _adam_step(np.array([point.gradient for point in points]), state)
        leader = min(best, key=lambda point: point.value)
        havens = np.array([(point if np.isfinite(point.value) else leader).x for point in best])
        solved = np.isfinite([[point.value] for point in points])
        x = np.where(solved, x + np.asarray(moves), (x + havens) / 2)
        points = evaluate_all(x)
        best = [new if new.value < old.value else old for new, old in zip(points, best, strict=True)]
        advance(1)
    return best


def search(problem: Problem, *, starts: int, seed: int, rtol: float, progress: bool) -> Search:
    free, failures = problem.free, []

    def evaluate(xs: np.ndarray, *options: float) -> list[Point]:
        points = problem.at(xs, *options)
        failures.extend(point for point in points if not np.isfinite(point.value))
        return points

    def rough(xs: np.ndarray) -> list[Point]:
        return evaluate(xs, max(rtol, _ROUGH_RTOL), _ROUGH_SIGMA)

    def fine(x: np.ndarray) -> Point:
        return evaluate(x[None], rtol)[0]

    finalists = -(-starts // 2)
    advice = "Fewer --starts make it shorter."
    with progress_bar("Calibrating", _ADAM_STEPS + finalists + 1, show=progress, advice=advice) as advance:
        found = _descend(rough, _scattered(problem, starts, seed), advance)
        found = sorted((point for point in found if np.isfinite(point.value)), key=lambda point: point.value)

        def finish(start: Point) -> Point:
            end = polish(lambda x: rough(x[None])[0], start, _ROUGHLY).point
            advance(1)
            return end

        ends = parallel_map(finish, found[:finalists])
        ends.sort(key=lambda point: point.value)
        first = next((point for end in ends if np.isfinite((point := fine(end.x)).value)), None)
        if first is None:
            raise _no_start(problem, free.start, rtol)
        return Search(polish(fine, first, _CLOSELY), ends, len(failures))


def _scattered(problem: Problem, starts: int, seed: int) -> np.ndarray:
    """The model's own values, and others about them. Where a range was given, every other one spans it."""
    free, generator = problem.free, np.random.default_rng(seed)
    shape = starts, len(free.paths)
    x = free.bounds.position(free.start) + _SCATTER * generator.standard_normal(shape)
    x[0] = free.bounds.position(free.start)
    wide = generator.uniform(-2, 2, shape)
    return np.where(free.bounds.closed & (np.arange(starts) % 2 == 1)[:, None], wide, x)


def _no_start(problem: Problem, values: np.ndarray, rtol: float) -> FishwebError:
    solved, status = problem.tangent_run.run(values, rtol)
    outputs = solved.outputs[:, problem.columns]
    for year, series in np.argwhere(problem.seen & (outputs == 0))[:1]:
        return InputError(
            f"{problem.table.source.name}: {problem.series[series]} is observed in {problem.years[year]}, "
            "but the model gives exactly 0 there from every start. Check that year's fishing and the start "
            "biomass, or blank the value."
        )
    cause = "its derivatives or a prior's density are not finite"
    if status != "ok":
        cause = f"in {problem.years[np.isnan(outputs).any(axis=1).argmax()]} {_status.CAUSES[status]}"
    return ComputationError(f"The model could not be solved from any start: {cause}.")
