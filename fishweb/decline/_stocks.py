"""Each stock's series, taken from one assessment and checked."""

import dataclasses
import decimal
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError, unknown_name
from fishweb._core.text import some
from fishweb.decline._settings import Settings

MEASURES = {"biomass": "total biomass", "ssb": "spawning biomass"}
MOST_YEARS = 1000  # The spline's cost grows with the cube of the years.
_TONNES = {"mt", "t", "tonne", "tonnes", "metric ton", "metric tons"}
_RATE_UNITS = {"", "ratio", "1/yr"}


class UnusableError(Exception):
    """A selection rule drops the stock. The message is the reason."""


@dataclasses.dataclass(frozen=True, eq=False)
class Stock:
    """Each series is indexed by year and holds no missing values."""

    name: str
    assessment: str
    sizes: dict[str, pd.Series]
    units: dict[str, str]
    rate: pd.Series
    fished_years: pd.Index

    def size(self, measure: str) -> pd.Series:
        """Total or spawning biomass, checked here so that a series nobody uses stops nothing."""
        size = self.sizes[measure]
        _refuse(self.name, size, size.to_numpy() <= 0, MEASURES[measure], "above zero")
        return size


def _refuse(stock: str, series: pd.Series, wrong: np.ndarray, quantity: str, allowed: str) -> None:
    if wrong.any():
        first = int(wrong.argmax())
        raise InputError(
            f"Stock {stock} has {quantity} of {series.iloc[first]:g} in {series.index[first]}; it must be "
            f"{allowed}. Correct the value, leave the cell empty or exclude the stock."
        )


def unit_key(unit: str) -> str:
    """Equal for two spellings of one unit."""
    return "t" if unit.casefold() in _TONNES else unit.casefold()


class Catalogue:
    """The stocks of a table. Each is built on first use, so a fault in an unused one stops nothing."""

    def __init__(self, table: pd.DataFrame, settings: Settings) -> None:
        self._table, self._settings = table, settings
        self._positions = table.groupby("stock", sort=False).indices
        self._built: dict[str, Stock] = {}
        self.passed_over: list[tuple[str, str, str]] = []
        known = [name for name in table["assessment"].unique() if name]
        for name in settings.assessments:
            if not known:
                raise InputError(
                    f"The assessment {name} was asked for, but the series name no assessments. "
                    "Use RAM Legacy's long layout (the sheet timeseries)."
                )
            if name not in known:
                raise unknown_name("assessment", name, known)

    @property
    def names(self) -> list[str]:
        return [str(name) for name in self._positions]

    def __getitem__(self, name: str) -> Stock:
        if name not in self._positions:
            raise UnusableError("not in the table of series")
        if name not in self._built:
            rows = self._one_assessment(name, self._table.take(self._positions[name]))
            self._built[name] = _make_stock(name, rows, self._settings.significant_figures)
        return self._built[name]

    def _one_assessment(self, stock: str, rows: pd.DataFrame) -> pd.DataFrame:
        """Assessments rescale the whole history, so two are never spliced."""
        names = list(rows["assessment"].unique())
        if len(names) == 1:
            return rows
        asked = [name for name in names if name in self._settings.assessments]
        chosen = asked or _latest(rows) or names[:1]
        if len(chosen) > 1:
            fault = "were asked for" if asked else "end in the same year"
            raise InputError(
                f"Stock {stock} has several assessments that {fault}: {some(chosen)}. "
                "Name one of them with the option assessments."
            )
        why = "was asked for" if asked else "runs latest"
        self.passed_over += [
            (stock, "assessment", f"{name or 'rows with no assessment'} passed over; {chosen[0]} {why}")
            for name in names
            if name != chosen[0]
        ]
        return rows.loc[rows["assessment"] == chosen[0]]


def _latest(rows: pd.DataFrame) -> Sequence[str]:
    usable = rows.dropna(subset="exploitation_rate").dropna(subset=list(MEASURES), how="all")
    return list(usable.loc[usable["year"] == usable["year"].max(), "assessment"].unique())


def _rounded(values: np.ndarray, figures: int) -> np.ndarray:
    """Decimal halves round up, as in a spreadsheet. Rounding them to even misses the published tables."""
    context = decimal.Context(prec=figures, rounding=decimal.ROUND_HALF_UP)
    return np.array([float(context.create_decimal(repr(value))) for value in values.tolist()])


def _make_stock(name: str, rows: pd.DataFrame, significant_figures: int | None) -> Stock:
    if len(rows) > MOST_YEARS:
        raise InputError(f"Stock {name} has {len(rows):,} years. Keep at most {MOST_YEARS:,}.")
    years = rows["year"].to_numpy()

    def series(column: str) -> pd.Series:
        values = rows[column].to_numpy()
        if significant_figures is not None:
            values = _rounded(values, significant_figures)
        known = ~np.isnan(values)
        return pd.Series(values[known], index=years[known])

    def unit(column: str, words: str) -> str:
        spellings = rows[f"{column}_unit"].to_numpy()[~np.isnan(rows[column].to_numpy())]
        named = {unit_key(spelling): spelling for spelling in dict.fromkeys(spellings) if spelling}
        if len(named) > 1:
            raise InputError(f"Stock {name} has {words} in {' and '.join(named.values())}. Use one unit.")
        return next(iter(named.values()), "")

    rate, rate_unit = series("exploitation_rate"), unit("exploitation_rate", "exploitation rates")
    if unit_key(rate_unit) not in _RATE_UNITS:
        raise UnusableError(f"its exploitation rate has the unit {rate_unit}, not ratio")
    _refuse(name, rate, rate.to_numpy() < 0, "an exploitation rate", "zero or more")
    sizes = {measure: size for measure in MEASURES if len(size := series(measure))}
    units = {measure: unit(measure, MEASURES[measure]) for measure in sizes}
    fished_years = rate.index.union(series("fishing_mortality").index)
    return Stock(name, rows["assessment"].iloc[0], sizes, units, rate, fished_years)
