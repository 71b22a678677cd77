import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import fishweb as fw
from fishweb.foodweb._calibrate.problem import Point
from fishweb.foodweb._calibrate.search import polish
from fishweb.foodweb._options import parse_free
from fishweb.foodweb._solvers.tangent_run import TangentRun

FOOD, INDEX = "clupeid_food.max_density", "clupeid.adults"
SERIES = ["clupeid.adults", "clupeid.yield", "cod.adults", "cod.yield"]


def calibrate(web, table, free, **options):
    return fw.foodweb.calibrate(web, table, free=free, **{"indices": [INDEX], "starts": 1} | options)


def predicted(web, table, values):
    schedule = {path: table[path] for path in ("cod.fishing", "clupeid.fishing")}
    solved = TangentRun.of(web, list(values), len(table), schedule, 4096).run(list(values.values()), 1e-7)[0]
    return pd.DataFrame(solved.outputs, columns=web.outputs)[SERIES]


def said(fit, words):
    return any(words in warning for warning in fit.warnings)


@pytest.fixture(scope="module")
def fit(baltic, free):
    return fw.foodweb.calibrate(baltic, fw.datasets.path("calibration"), free=free, indices=[INDEX])


def test_three_parameters_are_recovered_from_a_start_10_to_20_percent_off(baltic, fit, truth, free):
    assert all(0.1 <= abs(baltic[path] / truth[path] - 1) <= 0.2 for path in free)
    table = fit.table.set_index("parameter").loc[truth.index]
    assert ((table["lower"] < truth) & (truth < table["upper"])).all()
    np.testing.assert_allclose(table["estimate"][free], truth[free], rtol=0.03)
    assert fit.converged
    assert fit.warnings == ()


def test_the_optimum_is_that_of_an_independent_likelihood(baltic, fit, example, free):
    def nll(logs):
        errors = np.log(
            example[SERIES] / predicted(baltic, example, dict(zip(free, np.exp(logs), strict=True)))
        )
        errors[INDEX] -= errors[INDEX].mean()
        terms = stats.lognorm.logpdf(
            example[SERIES], np.sqrt((errors**2).mean()), scale=example[SERIES] / np.exp(errors)
        )
        return -np.nansum(terms)

    ours = np.log(fit.table["estimate"][:3].to_numpy())
    assert fit.nll == pytest.approx(nll(ours), abs=0.01)
    simplex = ours + np.vstack([np.zeros(3), 0.01 * np.eye(3)])
    theirs = optimize.minimize(
        nll, ours, method="Nelder-Mead", options={"initial_simplex": simplex, "maxfev": 50}
    )
    assert theirs.fun > nll(ours) - 0.005


def test_residuals_at_gaps_are_missing_and_left_out(fit, example):
    rows = fit.fitted[fit.fitted["series"] == INDEX]
    assert rows["residual"].isna().tolist() == example[INDEX].isna().tolist()
    assert rows["fitted"].notna().all()
    assert fit.checks.set_index("series")["points"][INDEX] == 24


def test_the_unit_of_an_index_changes_only_its_scale(baltic, fit, example, free):
    other = calibrate(baltic, example.assign(**{INDEX: 1000 * example[INDEX]}), free)
    factor = np.where(fit.table["parameter"].str.startswith("scale"), 1000, 1)
    for column in ("estimate", "lower", "upper"):
        np.testing.assert_allclose(other.table[column], fit.table[column] * factor, rtol=3e-3)


def test_error_free_data_give_the_truth_with_a_start_biomass_and_a_late_series(baltic, example):
    values = {FOOD: 110.0, "cod.small_adult.biomass": 3.3}
    table = example[:12].assign(**predicted(baltic, example[:12], values))
    table.loc[:3, "cod.adults"] = np.nan
    found = calibrate(baltic, table, list(values))
    np.testing.assert_allclose(found.table["estimate"][:3], [110, 3.3, 1], rtol=1e-4)
    assert found.converged
    assert said(found, "almost exactly")


