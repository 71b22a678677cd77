"""A user's table as checked series of production, one for each stock."""

import collections
import dataclasses
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError, check_choice
from fishweb._core.text import counted, some
from fishweb.io import Table
from fishweb.surplus._model.likelihood import Series

FEWEST_YEARS = 6
MOST_YEARS = 1000
MOST_STOCKS = 10_000
STANDARDISATIONS = ("z-score", "centre", "none")
ONLY_STOCK = "stock"
# A fast-growing stock can yield more than its biomass in a year, but not this many times its largest.
_IMPOSSIBLE_RATIO = 10
_TINY_RATE = 0.002  # Catch in thousands of the biomass's unit stays below this.
_YEARS_PER_BLOCK = 32


class _Unusable(Exception):
    """Why one stock cannot be fitted."""


class _Stock(NamedTuple):
    rows: dict[str, np.ndarray]
    largest: float
    incomplete: np.ndarray


@dataclasses.dataclass(frozen=True)
class Stocks:
    """The usable stocks in order of name, so that no result depends on the order of the file.

    Attributes:
        rows: The years to fit, in the user's units but for the standardised covariate.
        series: The same years, scaled and padded.
        largest: Each stock's largest biomass, the unit of `series`.
        file_order: Each stock's rank by first appearance in the file.
        skipped: The reason for every stock that was left out.
    """

    names: list[str]
    rows: pd.DataFrame
    series: Series
    largest: np.ndarray
    file_order: np.ndarray
    skipped: dict[str, str]
    warnings: tuple[str, ...]

    @property
    def years(self) -> np.ndarray:
        return np.asarray(self.series.observed).sum(axis=1)

    @property
    def owner(self) -> np.ndarray:
        """The position of each row's stock."""
        return np.repeat(np.arange(len(self.names)), self.years)

    @property
    def far_from_zero(self) -> list[str]:
        """The stocks whose covariate never comes down, or up, to zero."""
        ranges = self.rows.groupby("stock", sort=False)["covariate"].agg(["min", "max"])
        return [
            name
            for name, (low, high) in zip(self.names, ranges.to_numpy(), strict=True)
            if low > 0 or high < 0
        ]

    def padded(self, values: Any) -> np.ndarray:
        """One value for each row, laid out like `series`."""
        return _padded(values, np.asarray(self.series.observed))


def _padded(values: Any, observed: np.ndarray) -> np.ndarray:
    table = np.zeros(observed.shape)
    table[observed] = values
    return table


def name_order(name: str) -> tuple[list[Any], str]:
    """A sort key that ignores case and puts "area 2" before "area 10"."""
    parts = re.split(r"([0-9]{1,18})", name.casefold())
    return [int(part) if position % 2 else part for position, part in enumerate(parts)], name


def _check_values(rows: dict[str, np.ndarray], source: Table) -> None:
    year = rows["year"]
    if len(year) > MOST_YEARS:
        raise _Unusable(f"it has {len(year):,} rows, over the limit of {MOST_YEARS:,}. Give one row a year")
    if (repeated := year[1:][np.diff(year) == 0]).size:
        raise _Unusable(
            f"year {repeated[0]} appears more than once. Give one row a year; if the rows are of "
            "several stocks, name the column that tells them apart with --column stock=NAME"
        )
    for role in ("biomass", "catch"):
        if (negative := np.flatnonzero(rows[role] < 0)).size:
            value = float(rows[role][negative[0]])
            raise _Unusable(
                f"{role} is {value:g} in {year[negative[0]]}. Give zero or more, or leave the cell empty "
                f"if it is unknown.{source.missing_advice(value)}".removesuffix(".")
            )
    if not (rows["biomass"] > 0).any():
        raise _Unusable(f"no year from {year[0]} to {year[-1]} has a biomass above zero. Give its biomass")
    largest = np.nanmax(rows["biomass"])
    for role in ("catch", "production"):
        if (impossible := np.flatnonzero(np.abs(rows[role]) / _IMPOSSIBLE_RATIO > largest)).size:
            raise _Unusable(
                f"the {role} of {rows[role][impossible[0]]:g} in {year[impossible[0]]} is over "
                f"{_IMPOSSIBLE_RATIO} times its largest biomass, {largest:g}. Give both in the same unit"
            )


def _is_constant(values: np.ndarray) -> bool:
    return bool(np.ptp(values) <= 1e-12 * np.abs(values).max())


def _prepare(rows: dict[str, np.ndarray], needed: list[str], source: Table, standardise: str) -> _Stock:
    given = "production" in source.frame
    for role in needed if given else [role.replace("production", "catch") for role in needed]:
        if np.isnan(rows[role]).all() and source.exported and role not in source.settings.get("columns", ()):
            raise _Unusable(f"the export has no {role} for it that can be used. Choose it alone to see why")
        if np.isnan(rows[role]).all():
            raise _Unusable(
                f"its column {source.headers[role]!r} is empty. Fill it in, or choose another with "
                + source.column_advice(role)
            )
    _check_values(rows, source)
    year, biomass = rows["year"], rows["biomass"]
    if given:
        expected = np.ones(len(year), bool)
    else:
        expected = np.append(np.diff(year) == 1, False)
        following = np.where(expected, np.roll(biomass, -1), np.nan)
        rows = rows | {"production": following - biomass + rows["catch"]}
    complete = np.isfinite([rows[role] for role in needed]).all(axis=0)
    kept = {role: values[complete] for role, values in rows.items()}
    if complete.sum() < FEWEST_YEARS:
        wanted = [role for role in needed if given or role != "production"]
        wanted += (
            [] if given else [role for role in ("catch", "the next year's biomass") if role not in wanted]
        )
        raise _Unusable(
            f"it has {counted(complete.sum(), 'usable year')} from {year[0]} to {year[-1]}. Give at least "
            f"{FEWEST_YEARS} years that each have {', '.join(wanted[:-1])} and {wanted[-1]}"
        )
    for role in ("biomass", "covariate"):
        if role in needed and _is_constant(kept[role]):
            raise _Unusable(
                f"its {role} is constant, {kept[role][0]:g} in every year from {kept['year'][0]} to "
                f"{kept['year'][-1]}, so its effect cannot be estimated. Give a {role} that varies"
            )
    if "covariate" in needed and standardise != "none":
        centred = kept["covariate"] - kept["covariate"].mean()
        kept["covariate"] = centred / (centred.std(ddof=1) if standardise == "z-score" else 1.0)
    return _Stock(kept, float(np.nanmax(biomass)), year[expected & ~complete])


