"""The tables of an .eiixml file, from XML that may declare nothing and refer to nothing outside itself."""

import dataclasses
import math
import re
from collections.abc import Iterator
from xml.parsers import expat

from fishweb._core.errors import InputError
from fishweb.io._cells import shown

MOST_BYTES = 100_000_000
MOST_ELEMENTS = 1_000_000
EXPORT_ADVICE = (
    "Open the model in Ecopath with Ecosim, export it as an .eiixml file (File, Export model), "
    "and give that file."
)
_MISSING = -9999
_CELL = re.compile(r'"((?:[^"]++|"")*+)"(?=,|\Z)|([^,]*)')
_NUMBER = re.compile(r"[-+]?(\d++\.?\d*+|\.\d++)([eE][-+]?\d++)?", re.ASCII)


@dataclasses.dataclass(frozen=True)
class Row:
    place: str
    cells: dict[str, str]

    def text(self, column: str, default: str | None = None) -> str:
        if default is None and column not in self.cells:
            raise InputError(f"{self.place} has no column {column}. Export the model again.")
        return self.cells.get(column, default or "").strip()

    def number(self, column: str, default: float = math.nan, *, optional: bool = False) -> float:
        """`default` stands for a missing value, and if `optional` for a missing column too."""
        text = self.text(column, "" if optional else None)
        if text and not (_NUMBER.fullmatch(text) and math.isfinite(float(text))):
            raise InputError(f"{self.place}, column {column}: {shown(text)} is not a number. Correct it.")
        return default if not text or float(text) == _MISSING else float(text)

    def whole(self, column: str) -> int:
        if not (value := self.number(column)).is_integer():
            raise InputError(f"{self.place}, column {column}: give a whole number here.")
        return int(value)


@dataclasses.dataclass
class Table:
    """Its rows are split only when asked for, since most tables are only counted."""

    name: str
    columns: list[str] = dataclasses.field(default_factory=list)
    lines: list[str] = dataclasses.field(default_factory=list)

    def __len__(self) -> int:
        return len(self.lines)

    def __iter__(self) -> Iterator[Row]:
        for number, line in enumerate(self.lines, 1):
            place, cells = f"table {self.name}, row {number}", _split(line, len(self.columns) + 1)
            if len(cells) != len(self.columns):
                raise InputError(
                    f"{place} has {'more' if len(cells) > len(self.columns) else 'fewer'} cells than its "
                    f"{len(self.columns)} columns. Export the model again."
                )
            yield Row(place, dict(zip(self.columns, cells, strict=True)))


class Tables(dict[str, Table]):
    """By name in lower case, as EwE's spelling varies. An absent table is empty."""

    def __missing__(self, name: str) -> Table:
        return self.get(name.lower(), Table(name))


def _split(line: str, most: int) -> list[str]:
    if '"' not in line:
        return line.split(",", most)
    cells, at = [], 0
    while at <= len(line) and len(cells) < most and (cell := _CELL.match(line, at)):
        cells.append(cell[2] if cell[1] is None else cell[1].replace('""', '"'))
        at = cell.end() + 1
    return cells


def parse(content: bytes) -> Tables:
    reader = _Reader()
    parser = expat.ParserCreate()
    parser.buffer_text = True
    # Entities and outside references can be declared only in a DOCTYPE.
    parser.StartDoctypeDeclHandler = _refuse_doctype
    parser.StartElementHandler, parser.EndElementHandler = reader.start, reader.end
    parser.CharacterDataHandler = reader.add_text
    try:
        parser.Parse(content, True)
    except InputError:
        raise
    except (expat.ExpatError, ValueError, LookupError) as error:
        raise InputError(f"broken XML ({error}). Export the model again.") from None
    return reader.tables


def _refuse_doctype(*_: object) -> None:
    raise InputError(
        f"it has a DOCTYPE, which an Ecopath model has not, and which is unsafe to read. {EXPORT_ADVICE}"
    )


class _Reader:
    def __init__(self) -> None:
        self.tables = Tables()
        self._table = Table("")
        self._depth = self._elements = 0
        self._text: list[str] = []

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth, self._elements = self._depth + 1, self._elements + 1
        if self._elements > MOST_ELEMENTS:
            raise InputError(f"it has over {MOST_ELEMENTS:,} rows. Export a copy with fewer scenarios.")
        if tag != {1: "EwEModel", 2: "Table", 3: "Row"}.get(self._depth):
            ecobase = tag.lower().startswith("ecobase") or tag in ("model_descr", "group_descr", "group")
            found = "it is an EcoBase file" if ecobase else f"it has an element {shown(tag)}"
            raise InputError(f"{found}, and so is not the XML that fishweb reads. {EXPORT_ADVICE}")
        if tag == "Table":
            name = attributes.get("Name", "")
            if name.lower() in self.tables:
                raise InputError(f"it has two tables named {shown(name)}. Export the model again.")
            columns = [column.partition(":")[0] for column in attributes.get("Columns", "").split(",")]
            self._table = self.tables[name.lower()] = Table(name, columns)

    def add_text(self, text: str) -> None:
        if self._depth == 3:
            self._text.append(text)

    def end(self, tag: str) -> None:
        self._depth -= 1
        if tag == "Row":
            self._table.lines.append("".join(self._text))
            self._text.clear()
