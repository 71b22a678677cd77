"""The one place where equations are solved: a year of one point, by `diffrax.diffeqsolve`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from diffrax import RESULTS
from jax import lax
from jaxtyping import Array

from fishweb._lanes import subroutine
from fishweb.foodweb._models.interface import PULSE_STEP, Rates
from fishweb.foodweb._solvers import status

_FIRST_STEP, _SHORTEST_STEP = 0.02, 1e-15
# Tsit5's own estimate misses up to 99% of the error of a step h across a kink. This times
# h sqrt(-before * after), from the rate that changes sign there, stands for it.
_KINK_ERROR = 0.3
# Where the scale of a corner is unknown, the estimate for a step across it counts this many times. That makes
# the Baltic as a user's equations as accurate as with its own kinks. A step that may hold a pulse needs more.
_CORNER_ERROR, _PULSE_ERROR = 10, 30
# A stiff year may take these multiples of max_steps: at once, and more as it gets on. So an absurd rate,
# with which it would never end, fails early.
_STIFF_AT_ONCE, _STIFF_BY_THE_END = 16, 256


class Limits(NamedTuple):
    rtol: Array
    max_steps: Array
    until: Array  # The moment at which to stop, which is 1 for a whole year.


class Seasons(NamedTuple):
    """What keeps steps short whatever their error, as in `Model`."""

    longest_step: float
    fastest_wave: Callable[[Array], Any]


class Switches(NamedTuple):
    """Moments at which the rates jump. A step ends at each, and sees the rates of one side only."""

    following: Callable[[Array], Array]  # The first after a given moment.
    # What the variables and flows gain at once at a moment, given how far their rates of change fall there.
    gain: Callable[[Array, Array], Array] | None = None


def margin(dtype: Any) -> float:
    """Moments nearer than this are the same."""
    return 1e-12 if jnp.finfo(dtype).bits == 64 else 1e-6


class Solved(NamedTuple):
    last: Array
    means: Array
    flows: Array
    status: Array
    steps: Array
    kept_steps: Array


class _Unknowns(NamedTuple):
    variables: Array
    means: Array
    flows: Array
    kinks: Array  # Of these two, only the slopes are used.
    corners: Array


class _Term(diffrax.ODETerm):
    """Runs `until` times as fast, which costs less than a solve whose end is not a constant."""

    until: Array

    def contr(self, t0: Any, t1: Any, **kwargs: Any) -> Any:
        return (t1 - t0) * self.until


class _Tsit5(diffrax.Tsit5):
    """Takes its first slope before its first step, so that every step has the same six stages.

    Its error is one number, the sum of the squared relative errors.
    """

    sizes: Callable[[Array], Array] = eqx.field(static=True, kw_only=True)
    switches: Switches | None = eqx.field(static=True, kw_only=True)
    least_flows: tuple[float, ...] | None = eqx.field(static=True, kw_only=True)
    pulsed: bool = eqx.field(static=True, kw_only=True)  # Any step may hold a pulse as short as itself.

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> Any:
        first = solver_state
        if self.switches:
            args = t0, t1
            y0, first = self._after_switch(terms, t0, y0, args, solver_state)
        stepped: Any = super().step(terms, t0, t1, y0, args, (False, first), False)
        y1, error, dense, (_, last), result = stepped
        relative, crossing = error.variables / self.sizes(y1.variables), -first.kinks * last.kinks
        total = jnp.sum(relative * relative)
        if self.least_flows:
            least = jnp.array(self.least_flows, total.dtype) + jnp.finfo(total.dtype).tiny ** 0.9
            total += jnp.sum((error.flows / (jnp.abs(y1.flows) + jnp.abs(last.flows) + least)) ** 2)
        if crossing.size:
            total += (_KINK_ERROR * (t1 - t0)) ** 2 * jnp.sum(jnp.where(crossing > 0, crossing, 0))
        if self.pulsed:
            total *= _PULSE_ERROR**2
        elif first.corners.size:
            total *= jnp.where(((first.corners > 0) != (last.corners > 0)).any(), _CORNER_ERROR**2, 1)
        return y1, lax.stop_gradient(total), dense, last, result

    def _after_switch(self, terms: Any, t: Array, y: _Unknowns, step: Any, before: _Unknowns) -> Any:
        assert self.switches
        if self.switches.gain:
            fall = jax.tree.map(jnp.subtract, before, terms.vf(t, y, step))
            y = y._replace(
                variables=y.variables + self.switches.gain(t, fall.variables),
                flows=y.flows + self.switches.gain(t, fall.flows),
            )
        return y, terms.vf(t, y, step)


class _Controller(diffrax.AbstractStepSizeController):
    """A PI controller whose powers are square roots, which a processor takes in all its lanes at once."""

    limits: Limits
    step_end: Callable[[Array, Array], Array] | None = eqx.field(static=True)  # May cut a step short.
    first_step: Any

    def wrap(self, direction: Any) -> "_Controller":
        return self

    def init(
        self, terms: Any, t0: Any, t1: Any, y0: Any, dt0: Any, args: Any, func: Any, error_order: Any
    ) -> Any:
        end, wanted = self._next(t0, jnp.full_like(t0, self.first_step))
        return end, (jnp.ones_like(t0), jnp.zeros_like(t0), wanted)

    def _next(self, now: Array, step: Array) -> tuple[Array, Array | None]:
        """The end of the next step, and the length to return to if that is cut short."""
        if self.step_end is None:
            return now + step, None
        end = self.step_end(now, step)
        return end, jnp.where(end < now + step, step, 0)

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
        (earlier_root, steps, wanted), (rtol, max_steps, _) = controller_state, lax.stop_gradient(self.limits)
        error = y_error * rtol**-2
        keep = error <= 1
        root = jnp.sqrt(jnp.sqrt(jnp.sqrt(jnp.sqrt(error + 1e-12))))
        step = (t1 - t0) * jnp.clip(0.9 * jnp.sqrt(earlier_root / root) / root, 0.2, 5.0)
        now = jnp.where(keep, t1, t0)
        if wanted is not None:
            step = lax.stop_gradient(jnp.where(keep & (step > t1 - t0), jnp.maximum(step, wanted), step))
        end, wanted = self._next(now, step)

        stiff = jnp.where(max_steps < status.MAX_STEPS, 0, max_steps)
        allowed = jnp.maximum(max_steps, _STIFF_AT_ONCE * stiff) + _STIFF_BY_THE_END * stiff * now
        allowed = jnp.minimum(allowed, 2.0 ** jnp.finfo(steps.dtype).nmant)  # As far as a float can count.
        stuck = ((steps + 1 >= allowed) | (step < _SHORTEST_STEP)) & (now < 1)
        cause = RESULTS.where(
            jnp.isfinite(y_error) | (step >= _SHORTEST_STEP),
            RESULTS.max_steps_reached,
            RESULTS.dt_min_reached,
        )
        state = jnp.where(keep, jnp.maximum(root, 0.5), earlier_root), steps + 1, wanted
        return keep, now, end, False, state, RESULTS.where(stuck, cause, RESULTS.successful)


def solve_year(
    rates: Callable[[Array, Array], Rates],
    start: Array,
    sizes: Callable[[Array], Array],
    limits: Limits,
    seasons: Seasons,
    switches: Switches | None,
    least_flows: Any,
    first_step: Any = None,
    long_rates: bool = False,
) -> Solved:
    """Follow `rates(t, y)` from time 0, keeping each step's error below rtol times `sizes(y)`.

    The flows' errors count too if `least_flows` gives the size below which each no longer matters.
    The `first_step` is a share of the time to be solved.
    """
    longest_step = seasons.longest_step
    zero, until, near = jnp.zeros((), start.dtype), limits.until, margin(start.dtype)

    called = subroutine(lambda both: rates(both[0], both[1:]))

    @jax.jit  # So that it is traced once, however often diffrax looks at it.
    def slope(t: Array, y: Array) -> _Unknowns:
        change, flows, kinks, corners = called(jnp.append(t, y)) if long_rates else rates(t, y)
        return _Unknowns(change, y, flows, kinks, corners)

    def moment(t: Any, step: Any) -> Array:
        if step is None:
            return t * until
        inside = jnp.minimum(near, (step[1] - step[0]) * until / 2)
        kept = jnp.clip(t * until, step[0] * until + inside, step[1] * until - inside)
        return t * until + lax.stop_gradient(kept - t * until)

    def step_end(now: Array, step: Array) -> Array:
        if longest_step < 1:
            radians = lax.stop_gradient(seasons.fastest_wave(now * until))
            step = jnp.minimum(step, 1 / jnp.maximum(radians, 1 / longest_step))
        end = now + step
        if switches is None:
            return end
        return jnp.minimum(end, switches.following(now * until + near) / jnp.maximum(until, near))

    gain = switches and switches.gain
    nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(slope, zero, start))
    solution: Any = diffrax.diffeqsolve(
        _Term(lambda t, y, step: slope(moment(t, step), y.variables), until),
        _Tsit5(
            sizes=jax.jit(sizes),
            least_flows=None if least_flows is None else tuple(map(float, least_flows)),
            pulsed=longest_step <= PULSE_STEP,
            switches=switches and switches._replace(gain=gain and (lambda t, fall: gain(t * until, fall))),
        ),
        t0=zero,
        t1=zero + 1,
        dt0=None,
        y0=nothing._replace(variables=start),
        stepsize_controller=_Controller(
            limits,
            step_end if switches or longest_step < 1 else None,
            _FIRST_STEP if first_step is None else first_step,
        ),
        adjoint=diffrax.ForwardMode(),
        max_steps=None,
        throw=False,
    )
    last, means, flows, *_ = (saved[0] for saved in solution.ys)
    failure = jnp.where(solution.result == RESULTS.dt_min_reached, status.OVERFLOW, status.TOO_STIFF)
    ended = jnp.where(solution.result == RESULTS.successful, status.OK, failure)
    counts = ended, solution.stats["num_steps"], solution.stats["num_accepted_steps"]
    return Solved(last, means, flows, *(count.astype(start.dtype) for count in counts))


def solve_parts(
    solve: Callable[[Array, Limits, Array], Solved],
    close: Callable[[Array, Array], tuple[Array, Array]],
    start: Array,
    memory: Array,
    limits: Limits,
    parts: int,
) -> tuple[Solved, Array]:
    """A year of equal parts, each of which is solved from its start and first step, and then closed.

    Only closing uses the memory, whose last value means something only after a whole year.
    """
    near = margin(start.dtype)
    # A part that fails uses up its steps, so each has its share of the year's.
    most = jnp.where(limits.max_steps < status.MAX_STEPS, limits.max_steps / parts, limits.max_steps)

    def one_part(carry: tuple[Array, Solved, Array], _: None) -> tuple[tuple[Array, Solved, Array], None]:
        number, so_far, memory = carry
        left = limits.until - number / parts
        own = Limits(limits.rtol, most, jnp.clip(left, 0, 1 / parts))
        solved = solve(so_far.last, own, lax.stop_gradient(1.05 / jnp.maximum(so_far.kept_steps, 1)))
        ended = jnp.where(so_far.status == status.OK, solved.status, so_far.status)
        closed, memory = close(solved.last, memory)
        last = jnp.where(left > 1 / parts - near, closed, solved.last)
        last = jnp.where(ended == status.OK, last, jnp.nan)  # The other parts then fail at once.
        sums = so_far.means + solved.means, so_far.flows + solved.flows
        so_far = Solved(last, *sums, ended, so_far.steps + solved.steps, solved.kept_steps)
        return (number + 1, so_far, memory), None

    nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(solve, start, limits, limits.until))
    first = nothing._replace(last=start, kept_steps=nothing.kept_steps + 4)
    return lax.scan(one_part, (nothing.steps, first, memory), length=parts)[0][1:]
