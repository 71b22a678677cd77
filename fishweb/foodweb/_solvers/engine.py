"""The two ways to repeat a year for many points: native code in SIMD lanes, and `jax.vmap`."""

import os
import threading
from collections.abc import Callable
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax import lax
from jaxtyping import Array

from fishweb import _lanes
from fishweb._core.errors import check_choice
from fishweb._core.progress import notice
from fishweb._core.threads import check_stop, interruptibly, parallel_map, spare_cores
from fishweb.foodweb._solvers.steps import Year

ENGINES = ("auto", "lanes", "vmap")
YEARS_PER_CALL = 32
_CPU_TILE, _NARROW_TILE, _LEAST_GPU_TILE, _WIDEST_TILE = 64, 8, 4096, 2**17
# With fewer point-years than this, starting threads costs more than it saves.
_WORTH_THREADS = 256
_compiling = threading.Lock()
_notice_once = cache(notice)


def _code() -> str:
    here = Path(__file__).parent
    folders = (
        here,
        here.with_name("_models"),
        here.with_name("_models") / "equations",
        here.with_name("_models") / "ecosim",
        Path(_lanes.__file__).parent,
    )
    return _lanes.versions(*folders, packages=("jax", "diffrax", "equinox"))


_CODE = _code()


def check_engine(engine: str) -> str:
    """The user's choice, which the environment may make for a whole program."""
    if check_choice("engine", engine, ENGINES) == "auto":
        return check_choice("FISHWEB_ENGINE", os.environ.get("FISHWEB_ENGINE") or "auto", ENGINES)
    return engine


def current_device() -> Any:
    chosen = jax.config.jax_default_device  # pyright: ignore
    return (
        jax.local_devices(backend=chosen)[0] if isinstance(chosen, str) else chosen or jax.local_devices()[0]
    )


def _once(build: Callable[..., Any]) -> Callable[..., Any]:
    """Compile once for all threads, and in 64-bit mode whatever a thread's or a worker's own setting."""
    built: dict[Any, Any] = {}

    def locked(*key: Any) -> Any:
        with _compiling, jax.enable_x64(True):
            if key not in built:
                built[key] = build(*key)
                if len(built) > 64:
                    del built[next(iter(built))]
            return built[key]

    def find(*key: Any) -> Any:
        try:
            return built[key]
        except KeyError:
            return interruptibly(partial(locked, *key))

    return find


@_once
def lanes_program(year: Year, dtype: np.dtype) -> _lanes.Program | None:
    try:
        # That code and the model's names decide what a year computes, unless the files changed since loading.
        identity = f"{_CODE} {year!r}" if _code() == _CODE else None
        return _lanes.compile_step(year, year.given, year.carried, dtype, identity=identity)
    except _lanes.Unsupported as reason:
        _notice_once(f"Using jax.vmap, which is slower, because the model cannot run in lanes: {reason}.")
        return None


def engine_for(year: Year, engine: str, dtype: Any = float) -> str:
    """The engine that will run: "lanes" or "vmap"."""
    wanted = engine == "lanes" or current_device().platform == "cpu"
    return "lanes" if wanted and can_use_lanes(year, engine, dtype) else "vmap"


def can_use_lanes(year: Year, engine: str, dtype: Any) -> bool:
    wanted = engine == "lanes" or (engine == "auto" and year.model.suits_lanes(year.copies))
    return wanted and lanes_program(year, np.dtype(dtype)) is not None


