"""What follows from a fit's parameters: long-run behaviour, stability, and paths into the future."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array
from scipy.special import ndtr

from fishweb._core.chunks import in_chunks
from fishweb.mar._model.design import Design, Parameters
from fishweb.mar._model.state_space import observed, state_in_year
from fishweb.mar._model.stationary import Model

TAILS = (0.025, 0.975)
_CHUNK = 128


class LongRun(NamedTuple):
    """For each draw. `response` is the stationary mean per unit of each input. NaN if not stationary."""

    radius: Any
    response: Any
    covariance: Any


@jax.jit
@jax.vmap
def _long_run(W: Array, Sigma: Array) -> LongRun:
    model = Model(B=W[:, : len(W)], D=W[:, len(W) :], Sigma=Sigma)
    return LongRun(model.spectral_radius(), model.sensitivity(), model.stationary_covariance())


def long_run(W: np.ndarray, Sigma: np.ndarray) -> LongRun:
    return in_chunks(_long_run, _CHUNK, W, Sigma)


def with_point(point: Parameters, draws: Parameters) -> Parameters:
    """The estimate as draw 0, followed by the draws."""
    return Parameters(*(np.concatenate([one[None], many]) for one, many in zip(point, draws, strict=True)))


def interval(draws: np.ndarray) -> np.ndarray:
    """The 95% interval along the first axis, over the draws that are not NaN."""
    whole = draws[~np.isnan(draws).any(axis=tuple(range(1, draws.ndim)))]
    return np.quantile(whole, TAILS, axis=0) if len(whole) > 1 else np.full((2, *draws.shape[1:]), np.nan)


def stability(sets: Parameters, run: LongRun) -> dict[str, np.ndarray]:
    """The measures of Ives et al. (2003), for each draw. Lower is more stable for all of them."""
    size = sets.W.shape[1]
    B = sets.W[:, :, :size]
    with np.errstate(divide="ignore", invalid="ignore"):
        reactivity = -np.trace(sets.Sigma, axis1=1, axis2=2) / np.trace(run.covariance, axis1=1, axis2=2)
    return {
        "return_rate": run.radius,
        "variance_return_rate": run.radius**2,
        "reactivity": reactivity,
        "worst_reactivity": np.linalg.norm(B, 2, axis=(1, 2)) ** 2 - 1,
        "variance_share": np.where(
            np.isnan(run.covariance[:, 0, 0]), np.nan, np.abs(np.linalg.det(B)) ** (2 / size)
        ),
    }


def run_forward(design: Design, sets: Parameters, year: int, inputs: np.ndarray) -> np.ndarray:
    """Each series' estimate and 95% prediction interval after row `year`, with axes (3, year, series).

    `sets` begins with the estimate. The interval covers process error, observation error and the
    spread of the draws. Unknown inputs count as noise, as in the fit.
    """
    size, count = design.size, len(sets.W)
    if (design.known_variance == 0).all() and not np.isnan(design.y[year]).any():
        mean, covariance = np.tile(design.y[year], (count, 1)), np.zeros((count, size, size))
    else:
        data = observed(design)
        mean, covariance = in_chunks(lambda some: state_in_year(some, data, year), _CHUNK, sets)
    B, effects, rows = sets.W[:, :, :size], sets.W[:, :, size:], []
    for now in inputs:
        unknown = np.isnan(now)
        mean = (B @ mean[:, :, None])[:, :, 0] + effects @ np.where(
            unknown, np.nanmean(design.inputs, 0), now
        )
        noise = sets.Sigma + (effects * unknown * np.nanvar(design.inputs, axis=0)) @ effects.mT
        covariance = B @ covariance @ B.mT + noise
        centre = mean[:, design.state_of] + sets.offset
        variance = covariance[:, design.state_of, design.state_of] + np.diagonal(sets.R, axis1=1, axis2=2)
        drawn = slice(min(1, count - 1), None)
        rows.append([centre[0], *_mixture_tails(centre[drawn], np.sqrt(np.maximum(variance[drawn], 1e-200)))])
    return np.array(rows).transpose(1, 0, 2)


def _mixture_tails(means: np.ndarray, sds: np.ndarray) -> np.ndarray:
    """The 95% interval of an equal mixture of normals, by bisection."""
    tails = np.array(TAILS)[:, None]
    low = np.tile(np.quantile(means - 3 * sds, 0.01, axis=0, method="lower"), (2, 1))
    high = np.tile(np.quantile(means + 3 * sds, 0.99, axis=0, method="higher"), (2, 1))
    for _ in range(30):
        middle = (low + high) / 2
        short = ndtr((middle[:, None] - means) / sds).mean(axis=1) < tails
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return (low + high) / 2
