import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fishweb import InputError, age, datasets
from fishweb.age._data.at_age import notes_of
from fishweb.age._data.tables import read_at_age

CATCH = [[800, 400, 200, 100], [900, 300, 100, 30]]
CELLS = [(1990 + y, a + 1, c) for y, row in enumerate(CATCH) for a, c in enumerate(row)]
LAYOUTS = {
    "long": "Year,Age,Catch\n"
    + "".join(f"{1990 + y},{a + 1}.0,{c}\n" for y, row in enumerate(CATCH) for a, c in enumerate(row)),
    "wide": "year,1,2,3,4\n1991,900,300,100,30\n1990,800,400,200,100\n",
    "labelled": "year;Age 1;age_2;X3;a4;Total\n1990;800;400;200;100;1500\n1991;900;300;100;30;1330\n",
    "turned": "age,1990,1991\n1,800,900\n2,400,300\n3,200,100\n4,100,30\n",
    "corner": '"","1990","1991"\n"1",800,900\n"2",400,300\n"3",200,100\n"4",100,30\n',
    "corner of years": ",1,2,3,4\n1990,800,400,200,100\n1991,900,300,100,30\n",
    "short years": "age,year90,year91,Notes\n1,800,900,\n2,400,300,ok\n3,200,100,\n4,100,30,\n",
    "remarks": "Note 1,year,1,2,3,4,SOP\nok,1990,800,400,200,100,-2\n,1991,900,300,100,30,1\n",
    "dashes": "year,1,2,3,4\n,-,-,-,-\n1990,800,400,200,100\n1991,900,300,100,30\n",
    "units": "year,a1,a2,a3,a4\n,fish,fish,fish,fish\n1990,800,400,200,100\n1991,900,300,100,30\n",
    "units and remarks": "year,1,2,3,4,Notes\n,n,n,n,n,text\n1990,800,400,200,100,ok\n1991,900,300,100,30,\n",
    "turned units": "age,1990,1991\n-,-,-\n1,800,900\n2,400,300\n3,200,100\n4,100,30\n",
    "flquant": '"",age,year,unit,season,area,iter,data\n'
    + "".join(f"{n},{a},{y},unique,all,unique,1,{c}\n" for n, (y, a, c) in enumerate(CELLS, 1)),
    "flstock": "slot,age,year,unit,season,area,iter,data\ncatch,all,1990,unique,all,unique,1,77\n"
    + "".join(
        f"{slot},{a},{y},unique,all,unique,1,{c * times}\n"
        for slot, times in (("landings.n", 0.5), ("catch.n", 1), ("stock.n", -1))
        for y, a, c in CELLS
    ),
    "named rows": "year,age,variable,value\n"
    + "".join(f"{y},{a},catch,{c}\n{y},{a},weight,0.1\n" for y, a, c in CELLS),
    "named and turned": "what,age,1990,1991\n"
    + "".join(f"catch,{a + 1},{CATCH[0][a]},{CATCH[1][a]}\nweight,{a + 1},0.1,0.1\n" for a in range(4)),
    "lowestoft": "Catch\n1 2\n1990 1991\n1 4\n1\n800 400 200 100\n900 300 100 30\n",
}


@pytest.fixture
def read(tmp_path):
    def catches(text, **options):
        (tmp_path / "catch.txt").write_text(text)
        return age.catch_curve(tmp_path / "catch.txt", **options)

    return catches


@pytest.fixture
def stock(tmp_path):
    for path in datasets.files("lowestoft"):
        shutil.copy(path, tmp_path)

    def edited(name, old, new):
        path = tmp_path / f"simulated_{name}.dat"
        path.write_text(path.read_text().replace(old, new))
        return tmp_path / "simulated_index.dat"

    return edited


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_catches(read, layout):
    points = read(LAYOUTS[layout]).points.pivot(index="year", columns="age", values="catch")
    assert points.to_numpy().tolist() == CATCH
    assert (list(points.index), list(points.columns)) == ([1990, 1991], [1, 2, 3, 4])


