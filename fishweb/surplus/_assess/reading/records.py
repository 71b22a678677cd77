"""A stock's catch and indices as they were recorded, before any model has its say."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError, check_number, unknown_name
from fishweb._core.text import some

FEWEST_YEARS = 5
MOST_YEARS = 200
MOST_INDICES = 20
_SHORT_YEAR = 1 / 3
_PERIOD = re.compile(r"(.+):\s*(\d*)\s*(-?)\s*(\d*)")


@dataclasses.dataclass(frozen=True, eq=False)
class Records:
    """One stock.

    Attributes:
        name: The stock's, or the file's.
        catch: `year, start, length, value, se, factor` for each interval. NaN is an unknown catch.
        indices: `year, time, value, se, factor` for each value. `se` is the standard error of the log
            and `factor` multiplies the estimated spread; both are NaN where none was given.
        notices: What was assumed or left out.
        readings: What was read from each file, by its name.
    """

    name: str
    catch: pd.DataFrame
    indices: dict[str, pd.DataFrame]
    notices: tuple[str, ...]
    readings: dict[str, Any]

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.name}: {problem}")

    def noting(self, notices: list[str], **changes: Any) -> "Records":
        return dataclasses.replace(self, notices=(*self.notices, *notices), **changes)

    def series_named(self, name: str, kind: str, *, with_catch: bool = False) -> str:
        known = [*["catch"] * with_catch, *self.indices]
        for own in sorted(known, key=lambda own: own != name):
            if own.casefold() == str(name).strip().casefold():
                return own
        raise unknown_name(f"series in {kind}:", name, known)

    def with_factors(self, factors: Mapping[str, float]) -> "Records":
        """`factors` multiply the spread of a series in some years, as `{"catch:1950-1970": 3}`."""
        series = {"catch": self.catch} | self.indices
        for key, factor in factors.items():
            match = _PERIOD.fullmatch(key)
            if match is None or not (match[2] or match[4]):
                raise InputError(f"The sd factor {key!r} is malformed. Write it like catch:1950-1970.")
            name = self.series_named(match[1], "the sd factors", with_catch=True)
            rows, first = series[name], float(match[2] or "-inf")
            within = rows["year"].between(first, float(match[4] or "inf") if match[3] else first)
            if not within.any():
                raise self.error(f"{name} has no value in the years of the sd factor {key!r}. Correct them.")
            factor = check_number(f"The sd factor {key}", factor, least=0.001, most=1000)
            series[name] = rows.assign(factor=rows["factor"].fillna(1) * np.where(within, factor, 1))
        return dataclasses.replace(self, catch=series.pop("catch"), indices=series)


def has_any(rows: pd.DataFrame, column: str) -> bool:
    return not np.isnan(rows[column].to_numpy(float)).all()


def as_setting(readings: dict[str, Any]) -> dict[str, Any]:
    """The setting `data`: one file's reading, or those of several by name."""
    return next(iter(readings.values())) if len(readings) == 1 else readings


def checked(records: Records, *, beyond_catch: bool) -> Records:
    """Without the indices that cannot be used, and unless `beyond_catch`, cut to the years of catch."""
    years = records.catch["year"].to_numpy()
    first, last = int(years[0]), int(years[-1])
    surveyed = {name: rows["year"].to_numpy() for name, rows in records.indices.items()}
    every = np.concatenate([years, *(surveyed.values() if beyond_catch else ())])
    if np.ptp(every) >= MOST_YEARS or len(records.indices) > MOST_INDICES:
        span = f"catch runs from {first} to {last}"
        if last - first < MOST_YEARS <= np.ptp(every):
            span = f"data run from {every.min()} to {every.max()}"
        raise records.error(
            f"the {span}, with {len(records.indices)} indices; the limits are {MOST_YEARS} years and "
            f"{MOST_INDICES} indices. Check the years, or keep fewer."
        )
    gaps = gap_years(records)
    if 2 * len(gaps) > last - first + 1:
        raise records.error(
            f"the catch is missing in {len(gaps)} of the years {first}-{last} ({some(gaps, 4)}), too many to "
            "estimate. Check the years, or give estimates, or 0 where there was none."
        )
    notices, kept, seen = [], {}, set()
    for name, whole in records.indices.items():
        own = surveyed[name]
        within = (first <= own) & (own <= last + 1)
        inside = whole if within.all() else whole.loc[within]
        used = whole if beyond_catch and len(inside) else inside
        covers = f"covers {own.min()}-{own.max()}" if len(own) else ""
        if len(set(own if used is whole else own[within])) < 2:
            found = f"has {len(used)} value{'s' * (len(used) != 1)} in the years of catch, {first}-{last}"
            notices.append(
                f"The index {name} {found}{f' (it {covers})' * (len(whole) > len(used))}, and was left out."
            )
            continue
        if len(set(used["value"])) == 1:
            raise records.error(
                f"the index {name} is {used['value'].iloc[0]:g} in every year from {used['year'].min()} to "
                f"{used['year'].max()}, so its error cannot be estimated. Check the column, or leave it out."
            )
        if len(used) < len(whole):
            notices.append(
                f"The index {name} {covers} but the catch only {first}-{last}, so {len(whole) - len(used)} "
                "of its values were left out."
                + f" If fishing began before {first}, set the initial depletion."
                * int(own[0] < first)
            )
        kept[name] = _with_every_error(f"index {name}", used, notices)
        seen |= set(own[within])
    if len(seen) < FEWEST_YEARS:
        raise records.error(
            f"only {len(seen)} of the years of catch, {first}-{last}, have an index value; "
            f"at least {FEWEST_YEARS} are needed. {' '.join(notices) or 'Add more years.'}"
        )
    notices += _short_last_year(records.catch, gaps)
    return records.noting(notices, catch=_with_every_error("catch", records.catch, notices), indices=kept)


