"""The stock that constant fishing leads to."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from fishweb._core.errors import InputError
from fishweb.age._model.biology import Biology, caught_share, with_arrays, yearly_rates
from fishweb.age._model.recruitment import Recruitment, replacement_recruits


def survivorship(total_mortality: Float[Array, " ages"], plus_group: bool) -> Float[Array, " ages"]:
    """Fish of each age on 1 January for each recruit."""
    alive = jnp.exp(total_mortality - jnp.cumsum(total_mortality))
    return alive.at[-1].divide(-jnp.expm1(-total_mortality[-1])) if plus_group else alive


def _at_every_age(
    biology: Biology, fishing: ArrayLike, discarding: ArrayLike
) -> tuple[Biology, Array, Array]:
    """One value for each age throughout: single values are repeated, and a scenario gives its last year."""
    biology, own = with_arrays(biology)
    _, shape = with_arrays(biology, fishing=fishing, discarding=discarding)
    if shape[:-1] != own[:-1]:
        raise InputError(
            f"The fishing has shape {shape}, but an equilibrium takes one F, or one for each age. "
            "Use jax.vmap for several equilibria."
        )
    if shape[-1] == 1 and not biology.plus_group:
        raise InputError(
            "Without a plus group the number of ages matters, and every input is a single value. "
            "Give the weight for each age."
        )
    rates = biology, jnp.asarray(fishing), jnp.asarray(discarding)
    return jax.tree.map(lambda value: jnp.broadcast_to(value, shape).reshape(-1, shape[-1])[-1], rates)


@jax.jit
def equilibrium(
    biology: Biology,
    fishing: ArrayLike,
    *,
    discarding: ArrayLike = 0.0,
    recruitment: Recruitment | None = None,
) -> dict[str, Float[Array, ""]]:
    """The steady state under constant mortality at age. Pure: `jax.grad` and `jax.vmap` apply.

    Args:
        biology: Life history at age. A scenario's biology gives the natural mortality of its last year.
        fishing: F from fish that are landed: one value for all ages, or one for each. Beside a scenario's
            biology, the scenario's own fishing also serves, and gives its last year.
        discarding: F from fish that die as discards, likewise.
        recruitment: A stock-recruit curve.

    Returns:
        `yield_per_recruit`, `discards_per_recruit`, `ssb_per_recruit` and `biomass_per_recruit`. With a
        curve, also `recruits`, `yield`, `discards`, `ssb` and `biomass`, all 0 if the stock dies out.
    """
    biology, fishing, discarding = _at_every_age(biology, fishing, discarding)
    killing = fishing + discarding
    total_mortality = killing + biology.natural_mortality
    alive = survivorship(total_mortality, biology.plus_group)
    _, spawning, landing = yearly_rates(biology, killing, fishing)
    discard_weight = biology.weight if biology.discard_weight is None else biology.discard_weight
    per_fish = {
        "yield": landing,
        "discards": caught_share(discarding, total_mortality) * discard_weight,
        "ssb": spawning,
        "biomass": biology.weight,
    }
    per_recruit = {name: jnp.sum(alive * amount) for name, amount in per_fish.items()}
    state = {f"{name}_per_recruit": amount for name, amount in per_recruit.items()}
    if recruitment is None:
        return state
    recruits = replacement_recruits(recruitment, per_recruit["ssb"])
    return state | {"recruits": recruits} | {name: recruits * amount for name, amount in per_recruit.items()}


@jax.jit
def stable_numbers(biology: Biology, fishing: ArrayLike, ssb: ArrayLike) -> Float[Array, " ages"]:
    """Numbers at age under constant recruitment and mortality, scaled to a spawning biomass."""
    biology, fishing, _ = _at_every_age(biology, fishing, 0.0)
    alive = survivorship(fishing + biology.natural_mortality, biology.plus_group)
    return alive * ssb / equilibrium(biology, fishing)["ssb_per_recruit"]
