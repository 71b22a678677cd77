"""A stock's yearly balance, in units of K. All arguments broadcast."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from fishweb.surplus._model.production import production


def next_depletion(depletion: ArrayLike, removal: ArrayLike, r: ArrayLike, shape: ArrayLike) -> Array:
    """B/K a year on, after growth and a catch of `removal` times K. Negative if there were too few fish."""
    return jnp.asarray(depletion) + production(depletion, r, 1.0, shape) - removal


@jax.jit
def run(
    start: ArrayLike,
    removals: Float[Array, "year ..."],
    r: ArrayLike,
    shape: ArrayLike,
    shocks: Float[Array, "year ..."] | None = None,
) -> Float[Array, "year+1 ..."]:
    """B/K at the start of each year and after the last. A stock that runs out stays at zero.

    `shocks` are process errors on the log scale.
    """

    def one_year(depletion: Array, year: tuple[Array, Array | None]) -> tuple[Array, Array]:
        removal, shock = year
        left = jnp.maximum(next_depletion(depletion, removal, r, shape), 0.0)
        left = left if shock is None else left * jnp.exp(shock)
        return left, left

    first = jnp.broadcast_to(jnp.asarray(start, dtype=float), removals.shape[1:])
    return jnp.concatenate([first[None], jax.lax.scan(one_year, first, (removals, shocks))[1]])


def highest_r(shape: ArrayLike) -> Array:
    """Beyond this r, an unfished stock oscillates for ever or F_MSY is more than the whole stock."""
    return jnp.minimum(2.0, 1 + shape)
