"""Reading series, rates and covariates from a long or a wide table."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError, unknown_name
from fishweb.io import Table, TableSource, read_roles
from fishweb.mar._model.series import MOST_SERIES, MOST_YEARS, Columns

_GIVEN = ("exploitation", "exploitation_rate")
_SOURCES = {"auto": (*_GIVEN, "catch"), "given": _GIVEN, "catch": ("catch",), "none": ()}
_LAYOUT_FAULT = re.compile("has no column|Unknown column role|Keep one of them|not a number")
_OF_A_STOCK = re.compile(r".+[._ ](exploitation([._ ]rate)?|catch|limit)", re.IGNORECASE)


def read_columns(
    data: TableSource,
    *,
    series: Sequence[str] | None,
    covariates: Sequence[str],
    columns: Mapping[str, str],
    exploitation: str,
) -> tuple[Columns, Table]:
    """A table with a `stock` column is long; any other is wide, with roles such as `cod.catch`."""
    for name in covariates:
        if name in ("year", "stock", "biomass", "catch", *_GIVEN, "limit", *(series or ())):
            raise InputError(f"{name} cannot be a covariate: the name has another role. Rename the column.")
    # A table of one stock needs no column to name it.
    long = _has(data, "stock", columns) or (series in (None, ["biomass"]) and _has(data, "biomass", columns))
    try:
        table, parts = (_long if long else _wide)(data, series, covariates, columns)
    except InputError as error:
        if not _LAYOUT_FAULT.search(str(error)) or _has(data, "stock", columns):
            raise
        raise InputError(f"{error} If a column names the stocks, give it the role stock.") from None
    span = parts["biomass"].index.to_numpy()
    if span.max() - span.min() >= MOST_YEARS:
        raise InputError(
            f"{table.name} runs from {span.min()} to {span.max()}; the limit is {MOST_YEARS:,} time steps. "
            "Check the years."
        )
    every_year = pd.RangeIndex(span.min(), span.max() + 1)
    parts = {role: part.reindex(every_year).astype(float) for role, part in parts.items()}
    rates, from_catch = _rates(table, parts, exploitation)
    limits = {}
    for name, column in parts["limit"].items():
        if column.nunique() > 1:
            raise InputError(f"{table.name}: the limit of {name} varies between years. Give one value.")
        limits |= {name: float(column.max())} if column.notna().any() else {}
    return Columns(parts["biomass"], rates, parts["covariates"], from_catch, limits), table


def _has(data: TableSource, role: str, columns: Mapping[str, str]) -> bool:
    mapped = {
        name.casefold(): header for name, header in columns.items() if name.casefold() in ("year", role)
    }
    try:
        read_roles(data, {"year": "text", role: "text"}, columns=mapped)
    except InputError:
        return role in mapped  # Any other fault comes up again when the table is read in full.
    return True


def _check_count(names: Sequence[str]) -> None:
    if not 1 <= len(names) <= MOST_SERIES:
        raise InputError(
            f"There are {len(names)} series; choose from 1 to {MOST_SERIES} with series (--series)."
        )


def _kinds(prefix: str) -> dict[str, Any]:
    return {
        **{f"{prefix}{role}": "non-negative" for role in _GIVEN},
        f"{prefix}catch": "non-negative",
        f"{prefix}limit": "number",
    }


def _long(
    data: TableSource, series: Sequence[str] | None, covariates: Sequence[str], columns: Mapping[str, str]
) -> tuple[Table, dict[str, pd.DataFrame]]:
    required: Any = {"year": "year", "biomass": "number"} | dict.fromkeys(covariates, "number")
    optional: Any = {"stock": "text"} | _kinds("")
    table = read_roles(data, required, optional=optional, columns=columns, key=("stock", "year"))
    frame = table.frame if "stock" in table.frame else table.frame.assign(stock="biomass")
    stocks = list(dict.fromkeys(frame["stock"]))
    by_case = {stock.casefold(): stock for stock in stocks}
    for stock in stocks:
        if (other := by_case[stock.casefold()]) != stock:
            raise InputError(f"{table.name} has both {stock!r} and {other!r} as stocks. Spell them alike.")
    chosen = {name: by_case.get(name.casefold()) for name in series or stocks}
    _check_count(list(chosen))
    for name, stock in chosen.items():
        if stock is None:
            raise unknown_name(f"stock in {table.name}:", name, stocks)
    frame = frame.reindex(columns=[*required, *optional])
    rows = {name: frame[frame["stock"] == stock].set_index("year") for name, stock in chosen.items()}
    parts = {
        role: pd.DataFrame({name: own[role] for name, own in rows.items()})
        for role in ("biomass", *_kinds(""))
    }
    by_year: Any = frame[frame["stock"].isin(list(chosen.values()))].groupby("year")[list(covariates)]
    for name in covariates:
        if (clashes := by_year.nunique()[name] > 1).any():
            raise InputError(
                f"{table.name}: {name} differs between stocks in {clashes.idxmax()}. A covariate has "
                "one value a year; give each stock's in its own column."
            )
    return table, parts | {"covariates": by_year.first()}


def _wide(
    data: TableSource, series: Sequence[str] | None, covariates: Sequence[str], columns: Mapping[str, str]
) -> tuple[Table, dict[str, pd.DataFrame]]:
    others: Any = {"year": "year"} | dict.fromkeys(covariates, "number")
    if series is None:
        known = {
            role: header for role, header in columns.items() if role.casefold() in map(str.casefold, others)
        }
        taken = {header.casefold() for header in columns.values()}
        spare = read_roles(data, others, columns=known).unused
        series = [name for name in spare if name.casefold() not in taken and not _OF_A_STOCK.fullmatch(name)]
    _check_count(series)
    optional = {role: kind for name in series for role, kind in _kinds(f"{name}.").items()}
    required = others | dict.fromkeys(series, "number")
    table = read_roles(data, required, optional=optional, columns=columns, key=("year",))
    frame = table.frame.set_index("year")
    parts = {
        role: frame.reindex(columns=[f"{name}.{role}" for name in series]).set_axis(list(series), axis=1)
        for role in _kinds("")
    }
    return table, parts | {
        "biomass": frame.loc[:, list(series)],
        "covariates": frame.loc[:, list(covariates)],
    }


def _rates(table: Table, parts: dict[str, pd.DataFrame], exploitation: str) -> tuple[pd.DataFrame, bool]:
    """Each stock's rate, from the first allowed source that it has, and whether any came from catches."""
    biomass, rates, from_catch = parts["biomass"], {}, False
    for name, own in biomass.items():
        source = next(
            (role for role in _SOURCES[exploitation] if np.isfinite(parts[role][name].to_numpy()).any()), None
        )
        if source in _GIVEN:
            rates[name] = parts[source][name]
        elif source == "catch":
            if (own <= 0).any():
                raise InputError(
                    f"{table.name}: {name} is {own.min():g} in {own.idxmin()}, so a catch gives no rate. "
                    "Leave the cell empty to treat it as missing, or give exploitation rates."
                )
            rates[name], from_catch = parts[source][name] / own, True
    if not rates and exploitation in ("given", "catch"):
        role = _SOURCES[exploitation][0]
        raise InputError(
            f"{table.name} has no {role} column. Name it with the role {role} in a long table, "
            f"or {biomass.columns[0]}.{role} in a wide one."
        )
    return pd.DataFrame(rates, index=biomass.index, dtype=np.float64), from_catch
