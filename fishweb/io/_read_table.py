"""A whole table, for users who want its columns as they are."""

import contextlib
import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError, unknown_name
from fishweb.io._cells import Cells, Column, fold, rows_named, shown
from fishweb.io._doubts import doubts, remarks
from fishweb.io._exports import ROLES
from fishweb.io._numbers import NumberReader, is_number, is_numeric
from fishweb.io._open import open_cells
from fishweb.io._roles import others
from fishweb.io._source import TableFile, TableSource
from fishweb.io._values import check_calculated, values_of


def read_table(
    source: TableSource, *, tidy: bool = False, columns: Mapping[str, str] | None = None, **options: Any
) -> pd.DataFrame:
    """Read a CSV, TSV, space-separated or xlsx table as people save them.

    Args:
        source: A file name, a `TableFile` or a DataFrame.
        tidy: Give an export of ICES, FAO or NOAA as the analyses see it, with columns such as `stock`,
            `year` and `catch` first, and warn of values that look wrong.
        columns: `{role: header}`, such as `{"year": "Yr"}`. Each of these columns takes its role's name.
        **options: The options of `TableFile`, such as `sheet="Data"` or `decimal="comma"`.

    Returns:
        The columns under their own headers, with the rows in the file's order. Whatever the reader
        had to assume or leave out is reported as a Python warning.

    Raises:
        InputError: The file is wrong or ambiguous. The message names the place and the remedy.
    """
    valid = [field.name for field in dataclasses.fields(TableFile)][1:]
    for name in options:
        if name not in valid:
            raise unknown_name("option", name, valid)
        if isinstance(source, pd.DataFrame):
            raise InputError(f"{name} applies to a file, not to a DataFrame. Leave it out.")
    if options:
        source = (
            dataclasses.replace(source, **options)
            if isinstance(source, TableFile)
            else TableFile(source, **options)  # pyright: ignore[reportArgumentType]
        )
    table = open_cells(source, ROLES if tidy else (), lambda sheet: None)
    for row in table.broken:
        raise row.error
    table.notices += remarks(table, table.columns)
    table = _renamed(table, columns or {})
    reader = NumberReader(table)
    found: dict[str, Any] = {}
    named: dict[str, Column] = {}
    for position, column in enumerate(others(table, {}), 1):
        name = column.header
        if name in found:
            name = f"{name} ({position})"
            table.notices.append(
                f"{table.name}: a repeated header {shown(column.header)} became {shown(name)}."
            )
        found[name], named[name] = _as_found(table, reader, column), column
    frame = pd.DataFrame(found)
    if tidy:
        table.notices += _doubts_without_roles(table, frame, named)
    if tidy and table.export_stock:
        frame = frame.rename(columns={"Year": "year"})
        frame = frame.loc[
            :, list(dict.fromkeys([*(role for role in ROLES if role in frame), *frame.columns]))
        ]
    if repeats := [
        table.columns[0].rows[position] for position in np.flatnonzero(frame.duplicated()).tolist()
    ]:
        table.notices.append(f"{table.name}: kept {rows_named(repeats)}, the same as an earlier row.")
    for notice in table.notices:
        warnings.warn(notice, stacklevel=2)
    return frame


def _renamed(table: Cells, columns: Mapping[str, str]) -> Cells:
    roles = {}
    for role, header in columns.items():
        if not (found := table.find(header)):
            raise table.lacks(f"column {shown(header)}", f"Choose one with {table.file._mapping(role)}.")
        roles[id(found[0])] = role
    taken = set(map(fold, columns))

    def renamed(column: Column) -> Column:
        header = column.header + " (as in the file)" * (fold(column.header) in taken)
        return dataclasses.replace(
            column,
            header=roles.get(id(column), header),
            origins=column.origins or [column.header] * len(column.cells),
        )

    return dataclasses.replace(table, columns=list(map(renamed, table.columns))) if columns else table


def _doubts_without_roles(table: Cells, frame: pd.DataFrame, columns: dict[str, Column]) -> list[str]:
    headers = {fold(name): name for name in columns}
    keys = {headers[role]: role for role in ("stock", "age", "year") if role in headers}
    measures = {
        name: column
        for name, column in columns.items()
        if name not in keys and frame[name].dtype.kind in "if" and (not table.export_stock or name in ROLES)
    }
    groups = [role for role in keys.values() if role != "year"]
    return doubts(table, frame.astype(dict.fromkeys(measures, float)).rename(columns=keys), measures, groups)


def _as_found(table: Cells, reader: NumberReader, column: Column) -> Any:
    """A column without a role, as the type that its cells suggest."""
    check_calculated(table, column)
    if fold(column.header) == "year":
        with contextlib.suppress(InputError):  # Seasons and mid-years stay as they are.
            years = reader.years(column)
            return years if np.isnan(years).any() else years.astype(np.int64)
    if is_numeric(column):
        values = reader.numbers(column)
        whole = np.all(np.abs(values) < 2**53) and np.all(values == np.round(values))
        written_whole = whole and not any(
            isinstance(cell, float) or "." in str(cell) for cell in column.cells
        )
        return values.astype(np.int64) if written_whole else values
    if all(str(cell).lower() in ("true", "false") for cell in column.cells):
        return np.array([str(cell).lower() == "true" for cell in column.cells])
    texts = [at for at, cell in enumerate(column.cells) if cell is not None and not is_number(cell)]
    if 2 * len(texts) < len(column.cells) - column.cells.count(None):
        table.notices.append(
            f"{table.place(column, texts[0])}: {shown(column.cells[texts[0]])} is not a number, "
            "so the whole column was read as text."
        )
    return values_of(table, reader, column, "text")
