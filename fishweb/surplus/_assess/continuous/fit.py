"""Fitting many models at once, and the uncertainty of each."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fishweb._core.threads import parallel_map, spare_cores
from fishweb.surplus._assess.continuous import sweeps
from fishweb.surplus._assess.continuous.laplace import Laplace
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
)
from fishweb.surplus._assess.continuous.quasi_newton import Point, descend
from fishweb.surplus._assess.continuous.workspace import programs

DIFFERENCE = 1e-4
"""The step in each parameter with which the exact gradient, and the states, are differenced."""
_CONVERGED = 1e-6
_ROUNDS = 3
# With ln B this uncertain at some time, the objective often has several minima.
_DOUBTFUL_VARIANCE = 0.25
# An objective further than this below Gauss-Newton's owes its depth to a nearly singular Hessian.
_SUSPECT_GAIN = 1.0
# A direction is flat if the standard error along it exceeds 100, on the log scale.
_FLAT = 1e-4
# Steps times models in one workspace, which then holds about 30 MB.
_MOST_CELLS = 60_000
_FEWEST_TO_SHARE = 32
# Added to the logs of m, K, n, the spreads of biomass, F and catch, and every q K.
_OTHER_STARTS = (
    (0, 1, 0, -1, 0, -1, 0),
    (0, -0.3, -0.3, 0, 0, -1.5, 0.7),
    (0.7, 2, 0, -1, 0, -1, -0.3),
    (0, 0.5, -0.7, -1.5, 0.5, -1.5, 0.5),
)


class States(NamedTuple):
    """Values at each step of a `Problem`, along the last axis. See `equations` for the names."""

    z0: np.ndarray
    z: np.ndarray
    f: np.ndarray
    u: np.ndarray
    v: np.ndarray
    total: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False)
class Fit:
    """A model at the best point that one search found.

    Attributes:
        converged: The point is a minimum, perhaps on a flat ridge.
        determined: For each parameter, whether it is clear of every such ridge.
        covariance: Of the parameters. It is huge along a ridge, and zero for those that are held.
        sensitivities: The derivative of the most probable states in each parameter.
        state_covariance: Given the parameters, at each step: `zz, zf, ff` and that of the total.
        curvature: The rows `sweeps.CURVATURE`.
        rival: The fit with Gauss-Newton's determinant, where there was reason to doubt the Hessian's.
    """

    problem: Problem
    parameters: np.ndarray
    nll: float
    converged: bool
    determined: np.ndarray
    covariance: np.ndarray
    states: States
    sensitivities: States
    state_covariance: np.ndarray
    curvature: np.ndarray
    rival: "Fit | None" = None

    @property
    def sound(self) -> bool:
        """Without outliers, their spread is free to be anything, and changes nothing else."""
        return self.converged and bool(np.delete(self.determined, OUTLIER).all())

    @property
    def fault(self) -> str | None:
        if not math.isfinite(self.nll):
            return "no path of the stock fits the data"
        if not self.converged:
            return "the optimiser did not converge"
        return None if self.sound else "the data do not determine every parameter"


def batches(problems: Sequence[Problem]) -> Iterator[list[int]]:
    """The positions of models that share a workspace: of one kind, and of similar lengths."""
    kinds = [(problem.robust, problem.gauss_newton) for problem in problems]
    for kind in sorted(set(kinds)):
        chosen = [at for at, own in enumerate(kinds) if own == kind]
        chosen.sort(key=lambda at: -problems[at].steps)
        share = max(_FEWEST_TO_SHARE, 8 * math.ceil(len(chosen) / spare_cores() / 8))
        programs(kind[0])
        while chosen:
            count = min(share, max(8, _MOST_CELLS // problems[chosen[0]].steps // 8 * 8))
            yield chosen[:count]
            chosen = chosen[count:]


def fit_from(problems: Sequence[Problem], starts: Sequence[np.ndarray]) -> list[Fit]:
    """One search for each model."""

    def search(batch: list[int]) -> list[tuple[int, Fit]]:
        fits = _search(Laplace([problems[at] for at in batch], [starts[at] for at in batch]))
        return list(zip(batch, fits, strict=True))

    found = dict(pair for pairs in parallel_map(search, batches(problems)) for pair in pairs)
    return [found[at] for at in range(len(problems))]


def fit_all(problems: Sequence[Problem]) -> list[Fit]:
    """Search from each model's own start, and where that leaves doubt from others, with both determinants."""
    fits = fit_from(problems, [problem.start for problem in problems])
    doubtful = [at for at, fit in enumerate(fits) if _in_doubt(fit)]
    others = [
        (dataclasses.replace(problems[at], gauss_newton=rough), shift)
        for at in doubtful
        for rough in (False, True)
        for shift in _OTHER_STARTS
    ]
    found = iter(fit_from([problem for problem, _ in others], [_other_start(*other) for other in others]))
    for at in doubtful:
        exact, rough = ([next(found) for _ in _OTHER_STARTS] for _ in range(2))
        fits[at] = _best([fits[at], *exact], min(rough, key=_rank))
    return fits


