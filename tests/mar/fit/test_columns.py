"""Which columns and rows of a table are fitted, and what is said of the others."""

import unicodedata

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fishweb as fw
from fishweb.io import _open
from fishweb.mar._fit.lookalikes import not_stocks
from fishweb.mar._fit.read import read_columns

STOCKS = ["cod", "sprat", "herring"]
QUICK = ["--replicates", 0, "--holdout", 0]


def read(table, series=None, **columns):
    return read_columns(table, series=series, covariates=[], columns=columns, exploitation="auto")


@pytest.mark.parametrize(
    ("header", "values", "reason"),
    [
        ("Grand total", lambda t: 1.3 * t[STOCKS].sum(axis=1), "named as a total"),
        ("Summe", lambda t: t[STOCKS].sum(axis=1).round(), "sum of cod, sprat, herring"),
        ("clupeids", lambda t: t["sprat"] + t["herring"], "sum of sprat, herring"),
        ("index", lambda t: t.index + 1, "numbers the rows"),
        ("cod_se", lambda t: 0.1 * t["sprat"], "standard error"),
        ("CV (herring)", lambda t: 0.1 * t["sprat"], "standard error"),
        ("codLower95", lambda t: 0.8 * t["cod"], "confidence limit of cod"),
        ("sprat 97.5%", lambda t: 1.2 * t["sprat"], "confidence limit of sprat"),
        ("cod_hauls", lambda t: 30 + t.index % 7, "number of samples"),
        ("F_cod", lambda t: t["cod.exploitation"], "fishing"),
    ],
)
def test_a_column_that_is_no_stock_is_left_out_aloud_unless_asked_for(wide_table, header, values, reason):
    table = wide_table.assign(**{header: values(wide_table)})
    found, as_read = read(table)
    assert list(found.biomass) == STOCKS and as_read.settings["unused"] == [header]
    assert len(found.notices) == 1 and header in found.notices[0] and reason in found.notices[0]
    asked = read(table, ["cod", header])[0]
    assert list(asked.biomass) == ["cod", header] and not asked.notices


@pytest.mark.parametrize(
    "names",
    [
        list("ABCDEF"),
        ["NE", "SE", "SW"],
        ["N", "S"],
        ["herring SD25", "herring SD26"],
        ["Upper Lake", "Lower Lake"],
        ["cod total", "sprat total"],
    ],
)
def test_stocks_with_such_names_are_kept(names):
    values = np.random.default_rng(0).lognormal(5, 0.5, (30, len(names)))
    assert not_stocks(pd.DataFrame(values, columns=names), wide=True) == {}


@given(st.integers(0, 1000), st.integers(2, 8), st.integers(12, 50))
def test_a_rounded_sum_of_any_stocks_is_found_and_nothing_else(seed, count, years):
    generator = np.random.default_rng(seed)
    table = pd.DataFrame(generator.lognormal(generator.uniform(4, 7, count), 0.4, (years, count))).add_prefix(
        "s"
    )
    assert not_stocks(table, wide=True) == {}
    parts = generator.permutation(count)[: generator.integers(2, count + 1)]
    table = table.round(1).assign(x=table.iloc[:, parts].sum(axis=1).round())
    assert list(not_stocks(table, wide=True)) == ["x"]


@pytest.mark.parametrize("name", ["Total", "everything"])
def test_a_total_among_the_stocks_of_a_long_table_is_left_out(long_table, name):
    total = long_table.groupby("year", as_index=False)["biomass"].sum().assign(stock=name)
    table = pd.concat([long_table, total], ignore_index=True)
    found = read(table)[0]
    assert (
        sorted(found.biomass) == sorted(STOCKS) and f"--series cod,herring,sprat,{name}" in found.notices[0]
    )
    assert list(read(table, [name])[0].biomass) == [name]


@pytest.mark.slow
def test_advice_on_columns_works(follow, long_table, wide_table):
    long_table.rename(columns={"exploitation": "F"}).to_csv("long.csv", index=False)
    assert "D[cod,cod]" in follow("'F' looks like fishing", "mar", "fit", "long.csv", *QUICK)[1].out
    wide_table.rename(columns={"sprat.exploitation": "Fbar sprat"}).to_csv("wide.csv", index=False)
    without, with_rate = follow("looks like fishing", "mar", "fit", "wide.csv", *QUICK)
    assert "D[sprat,sprat]" in with_rate.out and "D[sprat,sprat]" not in without.out
    long_table.rename(columns={"biomass": "SSB", "exploitation": "catch"}).to_csv("ssb.csv", index=False)
    follow("If 'SSB' is that", "mar", "fit", "ssb.csv", *QUICK)


