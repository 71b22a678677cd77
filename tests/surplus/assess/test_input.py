import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fishweb import InputError


def with_value(table, year, column, value):
    return table.assign(**{column: table[column].astype(float).mask(table["year"] == year, value)})


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: with_value(d, 2001, "catch", -3), {}, "catch of hake in 2001 is -3"),
        (lambda d: with_value(d, 2009, "cpue", 0), {}, "cpue of hake in 2009 is 0"),
        (lambda d: with_value(d, 1995, "year", 1895), {}, "hake: the catch is missing in 100 of the years"),
        (lambda d: with_value(d, 2004, "catch", 1.2e6), {}, "hake: the catch of 2004, 1.2e.06, is 7.. times"),
        (lambda d: d.assign(catch=0), {}, "hake: there is no catch"),
        (lambda d: d.assign(cpue=2), {}, "hake: the index cpue is 2 in every year from 1995 to 2024"),
        (lambda d: d.tail(4), {}, "hake: only 4 of the years of catch, 2021-2024"),
        (lambda d: with_value(d, 1995, "year", 1795), {}, "hake: the catch runs from 1795 to 2024"),
        (lambda d: d.set_axis(["year", "catch", "a", "b", "stock"], axis=1), {}, "--index NAME"),
        (lambda d: pd.concat([d, d.assign(stock="cod")]), {}, r"2 stocks \(cod, hake\)"),
        (lambda d: d, {"stock": "hak"}, "Did you mean hake"),
        (lambda d: d, {"indices": ["cpue", "catch"]}, "not year, catch or stock"),
        (lambda d: d, {"shape": "logistic"}, "give schaefer, fox or a number"),
        (lambda d: d, {"shape": -1}, "shape is -1"),
        (lambda d: d, {"errors": "process"}, "errors is 'process'"),
        (lambda d: d, {"priors": {"q[surve]": "halfnormal(1)"}}, r"Did you mean q\[survey\]"),
        (lambda d: d, {"priors": {"r": "halfnormal(1)"}, "errors": "observation"}, "takes no priors"),
        (
            lambda d: d,
            {"priors": {"process_sd": "halfnormal(1)", "process_variance": "halfnormal(1)"}},
            "both process_sd and process_variance",
        ),
        (
            lambda d: d,
            {"priors": {"initial_depletion": "beta(2, 2)"}, "initial_depletion": 0.5},
            "both a value and a prior",
        ),
        (
            lambda d: d.assign(survey=d["survey"].where(d["year"] > 2021)),
            {"errors": "observation"},
            "hake: the index survey has values only in 2022, 2023, 2024",
        ),
        (
            lambda d: with_value(d, 2004, "catch", 1.2e6),
            {"priors": {"K": "lognormal(10000, 0.5)"}},
            "hake: the catch of 2004, 1.2e.06, is more than the stock could hold",
        ),
        (lambda d: d, {"priors": {"K": "uniform(1, 20)"}}, "hake: the catch of 1995.*in their unit"),
    ],
)
def test_bad_input_names_the_stock_and_year(example, quick, change, options, message):
    with pytest.raises(InputError, match=message):
        quick(change(example.assign(stock="hake")), **options)


def test_index_from_before_the_catch_is_cut_with_a_notice(example, read):
    stock, notices = read(example.assign(catch=example["catch"].where(example["year"] >= 2005)))
    assert (stock.years[0], stock.index[0, 0]) == (2005, example["cpue"][10])
    assert "cpue covers 1997-2024 but the catch only 2005-2024, so 8 of its values were left out" in notices


def test_index_that_never_meets_the_catch_is_refused(example, read):
    early = example["year"] < 2005
    with pytest.raises(
        InputError, match=r"cpue has 0 values in the years of catch, 2005-2024 \(it covers 1997"
    ):
        read(
            example.assign(catch=example["catch"].mask(early), cpue=example["cpue"].where(early)),
            indices="cpue",
        )


def test_survey_after_the_last_catch_is_used(example, read):
    stock, notices = read(with_value(example, 2024, "catch", np.nan))
    assert (stock.years[-1], len(stock.catch), notices) == (2024, 29, "")
    assert stock.index[-1].tolist() == example[["cpue", "survey"]].iloc[-1].tolist()


def test_errors_of_an_index_are_not_taken_for_indices(example, read):
    extra = dict.fromkeys(["cpue_se", "Survey CV", "surveySD", "log_cpue", "effort"], example["cpue"])
    stock, notices = read(example.assign(**extra))
    assert stock.index_names == ("cpue", "survey")
    assert "Columns not used: surveySD, log_cpue, effort" in notices
    assert read(example, columns={"index": "survey"})[0].index_names == ("survey",)


def test_one_stock_is_read_although_another_is_bad(example, read):
    both = pd.concat([example.assign(stock="cod", catch=-1), example.assign(stock="hake")])
    assert read(both, stock="hake")[0].catch.tolist() == example["catch"].tolist()


@settings(max_examples=15)
@given(order=st.permutations(range(30)), gaps=st.sets(st.integers(0, 29), max_size=20))
def test_values_keep_their_years_in_any_order_with_any_gaps(example, read, order, gaps):
    table = example.assign(cpue=example["cpue"].mask(example.index.isin(gaps)))
    stock, _ = read(table.iloc[order])
    np.testing.assert_array_equal(stock.index[:-1], table[["cpue", "survey"]])
    np.testing.assert_array_equal(stock.catch, table["catch"])


@pytest.mark.parametrize(
    "header", ["cpue_LCI", "Survey UCL", "survey_hauls", "cpue upper limit", "surveyTows", "index"]
)
def test_limits_counts_and_row_numbers_are_named_and_not_fitted(read, header):
    years = np.arange(2000, 2012)
    data = pd.DataFrame({header: years - 1999, "year": years, "catch": 50.0, "cpue": 30 - years % 7})
    for indices in (None, ["cpue"]):
        stock, notices = read(data, indices=indices)
        assert stock.index_names == ("cpue",) and f"Columns not used: {header}." in notices
