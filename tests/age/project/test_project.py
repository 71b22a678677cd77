import dataclasses
import re

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from fishweb import InputError, age

REFERENCE_NAMES = {"ssb": "ssb_t", "yield": "yield_t", "recruits": "recruits_thousands"}


def run(plan, **options):
    return age.project(plan, **{"replicates": 500, "scenario": "1", "progress": False} | options)


def noise_free(plan, name="1"):
    return jax.device_get(age.simulate(age.load_scenarios(plan)[name]))


def test_nine_scenarios_match_the_noise_free_reference(projection, shared):
    expected = pd.read_csv(shared / "age" / "reference" / "projection_deterministic.csv")
    for ours, theirs in REFERENCE_NAMES.items():
        np.testing.assert_allclose(projection.table[f"{ours}_noise_free"], expected[theirs], rtol=1e-6)


def test_nine_scenarios_match_the_monte_carlo_reference(projection, shared):
    expected = pd.read_csv(shared / "age" / "reference" / "projection_monte_carlo.csv")
    for level, tolerance in (("p10", 0.04), ("p50", 0.02), ("p90", 0.04)):
        for name in ("ssb", "yield"):
            theirs = expected[f"{REFERENCE_NAMES[name]}_{level}"]
            np.testing.assert_allclose(projection.table[f"{name}_{level}"], theirs, rtol=tolerance)
        # Recruits' lowest quantiles lie at the cut-off, 0, so their error is judged against the median.
        gap = projection.table[f"recruits_{level}"] - expected[f"recruits_thousands_{level}"]
        assert (gap.abs() < tolerance * expected["recruits_thousands_p50"]).all()


@pytest.mark.parametrize(
    ("scenario", "year", "column", "printed", "tolerance"),
    [
        ("1", 1975, "ssb_p50", 7500, 0.12),
        ("1", 1990, "ssb_p50", 5000, 0.06),
        ("1", 1990, "ssb_p10", 2800, 0.08),
        ("1", 1990, "ssb_p90", 7100, 0.08),
        ("1", 1990, "yield_p50", 3000, 0.12),
        ("2", 1990, "ssb_p50", 11000, 0.05),
        ("2", 1990, "yield_p50", 6000, 0.12),
        ("9", 1990, "ssb_p50", 6800, 0.05),
        ("4", 1990, "ssb_p50", 23000, 0.05),
        ("9", 1990, "yield_p50", 2700, 0.05),
        ("4", 1990, "yield_p50", 5800, 0.05),
    ],
)
def test_matches_the_paper(projection, scenario, year, column, printed, tolerance):
    value = projection.table.set_index(["scenario", "year"]).loc[(scenario, year), column]
    assert value == pytest.approx(printed, rel=tolerance)


def test_batch_size_and_company_change_nothing(plan):
    whole = run(plan)
    for size in (1, 77):
        xr.testing.assert_identical(run(plan, batch_size=size).data, whole.data)
    xr.testing.assert_identical(run(plan, scenario=["4", "1"]).data.sel(scenario=["1"]), whole.data)
    assert not run(plan, seed=1).data["ssb"].equals(whole.data["ssb"])


def test_statistics_are_those_of_the_pure_function(plan):
    keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(0), np.arange(500))
    scenario = age.load_scenarios(plan)["1"]
    ssb = np.asarray(jax.vmap(lambda key: age.simulate(scenario, key=key)["ssb"])(keys))
    data = run(plan).data.sel(scenario="1")
    np.testing.assert_allclose(data["ssb"], np.quantile(ssb, data["quantile"].values, axis=0).T, rtol=1e-10)
    np.testing.assert_allclose(data["ssb_mean"], ssb.mean(axis=0))
    np.testing.assert_allclose(data["risk"], (ssb < 5000).mean(axis=0))
    np.testing.assert_allclose(data["risk_ever"], (np.minimum.accumulate(ssb, axis=1) < 5000).mean(axis=0))


