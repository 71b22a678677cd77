import _thread
import itertools
import signal
import threading
import time

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import stats

from fishweb import ComputationError, InputError
from fishweb.inference import (
    _nuts,
    _sample,
    as_prior,
    loo,
    observe,
    observe_terms,
    posterior_table,
    sample,
    sampling_warnings,
    to_arviz,
)

YEARS = np.arange(2000, 2022)
VALUES = np.where(np.isin(YEARS, [2003, 2010]), np.nan, np.random.default_rng(1).normal(3, 1, 22))
SEEN = VALUES[~np.isnan(VALUES)]
SETTINGS = {"warmup": 300, "dense_mass": ["free"]}


def conjugate(values, prior):
    mean = numpyro.sample("mean", dist.Normal(0.0, 10.0))
    numpyro.sample("free", prior.distribution())
    numpyro.deterministic("twice", 2 * mean)
    numpyro.deterministic("_hidden", mean)
    observe("y", dist.Normal(mean, 1.0), values)


def sample_conjugate(values=VALUES, **options):
    arguments = {"values": values, "prior": as_prior("lognormal(2, 0.5, upper=4)")}
    return sample(conjugate, arguments, dims={"y": ["year"]}, coords={"year": YEARS}, **SETTINGS | options)


@pytest.fixture(scope="module")
def groups():
    return sample_conjugate()


def test_posterior_equals_the_closed_form(groups):
    precision = len(SEEN) + 0.01
    exact = stats.norm(SEEN.sum() / precision, precision**-0.5).ppf([0.5, 0.025, 0.975])
    table = posterior_table(groups).set_index("parameter")[["estimate", "lower", "upper"]]
    assert list(table.index) == ["mean", "free", "twice"]
    np.testing.assert_allclose(table.loc["mean"], exact, atol=0.04)
    untouched = as_prior("lognormal(2, 0.5, upper=4)").quantile([0.5, 0.025, 0.975])
    np.testing.assert_allclose(table.loc["free"], untouched, rtol=0.08)
    assert sampling_warnings(groups) == ()


def test_twenty_observed_years_give_twenty_pointwise_terms(groups):
    terms = groups["log_likelihood"]["y"]
    assert terms.shape == groups["posterior_predictive"]["y"].shape == (4, 1000, 20)
    assert list(terms["y_year"]) == list(YEARS[~np.isnan(VALUES)])
    np.testing.assert_allclose(terms, stats.norm.logpdf(SEEN, groups["posterior"]["mean"].values[..., None]))
    np.testing.assert_array_equal(groups["observed_data"]["y"], SEEN)


def test_predictions_carry_independent_observation_noise(groups):
    noise = (groups["posterior_predictive"]["y"] - groups["posterior"]["mean"]).values
    assert noise.std() == pytest.approx(1, abs=0.02)
    assert np.unique(noise).size == noise.size


def test_loo_equals_leaving_each_point_out(groups):
    precision = len(SEEN) - 1 + 0.01
    exact = stats.norm.logpdf(SEEN, (SEEN.sum() - SEEN) / precision, np.sqrt(1 + 1 / precision))
    found = loo(groups)
    np.testing.assert_allclose(found.pointwise, exact, atol=0.04)
    assert found.elpd == pytest.approx(exact.sum(), abs=0.15)
    assert found.se == pytest.approx(exact.std() * np.sqrt(20), rel=0.05)
    assert found.warnings == ()


def test_arviz_reads_the_result(groups):
    data = to_arviz(groups)
    import arviz

    assert arviz.summary(data).loc["mean", "r_hat"] == pytest.approx(1, abs=0.01)
    assert data.sample_stats["diverging"].shape == (4, 1000)


def test_draws_depend_on_the_seed_alone_and_nothing_recompiles(groups, monkeypatch):
    monkeypatch.setattr("fishweb._core.threads.core_count", lambda: 1)
    monkeypatch.setattr(_sample, "_SECONDS_PER_CHUNK", 1e-3)
    monkeypatch.setattr(_nuts, "hmc", None)
    again = sample_conjugate(chains=2, draws=300)
    for group, name in [("posterior", "mean"), ("posterior_predictive", "y")]:
        np.testing.assert_array_equal(again[group][name], groups[group][name][:2, :300])
    other = sample_conjugate(chains=1, draws=10, seed=1)
    assert not np.isin(other["posterior"]["mean"], groups["posterior"]["mean"]).any()


