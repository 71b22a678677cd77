"""One Lowestoft table, in format 1, 2, 3 or 5."""

import dataclasses
import math
import os
import re
from pathlib import Path

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError
from fishweb._core.text import counted, some
from fishweb.io._cells import Cells, Column
from fishweb.io._doubts import doubts
from fishweb.io._files import read_bytes
from fishweb.io._source import TableFile
from fishweb.io.lowestoft._lines import (
    MOST_BYTES,
    NUMBER,
    OLDEST,
    filled_lines,
    lacks_codes,
    leading_codes,
    split_lines,
    words_of,
)

_MOST_YEARS = 2000
_HEADER = (
    (2, "the sex code and the content code"),
    (2, "the first and last year"),
    (2, "the first and last age"),
    (1, "the format code"),
)
_UNREPORTED = (-1, -9, -99, -999, -9999)
_TABLE_OPTIONS = ("sheet", "header_row", "rows", "decimal", "separator", "fractional_years", "where")

_Row = list[tuple[int, str]]  # Words, each with the number of its line.


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class LowestoftFile:
    """One table.

    Attributes:
        title: The first line.
        content_code: As the file states it, or 0. Many files state 2 whatever they hold.
        format_code: 1, a row a year; 2, one row for all years; 3, one number; 5, one number a year.
        ages: As the header states them.
        values: Years by ages, whatever the format. Format 5 has no ages and one column, `total`.
        lines: The line of the file that gave each year's values.
        notices: What the reader assumed or left out, and values that look wrong.
    """

    title: str
    content_code: int
    format_code: int
    ages: range
    values: pd.DataFrame
    lines: tuple[int, ...]
    notices: tuple[str, ...]


class _Lines(Cells):
    def place(self, column: Column, position: int) -> str:
        return ", ".join(
            [f"{self.name}, line {column.rows[position]}", *(column.origins or [])[position:][:1]]
        )


def read_file(source: str | os.PathLike[str], *, totals: bool = False) -> LowestoftFile:
    """Read one table. A file that is cut short or contradicts its header is refused by line number.

    Args:
        source: A file name, or a `TableFile` with further codes for missing.
        totals: The file should have one number a year, which FLR repeats to fill a table at age.
    """
    file = source if isinstance(source, TableFile) else TableFile(source)
    path = os.fspath(file)
    lines = split_lines(read_bytes(Path(path), most=MOST_BYTES))
    filled = filled_lines(lines)
    if (start := lacks_codes(filled)) is not None:
        filled = [(2, "0 0"), *filled[start:]]
    content_code, years, ages, format_code = _read_header(path, filled, len(lines))
    notices = [
        f"{path} is a Lowestoft file, so {file._option(name)} had no effect."
        for name in _TABLE_OPTIONS
        if getattr(file, name)
    ]
    rows = _year_rows(path, filled[4:], years, ages, format_code, notices, len(lines))
    values = _values(file, rows, notices)
    if format_code in (2, 3):
        for row, found in zip(rows[1:], values[1:], strict=True):
            if not np.array_equal(found, values[0], equal_nan=True):
                raise InputError(
                    f"{path}, line {row[0][0]}: format {format_code} has one row for all years, but this "
                    "row differs from the first. Remove it, or use format 1."
                )
        rows, values = rows[:1], values[:1]
    else:
        notices += _misdated(path, lines, rows, years)
    numbers = np.array([[number for number, _ in row] for row in rows])
    if totals and format_code == 1 and _is_recycled(values):
        format_code = 5
        values, numbers = (cells.ravel()[: len(years), None] for cells in (values, numbers))
    columns = pd.Index(["total"]) if format_code == 5 else pd.Index(ages, name="age")
    table = pd.DataFrame(
        np.broadcast_to(values, (len(years), len(columns))).copy(),
        index=pd.Index(years, name="year"),
        columns=columns,
    )
    notices += _doubts(file, table.iloc[: len(values), : values.shape[1]], numbers)
    return LowestoftFile(
        title=lines[0].strip(),
        content_code=content_code,
        format_code=format_code,
        ages=ages,
        values=table,
        lines=tuple(np.broadcast_to(numbers[:, 0], len(years)).tolist()),
        notices=tuple(notices),
    )


