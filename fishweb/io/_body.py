"""From the rows below a header to columns, leaving out notes and checking that cells line up."""

import re
from collections.abc import Collection, Sequence
from typing import Any

from fishweb._core.errors import InputError
from fishweb._core.text import some
from fishweb.io._cells import (
    MISSING,
    MOST_CELLS,
    BrokenRow,
    Cells,
    Column,
    Row,
    fold,
    label,
    rows_named,
    shown,
    too_many_cells,
)
from fishweb.io._exports import stocksmart
from fishweb.io._header import find_header
from fishweb.io._numbers import calendar_year
from fishweb.io._rows import extent, filled, has_values, is_comment, is_value
from fishweb.io._units import differing

_ROW_NAME_HEADERS = ("", "X", "...1", "Unnamed: 0", "row.names")


def fill_columns(table: Cells, rows: list[Row], wanted: Collection[str]) -> None:
    """Give an empty `table` the columns found in `rows`. `wanted` holds the folded headers sought."""
    file = table.file
    if not rows:
        raise InputError(f"{table.name} is empty. Give a table with a header row and data below it.")
    if stocksmart.is_export(rows) and not (file.header_row or (file.rows and file.rows[0])):
        columns, numbers = stocksmart.long_columns(rows)
        for at, (header, cells) in enumerate(columns.items()):
            add_column(table, header, cells, numbers, at)
        if table.columns:
            return
    headers, header_end = find_header(table, rows, wanted)
    first, last = file.rows or (None, None)
    body = [row for row in rows if max(header_end + 1, first or 0) <= row.number <= (last or row.number)]
    body = _without_units(table, _without_notes(table, body), header_end)
    if not body:
        raise InputError(
            f"{table.name} has no data below its header in row {header_end}"
            + (f" within {file._option('rows', file.rows)}." if file.rows else ". Add the rows of data.")
        )
    if table.separator is not None:
        headers = _fitted_to_rows(table, headers, body)
        if broken := {row.number for row in table.broken}:
            body = [row for row in body if row.number not in broken]
    width = max([len(headers), *(extent(row.cells) for row in body if len(row.cells) > len(headers))])
    if width * len(body) > MOST_CELLS:
        raise too_many_cells(table.name)
    numbers = [row.number for row in body]
    for at in range(width):
        cells = [row.cells[at] if at < len(row.cells) else "" for row in body]
        add_column(table, headers[at] if at < len(headers) else "", cells, numbers, at)
    if not table.columns:
        raise InputError(f"{table.name} has no values. Give a table with a header row and data below it.")


def add_column(table: Cells, header: str, cells: list[Any], rows: Sequence[Any], at: int) -> None:
    """Mark the missing cells and keep the column, unless it has neither header nor values."""
    if codes := {_as_code(code) for code in table.file.missing}:
        cells = ["" if _as_code(cell) in codes else cell for cell in cells]
    cells = [None if cell in MISSING else cell for cell in cells]
    counts_rows = not table.columns and header in _ROW_NAME_HEADERS and _is_default_index(cells)
    named = bool(header) and header not in _ROW_NAME_HEADERS[2:]
    if header or cells.count(None) < len(cells):
        name = header or f"column {_letters(at)}"
        table.columns.append(Column(name, cells, rows, named=named, counts_rows=counts_rows))


def _is_default_index(cells: list[Any]) -> bool:
    """Whether cells are exactly the row names that R or pandas writes unasked."""
    texts = [label(cell) for cell in cells]
    return any(set(texts) == set(map(str, range(start, start + len(texts)))) for start in (0, 1))


def _as_code(cell: Any) -> Any:
    """The code -999 also stands for -999.0 and a workbook's number."""
    numeric = isinstance(cell, str) and re.fullmatch(r"-?\d+(\.\d+|,\d\d?)?", cell, re.ASCII)
    return float(cell.replace(",", ".")) if numeric else cell


