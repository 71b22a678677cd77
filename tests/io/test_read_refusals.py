"""A wrong or ambiguous table gets a message that names the place and the remedy."""

import subprocess
import sys
import zipfile
from typing import Annotated

import openpyxl
import pandas as pd
import pytest
import typer

import fishweb as fw
from fishweb._options.outputs import Outputs
from fishweb._options.tables import Columns, TableFile, reads_tables
from fishweb.io import _cells, read_roles

ROLES = {"year": "year", "catch": "non-negative"}


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def refusal(source, roles=ROLES, **request):
    with pytest.raises(fw.InputError) as caught:
        read_roles(source, roles, key=["year"], **request)
    return str(caught.value)


def save(content, name="t.csv"):
    with open(name, "wb") as file:
        file.write(content if isinstance(content, bytes) else content.encode())
    return name


def save_workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("t.xlsx")
    return "t.xlsx"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            'year,catch\n1990,5\n1991,"1,234"\n',
            "t.csv, row 3, column 'catch': '1,234' could be 1234 or 1.234",
        ),
        ("year;catch\n1990;1,234\n", "decimal='point'"),
        ("year;catch\n1990;1.234\n", "could be 1234 or 1.234"),
        ("year;catch\n1990;1,5\n1991;2.5\n", "row 3, column 'catch': '2.5' and '1,5' in row 2 use different"),
        ("year,catch\n1990,5\n\n1990,6\n", "row 4, column 'catch': year 1990 has 6 here but 5 in row 2"),
        ("year,catch\n1990,5\n1990,\n", "has a blank here but 5"),
        ("# note\nyear,Catch\n1990,lots\n1991,2\n", "t.csv, row 3, column 'Catch': 'lots' is not a number"),
        ("year,catch\n1990,<5\n", "'<5' is not a number"),
        ("year,catch\n1990,1_0\n", "'1_0' is not a number"),
        ("year,catch\n1990,1 2\n", "'1 2' is not a number"),
        ("year,catch\n1990,TRUE\n", "'TRUE' is not a number"),
        ("year,catch\n1990,5\n1991,-999\n", "row 3, column 'catch': -999 is negative"),
        ("year,catch\n1990,Inf\n", "inf is not finite"),
        ("year,landings\n1990,5\n", "no column 'catch'. Its columns are 'year', 'landings'"),
        ("year,catch,catch\n1990,5,6\n", "2 columns headed 'catch'"),
        ("year,catch\n1990,5\n,6\n", "row 3, column 'year': the year is missing"),
        ("year,catch\n1990,5\nTotal,5\n", "row 3, column 'year': 'Total' is not a year"),
        ("year,catch\n1990/91,5\n", "'1990/91' is not a year"),
        ("year,catch\n33239,5\n", "'33239' is not a year. If it is a spreadsheet's count of days"),
        ("year,catch\n1/2/90,5\n", "'1/2/90' is not a year"),
        ("year,catch\n1990.5,5\n1991.5,5\n", "'1990.5' is not a whole year"),
        ("year,catch\n1990.9,5\n1991.9,5\n", "is not a whole year"),
        ("year,catch\n1990,1,5\n1991,2,5\n", "row 2 has 3 cells under 2 headers"),
        ("year,catch\n1,0,5\n2,0,7\n", "row 2 has 3 cells under 2 headers"),
        ("year,catch\n1,0,5\n2,1,7\n", "row 2 has 3 cells under 2 headers"),
        ("year,catch\n1990,1\nyear,catch\n1991,2\n", "row 3, column 'year': 'year' is not a year"),
        ("year catch index\n1990 1 2\n1991 3\n1992 3 4\n", "row 3 has 2 cells under 3 headers"),
        ('year,catch,note\n1990,1,"a\n1991,2,b\n', "row 2: a quotation mark is not closed"),
        ("1990,5\n1991,6\n", "row 1: found numbers where the headers should be"),
        ("", "t.csv is empty"),
        ("\ufeff \n,,\n", "t.csv is empty"),
        ("# only this\n", "holds only comments"),
        ("year,catch\n", "no data below its header in row 1"),
        ("year,catch\nNA,NA\n", "no values"),
        ("year,catch\nÖl Ål,1\n".encode() + b"\xff,2\n", "row 3 is not utf-8 text"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old (.xls) or password-protected"),
        (b"PK\x03\x04 cut short", "damaged workbook"),
        ("<!DOCTYPE html>\n<html>", "web page"),
    ],
)
def test_a_wrong_file(content, message):
    assert message in refusal(save(content))


