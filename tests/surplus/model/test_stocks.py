import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fishweb import InputError
from fishweb.surplus import fit
from fishweb.surplus._model.input import check_shapes, read_stocks
from fishweb.surplus._model.stocks import name_order


def spoil(data, column, value, year=None):
    data = data.astype({column: float})
    data.loc[(data["stock"] == "hake") & ((data["year"] == year) | (year is None)), column] = value
    return data


FAULTS = {
    "biomass is -5 in 1999": lambda data: spoil(data, "biomass", -5, 1999),
    "catch is -999 in 2003": lambda data: spoil(data, "catch", -999, 2003),
    "catch of 9e\\+06 in 2001 is over 10 times": lambda data: spoil(data, "catch", 9e6, 2001),
    "covariate is constant, 2 in every year from 1985 to 2019": lambda data: spoil(data, "prey", 2),
    "biomass is constant, 50000 in every year from 1985": lambda data: spoil(data, "biomass", 5e4),
    "no year from 1985 to 2020 has a biomass above zero": lambda data: spoil(data, "biomass", 0),
    "its column 'prey' is empty": lambda data: spoil(data, "prey", np.nan),
    "4 usable years from 1985 to 1989": lambda data: data[(data["stock"] != "hake") | (data["year"] < 1990)],
    "year 1991 appears more than once": lambda data: spoil(data, "year", 1991, 1990),
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_bad_stock_alone_is_refused_by_name_and_year(predators, words):
    with pytest.raises(InputError, match=f"stock hake cannot be fitted: .*{words}"):
        fit(FAULTS[words](predators).query("stock == 'hake'"), covariate="prey")


@pytest.mark.parametrize("words", FAULTS)
def test_a_bad_stock_among_many_is_reported_and_the_rest_fitted(predators, prey_fit, words):
    result = fit(FAULTS[words](predators), covariate="prey")
    table = result.table
    assert table["status"].tolist() == ["ok", "skipped"] + ["ok"] * 6
    assert table["note"].str.contains(words)[1]
    assert table.loc[1, ["r", "K", "theta", "nll"]].isna().all()
    assert result.warnings[0].startswith("hake was left out")
    pd.testing.assert_frame_equal(table.drop(1), prey_fit.table.drop(1))


@given(st.sets(st.integers(1985, 2020), max_size=10))
def test_production_is_never_differenced_across_a_gap(predators, absent):
    hake = predators[(predators["stock"] == "hake") & ~predators["year"].isin(absent)].set_index("year")
    rows = read_stocks(hake.reset_index(), None, None, "z-score")[0].rows
    expected = {
        year: hake["biomass"][year + 1] - hake["biomass"][year] + hake["catch"][year]
        for year in hake.index
        if year + 1 in hake.index
    }
    assert dict(zip(rows["year"], rows["production"], strict=True)) == expected


def test_years_with_missing_values_are_named_and_have_no_residual(predators):
    result = fit(spoil(spoil(predators, "biomass", np.nan, 1990), "prey", np.nan, 2000), covariate="prey")
    assert result.warnings[0] == "Missing values rule out 3 years: hake 1989, hake 1990, hake 2000."
    hake = result.years[result.years["stock"] == "hake"]
    assert set(range(1985, 2020)) - set(hake["year"]) == {1989, 1990, 2000}
    assert (hake["covariate"].mean(), hake["covariate"].std()) == pytest.approx((0, 1))


def test_given_production_needs_no_catch_and_keeps_the_last_year(predators):
    data = predators.assign(SP=predators["catch"] + 1).drop(columns="catch")
    rows = read_stocks(data, {"production": "SP"}, None, "z-score")[0].rows
    assert len(rows) == len(predators)
    with pytest.raises(InputError, match=r"production of .* in 1981 is over 10 times"):
        fit(data.assign(production=1e4 * data["biomass"]))


def test_notices_about_the_table(predators):
    data = spoil(predators, "catch", 2e5, 2001).assign(surplus_production=0.0)
    heavy, slip, repeated, unused = fit(pd.concat([data, data[:1]])).warnings[:4]
    assert "200000 in 2001 is about 14 times larger" in slip
    assert "repeat an earlier one" in repeated
    assert "'surplus_production' is not used" in unused
    assert "Catch exceeds biomass in hake 2001" in heavy


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda data: data.drop(columns="catch"), {}, "no catch column"),
        (lambda data: data.drop(columns="stock"), {}, "--column stock=NAME"),
        (lambda data: data[:60], {"covariate": "prey", "effects": "random"}, "2 usable stocks"),
        (lambda data: data.loc[[0] * 1001].assign(year=range(1100, 2101)), {}, "limit of 1,000"),
        (lambda data: data.loc[[0] * 10_001].assign(stock=range(10_001)), {}, "limit is 10,000"),
        (None, {"covariate": "krill"}, "no column 'krill'"),
        (None, {"covariate": ["prey", "temperature"]}, "one column"),
        (None, {"covariate": "prey", "columns": {"covariate": "temperature"}}, "Name it once"),
        (None, {"effects": "random"}, "--covariate"),
        (None, {"covariate": "temperature", "effects": "random", "standardise": "none"}, "never near zero"),
        (None, {"effects": "mixed"}, "fixed, random"),
        (None, {"standardise": False}, "z-score, centre, none"),
        (None, {"shape": -1}, "from -0.9 to 10"),
        (None, {"shape": []}, "0 values"),
        (None, {"priors": {"r": "lognormal(0.3, 1)"}}, "--bayes"),
        (None, {"bayes": True, "shape": [0, 1]}, "one shape"),
        (None, {"bayes": True, "penalty": "paper"}, "K_ratio"),
        (None, {"bayes": True, "priors": {"tau": "halfnormal(1)"}}, "Unknown prior 'tau'"),
        (None, {"bayes": True, "priors": {"r": "normal(0, 1)"}}, "negative"),
    ],
)
def test_bad_requests_are_refused(predators, change, options, words):
    with pytest.raises(InputError, match=words):
        fit(change(predators) if change else predators, **options)


