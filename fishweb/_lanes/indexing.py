"""JAX's primitives that read or write at an index, which may differ from lane to lane."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from fishweb._lanes import elementwise
from fishweb._lanes.arrays import Nodes, constants, each
from fishweb._lanes.graph import BOOL, Graph, Node, Unsupported

# Among more places than this, a load from memory is faster than a select for each.
_MOST_SELECTED = 8
_MOST_WRITTEN = 1_000
_INDEX = np.dtype("i4")


def _widened(g: Graph, start: Node) -> Node:
    """So that it can be compared with any length."""
    return g.convert(start, _INDEX) if start.dtype.itemsize < 4 else start


def _places(g: Graph, start: Node, room: int) -> list[tuple[int, Node]]:
    """Each place where a window may start, and whether it does. A start out of bounds is clamped."""
    if start.known or not room:
        return [(min(max(int(start.detail), 0), room) if room else 0, g.constant(True, BOOL))]
    start = _widened(g, start)
    tests = [g.apply("le", start, 0), *(g.apply("eq", start, place) for place in range(1, room))]
    return list(enumerate([*tests, g.apply("le", g.constant(room, start.dtype), start)]))


def _windows(g: Graph, shape: Any, sizes: Any, starts: Sequence[Node]) -> Iterator[tuple[Any, Node]]:
    if not starts:
        yield (...,), g.constant(True, BOOL)
        return
    for place, here in _places(g, starts[0], shape[0] - sizes[0]):
        for rest, there in _windows(g, shape[1:], sizes[1:], starts[1:]):
            yield (slice(place, place + sizes[0]), *rest), g.apply("and", here, there)


def _count_windows(shape: Any, sizes: Any, starts: Sequence[Node]) -> int:
    return math.prod(n - size + 1 for n, size, at in zip(shape, sizes, starts, strict=True) if not at.known)


def _inside(g: Graph, shape: Any, sizes: Any, starts: Sequence[Node]) -> Node:
    inside = g.constant(True, BOOL)
    for length, size, start in zip(shape, sizes, starts, strict=True):
        start = _widened(g, start)
        # Without its sign, a negative start is too large.
        unsigned = g.bitcast(start, np.dtype(f"u{start.dtype.itemsize}"))
        inside = g.apply("and", inside, g.apply("le", unsigned, length - size))
    return inside


def _load(g: Graph, x: Nodes, sizes: Any, starts: Sequence[Node]) -> Nodes:
    first = g.constant(0, _INDEX)
    for axis, (size, start) in enumerate(zip(sizes, starts, strict=True)):
        start = _widened(g, start)
        low, high = (g.constant(end, start.dtype) for end in (0, x.shape[axis] - size))
        start = g.convert(elementwise.RULES["clamp"](g, low, start, high), _INDEX)
        if start.known:
            x, start = x.take(start.detail + np.arange(size), axis), g.constant(0, _INDEX)
        first = g.apply("add", g.apply("mul", first, x.shape[axis]), start)
    dtype = x.flat[0].dtype
    # A vector of booleans is packed into bits, which have no addresses.
    table = g.table([g.convert(node, _INDEX if dtype == BOOL else dtype) for node in x.flat])
    offsets = np.ravel_multi_index(tuple(np.indices(sizes)), x.shape)
    return each(lambda offset: g.convert(g.lookup(table, g.apply("add", first, offset)), dtype), offsets)


def _read(g: Graph, x: Nodes, sizes: Any, starts: Sequence[Node]) -> Nodes:
    if _count_windows(x.shape, sizes, starts) > _MOST_SELECTED:
        return _load(g, x, sizes, starts)
    (first, _), *others = _windows(g, x.shape, sizes, starts)
    chosen = x[first]
    for window, here in others:
        chosen = each(partial(g.select, here), x[window], chosen)
    return chosen


def _write(g: Graph, x: Nodes, update: Nodes, starts: Sequence[Node], wanted: Node) -> None:
    count = _count_windows(x.shape, update.shape, starts)
    if count > _MOST_SELECTED and count * update.size > _MOST_WRITTEN:
        raise Unsupported(f"it writes to over {_MOST_WRITTEN:,} places by a computed index")
    for window, here in _windows(g, x.shape, update.shape, starts):
        x[window] = each(partial(g.select, g.apply("and", here, wanted)), update, x[window])


def _dynamic_slice(g: Graph, x: Nodes, *starts: Nodes, slice_sizes: Any) -> Nodes:
    return _read(g, x, slice_sizes, [start[()] for start in starts])


def _dynamic_update_slice(g: Graph, x: Nodes, update: Nodes, *starts: Nodes) -> Nodes:
    x = x.copy()
    _write(g, x, update, [start[()] for start in starts], g.constant(True, BOOL))
    return x


def _starts(
    g: Graph, rank: int, indices: Nodes, axes: Any, batch_axes: Any, index_batch_axes: Any
) -> Iterator[tuple[Any, list[Node]]]:
    """The position of each index of a gather or scatter, and where its window starts."""
    for position in np.ndindex(indices.shape[:-1]):
        starts = dict(zip(axes, indices[position], strict=True))
        for axis, index_axis in zip(batch_axes, index_batch_axes, strict=True):
            starts[axis] = g.constant(position[index_axis], _INDEX)
        yield (*position, ...), [starts.get(axis) or g.constant(0, _INDEX) for axis in range(rank)]


def _gather(
    g: Graph,
    x: Nodes,
    indices: Nodes,
    *,
    dimension_numbers: Any,
    slice_sizes: Any,
    mode: Any,
    fill_value: Any,
) -> Nodes:
    """Out of bounds it clamps, as XLA does, unless it is asked to fill."""
    numbers = dimension_numbers
    batch = numbers.operand_batching_dims, numbers.start_indices_batching_dims
    dropped = (*numbers.collapsed_slice_dims, *batch[0])
    kept = [size for axis, size in enumerate(slice_sizes) if axis not in dropped]
    result = np.empty((*indices.shape[:-1], *kept), object)
    for position, starts in _starts(g, x.ndim, indices, numbers.start_index_map, *batch):
        found = _read(g, x, slice_sizes, starts)
        if mode.name == "FILL_OR_DROP":
            inside = _inside(g, x.shape, slice_sizes, starts)
            found = each(partial(g.select, inside), found, constants(g, fill_value, x.flat[0].dtype))
        result[position] = found.reshape(kept)
    return np.moveaxis(result, range(indices.ndim - 1, result.ndim), numbers.offset_dims)


def _scatter(
    combine: str | None,
    g: Graph,
    x: Nodes,
    indices: Nodes,
    updates: Nodes,
    *,
    dimension_numbers: Any,
    mode: Any,
    update_jaxpr: Any,
) -> Nodes:
    """Out of bounds it drops the update, as XLA does, unless it is asked to clip."""
    applied = [equation.primitive.name for equation in update_jaxpr.eqns] if update_jaxpr else []
    if applied != ([combine] if combine else []):
        raise Unsupported("it scatters through a function")
    numbers, x = dimension_numbers, x.copy()
    batch = numbers.operand_batching_dims, numbers.scatter_indices_batching_dims
    updates = np.moveaxis(updates, numbers.update_window_dims, range(indices.ndim - 1, updates.ndim))
    lengths, dropped = iter(updates.shape[indices.ndim - 1 :]), (*numbers.inserted_window_dims, *batch[0])
    sizes = [1 if axis in dropped else next(lengths) for axis in range(x.ndim)]
    for position, starts in _starts(g, x.ndim, indices, numbers.scatter_dims_to_operand_dims, *batch):
        new = updates[position].reshape(sizes)
        if combine:
            new = each(partial(elementwise.RULES[combine], g), _read(g, x, sizes, starts), new)
        wanted = g.constant(True, BOOL) if mode.name == "CLIP" else _inside(g, x.shape, sizes, starts)
        _write(g, x, new, starts, wanted)
    return x


RULES: dict[str, Callable[..., Nodes]] = {
    "dynamic_slice": _dynamic_slice,
    "dynamic_update_slice": _dynamic_update_slice,
    "gather": _gather,
    "scatter": partial(_scatter, None),
    **{f"scatter-{name}": partial(_scatter, name) for name in ("add", "sub", "mul", "min", "max")},
}
