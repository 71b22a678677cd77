"""Damped Newton minimisation, for `jit` and `vmap`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, ArrayLike, Bool, Float, Int

_LARGEST_UNROLLED = 6
_MOST_REFUSALS = 12
# Where noise in the objective stops progress, a minimum this near still counts as found.
_NEAR_ENOUGH = 1e-5


class Minimum(NamedTuple):
    """The best point found. Check `converged` before using it.

    Attributes:
        x: The point.
        value: The objective there; NaN if it was not finite at the start.
        gradient: Its gradient there.
        hessian: Its Hessian there, or the `curvature` supplied.
        converged: The point is a local minimum, perhaps on a flat ridge.
        steps: How many times the objective and its derivatives were evaluated.
    """

    x: Float[Array, " n"]
    value: Float[Array, ""]
    gradient: Float[Array, " n"]
    hessian: Float[Array, "n n"]
    converged: Bool[Array, ""]
    steps: Int[Array, ""]


def _solve(matrix: Array, vector: Array) -> Array:
    """Solve by Cholesky, giving NaN unless the matrix is positive definite."""
    size = len(vector)
    if size > _LARGEST_UNROLLED:
        return cho_solve((jnp.linalg.cholesky(matrix), True), vector)
    # Plain elimination fuses across a batch, where LAPACK would be called once for each small matrix.
    rows = jnp.concatenate([matrix, vector[:, None]], axis=1)
    for k in range(size):
        pivot_row = rows[k] / jnp.where(rows[k, k] > 0, rows[k, k], jnp.nan)
        rows = jnp.where((jnp.arange(size) == k)[:, None], pivot_row, rows - rows[:, k : k + 1] * pivot_row)
    return rows[:, -1]


def _remaining(gradient: Array, hessian: Array) -> Array:
    """The fall that a full Newton step promises. A slight ridge lets flat directions pass."""
    ridge = 1e-9 * jnp.abs(jnp.diag(hessian)) + 1e-8
    return gradient @ _solve(hessian + jnp.diag(ridge), gradient) / 2


def minimise(
    objective: Callable[..., Array],
    start: ArrayLike,
    *args: Any,
    bounds: tuple[ArrayLike, ArrayLike] | None = None,
    max_steps: int = 200,
    tolerance: float = 1e-12,
    max_move: float = 2.0,
    forward_mode: bool = False,
    curvature: Callable[..., Array] | None = None,
    log_factor: ArrayLike | None = None,
) -> Minimum:
    """Minimise `objective(x, *args)` over a vector `x` by Newton steps with Levenberg's damping.

    A step to where the objective or its derivatives are not finite is refused, and a shorter one tried.
    Nothing is raised and nothing is compiled here: wrap the call in `jax.jit`, and in `jax.vmap` for
    many starts or data sets. It suits objectives such as a negative log-likelihood, of up to a few
    hundred parameters on log or similar scales.

    Args:
        objective: A scalar function, twice differentiable.
        start: The first point.
        *args: Passed on to `objective` and `curvature`.
        bounds: The least and the greatest `x`. Where they are equal, that element is held.
        max_steps: The most evaluations to spend.
        tolerance: Stop when a Newton step promises less than this times `1 + |value|`.
        max_move: The most that any element of `x` may change in one step.
        forward_mode: Use only forward-mode derivatives, as a `while_loop` needs.
        curvature: A stand-in for the Hessian, `curvature(x, *args)`, such as Gauss-Newton's.
        log_factor: An objective close to this times the log of a quadratic, as a normal likelihood
            is with its variance profiled out, is stepped as that quadratic.
    """

    def slope(x: Array) -> tuple[Array, tuple[Array, Array]]:
        if forward_mode:
            gradient, value = jax.jacfwd(lambda x: (objective(x, *args),) * 2, has_aux=True)(x)
        else:
            value, gradient = jax.value_and_grad(objective)(x, *args)
        return gradient, (value, gradient)

    def derivatives(x: Array) -> tuple[Array, Array, Array]:
        if curvature is not None:
            return *slope(x)[1], curvature(x, *args)
        hessian, (value, gradient) = jax.jacfwd(slope, has_aux=True)(x)
        return value, gradient, (hessian + hessian.T) / 2

    def within(x: Array) -> Array:
        return x if bounds is None else jnp.clip(x, *bounds)

    def quadratic(point: Minimum) -> tuple[Array, Array]:
        """The gradient and Hessian to step by. An element that presses on its bound stays there."""
        gradient, hessian = point.gradient, point.hessian
        if log_factor is not None:
            hessian = hessian + jnp.outer(gradient, gradient) / log_factor
        if bounds is None:
            return gradient, hessian
        held = ((point.x <= bounds[0]) & (gradient >= 0)) | ((point.x >= bounds[1]) & (gradient <= 0))
        return jnp.where(held, 0.0, gradient), jnp.where(held[:, None] | held, jnp.eye(len(held)), hessian)

    def unfinished(carry: tuple[Minimum, Array, Array]) -> Array:
        point, _, refusals = carry
        alive = jnp.isfinite(point.value) | (point.steps == 0)
        return alive & ~point.converged & (point.steps < max_steps) & (refusals < _MOST_REFUSALS)

    def iterate(carry: tuple[Minimum, Array, Array]) -> tuple[Minimum, Array, Array]:
        point, damping, refusals = carry
        slopes, bends = quadratic(point)
        damping, move = _damped_move(slopes, bends, damping)
        move = move * jnp.minimum(1, max_move / jnp.abs(move).max())
        x = within(point.x + move)
        # The first pass moves nowhere and evaluates the start, so the objective is compiled once.
        value, gradient, hessian = derivatives(x)
        first = point.steps == 0
        finite = jnp.isfinite(value) & jnp.isfinite(gradient).all() & jnp.isfinite(hessian).all()
        accepted = finite & (first | (value < point.value))
        trial = Minimum(x, value, gradient, hessian, point.converged, point.steps)
        best = jax.tree.map(lambda new, old: jnp.where(accepted, new, old), trial, point)

        promised = -move @ (slopes + bends @ move / 2)
        eased = damping * jnp.where(point.value - value > 0.5 * promised, 0.1, 1.0)
        # Damping below the curvature along the move would barely shorten it.
        stiffened = 4 * jnp.maximum(damping, jnp.abs(move @ slopes) / (move @ move + 1e-300) / 2)
        damping = jnp.where(accepted, jnp.maximum(eased, 1e-12), stiffened)
        slopes, bends = quadratic(best)
        damping = jnp.where(first, 1e-2 * jnp.abs(slopes).max() + 1e-12, damping)
        refusals = jnp.where(accepted, 0, refusals + 1)
        allowed = jnp.maximum(tolerance * (1 + jnp.abs(best.value)), _NEAR_ENOUGH * (refusals >= 3))
        converged = _remaining(slopes, bends) <= allowed
        return best._replace(converged=converged, steps=point.steps + 1), damping, refusals

    x = within(jnp.asarray(start, dtype=float))
    nowhere = Minimum(x, jnp.full((), jnp.nan), 0 * x, jnp.eye(len(x)), jnp.array(False), jnp.array(0))
    return jax.lax.while_loop(unfinished, iterate, (nowhere, jnp.ones(()), jnp.array(0)))[0]


def _damped_move(gradient: Array, hessian: Array, damping: Array) -> tuple[Array, Array]:
    """The Newton move under the least damping, from `damping` up, that makes the Hessian positive."""
    identity = jnp.eye(len(gradient))

    def raise_damping(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        damping = 4 * carry[0]
        return damping, -_solve(hessian + damping * identity, gradient)

    return jax.lax.while_loop(
        lambda carry: ~jnp.isfinite(carry[1]).all() & jnp.isfinite(carry[0]),
        raise_damping,
        (damping / 4, jnp.full_like(gradient, jnp.nan)),
    )
