"""Invented files in the forms that ICES, FAO and NOAA export, and choosing stocks before checking."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fishweb as fw
from fishweb.io import ram, read_roles
from fishweb.io._units import tonnes

SAG = """\
AssessmentKey,AssessmentYear,FishStock,Purpose,Year,Recruitment,TBiomass,StockSize,StockSizeDescription,\
StockSizeUnits,CatchesLadingsUnits,Landings,Catches,Discards,RecruitmentAge
1,2022,cod.1,Replaced,2000,5,900,400,SSB,tonnes,tonnes,90,99,9,1
2,2022,cod.1,Advice,2000,6,1000,500,SSB,tonnes,tonnes,90,100,10,1
2,2022,cod.1,Advice,2001,7,1100,550,SSB,tonnes,tonnes,95,110,15,1
3,2021,cod.1,Advice,2000,4,800,300,SSB,tonnes,tonnes,90,98,8,1
4,2022,her.1,Advice,2000,50,,7000,SSB,tonnes,tonnes,600,,40,0
5,2022,lem.1,Advice,2000,,,1.2,B_index,ratio,tonnes,30,-3,,
"""
FAO = """\
Country (Name),ASFIS species (Name),Unit (Name),[2000],S,[2001],S,[2002],S
Utopia,Cod,Tonnes - live weight,0,...,10,,20.5,F
Erewhon,Cod,Tonnes - live weight,0,...,0,...,4,
Utopia,"Hakes, nei",Tonnes - live weight,7,,0,0,0,
Totals - Tonnes - live weight,,,7,,10,,24.5,
FAO. 2099. A citation.
"""
SMART = [
    (
        "Stock Name",
        "",
        "Cod - North",
        "Cod - North",
        "Cod - North",
        "Cod - North",
        "Eel - South",
        "Eel - South",
    ),
    ("Stock ID", "", 1, 1, 1, 1, 2, 2),
    ("Assessment Year", "", 2019, 2019, 2021, 2021, 2020, 2020),
    ("Parameter", "Year", "Catch", "Abundance", "Catch", "Abundance", "Catch", "Abundance"),
    ("Description", "", "Catch", "Biomass", "Catch", "Total Biomass", "Catch", "Spawning Output"),
    ("Unit", "", "mt", "mt", "Metric Tons", "Thousand Metric Tons", "lbs", "Million Eggs"),
    ("", 2000, 1, 2, 300, 2.5, 10, 77),
    ("", 2001, "", "", 310, 2.75, 11, 78),
]


def read(source, stock=None, **options):
    roles = {"year": "year", "biomass": "non-negative", "catch": "non-negative"}
    stocks = stock and [stock]
    return read_roles(
        source, roles, optional={"stock": "text"}, key=("stock", "year"), stocks=stocks, **options
    )


def numbers(table):
    return table.frame[["year", "biomass", "catch"]].values.tolist()


@pytest.fixture
def saved(tmp_path):
    def save(content):
        if isinstance(content, str):
            (tmp_path / "t.csv").write_text(content, encoding="utf-8")
            return tmp_path / "t.csv"
        book = openpyxl.Workbook()
        for row in content:
            book.active.append(row)
        book.create_sheet("Citation").append(["Disclaimer:", "None."])
        book.save(tmp_path / "t.xlsx")
        return tmp_path / "t.xlsx"

    return save


def test_ices_gives_the_latest_assessment_for_advice(saved):
    for source in (saved(SAG), pd.read_csv(saved(SAG))):
        table = read(source, "COD.1")
        assert numbers(table) == [[2000, 1000, 100], [2001, 1100, 110]]
        assert len(table.notices) == 1 and "of 3 assessments" in table.notices[0]
    assert numbers(read(fw.TableFile(saved(SAG), where={"AssessmentKey": 3}))) == [[2000, 800, 98]]
    assert table.settings["used"]["biomass"] == "TBiomass" and "Landings" in table.settings["unused"]


def test_what_stands_in_for_an_empty_column_is_named(saved):
    table = read(saved(SAG), "her.1")
    assert numbers(table) == [[2000, 7000, 640]]
    assert "the biomass is 'StockSize' (SSB, tonnes)" in table.notices[0]
    assert "'Catches' is empty, so the catch is 'Landings + Discards'" in table.notices[1]
    assert (
        "the column 'Catches' is empty" in read(saved(SAG), "her.1", columns={"catch": "Catches"}).notices[1]
    )


def test_an_index_is_never_added_to_a_catch_unasked(saved):
    mended = saved(SAG.replace("-3", "33"))
    with pytest.raises(fw.InputError, match=r"lem.1: 'StockSize' \(B_index, ratio\).*'biomass': 'StockSize'"):
        read(mended, "lem.1")
    assert numbers(read(mended, "lem.1", columns={"biomass": "StockSize"})) == [[2000, 1.2, 33]]


def test_ices_catches_of_zero_give_way_to_all_that_was_removed(saved):
    text = "FishStock,Year,TBiomass,StockSize,StockSizeUnits,CatchesLadingsUnits,Catches,Landings,IBC\n"
    table = read(
        saved(text + "a,2000,9000,1,t,kt,0,2,1\na,2001,8000,1,t,kt,4,2,1\na,2002,7000,1,t,kt,0,0,\n")
    )
    assert numbers(table) == [[2000, 9, 3], [2001, 8, 4], [2002, 7, 0]]
    assert "empty or 0 in 1 year, whose catch is 'Landings + IBC'" in table.notices[1]


def test_a_column_chosen_by_name_is_not_converted_unsaid(saved):
    table = read(saved(SMART), "Cod - North", columns={"biomass": "Abundance"})
    assert numbers(table)[0] == [2000, 2.5, 300] and "was not converted" in table.notices[1]


def test_ices_feeds_the_analysis_of_declines(saved):
    series = ram.read_series(saved(SAG), stocks=["cod.1", "absent"])
    assert series.frame[["biomass", "ssb", "exploitation_rate"]].values.tolist() == [
        [1000, 500, 0.1],
        [1100, 550, 0.1],
    ]
    assert series.every_stock == ["cod.1", "her.1", "lem.1"]


def test_broken_rows_stop_only_their_own_stock(saved):
    path = saved("stock,year,biomass,catch\ncod,2000,9,1\nhake,2000,8,2\nhake,2001,1,008,2\nling,2000,x,-1\n")
    assert "row 4 do not line up" in read(path, "cod").notices[0]
    for stock in ("hake", None):
        with pytest.raises(fw.InputError, match="row 4 has 5 cells under 4 headers"):
            read(path, stock)
    table = read(fw.TableFile(path, rows=(2, 4)), independent=True)
    assert table.frame["stock"].tolist() == ["cod"] and "with the rest of hake" in table.notices[0]


def test_a_stock_named_only_in_its_first_row_is_not_cut_short(saved):
    with pytest.raises(fw.InputError, match=r"row 3.*first row of its block"):
        read(saved("stock,year,biomass,catch\ncod,2000,9,1\n,2001,8,2\nhake,2000,5,1\n"), "cod")


def test_where_never_drops_a_blank_below_a_chosen_row_unsaid(saved):
    blocks = saved("area,year,catch\nNorth,2000,1\n,2001,2\nSouth,2000,3\n,2001,4\n")
    with pytest.raises(fw.InputError, match=r"row 5, column 'area'.*'South' were written only in the first"):
        fw.read_table(blocks, where={"area": "South"})
    stray = saved("area,year,catch\nNorth,2000,1\nNorth,2001,2\n,2002,9\nSouth,2000,3\n")
    with pytest.warns(UserWarning, match="left out row 4, where 'area' is blank"):
        assert list(fw.read_table(stray, where={"area": "North"})["catch"]) == [1, 2]
    assert list(fw.read_table(stray, where={"area": "South"})["catch"]) == [3]


def test_a_stray_spelling_of_the_chosen_stock_is_named(saved):
    table = read(saved("stock,year,biomass,catch\ncod*,2000,9,1\ncod,2001,8,2\ncod,2002,7,2\n"), "cod")
    assert len(table.frame) == 2 and "the rows of 'cod*' were not taken as 'cod'" in table.notices[0]


def test_read_takes_columns_by_role(saved, cli):
    rows = "".join(f"cod,{2000 + k},{10 + k if k != 3 else 13000}\n" for k in range(8))
    path = saved(f"Name,Yr,t\n{rows}hake,2000,4\n")
    roles = ("--column", "year=Yr", "--column", "stock=Name")
    outcome = cli("read", path, *roles, "--stock", "cod", "-o", "cod.csv")
    assert "row 5, column 't': 13000 in 2003" in outcome.err
    assert pd.read_csv("cod.csv").shape == (8, 3) and list(pd.read_csv("cod.csv")) == ["stock", "year", "t"]
    assert "Its columns are 'Name'" in cli("read", path, "--column", "year=When").err


def test_a_name_is_found_in_either_unicode_form_and_a_twin_is_named(saved):
    path = saved("stock,year,biomass,catch\nre\u0146\u0123e,2000,9,1\nRE\u0145\u0122E,2001,8,2\n")
    table = read(path, "ren\u0327g\u0327e")
    assert numbers(table) == [[2000, 9, 1]] and "were not taken" in table.notices[0]


@pytest.mark.filterwarnings("ignore:.*csv")
def test_fao_rows_are_summed_by_species_and_unknown_is_not_zero(saved):
    joined = "Country,Species,[2000],[2001],[2002]\nU,Cod,...,10,20.5 F\nE,Cod,...,...,4\nU,Hake,7,0 0,0\n"
    for text in (FAO, joined):
        table = fw.read_table(saved(text), tidy=True)
        assert list(table) == ["stock", "year", "catch"] and table["year"].tolist() == [2000, 2001, 2002] * 2
        np.testing.assert_array_equal(table["catch"], [np.nan, 10, 24.5, 7, 0, 0])
    roles = {"stock": "text", "year": "year", "catch": "number"}
    remark = read_roles(saved(FAO), roles, stocks=["Cod"]).notices[-1]
    for part in (
        "sum of 2 rows",
        "no catch for 2000",
        "some rows have no catch for 2001",
        "estimated catches of 2002",
    ):
        assert part in remark
    one = fw.read_table(saved(FAO), tidy=True, where={"Country (Name)": "Erewhon", "stock": "Cod"})
    np.testing.assert_array_equal(one["catch"], [np.nan, np.nan, 4])
    by_country = read_roles(saved(FAO), roles, columns={"stock": "Country (Name)"}, stocks=["Utopia"])
    assert by_country.frame["catch"].tolist() == [7, 10, 20.5]


def test_noaa_gives_the_latest_assessment_in_the_unit_of_its_catch(saved):
    table = read(saved(SMART), "Cod - North")
    assert numbers(table) == [[2000, 2500, 300], [2001, 2750, 310]]
    assert "converted to the catch's Metric Tons" in table.notices[1]
    assert table.place(1, "biomass").endswith("row 8, column 'Abundance'")
    assert numbers(read(fw.TableFile(saved(SMART), where={"Assessment Year": 2019}))) == [[2000, 2, 1]]
    with pytest.raises(fw.InputError, match="Million Eggs"):
        read(saved(SMART), "Eel - South")


@pytest.mark.parametrize(
    ("unit", "weight"),
    [
        ("Metric Tons", 1),
        ("Thousand Pounds", 0.45359237),
        ("Million lbs", 453.59237),
        ("'000 tonnes", 1e3),
        ("kg x 1,000", 1),
        ("kg / tow", None),
        ("Thousand Fish", None),
        ("lbs of Shucked Meats", None),
    ],
)
def test_units_of_weight(unit, weight):
    assert tonnes(unit) == pytest.approx(weight)


@given(st.lists(st.tuples(st.sampled_from("AB"), st.integers(0, 999), st.booleans()), min_size=1, max_size=6))
def test_fao_totals_equal_the_sum_of_the_known_catches(rows):
    frame = pd.DataFrame(
        [
            (f"country {at}", name, catch, None if known else "...")
            for at, (name, catch, known) in enumerate(rows)
        ],
        columns=["Country (Name)", "ASFIS species (Name)", "[2010]", "S"],
    )
    table = read_roles(frame, {"stock": "text", "year": "year"}, optional={"catch": "number"})
    table = table.frame.set_index("stock")
    for name in table.index:
        known = [catch for own, catch, known in rows if own == name and known]
        np.testing.assert_equal(table.at[name, "catch"], sum(known) if known else np.nan)


def test_real_exports(shared, cli):
    folder = shared.parent / "faults" / "tables"
    for file, stock, row in (
        ("sag_unquoted_comma.csv", "her.27.28", [2011, 144669, 29639]),
        ("sag_other_stock_twice.csv", "her.27.28", [2011, 144669, 29639]),
        ("sag_other_stock_blocks.csv", "her.27.3a47d", [1947, 5499127, 581760]),
    ):
        assert numbers(read(folder / file, stock))[0] == row
    sheet = pd.read_excel(folder / "stocksmart.xlsx", header=None).iloc[5:, 1:4].dropna()
    table = read(folder / "stocksmart.xlsx", "Swordfish - Eastern Pacific")
    assert table.frame[["year", "catch", "biomass"]].dropna().values.tolist() == sheet.values.tolist()
    assert cli("read", folder / "fishstatj.csv", "--stock", "Albacore", "-o", "out.csv").status == 0
    catch = pd.read_csv("out.csv").set_index("year")["catch"]
    assert catch.loc[:1969].isna().all() and catch.loc[[1982, 2019]].tolist() == [404, 15.58]


def test_an_export_saved_again_with_decimal_commas_gives_the_same(saved):
    text = SAG.replace(",", ";").replace("2022", "2.022").replace(";600;", ";1.600,5;").replace("1.2", "1,2")
    assert numbers(read(saved(text), "her.1")) == [[2000, 7000, 1640.5]]
    assert numbers(read(saved(text.replace("FishStock", "Fish Stock")), "cod.1"))[0] == [2000, 1000, 100]
