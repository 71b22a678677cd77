import jax
import numpy as np
import pytest
from scipy import linalg

from fishweb.mar import Model


@pytest.fixture(scope="module")
def baltic(matrices):
    return Model(B=matrices["B"], D=matrices["D"], Sigma=matrices["Sigma"], intercept=[0.05, 0.0, -0.02])


@jax.jit
def long_run(model, rates, limits):
    return model.stationary_mean(rates), model.stationary_covariance(), model.risk(rates, limits)


def test_stationary_moments_and_risk_match_a_long_simulation(baltic, matrices):
    rates, limits = np.array([0.8, 0.4, 0.3]), np.array(matrices["limits"])
    path = np.asarray(jax.jit(Model.simulate)(baltic, jax.random.key(0), np.tile(rates, (400_000, 1))))[100:]
    mean, covariance, risk = long_run(baltic, rates, limits)
    np.testing.assert_allclose(path.mean(axis=0), mean, atol=0.004)
    np.testing.assert_allclose(np.cov(path.T), covariance, atol=0.001)
    np.testing.assert_allclose(covariance, linalg.solve_discrete_lyapunov(baltic.B, baltic.Sigma), atol=1e-14)
    assert (path < limits).any(axis=1).mean() == pytest.approx(float(risk), abs=0.003)
    assert (path < limits).mean(axis=0).max() < risk - 0.02


def test_stationarity_goes_by_the_modulus_of_complex_eigenvalues():
    spiral = np.array([[0.5, -0.9, 0], [0.9, 0.5, 0], [0, 0, 0.1]])
    model = Model(B=spiral, D=np.ones(3), Sigma=np.eye(3), intercept=np.zeros(3))
    mean, covariance, risk = long_run(model, np.zeros(3), np.full(3, -50.0))
    assert np.isnan(mean).all() and np.isnan(covariance).all() and risk == 1


@pytest.mark.slow
def test_risk_gradients_agree_with_differences(baltic, matrices):
    point = (baltic, np.array([0.8, 0.4, 0.3]), np.array(matrices["limits"]))
    leaves, structure = jax.tree.flatten(point)
    slopes = jax.tree.leaves(jax.jit(jax.grad(lambda point: long_run(*point)[2]))(point))
    for place, (leaf, slope) in enumerate(zip(leaves, slopes, strict=True)):
        step = 1e-6 * np.random.default_rng(place).standard_normal(leaf.shape)
        step += step.T
        up, down = (
            long_run(*structure.unflatten([*leaves[:place], leaf + sign * step, *leaves[place + 1 :]]))[2]
            for sign in (1, -1)
        )
        assert 2 * (slope * step).sum() == pytest.approx(float(up - down), rel=1e-5)