def test_a_confounded_pair_is_named_and_gets_no_interval(baltic, example, truth, free):
    # Only the ratio of these two enters the equations.
    pair = ["clupeid.juvenile.half_saturation", "clupeid.juvenile.diet.clupeid_food"]
    ranges = {"cod.small_adult.mortality": None, pair[0]: (0.01, 1000), pair[1]: None}
    found = calibrate(baltic.set(truth[free].to_dict()), example, ranges)
    assert found.undetermined == tuple(pair)
    assert found.table["lower"][:3].isna().tolist() == [False, True, True]
    assert said(
        found, f"cannot separate {pair[0]} and {pair[1]}: changing {pair[0]} by +10% and {pair[1]} by +10%"
    )
    with pytest.raises(fw.InputError, match=f"does not determine {pair[0]}"):
        fw.foodweb.risk(found, {"cod.fishing": [0.5]})


def test_a_parameter_without_effect_is_named_or_takes_its_prior(baltic, example):
    idle, web = "cod.juvenile.selectivity", baltic.set({"cod.fishing": 0})
    table = example[["year", INDEX]][:10]
    assert said(calibrate(web, table, [idle]), f"cannot determine {idle}")
    found = calibrate(web, table, [idle], priors={idle: "lognormal(0.05, 0.2)"})
    np.testing.assert_allclose(
        found.table.iloc[0, 1:4].tolist(), 0.05 * np.exp([0, -0.392, 0.392]), rtol=5e-3
    )
    assert said(found, "lean on the priors")
    assert not found.table["determined"][0]


def test_an_estimate_on_its_bound_is_reported(baltic, example):
    found = calibrate(baltic, example, {FOOD: (80, 100), "cod.small_adult.mortality": None})
    assert 99.9 < found.table["estimate"][0] <= 100
    assert said(found, "end of its range, 100")
    fixed = calibrate(baltic.set({FOOD: 100}), example, ["cod.small_adult.mortality"])
    np.testing.assert_allclose(
        found.table.iloc[1, 1:4].tolist(), fixed.table.iloc[0, 1:4].tolist(), rtol=5e-3
    )


def test_a_forgotten_index_is_pointed_out(baltic, example):
    found = calibrate(baltic, example, [FOOD], indices=[])
    assert said(found, f"--index {INDEX}")
    assert said(found, "follow a pattern")


def test_a_short_series_cannot_take_a_sigma_of_zero(baltic, example):
    table = example[:12].copy()
    table.loc[1:, "cod.adults"] = np.nan
    sigma = calibrate(baltic, table, [FOOD]).table.iloc[-1]
    assert sigma["parameter"] == "sigma[all]"
    assert 0.08 < sigma["estimate"] < 0.25


def test_failed_solves_on_the_way_do_not_end_the_fit(baltic, example, truth, free):
    web, path = baltic.set(truth[free].to_dict()), "clupeid_food.turnover"
    assert TangentRun.of(web, [path], 1, {}, 400).run([50.0], 1e-4)[1] == "too_stiff"
    found = calibrate(web, example[:10], {path: (0.01, 500)}, starts=4, max_steps=400)
    assert found.converged
    assert found.table["estimate"][0] == pytest.approx(0.1, rel=0.1)


def test_the_polish_backs_away_from_failures_and_admits_defeat():
    def bowl(x, wall):
        return Point(x, np.inf if x[0] > wall else (x[0] - 3) ** 2, 2 * (x - 3), np.array([[0.5]]))

    reached = polish(lambda x: bowl(x, 3.2), bowl(np.zeros(1), 3.2), 1e-8)
    assert reached.converged
    assert reached.point.x[0] == pytest.approx(3, abs=1e-3)
    assert not polish(lambda x: bowl(x, 2), bowl(np.zeros(1), 2), 1e-8).converged


def test_a_fit_that_cannot_start_says_why(baltic, example):
    table = example[:8].copy()
    with pytest.raises(fw.ComputationError, match=r"in 1 a season needed more than max_steps"):
        calibrate(baltic.set({"clupeid_food.turnover": 50}), table, [FOOD], max_steps=400)
    table.loc[4, "cod.fishing"] = 0
    with pytest.raises(fw.InputError, match=r"cod\.yield is observed in 5, but the model gives exactly 0"):
        calibrate(baltic, table, [FOOD])


def changed(row, column, value):
    return lambda table: table.assign(**{column: table[column].mask(table.index == row, value)})