@given(st.lists(st.text(max_size=6) | st.floats() | st.none(), max_size=3))
def test_any_shapes_are_read_or_refused(values):
    try:
        shapes = check_shapes(values)
    except InputError:
        return
    assert shapes
    assert all(-0.9 <= shape <= 10 for shape in shapes)


@given(st.lists(st.text(max_size=6), unique=True))
def test_any_names_sort_one_way(names):
    assert sorted(names, key=name_order) == sorted(names[::-1], key=name_order)


def test_names_sort_as_people_expect():
    assert sorted(["area 10", "Bay", "area 2"], key=name_order) == ["area 2", "area 10", "Bay"]


def test_a_second_spelling_is_named_as_the_cause(predators):
    data = predators.assign(
        stock=predators["stock"].mask(predators["year"] > 2018, predators["stock"].str.upper())
    )
    assert "also spelled 'hake'" in read_stocks(data, None, None, "z-score")[0].skipped["HAKE"]


def test_chosen_stocks_are_read_whatever_is_wrong_with_the_others(predators):
    data = predators.astype({"catch": object})
    data.loc[data["stock"] == "hake", "catch"] = "lost"
    assert fit(data, stock=["cod", "Saithe"]).table["stock"].tolist() == ["cod", "saithe"]


def test_a_code_for_missing_in_the_covariate_is_named(predators):
    stocks = read_stocks(spoil(predators, "prey", -999, 2003), None, "prey", "z-score")[0]
    assert "row 58, column 'prey': -999 is unlike the other values" in stocks.warnings[0]


def test_a_lone_zero_biomass_and_a_catch_in_thousands_are_named(predators):
    def warned(data):
        return " ".join(read_stocks(data, None, None, "z-score")[0].warnings)

    assert "Biomass is 0, and then returns, in hake 2003" in warned(spoil(predators, "biomass", 0, 2003))
    assert "Catch is never 0.2% of biomass in cod" in warned(
        predators.assign(catch=predators["catch"] / 1000)
    )
    assert "never" not in warned(predators)