def repeat(
    year: Year, engine: str, given: np.ndarray, carry: np.ndarray, years: int, dtype: Any = float
) -> np.ndarray:
    """The records, as (years, rows, points). `given` has one entry for each year, or one for all."""
    dtype, points = np.dtype(dtype), carry.shape[-1]
    if not points:
        return np.empty((years, year.recorded, 0), dtype)
    if engine_for(year, engine, dtype) == "lanes":
        program = lanes_program(year, dtype)
        cores = spare_cores() if points * years * year.copies**2 >= _WORTH_THREADS else 1
        width = -(-points // (cores * program.lanes)) * program.lanes

        def run(part: slice) -> np.ndarray:
            return program(given[..., part], carry[:, part], years)[1]
    else:
        device = current_device()
        least = (
            _LEAST_GPU_TILE
            if device.platform != "cpu"
            else _NARROW_TILE
            if points <= _NARROW_TILE
            else _CPU_TILE
        )
        width = min(widest_tile(year, device), max(least, 1 << (points - 1).bit_length()))

        def run(part: slice) -> np.ndarray:
            return _on_device(year, device, width, given[..., part], carry[:, part], years, dtype)

    parts = parallel_map(run, [slice(first, first + width) for first in range(0, points, width)])
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)


def scan_years(year: Year, given: Array, carry: Array, length: int, wanted: Any = None) -> Array:
    """`repeat` in plain JAX. The years from `wanted` on are skipped."""
    many = jax.vmap(year, in_axes=-1, out_axes=-1)

    def skipped(_: Array, carry: Array) -> tuple[Array, Array]:
        return carry, jax.numpy.zeros((year.recorded, carry.shape[-1]), carry.dtype)

    def step(carry: Array, number: Array) -> tuple[Array, Array]:
        now = given[0] if len(given) == 1 else given[number]
        return many(now, carry) if wanted is None else lax.cond(number < wanted, many, skipped, now, carry)

    return lax.scan(step, carry, jax.numpy.arange(length))[1]


@lru_cache(maxsize=64)
def widest_tile(year: Year, device: Any) -> int:
    """A CPU wants a tile that stays in its cache, an accelerator the largest that fits its memory."""
    if device.platform == "cpu":
        return _NARROW_TILE if year.model.memory else _CPU_TILE
    memory = (device.memory_stats() or {}).get("bytes_limit", 2**31)
    per_point = 8 * (40 * year.copies * len(year.model.variables) + 2 * _years_per_call(year) * year.recorded)
    return int(min(_WIDEST_TILE, 2 ** np.floor(np.log2(max(memory / 4 / per_point, _CPU_TILE)))))


def _years_per_call(year: Year) -> int:
    """A year with a memory takes far longer than a call, and its record is large."""
    return 1 if year.model.memory else YEARS_PER_CALL


@_once
def _xla_program(year: Year, device: Any, width: int, entries: int, dtype: np.dtype) -> Any:
    shapes = ((entries, year.given, width), dtype), ((year.carried, width), dtype), ((), np.int32)
    with jax.default_device(device):
        function = jax.jit(
            lambda given, carry, wanted: scan_years(year, given, carry, _years_per_call(year), wanted)
        )
        return function.lower(*(jax.ShapeDtypeStruct(*shape) for shape in shapes)).compile()


def _on_device(
    year: Year, device: Any, width: int, given: np.ndarray, carry: np.ndarray, years: int, dtype: np.dtype
) -> np.ndarray:
    """A compiled call has one shape, so spare points and years repeat the last."""
    at_once = _years_per_call(year)
    entries, points = 1 if len(given) == 1 else at_once, carry.shape[-1]
    program, columns = (
        _xla_program(year, device, width, entries, dtype),
        np.minimum(np.arange(width), points - 1),
    )
    records, carry = [], carry[:, columns]
    for first in range(0, years, at_once):
        check_stop()
        wanted = min(at_once, years - first)
        now = given[np.minimum(first + np.arange(entries), len(given) - 1)][..., columns]
        with jax.enable_x64(True), jax.default_device(device), np.errstate(over="ignore"):
            record = np.asarray(program(now.astype(dtype), carry.astype(dtype), np.int32(wanted)))[:wanted]
        carry = record[-1, : year.carried]
        records.append(record[..., :points])
    return np.concatenate(records)
