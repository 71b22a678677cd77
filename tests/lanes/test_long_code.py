"""Sparse products, subroutines and passes through long vectors give what JAX gives, from short code."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax import lax

from fishweb import _lanes
from fishweb._lanes import program

GENERATOR = np.random.default_rng(0)
MATRIX = GENERATOR.normal(size=(5, 4)) * (GENERATOR.random((5, 4)) < 0.5) * (np.arange(5) > 0)[:, None]


def lines_of(function, length):
    source = program.generate(lambda x, carry: (carry, function(x)), length, 1, float, _lanes.host())
    return source.text.count("\n")


@pytest.mark.parametrize("matrix", [MATRIX, np.eye(4)[[2, 2, 0]], np.zeros((2, 4))])
def test_a_sparse_product_and_its_derivatives_equal_the_dense_ones(both, matrix):
    sparse, points = _lanes.Sparse(matrix), GENERATOR.normal(size=(4, 9))
    for found in both(lambda x: sparse @ x, points):
        np.testing.assert_allclose(found, matrix @ points, atol=1e-14)
    for mode in (jax.jacfwd, jax.jacrev):
        np.testing.assert_allclose(mode(lambda x: sparse @ x)(points[:, 0]), matrix, atol=1e-14)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("inner", [jnp.exp, jnp.sin], ids=["called", "repeated"])
def test_a_subroutine_in_and_outside_a_loop(both, target, inner, dtype):
    def function(x):
        called = _lanes.subroutine(lambda y: (0.3 * inner(-y * y * x[0]) + jnp.sqrt(x[1]), y[0], x[2], 2.0))

        def step(y):
            later, *others = called(called(y)[0])
            return y + later + 0.01 * sum(others)

        return lax.while_loop(lambda y: y[0] < 5, step, called(x)[0])

    np.testing.assert_allclose(
        *both(function, GENERATOR.uniform(0.1, 2, (3, 11)).astype(dtype), target), rtol=1e-5
    )


@_lanes.entry_by_entry
def decayed(values, table, rate):
    later = jnp.where(values > 0.5, values * jnp.exp(-rate * table), values + rate)
    return later, jnp.sum(later * table)


def aged(x):
    """Each lane takes its own number of turns, and each turn shifts the long vector."""

    def turn(carry):
        count, values = carry
        later, total = decayed(values, np.linspace(0, 1, len(values)), x[0])
        return count + 1, jnp.append(total / len(values), later[:-1])

    return lax.while_loop(
        lambda carry: carry[0] < 6 * x[1], turn, (x[0] * 0, decayed(x[2:], x[2:], x[1])[0])
    )[1]


def test_passes_in_a_loop_and_their_derivatives(both, target):
    points = GENERATOR.random((302, 11))
    np.testing.assert_allclose(*both(aged, points, target), rtol=1e-12)
    np.testing.assert_allclose(*both(lambda x: jax.jvp(aged, (x,), (x,))[1], points[:70], target), rtol=1e-10)


def test_the_code_of_a_pass_does_not_grow_with_its_length():
    assert lines_of(aged, 3000) == lines_of(aged, 300)


@settings(max_examples=10)
@given(
    st.lists(
        st.tuples(st.sampled_from("rcsb"), st.integers(0, 20), st.integers(1, 20)), min_size=1, max_size=5
    )
)
def test_a_pass_through_any_patchwork(both, pieces):
    def function(x):
        kinds = {"r": x, "c": jnp.arange(40.0), "s": jnp.full(40, x[3]), "b": x[::-1]}
        values = jnp.concatenate([kinds[kind][first : first + count] for kind, first, count in pieces])
        return jnp.append(*decayed(values, jnp.roll(values, 3), x[0]))

    np.testing.assert_allclose(*both(function, np.random.default_rng(1).random((40, 3))), rtol=1e-12)


@pytest.mark.parametrize("function", [lambda x: x / jnp.sum(x), jnp.flip, jnp.cumsum])
def test_what_is_not_entry_by_entry_is_refused(function):
    with pytest.raises(_lanes.Unsupported, match="pass through long vectors"):
        lines_of(_lanes.entry_by_entry(function), 20)
