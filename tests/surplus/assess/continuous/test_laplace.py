"""The sweeps against a dense calculation that is written straight from the model's equations."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm

from fishweb.surplus._assess.continuous import Catches, Index, Observations, Options, read_priors, workspace
from fishweb.surplus._assess.continuous.fit import fit_from
from fishweb.surplus._assess.continuous.future import _given_parameters
from fishweb.surplus._assess.continuous.laplace import Laplace
from fishweb.surplus._assess.continuous.problem import Problem
from fishweb.surplus._assess.continuous.quantities import Quantities
from fishweb.surplus._assess.continuous.residuals import one_step_ahead

# Half-yearly catches with a gap, two indices that meet at one time, an outlier, and a late survey.
CATCH = Catches(
    2000 + np.arange(8) / 2,
    np.full(8, 0.5),
    np.array([30, 12, 36, np.nan, 41, 15, 33, 11.0]),
    np.array([1, 1, 2, 1, 1, 0.5, 1, 1]),
)
SPRING = Index("spring", 2000.25 + np.arange(5), np.array([9, 8.1, 7.7, 6.4, 6.9]), np.array([1, 2, 1, 1, 1]))
FLEET = Index("fleet", np.array([2000.25, 2001.7, 2002.5, 2003.1]), np.array([2.1, 1.9, 4, 1.6]), robust=True)
STOCK, NODES = Observations("small", CATCH, (SPRING, FLEET)), 69
PRIORS = {"r": (0.6, 0.2), "K": (400, 0.3), "q[spring]": (0.03, 0.5), "initial_depletion": (0.7, 0.2)}
PRIORS |= {"process_sd": (0.1, 0.3), "f_sd": (0.2, 0.3), "observation_sd[fleet]": (0.1, 0.3), "n": (2, 0.3)}
OPTIONS = Options(
    priors=read_priors({name: f"lognormal{pair}" for name, pair in PRIORS.items()}, ["spring", "fleet"])
)


def nearest(times):
    return np.round((times - 2000) * 16).astype(int)


def joint(states, logs, keep=None):
    """The negative log density. `keep` weighs the seven catches and then the nine index values."""
    b, f = states.reshape(2, NODES)
    m, K, n, sb, sf, sc, excess, scale_1, sd_1, scale_2, sd_2, *seasons = jnp.exp(logs)
    season = jnp.tile(jnp.repeat(jnp.array(seasons) * 2 / sum(seasons), 8), 5)[:NODES]
    r, rate = m / K * n ** (n / (n - 1)), jnp.exp(f) * season
    drift = r / (n - 1) * (1 - (jnp.exp(b) / K) ** (n - 1)) - rate - sb**2 / 2
    total = norm.logpdf(b[1:], (b + drift / 16)[:-1], sb / 4).sum() + norm.logpdf(f[1:], f[:-1], sf / 4).sum()
    seen, caught = ~np.isnan(CATCH.values), (rate * jnp.exp(b) / 16)[:64].reshape(8, 8).sum(1)
    fleet = np.log(FLEET.values), jnp.log(scale_2 / K) + b[nearest(FLEET.times)]
    terms = [
        norm.logpdf(np.log(CATCH.values[seen]), jnp.log(caught[seen]), sc * CATCH.weights[seen]),
        norm.logpdf(
            np.log(SPRING.values), jnp.log(scale_1 / K) + b[nearest(SPRING.times)], sd_1 * SPRING.weights
        ),
        jnp.log(0.95 * norm.pdf(*fleet, sd_2) + 0.05 * norm.pdf(*fleet, sd_2 * (1 + excess))),
    ]
    total += (jnp.concatenate(terms) * (1 if keep is None else keep)).sum()
    values = r, K, scale_1 / K, jnp.exp(b[0]) / K, sb, sf, sd_2, n
    for value, (median, sd) in zip(values, PRIORS.values(), strict=True):
        total += norm.logpdf(jnp.log(value), np.log(median), sd)
    total += norm.logpdf(jnp.log(jnp.array([sd_1 / sb, sd_2 / sb, sc / sf])), 0, 2).sum()
    return 3.223926 - total - norm.logpdf(f[0], -0.2234, 10)


@jax.jit
def derivatives(states, logs, keep):
    gradient = jax.grad(joint, (0, 1))
    hessian, mixed = jax.jacfwd(gradient)(states, logs, keep)
    return joint(states, logs, keep), gradient(states, logs, keep)[0], hessian, mixed


def dense(states, logs, keep=None):
    """The mode, the objective, the states' covariance, and their derivatives in the parameters."""
    for _ in range(12):
        value, gradient, hessian, mixed = map(
            np.array, derivatives(states, logs, np.ones(16) if keep is None else keep)
        )
        states = states - np.linalg.solve(hessian, gradient)
    assert np.abs(gradient).max() < 1e-8
    covariance = np.linalg.inv(hessian)
    return states, value + np.linalg.slogdet(hessian / (2 * np.pi))[1] / 2, covariance, -covariance @ mixed.T


