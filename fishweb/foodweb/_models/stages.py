"""The stage-structured web: its names, who eats whom, and the range and unit of every number."""

import dataclasses
from collections.abc import Container, Mapping
from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from fishweb.foodweb._models import stage_equations as equations
from fishweb.foodweb._models.interface import Model, Range, Rates, Values
from fishweb.foodweb._models.stage_equations import Stage

RESOURCE_KEYS = ("density", "max_density", "turnover")
SPECIES_KEYS = ("fishing", "continuous_share")
STAGE_KEYS = (
    "biomass",
    "ingestion",
    "half_saturation",
    "efficiency",
    "maintenance",
    "growth_share",
    "size_ratio",
    "mortality",
    "selectivity",
)
SPECIES_OUTPUTS = ("adults", "yield", "reproduction")
_RANGES = {
    "season_days": Range(open=True),
    "half_saturation": Range(open=True),
    "size_ratio": Range(high=1.0, open=True),
    "continuous_share": Range(high=1.0),
    "efficiency": Range(high=1.0),
    "growth_share": Range(high=1.0),
}
_UNITS = {
    "season_days": "days",
    "fishing": "per year",
    **dict.fromkeys(("turnover", "ingestion", "maintenance", "mortality"), "per day"),
    **dict.fromkeys(("density", "max_density", "biomass", "half_saturation"), "biomass"),
}


def _key(path: str) -> str:
    return "diet" if ".diet." in path else path.rpartition(".")[2]


@dataclasses.dataclass(frozen=True)
class StageStructured(Model):
    """The state holds the resources and then the stages. Within a season the reproductive stores follow."""

    resources: tuple[str, ...]
    stages: tuple[Stage, ...]
    biomass_words = "adult biomass"

    @cached_property
    def species(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(stage.species for stage in self.stages))

    def stages_of(self, species: str) -> tuple[Stage, ...]:
        return tuple(stage for stage in self.stages if stage.species == species)

    @cached_property
    def states(self) -> tuple[str, ...]:
        return (*self.resources, *(stage.name for stage in self.stages))

    @cached_property
    def variables(self) -> tuple[str, ...]:
        return (*self.states, *(stage.store for stage in self.stages if stage.has_store))

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        return (*self.states, *(f"{species}.{name}" for species in self.species for name in SPECIES_OUTPUTS))

    @cached_property
    def start_paths(self) -> tuple[str, ...]:
        densities = (f"{resource}.density" for resource in self.resources)
        return (*densities, *(f"{stage.name}.biomass" for stage in self.stages))

    @cached_property
    def paths(self) -> tuple[str, ...]:
        paths = ["season_days", *(f"{name}.{key}" for name in self.resources for key in RESOURCE_KEYS)]
        for species in self.species:
            paths += [f"{species}.{key}" for key in SPECIES_KEYS]
            for stage in self.stages_of(species):
                keys = (key for key in STAGE_KEYS if key != "size_ratio" or not stage.is_last)
                paths += [f"{stage.name}.{key}" for key in keys]
                paths += [f"{stage.name}.diet.{item}" for item in stage.diet]
        return tuple(paths)

    def species_of(self, name: str) -> str | None:
        owner = name.partition(".")[0]
        return owner if owner in self.species else None

    def biomass_of(self, species: str) -> str:
        return f"{species}.adults"

    def allowed(self, path: str) -> Range:
        return _RANGES.get(_key(path), Range())

    def unit(self, name: str) -> str:
        if name in self.outputs:
            return (
                "biomass per year" if _key(name) in ("yield", "reproduction") and "." in name else "biomass"
            )
        return _UNITS.get(_key(name), "")

    def constants(self, values: Values) -> dict[str, Array]:
        return equations.constants(self.resources, self.stages, values)

    def with_births(self, p: Any, factors: Mapping[str, Any]) -> dict[str, Array]:
        return equations.with_births(self.stages, p, factors)

    def open_year(self, state: Array, p: Any) -> Array:
        return equations.with_empty_stores(state, len(self.variables))

    def rates(self, t: Array, y: Array, p: Any) -> Rates:
        change, births, production = equations.rates(self.resources, self.stages, p, self._named(y))
        # A stage starves once its net production is below zero.
        kinks = jnp.stack(list(production.values()))
        return Rates(
            equations.stacked(change, self.variables),
            equations.stacked(births, self.species),
            kinks,
            kinks[:0],
        )

    def close_year(self, last: Array, means: Array, flows: Array, p: Any) -> tuple[Array, Array]:
        births = dict(zip(self.species, jnp.where(flows < 0, 0, flows), strict=True))
        state, outputs = equations.spawn(self.stages, p, self._named(last), self._named(means), births)
        return equations.stacked(state, self.states), equations.stacked(outputs, self.outputs)

    def _named(self, y: Array) -> dict[str, Array]:
        return dict(zip(self.variables, y, strict=True))

    def is_seasonal(self, values: Values, present: np.ndarray) -> np.ndarray:
        pulsed = [values[f"{species}.continuous_share"] < 1 for species in self.species]
        return np.asarray((present & np.reshape(pulsed, (len(pulsed), -1))).any(axis=0))

    def community_range(self, values: Values) -> tuple[Any, Any]:
        # Food beyond this feeds a consumer no better, to half a percent, and so makes no species rare.
        return 1e-100, 200 * min(values[f"{stage.name}.half_saturation"] for stage in self.stages)

    def simplified(self, values: Values, varied: Container[str]) -> "StageStructured":
        """Without the stores that stay empty: those before a species' first reproducing stage."""
        stages: list[Stage] = []
        for stage in self.stages:
            share = f"{stage.name}.growth_share"
            inherits = bool(stages) and stages[-1].has_store and not stages[-1].is_last
            stages.append(
                dataclasses.replace(stage, has_store=inherits or share in varied or values[share] < 1)
            )
        return StageStructured(self.resources, tuple(stages))

    def identity(self) -> dict[str, Any]:
        return super().identity() | {f"{stage.name}.landed": stage.landed for stage in self.stages}

    def document(self, values: Values) -> dict[str, Any]:
        def numbers(owner: str, keys: tuple[str, ...]) -> dict[str, Any]:
            return {key: values[f"{owner}.{key}"] for key in keys if f"{owner}.{key}" in values}

        def stage_table(stage: Stage) -> dict[str, Any]:
            diet = numbers(f"{stage.name}.diet", stage.diet)
            return {**numbers(stage.name, STAGE_KEYS), "landed": stage.landed, "diet": diet}

        species = {
            name: {
                **numbers(name, SPECIES_KEYS),
                "stages": {
                    stage.name.partition(".")[2]: stage_table(stage) for stage in self.stages_of(name)
                },
            }
            for name in self.species
        }
        resources = {name: numbers(name, RESOURCE_KEYS) for name in self.resources}
        return {"season_days": values["season_days"], "resources": resources, "species": species}
