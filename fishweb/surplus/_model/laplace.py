"""Random covariate effects, theta = mu + tau u with u standard normal, by Laplace's approximation.

Stocks share only mu and tau. Each one's r, K and sigma are therefore optimised alone, and the
search over the two shared parameters costs time in proportion to the number of stocks.
Working with u, not theta, makes tau = 0 an ordinary point of the likelihood.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from fishweb.inference import minimise
from fishweb.surplus._model.likelihood import (
    K_LIMITS,
    SMALLEST_R,
    SMALLEST_SIGMA,
    Series,
    k_penalty,
    normal_nll,
)
from fishweb.surplus._model.production import production

_LOWER = np.log([SMALLEST_R, K_LIMITS[0], SMALLEST_SIGMA])
_UPPER = np.array([-_LOWER[0], np.log(K_LIMITS[1]), np.inf])
_SCAN = np.linspace(-5.0, 5.0, 21)
_LEAST_TRUSTED_CURVATURE = 0.5  # The prior alone gives 1.


class Marginal(NamedTuple):
    """One stock at given mu and tau. Derivatives are in (ln r, ln K, ln sigma, mu, tau)."""

    parameters: Array
    nll: Array
    gradient: Array
    hessian: Array
    theta: Array
    theta_gradient: Array
    theta_variance: Array
    converged: Array


def _joint(parameters: Array, series: Series, shape: ArrayLike) -> Callable[[Array], tuple[Array, ...]]:
    """The NLL of the data and u, less the constant that Laplace cancels, and its two derivatives in u."""
    log_r, log_K, log_sigma, mu, tau = parameters
    x, y = series.covariate, series.production
    curve = production(series.biomass, jnp.exp(log_r), jnp.exp(log_K), shape)
    precision = jnp.exp(-2 * log_sigma)

    def at(u: Array) -> tuple[Array, ...]:
        mean = curve * jnp.exp((mu + tau * u) * x)
        nll = normal_nll(jnp.sum((y - mean) ** 2), series.observed.sum(), log_sigma) + u**2 / 2
        slope = u - tau * precision * jnp.sum((y - mean) * mean * x)
        return nll, slope, 1 + tau**2 * precision * jnp.sum((2 * mean - y) * mean * x**2)

    return at


def _mode(joint: Callable[[Array], tuple[Array, ...]]) -> Array:
    def downhill(state: tuple) -> tuple:
        u, step, least, count = state
        nll, slope, curvature = joint(u + step)
        better = nll <= least
        onward = jnp.clip(-slope / jnp.maximum(jnp.abs(curvature), 1e-3), -1.0, 1.0)
        return u + better * step, jnp.where(better, onward, step / 2), jnp.fmin(nll, least), count + 1

    nearest = jnp.asarray(_SCAN)[jnp.nanargmin(jax.vmap(joint)(jnp.asarray(_SCAN))[0])]
    return jax.lax.while_loop(
        lambda state: (state[3] == 0) | ((jnp.abs(state[1]) > 1e-7) & (state[3] < 100)),
        downhill,
        (nearest, jnp.array(0.0), jnp.array(jnp.inf), 0),
    )[0]


def _log_curvature(curvature: Array) -> Array:
    """The logarithm, levelled off smoothly near zero.

    At a flat-topped mode Laplace's formula gives an infinite likelihood, which would trap the search.
    """
    below = jnp.clip(curvature / _LEAST_TRUSTED_CURVATURE - 1, -1.0, 0.0)
    exact = jnp.log(jnp.maximum(curvature, _LEAST_TRUSTED_CURVATURE))
    return exact + below - below**2 / 2 - 2 * below**3 / 3


def _laplace(parameters: Array, series: Series, shape: ArrayLike) -> tuple[Array, Array, Array]:
    """The marginal NLL, and theta's conditional mode and variance."""
    _, log_K, _, mu, tau = parameters
    series = series.masked()
    u = _mode(_joint(*jax.lax.stop_gradient((parameters, series, shape))))
    joint = _joint(parameters, series, shape)
    # Two Newton steps from the mode give it exact derivatives up to the third.
    for _ in range(2):
        _, slope, curvature = joint(u)
        u = u - slope / curvature
    nll, _, curvature = joint(u)
    nll = nll + _log_curvature(curvature) / 2 + k_penalty(jnp.exp(log_K), series.penalty_weight)
    return nll, mu + tau * u, tau**2 / curvature


def marginal_nll(parameters: Array, series: Series, shape: ArrayLike) -> Array:
    """The penalised NLL of one stock at (ln r, ln K, ln sigma, mu, tau), with theta integrated out."""
    return _laplace(parameters, series, shape)[0]


@jax.jit
def profile_stocks(series: Series, starts: Array, shared: Array, shape: ArrayLike) -> Marginal:
    """Each stock's best ln r, ln K and ln sigma at `shared`, which holds mu and tau."""

    def one(arguments: tuple[Series, Array]) -> Marginal:
        stock, start = arguments
        # Holding mu and tau by their bounds yields their derivatives from the same compiled code.
        found = minimise(
            lambda point: marginal_nll(point, stock, shape),
            jnp.concatenate([start, shared]),
            bounds=(jnp.concatenate([_LOWER, shared]), jnp.concatenate([_UPPER, shared])),
            forward_mode=True,
        )

        def effect(point: Array) -> tuple[Array, tuple[Array, Array]]:
            _, theta, variance = _laplace(point, stock, shape)
            return theta, (theta, variance)

        slopes, (theta, variance) = jax.jacfwd(effect, has_aux=True)(found.x)
        return Marginal(
            found.x[:3],
            jnp.where(jnp.isnan(found.value), jnp.inf, found.value),
            found.gradient,
            found.hessian,
            theta,
            slopes,
            variance,
            found.converged,
        )

    return jax.lax.map(one, (series, starts))
