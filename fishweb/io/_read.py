"""The one reader through which analyses get users' tables."""

import contextlib
import dataclasses
import gc
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError
from fishweb._core.text import some
from fishweb.io._cells import Cells, Column, fold, label, rows_named, shown
from fishweb.io._doubts import doubts, remarks
from fishweb.io._numbers import NumberReader, is_number
from fishweb.io._open import open_cells
from fishweb.io._roles import Request, assign, only, others
from fishweb.io._select import chosen_stocks
from fishweb.io._source import TableFile, TableSource
from fishweb.io._table import Table
from fishweb.io._units import unit_notices
from fishweb.io._values import values_of

Kind = Literal["year", "number", "non-negative", "positive", "text"]


@contextlib.contextmanager
def _without_collecting() -> Iterator[None]:
    """A table is many small lists and no cycle, which Python would search for garbage again and again."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


@_without_collecting()
def read_roles(
    source: TableSource | Cells,
    required: Mapping[str, Kind],
    *,
    optional: Mapping[str, Kind] | None = None,
    columns: Mapping[str, str] | None = None,
    key: Sequence[str] = (),
    complete: Sequence[str] = (),
    rest: Kind | None = None,
    stack: tuple[str, str] | None = None,
    spread: tuple[str, str] | None = None,
    stocks: Sequence[str] | None = None,
    independent: bool = False,
    some_absent: bool = False,
) -> Table:
    """Read the columns that an analysis needs, checked and under the names of their roles.

    A role is any name: "year", "catch", "cod.fishing", or a series that the user asked for. It matches
    a header in any case. Its kind is "year", "number", "non-negative", "positive" or "text".

    Args:
        source: The analysis's data: a file name, a `TableFile` or a DataFrame. Or the `Cells` that
            `open_cells` made of one, to read it several times.
        required: The kind of each role that must have a column.
        optional: Likewise for roles that may be absent; they are then absent from the frame.
        columns: The user's `{role: header}`.
        key: Roles that identify a row; absent optional ones are skipped. They may not be blank, and rows
            are sorted by them. Repeats that agree are merged with a notice; others are refused.
        complete: Further roles that may not be blank. Years never may. Other blanks become NaN.
        rest: Also read every other column as this kind, under its own header (`Table.rest`).
        stack: `(name role, value role)`, both among the roles. A wide table, which has neither, is
            made long: its other headers become the names.
        spread: `(name role, value role)`, neither among the roles. A long table, which has both, is
            made wide, one row per key, before roles are matched.
        stocks: Keep only these names of the role "stock", before any value is checked.
        independent: Each stock is analysed alone, so one with broken rows is left out and not refused.
        some_absent: Not all of `stocks` need be there.

    Examples:
        table = read_roles(data, {"year": "year", "catch": "non-negative"}, columns=columns,
                           optional={"stock": "text", "index": "positive"}, key=("stock", "year"))
        table.frame["catch"]; table.headers["catch"]
        raise table.error(row, "catch", "the catch exceeds the biomass. Check its unit.")
        Fit(..., warnings=(*table.notices, *mine), settings={"data": table.settings, ...})

        # One column per series, from a wide table or from a long one with `stock` and `biomass`:
        read_roles(data, {"year": "year"}, key=["year"], rest="number", spread=("stock", "biomass"))
        # One row per year and age, from a long table or from one with a column per age:
        read_roles(data, {"year": "year", "age": "text", "catch": "non-negative"},
                   key=("year", "age"), stack=("age", "catch"))
        # Any of many known names; `table.unused` then lists the headers that matched none:
        read_roles(data, {"year": "year"}, optional=dict.fromkeys(paths, "number"), key=["year"])
    """
    request = Request(required, optional or {}, columns or {}, tuple(key), rest, stack, spread)
    if isinstance(source, Cells):
        table = dataclasses.replace(source, notices=list(source.notices))
    else:
        table = open_cells(source, request.wanted, lambda sheet: assign(sheet, request))
    names = next(iter(table.find(request.header("stock"))), None) if "stock" in request.kinds else None
    every_stock = [label(cell) for cell in dict.fromkeys(names.cells if names else ()) if cell is not None]
    if stocks and some_absent:
        stocks = [name for name in stocks if name in every_stock]
    table, found = assign(chosen_stocks(table, names, stocks, independent), request)
    spare = others(table, found)
    extra = _rest(table, spare, found) if rest else {}
    for column in spare:
        if not column.named and column is not table.columns[0] and (rest or table.separator == ","):
            table.notices.append(f"{table.name}: left out {column.header}, which has no header.")
    chosen = found | extra
    kinds = {name: request.kinds[name] if name in found else rest or "text" for name in chosen}
    reader = NumberReader(table)
    frame = pd.DataFrame({name: values_of(table, reader, chosen[name], kinds[name]) for name in chosen})
    table.notices += remarks(table, chosen.values())
    table.notices += unit_notices(table, chosen, spare)
    _check_empty(table, chosen, request)
    keys = [role for role in key if role in found]
    years = [name for name in chosen if kinds[name] == "year"]
    frame = _without_blanks(table, frame, chosen, [*keys, *years], [r for r in complete if r in found])
    frame = frame.astype(dict.fromkeys(years, "int64"))
    labels = [role for role in dict.fromkeys([*keys, *complete]) if kinds.get(role) == "text"]
    for role in labels:
        _report_near_twins(table, frame[role].unique(), chosen[role])
    if keys:
        frame = _one_row_per_key(
            table, frame, chosen, keys, [role for role in key if role not in found]
        ).sort_values(keys, kind="stable")
    kept = frame.index.tolist()
    taken = {name: column.take(kept) for name, column in chosen.items()}
    measures = [name for name in chosen if kinds[name] not in ("year", "text") and name not in keys]
    groups = [name for name in chosen if name in ("stock", *labels, *keys) and name != "year"]
    table.notices += doubts(table, frame, {name: taken[name] for name in measures}, groups)
    sources = {
        part for c in taken.values() for source in c.sources for part in (source, *source.split(" + "))
    }
    unused = [c.header for c in spare if extra.get(c.header) is not c and c.header not in sources]
    return Table(
        frame=frame.reset_index(drop=True),
        name=table.name,
        headers={name: column.header for name, column in chosen.items()},
        rest=tuple(extra),
        unused=tuple(unused),
        every_stock=tuple(every_stock),
        notices=tuple(dict.fromkeys(table.notices)),
        settings=_settings(table.file, request)
        | {"used": {name: some(column.sources, 3) for name, column in taken.items()}, "unused": unused},
        _cells=table,
        _columns=taken,
    )


def _check_empty(table: Cells, chosen: dict[str, Column], request: Request) -> None:
    for role in request.needed:
        column = chosen[role]
        if role in request.measures and all(cell is None for cell in column.cells):
            if role in request.required and (reasons := remarks(table, [column])):
                raise InputError(reasons[0])
            table.notices.append(f"{table.name}: the column {some(map(shown, column.sources), 3)} is empty.")


def _rest(table: Cells, spare: list[Column], found: Mapping[str, Column]) -> dict[str, Column]:
    by_header: dict[str, list[Column]] = {}
    for column in spare:
        if column.named and column.header not in found:
            by_header.setdefault(column.header, []).append(column)
    return {header: only(table, matches) for header, matches in by_header.items()}


def _without_blanks(
    table: Cells, frame: pd.DataFrame, chosen: dict[str, Column], keys: list[str], complete: list[str]
) -> pd.DataFrame:
    blank = frame.isna()
    void = blank.all(axis="columns")
    if void.all():
        raise InputError(f"{table.name} has no values in the columns needed. Fill them in or choose others.")
    for role in [*keys, *complete]:
        for position in np.flatnonzero(blank[role] & ~void)[:1]:
            remedy = (
                f"delete the row or keep to other rows with {table.file._option('rows', ('FIRST', 'LAST'))}"
            )
            raise table.error(chosen[role], position, f"the {role} is missing. Fill it in, {remedy}.")
    if void.any() and (keys or complete):
        rows = next(iter(chosen.values())).rows
        numbers = list(dict.fromkeys(rows[position] for position in np.flatnonzero(void).tolist()))
        table.notices.append(f"{table.name}: left out {rows_named(numbers)}, blank in every column used.")
        return frame.loc[~void]
    return frame


def _report_near_twins(table: Cells, names: Iterable[str], column: Column) -> None:
    first: dict[str, str] = {}
    for name in names:
        if (twin := first.setdefault(fold(name), name)) != name:
            table.notices.append(
                f"{table.name}, column {shown(column.header)}: {shown(twin)} and {shown(name)} count as two. "
                "Spell them alike if they are one."
            )


def _one_row_per_key(
    table: Cells, frame: pd.DataFrame, chosen: dict[str, Column], keys: list[str], unused_keys: list[str]
) -> Any:
    if not frame.duplicated(keys).any():
        return frame
    repeats = frame.duplicated()
    unique = frame.loc[~repeats]
    for position in unique.index[unique.duplicated(keys)][:1]:
        row = unique.loc[position]
        earlier = unique.index[(unique[keys] == row[keys]).all(axis="columns")][0]
        pair = unique.loc[[earlier, position]]
        name = next(name for name in chosen if len(set(map(str, pair[name]))) > 1)
        before, now = ("a blank" if pd.isna(cell) else label(cell) for cell in pair[name].tolist())
        identity = ", ".join(f"{role} {label(row[role])}" for role in keys)
        remedy = "Keep one of them"
        if unused_keys:
            remedy += f", or tell them apart with {table.file._mapping(unused_keys[0])}"
        for column in others(table, chosen):
            one, two = column.cells[earlier], column.cells[position]
            if isinstance(one, str) and isinstance(two, str) and one != two and not is_number(one):
                remedy += f", or choose with {table.file._where(column.header, one)}"
                break
        raise table.error(
            chosen[name],
            position,
            f"{identity} has {now} here but {before} in row {chosen[name].rows[earlier]}. {remedy}.",
        )
    rows = chosen[keys[0]].rows
    numbers = list(dict.fromkeys(rows[position] for position in frame.index[repeats]))
    table.notices.append(f"{table.name}: left out {rows_named(numbers)}, the same as an earlier row.")
    return unique


def _settings(file: TableFile, request: Request) -> dict[str, Any]:
    given = {field.name: getattr(file, field.name) for field in dataclasses.fields(TableFile)}
    given |= {"path": os.fspath(file.path), "columns": dict(request.columns)}
    return {name: value for name, value in given.items() if value}
