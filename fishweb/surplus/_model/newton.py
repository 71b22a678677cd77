"""Damped Newton steps for a handful of bounded parameters.

A power analysis solves tens of thousands of such problems. General optimisers spend most of that
time calling LAPACK on tiny matrices; plain arithmetic lets XLA compile the search as one kernel.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

_MOST_STEPS = 200
_TARGET_GAIN = 1e-11
# Rounding can stop a search short of the target; this much is still far below any use.
_ACCEPTABLE_GAIN = 1e-6


class Minimum(NamedTuple):
    point: Array
    value: Array
    gradient: Array
    hessian: Array
    converged: Array


def with_derivatives(objective: Callable[[Array], Array], point: Array) -> tuple[Array, Array, Array]:
    """The value, gradient and Hessian in one forward pass."""

    def twice(function: Callable[[Array], tuple]) -> Callable[[Array], tuple]:
        def both(x: Array) -> tuple:
            values = function(x)
            return values[0], values

        return lambda x: jax.jacfwd(both, has_aux=True)(x)

    hessian, (gradient, (value,)) = twice(twice(lambda x: (objective(x),)))(point)
    return value, gradient, hessian


def _solve(matrix: Array, vector: Array) -> Array:
    """Gaussian elimination, unrolled. The answer is NaN unless the matrix is positive definite."""
    pivot = jnp.where(matrix[0, 0] > 0, matrix[0, 0], jnp.nan)
    first, row = vector[:1] / pivot, matrix[0, 1:] / pivot
    if len(vector) == 1:
        return first
    rest = _solve(matrix[1:, 1:] - jnp.outer(matrix[1:, 0], row), vector[1:] - matrix[1:, 0] * first)
    return jnp.concatenate([first - jnp.sum(row * rest), rest])


def minimise(
    objective: Callable[[Array], Array],
    start: Array,
    lower: Array,
    upper: Array,
    *,
    log_factor: ArrayLike = jnp.inf,
) -> Minimum:
    """The local minimum downhill of `start`.

    An objective close to `log_factor` times the log of a quadratic is stepped as that quadratic.
    """
    identity = jnp.eye(len(start))

    def newton_step(at: Minimum, damping: ArrayLike) -> tuple[Array, Array]:
        held = ((at.point <= lower) & (at.gradient >= 0)) | ((at.point >= upper) & (at.gradient <= 0))
        gradient = jnp.where(held, 0.0, at.gradient)
        curvature = at.hessian + jnp.outer(gradient, gradient) / log_factor
        curvature = jnp.where(held[:, None] | held[None, :], identity, curvature)
        ridge = damping * (jnp.abs(curvature) + 1e-3) + 1e-9
        step = -_solve(curvature + identity * ridge, gradient)
        return step, -jnp.sum(gradient * step) / 2

    def advance(state: tuple) -> tuple:
        best, trial, damping, _, count = state
        candidate = Minimum(trial, *with_derivatives(objective, trial), best.converged)
        better = (candidate.value < best.value) & jnp.isfinite(candidate.hessian.sum())
        best = jax.tree.map(lambda new, old: jnp.where(better, new, old), candidate, best)
        damping = jnp.where(better, damping / 10, jnp.maximum(damping * 10, 1e-3))
        step, _ = newton_step(best, damping)
        step = step / jnp.maximum(1.0, jnp.max(jnp.abs(step)) / 2)
        _, gain = newton_step(best, 0.0)
        acceptable = (gain < _ACCEPTABLE_GAIN) & jnp.isfinite(best.value)
        done = (gain < _TARGET_GAIN) | (acceptable & ~better) | (damping > 1e9) | (count >= _MOST_STEPS)
        trial = jnp.clip(best.point + step, lower, upper)
        return best._replace(converged=acceptable), trial, damping, done, count + 1

    start = jnp.clip(start, lower, upper)
    nothing = Minimum(start, jnp.array(jnp.inf), jnp.zeros_like(start), identity, jnp.array(False))
    state = (nothing, start, jnp.array(1e-4), jnp.array(False), 0)
    return jax.lax.while_loop(lambda state: ~state[3], advance, state)[0]
