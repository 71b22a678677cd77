"""One series of catch from fleets, discards and seasons."""

from typing import Any

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError
from fishweb._core.text import some
from fishweb.surplus._assess.reading import names
from fishweb.surplus._assess.reading.series import Rows
from fishweb.surplus._assess.reading.totals import counted_once

COLUMNS = ["year", "start", "length", "value", "se", "factor"]


def total_catch(name: str, parts: dict[str, Rows], notices: list[str], *, chosen: bool) -> pd.DataFrame:
    """`COLUMNS` for each interval, from the first with a catch to the last. NaN is an unknown catch.

    If the user has `chosen` the parts, their names raise no doubt.
    """
    fleets = {
        fleet: _intervals(fleet, rows, notices)
        for fleet, rows in parts.items()
        if not np.isnan(rows["value"]).all()
    }
    fleets = {fleet: rows for fleet, rows in fleets.items() if len(rows)}
    if not any((rows["value"].to_numpy() > 0).any() for rows in fleets.values()):
        raise InputError(
            f"{name}: there is no catch above zero, so nothing shows the stock's size. Add catches."
        )
    catch = next(iter(fleets.values())) if len(fleets) == 1 else _summed(name, fleets, notices, chosen)
    known = np.flatnonzero(~np.isnan(catch["value"].to_numpy()))
    return catch if len(known) == len(catch) else catch.iloc[known[0] : known[-1] + 1]


def by_year(catch: pd.DataFrame) -> pd.DataFrame:
    """Seasons summed. A year with an unknown season is unknown, and errors are weighted by the catch."""
    if catch["year"].is_unique:
        return catch.assign(start=catch["year"].astype(float), length=1.0)
    total = _added(catch, "year").reset_index()
    lacking = catch["value"].isna().groupby(catch["year"]).any().to_numpy()
    return total.assign(start=total["year"].astype(float), length=1.0, value=total["value"].mask(lacking))


def _added(rows: pd.DataFrame, key: str) -> pd.DataFrame:
    found = {"value": rows["value"].groupby(rows[key]).sum(min_count=1)}
    for column in ("se", "factor"):
        weights: Any = rows["value"].where(rows[column].notna())
        found[column] = (weights * rows[column]).groupby(rows[key]).sum() / weights.groupby(rows[key]).sum()
    return pd.DataFrame(found)


def _intervals(fleet: str, given: Rows, notices: list[str]) -> pd.DataFrame:
    if not given["length"].any() and (np.diff(given["year"]) > 0).all():
        return _whole_years(given)
    rows = pd.DataFrame(given)
    if any(rows["length"]):
        rows = rows.loc[rows["length"] > 0].assign(start=rows["year"] + rows["season"]).sort_values("start")
        for year in rows["year"].iloc[1:][
            np.diff(rows["start"]) < rows["length"].iloc[:-1].to_numpy() - 1e-3
        ]:
            raise InputError(f"The intervals of the {fleet} overlap in {year}. Count each catch once.")
        return _without_part_years(fleet, rows.loc[:, COLUMNS], notices)
    # Other rows are there for the sake of a survey.
    seasons = np.unique(rows.loc[rows["value"].notna(), "season"])
    rows = rows.loc[rows["season"].isin(list(seasons))].sort_values(["year", "season"])
    if rows.dropna(subset="value")["year"].is_unique:
        return _whole_years(
            rows.sort_values("value", kind="stable").drop_duplicates("year").sort_values("year")
        )
    each = rows.groupby("year")["value"].agg(["count", "max", "sum"]).query("count > 3 and sum > 0")
    if len(each) > 2 and np.allclose(2 * each["max"], each["sum"], rtol=0.005):
        raise InputError(
            f"Each year of the {fleet} has a row that is the total of its seasons. Delete those rows."
        )
    # A season may be dated by its start, its middle or its end.
    steps = np.diff(rows["season"])[np.diff(rows["year"]) == 0]
    count = round(1 / np.median(steps))
    number = np.round((rows["season"] - seasons[0]) * count) + np.floor(seasons[0] * count + 0.005)
    rows = rows.assign(start=rows["year"] + number.clip(upper=count - 1) / count, length=1 / count)
    if not rows["start"].is_unique:
        rows = rows.assign(start=rows["year"] + rows["season"])
    return _tiled(fleet, _without_part_years(fleet, rows.loc[:, COLUMNS], notices), notices)


