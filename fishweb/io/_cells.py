"""A table's cells before any is interpreted. Each remembers its place, for messages."""

import dataclasses
import functools
import re
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

from fishweb._core.errors import InputError
from fishweb._core.text import some
from fishweb.io._source import TableFile

MOST_BYTES = 200_000_000
MOST_UNPACKED_BYTES = 1_000_000_000
MOST_CELLS = 20_000_000
MOST_COLUMNS = 16_384

MISSING = frozenset(
    {"", "-", ".", "--", "\u2013", "\u2014", "\u2212", "NA", "na", "N/A", "n/a", "#N/A", "<NA>", "n.a."}
    | {"NaN", "nan", "NAN", "NULL", "null"}
)
FORMULA = re.compile(r"['\s]*[-=+@\uff0d\uff1d\uff0b\uff20]|'*[\t\r]")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad"))


class Row(NamedTuple):
    """A row that is not empty. Its cells are trimmed text or a workbook's own values."""

    number: int
    cells: list[Any]
    quoted: bool = False


class Uncalculated(str):
    """A workbook's formula, which stands in for the value that it lacks."""


class BrokenRow(NamedTuple):
    """A row whose cells do not line up with the headers. It is refused unless it proves unwanted."""

    number: int
    cells: list[Any]
    error: InputError


@dataclasses.dataclass
class Column:
    """A header with its cells.

    `origins` holds each cell's own header where reshaping has mixed several columns, and `remarks`
    what a user must be told if that cell is used.
    """

    header: str
    cells: list[Any]
    rows: Sequence[Any]
    origins: Sequence[str] | None = None
    named: bool = True
    counts_rows: bool = False
    remarks: Sequence[str | None] | None = None

    def take(self, positions: Sequence[int]) -> "Column":
        return dataclasses.replace(
            self,
            cells=[self.cells[position] for position in positions],
            rows=[self.rows[position] for position in positions],
            origins=self.origins and [self.origins[position] for position in positions],
            remarks=self.remarks and [self.remarks[position] for position in positions],
        )

    @property
    def sources(self) -> list[str]:
        """The headers in the file from which the cells came."""
        return list(dict.fromkeys(self.origins or [self.header]))


@dataclasses.dataclass
class Cells:
    """The columns of one file, sheet or DataFrame, which messages call `name`."""

    name: str
    file: TableFile
    columns: list[Column]
    notices: list[str]
    separator: str | None = None
    broken: list[BrokenRow] = dataclasses.field(default_factory=list)
    export_stock: str | None = None  # In a database's export, the header of the stocks' names.

    def place(self, column: Column, position: int) -> str:
        header = column.origins[position] if column.origins else column.header
        return f"{self.name}, row {column.rows[position]}, column {shown(header)}"

    def error(self, column: Column, position: int, problem: str) -> InputError:
        return InputError(f"{self.place(column, position)}: {problem}")

    def lacks(self, column: str, remedy: str = "") -> InputError:
        """The error for a column that is not there, such as "column 'catch'"."""
        headers = some((shown(column.header) for column in self.columns), 30)
        return InputError(f"{self.name} has no {column}. Its columns are {headers}. {remedy}".rstrip())

    def find(self, header: str) -> list[Column]:
        """The columns with this header: as spelled, or else in any case, or else with any punctuation."""
        for form in (str.strip, fold, fold_punctuation):
            wanted = form(trim(header))
            if found := [column for column in self.columns if form(column.header) == wanted]:
                return found
        return []


def trim(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE)).replace("\xa0", " ")
    text = text.strip()
    # An apostrophe is how spreadsheets, and fishweb's own files, keep text from running as a formula.
    return text[1:].strip() if text.startswith("'") and FORMULA.match(text) else text


@functools.lru_cache(maxsize=2 * MOST_COLUMNS)
def fold(header: str) -> str:
    return " ".join(header.casefold().split())


@functools.lru_cache(maxsize=2 * MOST_COLUMNS)
def fold_punctuation(header: str) -> str:
    """R's `read.csv` turns spaces into dots, and people swap both for underscores."""
    return fold(header.replace("_", " ").replace(".", " "))


def label(cell: Any) -> str:
    """A cell as text. A workbook's 4.0 is the label 4."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e16:
        return str(int(cell))
    return str(cell)


def shown(cell: Any) -> str:
    text = label(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def rows_named(numbers: Sequence[Any]) -> str:
    return f"row {numbers[0]}" if len(numbers) == 1 else f"rows {some(numbers)}"


def too_many_cells(name: str) -> InputError:
    return InputError(
        f"{name} is over the limit of {MOST_CELLS:,} cells or {MOST_COLUMNS:,} columns. "
        "Keep only what is needed."
    )
