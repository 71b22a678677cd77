"""The equilibria of a large web whose slowest changes take centuries, by ever longer implicit steps.

The logarithms of the states follow Rosenbrock's method ROS2 under a loose error control. That keeps to the
path of a plain run, so it ends in the same basin, and near the end each step is one of Newton's method.
Long implicit steps can also come to rest where a plain run would not, so each end is checked for stability.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import lu_factor, lu_solve
from jaxtyping import Array

from fishweb._core.threads import check_stop, compile_and_map
from fishweb.foodweb._long_run.coordinates import RARE, TRACE, Coordinates
from fishweb.foodweb._models.interface import Model
from fishweb.foodweb._solvers.batch import Batch

IMPLICIT = "implicit steps"  # As a result names the engine.
_GAMMA = 1 + 0.5**0.5
_TOLERANCE = 0.05  # In the logarithms, of a first-order estimate. The steps themselves are of second order.
_FIRST_STEP, _LONGEST_STEP = 0.1, 1e9
_MOST_STEPS = 150  # A path that needs more swings so wildly that loose steps could end in another basin.
_AT_REST = 1e-9  # A growth per year that counts as none.
_SCARCE, _LEAST_WEIGHT = 0.01, 0.01  # Below this share, a species' errors matter less, but not ever less.
_EMPTY = 1e-6  # Added to what is no species, as a share of its usual size, since that can refill from 0.
_NEGLIGIBLE = 1e-40  # A rarer species grows at the same rate, but its derivatives would overflow.
_ETERNITY = 100 / _AT_REST
_POINTS_PER_CALL = 32


class Equilibria(NamedTuple):
    """Where `stable` is false, the rest means nothing."""

    state: Any
    outputs: Any
    stable: Any


def _growth(model: Model, p: Any, scale: Array, logs: Array) -> Array:
    size = scale * jnp.exp(jnp.maximum(logs, math.log(_NEGLIGIBLE)))
    state = size - _EMPTY * scale * ~model.members(model.states).any(axis=0)
    return model.rates(jnp.zeros(()), state, p).change / size


def _is_stable(jacobian: Array) -> Array:
    """Whether exp(Jt) shrinks every disturbance at some time t, which is doubled until it does.

    Only products are used. LAPACK's eigenvalues would cost more than the search, and wake its threads.
    """
    identity = jnp.eye(len(jacobian))

    def norm(matrix: Array) -> Array:
        return jnp.abs(matrix).sum(axis=1).max()

    def undecided(now: tuple[Array, Array]) -> Array:
        size = norm(identity + now[1])
        return (now[0] < _ETERNITY) & (size > 0.5) & (size < 1e30)

    jacobian -= _AT_REST * identity
    moment = 1 / (100 * norm(jacobian))
    first = moment * jacobian
    # This is exp(Jt) less the identity, which would round the slowest changes away.
    _, change = lax.while_loop(
        undecided, lambda now: (2 * now[0], 2 * now[1] + now[1] @ now[1]), (moment, first + first @ first / 2)
    )
    return norm(identity + change) < 1


def _settle(model: Model, values: Array, state: Array, scale: Array) -> Equilibria:
    is_species, p = model.members(model.states).any(axis=0), model.constants_of(values)
    growth, floor = partial(_growth, model, p, scale), math.log(TRACE)
    absent, identity = is_species & (state == 0), jnp.eye(len(state))

    def gone(logs: Array, rates: Array) -> Any:
        return absent | is_species & (logs < 2 * math.log(RARE)) & (rates < 0)

    def step(now: tuple[Any, ...]) -> tuple[Any, ...]:
        logs, length, count, *_ = now
        rates, slopes = jax.linearize(growth, logs)
        jacobian, lost = jax.vmap(slopes, out_axes=1)(identity), gone(logs, rates)
        rests = (lost | (jnp.abs(rates) < _AT_REST)).all()
        moving = ~(absent | lost & (logs <= floor))
        factors = lu_factor(identity - _GAMMA * length * jacobian * moving[:, None])
        first = lu_solve(factors, rates * moving)
        second = lu_solve(factors, growth(logs + length * first) * moving - 2 * first)
        later = jnp.maximum(logs + length * (1.5 * first + 0.5 * second), floor)
        weights = jnp.clip(jnp.exp(jnp.maximum(logs, later)) / _SCARCE, _LEAST_WEIGHT, 1)
        error = jnp.max(weights * jnp.abs(length / 2 * (first + second))) / _TOLERANCE
        error = jnp.where(jnp.isfinite(later).all(), error, jnp.inf)
        length = jnp.minimum(length * jnp.clip(0.9 / jnp.sqrt(error), 0.2, 8), _LONGEST_STEP)
        return jnp.where((error <= 1) & ~rests, later, logs), length, count + 1, rests, lost, jacobian

    logs = jnp.maximum(jnp.log(state / scale + _EMPTY * ~is_species), floor)
    logs, _, _, rests, lost, jacobian = lax.while_loop(
        lambda now: ~now[3] & (now[2] < _MOST_STEPS),
        step,
        (logs, jnp.array(_FIRST_STEP, float), 0, False, absent, identity),
    )
    state = jnp.where(lost, 0, jnp.maximum(scale * (jnp.exp(logs) - _EMPTY * ~is_species), 0))
    outputs = model.close_year(state, state, model.rates(jnp.zeros(()), state, p).flows, p)[1]
    return Equilibria(
        state, outputs, rests & _is_stable(jnp.where(lost[:, None] | lost, -identity, jacobian))
    )


def _rare_growth(model: Model, values: Array, state: Array, scale: Array) -> Array:
    is_species = model.members(model.states).any(axis=0)
    return _growth(model, model.constants_of(values), scale, jnp.log(state / scale + _EMPTY * ~is_species))


@lru_cache(maxsize=32)
def _compiled(function: Callable[..., Any], model: Model) -> Any:
    """One point after another, since some take far more steps than others. Spare places are skipped."""

    def many(values: Array, states: Array, scale: Array, count: Array) -> Any:
        def one(at: Array, found: Any) -> Any:
            own = function(model, values[at], states[at], scale)
            return jax.tree.map(lambda every, new: every.at[at].set(new), found, own)

        shapes = jax.eval_shape(partial(function, model), values[0], states[0], scale)
        blank = jax.tree.map(lambda its: jnp.zeros((len(values), *its.shape), its.dtype), shapes)
        return lax.fori_loop(0, count, one, blank)

    return jax.jit(many)


def _at_each_point(function: Callable[..., Any], batch: Batch, varied: np.ndarray, state: np.ndarray) -> Any:
    model, count, coordinates = batch.model, state.shape[1], Coordinates.of(batch)
    values = np.array([*map(batch.values(varied).get, model.paths)]).T
    starts = np.array([batch.base[model.paths.index(path)] for path in model.start_paths])
    own = coordinates.members.T @ np.broadcast_to(coordinates.community_range[1], (len(model.species), 1))
    scale = np.where(coordinates.members.any(axis=0), own[:, 0], np.where(starts > 0, starts, 1))

    def some(first: int) -> Any:
        check_stop()
        points, wanted = np.minimum(first + np.arange(_POINTS_PER_CALL), count - 1), count - first
        with jax.enable_x64(True), jax.default_device(jax.local_devices(backend="cpu")[0]):
            found = _compiled(function, model)(
                values[points], state.T[points], scale, min(wanted, _POINTS_PER_CALL)
            )
            return jax.tree.map(lambda part: np.asarray(part)[:wanted].T, found)

    parts = compile_and_map(some, range(0, count, _POINTS_PER_CALL))
    return jax.tree.map(lambda *each: np.concatenate(each, axis=-1), *parts)


def find_equilibria(batch: Batch, varied: np.ndarray, state: np.ndarray) -> Equilibria:
    """The equilibrium that each of one or more states reaches. A species at exactly zero stays out."""
    return _at_each_point(_settle, batch, varied, state)


def growth_rates(batch: Batch, varied: np.ndarray, state: np.ndarray) -> np.ndarray:
    """Of the logarithm of each state. For an absent species, that which a trace of it would have."""
    return _at_each_point(_rare_growth, batch, varied, state)
