"""What every kind of food web offers to the analyses, which see nothing else of it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Container, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

Values = Mapping[str, Any]


class Range(NamedTuple):
    """The values that a parameter may take."""

    low: float = 0.0
    high: float = math.inf
    open: bool = False

    def holds(self, value: Any) -> Any:
        if self.open:
            return (value > self.low) & (value < self.high)
        return (value >= self.low) & (value <= self.high) & (value < math.inf)

    def __str__(self) -> str:
        if self.high == math.inf:
            return "a finite number above 0" if self.open else "a finite number of 0 or more"
        return "a number between 0 and 1, both excluded" if self.open else "a number from 0 to 1"


class Rates(NamedTuple):
    """What happens at one moment. All are per year."""

    change: Float[Array, " variables"]
    flows: Float[Array, " flows"]  # These are summed over the year, and act on nothing.
    # Per-capita rates at whose change of sign the equations have a corner. The solver takes care there.
    kinks: Float[Array, " kinks"]


class Model(ABC):
    """The names and equations of a web, without its numbers.

    Equal models share their compiled code, and on disk so do those with the same `repr`.

    A year opens with the state, which is all that one year hands to the next. Within the year the variables,
    the first of which are the states, follow `rates` as time runs from 0 to 1.
    """

    @cached_property
    @abstractmethod
    def paths(self) -> tuple[str, ...]:
        """The parameters, those of the start included."""

    @cached_property
    @abstractmethod
    def start_paths(self) -> tuple[str, ...]:
        """The parameter that gives the start of each state."""

    @cached_property
    @abstractmethod
    def states(self) -> tuple[str, ...]: ...

    @cached_property
    @abstractmethod
    def variables(self) -> tuple[str, ...]: ...

    @cached_property
    @abstractmethod
    def outputs(self) -> tuple[str, ...]:
        """What a year reports. The first are the states' yearly means, under their names."""

    @cached_property
    @abstractmethod
    def species(self) -> tuple[str, ...]:
        """The groups of variables that stay at zero once they are all zero."""

    @abstractmethod
    def species_of(self, name: str) -> str | None:
        """The species of a variable or an output, or that without which a parameter has no effect."""

    @abstractmethod
    def allowed(self, path: str) -> Range: ...

    @abstractmethod
    def unit(self, name: str) -> str:
        """The unit of an output or a parameter; empty for a pure number."""

    @abstractmethod
    def constants(self, values: Values) -> Any:
        """Whatever follows from the parameters alone, which the next three methods get as `p`."""

    @abstractmethod
    def open_year(self, state: Float[Array, " states"], p: Any) -> Float[Array, " variables"]: ...

    @abstractmethod
    def rates(self, t: Array, y: Float[Array, " variables"], p: Any) -> Rates: ...

    @abstractmethod
    def close_year(self, last: Array, means: Array, flows: Array, p: Any) -> tuple[Array, Array]:
        """The next state and the outputs, from the variables' last and mean values and the summed flows."""

    @abstractmethod
    def is_seasonal(self, values: Values, present: np.ndarray) -> np.ndarray:
        """Whether the time of year matters, at points where the species (rows) are `present`."""

    @abstractmethod
    def document(self, values: Values) -> dict[str, Any]:
        """The model and its numbers as plain values, which model files and saved results hold."""

    def largest_community(self, values: Values) -> float:
        """The most biomass against which rarity is judged, so that a vast resource makes no species rare."""
        return math.inf

    def simplified(self, values: Values, varied: Container[str]) -> "Model":
        """A model that is cheaper to solve, and the same while only the `varied` parameters change."""
        return self

    def identity(self) -> dict[str, Any]:
        """Whatever besides the parameters decides a result, by which a checkpoint knows its model."""
        return {"the list of resources and stages": list(self.states)}

    def members(self, names: tuple[str, ...]) -> np.ndarray:
        """True where a name (column) belongs to a species (row)."""
        owners = [self.species_of(name) for name in names]
        rows = [[owner == species for owner in owners] for species in self.species]
        return np.array(rows, bool).reshape(len(self.species), len(names))

    def rows(self, species: str) -> np.ndarray:
        """Where a species lies in the state."""
        return np.flatnonzero([self.species_of(name) == species for name in self.states])
