"""One web with some parameters left open, run for any number of points from NumPy."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fishweb.foodweb._models.interface import Model
from fishweb.foodweb._models.web import FoodWeb, plain_values
from fishweb.foodweb._solvers import engine as engines
from fishweb.foodweb._solvers.status import MAX_STEPS, OK
from fishweb.foodweb._solvers.steps import LIMITS, InvasionYear, TangentYear, Year

_MOST_RECORDED = 2**22  # Numbers at once, of a model with a memory.


class Years(NamedTuple):
    """From a year that failed onwards, the numbers are NaN."""

    states: np.ndarray  # (years, states, points), at each year's end
    outputs: np.ndarray  # (years, outputs, points)
    status: np.ndarray
    steps: np.ndarray  # In an average year.
    memory: np.ndarray | None = None  # At the last year's end.

    @property
    def state(self) -> np.ndarray:
        """The whole of it, from which to go on."""
        return self.states[-1] if self.memory is None else np.concatenate([self.states[-1], self.memory])


def with_memory(model: Model, state: np.ndarray, filler: float = 1.0) -> np.ndarray:
    """A whole state. One that lacks its memory gets that of the start."""
    missing = len(model.states) + model.memory - len(state)
    return np.concatenate([state, np.full((missing, *state.shape[1:]), filler)]) if missing else state


def with_schedule(varied: np.ndarray, schedule: np.ndarray | None, first: int, years: int) -> np.ndarray:
    """The last rows of `varied` follow a schedule (years, parameters), and have its last values after it."""
    if schedule is None or first >= len(schedule) - 1:
        return varied
    yearly = np.repeat(varied[None], years, axis=0)
    yearly[:, -schedule.shape[1] :] = schedule[
        np.minimum(first + np.arange(years), len(schedule) - 1), :, None
    ]
    return yearly


@dataclasses.dataclass(frozen=True, eq=False)
class Batch:
    """Arrays have points along their last axis. All batches of a model share their compiled code.

    `varied` is shaped (parameters, points), or (years, parameters, points).
    """

    model: Model
    varied: tuple[str, ...]
    base: np.ndarray
    rtol: float
    max_steps: int = MAX_STEPS
    engine: str = "auto"
    precision: str = "float64"
    span: Any = 1.0  # The length of a "year" at each point. Only an autonomous model may have another.
    engines_used: set[str] = dataclasses.field(default_factory=set)
    memory: Any = ()  # That of the start, as `start_memory` gives it.

    @classmethod
    def of(cls, web: FoodWeb, varied: Sequence[str], *, engine: str = "auto", **options: Any) -> "Batch":
        values = plain_values(web)
        model = web._model.simplified(values, varied)
        base = np.array([values[path] for path in model.paths])
        return cls(model, tuple(varied), base, engine=engines.check_engine(engine), **options)

    @cached_property
    def _rows(self) -> list[int]:
        return [self.model.paths.index(path) for path in self.varied]

    @property
    def engine_used(self) -> str:
        return " and ".join(sorted(self.engines_used))

    def values(self, varied: np.ndarray) -> dict[str, np.ndarray]:
        """Every parameter at each point."""
        every = np.broadcast_to(self.base[:, None], (len(self.base), varied.shape[-1]))
        return dict(zip(self.model.paths, every, strict=True)) | dict(zip(self.varied, varied, strict=True))

    def start(self, varied: np.ndarray) -> np.ndarray:
        values = self.values(varied)
        memory = np.repeat(np.reshape(self.memory, (-1, 1)), varied.shape[-1], axis=1)
        return with_memory(
            self.model, np.vstack([*(values[path] for path in self.model.start_paths), memory])
        )

    def _repeat(
        self, year: Year, varied: np.ndarray, more: Any, state: np.ndarray, years: int, rtol: Any
    ) -> Years:
        count, varied = len(self.base), varied if varied.ndim == 3 else varied[None]
        given = np.empty((len(varied), year.given, state.shape[-1]))
        given[:, : count + LIMITS] = np.append(self.base, [self.rtol, self.max_steps, 1])[:, None]
        given[:, self._rows], given[:, count + LIMITS :] = varied, more
        given[:, count], given[:, count + 2] = self.rtol if rtol is None else rtol, self.span
        carry = np.concatenate([np.full_like(state[:1], OK), state])
        self.engines_used.add(engines.engine_for(year, self.engine, self.precision))
        if self.model.memory:
            return self._repeat_forgetting(year, given, carry, years)
        record = engines.repeat(year, self.engine, given, carry, years, self.precision)
        status, states, steps, outputs, _ = year.split(record)
        return Years(states, outputs, status[-1].astype(np.int8), steps.mean(axis=0))

    def _repeat_forgetting(self, year: Year, given: np.ndarray, carry: np.ndarray, years: int) -> Years:
        """A few years at a time, keeping only the last memory."""
        rows = np.arange(year.carried - 1) % (len(self.model.states) + self.model.memory)
        named, at_once = (
            rows < len(self.model.states),
            _MOST_RECORDED // max(year.recorded * carry.shape[1], 1),
        )
        kept = []
        for some in np.array_split(np.arange(years), min(years, -(-years // max(at_once, 1)))):
            now = given if len(given) == 1 else given[some]
            record = engines.repeat(year, self.engine, now, carry, len(some), self.precision)
            _, states, steps, outputs, _ = year.split(record)
            carry = record[-1, : year.carried]
            kept.append((states[:, named], outputs.copy(), steps.copy()))
        states, outputs, steps = map(np.concatenate, zip(*kept, strict=True))
        return Years(states, outputs, carry[0].astype(np.int8), steps.mean(axis=0), carry[1:][~named])

    def advance(self, varied: np.ndarray, state: np.ndarray, years: int, rtol: Any = None) -> Years:
        """Run some years. `rtol` may differ between points."""
        run = self._repeat(Year(self.model), varied, 0, with_memory(self.model, state), years, rtol)
        return run._replace(outputs=run.outputs / self.span) if self.model.autonomous else run

    def differentiate(
        self,
        varied: np.ndarray,
        state: np.ndarray,
        years: int,
        *,
        by_state: Any = 0.0,
        by_varied: Any = None,
        rtol: Any = None,
        form: type[TangentYear] = TangentYear,
    ) -> tuple[Years, Years]:
        """A run, and its derivative along one direction for each point. That may be yearly if `varied` is."""
        year = form(self.model, by_varied is not None)
        yearly = np.shape(by_varied)[:-2]
        by_values = np.zeros((*yearly, year.by_parameters * len(self.base), state.shape[-1]))
        if year.by_parameters:
            by_values[..., self._rows, :] = by_varied
        by_state = np.broadcast_to(by_state, (*(np.shape(by_state)[:-1] or [len(state)]), state.shape[-1]))
        both = np.concatenate([with_memory(self.model, state), with_memory(self.model, by_state, 0.0)])
        run = self._repeat(year, varied, by_values, both, years, rtol)
        memories = (None, None) if run.memory is None else np.split(run.memory, 2)
        halves = zip(np.split(run.states, 2, axis=1), np.split(run.outputs, 2, axis=1), memories, strict=True)
        value, slope = (
            Years(states, outputs, run.status, run.steps, memory) for states, outputs, memory in halves
        )
        return value, slope

    def invade(
        self, varied: np.ndarray, state: np.ndarray, years: int, species: str
    ) -> tuple[Years, np.ndarray]:
        """A run in which a rare species keeps its biomass, and the growth of its log biomass in each year."""
        held = self.model.members(self.model.variables)[self.model.species.index(species)]
        run = self._repeat(InvasionYear(self.model), varied, held[:, None], state, years, None)
        return run, run.outputs[:, 0]
