"""The stage-structured equations, after Soudijn et al. (2021), Appendix A.

Each quantity is its own scalar, which costs nothing for the links that a diet lacks.
"""

import dataclasses
import math
import operator
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

Named = dict[str, Any]

# Beyond this power of 2, the transition rate has reached its limit to within rounding.
_MOST_OCTAVES = 60.0
_LEAST_GROWTH = 1e-10


@dataclasses.dataclass(frozen=True)
class Stage:
    species: str
    name: str  # SPECIES.STAGE
    diet: tuple[str, ...]
    landed: bool
    is_last: bool
    has_store: bool = True

    @property
    def store(self) -> str:
        return f"{self.name}.store"


def _total(terms: Iterable[Any]) -> Any:
    terms = list(terms)
    return reduce(operator.add, terms) if terms else 0.0


def _at_least(x: Array, least: float) -> Array:
    # Its derivative is far cheaper than that of `maximum`.
    return jnp.where(x > least, x, least)


def stacked(values: Named, names: Sequence[str]) -> Array:
    return jnp.stack([values[name] for name in names])


def with_empty_stores(state: Array, count: int) -> Array:
    return jnp.concatenate([state, jnp.zeros(count - len(state), state.dtype)])


def constants(resources: Sequence[str], stages: Sequence[Stage], values: Mapping[str, Array]) -> Named:
    """The parameters with every rate per season, and those combinations of them that stay fixed."""
    p, days = dict(values), values["season_days"]
    for name in resources:
        p[f"{name}.turnover"] = values[f"{name}.turnover"] * days
        p[f"{name}.supply"] = p[f"{name}.turnover"] * p[f"{name}.max_density"]
    for stage in stages:
        i = stage.name
        for key in ("ingestion", "maintenance", "mortality"):
            p[f"{i}.{key}"] = values[f"{i}.{key}"] * days
        p[f"{i}.fishing_mortality"] = p[f"{i}.selectivity"] * p[f"{stage.species}.fishing"]
        p[f"{i}.fixed_mortality"] = p[f"{i}.mortality"] + p[f"{i}.fishing_mortality"]
        p[f"{i}.most_production"] = p[f"{i}.efficiency"] * p[f"{i}.ingestion"] - p[f"{i}.maintenance"]
        p[f"{i}.shortfall"] = p[f"{i}.efficiency"] * p[f"{i}.half_saturation"]
        p[f"{i}.released"] = (1 - p[f"{i}.growth_share"]) * p[f"{stage.species}.continuous_share"]
        p[f"{i}.stored"] = 1 - p[f"{i}.growth_share"] - p[f"{i}.released"]
        if not stage.is_last:
            p[f"{i}.log_size_ratio"] = jnp.log(p[f"{i}.size_ratio"])
    return p


def with_births(stages: Sequence[Stage], p: Named, factors: Mapping[str, Any]) -> Named:
    """More or fewer young from the same spending on them, whether released at once or at the year's end."""
    released = {
        f"{stage.name}.released": p[f"{stage.name}.released"] * factors[stage.species]
        for stage in stages
        if stage.species in factors
    }
    return p | released | {f"{species}.hatching": factor for species, factor in factors.items()}


@jax.jit
def transition_rate(growth: Array, mortality: Array, log_size_ratio: Array) -> Array:
    """gamma = (g - d) / (1 - z^(1 - d/g)), with finite derivatives at g = d and as g falls to 0.

    With x = (1 - d/g) ln z = n ln 2 + r, it is -(g / ln z) x / (2^n e^r - 1). Padé's approximant
    e^r = (even + r odd) / (even - r odd) is exact to rounding. Below, x and r are in units of ln 2.
    """
    net, floats = growth - mortality, jnp.finfo(growth.dtype)
    scale = log_size_ratio * (1 / math.log(2))
    octaves = net * scale / _at_least(growth, _LEAST_GROWTH)
    octaves = _at_least(jnp.where(octaves < _MOST_OCTAVES, octaves, _MOST_OCTAVES), -_MOST_OCTAVES)
    n = jnp.round(octaves)
    r, ln2 = octaves - n, math.log(2)
    square = r * r
    if floats.bits == 64:
        even = 1 + square * (ln2**2 / 9 + square * (ln2**4 / 1008))
        odd = ln2 / 2 + square * (ln2**3 / 72 + square * (ln2**5 / 30240))
    else:
        even, odd = 1 + square * (ln2**2 / 10), ln2 / 2 + square * (ln2**3 / 120)
    # The sum's last bits are the biased exponent of 2^n.
    bits = lax.bitcast_convert_type(n + (2.0**floats.nmant + floats.maxexp - 1), f"int{floats.bits}")
    power = lax.bitcast_convert_type(bits << floats.nmant, growth.dtype)
    # For n = 0 both x and 2^n e^r - 1 are multiples of r, which is left out of each.
    x, r_odd = jnp.where(n == 0, 1.0, octaves), jnp.where(n == 0, 1.0, r) * odd
    return growth * (-1 / scale) * x * (even - r * odd) / (power * (even + r_odd) - (even - r_odd))