@pytest.mark.parametrize("label", ["4+", "X4.", "+gp", "age4plus"])
def test_plus_group_labels(read, label):
    assert read(f"year,1,2,3,{label}\n1990,80,40,20,50\n").table["last_age"].item() == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,catch\n1990,8\n1991,8\n", "no column 'age'"),
        ("age,catch\n1,8\n2.5,4\n3,2\n", "row 3.*'2.5' is not an age"),
        ("age,catch\n1,8\n2+,4\n3,2\n", "row 3.*plus group"),
        ("age,catch\n1,8\n2,-4\n3,2\n", "row 3.*negative"),
        ("age,catch\n1,8\n2,4\n2,3\n3,2\n", "Keep one"),
        ("year,1,age1,2\n1990,8,4,2\n", "age 1 occurs twice"),
        ("age,1990,1991\n1,8,8\n2,4,x\n3,2,2\n", "row 3"),
        ("age,n\n1,8\n2,4\n3,2\n", "no column 'catch'"),
        ("t\n1 1\n1990 1991\n1 4\n5\n10\n20\n", "format 5, with no ages"),
        ("t\n1 2\n1990 1991\n1 3\n1\n8 4 2\n", "line 7: the file ends"),
    ],
)
def test_faulty_tables_are_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@settings(max_examples=40)
@given(st.text("0123456789+.-, agpX²", max_size=5))
def test_any_age_label_gives_a_result_or_a_message(label):
    try:
        fit = age.catch_curve(
            pd.DataFrame({"age": ["1", "2", "3", label], "catch": [80, 40, 20, 10]}), ages=(1, 3)
        )
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert fit.table["z"].item() == pytest.approx(np.log(2))


def test_sum_of_products_of_real_stocks(shared):
    folder = shared / "age" / "lowestoft"
    herring = {"catch_total": "CATON.LOW", "catch": "cn.dat", "catch_weight": "cw.dat"}
    sources = {
        "wb_herring": {name: folder / "wb_herring" / file for name, file in herring.items()},
        "ns_haddock": folder / "ns_haddock" / "hadividx.dat",
    }
    for name, expected in pd.read_csv(folder / "sum_of_products.csv").groupby("stock"):
        stock = age.read_stock(sources[name])
        np.testing.assert_allclose(stock.sum_of_products.iloc[:, :3], expected.iloc[:, 1:], rtol=1e-8)
        # The haddock's odd values are real, such as a weight of 0.224 kg at age 13.
        assert all("times smaller than the values around it" in warning for warning in stock.warnings)
        assert len(stock.warnings) == {"wb_herring": 0, "ns_haddock": 3}[name]


def test_biology_may_run_past_the_catch_and_misstate_its_content(shared):
    folder = shared / "age" / "lowestoft" / "ns_cod"
    files = {"catch": folder / "cn.dat", "weight": folder / "sw.dat", "maturity": folder / "mo.dat"}
    stock = age.read_stock(files)
    assert stock.warnings == () and stock.table["year"].max() == 2015
    apart = age.reconstruct(files.pop("catch"), biology=files, fishing=0.5)
    together = age.reconstruct(stock.table, fishing=0.5)
    np.testing.assert_allclose(together.table["ssb"][:-1], apart.table["ssb"])
    assert together.table["status"].iloc[-1] == "no catch"


def test_a_wrong_unit_fails_the_sum_of_products(stock):
    assert age.read_stock(datasets.path("lowestoft")).warnings == ()
    slip, *_, total = age.read_stock(stock("weight", "0.0275", "27.5")).warnings
    assert "year 2001, age 3" in slip and "off the reported catch in 2001" in total


def test_swapped_files_are_noticed(stock):
    index = stock("index", "simulated_natmor", "simulated_matprop")
    assert "content code 6 means maturity" in age.read_stock(index).warnings[0]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("natmor", "\n1 8\n", "\n0 8\n", "Ages differ: .*natmor.dat has 0 to 8"),
        ("natmor", "2001 2012", "2001 2010", "Years differ: .* 2011, 2012"),
        ("matprop", "0.701", "70.1", "line 6: the maturity at age 3 is 70.1"),
    ],
)
def test_files_that_disagree_are_named(stock, name, old, new, message):
    with pytest.raises(InputError, match=message):
        age.read_stock(stock(name, old, new))


def test_an_index_supplies_m_and_asks_about_the_plus_group():
    index = datasets.path("lowestoft")
    assert any("plus group" in warning for warning in age.catch_curve(index).warnings)
    cohorts = age.catch_curve(index, by="cohort", ages=(3, 8), plus_group=True).table
    np.testing.assert_allclose(cohorts["f"].dropna(), 0.58, atol=1e-4)


def test_a_matrix_keeps_its_ages_in_the_index():
    matrix = pd.DataFrame(np.transpose(CATCH), index=[1, 2, 3, 4], columns=[1990, 1991])
    assert age.catch_curve(matrix).points["catch"].tolist() == [*CATCH[0], *CATCH[1]]


@pytest.mark.parametrize(
    ("headers", "years"),
    [("year99,year00", [1999, 2000]), ("yr_48,yr_52", [1948, 1952]), ("Year 07,Year 08", [2007, 2008])],
)
def test_years_of_two_digits_get_a_century_and_a_notice(read, headers, years):
    fit = read(f"age,{headers}\n1,80,90\n2,40,30\n3,20,10\n")
    assert fit.table["year"].tolist() == years and f"as {years[0]}" in fit.warnings[0]


