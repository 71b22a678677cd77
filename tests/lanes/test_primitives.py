"""Every rule of the compiler against JAX, on seeded numbers and on those at the edges."""

import itertools
from functools import partial

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from fishweb._lanes import arrays, elementwise, indexing, lowering

EDGES = [0.0, -0.0, 0.5, -0.5, 1, -1, 1.5, 2, -2, 2.5, -3, 1e-9, 1e-30, 1e30, -1e30, np.inf, -np.inf, np.nan]
UNARY = [
    *("neg", "abs", "sign", "floor", "ceil", "sqrt", "rsqrt", "cbrt", "square", "exp", "exp2", "expm1"),
    *("log", "log1p", "logistic", "sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan"),
    *("asinh", "acosh", "atanh", "is_finite", "stop_gradient", "round", "erf", "erfc"),
]
ORDERED = ["add", "sub", "mul", "div", "rem", "max", "min", "lt", "le", "gt", "ge", "eq", "ne"]
BITWISE = [f"bitwise_{name}" for name in ("and", "or", "xor")]
SHIFTS = ["shift_left", "shift_right_logical", "shift_right_arithmetic"]


def first_only(function):
    return lambda x, y: function(x)


FLOAT_CASES = {
    **{name: first_only(getattr(lax, name)) for name in UNARY},
    **{name: getattr(lax, name) for name in [*ORDERED, "pow", "atan2"]},
    **{f"power {y}": first_only(partial(lax.integer_pow, y=y)) for y in (-3, 0, 2, 5)},
    **{f"to {kind}": first_only(partial(lax.convert_element_type, new_dtype=kind)) for kind in "bBiI?f"},
    "round to even": first_only(jnp.round),
    "copy": first_only(jnp.copy),
    "clamp": lambda x, y: lax.clamp(y, x, y + 1),
    "where": lambda x, y: jnp.where(~(x < y), x, y),
    "spacing": lambda x, y: jnp.where(abs(x) > 1e-20, lax.nextafter(x, y) - x, 0),
    "sum of derivatives": lambda x, y: jax.jvp(lambda x: x * x, (x,), (y,))[1],
    "one of three": lambda x, y: lax.select_n((x > 0).astype(int) + (y > 0), x, y, x + y),
}
INTEGER_CASES = {
    **{name: getattr(lax, name) for name in [*ORDERED, *BITWISE, *SHIFTS]},
    **{name: first_only(getattr(lax, name)) for name in ("neg", "sign", "bitwise_not")},
    **{f"to {kind}": first_only(partial(lax.convert_element_type, new_dtype=kind)) for kind in "bHiLf?"},
    "abs": first_only(jnp.abs),
    "cube": lambda x, y: x**3,
}


def index(x):
    return jnp.clip(jnp.nan_to_num(x), -9, 9).astype(int)


def long(m):
    """Too many entries to be chosen among by selects."""
    return jnp.concatenate([m, 2 * m, m - 1, -m])


def look_up(table, m):
    at = index(4 * m[0])
    found = [table.at[at].get(mode=mode) for mode in ("fill", "clip")]
    return jnp.stack([*found, table[at], table[at.astype("uint8")], lax.dynamic_slice(table, at[:1], (4,))])


def scatter(name, m):
    at = index(m[0, 0]) + np.arange(2)
    changed = [getattr(m.at[at, 1:], name)(m[:2, :3], mode=mode) for mode in ("drop", "clip")]
    return jnp.stack(changed)


