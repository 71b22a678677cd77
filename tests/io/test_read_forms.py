"""Every way of saving a table gives the same result as a clean file."""

import csv
import datetime
import io
import re
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fishweb as fw
from fishweb.io import read_roles

ROLES = {"year": "year", "catch": "non-negative", "index": "number"}
CLEAN = pd.DataFrame({"year": [1990, 1991, 1992], "catch": [1234.5, np.nan, 0], "index": [0.25, -2, 7]})
TEXT = "year,catch,index\n1990,1234.5,0.25\n1991,,-2\n1992,0,7\n"
TABS = TEXT.replace(",", "\t")
EUROPEAN = TEXT.replace(",", ";").replace(".", ",")

FORMS = {
    "clean": TEXT,
    "tabs": TABS,
    "bars": TEXT.replace(",", "|"),
    "aligned spaces": " year   catch  index\n 1990  1234.5   0.25\n 1991      NA     -2 \n 1992 0\t7\n",
    "spaces and decimal commas": "year catch index\n1990 1234,5 0,25\n1991 NA -2\n1992 0 7\n",
    "semicolons and decimal commas": EUROPEAN,
    "declared separator": "sep=;\n" + EUROPEAN,
    "thousands with commas": TEXT.replace("1234.5", '"1,234.5"'),
    "thousands with points": EUROPEAN.replace("1234", "1.234"),
    "thousands with spaces": EUROPEAN.replace("1234", "1\u202f234"),
    "thousands with apostrophes": TEXT.replace("1234", "1'234"),
    "thousands in years": TABS.replace("199", "1,99"),
    "CRLF": TEXT.replace("\n", "\r\n"),
    "CR": TEXT.replace("\n", "\r"),
    "doubled CR": TEXT.replace("\n", "\r\r\n"),
    "no last line end": TEXT.strip(),
    "end-of-file mark": TEXT + "\x1a",
    "title": "Baltic cod\n\n" + TEXT,
    "padded title": "Baltic cod,,\n,,\n" + TEXT,
    "title with commas": "Cod, Baltic Sea, landings, 2020 survey\n" + TEXT,
    "title with commas over semicolons": "Cod, Baltic\n" + EUROPEAN,
    "title that is a role": "Catch\n" + TEXT,
    "preamble": "Stock:,Cod\nExported,2024-01-31\n\n" + TEXT,
    "comments": '# 5" mesh, knotted\n' + TEXT.replace("1991,", "# revised\n1991,"),
    "header in a comment": "# " + TEXT,
    "empty rows": "\n\n" + TEXT.replace("\n", "\n,,\n\n"),
    "trailing empty columns": TEXT.replace("\n", ",,,\n"),
    "trailing commas on data only": "year,catch,index\n" + TEXT.partition("\n")[2].replace("\n", ",\n"),
    "leading empty column": "".join(f",{line}\n" for line in TEXT.split()),
    "odd headers": TEXT.replace("year,catch,index", ' YEAR\xa0, "Catch" ,Index '),
    "R with a header cell": '"","year","catch","index"\n"1",1990,1234.5,0.25\n"2",1991,NA,-2\n"3",1992,0,7\n',
    "R without one": '"year" "catch" "index"\n"4" 1990 1234.5 0.25\n"7" 1991 NA -2\n"9" 1992 0 7\n',
    "R unquoted": "year,catch,index\n1,1990,1234.5,0.25\n2,1991,NA,-2\n3,1992,0,7\n",
    "years as row names": '"catch","index"\n"1990",1234.5,0.25\n"1991",NA,-2\n"1992",0,7\n',
    "pandas' index": CLEAN.to_csv(),
    **{
        f"missing as {code}": TEXT.replace(",,", f",{code},") for code in ("NA", "NaN", "-", ".", " ", "#N/A")
    },
    "numbers as text": re.sub(r"([-\d.]+)", '"\\1\xa0"', TEXT),
    "true minus and exponent": TEXT.replace("-2", "\u22122").replace("1234.5", "1.2345E+03"),
    **{
        f"years as {form}": re.sub(r"(199\d)", form, TEXT)
        for form in (r"\1.0", r"\1-12-31", r"31/12/\1", r"12/31/\1 00:00", r"1.7.\1", r"01-Jan-\1")
    },
    "rows in any order": "year,catch,index\n1992,0,7\n1990,1234.5,0.25\n1991,,-2\n",
    "long": CLEAN.melt("year").to_csv(index=False),
    "years across": "quantity,1990,1991,1992\ncatch,1234.5,,0\nindex,0.25,-2,7\n",
    "transposed": "Cod\nyear,1990,1991,1992\ncatch,1234.5,,0\nindex,0.25,-2,7\n",
    "transposed by R": ",X1990,X1991,X1992\ncatch,1234.5,,0\nindex,0.25,-2,7\n",
}


