"""The one place where equations are solved: a year of one point, by `diffrax.diffeqsolve`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
from diffrax import RESULTS
from jax import lax
from jaxtyping import Array

from fishweb.foodweb._models.interface import Rates
from fishweb.foodweb._solvers import status

_FIRST_STEP, _SHORTEST_STEP = 0.02, 1e-15
# Tsit5's own estimate misses up to 99% of the error of a step h across a kink. This times
# h sqrt(-before * after), from the rate that changes sign there, stands for it.
_KINK_ERROR = 0.3
# A stiff year may take these multiples of max_steps: at once, and more as it gets on. So an absurd rate,
# with which it would never end, fails early.
_STIFF_AT_ONCE, _STIFF_BY_THE_END = 16, 256


class Limits(NamedTuple):
    rtol: Array
    max_steps: Array
    until: Array  # The moment at which to stop, which is 1 for a whole year.


class Solved(NamedTuple):
    last: Array
    means: Array
    flows: Array
    status: Array
    steps: Array


class _Unknowns(NamedTuple):
    variables: Array
    means: Array
    flows: Array
    kinks: Array  # Only their slopes are used.


class _Term(diffrax.ODETerm):
    """Runs `until` times as fast, which costs less than a solve whose end is not a constant."""

    until: Array

    def contr(self, t0: Any, t1: Any, **kwargs: Any) -> Any:
        return (t1 - t0) * self.until


class _Tsit5(diffrax.Tsit5):
    """Takes its first slope before its first step, so that every step has the same six stages.

    Its error is one number, the sum of the squared relative errors. `args` gives the variables' sizes.
    """

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> Any:
        stepped: Any = super().step(terms, t0, t1, y0, args, (False, solver_state), False)
        y1, error, dense, (_, slope), result = stepped
        relative, crossing = error.variables / args(y1.variables), -solver_state.kinks * slope.kinks
        kinked = (_KINK_ERROR * (t1 - t0)) ** 2 * jnp.sum(jnp.where(crossing > 0, crossing, 0))
        return y1, lax.stop_gradient(jnp.sum(relative * relative) + kinked), dense, slope, result


class _Controller(diffrax.AbstractStepSizeController):
    """A PI controller whose powers are square roots, which a processor takes in all its lanes at once."""

    limits: Limits

    def wrap(self, direction: Any) -> "_Controller":
        return self

    def init(
        self, terms: Any, t0: Any, t1: Any, y0: Any, dt0: Any, args: Any, func: Any, error_order: Any
    ) -> Any:
        return t0 + _FIRST_STEP, (jnp.ones_like(t0), jnp.zeros_like(t0))

    def adapt_step_size(
        self,
        t0: Any,
        t1: Any,
        y0: Any,
        y1_candidate: Any,
        args: Any,
        y_error: Any,
        error_order: Any,
        controller_state: Any,
    ) -> Any:
        (earlier_root, steps), (rtol, max_steps, _) = controller_state, lax.stop_gradient(self.limits)
        error = y_error * rtol**-2
        keep = error <= 1
        root = jnp.sqrt(jnp.sqrt(jnp.sqrt(jnp.sqrt(error + 1e-12))))
        step = (t1 - t0) * jnp.clip(0.9 * jnp.sqrt(earlier_root / root) / root, 0.2, 5.0)
        now = jnp.where(keep, t1, t0)

        stiff = jnp.where(max_steps < status.MAX_STEPS, 0, max_steps)
        allowed = jnp.maximum(max_steps, _STIFF_AT_ONCE * stiff) + _STIFF_BY_THE_END * stiff * now
        allowed = jnp.minimum(allowed, 2.0 ** jnp.finfo(steps.dtype).nmant)  # As far as a float can count.
        stuck = ((steps + 1 >= allowed) | (step < _SHORTEST_STEP)) & (now < 1)
        cause = RESULTS.where(
            jnp.isfinite(y_error) | (step >= _SHORTEST_STEP),
            RESULTS.max_steps_reached,
            RESULTS.dt_min_reached,
        )
        state = jnp.where(keep, jnp.maximum(root, 0.5), earlier_root), steps + 1
        return keep, now, now + step, False, state, RESULTS.where(stuck, cause, RESULTS.successful)


def solve_year(
    rates: Callable[[Array, Array], Rates], start: Array, sizes: Callable[[Array], Array], limits: Limits
) -> Solved:
    """Follow `rates(t, y)` from time 0, keeping each step's error below rtol times `sizes(y)`."""
    zero = jnp.zeros((), start.dtype)

    @jax.jit  # So that it is traced once, however often diffrax looks at it.
    def slope(t: Array, y: Array) -> _Unknowns:
        change, flows, kinks = rates(t * limits.until, y)
        return _Unknowns(change, y, flows, kinks)

    nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(slope, zero, start))
    solution: Any = diffrax.diffeqsolve(
        _Term(lambda t, y, _: slope(t, y.variables), limits.until),
        _Tsit5(),
        t0=zero,
        t1=zero + 1,
        dt0=None,
        y0=nothing._replace(variables=start),
        args=jax.jit(sizes),
        stepsize_controller=_Controller(limits),
        adjoint=diffrax.ForwardMode(),
        max_steps=None,
        throw=False,
    )
    last, means, flows, _ = (saved[0] for saved in solution.ys)
    failure = jnp.where(solution.result == RESULTS.dt_min_reached, status.OVERFLOW, status.TOO_STIFF)
    ended = jnp.where(solution.result == RESULTS.successful, status.OK, failure)
    return Solved(
        last, means, flows, ended.astype(start.dtype), solution.stats["num_steps"].astype(start.dtype)
    )
