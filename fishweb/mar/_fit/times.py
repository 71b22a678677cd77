"""From years, months, quarters or dates to numbered time steps."""

import datetime
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fishweb.io import Table, TableSource
from fishweb.io._cells import label
from fishweb.io._numbers import year_of_date
from fishweb.mar._fit.survey import Survey
from fishweb.mar._model.clock import Clock

_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_YEAR, _END = r"(?P<year>\d{4})", r"(?:[T ,].*)?"
_DATES = [
    re.compile(form, re.IGNORECASE | re.ASCII)
    for form in (
        rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.]\d\d?{_END}",
        rf"{_YEAR}(?:[-/ ]|-?M)(?P<month>\d\d?|[a-z]{{3,9}})",
        rf"{_YEAR}(?P<month>\d\d)(?:\d\d)?",
        rf"{_YEAR}[-/ ]?Q(?P<quarter>[1-4])",
        rf"Q(?P<quarter>[1-4])[-/ ]?{_YEAR}",
        rf"(?P<month>\d\d?)[-/]{_YEAR}",
        rf"(?:\d\d?\.?[-/ ])?(?P<month>[a-z]{{3,9}})\.?[-/ ](?:\d\d?,? )?{_YEAR}{_END}",
        rf"(?P<first>\d\d?)[-/.] ?(?P<second>\d\d?)[-/.] ?{_YEAR}{_END}",
    )
]


class Timing(NamedTuple):
    """The roles that date a row, and the user's mapping of columns as those roles need it."""

    kinds: dict[str, Any]
    columns: dict[str, str]

    def key(self, *first: str) -> dict[str, Any]:
        """Arguments of `read_roles`. As a key, each date would count as a series of its own."""
        return {"complete": (*first, "date")} if "date" in self.kinds else {"key": (*first, *self.kinds)}


def with_dates(data: TableSource) -> TableSource:
    """pandas' periods and index of dates in a form that keeps their months through the reader."""
    if not isinstance(data, pd.DataFrame):
        return data
    if isinstance(data.index, pd.PeriodIndex | pd.DatetimeIndex) and data.index.name not in data.columns:
        dated = any(str(name).casefold() in ("year", "date") for name in data.columns)
        data = data if dated else data.rename_axis(data.index.name or "date").reset_index()
    periods = [name for name, kind in data.dtypes.items() if isinstance(kind, pd.PeriodDtype)]
    return data.astype(dict.fromkeys(periods, "string")) if periods else data


def timing(survey: Survey, stocks: Sequence[str] | None, columns: Mapping[str, str]) -> Timing:
    """The step is shorter than a year only if some stock has several times in one year."""
    found, given = survey.found, {role.casefold() for role in columns}
    rest = {r: h for r, h in columns.items() if r.casefold() not in ("month", "quarter", "date")}
    if "year" in found:
        for role in sorted(found.keys() & {"month", "quarter"}, key=lambda role: (role not in given, role)):
            rows = survey.rows(stocks, "year", role)
            if len(rows) > len({row[:2] for row in rows}):
                return Timing({"year": "year", role: "text"}, rest | _mapped(role, found[role].header, given))
    for role in (role for role in ("date", "year") if role in found):
        rows = survey.rows(stocks, role)
        dates = {cell: _parts(cell) for _, cell in rows}
        years = [(stock, dates[cell].get("year")) for stock, cell in rows if dates[cell]]
        if len(years) > len(set(years)) or ("year" not in found and years):
            rest = {r: header for r, header in rest.items() if r.casefold() != "year"}
            # With years the reader can also look for slips of the unit.
            roles = ["year"] * all(map(year_of_date, dates)) + ["date"]
            kinds = {name: "year" if name == "year" else "text" for name in roles}
            return Timing(kinds, rest | dict.fromkeys(roles, found[role].header))
    if "date" in found and "year" not in found and "year" not in given:
        rest["year"] = found["date"].header
    return Timing({"year": "year"}, rest)