@pytest.mark.slow
@pytest.mark.parametrize(("corrected", "statistic"), [(True, "recruits_mean"), (False, "recruits_p50")])
def test_lognormal_noise_centres_as_asked(plan, corrected, statistic):
    plan["recruitment"] |= {"noise": "lognormal", "sigma": 0.6, "bias_correction": corrected}
    plan["start"]["cv"] = 0
    second = run(plan, replicates=50_000, years=2).table.iloc[1]
    assert second[statistic] == pytest.approx(second["recruits_noise_free"], rel=0.01)
    assert np.log(second["recruits_p97.5"] / second["recruits_p50"]) == pytest.approx(1.96 * 0.6, rel=0.02)


@pytest.mark.parametrize(("lag", "plus_group"), [(0, True), (1, False), (3, True)])
def test_equals_a_plain_loop(plan, lag, plus_group):
    plan["plus_group"], plan["recruitment"]["lag"] = plus_group, lag
    plan["biology"] |= {"f_before_spawning": 0.2, "m_before_spawning": 0.6, "catch_weight": 0.05}
    plan["start"] = {"numbers": 1e5} | ({"earlier_ssb": [4000, 9000]} if lag == 3 else {})
    scenario = age.load_scenarios(plan)["3"]
    mature = np.multiply(plan["biology"]["weight"], plan["biology"]["maturity"])
    numbers, ssb, landed = np.full(8, 1e5), {-2: 4000, -1: 9000}, []
    for year, (f, m) in enumerate(zip(scenario.fishing, scenario.biology.natural_mortality, strict=True)):
        ssb[year] = numbers @ (mature * np.exp(-0.2 * f - 0.6 * m))
        if year:
            numbers[0] = 40.1 * ssb[year - lag] * np.exp(-4.5e-5 * ssb[year - lag])
        survivors = numbers * np.exp(-f - m)
        landed.append(0.05 * (numbers - survivors) @ (f / (f + m)))
        numbers = np.r_[0, survivors[:-2], survivors[-2] + plus_group * survivors[-1]]
    ours = age.simulate(scenario)
    np.testing.assert_allclose(ours["ssb"], list(ssb.values())[2:], rtol=1e-11)
    np.testing.assert_allclose(ours["yield"], landed, rtol=1e-11)


def test_gradients_match_finite_differences(plan):
    base = age.load_scenarios(plan)["3"]

    def harvest(x):
        scenario = dataclasses.replace(
            base,
            fishing=base.fishing * x[0],
            start_numbers=base.start_numbers * x[1],
            start_cv=base.start_cv * x[2],
            biology=dataclasses.replace(
                base.biology, natural_mortality=base.biology.natural_mortality * x[3]
            ),
            recruitment=dataclasses.replace(base.recruitment, a=40 * x[4], b=4e-5 * x[5], sigma=9e4 * x[6]),
        )
        return age.simulate(scenario, key=jax.random.key(1))["yield"].sum()

    at = np.array([1, 1, 1, 1, 1, 1, 1.0])
    both = jax.jit(jax.value_and_grad(harvest))
    differences = [(both(at + step)[0] - both(at - step)[0]) / 2e-6 for step in 1e-6 * np.eye(7)]
    np.testing.assert_allclose(both(at)[1], differences, rtol=1e-5)
    assert np.isfinite(both(at * [0, 1, 0, 0, 1, 1, 0])[1]).all()


def test_fishing_acts_in_its_own_year(plan):
    plan["scenario"][0] |= {"fishing": 0, "change": [{"years": [1965, 1990], "ages": [3, 8], "fishing": 2}]}
    plan["start"] = {"numbers": 1e5}
    path = noise_free(plan)
    assert np.all(path["yield"][:5] == 0) and path["yield"][5] > 0.7 * path["ssb"][5]
    assert path["ssb"][5] > path["ssb"][4] > path["ssb"][6]


def test_fishing_may_come_from_a_table(plan, tmp_path):
    expected = age.load_scenarios(plan)["3"].fishing
    table = pd.DataFrame(expected, index=pd.Index(range(1960, 1991), name="year"), columns=range(1, 9))
    table.to_csv(tmp_path / "f.csv")
    plan["scenario"] = [{"name": 1, "fishing_table": str(tmp_path / "f.csv")}]
    np.testing.assert_array_equal(age.load_scenarios(plan)["1"].fishing, expected)
    table[:-1].to_csv(tmp_path / "f.csv")
    with pytest.raises(InputError, match=r"Years differ.*1990"):
        age.load_scenarios(plan)


