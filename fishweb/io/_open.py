"""From a file, one of its sheets or a DataFrame to uninterpreted cells."""

import datetime
import decimal
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError
from fishweb._core.text import some
from fishweb.io._body import add_column, fill_columns
from fishweb.io._cells import MOST_BYTES, Cells, fold, fold_punctuation, label, shown, trim
from fishweb.io._encoding import decode
from fishweb.io._exports import stocksmart, with_roles
from fishweb.io._files import read_bytes
from fishweb.io._header import HEADER_SEARCH_ROWS
from fishweb.io._numbers import is_number
from fishweb.io._select import where
from fishweb.io._source import TableFile, TableSource
from fishweb.io._text import split_text
from fishweb.io._workbook import Workbook

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    b"\x89HDF": "a netCDF file",
    b"%PDF": "a PDF",
    b"\x1f\x8b": "compressed (gzip, or R's .rds or .RData)",
    b"PAR1\x15": "a Parquet file",
}


class _Frame(TableFile):
    """Stands for a DataFrame, which has no options for reading."""

    def _option(self, name: str, value: Any = None) -> str:
        if name == "missing" and value is not None:
            return f"data.replace({value if is_number(value) else repr(value)}, float('nan'))"
        return f"{super()._option(name, value)} on reading the file"


def open_cells(source: TableSource, wanted: Collection[str], check: Callable[[Cells], object]) -> Cells:
    """The rows asked for. The caller must see to those in `broken`.

    Args:
        source: The user's data.
        wanted: Folded headers. A database's export gains those that it can fill.
        check: Raises InputError for a sheet that lacks what is needed.
    """

    def prepared(table: Cells) -> Cells:
        conditions = table.file.where or {}
        later = {header: values for header, values in conditions.items() if not table.find(header)}
        table = where(table, conditions, last_chance=False)
        if wanted:
            table = with_roles(table, {*wanted, *map(fold_punctuation, later)})
        return where(table, later, last_chance=True)

    return prepared(_as_saved(source, wanted, lambda sheet: check(prepared(sheet))))


def _as_saved(source: TableSource, wanted: Collection[str], check: Callable[[Cells], object]) -> Cells:
    if isinstance(source, pd.DataFrame):
        return _from_frame(source)
    file = source if isinstance(source, TableFile) else TableFile(source)
    content = read_bytes(Path(file.path).expanduser(), most=MOST_BYTES)
    if content.startswith(b"PK\x03\x04"):
        return _from_workbook(Workbook(content, file), file, wanted, check)
    for signature, description in _OTHER_FORMATS.items():
        if content.startswith(signature):
            raise InputError(f"{file.path} is {description}. Save the table as .xlsx or .csv.")
    if file.sheet is not None:
        raise InputError(f"{file.path} is a text file, without sheets. Leave out {file._option('sheet')}.")
    table = Cells(str(file.path), file, [], [])
    rows, table.separator = split_text(decode(content, file, table.notices), file, wanted)
    if rows and label(rows[0].cells[0]).lower().startswith(("<!doctype", "<html", "<?xml", "<table")):
        raise InputError(f"{file.path} is a web page or XML. Save the table as .xlsx or .csv.")
    fill_columns(table, rows, wanted)
    return table


def _from_frame(frame: pd.DataFrame) -> Cells:
    table = Cells("The DataFrame", _Frame(""), [], [])
    if frame.empty:
        raise InputError("The DataFrame is empty. Give a table with columns and rows.")
    rows = list(frame.index) if frame.index.is_unique and frame.index.nlevels == 1 else range(len(frame))
    levels = [
        (name, frame.index.get_level_values(level))
        for level, name in enumerate(frame.index.names)
        if name not in frame.columns and (name is not None or _may_be_years(frame.index))
    ]
    for at, (name, values) in enumerate([*levels, *frame.items()]):
        cells = [
            "" if absent else _frame_cell(cell)
            for cell, absent in zip(values.tolist(), pd.isna(values).tolist(), strict=True)
        ]
        add_column(table, "" if name is None else " ".join(trim(label(name)).split()), cells, rows, at)
    if not table.columns:
        raise InputError("The DataFrame has no values. Give a table with columns and rows.")
    return table


def _may_be_years(index: pd.Index) -> bool:
    dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    return dated or (pd.api.types.is_integer_dtype(index) and all(1800 <= year <= 2200 for year in index))


def _frame_cell(cell: Any) -> Any:
    if isinstance(cell, float | int):
        return cell
    if isinstance(cell, np.floating | np.integer | decimal.Decimal):
        return float(cell)
    if isinstance(cell, pd.Period):
        return cell.year
    return cell if isinstance(cell, datetime.date) else trim(str(cell))


def _from_workbook(
    book: Workbook, file: TableFile, wanted: Collection[str], check: Callable[[Cells], object]
) -> Cells:
    def read(sheet: str, most_rows: int | None = None) -> Cells:
        table = Cells(f"{file.path}, sheet {shown(sheet)}", file, [], [])
        fill_columns(table, book.rows(sheet, most_rows), wanted)
        return table

    if file.sheet is not None:
        return read(_chosen_sheet(book.names, file))
    filled = [sheet for sheet in book.names if book.rows(sheet, 1)]
    if not filled:
        raise InputError(f"{file.path} is empty. Give a table with a header row and data below it.")
    if len(filled) == 1 or stocksmart.is_export(book.rows(filled[0], 12)):
        return read(filled[0])
    suitable, refusals = [], []
    for sheet in filled:
        try:
            check(read(sheet, None if file.rows or file.header_row else 5 * HEADER_SEARCH_ROWS))
            suitable.append(sheet)
        except InputError as error:
            refusals.append(str(error).replace(f"{file.path}, sheet", "Sheet", 1))
    if len(suitable) == 1:
        return read(suitable[0])
    choose = f"Choose one with {file._option('sheet', (suitable or ['NAME'])[0])}."
    if suitable:
        raise InputError(
            f"{file.path}: sheets {some(map(shown, suitable))} could each be the table. {choose}"
        )
    raise InputError(f"{file.path}: no sheet has the table needed. " + " ".join(refusals[:4]))


def _chosen_sheet(names: list[str], file: TableFile) -> str:
    asked = str(file.sheet)
    if not isinstance(file.sheet, int):
        for name in sorted(names, key=lambda name: name != asked):
            if fold(trim(name)) == fold(trim(asked)):
                return name
    if asked.isdecimal() and len(asked) < 9 and 1 <= int(asked) <= len(names):
        return names[int(asked) - 1]
    raise InputError(
        f"{file.path} has no sheet {file.sheet!r}. Choose from {some(map(shown, names), 20)}, "
        "by name or by number from 1."
    )
