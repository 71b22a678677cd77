"""Reading series, rates and covariates from a long or a wide table."""

import re
import shlex
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError
from fishweb._core.text import some
from fishweb.io import Table, TableSource, read_roles
from fishweb.io._cells import fold, fold_punctuation, shown
from fishweb.mar._fit.lookalikes import fishing_role, may_be_uncertainty, not_stocks, words
from fishweb.mar._fit.survey import Survey, survey
from fishweb.mar._fit.times import Timing, month_number, time_steps, timing, with_dates
from fishweb.mar._model.clock import Clock
from fishweb.mar._model.series import MOST_SERIES, MOST_STEPS, Columns

_GIVEN = ("exploitation", "exploitation_rate")
_SOURCES = {"auto": (*_GIVEN, "catch"), "given": _GIVEN, "catch": ("catch",), "none": ()}
_LAYOUT_FAULT = re.compile("has no column|Unknown column role|Keep one of them|not a number")
_OF_A_STOCK = re.compile(r"(.+)[._ ](exploitation(?:[._ ]rate)?|catch|limit)", re.IGNORECASE)
_LIKE_BIOMASS = {"biomass", "b", "ssb", "tsb", "tb", "abundance", "index", "cpue", "survey", "size"}
_MOST_EXAMINED = 5 * MOST_SERIES


class _Read(NamedTuple):
    """`parts` has a frame for each role, with a row for each time step and a column for each name."""

    table: Table
    clock: Clock
    parts: dict[str, pd.DataFrame]
    left_out: dict[str, str]
    catches: list[str]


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
    data = with_dates(data)
    seen = survey(data, series or (), covariates, columns)
    time = timing(seen, series, columns)
    # With years across the header, a name that is asked for may be any quantity, such as `cod.catch`.
    named = "stock" in seen.found and (not series or bool(seen.found.keys() & {"year", "date"}))
    # A table of one stock needs no column to name it.
    long = named or (series in (None, ["biomass"]) and "biomass" in seen.found)
    try:
        read = (_long if long else _wide)(data, seen, time, series, covariates)
    except InputError as error:
        if not _LAYOUT_FAULT.search(str(error)) or named:
            raise
        months = " If one gives the months, give it the role month." * ("Keep one" in str(error))
        raise InputError(f"{error} If a column names the stocks, give it the role stock.{months}") from None
    table, clock, span = read.table, read.clock, read.parts["biomass"].index.to_numpy()
    if span.max() - span.min() >= MOST_STEPS:
        raise InputError(
            f"{table.name} runs from {clock.label(span.min())} to {clock.label(span.max())}; the limit is "
            f"{MOST_STEPS:,} time steps. Check the years."
        )
    every_step = pd.RangeIndex(span.min(), span.max() + 1)
    parts = {role: part.reindex(every_step).astype(float) for role, part in read.parts.items()}
    if read.catches and exploitation == "catch":
        raise InputError(f"{table.name} has no biomass, so a catch gives no rate. Use --exploitation none.")
    rates, from_catch = _rates(table, parts, exploitation, clock)
    limits = {}
    for name, column in parts["limit"].items():
        if column.nunique() > 1:
            raise InputError(f"{table.name}: the limit of {name} varies between years. Give one value.")
        limits |= {name: float(column.max())} if column.notna().any() else {}
    fishing = {} if read.catches else _unused_fishing(table, parts, long=long, exploitation=exploitation)
    notices = _notices(read, fishing, asked=series is not None)
    found = Columns(
        biomass=parts["biomass"],
        rates=rates,
        covariates=parts["covariates"],
        rates_from_catch=from_catch,
        limits=limits,
        clock=clock,
        are_catches=bool(read.catches),
        notices=tuple(notices),
    )
    return found, table


