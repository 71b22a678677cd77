"""Maximum-likelihood estimates and their covariance, for any number of stocks."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
import scipy.optimize

from fishweb._core.chunks import in_chunks
from fishweb._core.progress import in_parts, partly_done
from fishweb.surplus._model.fixed import fit_stocks
from fishweb.surplus._model.laplace import Marginal, profile_stocks
from fishweb.surplus._model.likelihood import K_LIMITS, LARGEST_EFFECT, SMALLEST_SIGMA, Series

USUAL_PASSES = 30  # Over all stocks, in a search for the shared effect. Only progress depends on it.
_CHUNK = 16
_NO_GROWTH = 1e-3
_Output = TypeVar("_Output")


@dataclasses.dataclass(frozen=True)
class Estimates:
    """Per stock: ln r, ln K, ln sigma and theta, and their covariance. `shared` is mu and tau."""

    parameters: np.ndarray
    covariance: np.ndarray
    nll: np.ndarray
    converged: np.ndarray
    shared: np.ndarray | None = None
    shared_se: np.ndarray | None = None

    @property
    def se(self) -> np.ndarray:
        return np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2))


def take(per_stock: _Output, which: Any) -> _Output:
    return jax.tree.map(lambda values: values[which], per_stock)


def covariate_moments(series: Series) -> tuple[np.ndarray, np.ndarray]:
    """Each stock's mean and standard deviation of the covariate."""
    covariate, observed = np.asarray(series.covariate), np.asarray(series.observed)
    return covariate.mean(axis=1, where=observed), covariate.std(axis=1, ddof=1, where=observed)


def _inverse(hessians: np.ndarray) -> np.ndarray:
    """The inverse of each matrix, or NaN where it is not clearly positive definite."""
    with np.errstate(all="ignore"):
        root = np.sqrt(np.diagonal(hessians, axis1=-2, axis2=-1))
        scale = root[..., :, None] * root[..., None, :]
        values, vectors = np.linalg.eigh(np.nan_to_num(hessians / scale, posinf=0.0, neginf=0.0))
        values = np.where(values.min(axis=-1, keepdims=True) > 1e-12, values, np.nan)
        return (vectors / values[..., None, :]) @ np.swapaxes(vectors, -1, -2) / scale


def _over_stocks(function: Callable[..., _Output], series: Series, *more: np.ndarray) -> _Output:
    def counted(*some: Any) -> _Output:
        found = jax.block_until_ready(function(*some))
        partly_done(_CHUNK / len(series.observed))
        return found

    return in_chunks(counted, _CHUNK, series, *more)


def _fit_each(series: Series, shape: float) -> Any:
    return _over_stocks(lambda some: fit_stocks(some, shape), series)


def estimate_base(series: Series, shape: float) -> Estimates:
    """The model without a covariate."""
    fits, hessians = _fit_each(series._replace(covariate=np.zeros_like(series.covariate)), shape)
    covariance = np.pad(_inverse(hessians[:, :3, :3]), ((0, 0), (0, 1), (0, 1)))
    return Estimates(fits.parameters, covariance, fits.nll, fits.converged)


def estimate_fixed(series: Series, shape: float) -> Estimates:
    """The model with a free effect for every stock."""
    fits, hessians = _fit_each(series, shape)
    return Estimates(fits.parameters, _inverse(hessians), fits.nll, fits.converged)


def degeneracies(estimates: Estimates, series: Series) -> np.ndarray:
    """Why each stock's fit means nothing, or an empty string."""
    log_r, log_K, log_sigma, theta = estimates.parameters.T
    centre, spread = covariate_moments(series)
    reasons = {
        "the curve passes through every year, so the error cannot be estimated": (
            log_sigma < np.log(10 * SMALLEST_SIGMA)
        ),
        "r is near zero": log_r + theta * centre < np.log(_NO_GROWTH),
        "K is at the limit of the search": np.abs(log_K[:, None] - np.log(K_LIMITS)).min(axis=1) < 1e-3,
        "theta is at the limit of the search": np.abs(theta) * spread > LARGEST_EFFECT - 1e-3,
        "the likelihood is flat": ~np.isfinite(estimates.se).all(axis=1),
    }
    return np.select(list(reasons.values()), list(reasons), "")


def _shared_curvature(stocks: Marginal) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The Hessian in mu and tau with all else optimised, each stock's response to them, and its inverse."""
    hessian = np.asarray(stocks.hessian)
    inverse = _inverse(hessian[:, :3, :3])
    # A degenerate stock has no optimum to move, and must not spoil the others' intervals.
    response = -np.nan_to_num(inverse) @ hessian[:, :3, 3:]
    return (hessian[:, 3:, 3:] + hessian[:, 3:, :3] @ response).sum(axis=0), response, inverse


