"""A run under a schedule, and its derivatives with respect to a few parameters."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from fishweb.foodweb._models.interface import Model
from fishweb.foodweb._models.web import FoodWeb
from fishweb.foodweb._solvers import status, traced
from fishweb.foodweb._solvers.batch import Batch, with_memory
from fishweb.foodweb._solvers.engine import engine_for
from fishweb.foodweb._solvers.steps import TangentYear


class Solved(NamedTuple):
    """From a year that failed onwards, the numbers are NaN."""

    outputs: Any  # (years, outputs)
    final: Any  # (states,)
    whole: Any = None  # That and any memory, as `named_state` takes it.


class TangentRun(eqx.Module):
    """A web under a schedule, with the `free` parameters left open: each one number, or one a year."""

    table: Float[np.ndarray, "years paths"]
    model: Model = eqx.field(static=True)
    free: tuple[str, ...] = eqx.field(static=True)
    max_steps: int = eqx.field(static=True)
    engine: str = eqx.field(static=True)
    memory: Any = ()  # That of the start, as `start_memory` gives it.

    @classmethod
    def of(
        cls,
        web: FoodWeb,
        free: Sequence[str],
        years: int,
        schedule: Mapping[str, Any],
        max_steps: int,
        engine: str = "auto",
        memory: Any = (),
    ) -> "TangentRun":
        batch = Batch.of(web, [*free, *schedule], rtol=0.0, engine=engine)
        table = np.tile(batch.base, (years, 1))
        for path, values in schedule.items():
            table[:, batch.model.paths.index(path)] = values
        return cls(table, batch.model, tuple(free), max_steps, batch.engine, memory)

    @property
    def engine_used(self) -> str:
        return engine_for(TangentYear(self.model), self.engine)

    def _columns(self, paths: Sequence[str]) -> np.ndarray:
        return np.array([self.model.paths.index(path) for path in paths])

    def _points(self, values: Any, rtol: float) -> tuple[Batch, np.ndarray, np.ndarray]:
        """A batch, its parameters and its start, for values shaped (1 or years, free, points)."""
        options = rtol, self.max_steps, self.engine
        batch = Batch(self.model, self.model.paths, self.table[0], *options, memory=self.memory)
        varied = np.repeat(self.table[..., None], values.shape[-1], axis=-1)
        varied[:, self._columns(self.free)] = values
        return batch, varied, batch.start(varied[0])

    def _unit_directions(self, paths: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """The change in the state and in the parameters, for a unit change in each path (column)."""
        by_values = np.eye(len(self.model.paths))[:, self._columns(paths)]
        return by_values[self._columns(self.model.start_paths)], by_values

    def run(self, values: Any, rtol: float) -> tuple[Solved, str]:
        """The run and the name of its status."""
        batch, varied, start = self._points(np.atleast_2d(values)[..., None], rtol)
        run = batch.advance(varied, start, len(self.table))
        return Solved(run.outputs[..., 0], run.states[-1, :, 0], run.state[:, 0]), status.NAMES[run.status[0]]

    def final_states(self, values: Float[np.ndarray, "free points"], rtol: float) -> np.ndarray:
        batch, varied, start = self._points(values[None], rtol)
        return batch.advance(varied, start, len(self.table)).state

    def slopes(self, values: Float[np.ndarray, "sets free"], rtol: float) -> tuple[np.ndarray, np.ndarray]:
        """At constant values, the outputs (sets, years, outputs) and their derivatives (..., free)."""
        (sets, count), years = values.shape, len(self.table)
        batch, varied, start = self._points(np.repeat(values.T, count, axis=1)[None], rtol)
        by_state, by_varied = (np.tile(part, sets) for part in self._unit_directions(self.free))
        both = batch.differentiate(varied, start, years, by_state=by_state, by_varied=by_varied)
        outputs, slopes = (np.moveaxis(run.outputs.reshape(years, -1, sets, count), 2, 0) for run in both)
        return outputs[..., 0], slopes

    def yearly_slopes(self, values: Float[np.ndarray, "years free"], rtol: float) -> np.ndarray:
        """The derivatives of the outputs by each year's values: (years, outputs, years * free).

        Each year's Jacobian is found once and chained, so the solves grow only linearly with the years.
        """
        batch, varied, start = self._points(values[..., None], rtol)
        (years, count), states = values.shape, len(start)
        if self.model.memory:  # Its Jacobian would be too large, so each year's values get a run.
            by_varied = np.zeros((years, len(self.model.paths), years * count))
            for year in range(years):
                by_varied[year, self._columns(self.free), year * count + np.arange(count)] = 1
            varied, start = (np.repeat(part, years * count, axis=-1) for part in (varied, start))
            return batch.differentiate(varied, start, years, by_varied=by_varied)[1].outputs
        before = np.concatenate([start[None], batch.advance(varied, start, years).states[:-1]])
        by_state, by_varied = (
            np.tile(part, years) for part in self._unit_directions([*self.model.start_paths, *self.free])
        )
        varied, before = (np.repeat(part[..., 0].T, states + count, axis=1) for part in (varied, before))
        slope = batch.differentiate(varied, before, 1, by_state=by_state, by_varied=by_varied)[1]
        to_state, to_outputs = (
            part.reshape(-1, years, states + count) for part in (slope.state, slope.outputs)
        )
        state_slopes, slopes = np.zeros((states, years * count)), []
        for year in range(years):
            inputs = np.vstack([state_slopes, np.eye(count, years * count, year * count)])
            slopes.append(to_outputs[:, year] @ inputs)
            state_slopes = to_state[:, year] @ inputs
        return np.array(slopes)

    def traced(self, values: Float[Array, " free"], rtol: Any) -> Float[Array, "years outputs"]:
        """The outputs as a JAX function of constant free values, differentiable in both modes."""
        return _outputs(self, values, jnp.asarray(rtol, float))


def _with_slopes(run: TangentRun, values: Array, rtol: Array) -> tuple[Array, Array]:
    year, (years, _), count = TangentYear(run.model), run.table.shape, len(run.free)
    table = jnp.asarray(run.table).at[:, run._columns(run.free)].set(values)
    by_state, by_values = run._unit_directions(run.free)
    limits = jnp.broadcast_to(jnp.array([rtol, run.max_steps, 1]), (years, 3))
    parts = jnp.hstack([table, limits])[..., None], by_values[None]
    given = jnp.concatenate([jnp.broadcast_to(part, (years, part.shape[1], count)) for part in parts], axis=1)
    start = jnp.append(status.OK, table[0, run._columns(run.model.start_paths)])
    start = jnp.append(start, run.memory if len(run.memory) else np.ones(run.model.memory))
    carry = jnp.vstack([jnp.tile(start[:, None], count), with_memory(run.model, by_state, 0.0)])
    outputs, slopes = jnp.split(
        year.split(traced.repeat(year, run.engine, given, carry, years))[3], 2, axis=1
    )
    return outputs[..., 0], slopes


@jax.custom_jvp
def _outputs(run: TangentRun, values: Array, rtol: Array) -> Array:
    return _with_slopes(run, values, rtol)[0]


@_outputs.defjvp
def _outputs_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    # The Jacobian is a plain array, which reverse mode can transpose. Only `values` ever moves.
    outputs, slopes = _with_slopes(*primals)
    return outputs, slopes @ tangents[1]
