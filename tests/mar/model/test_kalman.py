import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import fishweb as fw
from fishweb.mar import StateSpace, kalman_filter, kalman_smoother

SITES = ["SJF", "SJI", "EBays", "PSnd", "HC"]
CLIMATE = ["winter_temp_F", "winter_precip_in", "summer_temp_F"]
SEALS = {"log": False, "standardise": "none", "interactions": "random-walk", "intercept": True}
ISLE = {"series": ["wolf", "moose"], "years": (1960, 2011), "standardise": "z-score"}
CASES = {
    "seal_5pop_bfgs": SEALS | {"observation_error": "equal"},
    "seal_1pop_equal_R": SEALS | {"observation_error": "equal", "states": {"seals": SITES}},
    "seal_1pop_unequal_R": SEALS | {"observation_error": "diagonal", "states": {"seals": SITES}},
    "isle_royale_no_obs_error": ISLE,
    "isle_royale_climate": ISLE | {"covariates": CLIMATE, "lag": 1, "forbid": "C[wolf,*]"},
}


def small_model(variances):
    return StateSpace(
        B=np.array([[0.7, 0.2], [-0.3, 0.5]]),
        forcing=np.array([0.1, -0.2]),
        Sigma=np.array([[0.2, 0.05], [0.05, 0.1]]),
        Z=np.eye(2),
        offset=np.array([0.0, 0.3]),
        R=np.array(variances),
        initial_mean=np.array([0.5, 0.0]),
        initial_covariance=np.eye(2),
    )


GAPPY = np.array([[1.0, 0.2], [np.nan, 0.4], [3.0, np.nan], [np.nan, np.nan], [0.3, -0.6]])


@pytest.mark.parametrize("R", [[[0.0, 0.0], [0.0, 0.1]], [[0.0, 0.0], [0.0, 0.0]], [[0.2, 0.1], [0.1, 0.3]]])
def test_filter_and_smoother_equal_the_direct_gaussian_calculation(R):
    model, years = small_model(R), len(GAPPY)
    spread = np.linalg.inv(np.eye(2 * years) - np.kron(np.eye(years, k=-1), model.B))
    mean = spread @ np.concatenate([model.initial_mean, *[model.forcing] * (years - 1)])
    states = spread @ linalg.block_diag(model.initial_covariance, *[model.Sigma] * (years - 1)) @ spread.T
    seen = ~np.isnan(GAPPY.ravel())
    surprise = (GAPPY - model.offset).ravel()[seen] - mean[seen]
    covariance = (states + np.kron(np.eye(years), R))[seen][:, seen]
    gain = np.linalg.solve(covariance, states[seen]).T

    terms = np.asarray(kalman_filter(model, GAPPY).log_likelihood)
    assert terms.sum() == pytest.approx(stats.multivariate_normal(cov=covariance).logpdf(surprise), abs=1e-10)
    assert terms[3] == 0
    means, covariances = jax.device_get(kalman_smoother(model, GAPPY))
    np.testing.assert_allclose(means.ravel(), mean + gain @ surprise, atol=1e-10)
    variances = np.diagonal(covariances, 0, 1, 2).ravel()
    np.testing.assert_allclose(variances, np.diag(states - gain @ states[seen]), atol=1e-10)


def test_gradients_across_gaps_agree_with_differences():
    model = small_model([[0.0, 0.0], [0.0, 0.1]])

    def total(model):
        return kalman_filter(model, GAPPY).log_likelihood.sum()

    slope = jax.jit(jax.grad(total))(model)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(slope))
    step = jax.tree.map(lambda leaf: 1e-6 * (1 + leaf**2), model)
    up, down = (total(eqx.apply_updates(model, jax.tree.map(lambda s, k=k: k * s, step))) for k in (1, -1))
    along = sum(np.vdot(a, b) for a, b in zip(jax.tree.leaves(slope), jax.tree.leaves(step), strict=True))
    assert 2 * along == pytest.approx(float(up - down), rel=1e-6)


