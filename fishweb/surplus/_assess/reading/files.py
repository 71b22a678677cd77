"""The user's files, opened once, from which any stock's records are then read."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError, check_count, unknown_name
from fishweb._core.text import some
from fishweb.io import Table, TableFile, TableSource
from fishweb.io._cells import MOST_BYTES, Cells, fold, fold_punctuation, label
from fishweb.io._files import read_bytes
from fishweb.io._open import open_cells
from fishweb.io._select import chosen_stocks
from fishweb.io._workbook import Workbook
from fishweb.surplus._assess.reading import names
from fishweb.surplus._assess.reading.catch import by_year, total_catch
from fishweb.surplus._assess.reading.layout import Layout, find_layout, first_of, with_year_column
from fishweb.surplus._assess.reading.records import Records
from fishweb.surplus._assess.reading.roles import Placed, find_roles
from fishweb.surplus._assess.reading.series import Reader, Rows, taken
from fishweb.surplus._assess.reading.timing import with_times_as_numbers
from fishweb.surplus._assess.reading.whole_file import WholeFile

Sources: TypeAlias = TableSource | Sequence[TableSource] | Mapping[str, TableSource]
_ROLES = ("year", "catch", "index", "stock", "series", "value")
_MOST_FILES = 50


def listed(given: Any) -> list[str]:
    """One name or several."""
    return [] if given is None else [str(name) for name in np.ravel(np.asarray(given, dtype=object))]


class Files:
    """`assess` describes the arguments. With `drop_zeros`, an index's zeros are left out and not refused."""

    def __init__(
        self,
        data: Sources,
        *,
        indices: Sequence[str] | None = None,
        columns: Mapping[str, Any] | None = None,
        ignore: Sequence[str] | None = None,
        first_year: int | None = None,
        last_year: int | None = None,
        drop_zeros: bool = False,
    ) -> None:
        self._indices, self._ignore = _checked_indices(indices), listed(ignore)
        self._columns, self._drop_zeros = _checked_columns(columns), drop_zeros
        self._years = _checked_years(first_year, last_year)
        self._opened = self._open_all(_titled(data))
        self._whole = [WholeFile(cells) for _, cells in self._opened]
        for role in ("year", "stock", "series", "value"):
            header, first = self._columns.get(role), self._opened[0][1]
            if header and not any(cells.find(header) for _, cells in self._opened):
                raise first.lacks(f"column {header!r}", f"Choose one with {first.file._mapping(role)}.")

    def _open_all(self, sources: list[tuple[str, TableSource]]) -> list[tuple[str, Cells]]:
        try:
            return [(title, self._open(source, title, alone=len(sources) == 1)) for title, source in sources]
        except InputError:
            if len(sources) == 1 and (sheets := self._open_sheets(sources[0][1])):
                return sheets
            raise

    def _open_sheets(self, source: TableSource) -> list[tuple[str, Cells]]:
        """The sheets of a workbook that keeps its catch and indices apart. Others are never guessed at."""
        found, left = [], []
        for title, sheet in _sheets(source):
            try:
                cells = self._open(sheet, title, alone=False)
            except InputError:
                if names.purpose(title):
                    raise
                left.append(title)
                continue
            if self._is_whole(cells, title):
                return []
            asked = [*self._indices, *self._columns.get("catch", "catch").split("+")]
            headers = [column.header for column in cells.columns]
            if names.purpose(title) or any(map(cells.find, asked)) or any(map(names.says_index, headers)):
                found.append((title, cells))
            else:
                left.append(title)
        if len(found) < 2:
            return []
        if left:
            found[0][1].notices.append(
                f"Sheets not used: {some(left, 30)}. To use one, put catch, index or se in its name."
            )
        return found

    def _is_whole(self, cells: Cells, title: str) -> bool:
        """Sheets that each hold a catch and an index are other stocks or other runs, and are never joined."""
        try:
            find_roles(
                [find_layout(cells, title, self._columns, alone=True)], self._columns, self._indices, ()
            )
        except InputError:
            return False
        return True

    def _open(self, source: TableSource, title: str, *, alone: bool) -> Cells:
        roles = ["year", "catch", "stock", *([] if self._indices else ["index"])]
        headers = [part for role in roles for part in self._columns.get(role, role).split("+")]

        def check(sheet: Cells) -> None:
            layout = find_layout(sheet, title, self._columns, alone=alone)
            if alone:
                find_roles([layout], self._columns, self._indices, ())

        cells = open_cells(source, {fold_punctuation(name) for name in (*headers, *self._indices)}, check)
        if isinstance(source, pd.DataFrame) and not alone:
            cells.name = f"The DataFrame {title!r}"
        return with_times_as_numbers(with_year_column(cells, self._columns)[0])

    def settings(self) -> dict[str, Any]:
        """The options that narrow the data, where any were given."""
        years = zip(("first_year", "last_year"), self._years, strict=True)
        found: dict[str, Any] = {name: year for name, year in years if np.isfinite(year)}
        return found | ({"ignore": self._ignore} if self._ignore else {})

    def stocks(self) -> list[str]:
        """The names in the column of stocks, in the order in which they first appear."""
        found = (
            cell for _, cells in self._opened if (own := self._stock_column(cells)) for cell in own.cells
        )
        return [label(cell) for cell in dict.fromkeys(found) if cell is not None]

    def check_stock_columns(self) -> None:
        for _, cells in self._opened:
            if not self._stock_column(cells) or not self.stocks():
                remedy = f"Choose one with {cells.file._mapping('stock')}, or assess it as one stock."
                raise cells.lacks("column that names its stocks", remedy)

    def _stock_column(self, cells: Cells) -> Any:
        return first_of(cells, self._columns.get("stock", "stock"))

    def read(self, stock: str | None) -> Records:
        layouts, alone = [], len(self._opened) == 1
        if stock is None and len(every := sorted(set(self.stocks()))) > 1:
            raise InputError(
                f"{' with '.join(cells.name for _, cells in self._opened)} holds {len(every)} stocks "
                f"({some(every)}). Choose one with --stock NAME, or stock=NAME; or take them all with "
                "--all-stocks, or assess_stocks."
            )
        for (title, every_row), whole in zip(self._opened, self._whole, strict=True):
            cells = whole.rows_of(self._stock_column(every_row), stock) or every_row
            column = self._stock_column(cells)
            # A file without the column, such as one survey's, belongs to whichever stock is chosen.
            asked = [stock] if stock is not None and (column or not self.stocks()) else None
            own = chosen_stocks(dataclasses.replace(cells, notices=list(cells.notices)), column, asked, False)
            layouts.append(find_layout(own, title, self._columns, alone=alone))
        found = [
            cell for layout in layouts if layout.stock for cell in layout.stock.cells if cell is not None
        ]
        return self._records(layouts, label(found[0]) if found else None)

    def _records(self, layouts: list[Layout], stock: str | None) -> Records:
        roles = find_roles(layouts, self._columns, self._indices, self._ignore)
        reader = Reader(roles, layouts, self._whole, stock, notices := list(roles.notices))
        tables = list(reader.tables.values())
        name = stock or _file_name(tables[0])
        parts = self._parts(reader, roles.catch, is_catch=True)
        catch = total_catch(name, parts, notices, chosen="catch" in self._columns)
        if not catch["year"].is_unique and any(one.layout.cells.file.fractional_years for one in roles.catch):
            notices.append("The catch has several rows a year, which were summed.")
            catch = by_year(catch)
        indices = {
            index: _timed(index, rows, notices)
            for index, rows in self._parts(reader, roles.indices, is_catch=False).items()
        }
        notices += reader.doubts()
        settings = {}
        for layout, table in zip(layouts, tables, strict=True):
            settings[table.name] = self._reading(layout, table, reader)
            # In a database's export most columns are beside the point.
            if (unused := settings[table.name]["unused"]) and not table.exported:
                place = f" in {table.name}" * (len(tables) > 1)
                notices.append(
                    f"Columns not used{place}: {some(unused, 30)}."
                    + " Name the indices to use others." * (not self._indices)
                )
        notices = [*(notice for table in tables for notice in table.notices), *notices]
        return Records(name, catch, indices, tuple(dict.fromkeys(notices)), settings)

    def _parts(self, reader: Reader, series: list[Placed], *, is_catch: bool) -> dict[str, Rows]:
        """The rows of each series and fleet, joined over the files that have it."""
        found: dict[str, Rows] = {}
        for one in series:
            rows = reader.observations(one, is_catch=is_catch, drop_zeros=self._drop_zeros)
            rows = taken(rows, (self._years[0] <= rows["year"]) & (rows["year"] <= self._years[1]))
            fleets = list(dict.fromkeys(rows["fleet"][~np.isnan(rows["value"])]))
            parts = {f"{one.name}_{fleet}": taken(rows, rows["fleet"] == fleet) for fleet in fleets}
            if len(fleets) < 2:
                parts = {one.name: next(iter(parts.values()), rows)}
            elif not is_catch and _repeated_by_fleets(rows):
                parts = {one.name: _joined(one, [rows])}
            for name, own in parts.items():
                name = next((known for known in found if fold(known) == fold(name)), name)
                found[name] = _joined(one, [found[name], own]) if name in found else own
        return found

    def _reading(self, layout: Layout, table: Table, reader: Reader) -> dict[str, Any]:
        used = [one for one in reader.roles.used() if one.layout is layout and one not in reader.idle]
        idle = {one.slot.column.header for one in reader.idle if one.layout is layout}
        idle -= {one.slot.column.header for one in used}
        unused = [*table.unused, *sorted(idle)]
        sources = {role: source for role, source in table.settings["used"].items() if role not in idle}
        if layout.long:
            taken = {one.slot.labels for one in used}
            unused += [slot.name for slot in layout.slots if slot.labels not in taken and not slot.implied]
        else:
            renamed = {one.slot.column.header: one.name for one in used}
            sources = {renamed.get(role, role): source for role, source in sources.items()}
        found = {key: value for key, value in table.settings.items() if key != "columns"}
        return (
            found
            | ({"columns": self._columns} if self._columns else {})
            | {"used": sources, "unused": unused}
        )


