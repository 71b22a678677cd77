import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fishweb import InputError, age, datasets

CATCH = [[800, 400, 200, 100], [900, 300, 100, 30]]
LAYOUTS = {
    "long": "Year,Age,Catch\n"
    + "".join(f"{1990 + y},{a + 1}.0,{c}\n" for y, row in enumerate(CATCH) for a, c in enumerate(row)),
    "wide": "year,1,2,3,4\n1991,900,300,100,30\n1990,800,400,200,100\n",
    "labelled": "year;Age 1;age_2;X3;a4;Total\n1990;800;400;200;100;1500\n1991;900;300;100;30;1330\n",
    "turned": "age,1990,1991\n1,800,900\n2,400,300\n3,200,100\n4,100,30\n",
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
        ("Yr,1,2,3\n1990,8,4,2\n1991,8,4,2\n", "'Yr' is not an age"),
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
        assert stock.warnings == ()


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
    assert "off the reported catch in 2001" in age.read_stock(stock("weight", "0.0275", "27.5")).warnings[0]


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
