"""Tables and options as working groups write them, which could be taken for something else."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

import fishweb as fw
from fishweb import InputError
from fishweb.surplus._assess.reading.files import Files

YEARS = np.arange(2001, 2013)
A, B, C, D = np.random.default_rng(0).uniform(
    [[400], [200], [50], [20]], [[900], [500], [150], [90]], (4, 12)
)
LL = np.array([2.1, 1.9, 2.0, 1.5, 1.2, 1.1, 0.8, 0.6, 0.7, 0.9, 1.2, 1.4])
QUICK = ("--errors", "continuous", "--peels", 0)


def table(**columns):
    return pd.DataFrame({"year": YEARS} | columns)


def advised(pattern, text):
    return shlex.split(re.search(pattern, text)[0])


@pytest.mark.parametrize(
    ("columns", "whole"),
    [
        (dict(Spain=A, France=B, Official_total=A + B, Unallocated=C, ICES_estimate=A + B + C), A + B + C),
        (dict(Spain=A, France=B, Official_total=A + B, Unallocated=C), A + B + C),
        (dict(North=A + B, a=A, b=B, South=C + D, c=C, d=D), A + B + C + D),
        (dict(a=A, b=B, North=A + B, c=C, d=D, South=C + D, Atlantic=A + B + C + D), A + B + C + D),
        (dict(a=A, b=B, both=A + B + 50 * (YEARS == 2004)), A + B + 50 * (YEARS == 2004)),
        (dict(a=A, b=B, Total=A + B + C), A + B + C),
        (dict(total_landings=A, discards=C), A + C),
        (dict(landings_trawl=B + C, landings_net=B, discards=C), 2 * (B + C)),
        (dict(a=A, b=B, c=C, d=D), A + B + C + D),
    ],
)
def test_every_fish_is_counted_once(read, columns, whole):
    stock, _ = read({"catch": table(**columns), "cpue": table(LL=LL)})
    np.testing.assert_allclose(stock.catch, whole)


@pytest.mark.parametrize(
    "columns",
    [dict(official_landings=A, ICES_landings=A + C), dict(landings_LL_total=A, landings_PS_total=B)],
)
def test_columns_that_may_be_the_same_fish_are_left_to_the_user(cli, read, columns):
    table(**columns, cpue=LL).to_csv("stock.csv", index=False)
    command = ("surplus", "assess", "stock.csv", *QUICK)
    said = cli(*command).err
    assert "may be the same fish" in said
    assert "Read stock.csv" in cli(*command, *advised("--column '.*?'", said)).err
    stock, _ = read("stock.csv", columns={"catch": list(columns)})
    np.testing.assert_allclose(stock.catch, sum(columns.values()))


@pytest.mark.parametrize(
    "timing",
    [
        {"survey_month": "Nov"},
        {"survey_quarter": 4},
        {"survey_qtr": "Q4"},
        {"survey_date": [f"{year}-11-16" for year in YEARS]},
        {"survey_time": pd.to_datetime([f"{year}-11-16" for year in YEARS])},
    ],
)
def test_a_surveys_date_is_its_time_and_no_index(read, timing):
    data = table(catch=A, survey=LL, **timing)
    stock, notices = read(data)
    np.testing.assert_allclose(stock.timing, 0.875)
    assert stock.index_names == ("survey",) and not notices
    files = Files(pd.concat([data.assign(stock=name) for name in "abc"]))
    for name in "abc":
        np.testing.assert_allclose(files.read(name).indices["survey"]["time"], YEARS + 0.875)


def test_a_survey_may_be_named_after_its_quarter(read):
    surveys = {"survey_1st_quarter": LL, "quarter 3 survey": B, "survey_quarter4": C}
    assert read(table(catch=A, **surveys))[0].index_names == tuple(surveys)


def test_errors_in_the_unit_of_a_small_index_are_doubted(read):
    cv = np.resize([0.18, 0.2, 0.23], 12)
    assert "in cpue_se rise and fall with their series" in read(table(catch=A, cpue=LL, cpue_se=cv * LL))[1]
    assert (
        not read(table(catch=A, cpue=LL, cpue_cv=cv))[1] + read(table(catch=A, cpue=LL, cpue_se=cv / LL))[1]
    )


def test_an_unfinished_last_year_is_named(read):
    assert "The catch of 2012, 90, is only" in read(table(catch=[*A[:-1], 90], cpue=LL))[1]
    assert not read(table(catch=[*A[:-1], np.nan], cpue=LL))[1]


def test_a_workbooks_sheets_are_joined(read, tmp_path):
    sheets = {"Catch": table(t=A), "Lengths": table(mean=B), "IBTS": table(index=LL), "SE": table(index=0.2)}
    with pd.ExcelWriter(path := tmp_path / "stock.xlsx") as book:
        for name, rows in (sheets | {"Notes": pd.DataFrame({"note": ["provisional"]})}).items():
            rows.to_excel(book, sheet_name=name, index=False)
    stock, notices = read(path)
    np.testing.assert_allclose([stock.catch, stock.index[:-1, 0], stock.se[:-1, 0]], [A, LL, [0.2] * 12])
    assert stock.index_names == ("index",) and "Sheets not used: Lengths, Notes." in notices
    with pytest.raises(InputError, match="no column 'catch'"):
        read(fw.TableFile(path, sheet="IBTS"))


def test_sheets_that_are_each_a_stock_are_not_joined(read, tmp_path):
    with pd.ExcelWriter(path := tmp_path / "stocks.xlsx") as book:
        table(catch=A, cpue=LL)[:6].to_excel(book, sheet_name="cod", index=False)
        table(catch=B, cpue=LL)[6:].to_excel(book, sheet_name="ling", index=False)
    with pytest.raises(InputError, match="could each be the table"):
        read(path)


def test_an_outlying_index_value_is_named_with_its_remedy(cli, base):
    base.assign(cpue=base["cpue"] * np.where(base["year"] == 2017, 5, 1)).to_csv("stock.csv", index=False)
    command = ("surplus", "assess", "stock.csv", *QUICK)
    said = cli(*command).err
    assert "The cpue of 2017" in said
    outcome = cli(*command, *advised(r"--robust \w+", said))
    assert outcome.status == 0 and "The cpue of 2017" not in outcome.err


def test_a_status_left_open_by_years_without_an_index_has_a_remedy(cli, shared):
    command = ("surplus", "assess", shared / "assess" / "ices_cod_faroe.csv", *QUICK)
    outcome = cli(*command, *advised(r"--first-year \d+ \S+ estimate", cli(*command).err))
    assert outcome.status == 0 and "No index covers" not in outcome.err


@pytest.mark.parametrize("flag", ["--catches", "--intermediate-catch"])
def test_a_thousands_comma_does_not_make_two_catches(cli, faults, flag):
    assert "Write it as 10058." in cli("surplus", "assess", faults / "base.csv", flag, "10,058").err


def test_an_intermediate_catch_beyond_the_stock_is_said(optimum):
    assert "cannot give the intermediate catch" in optimum.project(intermediate_catch=1e6).summary()
    assert set(optimum.project(intermediate_catch=600).advice["status"]) == {"ok"}


def test_stocks_spelled_alike_keep_their_notice():
    data = pd.concat([table(catch=A, cpue=LL, stock=name) for name in ("cod", "Cod", "ling")])
    assert "Spell them alike" in " ".join(Files(data).read("cod").notices)
