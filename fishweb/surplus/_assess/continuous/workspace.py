"""The memory in which the sweeps run, for many models at once, each in a SIMD lane.

A sweep is compiled once for one step, and so serves any number of years, indices and stocks.
"""

import functools
import math
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fishweb import _lanes
from fishweb._core.progress import notice
from fishweb._core.threads import interruptibly
from fishweb.surplus._assess.continuous.sweeps import DATA, PARAMETERS, STEP_PARAMETERS, SWEEPS, Sweep
from fishweb.surplus._model import production

ROWS = (*DATA, *STEP_PARAMETERS, *(name for sweep in SWEEPS for name in sweep.writes))
_ROW = {name: row for row, name in enumerate(ROWS)}
_CARRIED = len(PARAMETERS) + max(len(sweep.carries) for sweep in SWEEPS)
_FOLDERS = (Path(file).parent for file in (__file__, production.__file__, _lanes.__file__))
_CODE = _lanes.versions(*_FOLDERS, packages=("jax",))
# Without lanes, JAX compiles a sweep for each length, so lengths are rounded up to a few.
_SCANNED_LANES, _SCANNED_STEPS = 8, 256
_compiling = threading.Lock()


def _flat_step(sweep: Sweep, robust: bool) -> Callable[[Any, Any], tuple[Any, Any]]:
    names = (*PARAMETERS, *sweep.carries)

    def step(rows: Any, carry: Any) -> tuple[Any, Any]:
        held = dict(zip(names, jnp.unstack(carry), strict=True))
        given = SimpleNamespace(**dict(zip(ROWS, jnp.unstack(rows), strict=True)))
        carried, written = sweep.step(given, SimpleNamespace(**held), robust)
        held |= carried
        return jnp.stack([held[name] for name in names]), jnp.stack([written[name] for name in sweep.writes])

    return step


@functools.cache
def _compiled(robust: bool) -> dict[Any, _lanes.Program] | None:
    try:
        with jax.enable_x64(True):
            return {
                sweep.step: _lanes.compile_step(
                    _flat_step(sweep, robust),
                    len(ROWS),
                    len(PARAMETERS) + len(sweep.carries),
                    float,
                    identity=f"{_CODE} {sweep.step.__name__} {robust}",
                )
                for sweep in SWEEPS
            }
    except _lanes.Unsupported as reason:
        notice(f"Using jax.vmap, which is slower, because the model cannot run in lanes: {reason}.")
        return None


def programs(robust: bool) -> dict[Any, _lanes.Program] | None:
    """Each sweep's native code, or None on a processor that has none."""

    def once() -> dict[Any, _lanes.Program] | None:
        with _compiling:
            return _compiled(robust)

    return interruptibly(once)


@functools.cache
def _scanned(sweep: Sweep, robust: bool) -> Callable[[Any, Any], Any]:
    step = jax.vmap(_flat_step(sweep, robust), -1, -1)
    return jax.jit(
        lambda rows, carry: jax.lax.scan(
            lambda held, row: step(row, held), carry, rows, reverse=sweep.backwards
        )
    )


