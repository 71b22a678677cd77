import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fishweb.surplus import production
from fishweb.surplus._model.production import b_msy, f_msy, log_depletion_at, relative_growth

slopes = jax.jit(jax.grad(lambda point: production(*point)))


def msy(r, K, shape):
    return f_msy(r, shape) * b_msy(K, shape)


def test_schaefer_and_fox_closed_forms():
    biomass = np.array([10.0, 50.0, 130.0])
    assert production(biomass, 0.4, 100.0, 1.0) == pytest.approx(0.4 * biomass * (1 - biomass / 100))
    assert production(biomass, 0.4, 100.0, 0.0) == pytest.approx(0.4 * biomass * np.log(100 / biomass))
    assert (b_msy(100.0, 1.0), msy(0.4, 100.0, 1.0)) == pytest.approx((50, 10))
    assert (b_msy(100.0, 0.0), msy(0.4, 100.0, 0.0)) == pytest.approx((100 / np.e, 40 / np.e))


@given(st.floats(-0.9, 10), st.floats(0.01, 2), st.floats(1e-3, 1e9))
def test_msy_is_the_top_of_the_curve(shape, r, K):
    peak = float(b_msy(K, shape))
    assert production(peak, r, K, shape) == pytest.approx(float(msy(r, K, shape)))
    assert slopes(np.array([peak, r, K, shape]))[0] == pytest.approx(0, abs=1e-9)


@given(st.floats(-0.9, 2), st.floats(-4, 1))
def test_depletion_inverts_growth(shape, log_depletion):
    found = log_depletion_at(relative_growth(log_depletion, shape), shape)
    assert found == pytest.approx(log_depletion, abs=1e-9)


@pytest.mark.parametrize("shape", [0.0, 1e-4, 0.55, -0.5])
def test_gradient_matches_finite_differences(shape):
    point = np.array([0.4, 0.3, 1.2, shape])
    numeric = [(production(*point + h) - production(*point - h)) / 2e-6 for h in 1e-6 * np.eye(4)]
    assert np.asarray(slopes(point)) == pytest.approx(np.array(numeric), rel=1e-6)


def test_an_empty_stock_produces_nothing_and_has_finite_gradients():
    assert production(0.0, 0.3, 1.0, 0.55) == 0
    assert (slopes(np.array([0.0, 0.3, 1.0, 0.55])) == 0).all()