def _year_rows(
    path: str,
    body: list[tuple[int, str]],
    years: range,
    ages: range,
    format_code: int,
    notices: list[str],
    length: int,
) -> list[_Row]:
    """The words of each year, however they are spread over lines."""
    for number, line in body:
        if re.search(r"[0-9],[0-9]", line) and re.search(r"[0-9][\s;]+[0-9]", line):
            raise InputError(f"{path}, line {number}: commas stand inside numbers. Write them like 1234.5.")
    lines = [[(number, word) for word in words_of(line)] for number, line in body]
    while lines and not any(NUMBER.fullmatch(word) or word == "NA" for _, word in lines[-1]):
        notices.append(f"{path}: left out line {lines.pop()[0][0]}, a note below the table.")
    width = len(ages) if format_code in (1, 2) else 1
    needed = len(years) if format_code in (1, 5) else 1
    sizes = [len(line) for line in lines]
    if len(lines) >= needed and len(set(sizes[:needed])) == 1 and sizes[0] > width > 1:
        lines = _without_spare_columns(path, lines, years, ages, notices)
    rows = _joined(lines, width)
    misfit = next((row for row in rows[: len(years)] if len(row) != width), None)
    # R and Fortran may fill each line to a set length, without regard to where a year ends.
    flows = sum(sizes) == needed * width and len(set(sizes[:-1])) <= 1 and sizes[-1] <= sizes[0]
    turned = width > 1 and sizes == [needed] * width
    if misfit and flows and not turned:
        words = [word for line in lines for word in line]
        rows = [words[start : start + width] for start in range(0, len(words), width)]
        if width > 1:
            notices.append(f"{path}: years do not start on a new line, so values were taken {width} a year.")
    elif misfit or (len(rows) < needed <= len(lines)):
        line = next(line for line in lines if len(line) != width and line[0][0] >= (misfit or line)[0][0])
        wanted = (
            f"ages {ages[0]} to {ages[-1]} need {width}" if width > 1 else f"format {format_code} needs 1"
        )
        raise InputError(
            f"{path}, line {line[0][0]}: found {len(line)} values where {wanted}. "
            "Correct the row or the header."
        )
    if len(rows) < needed:
        raise InputError(
            f"{path}, line {length + 1}: the file ends before the values for {years[len(rows)]}, but its "
            f"header promises {years[0]} to {years[-1]}. Restore the rows or correct the years."
        )
    if spare := rows[len(years) :]:
        notices.append(
            f"{path}, line {spare[0][0][0]}: left out {counted(len(spare), 'row')} beyond the years "
            f"{years[0]} to {years[-1]}, as FLR does. Check that the first row is that of {years[0]}."
        )
    return rows[: len(years)]


def _joined(lines: list[_Row], width: int) -> list[_Row]:
    """A wrapped row goes on until it is full."""
    rows: list[_Row] = []
    for line in lines:
        if rows and len(rows[-1]) < width:
            rows[-1] += line
        else:
            rows.append(list(line))
    return rows


def _without_spare_columns(
    path: str, lines: list[_Row], years: range, ages: range, notices: list[str]
) -> list[_Row]:
    """FLR and SAM read the first columns of rows that are all too long."""
    spare = len(lines[0]) - len(ages)
    if all(line[0][1] == str(year) for line, year in zip(lines, years, strict=False)):
        lines, spare = [line[1:] or line for line in lines], spare - 1
    if spare:
        notices.append(
            f"{path}: left out {counted(spare, 'column')} beyond the ages {ages[0]} to {ages[-1]}, as FLR "
            f"and SAM do. Check that the first column is that of age {ages[0]}."
        )
    return [line[: len(ages)] for line in lines]


