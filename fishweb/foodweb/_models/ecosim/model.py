"""An Ecopath model in time, as the analyses see it."""

import dataclasses
import hashlib
from collections.abc import Collection, Container, Mapping
from functools import cached_property, lru_cache
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from fishweb._core.errors import InputError
from fishweb._core.text import some
from fishweb.foodweb._models.ecopath.balance import Balanced
from fishweb.foodweb._models.ecopath.document import as_document
from fishweb.foodweb._models.ecopath.inputs import PRODUCER
from fishweb.foodweb._models.ecopath.names import plain
from fishweb.foodweb._models.ecosim import cautions, parameters
from fishweb.foodweb._models.ecosim.cohorts import MONTHS
from fishweb.foodweb._models.ecosim.equations import Equations
from fishweb.foodweb._models.ecosim.flows import Flows
from fishweb.foodweb._models.ecosim.parameters import Family
from fishweb.foodweb._models.interface import Model, Range, Rates, Values

_MOST_UNROLLED = 40_000  # Operations in the rates. The lanes compile so many in about ten seconds.
_MOST_CHEAP = 40  # Living groups. With more, cohorts, foraging time or the long run cost a second a point.
_OF_BALANCE = {"pb", "qb", "ee", "pq", "accumulation", "unassimilated", "diet", "landings", "detritus_import"}


