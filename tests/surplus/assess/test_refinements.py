"""What the yearly models can add: errors by year, timing, sharing, and a free start and shape."""

import re

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro.infer.util import log_density
from scipy import optimize, stats

from fishweb import InputError
from fishweb.surplus._assess.model import Refinements, refined_model
from fishweb.surplus._assess.retrospective import diagnostic_warnings
from fishweb.surplus._assess.start import compare_starts

CATCH = np.array([10.0, 25, 30, 5, 20])
INDEX = np.array([[5, np.nan], [4.6, 4.9], [np.nan, np.nan], [3.1, 2.9], [3.9, np.nan], [np.nan, 3.5]])
TIMING, SE = np.tile([0.0, 0.7], (6, 1)), np.linspace(0.02, 0.1, 12).reshape(6, 2)
CATCH_SPREAD = np.array([0.1, 0.1, 0.4, 0, 0.1])
SITES = {"_r": 0.3, "_K": 120, "_q_0": 0.04, "_process_sd": 0.08, "_observation_sd_0": 0.05, "_n": 1.6}
PRIORS = {name.strip("_0"): f"lognormal({value}, 0.5)" for name, value in SITES.items()}
POINT = np.array([*SITES.values(), 0.4, -0.7, 1.1, 0.2, -0.3, 0.5, -1, 0.3, 1.2, -0.4, 0.8])


def estimates(result):
    return result.table.set_index("parameter")["estimate"]


@pytest.mark.slow
def test_refined_density_and_gradient_equal_direct_calculations():
    refinements = Refinements(TIMING, 5, CATCH_SPREAD, SE**2, 1.0, 0.8, (0, 0), (0, 0))

    @jax.jit
    def density(point):
        values = dict(zip(SITES, point, strict=False)) | {"_catch_scores": point[6:11], "_scores": point[11:]}
        total, trace = log_density(refined_model, (CATCH, INDEX, PRIORS, 1.0, 0.9, refinements), {}, values)
        return total, jax.numpy.log(trace["biomass"]["value"] / point[1])

    steps = np.diag(1e-6 * np.abs(POINT))
    slopes = [
        [(density(POINT + h)[part] - density(POINT - h)[part]) / (2 * h.sum()) for h in steps]
        for part in (0, 1)
    ]
    total, x = map(np.asarray, density(POINT))
    r, K, q, process_sd, observation_sd, n = POINT[:6]
    catch, P = CATCH * np.exp(CATCH_SPREAD * POINT[6:11]), np.exp(x)
    grown = P + r / (n - 1) * P * (1 - P ** (n - 1))
    following = np.append(x[1:], np.log(grown[-1] - catch[-1] / K / P[-2] * P[-1]))
    fitted = q * K * np.exp((1 - TIMING) * x[:, None] + TIMING * following[:, None])
    direct = (
        stats.lognorm.logpdf(POINT[:6], 0.5, scale=POINT[:6]).sum()
        + stats.norm.logpdf(POINT[6:11]).sum()
        - 500 * (np.log(P[P > 0.8] / 0.8) ** 2).sum()
        + stats.norm.logpdf(x, np.log([0.9, *(grown[:-1] - catch / K)]), process_sd).sum()
        + np.nansum(stats.lognorm.logpdf(INDEX, np.hypot(SE, observation_sd), scale=fitted))
    )
    assert total == pytest.approx(direct + np.linalg.slogdet(slopes[1][11:])[1], abs=1e-6)
    np.testing.assert_allclose(jax.grad(lambda point: density(point)[0])(POINT), slopes[0], rtol=1e-4)


def test_start_and_shape_are_recovered_without_noise(quick, simulate):
    data = simulate(r=0.35, shape=0.4, first=0.7)
    found = estimates(quick(data, errors="observation", shape="estimate", initial_depletion="estimate"))
    assert found[["r", "K", "shape", "initial_depletion"]].tolist() == pytest.approx(
        [0.35, 12_000, 0.4, 0.7], rel=1e-3
    )


def test_standard_errors_weight_the_likelihood(quick, simulate):
    data = simulate(noise=0.1).assign(cpue_se=np.linspace(0.05, 0.5, 30))
    result = quick(data, errors="observation", se_floor=0.1, sd_factors={"survey:-2010": 3})
    weights = np.transpose([np.hypot(data["cpue_se"], 0.1), np.where(data["year"] <= 2010, 3, 1)])

    def nll(logs):
        r, K, *scales = np.exp(logs)
        misfit = np.log(data[["cpue", "survey"]] / simulate(r=r, K=K)[["cpue", "survey"]] / scales[:2])
        terms = stats.norm.logpdf(misfit, 0, weights * scales[2:])[data[["cpue", "survey"]].notna()]
        return np.nan_to_num(-terms.sum(), nan=1e9, posinf=1e9)

    found = estimates(result)
    with np.errstate(all="ignore"):
        best = optimize.minimize(nll, np.log([found["r"], found["K"], 1, 1, 0.3, 0.1]))
    assert result.nll == pytest.approx(best.fun, abs=1e-5)