def _notices(read: _Read, fishing: Mapping[str, list[str]], *, asked: bool) -> list[str]:
    where, names = read.table.name, list(read.parts["biomass"].columns)

    def option(chosen: Sequence[str]) -> str:
        return "--series " + shlex.quote(",".join(f'"{name}"' if "," in name else name for name in chosen))

    found = [
        f"{where}: {shown(name)} {reason}, so it was not fitted as a stock."
        + f" To fit it, name it, as in {option([*names, name])}." * ("fishing" not in reason)
        for name, reason in read.left_out.items()
        if not any(name in headers for headers in fishing.values())
    ]
    found += [
        f"{where}: {' or '.join(map(shown, headers[:8]))} looks like fishing, and was not used. To use it"
        + f" for {role.rpartition('.')[0]}" * ("." in role)
        + f", give {read.table.column_advice(role, headers[0])}."
        for role, headers in fishing.items()
    ]
    doubtful = [name for name in names if may_be_uncertainty(name)]
    if not asked and 0 < len(doubtful) < len(names):
        found.append(
            f"{where}: {some(map(shown, doubtful))} was fitted as a stock, but is named like a standard "
            f"error. To leave it out, give {option([name for name in names if name not in doubtful])}."
        )
    if len(names) > 3 and all(name.isalpha() and month_number(name) for name in names):
        found.append(
            f"{where}: each month was fitted as a stock of its own. For one monthly series, give a row for "
            "each month, with the columns year and month."
        )
    if read.catches:
        found.append(
            f"{where} has no biomass, so the model is fitted to the catches of {some(read.catches)}. Catches "
            "follow fishing effort as well as abundance, so B need not show how the stocks interact."
        )
    return found


def _unused_fishing(
    table: Table, parts: Mapping[str, pd.DataFrame], *, long: bool, exploitation: str
) -> dict[str, list[str]]:
    """By role, columns that might give a series the rate that it lacks, or a better one than its catch."""
    names, found = list(parts["biomass"].columns), {}

    def lacking(*roles: str) -> list[str]:
        return [name for name in names if all(parts[role][name].isna().all() for role in roles)]

    for header in table.unused:
        role, stock = fishing_role(header, [] if long else names) or (None, None)
        if role not in _SOURCES[exploitation]:
            continue
        wanting = lacking(*_SOURCES[exploitation]) if role == "catch" else lacking(*_GIVEN)
        if wanting and stock in (None, *wanting):
            found.setdefault(role if long else f"{stock or wanting[0]}.{role}", []).append(header)
    return found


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


def _only_catches(seen: Survey, columns: Mapping[str, str]) -> bool:
    """Whether a long table has catches and nothing that might be biomass under another header."""
    header = next((header for role, header in columns.items() if fold(role) == "catch"), "catch")
    if "biomass" in seen.found or not seen.cells.find(header):
        return False
    for column in seen.spare:
        if fold(column.header) not in map(fold, columns.values()) and _LIKE_BIOMASS & {*words(column.header)}:
            raise InputError(
                f"{seen.cells.name} has no column 'biomass'. If {shown(column.header)} is that, give "
                f"{seen.cells.file._mapping('biomass', column.header)}."
            )
    return True


def _long(
    data: TableSource, seen: Survey, time: Timing, series: Sequence[str] | None, covariates: Sequence[str]
) -> _Read:
    measure = "catch" if _only_catches(seen, time.columns) else "biomass"
    required: Any = time.kinds | {measure: "number"} | dict.fromkeys(covariates, "number")
    optional: Any = {"stock": "text"} | _kinds("")
    if measure == "catch":
        required["catch"] = optional.pop("catch")
    table = read_roles(
        data,
        required,
        optional=optional,
        columns=time.columns,
        stocks=series if "stock" in seen.found else None,
        independent=True,
        **time.key("stock"),
    )
    clock, steps = time_steps(table, time)
    frame = table.frame if "stock" in table.frame else table.frame.assign(stock="biomass")
    frame = frame.rename(columns={measure: "biomass"}).assign(year=steps).drop_duplicates(["stock", "year"])
    stocks = {fold(stock): stock for stock in dict.fromkeys(frame["stock"])}
    for stock in sorted(table.every_stock):
        if (other := stocks.get(fold(stock), stock)) != stock:
            first, second = sorted([stock, other])
            raise InputError(f"{table.name} has both {first!r} and {second!r} as stocks. Spell them alike.")
    chosen, left_out = {name: stocks[fold(name)] for name in series or stocks.values()}, {}
    if series is None and len(chosen) <= _MOST_EXAMINED:
        left_out = not_stocks(frame.pivot(index="year", columns="stock", values="biomass"), wide=False)
        chosen = {name: stock for name, stock in chosen.items() if name not in left_out}
    _check_count(list(chosen))
    frame = frame.reindex(columns=["year", "stock", "biomass", *_kinds(""), *covariates])
    rows = {name: frame[frame["stock"] == stock].set_index("year") for name, stock in chosen.items()}
    parts = {
        role: pd.DataFrame({name: own[role] for name, own in rows.items()})
        for role in ("biomass", *_kinds(""))
    }
    by_step: Any = frame[frame["stock"].isin(list(chosen.values()))].groupby("year")[list(covariates)]
    for name in covariates:
        if (clashes := by_step.nunique()[name] > 1).any():
            raise InputError(
                f"{table.name}: {name} differs between stocks in {clock.label(clashes.idxmax())}. A "
                f"covariate has one value a {clock.noun}; give each stock's in its own column."
            )
    catches = list(chosen) if measure == "catch" else []
    return _Read(table, clock, parts | {"covariates": by_step.first()}, left_out, catches)