def test_a_folder_and_a_missing_file(tmp_path):
    assert "is a folder" in refusal(tmp_path)
    assert "There is no file absent.csv" in refusal("absent.csv")


def test_a_data_frame_is_named_by_its_own_row_labels():
    frame = pd.DataFrame({"Year": [1990, 1991], "Catch": [1, -2]}, index=["a", "b"])
    assert refusal(frame).startswith("The DataFrame, row b, column 'Catch': -2 is negative")
    assert "is empty" in refusal(frame[:0])
    assert "The data is a list" in refusal([1, 2])


def test_places_survive_sorting_and_reshaping():
    roles = {**ROLES, "stock": "text"}
    path = save("year,cod,sprat\n1991,1,2\n1990,3,4\n")
    table = read_roles(path, roles, key=["stock", "year"], stack=("stock", "catch"))
    assert table.frame.loc[2, "catch"] == 4
    assert str(table.error(2, "catch", "too much.")) == "t.csv, row 3, column 'sprat': too much."
    assert "row 3, column '1991': -1 is negative" in refusal(save("what,1990,1991\nindex,1,1\ncatch,1,-1\n"))
    long = save("year,stock,catch\n1990,cod,1\n1990,cod,2\n")
    assert "row 3, column 'catch'" in refusal(
        long, {"year": "year"}, rest="number", spread=("stock", "catch")
    )


def test_other_quantities_are_not_taken_for_stocks():
    path = save("year,catch,ssb,f\n1990,1,2,3\n")
    message = refusal(
        path, {**ROLES, "biomass": "number"}, optional={"stock": "text"}, stack=("stock", "biomass")
    )
    assert "no column 'biomass'" in message


def test_a_wrong_mapping():
    path = save("year,catch\n1990,5\n")
    assert "Did you mean catch" in refusal(path, columns={"cach": "catch"})
    assert "no column 'cpue'" in refusal(path, optional={"index": "number"}, columns={"index": "cpue"})


def test_sheets():
    rows = [["year", "catch"], [1990, 5]]
    path = save_workbook(Old=rows, New=rows)
    assert "sheets 'Old', 'New' could each be the table" in refusal(path)
    assert "no sheet 'Newer'. Choose from 'Sheet', 'Old', 'New'" in refusal(TableFile(path, sheet="Newer"))
    assert "Sheet 'New' has no column 'index'" in refusal(path, {"year": "year", "index": "number"})
    assert "t.xlsx is empty" in refusal(save_workbook())


@pytest.mark.parametrize(
    ("cell", "message"), [("=B2*2", "has no saved value"), ("#DIV/0!", "is not a number")]
)
def test_a_formula_without_a_value_is_not_read_as_missing(cell, message):
    found = refusal(save_workbook(Data=[["year", "catch"], [1990, 5], [1991, cell]]))
    assert found.startswith("t.xlsx, sheet 'Data', row 3, column 'catch'")
    assert message in found


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rows": (5, 2)}, "runs from 5 down to 2"),
        ({"rows": 3}, "give the first and last row"),
        ({"rows": (7, 9)}, "no data below its header"),
        ({"header_row": 0}, "at least 1"),
        ({"header_row": 9}, "row 9 is empty"),
        ({"decimal": "dot"}, "use one of: point, comma"),
        ({"decimal": "comma"}, "'5.5' is not a number with"),
        ({"separator": "ab"}, "one character"),
        ({"encoding": "klingon"}, "use a name such as"),
        ({"sheet": "Data"}, "without sheets"),
        ({"shet": "Data"}, "Did you mean sheet"),
    ],
)
def test_wrong_options(options, message):
    with pytest.raises(fw.InputError, match=message):
        fw.read_table(save("year,catch\n1990,5.5\n"), **options)