@pytest.mark.parametrize(
    ("edit", "options", "words"),
    [
        (lambda table: table.rename(columns={"cod.adults": "cod.adult"}), {}, "Did you mean cod.adults"),
        (changed(3, "cod.adults", 0), {}, "cod.adults"),
        (changed(3, "cod.yield", -1), {}, "cod.yield"),
        (changed(3, "cod.fishing", np.nan), {}, "gap in 4"),
        (lambda table: table.drop(index=3), {}, "no row for year 4"),
        (lambda table: table[["year", "cod.fishing"]], {}, "no column named as an output"),
        (lambda table: table[["year", INDEX]][4:6], {}, "2 observations, too few for 1 free"),
        (lambda table: table[:5], {}, "has one value"),
        (None, {"free": []}, "No parameter is free"),
        (None, {"free": [FOOD, FOOD]}, "free twice"),
        (None, {"free": ["cod.fishing"]}, "both free and scheduled"),
        (None, {"free": ["cod.fishin"]}, "Did you mean cod.fishing"),
        (None, {"free": {FOOD: (5, 1)}}, "lower and a higher"),
        (None, {"free": {FOOD: (50, 150)}, "priors": {FOOD: "uniform(1, 2)"}}, "outside its range"),
        (None, {"priors": {"sigma": "halfnormal(1)"}}, "only to a Bayesian fit"),
        (None, {"indices": ["cod.juvenile"]}, "observed series"),
        (None, {"starts": 0}, "starts is 0"),
    ],
)
def test_bad_input_names_its_cause(baltic, example, edit, options, words):
    with pytest.raises(fw.InputError, match=words):
        calibrate(baltic, edit(example) if edit else example, **{"free": [FOOD]} | options)


@given(st.text(alphabet="ab.=:01-e ", max_size=12))
def test_free_options_parse_or_are_refused(text):
    try:
        ((path, span),) = parse_free([text]).items()
    except fw.InputError:
        assert "=" in text
    else:
        assert path == text.partition("=")[0].strip()
        assert span[0] <= span[1] if "=" in text else span is None


def test_a_saved_fit_reopens_and_draws(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = fw.load(tmp_path / "fit.nc")
    assert repr(again) == repr(fit)
    pd.testing.assert_frame_equal(again.fitted, fit.fitted)
    assert again.web[FOOD] == fit.table["estimate"][0]
    assert [len(again.plot(name).axes) for name in again.figures()] == [6, 4, 1, 2]


def test_the_command_writes_a_table_and_the_fitted_model(cli, example):
    example.rename(columns={"cod.adults": "SSB"}).assign(notes="x").to_csv("data.csv", index=False)
    outcome = cli(
        *f"calibrate data.csv --free {FOOD}=50:200 --index {INDEX} --column cod.adults=SSB".split(),
        *["--ignore", "notes"],
        *["--starts", "2", "-o", "fit.csv", "-o", "fit.json", "--save-model", "fitted.toml"],
    )
    assert outcome.status == 0, outcome.err
    table = pd.read_csv("fit.csv")
    assert list(table.columns[:4]) == ["parameter", "estimate", "lower", "upper"]
    assert fw.foodweb.load("fitted.toml")[FOOD] == pytest.approx(table["estimate"][0], rel=1e-12)


@pytest.mark.slow
def test_intervals_cover_at_about_95_percent(baltic, example, truth, free):
    web, generator = baltic.set(truth[free].to_dict()), np.random.default_rng(1)
    exact, sigmas = (
        predicted(web, example, truth[free].to_dict()),
        truth[[f"sigma[{name}]" for name in SERIES]],
    )
    exact[INDEX] *= example[INDEX] * 0 + truth[f"scale[{INDEX}]"]
    covered = []
    for _ in range(80):
        noisy = example.assign(**exact * np.exp(generator.normal(0, sigmas, exact.shape)))
        table = calibrate(web, noisy, free, rtol=1e-5).table.set_index("parameter").loc[truth.index]
        covered.append((table["lower"] < truth) & (truth < table["upper"]))
    rates = pd.DataFrame(covered).mean()
    print(rates)
    # Three binomial standard errors for one parameter, and for the mean of eight.
    assert rates.min() > 0.877
    assert 0.924 < rates.mean() < 0.976
