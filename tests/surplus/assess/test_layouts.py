"""The same stock gives the same records, however its owners keep it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fishweb import InputError, TableFile
from fishweb.io import _open
from fishweb.io._table import readings
from fishweb.surplus._assess.reading.files import Files

YEARS = np.arange(2001, 2011)
CATCH = np.array([400.0, 650, 868, 1054, 1206, 1327, 1100, 900, 700, 640])
LL = np.array([9.1, 8.7, 8.9, 7.2, 6.6, 6.1, np.nan, 4.4, 4.9, 5.2])
BT = np.array([np.nan, np.nan, 61, 55, 57, 40, 38, 33, 36, 41])
SE = np.linspace(0.1, 0.28, 10)
PART = np.linspace(20, 200, 10)


def table(**columns):
    return pd.DataFrame({"year": YEARS} | columns)


def long(**columns):
    return table(**columns).melt("year", var_name="series").dropna()


def with_errors(rows):
    return rows.assign(se=np.where(rows["series"] == "LL", SE[rows["year"] - 2001], np.nan))


def by_fleet(**columns):
    parts = {"seine": PART, "trawl": CATCH - PART}
    return pd.concat([table(fleet=name, catch=part, **columns) for name, part in parts.items()])


LAYOUTS = {
    "one file": table(catch=CATCH, cpue_LL=LL, cpue_LL_se=SE, survey_BT=BT),
    "CVs": table(catch=CATCH, cpue_LL=LL, cv_cpue_LL=np.sqrt(np.expm1(SE**2)), survey_BT=BT),
    "a bare se": table(catch=CATCH, cpue_LL=LL, se=SE, survey_BT=BT),
    "three files": {"catch": table(Total=CATCH), "cpue": table(LL=LL, BT=BT), "se": table(LL=SE)},
    "errors first": {"se": table(LL=SE), "cpue": table(LL=LL, BT=BT), "catch": table(catch=CATCH)},
    "errors by position": {
        "catch": table(catch=CATCH),
        "cpue": table(LL=LL, BT=BT),
        "se": table(a=SE, b=np.nan),
    },
    "unnamed tables": [table(Catch=CATCH), table(LL=LL, BT=BT), table(LL=SE)],
    "a file a survey": [table(catch=CATCH), table(LL=LL, LL_se=SE), table(BT=BT).dropna()],
    "a file a period": [table(catch=CATCH)[:4], table(catch=CATCH)[3:], table(LL=LL, LL_se=SE, BT=BT)],
    "a file of fleets": {
        "catch": table(seine=PART, trawl=CATCH - PART),
        "index": table(LL=LL, LL_se=SE, BT=BT),
    },
    "fleets and their total": {
        "catch": table(seine=PART, everything=CATCH, trawl=CATCH - PART),
        "index": table(LL=LL, LL_se=SE, BT=BT),
    },
    "landings and discards": table(
        landings=CATCH - PART, discards=PART, cpue_LL=LL, cpue_LL_se=SE, survey_BT=BT
    ),
    "a row a fleet": by_fleet(cpue_LL=LL, cpue_LL_se=SE, survey_BT=BT),
    "long": long(catch=CATCH, LL=LL, LL_se=SE, BT=BT),
    "long with a column of errors": with_errors(long(catch=CATCH, LL=LL, BT=BT)),
    "long with types": with_errors(long(seine=PART, trawl=CATCH - PART, LL=LL, BT=BT)).assign(
        type=lambda rows: np.where(rows["series"].str.len() > 2, "catch", "index")
    ),
    "long indices": [
        by_fleet(),
        with_errors(long(LL=LL, BT=BT)).rename(columns={"series": "survey", "value": "index"}),
    ],
    "years across": table(catch=CATCH, LL=LL, LL_se=SE, BT=BT).set_index("year").T.reset_index(names="name"),
    "SPiCT's names": pd.DataFrame(
        {"timeC": YEARS, "obsC": CATCH, "timeI1": YEARS, "obsI1": LL, "obsI1_se": SE, "obsI2": BT}
    ),
    "quarters": [
        pd.concat([table(quarter=f"Q{q}", catch=CATCH / 4) for q in (1, 2, 3, 4)]),
        table(LL=LL, LL_se=SE, BT=BT),
    ],
    "dated months": [
        pd.DataFrame({"date": pd.date_range("2001", periods=120, freq="ME"), "catch": CATCH.repeat(12) / 12}),
        table(LL=LL, LL_se=SE, BT=BT),
    ],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_stock(read, layout):
    stock, _ = read(LAYOUTS[layout])
    np.testing.assert_allclose(stock.catch, CATCH)
    np.testing.assert_allclose(stock.index[:-1], np.transpose([LL, BT]))
    np.testing.assert_allclose(stock.se[:-1], np.transpose([np.where(np.isnan(LL), 0, SE), 0 * SE]))
    assert stock.years[0] == 2001 and not stock.timing.any()


def test_each_file_is_opened_once_and_reported(tmp_path, monkeypatch):
    opened, read_bytes = [], _open.read_bytes
    monkeypatch.setattr(
        _open, "read_bytes", lambda path, **limit: opened.append(path) or read_bytes(path, **limit)
    )
    tables = {"catchSWO": table(Catch=CATCH), "cpueSWO": table(LL=LL, effort=BT), "seSWO": table(LL=SE)}
    for name, rows in tables.items():
        rows.to_csv(tmp_path / f"{name}.csv", index=False)
    records = Files([tmp_path / f"{name}.csv" for name in tables]).read(None)
    assert [path.stem for path in opened] == list(tables)
    lines = [line.partition(".csv: ")[2] for line in readings(records.readings)]
    assert lines == ["year; Catch.", "year; LL. Not used: effort.", "year; LL as LL_se."]


@pytest.mark.parametrize(
    "data",
    [
        table(catch=CATCH, survey=LL, survey_time=YEARS + 0.875),
        table(catch=CATCH, time_survey=0.875, survey=LL),
        table(catch=CATCH, survey=LL, survey_month=11),
        [table(catch=CATCH), pd.DataFrame({"time": YEARS + 0.875, "IBTS": LL})],
        [table(catch=CATCH), table(month="November", IBTS=LL)],
        [table(catch=CATCH), pd.DataFrame({"date": [f"{year}-11-16" for year in YEARS], "IBTS": LL})],
        pd.concat([table(catch=CATCH), pd.DataFrame({"year": YEARS + 0.875, "survey": LL})]),
    ],
)
def test_a_surveys_time_is_found(read, data):
    stock, _ = read(data)
    np.testing.assert_allclose(stock.timing, 0.875)
    np.testing.assert_array_equal([stock.catch, stock.index[:-1, 0]], [CATCH, LL])


@settings(max_examples=12)
@given(
    seasons=st.sampled_from([2, 3, 4, 12]),
    dated=st.sampled_from([0, 0.5]),
    closed=st.sets(st.integers(0, 119), max_size=12),
)
def test_seasons_cover_each_year_once_and_keep_its_total(seasons, dated, closed):
    values = np.where(np.isin(np.arange(10 * seasons), list(closed)), 0, CATCH.repeat(seasons))
    values[::seasons] = 1
    times = np.round(2001 + (np.arange(10 * seasons) + dated) / seasons, 3)
    catch = Files([pd.DataFrame({"year": times, "catch": values}), table(LL=LL)]).read(None).catch
    np.testing.assert_allclose(catch.groupby("year")["value"].sum(), values.reshape(10, -1).sum(1))
    np.testing.assert_allclose(catch["start"] + catch["length"], [*catch["start"][1:], 2011])
    assert len(catch) == np.count_nonzero(values)


def test_a_part_year_does_not_pass_for_a_whole_one(read):
    quarters = pd.DataFrame({"year": 2001 + np.arange(38) / 4, "catch": 100.0})
    quarters.loc[9, "catch"] = np.nan
    stock, notices = read([quarters, table(LL=LL)])
    np.testing.assert_array_equal(stock.reported, [400, 400, np.nan, *[400] * 6])
    assert "catch of 2010 covers only part of that year" in notices


def test_a_fleet_may_start_late_but_its_gaps_are_named(read):
    seine = np.where(np.isin(YEARS, [2001, 2005]), np.nan, PART)
    stock, notices = read(table(catch_seine=seine, catch_trawl=CATCH, cpue=LL))
    np.testing.assert_allclose(stock.catch, CATCH + np.nan_to_num(seine))
    assert "catch_seine has no value in 2005, which counts as no catch" in notices


def test_errors_that_cannot_be_of_a_log_are_named_and_left(read):
    stock, notices = read(table(catch=CATCH, survey=BT, survey_se=BT / 5))
    assert not stock.se.any()
    assert "survey_se is 12.2 in 2003, which cannot be the standard error of a log" in notices
    assert "Columns not used: survey_se" in notices


def test_errors_can_be_named_ignored_and_filled_in(read):
    data = table(catch=CATCH, catch_cv=0.1, cpue=LL, cpue_se=SE, sigma=np.where(YEARS == 2002, np.nan, 0.3))
    assert not read(data, ignore=["cpue_se"])[0].se.any()
    stock, notices = read(data, columns={"cpue_se": "sigma"})
    assert set(stock.se[:6, 0]) == {0.3} and "cpue has no standard error in 2002" in notices
    np.testing.assert_allclose(stock.catch_se, np.sqrt(np.log(1.01)))


def test_years_can_be_left_out(read):
    stock, _ = read(table(catch=CATCH, cpue=LL), first_year=2003, last_year=2009)
    np.testing.assert_array_equal(stock.catch, CATCH[2:9])
    assert np.isnan(stock.index[-1, 0])


def test_an_export_gives_its_catch_once(read):
    export = table(FishStock="cod", StockSize=BT, Catches=CATCH, Landings=CATCH - PART, Discards=PART)
    np.testing.assert_array_equal(read(export)[0].catch, CATCH)
    stock, _ = read([export, table(IBTS=LL)])
    assert (stock.name, stock.index_names, list(stock.catch)) == ("cod", ("IBTS",), list(CATCH))


def test_two_files_that_both_say_index_are_two_indices(read):
    stock, _ = read(
        {"catch": table(catch=CATCH), "spring_survey": table(index=LL), "autumn_survey": table(index=BT)}
    )
    assert stock.index_names == ("spring_survey_index", "autumn_survey_index")


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (
            [table(catch=CATCH), table(catch=PART, cpue=LL)],
            {},
            "both have catch, with different values in 2001",
        ),
        (table(catch_t=CATCH, catch_kg=1000 * CATCH, cpue=LL), {}, "one catch in two units"),
        ([table(catch=CATCH), table(A=LL, B=BT), table(x=SE, y=SE / 2)], {}, "more indices, or the errors"),
        (
            {"catch": table(catch=CATCH), "cpue": table(A=LL), "se": table(x=SE, y=SE)},
            {},
            "holds errors, but",
        ),
        (long(A=CATCH, B=LL), {}, "has no series 'catch'. Its series are A, B"),
        (long(catch=CATCH, LL=-LL), {}, r"column 'value': the LL in 2001 is -9.1"),
        (table(discards=PART, cpue=LL), {}, "has no column 'catch'"),
        (table(catch=CATCH, cpue=LL), {"ignore": ["cpu"]}, "Did you mean cpue"),
        (table(catch=CATCH, cpue=LL), {"columns": {"catch": "catch+bycatch"}}, "no column 'bycatch'"),
        (
            table(catch=CATCH, cpue=LL, s=SE),
            {"columns": {"survey_se": "s"}},
            "Unknown column role 'survey_se'",
        ),
        (
            table(catch=CATCH, cpue=LL)
            .merge(pd.DataFrame({"quarter": [1, 2, 3, 4, None]}), "cross")
            .assign(catch=lambda rows: rows["catch"] * np.resize([1, 1, 1, 1, 4], 50)),
            {},
            "the total of its seasons",
        ),
        ([table(time_end=YEARS + 1.5, catch=CATCH), table(LL=LL)], {}, "not within a year after the start"),
        (
            [pd.DataFrame({"time": YEARS / 2, "time_end": YEARS / 2 + 1, "catch": CATCH}), table(LL=LL)],
            {},
            "intervals of the catch overlap",
        ),
        ([], {}, "0 tables"),
    ],
)
def test_what_is_unclear_is_refused(read, data, options, message):
    with pytest.raises(InputError, match=message):
        read(data, **options)


def test_seasons_are_kept_unless_floored(faults):
    path = faults / "quarters_equal.csv"
    assert set(Files(path).read(None).catch["length"]) == {0.25}
    assert set(Files(TableFile(path, fractional_years="floor")).read(None).catch["length"]) == {1}


def test_jabbas_files_and_spicts_long_table_are_read(read, shared):
    tables = shared.parent / "faults" / "tables"
    stock, _ = read([tables / "jabba_catch.csv", tables / "jabba_cpue.csv"])
    joined = pd.read_csv(shared / "assess" / "iccat_swos.csv")
    np.testing.assert_allclose(stock.catch, joined["catch"])
    np.testing.assert_allclose(stock.index[:-1, 1:], joined.iloc[:, 2::2])
    mako, rows = (
        Files(shared / "assess" / "mako_long.csv").read(None),
        pd.read_csv(shared / "assess" / "mako_long.csv"),
    )
    found = pd.concat([mako.catch, *mako.indices.values()])
    np.testing.assert_array_equal(found[["year", "value", "factor"]], rows[["time_start", "obs", "stdevfac"]])


HEADERS = [
    "catch",
    "discards",
    "catch_a",
    "total",
    "cpue",
    "cpue_se",
    "se",
    "time",
    "month",
    "quarter",
    "fleet",
]
HEADERS += ["series", "value", "index", "time_end", "stdevfac", "stock", "IBTS", "cpue_time", "catch_cv"]
CELLS = [CATCH, PART, LL, BT, SE, YEARS + 0.5, YEARS + 1, 0 * SE, np.nan * SE, np.resize([1, 2, 3, 4], 10)]
CELLS += [np.resize(["catch", "cpue"], 10), np.resize(["a", None], 10), np.where(YEARS == 2004, 5, np.nan)]
TIMES = [YEARS, 2001 + np.arange(10) / 4, YEARS + 0.3, 2001 + np.arange(10) // 2]
TABLES = st.builds(
    lambda times, columns: pd.DataFrame({"year": times} | columns),
    st.sampled_from(TIMES),
    st.dictionaries(st.sampled_from(HEADERS), st.sampled_from(CELLS), max_size=4),
)


@settings(max_examples=40)
@given(odd=TABLES, name=st.sampled_from(["alone", "with", "catch", "cpue", "se", "other"]))
def test_any_table_is_read_or_refused_in_words(read, odd, name):
    plain = {"landings": table(catch=CATCH), "survey": table(cpue=LL)}
    data = {"alone": odd, "with": table(catch=CATCH, cpue=LL).assign(**odd)}.get(name, plain | {name: odd})
    if name == "catch":
        del data["landings"]
    try:
        stock, _ = read(data)
    except InputError:
        return
    assert np.isfinite([*stock.catch, *stock.catch_spread]).all() and np.nanmin(stock.index) > 0
    assert np.isfinite([stock.se, stock.factor]).all() and 0 <= stock.timing.min() <= stock.timing.max() < 1
