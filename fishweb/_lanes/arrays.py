"""JAX's primitives on whole arrays. An array is a NumPy array of nodes, so moving numbers costs nothing."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from fishweb._lanes import elementwise
from fishweb._lanes.graph import BOOL, Graph, Node, Unsupported

Nodes = Any  # A NumPy array of nodes.
_MOST_SORTED = 32


def each(function: Callable[..., Node], *arrays: Any) -> Nodes:
    return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), object)


def constants(g: Graph, values: Any, dtype: Any) -> Nodes:
    dtype = np.dtype(dtype)
    return each(lambda value: g.constant(value, dtype), np.asarray(values, dtype))


def _broadcast(g: Graph, x: Nodes, *, shape: Any, broadcast_dimensions: Any) -> Nodes:
    spread = np.ones(len(shape), int)
    spread[list(broadcast_dimensions)] = x.shape
    return np.broadcast_to(x.transpose(np.argsort(broadcast_dimensions)).reshape(spread), shape)


def _slice(g: Graph, x: Nodes, *, start_indices: Any, limit_indices: Any, strides: Any = None) -> Nodes:
    return x[tuple(map(slice, start_indices, limit_indices, strides or [1] * x.ndim))]


def _pad(g: Graph, x: Nodes, filler: Nodes, *, padding_config: Any) -> Nodes:
    for axis, (before, after, between) in enumerate(padding_config):
        count = x.shape[axis]
        places = before + np.arange(count) * (between + 1)
        length = before + after + count + max(count - 1, 0) * between
        padded = np.full((*x.shape[:axis], length, *x.shape[axis + 1 :]), filler[()], object)
        inside = (places >= 0) & (places < length)
        np.moveaxis(padded, axis, 0)[places[inside]] = np.moveaxis(x, axis, 0)[inside]
        x = padded
    return x


def _iota(g: Graph, *, dtype: Any, shape: Any, dimension: int) -> Nodes:
    return constants(g, np.indices(shape)[dimension], dtype)


def _pairwise(combine: Callable[[Node, Node], Node], nodes: Sequence[Node]) -> Node:
    """As a tree, whose branches a processor can work on at once."""
    if len(nodes) < 3:
        return reduce(combine, nodes)
    middle = len(nodes) // 2
    return combine(_pairwise(combine, nodes[:middle]), _pairwise(combine, nodes[middle:]))


def _along(function: Callable[[list[Node]], Node], x: Nodes, axes: Sequence[int]) -> Nodes:
    if not all(x.shape[axis] for axis in axes):
        raise Unsupported("it reduces an empty array")
    moved = np.moveaxis(x, axes, range(x.ndim - len(axes), x.ndim))
    shape = moved.shape[: x.ndim - len(axes)]
    rows = moved.reshape(int(np.prod(shape)), int(np.prod(moved.shape[len(shape) :]))).tolist()
    return np.array([function(row) for row in rows], object).reshape(shape)


def _reduce(name: str, g: Graph, x: Nodes, *, axes: Any) -> Nodes:
    return _along(partial(_pairwise, partial(elementwise.RULES[name], g)), x, axes)


def _cumulate(name: str, g: Graph, x: Nodes, *, axis: int, reverse: bool) -> Nodes:
    way = partial(np.flip, axis=axis) if reverse else np.asarray
    return way(np.frompyfunc(partial(elementwise.RULES[name], g), 2, 1).accumulate(way(x), axis=axis))


def _position(comparison: str, g: Graph, x: Nodes, *, axes: Any, index_dtype: Any) -> Nodes:
    """Of the first NaN, or else of the first extreme."""

    def find(row: list[Node]) -> Node:
        best, place = row[0], g.constant(0, np.dtype(index_dtype))
        for number, node in enumerate(row[1:], start=1):
            no_better = elementwise.RULES[comparison](g, node, best)
            stays = g.apply("or", no_better, g.apply("ne", best, best))
            best, place = g.select(stays, best, node), g.select(stays, place, g.constant(number, place.dtype))
        return place

    return _along(find, x, axes)


def _sort_row(g: Graph, row: Nodes, keys: int) -> Nodes:
    """Stably and with NaN last. The row is shaped (entries, operands), and its first operands are keys."""
    if all(node.known for node in row[:, :keys].flat):
        return row[np.lexsort([[node.detail for node in key] for key in row.T[:keys][::-1]])]
    if len(row) > _MOST_SORTED:
        raise Unsupported(f"it sorts over {_MOST_SORTED} computed numbers")

    def before(x: Node, y: Node) -> Node:
        return g.apply("and", g.apply("eq", x, x), g.invert(g.apply("le", y, x)))

    # Only neighbours are exchanged, so equal keys keep their order.
    for turn in range(len(row)):
        for place in range(turn % 2, len(row) - 1, 2):
            pair, swap = row[place : place + 2], g.constant(False, BOOL)
            for x, y in pair.T[:keys][::-1]:
                swap = g.apply("or", before(y, x), g.apply("and", swap, g.invert(before(x, y))))
            pair[...] = each(partial(g.select, swap), pair[::-1], pair)
    return row


def _sort(g: Graph, *xs: Nodes, dimension: int, num_keys: int) -> list[Nodes]:
    rows = np.moveaxis(np.stack(xs, -1), dimension, -2)
    for position in np.ndindex(rows.shape[:-2]):
        rows[position] = _sort_row(g, rows[position], num_keys)
    return list(np.moveaxis(rows, (-1, -2), (0, dimension + 1)))


def _dot_general(
    g: Graph, x: Nodes, y: Nodes, *, dimension_numbers: Any, preferred_element_type: Any = None
) -> Nodes:
    def arranged(array: Nodes, summed: Any, batch: Any) -> Nodes:
        free = [axis for axis in range(array.ndim) if axis not in (*summed, *batch)]
        array = array.transpose(*batch, *free, *summed)
        return array.reshape(
            *array.shape[: array.ndim - len(summed)], int(np.prod(array.shape[array.ndim - len(summed) :]))
        )

    def product(a: Node, b: Node) -> Node:
        dtype = np.dtype(preferred_element_type or a.dtype)
        if dtype == BOOL:
            raise Unsupported("it multiplies matrices of booleans")
        return g.apply("mul", g.convert(a, dtype), g.convert(b, dtype))

    (x_summed, y_summed), (x_batch, y_batch) = dimension_numbers
    x, y, shared = arranged(x, x_summed, x_batch), arranged(y, y_summed, y_batch), len(x_batch)
    x_free, y_free = x.ndim - 1 - shared, y.ndim - 1 - shared
    x = np.expand_dims(x, tuple(range(shared + x_free, shared + x_free + y_free)))
    y = np.expand_dims(y, tuple(range(shared, shared + x_free)))
    return _along(partial(_sum_of_products, g), each(product, x, y), [-1])


def _sum_of_products(g: Graph, terms: list[Node]) -> Node:
    """In order, so that each product fuses with its addition. c (h x) + d (h y) becomes h (c x + d y)."""
    add, terms = partial(g.apply, "add"), [t for t in terms if not (t.known and t.detail == 0)] or terms[:1]
    scaled = [t.arguments for t in terms if t.operation == "mul" and t.arguments[1].known]
    if len(terms) > 1 and len(scaled) == len(terms) and all(inner.operation == "mul" for inner, _ in scaled):
        for factor in scaled[0][0].arguments:
            if all(factor in inner.arguments for inner, _ in scaled):
                rest = (
                    g.apply("mul", inner.arguments[inner.arguments[0] is factor], c) for inner, c in scaled
                )
                return g.apply("mul", factor, reduce(add, rest))
    return reduce(add, terms)


_REDUCTIONS = {"sum": "add", "prod": "mul", "max": "max", "min": "min"}
RULES: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": _broadcast,
    "reshape": lambda g, x, *, new_sizes: x.reshape(new_sizes),
    "squeeze": lambda g, x, *, dimensions: x.squeeze(tuple(dimensions)),
    "transpose": lambda g, x, *, permutation: x.transpose(permutation),
    "rev": lambda g, x, *, dimensions: np.flip(x, tuple(dimensions)),
    "tile": lambda g, x, *, reps: np.tile(x, reps),
    "concatenate": lambda g, *xs, dimension: np.concatenate(xs, dimension),
    "stack": lambda g, *xs, axis: np.stack(xs, axis),
    "unstack": lambda g, x, *, axis: list(np.moveaxis(x, axis, 0)),
    "split": lambda g, x, *, sizes, axis: np.split(x, np.cumsum(sizes)[:-1], axis),
    "slice": _slice,
    "pad": _pad,
    "iota": _iota,
    **{f"reduce_{name}": partial(_reduce, rule) for name, rule in _REDUCTIONS.items()},
    **{f"reduce_{name}": partial(_reduce, name) for name in ("and", "or")},
    **{f"cum{name}": partial(_cumulate, rule) for name, rule in _REDUCTIONS.items()},
    "sort": _sort,
    "argmax": partial(_position, "le"),
    "argmin": partial(_position, "ge"),
    "dot_general": _dot_general,
}