def _repeated_by_fleets(rows: Rows) -> bool:
    """An index that every fleet's row repeats is one index."""
    values = pd.DataFrame(rows).dropna(subset="value").groupby(["year", "season"])["value"]
    return bool(values.nunique().max() == 1 and values.size().max() > 1)


def _joined(one: Placed, parts: list[Rows]) -> Rows:
    rows = pd.concat(map(pd.DataFrame, parts), ignore_index=True).sort_values("value", kind="stable")
    known = rows.dropna(subset="value").drop_duplicates(["year", "season", "value"])
    for year in np.sort(known.loc[known.duplicated(["year", "season"]), "year"])[:1]:
        raise InputError(
            f"{one.layout.cells.name} and an earlier file both have {one.name}, with different values in "
            f"{year}. Keep one of them, or head them differently, as {one.name}_a and {one.name}_b."
        )
    rows = rows.drop_duplicates(["year", "season"]).sort_values(["year", "season"])
    return {str(column): values.to_numpy() for column, values in rows.items()}


def _timed(name: str, rows: Rows, notices: list[str]) -> pd.DataFrame:
    """An index's values, each at its time: the one given, or the middle of its interval, or its row's."""
    rows = taken(rows, ~np.isnan(rows["value"]))
    years, firsts = np.unique(rows["year"], return_index=True)
    if len(rows["year"]) > len(years) == len(set(zip(rows["year"], rows["value"], strict=True))):
        notices.append(f"The index {name} repeats one value through each year, so it counts once a year.")
        rows = taken(rows, firsts) | dict.fromkeys(("season", "length"), np.zeros(len(years)))
    times = rows["time"]
    lacking = np.isnan(times)
    if lacking.all():
        times = rows["year"] + rows["season"] + rows["length"] / 2
    elif lacking.any():
        usual = np.nanmedian(times % 1)
        notices.append(
            f"The index {name} has no time in {some(rows['year'][lacking])}, so its usual {usual:.3g} of the "
            "way through the year was used."
        )
        times = np.where(lacking, rows["year"] + usual, times)
    found = {"year": np.floor(times + 1e-9).astype(int), "time": times}
    found |= {column: rows[column] for column in ("value", "se", "factor")}
    return pd.DataFrame(taken(found, np.argsort(times, kind="stable")))


