"""What every kind of food web offers to the analyses, which see nothing else of it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Container, Mapping
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from jaxtyping import Array, Float

Values = Mapping[str, Any]
MOST_STATES = 300
MEMORY = "cohorts"  # Its name among the states of a run's `final`.
PULSE_STEP = 3 / 365  # Tsit5 leaves 57% of a step unsampled, so in three days it sees any pulse of two.
# These would collide with a column of a result.
RESERVED_NAMES = {
    *("kind", "species", "collapse", "stable", "method", "lower", "upper", "branch", "multiplier", "sample"),
    *("year", "day", "status", "drifting", "direction", "regime", "period"),
}


class Range(NamedTuple):
    """The values that a parameter may take."""

    low: float = 0.0
    high: float = math.inf
    open: bool = False

    def holds(self, value: Any) -> Any:
        if self.open:
            return (value > self.low) & (value < self.high)
        return (value >= self.low) & (value <= self.high) & (abs(value) < math.inf)

    def __str__(self) -> str:
        if self.low == -math.inf:
            return "a finite number" + f" of {self.high:g} or less" * (self.high < math.inf)
        if self.high == math.inf:
            return "a finite number " + (f"above {self.low:g}" if self.open else f"of {self.low:g} or more")
        if self.open:
            return f"a number between {self.low:g} and {self.high:g}, both excluded"
        return f"a number from {self.low:g} to {self.high:g}"


class Rates(NamedTuple):
    """What happens at one moment. All are per year."""

    change: Float[Array, " variables"]
    flows: Float[Array, " flows"]  # These are summed over the year, and act on nothing.
    # Per-capita rates at whose change of sign the equations have a corner. The solver takes care there.
    kinks: Float[Array, " kinks"]
    # The same for quantities of unknown scale, of which only the sign is used.
    corners: Float[Array, " corners"]


class Model(ABC):
    """The names and equations of a web, without its numbers.

    Equal models share their compiled code, and on disk so do those with the same `repr`.

    A year opens with the state, which is all that one year hands to the next. Within the year the variables,
    the first of which are the states, follow `rates` as time runs from 0 to 1.

    A model may hand on a `memory` too: unnamed numbers, all 1 at the start, which follow the states and the
    variables in every vector but that of `rates`. Its year then has `parts`, and `close_part` ends each.
    """

    biomass_words: ClassVar[str] = "biomass"  # What `biomass_of` measures.

    @cached_property
    @abstractmethod
    def paths(self) -> tuple[str, ...]:
        """The parameters, those of the start included."""

    @property
    def shorthands(self) -> Mapping[str, tuple[str, ...]]:
        """Further paths, each of which sets several parameters. Where two overlap, the narrower holds."""
        return {}

    @cached_property
    def settable(self) -> Mapping[str, None]:
        """The parameters and then the shorthands."""
        return dict.fromkeys((*self.paths, *self.shorthands))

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
    def biomass_of(self, species: str) -> str:
        """The output by which a species' state is judged."""

    def label(self, name: str) -> str:
        """A species, output or parameter as figures and summaries show it."""
        return name

    def yield_of(self, species: str) -> str | None:
        return name if (name := f"{species}.yield") in self.outputs else None

    @property
    def headline_outputs(self) -> tuple[str, ...]:
        """The biomasses that a figure shows unasked: the species', top down, or else the states."""
        return tuple(map(self.biomass_of, reversed(self.species))) or self.states

    @property
    def fishing_paths(self) -> tuple[str, ...]:
        """The fishing rates, the last species' first."""
        return tuple(
            path
            for path in reversed(self.paths)
            if (path.endswith(".fishing") and ".diet." not in path) or path == "fishing"
        )

    @property
    def default_axes(self) -> Mapping[str, str]:
        """The paths and spans, as LO:HI, of a sweep that names none. If empty, the fishing rates serve."""
        return {}

    def is_costly(self, long_run: bool) -> bool:
        """Whether a hundred runs take minutes, so that a default grid must be coarse."""
        return False

    @property
    def example_path(self) -> str:
        """A parameter for a message to name."""
        return (self.fishing_paths or self.paths)[0]

    @abstractmethod
    def allowed(self, path: str) -> Range: ...

    @abstractmethod
    def unit(self, name: str) -> str:
        """The unit of an output or a parameter; empty for a pure number."""

    @abstractmethod
    def constants(self, values: Values) -> Any:
        """Whatever follows from the parameters alone, which the next three methods get as `p`."""

    def constants_of(self, values: Float[Array, " paths"]) -> Any:
        return self.constants(dict(zip(self.paths, values, strict=True)))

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

    @abstractmethod
    def community_range(self, values: Values) -> tuple[Any, Any]:
        """The least and the most biomass against which each species (row) is judged to be rare."""

    @property
    def autonomous(self) -> bool:
        """Whether the year is only a unit of time, so that an orbit is an equilibrium."""
        return False

    @property
    def settles_slowly(self) -> bool:
        """Whether to seek its equilibria by long implicit steps.

        It must be autonomous, with no state below zero and one state for each species.
        """
        return False

    @property
    def memory(self) -> int:
        return 0

    @property
    def parts(self) -> int:
        return 1

    def close_part(self, y: Array, p: Any) -> Array:
        """The variables and the memory with which the next part of the year opens."""
        raise NotImplementedError

    @property
    def long_rates(self) -> bool:
        """Whether the lanes should call the code of `rates`, and not repeat it for each stage of a step."""
        return False

    def suits_lanes(self, copies: int) -> bool:
        """Whether unrolled code for so many copies of its equations is worth its time to compile."""
        return True

    @property
    def signed_scales(self) -> np.ndarray:
        """For each variable that may fall below zero, a typical size. For any other, 0."""
        return np.zeros(len(self.variables))

    @property
    def flow_scales(self) -> np.ndarray | None:
        """A typical size of each flow, unless the flows are sure to be as accurate as the variables."""
        return None

    @property
    def longest_step(self) -> float:
        """In years. A longer step could pass over something brief that the time of year brings."""
        return 1.0

    def fastest_wave(self, t: Array, p: Any) -> Any:
        """In radians a year. It is asked only of a model whose `longest_step` is below 1."""
        return 0.0

    @property
    def has_switches(self) -> bool:
        return False

    def next_switch(self, t: Array, p: Any) -> Array:
        """The first moment after `t` at which the rates jump or turn a corner, whatever the state."""
        raise NotImplementedError

    def with_births(self, p: Any, factors: Mapping[str, Any]) -> Any:
        """The constants of a year in which each named species' births are multiplied by its factor."""
        raise NotImplementedError

    @property
    def derivative_warnings(self) -> tuple[str, ...]:
        """Why results that rest on derivatives may be wrong."""
        return ()

    def cautions(self, values: Values, varied: Collection[str]) -> tuple[str, ...]:
        """What a reader must know of any result at these values, in which the `varied` paths change."""
        return ()

    def check_long_run(self, analysis: str) -> None:
        """Refuse an analysis of attractors, if they cannot be found."""
        return

    def check_runnable(self) -> None:
        """Refuse if only the names of the model are known."""
        return

    def simplified(self, values: Values, varied: Container[str]) -> "Model":
        """A model that is cheaper to solve, and the same while only the `varied` parameters change.

        Its `paths` may be fewer, and may be shorthands. They include the start and all that are varied.
        """
        return self

    def extended(self, paths: Collection[str]) -> tuple["Model", dict[str, float]]:
        """The model with any states that setting these paths brings into play, and its new paths' values."""
        return self, {}

    def check_path(self, path: str) -> None:
        """Refuse an unknown path, if there is more to say of it than that."""
        return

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
