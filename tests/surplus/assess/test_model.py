import jax
import numpy as np
import pytest
from numpyro.infer import MCMC, NUTS, init_to_median
from numpyro.infer.util import log_density
from scipy import stats

from fishweb import InputError
from fishweb.surplus._assess.model import assessment_model

CATCH = np.array([10.0, 25, 30, 0, 20])
INDEX = np.array([[5, np.nan], [4.6, 90], [np.nan, np.nan], [3.1, 55], [3.9, np.nan], [np.nan, 60]])
PRIORS = {
    "r": "lognormal(0.3, 0.5)",
    "K": "lognormal(100, 1)",
    "q": "lognormal(0.1, 2)",
    "process_variance": "invgamma(4, 0.01)",
    "observation_sd": "halfnormal(0.3)",
    "observation_variance[1]": "exponential(20)",
    "initial_depletion": "beta(8, 2)",
}
SITES = ("_r", "_K", "_q_0", "_q_1", "_process_sd", "_observation_sd_0", "_observation_sd_1")
POINT = np.array([0.3, 120, 0.04, 0.8, 0.01, 0.15, 0.04, 0.9, 0.5, -1, 0.3, 1.2, -0.4, 0.8])


@jax.jit
def density_and_states(point, shape, catch=CATCH):
    values = dict(zip((*SITES, "_initial_depletion"), point, strict=False)) | {"_scores": point[8:]}
    total, trace = log_density(assessment_model, (catch, INDEX), {"priors": PRIORS, "shape": shape}, values)
    return total, jax.numpy.log(trace["biomass"]["value"] / point[1])


def differences(part, shape):
    return np.array(
        [
            (density_and_states(POINT + step, shape)[part] - density_and_states(POINT - step, shape)[part])
            / (2 * step.sum())
            for step in np.diag(1e-6 * np.abs(POINT))
        ]
    )


@pytest.mark.parametrize("shape", [1.0, 0.0, 0.55])
def test_density_is_the_textbook_model_in_other_coordinates(shape):
    total, x = map(np.asarray, density_and_states(POINT, shape))
    r, K, *q, process_variance, first_sd, second_variance, first = POINT[:8]
    P = np.exp(x[:-1])
    growth = r / shape * P * (1 - P**shape) if shape else -r * P * np.log(P)
    expected = np.log(np.append(first, P + growth - CATCH / K))
    fitted = np.outer(K * np.exp(x), q)
    textbook = (
        stats.lognorm.logpdf([r, K, *q], [0.5, 1, 2, 2], scale=[0.3, 100, 0.1, 0.1]).sum()
        + stats.invgamma.logpdf(process_variance, 4, scale=0.01)
        + stats.halfnorm.logpdf(first_sd, scale=0.3)
        + stats.expon.logpdf(second_variance, scale=1 / 20)
        + stats.beta.logpdf(first, 8, 2)
        + stats.norm.logpdf(x, expected, np.sqrt(process_variance)).sum()
        + np.nansum(stats.lognorm.logpdf(INDEX, [first_sd, np.sqrt(second_variance)], scale=fitted))
    )
    assert total == pytest.approx(textbook + np.linalg.slogdet(differences(1, shape)[8:])[1], abs=1e-6)


def test_gradient_across_gaps_equals_finite_differences():
    gradient = jax.jit(jax.grad(lambda point: density_and_states(point, 1.0)[0]))(POINT)
    np.testing.assert_allclose(gradient, differences(0, 1.0), rtol=1e-5)
    # The scores are close to standard normal, which is what makes them easy to sample.
    np.testing.assert_allclose(gradient[8:], -POINT[8:], atol=0.25)


def test_mismatched_arrays_and_absent_priors_are_refused():
    with pytest.raises(InputError, match="a row a year"):
        assessment_model(CATCH[:2], INDEX, priors=PRIORS)
    with pytest.raises(InputError, match="priors lacks r"):
        assessment_model(CATCH, INDEX, priors={})


@pytest.mark.slow
def test_numpyros_own_sampler_runs_the_model_and_returns_the_priors_without_data():
    priors = PRIORS | {"K": "lognormal(1e4, 0.3)"}
    sampler = MCMC(
        NUTS(assessment_model, init_strategy=init_to_median),
        num_warmup=300,
        num_samples=3000,
        progress_bar=False,
    )
    sampler.run(jax.random.key(0), CATCH, np.full(5, np.nan), priors=priors)
    draws = sampler.get_samples()
    first = np.log(draws["biomass"][:, 0] / draws["K"] / draws["initial_depletion"]) / draws["process_sd"]
    assert (first.mean(), first.std()) == pytest.approx((0, 1), abs=0.07)
    assert np.log(draws["r"]).std() == pytest.approx(0.5, rel=0.07)
    assert np.median(draws["process_sd"]) ** 2 == pytest.approx(
        stats.invgamma.median(4, scale=0.01), rel=0.07
    )
