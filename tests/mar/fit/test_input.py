import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fishweb as fw
from fishweb.mar._model.constraints import matching

STOCKS = ["cod", "sprat", "herring"]


def test_long_and_wide_tables_and_catches_give_one_fit(quick_fit, long_table, wide_table):
    expected = quick_fit(wide_table).table
    catches = long_table.assign(landings=long_table["biomass"] * long_table.pop("exploitation"))
    shuffled = catches.rename(columns={"stock": "Species"}).sample(frac=1, random_state=0)
    from_long = quick_fit(shuffled, series=STOCKS, columns={"stock": "species", "catch": "landings"})
    renamed = quick_fit(
        wide_table.rename(columns={"cod.exploitation": "F"}), columns={"cod.exploitation": "F"}
    )
    pd.testing.assert_frame_equal(from_long.table, expected)
    pd.testing.assert_frame_equal(renamed.table, expected)


def test_a_table_of_one_stock_needs_no_stock_column(quick_fit, long_table):
    alone = quick_fit(long_table[long_table["stock"] == "cod"].drop(columns="stock"), method="ols")
    among = quick_fit(long_table, method="ols", interactions="diagonal")
    assert alone.matrices["D"].item() == pytest.approx(among.matrices["D"].values[0, 0])
    with pytest.raises(fw.InputError, match="give it the role stock"):
        quick_fit(long_table.rename(columns={"stock": "fish"}))


@pytest.mark.parametrize("lag", [0, 1, 2])
def test_a_rate_acts_after_exactly_its_lag(quick_fit, wide_table, lag):
    fit, rate = (
        quick_fit(wide_table, lag=lag, years=(1990, 2020)),
        wide_table.set_index("year")["cod.exploitation"],
    )
    used = fit.data.sel(driver="cod.exploitation", year=2000)
    assert float(used["drivers"] * used["driver_scale"] + used["driver_centre"]) == pytest.approx(
        rate[2000 - lag]
    )


def test_a_last_year_without_rates_is_dropped_aloud(quick_fit, long_table):
    long_table.loc[long_table["year"] == 2020, "exploitation"] = np.nan
    fit = quick_fit(long_table)
    assert fit.data["year"][-1] == 2019 and "only 1981 to 2019" in fit.warnings[0]
    assert quick_fit(long_table, lag=1).data["year"][-1] == 2020


def test_least_squares_never_steps_across_an_absent_year(quick_fit, wide_table):
    fit = quick_fit(wide_table.drop(index=10), method="gls", replicates=20)
    assert fit.statistics["observations"] == 3 * 37 and "2 of the 39" in fit.warnings[0]
    assert "Years missing: cod 1, sprat 1, herring 1." in fit.summary()
    assert np.isnan(fit.data["residual"][10:12]).all() and fit.checks["points"].tolist() == [37] * 3


