"""A year of any model in several forms: plain, with a derivative, and with a rare species held rare.

Each is a function of one point from flat vectors to a flat record, which is what an engine repeats:

    given:   the parameters, the limits, and then what the form needs besides
    carry:   the status so far, and the state with any memory
    record:  the carry, and then the year's results
"""

import dataclasses
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from fishweb._lanes import entry_by_entry
from fishweb.foodweb._models.interface import Model, Rates
from fishweb.foodweb._solvers import status

LIMITS = 3  # rtol, max_steps and the moment at which to stop.
# A variable below this share of its species is held to the error allowed for that share.
_SMALL_SHARE = 1e-4
_NEAR_ZERO = 1e-6  # As a share of its usual size, for a variable or flow that may pass through zero.
# A derivative is held to this many times rtol, which spares it many short steps at each kink.
_LOOSER_DERIVATIVE = 10.0
# A response below this share of the change that caused it is held to the error allowed for that share.
_SMALL_RESPONSE = 0.01


@entry_by_entry
def _sum_of_sizes(values: Array) -> Array:
    return jnp.sum(jnp.abs(values))


def _groups(model: Model) -> list[np.ndarray]:
    """For each variable, the rows of its species, or its own if it belongs to none."""
    members = model.members(model.variables)
    return [
        np.flatnonzero(members[column.argmax()]) if column.any() else np.array([row])
        for row, column in enumerate(members.T)
    ]


def _totals(model: Model, y: Array) -> Array:
    groups = _groups(model)
    if all(len(group) == 1 for group in groups):
        return y
    rows = list(y)
    sums = {group[0]: sum((rows[row] for row in group[1:]), rows[group[0]]) for group in groups}
    return jnp.stack([sums[group[0]] for group in groups])


def _noise(model: Model, y: Array) -> np.ndarray:
    """For a variable that may be negative, a size that cannot be told from zero. For any other, 0."""
    return (_NEAR_ZERO * model.signed_scales).astype(y.dtype)


def _magnitudes(model: Model, y: Array) -> Array:
    return jnp.abs(y) + _noise(model, y) if model.signed_scales.any() else jnp.abs(y)


def _not_negative(model: Model, y: Array) -> Array:
    if model.signed_scales.any():
        return jnp.where((y < 0) & ((y > -_noise(model, y)) | (model.signed_scales == 0)), 0, y)
    return jnp.where(y < 0, 0, y)


def _sizes(model: Model, y: Array) -> Array:
    """Only ratios count, so neither the unit of biomass nor a species' rarity changes the accuracy."""
    # A negative size counts for little or nothing. Else a step far below zero could pass as relatively exact.
    size = jnp.where(y > 0, y, 0)
    if model.signed_scales.any():
        size += _noise(model, y) + jnp.where((y < 0) & (model.signed_scales > 0), -_SMALL_RESPONSE * y, 0)
    return size + (_SMALL_SHARE * _totals(model, size) + jnp.finfo(y.dtype).tiny ** 0.9)


