"""The Pella-Tomlinson production curve and its reference points.

The shape `p` is 1 for Schaefer's curve and 0 for Fox's; any `p > -1` has a maximum.
All arguments broadcast, and all can be differentiated.
"""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

# Below this the ratios that follow lose digits in their derivatives, and the series are exact.
_SERIES_BELOW = 1e-3


def _expm1_ratio(x: ArrayLike) -> Array:
    """(exp(x) - 1) / x, which is 1 at zero."""
    small = jnp.abs(x) < _SERIES_BELOW
    safe = jnp.where(small, 1.0, x)
    return jnp.where(small, 1 + x / 2 * (1 + x / 3 * (1 + x / 4 * (1 + x / 5))), jnp.expm1(safe) / safe)


def _log1p_ratio(x: ArrayLike) -> Array:
    """ln(1 + x) / x, which is 1 at zero."""
    small = jnp.abs(x) < _SERIES_BELOW
    safe = jnp.where(small, 1.0, x)
    return jnp.where(small, 1 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x / 5))), jnp.log1p(safe) / safe)


def relative_growth(log_depletion: ArrayLike, shape: ArrayLike) -> Array:
    """Production per unit of biomass and of r, (1 - (B/K)^p) / p, from ln(B/K)."""
    log_depletion = jnp.asarray(log_depletion)
    return -log_depletion * _expm1_ratio(shape * log_depletion)


def log_depletion_at(growth: ArrayLike, shape: ArrayLike) -> Array:
    """The inverse of `relative_growth`. It is NaN where no biomass grows that fast."""
    growth = jnp.asarray(growth)
    return -growth * _log1p_ratio(-growth * shape)


def production(biomass: ArrayLike, r: ArrayLike, K: ArrayLike, shape: ArrayLike) -> Array:
    """Surplus production (r/p) B (1 - (B/K)^p), or r B ln(K/B) at p = 0.

    A stock with no biomass, or less, produces nothing, and every gradient there is zero.
    """
    empty = jnp.asarray(biomass) <= 0
    safe = jnp.where(empty, K, biomass)
    return jnp.where(empty, 0.0, r * safe * relative_growth(jnp.log(safe / K), shape))


def b_msy(K: ArrayLike, shape: ArrayLike) -> Array:
    """The biomass of greatest production, K (1 + p)^(-1/p), or K/e at p = 0."""
    return jnp.exp(-_log1p_ratio(shape)) * K


def f_msy(r: ArrayLike, shape: ArrayLike) -> Array:
    """The yearly harvest rate that holds a stock at B_MSY, r / (1 + p)."""
    return jnp.asarray(r) / (1 + shape)


def highest_r(shape: ArrayLike) -> Array:
    """Beyond this r, an unfished stock oscillates for ever or F_MSY is more than the whole stock."""
    return jnp.minimum(2.0, 1 + shape)
