"""Deciding which column plays which role, in whichever layout the table has."""

import dataclasses
from collections.abc import Mapping

from fishweb._core.errors import InputError, unknown_name
from fishweb._core.text import some
from fishweb.io._cells import Cells, Column, fold, fold_punctuation, label, shown, trim
from fishweb.io._layout import age_columns, header_years, is_text, spread_out, stacked
from fishweb.io._numbers import calendar_year, is_numeric


@dataclasses.dataclass
class Request:
    """What an analysis asks of a table. `read_roles` describes the fields."""

    required: Mapping[str, str]
    optional: Mapping[str, str]
    columns: Mapping[str, str]
    key: tuple[str, ...]
    rest: str | None
    stack: tuple[str, str] | None
    spread: tuple[str, str] | None

    def __post_init__(self) -> None:
        self.kinds = {**self.required, **self.optional}
        roles = [*self.kinds, *(self.spread or ())]
        if not isinstance(self.columns, Mapping):
            raise InputError(f"columns is {self.columns!r}; give a mapping such as {{'year': 'Yr'}}.")
        by_fold = {fold(role): role for role in roles}
        mapped = {}
        for role, header in self.columns.items():
            if role not in roles and fold(str(role)) not in by_fold:
                raise unknown_name("column role", role, roles)
            mapped[role if role in roles else by_fold[fold(role)]] = " ".join(trim(str(header)).split())
        self.columns = mapped
        self.wanted = {fold_punctuation(self.header(role)) for role in roles}
        self.needed = list(dict.fromkeys([*self.required, *(role for role in mapped if role in self.kinds)]))
        self.measures = [
            role for role, kind in self.kinds.items() if kind not in ("year", "text") and role not in self.key
        ]

    def header(self, role: str) -> str:
        return self.columns.get(role, role)


def assign(table: Cells, request: Request) -> tuple[Cells, dict[str, Column]]:
    """The table in the layout asked for, and the column of each role that it has."""
    given = table
    for reshape in (_years_down, _one_column_per_name, _one_row_per_name):
        table = reshape(table, request, _found(table, request)) or table
    found = _found(table, request)
    absent = [role for role in request.needed if role not in found]
    if table is given:
        absent += [
            r for r in request.spread or () if r in request.columns and not _one(table, request.header(r))
        ]
    if absent:
        raise given.lacks(
            f"column {' or '.join(shown(request.header(role)) for role in absent)}",
            f"Choose one with {table.file._mapping(absent[0])}.",
        )
    return table, found


def others(table: Cells, found: Mapping[str, Column]) -> list[Column]:
    """The columns without a role, apart from row numbers."""
    taken = {id(column) for column in found.values()}
    return [column for column in table.columns if id(column) not in taken and not column.counts_rows]


def only(table: Cells, matches: list[Column]) -> Column:
    """The one column among several of the same header, which must then agree."""
    if any(column.cells != matches[0].cells for column in matches[1:]):
        raise InputError(
            f"{table.name} has {len(matches)} columns headed {shown(matches[0].header)}, "
            "with different values. Rename all but one."
        )
    return matches[0]


def _one(table: Cells, header: str) -> Column | None:
    matches = table.find(header)
    return only(table, matches) if matches else None


def _found(table: Cells, request: Request) -> dict[str, Column]:
    matched = {role: column for role in request.kinds if (column := _one(table, request.header(role)))}
    # A column goes to the role that the user gave it, or else to the one that spells it most nearly.
    claims: dict[int, tuple[bool, ...]] = {}
    strength = {}
    for role, column in matched.items():
        strength[role] = (role in request.columns, role == column.header, fold(role) == fold(column.header))
        claims[id(column)] = max(claims.get(id(column), ()), strength[role])
    found = {
        role: column
        for role, column in matched.items()
        if role in request.columns or strength[role] == claims[id(column)]
    }
    first = table.columns[0]
    if _lacks_years(request, found) and not first.named and all(map(calendar_year, first.cells)):
        return {"year": first, **found}
    return found


def _lacks_years(request: Request, found: Mapping[str, Column]) -> bool:
    return "year" in request.kinds and "year" not in found and "year" not in request.columns


