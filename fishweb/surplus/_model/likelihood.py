"""The likelihood of one stock's production, after Free, Jensen and Hilborn.

Biomass, production, K and sigma are in units of the stock's largest biomass.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from fishweb.surplus._model.production import production

K_CEILING = 4.999
# The search stays inside these. A fit that reaches one is degenerate.
K_LIMITS = (0.01, 100.0)
LARGEST_EFFECT = 10.0  # per standard deviation of the covariate
SMALLEST_R = 1e-30
SMALLEST_SIGMA = 1e-8

Values = Array | np.ndarray


class Series(NamedTuple):
    """A stock's years, padded to a common length. Leading axes hold further stocks."""

    biomass: Values
    production: Values
    covariate: Values
    observed: Values
    penalty_weight: Values

    def masked(self) -> "Series":
        """The same series with zeros in unobserved years, so that no filler reaches a gradient."""
        biomass, produced, covariate = (jnp.where(self.observed, values, 0.0) for values in self[:3])
        return self._replace(biomass=biomass, production=produced, covariate=covariate)


def expected_production(
    biomass: ArrayLike, covariate: ArrayLike, r: ArrayLike, K: ArrayLike, theta: ArrayLike, shape: ArrayLike
) -> Array:
    """Pella-Tomlinson production, multiplied by exp(theta x)."""
    return production(biomass, r, K, shape) * jnp.exp(jnp.multiply(theta, covariate))


def k_penalty(K: ArrayLike, weight: ArrayLike) -> Array:
    """The soft penalty that keeps K within about five times the largest biomass."""
    return jnp.maximum(jnp.asarray(K) - K_CEILING, 0.0) ** 2 * weight * 0.01


def normal_nll(squares: ArrayLike, count: ArrayLike, log_sigma: ArrayLike) -> Array:
    """The negative log-likelihood of `count` normal errors with this sum of squares."""
    return (jnp.log(2 * jnp.pi) / 2 + log_sigma) * count + jnp.exp(-2 * log_sigma) * squares / 2


def stock_nll(parameters: Array, series: Series, shape: ArrayLike) -> Array:
    """The penalised negative log-likelihood at (ln r, ln K, ln sigma, theta)."""
    log_r, log_K, log_sigma, theta = parameters
    series, K = series.masked(), jnp.exp(log_K)
    expected = expected_production(series.biomass, series.covariate, jnp.exp(log_r), K, theta, shape)
    squares = jnp.sum((series.production - expected) ** 2)
    return normal_nll(squares, series.observed.sum(), log_sigma) + k_penalty(K, series.penalty_weight)
