"""JAX's elementwise primitives as operations of the graph, with XLA's results at the edges."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fishweb._lanes import elementary, periodic
from fishweb._lanes.graph import FUNCTIONS, Graph, Node, Unsupported

Rule = Callable[..., Node]


def _direct(operation: str) -> Rule:
    return lambda g, *arguments: g.apply(operation, *arguments)


def _mirrored(operation: str) -> Rule:
    return lambda g, x, y: g.apply(operation, y, x)


def _number(g: Graph, value: Any, like: Node) -> Node:
    return g.constant(value, like.dtype)


def _extreme(largest: bool, g: Graph, x: Node, y: Node) -> Node:
    """NaN if either is."""
    if y.known:
        x, y = y, x
    wins = g.apply("lt", y, x) if largest else g.apply("lt", x, y)
    if x.dtype.kind == "f":
        wins = g.apply("or", wins, g.apply("ne", x, x))
    return g.select(wins, x, y)


def _abs(g: Graph, x: Node) -> Node:
    if x.dtype.kind == "f":
        return g.apply("fabs", x)
    return g.select(g.apply("lt", x, 0), g.apply("neg", x), x)


def _sign(g: Graph, x: Node) -> Node:
    below = x if x.dtype.kind == "u" else g.select(g.apply("lt", x, 0), _number(g, -1, x), x)
    return g.select(g.apply("lt", _number(g, 0, x), x), _number(g, 1, x), below)


def _div(g: Graph, x: Node, y: Node) -> Node:
    if x.dtype.kind == "f":
        return g.apply("div", x, y)
    # A processor traps on the two quotients that do not exist.
    by_zero = trapping = g.apply("eq", y, 0)
    if x.dtype.kind == "i":
        overflows = g.apply("and", g.apply("eq", x, np.iinfo(x.dtype).min), g.apply("eq", y, -1))
        trapping = g.apply("or", by_zero, overflows)
    quotient = g.apply("div", x, g.select(trapping, _number(g, 1, x), y))
    return g.select(by_zero, g.invert(_number(g, 0, x)), quotient)


def _rem(g: Graph, x: Node, y: Node) -> Node:
    if x.dtype.kind == "f":
        return periodic.fmod(g, x, y)
    return g.apply("sub", x, g.apply("mul", _div(g, x, y), y))


def _shift(operation: str, kind: str, g: Graph, x: Node, y: Node) -> Node:
    """A shift by the whole width or more leaves zeros, or copies of the sign."""
    unsigned, working = (np.dtype(f"{letter}{x.dtype.itemsize}") for letter in ("u", kind))
    last = 8 * x.dtype.itemsize - 1
    within = g.apply("le", g.bitcast(y, unsigned), last)
    places = g.select(within, g.bitcast(y, working), g.constant(last, working))
    shifted = g.bitcast(g.apply(operation, g.bitcast(x, working), places), x.dtype)
    return shifted if kind == "i" else g.select(within, shifted, _number(g, 0, x))


def _round(g: Graph, x: Node, *, rounding_method: Any) -> Node:
    if rounding_method.name == "TO_NEAREST_EVEN":
        return g.apply("nearbyint", x)
    if rounding_method.name != "AWAY_FROM_ZERO":
        raise Unsupported(f"it rounds {rounding_method.name}")
    nearly_half = _number(g, np.nextafter(x.dtype.type(0.5), x.dtype.type(0)), x)
    return g.apply("trunc", g.apply("add", x, g.apply("copysign", nearly_half, x)))


def _integer_pow(g: Graph, x: Node, *, y: int) -> Node:
    if y < 0:
        return _div(g, _number(g, 1, x), _integer_pow(g, x, y=-y))
    if y < 2:
        return x if y else _number(g, 1, x)
    half = _integer_pow(g, g.apply("mul", x, x), y=y // 2)
    return g.apply("mul", half, x) if y % 2 else half


def _nextafter(g: Graph, x: Node, y: Node) -> Node:
    if x.known and y.known:
        return _number(g, np.nextafter(x.detail, y.detail), x)
    bits = g.bitcast(x, np.dtype(f"i{x.dtype.itemsize}"))
    inwards = g.apply("xor", g.apply("lt", y, x), g.apply("lt", x, 0))
    moved = g.apply("add", bits, g.select(inwards, _number(g, -1, bits), _number(g, 1, bits)))
    least = g.apply("copysign", _number(g, np.finfo(x.dtype).smallest_subnormal, x), y)
    moved = g.select(g.apply("eq", x, y), y, g.select(g.apply("eq", x, 0), least, g.bitcast(moved, x.dtype)))
    return g.select(g.apply("or", g.apply("ne", x, x), g.apply("ne", y, y)), _number(g, np.nan, x), moved)


def _select_n(g: Graph, which: Node, *cases: Node) -> Node:
    chosen = cases[0]
    for number, case in enumerate(cases[1:], start=1):
        reached = which if which.dtype.kind == "b" else g.apply("le", _number(g, number, which), which)
        chosen = g.select(reached, case, chosen)
    return chosen


def _totally_ordered(comparison: str, g: Graph, x: Node, y: Node) -> Node:
    """In the order -NaN, -inf, -0, 0, inf, NaN, which is that of the bits once negatives are reversed."""

    def rank(node: Node) -> Node:
        if node.dtype.kind != "f":
            return node
        bits = g.bitcast(node, np.dtype(f"i{node.dtype.itemsize}"))
        return g.select(g.apply("lt", bits, 0), g.apply("xor", bits, np.iinfo(bits.dtype).max), bits)

    return g.apply(comparison, rank(x), rank(y))


def _reciprocal(g: Graph, x: Node) -> Node:
    return g.apply("div", _number(g, 1, x), x)


_INTERNAL = {"fabs", "trunc", "nearbyint", "copysign", "fmod", "sin", "cos", "tan"}


# A rule's keyword arguments are the options of the primitive that it understands.
def _polynomial(g: Graph, x: Node, *coefficients: Node) -> Node:
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = g.apply("add", g.apply("mul", total, x), coefficient)
    return total


RULES: dict[str, Rule] = {
    **{
        name: _direct(name)
        for name in ("add", "sub", "mul", "neg", "and", "or", "xor", "lt", "le", "eq", "ne")
    },
    **{name: _direct(name) for name in FUNCTIONS if name not in _INTERNAL},
    "add_any": _direct("add"),
    "gt": _mirrored("lt"),
    "ge": _mirrored("le"),
    **{f"{name}_to": partial(_totally_ordered, name) for name in ("lt", "le")},
    "not": lambda g, x: g.invert(x),
    "max": partial(_extreme, True),
    "min": partial(_extreme, False),
    "clamp": lambda g, low, x, high: _extreme(False, g, _extreme(True, g, x, low), high),
    "abs": _abs,
    "sign": _sign,
    "div": _div,
    "rem": _rem,
    "pow": elementary.power,
    **{name: getattr(elementary, name) for name in ("exp", "expm1", "log", "log1p", "tanh")},
    **{name: getattr(periodic, name) for name in ("sin", "cos", "tan")},
    "log2": lambda g, x: g.apply("mul", elementary.log(g, x), 1 / np.log(2)),
    "one_minus_square": lambda g, x: g.apply(
        "mul", g.apply("add", g.apply("neg", x), 1), g.apply("add", x, 1)
    ),
    "polynomial": _polynomial,
    "square": lambda g, x: g.apply("mul", x, x),
    "integer_pow": _integer_pow,
    "rsqrt": lambda g, x: _reciprocal(g, g.apply("sqrt", x)),
    "logistic": lambda g, x: _reciprocal(g, g.apply("add", elementary.exp(g, g.apply("neg", x)), 1)),
    "is_finite": lambda g, x: g.apply("lt", g.apply("fabs", x), np.inf),
    "round": _round,
    "nextafter": _nextafter,
    "shift_left": partial(_shift, "shift_left", "u"),
    "shift_right_logical": partial(_shift, "shift_right", "u"),
    "shift_right_arithmetic": partial(_shift, "shift_right", "i"),
    "select_n": _select_n,
    "convert_element_type": lambda g, x, *, new_dtype: g.convert(x, np.dtype(new_dtype)),
    "bitcast_convert_type": lambda g, x, *, new_dtype: g.bitcast(x, np.dtype(new_dtype)),
    "copy": lambda g, x: x,
    "stop_gradient": lambda g, x: x,
}