@pytest.mark.parametrize("name", [*CASES, "seal_5pop_em", "isle_royale_obs_error_unconverged"])
def test_marss_likelihood_at_the_published_estimates(shared, reference, name):
    case = reference("reference")["state_space"][name]
    table = pd.read_csv(shared / "mar" / case["file"], index_col="year")
    given = {key: np.array(value, float) for key, value in case["published"]["params"].items()}
    y = table.to_numpy() if "seal" in name else stats.zscore(np.log(table.to_numpy()[1:, :2]), ddof=1)
    size = len(given["B"])
    forcing = np.tile(given.get("u", np.zeros(size)), (len(y), 1))
    if "C" in given:
        forcing += stats.zscore(table[CLIMATE].to_numpy()[:-1], ddof=1) @ given["C"].T
    before = case["x0_time"] == 0
    model = StateSpace(
        B=given["B"],
        forcing=forcing,
        Sigma=given["Q"],
        Z=given.get("Z", np.eye(size)),
        offset=given.get("a", np.zeros(y.shape[1])),
        R=given.get("R", np.zeros((size, size))),
        initial_mean=given["B"] @ given["x0"] + forcing[0] if before else given["x0"],
        initial_covariance=given["Q"] * before,
    )
    found = np.sum(np.asarray(kalman_filter(model, y).log_likelihood))
    assert found == pytest.approx(case["computed_at_published_params"]["loglik"], abs=1e-8)
    assert found == pytest.approx(case["published"]["loglik"], abs=1e-4 if before else 0.002)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_marss_optimum(shared, reference, quick_fit, name):
    case = reference("reference")["state_space"][name]
    options = {"process_covariance": "diagonal", "initial": "year-before", **CASES[name]}
    fit, best = quick_fit(shared / "mar" / case["file"], **options), case["computed_optimum"]
    assert not fit.failed
    assert (fit.statistics["observations"], fit.statistics["parameters"]) == (case["n_obs"], case["n_params"])
    assert fit.statistics["log_likelihood"] == pytest.approx(best["loglik"], abs=1e-6)
    assert fit.statistics["aicc"] == pytest.approx(best["aicc"], abs=1e-5)
    for theirs, ours in {"B": "B", "Q": "Sigma", "R": "R", "u": "intercept", "a": "offset", "C": "C"}.items():
        if theirs in best["params"]:
            np.testing.assert_allclose(fit.matrices[ours], best["params"][theirs], atol=1e-5)
    if "5pop" in name:
        assert "another peak, at 19.794" in fit.warnings[0]
        smoothed = case["computed_at_published_params"]
        np.testing.assert_allclose(fit.data["smoothed"], smoothed["smoothed_state"], atol=1e-4)
        np.testing.assert_allclose(fit.data["smoothed_sd"], smoothed["smoothed_sd"], atol=1e-4)


@pytest.mark.slow
def test_an_unbounded_likelihood_is_flagged(shared, quick_fit):
    options = {"process_covariance": "diagonal", "observation_error": "diagonal", "initial": "first-year"}
    fit = quick_fit(shared / "mar" / "isle_royale.csv", **ISLE, **options)
    assert fit.failed and any("without bound" in warning for warning in fit.warnings)


def test_the_filter_gives_the_gls_fit_when_nothing_is_hidden(quick_fit, wide_table):
    direct, filtered = (quick_fit(wide_table, method=method) for method in ("gls", "kalman"))
    np.testing.assert_allclose(filtered.table["estimate"], direct.table["estimate"], atol=1e-6)
    assert filtered.statistics["log_likelihood"] == pytest.approx(direct.statistics["log_likelihood"])
    known = quick_fit(wide_table, observation_variance={"cod": 0.02})
    assert known.matrices["R"][0, 0] == 0.02
    assert known.matrices["Sigma"][0, 0] == pytest.approx(
        float(direct.matrices["Sigma"][0, 0]) - 0.02, abs=0.005
    )


def test_a_late_series_is_fitted_with_its_gap_as_missing(long_table, quick_fit):
    late = long_table[(long_table["stock"] != "sprat") | (long_table["year"] > 1984)]
    fit, whole = fw.mar.fit(late, replicates=20, progress=False), quick_fit(long_table)
    assert fit.statistics["method"] == "kalman" and fit.statistics["observations"] == 39 * 3 - 3
    np.testing.assert_allclose(fit.matrices["B"], whole.matrices["B"], atol=0.1)
    assert np.isnan(fit.data["residual"].sel(series="sprat")[:4]).all()
    assert fit.checks["points"].tolist() == [39, 39, 36]
    assert any("sprat.exploitation is unknown in 3" in warning for warning in fit.warnings)
    assert (fit.table["lower"] < fit.table["upper"]).all() and np.isfinite(fit.forecast["upper"]).all()


@pytest.mark.slow
def test_search_and_bootstrap_through_the_filter_agree_with_gls(quick_fit, wide_table):
    filtered = quick_fit(wide_table, method="kalman", search=True, force="B[cod,*]", progress=False)
    assert filtered.models["aicc"][0] == pytest.approx(filtered.statistics["aicc"], abs=1e-6)
    direct = quick_fit(wide_table, replicates=4000).draws["B"].std("draw")
    parametric = quick_fit(wide_table, method="kalman", replicates=200, progress=False).draws["B"].std("draw")
    np.testing.assert_allclose(parametric, direct, rtol=0.2)  # Four standard errors of 200 draws.


@pytest.mark.slow
def test_observation_error_no_longer_weakens_the_estimated_persistence(quick_fit, simulate):
    table = simulate(0, np.array([[0.8]]), np.array([-0.2]), np.array([[0.04]]), years=600, noise=0.3)
    assert quick_fit(table).matrices["B"] < 0.65
    noisy = quick_fit(table, observation_error="diagonal").matrices
    assert [noisy[name].item() for name in ("B", "Sigma", "R")] == pytest.approx([0.8, 0.04, 0.09], abs=0.025)
