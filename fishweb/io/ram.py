"""Stock time series from the RAM Legacy Stock Assessment Database, or from a table like it."""

import contextlib
import dataclasses
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError, unknown_name
from fishweb._core.interrupt import on_interrupt
from fishweb.io._body import fill_columns
from fishweb.io._cells import MOST_BYTES, Cells, fold, fold_punctuation, shown
from fishweb.io._encoding import decode
from fishweb.io._files import read_bytes
from fishweb.io._header import HEADER_SEARCH_ROWS
from fishweb.io._open import open_cells
from fishweb.io._read import Kind, read_roles
from fishweb.io._source import TableFile, TableSource
from fishweb.io._table import Table
from fishweb.io._workbook import Workbook

__all__ = ["StockSeries", "read_series"]


class Role(NamedTuple):
    """A column's kind, and the headers that it goes by besides its role's name."""

    kind: Kind
    aliases: tuple[str, ...] = ()


_METRICS = {"biomass": "TB", "ssb": "SSB", "exploitation_rate": "ER", "fishing_mortality": "F"}
_UNITS = {f"{role}_unit": role for role in ("biomass", "ssb", "exploitation_rate")}
_IDENTITY = {"stock": Role("text", ("stockid",)), "assessment": Role("text", ("assessid",))}
_KEY = [*_IDENTITY, "year"]
_WIDE = _IDENTITY | {
    "year": Role("year"),
    "biomass": Role("number", ("TB", "total_biomass")),
    "ssb": Role("number", ("spawning_biomass",)),
    "exploitation_rate": Role("number", ("ER", "exploitation")),
    "fishing_mortality": Role("number", ("F",)),
    "biomass_unit": Role("text", ("TB_unit", "unit", "units")),
    "ssb_unit": Role("text", ("unit", "units")),
    "exploitation_rate_unit": Role("text", ("ER_unit",)),
}
# Years are checked after the series are chosen, so that a fault in an unused series stops nothing.
_LONG = _IDENTITY | {"year": Role("number", ("tsyear",)), "tsid": Role("text"), "tsvalue": Role("number")}
ROLES = tuple(_WIDE | _LONG)
_VALUES_SHEET, _UNITS_SHEET = "timeseries_values_views", "timeseries_units_views"
_LONG_SHEET = re.compile(r"timeseries(\.\d+)?")  # Version 4 has too many rows for one sheet.
_PEEKED_ROWS = 2 * HEADER_SEARCH_ROWS
PIECE_BYTES = 8_000_000


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class StockSeries:
    """Stock time series in one layout, whatever their source's.

    Attributes:
        frame: One row per `stock`, `assessment` and `year`, in that order, with `biomass`, `ssb`,
            `exploitation_rate`, `fishing_mortality` and a `..._unit` for the first three.
            A missing number is NaN, and missing text is empty.
        every_stock: The source's stocks, with those that were left out.
        name: What messages call the source.
        notices: What the reader assumed or left out.
        settings: The files that were read, with their options.
    """

    frame: pd.DataFrame
    every_stock: list[str]
    name: str
    notices: tuple[str, ...]
    settings: dict[str, Any]


def read_series(
    source: TableSource,
    *,
    columns: Mapping[str, str] | None = None,
    units: TableSource | None = None,
    stocks: Sequence[str] | None = None,
) -> StockSeries:
    """Read RAM Legacy's workbook, its wide or long layout, or a tidy table of stocks and years.

    Args:
        source: A file name, a `TableFile` or a DataFrame. Of RAM Legacy's workbook the wide sheet is
            read, unless the sheet "timeseries" is asked for.
        columns: Headers by role. In the long layout a quantity's header is its metric, such as "TBbest".
        units: Each stock's units, as in `timeseries_units_views`. That sheet of the same workbook, or
            a file of that name beside the wide table, is found unasked.
        stocks: Those that are needed. The others may be left out unchecked.
    """
    columns = {fold(role): header for role, header in (columns or {}).items()}
    for role in (role for role in columns if role not in ROLES):
        raise unknown_name("column role", role, ROLES)
    with tempfile.TemporaryDirectory() as scratch, on_interrupt(lambda: shutil.rmtree(scratch)):
        located = _locate(source, Path(scratch), columns)
        start = located.start or peek(located.parts[0], _WIDE | _LONG, ["stock", "year"], columns)
        if start.find(columns.get("tsid", "tsid")):
            if units is not None:
                raise InputError(f"{start.name} names its own units, in tsid. Leave out the table of units.")
            frame, notices, settings = _read_long(located.parts, start, columns)
            names = frame["stock"].unique()
        else:
            table = _read_wide(located.parts[0], start, columns, stocks)
            names = table.every_stock
            frame, notices, settings = table.frame, list(table.notices), {"data": table.settings}
            known = (located.units, located.units_start) if units is None else (units, None)
            if known[0] is not None:
                units_table = _read_units(*known, table, columns)
                frame = _with_units(frame, units_table.frame)
                notices, settings["units"] = [*notices, *units_table.notices], units_table.settings
    frame = frame.reindex(columns=[*_KEY, *_METRICS, *_UNITS])
    texts = {name: frame[name].astype(object).fillna("").astype(str) for name in ("assessment", *_UNITS)}
    return StockSeries(
        frame=frame.assign(**texts).sort_values(_KEY, ignore_index=True),
        every_stock=sorted(names),
        name=start.name,
        notices=tuple(dict.fromkeys([*located.notices, *notices])),
        settings=settings,
    )