def test_text_among_numbers_is_reported_when_no_role_says_which_it_is():
    with pytest.warns(UserWarning, match="row 4, column 'age': '3\\+' is not a number"):
        assert fw.read_table(save("age,n\n1,5\n2,4\n3+,3\n"))["age"].tolist() == ["1", "2", "3+"]


def test_limits_on_text():
    with open("t.csv", "wb") as file:
        file.truncate(_cells.MOST_BYTES + 1)
    assert "larger than the limit of 200 MB" in refusal("t.csv")
    assert "over the limit of 20,000,000 cells" in refusal(
        save("year,catch\n" + "1,1\n" * (_cells.MOST_CELLS // 2))
    )
    assert "16,384 columns" in refusal(
        save("a," * _cells.MOST_COLUMNS + "a\n" + "1," * _cells.MOST_COLUMNS + "1\n")
    )


def with_sheet(chunks):
    with (
        zipfile.ZipFile(save_workbook()) as old,
        zipfile.ZipFile("big.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        for name in old.namelist():
            before, _, after = old.read(name).partition(b"</sheetData>")
            with new.open(name, "w") as part:
                for chunk in [before, *chunks, b"</sheetData>", after] if after else [before]:
                    part.write(chunk)
    return "big.xlsx"


def test_limits_on_compressed_workbooks(monkeypatch):
    crowded = with_sheet([b"<row>" + b"<c/>" * 10_000 + b"</row>"] * 2001)
    assert "over the limit of 20,000,000 cells" in refusal(crowded)
    assert "over the limit" in refusal(with_sheet([b'<row r="999999999999"><c><v>1</v></c></row>']))
    far_apart = [b'<row r="%d"><c r="XFD%d"/></row>' % (row, row) for row in range(1, 2000)]
    assert "over the limit" in refusal(with_sheet(far_apart))
    monkeypatch.setattr("fishweb.io._workbook.MOST_UNPACKED_BYTES", 1_000_000)
    assert "unpacks to more than the limit of 1 MB" in refusal(with_sheet([b" " * 1_000_000]))


def command(*arguments):
    app = typer.Typer()

    @app.command()
    @reads_tables("file", "pairs")
    def read(
        file: Annotated[TableFile, typer.Argument()],
        pairs: Annotated[TableFile | None, typer.Option()] = None,
        columns: Columns = None,
        outputs: Outputs = None,
    ):
        return [
            read_roles(source, ROLES, columns=columns).frame["catch"].tolist()
            for source in (file, pairs)
            if source
        ]

    return app(list(arguments), standalone_mode=False)


def test_each_file_of_a_command_has_its_own_options():
    path = save("Yr;catch\n1990;1,234\n1991;-9\nTotal;1\n")
    first = ["--decimal", "point", "--rows", "2:2", "--header-row", "1", "--column", "year=yr"]
    second = ["--pairs", path, "--pairs-decimal", ",", "--pairs-rows", ":3", "--pairs-missing", "-9"]
    assert str(command(path, *first, *second)) == "[[1234.0], [1.234, nan]]"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "--decimal point or --decimal comma"),
        (["--decimal", ".", "--pairs", "t.csv"], "--pairs-decimal point"),
        (["--column", "catch=x"], "--column catch=HEADER"),
        (["--column", "catch"], "Write --column ROLE=NAME"),
        (["--rows", "3"], "--rows: '3' is malformed"),
        (["--header-row", "-1"], "--header-row: '-1' is malformed"),
        (["--header-row", "0"], "--header-row is 0"),
        (["--pairs-sheet", "a"], "--pairs-sheet applies to a table, and none was given"),
    ],
)
def test_commands_speak_of_their_own_options(arguments, message):
    with pytest.raises(fw.InputError, match=message):
        command(save("year;catch\n1990;1,234\n"), *arguments)


def test_declaring_tables_imports_nothing_heavy():
    code = "import sys, fishweb._options.tables, fishweb.io._files\n"
    code += "print({'pandas', 'numpy'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
