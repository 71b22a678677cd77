"""One stock's catch and indices, read and checked."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError, unknown_name
from fishweb.io import Table, TableSource, read_roles

FEWEST_YEARS = 5
MOST_YEARS = 200
MOST_INDICES = 20
_INDEX_HEADER = re.compile(r"index|cpue|lpue|survey", re.IGNORECASE)
_NOT_AN_INDEX = re.compile(
    r"(?<![a-z])(se|sd|cv|std|stdev|err|error|var|variance|ci|lo|hi|low|high|lower|upper|lwr|upr|min|max|"
    r"log|ln|n|time|year|month|effort|name|id|units?)(?![a-z])"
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
    roles = _given_indices(indices) if indices else _found_indices(data, columns)
    table = read_roles(
        data,
        {"year": "year", "catch": "number", **dict.fromkeys(roles, "number")},
        optional={"stock": "text"},
        columns=columns,
        key=("stock", "year"),
    )
    name, frame = _one_stock(table, stock)
    for role in ("catch", *roles):
        wrong = frame[role] < 0 if role == "catch" else frame[role] <= 0
        for row in frame.loc[wrong].index[:1]:
            rule = "cannot be negative. Correct it"
            if role != "catch":
                rule = "must be above zero, as its log is fitted. Correct it, or leave it blank"
            whose = f" of {name}" if "stock" in frame else ""
            found = f"the {role}{whose} in {frame.at[row, 'year']} is {frame.at[row, role]:g}, but {rule}."
            raise table.error(row, role, found)
    headers = {role: table.headers[role] for role in roles}
    yearly = frame.set_index("year")
    checked, notices = _aligned(name, yearly.loc[:, "catch"], yearly.loc[:, roles].rename(columns=headers))
    if not indices and table.unused:
        notices.append(f"Columns not used: {', '.join(table.unused)}. Name the indices to use others.")
    return checked, table, [*table.notices, *notices]


def _given_indices(indices: Sequence[str]) -> list[str]:
    names = [indices] if isinstance(indices, str) else [str(name) for name in indices]
    folded = ["year", "catch", "stock", *(name.strip().casefold() for name in names)]
    if len(set(folded)) < len(folded):
        raise InputError(f"The indices are {', '.join(names)}; name each once, and not year, catch or stock.")
    return names


def _found_indices(data: TableSource, columns: Mapping[str, str] | None) -> list[str]:
    table = read_roles(
        data, {"year": "year", "catch": "text"}, optional={"stock": "text", "index": "text"}, columns=columns
    )
    named = ["index"] if "index" in table.frame else []
    if not any(str(role).casefold() == "index" for role in columns or {}):
        spaced = {header: re.sub(r"([a-z])([A-Z])", r"\1 \2", header).lower() for header in table.unused}
        named += [h for h in table.unused if _INDEX_HEADER.search(h) and not _NOT_AN_INDEX.search(spaced[h])]
    if not named:
        raise InputError(
            f"{table.name} has no column with index, cpue or survey in its header (its other columns: "
            f"{', '.join(table.unused) or 'none'}). Name each index with --index NAME, or indices=[NAME]."
        )
    return named


def _one_stock(table: Table, stock: str | None) -> tuple[str, pd.DataFrame]:
    frame = table.frame
    if "stock" not in frame:
        if stock is not None:
            raise InputError(
                f"{table.name} has no stock column to find {stock!r} in. Map one, or omit stock."
            )
        path = table.settings.get("path", "")
        return table.name.replace(path, Path(path).name, 1), frame
    names = list(frame["stock"].unique())
    if stock is None and len(names) > 1:
        raise InputError(
            f"{table.name} holds {len(names)} stocks ({', '.join(names[:8])}{', ...' * (len(names) > 8)}). "
            "Choose one with --stock NAME, or stock=NAME."
        )
    name = names[0] if stock is None else str(stock)
    if name not in names:
        raise unknown_name("stock", name, names)
    return name, frame.loc[frame["stock"] == name]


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