def _series_of(seen: Survey, time: Timing, covariates: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    """The series of a wide table, and the columns that only look like series."""
    taken = {fold_punctuation(header) for header in (*time.columns.values(), *covariates)}
    spare = [column for column in seen.spare if fold_punctuation(column.header) not in taken]
    plain = [column for column in spare if not _OF_A_STOCK.fullmatch(column.header)]
    left_out = not_stocks(seen.numbers(plain), wide=True) if 0 < len(plain) <= _MOST_EXAMINED else {}
    names = [column.header for column in plain if column.header not in left_out]
    if not names:
        matches = (_OF_A_STOCK.fullmatch(column.header) for column in spare)
        names = [match[1] for match in matches if match and fold(match[2]) == "catch"]
    return list(dict.fromkeys(names)), left_out


def _wide(
    data: TableSource, seen: Survey, time: Timing, series: Sequence[str] | None, covariates: Sequence[str]
) -> _Read:
    series, left_out = _series_of(seen, time, covariates) if series is None else (list(series), {})
    _check_count(series)
    mapped = {fold(role) for role in time.columns}
    only_catches = all(
        fold(name) not in mapped and not seen.cells.find(name) and seen.cells.find(f"{name}.catch")
        for name in series
    )
    measures = [f"{name}.catch" for name in series] if only_catches else series
    kinds = {role: kind for name in series for role, kind in _kinds(f"{name}.").items()}
    required: Any = (
        time.kinds | dict.fromkeys(covariates, "number") | {m: kinds.get(m, "number") for m in measures}
    )
    optional = {role: kind for role, kind in kinds.items() if role not in required}
    table = read_roles(data, required, optional=optional, columns=time.columns, **time.key())
    clock, steps = time_steps(table, time)
    frame = table.frame.set_index(steps)
    frame = frame.loc[~frame.index.duplicated()]
    beside = frame.drop(columns=measures)
    parts = {
        role: beside.reindex(columns=[f"{name}.{role}" for name in series]).set_axis(series, axis=1)
        for role in _kinds("")
    }
    parts["biomass"] = frame.loc[:, measures].set_axis(series, axis=1)
    parts["covariates"] = frame.loc[:, list(covariates)]
    named_so = all((fishing_role(name, []) or [None])[0] == "catch" for name in series)
    return _Read(table, clock, parts, left_out, series if only_catches or named_so else [])


def _rates(
    table: Table, parts: dict[str, pd.DataFrame], exploitation: str, clock: Clock
) -> tuple[pd.DataFrame, bool]:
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
                    f"{table.name}: {name} is {own.min():g} in {clock.label(own.idxmin())}, so a catch "
                    "gives no rate. Leave the cell empty to treat it as missing, or give exploitation rates."
                )
            rates[name], from_catch = parts[source][name] / own, True
    if not rates and exploitation in ("given", "catch"):
        role = _SOURCES[exploitation][0]
        raise InputError(
            f"{table.name} has no {role} column. Name it with the role {role} in a long table, "
            f"or {biomass.columns[0]}.{role} in a wide one."
        )
    return pd.DataFrame(rates, index=biomass.index, dtype=np.float64), from_catch
