"""Forms of Sigma, fixed variances and effects in common, against a Gaussian density written out in full."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpyro import handlers
from scipy import linalg, optimize, stats

import fishweb as fw
from fishweb.mar._model.covariance import process_factor

DATA = Path(__file__).parents[1] / "data"
UNIT, ONES = np.eye(3), np.ones((3, 3))
PLAIN = {"interactions": "diagonal", "exploitation": "none", "progress": False}


def direct(y, B, Sigma, R=0.0, drift=0.0):
    """The log density of the later years given the first, from the joint normal of all values."""
    years, size = y.shape
    spread = np.linalg.inv(np.eye(y.size) - np.kron(np.eye(years, k=-1), B))
    mean = spread @ np.concatenate([np.nanmean(y, axis=0), np.broadcast_to(drift, (years - 1, size)).ravel()])
    shocks = linalg.block_diag(np.diag(4 * np.nanvar(y, axis=0)), *[Sigma] * (years - 1))
    seen = ~np.isnan(y.ravel())
    factor = np.linalg.cholesky((spread @ shocks @ spread.T + R * np.eye(y.size))[seen][:, seen])
    terms = stats.norm.logpdf(np.linalg.solve(factor, (y.ravel() - mean)[seen])) - np.log(np.diag(factor))
    return terms[seen[:size].sum() :].sum()


def with_one_fixed(p):
    factor = np.array([[p[0], p[1], 0], [0, 0.2, 0], [p[2], p[3], p[4]]])
    return factor @ factor.T


# The options, the arguments of `direct` from a vector, and where that vector starts.
CASES = {
    "equalvarcov": (
        {"process_covariance": "equalvarcov"},
        lambda p: (np.diag(p[:3]), p[3] ** 2 * UNIT + p[4] ** 2 * ONES),
        [0.5, 0.5, 0.5, 0.2, 0.2],
    ),
    "one variance fixed": (
        {"fix": {"Q[s1,s1]": 0.04}, "interactions": "diagonal and equal"},
        lambda p: (p[5] * UNIT, with_one_fixed(p)),
        [0.2, 0.1, 0.1, 0.1, 0.2, 0.5],
    ),
    "common drift": (
        {
            "interactions": "identity",
            "common": "drift",
            "process_covariance": "diagonal and unequal",
            "fix": {"Sigma[s0,s0]": 0.1},
        },
        lambda p: (UNIT, np.diag([0.1, *p[:2] ** 2]), 0.0, p[2]),
        [0.3, 0.3, 0.0],
    ),
    "shared": (
        {"process_covariance": "shared", "observation_error": "equal"},
        lambda p: (np.diag(p[:3]), p[3] ** 2 * ONES, p[4] ** 2),
        [0.5, 0.5, 0.5, 0.2, 0.2],
    ),
}


@pytest.fixture
def table(simulate):
    table = simulate(0, 0.6 * UNIT, np.zeros(3), 0.01 * UNIT + 0.04 * ONES, years=25, noise=0.1)
    table.loc[7, "s1"] = np.nan
    return table


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_fit_is_the_maximum_of_the_direct_likelihood(quick_fit, table, name, tmp_path):
    options, arguments, start = CASES[name]
    quick_fit(table, replicates=10, forecast=2, **PLAIN | options).save(tmp_path / "fit.nc")
    fit = fw.load(tmp_path / "fit.nc")
    y, count, values = fit.data["observed"].values, len(start), 71
    best = optimize.minimize(lambda p: -direct(y, *arguments(p)), start, options={"gtol": 1e-4})
    assert fit.statistics["log_likelihood"] == pytest.approx(-best.fun, abs=1e-6)
    assert (fit.statistics["parameters"], fit.statistics["observations"]) == (count, values)
    aicc = 2 * best.fun + 2 * count * values / (values - count - 1)
    assert fit.statistics["aicc"] == pytest.approx(aicc, abs=1e-5)
    for matrix, expected in zip(("B", "Sigma"), arguments(best.x), strict=False):
        np.testing.assert_allclose(fit.matrices[matrix], expected, atol=1e-4)
    held = fit.table[~fit.table["free"]]
    assert (held["lower"] == held["upper"]).all() and np.isfinite(fit.forecast["upper"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_bayesian_model_has_the_same_likelihood_and_structure(table, name):
    options = CASES[name][0]
    model = fw.mar.autoregression_model(table, **PLAIN | options)

    @jax.jit
    def from_the_prior(key):
        trace = handlers.trace(handlers.seed(model, key)).get_trace()
        return *(trace[site]["value"] for site in ("W", "Sigma", "R")), trace["y"]["fn"].log_factor.sum()

    W, Sigma, R, log_likelihood = jax.device_get(from_the_prior(jax.random.key(1)))
    y = np.log(table[["s0", "s1", "s2"]].to_numpy())
    expected = direct(y - np.nanmean(y, axis=0), W[:, :3], Sigma, R[0, 0], W[:, 3:].sum(axis=1))
    assert log_likelihood == pytest.approx(expected, rel=1e-7)
    assert {
        "equalvarcov": np.allclose(Sigma, Sigma[0, 1] + (Sigma[0, 0] - Sigma[0, 1]) * UNIT),
        "one variance fixed": np.isclose(Sigma[1, 1], 0.04) and np.ptp(np.diag(W)) == 0,
        "common drift": np.isclose(Sigma[0, 0], 0.1) and np.ptp(W[:, -1]) == 0 != W[0, -1],
        "shared": np.ptp(Sigma) == 0,
    }[name]


@given(
    st.sampled_from(["full", "diagonal", "equal", "equalvarcov", "shared"]),
    st.lists(st.sampled_from([np.nan, np.nan, 0.0, 0.5]), min_size=1, max_size=5),
)
def test_each_form_counts_as_many_parameters_as_it_has_directions_to_move_in(form, variances):
    fixed = np.array(variances)
    if form in ("equalvarcov", "shared") and (fixed > 0).any():
        fixed = np.where(fixed == 0, 0, 0.5)
    constant, basis = process_factor(form, fixed)

    def Sigma(x):
        factor = constant + np.tensordot(x, basis, 1)
        factor[fixed > 0] /= np.linalg.norm(factor[fixed > 0], axis=1, keepdims=True)
        return factor @ factor.T

    x = np.random.default_rng(0).uniform(0.5, 1.5, len(basis))
    slopes = [(Sigma(x + step) - Sigma(x - step)).ravel() / 2e-6 for step in 1e-6 * np.eye(len(x))]
    assert not len(x) or np.linalg.matrix_rank(slopes, tol=1e-6) == len(x)
    assert ((np.diag(Sigma(x)) == 0) == (fixed == 0)).all()
    if form == "full":
        size = (fixed != 0).sum()
        assert len(x) == size * (size + 1) // 2 - (fixed > 0).sum()


@pytest.mark.slow
def test_a_singular_sigma_leads_to_the_shared_shock(follow):
    options = [
        "--interactions",
        "diagonal",
        "--observation-error",
        "equal",
        "--replicates",
        0,
        "--holdout",
        0,
    ]
    follow("singular", "mar", "fit", DATA / "shared_shock.csv", *options, "-o", "fit.nc")
    fit = fw.load("fit.nc")
    assert fit.statistics["parameters"] == 7 and "singular" not in str(fit.warnings)
    # The truth, to within one and a half standard errors of a variance from 44 shocks.
    np.testing.assert_allclose(fit.matrices["Sigma"], 0.0625, rtol=1.5 * np.sqrt(2 / 44))


@pytest.mark.slow
@pytest.mark.parametrize("standardise", ["none", "centre"])
def test_a_lagged_copy_without_process_error_gives_an_ar2(quick_fit, standardise):
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    options = {"log": False, "standardise": standardise, "fix": {"Sigma[alag,alag]": 0}}
    fit = quick_fit(DATA / "lagged_state.csv", **options)
    series = np.append(0, pd.read_csv(DATA / "lagged_state.csv")["a"]) - fit.data["centre"].values[0]
    peer = SARIMAX(series, order=(2, 0, 0), loglikelihood_burn=2).fit(
        disp=False, method="nm", xtol=1e-8, ftol=1e-12, maxiter=1000
    )
    np.testing.assert_allclose(fit.matrices["B"], [peer.params[:2], [1, 0]], atol=1e-4)
    assert fit.statistics["log_likelihood"] == pytest.approx(peer.llf, abs=1e-6)
    assert (fit.statistics["parameters"], fit.statistics["observations"]) == (3, 37)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"process_covariance": "shared"},
            "cannot explain s0, s1, s2 exactly. Add --observation-error equal",
        ),
        ({"fix": {"Sigma[s0,s0]": 0}}, "s0 would have neither process nor observation error"),
        ({"process_covariance": "zero"}, "s0, s1, s2 would have neither"),
        ({"fix": {"Sigma[s0,s1]": 0}}, "only variances can be fixed.*--process-covariance diagonal"),
        ({"fix": {"Sigma[s0,s0]": -1}}, "at least 0"),
        ({"fix": {"Sigma[s0,s3]": 1}}, "Did you mean Sigma"),
        (
            {"fix": {"Sigma[s0,s0]": 1, "Sigma[s1,s1]": 2}, "process_covariance": "equalvarcov"},
            "have one variance",
        ),
        ({"process_covariance": "equalvarcov", "method": "gls"}, "Use --method kalman"),
        ({"common": "season"}, "Unknown effect in common"),
        (
            {"interactions": "identity", "process_covariance": "equal", "fix": {"Q[*,*]": 1}},
            "nothing to estimate",
        ),
    ],
)
def test_impossible_structures_are_refused(quick_fit, table, options, message):
    with pytest.raises(fw.InputError, match=message):
        quick_fit(table, **PLAIN | options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("message", "options"),
    [
        ("cannot explain", "--process-covariance shared"),
        ("allows no fixed variances", "--process-covariance equalvarcov --method gls"),
        ("For covariances of zero", "--fix Sigma[s0,s1]=0 --method gls"),
    ],
)
def test_advice_on_structures_works(follow, table, message, options):
    table.to_csv("table.csv", index=False)
    plain = ["--interactions", "diagonal", "--exploitation", "none", "--replicates", 0, "--holdout", 0]
    follow(message, "mar", "fit", "table.csv", *plain, *options.split())


@pytest.mark.slow
def test_advice_on_a_series_without_error_works(follow):
    plain = ["--no-log", "--standardise", "none", "--replicates", 0, "--holdout", 0]
    follow("predicted without error", "mar", "fit", DATA / "lagged_state.csv", *plain)
