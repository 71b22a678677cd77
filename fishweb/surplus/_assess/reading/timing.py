"""The part of the year that each row is about, from decimal years, dates, quarters or months."""

import calendar
import dataclasses
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError
from fishweb.io._cells import Cells, Column, fold, label, shown
from fishweb.io._numbers import NumberReader, is_number, year_of_date
from fishweb.surplus._assess.reading import names

SEASON, LENGTH = "(season)", "(length)"
"""The headers of the columns that `with_seasons` adds, both in years."""
_PARTS = {"month": 12, "quarter": 4, "qtr": 4, "semester": 2, "half": 2, "season": None}
_MONTHS = {fold(name): number for number, name in enumerate(calendar.month_abbr) if name}


def with_seasons(
    cells: Cells, year: Column, end: Column | None, labels: Sequence[Column], *, yearly: bool
) -> Cells:
    """The table with whole years and a column of seasons, or as it is if its rows are whole years.

    In a `yearly` table a single row a year is that whole year, whatever its date.
    """
    times, source = _decimal_years(cells, year), year
    if times is None:
        return cells
    if end is None and not np.nansum(times % 1):
        for header, parts in _PARTS.items():
            for column in cells.find(header)[:1]:
                if source is year and (shares := _shares(column, parts, labels, times)) is not None:
                    times, source = times + shares, column
    known = ~np.isnan(times)
    whole = np.floor(times + 1e-9)
    several = all(_repeats(years, times, labels) for years in (whole, np.floor(times + 0.5)))
    several |= source is not year and _repeats(whole, times, labels)
    chosen = cells.file.fractional_years
    if end is None and not several and (yearly or chosen or not np.any((times - whole)[known])):
        return cells
    if chosen == "round" and several and source is year:
        raise InputError(
            f"{cells.name} has several rows a year, which rounding would move into the next. Give "
            f"{cells.file._option('fractional_years', 'floor')} instead."
        )
    added = [_derived(SEASON, np.round(times - whole, 6), source)]
    if end is not None:
        added.append(_derived(LENGTH, _lengths(cells, end, times), end))
    years = dataclasses.replace(year, cells=_cells(whole))
    columns = [years if column is year else column for column in cells.columns]
    return dataclasses.replace(cells, columns=[*columns, *added])


def with_times_as_numbers(cells: Cells) -> Cells:
    """An index's dates, and its months or quarters in words, such as Nov or Q4, become numbers."""

    def numeric(column: Column) -> Column:
        owner, kind = names.companion(column.header) or ("", "")
        filled = [cell for cell in column.cells if cell is not None]
        if not owner or kind not in names.TIMES or not filled or all(map(is_number, filled)):
            return column
        if kind == "time" and all(map(year_of_date, filled)):
            times = _decimal_years(cells, column)
            return column if times is None else dataclasses.replace(column, cells=_cells(times))
        if kind != "time" and all(map(season_number, filled)):
            numbers = [None if cell is None else season_number(cell) for cell in column.cells]
            return dataclasses.replace(column, cells=numbers)
        return column

    return dataclasses.replace(cells, columns=list(map(numeric, cells.columns)))


def _cells(values: np.ndarray) -> list[Any]:
    return [None if np.isnan(value) else value for value in values.tolist()]


def _derived(header: str, values: np.ndarray, source: Column) -> Column:
    return Column(header, _cells(values), source.rows, source.origins or [source.header] * len(values))


def _lengths(cells: Cells, end: Column, times: np.ndarray) -> np.ndarray:
    ends = _decimal_years(cells, end)
    lengths = (NumberReader(cells).numbers(end, years=True) if ends is None else ends) - times
    for position in np.flatnonzero((lengths < 0) | (lengths > 1 + 1e-6))[:1]:
        problem = f"{shown(end.cells[position])} is not within a year after the start. Correct it."
        raise cells.error(end, position, problem)
    return np.nan_to_num(lengths).clip(0, 1)


def _repeats(years: np.ndarray, times: np.ndarray, labels: Sequence[Column]) -> bool:
    """Whether any series has rows at different times in one of these years."""
    first: dict[tuple[Any, ...], float] = {}
    rows = zip(times.tolist(), years.tolist(), *(column.cells for column in labels), strict=True)
    return any(first.setdefault(tuple(key), time) != time for time, *key in rows if time == time)


def _decimal_years(cells: Cells, column: Column) -> np.ndarray | None:
    """None if some cell is no time, which the shared reader will then say."""
    filled = [cell for cell in column.cells if cell is not None]
    if filled and all(map(year_of_date, filled)):
        texts = pd.Series([None if cell is None else str(cell) for cell in column.cells])
        orders = [False] if re.match(r"\d{4}", str(filled[0])) else [False, True]
        readings = [pd.to_datetime(texts, errors="coerce", format="mixed", dayfirst=day) for day in orders]
        dates = max(readings, key=lambda dates: dates.dt.month.nunique()).dt
        times = dates.year + (dates.month - 1 + (dates.day - 1) / dates.days_in_month) / 12
        return times.to_numpy(float) if times.count() == len(filled) else None
    try:
        times = NumberReader(dataclasses.replace(cells, notices=[])).numbers(column, years=True)
    except InputError:
        return None
    return times if np.nanmax(np.abs(times), initial=0) < 10_000 else None


def _shares(
    column: Column, parts: int | None, labels: Sequence[Column], years: np.ndarray
) -> np.ndarray | None:
    """The middle of each row's quarter or month, as a share of the year. A blank is the year's start."""
    if any(column is other for other in labels):
        return None
    numbers = np.array([0 if cell is None else season_number(cell) or np.nan for cell in column.cells])
    count = parts or float(numbers.max())
    if not 0 < numbers.max() <= count <= 12:
        return None
    return np.where(numbers > 0, (numbers - 0.5) / count, 0 * years)


def season_number(cell: Any) -> int | None:
    """Of 2, Q2 or February."""
    match = re.fullmatch(r"\D{0,8}(\d\d?)", label(cell))
    return int(match[1]) if match else _MONTHS.get(fold(label(cell))[:3])
