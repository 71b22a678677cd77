"""One quantity by year and age, and how it is matched to the years and ages of another."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError
from fishweb._core.text import some

_SLIPS = {"weight": 20.0, "mortality": 6.0}


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class AtAge:
    """A table as it was read.

    Attributes:
        source: What messages call it.
        values: Years by ages, NaN where unreported. Without years there is one row, labelled 0.
        plus_group: Whether the last age holds all older fish; None if the table does not say.
        notes: What the reader assumed, for a result's warnings.
        settings: The file and its options, for a result's settings.
    """

    quantity: str
    source: str
    values: pd.DataFrame
    settings: dict[str, Any]
    has_years: bool = True
    from_lowestoft: bool = False
    plus_group: bool | None = None
    notes: tuple[str, ...] = ()

    @property
    def years(self) -> np.ndarray:
        return self.values.index.to_numpy()

    @property
    def ages(self) -> np.ndarray:
        return self.values.columns.to_numpy()

    def long(self) -> pd.DataFrame:
        """`year`, `age` and the quantity, for every reported cell."""
        cells = _cells(self.years, self.ages).assign(**{self.quantity: self.values.to_numpy().ravel()})
        return cells.dropna().reset_index(drop=True)

    def reported(self, cells: pd.DataFrame) -> np.ndarray:
        """The value for each row's `year` and `age`, and NaN where there is none."""
        return cells.loc[:, ["year", "age"]].merge(self.long(), how="left")[self.quantity].to_numpy()

    def at(self, cells: pd.DataFrame, *, wanted_by: str, plus_group: bool | None = None) -> np.ndarray:
        """The value for each row's `year` and `age`. A plus group also serves the older ages."""
        years = cells["year"].to_numpy() * self.has_years
        is_plus = self.plus_group if plus_group is None else plus_group
        ages = np.minimum(cells["age"].to_numpy(), self.ages[-1] if is_plus else np.inf).astype(int)
        if len(absent := np.setdiff1d(years, self.years)):
            if not absent.any():
                raise InputError(f"Years differ: {self.source} has years and {wanted_by} has none. Add them.")
            raise InputError(
                f"Years differ: {wanted_by} has {some(absent)}, for which {self.source} has no "
                f"{self.quantity}. "
                "Add those years."
            )
        if len(absent := np.setdiff1d(ages, self.ages)):
            could_pool = plus_group is None and absent[0] > self.ages[-1]
            raise InputError(
                f"Ages differ: {wanted_by} has age {some(absent)}, "
                f"for which {self.source} has no {self.quantity}. "
                "Add those "
                f"ages{f', or write {self.ages[-1]}+ if that is a plus group' if could_pool else ''}."
            )
        values = self.values.to_numpy()[np.searchsorted(self.years, years), np.searchsorted(self.ages, ages)]
        if np.isnan(values).any():
            blank = np.argmax(np.isnan(values))
            year = f"year {years[blank]}, " if self.has_years else ""
            raise InputError(
                f"{self.source}, {year}age {ages[blank]}: the {self.quantity} is missing. Fill it in."
            )
        return values

    def on(
        self, years: np.ndarray, ages: np.ndarray, *, wanted_by: str, plus_group: bool | None = None
    ) -> np.ndarray:
        """The values as an array of these years by these ages."""
        return self.at(_cells(years, ages), wanted_by=wanted_by, plus_group=plus_group).reshape(
            len(years), -1
        )


def notes_of(tables: Mapping[str, AtAge]) -> list[str]:
    notes = list(dict.fromkeys(note for table in tables.values() for note in table.notes))
    for name, table in tables.items():
        if factor := _SLIPS.get(name.rpartition("_")[2]):
            notes += _slips(table, factor)
    weights = {name: np.nanmax(table.values) for name, table in tables.items() if name.endswith("weight")}
    if len(weights := {name: most for name, most in weights.items() if most > 0}) > 1:
        light, *_, heavy = sorted(weights, key=weights.__getitem__)
        if weights[heavy] > 100 * weights[light]:
            notes.append(
                f"The {heavy} reaches {weights[heavy]:g}, but the {light} only {weights[light]:g}. "
                "Give both in one unit."
            )
    return notes


def _slips(table: AtAge, factor: float) -> list[str]:
    """Life history changes little between years and smoothly with age, so short tables show slips."""
    logs: Any = np.log(table.values.where(table.values > 0))
    younger, older, limit = logs.diff(axis=1), logs.diff(-1, axis=1), np.log(factor)
    older.iloc[:, -1] = younger.iloc[:, -1]
    # The youngest fish may truly be far lighter, and die far faster, than the next.
    spikes = (younger * older > 0) & (np.minimum(younger.abs(), older.abs()) > limit)
    for row, column in np.argwhere((spikes | ((logs - logs.median()).abs() > limit)).to_numpy())[:1]:
        year = f"year {table.years[row]}, " * table.has_years
        return [
            f"{table.source}, {year}age {table.ages[column]}: the {table.quantity}, "
            f"{table.values.iat[row, column]:g}, differs over {factor:g}-fold from that of other ages or "
            "years. Check its unit and its decimal point."
        ]
    return []


def _cells(years: np.ndarray, ages: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({"year": np.repeat(years, len(ages)), "age": np.tile(ages, len(years))})