def _short_last_year(catch: pd.DataFrame, gaps: np.ndarray) -> list[str]:
    """The last catch sets the present F, and is often reported before its year is over."""
    years = catch["year"].to_numpy()
    *before, last = np.bincount(years - years[0], np.nan_to_num(catch["value"].to_numpy()))[-4:]
    if len(before) < 3 or years[-1] in gaps or not 0 < last < _SHORT_YEAR * min(before):
        return []
    return [
        f"The catch of {years[-1]}, {last:g}, is only {last / min(before):.0%} of the least in the three "
        "years before, and it sets the present F. If that year is incomplete, leave its catch blank."
    ]


def _with_every_error(name: str, rows: pd.DataFrame, notices: list[str]) -> pd.DataFrame:
    for column in ("se", "factor"):
        blank = np.isnan(rows[column].to_numpy())
        if not blank.all() and (lacking := blank & (rows["value"].to_numpy() > 0)).any():
            usual = rows[column].median()
            notices.append(
                f"The {name} has no {'standard error' if column == 'se' else 'stdevfac'} in "
                f"{some(rows.loc[lacking, 'year'].unique())}, so its median of {usual:.3g} was used."
            )
            rows = rows.assign(**{column: rows[column].mask(lacking, usual)})
    return rows


def gap_years(records: Records) -> np.ndarray:
    """The years whose catch is unknown, in whole or in part."""
    years, unknown = records.catch["year"].to_numpy(), np.isnan(records.catch["value"].to_numpy())
    lacking = np.bincount(years - years[0]) == 0
    lacking[years[unknown] - years[0]] = True
    return years[0] + np.flatnonzero(lacking)


def doubtful_zeros(records: Records) -> list[int]:
    """Years without catch between years of real fishing, which may well be years without a report."""
    catch: Any = records.catch.dropna(subset="value").groupby("year")["value"].sum()
    fished = catch.where(catch > 0)
    around = np.minimum(fished.ffill(), fished.bfill())
    return list(catch.index[(catch == 0) & (around > 0.1 * fished.median())])


def check_largest_catch(records: Records, *, refuse: bool) -> list[str]:
    """Catch a slip of the unit, which would otherwise set the whole scale of the stock."""
    years = records.catch["year"].to_numpy()
    catch = np.bincount(years - years[0], np.nan_to_num(records.catch["value"].to_numpy()))
    second, largest = np.sort(catch)[-2:]
    if second == 0 or largest <= 5 * second:
        return []
    year = years[0] + catch.argmax()
    found = f"catch of {year}, {largest:g}, is {largest / second:,.0f} times the next largest"
    if refuse and largest > 50 * second:
        raise records.error(
            f"the {found}. Check its unit; if it is right, fit the state-space model with a prior for K."
        )
    return [f"The {found} and sets the scale of the stock. Check it."]


def series_table(records: Records) -> pd.DataFrame:
    """A row for the catch and for each index, which says what the model was given."""
    found = []
    for name, rows in ({"catch": records.catch} | records.indices).items():
        rows = rows.loc[rows["value"].notna()]
        years, timing = rows["year"], (rows["time"] - rows["year"]).median() if "time" in rows else np.nan
        errors = rows["se"].mean(), bool(rows["factor"].nunique() > 1)
        found.append(
            (name, years.min(), years.max(), len(rows), years.value_counts().median(), timing, *errors)
        )
    return pd.DataFrame(
        found, columns=["series", "first_year", "last_year", "values", "per_year", "timing", "se", "factors"]
    )