def workbook(sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("forms") / "table"

    def save(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def assert_clean(source, notices=0):
    table = read_roles(source, ROLES, key=["year"])
    pd.testing.assert_frame_equal(table.frame[list(CLEAN)], CLEAN, check_exact=True)
    assert len(table.notices) == notices, table.notices
    return table


@pytest.mark.parametrize("form", FORMS)
def test_text_forms(saved, form):
    assert_clean(saved(FORMS[form]))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "form", [name for name in FORMS if not re.search("long|across|transp|order|row names|without one", name)]
)
def test_text_forms_without_roles(saved, form):
    frame = fw.read_table(saved(FORMS[form])).rename(columns=str.lower)
    pd.testing.assert_frame_equal(frame, CLEAN, check_exact=True)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_encodings(saved, encoding):
    assert_clean(saved(("Östersjön\n" + TABS).encode(encoding)))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *[
            (name, encoding)
            for name in (
                "Östersjön",
                "Île de Ré",
                "Peña",
                "60°N",
                "Færøerne",
                "Müritz",
                "cod\u2019s prey",
                "µg",
            )
            for encoding in ("cp1252", "mac_roman")
        ],
        ("Śledź bałtycki", "cp1250"),
        ("Rīgas līča reņģe", "cp1257"),
        ("Треска балтийская восточная", "cp1251"),
        ("マイワシ太平洋系群", "cp932"),
    ],
)
def test_code_pages_are_recognised_and_reported(saved, name, encoding):
    with pytest.warns(UserWarning, match="is not UTF-8 and was read as"):
        frame = fw.read_table(saved(f"stock,year\n{name},1990\n{name},1991\n".encode(encoding)))
    assert frame["stock"].tolist() == [name, name]


@pytest.mark.filterwarnings("error")
def test_a_named_code_page_is_not_a_guess(saved):
    assert fw.read_table(saved("stock,n\nš,1\n".encode("cp1257")), encoding="cp1257")["stock"][0] == "š"


ROWS = [["year", "catch", "index"], [1990, 1234.5, 0.25], [1991, None, -2], [1992, 0, 7]]


@pytest.mark.parametrize(
    "sheets",
    [
        {"Data": ROWS},
        {"Empty": [], "Notes": [["about", "it"], ["cod", 4]], "Data": ROWS},
        {"Data": [["Baltic cod"], [], *([None, *row] for row in ROWS)]},
        {"Data": [[None if cell is None else f"{cell}\xa0" for cell in row] for row in ROWS]},
        {"Data": [ROWS[0], *([datetime.datetime(row[0], 7, 1), *row[1:]] for row in ROWS[1:])]},
        {"Data": [["year", "Tonnes", None], [None, "catch", "index"], *ROWS[1:]]},
    ],
    ids=["plain", "only sheet with the columns", "title and margin", "text", "dates", "merged header"],
)
def test_workbook_forms(saved, sheets):
    assert_clean(saved(workbook(sheets)))


@pytest.mark.parametrize("sheet", ["New", " new", 2, "2"])
def test_a_chosen_sheet(saved, sheet):
    assert_clean(fw.TableFile(saved(workbook({"Old": ROWS[:2], "New": ROWS})), sheet=sheet))


def test_a_workbook_that_understates_its_size_is_read_whole(saved):
    content = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook({"Data": ROWS}))) as old, zipfile.ZipFile(content, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'ref="A1:C4"', b'ref="A1:C2"'))
    assert_clean(saved(content.getvalue()))


def test_repeated_headers_are_told_apart_by_the_group_above(saved):
    rows = [
        ["year", "Cod", None, "Sprat", None],
        [None, "catch", "index", "catch", "index"],
        [1990, 1, 2, 3, 4],
    ]
    frame = fw.read_table(saved(workbook({"Data": rows})), header_row=(1, 2))
    assert frame.iloc[0].to_dict() == {
        "year": 1990,
        "Cod catch": 1,
        "Cod index": 2,
        "Sprat catch": 3,
        "Sprat index": 4,
    }