def rates(resources: Sequence[str], stages: Sequence[Stage], p: Named, v: Named) -> tuple[Named, ...]:
    """The change in each variable, each species' continuous births, and each stage's net production."""
    food = {name: v[name] for name in resources}
    food |= {s.name: v[s.name] + v[s.store] if s.has_store else v[s.name] for s in stages}
    production: Named = {}
    losses: dict[str, list[Array]] = {name: [] for name in food}
    for stage in stages:
        i = stage.name
        encountered = (p[f"{i}.diet.{j}"] * food[j] for j in stage.diet)
        clearance = p[f"{i}.ingestion"] / _total([p[f"{i}.half_saturation"], *encountered])
        # Intake is the clearance times the food, which is the most ingestion less H times the clearance.
        production[i] = p[f"{i}.most_production"] - p[f"{i}.shortfall"] * clearance
        searched = clearance * v[i]
        for j in stage.diet:
            losses[j].append(p[f"{i}.diet.{j}"] * searched)

    change = {r: p[f"{r}.supply"] - _total([p[f"{r}.turnover"], *losses[r]]) * v[r] for r in resources}
    births: Named = {}
    first, body_inflow, store_inflow, released = None, 0.0, 0.0, []
    for stage in stages:
        i = stage.name
        first = first or i
        surplus = _at_least(production[i], 0.0)
        mortality = _total([p[f"{i}.fixed_mortality"], *losses[i]]) + (surplus - production[i])
        growth = p[f"{i}.growth_share"] * surplus
        gamma = 0.0 if stage.is_last else transition_rate(growth, mortality, p[f"{i}.log_size_ratio"])
        outflow = 0.0 if stage.is_last else gamma * v[i]
        change[i] = (growth - mortality) * v[i] + body_inflow - outflow
        body_inflow = outflow
        if stage.has_store:
            released.append(p[f"{i}.released"] * (surplus * v[i]))
            outflow = 0.0 if stage.is_last else gamma * v[stage.store]
            stored = p[f"{i}.stored"] * (surplus * v[i]) - mortality * v[stage.store]
            change[stage.store], store_inflow = stored + store_inflow - outflow, outflow
        if stage.is_last:
            births[stage.species] = _total(released)
            change[first] += births[stage.species]
            first, released = None, []
    return change, births, production


def spawn(stages: Sequence[Stage], p: Named, last: Named, means: Named, births: Named) -> tuple[Named, Named]:
    """The state once every store has joined its species' first stage, and the year's outputs."""
    state, outputs = dict(last), dict(means)
    for species, continuous in births.items():
        own, zero = [stage for stage in stages if stage.species == species], jnp.zeros_like(continuous)
        eggs = _total(last[stage.store] for stage in own if stage.has_store)
        if f"{species}.hatching" in p:
            eggs *= p[f"{species}.hatching"]
        state[own[0].name] += eggs
        adults, caught = zero, zero
        for stage in own:
            mass = means[stage.name] + means.get(stage.store, 0.0)
            adults += jnp.where(p[f"{stage.name}.growth_share"] < 1, mass, 0.0)
            if stage.landed:
                caught += p[f"{stage.name}.fishing_mortality"] * mass
        outputs[f"{species}.adults"], outputs[f"{species}.yield"] = adults, caught
        outputs[f"{species}.reproduction"] = continuous + eggs
    return state, outputs
