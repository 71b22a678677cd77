"""BFGS for many models side by side, each with its own line search."""

from typing import NamedTuple

import numpy as np

from fishweb.surplus._assess.continuous.laplace import Laplace

_LONGEST_MOVE = 1.0
_MOST_EVALUATIONS = 400
_MOST_REFUSALS = 30
# A search that keeps failing, or finds the objective bending down this sharply, is near a singularity.
_SHARPEST_FALL, _MOST_STRIKES = 1e3, 4
# The objective is found to about this accuracy.
_NOISE = 1e-7
_PROMISE = 1e-9


class Point(NamedTuple):
    x: np.ndarray
    value: np.ndarray
    gradient: np.ndarray
    degenerate: np.ndarray


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices * vectors[:, None]).sum(2)


def descend(objective: Laplace, x: np.ndarray, inverse: np.ndarray, wanted: np.ndarray) -> Point:
    """Go down from `x` until a step promises no more, or too many are refused. The caller judges the end.

    `inverse` is the first guess at each inverse Hessian, with zeros for parameters that are held.
    """
    value, gradient = objective(x, wanted)
    going = np.isfinite(value)
    objective.keep(going)
    length, refusals = np.ones(len(x)), np.zeros(len(x), int)
    strikes, degenerate = np.zeros(len(x), int), np.zeros(len(x), bool)
    for _ in range(_MOST_EVALUATIONS):
        direction = -_times(inverse, gradient)
        going &= (-(direction * gradient).sum(1) > _PROMISE) & (refusals < _MOST_REFUSALS) & ~degenerate
        if not going.any():
            break
        move = direction * (going * length / np.maximum(np.abs(direction).max(1) / _LONGEST_MOVE, 1))[:, None]
        trial, slopes = objective(x + move, going)
        with np.errstate(all="ignore"):
            fall, rise, change = -(move * gradient).sum(1), trial - value, slopes - gradient
            bend = (move * change).sum(1)
            # Where the values differ by noise alone, the slopes still tell whether the step went down.
            accepted = going & ((rise < -1e-4 * fall) | ((rise < _NOISE) & (bend > 0) & (bend < 1.9 * fall)))
            inverse = _updated(inverse, move, change, accepted)
            shorter = length * np.clip(np.nan_to_num(fall / (2 * (rise + fall))), 0.1, 0.5)
        objective.keep(accepted)
        objective.restore(going & ~accepted)
        strikes += going & (np.isinf(trial) | (accepted & (bend < -_SHARPEST_FALL * (move**2).sum(1))))
        degenerate |= (accepted & objective.degenerate) | (strikes >= _MOST_STRIKES)
        x, gradient = np.where(accepted[:, None], x + move, x), np.where(accepted[:, None], slopes, gradient)
        value, length = np.where(accepted, trial, value), np.where(accepted, 1.0, shorter)
        refusals += ~accepted
    return Point(x, value, gradient, degenerate)


def _updated(inverse: np.ndarray, move: np.ndarray, change: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """BFGS's update, in which a slope that has not flattened as expected lengthens the next step."""
    pulled, bend = _times(inverse, change), (move * change).sum(1)
    scale = (1 + (change * pulled).sum(1) / bend) / 2
    half = move[:, :, None] * ((scale[:, None] * move - pulled) / bend[:, None])[:, None]
    updated = np.where((bend > 0)[:, None, None], inverse + half + half.swapaxes(1, 2), 2 * inverse)
    return np.where(chosen[:, None, None], updated, inverse)