def peek(
    source: TableSource, roles: Mapping[str, Role], required: Sequence[str], columns: Mapping[str, str]
) -> Cells:
    """The first rows of a table, or of the one sheet that has the required roles."""

    def check(cells: Cells) -> None:
        found = find_headers(cells, roles, columns)
        for role in (role for role in required if role not in found):
            raise missing_column(cells, role, roles[role].aliases)

    wanted = _wanted(roles, columns)
    if isinstance(source, pd.DataFrame):
        return open_cells(source.head(), wanted, check)
    file = _as_file(source)
    if not file.rows and not file.header_row:
        # A fault is reported from the whole file, lest its message speak of a limit the user never set.
        with contextlib.suppress(InputError):
            return open_cells(dataclasses.replace(file, rows=(None, _PEEKED_ROWS)), wanted, check)
    return open_cells(file, wanted, check)


def _wanted(roles: Mapping[str, Role], columns: Mapping[str, str]) -> set[str]:
    return {
        fold_punctuation(name) for role in roles for name in (columns.get(role, role), *roles[role].aliases)
    }


def find_headers(start: Cells, roles: Mapping[str, Role], columns: Mapping[str, str]) -> dict[str, str]:
    """The user's header for each role, or else the first of its usual ones that the table has."""
    found = {role: columns[role] for role in roles if role in columns}
    taken = {fold(header) for header in found.values()}
    for role, (_, aliases) in roles.items():
        for name in (name for name in (role, *aliases) if start.find(name) and fold(name) not in taken):
            found.setdefault(role, name)
    return found


def missing_column(start: Cells, role: str, aliases: Sequence[str], advice: str = "") -> InputError:
    return start.lacks(
        f"column {' or '.join(map(shown, (role, *aliases)))}",
        f"Choose one with {start.file._mapping(role)}{advice}.",
    )


def read_aliased(
    source: TableSource,
    roles: Mapping[str, Role],
    required: Sequence[str],
    columns: Mapping[str, str],
    *,
    start: Cells | None = None,
    **options: Any,
) -> Table:
    """`read_roles`, for roles that go by several headers. `start` spares a second `peek`."""
    start = start or peek(source, roles, required, columns)
    found = find_headers(start, roles, columns)
    # A year may also be found among row names, which only the reader knows.
    for role in (role for role in required if role not in found and role != "year"):
        raise missing_column(start, role, roles[role].aliases)
    kinds: dict[str, Kind] = {role: roles[role].kind for role in roles if role in found or role in required}
    return read_roles(source, kinds, columns=found, **options)


def _as_file(source: Any) -> TableFile:
    return source if isinstance(source, TableFile) else TableFile(source)


class _Located(NamedTuple):
    """The tables that hold the series and their units, with their first rows where already read."""

    parts: Sequence[TableSource]
    start: Cells | None = None
    units: TableSource | None = None
    units_start: Cells | None = None
    notices: Sequence[str] = ()


def _locate(source: TableSource, scratch: Path, columns: Mapping[str, str]) -> _Located:
    if isinstance(source, pd.DataFrame):
        return _Located([source])
    file = _as_file(source)
    path = Path(file.path).expanduser()
    content = read_bytes(path, most=MOST_BYTES)
    if content.startswith(b"PK\x03\x04"):
        return _locate_sheets(Workbook(content, file), file)
    if len(content) > PIECE_BYTES and b"tsvalue" in content[:1000] and not (file.rows or file.header_row):
        notices: list[str] = []
        if pieces := _pieces(decode(content, file, notices), file, scratch, _metrics(columns).values()):
            return _Located(pieces, notices=notices)
    beside = path.with_name(path.name.replace("values_views", "units_views"))
    return _Located([file], units=beside if beside != path and beside.is_file() else None)


