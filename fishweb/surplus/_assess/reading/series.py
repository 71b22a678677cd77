"""Reading the series that have a role, each with its errors and times beside it."""

import dataclasses
from typing import Any

import numpy as np

from fishweb._core.text import some
from fishweb.io import Table
from fishweb.surplus._assess.reading.layout import Layout
from fishweb.surplus._assess.reading.roles import Placed, Roles
from fishweb.surplus._assess.reading.timing import LENGTH, SEASON
from fishweb.surplus._assess.reading.whole_file import WholeFile

_KEY = ["fleet", "year", "season"]
_LARGEST_LOG_ERROR = 3.0
# Errors in a series' own unit follow it with this correlation and slope at least, on the log scale.
_FEWEST_ERRORS, _CLOSE, _STEEP = 8, 0.7, 0.6
Rows = dict[str, np.ndarray]
"""Columns of equal length. With many stocks, DataFrames here would cost more than the fits."""


def taken(rows: Rows, which: np.ndarray) -> Rows:
    return {column: values[which] for column, values in rows.items()}


@dataclasses.dataclass
class Reader:
    """The tables of one stock. `idle` collects the companions that turned out to be something else."""

    roles: Roles
    layouts: list[Layout]
    files: list[WholeFile]
    stock: str | None
    notices: list[str]
    idle: list[Placed] = dataclasses.field(default_factory=list)

    def __post_init__(self) -> None:
        self._unlogged: list[str] = []
        self.tables = {
            id(layout): self._read(layout, file)
            for layout, file in zip(self.layouts, self.files, strict=True)
        }

    def doubts(self) -> list[str]:
        """About the errors read so far."""
        return [
            f"The standard errors in {some(self._unlogged, 20)} rise and fall with their series, as those "
            "in its own unit do, but were taken as of the log. If they are not, divide them by the series, "
            "and put cv for se in the header."
        ] * bool(self._unlogged)

    def _role(self, one: Placed) -> str:
        return "catch" if self.roles.catch == [one] and not one.slot.labels else one.slot.column.header

    def _read(self, layout: Layout, file: WholeFile) -> Table:
        places = {"year": layout.year, "stock": layout.stock}
        places |= {column.header: column for column in layout.labels}
        kinds: dict[str, Any] = {role: "year" if role == "year" else "text" for role in places}
        for role, header in (("season", SEASON), ("length", LENGTH)):
            for column in layout.cells.find(header):
                places[role], kinds[role] = column, "number"
        key = ["stock", *(column.header for column in layout.labels), "year", "season"]
        for one in self.roles.used():
            if one.layout is layout:
                places[self._role(one)], kinds[self._role(one)] = one.slot.column, "number"
        # A label may be blank where others tell the series apart, as beside "catch" in a column of fleets.
        cells = layout.cells
        if len(layout.labels) > 1:
            filled = {
                id(c): dataclasses.replace(c, cells=["" if x is None else x for x in c.cells])
                for c in layout.labels
            }
            cells = dataclasses.replace(cells, columns=[filled.get(id(c), c) for c in cells.columns])
        request = {
            "optional": {"stock": kinds.pop("stock")},
            "required": kinds,
            "columns": {role: column.header for role, column in places.items() if column is not None},
            "key": [role for role in key if role in places],
        }
        return file.part(cells, self.stock, request)

    def _rows(self, one: Placed) -> Rows:
        """`fleet, year, season, length, value`, and each `row` of the table."""
        layout, frame = one.layout, self.tables[id(one.layout)].frame
        labels = [frame[column.header].to_numpy(object) for column in layout.labels]
        own = np.ones(len(frame), bool)
        for texts, wanted in zip(labels, one.slot.labels or (), strict=False):
            own &= texts == wanted
        fleets = ["_".join(filter(None, texts)) for texts in zip(*labels, strict=True)]
        found = {
            "fleet": np.array(fleets if labels and not layout.long else [""] * len(frame), dtype=object),
            "year": frame["year"].to_numpy(),
            "season": frame["season"].to_numpy() if "season" in frame else np.zeros(len(frame)),
            "length": frame["length"].to_numpy() if "length" in frame else np.zeros(len(frame)),
            "value": frame[self._role(one)].to_numpy(),
        }
        return taken(found | {"row": frame.index.to_numpy()}, own)

    def observations(self, one: Placed, *, is_catch: bool, drop_zeros: bool = False) -> Rows:
        """A series' rows, checked, with `se`, `factor` (of its spread) and `time`."""
        rows = self._rows(one)
        values = rows["value"]
        wrong = values < 0 if is_catch or drop_zeros else values <= 0
        for at in np.flatnonzero(wrong)[:1]:
            raise self._refusal(one, rows, int(at), is_catch)
        if not is_catch and (values == 0).any():
            self.notices.append(
                f"The index {one.name} is 0 in {some(np.unique(rows['year'][values == 0]))}. Zero has no "
                "log, so that was left out, which flatters the stock if it was truly scarce."
            )
            rows["value"] = np.where(values == 0, np.nan, values)
        own = self.roles.companions.get("catch", {}) if is_catch else {}
        beside = {
            kind: self._beside(rows, other, kind)
            for kind, other in (own | self.roles.companions.get(one.name, {})).items()
        }
        blank = np.full(len(rows["year"]), np.nan)
        errors = beside.get("se", blank)
        errors = np.where(np.isnan(errors), np.sqrt(np.log1p(beside.get("cv", blank) ** 2)), errors)
        # A catch may be exact, but an index's error of 0 only marks the year to which it is scaled.
        errors, factors = np.where(is_catch | (errors > 0), errors, np.nan), beside.get("stdevfac", blank)
        season = beside.get("month", 3 * beside.get("quarter", blank) - 1)
        times = beside.get("time", rows["year"] + (season - 0.5) / 12)
        return rows | {"se": errors, "factor": np.where(factors > 0, factors, np.nan), "time": times}

    def _refusal(self, one: Placed, rows: Rows, at: int, is_catch: bool) -> Exception:
        table, role, value = self.tables[id(one.layout)], self._role(one), rows["value"][at]
        rule = "must be above zero, as its log is fitted. Correct it, or leave it blank"
        if is_catch:
            rule = "cannot be negative. Correct it"
        whose = f" of {self.stock}" if self.stock else ""
        found = f"the {one.name if one.slot.labels else role}{whose} in {rows['year'][at]} is {value:g}"
        return table.error(rows["row"][at], role, f"{found}, but {rule}.{table.missing_advice(value)}")

    def _beside(self, rows: Rows, other: Placed, kind: str) -> np.ndarray:
        """A companion's value for each row, or NaN throughout if it cannot be what its header says."""
        given = self._rows(other)
        given = taken(given, ~np.isnan(given["value"]))
        exact = dict(zip(zip(*(given[name] for name in _KEY), strict=True), given["value"], strict=True))
        yearly = dict(zip(given["year"], given["value"], strict=True))
        yearly = yearly if len(yearly) == len(exact) else {}
        keys = zip(*(rows[name] for name in _KEY), strict=True)
        values = np.array([exact.get(key, yearly.get(key[1], np.nan)) for key in keys], float)
        values[np.isnan(rows["value"])] = np.nan
        years = rows["year"]
        if kind == "time" and not (np.abs(values - 0.5) > 0.5).any():
            values = years + values
        wrong, meaning = {
            "time": ((values < years.min() - 100) | (values > years.max() + 100), "a time in decimal years"),
            "month": ((values < 1) | (values > 12), "a month"),
            "quarter": ((values < 1) | (values > 4), "a quarter"),
            "stdevfac": (values < 0, "a factor of the spread"),
            "se": ((values < 0) | (values > _LARGEST_LOG_ERROR), "the standard error of a log"),
            "cv": ((values < 0) | (values > 2 * _LARGEST_LOG_ERROR), "a CV as a fraction"),
        }[kind]
        if wrong.any():
            at, table = int(wrong.argmax()), self.tables[id(other.layout)]
            self.notices.append(
                f"{table.name}: {other.name} is {values[at]:g} in {years[at]}, which cannot be {meaning}, so "
                f"none of its values was used.{table.missing_advice(values[at])}"
            )
            self.idle.append(other)
            return np.full(len(rows["year"]), np.nan)
        if kind == "se" and _grows_with(values, rows["value"]):
            self._unlogged.append(other.name)
        return values


def _grows_with(errors: np.ndarray, values: np.ndarray) -> bool:
    known = (errors > 0) & (values > 0)
    errors, values = np.log(errors[known]), np.log(values[known])
    if len(errors) < _FEWEST_ERRORS or not np.ptp(errors) or np.ptp(values) < np.log(2):
        return False
    correlation = np.corrcoef(errors, values)[0, 1]
    return bool(correlation > _CLOSE and correlation * errors.std() > _STEEP * values.std())
