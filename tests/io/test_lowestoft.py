import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fishweb import InputError
from fishweb.io import TableFile, lowestoft

GOOD = "Catch\n1 2\n1990 1992\n0 2\n1\n10 20 30\n11 21 31\n12 22 32\n"


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    path = tmp_path_factory.mktemp("lowestoft") / "table.dat"

    def written(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return written


def test_real_stocks_parse_to_the_expected_values(shared):
    folder = shared / "age" / "lowestoft"
    expected = pd.read_csv(folder / "expected.csv")
    assert len(expected) == 26
    for row in expected.itertuples():
        path = folder / row.stock / row.file
        file = lowestoft.read_file(path)
        values = file.values.to_numpy()
        assert lowestoft.file_kind(path) == "table"
        assert (file.content_code, file.format_code) == (row.type_code, row.format_code)
        assert values.shape == (row.n_rows, row.n_cols)
        assert list(file.values.index[[0, -1]]) == [row.first_year, row.last_year]
        if row.format_code != 5:
            assert list(file.values.columns[[0, -1]]) == [row.first_age, row.last_age]
        found = [values[0, 0], values[0, -1], values[-1, 0], values[-1, -1], values.sum()]
        wanted = [row.top_left, row.top_right, row.bottom_left, row.bottom_right, row.total]
        np.testing.assert_allclose(found, wanted, rtol=1e-10)


@given(
    values=st.lists(st.lists(st.floats(0, 1e12), min_size=3, max_size=3), min_size=2, max_size=5),
    code=st.sampled_from([1, 2, 3, 5]),
    gap=st.sampled_from([" ", "\t", "   ", ",", ", "]),
    end=st.sampled_from(["\n", "\r\n", "\r", " \t\r\n", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_every_format_and_spelling_reads_back(write, values, code, gap, end, encoding):
    rows = {1: values, 2: values[:1], 3: [values[0][:1]], 5: [row[:1] for row in values]}[code]
    lines = [[1, 2], [2000, 1999 + len(values)], [1, 3], [code], *rows]
    text = end.join(["Pärnu herring", *(gap.join(map(repr, line)) for line in lines)]) + end + "\x1a"
    file = lowestoft.read_file(write(text.encode(encoding)))
    assert file.title == "Pärnu herring"
    np.testing.assert_array_equal(file.values, np.broadcast_to(rows, (len(values), 1 if code == 5 else 3)))


def test_remarks_fortran_exponents_and_unknown_values(write):
    file = lowestoft.read_file(write("\n1 2 sex, content\n1990 1990 years\n1 3\n1\n1.5D2 NA .5\n"))
    np.testing.assert_array_equal(file.values, [[150, np.nan, 0.5]])
    assert lowestoft.read_file(write("t\n1 1\n1990 1992\n1 3\n5\n7 8 9\n")).values["total"].tolist() == [
        7,
        8,
        9,
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("12 22 32\n", "", "line 8: the file ends before the values for 1992"),
        ("12 22 32\n", "12 22", "line 8: found 2 values where ages 0 to 2 need 3"),
        ("11 21 31", "11 21 31 41", "line 7: found 4 values"),
        ("11 21 31", "11 21", "line 7: found 2 values"),
        ("31\n12 ", "31 12\n", "line 7: found 4 values"),
        ("0 2\n", "0 5\n", "line 8: found 3 values where ages 0 to 5 need 6"),
        ("21", "x", "line 7: value 2 is 'x'"),
        ("21", "-21", "line 7: value 2 is '-21'"),
        ("21", "1e999", "line 7: value 2"),
        ("11 21 31", "1,5 31", "line 7: commas stand inside numbers"),
        ("1990 1992", "1992 1990", "line 3: the years run from 1992 to 1990"),
        ("1990 1992", "1990 999999999", "line 3: .* at most 2,000"),
        ("1990 1992", "1990", "line 3: .* first and last year"),
        ("0 2\n", "2 0\n", "line 4: the ages"),
        ("\n1\n", "\n4\n", "line 5: the format code is 4"),
        ("\n1\n", "\n2\n", "line 7: format 2 has one row for all years"),
    ],
)
def test_a_faulty_file_gets_its_line_number(write, old, new, message):
    path = write(GOOD.replace(old, new))
    assert lowestoft.file_kind(path) == "table"
    with pytest.raises(InputError, match=message):
        lowestoft.read_file(path)


def test_every_cut_before_the_last_number_is_refused(write):
    for length in range(GOOD.rindex("32") + 1):
        with pytest.raises(InputError, match=r"line \d+:"):
            lowestoft.read_file(write(GOOD[:length]))


_damaged = st.builds(
    lambda at, cut, junk: (GOOD[:at] + junk + GOOD[at + cut :]).encode(errors="replace"),
    st.integers(0, len(GOOD)),
    st.integers(0, 6),
    st.text("0123456789 .,-eNA*\n\r\t\0²٣", max_size=6),
)


@settings(max_examples=400)
@given(_damaged | st.binary(max_size=80))
def test_any_bytes_give_a_table_or_a_line_number(write, content):
    path = write(content)
    assert lowestoft.file_kind(path) in ("table", "index", None)
    for read in (lowestoft.read_file, lowestoft.read_index):
        try:
            result = read(path)
        except InputError as error:
            assert re.search(r"line \d+:", str(error)) and "\n" not in str(error)
        else:
            assert read is lowestoft.read_index or not (result.values.to_numpy() < 0).any()


@pytest.mark.parametrize(
    "text",
    [
        "age catch\n0 39\n1 93\n2 112\n3 45\n",
        "year,1,2\n1990,5,4\n1991,3,2\n",
        "age,catch\n1,50\n2,30\n3,20\n4,NA\n",
        "age,weight\n1,NA\n2,0.5\n",
        "catch,age\n5,1\n1200,2\n300,3\n",
        "",
    ],
)
def test_ordinary_tables_are_not_taken_for_lowestoft_files(write, text):
    assert lowestoft.file_kind(write(text)) is None


def test_an_index_finds_files_as_windows_would(tmp_path):
    (tmp_path / "CANUM.DAT").write_text(GOOD)
    index = tmp_path / "index.dat"
    index.write_text("Stock\n1\n****\nC:\\old\\canum.dat\n" + "****\n" * 6 + "absent-tuning.dat\n")
    assert lowestoft.file_kind(index) == "index"
    assert lowestoft.read_index(index) == {"catch": tmp_path / "CANUM.DAT"}
    index.write_text("Stock\n1\ncaton.dat\n" + "****\n" * 7)
    with pytest.raises(InputError, match=r"line 3: there is no file 'caton\.dat'"):
        lowestoft.read_index(index)
    index.write_text("Stock\n1\n****\nCANUM.DAT\n")
    with pytest.raises(InputError, match="line 5: the index ends before the file for catch_weight"):
        lowestoft.read_index(index)


@given(
    years=st.integers(1, 6),
    ages=st.integers(1, 9),
    length=st.integers(1, 9),
    comment=st.sampled_from(["", "  # checked, 12 fish", "\t#"]),
    second_line=st.sampled_from(["1 2", "# a remark", "", "Landings and discards"]),
)
def test_wrapped_and_commented_rows_read_back(write, years, ages, length, comment, second_line):
    values = 100 + np.arange(years * ages).reshape(years, ages)
    rows = [" ".join(map(str, row[at : at + length])) for row in values for at in range(0, ages, length)]
    lines = [second_line, f"2000 {1999 + years}", f"1 {ages}", "1", "# the values", *rows]
    path = write("Title\n" + "".join(f"{line}{comment}\n" for line in lines))
    file = lowestoft.read_file(path)
    assert lowestoft.file_kind(path) == "table" and file.notices == ()
    np.testing.assert_array_equal(file.values, values)


@pytest.mark.parametrize(
    ("rows", "notice"),
    [
        ("10 20 30\n11 21 31\n12 22 32\n1 2 3\n", "line 9: left out 1 row beyond the years"),
        ("10 20 30 0\n11 21 31 0\n12 22 32 0\n", "left out 1 column beyond the ages"),
        ("10 20 30 11 21\n31 12 22 32\n", "years do not start on a new line"),
        ("10 20 30 #1991\n11 21 31 #1992\n12 22 32 #1993\n", "line 6: the comment says 1991"),
        ("10 20 30\n11 21 31\n12 22 32\nSource: the group\n", "line 9, a note"),
        ("1990 10 20 30\n1991 11 21 31\n1992 12 22 32\n", None),
    ],
)
def test_what_departs_from_the_header_is_named(write, rows, notice):
    file = lowestoft.read_file(write(GOOD[: GOOD.index("10 20")] + rows))
    assert file.values.to_numpy().tolist() == [[10, 20, 30], [11, 21, 31], [12, 22, 32]]
    assert [notice in text for text in file.notices] == [True] * bool(notice)


def test_a_table_with_a_row_for_each_age_is_not_taken_as_wrapped(write):
    with pytest.raises(InputError, match="line 6: found 2 values"):
        lowestoft.read_file(write("t\n1 2\n1990 1991\n1 3\n1\n1 2\n3 4\n5 6\n"))


@pytest.mark.parametrize(
    ("word", "missing", "notice"),
    [
        ("-1", [], "-1 was read as unreported, in line 7"),
        ("-999.0", [], "-999 was read as unreported"),
        ("-1.00", ["-1"], None),
        ("9999", ["9999"], None),
        ("?", ["?"], None),
    ],
)
def test_codes_for_missing(write, word, missing, notice):
    file = lowestoft.read_file(TableFile(write(GOOD.replace("21", word)), missing=missing))
    assert np.argwhere(file.values.isna()).tolist() == [[1, 1]]
    assert [notice in text for text in file.notices] == [True] * bool(notice)


@pytest.mark.parametrize(
    ("row", "notice"),
    [("52 9999", "line 9, age 2: 9999 is unlike"), ("52000 21000", "line 9, age 1: 52000 in 1993 is about")],
)
def test_values_that_look_wrong_are_named_and_kept(write, row, notice):
    text = f"t\n1 2\n1990 1996\n1 2\n1\n50 20\n55 24\n48 19\n{row}\n57 22\n51 25\n45 18\n"
    file = lowestoft.read_file(write(text))
    assert notice in file.notices[0] and file.values.loc[1993].tolist() == list(map(float, row.split()))