def test_covariates_intercepts_and_trends_are_least_squares(quick_fit, long_table):
    table = long_table.assign(warmth=np.sin(long_table["year"]))
    fit = quick_fit(
        table, series="cod", covariates={"warmth": 1}, intercept=True, trend=True, exploitation="none"
    )
    x, warmth = fit.data["observed"].values[:, 0], np.sin(np.arange(1981, 2020))
    A = np.column_stack(
        [x[:-1], (warmth - warmth.mean()) / warmth.std(ddof=1), np.ones(39), np.arange(1, 40) - 19.5]
    )
    expected = np.linalg.lstsq(A, x[1:])[0]
    np.testing.assert_allclose(fit.table["estimate"][:4], expected)
    mean = (expected[2] + 19.5 * expected[3]) / (1 - expected[0])
    assert fit.stationary["estimate"][0] == pytest.approx(mean)
    assert float(fit.model.intercept[0]) == pytest.approx(mean * (1 - expected[0]))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.assign(cod=t["cod"].mask(t["year"] == 1990, 0)), {}, "cod is 0 in 1990.*missing"),
        (lambda t: t.assign(sprat=2.0), {}, "sprat is constant at 2.*Leave it out"),
        (lambda t: t.assign(**{"cod.exploitation": 0.3}), {}, "rate of cod is constant"),
        (lambda t: t.assign(herring=3 * t["cod"]), {}, "cod and herring are collinear.*Leave one out"),
        (lambda t: t.assign(f=t["cod.exploitation"]), {"covariates": "f"}, r"D\[cod,cod\] and C\[cod,f\]"),
        (
            lambda t: t.assign(cod=1.1 ** (t["year"] - 1980)),
            {"intercept": True},
            "cod is predicted without error",
        ),
        (lambda t: t[:9], {}, "Too few years of cod, sprat, herring: 24 .* 18 parameters. Give more years"),
        (lambda t: t.assign(cod=t["cod"].where(t["year"] > 2015)), {}, "Too few years of cod"),
        (lambda t: t.assign(cod=np.nan), {}, "cod has 0 values"),
        (lambda t: t.assign(year=t["year"].replace(2020, 20200)), {}, "limit is 5,000"),
        (None, {"years": (1900, 1950)}, "0 years"),
        (None, {"series": ["cod", "plaice"]}, "no column 'plaice'"),
        (None, {"series": ["cod", "cod"]}, "cod twice"),
        (None, {"forbid": "B[cod,spart]"}, r"Did you mean B\[cod,sprat\]"),
        (None, {"forbid": "B[cod,*]", "force": "B[*,sprat]"}, r"B\[cod,sprat\] is in two"),
        (None, {"exploitation": "catch"}, "no catch column"),
        (None, {"observation_error": "equal", "method": "ols"}, "Use kalman"),
        (None, {"states": {"clupeids": ["sprat", "herring"]}}, "different exploitation rates"),
        (None, {"states": {"c": ["sprat", "herring"]}, "exploitation": "none"}, "cannot all be exact"),
        (None, {"holdout": 35}, "smaller than 35"),
        (None, {"shrinkage": True}, "Bayesian"),
        (None, {"search": True, "interactions": "diagonal"}, "no interactions"),
        (None, {"lag": -1}, "lag is -1"),
    ],
)
def test_bad_input_names_the_place_and_the_remedy(quick_fit, wide_table, change, options, message):
    with pytest.raises(fw.InputError, match=message):
        quick_fit(change(wide_table) if change else wide_table, **options)


def test_a_stock_in_another_case_is_not_taken_for_a_gap(quick_fit, long_table):
    long_table.loc[5, "stock"] = "COD"
    with pytest.raises(fw.InputError, match="both 'COD' and 'cod'"):
        quick_fit(long_table, series=STOCKS)


def test_a_covariate_of_a_long_table_has_one_value_a_year(quick_fit, long_table):
    with pytest.raises(fw.InputError, match="warmth differs between stocks in 1981"):
        quick_fit(long_table.assign(warmth=long_table["biomass"]), covariates="warmth")


@given(st.lists(st.text("ab .+(\\é,", min_size=1, max_size=4), min_size=2, max_size=2), st.text(max_size=12))
def test_a_coefficient_is_found_by_its_own_name_whatever_the_series_are_called(names, stray):
    labels = [f"B[{a},{b}]" for a in names for b in names]
    assert all(matching("coefficient", label, labels)[k] for k, label in enumerate(labels))
    assert matching("coefficient", f"B[{names[0]},*]", labels)[:2].all()
    try:
        assert matching("coefficient", stray, labels).any()
    except fw.InputError as error:
        assert repr(stray) in str(error)


def test_rates_may_have_the_name_that_decline_gives_them(quick_fit, long_table, wide_table):
    for table in (long_table, wide_table):
        renamed = table.rename(columns=lambda name: name.replace("exploitation", "exploitation_rate"))
        pd.testing.assert_frame_equal(quick_fit(renamed).table, quick_fit(table).table)


def test_an_uncentred_covariate_without_an_intercept_is_flagged(quick_fit, wide_table):
    warmth = 8 + np.random.default_rng(0).normal(size=len(wide_table))
    table = wide_table.assign(warmth=warmth, cod=wide_table["cod"] * np.exp(0.5 * warmth))
    options = {"series": "cod", "covariates": ["warmth"], "standardise_covariates": False}
    wrong, right = (quick_fit(table, intercept=intercept, **options) for intercept in (False, True))
    assert abs(wrong.matrices["C"][0, 0]) < 0.1 and right.matrices["C"][0, 0] == pytest.approx(0.5, abs=0.15)
    assert ["warmth is not centred" in str(fit.warnings) for fit in (wrong, right)] == [True, False]
