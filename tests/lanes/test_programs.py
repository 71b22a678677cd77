"""Whole programs: random ones against JAX, and those that must be refused."""

import subprocess
import sys

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from fishweb import _lanes
from fishweb._lanes import elementwise, lowering, program
from fishweb._lanes.graph import Region

# Each rounds once and none fuses with another, so the two compilers must agree exactly.
OPERATIONS = [
    jnp.add,
    jnp.subtract,
    jnp.maximum,
    jnp.minimum,
    lambda x, y: jnp.floor(x * y),
    lambda x, y: jnp.where(x < y, y, -x),
    lambda x, y: jnp.where(jnp.isnan(x) | (y == 0), 1.0, x),
    lambda x, y: jnp.where(x > 0, jnp.where(y > 0, x, y), y),
    lambda x, y: jnp.stack([x, y, x])[jnp.clip(jnp.nan_to_num(y), 0, 2).astype(int)],
]


def random_block(generator, depth):
    """A function from four values to four, with branches and loops nested up to `depth` deep."""
    statements = []
    for _ in range(generator.integers(2, 5)):
        kind = generator.integers(4) if depth else 0
        inner = [random_block(generator, depth - 1) for _ in range((0, 2, 1, 1)[kind])]
        places, constant = generator.integers(4, size=3), float(generator.choice([0, 1, -2, 0.5]))
        statements.append(
            (kind, inner, places, constant, generator.integers(len(OPERATIONS)), generator.random())
        )

    def run(values):
        for kind, inner, (a, b, c), constant, operation, chance in statements:
            values, outside = list(values), values[c]
            if kind == 0:
                values[a] = OPERATIONS[operation](values[b], outside if chance < 0.7 else jnp.array(constant))
            elif kind == 1:
                values = lax.cond(values[a] > values[b], *inner, values)
            elif kind == 2:
                count = 2 if chance < 0.5 else 17  # Unrolled, or not.
                values = lax.fori_loop(0, count, lambda _, now, body=inner[0]: body(now), values)
            else:
                values = lax.while_loop(
                    lambda now, a=a, outside=outside: (now[0] < 3) & (now[1][a] <= outside + now[0]),
                    lambda now, body=inner[0]: (now[0] + 1, body(now[1])),
                    (0, values),
                )[1]
        return list(values)

    return run


@pytest.mark.parametrize("seed", range(30))
def test_random_programs(both, seed):
    generator = np.random.default_rng(seed)
    block = random_block(generator, 2)
    points = generator.choice([*np.arange(-3, 3, 0.5), np.nan, np.inf, -np.inf], (4, 83))
    np.testing.assert_array_equal(*both(lambda x: jnp.stack(block(list(x))), points))


def test_a_loop_in_a_branch_not_taken_does_not_run(both):
    def countdown(x):
        return lax.while_loop(lambda left: left != 0, lambda left: left - 1, x)  # Endless below zero.

    ours, theirs = both(
        lambda x: lax.cond(x[0] >= 0, countdown, jnp.abs, x[0])[None], np.array([[3.0, -1, 0, -2, 5]])
    )
    np.testing.assert_array_equal(ours, theirs)


def test_a_lane_is_unaffected_by_a_neighbour_that_needs_the_c_library(both):
    angles = np.linspace(0, 9, 400)[None]
    mixed = np.where(np.arange(400) % 2, 1e20, angles)
    waves = lambda x: lax.fori_loop(0, 20, lambda _, y: jnp.sin(x + y), x)  # noqa: E731
    ours, theirs = both(waves, mixed)
    np.testing.assert_array_equal(ours[:, ::2], both(waves, angles)[0][:, ::2])
    np.testing.assert_allclose(ours, theirs, atol=1e-13)


def test_work_on_parameters_is_done_once_and_outside_a_solvers_loop():
    @jax.jit
    def rate(t, y, p):
        monthly = (p[0] * jnp.arange(12.0))[(12 * t).astype(int)]
        return lax.cond(t < 0.5, lambda: jnp.sqrt(p[0] * p[1]), lambda: monthly) - y * jnp.sqrt(p[1] * p[0])

    def solve(p):
        term, control = diffrax.ODETerm(rate), diffrax.PIDController(rtol=1e-6, atol=0)
        options = {"stepsize_controller": control, "adjoint": diffrax.ForwardMode(), "throw": False}
        return diffrax.diffeqsolve(term, diffrax.Tsit5(), 0, 1, 0.1, p[2], p, **options).ys

    def operations(region):
        for item in region.items:
            yield from operations(item) if isinstance(item, Region) else [item]

    graph, _ = lowering.lower(solve, [3], np.dtype(float))
    nodes = list(operations(graph.top))
    assert [node.region.depth for node in nodes if node.operation in ("sqrt", "table")] == [0, 0]
    assert any(node.operation == "lookup" and node.region.depth for node in nodes)


def logistic(given, carry):
    later = given[0] * carry * (1 - carry)
    return later, jnp.append(later, given[0])


