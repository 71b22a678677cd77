"""One stock's catch and indices in whole years, as the yearly models take them."""

import dataclasses
import functools
from typing import Any

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError
from fishweb._core.text import some
from fishweb.surplus._assess.reading.catch import by_year
from fishweb.surplus._assess.reading.records import Records

_GAP_SPREAD = (0.3, 1.0)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Stock:
    """Catch for a run of years, and indices in each of them and in the next.

    Attributes:
        reported: The catch, NaN where it is unknown.
        catch_se: The standard error of its log, 0 where it is exact.
        index: A column for each index, NaN where it has no value. The next three have its shape.
        timing: How far through its year each value was measured, from 0 to 1.
        se: The standard error of each value's log, 0 where none was given.
        factor: What multiplies the index's estimated spread for that value.
        known: The number of years of catch. It is less than the arrays hold in a peel.
    """

    name: str
    years: np.ndarray
    reported: np.ndarray
    catch_se: np.ndarray
    index: np.ndarray
    timing: np.ndarray
    se: np.ndarray
    factor: np.ndarray
    index_names: tuple[str, ...]
    known: int

    @property
    def observed_years(self) -> int:
        return int(np.isfinite(self.index).any(1).sum())

    @property
    def leads(self) -> np.ndarray:
        """For each index, 1 if it has a value in the year after the last catch, and otherwise 0."""
        return np.isfinite(self.index[self.known]).astype(int)

    @functools.cached_property
    def catch(self) -> np.ndarray:
        """With a straight line across each gap."""
        seen = np.flatnonzero(np.isfinite(self.reported[: self.known]))
        line = np.interp(np.arange(len(self.reported)), seen, self.reported[seen]) if len(seen) else 0.0
        return np.where(np.isnan(self.reported), line, self.reported)

    @property
    def catch_spread(self) -> np.ndarray:
        """The spread of ln(true catch / `catch`). In a gap it is that of a random walk tied at both ends."""
        gaps = np.isnan(self.reported)
        logs = np.log(np.where(self.reported > 0, self.reported, np.nan))
        steps = np.abs(np.diff(logs))
        step = 1.4826 * np.nanmedian(steps) if np.isfinite(steps).any() else _GAP_SPREAD[1]
        places = np.arange(len(gaps))
        distance = np.abs(places[:, None] - places[~gaps]).min(1, initial=len(gaps))
        return np.where(gaps, np.clip(step * np.sqrt(distance), *_GAP_SPREAD), self.catch_se)

    def until(self, year: int) -> "Stock":
        """The stock as known when `year` was the last of catch. Each index keeps its lead over the catch.

        The arrays keep their shapes, so nothing recompiles.
        """
        fished = self.years[:-1] <= year
        return dataclasses.replace(
            self,
            reported=np.where(fished, self.reported, 0.0),
            index=np.where(self.years[:, None] <= year + self.leads, self.index, np.nan),
            known=int(fished.sum()),
        )

    def padded(self, length: int) -> "Stock":
        """With unfished, unobserved years added up to `length`, so that stocks share compiled code."""
        more = length - len(self.reported)
        fillers = {"reported": 0, "catch_se": 0, "index": np.nan, "timing": 0, "se": 0, "factor": 1}
        longer = {}
        for name, filler in fillers.items():
            values = getattr(self, name)
            longer[name] = np.concatenate([values, np.full((more, *values.shape[1:]), filler, float)])
        return dataclasses.replace(self, years=self.years[0] + np.arange(length + 1), **longer)

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.name}: {problem}")


def in_whole_years(records: Records) -> tuple[Stock, list[str]]:
    """The stock, and notices of what that took. Its indices must lie within the years of catch."""
    notices = []
    if not records.catch["year"].is_unique:
        notices.append("The catch has several rows a year, which were summed.")
    catch = by_year(records.catch).set_index("year")
    years = np.arange(catch.index[0], catch.index[-1] + 2)
    catch, tables = catch.reindex(years[:-1]), []
    for name, rows in records.indices.items():
        rows = rows.assign(timing=(rows["time"] - rows["year"]).clip(lower=0))
        if not rows["year"].is_unique:
            crowded = some(rows.loc[rows["year"].duplicated(), "year"].unique(), 4)
            notices.append(
                f"The index {name} has several values in {crowded}; each year's geometric mean was used."
            )
            means: Any = rows.assign(value=np.log(rows["value"])).groupby("year").mean()
            rows = means.assign(value=np.exp(means["value"])).reset_index()
        tables.append(rows.set_index("year").reindex(years))

    def stacked(column: str) -> pd.DataFrame:
        return pd.DataFrame(np.column_stack([table[column] for table in tables]))

    factor, timing = stacked("factor"), stacked("timing")
    stock = Stock(
        name=records.name,
        years=years,
        reported=catch["value"].to_numpy(float),
        catch_se=(catch["se"].fillna(0) * catch["factor"].fillna(1)).to_numpy(float),
        index=stacked("value").to_numpy(float),
        timing=timing.fillna(timing.median()).to_numpy(float),
        se=stacked("se").fillna(0).to_numpy(float),
        factor=(factor / np.sqrt((factor**2).mean())).fillna(1).to_numpy(float),
        index_names=tuple(records.indices),
        known=len(years) - 1,
    )
    for name, lead, timing in zip(stock.index_names, stock.leads, stock.timing[-1], strict=True):
        if lead and timing > 0:
            notices.append(
                f"{name} was measured during {years[-1]}, whose catch is unknown, so the harvest rate of "
                f"{years[-2]} was taken to go on."
            )
    return stock, notices