SOME = np.array([2, 0, 2])
TABLE = np.arange(-5, 7) ** 3
ARRAY_CASES = {
    "broadcast": lambda m: jnp.broadcast_to(m[:, None], (3, 2, 4)),
    "transpose and reverse": lambda m: m.T[::-1],
    "tile": lambda m: jnp.tile(m, (2, 1)),
    "join": lambda m: jnp.concatenate([m, jnp.stack([m[0], m[2]])]),
    "take apart": lambda m: jnp.hstack([*jnp.unstack(m, axis=1), *jnp.split(m[0], [1])[::-1]]),
    "slice": lambda m: lax.slice(m, (0, 1), (3, 4), (2, 2)),
    "pad": lambda m: lax.pad(m, m[0, 0], [(1, -1, 1), (-1, 2, 0)]),
    "iota": lambda m: m * lax.broadcasted_iota(m.dtype, m.shape, 1),
    "dynamic slice": lambda m: lax.dynamic_slice(m, (index(m[0, 0]), index(m[0, 1])), (2, 2)),
    "dynamic update": lambda m: lax.dynamic_update_slice(m, m[:2, :1], (index(m[0, 0]), index(m[0, 1]))),
    "gather": lambda m: jnp.append(m[SOME, 1:3], m[:, SOME]),
    "gather outside": lambda m: jnp.stack([m.at[SOME + 1].get(mode=mode) for mode in ("fill", "clip")]),
    "scatter": lambda m: m.at[SOME[:2], 1:].set(m[1:, :3]).at[7].set(0.0, mode="drop"),
    "scatter-add": lambda m: m.at[:, SOME].add(m[:, :3]),
    "short table": lambda m: look_up(m[1], m),
    "computed table": lambda m: look_up(m.ravel(), m),
    "computed booleans": lambda m: look_up(m.ravel() > 0, m),
    **{f"table of {kind}": lambda m, k=kind: look_up(jnp.asarray(TABLE.astype(k)), m) for kind in "dfbl?"},
    "window in a table": lambda m: lax.dynamic_slice(long(m), (index(3 * m[0, 0]), index(m[0, 1])), (2, 2)),
    "column of a table": lambda m: long(m)[index(3 * m[0]), 2],
    "table in a loop": lambda m: lax.fori_loop(0, 20, lambda i, x: x + x[(i + index(x[0])) % 12], m.ravel()),
    "gather by row": lambda m: jnp.take_along_axis(m, index(m[:, :2]), axis=1),
    "scatter by row": lambda m: jax.vmap(lambda row: row.at[index(row[0])].add(row[1]))(m),
    **{
        f"{name} at an index": partial(scatter, name)
        for name in ("set", "add", "subtract", "multiply", "min", "max")
    },
    "sort": lambda m: jnp.append(jnp.sort(m, axis=0), jnp.argsort(m.ravel())),
    "sort by two keys": lambda m: jnp.stack(lax.sort((m[0] > 0, m[1], m[2]), num_keys=2)),
    "sort by constants": lambda m: lax.sort((SOME, np.array([np.nan, 3, 1]), m[:, 0]), num_keys=2)[2],
    "search": lambda m: jnp.stack([jnp.searchsorted(jnp.sort(m[0]), m, side) for side in ("left", "right")]),
    **{
        name: partial(getattr(jnp, name), axis=0)
        for name in ("sum", "prod", "max", "min", "argmax", "argmin")
    },
    "any and all": lambda m: jnp.append((m > 0).any(axis=1), (m > -1).all()),
    **{name: partial(getattr(lax, name), axis=1) for name in ("cumsum", "cumprod", "cummax")},
    "cummin": partial(lax.cummin, axis=0, reverse=True),
    "matrix product": lambda m: m @ m.T,
    "batched product": lambda m: jnp.einsum("bij,bj->bi", m.reshape(3, 2, 2), m[:, :2]),
    "common factor": lambda m: jnp.array([0.5, 0.0, -2.0], m.dtype) @ (m[0, 0] * m),
    "cond": lambda m: lax.cond(m[0, 0] > 0, jnp.negative, jnp.abs, m),
    "switch": lambda m: lax.switch(index(m[0, 0]), [jnp.negative, jnp.abs, jnp.floor], m),
    "while": lambda m: lax.while_loop(lambda x: (x[0] > 0.1) & (x[0] < 1e9), lambda x: x / 2, m[0]),
    "short scan": lambda m: lax.scan(lambda c, x: (c + x, c), m[0], m, reverse=True)[1],
    "long scan": lambda m: lax.scan(lambda c, _: (c / 2 + m[1], None), m[0], length=40)[0],
    "calls": lambda m: jax.checkpoint(jax.nn.relu)(m),
    "equinox": lambda m: eqxi.while_loop(
        lambda x: eqxi.unvmap_any(x[0] > 1), lambda x: x - 1, m[0], max_steps=9, kind="lax"
    ),
}


def float_pairs(dtype):
    generator = np.random.default_rng(0)
    scattered = generator.standard_normal((2, 300)) * 10.0 ** generator.integers(-2, 3, (2, 300))
    return np.hstack([np.array(list(itertools.product(EDGES, EDGES))).T, scattered]).astype(dtype)


def assert_alike(ours, theirs, name, roundings=8):
    floats = np.finfo(ours.dtype)
    np.testing.assert_allclose(ours, theirs, rtol=roundings * floats.eps, atol=floats.tiny, err_msg=name)


def check_floats(both, cases, dtype, target=None):
    def every(pair):
        return jnp.stack([function(*pair).astype(dtype) for function in cases.values()])

    for name, ours, theirs in zip(cases, *both(every, float_pairs(dtype), target), strict=True):
        # An error in a large exponent is multiplied by it, in XLA as in the lanes.
        if name == "log1p":  # XLA's own is ten roundings off near -0.4.
            with np.errstate(all="ignore"):
                theirs = np.log1p(float_pairs(dtype)[0])
        assert_alike(
            ours, theirs, name, 800 if name in ("pow", "exp2", "sinh", "cosh", "atanh", "erfc") else 8
        )


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_floats_on_every_processor_that_can_run_here(both, dtype, target):
    check_floats(both, FLOAT_CASES, dtype, target)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_inline_functions_are_accurate_at_every_size(both, dtype, target):
    generator = np.random.default_rng(2)
    scattered = generator.standard_normal(20_000) * 10 ** generator.uniform(-3, 9, 20_000)
    # Near a multiple of a quarter turn, nearly all digits cancel.
    turns = np.append(np.arange(5000), generator.integers(2**23, size=20_000)) * (np.pi / 2)
    x = np.concatenate([scattered, turns, EDGES]).astype(dtype)
    names = ["sin", "cos", "tan", "tanh", "expm1"]
    ours, _ = both(lambda x: jnp.concatenate([getattr(jnp, name)(x) for name in names]), x[None], target)
    for name, row in zip(names, ours, strict=True):
        with np.errstate(all="ignore"):
            assert_alike(row, getattr(np, name)(x.astype(np.longdouble)).astype(dtype), name, 3)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_remainders_are_exact(both, dtype, target):
    generator = np.random.default_rng(3)
    y = np.append(generator.standard_normal(20_000), 2 - 2 ** -generator.uniform(0, 53, 20_000)).astype(dtype)
    multiples = (y * np.floor(2 ** generator.uniform(0, 30, y.size))).astype(dtype)
    x = np.stack([multiples, np.nextafter(multiples, 0), multiples + y / 3, multiples + y * 0.99999])
    ours, _ = both(lambda v: lax.rem(v[1:], v[0]), np.vstack([y, x]), target)
    np.testing.assert_array_equal(ours, np.fmod(x, y))


