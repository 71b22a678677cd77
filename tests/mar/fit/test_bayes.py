import jax
import numpy as np
import pytest
from numpyro import handlers
from scipy import stats

import fishweb as fw

B, D = np.array([[0.5, -0.25], [0.0, 0.6]]), np.array([-0.3, -0.2])
SIGMA = np.array([[0.05, 0.015], [0.015, 0.03]])
SAMPLING = {"bayes": True, "chains": 2, "draws": 300, "warmup": 200, "standardise": "none", "progress": False}


@pytest.mark.slow
def test_posterior_intervals_cover_the_truth(quick_fit, simulate):
    truth, covered, widths = np.array([*B.ravel(), *D, *SIGMA[np.triu_indices(2)]]), [], []
    for seed in range(20):
        table = quick_fit(simulate(seed, B, D, SIGMA), seed=seed, **SAMPLING).table
        covered.append((table["lower"] < truth) & (truth < table["upper"]))
        widths.append(((table["estimate"] - truth) / (table["upper"] - table["lower"]) * 3.92)[:6])
    assert 0.91 <= np.mean(covered) <= 0.99
    assert 0.8 < np.std(widths) < 1.2


@pytest.mark.slow
def test_yearly_terms_arviz_saving_and_limits(quick_fit, simulate, tmp_path):
    fit = quick_fit(simulate(0, B, D, SIGMA), holdout=10, forecast=3, **SAMPLING)
    fit.save(tmp_path / "fit.nc")
    loaded = fw.load(tmp_path / "fit.nc")
    assert loaded.loo().pointwise.size == 39
    drawn = loaded.to_arviz().posterior.isel(chain=0, draw=0)
    x, u = fit.data["observed"].values, fit.data["drivers"].values
    errors = x[1:] - x[:-1] @ drawn["B"].values.T - u[1:] @ drawn["D"].values.T
    expected = stats.multivariate_normal(cov=drawn["Sigma"].values).logpdf(errors)
    np.testing.assert_allclose(fit.posterior_groups["log_likelihood"]["y"][0, 0], expected)
    limits = fw.mar.limits(loaded, alpha=0.1, relative_limits={"s0": 0.4, "s1": 0.4}, grid=3, draws=100)
    assert (limits.statistics["draw_kind"], limits.statistics["draws"]) == ("posterior", 100)


@pytest.mark.slow
def test_the_stationary_option_cuts_the_posterior_off(quick_fit, simulate):
    table = simulate(3, np.diag([0.99, 0.5]), np.array([-0.02, -0.2]), SIGMA)
    free, cut = (quick_fit(table, stationary=stationary, **SAMPLING) for stationary in (False, True))
    assert free.statistics["non_stationary_draws"] > 20 and cut.statistics["non_stationary_draws"] == 0
    assert cut.statistics["draws"] == 600 and cut.loo().pointwise.size == 39
    own = free.draws["B"].values[np.abs(np.linalg.eigvals(free.draws["B"])).max(axis=1) < 1, 0, 0]
    assert cut.draws["B"].values[:, 0, 0].mean() == pytest.approx(own.mean(), abs=0.3 * own.std())


@pytest.mark.slow
def test_state_space_posterior_covers_the_truth_with_shrinkage_and_priors(quick_fit, simulate):
    priors = {"observation_sd": "lognormal(0.15, 0.05)", "interaction_sd": "halfnormal(0.02)"}
    truth = {"B[s0,s0]": 0.5, "B[s1,s1]": 0.6, "D[s0,s0]": -0.3, "D[s1,s1]": -0.2, "Sigma[s0,s0]": 0.05}
    covered = []
    for seed in range(10):
        table = simulate(seed, np.diag(np.diag(B)), D, SIGMA, noise=0.15)
        table.loc[[7, 8], ["s0", "s1"]] = table.loc[20, "s0"] = np.nan
        fit = quick_fit(
            table,
            observation_error="equal",
            shrinkage=True,
            priors=priors,
            seed=seed,
            **SAMPLING | {"draws": 1200},
        )
        found = fit.table.set_index("parameter")
        covered += [found["lower"][name] < value < found["upper"][name] for name, value in truth.items()]
        assert found["estimate"]["R[s0,s0]"] == pytest.approx(0.15**2, rel=0.1)
        assert found["upper"]["B[s0,s1]"] - found["lower"]["B[s0,s1]"] < 0.15
    assert sum(covered) >= 43  # Of 50. Fewer has a chance of 0.3% if coverage is 95%.
    assert fit.loo().pointwise.size == 37


@pytest.mark.slow
def test_both_forms_of_the_public_model_give_the_same_terms(simulate):
    models = [
        fw.mar.autoregression_model(simulate(0, B, D, SIGMA), method=method) for method in ("gls", "kalman")
    ]

    def terms(model):
        return handlers.trace(handlers.seed(model, 0)).get_trace()["y"]["fn"].log_factor

    np.testing.assert_allclose(*jax.jit(lambda: [terms(model) for model in models])())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"B[s0,s2]": "normal(0, 1)"}}, r"Unknown prior .* B\[s0,s1\]"),
        ({"priors": {"process_sd[*]": "normal(0, 1)"}}, "allows negative"),
        ({"shrinkage": True, "interactions": "diagonal"}, "shrinkage needs interactions"),
    ],
)
def test_bad_priors_are_refused(quick_fit, simulate, options, message):
    with pytest.raises(fw.InputError, match=message):
        quick_fit(simulate(0, B, D, SIGMA), bayes=True, **options)


@pytest.mark.slow
def test_an_unconverged_posterior_is_a_failure_and_gives_no_limits(quick_fit, simulate, monkeypatch):
    monkeypatch.setattr("fishweb.inference._summary.UNUSABLE_R_HAT", 0.5)
    fit = quick_fit(simulate(0, B, D, SIGMA), **SAMPLING)
    assert fit.failed and "the sampler did not converge" in str(fit.warnings)
    with pytest.raises(fw.InputError, match="did not converge"):
        fw.mar.limits(fit, alpha=0.1, relative_limits={"s0": 0.4})
