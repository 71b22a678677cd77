"""Reading quantities at age from long tables, wide tables and Lowestoft files."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError, unknown_name
from fishweb._core.text import some
from fishweb.age._data.at_age import AtAge
from fishweb.io import Table, TableSource, lowestoft, read_roles

BiologySource: TypeAlias = TableSource | Mapping[str, TableSource]
Columns: TypeAlias = Mapping[str, str] | None

_SHARES = ("maturity", "f_before_spawning", "m_before_spawning")
_OLDEST, _MOST_CELLS, _LARGEST = 300, 1_000_000, 1e30
# 3, 3.0, age3, Age 3, 8+, and X8., which is what R makes of 8+.
_AGE = re.compile(r"(?:[^\W\d]+[\s._-]*)?([0-9]{1,3})(?:[.,]0+)?\s*(\+|_?plus|\.)?", re.IGNORECASE)
_YEAR = re.compile(r"X?([0-9]{4})(?:\.0+)?")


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
) -> Table:
    """A table with one row a year."""
    kind = "number" if signed else "non-negative"
    required, extra = _kinds(needed, kind), _kinds(optional, kind)
    (extra if year_optional else required)["year"] = "year"
    table = read_roles(
        source,
        required,
        optional=extra,
        columns=_own_columns(source, columns, ["year"], shared)
        | _own_columns(source, columns, [*needed, *optional], False),
        key=["year"],
    )
    _check_values(table, needed)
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
        if not absent or has_some or _lowestoft_kind(data) == "index":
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


def _lowestoft_kind(source: TableSource) -> str | None:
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
    kind = _lowestoft_kind(source)
    if kind is None or isinstance(source, pd.DataFrame):
        mapping = _own_columns(source, columns, ["year", "age", *needed, *optional], shared)
        return _from_table(source, needed, optional, mapping)
    paths = lowestoft.read_index(source) if kind == "index" else {needed[0]: Path(source)}
    if absent := [name for name in needed if name not in paths]:
        remedy = "Add it to the index" if kind == "index" else "Give an index file, or a file for each"
        raise InputError(f"{os.fspath(source)} gives no {' or '.join(absent)}. {remedy}.")
    return {name: from_lowestoft(paths[name], name) for name in (*needed, *optional) if name in paths}


def from_lowestoft(path: Path, quantity: str) -> AtAge:
    file = lowestoft.read_file(path)
    values, code = file.values, file.content_code
    if quantity == "catch_total" and values.shape[1] > 1:
        raise InputError(
            f"{path} has values at age, but the total catch has one number a year. Use format 5."
        )
    if quantity != "catch_total" and file.format_code == 5:
        raise InputError(
            f"{path} has format 5, with no ages, but {quantity} is needed at age. Give another file."
        )
    most = 1 if quantity in _SHARES else _LARGEST
    for row, column in np.argwhere(values.to_numpy() > most)[:1]:
        raise InputError(
            f"{path}, line {file.lines[row]}: the {quantity} at age {values.columns[column]} is "
            f"{values.iat[row, column]:g}, outside 0 to {most:g}. Correct it."
        )
    if values.isna().to_numpy().all():
        raise InputError(f"{path}, line {file.lines[0]}: every value is NA. Fill in the {quantity}.")
    stated = lowestoft.CONTENTS[code - 1] if 1 <= code <= len(lowestoft.CONTENTS) else quantity
    # Code 2 says nothing, as some programs write it in every file. One file often gives both weights.
    agrees = code == 2 or stated == quantity or (stated.endswith("weight") and quantity.endswith("weight"))
    return AtAge(
        quantity=quantity,
        source=str(path),
        values=values,
        settings={"path": str(path)},
        from_lowestoft=True,
        notes=()
        if agrees
        else (f"{path} was read as {quantity}, but its content code {code} means {stated}.",),
    )


def _from_table(
    source: TableSource, needed: Sequence[str], optional: Sequence[str], columns: Mapping[str, str]
) -> dict[str, AtAge]:
    def read(**rules: Any) -> Table:
        return read_roles(
            source,
            {"age": "text", **_kinds(needed)},
            optional={"year": "year", "plus_group": "text", **_kinds(optional)},
            columns=columns,
            stack=("age", needed[0]) if len(needed) == 1 else None,
            **rules,
        )

    try:
        table = read(complete=["age"])
    except InputError:
        turned = _years_across(source, needed[0], columns) if len(needed) == 1 else None
        if turned is None:
            raise
        table, frame = turned
    else:
        _ages(
            table, needed[0]
        )  # A header that is no age explains a repeated row better than the repeat does.
        table = read(key=["year", "age"])
        frame = table.frame
        _check_values(table, [name for name in (*needed, *optional) if name in frame])
    ages, plus_group = _ages(table, needed[0])
    notes = [*table.notices, *([f"{table.name}: totals were left out."] if None in ages.values() else [])]
    has_years = "year" in frame
    frame = frame.assign(age=frame["age"].map(ages.get), year=frame.get("year", 0)).dropna(subset="age")
    frame = frame.astype({"age": int})
    for age in frame["age"][frame.duplicated(["year", "age"])][:1]:
        labels = some(repr(label) for label in ages if ages[label] == age)
        raise InputError(f"{table.name}: age {age} occurs twice, as {labels}. Keep one of them.")
    if len(set(frame["year"])) * len(set(frame["age"])) > _MOST_CELLS:
        raise InputError(
            f"{table.name} has more than {_MOST_CELLS:,} years times ages. Keep only what is needed."
        )
    if "plus_group" in frame:
        plus_group = bool(frame["plus_group"].astype(str).str.lower().isin(["1", "1.0", "true", "yes"]).any())
    for name in needed:
        if frame[name].isna().to_numpy().all():
            raise InputError(f"{table.name} has no values of {name}. Fill them in.")
    return {
        name: AtAge(
            quantity=name,
            source=table.name,
            values=frame.pivot(index="year", columns="age", values=name),
            settings=table.settings,
            has_years=has_years,
            plus_group=plus_group,
            notes=tuple(notes),
        )
        for name in (*needed, *optional)
        if name in frame
    }


def _years_across(
    source: TableSource, quantity: str, columns: Mapping[str, str]
) -> tuple[Table, pd.DataFrame] | None:
    """A table with a row for each age and a column for each year, made long; None if it is not one."""
    if set(columns) - {"age"}:
        return None
    try:
        headers = read_roles(source, {"age": "text"}, columns=columns, rest="text").rest
    except InputError:
        return None
    years = {header: int(match[1]) for header in headers if (match := _YEAR.fullmatch(header))}
    if not headers or len(years) < len(headers):
        return None
    table = read_roles(source, {"age": "text"}, columns=columns, key=["age"], rest="non-negative")
    _check_values(table, headers, quantity)
    return table, table.frame.rename(columns=years).melt("age", var_name="year", value_name=quantity).astype(
        {"year": int}
    )


def _check_values(table: Table, names: Sequence[str], quantity: str | None = None) -> None:
    for name in names:
        is_share = (quantity or name) in _SHARES
        for row in np.flatnonzero(table.frame[name].abs() > (1 if is_share else _LARGEST))[:1]:
            problem = (
                "outside 0 to 1. Give a share, not a percentage" if is_share else "too large. Correct it"
            )
            raise table.error(row, name, f"the {quantity or name} is {table.frame[name][row]:g}, {problem}.")


def _ages(table: Table, quantity: str) -> tuple[dict[str, int | None], bool | None]:
    """The age of each label, None for a total, and True if the last is marked as a plus group."""
    ages: dict[str, int | None] = {}
    pooled = {}
    labels: dict[str, int] = {}
    for row, label in enumerate(table.frame["age"]):
        labels.setdefault(label, row)
    for label, row in labels.items():
        if (match := _AGE.fullmatch(label)) and int(match[1]) <= _OLDEST:
            ages[label] = int(match[1])
            pooled |= {label: row} if match[2] else {}
        elif label.lower() in ("total", "sum"):
            ages[label] = None
        elif label.lower() != "+gp":
            raise table.error(
                row,
                "age",
                f"{label[:40]!r} is not an age from 0 to {_OLDEST}, such as 3, age3 or 8+. "
                "Correct it, or name "
                f"the columns for year, age and {quantity} with --column ROLE=NAME (columns= in Python).",
            )
    known = [age for age in ages.values() if age is not None]
    if not known:
        raise InputError(f"{table.name} has no ages. Add a column named age, or a column for each age.")
    for label in labels.keys() - ages.keys():  # ICES tables call the plus group +gp.
        ages[label], pooled[label] = max(known) + 1, labels[label]
    oldest = max(age for age in ages.values() if age is not None)
    for label, row in pooled.items():
        if ages[label] != oldest:
            raise table.error(
                row, "age", f"{label} is a plus group, but the ages run to {oldest}. Use one last age."
            )
    return ages, True if pooled else None
