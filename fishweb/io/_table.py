"""A user's table as an analysis receives it."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import pandas as pd

from fishweb._core.errors import InputError
from fishweb._core.text import some
from fishweb.io._cells import Cells, Column, fold
from fishweb.io._doubts import if_missing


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
        every_stock: The names of the role "stock", with those that were not chosen.
        notices: What the reader assumed or left out. Put them in the result's `warnings`.
        settings: The file, its options, the column mapping, and the columns `used` and `unused`.
            Put them in the result's `settings`, at any depth, from where they are reported.
    """

    frame: pd.DataFrame
    name: str
    headers: dict[str, str]
    rest: tuple[str, ...]
    unused: tuple[str, ...]
    every_stock: tuple[str, ...]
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

    @property
    def exported(self) -> bool:
        """Whether the table is a database's export, whose roles the reader has filled."""
        return self._cells.export_stock is not None

    def column_advice(self, role: str, header: str | None = None) -> str:
        """The option that gives a role this column, as the table's user would write it."""
        return self._cells.file._mapping(role, header)

    def missing_advice(self, value: float) -> str:
        """A sentence to follow the refusal of a value, if that is a usual code for missing."""
        return if_missing(self._cells.file, value)


def readings(settings: Any) -> list[str]:
    """A line for each table among a result's settings."""
    if not isinstance(settings, Mapping):
        return []
    used, unused = settings.get("used"), settings.get("unused")
    if not isinstance(used, Mapping) or not isinstance(unused, list | tuple):
        return list(dict.fromkeys(line for part in settings.values() for line in readings(part)))
    names = [source if fold(source) == fold(role) else f"{source} as {role}" for role, source in used.items()]
    line = (
        f"Read {settings.get('path', 'the DataFrame')}: {'; '.join(names[:40])}{'; ...' * (len(names) > 40)}."
    )
    return [line + f" Not used: {some(unused, 12)}." * bool(unused)]
