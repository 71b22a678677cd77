import jax
import numpy as np
import pytest
from scipy import integrate, stats

import fishweb as fw
from fishweb.mar import normal_cdf


def problems(size, count):
    generator = np.random.default_rng(size)
    factors = generator.standard_normal((count, size, size + 1))
    covariances = factors @ factors.mT
    return generator.normal(1.2, 0.8, (count, size)) * np.sqrt(np.diagonal(covariances, 0, 1, 2)), covariances


@pytest.mark.parametrize("size", [1, 2, 3, *(pytest.param(n, marks=pytest.mark.slow) for n in (4, 5, 6, 12))])
def test_agrees_with_scipy(size):
    uppers, covariances = problems(size, {4: 3, 5: 3, 6: 2, 12: 1}.get(size, 12))
    expected = [
        stats.multivariate_normal(cov=covariance, seed=0, abseps=2e-5).cdf(upper)
        for upper, covariance in zip(uppers, covariances, strict=True)
    ]
    found = [normal_cdf(*problem) for problem in zip(uppers, covariances, strict=True)]
    np.testing.assert_allclose(found, expected, atol=1e-4, rtol=0)


@pytest.mark.parametrize("correlation", [0.5, 0.99, 0.99999])
def test_strong_correlation_agrees_with_a_single_integral(correlation):
    upper, spread = np.array([0.3, 0.31, 1.0]), np.sqrt(1 - correlation)

    def given(common):
        return (
            stats.norm.pdf(common) * stats.norm.cdf((upper - np.sqrt(correlation) * common) / spread).prod()
        )

    expected = integrate.quad(given, -9, 9, points=[0.25, 0.3, 0.35])[0]
    assert normal_cdf(upper, correlation + spread**2 * np.eye(3)) == pytest.approx(expected, abs=1e-4)


def test_an_infinite_bound_drops_its_element():
    (upper,), (covariance,) = problems(3, 1)
    without = normal_cdf(upper[:2], covariance[:2, :2])
    assert normal_cdf(np.append(upper[:2], np.inf), covariance) == pytest.approx(float(without), abs=1e-12)


@pytest.mark.slow
def test_batched_gradients_agree_with_differences():
    uppers, covariances = problems(6, 2)
    slopes = jax.jit(jax.vmap(jax.grad(normal_cdf)))(uppers, covariances)
    step = 1e-5 * np.arange(6)
    for upper, covariance, slope in zip(uppers, covariances, slopes, strict=True):
        change = normal_cdf(upper + step, covariance) - normal_cdf(upper - step, covariance)
        assert 2 * slope @ step == pytest.approx(float(change), rel=1e-5)


def test_wrong_shapes_are_refused():
    with pytest.raises(fw.InputError, match="n from 1 to 12"):
        normal_cdf(np.zeros(13), np.eye(13))