def _locate_sheets(book: Workbook, file: TableFile) -> _Located:
    def start(sheet: TableFile) -> Cells | None:
        if sheet.sheet not in book.names or sheet.rows or sheet.header_row:
            return None
        cells = Cells(f"{file.path}, sheet {shown(sheet.sheet)}", sheet, [], [])
        fill_columns(cells, book.rows(str(sheet.sheet), _PEEKED_ROWS), _wanted(_WIDE | _LONG, {}))
        return cells

    def holds_long_table(sheet: TableFile) -> bool:
        return any(_is_long(row.cells) for row in book.rows(str(sheet.sheet), _PEEKED_ROWS))

    sheets = {fold(name): name for name in book.names}
    numbered = {str(number): folded for number, folded in enumerate(sheets, 1) if str(number) not in sheets}
    asked = None if file.sheet is None else numbered.get(str(file.sheet), fold(str(file.sheet)))
    long = [dataclasses.replace(file, sheet=sheets[name]) for name in sheets if _LONG_SHEET.fullmatch(name)]
    if asked is None and _VALUES_SHEET in sheets:
        file = dataclasses.replace(file, sheet=sheets[_VALUES_SHEET])
    elif long and (asked is None or _LONG_SHEET.fullmatch(asked)) and holds_long_table(long[0]):
        return _Located(long, start(long[0]))
    if _UNITS_SHEET not in sheets:
        return _Located([file])
    units = TableFile(file.path, sheet=sheets[_UNITS_SHEET])
    return _Located([file], start(file), units, start(units))


@dataclasses.dataclass(frozen=True)
class _Piece(os.PathLike[str]):
    """A scratch file that messages call by the name of the user's file."""

    location: Path
    name: str

    def __fspath__(self) -> str:
        return str(self.location)

    def __str__(self) -> str:
        return self.name


def _pieces(text: str, file: TableFile, scratch: Path, metrics: Iterable[str]) -> list[TableFile]:
    """The lines of a large long table that may be wanted, in pieces; none if it cannot be cut safely.

    Read whole, the table would take fifteen times its size in memory. Blank lines keep the row numbers.
    """
    lines = (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))
    header = next(lines)
    if not _is_long(re.findall(r"\w+", header)) or "\r" in header.rstrip():
        return []
    may_be_wanted = re.compile(rf"\b({'|'.join(map(re.escape, metrics))})-", re.IGNORECASE).search
    pieces, kept, size = [], [header], 0

    def write() -> None:
        piece = _Piece(scratch / f"{len(pieces)}.csv", str(file.path))
        piece.location.write_text("".join(kept), encoding="utf-8", newline="")
        pieces.append(dataclasses.replace(file, path=piece, encoding="utf-8"))

    for count, line in enumerate(lines):
        if line.count('"') % 2:
            return []  # A cell may run over several lines.
        wanted = may_be_wanted(line)
        if wanted and size > PIECE_BYTES:
            write()
            kept, size = [header, "\n" * count], 0
        kept.append(line if wanted else "\n")
        size += len(line) if wanted else 0
    if size:
        write()
    return pieces


def _is_long(headers: Sequence[Any]) -> bool:
    return "tsid" in headers and "tsvalue" in headers


def _metrics(columns: Mapping[str, str]) -> dict[str, str]:
    return {role: columns.get(role, metric) for role, metric in _METRICS.items()}


def _read_wide(
    source: TableSource, start: Cells, columns: Mapping[str, str], stocks: Sequence[str] | None
) -> Table:
    found = find_headers(start, _WIDE, columns)
    if "biomass" not in found and "ssb" not in found:
        raise missing_column(start, "biomass", (*_WIDE["biomass"].aliases, "ssb"))
    if "exploitation_rate" not in found:
        raise missing_column(start, "exploitation_rate", ["ER"], ", or add one: catch over biomass, not F")
    return read_aliased(
        source, _WIDE, ["stock", "year"], columns, start=start, key=_KEY, stocks=stocks, some_absent=True
    )


