"""Runs as JAX functions, under `jit`, `vmap`, `grad` and `hessian`.

On a CPU they call the lanes, which compile far sooner than XLA does. Elsewhere they are plain JAX.
"""

import dataclasses
import inspect
import time
import warnings
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Float

from fishweb._core.progress import partly_done
from fishweb.foodweb._models.interface import Model
from fishweb.foodweb._models.web import is_traced, numpy_for
from fishweb.foodweb._solvers import engine as engines
from fishweb.foodweb._solvers import status
from fishweb.foodweb._solvers.steps import TangentYear, Year

_repeat, _callback = Primitive("fishweb_years"), Primitive("fishweb_lanes")
_SHORT_RUN = 128
_SECONDS_PER_STRETCH = 0.05
_FEW_STATES = 12  # With no more, a year's whole Jacobian costs little.
_DIRECTIONS_AT_ONCE = 32


def repeat(year: Year, engine: str, given: Array, carry: Array, years: int) -> Array:
    """`engine.repeat` for traced arrays. Its own derivatives are plain JAX's, in forward mode."""
    run = _repeat.bind if is_traced(given, carry) else _on_host
    return run(given, carry, year=year, engine=engine, years=years)  # pyright: ignore


def _on_host(given: Any, carry: Any, *, year: Year, engine: str, years: int) -> np.ndarray:
    """Some years at a time, so that a long run can show its progress."""
    given, carry = np.asarray(given), np.asarray(carry)
    records = np.empty((years, year.recorded, carry.shape[-1]), carry.dtype)
    first, stretch = 0, years if years <= _SHORT_RUN else engines.YEARS_PER_CALL
    while first < years:
        began, part = time.perf_counter(), records[first : first + stretch]
        now = given if len(given) == 1 else given[first : first + stretch]
        part[:] = engines.repeat(year, engine, now, carry, len(part), carry.dtype)
        first, carry = first + len(part), part[-1, : year.carried]
        partly_done(len(part) / years)
        if time.perf_counter() - began < _SECONDS_PER_STRETCH:
            stretch *= 2  # Its length does not affect the numbers.
    return records


def _in_jax(given: Array, carry: Array, *, year: Year, engine: str, years: int) -> Array:
    return engines.scan_years(year, given, carry, years)


def _can_call_back() -> bool:
    """A version of JAX that has changed this function gets plain JAX."""
    try:
        inspect.signature(mlir.emit_python_callback).bind(
            *range(6), has_side_effect=False, returns_token=False
        )
    except (AttributeError, TypeError):
        return False
    return True


def _on_cpu(given: Array, carry: Array, *, year: Year, engine: str, years: int) -> Array:
    if not (_can_call_back() and carry.size and engines.can_use_lanes(year, engine, carry.dtype)):
        return _in_jax(given, carry, year=year, engine=engine, years=years)
    words = _callback.bind(given, carry, year=year, years=years)
    return lax.bitcast_convert_type(words if words.shape[-1] > 1 else words[..., 0], carry.dtype)


def _words(given: Any, carry: Any, *, year: Year, years: int) -> Any:
    """The record comes back as 32-bit words, since the thread that calls back may not be in 64-bit mode."""
    shape = years, year.recorded, carry.shape[-1], carry.dtype.itemsize // 4
    return carry.update(shape=shape, dtype=np.dtype("uint32"), weak_type=False)


def _lower_callback(context: Any, *operands: Any, year: Year, years: int) -> Any:
    """`jax.pure_callback` copies its arguments on the threads that it blocks, and so can wait for ever."""

    def call(given: np.ndarray, carry: np.ndarray) -> list[np.ndarray]:
        record = _on_host(given, carry, year=year, engine="lanes", years=years)
        return [np.ascontiguousarray(record)[..., None].view("uint32")]

    types = context.avals_in, context.avals_out
    return mlir.emit_python_callback(
        context, call, None, operands, *types, has_side_effect=False, returns_token=False
    )[0]


def _shape(given: Any, carry: Any, *, year: Year, engine: str, years: int) -> Any:
    return carry.update(shape=(years, year.recorded, carry.shape[-1]), weak_type=False)


def _jvp(primals: Any, tangents: Any, **options: Any) -> Any:
    return jax.jvp(partial(_in_jax, **options), tuple(primals), tuple(map(ad.instantiate_zeros, tangents)))


