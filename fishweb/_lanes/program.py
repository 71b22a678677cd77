"""A compiled step, repeated for many points: what `jax.vmap` of a `lax.scan` computes."""

import dataclasses
import struct
import sys
from collections.abc import Callable
from functools import cache as once
from functools import partial
from typing import Any

import numpy as np

from fishweb._core.threads import check_stop, interruptibly
from fishweb._lanes import cache, native
from fishweb._lanes.emit import emit
from fishweb._lanes.graph import Unsupported
from fishweb._lanes.lowering import lower
from fishweb._lanes.targets import Target, host
from fishweb._lanes.writer import ALIGNMENT

Step = Callable[[Any, Any], tuple[Any, Any]]
# Lines of code that one native call may run before it returns to Python: some hundredths of a second.
_LINES_PER_CALL = 300_000_000
_SIZES = struct.Struct("<5q")


@dataclasses.dataclass(frozen=True)
class Source:
    text: str
    given: int
    carried: int
    recorded: int
    scratch: int  # Bytes.
    dtype: np.dtype
    target: Target

    @property
    def lines(self) -> int:
        """Of code that a pass may run, counting a routine's for each call, and some for long arrays."""
        own, _, routines = self.text.partition("define internal void @routine")
        return own.count("\n") + routines.count("\n") * own.count("call void @routine") + self.scratch // 8

    def assembly(self) -> str:
        return native.assembly(self.text, self.target)


def generate(step: Step, given: int, carried: int, dtype: Any, target: Target) -> Source:
    """The code of `step(given, carry) -> (carry, record)`, all of them vectors of one type."""
    dtype = np.dtype(dtype)
    if dtype.name not in ("float32", "float64"):
        raise Unsupported(f"it uses {dtype} numbers")
    graph, (carry, record) = lower(step, (given, carried), dtype)
    if (
        carry.shape != (carried,)
        or record.ndim != 1
        or any(node.dtype != dtype for node in (*carry, *record))
    ):
        raise TypeError(f"A step must return its carry and one more vector, both of {dtype}.")
    text, scratch = emit(graph, list(carry), list(record), dtype, target)
    return Source(text, given, carried, len(record), scratch, dtype, target)


def _built(source: Source) -> bytes:
    sizes = source.given, source.carried, source.recorded, source.scratch, source.lines
    return _SIZES.pack(*sizes) + native.object_code(source.text, source.target)


class Program:
    def __init__(self, built: bytes, dtype: np.dtype, target: Target) -> None:
        self.dtype, self.lanes = dtype, target.bits // (8 * dtype.itemsize)
        *self._rows, self._scratch, lines = _SIZES.unpack_from(built)
        self._passes = max(1, _LINES_PER_CALL // lines)
        self._run = native.load(built[_SIZES.size :], target)

    def __call__(self, given: np.ndarray, carry: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Take `count` steps at each point.

        Args:
            given: Shaped (count, rows, points), or (1, rows, points) if every step gets the same.
            carry: Shaped (rows, points).
            count: At least 1.

        Returns:
            The last carry, and the records as (count, rows, points).
        """
        points = carry.shape[-1]
        shapes = given.shape[1:], carry.shape
        if count < 1 or len(given) not in (1, count) or shapes != tuple((n, points) for n in self._rows[:2]):
            raise ValueError(f"{count} steps cannot take arrays shaped {given.shape} and {carry.shape}.")
        width = points + -points % self.lanes
        given, carry = self._padded(given, width), self._padded(carry, width)
        record = np.empty((count, self._rows[2], width), self.dtype)
        stride = width * self.dtype.itemsize
        layout = (
            *(given.ctypes.data, (len(given) > 1) * self._rows[0] * stride, carry.ctypes.data),
            *(record.ctypes.data, self._rows[2] * stride, stride, count),
        )
        scratch, room = self._new_scratch()
        position, end = 0, count * width // self.lanes

        def finish_one(position: int, _arrays: Any = (given, carry, record, scratch)) -> int:
            """Holds the arrays, which must outlive a call that is left behind."""
            return self._run(*layout, position, position + 1, sys.maxsize, room)

        while position < end:
            check_stop()
            reached = self._run(*layout, position, end, self._passes, room)
            # A step too long for one call has left no trace, and is taken again where Ctrl-C can leave it.
            position = reached if reached > position else interruptibly(partial(finish_one, position))
        return carry[:, :points], record[..., :points]

    def in_place(self, given: np.ndarray, carry: np.ndarray, record: np.ndarray) -> Callable[[], Any]:
        """A call that takes one tile through all its steps, without copies or checks, and cannot be stopped.

        The arrays may be strided, reversed or overlapping views, but all have the same stride between rows.
        """
        count, (scratch, room) = len(given), self._new_scratch()
        places = (
            given.ctypes.data,
            given.strides[0],
            carry.ctypes.data,
            record.ctypes.data,
            *record.strides[:2],
        )
        call: Any = partial(self._run, *places, count, 0, count, sys.maxsize, room)
        call.arrays = given, carry, record, scratch  # They must outlive the addresses.
        return call

    def _new_scratch(self) -> tuple[np.ndarray, int]:
        scratch = np.empty(self._scratch + ALIGNMENT, np.uint8)
        return scratch, scratch.ctypes.data + -scratch.ctypes.data % ALIGNMENT

    def _padded(self, array: np.ndarray, width: int) -> np.ndarray:
        """A copy whose spare lanes repeat the last point, so that they keep no loop waiting."""
        padded, points = np.empty((*array.shape[:-1], width), self.dtype), array.shape[-1]
        with np.errstate(over="ignore"):
            padded[..., :points], padded[..., points:] = array, array[..., -1:]
        return padded


def compile_step(
    step: Step,
    given: int,
    carried: int,
    dtype: Any,
    *,
    identity: str | None = None,
    target: Target | None = None,
) -> Program:
    """Compile `step(given, carry) -> (carry, record)` for this machine, or raise `Unsupported`.

    Code is kept on disk under its own text. An `identity` spares tracing the step to learn that text, and
    must change whenever the step or this package does.
    """
    dtype, target = np.dtype(dtype), target or host()
    source = once(lambda: generate(step, given, carried, dtype, target))
    key = (
        cache.versions(packages=("llvmlite",)),
        _SIZES.format,
        target,
        dtype,
        given,
        carried,
        identity or source().text,
    )
    return Program(cache.cached(repr(key), lambda: _built(source())), dtype, target)
