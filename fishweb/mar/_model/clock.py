"""The time step of a table: a year, or a whole number of months that divides one."""

import dataclasses
from typing import Any

import numpy as np

MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_NOUNS = {1: "month", 3: "quarter", 6: "half-year", 12: "year"}


@dataclasses.dataclass(frozen=True)
class Clock:
    """Step t begins `t * months + phase` months after January of year 0, so a yearly step is its year."""

    months: int = 12
    phase: int = 0
    in_quarters: bool = False

    @property
    def per_year(self) -> int:
        return 12 // self.months

    @property
    def noun(self) -> str:
        return _NOUNS.get(self.months, f"{self.months}-month step")

    @property
    def seasons(self) -> list[str]:
        starts = range(self.phase, 12, self.months)
        return [f"Q{month // 3 + 1}" if self.in_quarters else MONTHS[month] for month in starts]

    def label(self, step: Any) -> str:
        year, season = divmod(int(step), self.per_year)
        return str(year) if self.per_year == 1 else f"{self.seasons[season]} {year}"

    def calendar(self, steps: np.ndarray) -> dict[str, np.ndarray]:
        """The columns that date these steps in a table."""
        years, months = np.divmod(steps * self.months + self.phase, 12)
        within = {"quarter": months // 3 + 1} if self.in_quarters else {"month": months + 1}
        return {"year": years} | (within if self.per_year > 1 else {})

    def in_years(self, steps: np.ndarray) -> np.ndarray:
        """When each step begins, so that July 1991 is 1991.5."""
        return steps if self.per_year == 1 else (steps * self.months + self.phase) / 12
