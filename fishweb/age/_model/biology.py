"""Life history at age, and the equations of one year that projections and equilibria share."""

import dataclasses
from dataclasses import KW_ONLY

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from fishweb._core.errors import InputError


class Biology(eqx.Module):
    """Life history. Each field holds one value, or one for each age.

    Attributes:
        weight: Weight of a fish in the stock.
        maturity: Share of the fish that are mature.
        natural_mortality: M per year. Of an array of years by ages, an equilibrium takes the last year.
        catch_weight: Weight of a landed fish; `weight` if left out.
        discard_weight: Weight of a discarded fish; `weight` if left out.
        f_before_spawning: Share of the year's fishing mortality that precedes spawning.
        m_before_spawning: Share of the year's natural mortality that precedes spawning.
        plus_group: Whether the last age keeps its own survivors.
    """

    _: KW_ONLY
    weight: ArrayLike
    maturity: ArrayLike
    natural_mortality: ArrayLike
    catch_weight: ArrayLike | None = None
    discard_weight: ArrayLike | None = None
    f_before_spawning: ArrayLike = 0.0
    m_before_spawning: ArrayLike = 0.0
    plus_group: bool = eqx.field(default=True, static=True)


def with_arrays(biology: Biology, **others: ArrayLike) -> tuple[Biology, tuple[int, ...]]:
    """The biology with arrays for lists, and the ages, or years by ages, that it shares with the `others`."""
    traits = {
        field.name: jnp.asarray(value)
        for field in dataclasses.fields(biology)
        if field.name != "plus_group" and (value := getattr(biology, field.name)) is not None
    }
    shapes = {name: jnp.asarray(value).shape for name, value in (traits | others).items()}
    try:
        shape = jnp.broadcast_shapes((1,), *shapes.values())
    except ValueError:
        shape = ()
    if len(shape) not in (1, 2):
        given = ", ".join(f"{name} {own}" for name, own in shapes.items() if own)
        raise InputError(
            f"The shapes do not fit together: {given}. Give one value, one for each age, or years by ages."
        )
    return dataclasses.replace(biology, **traits), shape


def caught_share(fishing: ArrayLike, total_mortality: ArrayLike) -> Array:
    """Baranov's equation: the share of the fish alive on 1 January that the year's fishing takes."""
    z = jnp.asarray(total_mortality)
    tiny = jnp.abs(z) < 1e-8
    safe = jnp.where(tiny, 1.0, z)
    return jnp.asarray(fishing) * jnp.where(tiny, 1 - z / 2, -jnp.expm1(-safe) / safe)


def yearly_rates(biology: Biology, fishing: ArrayLike, landed: ArrayLike) -> tuple[Array, Array, Array]:
    """Survival, spawning biomass and yield for each fish alive on 1 January.

    `fishing` kills, and `landed` is the part of it that counts as yield.
    """
    f, m = jnp.asarray(fishing), jnp.asarray(biology.natural_mortality)
    alive_at_spawning = jnp.exp(-f * biology.f_before_spawning - m * biology.m_before_spawning)
    catch_weight = biology.weight if biology.catch_weight is None else biology.catch_weight
    return (
        jnp.exp(-f - m),
        alive_at_spawning * biology.weight * biology.maturity,
        caught_share(landed, f + m) * catch_weight,
    )