def _aligned_zeros(*shape: int) -> np.ndarray:
    """So that no vector straddles two cache lines."""
    size = math.prod(shape)
    memory = np.zeros(size + 8)
    return memory[-memory.ctypes.data % 64 // 8 :][:size].reshape(shape)


class Workspace:
    """Rows of values for each step of each model. Models are grouped in tiles of one vector's width.

    Steps past a model's last are all zeros, and change nothing. What a model gets does not depend on the
    others.

    Attributes:
        width: The number of models, rounded up to whole tiles. Values for each model have this length.
    """

    def __init__(self, steps: Sequence[int], robust: bool) -> None:
        self._robust, self._programs = robust, programs(robust)
        self._lanes = next(iter(self._programs.values())).lanes if self._programs else _SCANNED_LANES
        self._counts = [max(steps[at : at + self._lanes]) for at in range(0, len(steps), self._lanes)]
        if not self._programs:
            self._counts = [count + -count % _SCANNED_STEPS for count in self._counts]
        tiles = len(self._counts)
        self.width = tiles * self._lanes
        self._rows = _aligned_zeros(tiles, max(self._counts), len(ROWS), self._lanes)
        self._carry = _aligned_zeros(tiles, _CARRIED, self._lanes)
        self._calls = {sweep.step: [self._call(sweep, tile) for tile in range(tiles)] for sweep in SWEEPS}
        self.cells = self._rows.reshape(-1)

    def _call(self, sweep: Sweep, tile: int) -> Callable[[], Any]:
        count, first = self._counts[tile], _ROW[sweep.writes[0]]
        rows, carry = self._rows[tile, :count], self._carry[tile, : len(PARAMETERS) + len(sweep.carries)]
        if not self._programs:
            scanned, written = _scanned(sweep, self._robust), rows[:, first : first + len(sweep.writes)]

            def scan() -> None:
                with jax.enable_x64(True):
                    carry[:], written[:] = jax.device_get(scanned(rows, carry))

            return scan
        rows = rows[::-1] if sweep.backwards else rows
        return self._programs[sweep.step].in_place(rows, carry, rows[:, first : first + len(sweep.writes)])

    def of(self, model: int, first: str, count: int = 1) -> np.ndarray:
        """A view of one model's rows from `first` on, shaped (rows, steps)."""
        tile, lane = divmod(model, self._lanes)
        return self._rows[tile, :, _ROW[first] : _ROW[first] + count, lane].T

    def places(self, model: int, name: str, steps: np.ndarray) -> np.ndarray:
        """Where some steps of a model's row are in `cells`."""
        tile, lane = divmod(model, self._lanes)
        return ((tile * self._rows.shape[1] + steps) * len(ROWS) + _ROW[name]) * self._lanes + lane

    def block(self, first: str, count: int) -> np.ndarray:
        """A view of every model's rows from `first` on, shaped (tiles, steps, rows, lanes)."""
        return self._rows[:, :, _ROW[first] : _ROW[first] + count]

    def part(self, blocks: np.ndarray, model: int) -> np.ndarray:
        """One model's share of a stack of blocks, shaped (rows, blocks, steps)."""
        tile, lane = divmod(model, self._lanes)
        return np.moveaxis(blocks[:, tile, ..., lane], -1, 0)

    def copy(self, target: np.ndarray, source: np.ndarray, chosen: np.ndarray) -> None:
        """Copy the chosen models from one `block` to another."""
        for tile, lanes in enumerate(chosen.reshape(-1, self._lanes).tolist()):
            if all(lanes):
                target[tile] = source[tile]
            elif any(lanes):
                for lane in np.flatnonzero(lanes):
                    target[tile, ..., lane] = source[tile, ..., lane]

    def set_parameters(self, values: np.ndarray) -> None:
        self._carry[:, : len(PARAMETERS)] = self._tiled(values)

    def _tiled(self, values: Any) -> np.ndarray:
        return np.asarray(values, float).reshape(len(values), -1, self._lanes).swapaxes(0, 1)

    def run(self, sweep: Sweep, wanted: np.ndarray, start: Any = ()) -> np.ndarray:
        """What a sweep carries at its end, shaped (values, models). It begins with `start`, and then zeros.

        Tiles without a `wanted` model are skipped.
        """
        carried = self._carry[:, len(PARAMETERS) : len(PARAMETERS) + len(sweep.carries)]
        carried[:] = 0
        if len(start):
            carried[:, : len(start)] = self._tiled(start)
        for call, lanes in zip(
            self._calls[sweep.step], wanted.reshape(-1, self._lanes).tolist(), strict=True
        ):
            if any(lanes):
                call()
        return carried.swapaxes(0, 1).copy().reshape(-1, self.width)
