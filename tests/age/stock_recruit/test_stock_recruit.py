import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from fishweb import InputError, age

CURVES = {
    "ricker": (lambda s, a, b: a * s * np.exp(-b * s), 0.02),
    "beverton-holt": (lambda s, a, b: a * s / (1 + b * s), 0.05),
    "hockey-stick": (lambda s, a, b: a * np.minimum(s, b), 40.0),
}
SSB = np.linspace(3, 120, 30)


def simulated(model="ricker", noise="lognormal", seed=0):
    curve, b = CURVES[model]
    mean, deviates = curve(SSB, 5, b), np.random.default_rng(seed).normal(size=len(SSB))
    recruits = mean * np.exp(0.2 * deviates) if noise == "lognormal" else mean + 4 * deviates
    return pd.DataFrame({"ssb": SSB, "recruits": recruits})


def estimates(data, **options):
    return age.stock_recruit(data, **options).table.set_index("parameter")


def test_lognormal_ricker_equals_linear_regression():
    data = simulated()
    line = stats.linregress(SSB, np.log(data["recruits"] / SSB))
    reach = stats.t.ppf(0.975, 28) * np.array([0, -1, 1])
    fit = estimates(data)
    np.testing.assert_allclose(
        fit.loc["a"], np.exp(line.intercept + reach * line.intercept_stderr), rtol=1e-6
    )
    np.testing.assert_allclose(fit.loc["b"], -line.slope + reach * line.stderr, rtol=1e-6)


@pytest.mark.parametrize("noise", ["lognormal", "additive"])
@pytest.mark.parametrize("model", CURVES)
def test_matches_scipy_least_squares(model, noise):
    data, (curve, b) = simulated(model, noise), CURVES[model]
    scale = np.log if noise == "lognormal" else np.asarray
    peer = optimize.least_squares(
        lambda p: scale(curve(SSB, *p)) - scale(data["recruits"]),
        [5, b],
        x_scale=[5, b],
        xtol=1e-14,
        ftol=1e-14,
    )
    result = age.stock_recruit(data, model=model, noise=noise)
    np.testing.assert_allclose(result.table["estimate"], [*peer.x, np.sqrt(2 * peer.cost / 28)], rtol=1e-5)
    mean, sigma = curve(SSB, *peer.x), np.sqrt(2 * peer.cost / 30)
    law = stats.lognorm(sigma, scale=mean) if noise == "lognormal" else stats.norm(mean, sigma)
    assert result.models.set_index("model")["nll"][model] == pytest.approx(
        -law.logpdf(data["recruits"]).sum()
    )
    np.testing.assert_allclose(result.recruitment(SSB), mean, rtol=1e-5)


@pytest.mark.parametrize("model", CURVES)
def test_exact_data_give_the_exact_curve(model):
    curve, b = CURVES[model]
    fit = estimates(pd.DataFrame({"ssb": SSB, "recruits": curve(SSB, 5, b)}), model=model)
    np.testing.assert_allclose(fit.loc[["a", "b"]], [[5] * 3, [b] * 3], rtol=1e-6)


@pytest.mark.parametrize("noise", ["lognormal", "additive"])
def test_estimates_follow_the_units(noise):
    data = simulated(noise=noise)
    ratio = estimates(data * [1e3, 1e6], noise=noise) / estimates(data, noise=noise)
    np.testing.assert_allclose(ratio.T, [[1e3, 1e-3, 1 if noise == "lognormal" else 1e6]] * 3, rtol=1e-6)


def test_the_lag_pairs_by_year_across_a_gap():
    data = simulated()
    dated = pd.concat([data["ssb"], data["recruits"].set_axis(data.index + 2)], axis=1).assign(
        year=range(1980, 2012)
    )
    pd.testing.assert_frame_equal(estimates(dated, lag=2), estimates(data))
    result = age.stock_recruit(dated.drop(index=10), lag=2)
    np.testing.assert_array_equal(result.pairs[["ssb", "recruits"]], data.drop(index=[8, 10]))
    assert "year 1992" in result.warnings[0] and result.checks["points"].item() == 28
    assert "same row" in age.stock_recruit(dated[2:-2]).warnings[0]


@pytest.mark.parametrize("model", CURVES)
def test_data_without_a_bend_are_flagged(model):
    result = age.stock_recruit(pd.DataFrame({"ssb": SSB, "recruits": SSB**1.2}), model=model)
    assert "no ceiling" in result.warnings[0] and "Do not quote" in result.warnings[-1]


@pytest.mark.parametrize("model", ["beverton-holt", "hockey-stick"])
def test_level_recruits_leave_the_slope_open(model):
    result = age.stock_recruit(pd.DataFrame({"ssb": SSB, "recruits": 100 + np.sin(SSB)}), model=model)
    assert result.table["upper"][0] == np.inf and "no upper limit" in result.warnings[0]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (simulated()[:4], "4 pairs"),
        (simulated().assign(ssb=2.0), "ssb has fewer than 3 different values"),
        (simulated().assign(recruits=np.arange(30.0)), "pair 1: recruits is 0"),
        (simulated() * [1, -1], "negative"),
    ],
)
def test_bad_input_is_named(data, message):
    with pytest.raises(InputError, match=message):
        age.stock_recruit(data)


@pytest.mark.slow
@pytest.mark.parametrize("model", CURVES)
def test_limits_cover_the_truth(model):
    truth = np.array([5, CURVES[model][1], 0.2])
    fits = [estimates(simulated(model, seed=seed), model=model) for seed in range(150)]
    covered = np.mean([(fit["lower"] < truth) & (truth < fit["upper"]) for fit in fits], axis=0)
    assert np.all(np.abs(covered - 0.95) < 3 * np.sqrt(0.95 * 0.05 / 150))
