"""Where traced rates jump or turn a corner, and how the time of year enters them.

A comparison, a rounding or a corner is a switch if its argument is piecewise linear in time and does not
involve the state. Its next moment then follows from that argument's value and slope, however brief a closure
is. Any other is left to the solver's error control, which is told when one has been crossed.
"""

import enum
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from fishweb.foodweb._models.equations.program import Program, is_float, operations_within
from fishweb.foodweb._models.interface import PULSE_STEP


class TimeForm(enum.IntEnum):
    """How a quantity depends on the time of year."""

    NONE = 0
    STEPS = 1
    LINEAR = 2  # Piecewise.
    GENTLE = 3  # Sums, products and waves, which can hide nothing between a solver's stages.
    ANY = 4


_LONGEST_STEP = {TimeForm.LINEAR: 1 / 24, TimeForm.GENTLE: 1 / 24, TimeForm.ANY: PULSE_STEP}
_COMPARISONS = {"lt", "le", "gt", "ge", "lt_to", "le_to"}
_LINEAR = {
    *(
        "add",
        "add_any",
        "sub",
        "neg",
        "select_n",
        "convert_element_type",
        "copy",
        "stop_gradient",
        "reduce_sum",
    ),
    *(
        "broadcast_in_dim",
        "reshape",
        "squeeze",
        "transpose",
        "rev",
        "slice",
        "concatenate",
        "stack",
        "unstack",
    ),
    *(
        "split",
        "pad",
        "tile",
        "dynamic_slice",
        "dynamic_update_slice",
        "gather",
        "scatter",
        "scatter-add",
        "cumsum",
    ),
}
_GENTLE = {"mul", "dot_general", "sin", "cos", "square"}
_CORNERS = {"max", "min", "abs", "clamp", "relu", "rem"}
_MOST_GENTLE_POWER = 4
# Switches that parameters set are delayed by multiples of this many years. Two at one moment then have a
# derivative each, and one on 1 January lies inside the year.
_PARTING = 1e-10


class Crossing(NamedTuple):
    """It lies where `first - second` is 0, or with an offset where `first / second + offset` is whole."""

    result: Any  # Of the operation.
    first: Any
    second: Any = None
    offset: float | None = None


def _name(operation: Any) -> str:
    """`jax.nn.relu` hides its corner in a call."""
    inner = getattr(operation.params.get("call_jaxpr"), "eqns", ())
    return "relu" if [its.primitive.name for its in inner] == ["max"] else operation.primitive.name


def _crossings(operation: Any) -> list[Crossing]:
    name, operands, result = _name(operation), operation.invars, operation.outvars[0]
    if not operands or not is_float(operands[0]):
        return []
    if name in _COMPARISONS or name in ("max", "min", "abs", "sign", "relu"):
        return [Crossing(result, *operands[:2])]
    if name == "clamp":
        return [Crossing(result, *operands[:2]), Crossing(result, *operands[1:])]
    to_whole = name == "convert_element_type" and jnp.issubdtype(result.aval.dtype, jnp.integer)
    if name in ("floor", "ceil", "round", "rem") or to_whole:
        return [Crossing(result, *operands, offset=0.5 if name == "round" else 0.0)]
    return []


def _form(operation: Any, forms: list[TimeForm]) -> TimeForm:
    """That of an operation's result, from those of its operands."""
    name, most = _name(operation), max(forms)
    if most <= TimeForm.STEPS:
        return most
    if name in ("eq", "ne", "is_finite"):
        return TimeForm.STEPS  # They change only for an instant.
    if _crossings(operation):
        return most if name in _CORNERS or most == TimeForm.ANY else TimeForm.STEPS
    moving = [form >= TimeForm.LINEAR for form in forms]
    if (
        name in _LINEAR
        or (name in ("mul", "dot_general") and sum(moving) == 1)
        or (name == "div" and not moving[1])
    ):
        return most
    low_power = name == "integer_pow" and 0 <= operation.params["y"] <= _MOST_GENTLE_POWER
    return max(most, TimeForm.GENTLE) if name in _GENTLE or low_power else TimeForm.ANY


def _hides_a_jump(operation: Any) -> bool:
    """Whether it decides something out of sight: in a branch or a loop, or by picking the largest."""
    inner = [] if operation.primitive.name == "custom_jvp_call" else operations_within(operation)
    picks = any(its.primitive.name in ("argmax", "argmin") for its in (operation, *inner))
    return picks or any(_crossings(its) and _name(its) not in _CORNERS for its in inner)