def _file_name(table: Table) -> str:
    path = table.settings.get("path", "")
    return table.name.replace(path, Path(path).name, 1)


def _titled(data: Any) -> list[tuple[str, TableSource]]:
    """Each table with the name that may tell what it holds."""
    if isinstance(data, Mapping):
        sources = [(str(title), source) for title, source in data.items()]
    else:
        sources = [
            (_title(source, number), source)
            for number, source in enumerate(data if isinstance(data, list | tuple) else [data], 1)
        ]
    if not 1 <= len(sources) <= _MOST_FILES:
        raise InputError(f"The data are {len(sources):,} tables; give from 1 to {_MOST_FILES}.")
    return sources


def _sheets(source: TableSource) -> list[tuple[str, TableFile]]:
    """Each sheet, if this is a workbook of which none was chosen."""
    if isinstance(source, pd.DataFrame):
        return []
    file = source if isinstance(source, TableFile) else TableFile(source)
    path = Path(file.path).expanduser()
    if file.sheet is not None or path.suffix.lower() not in (".xlsx", ".xlsm"):
        return []
    sheets = Workbook(read_bytes(path, most=MOST_BYTES), file).names[:_MOST_FILES]
    return [(sheet, dataclasses.replace(file, sheet=sheet)) for sheet in sheets]


def _title(source: Any, number: int) -> str:
    if not isinstance(source, str | os.PathLike):
        return f"table{number}"
    sheet = getattr(source, "sheet", None)
    return sheet if isinstance(sheet, str) and not sheet.isdecimal() else Path(source).stem


def _checked_indices(indices: Any) -> list[str]:
    given = listed(indices)
    folded = ["year", "catch", "stock", *(name.strip().casefold() for name in given)]
    if len(set(folded)) < len(folded):
        raise InputError(f"The indices are {', '.join(given)}; name each once, and not year, catch or stock.")
    return given


def _checked_columns(columns: Any) -> dict[str, str]:
    if not isinstance(columns or {}, Mapping):
        raise InputError(f"columns is {columns!r}; give a mapping such as {{'year': 'Yr'}}.")
    found = {}
    for role, header in (columns or {}).items():
        if fold(str(role)) not in _ROLES and not (names.companion(str(role)) or [""])[0]:
            raise unknown_name("column role", role, [*_ROLES, "catch_se", "INDEX_se", "INDEX_time"])
        found[fold(role) if fold(role) in _ROLES else role] = "+".join(listed(header))
    return found


def _checked_years(first: int | None, last: int | None) -> tuple[float, float]:
    low = -np.inf if first is None else check_count("first_year", first, least=0)
    high = np.inf if last is None else check_count("last_year", last, least=0)
    if low > high:
        raise InputError(f"first_year is {first}, after last_year {last}. Swap them.")
    return low, high
