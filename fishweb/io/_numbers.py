"""Numbers and years as people write them."""

import datetime
import math
import numbers
import re
from typing import Any

import numpy as np

from fishweb.io._cells import Cells, Column, label, shown
from fishweb.io._source import DECIMAL_NAMES

_SPACES = "[ \u202f\u2009'\u2019]"


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:(?:{thousands}\d{{3}})+|(?:{_SPACES}\d{{3}})+)"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if thousands == "," else ""
    digits = rf"(?:(?:\d+|{grouped}{lakhs})(?:{decimal}\d*)?|{decimal}\d+)"
    return re.compile(rf"[-+\u2212\u2013]?{digits}(?:[eE][-+\u2212]?\d+)?", re.ASCII)


_NUMBER = {".": _pattern(r"\.", ","), ",": _pattern(",", r"\.")}
_COMMON = dict.fromkeys(map(ord, " \u202f\u2009'\u2019")) | {0x2212: "-", 0x2013: "-"}
_PLAIN = {".": _COMMON | {ord(","): None}, ",": _COMMON | {ord("."): None, ord(","): "."}}
_NOT_PLAIN = re.compile(r"[^-+.0-9eE\t]")
_INFINITE = {"inf": math.inf, "Inf": math.inf, "-inf": -math.inf, "-Inf": -math.inf}

_MONTH = r"(?:0?[1-9]|1[0-2])"
_DAY = r"(?:0?[1-9]|[12]\d|3[01])"
_WORD = r"[^\W\d_]{3,10}\.?"
_TIME = r"(?:,?[T ]\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[AP]M|Z|UTC|[-+]\d\d:?\d\d)?)?"
_DATES = [
    re.compile(form + _TIME)
    for form in (
        rf"(\d{{4}})[-/.]{_MONTH}[-/.]{_DAY}",
        rf"{_DAY}[-/.] ?{_DAY}[-/.] ?(\d{{4}})",
        rf"{_DAY}\.?[-/ ]{_WORD}[-/ ](\d{{4}})",
        rf"{_WORD} {_DAY},? (\d{{4}})",
        r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[- ](\d{4})",
        r"([12]\d{3})(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])",
    )
]
_LAST_YEAR = 1_000_000


def is_number(cell: Any) -> bool:
    """Whether a cell is a number under either decimal mark."""
    if isinstance(cell, str):
        return bool(_NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell)) or cell in _INFINITE
    return isinstance(cell, numbers.Number) and not isinstance(cell, bool | complex)


def is_numeric(column: Column) -> bool:
    return _plain_numbers(column, _text(column)) is not None or all(
        cell is None or is_number(cell) for cell in column.cells
    )


def _text(column: Column) -> str:
    return "\t".join([cell for cell in column.cells if type(cell) is str])


def _plain_numbers(column: Column, text: str) -> np.ndarray | None:
    """A quick way through the usual column, which has only digits and decimal points."""
    if _NOT_PLAIN.search(text) or not set(map(type, column.cells)) <= {str, int, float, type(None)}:
        return None
    try:
        return np.array([math.nan if cell is None else float(cell) for cell in column.cells])
    except (ValueError, OverflowError):
        return None


def calendar_year(cell: Any) -> int | None:
    """The year, for a cell that could hardly be anything else."""
    text = str(year_of_date(cell) or cell).removesuffix(".0")
    return int(text) if re.fullmatch(r"1[5-9]\d\d|2[0-4]\d\d", text, re.ASCII) else None


def year_of_date(cell: Any) -> int | None:
    if isinstance(cell, datetime.date):
        return cell.year
    if isinstance(cell, str) and len(cell) > 7:
        for form in _DATES:
            if match := form.fullmatch(cell):
                return int(match[1])
    return None


def _marks_shown(column: Column, text: str) -> tuple[dict[str, int], int | None]:
    """The first cell that only each decimal mark can explain, and the first that both explain differently."""
    proofs: dict[str, int] = {}
    doubt = None
    point, comma = _NUMBER["."].fullmatch, _NUMBER[","].fullmatch
    points_only = "," not in text and not re.search(r"\.[^.\t]*\.", text)
    for position, cell in enumerate(column.cells if "." in text or "," in text else ()):
        if points_only and proofs:
            break  # Nothing further could speak for the comma.
        if isinstance(cell, str) and (
            "," in cell or ("." in cell and ("." not in proofs or not point(cell)))
        ):
            by_point, by_comma = point(cell), comma(cell)
            if by_point and by_comma:
                if doubt is None or ("," in cell and "," not in column.cells[doubt]):
                    doubt = position
            elif by_point or by_comma:
                proofs.setdefault("." if by_point else ",", position)
    return proofs, doubt


def _has_hundreds(column: Column) -> bool:
    return any(re.fullmatch(r"[1-9]\d\d(\.0)?", str(cell)) for cell in column.cells)


def _scattered_about_whole_years(offsets: np.ndarray) -> bool:
    """Years read off a plot miss on both sides and mostly by little. Seasons and mid-years do not."""
    if np.abs(offsets).max() < 0.05:
        return True
    both_sides = min(np.mean(offsets > 0), np.mean(offsets < 0)) > 0.15
    return bool(both_sides and np.median(np.abs(offsets)) < 0.1 and np.abs(offsets).max() < 0.49)


