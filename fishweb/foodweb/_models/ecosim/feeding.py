"""Who eats how much of whom: the foraging arena, with handling time and switching.

The flow along a link is Q0 x y^s D / (D - 1 + Y^s) v / (v - 1 + X), where x and y are the predator's and the
prey's relative abundances. X and Y equal them, unless arenas or handling times are shared among links.
"""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from fishweb._lanes import Sparse
from fishweb.foodweb._models.ecosim.flows import Flows
from fishweb.foodweb._models.ecosim.parameters import HANDLING


def like(constants: Any, y: Array) -> np.ndarray:
    return np.asarray(constants, y.dtype)


def _logarithm(x: Array) -> Array:
    return jnp.log(jnp.maximum(x, jnp.finfo(x.dtype).tiny))


def power(base: Array, exponent: Any) -> Array:
    """With a finite derivative at 0. A solver's trial below 0 counts as next to nothing."""
    return jnp.exp(exponent * _logarithm(base))


def _limited(ceiling: Any, crowd: Array) -> Array:
    return ceiling / (ceiling - 1 + crowd)


def _shares(amounts: np.ndarray) -> Sparse:
    totals = amounts.sum(axis=1, keepdims=True)
    return Sparse(amounts / np.where(totals > 0, totals, 1))


class Feeding:
    """Where a predator has one v and all have one D, its flows are a product of its own and its prey's
    factors, and their sums are two matrix products. Any other link is worked out by itself.

    `sources` says which parameter, if any, each place of each family reads.
    """

    def __init__(self, flows: Flows, sources: Mapping[str, np.ndarray]) -> None:
        self.flows, count, predators = flows, flows.count, flows.predators
        self.switching, self.shared_handling, self.shared_arena = (
            (sources[key] >= 0).any() for key in ("switching", "shared_handling", "shared_arena")
        )
        self.one_handling = len(set(sources["handling"][predators])) <= 1 and not (
            self.switching or self.shared_handling
        )
        first_link = np.minimum(np.searchsorted(predators, np.arange(count)), len(predators) - 1)
        uneven = predators[sources["vulnerability"] != sources["vulnerability"][first_link[predators]]]
        apart = np.isin(np.arange(count), uneven) | self.shared_arena | (not self.one_handling)
        self.product = Sparse(flows.eaten * ~apart)
        self.first_links = first_link

        self.links = np.flatnonzero(apart[predators])
        self.of_prey, self.of_predator = (
            Sparse.picking(ends[self.links], count) for ends in (flows.prey, predators)
        )
        amounts = flows.eaten[flows.prey, predators][self.links]
        self.to_prey, self.to_predator = (
            Sparse(pick.dense().T * amounts) for pick in (self.of_prey, self.of_predator)
        )
        # The last row or column of these is the prey outside.
        every = np.vstack([flows.eaten, flows.outside])
        self.diet_mean, self.rivals_mean = _shares(every.T), _shares(every)

    def constants(self, p: Mapping[str, Any]) -> dict[str, Any]:
        """Some parameters again, in the shapes in which they are used."""
        own = {}
        if len(self.product.weights):
            own["predator_vulnerability"] = p["vulnerability"][self.first_links]
        if len(self.flows.predators) and self.one_handling:
            own["one_handling"] = p["handling"][self.flows.predators[0]]
        if len(self.links):
            own["link_vulnerability"] = p["vulnerability"][self.links]
            if not self.one_handling:
                own["link_handling"] = p["handling"][self.flows.predators[self.links]]
        return own

    def __call__(self, x: Array, y: Array, p: Mapping[str, Any]) -> tuple[Array, Array]:
        """Each group's intake for a unit of its x, and its loss to predators for a unit of its y.

        Neither divides by an abundance, so both hold for a group that is rare or absent.
        """
        rivals = self.rivals_mean @ x if self.shared_arena else None
        diet = self.diet_mean @ jnp.append(y, like(1, y)) if self.shared_handling else None
        crowd = x if rivals is None else x + p["shared_arena"] * (rivals[-1] - x)
        outside = _limited(p["outside_vulnerability"], crowd)
        if diet is not None:
            outside *= _limited(HANDLING, 1 + p["shared_handling"] * (diet - 1))
        intake = jnp.where(self.flows.outside > 0, like(self.flows.outside, y) * outside, 0)
        loss = jnp.zeros_like(y)
        handled = _limited(p["one_handling"], y) if "one_handling" in p else 1
        if len(self.product.weights):
            exposed = _limited(p["predator_vulnerability"], x)
            intake += exposed * (self.product.T @ (handled * y))
            loss += self.product @ (exposed * x)
        if len(self.links):
            hunters = crowd = self.of_predator @ x
            if rivals is not None:
                shared = self.of_predator @ p["shared_arena"]
                crowd = hunters + shared * (self.of_prey @ rivals[:-1] - hunters)
            factor, food = _limited(p["link_vulnerability"], crowd), self.of_prey @ (handled * y)
            if not self.one_handling:
                factor *= self._handled(y, diet, p)
            intake += self.to_predator @ (factor * food)
            loss += self.to_prey @ (factor * hunters)
        return intake, handled * loss

    def _handled(self, y: Array, diet: Array | None, p: Mapping[str, Any]) -> Array:
        """What handling time and switching make of each link."""
        seen = food = self.of_prey @ y
        if diet is not None:
            seen = food + (self.of_predator @ p["shared_handling"]) * (self.of_predator @ diet - food)
        if not self.switching:
            return _limited(p["link_handling"], seen)
        exponent = self.of_predator @ p["switching"]
        preference = jnp.exp((exponent - 1) * (self.of_prey @ _logarithm(y)))
        sated = preference * food if diet is None else power(seen, exponent)
        return preference * _limited(p["link_handling"], sated)
