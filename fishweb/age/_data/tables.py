"""Reading quantities at age from long tables, wide tables and Lowestoft files."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError, unknown_name
from fishweb.age._data.at_age import AtAge
from fishweb.age._data.rows import LARGEST, SHARES, check_values, read_rows
from fishweb.io import Table, TableFile, TableSource, lowestoft, read_roles
from fishweb.io._doubts import if_missing

BiologySource: TypeAlias = TableSource | Mapping[str, TableSource]
Columns: TypeAlias = Mapping[str, str] | None

_MOST_CELLS = 1_000_000
_SAME_AT_EVERY_AGE = ("natural_mortality", "f_before_spawning", "m_before_spawning")


def check_roles(columns: Columns, roles: Sequence[str]) -> None:
    """Each file is shown only its own roles, so a misspelt one must be caught before."""
    if columns is not None and not isinstance(columns, Mapping):
        raise InputError(f"columns is {columns!r}; give a mapping such as {{'year': 'Yr'}}.")
    for role in columns or {}:
        if role not in ("year", "age", *roles):
            raise unknown_name("column role", role, ["year", "age", *roles])


def _own_columns(source: TableSource, columns: Columns, roles: Sequence[str], shared: bool) -> dict[str, str]:
    """The mapping for one file. Among several files, each role is mapped only where its header occurs."""

    return {
        role: header
        for role, header in (columns or {}).items()
        if role in roles and (not shared or _has_header(source, header))
    }


def _kinds(roles: Sequence[str], kind: str = "non-negative") -> dict[str, Any]:
    return dict.fromkeys(roles, kind)


def read_yearly(
    source: TableSource,
    needed: Sequence[str],
    optional: Sequence[str] = (),
    *,
    columns: Columns,
    signed: bool = False,
    year_optional: bool = False,
    shared: bool = False,
    stock: str | None = None,
) -> Table:
    """A table with one row a year, or the rows of one `stock` in it."""
    kind = "number" if signed else "non-negative"
    required, extra = _kinds(needed, kind), _kinds(optional, kind)
    (extra if year_optional else required)["year"] = "year"
    if stock is not None:
        extra["stock"] = "text"
    table = read_roles(
        source,
        required,
        optional=extra,
        columns=_own_columns(source, columns, ["year"], shared)
        | _own_columns(source, columns, [role for role in required | extra if role != "year"], False),
        key=["year"],
        stocks=None if stock is None else [stock],
    )
    check_values(table, needed)
    return table


def gather(
    data: TableSource,
    own: Sequence[str],
    biology: BiologySource | None,
    needed: Sequence[str],
    optional: Sequence[str] = (),
    *,
    own_optional: Sequence[str] = (),
    columns: Columns,
) -> dict[str, AtAge]:
    """`own` from the data, and the life history from `biology` or else from the data too."""
    tables: dict[str, AtAge] = {}
    if isinstance(biology, Mapping):
        for name, source in biology.items():
            if name not in (*needed, *optional):
                raise unknown_name("part of the biology", name, [*needed, *optional])
            tables |= read_at_age(source, [name], columns=columns, shared=True)
    elif biology is not None:
        tables = read_at_age(biology, needed, optional, columns=columns, shared=True)
    absent = [name for name in needed if name not in tables]
    spare = [*own_optional, *(name for name in optional if name not in tables)]
    mapped, shared = columns or {}, biology is not None
    try:
        tables = read_at_age(data, [*own, *absent], spare, columns=columns, shared=shared) | tables
    except InputError:
        # If the data read well alone, what they lack is the biology.
        alone = read_at_age(data, own, columns=columns, shared=shared)[own[0]]
        has_some = any(_has_header(data, mapped.get(name, name)) for name in absent)
        if not absent or has_some or lowestoft_kind(data) == "index":
            raise
        raise InputError(
            f"{alone.source} has no {' or '.join(absent)}. Give them as biology (--biology FILE)."
        ) from None
    for role in (*own, *own_optional, *needed, *optional):
        if role in mapped and (role not in tables or role not in tables[role].settings.get("columns", {})):
            raise InputError(f"No table gives {role} under the header {mapped[role]!r}. Check its spelling.")
    return tables


def _has_header(source: TableSource, header: str) -> bool:
    try:
        read_roles(source, {header: "text"})
    except InputError:
        return False
    return True


def lowestoft_kind(source: TableSource) -> str | None:
    return lowestoft.file_kind(source) if isinstance(source, str | os.PathLike) else None


def read_at_age(
    source: TableSource,
    needed: Sequence[str],
    optional: Sequence[str] = (),
    *,
    columns: Columns = None,
    shared: bool = False,
) -> dict[str, AtAge]:
    """Each quantity that a source holds. A wide table or a Lowestoft table holds only one."""
    kind = lowestoft_kind(source)
    if kind is None or isinstance(source, pd.DataFrame):
        mapping = _own_columns(source, columns, ["year", "age", *needed, *optional], shared)
        return _from_table(source, needed, optional, mapping)
    if kind == "index":
        tables = from_index(source, [*needed, *optional])
    else:
        tables = {needed[0]: from_lowestoft(source, needed[0])}
    if absent := [name for name in needed if name not in tables]:
        remedy = "Add it to the index" if kind == "index" else "Give an index file, or a file for each"
        raise InputError(f"{os.fspath(source)} gives no {' or '.join(absent)}. {remedy}.")
    return tables


def from_index(index: str | os.PathLike[str], wanted: Sequence[str]) -> dict[str, AtAge]:
    """The `wanted` files of an index, each read with its options. A fault in another stops nothing."""
    file = index if isinstance(index, TableFile) else TableFile(index)
    paths = lowestoft.read_index(index, wanted)
    used = {name: path.name for name, path in paths.items()}
    read = {name.lower() for name in used.values()}
    unused = [name for name in dict.fromkeys(lowestoft.listed_names(index)) if name.lower() not in read]
    listing = {"path": os.fspath(index), "used": used, "unused": unused}
    tables = {
        name: from_lowestoft(dataclasses.replace(file, path=path), name) for name, path in paths.items()
    }
    return {
        name: dataclasses.replace(table, settings=_origin(table.source, file) | {"index": listing})
        for name, table in tables.items()
    }


def _origin(path: str, source: object) -> dict[str, Any]:
    missing = source.missing if isinstance(source, TableFile) else ()
    return {"path": path} | ({"missing": missing} if missing else {})


def from_lowestoft(source: str | os.PathLike[str], quantity: str) -> AtAge:
    file, path = lowestoft.read_file(source, totals=quantity == "catch_total"), os.fspath(source)
    values, code = file.values, file.content_code
    if quantity == "catch_total" and values.shape[1] > 1:
        raise InputError(
            f"{path} has values at age, but the total catch has one number a year. Use format 5."
        )
    if quantity in _SAME_AT_EVERY_AGE and file.format_code == 5:
        values = pd.DataFrame(dict.fromkeys(file.ages, values["total"])).rename_axis(columns="age")
    elif quantity != "catch_total" and file.format_code == 5:
        raise InputError(
            f"{path} has format 5, with no ages, but {quantity} is needed at age. Give another file."
        )
    most = 1 if quantity in SHARES else LARGEST
    for row, column in np.argwhere(values.to_numpy() > most)[:1]:
        value, options = (
            values.iat[row, column],
            source if isinstance(source, TableFile) else TableFile(source),
        )
        raise InputError(
            f"{path}, line {file.lines[row]}: the {quantity} at age {values.columns[column]} is "
            f"{value:g}, outside 0 to {most:g}. Correct it.{if_missing(options, value)}"
        )
    if values.isna().to_numpy().all():
        raise InputError(f"{path}, line {file.lines[0]}: every value is NA. Fill in the {quantity}.")
    stated = lowestoft.CODES.get(code, quantity)
    # Code 2 says nothing, as some programs write it in every file. One file often gives both weights.
    agrees = code == 2 or stated == quantity or (stated.endswith("weight") and quantity.endswith("weight"))
    misnamed = f"{path} was read as {quantity}, but its content code {code} means {stated}."
    extent = f"years {values.index[0]} to {values.index[-1]}"
    extent += f" at ages {file.ages[0]} to {file.ages[-1]}" * (quantity != "catch_total")
    return AtAge(
        quantity=quantity,
        source=path,
        values=values,
        settings=_origin(path, source) | {"used": {quantity: extent}, "unused": []},
        from_lowestoft=True,
        notes=(*file.notices, *[misnamed] * (not agrees)),
    )


def _from_table(
    source: TableSource, needed: Sequence[str], optional: Sequence[str], columns: Mapping[str, str]
) -> dict[str, AtAge]:
    rows = read_rows(source, needed, optional, columns)
    frame = rows.frame.astype({"age": int})
    if len(set(frame["year"])) * len(set(frame["age"])) > _MOST_CELLS:
        raise InputError(
            f"{rows.source} has more than {_MOST_CELLS:,} years times ages. Keep only what is needed."
        )
    return {
        name: AtAge(
            quantity=name,
            source=rows.source,
            values=frame.pivot(index="year", columns="age", values=name),
            settings=rows.settings,
            has_years=rows.has_years,
            plus_group=rows.plus_group,
            notes=rows.notes,
        )
        for name in (*needed, *optional)
        if name in frame
    }