@pytest.mark.slow
def test_advice_on_series_works(follow, wide_table):
    wide_table.assign(**{"All species": wide_table[STOCKS].sum(axis=1)}).to_csv("total.csv", index=False)
    assert "herring, All species," in follow("named as a total", "mar", "fit", "total.csv", *QUICK)[1].out
    wide_table.assign(torsk_se=np.sqrt(wide_table["cod"] + 9)).to_csv("se.csv", index=False)
    assert "torsk" not in follow("named like a standard error", "mar", "fit", "se.csv", *QUICK)[1].out


def test_other_stocks_faults_stop_nothing_and_the_file_is_opened_twice(cli, long_table, monkeypatch):
    faults = (
        "1990,plaice,1,0.1,\n1990,plaice,2,0.1,\n1991,sole,<5,-1,\nnever,sole,1,,\n1991,ling, blue,5,0.1,7\n"
    )
    with open("many.csv", "w") as file:
        file.write(
            long_table[["year", "stock", "biomass", "exploitation", "limit"]].to_csv(index=False) + faults
        )
    opened, as_saved = [], _open._as_saved
    monkeypatch.setattr(_open, "_as_saved", lambda *given: opened.append(1) or as_saved(*given))
    done = cli("mar", "fit", "many.csv", "--series", "cod", "--series", "sprat,herring", *QUICK)
    assert done.status == 0 and "of cod, sprat, herring," in done.out and len(opened) == 2


def test_a_workbook_is_searched_for_the_sheet_with_the_stocks(long_table, wide_table, tmp_path):
    for table, series in ((long_table, None), (wide_table, STOCKS)):
        with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
            pd.DataFrame({"year": [1990, 1991], "warmth": [8, 9]}).to_excel(
                book, sheet_name="sea", index=False
            )
            table.to_excel(book, sheet_name="fish", index=False)
        assert read(tmp_path / "book.xlsx", series)[0].biomass.shape == (40, 3)


def test_a_table_without_biomass_is_fitted_on_its_catches(quick_fit, long_table, wide_table):
    expected = quick_fit(long_table, series=STOCKS, exploitation="none").table
    long = long_table[["year", "stock", "biomass"]].rename(columns={"biomass": "catch"})
    for table in (long, wide_table.set_index("year")[STOCKS].add_suffix(".catch")):
        fit = quick_fit(table, series=STOCKS)
        pd.testing.assert_frame_equal(fit.table, expected)
        assert "fitted to the catches of cod, sprat, herring" in fit.warnings[0]
        assert sorted(read(table)[0].biomass) == sorted(STOCKS)
    with pytest.raises(fw.InputError, match="fit is to catches"):
        fw.mar.limits(fit, alpha=0.1)


def test_names_in_options_are_normalised_as_cells_are(quick_fit, wide_table):
    name, warmth = (unicodedata.normalize("NFD", text) for text in ("reņģe", "värme"))
    table = wide_table.rename(columns=lambda header: header.replace("herring", "reņģe"))
    fit = quick_fit(
        table.assign(värme=np.sin(table["year"])),
        series=["cod", name],
        covariates={warmth: 0},
        fix={f"B[cod,{name}]": 0.25},
        forbid=f"C[{name},{warmth}]",
        hold={name: 0.3},
    )
    assert fit.matrices["B"][0, 1] == 0.25 and fit.matrices["C"][1, 0] == 0
    found = fw.mar.limits(fit, alpha=0.1, relative_limits={name: 0.3}, map=[name, "cod"], grid=3)
    assert found.risks["stock"].tolist() == ["reņģe"]


@pytest.mark.parametrize(
    ("file", "series", "catches"),
    [
        ("sag_other_stock_twice.csv", ["her.27.28", "spr.27.22-32"], False),
        ("sag_other_stock_blocks.csv", ["her.27.3a47d", "spr.27.3a4"], False),
        ("sag_unquoted_comma.csv", ["her.27.28"], False),
        ("fishstatj.csv", ["Albacore", "Bigeye tuna"], True),
    ],
)
def test_real_exports_read_with_no_more_than_the_stocks_names(shared, file, series, catches):
    found = read(shared.parent / "faults" / "tables" / file, series)[0]
    assert list(found.biomass) == series and found.are_catches == catches
    assert list(found.rates) == ([] if catches else series)


def test_a_prefix_without_a_break_marks_no_stock():
    cod, sprat, error, rate = np.random.default_rng(0).lognormal(size=(4, 20))
    table = pd.DataFrame(
        {"year": range(1990, 2010), "cod": cod, "sprat": sprat, "SEcod": error, "Fcod": rate}
    )
    fit = fw.mar.fit(table, replicates=0, holdout=0)
    assert list(fit.settings["series"]) == ["cod", "sprat"] and "'cod.exploitation': 'Fcod'" in " ".join(
        fit.warnings
    )