@pytest.mark.parametrize("points", [1, 4, 11])
def test_steps_are_scanned_and_calls_are_short(monkeypatch, points):
    monkeypatch.setattr(program, "_LINES_PER_CALL", 100)
    given, start, calls = (
        np.random.default_rng(0).uniform(2, 3, (9, 1, points)),
        np.full((1, points), 0.3),
        [],
    )
    monkeypatch.setattr(program, "check_stop", lambda: calls.append(1))
    last, record = _lanes.compile_step(logistic, 1, 1, float)(given, start, 9)
    expected = lax.scan(lambda carry, now: jax.vmap(logistic, -1, -1)(now, carry), start, given)
    np.testing.assert_allclose(last, expected[0], rtol=1e-14)
    np.testing.assert_allclose(record, expected[1], rtol=1e-14)
    assert len(calls) > 1
    assert (start == 0.3).all()


@pytest.mark.parametrize(("given", "carry"), [((2, 1, 4), (1, 4)), ((1, 2, 4), (1, 4)), ((1, 1, 3), (1, 4))])
def test_arrays_of_the_wrong_shape_never_reach_native_code(given, carry):
    with pytest.raises(ValueError, match="shaped"):
        _lanes.compile_step(logistic, 1, 1, float)(np.ones(given), np.ones(carry), 3)


def test_a_step_too_long_for_one_call_is_taken_whole_where_it_can_be_left(monkeypatch):
    def countdown(given, carry):
        return carry + 1, lax.while_loop(lambda x: x > 1, lambda x: x - 1, given[0] + carry[0])[None]

    monkeypatch.setattr(program, "_LINES_PER_CALL", 10_000)
    waits, real = [], program.interruptibly
    monkeypatch.setattr(program, "interruptibly", lambda work: waits.append(1) or real(work))
    last, record = _lanes.compile_step(countdown, 1, 1, float)(
        np.array([[[3.5, 9000.25]]]), np.zeros((1, 2)), 3
    )
    assert (last.tolist(), record.ravel().tolist(), len(waits)) == ([[3, 3]], [0.5, 0.25] * 3, 3)


def test_whole_powers_are_exact(both):
    ours, _ = both(lambda x: (x[0] ** x[1])[None], np.array([[2.0, 7, -3, 10], [3, 1, 5, 9]]))
    assert ours.tolist() == [[8, 7, -243, 1e9]]


def test_subnormal_numbers_are_flushed_inside_only(both):
    assert both(lambda x: x * x, np.array([[1e-160]]))[0] == 0
    assert np.array([1e-160]) ** 2 > 0


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda x: jnp.sort(jnp.tile(x, 20)), "sorts over"),
        (lambda x: x.at[1].apply(jnp.sin), "scatters through a function"),
        (lambda x: jax.pure_callback(np.sin, x, x), "pure_callback"),
        (lambda x: (x * 1j).real, "complex"),
        (lambda x: x.astype(jnp.bfloat16).astype(float), "bfloat16"),
        (lambda x: jnp.tile(x, 1000)[x.astype(int)], "table of over 1,000 computed"),
        (lambda x: jnp.zeros((200, 200))[x.astype(int), x.astype(int)], "table of over 20,000 constant"),
        (lambda x: jnp.zeros((9999, 9999))[x.astype(int), 0], "array of 99,980,001"),
        (lambda x: jnp.asarray(np.ones(10**5))[x.astype(int)], "array of 100,000"),
        (lambda x: jnp.zeros(2000).at[x.astype(int)].set(x), "writes to over"),
        (lambda x: lax.reshape(jnp.outer(x, x), (9,), (1, 0)), "option dimensions"),
    ],
)
def test_what_is_not_understood_is_refused(function, reason):
    with pytest.raises(_lanes.Unsupported, match=reason):
        _lanes.compile_step(lambda given, carry: (carry, function(given)), 3, 1, float)


@pytest.mark.parametrize("rule", [lambda g, x: g.convert(x, np.dtype("f4")), lambda g, x, extra: x])
def test_a_primitive_whose_form_has_changed_is_refused(monkeypatch, rule):
    monkeypatch.setitem(elementwise.RULES, "sin", rule)
    with pytest.raises(_lanes.Unsupported, match="unknown"):
        _lanes.compile_step(lambda given, carry: (carry, jnp.sin(given)), 1, 1, float)


@pytest.mark.skipif(sys.platform != "linux", reason="lays out memory as Linux does")
def test_code_may_be_loaded_gigabytes_from_its_constants():
    code = """
import mmap, numpy as np, fishweb
from fishweb import _lanes
build = lambda: _lanes.compile_step(lambda given, carry: (carry, abs(2.5 * given)), 1, 1, float)
first = build()
pages = [mmap.mmap(-1, 4096) for _ in range(40_000)]  # These fill every small gap.
wide = mmap.mmap(-1, 2**33, flags=mmap.MAP_PRIVATE, prot=0)
pages += [mmap.mmap(-1, 4096) for _ in range(20_000)]
pages[39_000].close()
print(build()(np.ones((1, 1, 1)), np.ones((1, 1)), 1)[1].item())
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "2.5\n", done.stderr
