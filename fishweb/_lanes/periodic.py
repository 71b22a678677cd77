"""Sines, cosines and remainders in all lanes at once. Only unusual arguments go to the C library."""

import math
from fractions import Fraction
from functools import cache

import numpy as np

from fishweb._lanes.elementary import polynomial
from fishweb._lanes.graph import Graph, Node

_HALF_PI = Fraction("1.5707963267948966192313216916397514420985846996875529104874722961539")
# By the size of a float: the bits that a count of quarter turns may have.
_TURN_BITS = {4: 12, 8: 22}


@cache
def _parts_of_half_pi(bits: int) -> list[float]:
    """All but the last have so few bits that their products with a count of quarter turns are exact."""
    rest, parts = _HALF_PI, []
    for _ in range(3):
        fraction, exponent = math.frexp(rest)
        parts.append(math.ldexp(round(fraction * 2**bits), exponent - bits))
        rest -= Fraction(parts[-1])
    return [*parts, float(rest)]


def _sine(g: Graph, x: Node, quarters: int) -> Node:
    """Of x and some quarter turns. A sine and a cosine of one angle share all but their last steps."""
    digits, width = np.finfo(x.dtype).nmant, x.dtype.itemsize
    # The sum is rounded to a whole number, and its last bits are the quadrant.
    shifted = g.apply("add", g.apply("mul", x, 2 / math.pi), 1.5 * 2**digits)
    n, r = g.apply("sub", shifted, 1.5 * 2**digits), x
    for part in _parts_of_half_pi(digits + 1 - _TURN_BITS[width]):
        r = g.apply("sub", r, g.apply("mul", n, part))
    square = g.apply("mul", r, r)
    series = [(-1) ** (order // 2) / math.factorial(order) for order in range(18 if width == 8 else 11)]
    sine = g.apply("add", g.apply("mul", g.apply("mul", r, square), polynomial(g, square, series[3::2])), r)
    cosine = g.apply("add", g.apply("mul", square, polynomial(g, square, series[2::2])), 1)
    quadrant = g.apply("add", g.bitcast(shifted, np.dtype(f"u{width}")), quarters)
    value = g.select(g.apply("eq", g.apply("and", quadrant, 1), 0), sine, cosine)
    sign = g.apply("shift_left", g.apply("and", quadrant, 2), 8 * width - 2)
    return g.bitcast(g.apply("xor", g.bitcast(value, sign.dtype), sign), x.dtype)


def _unless_large(g: Graph, value: Node, function: str, x: Node) -> Node:
    limit = g.constant(1.5 * 2 ** _TURN_BITS[x.dtype.itemsize], x.dtype)
    return g.patched(value, g.apply("lt", limit, g.apply("fabs", x)), function, x)


def sin(g: Graph, x: Node) -> Node:
    return _unless_large(g, _sine(g, x, 0), "sin", x)


def cos(g: Graph, x: Node) -> Node:
    return _unless_large(g, _sine(g, x, 1), "cos", x)


def tan(g: Graph, x: Node) -> Node:
    return _unless_large(g, g.apply("div", _sine(g, x, 0), _sine(g, x, 1)), "tan", x)


def fmod(g: Graph, x: Node, y: Node) -> Node:
    """Exact, because a small quotient times either half of the divisor's bits is."""
    if x.known and y.known:
        return g.apply("fmod", x, y)
    floats, size, period = np.finfo(x.dtype), g.apply("fabs", x), g.apply("fabs", y)
    half, bits = floats.nmant // 2, g.bitcast(period, np.dtype(f"i{x.dtype.itemsize}"))
    high = g.bitcast(g.apply("and", bits, -(2**half)), x.dtype)
    n, r = g.apply("floor", g.apply("div", size, period)), size
    for part in (high, g.apply("sub", period, high)):
        r = g.apply("sub", r, g.apply("mul", n, part))
    # The quotient may have been rounded up to a whole number, and a tiny divisor's low half flushed to zero.
    sound = g.apply("and", g.apply("lt", n, 2**half), g.apply("le", g.constant(0, x.dtype), r))
    sound = g.apply("and", sound, g.apply("lt", g.constant(floats.tiny / floats.eps, x.dtype), period))
    return g.patched(g.apply("copysign", r, x), g.invert(sound), "fmod", x, y)
