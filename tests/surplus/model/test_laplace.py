import jax
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from fishweb.surplus import fit
from fishweb.surplus._model.estimate import take
from fishweb.surplus._model.input import read_stocks
from fishweb.surplus._model.laplace import marginal_nll
from fishweb.surplus._model.likelihood import stock_nll


@pytest.fixture(scope="module")
def random_fit(predators):
    return fit(predators, covariate="prey", effects="random")


def test_the_marginal_likelihood_matches_quadrature(random_fit, predators):
    mu, tau = random_fit.shared["estimate"]
    theta, step = np.linspace(-2, 2, 4001, retstep=True)
    for row in random_fit.table.itertuples():
        years = random_fit.years[random_fit.years["stock"] == row.stock]
        b, x, y = years[["biomass", "covariate", "production"]].to_numpy().T
        mean = row.r / 0.55 * b * (1 - (b / row.K) ** 0.55) * np.exp(np.outer(theta, x))
        unit = predators["biomass"][predators["stock"] == row.stock].max()
        joint = stats.norm.logpdf(y / unit, mean / unit, row.sigma / unit).sum(1)
        joint += stats.norm.logpdf(theta, mu, tau)
        assert row.nll == pytest.approx(-special.logsumexp(joint) - np.log(step), abs=0.01)
        assert row.theta == pytest.approx(theta[joint.argmax()], abs=step)


def test_the_spread_of_effects_is_recovered(random_fit, predator_truth):
    truth = [predator_truth["theta"].mean(), predator_truth["theta"].std()]
    assert ((random_fit.shared["lower"] < truth) & (truth < random_fit.shared["upper"])).all()
    model = random_fit.models.iloc[-1]
    assert model["parameters"] == 26
    assert model["lr_p"] == pytest.approx(
        stats.chi2.sf(model["lr_statistic"], [1, 2]).mean(), rel=1e-6, abs=0
    )


def test_identical_stocks_have_no_spread_and_share_the_fixed_effect(predators, prey_fit):
    cod = predators[predators["stock"] == "cod"]
    result = fit(pd.concat([cod.assign(stock=name) for name in "abcd"]), covariate="prey", effects="random")
    alone = prey_fit.table.iloc[0]
    assert result.shared["estimate"].tolist() == pytest.approx([alone["theta"], 0], abs=1e-4)
    assert result.shared["se"][0] == pytest.approx(alone["theta_se"] / 2, rel=1e-3)
    assert "tau is estimated at zero" in result.warnings[0]
    assert not result.failed


def test_random_effects_ignore_the_order_of_the_stocks(predators, random_fit):
    pd.testing.assert_frame_equal(
        fit(predators[::-1], covariate="prey", effects="random").table, random_fit.table
    )


@pytest.mark.parametrize(("nll", "effects"), [(stock_nll, [0.2]), (marginal_nll, [0.1, 0.3])])
def test_gradients_match_finite_differences_and_ignore_the_filler(predators, nll, effects):
    series = take(read_stocks(predators, None, "prey", "z-score")[0].series, 0)
    filled = series._replace(
        **{name: np.where(series.observed, getattr(series, name), np.nan) for name in series._fields[:3]}
    )
    both = jax.jit(jax.value_and_grad(nll))
    point = np.array([-2.0, 1.7, -3.0, *effects])  # K is on the penalty here.
    steps = 1e-5 * np.eye(len(point))
    numeric = [(both(point + h, series, 0.55)[0] - both(point - h, series, 0.55)[0]) / 2e-5 for h in steps]
    assert np.asarray(both(point, filled, 0.55)[1]) == pytest.approx(np.array(numeric), rel=1e-6)
