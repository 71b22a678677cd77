"""A user's equations behind the common interface, and what a saved result keeps of them."""

import dataclasses
from collections.abc import Mapping
from functools import cached_property, reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pydantic
from jaxtyping import Array

from fishweb._core.errors import InputError
from fishweb.foodweb._models.equations.switches import TimeForm
from fishweb.foodweb._models.equations.traced import Traced
from fishweb.foodweb._models.interface import Model, Range, Rates, Values

KIND = "equations"
# What drains a species that is nearly gone, such as a fixed quota, takes at most 100 times its biomass a
# year. The bound widens in proportion above a thousandth of the start, and so binds only on the way out.
_FASTEST_DRAIN, _NEARLY_GONE = 100.0, 1e-3
_LEAST_SURVIVAL = 1e-30  # The same at the year's end.


@dataclasses.dataclass(frozen=True)
class Outline:
    """All that a saved result holds of the equations: names, and a fingerprint to know them by."""

    fingerprint: str
    states: tuple[str, ...]
    parameters: tuple[str, ...]
    flows: tuple[str, ...]  # The user's outputs.
    species: tuple[tuple[str, tuple[str, ...]], ...]
    owners: tuple[tuple[str, str], ...]  # Outputs that are zero, and parameters idle, without a species.
    units: tuple[tuple[str, str], ...]
    ranges: tuple[tuple[str, float, float], ...]
    autonomous: bool
    jumps: bool  # Whether the rates jump at moments that cannot be found beforehand.


@dataclasses.dataclass(frozen=True)
class Traits:
    """What trying the equations showed, mostly of where a state is zero."""

    signed: tuple[
        tuple[str, float], ...
    ] = ()  # The states of no species, which may be negative, with their sizes.
    drained: tuple[tuple[str, float], ...] = ()  # Those of a species that would turn negative.
    undefined: tuple[str, ...] = ()  # Species without which a rate is NaN, as in 0 / 0.
    flows: tuple[float, ...] = ()  # The usual size of each output.


class _Constants(NamedTuple):
    parameters: tuple[Array, ...]
    pulses: dict[str, Array]  # Factors on some states, just before the year's end.


