"""Where a table comes from, and the options that settle how to read it."""

import dataclasses
import os
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias, Union

from fishweb._core.errors import InputError, check_choice, check_count

if TYPE_CHECKING:
    import pandas as pd

SEPARATOR_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
DECIMAL_NAMES = {"point": ".", ".": ".", "comma": ",", ",": ","}


@dataclasses.dataclass(frozen=True)
class TableFile:
    """A file, with the options that settle what it leaves open. Whatever is not given is detected.

    Attributes:
        path: A CSV, TSV, space-separated or xlsx file.
        sheet: A workbook's sheet, by name or by number from 1.
        header_row: The row of the headers, numbered from 1 as a spreadsheet or editor shows it,
            or `(first, last)` for a header of several rows.
        rows: `(first, last)` rows of data, both included. Either may be None.
        decimal: The decimal mark, "point" or "comma". The other mark then groups thousands.
        separator: "comma", "semicolon", "tab", "space" or any one character.
        encoding: A code page such as "cp1252" or "mac_roman".
        missing: Further codes for a missing value, such as `["-999"]`.
        fractional_years: "round" or "floor", for years such as 1991.5.
        where: `{header: value or values}`, to keep only the rows that have them.

    Example:
        TableFile("birds.xlsx", sheet="counts", header_row=(1, 2), rows=(3, 64))
    """

    path: str | os.PathLike[str]
    _: dataclasses.KW_ONLY
    sheet: str | int | None = None
    header_row: int | tuple[int, int] | None = None
    rows: tuple[int | None, int | None] | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    missing: tuple[str, ...] | list[str] = ()
    fractional_years: str | None = None
    where: Mapping[str, Any] | None = dataclasses.field(default=None, hash=False)

    def __post_init__(self) -> None:
        if not isinstance(self.path, str | os.PathLike):
            raise InputError(
                f"The data is a {type(self.path).__name__}; give a file name, a TableFile or a DataFrame."
            )
        if self.header_row is not None:
            span = self.header_row if isinstance(self.header_row, tuple | list) else (self.header_row,) * 2
            self._check_span("header_row", span, open_ends=False)
        if self.rows is not None:
            self._check_span("rows", self.rows, open_ends=True)
        if self.decimal is not None and self.decimal not in DECIMAL_NAMES:
            check_choice(self._option("decimal"), self.decimal, ("point", "comma"))
        separator = SEPARATOR_NAMES.get(self.separator or "", self.separator)
        if separator is not None and (len(str(separator)) != 1 or separator in '"\r\n\0'):
            raise InputError(
                f"{self._option('separator')} is {self.separator!r}; "
                "use comma, semicolon, tab, space or one character."
            )
        if self.fractional_years is not None:
            check_choice(self._option("fractional_years"), self.fractional_years, ("round", "floor"))
        codes = self.missing if isinstance(self.missing, tuple | list) else [self.missing]
        object.__setattr__(self, "missing", tuple(str(code).strip() for code in codes))
        if self.where is not None:
            if not isinstance(self.where, Mapping):
                raise InputError(f"where is {self.where!r}; give a mapping such as {{'Area': '27.4'}}.")
            listed = {
                str(header): list(values) if isinstance(values, list | tuple | set) else [values]
                for header, values in self.where.items()
            }
            object.__setattr__(self, "where", listed)

    def _check_span(self, name: str, span: Any, *, open_ends: bool) -> None:
        if not isinstance(span, tuple | list) or len(span) != 2:
            raise InputError(f"{self._option(name)} is {span!r}; give the first and last row, as (3, 64).")
        ends = [check_count(self._option(name), end) for end in span if end is not None or not open_ends]
        if ends != sorted(ends):
            raise InputError(f"{self._option(name)} runs from {ends[0]} down to {ends[1]}. Swap the two.")

    def _option(self, name: str, value: Any = None) -> str:
        """An option as this file's user would write it, for messages."""
        written = re.sub(r"'(FIRST|LAST|ROW)'", r"\1", repr(value))
        return name if value is None else f"TableFile(..., {name}={written})"

    def _mapping(self, role: str, header: str | None = None) -> str:
        """How this file's user would give a role its column, for messages."""
        return f"columns={{{role!r}: {'HEADER' if header is None else repr(header)}}}"

    def _where(self, header: str, value: str) -> str:
        return self._option("where", {header: value})

    def __fspath__(self) -> str:
        return os.fspath(self.path)


class NamedFile(TableFile):
    """A table that another file names, where no option can be given."""

    def _option(self, name: str, value: Any = None) -> str:
        return "an empty cell in its place" if name == "missing" else "a plainer copy of the table"

    def _mapping(self, role: str, header: str | None = None) -> str:
        return f"the header {role!r} in the table"


TableSource: TypeAlias = Union[str, os.PathLike[str], TableFile, "pd.DataFrame"]
