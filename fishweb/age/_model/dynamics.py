"""The projection model: numbers at age, carried from year to year."""

import dataclasses
from dataclasses import KW_ONLY
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from fishweb._core.errors import InputError
from fishweb.age._model.biology import Biology, with_arrays, yearly_rates
from fishweb.age._model.recruitment import Recruitment, noisy_recruits


class Scenario(eqx.Module):
    """Everything that one projection needs.

    Attributes:
        fishing: F per year, as an array of years by ages. One value, or one for each age, serves for every
            year if the natural mortality is such an array, as it is in a loaded scenario.
        start_numbers: Fish on 1 January of the first year: one value for each age, or one for all.
        start_cv: Coefficient of variation of the start numbers: one value, or one for each age.
        earlier_ssb: Spawning biomass in the `lag - 1` years before the first, oldest first. The first
            year's is used if it is left out.
    """

    _: KW_ONLY
    biology: Biology
    recruitment: Recruitment
    fishing: ArrayLike
    start_numbers: ArrayLike
    start_cv: ArrayLike = 0.0
    earlier_ssb: ArrayLike | None = None


def draw_deviates(key: PRNGKeyArray, years: int, ages: int) -> Float[Array, " ages+years"]:
    """Standard normal deviates for one replicate: one for each age at the start, then one a year."""
    return jax.random.normal(key, (ages + years,))


def _log_spread(cv: Array) -> Array:
    """The standard deviation of logs, with a finite gradient at a CV of 0."""
    tiny = cv < 1e-8
    return jnp.where(tiny, cv, jnp.sqrt(jnp.log1p(jnp.where(tiny, 1.0, cv) ** 2)))


def trajectory(scenario: Scenario, deviates: Array | None) -> dict[str, Float[Array, " years"]]:
    """One replicate, or the noise-free path if there are no deviates."""
    biology, recruitment, lag = scenario.biology, scenario.recruitment, scenario.recruitment.lag
    fishing = jnp.asarray(scenario.fishing)
    ages = fishing.shape[1]
    survival, spawning, landing = yearly_rates(biology, fishing, fishing)

    start = jnp.asarray(scenario.start_numbers, dtype=float)
    if deviates is not None:
        spread = _log_spread(jnp.asarray(scenario.start_cv))
        start = start * jnp.exp(spread * deviates[:ages] - spread**2 / 2)

    def year(state: tuple, inputs: tuple) -> tuple[tuple, dict[str, Any]]:
        # One scalar for each age, so that under vmap every sum runs along contiguous replicates.
        numbers, past_ssb = state
        survival, spawning, landing, deviate, is_first = inputs
        older_ssb = jnp.asarray(sum(numbers[age] * spawning[age] for age in range(1, ages)))
        # Without a lag the parents are this year's spawners, among which the first age cannot be.
        parents = past_ssb[0] if lag else older_ssb
        born = recruitment(parents) if deviate is None else noisy_recruits(recruitment, parents, deviate)
        numbers = [jnp.where(is_first, numbers[0], born), *numbers[1:]]
        ssb = older_ssb + numbers[0] * spawning[0]
        caught = sum(numbers[age] * landing[age] for age in range(ages))
        survivors = [numbers[age] * survival[age] for age in range(ages)]
        oldest = survivors[-2] + survivors[-1] if biology.plus_group else survivors[-2]
        state = [numbers[0], *survivors[:-2], oldest], [*past_ssb, ssb][1:]
        return state, {"ssb": ssb, "yield": caught, "recruits": numbers[0]}

    first_ssb = jnp.sum(start * spawning[0])
    earlier = first_ssb if scenario.earlier_ssb is None else scenario.earlier_ssb
    # The oldest entry would produce the first year's recruits, which the start numbers give instead.
    past_ssb = [first_ssb, *jnp.broadcast_to(jnp.asarray(earlier, dtype=float), (lag - 1,))] if lag else []
    yearly = None if deviates is None else deviates[ages:]
    is_first = jnp.arange(len(fishing)) == 0
    return jax.lax.scan(year, (list(start), past_ssb), (survival, spawning, landing, yearly, is_first))[1]


@jax.jit
def simulate(scenario: Scenario, *, key: PRNGKeyArray | None = None) -> dict[str, Float[Array, " years"]]:
    """Project one replicate, or the noise-free path if there is no key.

    Returns `ssb`, `yield` and `recruits` for every year. The function is pure and checks only shapes;
    `jax.grad` and `jax.vmap` apply to every number in the scenario, and `jax.vmap` to the key.
    """
    given = {name: getattr(scenario, name) for name in ("fishing", "start_numbers", "start_cv")}
    biology, shape = with_arrays(scenario.biology, **given)
    if len(shape) < 2 or shape[1] < 2:
        raise InputError(
            f"The scenario's arrays have shape {shape}, which leaves its years or its ages open. "
            "Give the fishing as an array of years by at least 2 ages."
        )
    scenario = dataclasses.replace(
        scenario,
        biology=biology,
        fishing=jnp.broadcast_to(jnp.asarray(scenario.fishing), shape),
        start_numbers=jnp.broadcast_to(jnp.asarray(scenario.start_numbers), shape[1:]),
    )
    return trajectory(scenario, None if key is None else draw_deviates(key, *shape))
