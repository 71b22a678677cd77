"""Exponentials, logarithms and powers in all lanes at once. The C library would take them lane by lane."""

import math
from collections.abc import Sequence

import numpy as np

from fishweb._lanes.graph import Graph, Node

# ln 2 in two parts. The first has so few bits that its product with any exponent is exact.
_LN2_HIGH, _LN2_LOW = 0.693359375, -2.1219444005469058e-4


def polynomial(g: Graph, x: Node, coefficients: Sequence[float]) -> Node:
    """The constant term first. Its even and odd parts are two chains that a processor overlaps."""
    square, parts = g.apply("mul", x, x), []
    for terms in (coefficients[::2], coefficients[1::2]):
        parts.append(g.constant(terms[-1], x.dtype))
        for term in terms[-2::-1]:
            parts[-1] = g.apply("add", g.apply("mul", parts[-1], square), term)
    return g.apply("add", g.apply("mul", parts[1], x), parts[0])


def _power_of_two(g: Graph, n: Node) -> Node:
    floats = np.finfo(n.dtype)
    # The sum's last bits are the biased exponent.
    biased = g.bitcast(
        g.apply("add", n, 2.0**floats.nmant + floats.maxexp - 1), np.dtype(f"u{n.dtype.itemsize}")
    )
    return g.bitcast(g.apply("shift_left", biased, floats.nmant), n.dtype)


def _reduced(g: Graph, x: Node) -> tuple[Node, Node, Node]:
    """Two powers of two, a and b, and a small m, such that exp(x) = a b (1 + m)."""
    beyond = g.constant(1.5 * np.finfo(x.dtype).maxexp * math.log(2), x.dtype)
    x = g.select(g.apply("lt", beyond, x), beyond, x)
    x = g.select(g.apply("lt", x, g.apply("neg", beyond)), g.apply("neg", beyond), x)
    n = g.apply("nearbyint", g.apply("mul", x, 1 / math.log(2)))
    r = g.apply("sub", g.apply("sub", x, g.apply("mul", n, _LN2_HIGH)), g.apply("mul", n, _LN2_LOW))
    series = [1 / math.factorial(order) for order in range(1, 14 if x.dtype.itemsize == 8 else 8)]
    half = g.apply("floor", g.apply("mul", n, 0.5))
    halves = _power_of_two(g, half), _power_of_two(g, g.apply("sub", n, half))
    return *halves, g.apply("mul", r, polynomial(g, r, series))


def exp(g: Graph, x: Node) -> Node:
    a, b, m = _reduced(g, x)
    return g.apply("mul", g.apply("add", g.apply("mul", a, m), a), b)


def expm1(g: Graph, x: Node) -> Node:
    a, b, m = _reduced(g, x)
    power = g.apply("mul", a, b)
    near = g.apply("add", g.apply("mul", power, m), g.apply("sub", power, 1))
    return g.select(g.apply("lt", x, 40), near, exp(g, x))


def tanh(g: Graph, x: Node) -> Node:
    m = expm1(g, g.apply("mul", g.apply("fabs", x), -2))
    return g.apply("copysign", g.apply("div", m, g.apply("add", m, 2)), x)


def log(g: Graph, x: Node) -> Node:
    """With x = 2^n m and m near 1, it is n ln 2 + 2 atanh((m - 1) / (m + 1))."""
    floats, whole = np.finfo(x.dtype), np.dtype(f"u{x.dtype.itemsize}")

    def bits(value: float) -> int:
        return int(x.dtype.type(value).view(whole))

    shifted = g.apply("add", g.bitcast(x, whole), bits(1) - bits(0.5**0.5))
    biased = g.apply("or", g.apply("shift_right", shifted, floats.nmant), bits(2.0**floats.nmant))
    n = g.apply("sub", g.bitcast(biased, x.dtype), 2.0**floats.nmant + floats.maxexp - 1)
    m = g.bitcast(g.apply("add", g.apply("and", shifted, 2**floats.nmant - 1), bits(0.5**0.5)), x.dtype)
    s = g.apply("div", g.apply("sub", m, 1), g.apply("add", m, 1))
    series = [2 / order for order in range(1, 22 if x.dtype.itemsize == 8 else 10, 2)]
    rest = g.apply("mul", s, polynomial(g, g.apply("mul", s, s), series))
    value = g.apply("add", g.apply("add", rest, g.apply("mul", n, _LN2_LOW)), g.apply("mul", n, _LN2_HIGH))
    value = g.select(g.apply("lt", x, np.inf), value, x)
    value = g.select(g.apply("lt", x, 0), g.constant(np.nan, x.dtype), value)
    return g.select(g.apply("lt", g.apply("fabs", x), floats.tiny), g.constant(-np.inf, x.dtype), value)


def log1p(g: Graph, x: Node) -> Node:
    rounded = g.apply("add", x, 1)
    # The quotient undoes the rounding of 1 + x.
    value = g.apply("mul", log(g, rounded), g.apply("div", x, g.apply("sub", rounded, 1)))
    return g.select(g.apply("or", g.apply("eq", rounded, 1), g.apply("eq", x, np.inf)), x, value)


def power(g: Graph, x: Node, y: Node) -> Node:
    """Its relative error is a few roundings times the size of y ln x."""
    y, one, size = g.convert(y, x.dtype), g.constant(1, x.dtype), g.apply("fabs", x)
    value = exp(g, g.apply("mul", y, log(g, size)))
    value = g.select(g.apply("and", g.apply("eq", size, 1), g.apply("eq", y, y)), one, value)
    half, is_whole = g.apply("mul", y, 0.5), g.apply("eq", g.apply("floor", y), y)
    # So that 2 ** 3 is 8, and not a rounding below.
    both_whole = g.apply(
        "and", g.apply("eq", g.apply("floor", x), x), g.apply("and", is_whole, g.apply("lt", one, size))
    )
    value = g.select(g.apply("and", both_whole, g.apply("le", one, y)), g.apply("nearbyint", value), value)
    is_odd = g.apply("and", is_whole, g.apply("ne", g.apply("floor", half), half))
    value = g.select(is_odd, g.apply("copysign", value, x), value)
    negative = g.apply("and", g.apply("lt", x, 0), g.apply("lt", size, np.inf))
    value = g.select(g.apply("and", negative, g.invert(is_whole)), g.constant(np.nan, x.dtype), value)
    return g.select(g.apply("or", g.apply("eq", y, 0), g.apply("eq", x, 1)), one, value)
