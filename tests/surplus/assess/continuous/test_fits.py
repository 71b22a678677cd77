import dataclasses
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from fishweb import InputError
from fishweb.surplus._assess.continuous import (
    Index,
    Options,
    assess_stocks,
    fit,
    read_priors,
    summarise_stocks,
)
from fishweb.surplus._assess.continuous.grid import build_grid
from fishweb.surplus._assess.continuous.problem import Problem
from fishweb.surplus._assess.continuous.quantities import Quantities

FIGURES = ["MSY", "K", "r", "b_ratio", "b_ratio_lower", "f_ratio", "f_ratio_upper"]


def value(report, name):
    return report.estimates.set_index("parameter").at[name, "estimate"]


def with_catch(stock, **changes):
    return dataclasses.replace(stock, catch=dataclasses.replace(stock.catch, **changes))


def with_index(stock, **changes):
    return dataclasses.replace(stock, indices=(dataclasses.replace(stock.indices[0], **changes),))


def changed(values, at, to):
    values = np.array(values, float)
    values[at] = to
    return values


@pytest.mark.parametrize("first", [1.0, 0.3])
@pytest.mark.parametrize("survey", [0.0, 0.875])
def test_status_is_recovered_from_any_start_and_survey_time(invent, plain, first, survey):
    stock, truth = invent(first=first, survey=survey, noise=0.1)
    report = plain(stock, shape=1.0)
    assert report.fault is None
    np.testing.assert_allclose(report.trajectory["b_ratio"], truth[::48], rtol=0.04)
    assert value(report, "MSY") == pytest.approx(1250, rel=0.02)


def test_a_given_start_and_shape_are_held(invent, plain):
    report = plain(invent()[0], shape=0.0, initial_depletion=0.9)
    first = report.trajectory.iloc[0]
    assert first["biomass"] == pytest.approx(0.9 * value(report, "K"))
    assert value(report, "B_MSY/K") == pytest.approx(np.exp(-1))
    assert report.reference_points == "deterministic"
    assert not {"n", "initial_depletion"} & {*report.estimates["parameter"], *report.priors["parameter"]}


@settings(max_examples=5)
@given(st.floats(-12, 12), st.floats(-12, 12))
def test_units_change_only_amounts(invent, catch_power, index_power):
    stock = invent(years=20)[0]
    scaled = with_catch(stock, values=stock.catch.values * 10**catch_power)
    scaled = with_index(scaled, values=stock.indices[0].values * 10**index_power)
    own, other = summarise_stocks([stock, scaled], Options())[FIGURES].to_numpy()
    np.testing.assert_allclose(other / own, [10**catch_power] * 2 + [1] * 5, rtol=1e-3)


def test_a_stock_fits_among_others_as_it_does_alone_and_bad_ones_spoil_nothing(invent):
    good = [invent(years=15 + 2 * seed, seed=seed)[0] for seed in range(9)]
    good[3], good[5] = invent(parts=4, season=(2, 1, 0.5, 0.5))[0], with_index(good[5], robust=True)
    bad = with_catch(good[0], values=-good[0].catch.values)
    absurd = with_catch(good[0], values=10.0 ** np.resize([150, -150], 15))
    together = summarise_stocks([bad, *good, absurd], Options(shape=1.0))
    assert together["status"].str.startswith("failed").tolist()[:-1] == [True] + [False] * 9
    assert together["status"].iloc[-1] != "ok" or together["warnings"].iloc[-1]
    for at in (0, 3, 5, 8):
        alone = summarise_stocks([good[at]], Options(shape=1.0))
        np.testing.assert_allclose(together.loc[[at + 1], FIGURES], alone[FIGURES], rtol=1e-4)


@pytest.mark.parametrize("gap", [np.nan, 0.0])
def test_a_gap_in_the_catch_is_estimated(invent, plain, gap):
    stock = invent()[0]
    report = plain(with_catch(stock, values=changed(stock.catch.values, [10, 11], gap)), shape=1.0)
    years = report.trajectory.iloc[10:12]
    assert years["catch"].isna().all() and len(report.catch_residuals) == 28
    assert (years["fitted_catch_lower"] < stock.catch.values[10:12]).all()
    assert (years["fitted_catch_upper"] > stock.catch.values[10:12]).all()
    assert any("catch of 0 in 2000, 2001" in warning for warning in report.warnings) == (gap == 0)


