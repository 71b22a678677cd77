"""The rows of a workbook's sheets."""

import contextlib
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from fishweb._core.errors import InputError
from fishweb.io._cells import MOST_CELLS, MOST_UNPACKED_BYTES, Row, Uncalculated, too_many_cells, trim
from fishweb.io._source import TableFile

_LAST_ROW = 1_048_576
_CHUNK = 1 << 22
# A formula that no spreadsheet has calculated. One whose result is empty text has the type "str".
_UNCALCULATED = re.compile(rb'<c(?![^<>]*t="str")[^<>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>')
_ZERO_OR_NONE = re.compile(_UNCALCULATED.pattern + rb"|<f[^<]*(?:</f>)?<v>0(?:\.0*)?</v>")
_RECALCULATE = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")


class Workbook:
    """An xlsx file, measured against the limits before it is parsed."""

    def __init__(self, content: bytes, file: TableFile) -> None:
        self._name = str(file.path)
        with self._parsing():
            uncalculated = self._inspect(content)
            self._values = _open(content, data_only=True)
            self._formulas = _open(content, data_only=False) if uncalculated else None
            self.names: list[str] = [sheet.title for sheet in self._values.worksheets]

    def rows(self, sheet: str, most: int | None = None) -> list[Row]:
        """The first `most` rows that are not empty."""
        with self._parsing():
            return list(itertools.islice(self._rows(sheet), most))

    def _rows(self, sheet: str) -> Iterator[Row]:
        lines = _lines(self._values[sheet])
        if self._formulas is not None:
            lines = (
                [self._cell(value, formula) for value, formula in zip(*pair, strict=True)]
                for pair in zip(lines, _lines(self._formulas[sheet]), strict=True)
            )
        count = 0
        for number, values in enumerate(lines, 1):
            count += len(values)
            if count > MOST_CELLS or number > _LAST_ROW:
                raise too_many_cells(self._name)
            if values.count(None) < len(values):
                cells = ["" if cell is None else trim(cell) if type(cell) is str else cell for cell in values]
                if cells.count("") < len(cells):
                    yield Row(number, cells)

    def _cell(self, value: Any, formula: Any) -> Any:
        """Programs that cannot calculate store no value, or else a zero and a request to recalculate."""
        if formula != value and (value is None or (self._recalculate and value == 0)):
            return Uncalculated(getattr(formula, "text", formula))
        return value

    def _inspect(self, content: bytes) -> bool:
        """Refuse what is too large or no workbook, and tell whether any formula lacks its value."""
        archive = zipfile.ZipFile(io.BytesIO(content))
        if sum(part.file_size for part in archive.infolist()) > MOST_UNPACKED_BYTES:
            raise InputError(
                f"{self._name} unpacks to more than the limit of {MOST_UNPACKED_BYTES / 1e6:g} MB. "
                "Keep only what is needed, or save the sheet as .csv."
            )
        if not any(re.fullmatch(r"xl/workbook\w*\.xml", name) for name in archive.namelist()):
            raise InputError(
                f"{self._name} is a zip archive or another kind of document, not an xlsx workbook. "
                "Unpack it, or save the table as .xlsx or .csv."
            )
        books = (archive.read(name) for name in archive.namelist() if name.startswith("xl/workbook"))
        self._recalculate = any(map(_RECALCULATE.search, books))
        lacking = _ZERO_OR_NONE if self._recalculate else _UNCALCULATED
        count, uncalculated = 0, False
        for part in archive.infolist():
            if part.filename.endswith(".xml"):
                with archive.open(part) as stream:
                    tail = b""
                    while chunk := stream.read(_CHUNK):
                        count += chunk.count(b"<c ") + chunk.count(b"<c>") + chunk.count(b"<c/")
                        if count > MOST_CELLS:
                            raise too_many_cells(self._name)
                        if not uncalculated and b"<f" in chunk:
                            uncalculated = bool(lacking.search(tail + chunk))
                        tail = chunk[-10_000:]
        return uncalculated

    @contextlib.contextmanager
    def _parsing(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", module="openpyxl")  # They concern styles and extensions.
                yield
        except (InputError, MemoryError):
            raise
        except Exception:  # A damaged archive fails in zipfile, zlib, expat or openpyxl, each in its own way.
            raise InputError(
                f"{self._name} is a damaged workbook. Open it in a spreadsheet and save it again."
            ) from None


def _open(content: bytes, *, data_only: bool) -> Any:
    import openpyxl

    return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only, keep_links=False)


def _lines(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # Some programs record a wrong size, which would cut the table short.
    return sheet.iter_rows(values_only=True)
