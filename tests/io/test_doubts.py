"""Values that look wrong are named, and ordinary ones are not."""

import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fishweb as fw
from fishweb.io import read_roles

YEARS = np.arange(1990, 2020)


def series(seed=0, level=5000.0, step=0.2):
    return level * np.exp(np.random.default_rng(seed).normal(0, step, len(YEARS)).cumsum())


def notices(values, **more):
    frame = pd.DataFrame({"year": np.resize(YEARS, len(values)), "x": values, **more})
    roles = {"year": "year", "x": "number"}
    return read_roles(frame, roles, optional={"stock": "text"}, key=("stock", "year")).notices


@given(st.integers(0, 10**6), st.sampled_from([0.02, 0.2, 0.6]), st.sampled_from([1e-3, 1, 900, 1e7]))
def test_ordinary_series_raise_no_doubt(seed, step, level):
    assert notices(series(seed, level, step)) == ()
    assert notices(np.random.default_rng(seed).normal(0, level, len(YEARS))) == ()


@given(st.integers(0, 10**6), st.integers(0, len(YEARS) - 1), st.sampled_from([1e-6, 1e-3, 1e3, 1e6]))
def test_a_slip_of_the_unit_is_named_by_its_year(seed, at, factor):
    values = series(seed)
    values[at] *= factor
    (notice,) = notices(values)
    assert f"in {YEARS[at]} is about" in notice and ("larger" if factor > 1 else "smaller") in notice
    assert "also" not in notice


@given(st.integers(0, 10**6), st.integers(3, len(YEARS) - 3), st.sampled_from([1e-3, 1e3]))
def test_a_change_of_unit_is_named_by_its_first_year(seed, at, factor):
    (notice,) = notices(series(seed) * np.where(np.arange(len(YEARS)) >= at, factor, 1))
    assert f"from {YEARS[at]} on" in notice


def test_a_slipped_decimal_point_shows_in_a_smooth_series_only():
    slip = np.where(YEARS == 2000, 10, 1)
    assert "in 2000 is about" in notices(series(step=0.05) * slip)[0]
    assert notices(np.random.default_rng(1).lognormal(0, 1, len(YEARS)) * slip) == ()


@pytest.mark.parametrize(
    ("level", "code"), [(5e3, -999), (5e3, -1), (5e3, -9), (8, -99.9), (8, 999), (0.3, 99.99), (5e6, 9999)]
)
def test_a_code_for_missing_is_named_with_its_rows(level, code):
    (notice,) = notices(np.where(np.isin(YEARS, [1993, 2001]), code, series(level=level, step=0.05)))
    assert f"row 3, column 'x': {code:g} (also in row 11)" in notice


def test_numbers_that_only_resemble_a_code_pass():
    assert notices(np.where(YEARS == 2000, 999, series(level=1000, step=0.05))) == ()
    assert notices(np.where(YEARS == 2000, -1, np.random.default_rng(0).normal(0, 1, len(YEARS)))) == ()


def test_stocks_of_different_size_are_judged_apart():
    values, stocks = np.r_[series(1, 3.0), series(2, 3e6)], np.repeat(["eel", "sprat"], len(YEARS))
    assert notices(values, stock=stocks) == ()
    values[35] /= 1000
    assert "row 35, column 'x'" in notices(values, stock=stocks)[0]


def workbook(path, stored, recalculate):
    """A formula with a stored value, as programs other than spreadsheets write it."""
    book = openpyxl.Workbook()
    for row in [("year", "landings", "catch"), (1991, 5, "=B2+1"), (1992, 6, 7)]:
        book.active.append(row)
    book.calculation.fullCalcOnLoad = recalculate
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            for empty in (b"<v></v>", b"<v/>", b"<v />"):
                content = content.replace(empty, b"<v>%d</v>" % stored)
            archive.writestr(name, content)
    return path


def test_a_zero_that_awaits_recalculation_is_refused_by_every_reader(tmp_path):
    path = workbook(tmp_path / "t.xlsx", 0, True)
    for read in (fw.read_table, *(lambda p, k=k: read_roles(p, {"catch": k}) for k in ("number", "text"))):
        with pytest.raises(fw.InputError, match=r"row 2, column 'catch': the formula '=B2\+1'.*save it"):
            read(path)
    assert read_roles(path, {"landings": "number"}).frame["landings"].tolist() == [5, 6]


@pytest.mark.parametrize(("stored", "recalculate"), [(0, False), (6, True)])
def test_a_calculated_formula_is_read(tmp_path, stored, recalculate):
    assert fw.read_table(workbook(tmp_path / "t.xlsx", stored, recalculate))["catch"].tolist() == [stored, 7]


@pytest.mark.parametrize(
    ("text", "columns", "words"),
    [
        ("year,biomass,catch,unit\n1990,9,1,t\n1991,8,2,lb\n", {}, "row 3, column 'unit': the unit changes"),
        ("year,biomass,catch\n,t,kt\n1990,9,1\n1991,8,2\n", {}, "The weights differ"),
        ("year,B (t),C_kg\n1990,9,1\n", {"biomass": "B (t)", "catch": "C_kg"}, "'C_kg' is in kg"),
        ("year,biomass,catch,biomass_unit,catch_unit\n1990,9,1,t,lbs\n", {}, "'catch' is in lbs"),
    ],
)
def test_units_that_a_table_states_are_compared(tmp_path, text, columns, words):
    def read(content, columns):
        (tmp_path / "t.csv").write_text(content)
        roles = {"year": "year", "biomass": "number", "catch": "number"}
        return " ".join(read_roles(tmp_path / "t.csv", roles, columns=columns).notices)

    assert words in read(text, columns)
    alike = re.sub("lbs?|kt|kg", "tonnes", text)
    assert "converted" not in read(alike, {role: h.replace("kg", "tonnes") for role, h in columns.items()})


def test_a_slip_shows_in_a_level_series_but_a_schedule_of_levels_passes():
    assert "in 2019 is about 1,000 times" in notices(np.where(YEARS == 2019, 200, 0.2))[0]
    assert notices(np.where(YEARS == 2000, 2, 0.01)) == ()


def test_a_jump_too_large_for_a_float_is_still_named():
    table = pd.DataFrame({"year": range(2000, 2008), "catch": [1e-300] * 4 + [1e12] * 4})
    (notice,) = read_roles(table, {"year": "year", "catch": "number"}, key=["year"]).notices
    assert "from 2004 on" in notice