def _years_down(table: Cells, request: Request, found: dict[str, Column]) -> Cells | None:
    """Years that run across the header become a column."""
    dated = header_years(table.columns)
    parts = [column for column in table.columns if column.header in dated]
    lacks_values = request.stack and request.stack[0] in found and request.stack[1] not in found
    if "year" not in request.kinds or "year" in request.columns or len(parts) < (1 if lacks_values else 2):
        return None
    # Ages from 1 look like row numbers, and stay if they were given a role.
    taken = {id(column) for column in found.values()}
    kept = [c for c in table.columns if c.header not in dated and (id(c) in taken or not c.counts_rows)]
    if "year" in found:
        if is_numeric(found["year"]):
            return None
        kept = [dataclasses.replace(c, header="name") if c is found["year"] else c for c in kept]
    long = stacked(table, kept, parts, "year", "value")
    years, values = long.columns[-2:]
    years.cells = [dated[header] for header in years.cells]
    if short := [f"{shown(header)} as {year}" for header, year in dated.items() if str(year) not in header]:
        table.notices.append(f"{table.name}: read {some(short, 2)}. Write four digits for another century.")
    found = _found(long, request)
    labels = [column for column in others(long, found) if column is not values]
    if wide := _one_column_per_name(long, request, found):
        return wide
    if request.rest and len(labels) == 1:
        return spread_out(long, list(found.values()), labels[0], values)
    absent = [role for role in request.needed if role not in found]
    if request.stack and request.stack[1] not in found:
        absent = list(dict.fromkeys([*absent, request.stack[1]]))
        if request.stack[0] not in found and request.stack[0] not in request.columns and len(labels) == 1:
            absent = [role for role in absent if role != request.stack[0]]
            long = _renamed(long, labels[0], request.stack[0])
    if len(absent) != 1 or absent[0] not in request.measures or absent[0] in request.columns:
        return None
    table.notices.append(f"{table.name} has one column per year; its numbers were read as {absent[0]}.")
    return _renamed(long, values, absent[0])


def _renamed(table: Cells, column: Column, header: str) -> Cells:
    renamed = dataclasses.replace(column, header=header, named=True)
    return dataclasses.replace(table, columns=[renamed if c is column else c for c in table.columns])


def _one_column_per_name(table: Cells, request: Request, found: dict[str, Column]) -> Cells | None:
    """A long table, with the names of its quantities in one column and their values in another."""
    keys = [found[role] for role in request.key if role in found]
    names, values = (
        (_one(table, request.header(r)) for r in request.spread) if request.spread else (None, None)
    )
    if keys and names and values:
        return spread_out(table, keys, names, values)
    absent = [role for role in request.needed if role not in found]
    settled = not absent and any(role in found for role in request.measures)
    if settled or not keys or any(role in request.columns for role in request.spread or ()):
        return None
    spare = [column for column in others(table, found) if column.named or column is table.columns[0]]
    numeric = [column for column in spare if is_numeric(column)]
    numeric = [column for column in numeric if fold(column.header) == "value"] or numeric
    if len(numeric) != 1:
        return None
    sought = {role: fold_punctuation(request.header(role)) for role in request.kinds if role not in found}
    for column in spare:
        if not is_numeric(column):
            held = {fold_punctuation(label(cell)) for cell in set(column.cells) - {None}}
            names_roles = held & set(sought.values()) and all(sought[role] in held for role in absent)
            if names_roles or (request.spread and len(spare) == 2 and len(held) > 1):
                return spread_out(table, list(found.values()), column, numeric[0])
    return None


def _one_row_per_name(table: Cells, request: Request, found: dict[str, Column]) -> Cells | None:
    """A wide table, whose headers are the names."""
    if not request.stack or any(role in found or role in request.columns for role in request.stack):
        return None
    name, value = request.stack
    spare = [column for column in others(table, found) if column.named]
    parts = age_columns(spare) if name == "age" else [column for column in spare if not is_text(column)]
    # Beside a column such as `catch`, the others are further quantities and not names.
    beside = any(role in request.measures for role in request.required if role in found)
    if beside or not parts or any(role not in (*found, *request.stack) for role in request.needed):
        return None
    taken = set(map(id, parts))
    if left := [column for column in spare if id(column) not in taken]:
        headers = some(shown(column.header) for column in left)
        table.notices.append(f"{table.name}: left out {headers}, as not the {value} of any {name}.")
    if not all(any(map(str.isdigit, column.header)) for column in parts) and name != "age":
        table.notices.append(
            f"{table.name} has no column {shown(value)}, so it was read as wide, with the {value} of one "
            f"{name} in each of {some(shown(column.header) for column in parts)}."
        )
    return stacked(table, [*found.values(), *left], parts, name, value)