@pytest.mark.parametrize(("parts", "season"), [(4, (2, 1, 0.6, 0.4)), (12, (2, 0.5, 0.5)), (4, (0, 3, 1, 0))])
def test_seasonal_catches_give_the_pattern_of_f(invent, plain, parts, season):
    stock, truth = invent(parts=parts, season=season, noise=0.3)
    report = plain(stock, shape=1.0)
    found = report.estimates.loc[report.estimates["parameter"].str.startswith("season"), "estimate"]
    expected = np.repeat(season, parts // len(season))
    np.testing.assert_allclose(found, expected[expected > 0], rtol=0.05)
    np.testing.assert_allclose(report.trajectory["b_ratio"], truth[::48], rtol=0.08)
    np.testing.assert_allclose(report.trajectory["catch"][:-1], stock.catch.values.reshape(30, -1).sum(1))
    np.testing.assert_allclose(report.trajectory["fitted_catch"], report.trajectory["catch"], rtol=0.03)
    assert not any("catch of 0" in warning for warning in report.warnings)


def test_a_robust_or_downweighted_outlier_is_as_good_as_missing(invent, plain):
    stock = invent()[0]
    values = stock.indices[0].values
    spoilt, weights = changed(values, -1, values[-1] * 20), changed(np.ones(30), -1, 100)
    cases = [{"values": changed(values, -1, np.nan)}, {"values": spoilt}]
    cases += [{"values": spoilt, "robust": True}, {"values": spoilt, "weights": weights}]
    missing, naive, robust, weighted = (
        value(plain(with_index(stock, **case), shape=1.0), "B/B_MSY") for case in cases
    )
    assert abs(naive / missing - 1) > 0.08
    assert robust == pytest.approx(missing, rel=0.02)
    # It still counts as one observation of the spread, and so has a slight effect.
    assert weighted == pytest.approx(missing, rel=0.02)


@pytest.mark.parametrize(
    ("name", "median"),
    [
        ("r", 0.4),
        ("K", 12_000),
        ("n", 1.5),
        ("q[survey]", 0.008),
        ("process_sd", 0.1),
        ("f_sd", 0.3),
        ("observation_sd[survey]", 0.1),
        ("catch_sd", 0.08),
        ("initial_depletion", 0.8),
    ],
)
def test_a_tight_prior_sets_its_parameter(invent, plain, name, median):
    priors = read_priors({name: f"lognormal({median}, 0.002)"}, ["survey"])
    report = plain(invent()[0], priors=priors)
    assert report.fault is None
    assert value(report, name) == pytest.approx(median, rel=0.005)


def test_stochastic_reference_points_follow_their_formulas_or_give_way(invent):
    problem = Problem.of(invent()[0], Options())
    (found,) = fit.fit_all([problem])

    def at(m, K, n, sd):
        return Quantities(
            dataclasses.replace(found, parameters=changed(found.parameters, slice(4), np.log([m, K, n, sd])))
        )

    points, biomass, p, variance = at(30, 200, 3, 0.2), 200 / 3**0.5, 2, 0.04
    f = 30 / biomass
    expected = [
        biomass * (1 - (1 + f * (p - 1) / 2) * variance / (f * (2 - f) ** 2)),
        f - p * (1 - f) * variance / (2 - f) ** 2,
        30 * (1 - 3 * variance / (2 * (1 - (1 - f) ** 2))),
    ]
    np.testing.assert_allclose(np.exp([points.b_msy.value, points.f_msy.value, points.msy.value]), expected)
    for beyond in (at(1, 200, 2, 0.3), at(199, 200, 2, 0.1), at(400, 200, 2, 0.01)):
        assert beyond.beyond_formulas and beyond.msy.value == beyond.deterministic[2].value


def test_kobe_probabilities_have_the_margins_of_the_intervals(invent, plain):
    report = plain(invent(years=14, noise=2)[0], shape=1.0)
    rows, kobe = report.estimates.set_index("parameter"), report.kobe
    assert kobe["probability"].sum() == pytest.approx(1)
    for name, chosen in (("B/B_MSY", kobe["below_b_msy"]), ("F/F_MSY", ~kobe["above_f_msy"])):
        middle, _, upper = np.log(rows.loc[name].to_numpy(float))
        expected = stats.norm.cdf(0, middle, (upper - middle) / stats.norm.ppf(0.975))
        assert 0.01 < expected < 0.99
        assert kobe.loc[chosen, "probability"].sum() == pytest.approx(expected)


def test_a_search_that_is_cut_short_says_so(invent, monkeypatch):
    monkeypatch.setattr("fishweb.surplus._assess.continuous.quasi_newton._MOST_EVALUATIONS", 1)
    (report,) = assess_stocks([invent()[0]], Options(), peels=1, starts=0)
    assert report.fault == "the optimiser did not converge"
    assert report.checklist["passed"][0] == "fail"


@pytest.mark.parametrize(
    ("part", "change", "message"),
    [
        (with_catch, {"values": changed(np.ones(30), 3, -5)}, "the catch is -5 in 1993"),
        (with_catch, {"values": changed(np.ones(30), slice(4, None), np.nan)}, "4 catches above zero"),
        (with_catch, {"lengths": changed(np.ones(30), 2, 2)}, "from 1992 lasts 2 years"),
        (with_catch, {"starts": changed(1990 + np.arange(30), 2, 1991.5)}, "1991 and 1991.5 overlap"),
        (with_catch, {"weights": changed(np.ones(30), 5, 0)}, "error of the catch in 1995 is 0"),
        (with_index, {"values": np.ones(30)}, "survey never changes"),
        (with_index, {"values": np.ones(3)}, "differ in number"),
        (with_index, {"times": 1900 + np.arange(30)}, "no index has a value in the years of catch"),
        (with_index, {"times": changed(1990 + np.arange(30), 3, 19930)}, "the limit is 300"),
        (with_index, {"times": changed(1990 + np.arange(30), 3, np.nan)}, "has no time"),
    ],
)
def test_bad_input_is_a_fault_that_names_the_place(invent, plain, part, change, message):
    report = plain(part(invent()[0], **change))
    assert message in report.fault and report.estimates.empty


@given(st.lists(st.floats(1985, 2025), min_size=5, max_size=20), st.sampled_from([1, 2, 3, 4, 12]))
def test_the_grid_covers_every_observation_once(invent, times, parts):
    stock = invent(years=6, parts=parts)[0]
    index = Index("other", np.array(times), np.arange(1.0, len(times) + 1))
    problem = Problem.of(dataclasses.replace(stock, indices=(*stock.indices, index)), Options())
    grid, intervals = problem.grid, problem.grid.intervals
    assert np.abs(grid.time(grid.readings.node) - grid.readings.time).max() <= 0.5 / grid.per_year + 1e-9
    assert len(set(problem.reading_steps)) == len(times) + 6 and grid.readings.node.min() >= 0
    assert [*intervals.first, grid.nodes - 1] == [0, *intervals.last]
    assert np.nansum(intervals.value) == pytest.approx(stock.catch.values.sum())


def test_an_index_with_one_value_is_left_out_by_name(invent):
    stock = invent()[0]
    grid = build_grid(dataclasses.replace(stock, indices=(*stock.indices, Index("once", [2000], [1]))))
    assert grid.names == ("survey",) and "once" in grid.notices[0]


def test_priors_are_checked():
    assert read_priors({"alpha[a]": " OFF", "beta": None}, ["a"]) == {"alpha[a]": None, "beta": None}
    with pytest.raises(InputError, match="Unknown prior 'q\\[b\\]'"):
        read_priors({"q[b]": "off"}, ["a"])
    with pytest.raises(InputError, match=r"same 95% range: --prior 'r=lognormal\(0.411, 0.33\)'"):
        read_priors({"r": "uniform(0.2, 0.8)"}, [])


ADVICE = {
    "only lognormal priors": ({}, lambda rows: rows, ["--prior", "r=uniform(0.2, 0.8)"]),
    "process spread is estimated": ({"seed": 3, "noise": 2}, lambda rows: rows, []),
    "is far from the fitted": ({}, lambda rows: rows.assign(catch=changed(rows["catch"], 1, 1)), []),
    "is estimated to have begun": ({"first": 3.0}, lambda rows: rows, ["--shape", "1"]),
    "few stocks could bear": (
        {},
        lambda rows: rows,
        ["--shape", "-0.9", "--prior", "K=lognormal(3000, 0.1)"],
    ),
}


@pytest.mark.parametrize("complaint", ADVICE)
def test_the_option_that_a_message_recommends_works(invent, cli, complaint):
    settings, spoil, options = ADVICE[complaint]
    stock = invent(**settings)[0]
    rows = pd.DataFrame(
        {
            "year": stock.catch.starts.astype(int),
            "catch": stock.catch.values,
            "survey": stock.indices[0].values,
        }
    )
    spoil(rows).to_csv("stock.csv", index=False)
    command = ["surplus", "assess", "stock.csv", "--errors", "continuous", "--peels", 0]
    (message,) = [line for line in cli(*command, *options).err.splitlines() if complaint in line]
    advice = shlex.split(re.findall(r"--prior '.*?'|--robust \w+", message)[0])
    again = cli(*command, *advice)
    assert again.status == 0 and complaint not in again.err