@pytest.mark.parametrize(
    "frame",
    [
        CLEAN,
        CLEAN.rename(columns=str.upper)[::-1],
        CLEAN.set_index("year"),
        CLEAN.set_index("year").rename_axis(None),
        CLEAN.convert_dtypes(),
        CLEAN.astype(str),
        CLEAN.assign(year=pd.to_datetime(CLEAN["year"].astype(str), format="%Y")),
        CLEAN.assign(year=pd.period_range("1990", periods=3, freq="Y")),
        CLEAN.set_index("year").T.rename_axis("quantity"),
    ],
)
def test_data_frames(frame):
    before = frame.copy()
    assert_clean(frame)
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        (TEXT + "1992,0,7\n", "left out row 5, the same as an earlier row"),
        (TEXT + "#1993,5,7\n", "left out row 5, marked as a comment"),
        (
            "year catch index\n1990 1234.5 0.25\n# as of 2020\n1991 . -2\n1992 0 7\n# 1993 5 7",
            "left out row 6,",
        ),
        (TEXT + "\nSource: ICES\n", "left out row 6, a note below the table"),
        (TEXT + "NA,NA,NA\n", "left out row 5, blank in every column used"),
        (TEXT.replace("index\n", "index\n,t,kg/h\n"), "left out row 2, taken as units"),
        (TEXT.replace("index\n", "index,note\n"), "fewer cells than headers in rows 2, 3, 4"),
        ("1989,5,5\n" + TEXT, "row 1 above it"),
        (TEXT.replace("1991", "1990.98"), "1990.98 in row 3 to 1991"),
        (TEXT.replace("\n", ",\n").replace("7,", "7,5"), "left out column D, which has no header"),
    ],
)
def test_nothing_is_dropped_or_changed_silently(saved, text, notice):
    assert notice in assert_clean(saved(text), notices=1).notices[0]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (TEXT.replace(",,", ",-999.0,"), {"missing": [-999]}),
        (TEXT.replace(",,", ",n.d.,"), {"missing": "n.d."}),
        (TEXT.replace(",", ":"), {"separator": ":"}),
        (re.sub(r"(199\d)", r"\1.5", TEXT), {"fractional_years": "floor"}),
        (TEXT.replace("1991", "1990.6"), {"fractional_years": "round"}),
        (TEXT + "Total,1234.5,,and,more\n", {"rows": (None, 4)}),
        (TEXT.replace("index\n", "index\n1989,1,1\n"), {"rows": (3, None)}),
        (TEXT.replace("index\n", "index\nyr,t,kg\n"), {"rows": (3, 5)}),
        ("year,catch,index\n1,2,3\n\n" + TEXT, {"header_row": 4}),
        ("year,catch,index\n1,2,3\n\n" + TEXT, {"rows": (5, 7)}),
    ],
)
def test_options_settle_what_the_file_leaves_open(saved, text, options):
    assert_clean(fw.TableFile(saved(text), **options))


@pytest.mark.parametrize(
    ("text", "options", "value"),
    [
        ('a,b\n"1,234",1\n', {"decimal": "point"}, 1234),
        ('a,b\n"1,234",1\n', {"decimal": "comma"}, 1.234),
        ('a,b\n"1,234",0.5\n', {}, 1234),
        ('a,b\n"1,234",1\n"1,000,000",1\n', {}, 1234),
        ("a;b\n1,234;0,5\n", {}, 1.234),
        ("a;b\n1.234;0,5\n", {}, 1234),
        ("a;b\n1,234;1\n0,123;1\n", {}, 1.234),
        ("a,b\n1.234,1\n", {}, 1.234),
    ],
)
def test_what_settles_a_mark_before_three_digits(saved, text, options, value):
    assert fw.read_table(saved(text), **options)["a"][0] == value


@pytest.mark.parametrize("text", ["a\tb\n1.234\t1\n987\t2\n", "a;area\n1,234;27.4\n"])
def test_a_weakly_settled_mark_is_reported(saved, text):
    with pytest.warns(UserWarning, match="row 2, column 'a'.*was read as"):
        fw.read_table(saved(text))