def _read_units(source: Any, start: Cells | None, series: Table, columns: Mapping[str, str]) -> Table:
    roles = {role: kind for role, kind in _IDENTITY.items() if role in series.headers}
    roles["stock"] = Role("text", ("stockid", series.headers["stock"]))
    for unit, role in _UNITS.items():
        if role in series.headers:
            names = [series.headers[role], *([] if role in columns else [_METRICS[role]])]
            roles[unit] = Role("text", tuple(form for name in names for form in (f"{name}_unit", name)))
    table = read_aliased(source, roles, ["stock"], {}, start=start, key=list(_IDENTITY))
    if not set(_UNITS) & set(table.frame):
        raise InputError(f"{table.name} names no units. Give it a column biomass_unit or ssb_unit.")
    return table


def _with_units(frame: pd.DataFrame, units: pd.DataFrame) -> pd.DataFrame:
    """Units in the table of series come first."""
    key = [role for role in _IDENTITY if role in units]
    looked_up = frame[key].merge(units, on=key, how="left")
    return frame.assign(
        **{
            unit: frame[unit].astype(object).fillna(looked_up[unit]) if unit in frame else looked_up[unit]
            for unit in _UNITS
            if unit in units
        }
    )


def _read_long(
    parts: Sequence[TableSource], start: Cells, columns: Mapping[str, str]
) -> tuple[pd.DataFrame, list[str], dict[str, Any]]:
    """The series, the reader's notices and its settings."""
    metrics = _metrics(columns)
    frames, notices, settings = [], [], {}
    for part in parts:
        table = read_aliased(part, _LONG, ["stock", "year", "tsid", "tsvalue"], columns, start=start)
        frames.append(_wanted_rows(table, metrics))
        notices += table.notices
        settings = settings or table.settings | ({"path": str(start.file.path)} if start.file.path else {})
        del table  # Its cells would double the peak of memory.
    rows = pd.concat(frames, ignore_index=True).drop_duplicates([*_KEY, "tsid", "role", "tsvalue"])
    for role, metric in metrics.items():
        if (role in columns or role == "exploitation_rate") and not np.any(rows["role"] == role):
            raise InputError(
                f"{start.name} has no tsid of the form {metric}-UNIT. "
                f"Name the metric that holds the {role}, as you would its column."
            )
    # Where an assessment has a quantity twice, one series is taken whole.
    series = ["stock", "assessment", "role"]
    rows = rows.merge(rows.sort_values(["rank", "tsid"]).drop_duplicates(series)[[*series, "tsid"]])
    for _, clash in rows.loc[rows.duplicated([*series, "year"], keep=False)].groupby([*series, "year"]):
        first, second = clash.head(2).to_dict("records")
        raise InputError(
            f"{start.name}: {first['tsid']} of stock {first['stock']} in {first['year']} is both "
            f"{first['tsvalue']:g} and {second['tsvalue']:g}. Keep one of them."
        )
    values, units = (rows.pivot(index=_KEY, columns="role", values=name) for name in ("tsvalue", "unit"))
    return (
        values.join(units.add_suffix("_unit")).reset_index().rename_axis(columns=None),
        notices,
        {"data": settings},
    )


def _wanted_rows(table: Table, metrics: Mapping[str, str]) -> pd.DataFrame:
    """The rows of the four quantities. Ids are matched whole: F-1-1/yr is not F-1/yr."""
    meanings = [
        (tsid, role, match[2], 2 * (match[2] not in ("MT", "ratio", "1/yr")) + bool(match[1]))
        for tsid in table.frame["tsid"].dropna().unique()
        for role, metric in metrics.items()
        if (match := re.fullmatch(rf"{re.escape(metric)}(-calc)?-([^-]+)", tsid, re.IGNORECASE))
    ]
    known = pd.DataFrame(meanings, columns=["tsid", "role", "unit", "rank"])
    rows = table.frame.loc[table.frame["tsid"].isin(known["tsid"]) & table.frame["tsvalue"].notna()]
    for row in rows.index[rows["stock"].isna()][:1]:
        raise table.error(row, "stock", "the stock is missing. Fill it in or delete the row.")
    for row in rows.index[~np.isin(rows["year"], np.arange(10_000))][:1]:
        raise table.error(row, "year", "this is not a whole year. Correct it or delete the row.")
    assessment = rows["assessment"].astype(object).fillna("") if "assessment" in rows else ""
    return rows.assign(assessment=assessment, year=rows["year"].astype("int64")).merge(known, on="tsid")
