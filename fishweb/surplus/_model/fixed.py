"""Maximum likelihood for one stock with its own covariate effect, or with none.

Given K and theta, the best r and sigma have closed forms. Given theta alone, so has the best K,
unless the penalty acts. A scan over theta therefore finds every local optimum cheaply,
and Newton's method refines the best ones.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from fishweb.inference import minimise
from fishweb.surplus._model.likelihood import (
    K_CEILING,
    K_LIMITS,
    LARGEST_EFFECT,
    SMALLEST_R,
    SMALLEST_SIGMA,
    Series,
    k_penalty,
    normal_nll,
    stock_nll,
)
from fishweb.surplus._model.production import log_depletion_at, production, relative_growth

# Closest together near zero, where real effects lie.
_SCAN = LARGEST_EFFECT * np.sinh(np.linspace(-2.5, 2.5, 81)) / np.sinh(2.5)
_MOST_STARTS = 3
_CLEARLY_BETTER = 2.0  # log-likelihood units


class StockFit(NamedTuple):
    """`parameters` holds ln r, ln K, ln sigma and theta."""

    parameters: Array
    nll: Array
    theta_se: Array
    converged: Array


def _profiled_nll(squares: Array, K: Array, series: Series) -> tuple[Array, Array]:
    count = series.observed.sum()
    log_sigma = jnp.log(squares / count + SMALLEST_SIGMA**2) / 2
    return normal_nll(0.0, count, log_sigma) + count / 2 + k_penalty(K, series.penalty_weight), log_sigma


def _scan(series: Series, shape: ArrayLike) -> tuple[Array, Array]:
    """The best ln K at each theta of the scan, and the likelihood there."""
    # Production is r K^-p exp(theta x) (v - g u): linear in u = b and v, the curve at r = K = 1.
    u, v, y = series.biomass, production(series.biomass, 1.0, 1.0, shape), series.production
    boost = jnp.exp(_SCAN[:, None] * series.covariate)
    uu, uv, vv = (jnp.sum(boost**2 * term, axis=1) for term in (u * u, u * v, v * v))
    uy, vy = (jnp.sum(boost * term, axis=1) for term in (u * y, v * y))
    least_squares = log_depletion_at((vy * uv - uy * vv) / (vy * uu - uy * uv), shape)
    least, most = np.log(K_LIMITS[0]), np.log(K_CEILING)
    within = jnp.clip(jnp.nan_to_num(least_squares), least, most)
    log_K = jnp.stack([within, jnp.full_like(within, least), jnp.full_like(within, most)])
    g = relative_growth(log_K, shape)
    explained = jnp.maximum(vy - g * uy, 0.0) ** 2 / (vv - 2 * g * uv + g**2 * uu)
    explained = jnp.where(jnp.isfinite(explained), explained, 0.0)
    best = jnp.argmax(explained, axis=0)
    squares = jnp.maximum(jnp.sum(y**2) - explained.max(axis=0), 0.0)
    return jnp.choose(best, list(log_K), mode="clip"), _profiled_nll(squares, jnp.array(1.0), series)[0]


def fit_stock(series: Series, shape: ArrayLike) -> StockFit:
    """The best fit. A constant covariate gives the base model, with theta at zero."""
    series = series.masked()
    count = series.observed.sum()
    centre = series.covariate.sum() / count
    centred = jnp.where(series.observed, series.covariate - centre, 0.0)
    spread = jnp.sqrt(jnp.sum(centred**2) / (count - 1))
    varies = spread > 0
    spread = jnp.where(varies, spread, 1.0)
    series = series._replace(covariate=centred / spread)
    unit_curve = production(series.biomass, 1.0, 1.0, shape)

    def profile(point: Array) -> tuple[Array, Array, Array]:
        log_K, theta = point
        curve = unit_curve - relative_growth(log_K, shape) * series.biomass
        curve = curve * jnp.exp(theta * series.covariate)
        slope = jnp.maximum(jnp.sum(curve * series.production) / jnp.sum(curve**2), SMALLEST_R)
        squares = jnp.sum((series.production - slope * curve) ** 2)
        nll, log_sigma = _profiled_nll(squares, jnp.exp(log_K), series)
        return nll, jnp.log(slope) + shape * log_K, log_sigma

    log_K, scanned = _scan(series, shape)
    padded = jnp.pad(scanned, 1, constant_values=jnp.inf)
    competitive = (scanned < scanned.min() + _CLEARLY_BETTER) & (scanned <= scanned[len(_SCAN) // 2])
    minima = (scanned < padded[:-2]) & (scanned <= padded[2:]) & competitive
    reach = jnp.where(varies, LARGEST_EFFECT, 0.0)
    lower, upper = jnp.array([np.log(K_LIMITS[0]), -reach]), jnp.array([np.log(K_LIMITS[1]), reach])

    def refine(state: tuple) -> tuple:
        best, waiting, tried = state
        at = jnp.argmin(waiting)
        start = jnp.array([log_K[at], jnp.asarray(_SCAN)[at]])
        found = minimise(
            lambda point: profile(point)[0],
            start,
            bounds=(lower, upper),
            forward_mode=True,
            log_factor=count / 2,
        )
        (kk, kt), (_, tt) = found.hessian
        variance = jnp.where(kk > 0, 1 / (tt - kt**2 / kk), jnp.nan)
        # A slope that runs out at the limit of theta fits one extreme year, and is no maximum.
        rank = found.value + jnp.where(jnp.abs(found.x[1]) >= LARGEST_EFFECT, _CLEARLY_BETTER, 0.0)
        found = (rank, found.x, jnp.sqrt(variance), found.converged)
        best = jax.tree.map(lambda new, old: jnp.where(found[0] < best[0], new, old), found, best)
        return best, jnp.where(jnp.arange(len(waiting)) == at, jnp.inf, waiting), tried + 1

    nothing = (jnp.array(jnp.inf), jnp.full(2, jnp.nan), jnp.array(jnp.nan), jnp.array(False))
    (_, point, theta_se, converged), _, _ = jax.lax.while_loop(
        lambda state: jnp.isfinite(state[1].min()) & (state[2] < _MOST_STARTS),
        refine,
        (nothing, jnp.where(minima, scanned, jnp.inf), 0),
    )
    nll, log_r, log_sigma = profile(point)
    theta = point[1] / spread
    parameters = jnp.array([log_r - theta * centre, point[0], log_sigma, theta])
    return StockFit(parameters, nll, theta_se / spread, converged)


@jax.jit
def fit_stocks(series: Series, shape: ArrayLike) -> tuple[StockFit, Array]:
    """Each stock's best fit and the Hessian there."""

    def one(stock: Series) -> tuple[StockFit, Array]:
        fit = fit_stock(stock, shape)
        return fit, jax.jacfwd(jax.jacfwd(stock_nll))(fit.parameters, stock, shape)

    # Unlike vmap, a loop lets each stock stop as soon as it has converged.
    return jax.lax.map(one, series)
