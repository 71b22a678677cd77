"""One stock's catch and indices, read and checked."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError
from fishweb._core.text import some
from fishweb.io import Table, TableSource, read_roles

FEWEST_YEARS = 5
MOST_YEARS = 200
MOST_INDICES = 20
_INDEX_HEADER = re.compile(r"index|cpue|lpue|survey", re.IGNORECASE)
_NOT_AN_INDEX = re.compile(
    r"(?<![a-z])(se|sd|cv|std|stdev|err|error|var|variance|ci|lo|hi|low|high|lower|upper|lwr|upr|min|max|"
    r"log|ln|n|time|year|month|effort|name|id|units?|[lu]c[il]|limits?|bounds?|sigma|"
    r"hauls?|tows?|stations?|sets|trips|samples?|days|hours|depth|date|nao|amo|pdo|enso|climate|sst|temp|temperature)(?![a-z])"
)


@dataclasses.dataclass(frozen=True, eq=False)
class Stock:
    """Catch for a run of years, and indices at the start of each of them and of the next."""

    name: str
    years: np.ndarray
    catch: np.ndarray
    index: np.ndarray
    index_names: tuple[str, ...]

    @property
    def observed_years(self) -> int:
        return int(np.isfinite(self.index).any(1).sum())

    def until(self, year: int) -> "Stock":
        """The stock as known at the end of `year`. The arrays keep their shapes, so nothing recompiles."""
        known = self.years <= year
        return dataclasses.replace(
            self,
            catch=np.where(known[:-1], self.catch, 0.0),
            index=np.where(known[:, None], self.index, np.nan),
        )

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.name}: {problem}")


def read_stock(
    data: TableSource, *, indices: Sequence[str] | None, stock: str | None, columns: Mapping[str, str] | None
) -> tuple[Stock, Table, list[str]]:
    """The stock, the table that it came from, and notices of what was left out."""
    chosen = None if stock is None else [str(stock)]
    roles = _given_indices(indices) if indices else _found_indices(data, columns, chosen)
    table = read_roles(
        data,
        {"year": "year", "catch": "number", **dict.fromkeys(roles, "number")},
        optional={"stock": "text"},
        columns=columns,
        key=("stock", "year"),
        stocks=chosen,
    )
    name, frame = _name(table), table.frame
    for role in ("catch", *roles):
        wrong = frame[role] < 0 if role == "catch" else frame[role] <= 0
        for row in frame.loc[wrong].index[:1]:
            rule = "cannot be negative. Correct it"
            if role != "catch":
                rule = "must be above zero, as its log is fitted. Correct it, or leave it blank"
            whose = f" of {name}" if "stock" in frame else ""
            found = f"the {role}{whose} in {frame.at[row, 'year']} is {frame.at[row, role]:g}, but {rule}."
            raise table.error(row, role, found + table.missing_advice(frame.at[row, role]))
    headers = {role: table.headers[role] for role in roles}
    yearly = frame.set_index("year")
    checked, notices = _aligned(name, yearly.loc[:, "catch"], yearly.loc[:, roles].rename(columns=headers))
    # In a database's export most columns are beside the point.
    if table.unused and not table.exported:
        notices.append(
            f"Columns not used: {some(table.unused, 30)}."
            + " Name the indices to use others." * (not indices)
        )
    return checked, table, [*table.notices, *notices]


def _given_indices(indices: Sequence[str]) -> list[str]:
    names = [indices] if isinstance(indices, str) else [str(name) for name in indices]
    folded = ["year", "catch", "stock", *(name.strip().casefold() for name in names)]
    if len(set(folded)) < len(folded):
        raise InputError(f"The indices are {', '.join(names)}; name each once, and not year, catch or stock.")
    return names


def _found_indices(
    data: TableSource, columns: Mapping[str, str] | None, stocks: list[str] | None
) -> list[str]:
    required: Any = {"year": "year", "catch": "text"}
    table = read_roles(
        data, required, optional={"stock": "text", "index": "text"}, columns=columns, stocks=stocks
    )
    _name(table)
    named = ["index"] if "index" in table.frame else []
    if not any(str(role).casefold() == "index" for role in columns or {}):
        if named and _counts_rows(table.frame["index"]):
            named = []
        for header in filter(_INDEX_HEADER.search, [] if table.exported else table.unused):
            spaced = re.sub(r"([a-z])([A-Z])", r"\1 \2", header).lower()
            named += [] if _NOT_AN_INDEX.search(spaced) else [header]
    if not named:
        raise InputError(
            f"{table.name} has no column with index, cpue or survey in its header (its other columns: "
            f"{some(table.unused, 30) or 'none'}). Name each index with --index NAME, or indices=[NAME]."
        )
    return named


def _counts_rows(cells: Any) -> bool:
    numbers = np.sort(np.asarray(pd.to_numeric(cells, errors="coerce"), float))
    steps = np.diff(numbers)  # Rows that were deleted leave a few longer ones.
    return bool(len(steps) and np.all(numbers % 1 == 0) and steps.min() >= 1 and np.mean(steps == 1) >= 0.8)


def _name(table: Table) -> str:
    if "stock" not in table.frame:
        path = table.settings.get("path", "")
        return table.name.replace(path, Path(path).name, 1)
    names = sorted(table.frame["stock"].dropna().unique())
    if len(names) > 1:
        raise InputError(
            f"{table.name} holds {len(names)} stocks ({some(names)}). "
            "Choose one with --stock NAME, or stock=NAME."
        )
    return names[0] if names else table.name


def _aligned(name: str, catch: pd.Series, index: pd.DataFrame) -> tuple[Stock, list[str]]:
    catch = catch.dropna()
    if not (catch > 0).any():
        raise InputError(
            f"{name}: there is no catch above zero, so nothing shows the stock's size. Add catches."
        )
    first, last = int(catch.index[0]), int(catch.index[-1])
    if last - first >= MOST_YEARS or index.shape[1] > MOST_INDICES:
        raise InputError(
            f"{name}: the catch runs from {first} to {last}, with {index.shape[1]} indices; the limits are "
            f"{MOST_YEARS} years and {MOST_INDICES} indices. Check the years, or keep fewer."
        )
    years = np.arange(first, last + 2)
    for year in np.setdiff1d(years[:-1], catch.index)[:1]:
        raise InputError(f"{name}: the catch of {year} is missing. Give an estimate, or 0 if there was none.")
    notices, kept = [], index.reindex(years)
    for header in index:
        whole, used = index[header].dropna(), kept[header].dropna()
        if len(used) < 2:
            found = f"has {len(used)} value{'s' * (len(used) != 1)} in the years of catch, {first}-{last}"
            if len(whole) > len(used):
                found += f" (it covers {whole.index[0]}-{whole.index[-1]})"
            notices.append(f"The index {header} {found}, and was left out.")
            kept = kept.drop(columns=header)
        elif len(set(used)) == 1:
            raise InputError(
                f"{name}: the index {header} is {used.iloc[0]:g} in every year from {used.index[0]} to "
                f"{used.index[-1]}, so its error cannot be estimated. Check the column, or leave it out."
            )
        elif len(used) < len(whole):
            notices.append(
                f"The index {header} covers {whole.index[0]}-{whole.index[-1]} but the catch only {first}-"
                f"{last}, so {len(whole) - len(used)} of its values were left out."
                + f" If fishing began before {first}, set the initial depletion."
                * int(whole.index[0] < first)
            )
    stock = Stock(name, years, catch.to_numpy(float), kept.to_numpy(float), tuple(kept.columns))
    if stock.observed_years < FEWEST_YEARS:
        raise stock.error(
            f"only {stock.observed_years} of the years of catch, {first}-{last}, have an index value; "
            f"at least {FEWEST_YEARS} are needed. {' '.join(notices) or 'Add more years.'}"
        )
    return stock, notices


def check_largest_catch(stock: Stock, *, refuse: bool) -> list[str]:
    """Catch a slip of the unit, which would otherwise set the whole scale of the stock."""
    second, largest = np.sort(stock.catch)[-2:]
    if second == 0 or largest <= 5 * second:
        return []
    found = (
        f"catch of {stock.years[stock.catch.argmax()]}, {largest:g}, is {largest / second:,.0f} times "
        "the next largest"
    )
    if refuse and largest > 50 * second:
        raise stock.error(
            f"the {found}. Check its unit; if it is right, fit the state-space model with a prior for K."
        )
    return [f"The {found} and sets the scale of the stock. Check it."]
