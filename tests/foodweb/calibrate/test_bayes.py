import numpy as np
import pytest
from scipy import stats

import fishweb as fw
from fishweb.foodweb._solvers.tangent_run import TangentRun

pytestmark = pytest.mark.slow

FREE = {"clupeid_food.max_density": (60, 160), "cod.small_adult.mortality": (0.0003, 0.003)}
PRIORS = {"cod.small_adult.mortality": "lognormal(0.001, 0.3)"}
SERIES = ["clupeid.yield", "cod.adults"]


@pytest.fixture(scope="module")
def table(example):
    table = example[["year", "cod.fishing", *SERIES]][:8].copy()
    table.loc[2, "cod.adults"] = np.nan
    return table


@pytest.fixture(scope="module")
def fit(baltic, table):
    options = {"chains": 2, "draws": 400, "warmup": 60, "starts": 1}
    return fw.foodweb.calibrate(
        baltic, table, free=FREE, priors=PRIORS, indices=["cod.adults"], bayes=True, **options
    )


def brute_force(web, table, axes):
    """The posterior on a grid, with the index's scale and each sigma integrated out."""
    tangent_run = TangentRun.of(web, list(FREE), len(table), {"cod.fishing": table["cod.fishing"]}, 4096)
    columns, sigmas = [web.outputs.index(name) for name in SERIES], np.geomspace(0.01, 3, 200)
    density = np.ones([len(axis) for axis in axes]) * stats.lognorm.pdf(axes[1], 0.3, scale=0.001)
    for i, j in np.ndindex(density.shape):
        outputs = tangent_run.run([axes[0][i], axes[1][j]], 1e-5)[0].outputs[:, columns]
        absolute, index = np.log(table[SERIES].to_numpy() / outputs).T
        index = index[~np.isnan(index)]
        for errors, count in ((absolute, len(absolute)), (index - index.mean(), len(index) - 1)):
            terms = sigmas**-count * np.exp(-(errors**2).sum() / (2 * sigmas**2))
            density[i, j] *= (terms * stats.halfnorm.pdf(sigmas) * sigmas).sum()
    return density / density.sum()


def test_nuts_agrees_with_a_brute_force_posterior(baltic, table, fit):
    axes = [np.linspace(low, high, 36) for low, high in ((75, 150), (0.0003, 0.003))]
    density = brute_force(baltic, table, axes)
    for at, path in enumerate(FREE):
        weights, draws = density.sum(axis=1 - at), fit.posterior_groups["posterior"][path].values
        mean = weights @ axes[at]
        spread, ess = np.sqrt(weights @ (axes[at] - mean) ** 2), fit.table["ess"][at]
        assert ess > 150
        assert draws.mean() == pytest.approx(mean, abs=3.5 * spread / np.sqrt(ess))
        assert draws.std() == pytest.approx(spread, rel=0.15)


def test_the_posterior_has_pointwise_terms_and_predictions_and_reopens(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = fw.load(tmp_path / "fit.nc")
    data = again.to_arviz()
    assert data["log_likelihood"]["observation"].shape == (2, 400, 15)
    assert data["posterior_predictive"]["observation"].shape == (2, 400, 15)
    assert len(again.loo().pointwise) == 15
    assert len(again.plot("posterior").axes) == 4


def test_risk_draws_from_the_posterior(fit):
    from fishweb.foodweb._risk.draws import parameter_draws

    draws = parameter_draws(fit, 10_000, 0)
    every = fit.posterior_groups["posterior"][list(FREE)].to_dataframe().to_numpy()
    assert sorted(map(tuple, draws.T)) == sorted(map(tuple, every))


def test_the_public_model_has_the_sampled_density(baltic, table, fit):
    from numpyro import handlers

    model = fw.foodweb.calibration_model(baltic, table, free=FREE, priors=PRIORS, indices=["cod.adults"])
    draw = fit.posterior_groups["posterior"].isel(chain=0, draw=0)
    trace = handlers.trace(
        handlers.substitute(model, {name: draw[name].values for name in (*FREE, "scale", "sigma")})
    )
    site = trace.get_trace()["observation"]
    expected = stats.lognorm.logpdf(table[SERIES], draw["sigma"].values, scale=draw["expected"].values)
    assert site["fn"].log_prob(site["value"]).sum() == pytest.approx(np.nansum(expected), abs=0.02)