WIDE = "year,cod,sprat\n1990,1,3\n1991,2,\n"
LONG = "stock,year,biomass\ncod,1990,1\ncod,1991,2\nsprat,1990,3\nsprat,1991,NA\n"
LAYOUTS = [WIDE, LONG, "stock,1990,1991\ncod,1,2\nsprat,3,\n", "year,1990,1991\ncod,1,2\nsprat,3,\n"]


@pytest.mark.parametrize("text", LAYOUTS)
def test_any_layout_can_be_had_long(saved, text):
    roles = {"stock": "text", "year": "year", "biomass": "number"}
    table = read_roles(saved(text), roles, key=["stock", "year"], stack=("stock", "biomass"))
    pd.testing.assert_frame_equal(table.frame[list(roles)], pd.read_csv(io.StringIO(LONG)))


@pytest.mark.parametrize("text", [*LAYOUTS, LONG.replace("stock,year,biomass", "series,year,value")])
@pytest.mark.parametrize("asked", [{"rest": "number"}, {"optional": {"cod": "number", "sprat": "number"}}])
def test_any_layout_can_be_had_wide(saved, text, asked):
    table = read_roles(saved(text), {"year": "year"}, key=["year"], spread=("stock", "biomass"), **asked)
    pd.testing.assert_frame_equal(table.frame, pd.read_csv(io.StringIO(WIDE), dtype={"cod": float}))


def test_dotted_names_match_in_any_case_and_unknown_ones_are_listed(saved):
    known = dict.fromkeys(["cod.fishing", "sprat.fishing"], "number")
    table = read_roles(saved("Year,COD.Fishing,cod.fshing\n1,0.5,2\n"), {"year": "year"}, optional=known)
    assert table.frame.to_dict("list") == {"year": [1], "cod.fishing": [0.5]}
    assert table.unused == ("cod.fshing",)


def test_a_mapped_column_plays_no_second_role(saved):
    path = saved("year,index\n1990,5\n")
    table = read_roles(
        path, {"biomass": "number"}, optional={"index": "number"}, columns={"Biomass": "INDEX"}
    )
    assert table.frame.to_dict("list") == {"biomass": [5]}
    assert table.settings == {
        "path": str(path),
        "columns": {"biomass": "INDEX"},
        "used": {"biomass": "index"},
        "unused": ["year"],
    }


def test_names_that_differ_only_in_case_are_reported(saved):
    table = read_roles(
        saved(LONG.replace("cod", "Cod", 1)), {"stock": "text", "year": "year"}, key=["stock", "year"]
    )
    assert "'Cod' and 'cod' count as two" in table.notices[0]


def test_a_doubtful_header_is_reported(saved):
    with pytest.warns(UserWarning, match="the header is in row 2, so row 1 above it"):
        fw.read_table(saved("name,value\nmethod,ML\nr,0.3\n"))


def test_ages_may_be_headers(saved):
    frame = fw.read_table(saved("Catch at age\nyear,1,2,3+\n1990,10,20,30\n1991,11,21,31\n"))
    assert frame.iloc[0].to_dict() == {"year": 1990, "1": 10, "2": 20, "3+": 30}


def test_a_table_of_text_keeps_its_first_row(saved):
    frame = fw.read_table(saved("Pairs\npiscivore,forage\nBaltic cod,Baltic sprat\nHake,Sardine\n"))
    assert frame.to_dict("list") == {
        "piscivore": ["Baltic cod", "Hake"],
        "forage": ["Baltic sprat", "Sardine"],
    }