@dataclasses.dataclass(frozen=True)
class Equations(Model):
    outline: Outline
    traits: Traits = Traits()
    traced: Traced | None = dataclasses.field(default=None, compare=False, repr=False)

    @cached_property
    def paths(self) -> tuple[str, ...]:
        return (*self.outline.parameters, *self.start_paths)

    @cached_property
    def start_paths(self) -> tuple[str, ...]:
        return tuple(f"{state}.start" for state in self.states)

    @cached_property
    def states(self) -> tuple[str, ...]:
        return self.outline.states

    @cached_property
    def variables(self) -> tuple[str, ...]:
        return self.states

    @cached_property
    def species(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self.outline.species)

    @cached_property
    def _totals(self) -> tuple[str, ...]:
        """The species whose biomass is not already an output."""
        return tuple(name for name in self.species if name not in self.states)

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        return (*self.states, *self._totals, *self.outline.flows)

    @cached_property
    def _owners(self) -> dict[str, str]:
        members = {state: name for name, states in self.outline.species for state in states}
        starts = {f"{state}.start": name for state, name in members.items()}
        return members | starts | {name: name for name in self._totals} | dict(self.outline.owners)

    def species_of(self, name: str) -> str | None:
        return self._owners.get(name)

    def biomass_of(self, species: str) -> str:
        return species

    def allowed(self, path: str) -> Range:
        given = {name: Range(low, high) for name, low, high in self.outline.ranges}
        return given.get(path, Range(low=-np.inf))

    def unit(self, name: str) -> str:
        units = dict(self.outline.units)
        name = self.states[self.start_paths.index(name)] if name in self.start_paths else name
        if name in units or name in self.fishing_paths:
            return units.get(name, "per year")
        if name in self._totals:
            return self.unit(self.states[self.rows(name)[0]])
        if name in self.states:
            return "biomass" if self.species_of(name) else ""
        return "biomass per year" if name in self.outline.flows and name.rpartition(".")[2] == "yield" else ""

    @property
    def autonomous(self) -> bool:
        return self.outline.autonomous

    def is_seasonal(self, values: Values, present: np.ndarray) -> np.ndarray:
        return np.full(present.shape[-1], not self.autonomous)

    def community_range(self, values: Values) -> tuple[Any, Any]:
        """States may be in any units, so each species is judged against its own start."""
        starts = self.members(self.states) @ np.array([values[path] for path in self.start_paths])
        sizes = np.where(starts > 0, starts, starts[starts > 0].min() if starts.any() else 1.0)[:, None]
        return sizes, sizes

    @property
    def derivative_warnings(self) -> tuple[str, ...]:
        return (
            "The rates jump where a state, or a curve in time, passes some value. Derivatives miss the "
            "effect of moving that jump, so stability, thresholds, fits and optima may be wrong. Replace it "
            "by a steep slope, such as jax.nn.sigmoid((x - limit) / width), or apply it in year_end.",
        ) * self.outline.jumps

    def identity(self) -> dict[str, Any]:
        return {
            "the fingerprint of the equations": self.outline.fingerprint,
            "the list of outputs": list(self.outputs),
            "the list of species": [[name, *states] for name, states in self.outline.species],
        }

    def document(self, values: Values) -> dict[str, Any]:
        return {"kind": KIND, **dataclasses.asdict(self.outline), "values": dict(values)}

    def check_runnable(self) -> None:
        if self.traced is None:
            raise InputError(
                "A saved result holds no code, so this web lacks its equations. Give the model's .py file "
                "too, with --model, or in Python call load or from_equations before opening the result."
            )

    def _code(self, dtype: Any = np.float64) -> Traced:
        self.check_runnable()
        assert self.traced
        return self.traced.in_precision(dtype)

    def _scales(self, named: tuple[tuple[str, float], ...]) -> np.ndarray:
        return np.array([dict(named).get(state, 0.0) for state in self.states])

    @property
    def signed_scales(self) -> np.ndarray:
        return self._scales(self.traits.signed)

    @property
    def flow_scales(self) -> np.ndarray | None:
        return None if self._code().has_plain_flows else np.array(self.traits.flows)

    @property
    def longest_step(self) -> float:
        return self._code().within.longest_step

    @property
    def has_switches(self) -> bool:
        within = self._code().within
        return bool(within.switches) and within.form > TimeForm.NONE

    def next_switch(self, t: Array, p: Any) -> Array:
        return self._code(t.dtype).within.next_switch(t, self._without_state(t, p))

    def fastest_wave(self, t: Array, p: Any) -> Array:
        return self._code(t.dtype).within.fastest_wave(t, self._without_state(t, p))

    def _without_state(self, t: Array, p: _Constants) -> list[Array]:
        return [*[jnp.zeros_like(t)] * len(self.states), *p.parameters]

    def constants(self, values: Values) -> _Constants:
        return _Constants(tuple(values[path] for path in self.outline.parameters), {})

    def with_births(self, p: Any, factors: Mapping[str, Any]) -> _Constants:
        """Equations do not say which term is births. A factor multiplies the parameter `SPECIES.recruitment`,
        or without one the species' first state, just before `year_end`."""
        values, pulses = dict(zip(self.outline.parameters, p.parameters, strict=True)), {}
        for name, factor in factors.items():
            if f"{name}.recruitment" in values:
                values[f"{name}.recruitment"] *= factor
            else:
                pulses[dict(self.outline.species).get(name, (name,))[0]] = factor
        return _Constants(tuple(values.values()), pulses)

    def open_year(self, state: Array, p: Any) -> Array:
        return state

    def _defined(self, y: Array) -> tuple[Array, Any]:
        """The state with a trace in place of each zero at which rates are undefined, and what is absent."""
        members = self.members(self.states)[[name in self.traits.undefined for name in self.species]]
        if not len(members):
            return y, False
        absent = jnp.stack([(y[np.flatnonzero(rows)] <= 0).all() for rows in members])
        trace = jnp.finfo(y.dtype).tiny ** 0.45
        return jnp.where(members.any(axis=0) & (y <= 0), trace, y), (absent[:, None] & members).any(axis=0)

    def rates(self, t: Array, y: Array, p: Any) -> Rates:
        defined, absent = self._defined(y)
        change, flows, corners = self._code(y.dtype).rates(t, defined, p.parameters)
        if self.traits.drained:
            scales = (_NEARLY_GONE * self._scales(self.traits.drained)).astype(y.dtype)
            fastest = -_FASTEST_DRAIN * y * (1 + y * (1 / np.where(scales > 0, scales, 1)).astype(y.dtype))
            bounded = jnp.where((scales > 0) & (change < fastest), fastest, change)
            flows, change = self._really_caught(flows, bounded - change), bounded
        return Rates(_without_traces(change, absent), flows, corners[:0], corners)

    def _really_caught(self, flows: Array, shortfall: Array) -> Array:
        """A species' yield lacks whatever could not be taken from it."""
        for species in self.species:
            if caught := self.yield_of(species):
                row, missing = self.outline.flows.index(caught), shortfall[self.rows(species)].sum()
                flows = flows.at[row].add(-jnp.clip(missing, 0, jnp.maximum(flows[row], 0)))
        return flows

    def yield_of(self, species: str) -> str | None:
        names = [f"{species}.yield", *["yield"] * (len(self.species) == 1)]
        return next((name for name in names if name in self.outline.flows), None)

    def close_year(self, last: Array, means: Array, flows: Array, p: Any) -> tuple[Array, Array]:
        for name, factor in p.pulses.items():
            last = last * jnp.where(np.array(self.states) == name, factor, 1)
        state, code = last, self._code(last.dtype)
        if code.end:
            defined, absent = self._defined(last)
            state = _without_traces(code.year_end(defined, p.parameters), absent)
            members = self.members(self.states)
            emptied = [(state[np.flatnonzero(rows)] <= 0).all() & rows for rows in members]
            overdrawn = reduce(jnp.logical_or, emptied, members.any(axis=0) & (state < 0))
            state = jnp.where(overdrawn, _LEAST_SURVIVAL * last, state)
        totals = [means[self.rows(name)].sum(keepdims=True) for name in self._totals]
        return state, jnp.concatenate([means, *totals, flows])


def _without_traces(values: Array, absent: Any) -> Array:
    """Zero for an absent species, unless it gains more than its trace could have given it."""
    if absent is False:
        return values
    return jnp.where(absent & (jnp.abs(values) < jnp.finfo(values.dtype).tiny ** 0.15), 0, values)


# The equations given in this process, so that a result's web can run wherever they are known.
known: dict[Outline, Equations] = {}


def read_equations(document: dict[str, Any]) -> tuple[Equations, dict[str, float]]:
    names = {field.name for field in dataclasses.fields(Outline)}
    try:
        outline = pydantic.TypeAdapter(Outline).validate_python({key: document[key] for key in names})
        model = known.get(outline) or Equations(outline)
        return model, {path: document["values"][path] for path in model.paths}
    except (KeyError, TypeError, pydantic.ValidationError):
        raise InputError("its record of a user's equations is damaged. Save the result again.") from None