def _values(file: TableFile, rows: list[_Row], notices: list[str]) -> np.ndarray:
    codes = {"NA", "NaN", *file.missing}
    coded_values = set(map(_number, file.missing))
    values = np.full((len(rows), len(rows[0])), np.nan)
    unreported: dict[float, dict[int, None]] = {}
    for at, row in enumerate(rows):
        for position, (number, word) in enumerate(row):
            value = _number(word)
            if word in codes or (value in coded_values and not math.isnan(value)):
                continue
            if value in _UNREPORTED:
                unreported.setdefault(value, {})[number] = None
            elif 0 <= value < math.inf:
                values[at, position] = value
            else:
                advice = file._option("missing", word[:200])
                raise InputError(
                    f"{file.path}, line {number}: value {position + 1} is {word[:20]!r}. Write a number of "
                    f"at least 0, or name it as a code for missing with {advice}."
                )
    notices += [
        f"{file.path}: {code:g} was read as unreported, in line{'s' * (len(lines) > 1)} {some(lines)}."
        for code, lines in unreported.items()
    ]
    return values


def _number(word: str) -> float:
    return float(word.lower().replace("d", "e")) if NUMBER.fullmatch(word) else math.nan


def _misdated(path: str, lines: list[str], rows: list[_Row], years: range) -> list[str]:
    """Rows often end in a comment that gives their year."""
    for row, year in zip(rows, years, strict=True):
        number = row[-1][0]
        stated = re.fullmatch(r"[#\s]*([12][0-9]{3})\s*", lines[number - 1].partition("#")[2])
        if stated and int(stated[1]) != year:
            return [
                f"{path}, line {number}: the comment says {stated[1]}, but the header makes this the row "
                f"of {year}, and was followed. Check the years."
            ]
    return []


def _is_recycled(values: np.ndarray) -> bool:
    flat = values.ravel()
    return np.array_equal(flat, np.resize(flat[: len(values)], len(flat)), equal_nan=True)


def _doubts(file: TableFile, values: pd.DataFrame, lines: np.ndarray) -> list[str]:
    """The shared reader's notices, with each age as a series over the years."""
    years, ages = (grid.ravel() for grid in np.meshgrid(values.index, values.columns, indexing="ij"))
    frame = pd.DataFrame({"year": years, "age": ages, "value": values.to_numpy().ravel()})
    origins = [f"age {age}" for age in ages] if values.shape[1] > 1 else None
    column = Column(Path(file).name, [], lines.ravel().tolist(), origins)
    # One row for all years is a series over the ages.
    groups = ["age"] if len(values) > 1 else []
    frame = frame if groups else frame.drop(columns="year")
    return doubts(_Lines(os.fspath(file), file, [], []), frame, {"value": column}, groups)


def _read_header(path: object, filled: list[tuple[int, str]], length: int) -> tuple[int, range, range, int]:
    codes, places = [], []
    for position, (count, meaning) in enumerate(_HEADER):
        if position == len(filled):
            raise InputError(f"{path}, line {length + 1}: the file ends before {meaning}. Restore the rest.")
        number, line = filled[position]
        codes.append(leading_codes(line))
        places.append(f"{path}, line {number}")
        if len(codes[-1]) != count:
            raise InputError(f"{places[-1]}: found {line.strip()[:40]!r}. Write {meaning} there.")
    (_, content_code), (first_year, last_year), (first_age, last_age), (format_code,) = codes
    if not first_year <= last_year < first_year + _MOST_YEARS:
        raise InputError(
            f"{places[1]}: the years run from {first_year} to {last_year}. Put the earlier one first, "
            f"and span at most {_MOST_YEARS:,}."
        )
    if not first_age <= last_age <= OLDEST:
        raise InputError(
            f"{places[2]}: the ages run from {first_age} to {last_age}. Put the younger one first, "
            f"and stop by {OLDEST}."
        )
    if format_code not in (1, 2, 3, 5):
        raise InputError(f"{places[3]}: the format code is {format_code}. Use 1, 2, 3 or 5.")
    return content_code, range(first_year, last_year + 1), range(first_age, last_age + 1), format_code