@st.composite
def saved_tables(draw):
    years = draw(st.lists(st.integers(1900, 2030), min_size=1, max_size=8, unique=True))
    names = st.sampled_from(["cod", "Baltic herring", "plaice, North Sea", 'the "big" one', "a;b", "Müritz"])
    amounts = (
        st.none() | st.integers(-(10**9), 10**9).map(lambda n: n / 100) | st.integers(0, 3000).map(float)
    )
    rows = [[draw(names), year, draw(amounts), draw(amounts)] for year in years]
    rows[0][3] = 0.25  # Settles the decimal mark.
    separator = draw(st.sampled_from([",", ";", "\t", " ", "xlsx"]))
    decimal = draw(st.sampled_from(".,"))
    thousands = draw(st.sampled_from(["", "\xa0", "," if decimal == "." else "."]))
    absent = draw(st.sampled_from(["NA", "NaN", "-", "."] + [""] * (separator != " ")))
    year_form = draw(st.sampled_from(["{}", "{}" + decimal + "0", "{}-06-30", "30/06/{}"]))

    def written(value):
        if value is None:
            return absent
        return f"{value:_}".removesuffix(".0").replace(".", decimal).replace("_", thousands)

    case = draw(st.sampled_from([str.lower, str.upper, " {} ".format]))
    lines = [[case(name) for name in ("stock", "year", "catch", "index")]]
    lines += [[name, year_form.format(year), *map(written, values)] for name, year, *values in rows]
    if draw(st.booleans()):
        corner = [""] if separator == "xlsx" or (separator != " " and draw(st.booleans())) else []
        lines = [corner + lines[0], *([str(at), *line] for at, line in enumerate(lines[1:], 1))]
    if separator != " " and len(lines[0]) == len(lines[1]):
        padding = [""] * draw(st.integers(0, 2))
        lines = [line + padding for line in lines]
    lines = (
        draw(st.lists(st.sampled_from([[], ["Landings, 2020"], ["# note"], ["Table 4"]]), max_size=3)) + lines
    )
    if separator == "xlsx":
        return rows, workbook({"Data": lines})
    text = io.StringIO()
    csv.writer(
        text, delimiter=separator, lineterminator=draw(st.sampled_from(["\n", "\r\n", "\r"]))
    ).writerows(lines)
    return rows, text.getvalue().encode(
        draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252", "mac_roman"]))
    )


@settings(max_examples=200)
@given(saved_tables())
def test_a_table_saved_in_any_form_reads_back_equal(saved, case):
    rows, content = case
    roles = {"stock": "text", "year": "year", "catch": "number", "index": "number"}
    expected = pd.DataFrame(rows, columns=list(roles)).astype({"catch": float, "index": float})
    pd.testing.assert_frame_equal(read_roles(saved(content), roles).frame, expected, check_exact=True)


PIECES = [
    *',;\t\n\n\r"# .-1',
    "year",
    "catch",
    "stock",
    "1990",
    "1991",
    "1,234",
    "1e999",
    "NA",
    "sep=",
    "é",
    "\0",
]


def edited(seeds):
    def edit(content, changes):
        for position, length, inserted in changes:
            position %= len(content) + 1
            content = content[:position] + inserted + content[position + length :]
        return content

    inserts = st.binary(max_size=3) | st.sampled_from(PIECES).map(str.encode)
    changes = st.lists(st.tuples(st.integers(0, 6000), st.integers(0, 9), inserts), max_size=5)
    return st.builds(edit, st.sampled_from(seeds), changes)


@settings(max_examples=300)
@given(
    st.binary(max_size=60)
    | st.lists(st.sampled_from(PIECES), max_size=40).map(lambda pieces: "".join(pieces).encode())
    | edited([text.encode() for text in [*FORMS.values(), *LAYOUTS]])
    | edited([workbook({"Data": ROWS}), TEXT.encode("utf-16")]),
    st.sampled_from(
        [{}, {}, {"header_row": 2}, {"header_row": (1, 2)}, {"rows": (2, 3)}, {"decimal": "comma"}]
    ),
)
def test_arbitrary_bytes_give_a_table_or_our_own_error(saved, content, options):
    file = fw.TableFile(saved(content), **options)
    long = {"year": "year", "stock": "text", "catch": "number"}
    for read in (
        lambda: fw.read_table(file),
        lambda: read_roles(file, long, key=["stock", "year"], stack=("stock", "catch")).frame,
        lambda: (
            read_roles(file, {"year": "year"}, key=["year"], rest="number", spread=("stock", "catch")).frame
        ),
    ):
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                assert not read().empty
        except fw.InputError as error:
            assert str(file.path) in str(error)
            assert "\n" not in str(error)


def test_a_last_row_without_a_value_is_no_footnote(saved):
    with pytest.warns(UserWarning, match="row 5, a note below"):
        table = fw.read_table(saved("lake,age\nA,3\nB,4\nA,\nSource: invented\n"))
    assert table["lake"].tolist() == ["A", "B", "A"]
