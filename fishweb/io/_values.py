"""A column's cells as checked values of one kind."""

from typing import Any

import numpy as np
import pandas as pd

from fishweb.io._cells import Cells, Column, Uncalculated, label, shown
from fishweb.io._doubts import if_missing
from fishweb.io._numbers import NumberReader


def check_calculated(table: Cells, column: Column) -> None:
    if table.separator is None and Uncalculated in (types := list(map(type, column.cells))):
        position = types.index(Uncalculated)
        raise table.error(
            column,
            position,
            f"the formula {shown(column.cells[position])} has no saved value, as no spreadsheet has "
            "calculated it. Open the workbook, recalculate it and save it again.",
        )


def values_of(table: Cells, reader: NumberReader, column: Column, kind: str) -> Any:
    check_calculated(table, column)
    if kind == "text":
        return pd.Series([None if cell is None else label(cell) for cell in column.cells])
    if kind == "year":
        return reader.years(column)
    values = reader.numbers(column)
    wrong, problem = {
        "number": (np.isinf(values), "is not finite"),
        "non-negative": (np.isinf(values) | (values < 0), "must be zero or more"),
        "positive": (np.isinf(values) | (values <= 0), "must be above zero"),
    }[kind]
    for position in np.flatnonzero(wrong)[:1]:
        value = float(values[position])
        problem = "is not finite" if np.isinf(value) else "is negative" if value < 0 else problem
        code = if_missing(table.file, value)
        raise table.error(
            column, position, f"{value:g} {problem}. Correct it, or leave it blank if it is unknown.{code}"
        )
    return values