def test_what_is_left_out_is_named(read):
    fit = read(LAYOUTS["remarks"])
    assert fit.settings["data"]["unused"] == ["Note 1", "SOP"] and "'Note 1', 'SOP'" in fit.warnings[0]
    assert "row 2" in read(LAYOUTS["dashes"]).warnings[0]
    assert "catch.n as catch" in repr(read(LAYOUTS["flstock"]))


def test_flr_gives_a_whole_stock():
    slots = {"catch.n": [80, 40], "stock.wt": [0.1, 0.2], "mat": [0, 1], "catch.wt": [9, 9]}
    stock = pd.DataFrame(
        [(slot, a + 1, 1990, 1, value) for slot, values in slots.items() for a, value in enumerate(values)],
        columns=["slot", "age", "year", "iter", "data"],
    )
    assert age.reconstruct(stock, fishing=np.log(2)).table["ssb"].item() == pytest.approx(16)
    with pytest.raises(InputError, match="a series for each 'iter'"):  # Although the two are equal.
        age.reconstruct(pd.concat([stock, stock.assign(iter=2)]), fishing=0.5)


@pytest.mark.parametrize(
    ("name", "old", "new", "has_f"),
    [
        ("matprop", "0.701", "x", True),
        ("index", "simulated_weight", "absent", True),
        ("natmor", "\n1 8\n", "\n8 1\n", False),
        ("index", "simulated_natmor", "absent", False),
    ],
)
def test_a_fault_in_a_file_that_z_does_not_need_stops_nothing(stock, name, old, new, has_f):
    whole = age.catch_curve(datasets.path("lowestoft"), plus_group=True)
    fit = age.catch_curve(stock(name, old, new), plus_group=True)
    assert fit.table["z"].equals(whole.table["z"]) and ("f" in fit.table) == has_f
    assert any("There is no F" in warning for warning in fit.warnings) != has_f


def test_years_without_m_lose_only_their_f(stock):
    fit = age.catch_curve(stock("natmor", "2001 2012", "2001 2010"), plus_group=True)
    assert fit.table["year"][fit.table["f"].isna()].tolist() == [2011, 2012]
    assert fit.table["z"].notna().all() and "2011, 2012" in fit.warnings[-1]


def test_unreported_years_and_weights_of_no_fish_stop_nothing(tmp_path):
    head = "t\n1 2\n1990 1992\n1 4\n1\n"
    files = {
        "catch": "80 40 20 0\n-1 -1 -1 -1\n90 30 10 5\n",
        "weight": "1 1 1 -1\n-1 -1 -1 -1\n1 1 1 1\n",
        "maturity": "1 1 1 1\n" * 3,
    }
    for name, rows in files.items():
        (tmp_path / name).write_text(head + rows)
    curves = age.catch_curve(tmp_path / "catch", natural_mortality=0, plus_group=False)
    assert "No catch is reported for 1991." in curves.warnings
    biology = {name: tmp_path / name for name in ("weight", "maturity")}
    rebuilt = age.reconstruct(tmp_path / "catch", biology=biology, fishing=curves)
    assert rebuilt.table["status"].tolist() == ["ok", "no catch", "ok"]
    assert rebuilt.table["ssb"][0] == pytest.approx(280)
    assert repr(rebuilt).count("\nRead ") == 3
    (tmp_path / "total").write_text("t\n1 1\n1990 1992\n1 4\n5\n140\n-1\n135\n")
    (tmp_path / "weight").write_text(head + "1 1 1 -1\n" * 3)
    names = {"catch": "catch", "catch_weight": "weight", "catch_total": "total"}
    stock = age.read_stock({content: tmp_path / name for content, name in names.items()})
    np.testing.assert_array_equal(stock.sum_of_products["ratio"], [1, np.nan])
    assert "no catch_weight in 1992" in stock.warnings[-1]