class Switching:
    """Of a program whose inputs are the time, `states` states and then the parameters.

    Attributes:
        switches: Those whose moments can be found.
        corners: The others.
        movable: For each number that `outputs` gives for them, whether a state or a parameter can move it.
        waves: The angles of sines and cosines of the time.
        hidden_jumps: Whether something else that they can move may jump.
    """

    def __init__(self, program: Program, states: int) -> None:
        self.program = program
        self.switches: list[Crossing] = []
        self.corners: list[Crossing] = []
        # By identity, since a literal cannot be hashed.
        time, *others = map(id, program.inputs)
        form, by_state, by_parameter = {time: TimeForm.LINEAR}, set(others[:states]), set(others[states:])
        self.movable: list[bool] = []
        self.waves: list[Any] = []
        self.hidden_jumps, brief, dated = False, False, {}
        for operation in program.operations:
            name, operands, results = (
                _name(operation),
                [*map(id, operation.invars)],
                [*map(id, operation.outvars)],
            )
            forms = [form.get(operand, TimeForm.NONE) for operand in operands] or [TimeForm.NONE]
            with_state, most, crossings = not by_state.isdisjoint(operands), max(forms), _crossings(operation)
            if most == TimeForm.LINEAR and not with_state and not (name == "rem" and forms[1] == most):
                self.switches += crossings
                for place, operand in enumerate(operands if name in (*_COMPARISONS, "add", "sub") else ()):
                    if forms[place] < most and operand in by_parameter:
                        dated[operation.outvars[0], 1 - place] = (
                            operation.invars[1 - place],
                            operation.invars[place],
                        )
            elif crossings and (with_state or most >= TimeForm.LINEAR):
                self.corners += crossings
                count = len(crossings) * operation.outvars[0].aval.size
                self.movable += [with_state or not by_parameter.isdisjoint(operands)] * count
                brief |= most >= TimeForm.LINEAR
            if with_state or (most >= TimeForm.LINEAR and not by_parameter.isdisjoint(operands)):
                self.hidden_jumps |= _hides_a_jump(operation)
            if name in ("sin", "cos") and most >= TimeForm.LINEAR and not with_state:
                self.waves.append(operation.invars[0])
            form.update(dict.fromkeys(results, _form(operation, forms)))
            by_state.update(results if with_state else ())
            by_parameter.update(() if by_parameter.isdisjoint(operands) else results)
        self.form = (
            TimeForm.ANY if brief else max(form.get(id(its), TimeForm.NONE) for its in program.outputs)
        )
        self._dated = dated if self.switches else {}

    @cached_property
    def _delays(self) -> dict[tuple[Any, int], np.ndarray]:
        """The same date gets the same delay, and a date computed from another a longer one."""
        program, dates = self.program, [date for _, date in self._dated.values()]
        names = program.fingerprints(range(len(program.inputs)), dates)
        order = [*program.inputs, *(result for its in program.operations for result in its.outvars)]
        ranked = sorted(zip(names, dates, strict=True), key=lambda pair: order.index(pair[1]))
        first, count = {}, 1
        for name, date in ranked:
            if name not in first:
                first[name], count = count, count + date.aval.size
        return {
            key: _PARTING * (first[name] + np.arange(date.aval.size).reshape(date.aval.shape))
            for key, name, date in zip(self._dated, names, dates, strict=True)
        }

    def _slopes(self, t: Array, others: Sequence[Any], wanted: list[Any]) -> list[Any]:
        """How fast some variables change with the time of year."""
        return jax.jvp(lambda t: self.program.evaluate([t, *others], wanted), (t,), (jnp.ones_like(t),))[1]

    def _shifts(self, t: Array, others: Sequence[Any]) -> dict[tuple[Any, int], Array]:
        """What to add to each operand that holds the time, for those delays."""
        if not self._dated:
            return {}
        slopes = self._slopes(t, others, [time for time, _ in self._dated.values()])
        return {
            key: jax.lax.stop_gradient(-delay.astype(t.dtype) * slope)
            for (key, delay), slope in zip(self._delays.items(), slopes, strict=True)
        }

    @property
    def longest_step(self) -> float:
        return _LONGEST_STEP.get(self.form, 1.0)

    def _evaluate(
        self, inputs: Sequence[Any], outputs: list[Any], crossings: list[Crossing]
    ) -> tuple[Any, Any]:
        operands = [part for crossing in crossings for part in crossing[1:3] if part is not None]
        shifts = self._shifts(inputs[0], inputs[1:])
        values = iter(self.program.evaluate(inputs, outputs + operands, shifts))
        results = [next(values) for _ in outputs]
        levels = []
        for result, _, second, offset in crossings:
            a = next(values) + shifts.get((result, 0), 0)
            b = float(offset is not None) if second is None else next(values) + shifts.get((result, 1), 0)
            level = a - b if offset is None else a / b + offset
            levels.append(jnp.broadcast_to(level, result.aval.shape).ravel())
        return results, levels

    def outputs(self, inputs: Sequence[Any]) -> tuple[list[Array], Array]:
        """The program's outputs, and quantities that change sign at each corner."""
        results, levels = self._evaluate(inputs, self.program.outputs, self.corners)
        signs = [
            level if corner.offset is None else 1 - jnp.floor(level) % 2
            for corner, level in zip(self.corners, levels, strict=True)
        ]
        dtype = self.program.dtype
        return results, jax.lax.stop_gradient(jnp.concatenate([jnp.zeros(0, dtype), *signs], dtype=dtype))

    def fastest_wave(self, t: Array, others: Sequence[Any]) -> Array:
        slopes = self._slopes(t, others, self.waves)
        return jnp.abs(jnp.concatenate([jnp.zeros(1, t.dtype), *map(jnp.ravel, slopes)], dtype=t.dtype)).max()

    def next_switch(self, t: Array, others: Sequence[Any]) -> Array:
        """The first switch after `t`, or a moment beyond the year."""
        levels, slopes = jax.jvp(
            lambda t: self._evaluate([t, *others], [], self.switches)[1], (t,), (jnp.ones_like(t),)
        )
        waits = []
        for switch, level, slope in zip(self.switches, levels, slopes, strict=True):
            goal = (
                0
                if switch.offset is None
                else jnp.where(slope > 0, jnp.floor(level) + 1, jnp.ceil(level) - 1)
            )
            wait = (goal - level) / jnp.where(slope == 0, 1, slope)
            waits.append(jnp.where((slope != 0) & (wait > 0) & (wait < math.inf), wait, 2))
        return (t + jnp.concatenate(waits).min()).astype(t.dtype)
