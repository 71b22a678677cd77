import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import fishweb as fw
from fishweb.surplus import fit, production_model

PRIORS = {"r": "lognormal(0.2, 0.05)"}


@pytest.fixture(scope="module")
def cod(predators):
    return predators[predators["stock"] == "cod"]


@pytest.fixture(scope="module")
def posterior(cod):
    return fit(cod, covariate="prey", bayes=True, priors=PRIORS)


@pytest.mark.parametrize("effects", ["none", "fixed", "random"])
def test_the_models_density_equals_a_direct_calculation(effects):
    import jax
    from numpyro.infer.util import log_density

    b, y, x = np.array([[0.0, 1.0, 0.5, 0.8], [0.01, np.nan, 0.1, -0.05], [1.0, -1.0, 0.3, 2.0]])
    stock = np.array([0, 0, 1, 1])
    r, K, sigma, score = np.array([[0.3, 0.1], [1.1, 0.7], [0.05, 0.2], [0.4, -1.0]])
    values = {"r": r, "K_ratio": K, "sigma_ratio": sigma}
    expected = stats.lognorm.logpdf([r, K, sigma], [[1], [0.6], [1.5]], scale=[[0.2], [1.2], [0.1]]).sum()
    theta = {"none": 0 * score, "fixed": score, "random": 0.1 + 0.3 * score}[effects]
    if effects != "none":
        values |= {"theta": score} if effects == "fixed" else {"mu": 0.1, "tau": 0.3, "_score": score}
        expected += stats.norm.logpdf(score).sum()
    if effects == "random":
        expected += stats.norm.logpdf(0.1, 0, 0.5) + stats.halfnorm.logpdf(0.3, 0, 0.5)
    mean = r[stock] / 0.55 * b * (1 - (b / K[stock]) ** 0.55) * np.exp(theta[stock] * x)
    expected += np.nansum(stats.norm.logpdf(y, mean, sigma[stock]))
    options = {"stock": stock, "stocks": 2, "effects": effects}
    found = jax.jit(lambda at: log_density(production_model, (b, y, x), options, at)[0])(values)
    assert found == pytest.approx(expected)


@pytest.mark.slow
def test_the_posterior_and_loo_match_integration_on_a_grid(cod, posterior):
    unit = cod["biomass"].max()
    b, y = posterior.years[["biomass", "production"]].to_numpy().T / unit
    axes = [np.linspace(*ends, 24) for ends in ((-1.75, -1.15), (-0.1, 1.0), (-4.1, -2.7), (0.05, 0.7))]
    log_r, log_K, log_sigma, theta = (
        values[..., None] for values in np.meshgrid(*axes, indexing="ij", sparse=True)
    )
    mean = np.exp(log_r + theta * posterior.years["covariate"].to_numpy()) / 0.55 * b
    mean = mean * (1 - (b / np.exp(log_K)) ** 0.55)
    terms = -(((y - mean) * np.exp(-log_sigma)) ** 2) / 2 - log_sigma - np.log(2 * np.pi) / 2
    scores = [
        (log_r - np.log(0.2)) / 0.05,
        (log_K - np.log(1.2)) / 0.6,
        (log_sigma - np.log(0.1)) / 1.5,
        theta,
    ]
    joint = terms.sum(-1, keepdims=True) - sum(score**2 for score in scores) / 2
    weight = special.softmax(joint)

    draws = posterior.posterior_groups["posterior"]
    pairs = [(np.log(draws["r"]), log_r), (np.log(draws["K"] / unit), log_K), (draws["theta"], theta)]
    for sampled, exact in pairs:
        centre = (weight * exact).sum()
        spread = np.sqrt((weight * (exact - centre) ** 2).sum())
        assert (float(sampled.mean()), float(sampled.std())) == pytest.approx(
            (centre, spread), abs=0.1 * spread
        )
    exact_loo = -np.log((weight * np.exp(-terms)).sum((0, 1, 2, 3))).sum()
    assert posterior.models["elpd"][0] == pytest.approx(exact_loo, abs=0.3)


def test_loo_has_a_labelled_term_for_every_year(posterior):
    terms = posterior.to_arviz()["log_likelihood"]["production_ratio"]
    assert terms["production_ratio_year"].values.tolist() == list(range(1981, 2020))
    assert posterior.years["elpd"].sum() == pytest.approx(posterior.table["elpd"][0])


def test_the_table_is_in_the_users_units_and_the_priors_are_printed(posterior):
    draws, row = posterior.posterior_groups["posterior"], posterior.table.iloc[0]
    top = draws["r"] * draws["K"] * 1.55 ** (-1 / 0.55) / 1.55
    assert row[["MSY_lower", "MSY", "MSY_upper"]].tolist() == pytest.approx(
        np.quantile(top, [0.025, 0.5, 0.975])
    )
    assert float(posterior.curves["production"].max()) == pytest.approx(row["MSY"], rel=0.01)
    assert "r: lognormal(median=0.2, log_sd=0.05)" in posterior.summary()
    assert row["r_hat"] < 1.01


def test_saving_and_loading(posterior, tmp_path):
    posterior.save(tmp_path / "posterior.nc")
    again = fw.load(tmp_path / "posterior.nc")
    assert repr(again) == repr(posterior)
    pd.testing.assert_frame_equal(again.table, posterior.table)
    assert again.loo().elpd == pytest.approx(posterior.models["elpd"][0])


@pytest.mark.slow
def test_loo_prefers_the_covariate_that_drives_production(cod):
    without, with_prey = (fit(cod, covariate=name, bayes=True) for name in (None, "prey"))
    assert with_prey.models["elpd"][0] > without.models["elpd"][0] + 10
    assert np.isnan(without.table["theta"][0])


@pytest.mark.slow
def test_the_hierarchical_model_agrees_with_laplace(predators):
    sampled = fit(predators, covariate="prey", effects="random", bayes=True)
    laplace = fit(predators, covariate="prey", effects="random")
    assert (abs(sampled.table["theta"] - laplace.table["theta"]) < 0.3 * laplace.table["theta_se"]).all()
    assert (abs(sampled.shared["estimate"] - laplace.shared["estimate"]) < laplace.shared["se"]).all()
    assert max(sampled.table["r_hat"].max(), sampled.shared["r_hat"].max()) < 1.01
    assert sampled.posterior_groups["sample_stats"]["diverging"].mean() < 0.005


def test_the_public_model_takes_priors_as_the_fit_does():
    import jax
    from numpyro import handlers

    @jax.jit
    def drawn():
        data, model = np.array([[0.5, 1.0], [0.1, 0.0]]), handlers.seed(production_model, 0)
        sites = handlers.trace(model).get_trace(*data, priors={"r": "uniform(7, 8)"})
        return {name: sites[name]["value"] for name in sites.keys() & {"r", "K_ratio"}}

    assert 7 < drawn()["r"].item() < 8 and "K_ratio" in drawn()


@pytest.mark.slow
def test_an_unconverged_posterior_is_a_failure(cod, posterior, monkeypatch):
    monkeypatch.setattr("fishweb.inference._summary.UNUSABLE_R_HAT", 0.5)
    unsettled = fit(cod, covariate="prey", bayes=True, priors=PRIORS, draws=50)
    assert unsettled.failed and not posterior.failed
    assert unsettled.table[["status", "effect"]].to_numpy().tolist() == [["not converged", "unknown"]]
