"""A user's table as an analysis receives it."""

import dataclasses
from typing import Any

import pandas as pd

from fishweb._core.errors import InputError
from fishweb.io._cells import Cells, Column


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Table:
    """Checked data, with what an analysis needs to speak of it in the user's terms.

    Attributes:
        frame: One column per role found, then the `rest`. Sorted by the key and indexed from 0.
            Years are int64, numbers float64 with NaN where missing, and text is str.
        name: What messages call the source, such as "cod.xlsx, sheet 'Data'".
        headers: The user's header for each column of `frame`.
        rest: The columns of `frame` that have no role, under the user's own headers.
        unused: The user's headers that are not in `frame`.
        notices: What the reader assumed or left out. Put them in the result's `warnings`.
        settings: The file, its options and the column mapping. Put them in the result's `settings`.
    """

    frame: pd.DataFrame
    name: str
    headers: dict[str, str]
    rest: tuple[str, ...]
    unused: tuple[str, ...]
    notices: tuple[str, ...]
    settings: dict[str, Any]
    _cells: Cells = dataclasses.field(repr=False)
    _columns: dict[str, Column] = dataclasses.field(repr=False)

    def place(self, row: Any, column: str) -> str:
        """ "cod.csv, row 12, column 'Catch'" for `frame.loc[row, column]`."""
        return self._cells.place(self._columns[column], int(row))

    def error(self, row: Any, column: str, problem: str) -> InputError:
        """The error for `frame.loc[row, column]`: `raise table.error(3, "catch", "... Do this.")`."""
        return InputError(f"{self.place(row, column)}: {problem}")
