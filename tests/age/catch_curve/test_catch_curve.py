import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from fishweb import InputError, age


def sample(*catches, first=1):
    return pd.DataFrame({"age": np.arange(len(catches)) + first, "catch": catches})


def only(result):
    return result.table.iloc[0]


def test_matches_fsa(shared):
    folder = shared / "age" / "catch_curve"
    names = {"z_lo95": "z_lower", "z_hi95": "z_upper", "s": "survival", "s_se": "survival_se"}
    expected = pd.read_csv(folder / "expected.csv")
    assert len(expected) == 21
    for row in expected.itertuples():
        ages, method = (row.first_age, row.last_age), row.method.replace("_", "-")
        fit = only(age.catch_curve(folder / f"{row.dataset}.csv", ages=ages, method=method))
        assert fit[names.get(row.quantity, row.quantity)] == pytest.approx(
            row.published, abs=row.abs_tolerance
        )


@pytest.mark.parametrize(
    ("dispersion", "se"), [("all-ages", 0.1153), ("used-ages", 0.1413), ("none", 0.0467)]
)
def test_chapman_robson_dispersion(shared, dispersion, se):
    path = shared / "age" / "catch_curve" / "brook_trout.csv"
    fit = age.catch_curve(path, ages=(2, 6), method="chapman-robson", dispersion=dispersion)
    assert only(fit)["z_se"] == pytest.approx(se, abs=5e-5)
    assert any("unused ages" in warning for warning in fit.warnings) == (dispersion == "all-ages")


def test_reproduces_table_t4(paper_curves, shared):
    printed = pd.read_csv(shared / "age" / "riga" / "t4_catch_curves.csv")
    ours = paper_curves.table.assign(slope=lambda t: -t["z"], slope_se=lambda t: t["z_se"])
    assert printed.shape == (23, 8)
    np.testing.assert_allclose(ours[printed.columns], printed, atol=1e-3, rtol=0)


def test_riga_fishing_mortality(paper_curves):
    f = paper_curves.table["f"]
    assert [f.mean(), f.std(), f.min(), f.max()] == pytest.approx([0.580, 0.319, 0.081, 1.417], abs=5e-4)
    assert paper_curves.warnings == ()


def test_cohorts_follow_the_diagonal():
    years, ages = (grid.ravel() for grid in np.meshgrid(np.arange(2000, 2008), np.arange(2, 7)))
    strength = np.exp(np.sin(years - ages))
    data = pd.DataFrame({"year": years, "age": ages, "catch": 1000 * strength * np.exp(-0.6 * ages)})
    fit = age.catch_curve(data, by="cohort", ages=(2, 6))
    curves = fit.table.set_index("cohort")
    np.testing.assert_allclose(curves.loc[1996:2003, "z"], 0.6)
    assert curves.index[curves["status"] == "too few ages"].tolist() == [1994, 1995, 2004, 2005]
    assert "1994, 1995, 2004, 2005" in fit.warnings[0]


@settings(max_examples=15)
@given(st.lists(st.floats(-0.3, 0.3), min_size=4, max_size=9), st.floats(1e-3, 1e6))
def test_regression_equals_scipy_in_any_unit(noise, unit):
    ages = np.arange(len(noise)) + 1
    logs = 8 - 0.7 * ages + noise
    fit, line = only(age.catch_curve(sample(*(unit * np.exp(logs))))), stats.linregress(ages, logs)
    assert [fit["z"], fit["z_se"]] == pytest.approx([-line.slope, line.stderr], abs=1e-7)


@pytest.mark.parametrize(("method", "first"), [("regression", 3), ("weighted", 3), ("chapman-robson", 4)])
def test_automatic_range_starts_from_the_peak(method, first):
    fit = only(age.catch_curve(sample(5, 60, 200, 90, 50, 20, 9), method=method))
    assert (fit["first_age"], fit["last_age"]) == (first, 7)


def test_zeros_are_handled_as_asked_and_blanks_are_not_zeros():
    data = sample(100, 40, 0, 9, np.nan, 2, 0)
    dropped = age.catch_curve(data)
    assert only(dropped)["n_ages"] == 4 and "dropped" in dropped.warnings[0]
    kept = only(age.catch_curve(data, offset=1))
    assert kept["z"] == pytest.approx(-np.polyfit([1, 2, 3, 4, 6, 7], np.log1p([100, 40, 0, 9, 2, 0]), 1)[0])
    assert only(age.catch_curve(data, offset=1, zeros="trim"))["last_age"] == 6
    with pytest.raises(InputError, match="catch at age 3 is 0"):
        age.catch_curve(data, zeros="refuse")


def test_a_plus_group_is_left_out():
    data = pd.DataFrame({"age": ["1", "2", "3", "4+"], "catch": [80, 40, 20, 20]})
    fit = age.catch_curve(data, ages=(1, 4))
    assert only(fit)["z"] == pytest.approx(np.log(2)) and "plus group" in fit.warnings[0]
    assert only(age.catch_curve(data, plus_group=False))["last_age"] == 4


def test_natural_mortality_at_age_comes_from_the_data():
    data = sample(1000, *(1000 * np.exp(-np.cumsum([0.7, 0.5])))).assign(natural_mortality=[0.4, 0.2, 9])
    assert only(age.catch_curve(data))["f"] == pytest.approx(0.3)


def test_negative_f_and_rising_years_are_flagged(riga):
    fit = age.catch_curve(riga["catch"], ages=(3, 8), natural_mortality=0.15)
    curves = fit.table
    assert [curves["f"].mean(), curves["f"].min()] == pytest.approx([0.58927, -0.59035], abs=1e-5)
    assert (curves["status"] != "ok").equals(curves["f"] < 0)
    assert any("rising" in warning and "1972" in warning for warning in fit.warnings)
    assert "These figures include" in fit.summary()
    slow = age.catch_curve(sample(100, 90, 82), natural_mortality=0.2)
    assert only(slow)["status"] == "negative F" and "F is negative" in slow.warnings[0]


def test_chapman_robson_states_its_broken_assumptions():
    fit = age.catch_curve(sample(100.5, 50, np.nan, 12, 6, 3), ages=(1, 5), method="chapman-robson")
    for phrase in ("unreported ages", "no upper age", "not whole numbers"):
        assert any(phrase in warning for warning in fit.warnings)


@pytest.mark.parametrize("method", ["regression", "weighted", "chapman-robson"])
@pytest.mark.parametrize("ages", [None, (1, 4)])
@pytest.mark.parametrize(
    ("catches", "message"),
    [((10, 20, 40, 80), "rising"), ((7, 7, 7, 7), "level"), ((50, 20), "too few ages")],
)
def test_a_curve_without_a_mortality_is_refused(method, ages, catches, message):
    with pytest.raises(InputError, match=message):
        age.catch_curve(sample(*catches), method=method, ages=ages)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"zeros": "keep"}, "no logarithm"),
        ({"method": "chapman-robson", "offset": 1}, "takes no logs"),
        ({"by": "cohort"}, "no years"),
        ({"ages": (4, 2)}, "last of ages"),
        ({"ages_in": {1990: (1, 3)}}, "1990"),
        ({"natural_mortality": -1}, "natural_mortality"),
        ({"columns": {"cach": "n"}}, "Did you mean catch"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        age.catch_curve(sample(80, 40, 20, 9), **options)
