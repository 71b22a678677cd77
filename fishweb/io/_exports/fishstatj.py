"""FAO FishStatJ's catches, with a row for each country, species and area, and a column for each year."""

import dataclasses
import re
from collections.abc import Collection
from typing import Any

from fishweb._core.errors import InputError
from fishweb._core.text import some
from fishweb.io._cells import Cells, Column, fold, fold_punctuation, label, shown
from fishweb.io._exports.assessments import by_stock
from fishweb.io._numbers import NumberReader

_YEAR = re.compile(r"\[(\d{4})\]|X\.(\d{4})\.")  # The second is what R makes of the first.
_FLAG_HEADER = re.compile(r"(S|symbol)([. ]\(?\d+\)?)?", re.IGNORECASE)
_UNKNOWN = frozenset({"...", "\u2026", "..", "L", "M", "O", "Q"})
_ESTIMATED = frozenset({"F", "E", "I"})
_WITH_FLAG = re.compile(r"(.*?) ?(\.\.\.?|\u2026|(?<=[\d ])[A-Z]|(?<=^0 )0)")
_FOOTER = re.compile(r"Totals( -|$)|FAO\. ")


def _values(table: Cells, column: Column, flags: Column | None, rows: list[int]) -> list[tuple[Any, str]]:
    """Each row's number, or None where FAO has none, with its flag."""
    column = column.take(rows)
    marks = [label(flags.cells[row] or "") if flags else "" for row in rows]
    for at, cell in enumerate(column.cells):
        if isinstance(cell, str) and (match := _WITH_FLAG.fullmatch(cell)):  # Older exports join the two.
            column.cells[at], marks[at] = match[1] or None, match[2]
    numbers = NumberReader(table).numbers(column).tolist()
    return [(None if n != n or mark in _UNKNOWN else n, mark) for n, mark in zip(numbers, marks, strict=True)]


def with_roles(table: Cells, wanted: Collection[str]) -> Cells | None:
    matches = [_YEAR.fullmatch(column.header) for column in table.columns]
    places = {int(match[1] or match[2]): at for at, match in enumerate(matches) if match}
    labels = [
        column
        for column, match in zip(table.columns, matches, strict=True)
        if not (match or column.counts_rows or _FLAG_HEADER.fullmatch(column.header))
    ]
    if not places or not labels:
        return None
    for column, before in zip(table.columns, [None, *matches], strict=False):
        if _FLAG_HEADER.fullmatch(column.header) and not before:
            raise InputError(
                f"{table.name}: a column of flags follows no year. Keep FishStatJ's order of columns."
            )
    texts = zip(*(column.cells for column in labels), strict=True)
    rows = [at for at, cells in enumerate(texts) if not any(_FOOTER.match(label(cell)) for cell in cells)]
    years = {}
    for year, at in places.items():
        flags = next((c for c in table.columns[at + 1 : at + 2] if _FLAG_HEADER.fullmatch(c.header)), None)
        years[year] = _values(table, table.columns[at], flags, rows)
    labels = [column.take(rows) for column in labels]
    asked = [column for column in labels if fold_punctuation(column.header) in wanted]
    names = (asked or [column for column in labels if "species" in fold(column.header)] or labels)[0]
    units = next((column.cells for column in labels if fold(column.header).startswith("unit")), None)
    records = []
    for name, members in by_stock(names).items():
        # Whales are counted and fish weighed, so a group such as a country's may have both.
        by_unit: dict[Any, list[int]] = {}
        for row in members:
            by_unit.setdefault(units and label(units[row]).partition(" ")[0], []).append(row)
        for unit, own in by_unit.items():
            stock, remark = (
                name if len(by_unit) == 1 else f"{name} ({unit})",
                _remark(table, labels, own, years),
            )
            for year, values in years.items():
                known = [values[row][0] for row in own if values[row][0] is not None]
                origin = table.columns[places[year]].header
                records.append(
                    (stock, year, sum(known) if known else None, names.rows[own[0]], origin, remark)
                )
    if not records:
        return None
    stocks, dates, catches, numbers, origins, remarks = map(list, zip(*records, strict=True))
    columns = [
        Column(names.header if asked else "stock", stocks, numbers, [names.header] * len(stocks)),
        Column("year", dates, numbers, origins),
        Column("catch", catches, numbers, origins, remarks=remarks),
    ]
    return dataclasses.replace(table, columns=columns, export_stock=columns[0].header)


def _remark(table: Cells, labels: list[Column], rows: list[int], years: dict[int, Any]) -> str | None:
    found = []
    for column in labels if len(rows) > 1 else ():
        if len({column.cells[row] for row in rows}) > 1:
            choice = table.file._where(column.header, label(column.cells[rows[0]]))
            found.append(
                f"the catch is the sum of {len(rows):,} rows, which differ in {shown(column.header)}; "
                f"keep to some with {choice}"
            )
            break
    flags = {year: {values[row][1] for row in rows} for year, values in years.items()}
    gaps = {year: {values[row][0] is None for row in rows} for year, values in years.items()}
    for text, marked in (
        ("FAO has no catch for", [year for year in years if gaps[year] == {True}]),
        ("some rows have no catch for", [year for year in years if gaps[year] == {True, False}]),
        ("FAO estimated catches of", [year for year in years if flags[year] & _ESTIMATED]),
    ):
        found += [f"{text} {some(marked, 3)}"] * bool(marked)
    return f"{'; '.join(found)}." if found else None
