"""Splitting a text file into rows of cells."""

import collections
import contextlib
import csv
import io
import itertools
import re
from collections.abc import Collection, Iterable, Iterator

import numpy as np

from fishweb._core.errors import InputError
from fishweb.io._cells import MOST_CELLS, MOST_COLUMNS, Row, fold_punctuation, too_many_cells, trim
from fishweb.io._numbers import is_number
from fishweb.io._rows import is_value
from fishweb.io._source import SEPARATOR_NAMES, TableFile

_SEPARATORS = ("\t", ";", ",", "|", " ")
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\n')
_SAMPLE_ROWS, _SAMPLE_CHARACTERS = 200, 1_000_000


def split_text(text: str, file: TableFile, wanted: Collection[str]) -> tuple[list[Row], str]:
    """The rows and their separator. `wanted` holds folded headers, which help to tell the separator."""
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    separator = SEPARATOR_NAMES.get(file.separator or "", file.separator)
    if declared := _DECLARED.match(text):
        text = text[declared.end() - 1 :]
        separator = separator or declared[1]
    if separator is None:
        sample = text[:_SAMPLE_CHARACTERS]
        separator = max(_SEPARATORS, key=lambda candidate: _fit(sample, candidate, file, wanted))
    if _cell_count(text, separator) > MOST_CELLS:
        raise too_many_cells(str(file.path))
    rows = list(_rows(text, separator, file)) if re.search(r"[^\s,;]", text) else []
    if any(len(row.cells) > MOST_COLUMNS for row in rows):
        raise too_many_cells(str(file.path))
    return rows, separator


def _cell_count(text: str, separator: str) -> int:
    if separator != " ":
        return text.count("\n") + text.count(separator)
    blank = np.frombuffer(text.encode("ascii", errors="replace"), dtype=np.uint8) <= ord(" ")
    return max(text.count("\n"), int(np.count_nonzero(blank[:-1] > blank[1:])))


def _rows(text: str, separator: str, file: TableFile) -> Iterator[Row]:
    number, opening = 0, None
    last = file.rows[1] if file.rows else None
    tidy = str.strip if text.isascii() and "'" not in text else trim

    def lines() -> Iterable[str]:
        nonlocal number, opening
        for number, line in enumerate(io.StringIO(text), 1):
            if separator == " ":
                line = line.replace("\t", " ").strip(" \n") + "\n"
            if opening is None:
                opening = (number, line.startswith('"'))
                if line.startswith("#") and line.count('"') % 2:
                    line = line.replace('"', "")
            yield line

    try:
        for record in csv.reader(lines(), delimiter=separator, skipinitialspace=True):
            (start, quoted), opening = opening or (number, False), None
            if last is not None and start > last:
                return
            if number > start or (record and record[-1].endswith("\n")):
                _check_quotes(record, separator, f"{file.path}, row {start}")
            cells = list(map(tidy, record))
            if any(cells):
                yield Row(start, cells, quoted)
    except csv.Error:
        raise InputError(
            f"{file.path}, row {opening[0] if opening else number}: a cell is over the limit of "
            f"{csv.field_size_limit():,} characters. Look for a quotation mark that is never closed."
        ) from None


def _check_quotes(record: list[str], separator: str, place: str) -> None:
    """Refuse a cell of several lines that has swallowed rows of data."""
    for cell in record:
        for line in cell.split("\n")[1:]:
            parts = line.split(separator)
            numbers = sum(is_number(part.strip()) for part in parts)
            if numbers and len(parts) >= len(record) and (separator != " " or 2 * numbers >= len(parts)):
                raise InputError(f"{place}: a quotation mark is not closed on its line. Close or remove it.")


def _fit(sample: str, separator: str, file: TableFile, wanted: Collection[str]) -> tuple[int, ...]:
    """How well a separator explains the start of a file. Ties go to the rarer character."""
    rows: list[list[str]] = []
    first = file.header_row[0] if isinstance(file.header_row, tuple | list) else file.header_row or 0
    with contextlib.suppress(InputError):
        kept = (row for row in _rows(sample, separator, file) if row.number >= first)
        for row in itertools.islice((row for row in kept if not row.cells[0].startswith("#")), _SAMPLE_ROWS):
            rows.append(row.cells)
    wide = [cells for cells in rows if len(cells) > 1]
    if not wide:
        return (0, 0, 0, 0, separator == "\t")
    numeric = [cells for cells in wide if any(map(is_value, cells))]
    width, count = collections.Counter(map(len, reversed(numeric or wide))).most_common(1)[0]
    first_data = next(
        (at for at, cells in enumerate(rows) if len(cells) == width and any(map(is_value, cells))), None
    )
    above = rows[:1] if first_data is None else rows[:first_data]
    headed = any(len(cells) >= max(width - 1, 2) for cells in above)
    named = max(sum(fold_punctuation(cell) in wanted for cell in set(cells)) for cells in wide[:50])
    regular = count >= 0.6 * len(rows[first_data:])
    if separator == " " and not (regular and (headed or first_data == 0)):
        return (-1, 0, 0, 0, 0)
    return (min(named, 1) if separator == " " else min(named, 2), headed, regular, first_data is not None, 0)