@dataclasses.dataclass(frozen=True)
class Ecosim(Model):
    """Each living group counts as a species, and so does each stanza.

    Attributes:
        adjusting: The groups whose foraging time is a state.
        reads: The paths of a simplified model. Whatever none of them sets is at its default.
    """

    flows: Flows
    adjusting: tuple[int, ...] = ()
    reads: tuple[str, ...] | None = None

    @classmethod
    def of(cls, balanced: Balanced) -> "Ecosim":
        return cls(Flows(balanced))

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @property
    def _names(self) -> tuple[str, ...]:
        return self.flows.balanced.paths

    @cached_property
    def _families(self) -> dict[str, Family]:
        return parameters.families(self.flows, self.adjusting)

    @cached_property
    def _family_of(self) -> dict[str, Family]:
        chains = ((chain, family) for family in self._families.values() for chain in family.paths.values())
        return {path: family for chain, family in chains for path in chain}

    @cached_property
    def _equations(self) -> Equations:
        return _equations(self)

    @cached_property
    def defaults(self) -> dict[str, float]:
        return {
            chain[0]: float(family.defaults[at])
            for family in self._families.values()
            for at, chain in family.paths.items()
        }

    @cached_property
    def paths(self) -> tuple[str, ...]:
        return self.reads or tuple(self.defaults)

    @cached_property
    def shorthands(self) -> dict[str, tuple[str, ...]]:  # pyright: ignore[reportIncompatibleMethodOverride]
        covered: dict[str, list[str]] = {}
        for own, *broader in (chain for family in self._families.values() for chain in family.paths.values()):
            for path in reversed(broader):
                covered.setdefault(path, []).append(own)
        return {path: tuple(paths) for path, paths in covered.items()}

    @cached_property
    def start_paths(self) -> tuple[str, ...]:
        families = self._families["biomass"], self._families["start_foraging_time"]
        return tuple(chain[0] for family in families for chain in family.paths.values())

    @cached_property
    def states(self) -> tuple[str, ...]:
        return (*self._names, *(f"{self._names[at]}.foraging_time" for at in self.adjusting))

    @cached_property
    def variables(self) -> tuple[str, ...]:
        stanzas = (at for own in self.flows.balanced.inputs.stanzas for at in own.groups)
        return (*self.states, *(f"{self._names[at]}.appetite" for at in stanzas))

    @cached_property
    def _caught(self) -> np.ndarray:
        """Any living group can be fished, and a pool is if some fleet takes from it."""
        taken = (self.flows.landed + self.flows.discarded).any(axis=1)
        return np.flatnonzero(taken | (np.arange(self.flows.count) < self.flows.living))

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        catches = (f"{self._names[at]}.{kind}" for kind in ("yield", "discards") for at in self._caught)
        return (*self.states, *catches)

    @cached_property
    def species(self) -> tuple[str, ...]:
        return self._names[: self.flows.living]

    @cached_property
    def _labels(self) -> dict[str, str]:
        return dict(zip(self._names, self.flows.balanced.groups, strict=True))

    def species_of(self, name: str) -> str | None:
        owner, _, key = name.partition(".")
        # A fleet may have a group's name, and a foraging time or an appetite is no biomass.
        apart = key in ("effort", "foraging_time", "appetite")
        return owner if not apart and owner in self.species else None

    def biomass_of(self, species: str) -> str:
        return species

    def label(self, name: str) -> str:
        b, (owner, *keys) = self.flows.balanced, name.split(".")
        labels = dict(zip(b.fleet_paths, b.fleets, strict=True)) if keys == ["effort"] else self._labels
        words = [
            labels.get(owner, owner),
            *keys[:1],
            *(f"of {self._labels.get(prey, prey)}" for prey in keys[1:]),
        ]
        return " ".join(words)

    @cached_property
    def headline_outputs(self) -> tuple[str, ...]:  # pyright: ignore[reportIncompatibleMethodOverride]
        """The most heavily fished first."""
        fishing = (self.flows.landed + self.flows.discarded).sum(axis=1)[: self.flows.living]
        return tuple(self.species[at] for at in np.argsort(-fishing, kind="stable"))

    @cached_property
    def fishing_paths(self) -> tuple[str, ...]:  # pyright: ignore[reportIncompatibleMethodOverride]
        """All effort, and then the fleets' and the groups' own, the largest catch or mortality first."""
        b = self.flows.balanced
        fleets = [b.fleet_paths[at] for at in np.argsort(-b.landings.sum(axis=0), kind="stable")]
        own = (f"{name}.fishing" for name in self.headline_outputs)
        return (*["effort"] * bool(fleets), *(f"{name}.effort" for name in fleets), *own)

    @property
    def default_axes(self) -> dict[str, str]:
        fished = (self.flows.landed + self.flows.discarded).any()
        fishing = {"effort": "0:4"} if fished else {self.fishing_paths[0]: "0:2"}
        return fishing | ({"vulnerability": "1.5:9.5"} if "vulnerability" in self.shorthands else {})

    def is_costly(self, long_run: bool) -> bool:
        return self.flows.living > _MOST_CHEAP and bool(long_run or self.memory or self.adjusting)

    def allowed(self, path: str) -> Range:
        return self._family_of[path].allowed

    def unit(self, name: str) -> str:
        if name in self._family_of:
            return self._family_of[name].unit
        key = name.partition(".")[2]
        return "biomass per year" if key in ("yield", "discards") else "" if key else "biomass"

    def check_path(self, path: str) -> None:
        eater, _, food = path.partition(".vulnerability.")
        if food in self._names and (links := self.shorthands.get(f"{eater}.vulnerability")):
            foods = (link.rpartition(".")[2] for link in links)
            raise InputError(f"{eater} does not eat {food}. It eats {some(foods, 20)}.")
        self._check_meaning(path)
        if path.endswith("foraging_adjustment") and self.extended([path])[0] is not self:
            raise InputError(
                f"{path} needs foraging time to be a state of the model, and it is not yet. "
                f"To make it one, give --set {path}=0 (web.set) as well."
            )

    def _check_meaning(self, path: str) -> None:
        """Refuse, with what was meant, a path whose nearest spelling would mislead."""
        b, (owner, _, key) = self.flows.balanced, path.partition(".")
        if owner in (*self._names, *b.fleet_paths) and key.partition(".")[0].lower() in _OF_BALANCE:
            raise InputError(
                f"{path} belongs to the balance, and is no parameter of a run. Change it in the model file."
            )
        if key == "fishing" and owner in b.fleet_paths:
            raise InputError(f"{owner} is a fleet. To change its fishing, give {owner}.effort.")
        for stanzas in b.inputs.stanzas:
            own = [name for at in stanzas.groups if (name := f"{self._names[at]}.{key}") in self.settable]
            if plain(stanzas.name) == plain(owner) and own:
                raise InputError(f"{stanzas.name} has stanzas, each with its own {key}. Give {some(own)}.")
        for own in (own for own in self.settable if plain(own) == plain(path)):
            raise InputError(f"Unknown parameter {path!r}. As a path, it is spelt {own}.")

    def extended(self, paths: Collection[str]) -> tuple["Ecosim", dict[str, float]]:
        eaters = np.flatnonzero(self.flows.balanced.types < PRODUCER).tolist()
        adjusting = tuple(
            at
            for at in eaters
            if at in self.adjusting
            or "foraging_adjustment" in paths
            or f"{self._names[at]}.foraging_adjustment" in paths
        )
        if adjusting == self.adjusting:
            return self, {}
        model = Ecosim(self.flows, adjusting)
        return model, {path: value for path, value in model.defaults.items() if path not in self.defaults}

    def simplified(self, values: Values, varied: Container[str]) -> "Ecosim":
        moving = {path for path in self._family_of if path in varied}
        read = set().union(
            *(
                parameters.paths_to_read(key, family, values, moving, self.shorthands)
                for key, family in self._families.items()
            )
        )
        return _shared(Ecosim(self.flows, self.adjusting, tuple(p for p in self._family_of if p in read)))

    def constants(self, values: Values) -> dict[str, Any]:
        return self.constants_of(jnp.stack([jnp.asarray(values[path]) for path in self.paths]))

    def constants_of(self, values: Array) -> dict[str, Any]:
        return self._equations.constants(values)

    def with_births(self, p: Any, factors: Mapping[str, Any]) -> Any:
        """For any stanza, the recruits of its species. For any other group, its production."""
        return self._equations.with_births(p, {self._names.index(name): f for name, f in factors.items()})

    def open_year(self, state: Array, p: Any) -> Array:
        return self._equations.open_year(state)

    def rates(self, t: Array, y: Array, p: Any) -> Rates:
        return self._equations.rates(y, p)

    def close_part(self, y: Array, p: Any) -> Array:
        return self._equations.close_month(y, p)

    def close_year(self, last: Array, means: Array, flows: Array, p: Any) -> tuple[Array, Array]:
        return self._equations.close_year(last, means, p, self._caught)

    @property
    def memory(self) -> int:
        return 2 * sum(len(own.numbers) for own in self.flows.balanced.cohorts)

    @property
    def parts(self) -> int:
        return MONTHS if self.memory else 1

    @property
    def autonomous(self) -> bool:
        return not self.memory

    @property
    def settles_slowly(self) -> bool:
        return not self.memory

    @property
    def long_rates(self) -> bool:
        return True

    def suits_lanes(self, copies: int) -> bool:
        return copies * self._equations.operations <= _MOST_UNROLLED

    def is_seasonal(self, values: Values, present: np.ndarray) -> np.ndarray:
        return np.zeros(present.shape[-1], bool)

    def community_range(self, values: Values) -> tuple[Any, Any]:
        """Whales weigh next to nothing beside detritus, so each group is judged against its own balance."""
        balanced = self.flows.biomass[: self.flows.living, None]
        return balanced, balanced

    def check_long_run(self, analysis: str) -> None:
        if stanzas := self.flows.balanced.inputs.stanzas:
            raise InputError(
                f"{analysis} cannot take a model with stanzas ({some(own.name for own in stanzas)}), whose "
                "monthly cohorts are too many to solve for. Run a fixed number of years instead, "
                "as with fishweb sweep --years 200."
            )

    def cautions(self, values: Values, varied: Collection[str]) -> tuple[str, ...]:
        return (
            *cautions.about_balance(self.flows),
            *cautions.about_drift(self.flows, values, varied),
            *cautions.about_idle_effort(self.flows, values, varied),
            *cautions.about_vulnerability(self._families["vulnerability"], values, varied),
            *cautions.about_shorthands(self.shorthands, values, varied),
        )

    def identity(self) -> dict[str, Any]:
        # Not the digest, since another machine may round the balance differently.
        inputs = as_document(self.flows.balanced.inputs) | {"parameters": None}
        return super().identity() | {
            "the Ecopath model": hashlib.sha256(repr(inputs).encode()).hexdigest()[:16]
        }

    def document(self, values: Values) -> dict[str, Any]:
        """It holds what is not at its default, under a shorthand where that says the same."""
        # Even at 0, an adjustment makes foraging time a state.
        changed = {
            path: values[path]
            for path, default in self.defaults.items()
            if values[path] != default or path.endswith(".foraging_adjustment")
        }
        for path, covered in self.shorthands.items():
            if all(own in changed for own in covered) and len({changed[own] for own in covered}) == 1:
                changed[path] = [changed.pop(own) for own in covered][0]  # noqa: RUF015
        return as_document(dataclasses.replace(self.flows.balanced.inputs, parameters=changed))


@lru_cache(maxsize=64)
def _shared(model: Ecosim) -> Ecosim:
    """The first of equal models, so that what it has worked out serves them all."""
    return model


@lru_cache(maxsize=64)
def _equations(model: Ecosim) -> Equations:
    sources = {key: parameters.sources(family, model.paths) for key, family in model._families.items()}
    return Equations(model.flows, model.adjusting, model._families, sources)