@pytest.fixture(scope="module")
def fit():
    problem = Problem.of(STOCK, OPTIONS)
    (found,) = fit_from([problem], [problem.start])
    assert found.sound
    return found


@pytest.fixture(scope="module")
def reference(fit):
    steps = fit.problem.node_steps
    rough = np.append(fit.states.z[steps] + fit.parameters[1], fit.states.f[steps]) + 0.01
    return dense(rough, fit.parameters)


def test_objective_equals_the_dense_laplace_approximation(fit, reference):
    assert fit.nll == pytest.approx(reference[1], abs=1e-6)


def test_errors_of_the_states_equal_the_dense_delta_method(fit, reference):
    mode, _, covariance, moves = reference
    found = Quantities(fit)
    status, sd = (
        found.status(np.arange(NODES)),
        np.sqrt(np.diag(covariance + moves @ fit.covariance @ moves.T)),
    )
    np.testing.assert_allclose(np.append(status["biomass"].value, status["f"].value), mode, atol=1e-7)
    np.testing.assert_allclose(np.append(found.sd(status["biomass"]), found.sd(status["f"])), sd, rtol=1e-4)


def test_shocks_before_a_late_survey_have_the_dense_covariance(fit, reference):
    mode, _, covariance, _ = reference
    m, K, n, sb, sf = np.exp(fit.parameters[:5])
    seasons, unit = np.exp(fit.parameters[-2:]), np.eye(2 * NODES)
    rows = [unit[64], unit[NODES + 64]]
    for at in range(64, 68):
        by_b = 1 - m / K * n ** (n / (n - 1)) * (np.exp(mode[at]) / K) ** (n - 1) / 16
        fished = np.exp(mode[NODES + at]) * seasons[0] / seasons.mean() / 16
        rows.append((unit[at + 1] - by_b * unit[at] + fished * unit[NODES + at]) * 4 / sb)
        rows.append((unit[NODES + at + 1] - unit[NODES + at]) * 4 / sf)
    found = _given_parameters(Quantities(fit), fit.problem.node_steps[65:], np.array([sb, sf]) / 4)
    np.testing.assert_allclose(found, np.array(rows) @ covariance @ np.array(rows).T, atol=1e-7)


def test_a_residual_is_the_error_of_a_prediction_from_earlier_data_alone(fit, reference):
    known = np.concatenate([(CATCH.starts + 0.5)[~np.isnan(CATCH.values)], SPRING.times, FLEET.times])
    mode, _, covariance, _ = dense(reference[0], fit.parameters, (known < 2003.25).astype(float))
    K, scale, sd = np.exp(fit.parameters[[1, 7, 8]])
    expected = (np.log(6.4 * K / scale) - mode[52]) / np.sqrt(covariance[52, 52] + sd**2)
    residuals = one_step_ahead(fit)[1]
    # The variance is Gauss-Newton's, and the reference's is the Hessian's.
    assert residuals[fit.problem.grid.readings.time == 2003.25] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("gauss_newton", [False, True])
@pytest.mark.parametrize("options", [OPTIONS, Options(shape=0.0, initial_depletion=0.8, robust_catch=True)])
def test_gradients_match_finite_differences(options, gauss_newton):
    problem = dataclasses.replace(Problem.of(STOCK, options), gauss_newton=gauss_newton)
    shifts = 2e-4 * np.eye(problem.size)[problem.free]
    points = problem.start + np.vstack([0 * shifts[0], shifts, -shifts])
    objective = Laplace([problem] * len(points), list(points))
    values, gradients = objective(objective.start, objective.real)
    above, below = values[1 : len(points)].reshape(2, -1)
    np.testing.assert_allclose(gradients[0, problem.free], (above - below) / 4e-4, atol=3e-4)


@pytest.mark.slow
def test_a_processor_without_lanes_gets_the_same_fit(fit, monkeypatch):
    monkeypatch.setattr(workspace, "programs", lambda robust: None)
    (scanned,) = fit_from([fit.problem], [fit.problem.start])
    assert scanned.nll == pytest.approx(fit.nll, abs=1e-6)
    np.testing.assert_allclose(scanned.states.z, fit.states.z, atol=1e-4)