def _batch(operands: Any, axes: Any, **options: Any) -> Any:
    """The members of a batch become further points."""
    size = next(operand.shape[axis] for operand, axis in zip(operands, axes, strict=True) if axis is not None)
    spread = (
        jnp.broadcast_to(x[..., None], (*x.shape, size)) if axis is None else jnp.moveaxis(x, axis, -1)
        for x, axis in zip(operands, axes, strict=True)
    )
    given, carry = spread
    record = _repeat.bind(*(lax.collapse(x, x.ndim - 2) for x in (given, carry)), **options)
    return record.reshape(*record.shape[:-1], *carry.shape[-2:]), record.ndim


_repeat.def_impl(lambda given, carry, **options: jnp.asarray(_on_host(given, carry, **options)))
_repeat.def_abstract_eval(_shape)
mlir.register_lowering(_repeat, mlir.lower_fun(_in_jax, multiple_results=False))
mlir.register_lowering(_repeat, mlir.lower_fun(_on_cpu, multiple_results=False), platform="cpu")
_callback.def_abstract_eval(_words)
mlir.register_lowering(_callback, _lower_callback, platform="cpu")
ad.primitive_jvps[_repeat] = _jvp
batching.primitive_batchers[_repeat] = _batch


@dataclasses.dataclass(frozen=True)
class Solver:
    """What is fixed when a run is traced."""

    model: Model
    rtol: float
    max_steps: int = status.MAX_STEPS
    engine: str = "auto"


class Yearly(NamedTuple):
    """From a year that failed onwards, the numbers are NaN."""

    states: Float[Array, "years states"]  # At each year's end.
    outputs: Float[Array, "years outputs"]
    last: Float[Array, "years variables"]  # Just before it.
    status: Float[Array, " years"]


def _given(solver: Solver, values: dict[str, Array], until: Array) -> Array:
    """(1 or years, rows). A parameter out of its range is NaN, which fails the year."""
    xp, paths = numpy_for(values, until), solver.model.paths
    table = xp.stack(xp.broadcast_arrays(*(values[path] for path in paths)), axis=-1).reshape(-1, len(paths))
    ranges, most = np.array([solver.model.allowed(path) for path in paths]).T, np.finfo(table.dtype).max
    (low, high), is_open = np.clip(ranges[:2], -most, most), ranges[2] > 0
    valid = xp.where(is_open, (table > low) & (table < high), (table >= low) & (table <= high))
    limits = xp.broadcast_to(xp.array([solver.rtol, solver.max_steps, until], table.dtype), (len(table), 3))
    return xp.concatenate([xp.where(valid.all(axis=1, keepdims=True), table, np.nan), limits], axis=1)


def _first_carry(model: Model, start: Array, xp: Any) -> Array:
    memory = np.ones(len(model.states) + model.memory - len(start), start.dtype)
    return xp.concatenate([np.array([status.OK], start.dtype), start, memory])


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def run_years(solver: Solver, years: int, values: dict[str, Array], start: Array, until: Array) -> Yearly:
    """Each parameter is a number, or has one for each year. Years stop at `until`, which is held fixed.

    The start may lack its memory. The states that come back have theirs.
    """
    xp, year, given = numpy_for(values, start, until), Year(solver.model), _given(solver, values, until)
    carry = _first_carry(solver.model, start, xp).astype(given.dtype)
    record = repeat(year, solver.engine, given[..., None], carry[:, None], years)
    ended, states, _, outputs, last = (part[..., 0] for part in year.split(record))
    invalid = xp.broadcast_to(xp.isnan(given[:, 0]), years)[xp.argmax(ended != status.OK)]
    return Yearly(states, outputs, last, xp.where(invalid & (ended != status.OK), status.INVALID, ended))


