"""The stock's size within a year, for the yearly models' indices that are not measured at its start."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from fishweb.surplus._model.production import relative_growth

_LEAST_SURVIVAL = 0.05


def next_log_depletion(x: ArrayLike, rate: ArrayLike, r: ArrayLike, shape: ArrayLike) -> Array:
    """ln(B/K) a year later, under a harvest rate and without process error."""
    return jnp.asarray(x) + jnp.log(jnp.maximum(1 + r * relative_growth(x, shape) - rate, _LEAST_SURVIVAL))


def log_depletion_when_measured(
    x: Array, timing: ArrayLike, known: ArrayLike, *, r: ArrayLike, shape: ArrayLike, removals: Array
) -> Array:
    """ln(B/K) for each year and index, on the line from the year's start `x` to the next year's.

    Only the first `known` years have a catch. In the others, the last harvest rate goes on.
    """
    rate = removals[known - 1] / jnp.exp(x[known - 1])
    following = jnp.where(jnp.arange(len(x)) < known, jnp.roll(x, -1), next_log_depletion(x, rate, r, shape))
    return x[:, None] + timing * (following - x)[:, None]