@pytest.mark.parametrize("value", [0.0, 1.0, -2.5, np.inf, np.nan])
def test_floats_with_one_operand_known(both, value):
    names, value = [*ORDERED, "atan2", "clamp", "where"], np.float64(value)
    cases = {f"{name} x": lambda x, y, name=name: FLOAT_CASES[name](x, value) for name in names}
    cases |= {f"{name} y": lambda x, y, name=name: FLOAT_CASES[name](value, y) for name in names}
    check_floats(both, cases, "float64")


def test_known_floats_are_folded_to_the_same_results(both):
    pairs = float_pairs("float64")[:, ::23]

    def folded(_):
        return jnp.concatenate(
            [function(*jnp.asarray(pairs)).astype(float) for function in FLOAT_CASES.values()]
        )

    cases = {
        name: jax.vmap(function) if "derivatives" in name else function
        for name, function in FLOAT_CASES.items()
    }
    ours = both(folded, np.zeros((1, 1)))[0].reshape(len(cases), -1)
    for (name, function), row in zip(cases.items(), ours, strict=True):
        assert_alike(row, np.asarray(jax.jit(function)(*pairs), float), name, 800)


@pytest.mark.parametrize("known", [False, True], ids=["computed", "folded"])
@pytest.mark.parametrize("kind", ["int8", "uint16", "int32", "uint32", "int64", "uint64"])
def test_integers(both, kind, known):
    limits = np.iinfo(kind)
    edges = np.array([0, 1, 2, 7, limits.bits - 1, limits.bits, limits.max, limits.max - 6, limits.min], kind)
    edges = np.append(edges, np.array([-1, -7]).astype(kind))
    pairs = np.array(list(itertools.product(edges, edges)), kind).T[:, :: 4 if known else 1]

    def every(x, y):
        # As bits, since a float cannot hold every integer.
        results = jnp.stack([function(x, y).astype("int64") for function in INTEGER_CASES.values()])
        return lax.bitcast_convert_type(results, float)

    if known:
        ours = both(lambda _: every(*jnp.asarray(pairs)).ravel(), np.zeros((1, 1)))[0]
    else:
        given = pairs.astype("int64").view(float)
        ours = both(lambda bits: every(*lax.bitcast_convert_type(bits, "int64").astype(kind)), given)[0]
    theirs = np.asarray(jax.jit(every)(*pairs))
    for name, mine, expected in zip(INTEGER_CASES, ours.reshape(theirs.shape), theirs, strict=True):
        np.testing.assert_array_equal(mine.view("int64"), expected.view("int64"), name)


@pytest.mark.parametrize("name", ARRAY_CASES)
def test_arrays_and_control_flow(both, name):
    generator = np.random.default_rng(1)
    points = generator.integers(-16, 17, (12, 61)) / 4  # Sums and products of these are exact in any order.
    spoilt = generator.random(points.shape) < 0.03
    points[spoilt] = generator.choice([np.nan, np.inf, -np.inf], spoilt.sum())
    ours, theirs = both(lambda x: ARRAY_CASES[name](x.reshape(3, 4)).astype(float).ravel(), points)
    assert_alike(ours, theirs, name)


def test_every_rule_has_a_case():
    def names(program):
        for equation in program.eqns:
            yield equation.primitive.name
            for inner in (*equation.params.values(), *equation.params.get("branches", ())):
                yield from names(inner) if hasattr(inner, "eqns") else ()

    traced = [jax.make_jaxpr(function)(1.0, 2.0) for function in FLOAT_CASES.values()]
    traced += [jax.make_jaxpr(function)(1, 2) for function in INTEGER_CASES.values()]
    traced += [jax.make_jaxpr(lambda x, f=f: f(x.reshape(3, 4)))(np.ones(12)) for f in ARRAY_CASES.values()]
    # test_integers passes every number through this one.
    tested = {"bitcast_convert_type", *(name for program in traced for name in names(program))}
    # Only one line of JAX shows each of these here. test_rates compiles them where they arise.
    tested |= {"lt_to", "le_to", "log2", "polynomial", "one_minus_square"}
    assert {*elementwise.RULES, *arrays.RULES, *indexing.RULES, *lowering.CONTROL} - tested == set()