@partial(run_years.defjvp, symbolic_zeros=True)
def _run_years_jvp(solver: Solver, years: int, primals: Any, tangents: Any) -> tuple[Yearly, Yearly]:
    """Chains the years' Jacobians, which are plain matrices and so serve reverse mode too."""
    (values, start, until), (d_values, d_start, _) = primals, tangents
    run, model = run_years(solver, years, values, start, until), solver.model
    for warning in model.derivative_warnings:
        warnings.warn(warning, stacklevel=2)
    moving = [
        path
        for path in model.paths
        if not isinstance(d_values[path], SymbolicZero) and path not in model.start_paths
    ]
    numbers = sum(d_values[path].size for path in moving)
    fewer = isinstance(d_start, SymbolicZero) and numbers < len(start) and len(start) > _FEW_STATES
    if model.memory or fewer:
        slopes = _through_the_run(solver, years, primals, {path: d_values[path] for path in moving}, d_start)
        return run, Yearly._make([*slopes, jnp.zeros_like(run.status)])
    year, states, directions = TangentYear(model), len(start), len(start) + len(moving)
    by_values = np.zeros((len(model.paths), directions))
    by_values[[model.paths.index(path) for path in moving], np.arange(states, directions)] = 1

    def columns(*blocks: Any) -> Array:
        return jnp.concatenate(
            [jnp.broadcast_to(b, (len(b), directions)).astype(start.dtype) for b in blocks]
        )

    def one_year(d_state: Array, inputs: Any) -> tuple[Array, list[Array]]:
        given, state, d_moving = inputs
        carry = columns(np.array([[status.OK]]), state[:, None], np.eye(states, directions))
        _, later, _, *results = year.split(
            repeat(year, solver.engine, columns(given[:, None], by_values)[None], carry, 1)[0]
        )
        slopes = [part[len(part) // 2 :] @ jnp.append(d_state, d_moving) for part in (later, *results)]
        return slopes[0], slopes

    given = jnp.broadcast_to(_given(solver, values, until), (years, Year(model).given))
    d_moving = [jnp.broadcast_to(d_values[path], years) for path in moving]
    d_start = jnp.zeros_like(start) if isinstance(d_start, SymbolicZero) else d_start
    before = jnp.concatenate([start[None], run.states[:-1]])
    inputs = given, before, jnp.stack(d_moving, axis=1) if moving else before[:, :0]
    d_states, d_outputs, d_last = lax.scan(one_year, d_start, inputs)[1]
    return run, Yearly(d_states, d_outputs, d_last, jnp.zeros_like(run.status))


def _through_the_run(
    solver: Solver, years: int, primals: Any, d_values: dict[str, Array], d_start: Any
) -> list[Array]:
    """The same from one whole run for each number that moves, for when those are fewer than the states."""
    (values, start, until), model, year = primals, solver.model, TangentYear(solver.model)
    given, carry = _given(solver, values, until), _first_carry(model, start, jnp)
    # For each direction, the row that it moves among the parameters and the state, and in which year.
    moves = [
        (model.paths.index(path), when)
        for path, change in d_values.items()
        for when in (range(years) if change.ndim else [-1])
    ]
    changes = [jnp.ravel(change) for change in d_values.values()]
    if not isinstance(d_start, SymbolicZero):
        moves += [(len(model.paths) + row, -1) for row in range(len(start))]
        changes.append(d_start)
    moves, changes = moves or [(-1, -1)], changes or [jnp.zeros(1, start.dtype)]

    def slopes(move: Array) -> list[Array]:
        unit = (jnp.arange(len(model.paths) + len(carry) - 1) == move[0]).astype(start.dtype)
        by_values, by_state = jnp.split(unit, [len(model.paths)])
        acting = (move[1] < 0) | (jnp.arange(len(given)) == move[1])
        own_given, own_carry = jnp.hstack([given, acting[:, None] * by_values]), jnp.append(carry, by_state)
        record = repeat(year, solver.engine, own_given[..., None], own_carry[:, None], years)
        _, later, _, *results = year.split(record)
        return [part[:, part.shape[1] // 2 :, 0] for part in (later, *results)]

    at_once = min(len(moves), _DIRECTIONS_AT_ONCE)
    spare = -len(moves) % at_once  # So that there is one shape to compile.
    jacobians = lax.map(slopes, np.array(moves + moves[:spare]), batch_size=at_once)
    return [jnp.tensordot(jnp.concatenate(changes), part[: len(moves)], 1) for part in jacobians]


def start_state(model: Model, values: dict[str, Array]) -> Float[Array, " states"]:
    starts = [values[path] for path in model.start_paths]
    return numpy_for(starts).stack(starts)