@pytest.mark.slow
def test_one_step_residuals_equal_whitening_by_the_joint_covariance(example, posterior):
    middle = posterior.draws.median(["chain", "draw"])
    r, K, sd = (float(middle[name]) for name in ("r", "K", "process_sd"))
    x = np.log(middle["biomass"].values / K)

    def step(x):
        return np.log(np.exp(x) * (1 + r * (1 - np.exp(x))) - example["catch"].to_numpy() / K)

    slopes = (step(x[:-1] + 1e-6) - step(x[:-1] - 1e-6)) / 2e-6
    carry = np.linalg.inv(np.eye(31) - np.diag(slopes, -1))
    mean = carry @ np.append(0, step(x[:-1]) - slopes * x[:-1])
    logs = np.log(example[["cpue", "survey"]].to_numpy() / middle["q"].values / K)
    year, column = np.nonzero(np.isfinite(logs))
    covariance = sd**2 * (carry @ carry.T)[np.ix_(year, year)] + np.diag(
        middle["observation_sd"].values[column] ** 2
    )
    expected = np.linalg.solve(np.linalg.cholesky(covariance), logs[year, column] - mean[year])
    found = posterior.residuals.dropna(subset="observed").sort_values(["year", "index"])["osa_residual"]
    np.testing.assert_allclose(found, expected, atol=1e-6)
    own = posterior.residuals.query("index == 'cpue'")["osa_residual"].dropna()
    assert posterior.checks["osa_bias_p"][0] == pytest.approx(stats.ttest_1samp(own, 0).pvalue)


def test_the_checklist_has_seven_verdicts_and_can_fail(example, optimum, quick):
    verdicts = optimum.checklist.set_index("check")["passed"]
    assert len(verdicts) == 7 and verdicts["convergence"] == verdicts["production curve"] == "pass"
    wavy = example.assign(cpue=example["cpue"] * np.exp(0.6 * np.sin(example["year"] / 2)))
    verdicts = quick(wavy, errors="observation").checklist.set_index("check")["passed"]
    assert verdicts[["residuals", "retrospective"]].tolist() == ["fail", "not run"]


def test_rho_of_f_warns_too(optimum):
    mohn = optimum.mohn.assign(rho=[0.0, -0.3, 0, 0])
    (warning,) = diagnostic_warnings(optimum.peels, mohn, optimum.checks.iloc[:0])
    assert warning.startswith(
        "Mohn's rho for F/F_MSY is -0.30: later data have revised the fishing pressure up"
    )


@pytest.mark.parametrize(
    ("b_ratio", "f_ratio", "fires"),
    [(1.1, 0.5, False), (0.99, 0.5, False), (0.95, 0.5, True), (1.02, 0.6, True)],
)
def test_only_a_real_change_of_status_is_a_caution(b_ratio, f_ratio, fires):
    fixed = {"initial_depletion": 1, "MSY": 9, "B/B_MSY": 1.02, "F/F_MSY": 0.5}
    assert (
        bool(compare_starts(1990, 1, fixed, fixed | {"B/B_MSY": b_ratio, "F/F_MSY": f_ratio}).caution)
        == fires
    )


@pytest.mark.slow
def test_shared_parameters_catch_error_and_a_free_shape_are_sampled(example, quick):
    data = example.assign(survey=example["survey"] / 150)
    priors = {"q[survey]": "lognormal(2e-4, 1)"}
    options = {"share_q": ["cpue", "survey"], "share_variance": "all", "catch_se": 0.1, "shape": "estimate"}
    result = quick(data, priors=priors, initial_depletion="estimate", **options)
    rows = result.table.set_index("parameter")
    assert not result.failed and rows["lower"]["shape"] < 1 < rows["upper"]["shape"]
    for name in ("q", "observation_sd"):
        assert rows["estimate"][f"{name}[cpue]"] == rows["estimate"][f"{name}[survey]"]
    # The indices say almost nothing of any one year's catch.
    spread = np.log(result.trajectory["fitted_catch_upper"] / result.trajectory["fitted_catch_lower"])
    assert spread.mean() == pytest.approx(2 * 1.96 * 0.1, rel=0.1)
    draws = result.draws.isel(year=-2)
    best = draws["K"] * draws["n"] ** (-1 / draws["shape"])
    assert rows["estimate"]["B/B_MSY"] == pytest.approx(float((draws["biomass"] / best).median()))
    assert all(result.plot(name).axes for name in ("kobe", "priors"))