@dataclasses.dataclass(frozen=True)
class Year:
    """Its results are the outputs and the variables' last values."""

    model: Model
    copies: ClassVar[int] = 1

    @property
    def given(self) -> int:
        return len(self.model.paths) + LIMITS

    @property
    def carried(self) -> int:
        return 1 + self.copies * (len(self.model.states) + self.model.memory)

    @property
    def recorded(self) -> int:
        return self.carried + 1 + self.copies * (len(self.model.outputs) + len(self.model.variables))

    def split(self, record: Any) -> tuple[Any, ...]:
        """The status, state, steps taken, outputs and last variables in a record (..., rows, points)."""
        ends = np.cumsum([0, 1, self.carried - 1, 1, self.copies * len(self.model.outputs)])
        ended, state, steps, outputs, last = (
            record[..., first:end, :] for first, end in zip(ends, [*ends[1:], None], strict=True)
        )
        return ended[..., 0, :], state, steps[..., 0, :], outputs, last

    def __call__(self, given: Array, carry: Array) -> tuple[Array, Array]:
        from fishweb.foodweb._solvers.year import Limits  # diffrax is slow to import.

        count = len(self.model.paths)
        limits = Limits(*given[count : count + LIMITS])
        solved, state, results = self._solve(given[:count], given[count + LIMITS :], carry[1:], limits)
        state, memory = self._parted(
            state, len(self.model.states)
        )  # A fault in the memory shows in the state.
        finite = jnp.isfinite(state).all() & jnp.isfinite(results).all()
        ended = jnp.where(finite | (solved.status != status.OK), solved.status, status.OVERFLOW)
        ended = jnp.where(carry[0] == status.OK, ended, carry[0])  # A failure keeps its first cause.
        # A factor rather than a fill, so that the derivatives of a failed year are NaN too.
        mark = jnp.where(ended == status.OK, 1, jnp.nan).astype(carry.dtype)
        carry = jnp.concatenate([ended[None], self._joined(state * mark, memory)])
        return carry, jnp.concatenate([carry, solved.steps[None], results * mark])

    def _constants(self, values: Array) -> Any:
        return self.model.constants_of(values)

    def _close(self, last: Array, means: Array, flows: Array, p: Any) -> tuple[Array, Array, Array]:
        # Within its tolerance the solver can leave a vanishing variable below zero.
        last, memory = _not_negative(self.model, last[: len(means)]), last[len(means) :]
        return *self.model.close_year(
            jnp.append(last, memory), _not_negative(self.model, means), flows, p
        ), last

    def _follow(
        self,
        rates: Any,
        start: Array,
        p: Any,
        limits: Any,
        sizes: Any = None,
        gain: Any = None,
        close_part: Any = None,
    ) -> Any:
        from fishweb.foodweb._solvers.year import Seasons, Switches, solve_parts, solve_year

        model = self.model
        switches = Switches(lambda t: model.next_switch(t, p), gain) if model.has_switches else None
        seasons = Seasons(model.longest_step, lambda t: model.fastest_wave(t, p))
        least = None if model.flow_scales is None else self._least_flows(_NEAR_ZERO * model.flow_scales)
        sizes = sizes or partial(_sizes, model)

        def solve(y: Array, limits: Any, first_step: Any = None) -> Any:
            return solve_year(rates, y, sizes, limits, seasons, switches, least, first_step, model.long_rates)

        if model.parts == 1:
            return solve(start, limits)
        close_part, count = close_part or (lambda y: model.close_part(y, p)), len(model.variables)

        def close(variables: Array, memory: Array) -> tuple[Array, Array]:
            return self._parted(close_part(self._joined(variables, memory)), count)

        solved, memory = solve_parts(jax.jit(solve), close, *self._parted(start, count), limits, model.parts)
        return solved._replace(last=self._joined(solved.last, memory))

    def _parted(self, whole: Array, named: int) -> tuple[Array, Array]:
        """The named numbers of every copy, and their memories."""
        first, rest = jnp.split(whole.reshape(self.copies, -1), [named], axis=1)
        return first.ravel(), rest.ravel()

    def _joined(self, named: Array, memory: Array) -> Array:
        return jnp.hstack(
            [part.reshape(self.copies, len(part) // self.copies) for part in (named, memory)]
        ).ravel()

    def _least_flows(self, least: np.ndarray) -> np.ndarray:
        """The size below which each flow's error does not matter. That of a derivative never does."""
        return np.append(least, np.full((self.copies - 1) * len(least), np.inf))

    def _solve(self, values: Array, more: Array, state: Array, limits: Any) -> tuple[Any, Array, Array]:
        model, p = self.model, self._constants(values)
        solved = self._follow(lambda t, y: model.rates(t, y, p), model.open_year(state, p), p, limits)
        state, *results = self._close(solved.last, solved.means, solved.flows, p)
        return solved, state, jnp.concatenate(results)


@dataclasses.dataclass(frozen=True)
class TangentYear(Year):
    """Is also given a change in the parameters. The state and each result are followed by their derivatives.

    The derivatives are solved as variables of their own, under error control. Otherwise nothing would keep
    them stable at an equilibrium, where the solution has no error at any step size, or right across a kink.
    """

    by_parameters: bool = True  # If not, only the state moves, which costs a third less.
    copies = 2

    @property
    def given(self) -> int:
        return super().given + self.by_parameters * len(self.model.paths)

    def _solve(self, values: Array, more: Array, state: Array, limits: Any) -> tuple[Any, Array, Array]:
        from fishweb.foodweb._solvers.year import margin

        model = self.model
        p, dp = (
            jax.jvp(self._constants, (values,), (more,))
            if self.by_parameters
            else (self._constants(values), None)
        )

        def moved(function: Callable[..., Any], at: Sequence[Array], by: Sequence[Array]) -> Any:
            """The value and the derivative of a function whose last argument is the constants."""
            if dp is None:
                return jax.jvp(lambda *at: function(*at, p), tuple(at), tuple(by))
            return jax.jvp(function, (*at, p), (*by, dp))

        state, d_state = jnp.split(state, 2)
        y, dy = moved(model.open_year, [state], [d_state])

        def relative(y: Array, dy: Array) -> Array:
            totals = _totals(model, _magnitudes(model, y))
            return jnp.max(
                _totals(model, jnp.abs(dy))
                / jnp.where(totals > 0, totals, jnp.sum(totals) + jnp.finfo(y.dtype).tiny)
            )

        # The largest relative change that goes in sets the scale for responses that start from nothing.
        push = relative(y[: len(model.variables)], dy[: len(model.variables)])
        if model.memory:
            push = jnp.maximum(push, _sum_of_sizes(d_state[-model.memory :]) / model.memory)
        if self.by_parameters:
            push = jnp.maximum(push, jnp.max(jnp.abs(more / jnp.where(values == 0, 1, values))))

        def rates(t: Array, both: Array) -> Rates:
            y, dy = jnp.split(both, 2)
            at, slope = moved(partial(model.rates, t), [y], [dy])
            # At a kink a derivative's slope jumps, by about the change in the rate that turns there.
            size = _LOOSER_DERIVATIVE * jnp.maximum(push, relative(y, dy)) + jnp.finfo(y.dtype).tiny
            kinks = at.kinks + jnp.sign(at.kinks) * jnp.abs(slope.kinks) / size
            return Rates(
                jnp.append(at.change, slope.change), jnp.append(at.flows, slope.flows), kinks, at.corners
            )

        def sizes(both: Array) -> Array:
            y, dy = jnp.split(both, 2)
            size = _sizes(model, y)
            response = _totals(model, jnp.abs(dy) + _SMALL_RESPONSE * push * _magnitudes(model, y))
            return jnp.append(size, _LOOSER_DERIVATIVE * response + jnp.finfo(y.dtype).tiny ** 0.9)

        def gain(t: Array, fall: Array) -> Array:
            """A switch that comes later leaves the earlier rates at work for that much longer."""
            near, fall = margin(t.dtype), jnp.split(fall, 2)[0]
            moment, delay = moved(partial(model.next_switch, t - 2 * near), [], [])
            return jnp.append(jnp.zeros_like(fall), jnp.where((moment < t + near) & (t > 0), delay * fall, 0))

        def close_part(both: Array) -> Array:
            y, dy = jnp.split(both, 2)
            return jnp.append(*moved(model.close_part, [y], [dy]))

        solved = self._follow(
            rates, jnp.append(y, dy), p, limits, sizes, gain if self.by_parameters else None, close_part
        )
        ends, d_ends = zip(*(jnp.split(part, 2) for part in solved[:3]), strict=True)
        state, *results = map(jnp.append, *moved(self._close, ends, d_ends))
        return solved, state, jnp.concatenate(results)


@dataclasses.dataclass(frozen=True)
class RateStep(TangentYear):
    """For an autonomous model, the state plus its rate of change, whose fixed points are the equilibria.

    Unlike a year, it stays well conditioned however fast the state leaves an unstable one. It has no outputs.
    """

    def __call__(self, given: Array, carry: Array) -> tuple[Array, Array]:
        def stepped(state: Array, values: Array) -> Array:
            return state + self.model.rates(jnp.zeros((), state.dtype), state, self._constants(values)).change

        count, (state, by_state) = len(self.model.paths), jnp.split(carry[1:], 2)
        carry = jnp.concatenate(
            [carry[:1], *jax.jvp(stepped, (state, given[:count]), (by_state, given[-count:]))]
        )
        return carry, jnp.append(carry, jnp.zeros(self.recorded - self.carried, carry.dtype))


@dataclasses.dataclass(frozen=True)
class InvasionYear(Year):
    """Is also given 1 for each state of one rare species, whose only result is the growth of its log biomass.

    That growth is taken out as it happens, so the species keeps its biomass however fast it would change.
    """

    @property
    def given(self) -> int:
        return super().given + len(self.model.variables)

    @property
    def recorded(self) -> int:
        return self.carried + 2

    def _least_flows(self, least: np.ndarray) -> np.ndarray:
        return np.append(np.full(len(least), np.inf), 1.0)  # Only the growth counts, which is a logarithm.

    def _solve(self, values: Array, more: Array, state: Array, limits: Any) -> tuple[Any, Array, Array]:
        model, p, held = self.model, self._constants(values), more[: len(state)]

        def rates(t: Array, y: Array) -> Rates:
            change, flows, kinks, corners = model.rates(t, y, p)
            growth = (more @ change) / (more @ y)
            return Rates(change - growth * more * y, jnp.append(flows, growth), kinks, corners)

        solved = self._follow(rates, model.open_year(state, p), p, limits)
        later = self._close(solved.last, solved.means, solved.flows[:-1], p)[0]
        jump = (held @ later) / (held @ state)
        return solved, jnp.where(held > 0, later / jump, later), solved.flows[-1:] + jnp.log(jump)
