"""The rates of change of every group, and what happens at the end of each month and year.

The variables are the groups' biomasses, the foraging times of those that adjust theirs, and the stanzas'
appetites, which change only from month to month.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from fishweb._lanes import Sparse
from fishweb.foodweb._models.ecosim.cohorts import MONTHS, AgeStructure, ratio
from fishweb.foodweb._models.ecosim.feeding import Feeding, like
from fishweb.foodweb._models.ecosim.flows import Flows
from fishweb.foodweb._models.ecosim.parameters import Family
from fishweb.foodweb._models.interface import Rates

_LONGEST_FORAGING = 2.0  # As a multiple of the balanced year's.
_HABIT = 0.1  # The share by which a month brings foraging time back towards 1.


class _Budget(NamedTuple):
    activity: Array  # The predators' x.
    intake: Array  # For a unit of x.
    keenness: Any  # x for a unit of relative biomass or appetite.
    other_mortality: Any
    mortality: Array  # Of all kinds.


class Equations:
    def __init__(
        self,
        flows: Flows,
        adjusting: Sequence[int],
        families: Mapping[str, Family],
        sources: Mapping[str, np.ndarray],
    ) -> None:
        b = flows.balanced
        self.flows, self.families, self.sources = flows, families, sources
        self.adjusting, self.feeding = np.array(adjusting, int), Feeding(flows, sources)
        self.ages = AgeStructure(b.cohorts) if b.cohorts else None
        self.stanzas = self.ages.groups if self.ages else np.empty(0, int)
        self.states = flows.count + len(adjusting)
        self.landed, self.discarded = Sparse(flows.landed), Sparse(flows.discarded)
        below_living = np.zeros((flows.living, flows.count + len(b.fleets)))
        self.to_pools = Sparse(np.vstack([below_living, np.vstack([b.fate, b.fleet_fate]).T]))

    @property
    def operations(self) -> int:
        """Roughly, in one evaluation of the rates."""
        feeding = self.feeding
        per_link = 6 + 3 * feeding.shared_arena + 7 * (not feeding.one_handling)
        per_link += feeding.switching * (35 + 70 * feeding.shared_handling)
        return int(2 * len(feeding.product.weights) + per_link * len(feeding.links) + 25 * self.states)

    def constants(self, values: Array) -> dict[str, Any]:
        """Each family as a vector. One that reads no parameter is left out: see `_with_defaults`."""
        p = {
            key: jnp.where(
                found >= 0, values[np.maximum(found, 0)], like(self.families[key].defaults, values)
            )
            for key, found in self.sources.items()
            if (found >= 0).any() and key not in ("biomass", "start_foraging_time")
        }
        every = self._with_defaults(p, values)
        effort = every["effort"] * every["fleet_effort"]
        landed, discarded = self.landed @ effort + every["fishing"], self.discarded @ effort
        removed = landed + discarded
        if "accumulation_loss" in p:
            removed += p["accumulation_loss"] * like(self.flows.accumulation_rate, values)
        # A constant would get a derivative of zeros, which costs as much as any other.
        own = {key: value for key, value in self.feeding.constants(every).items() if isinstance(value, Array)}
        p.pop("vulnerability", None)
        return p | own | {"efforts": effort, "landed": landed, "discarded": discarded, "removed": removed}

    def _with_defaults(self, p: Mapping[str, Any], y: Array) -> dict[str, Any]:
        defaults = {key: like(family.defaults, y) for key, family in self.families.items()}
        return defaults | self.feeding.constants(defaults) | dict(p)

    def with_births(self, p: Mapping[str, Any], factors: Mapping[int, Any]) -> dict[str, Any]:
        production = jnp.asarray(self._with_defaults(p, p["removed"])["production_forcing"])
        if factors:
            given = jnp.stack([jnp.asarray(factor, production.dtype) for factor in factors.values()])
            production *= _placed(given, np.array(list(factors)), jnp.ones_like(production))
        return {**p, "production_forcing": production}

    def _budget(self, y: Array, p: Mapping[str, Any]) -> _Budget:
        flows = self.flows
        biomass, times, appetites = jnp.split(y, [flows.count, self.states])
        per_biomass = like(1 / flows.biomass, y)
        time = _placed(times, self.adjusting, np.ones_like(per_biomass))
        exposure, keenness = time * p["prey_forcing"] * per_biomass, time * p["search_forcing"]
        activity = keenness * _placed(appetites, self.stanzas, biomass * per_biomass)
        intake, predation = self.feeding(activity, exposure * biomass, p)
        other = p["mortality_forcing"] * like(flows.balanced.m0, y)
        mortality = p["mortality_forcing"] * exposure * predation + (other + p["removed"])
        return _Budget(activity, intake, keenness, other, mortality)

    def rates(self, y: Array, given: Mapping[str, Any]) -> Rates:
        flows, p = self.flows, self._with_defaults(given, y)
        biomass, budget = y[: flows.count], self._budget(y, p)
        eaten = budget.activity * budget.intake
        # A stanza's production forcing acts on the recruits instead.
        forcing = jnp.where(np.isin(np.arange(flows.count), self.stanzas), 1, p["production_forcing"])
        waste = budget.other_mortality * biomass + like(flows.unassimilated, y) * eaten
        dumped = p["efforts"] * (self.discarded.T @ biomass)
        gain = like(flows.efficiency, y) * forcing * eaten + self.to_pools @ jnp.append(waste, dumped)
        change = like(flows.pace, y) * (
            gain + like(flows.balanced.detritus_import, y) - budget.mortality * biomass
        )
        wanted, nothing = self._wanted_time(y, budget, p), change[:0]
        adjusted = MONTHS * (jnp.minimum(wanted, _LONGEST_FORAGING) - y[flows.count : self.states])
        change = jnp.concatenate([change, adjusted, jnp.zeros(len(self.stanzas), y.dtype)])
        return Rates(change, nothing, nothing, wanted - _LONGEST_FORAGING)

    def _wanted_time(self, y: Array, budget: _Budget, p: Mapping[str, Any]) -> Array:
        """What one of Rpath's monthly steps would make of each foraging time."""
        flows, at = self.flows, self.adjusting
        if not len(at):
            return y[:0]
        biomass, times, appetites = jnp.split(y, [flows.count, self.states])
        # The intake of a unit of biomass in a unit of foraging time, as a share of the balanced one.
        success = (p["search_forcing"] * budget.intake)[at] / like(flows.intake[at], y)
        if self.ages:
            hunger = ratio(appetites, biomass[self.stanzas] / like(self.ages.biomass, y), 1)
            success *= _placed(hunger, self.stanzas, jnp.ones_like(biomass))[at]
        speed = p["foraging_adjustment"][at]
        return _HABIT + (1 - _HABIT) * ((1 - speed) * times + speed / jnp.maximum(success, 1e-9))

    def open_year(self, state: Array) -> Array:
        if not self.ages:
            return state
        cohorts = self.ages.opened(state[self.states :], state[self.stanzas])
        return jnp.concatenate([state[: self.states], self.ages.totals(cohorts)[1], cohorts])

    def close_month(self, whole: Array, given: Mapping[str, Any]) -> Array:
        assert self.ages
        y, cohorts = jnp.split(whole, [self.states + len(self.stanzas)])
        p, at = self._with_defaults(given, y), self.stanzas
        budget = self._budget(y, p)
        intake, births = (budget.keenness * budget.intake)[at], jnp.asarray(p["production_forcing"])[at]
        cohorts = self.ages.aged(cohorts, budget.mortality[at], intake, births)
        biomass, appetites = self.ages.totals(cohorts)
        return jnp.concatenate([_placed(biomass, at, y[: self.states]), appetites, cohorts])

    def close_year(
        self, last: Array, means: Array, p: Mapping[str, Any], caught: np.ndarray
    ) -> tuple[Array, Array]:
        state, biomass = last[: self.states], means[: self.flows.count]
        if self.ages:
            state = jnp.append(state, self.ages.remembered(last[len(means) :], last[self.stanzas]))
        catches = [(p[key] * biomass)[caught] for key in ("landed", "discarded")]
        return state, jnp.concatenate([means[: self.states], *catches])


def _placed(values: Array, places: np.ndarray, others: Any) -> Any:
    """`others`, with these values at these places."""
    if not len(places):
        return others
    order = np.zeros(len(others), int)
    order[places] = np.arange(len(places))
    return jnp.where(
        np.isin(np.arange(len(others)), places), Sparse.picking(order, len(values)) @ values, others
    )
