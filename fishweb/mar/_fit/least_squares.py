"""Fitting, scoring and bootstrapping a design that is observed without error."""

import itertools
from collections.abc import Iterable
from typing import Any

import jax
import numpy as np

from fishweb._core.errors import ComputationError
from fishweb.mar._fit.regression import Moments, regress
from fishweb.mar._model.design import Design, Estimate, Parameters

# Every call has this batch size, so one compilation serves the fit, the search and the bootstrap.
# It is small enough to stay in the cache, and for XLA to compile the whole descent into one kernel.
_BATCH = 32
REBUILT_AT_ONCE = 512
# What a further step may still promise to gain in ln|E'E|.
_TOLERANCE, _TOLERANCE_OF_ESTIMATE = 1e-12, 1e-18
_regress = jax.jit(regress, static_argnames="gls")


def score(design: Design, patterns: np.ndarray) -> np.ndarray:
    """The AICc of each pattern of free coefficients; NaN where the fit fails."""
    found = _solve(design, _moments(design, design.y[:, :, None]), patterns.transpose(1, 2, 0), _TOLERANCE)
    transitions = design.complete.sum()
    if design.process_covariance == "full":
        log_determinant = found.log_determinant - design.size * np.log(transitions)
    else:
        log_determinant = np.linalg.slogdet(_covariance(design, found.EE))[1]
    misfit = np.where(found.converged, transitions * log_determinant, np.nan)
    return misfit + design.penalty(patterns.sum(axis=(1, 2)))


def estimate(design: Design, *, replicates: int, generator: np.random.Generator) -> Estimate:
    point, converged = _fit(design, design.y[:, :, None], _TOLERANCE_OF_ESTIMATE)
    point = Parameters(*(part[0] for part in point))
    if not converged[0]:
        raise ComputationError(
            f"The errors of {', '.join(design.names)} are almost perfectly correlated, so the fit has no "
            "optimum. Leave a series out, or try one shock for all: --process-covariance shared "
            "--observation-error equal."
        )
    residuals = (design.y[1:] - design.regressors @ point.W.T)[design.complete]
    residuals -= residuals.mean(axis=0)
    parts = []
    for first in range(0, max(replicates, 1), REBUILT_AT_ONCE):
        picks = generator.integers(
            len(residuals), size=(len(residuals), min(REBUILT_AT_ONCE, replicates - first) or 1)
        )
        draws, converged = _fit(
            design, _rebuild(design, point.W, residuals[picks].transpose(0, 2, 1)), _TOLERANCE
        )
        parts.append([part[converged & (replicates > 0)] for part in draws])
    return Estimate(point, Parameters(*map(np.concatenate, zip(*parts, strict=True))))


def _rebuild(design: Design, W: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Series with axes (year, series, batch), run on from the first observation and from each gap's end."""
    y = np.repeat(design.y[:, :, None], errors.shape[2], axis=2)
    B, forcing = W[:, : design.size], design.inputs @ W[:, design.size :].T
    for year, error in zip(np.flatnonzero(design.complete) + 1, errors, strict=True):
        y[year] = B @ y[year - 1] + forcing[year, :, None] + error
    return y


def _fit(design: Design, y: np.ndarray, tolerance: float) -> tuple[Parameters, np.ndarray]:
    found = _solve(design, _moments(design, y), design.free[:, :, None], tolerance)
    Sigma = _covariance(design, found.EE)
    zeros = np.zeros(Sigma.shape[:2])
    W = found.W.transpose(2, 0, 1) + design.fixed
    return Parameters(W, Sigma, np.zeros_like(Sigma), zeros, zeros), found.converged


def _moments(design: Design, y: np.ndarray) -> Moments:
    years, size = np.flatnonzero(design.complete) + 1, design.size
    y = y.transpose(2, 0, 1)
    inputs = np.broadcast_to(design.inputs[years], (len(y), len(years), design.inputs.shape[1]))
    A = np.concatenate([y[:, years - 1], inputs], axis=2)
    both = np.concatenate([y[:, years] - A @ design.fixed.T, A], axis=2)
    sums = (both.transpose(0, 2, 1) @ both).transpose(1, 2, 0)
    return Moments(sums[size:, size:], sums[:size, size:], sums[:size, :size])


def _solve(design: Design, moments: Moments, free: np.ndarray, tolerance: float) -> Any:
    count = max(free.shape[2], moments.AA.shape[2])
    # With uncorrelated errors GLS is least squares, one equation at a time.
    gls = design.method == "gls" and design.process_covariance == "full"

    def batches(array: np.ndarray) -> Iterable[Any]:
        if array.shape[2] == 1:
            return itertools.repeat(jax.device_put(array.repeat(_BATCH, axis=2)))
        padded = array.take(np.arange(count + -count % _BATCH), axis=2, mode="clip")
        return np.ascontiguousarray(padded.reshape(*array.shape[:2], -1, _BATCH).transpose(2, 0, 1, 3))

    parts = [
        _regress(Moments(*sums), pattern, gls=gls, tolerance=tolerance)
        for _, pattern, *sums in zip(range(0, count, _BATCH), *map(batches, (free, *moments)), strict=False)
    ]
    joined = jax.tree.map(lambda *pieces: np.concatenate(pieces, axis=-1)[..., :count], *parts)
    if design.process_covariance == "full":
        return joined
    return joined._replace(converged=(np.diagonal(joined.EE) > 0).all(axis=1))


def _covariance(design: Design, EE: np.ndarray) -> np.ndarray:
    full = EE.transpose(2, 0, 1) / design.complete.sum()
    if design.process_covariance == "full":
        return full
    variances = np.diagonal(full, axis1=1, axis2=2)
    if design.process_covariance == "equal":
        variances = variances.mean(axis=1, keepdims=True)
    return variances[:, :, None] * np.eye(design.size)