def test_no_fishing_and_ruinous_fishing_both_give_results(plan):
    plan["recruitment"] |= {"noise": "lognormal", "sigma": 0.4}
    plan["scenario"] += [{"name": "none", "fishing": 0}, {"name": "ruin", "fishing": 50}]
    end = run(plan, scenario=["none", "ruin"]).table.query("year == 1990")
    assert end.notna().all(axis=None) and end["risk"].tolist() == [0, 1]


def test_the_map_passes_through_the_scenarios(plan):
    grid = age.fishing_map(plan, juvenile=[0, 0.31], adult=[0, 0.58], replicates=500, progress=False)
    assert grid.current == {"juvenile": 0.31, "adult": 0.58}
    end = run(plan, scenario=["2", "1"]).data.sel(year=1990, quantile=0.5)
    for name in ("ssb", "yield", "risk", "risk_ever"):
        np.testing.assert_allclose(grid.data[name].sel(adult=0.58), end[name], rtol=1e-10)
    assert grid.data["yield"].sel(juvenile=0, adult=0) == 0


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.701", "70.1", r"biology.maturity\[3\] is 70.1. It should be less than or equal to 1"),
        ("0.0145, ", "", "biology.weight has 7 values, but ages 1 to 8 need 8"),
        ("[0.02,", "[-0.02,", r"scenario\[1\].fishing\[1\] is -0.02"),
        ("sigma =", "sigam =", "Did you mean sigma"),
        ("a = 40.1", "a = nan", "recruitment.a is nan"),
        ('noise = "additive"', "", 'set noise = "additive"'),
        ("format = 1", "format = 2", "format 2.*Upgrade"),
        ("format = 1", "", "Add format = 1"),
        ("[1973, 1976]", "[1873, 1976]", r"change\[1\].years is .* within 1960 to 1990"),
        ("fishing_times = 2", "", "changes nothing"),
        ("[1960, 1990]", "[1990, 1960]", "years is"),
        ("ages = [1, 8]", "ages = [1, 1]", "ages is"),
        ('name = "2"', 'name = "1"', "two scenarios are named '1'"),
        ("ssb = 25000", "", "either numbers or ssb"),
        ("cv = 0.2", "earlier_ssb = 5", "a lag of 1 needs 0"),
        ("b = 0.000045", "b = 0,000045", "line 25"),
    ],
)
def test_a_faulty_scenario_file_is_named(riga, tmp_path, old, new, message):
    (tmp_path / "stock.toml").write_text(riga["riga"].read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=rf"stock\.toml.*{message}"):
        age.project(tmp_path / "stock.toml")


@settings(max_examples=100)
@given(st.data())
def test_any_value_in_a_scenario_file_gives_scenarios_or_a_message(riga, tmp_path_factory, data):
    text = riga["riga"].read_text()
    line = data.draw(st.sampled_from(list(re.finditer(r"(?m)^\w+ = (.*)$", text))))
    value = data.draw(
        st.sampled_from(["0", "-1", "2", "1e400", "true", '"x"', "[]", "[[1]]", "{}", "[3, 2]", "1979-05-27"])
    )
    path = tmp_path_factory.getbasetemp() / "fuzz.toml"
    path.write_text(text[: line.start(1)] + value + text[line.end(1) :])
    try:
        scenarios = age.load_scenarios(path)
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(scenarios))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"replicates": 10**9}, "at most"),
        ({"replicates": 0}, "replicates"),
        ({"scenario": "10"}, "Unknown scenario"),
        ({"quantiles": [90]}, "from 0 to 1"),
        ({"limit": -5}, "limit"),
    ],
)
def test_bad_options_are_named(plan, options, message):
    with pytest.raises(InputError, match=message):
        run(plan, **options)
