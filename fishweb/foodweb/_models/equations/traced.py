"""The user's functions as programs, in each precision."""

import threading
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from fishweb._core.errors import InputError
from fishweb.foodweb._models.equations.functions import Functions
from fishweb.foodweb._models.equations.program import Program, digest
from fishweb.foodweb._models.equations.switches import Switching, TimeForm

_REFUSED = {
    "pure_callback": "a callback",
    "io_callback": "a callback",
    "custom_vjp_call": "jax.custom_vjp (use jax.custom_jvp)",
}


class Traced:
    def __init__(self, functions: Functions, dtype: Any = np.float64) -> None:
        self.functions, self.dtype = functions, np.dtype(dtype)
        self.states, count = len(functions.states), len(functions.states) + len(functions.parameters)
        # A fresh function each time, or JAX would answer from its cache.
        self.within = Switching(Program(lambda *x: functions.within_year(*x), 1 + count, dtype), self.states)
        self.end = functions.year_end and Program(lambda *x: functions.at_year_end(*x), count, dtype)
        self._lock, self._single = threading.Lock(), None
        for program in self._programs:
            for name in program.primitives & _REFUSED.keys():
                raise InputError(
                    f"The equations use {_REFUSED[name]}, which cannot be differentiated forwards."
                )
            if any(isinstance(value, jax.core.Tracer) for value in program.constants.values()):  # pyright: ignore
                raise InputError(
                    "The equations use a value that jit, vmap or grad is tracing. Make it a parameter, build "
                    "the web once outside, and change it inside with web.set."
                )

    @property
    def _programs(self) -> list[Program]:
        return [self.within.program, *([self.end] if self.end else [])]

    @cached_property
    def fingerprint(self) -> str:
        """Changes with the equations and the numbers written into them, but not with their layout."""
        functions, parts = self.functions, []
        names = ["the time", *functions.states, *functions.parameters]
        for program in self._programs:
            inputs = names[-len(program.inputs) :]
            parts.append(
                sorted(
                    zip([*functions.states, *functions.outputs], program.fingerprints(inputs), strict=False)
                )
            )
            if "custom_jvp_call" in program.primitives:
                parts.append(_derivative(program).fingerprints(inputs))
        return digest(parts)

    @cached_property
    def has_root_of_state(self) -> bool:
        """The derivative of a root is infinite at zero, although its value is not."""
        for program in self._programs:
            first = program is not self.end
            by_state = {*map(id, program.inputs[first : first + self.states])}
            for operation in program.operations:
                if (
                    operation.primitive.name in ("pow", "sqrt", "cbrt")
                    and id(operation.invars[0]) in by_state
                ):
                    return True
                if not by_state.isdisjoint(map(id, operation.invars)):
                    by_state.update(map(id, operation.outvars))
        return False

    @cached_property
    def has_plain_flows(self) -> bool:
        """Sums and products of the states are as accurate as the states, if time brings only switches."""
        program = self.within.program
        used = {its.primitive.name for its in program.needed_for(program.outputs[self.states :])}
        return self.within.form <= TimeForm.STEPS and used <= {
            "add",
            "sub",
            "mul",
            "neg",
            "convert_element_type",
        }

    def check_unchanged(self, fingerprint: str, advice: str) -> None:
        if self.fingerprint != fingerprint:
            raise InputError(f"The equations differ from one call to the next. {advice}")

    def in_precision(self, dtype: Any) -> "Traced":
        if dtype == self.dtype:
            return self
        with self._lock:
            if self._single is None:
                Traced(self.functions).check_unchanged(self.fingerprint, "Call from_equations again.")
                self._single = Traced(self.functions, dtype)
            return self._single

    def rates(self, t: Array, y: Array, p: Sequence[Array]) -> tuple[Array, Array, Array]:
        """The change in the states, the outputs, and what changes sign at a corner."""
        results, corners = self.within.outputs([t, *y, *p])
        results = jnp.stack(results)
        return results[: self.states], results[self.states :], corners

    def year_end(self, y: Array, p: Sequence[Array]) -> Array:
        return jnp.stack(self.end.evaluate([*y, *p], self.end.outputs)) if self.end else y

    def __deepcopy__(self, _: Any) -> "Traced":
        return self

    def __reduce__(self) -> Any:
        return _on_worker, (self.functions, self.fingerprint)


@lru_cache(maxsize=16)
def _on_worker(functions: Functions, fingerprint: str) -> Traced:
    traced = Traced(functions)
    traced.check_unchanged(
        fingerprint, "Call from_equations again, and give the workers the same version of JAX."
    )
    return traced


def _derivative(program: Program) -> Program:
    def slopes(*inputs: Any) -> Any:
        return jax.jvp(lambda *x: program.evaluate(x, program.outputs), inputs, inputs)[1]

    return Program(slopes, len(program.inputs), program.dtype)