def _in_doubt(fit: Fit) -> bool:
    return not fit.sound or fit.state_covariance[0].max() > _DOUBTFUL_VARIANCE


def _other_start(problem: Problem, shift: Sequence[float]) -> np.ndarray:
    moved = np.zeros(problem.size)
    moved[:OUTLIER], moved[FIRST_INDEX : problem.first_season : 2] = shift[:-1], shift[-1]
    return problem.start + problem.free * moved


def _rank(fit: Fit) -> tuple[bool, bool, float]:
    return not fit.sound, not fit.converged, fit.nll


def _best(exact: list[Fit], rough: Fit) -> Fit:
    if not rough.sound:
        return min([*exact, rough] if rough.converged else exact, key=_rank)
    usable = [fit for fit in exact if fit.sound and (fit is exact[0] or fit.nll > rough.nll - _SUSPECT_GAIN)]
    return dataclasses.replace(min(usable, key=_rank), rival=rough) if usable else rough


def _first_inverse(objective: Laplace) -> np.ndarray:
    """Typical variances, which spare BFGS many steps."""
    variances = np.full(objective.size, 0.03)
    variances[[M, K, N, PROCESS_SD, F_SD, CATCH_SD, OUTLIER]] = 0.02, 0.05, 0.3, 0.1, 0.03, 0.1, 0.3
    variances[FIRST_INDEX:] = 0.02
    return np.eye(objective.size) * (variances * objective.free)[:, None]


def _search(objective: Laplace) -> list[Fit]:
    x, inverse, wanted, fits = objective.start, _first_inverse(objective), objective.real.copy(), {}
    for _ in range(_ROUNDS):
        point = descend(objective, x, inverse, wanted)
        x = point.x.copy()
        for model, fit in _examined(objective, point, wanted):
            fits[model], size = fit, fit.problem.size
            wanted[model] = not fit.converged and np.isfinite(fit.covariance).all()
            # The true curvature restarts a search that has stalled.
            inverse[model, :size, :size] = fit.covariance if wanted[model] else 0
        if not wanted.any():
            break
    return [fits[model] for model in range(len(objective.problems))]


def _examined(objective: Laplace, point: Point, wanted: np.ndarray) -> Iterator[tuple[int, Fit]]:
    """Difference the gradient and the states about each model's point."""
    space, found = objective.space, np.isfinite(point.value) & ~point.degenerate
    hessians = np.zeros((objective.width, objective.size, objective.size))
    moving = space.block(sweeps.STATES[0], len(sweeps.STATES))
    changes = np.zeros((objective.size, *moving.shape))
    for place in np.flatnonzero(objective.free[found].any(0)).tolist():
        varied = found & objective.free[:, place]
        for sign, combine in ((1, np.add), (-1, np.subtract)):
            x = point.x.copy()
            x[:, place] += sign * DIFFERENCE * varied
            value, gradient = objective(x, varied, nearby=True)
            failed = varied & np.isinf(value)
            hessians[:, place] += np.where(failed[:, None], np.nan, gradient) * (sign / (2 * DIFFERENCE))
            combine(changes[place], moving, out=changes[place])
            objective.restore(failed)
    objective.restore(found)
    found &= objective.find_states(point.x, found)

    for model in np.flatnonzero(wanted).tolist():
        problem = objective.problems[model]
        size, free = problem.size, np.flatnonzero(problem.free)
        covariance, determined, converged = np.zeros((size, size)), np.ones(size, bool), False
        hessian = hessians[model][np.ix_(free, free)]
        if found[model] and np.isfinite(hessian).all():
            covariance[np.ix_(free, free)], determined[free], least = _inverted(hessian)
            gradient = point.gradient[model, :size]
            converged = least > -10 * _FLAT and gradient @ covariance @ gradient / 2 < _CONVERGED
        else:
            covariance[:], determined[:] = np.nan, False
        states, state_covariance, curvature = (
            space.of(model, names[0], len(names))[:, : problem.steps].copy()
            for names in (sweeps.STATES, sweeps.COVARIANCE, sweeps.CURVATURE)
        )
        fit = Fit(
            problem=problem,
            parameters=point.x[model, :size],
            nll=float(point.value[model]),
            converged=bool(converged),
            determined=determined,
            covariance=covariance,
            states=States(*states),
            sensitivities=States(*space.part(changes, model)[:, :size, : problem.steps] / (2 * DIFFERENCE)),
            state_covariance=state_covariance,
            curvature=curvature,
        )
        yield model, fit


def _inverted(hessian: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The covariance, which parameters are clear of flat directions, and the least curvature."""
    curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    covariance = (directions / np.maximum(np.abs(curvatures), _FLAT)) @ directions.T
    return covariance, (directions[:, curvatures < _FLAT] ** 2).sum(1) < 0.01, curvatures[0]