def _search_shared(
    series: Series, shape: float, start: np.ndarray, guesses: list[np.ndarray]
) -> tuple[np.ndarray, Marginal]:
    """The optimum of mu and tau downhill of `start`. Guesses hold ln r at the mean covariate."""
    shift = covariate_moments(series)[0][:, None] * np.array([1.0, 0.0, 0.0])
    visited: dict[tuple[float, ...], Marginal] = {}

    def profile(shared: np.ndarray, guess: np.ndarray) -> Marginal:
        with in_parts(1 / USUAL_PASSES):
            return _over_stocks(
                lambda *some: profile_stocks(*some, shared, shape), series, guess - shared[0] * shift
            )

    def best_of(shared: np.ndarray, guesses: list[np.ndarray]) -> Marginal:
        tries = jax.tree.map(lambda *parts: np.stack(parts), *(profile(shared, guess) for guess in guesses))
        return take(tries, (np.argmin(tries.nll, axis=0), np.arange(len(shift))))

    def best() -> tuple[np.ndarray, Marginal]:
        shared = min(visited, key=lambda point: float(visited[point].nll.sum()))
        return np.array(shared), visited[shared]

    def best_guess() -> np.ndarray:
        shared, stocks = best()
        return np.asarray(stocks.parameters) + shared[0] * shift

    def at(shared: np.ndarray) -> Marginal:
        if tuple(shared) not in visited:
            visited[tuple(shared)] = profile(shared, best_guess())
        return visited[tuple(shared)]

    visited[tuple(start)] = best_of(start, guesses)
    for _ in range(3):
        if not np.isfinite(best()[1].nll.sum()):
            break
        scipy.optimize.minimize(
            lambda shared: at(shared).nll.sum(),
            best()[0],
            jac=lambda shared: at(shared).gradient[:, 3:].sum(axis=0),
            hess=lambda shared: _shared_curvature(at(shared))[0],
            method="trust-exact",
            options={"initial_trust_radius": 0.2, "gtol": 1e-5 * len(shift), "maxiter": 50},
        )
        # A stock may have been held in a local minimum that is no longer its best.
        shared, stocks = best()
        fresh = best_of(shared, [best_guess(), *guesses])
        if fresh.nll.sum() > stocks.nll.sum() - 1e-6:
            break
        visited.clear()
        visited[tuple(shared)] = fresh
    return best()


def estimate_random(series: Series, shape: float, base: Estimates, fixed: Estimates) -> Estimates:
    """The model whose effects are drawn from one normal distribution, started from the other two."""
    centre, spread = covariate_moments(series)
    unit = np.median(spread)
    scaled = series._replace(covariate=series.covariate / unit)
    at_centre = fixed.parameters[:, :3] + np.outer(fixed.parameters[:, 3] * centre, [1.0, 0.0, 0.0])
    low, middle, high = np.quantile(fixed.parameters[:, 3] * unit, [0.16, 0.5, 0.84])
    starts = np.array([[0.0, 0.1], [middle, max((high - low) / 2, 0.02)]])
    searches = [_search_shared(scaled, shape, start, [base.parameters[:, :3], at_centre]) for start in starts]
    shared, stocks = min(searches, key=lambda search: float(search[1].nll.sum()))

    # The inverse of the arrow-shaped Hessian, one stock's block at a time.
    curvature, response, inverse = _shared_curvature(stocks)
    shared_covariance = _inverse(curvature)
    count = len(centre)
    jacobian = np.concatenate([response, np.broadcast_to(np.eye(2), (count, 2, 2))], axis=1)
    covariance = np.pad(inverse, ((0, 0), (0, 2), (0, 2))) + jacobian @ shared_covariance @ jacobian.swapaxes(
        1, 2
    )
    slopes = np.broadcast_to(np.eye(4, 5), (count, 4, 5)).copy()
    slopes[:, 3] = stocks.theta_gradient / unit
    covariance = slopes @ covariance @ slopes.swapaxes(1, 2)
    covariance[:, 3, 3] += stocks.theta_variance / unit**2

    gradient = stocks.gradient[:, 3:].sum(axis=0)
    settled = gradient @ shared_covariance @ gradient < 1e-4
    return Estimates(
        parameters=np.column_stack([stocks.parameters, stocks.theta / unit]),
        covariance=covariance,
        nll=np.asarray(stocks.nll),
        converged=np.asarray(stocks.converged) & settled,
        shared=np.array([shared[0], abs(shared[1])]) / unit,
        shared_se=np.sqrt(np.diag(shared_covariance)) / unit,
    )