class NumberReader:
    """Reads the columns of one table, whose other columns may settle what `1,234` means."""

    def __init__(self, table: Cells) -> None:
        self._table = table
        self._marks: set[str] | None = None

    def numbers(self, column: Column, *, years: bool = False) -> np.ndarray:
        """Floats, with NaN where a value is missing."""
        text = _text(column)
        mark = self._decimal_mark(column, text, years)
        if mark == "." and (quick := _plain_numbers(column, text)) is not None:
            return quick
        matches, plain = _NUMBER[mark].fullmatch, _PLAIN[mark]
        values = np.full(len(column.cells), np.nan)
        for position, cell in enumerate(column.cells):
            if cell is None:
                continue
            if isinstance(cell, str) and matches(cell):
                values[position] = float(cell.translate(plain))
            elif cell in _INFINITE:
                values[position] = _INFINITE[cell]
            elif not isinstance(cell, str) and is_number(cell):
                values[position] = float(str(cell)) if isinstance(cell, int) else cell
            else:
                raise self._table.error(column, position, self._not_a_number(cell, years))
        return values

    def years(self, column: Column) -> np.ndarray:
        """Whole years as floats, with NaN where one is missing."""
        table, file = self._table, self._table.file
        dates = {cell: year for cell in set(column.cells) if (year := year_of_date(cell))}
        cells = [dates.get(cell, cell) for cell in column.cells] if dates else column.cells
        values = self.numbers(Column(column.header, cells, column.rows, column.origins), years=True)
        for position in np.flatnonzero(np.abs(values) > _LAST_YEAR)[:1]:
            raise table.error(column, position, f"{shown(cells[position])} is not a year. Correct it.")
        known = np.flatnonzero(~np.isnan(values))
        if known.size and values[known].min() >= 10_000:
            raise table.error(
                column,
                known[0],
                f"{shown(cells[known[0]])} is not a year. If it is a spreadsheet's count of days, "
                "format the column as dates.",
            )
        nearest = np.floor(values + 0.5)
        distance = np.nan_to_num(np.abs(values - nearest))
        if file.fractional_years == "floor":
            return np.floor(values + 1e-9)
        if file.fractional_years is None and distance.max(initial=0) > 1e-9:
            worst = int(distance.argmax())
            if not _scattered_about_whole_years((values - nearest)[known]):
                raise table.error(
                    column,
                    worst,
                    f"{shown(cells[worst])} is not a whole year. Give whole years, or choose with "
                    f"{file._option('fractional_years', 'floor')} or 'round'.",
                )
            table.notices.append(
                f"{table.name}, column {shown(column.header)}: years with a fraction were rounded to the "
                f"nearest year, such as {values[worst]:.7g} in row {column.rows[worst]} "
                f"to {nearest[worst]:.0f}."
            )
        return nearest

    def _not_a_number(self, cell: Any, years: bool) -> str:
        file = self._table.file
        if file.decimal and is_number(cell):
            return (
                f"{shown(cell)} is not a number with {file._option('decimal', file.decimal)}. Change either."
            )
        if years:
            return (
                f"{shown(cell)} is not a year. Write it like 1991, "
                f"or keep to the table's rows with {file._option('rows', ('FIRST', 'LAST'))}."
            )
        return (
            f"{shown(cell)} is not a number. Correct it, leave it blank, "
            f"or name it as a code for missing with {file._option('missing', label(cell)[:200])}."
        )

    def _decimal_mark(self, column: Column, text: str, years: bool) -> str:
        table = self._table
        if table.file.decimal:
            return DECIMAL_NAMES[table.file.decimal]
        proofs, doubt = _marks_shown(column, text)
        if len(proofs) == 2:
            first, second = sorted(proofs.values())
            raise table.error(
                column,
                second,
                f"{shown(column.cells[second])} and {shown(column.cells[first])} in row {column.rows[first]} "
                "use different decimal marks. Write them alike.",
            )
        if proofs or doubt is None:
            return next(iter(proofs), ".")
        cell = column.cells[doubt]
        if years and calendar_year(re.sub("[.,]", "", cell)) and "1.000" not in column.cells:
            return "." if "," in cell else ","
        marks = self._marks_elsewhere()
        usual = "," not in cell and not marks and table.separator != ";"
        if len(marks) == 1 or usual:
            mark = next(iter(marks), ".")
            # Among whole hundreds, 1.234 may well be a thousand; between semicolons, 1,234 may well not be.
            if (usual and _has_hundreds(column)) or (mark == "." and "," in cell and table.separator == ";"):
                table.notices.append(
                    f"{table.place(column, doubt)}: {shown(cell)} was read as {cell.replace(',', '')}. "
                    f"If the decimal mark is a comma, say so with {table.file._option('decimal', 'comma')}."
                )
            return mark
        whole, fraction = re.sub("[.,]", "", cell), cell.replace(",", ".")
        raise table.error(
            column,
            doubt,
            f"{shown(cell)} could be {whole} or {fraction}. Name the decimal mark with "
            f"{table.file._option('decimal', 'point')} or {table.file._option('decimal', 'comma')}.",
        )

    def _marks_elsewhere(self) -> set[str]:
        if self._marks is None:
            self._marks = {
                mark
                for column in self._table.columns
                if is_numeric(column)
                for mark in _marks_shown(column, _text(column))[0]
            }
        return self._marks