def _whole_years(rows: Rows | pd.DataFrame) -> pd.DataFrame:
    years = np.asarray(rows["year"])
    given = {column: np.asarray(rows[column]) for column in COLUMNS[3:]}
    return pd.DataFrame({"year": years, "start": years.astype(float), "length": np.ones(len(years))} | given)


def _without_part_years(fleet: str, rows: pd.DataFrame, notices: list[str]) -> pd.DataFrame:
    """A first or last year that lacks seasons would pass for a year of little fishing."""
    rows = rows.loc[rows["year"].between(*rows.loc[rows["value"].notna(), "year"].agg(["min", "max"]))]
    covered: Any = rows["length"].where(rows["value"].notna()).groupby(rows["year"]).sum()
    for year, near in ((covered.index[0], covered.iloc[1:4]), (covered.index[-1], covered.iloc[-4:-1])):
        if len(near) and covered[year] < near.min() - 1e-3:
            notices.append(f"The {fleet} of {year} covers only part of that year, and was left out.")
            rows = rows.loc[rows["year"] != year]
    return rows


def _tiled(fleet: str, rows: pd.DataFrame, notices: list[str]) -> pd.DataFrame:
    """A season without a row or without catch joins its neighbour, so that each year is covered once."""
    counts: Any = rows.groupby("year").size()
    if len(short := counts.index[counts < counts.median()]):
        notices.append(
            f"The {fleet} of {some(short)} has fewer seasons than usual, and the others count as no catch. "
            "Add them as rows with a blank catch if they are unknown."
        )
    fished = (rows["value"] != 0).groupby(rows["year"]).transform("any")
    rows = rows.loc[(rows["value"] != 0) | (~fished & ~rows["year"].duplicated())]
    starts = rows["start"].where(rows["year"].duplicated(), rows["year"])
    ends = np.minimum(starts.shift(-1).fillna(np.inf), rows["year"] + 1)
    return rows.assign(start=starts, length=ends - starts)


def _summed(name: str, fleets: dict[str, pd.DataFrame], notices: list[str], chosen: bool) -> pd.DataFrame:
    intervals = pd.concat(fleets.values()).drop_duplicates(["start", "length"]).sort_values("start")
    if (np.diff(intervals["start"]) < intervals["length"].iloc[:-1] - 1e-6).any():
        notices.append("The parts of the catch have different seasons, so each was first summed by year.")
        return _summed(name, {fleet: by_year(rows) for fleet, rows in fleets.items()}, notices, chosen)
    wide: Any = pd.DataFrame(
        {fleet: rows.set_index("start")["value"] for fleet, rows in fleets.items()}
    ).sort_index()
    fleets = {fleet: fleets[fleet] for fleet in counted_once(name, wide, notices, chosen=chosen)}
    if len(fleets) == 1:
        return next(iter(fleets.values()))
    wide = wide[list(fleets)]
    ratios = (wide.iloc[:, 0] / wide.iloc[:, 1]).dropna()
    if len(ratios) > 2 and any(np.allclose(ratios, unit, rtol=0.01) for unit in (1e3, 1e-3)):
        raise InputError(
            f"{name}: {' and '.join(wide.columns[:2])} are one catch in two units, so they cannot be summed. "
            "Choose one with --column catch=HEADER, or columns={'catch': HEADER}."
        )
    notices.append(f"The catch is the sum of {some(fleets, 12)}.")
    for fleet in wide:
        known = wide[fleet].notna()
        lacking = ~known & wide.notna().any(axis=1)
        # A fleet may begin late or stop early, but discards were there before anyone counted them.
        if not names.says_discards(fleet):
            lacking &= known.cummax() & known[::-1].cummax()[::-1]
        if lacking.any():
            years = some(np.unique(np.floor(wide.index[lacking])).astype(int))
            notices.append(
                f"{fleet} has no value in {years}, which counts as no catch. Fill in any that there was."
            )
    total = _added(pd.concat(fleets.values(), ignore_index=True), "start")
    return intervals.loc[:, ["year", "start", "length"]].join(total, on="start")
