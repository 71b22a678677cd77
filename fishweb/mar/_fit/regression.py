"""Least squares and constrained GLS for many models or data sets at once.

The batch is the last axis of every array. The matrices are far too small for LAPACK to pay, whereas
arithmetic along the batch uses the whole width of the processor.
"""

import functools
import operator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

_MOST_STEPS = 2000


class Moments(NamedTuple):
    """Sums of products of the regressors A and the responses Y."""

    AA: Any
    YA: Any
    YY: Any


class Regression(NamedTuple):
    W: Float[Array, "series regressor batch"]
    EE: Float[Array, "series series batch"]
    log_determinant: Float[Array, " batch"]
    converged: Bool[Array, " batch"]


class _Descent(NamedTuple):
    W: Array
    EA: Array
    EE: Array
    direction: Array
    scaled_gradient: Array
    remaining: Array
    steps: Array


def product(left: Array, right: Array) -> Array:
    """left @ right' for each member of the batch."""
    return _dot(left[:, None], right[None], axis=2)


def invert(matrix: Array) -> tuple[Array, Array]:
    """Inverses and log determinants of positive definite matrices of shape (n, n, ...)."""
    size = len(matrix)
    unit = jnp.eye(size, dtype=bool).reshape(size, size, *[1] * (matrix.ndim - 2))

    def sweep(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        matrix, log_determinant = carry
        pivot, here = matrix[k, k], unit[k]
        row = jnp.where(here, -1.0, matrix[k])
        rest = jnp.where(here[:, None] | here[None], 0.0, matrix)
        return rest - row[:, None] * (row / pivot)[None], log_determinant + jnp.log(pivot)

    swept, log_determinant = jax.lax.fori_loop(0, size, sweep, (matrix, jnp.zeros(matrix.shape[2:])))
    return -swept, log_determinant


def regress(
    moments: Moments, free: Bool[Array, "series regressor batch"], *, gls: bool, tolerance: float
) -> Regression:
    """Fit Y = A W' + E with W zero outside `free`, one equation at a time or by GLS.

    Iterated GLS converges on the minimum of ln|E'E|. The same minimum is reached here by conjugate
    gradients from the per-equation fit. Each step minimises the GLS criterion of the current E'E
    along its direction, which cannot raise ln|E'E|. It stops when a step promises less than `tolerance`.
    """
    AA, YA, YY = moments
    both = free.transpose(1, 0, 2)[:, None] & free.transpose(1, 0, 2)[None]
    unit = jnp.eye(len(AA))[:, :, None, None]
    inverses = jnp.where(both, invert(jnp.where(both, AA[:, :, None], unit))[0], 0.0).transpose(2, 0, 1, 3)

    def solve_each_equation(right: Array) -> Array:
        return _dot(inverses, right[:, None], axis=2)

    W = solve_each_equation(YA)
    EA = YA - product(W, AA)
    EE = YY - product(W, YA) - product(EA, W)
    converged = jnp.ones(W.shape[-1], bool)

    def descend(now: _Descent) -> _Descent:
        precision = invert(now.EE)[0]
        gradient = product(precision, now.EA.swapaxes(0, 1))
        own = jnp.stack([precision[i, i] for i in range(len(precision))])
        scaled = solve_each_equation(gradient) / own[:, None]
        remaining = _inner(gradient, scaled)
        memory = jnp.maximum(_ratio(remaining - _inner(gradient, now.scaled_gradient), now.remaining), 0.0)
        direction = scaled + memory * now.direction
        moved = product(direction, AA)
        cross, square = product(direction, now.EA), product(direction, moved)
        length = _ratio(_inner(precision, cross), _inner(precision, square))
        length = jnp.where(remaining > tolerance, length, 0.0)
        EE = now.EE - length * (cross + cross.swapaxes(0, 1)) + length**2 * square
        W, EA = now.W + length * direction, now.EA - length * moved
        return _Descent(W, EA, EE, direction, scaled, remaining, now.steps + 1)

    if gls:
        zero = jnp.zeros_like(W)
        end = jax.lax.while_loop(
            lambda now: (now.remaining > tolerance).any() & (now.steps < _MOST_STEPS),
            descend,
            _Descent(W, EA, EE, zero, zero, jnp.ones(W.shape[-1]), jnp.array(0)),
        )
        W, EE, converged = end.W, end.EE, end.remaining <= tolerance
    EE = (EE + EE.swapaxes(0, 1)) / 2
    log_determinant = invert(EE)[1]
    return Regression(W, EE, log_determinant, converged & jnp.isfinite(log_determinant))


def _dot(left: Array, right: Array, axis: int) -> Array:
    # XLA fuses a chain of products and sums into one pass along the batch; a reduction is much slower.
    return functools.reduce(
        operator.add, map(operator.mul, *(jnp.unstack(a, axis=axis) for a in (left, right)))
    )


def _inner(left: Array, right: Array) -> Array:
    return functools.reduce(operator.add, _dot(left, right, axis=1))


def _ratio(top: Array, bottom: Array) -> Array:
    return jnp.where(bottom > 0, top / bottom, 0.0)
