"""Risk where a stock has no variance, or all share one shock."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fishweb as fw
from fishweb.mar._limits.risk import NormalRisk


@given(
    st.integers(0, 10_000), st.lists(st.sampled_from([0, 1e-30, 1e-18, 1e-9, 0.04]), min_size=2, max_size=2)
)
def test_ranges_agree_with_a_scan_however_small_the_variances(seed, variances):
    generator, rates = np.random.default_rng(seed), np.linspace(-20, 20, 8001)
    base, slope = generator.normal(0.5, 0.4, 2), generator.normal(0, 0.2, 2) * (generator.random(2) < 0.8)
    risk = NormalRisk(base[None], slope[None, :, None], np.diag(variances)[None], [np.arange(2)], True)
    (lower,), (upper,), _ = risk.ranges(np.zeros(1), 0, 0.1)
    z = (base + rates[:, None] * slope) / np.sqrt(np.add(variances, 1e-300))
    safe, clear = (
        stats.norm.cdf(z).prod(axis=1) >= 0.9,
        ~(np.abs(rates[:, None] - [lower, upper]) < 1e-3).any(1),
    )
    assert (safe == ((lower <= rates) & (rates <= upper)))[clear].all()


@pytest.mark.parametrize("size", [3, *(pytest.param(size, marks=pytest.mark.slow) for size in (4, 5, 6))])
def test_under_one_shock_the_joint_risk_is_the_largest_single_one(size):
    bounds, names = -0.7 - 0.02 * np.arange(size), [f"s{k}" for k in range(size)]
    matrices = {"B": 0.6 * np.eye(size), "D": np.full(size, -0.1), "Sigma": np.full((size, size), 0.04)}
    found = fw.mar.limits({"stocks": names, "limits": bounds, **matrices}, alpha=0.1, grid=3)
    assert found.statistics["risk"] == pytest.approx(stats.norm.cdf(-0.7 / 0.25), abs=1e-4)
    np.testing.assert_allclose(found.table["upper"], (bounds + 0.25 * stats.norm.ppf(0.9)) / -0.25, atol=5e-3)


def test_the_jax_model_takes_a_singular_sigma():
    model = fw.mar.Model(B=0.6 * np.eye(2), D=np.array([-0.1, -0.1]), Sigma=np.diag([0.0, 0.04]))
    assert float(model.risk(0.0, -0.5)) == pytest.approx(stats.norm.cdf(-2)) and model.risk(3.0, -0.5) == 1
    assert np.isfinite(jax.grad(model.risk)(np.zeros(2), -0.5)).all()
    shared = fw.mar.Model(B=model.B, D=model.D, Sigma=np.full((2, 2), 0.04))
    path = np.asarray(shared.simulate(jax.random.key(0), np.zeros((2000, 2))))
    assert np.allclose(path[:, 0], path[:, 1]) and path.std() == pytest.approx(0.25, rel=0.1)