def _data_warnings(rows: pd.DataFrame, usable: Mapping[str, _Stock], skipped: Mapping[str, str]) -> list[str]:
    found = [f"{name} was left out: {reason}." for name, reason in list(skipped.items())[:10]]
    if len(skipped) > 10:
        found.append(f"So were {some(list(skipped)[10:])}.")
    if places := [f"{name} {year}" for name, stock in usable.items() for year in stock.incomplete]:
        found.append(f"Missing values rule out {counted(len(places), 'year')}: {some(places)}.")
    biomass = rows.groupby("stock", sort=False)["biomass"]
    empty = rows[(rows["biomass"] == 0) & (biomass.shift(-1) > 0)]
    if places := [f"{name} {year}" for name, year in zip(empty["stock"], empty["year"], strict=True)]:
        found.append(f"Biomass is 0, and then returns, in {some(places)}. Leave it blank if it is unknown.")
    rates: Any = (rows["catch"] / rows["biomass"]).groupby(rows["stock"], sort=False).max()
    if light := [name for name, rate in rates.items() if 0 < rate < _TINY_RATE]:
        found.append(
            f"Catch is never {_TINY_RATE:.1%} of biomass in {some(light)}. Check that they share a unit."
        )
    heavy = rows[rows["catch"] > rows["biomass"]]
    if places := [f"{name} {year}" for name, year in zip(heavy["stock"], heavy["year"], strict=True)]:
        found.append(
            f"Catch exceeds biomass in {some(places)}. That can be right, but check that they share a unit."
        )
    return found


def as_stocks(table: pd.DataFrame, read: Table, *, standardise: str, needs_catch: bool = False) -> Stocks:
    """Check a table whose columns are named by role. A stock that cannot be fitted is set aside."""
    check_choice("standardise", standardise, STANDARDISATIONS)
    given, source = "production" in table, read.name
    if "catch" not in table and (needs_catch or not given):
        other = "" if needs_catch else f" Or give production itself, with {read.column_advice('production')}."
        raise InputError(
            f"{source} has no catch column. Name it with {read.column_advice('catch')}, "
            f"and give 0 where nothing is harvested.{other}"
        )
    needed = ["biomass", "production"] + ["catch"] * needs_catch + ["covariate"] * ("covariate" in table)
    numbers = table.reindex(columns=["biomass", "catch", "production", "covariate"]).astype(float)
    columns = {"year": table["year"].to_numpy(np.int64)} | {str(r): v.to_numpy() for r, v in numbers.items()}
    labels = table["stock"].to_numpy(object) if "stock" in table else np.full(len(table), ONLY_STOCK, object)
    codes, found = pd.factorize(labels)
    if len(found) > MOST_STOCKS:
        raise InputError(f"{source} has {len(found):,} stocks; the limit is {MOST_STOCKS:,}. Split the file.")
    by_stock = np.split(np.lexsort((columns["year"], codes)), np.cumsum(np.bincount(codes))[:-1])
    position = {str(name): code for code, name in enumerate(found)}

    usable, skipped, spellings = {}, {}, collections.defaultdict(list)
    for name in position:
        spellings[name.casefold()].append(name)
    for name in sorted(position, key=name_order):
        own = {role: values[by_stock[position[name]]] for role, values in columns.items()}
        try:
            usable[name] = _prepare(own, needed, read, standardise)
        except _Unusable as fault:
            twins = [other for other in spellings[name.casefold()] if other != name]
            skipped[name] = (
                f"it is also spelled {twins[0]!r}, which counts as another stock. Spell them alike"
                if twins
                else str(fault)
            )
    if not usable:
        name, reason = next(iter(skipped.items()))
        which = f"stock {name}" if "stock" in table else "the stock"
        others = f" Nor can the other {counted(len(skipped) - 1, 'stock')}." if len(skipped) > 1 else ""
        raise InputError(f"{source}: {which} cannot be fitted: {reason}.{others}")

    years = np.array([len(stock.rows["year"]) for stock in usable.values()])
    rows = pd.DataFrame(
        {"stock": np.repeat(list(usable), years)}
        | {role: np.concatenate([stock.rows[role] for stock in usable.values()]) for role in columns}
    )
    largest = np.array([stock.largest for stock in usable.values()])
    # Few distinct lengths mean few compilations.
    observed = np.arange(-(-years.max() // _YEARS_PER_BLOCK) * _YEARS_PER_BLOCK) < years[:, None]
    series = Series(
        _padded(rows["biomass"], observed) / largest[:, None],
        _padded(rows["production"], observed) / largest[:, None],
        _padded(rows["covariate"].fillna(0.0), observed),
        observed,
        np.ones(len(usable)),
    )
    file_order = np.argsort(np.argsort([position[name] for name in usable]))
    warnings = tuple(_data_warnings(rows, usable, skipped))
    return Stocks(list(usable), rows, series, largest, file_order, skipped, warnings)
