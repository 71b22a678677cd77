import numpy as np
import pytest
from scipy import optimize, stats

from fishweb import InputError


def estimates(result):
    return result.table.set_index("parameter")["estimate"]


@pytest.mark.parametrize(
    ("shape", "p", "r", "first", "peak"),
    [("schaefer", 1, 0.4, 1, 0.5), ("Fox", 0, 0.25, 0.8, 1 / np.e), (2, 2, 0.6, 0.7, 3**-0.5)],
)
def test_noise_free_stock_is_recovered(quick, simulate, shape, p, r, first, peak):
    data = simulate(r=r, shape=p, first=first)
    found = estimates(quick(data, errors="observation", shape=shape, initial_depletion=first))
    biomass = data["cpue"].iloc[-1] / 2e-4
    expected = {
        "r": r,
        "K": 12_000,
        "q[survey]": 0.03,
        "MSY": r / (1 + p) * peak * 12_000,
        "B/B_MSY": biomass / (peak * 12_000),
        "F/F_MSY": data["catch"].iloc[-1] / biomass / (r / (1 + p)),
    }
    assert found[list(expected)].to_dict() == pytest.approx(expected, rel=1e-4)


def test_optimum_of_two_indices_equals_scipys(example, optimum, simulate):
    def nll(logs):
        r, K, *scales = np.exp(logs)
        fitted = simulate(r=r, K=K)[["cpue", "survey"]] * scales[:2]
        return -np.nansum(stats.norm.logpdf(np.log(example[["cpue", "survey"]] / fitted), 0, scales[2:]))

    found = estimates(optimum)
    names = ["r", "K", "q[cpue]", "q[survey]", "observation_sd[cpue]", "observation_sd[survey]"]
    point = np.log(found[names].to_numpy() / [1, 1, 2e-4, 0.03, 1, 1])
    assert nll(point) == pytest.approx(optimum.nll, abs=1e-8)
    assert np.abs(optimize.approx_fprime(point, nll, 1e-8)).max() < 0.01


@pytest.mark.slow
def test_bootstrap_intervals_cover_the_truth(quick, simulate):
    truth, covered = {"r": 0.4, "K": 12_000, "MSY": 1200, "observation_sd[cpue]": 0.15}, []
    for seed in range(40):
        result = quick(simulate(noise=0.15, seed=seed), errors="observation", replicates=150, seed=seed)
        rows = result.table.set_index("parameter")
        covered.append([rows["lower"][name] < value < rows["upper"][name] for name, value in truth.items()])
    assert np.mean(covered, 0).min() >= 0.85


@pytest.mark.slow
def test_posterior_covers_the_simulated_truth(posterior):
    rows = posterior.table.set_index("parameter")
    truth = {"r": 0.35, "K": 10_000, "MSY": 875, "q[survey]": 0.03, "process_sd": 0.05}
    for name, value in truth.items():
        assert rows["lower"][name] < value < rows["upper"][name], name
    assert rows["upper"]["MSY"] / rows["lower"]["MSY"] < 3
    assert not posterior.failed and posterior.caution is None


def test_catch_unit_scales_the_optimum_exactly(example, optimum, quick):
    scaled = estimates(quick(example.assign(catch=1000 * example["catch"]), errors="observation"))
    ratios = (scaled / estimates(optimum))[["K", "MSY", "r", "B/B_MSY"]]
    np.testing.assert_allclose(ratios, [1000, 1000, 1, 1], rtol=1e-6)


@pytest.mark.slow
def test_catch_unit_scales_the_posterior(example, posterior, quick):
    scaled = estimates(quick(example.assign(catch=1000 * example["catch"])))
    ratios = (scaled / estimates(posterior))[["K", "MSY", "r", "B/B_MSY"]]
    np.testing.assert_allclose(ratios, [1000, 1000, 1, 1], rtol=0.08)


@pytest.mark.slow
def test_given_priors_act_and_are_printed(example, quick):
    result = quick(
        example, priors={"q[survey]": "lognormal(0.025, 0.01)", "process_sd": "lognormal(0.01, 0.1)"}
    )
    assert estimates(result)["q[survey]"] == pytest.approx(0.025, rel=0.01)
    assert result.priors.set_index("parameter")["default"].to_dict()["q[cpue]"]
    assert "q[survey] ~ lognormal(median=0.025, log_sd=0.01), 95% from 0.0245 to 0.0255\n" in result.summary()


@pytest.mark.slow
def test_prior_that_the_data_contradict_or_cannot_improve_is_reported(example, quick):
    result = quick(example, priors={"observation_sd": "lognormal(0.03, 0.2)", "r": "lognormal(0.3, 0.01)"})
    assert "The data pull observation_sd[cpue]" in " ".join(result.warnings)
    assert "hardly narrow the prior for r" in " ".join(result.warnings)


@pytest.mark.slow
def test_loo_sees_every_index_value(example, posterior):
    assert posterior.loo().pointwise.size == example[["cpue", "survey"]].count().sum()


def test_maximum_likelihood_has_no_posterior(optimum):
    with pytest.raises(InputError, match="no posterior"):
        optimum.to_arviz()


def test_index_that_rises_with_catch_fails_openly(example, quick):
    level = example["catch"].rolling(3, min_periods=1).mean()
    result = quick(example.assign(cpue=level, survey=level**0.5), errors="observation")
    assert result.failed
    assert "Do not use these numbers: the data do not determine the model" in result.summary()


@pytest.mark.slow
def test_residuals_at_gaps_are_missing_and_not_tested(example, posterior):
    survey = posterior.residuals.query("index == 'survey'").set_index("year")
    observed = example.set_index("year")["survey"].dropna()
    assert list(survey["residual"].dropna().index) == list(observed.index)
    np.testing.assert_allclose(survey["residual"].dropna(), np.log(observed / survey["fitted"]).dropna())
    assert posterior.checks["points"].tolist() == [28, 17]


@pytest.mark.slow
def test_kobe_probabilities_count_the_draws(posterior):
    draws = posterior.draws
    biomass = draws["biomass"].sel(year=2024)
    safe = (biomass >= draws["K"] / 2) & (648 / biomass <= draws["r"] / 2)
    assert posterior.kobe["probability"][0] == pytest.approx(safe.mean())
    assert posterior.kobe["probability"].sum() == pytest.approx(1)


@pytest.mark.slow
def test_index_that_crashes_under_steady_catches_is_fitted(example, quick):
    fall = np.exp(-0.3 * np.maximum(example["year"] - 2014, 0))
    result = quick(example.assign(cpue=example["cpue"] * fall, survey=example["survey"] * fall), draws=1000)
    assert not result.failed
    assert estimates(result)["B/B_MSY"] < 0.2
    assert estimates(result)["F/F_MSY"] > 1