def _letters(at: int) -> str:
    return (_letters(at // 26 - 1) if at >= 26 else "") + chr(ord("A") + at % 26)


def _without_notes(table: Cells, body: list[Row]) -> list[Row]:
    """Leave out comments, and footnotes below the table."""
    comments = [row for row in body if is_comment(row)]
    # Between spaces, the words of any remark are cells too.
    share = 0.4 if table.separator == " " else 0
    if hidden := [row.number for row in comments if sum(map(is_value, row.cells)) > share * filled(row)]:
        table.notices.append(f"{table.name}: left out {rows_named(hidden)}, marked as a comment with #.")
    body = [row for row in body if not is_comment(row)] if comments else body
    end = len(body)
    while end and not has_values(body[end - 1]) and _is_prose(body[end - 1], table.separator):
        end -= 1
    if (last := end) < len(body):
        # A name that heads rows of data, such as a lake's, heads one with a blank value too.
        names = {row.cells[0] for row in body[:end] if has_values(row)}
        while end < len(body) and body[end].cells[0] in names:
            end += 1
    if 0 < end < len(body) and any(has_values(row) and filled(row) > 1 for row in body[:last][-1:]):
        notes = rows_named([row.number for row in body[end:]])
        table.notices.append(
            f"{table.name}: left out {notes}, a note below the table ({shown(body[end].cells[0])})."
        )
        return body[:end]
    return body


def _without_units(table: Cells, body: list[Row], header_end: int) -> list[Row]:
    if (
        len(body) < 2
        or body[0].number != header_end + 1
        or table.file.rows
        or not _labels(body[0], body[1:21])
    ):
        return body
    mixed = " The weights differ, and no value was converted." * differing(map(label, body[0].cells))
    texts = some(shown(cell) for cell in body[0].cells if cell != "")
    table.notices.append(f"{table.name}: left out row {body[0].number}, taken as units ({texts}).{mixed}")
    return body[1:]


def _labels(row: Row, following: list[Row]) -> bool:
    """Whether a row has only text, and only above columns of numbers."""
    texts = [at for at, cell in enumerate(row.cells) if cell not in MISSING]
    return (
        bool(texts)
        and not has_values(row)
        and all(
            any(at < len(below.cells) and is_value(below.cells[at]) for below in following) for at in texts
        )
    )


def _is_prose(row: Row, separator: str | None) -> bool:
    return row.cells[0] not in MISSING and (filled(row) == 1 or ":" in label(row.cells[0]))


def _are_row_names(table: Cells, headers: list[str], body: list[Row]) -> bool:
    """Whether the cell that every row has too many is its first, as in R, and not a stray one."""
    names = [row.cells[0] for row in body]
    years = all(map(calendar_year, names))
    if len(set(names)) < len(names) or (years and fold(headers[0]) == "year"):
        return False
    # Unquoted, "1,0,5" may as well be year 1 with a decimal comma.
    doubtful = table.separator == "," and not any(map(calendar_year, body[0].cells[1:]))
    if all(row.quoted for row in body) or (_is_default_index(names) and not doubtful):
        return True
    if table.separator == "," and (fold(headers[0]) == "year" or not _is_default_index(names)):
        return False
    if not all(name.isdecimal() for name in names):
        return False
    table.notices.append(f"{table.name}: the first column has no header and was taken as row names.")
    return True


def _fitted_to_rows(table: Cells, headers: list[str], body: list[Row]) -> list[str]:
    """Note the rows of a text file that do not line up with its headers, allowing for R's row names."""
    width = len(headers)
    one_more = all(len(row.cells) == width + 1 for row in body) and any(row.cells[-1] for row in body)
    if one_more and _are_row_names(table, headers, body):
        return ["", *headers]
    for row in body:
        too_few = table.separator == " " and len(row.cells) < width
        if too_few or (len(row.cells) > width and extent(row.cells) > width):
            remedy = {
                " ": "Write NA for a missing value, and put quotation marks around text with spaces.",
                ",": "Put quotation marks around cells with commas, or give every column a header.",
            }.get(table.separator or "", "Give every column a header.")
            found = f"{table.name}, row {row.number} has {extent(row.cells)} cells under {width} headers."
            table.broken.append(BrokenRow(row.number, row.cells, InputError(f"{found} {remedy}")))
    if len(table.broken) == len(body):
        raise table.broken[0].error
    named = extent(headers)
    if short := [row.number for row in body if len(row.cells) < named]:
        table.notices.append(
            f"{table.name}: fewer cells than headers in {rows_named(short)}; the rest count as missing."
        )
    return headers
