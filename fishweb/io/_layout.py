"""Turning long tables wide and wide tables long, cell by cell, so that messages keep their places."""

import dataclasses
import re
from collections.abc import Sequence

from fishweb.io._cells import MOST_CELLS, Cells, Column, label, rows_named, shown, too_many_cells
from fishweb.io._numbers import calendar_year, is_number

# 3, 3.0, age3, Age 3, 8+, and X8., which is what R makes of 8+.
AGE_LABEL = re.compile(r"(?:[^\W\d]+[\s._-]*)?([0-9]{1,3})(?:[.,]0+)?\s*(\+|_?plus|\.)?", re.IGNORECASE)
_YEAR_HEADER = re.compile(r"(?:x|y|(?P<word>year|yr))[ ._-]?(?P<digits>[0-9]{2}|[0-9]{4})", re.IGNORECASE)


def header_years(columns: Sequence[Column]) -> dict[str, int]:
    """The year of each header such as 1973, X1973 or year73.

    Years of two digits form the shortest run that they can, which ends between 1950 and 2049.
    """
    years, short = {}, {}
    for header in (column.header for column in columns):
        match = _YEAR_HEADER.fullmatch(header)
        if year := calendar_year(match["digits"] if match else header):
            years[header] = year
        elif match and match["word"] and len(match["digits"]) == 2:
            short[header] = int(match["digits"])
    if short:
        last = min(set(short.values()), key=lambda end: max((end - year) % 100 for year in short.values()))
        end = last + (2000 if last < 50 else 1900)
        years |= {header: end - (last - year) % 100 for header, year in short.items()}
    return years


def age_columns(columns: Sequence[Column]) -> list[Column]:
    """Those headed by an age. ICES tables call the plus group +gp."""
    years = header_years(columns)
    return [
        column
        for column in columns
        if column.named
        and column.header not in years
        and (AGE_LABEL.fullmatch(column.header) or column.header.lower() == "+gp")
        and not is_text(column)
    ]


def is_text(column: Column) -> bool:
    """Whether a column has cells, and no number among them."""
    return column.cells.count(None) < len(column.cells) and not any(map(is_number, column.cells))


def stacked(table: Cells, kept: Sequence[Column], parts: Sequence[Column], name: str, value: str) -> Cells:
    """One row per cell of `parts`, with its header in the column `name` and its content in `value`."""
    if len(parts) * len(parts[0].cells) * (len(kept) + 2) > MOST_CELLS:
        raise too_many_cells(table.name)
    # A blank row, or a first row of units, would gain a name from each header.
    every = [*kept, *parts]
    filled = [at for at in range(len(parts[0].cells)) if any(c.cells[at] is not None for c in every)]
    if any(part.cells[0] is not None for part in parts) and not any(is_number(c.cells[0]) for c in every):
        filled = filled[1:]
    if 0 < len(filled) < len(parts[0].cells):
        blank = [parts[0].rows[at] for at in sorted(set(range(len(parts[0].cells))).difference(filled))]
        table.notices.append(f"{table.name}: left out {rows_named(blank)}, without any number.")
        kept, parts = ([column.take(filled) for column in columns] for columns in (kept, parts))
    repeated = list(range(len(parts[0].cells))) * len(parts)
    rows = [row for part in parts for row in part.rows]
    headers = [part.header for part in parts for _ in part.cells]
    origins = [origin for part in parts for origin in part.origins or [part.header] * len(part.cells)]
    names = Column(name, list(headers), rows, origins)
    values = Column(value, [cell for part in parts for cell in part.cells], rows, origins)
    return dataclasses.replace(table, columns=[*(column.take(repeated) for column in kept), names, values])


def spread_out(table: Cells, kept: Sequence[Column], names: Column, values: Column) -> Cells:
    """One column per label in `names`, and one row per combination of the `kept` columns."""
    firsts: dict[tuple[object, ...], int] = {}
    found: dict[str, dict[int, int]] = {}
    repeats: dict[object, None] = {}
    for position, name in enumerate(names.cells):
        cell = values.cells[position]
        if name is None:
            if cell is None:
                continue
            raise table.error(names, position, "the name is missing. Fill it in or delete the row.")
        first = firsts.setdefault(tuple(column.cells[position] for column in kept), position)
        earlier = found.setdefault(label(name), {}).setdefault(first, position)
        if values.cells[earlier] != cell:
            raise table.error(
                values,
                position,
                f"{shown(name)} is also in row {values.rows[earlier]}, with another value. Keep one of them.",
            )
        if earlier != position:
            repeats[values.rows[position]] = None
    if repeats:
        table.notices.append(
            f"{table.name}: left out {rows_named(list(repeats))}, the same as an earlier row."
        )
    order = list(firsts.values())
    if len(order) * len(found) > MOST_CELLS:
        raise too_many_cells(table.name)
    columns = [column.take(order) for column in kept]
    for name, positions in found.items():
        column = values.take([positions.get(first, first) for first in order])
        cells = [
            cell if first in positions else None for cell, first in zip(column.cells, order, strict=True)
        ]
        columns.append(Column(name, cells, column.rows, column.origins or [values.header] * len(order)))
    return dataclasses.replace(table, columns=columns)