@pytest.mark.parametrize("chains", [1, 4])
def test_ctrl_c_ends_every_chain(groups, chains, monkeypatch, request):
    # A job that a shell starts in the background ignores the signal.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, handler))
    advance, calls = _nuts.advance, itertools.count()

    def interrupted(*arguments):
        if next(calls) == 3:
            _thread.interrupt_main()
        time.sleep(0.01)
        return advance(*arguments)

    monkeypatch.setattr(_nuts, "advance", interrupted)
    threads = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        sample_conjugate(chains=chains, draws=250_000)
    assert next(calls) < 250_000 / _nuts.CHUNK / 4
    assert set(threading.enumerate()) <= threads


def test_failed_start_names_the_year(groups):
    with pytest.raises(ComputationError, match="y at year 2005 is impossible"):
        sample_conjugate(np.where(YEARS == 2005, np.inf, VALUES))


def test_progress_counts_every_step(groups, monkeypatch, capsys):
    monkeypatch.setattr("fishweb._core.progress._SECONDS_BETWEEN_LINES", 0)
    sample_conjugate(draws=20)
    assert capsys.readouterr().err.endswith("Sampling: 100%\n")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"chains": 0}, "chains is 0"),
        ({"chains": 8, "draws": 500_000}, "Ask for fewer"),
        ({"start": {"maen": 1.0}}, "Did you mean mean"),
        ({"start": {"free": 5.0}}, "start value of free"),
        ({"dense_mass": ["twice"]}, "Unknown site in dense_mass"),
        ({"inverse_mass": np.ones(3)}, r"give \(2,\) or \(2, 2\)"),
        ({"inverse_mass": [[1, 2], [2, 1]]}, "not positive definite"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        sample_conjugate(**options)


def test_forward_mode_with_a_given_start_and_dense_mass():
    # Scales 10,000 apart and a correlation of 0.999 defeat a short warm-up unless the mass is used.
    covariance = np.array([[1.0, 0.999e-4], [0.999e-4, 1e-8]])
    centre, whiten = np.array([50.0, -3.0]), np.linalg.inv(np.linalg.cholesky(covariance))

    def model():
        z = numpyro.sample("z", dist.Normal(0.0, 1e4))
        a = numpyro.sample("a", dist.LogNormal(0.0, 1e4))
        point = jnp.stack([z, jnp.log(a)])
        _, offset = jax.lax.while_loop(
            lambda c: c[0] < 2, lambda c: (c[0] + 1, c[1] - centre / 2), (0, point)
        )
        scores = whiten @ offset
        observe_terms("y", -(scores**2) / 2, jnp.zeros(2), predictive=dist.Normal(scores, 1.0))

    start = {"z": 50.0, "a": np.exp(-3)}
    found = sample(
        model, warmup=60, start=start, inverse_mass=covariance, adapt_mass=False, forward_mode=True
    )
    draws = np.stack([found["posterior"]["z"], np.log(found["posterior"]["a"])], -1).reshape(-1, 2)
    scores = (draws - centre) @ whiten.T
    np.testing.assert_allclose(scores.mean(0), 0, atol=0.1)
    np.testing.assert_allclose(np.cov(scores.T), np.eye(2), atol=0.12)
    assert found["sample_stats"]["n_steps"].mean() < 8
    np.testing.assert_allclose(
        found["log_likelihood"]["y"].values.reshape(-1, 2), -(scores**2) / 2, atol=1e-8
    )
    assert found["posterior_predictive"]["y"].shape == (4, 1000, 2)


def test_missing_values_leave_the_gradient_finite():
    def density(median):
        def model():
            observe("y", dist.LogNormal(jnp.log(median), 1.0), np.array([1, np.nan, 3]))

        return numpyro.infer.util.log_density(model, (), {}, {})[0]

    assert jax.jit(jax.grad(density))(2.0) == pytest.approx((np.log(1 / 2) + np.log(3 / 2)) / 2)
