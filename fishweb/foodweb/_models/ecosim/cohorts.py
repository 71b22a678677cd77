"""The monthly cohorts of the species with stanzas, all laid end to end.

Between years they are handed on as ratios to the balanced cohorts, with each stanza's biomass divided out.
"""

import itertools
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from fishweb._lanes import entry_by_entry
from fishweb.foodweb._models.ecopath.cohorts import Cohorts
from fishweb.foodweb._models.ecosim.feeding import like, power

MONTHS = 12
_MOST_RECRUITS = 1e4  # As a multiple of the balanced year's.


def ratio(top: Array, bottom: Array, otherwise: float) -> Array:
    """With a finite derivative however small both are."""
    exists = bottom > jnp.finfo(bottom.dtype).tiny ** 0.95
    scale = lax.stop_gradient(1 / jnp.where(exists, bottom, 1))
    return jnp.where(exists, top * scale / jnp.where(exists, bottom * scale, 1), otherwise)


def _food_to_growth(own: Cohorts) -> np.ndarray:
    """A month's gain in weight at the balanced intake, which keeps the balanced weights as they are."""
    gain = own.weights[1:] - (1 - own.stanzas.k / 4) * own.weights[:-1]
    # The oldest cohort has no next weight. It gets the gain that Rpath gives it, so that the two agree.
    like_oldest = own.stanzas.first_month[-1] - 2
    per_appetite = own.intake / own.appetite
    return np.append(gain, gain[like_oldest] * per_appetite[-1] / per_appetite[own.stage[like_oldest]])


# These take the cohorts of one stanza.


@entry_by_entry
def _mass(numbers: Array, weights: Array, usual_mass: Array) -> Array:
    return jnp.sum(numbers * weights * usual_mass)


@entry_by_entry
def _restored(
    numbers: Array, weights: Array, usual_numbers: Array, usual_weights: Array, scale: Array
) -> tuple[Array, Array]:
    return scale * numbers * usual_numbers, weights * usual_weights


@entry_by_entry
def _as_ratios(
    numbers: Array, weights: Array, usual_numbers: Array, per_weight: Array, scale: Array
) -> tuple[Array, Array]:
    return ratio(numbers, scale * usual_numbers, 1), weights * per_weight


@entry_by_entry
def _totals(numbers: Array, weights: Array, exponent: Array) -> tuple[Array, Array]:
    return jnp.sum(numbers * weights), jnp.sum(numbers * power(weights, exponent))


@entry_by_entry
def _grown(
    numbers: Array, weights: Array, growth: Array, survival: Array, fed: Array, kept: Array, mature: Array
) -> tuple[Array, Array, Array]:
    numbers, weights = survival * numbers, kept * weights + fed * growth
    return numbers, weights, jnp.sum(numbers * jnp.where(weights > mature, weights - mature, 0))


class AgeStructure:
    """A vector of cohorts holds their numbers and then their weights. Any other has an entry a stanza."""

    def __init__(self, species: Sequence[Cohorts]) -> None:
        self.species, self.owners = species, [own for own in species for _ in own.stanzas.groups]
        self.groups = np.array([group for own in species for group in own.stanzas.groups])
        self.ends = np.cumsum(np.concatenate([np.bincount(own.stage) for own in species]))
        self.biomass, self.appetite, self.intake, numbers, weights = (
            np.concatenate([getattr(own, name) for own in species])
            for name in ("biomass", "appetite", "intake", "numbers", "weights")
        )
        self.numbers, self.weights, self.growth = (
            np.split(values, self.ends[:-1])
            for values in (numbers, weights, np.concatenate([_food_to_growth(own) for own in species]))
        )

    def _by_stanza(self, cohorts: Array) -> list[tuple[Array, Array]]:
        return list(zip(*(jnp.split(half, self.ends[:-1]) for half in jnp.split(cohorts, 2)), strict=True))

    def opened(self, memory: Array, biomass: Array) -> Array:
        """The cohorts of this composition whose stanzas have this biomass."""
        parts = []
        for at, ratios in enumerate(self._by_stanza(memory)):
            usual = like(self.numbers[at], memory), like(self.weights[at], memory)
            parts.append(
                _restored(*ratios, *usual, ratio(biomass[at], _mass(*ratios, usual[0] * usual[1]), 0))
            )
        return _joined(parts)

    def remembered(self, cohorts: Array, biomass: Array) -> Array:
        parts, shares = [], biomass / like(self.biomass, biomass)
        for at, own in enumerate(self._by_stanza(cohorts)):
            per_weight = 1 / np.where(self.weights[at] > 0, self.weights[at], 1)
            parts.append(
                _as_ratios(*own, like(self.numbers[at], shares), like(per_weight, shares), shares[at])
            )
        return _joined(parts)

    def totals(self, cohorts: Array) -> tuple[Array, Array]:
        """Each stanza's biomass, and its appetite as a share of the balanced one."""
        sums = [
            _totals(*own, like(owner.stanzas.d, cohorts))
            for own, owner in zip(self._by_stanza(cohorts), self.owners, strict=True)
        ]
        biomass, appetite = map(jnp.stack, zip(*sums, strict=True))
        return biomass, appetite / like(self.appetite, appetite)

    def aged(self, cohorts: Array, mortality: Array, intake: Array, births: Array) -> Array:
        """A month later. Each stanza has a mortality, an intake at its usual appetite, and a birth factor."""
        survival, fed = jnp.exp(-mortality / MONTHS), intake / like(self.intake, intake)
        stanzas, parts = enumerate(self._by_stanza(cohorts)), []
        for own in self.species:
            kept, mature = like(1 - own.stanzas.k / 4, fed), like(own.stanzas.maturity_weight, fed)
            grown, eggs, factor = [], jnp.zeros((), fed.dtype), 1
            for at, stanza in itertools.islice(stanzas, len(own.stanzas.groups)):
                *later, more = _grown(
                    *stanza, like(self.growth[at], fed), survival[at], fed[at], kept, mature
                )
                grown, eggs, factor = [*grown, later], eggs + more, factor * births[at]
            numbers, weights = jnp.split(_joined(grown), 2)
            # The oldest cohort takes in the one before it.
            oldest = numbers[-2] + numbers[-1]
            weight = weights[-2] + ratio(numbers[-1], oldest, 0) * (weights[-1] - weights[-2])
            recruits = factor * _recruits(own, eggs)
            parts.append(
                (
                    jnp.hstack([recruits, numbers[:-2], oldest]),
                    jnp.hstack([like(0, fed), weights[:-2], weight]),
                )
            )
        return _joined(parts)


def _joined(parts: Sequence[Sequence[Array]]) -> Array:
    return jnp.concatenate([part[half] for half in (0, 1) for part in parts])


def _recruits(own: Cohorts, eggs: Array) -> Array:
    spawners = eggs / like(own.numbers @ np.maximum(own.weights - own.stanzas.maturity_weight, 0), eggs)
    recruits = _MOST_RECRUITS * spawners / (_MOST_RECRUITS - 1 + spawners)
    if own.stanzas.recruitment_power != 1:
        recruits = jnp.where(recruits > 0, power(recruits, float(own.stanzas.recruitment_power)), 0)
    return recruits * like(own.numbers[0], eggs)
