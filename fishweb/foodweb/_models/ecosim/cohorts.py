"""The monthly cohorts of the species with stanzas, all laid end to end.

Between years they are handed on as ratios to the balanced cohorts, with each stanza's biomass divided out.
"""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from fishweb._lanes import Sparse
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


class AgeStructure:
    """A vector of cohorts holds their numbers and then their weights."""

    def __init__(self, species: Sequence[Cohorts]) -> None:
        def joined(of: Any) -> np.ndarray:
            return np.concatenate([np.broadcast_to(of(own), own.stage.shape) for own in species])

        self.groups = np.array([group for own in species for group in own.stanzas.groups])
        self.owners = np.array([at for at, own in enumerate(species) for _ in own.stanzas.groups])
        stanza = joined(lambda own: self.groups.tolist().index(own.stanzas.groups[0]) + own.stage)
        self.of_stanza = Sparse.picking(stanza, len(self.groups))
        self.of_species = Sparse.picking(self.owners[stanza], len(species))
        self.numbers, self.weights = joined(lambda own: own.numbers), joined(lambda own: own.weights)
        self.biomass, self.appetite, self.intake = (
            np.concatenate([getattr(own, name) for own in species])
            for name in ("biomass", "appetite", "intake")
        )
        self.kept, self.growth = joined(lambda own: 1 - own.stanzas.k / 4), joined(_food_to_growth)
        self.exponent = joined(lambda own: own.stanzas.d)
        self.mature = joined(lambda own: own.stanzas.maturity_weight)
        self.eggs = (self.numbers * np.maximum(self.weights - self.mature, 0)) @ self.of_species.dense()
        self.recruitment_power = np.array([own.stanzas.recruitment_power for own in species])
        self.youngest = joined(lambda own: np.arange(len(own.stage)) == 0)
        self.oldest = np.roll(self.youngest, -1)

    @property
    def size(self) -> int:
        return 2 * len(self.numbers)

    def opened(self, memory: Array, biomass: Array) -> Array:
        """The cohorts of this composition whose stanzas have this biomass."""
        numbers, weights = jnp.split(memory * like(np.append(self.numbers, self.weights), memory), 2)
        scale = ratio(biomass, self.of_stanza.T @ (numbers * weights), 0)
        return jnp.append(numbers * (self.of_stanza @ scale), weights)

    def remembered(self, cohorts: Array, biomass: Array) -> Array:
        numbers, weights = jnp.split(cohorts, 2)
        balanced = like(self.numbers, numbers) * (self.of_stanza @ (biomass / like(self.biomass, biomass)))
        return jnp.append(ratio(numbers, balanced, 1), ratio(weights, like(self.weights, weights), 1))

    def totals(self, cohorts: Array) -> tuple[Array, Array]:
        """Each stanza's biomass, and its appetite as a share of the balanced one."""
        numbers, weights = jnp.split(cohorts, 2)
        appetite = self.of_stanza.T @ (numbers * power(weights, like(self.exponent, weights)))
        return self.of_stanza.T @ (numbers * weights), appetite / like(self.appetite, appetite)

    def aged(self, cohorts: Array, mortality: Array, intake: Array, births: Array) -> Array:
        """A month later. Each stanza has a mortality, an intake at its usual appetite, and a birth factor."""
        numbers, weights = jnp.split(cohorts, 2)
        numbers *= self.of_stanza @ jnp.exp(-mortality / MONTHS)
        fed = self.of_stanza @ (intake / like(self.intake, intake))
        weights = like(self.kept, fed) * weights + like(self.growth, fed) * fed
        eggs = self.of_species.T @ (numbers * jnp.maximum(weights - like(self.mature, fed), 0))
        spawners = eggs / like(self.eggs, eggs)
        recruits = _MOST_RECRUITS * spawners / (_MOST_RECRUITS - 1 + spawners)
        if (self.recruitment_power != 1).any():
            recruits = jnp.where(recruits > 0, power(recruits, like(self.recruitment_power, fed)), 0)
        factors = [jnp.prod(births[self.owners == at]) for at in range(len(self.eggs))]
        recruits = like(self.numbers, fed) * (self.of_species @ (recruits * jnp.stack(factors)))

        arriving, arriving_weights = jnp.roll(numbers, 1), jnp.roll(weights, 1)
        staying = jnp.where(self.oldest, numbers, 0)
        mixed = arriving_weights + ratio(staying, staying + arriving, 0) * (weights - arriving_weights)
        return jnp.append(
            jnp.where(self.youngest, recruits, arriving + staying), jnp.where(self.youngest, 0, mixed)
        )