@pytest.mark.parametrize(
    ("errors", "options", "message"),
    [
        ("observation", {"robust": "cpue"}, r"robust \(--robust\) is an option of the continuous model"),
        ("state-space", {"robust": "cpue"}, "robust"),
        ("observation", {"catch_se": 0.1}, "catch_se"),
        ("continuous", {"share_q": "all"}, "share_q"),
        ("continuous", {"share_variance": "all"}, "share_variance"),
        ("continuous", {"biomass_cap": 1}, "biomass_cap"),
        ("continuous", {"draws": 100}, "draws"),
        ("continuous", {"replicates": 100}, "replicates"),
        ("continuous", {"se_floor": 0.1}, "no index has standard errors"),
        ("continuous", {"robust": "cpu"}, "Did you mean cpue"),
        ("continuous", {"priors": {"process_variance": "lognormal(1, 1)"}}, "Unknown prior"),
        ("state-space", {"sd_factors": {"catch:1995-2000": 2}}, "the catch is exact"),
        ("state-space", {"sd_factors": {"cpue": 2}}, "malformed"),
        ("state-space", {"sd_factors": {"cpue:1900-1910": 2}}, "no value in the years"),
        ("state-space", {"share_q": "cpue"}, "a group of one"),
        ("state-space", {"share_q": ["cpue,survey", "survey,cpue"]}, "in two groups"),
        (
            "state-space",
            {"share_q": "all", "priors": dict.fromkeys(["q[cpue]", "q[survey]"], "beta(1, 1)")},
            "shared",
        ),
        ("state-space", {"shape": 1, "priors": {"n": "lognormal(2, 0.1)"}}, "both a value and a prior"),
        ("state-space", {"initial_depletion": "free"}, "from 0.01 to 1.5, or estimate"),
    ],
)
def test_an_option_that_cannot_act_is_refused_by_name(example, fit, errors, options, message):
    with pytest.raises(InputError, match=message):
        fit(example, errors, **options)


def test_the_model_that_a_refusal_recommends_takes_the_option(cli, faults):
    command = ("surplus", "assess", faults / "base.csv", "--peels", 0)
    for option in (("--robust", "cpue"), ("--sd-factor", "catch:1991-1995=3")):
        advice = re.search(r"--errors \w+", cli(*command, *option).err)[0]
        assert cli(*command, *option, *advice.split()).status == 0


@pytest.mark.slow
def test_swordfish_equals_jabba(cli, shared):
    priors = {
        "r": "lognormal(0.42, 0.37)",
        "K": "lognormal(200000, 0.8326)",
        "initial_depletion": "lognormal(1, 0.246)",
        "q": "uniform(1e-30, 1000)",
        "process_variance": "invgamma(4, 0.01)",
        "observation_variance": "invgamma(0.001, 0.001)",
    }
    outcome = cli(
        *("surplus", "assess", shared / "assess" / "iccat_swos.csv", "--shape", 0.188, "--se-floor", 0.2),
        *("--biomass-cap", 1, "--catches", "13000,14000,15000", "--years", 7),
        *(
            "--intermediate-years",
            3,
            "--intermediate-catch",
            10058,
            "--peels",
            0,
            "--chains",
            2,
            "--warmup",
            400,
        ),
        *(word for name, prior in priors.items() for word in ("--prior", f"{name}={prior}")),
        *("-o", "fit.nc", "-o", "fit.csv"),
    )
    assert outcome.status == 0 and "The data pull" not in outcome.err
    found = pd.read_csv("fit.csv").set_index("parameter")["estimate"]
    assert found["MSY"] == pytest.approx(13_978, rel=0.02)
    np.testing.assert_allclose(
        found[["K", "r", "B/B_MSY", "F/F_MSY"]], [111_469, 0.372, 0.747, 0.985], rtol=0.05
    )
    assert cli("show", "fit.nc", "--table", "kobe_matrix", "-o", "kobe.csv").status == 0
    np.testing.assert_allclose(pd.read_csv("kobe.csv")["2025"], [0.758, 0.56, 0.297], atol=0.05)
