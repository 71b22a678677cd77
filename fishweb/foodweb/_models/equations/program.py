"""A function as the flat list of operations that JAX traced, of which any part can be evaluated.

Tracing once fixes the equations, whatever becomes of the user's global variables afterwards.
"""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal

# Options that change no value, or that differ between versions of JAX.
_NOT_IN_FINGERPRINT = {"weak_type", "sharding", "out_sharding", "precision", "preferred_element_type", "name"}


def is_float(variable: Any) -> bool:
    return bool(jnp.issubdtype(variable.aval.dtype, jnp.floating))


def inputs_of(operation: Any) -> list[Any]:
    return [variable for variable in operation.invars if not isinstance(variable, Literal)]


def _is_search(operation: Any) -> bool:
    """From jax 0.12, `searchsorted` is one primitive, which would hide its comparisons."""
    return operation.primitive.name == "call_hi_primitive" and not any(map(is_float, operation.outvars))


class Program:
    """Its inputs and its outputs are scalars."""

    def __init__(self, function: Callable[..., Sequence[Any]], count: int, dtype: Any) -> None:
        self.dtype = np.dtype(dtype)
        self._trace(function, count)
        if any(map(_is_search, self.operations)):
            self._trace(lambda *inputs: self.evaluate(inputs, self.outputs), count)

    def _trace(self, function: Callable[..., Sequence[Any]], count: int) -> None:
        # Without jit, nested calls and loops of fixed length are written out.
        with jax.enable_x64(self.dtype.itemsize == 8), jax.disable_jit():
            traced: Any = jax.make_jaxpr(function)(*[jax.ShapeDtypeStruct((), self.dtype)] * count)
        self.inputs, self.outputs = list(traced.jaxpr.invars), list(traced.jaxpr.outvars)
        # Copies, since the user may later write into an array.
        self.constants = {
            variable: value if isinstance(value, jax.Array) else np.array(value, variable.aval.dtype)
            for variable, value in zip(traced.jaxpr.constvars, traced.consts, strict=True)
        }
        self.operations = list(traced.jaxpr.eqns)
        self.operations = self.needed_for(self.outputs)

    def needed_for(self, wanted: Sequence[Any]) -> list[Any]:
        needed, kept = {variable for variable in wanted if not isinstance(variable, Literal)}, []
        for operation in reversed(self.operations):
            if not needed.isdisjoint(operation.outvars):
                kept.append(operation)
                needed.update(inputs_of(operation))
        return kept[::-1]

    def evaluate(
        self, inputs: Sequence[Any], wanted: Sequence[Any], shifts: Mapping[tuple[Any, int], Any] = {}
    ) -> list[Any]:
        """The values of some variables. `shifts` add to operands, by operation's output and place."""
        values = self.constants | dict(zip(self.inputs, inputs, strict=True))

        def read(variable: Any) -> Any:
            literal: Any = variable
            return (
                np.asarray(literal.val, literal.aval.dtype)
                if isinstance(variable, Literal)
                else values[variable]
            )

        for operation in self.needed_for(wanted):
            operands = [read(variable) for variable in operation.invars]
            for place, operand in enumerate(operands):
                if (key := (operation.outvars[0], place)) in shifts:
                    operands[place] = operand + shifts[key]
            primitive = operation.primitive
            bind = primitive.to_lojax if _is_search(operation) else primitive.bind
            results = bind(*operands, **primitive.get_bind_params(operation.params))
            values.update(
                zip(operation.outvars, results if primitive.multiple_results else [results], strict=True)
            )
        return [read(variable) for variable in wanted]

    @cached_property
    def primitives(self) -> set[str]:
        return {its.primitive.name for outer in self.operations for its in (outer, *operations_within(outer))}

    def fingerprints(self, names: Sequence[Any], wanted: Sequence[Any] | None = None) -> list[str]:
        """For each output, or each wanted variable, a text that says how it follows from the named inputs."""
        known = dict(zip(self.inputs, map(str, names), strict=True))
        known |= {variable: _of_array(value) for variable, value in self.constants.items()}
        return _fingerprints(self.operations, known, self.outputs if wanted is None else wanted)


def digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def _of_array(value: Any) -> str:
    array = np.asarray(value)
    return digest(array.shape, array.astype("<c16" if np.iscomplexobj(array) else "<f8").tobytes())


def _jaxprs(option: Any) -> list[tuple[Any, Any]]:
    """The programs in an operation's option, with their constants."""
    parts = option if isinstance(option, tuple | list) else [option]
    return [
        (getattr(part, "jaxpr", part), getattr(part, "consts", ())) for part in parts if hasattr(part, "eqns")
    ]


def operations_within(operation: Any) -> list[Any]:
    """Those of a branch, a loop or a call, at any depth."""
    inner = [
        its for option in operation.params.values() for jaxpr, _ in _jaxprs(option) for its in jaxpr.eqns
    ]
    return inner + [deeper for its in inner for deeper in operations_within(its)]


def _of_option(option: Any) -> Any:
    inner = []
    for jaxpr, constants in _jaxprs(option):
        known = {variable: str(place) for place, variable in enumerate(jaxpr.invars)}
        known |= dict(zip(jaxpr.constvars, map(_of_array, constants), strict=False))
        inner.append(_fingerprints(jaxpr.eqns, known, jaxpr.outvars))
    text = str(option)
    return inner or (None if option is None or " at 0x" in text or "Wrapped function" in text else text)


def _fingerprints(operations: Any, known: dict[Any, str], outputs: Any) -> list[str]:
    def read(variable: Any) -> str:
        return _of_array(variable.val) if isinstance(variable, Literal) else known.get(variable, "")

    for operation in operations:
        name, first = operation.primitive.name, operation.outvars[:1]
        if name == "convert_element_type" and operation.invars[0].aval.dtype == first[0].aval.dtype:
            known[first[0]] = read(operation.invars[0])
            continue
        options = {
            key: _of_option(value)
            for key, value in operation.params.items()
            if key not in _NOT_IN_FINGERPRINT
        }
        whole = name, sorted(item for item in options.items() if item[1]), [*map(read, operation.invars)]
        known.update({variable: digest(whole, place) for place, variable in enumerate(operation.outvars)})
    return [*map(read, outputs)]
