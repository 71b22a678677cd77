"""Spreading blocks of points over cores, devices or a cluster.

A point's result does not depend on who computes it, so resumed and distributed runs equal a local one.
"""

import dataclasses
import os
import queue
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing
from functools import partial
from typing import Any, Protocol

import jax
import numpy as np

from fishweb._core.progress import Advance, in_parts, progress_bar
from fishweb._core.runtime import core_count
from fishweb._core.threads import as_finished
from fishweb.foodweb._models.web import FoodWeb, plain_values
from fishweb.foodweb._solvers import cluster, engine
from fishweb.foodweb._solvers.batch import Batch
from fishweb.foodweb._solvers.checkpoint import Checkpoint, fingerprint
from fishweb.foodweb._solvers.steps import Year

Arrays = dict[str, np.ndarray]
EARLIER_BLOCKS = "fishweb 0.1.0"


class Work(Protocol):
    """What is done for each block. It must be picklable, to reach a cluster's workers."""

    @property
    def batch(self) -> Batch: ...

    def __call__(self, given: Any, /) -> Arrays: ...


@dataclasses.dataclass(frozen=True)
class Where:
    """The user's choices of where a job runs and is kept. None of them changes its result."""

    checkpoint: str | os.PathLike[str] | None = None
    client: Any = None
    progress: bool = False


def identify(web: FoodWeb, axes: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """Everything that decides a job's result, by the names that a user knows."""
    return {
        "the list of varied parameters": list(axes),
        **{f"the grid of {path}": fingerprint(values) for path, values in axes.items()},
        **settings,
        **web._model.identity(),
        **plain_values(web),
    }


def block_size(batch: Batch, count: int, years: int, *, least_blocks: int | None = None) -> int:
    """Points that take about a second or less, in whole tiles."""
    device, model = engine.current_device(), batch.model
    tile = engine.widest_tile(Year(model), device)
    if device.platform != "cpu":
        return min(tile, max(4096, -(-count // jax.local_device_count())))
    points = min(
        3e6 / years / (len(model.variables) + model.memory), count / (least_blocks or 8 * core_count()), 4096
    )
    return tile * max(1, int(points // tile))


def run_blocks(
    work: Work,
    inputs: Callable[[range], Any],
    count: int,
    size: int,
    *,
    description: str,
    identity: Mapping[str, Any],
    where: Where,
    smaller: str,
    earlier_defaults: Mapping[str, Any] | None = None,
) -> Iterator[tuple[range, Arrays]]:
    """Yield `work(inputs(points))` for each block of `count` points, in any order.

    Only a few blocks are held at a time. The work's batch learns which engines computed them.
    `smaller` tells the user how to shorten a job that would take hours.
    `earlier_defaults` are the values that a checkpoint may hold for settings that the user left alone.
    """
    if where.client is not None:
        cluster.check_client(where.client)
    store = (
        None if where.checkpoint is None else Checkpoint(where.checkpoint, identity, size, earlier_defaults)
    )
    size = store.block_size if store else size

    def noted(points: range, arrays: Arrays) -> tuple[range, Arrays]:
        work.batch.engines_used.update(np.asarray(arrays.pop("engines", [EARLIER_BLOCKS])).tolist())
        return points, arrays

    missing = []
    for first in range(0, count, size):
        points = range(first, min(first + size, count))
        arrays = store.read(first) if store else None
        if arrays is None:
            missing.append(points)
        else:
            yield noted(points, arrays)
    done, advice = count - sum(map(len, missing)), smaller
    if identity:  # Only a job with one can be kept.
        advice += " If it is stopped, the same command resumes" + (
            "." if store else " only if you add --checkpoint DIR (checkpoint=)."
        )
    with progress_bar(description, count, show=where.progress, done=done, advice=advice) as advance:
        tasks = ((points, inputs(points)) for points in missing)
        run = partial(_on_threads, advance) if where.client is None else partial(cluster.run, where.client)
        finished = run(partial(_with_engines, work), tasks)
        with closing(finished):
            for points, arrays in finished:
                if store:
                    store.write(points.start, arrays)
                if where.client is not None:
                    advance(len(points))
                yield noted(points, arrays)


def _with_engines(work: Work, given: Any) -> Arrays:
    return work(given) | {"engines": np.array(sorted(work.batch.engines_used - {EARLIER_BLOCKS}), str)}


def gather(blocks: Iterator[tuple[range, Arrays]], count: int, order: np.ndarray | None = None) -> Arrays:
    """The blocks joined along their last axis. `order` gives the place of each point that was run."""
    whole: Arrays = {}
    with closing(blocks):  # pyright: ignore
        for points, arrays in blocks:
            for name, array in arrays.items():
                if name not in whole:
                    whole[name] = np.empty((*array.shape[:-1], count), array.dtype)
                whole[name][..., points if order is None else order[points]] = array
    return whole


def _on_threads(
    advance: Advance, work: Callable[[Any], Arrays], tasks: Iterator[tuple[range, Any]]
) -> Generator[Any, None, None]:
    """A thread for each accelerator, or for each core of a CPU."""
    chosen = engine.current_device()
    devices = [chosen] if jax.config.jax_default_device else jax.local_devices()  # pyright: ignore
    if chosen.platform == "cpu":
        devices = list(np.resize(np.array(devices, object), max(len(devices), core_count())))
    idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for device in devices:
        idle.put(device)

    def run(task: tuple[range, Any]) -> tuple[range, Arrays]:
        device = idle.get()
        try:
            with jax.default_device(device), in_parts(len(task[0]), advance):
                return task[0], work(task[1])
        finally:
            idle.put(device)

    return as_finished(run, tasks, len(devices))