def test_an_index_as_flr_writes_it_gives_the_whole_catch(tmp_path):
    """Totals are repeated to fill a table at age, and the landings come first."""
    rows = {
        1: "5 6 5\n6 5 6",
        2: "1 1 1\n2 2 2",
        24: "7 8 7\n8 7 8",
        25: "4 2 1\n5 2 1",
        22: "NA NA NA\n" * 2,
    }
    for code in (*range(1, 9), 22, 24, 25, 26):
        text = rows.get(code, "1 1 1\n1 1 1")
        (tmp_path / f"{code}.txt").write_text(f"t\n1\t{code}\t\n1990\t1991\t\n1\t3\t\n1 \n{text}\n")
    (tmp_path / "index").write_text("t\n1\n" + "".join(f"{c}.txt\n" for c in (*range(1, 9), 22, 24, 25, 26)))
    stock = age.read_stock(tmp_path / "index")
    assert stock.table["catch"].tolist() == [4, 2, 1, 5, 2, 1]
    assert stock.sum_of_products["ratio"].tolist() == [1, 1] and stock.warnings == ()
    assert "25.txt as catch;" in repr(stock) and "Not used: 1.txt, 2.txt, 3.txt, 22.txt." in repr(stock)


def test_one_m_a_year_serves_every_age(tmp_path):
    (tmp_path / "nm.dat").write_text("t\n1 5\n1990 1991\n1 2\n5\n0.2\n0.3\n")
    assert age.read_stock(tmp_path / "nm.dat").table["natural_mortality"].tolist() == [0.2, 0.2, 0.3, 0.3]


def test_a_scenario_reports_its_table_of_fishing(plan, tmp_path):
    (tmp_path / "f.csv").write_text("age,f,source\n" + "".join(f"{a},0.3,VPA\n" for a in range(1, 9)))
    plan["scenario"] = [{"name": "1", "fishing_table": str(tmp_path / "f.csv")}]
    assert "f.csv: age; f. Not used: source." in repr(age.reference_points(plan))


def test_real_files_of_flr_sam_and_fsa(shared):
    folder = shared.parent / "faults" / "age"
    extents = {
        "nsherring_canum_comments.txt": "Years 1947 to 2017, ages 0 to 9",
        "bluewhiting_cn_comments.dat": "Years 1981 to 2010, ages 1 to 10",
        "her-irlw/index.txt": "Years 1957 to 2011, ages 1 to 7",
    }
    for name, extent in extents.items():
        assert age.read_stock(folder / name).summary().startswith(extent)
    assert "natmor.txt, line 61" in age.read_stock(folder / "her-irlw/index.txt").warnings[0]
    years = age.read_stock(folder / "nsher_cn_minus1.dat").table["year"]
    assert set(range(1947, 2015)) - set(years) == {1978, 1979}
    z = age.catch_curve(folder / "flr_catch_numbers.csv").table["z"]
    assert (z.count(), round(z.mean(), 3)) == (45, 0.405)
    assert age.catch_curve(folder / "YPerchCB1.csv").table["year"].tolist() == list(range(1973, 1989))
    remarks, units = (age.catch_curve(folder / f"age_{n}.csv") for n in ("remarks_column", "units_row"))
    assert remarks.table.equals(units.table) and len(units.table) == 6
    walleye = pd.read_csv(folder / "WalleyeKS.csv").query("age >= 2").groupby("reservoir")
    slopes = [np.polyfit(own["age"], np.log(own["catch"]), 1)[0] for _, own in walleye]
    np.testing.assert_allclose(-age.catch_curve(folder / "WalleyeKS.csv", ages=(2, None)).table["z"], slopes)


@pytest.mark.parametrize(
    ("role", "rows", "factor", "words"),
    [
        ("weight", [2], 1000, "year 2000, age 3: the weight, 1400, differs"),
        ("weight", range(10, 15), 1000, "year 2002, age 1: the weight, 200, differs"),
        ("natural_mortality", [1, 6, 11], 10, "age 2: the natural_mortality, 2, differs"),
        ("catch_weight", range(15), 1000, "The catch_weight reaches 2000, but the weight only 2"),
    ],
)
def test_a_slip_in_a_short_table_of_life_history_is_named(role, rows, factor, words):
    weights = [0.2, 0.9, 1.4, 1.8, 2.0] * 3
    table = pd.DataFrame({"year": np.repeat([2000, 2001, 2002], 5), "age": [1, 2, 3, 4, 5] * 3})
    table = table.assign(weight=weights, catch_weight=weights, natural_mortality=0.2)
    roles = ["weight", "catch_weight", "natural_mortality"]
    assert notes_of(read_at_age(table, roles)) == []
    table.loc[list(rows), role] *= factor
    assert words in " ".join(notes_of(read_at_age(table, roles)))


def test_a_total_beside_the_lakes_is_no_lake():
    counts = pd.DataFrame({"age": [2, 3, 4, 5], "north": [80, 40, 20, 10], "south": [270, 90, 30, 10]})
    curves = age.catch_curve(counts.assign(Total=counts["north"] + counts["south"]), by="lake", ages=(2, 5))
    assert curves.table["lake"].tolist() == ["north", "south"] and "a total" in " ".join(curves.warnings)