def _mapped(role: str, header: str, given: set[str]) -> dict[str, str]:
    return {role: header} if role in given else {}


def month_number(text: str) -> int | None:
    """From 1 to 12, for a number or an English name."""
    text = text.casefold().removesuffix(".0").rstrip(".")
    if re.fullmatch(r"0?[1-9]|1[0-2]", text):
        return int(text)
    return next(
        (k for k, name in enumerate(_MONTH_NAMES, 1) if len(text) > 2 and name.startswith(text)), None
    )


def _quarter_number(text: str) -> int | None:
    match = re.fullmatch(r"(?:q|qtr|quarter)? ?0?([1-4])(?:\.0)?", text.casefold())
    return match and int(match[1])


def _parts(cell: Any) -> dict[str, str]:
    text = cell.isoformat() if isinstance(cell, datetime.date) else label(cell)
    return next((match.groupdict() for form in _DATES if (match := form.fullmatch(text))), {})


def _month_place(dates: Iterable[dict[str, str]]) -> str | None:
    """Whether the month comes first or second in dates such as 1/7/1991, if the column shows it."""
    pairs = np.array([(int(d["first"]), int(d["second"])) for d in dates if "first" in d]).reshape(-1, 2)
    possible = (pairs <= 12).all(axis=0)
    if possible.all():  # A day that never changes is the first of the month, or the like.
        possible = np.array([len(set(numbers)) > 1 for numbers in pairs.T])
    return ("first", "second")[possible.argmax()] if possible.sum() == 1 else None


def _from_dates(table: Table) -> tuple[np.ndarray, np.ndarray, bool]:
    """Each row's year and month, and whether they were written as quarters."""
    texts = table.frame["date"]
    dates = {text: _parts(text) for text in texts.unique()}
    place, found = _month_place(dates.values()), {}
    for text, parts in dates.items():
        if "first" in parts and place is None:
            problem = "may have the day or the month first"
        elif "quarter" in parts:
            found[text] = int(parts["year"]), 3 * int(parts["quarter"]) - 2
            continue
        elif month := month_number(parts.get("month") or parts.get(place or "", "")):
            found[text] = int(parts["year"]), month
            continue
        else:
            problem = "is not a date"
        raise table.error((texts == text).idxmax(), "date", f"{text!r} {problem}. Write it like 1991-07-15.")
    years, months = np.array([found[text] for text in texts]).T
    return years, months, all("quarter" in parts for parts in dates.values())


def time_steps(table: Table, timing: Timing) -> tuple[Clock, np.ndarray]:
    """The longest step that suits every row, and each row's step."""
    frame, role = table.frame, list(timing.kinds)[-1]
    if role == "year":
        return Clock(), frame["year"].to_numpy()
    if role == "date":
        years, months, in_quarters = _from_dates(table)
    else:
        in_quarters = role == "quarter"
        numbers = frame[role].map(_quarter_number if in_quarters else month_number)
        for row in np.flatnonzero(numbers.isna())[:1].tolist():
            forms = "1 to 4, or Q1 to Q4" if in_quarters else "1 to 12, or Jan to Dec"
            raise table.error(row, role, f"{frame[role][row]!r} is not a {role}. Write {forms}.")
        years, months = frame["year"].to_numpy(), numbers.to_numpy(int)
        months = 3 * months - 2 if in_quarters else months
    stocks = frame.get("stock", "")
    rows = pd.DataFrame({"stock": stocks, "year": years, "month": months})
    if not rows.duplicated(["stock", "year"]).any():
        return Clock(), years
    length = int(np.gcd.reduce(np.append(months - months[0], 12)))
    clock = Clock(length, int(months[0] - 1) % length, in_quarters)
    steps = (12 * years + months - 1) // length
    for row in rows.index[rows.duplicated() & ~frame.duplicated()][:1]:
        raise table.error(
            row,
            role,
            f"this is a second row for {clock.label(steps[row])}. Keep one row for each {clock.noun}, such "
            "as their mean.",
        )
    return clock, steps
