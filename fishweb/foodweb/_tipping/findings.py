"""The thresholds that matter most, picked from a result's tables for its summary and figures."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fishweb.foodweb._community import is_community
from fishweb.foodweb._models.web import FoodWeb, plain_values

Row = dict[Any, Any]
_LARGE_JUMP = 2.0


class Findings:
    def __init__(self, result: Any) -> None:
        self.result = result
        self.web: FoodWeb = result.web
        self.path: str = result.settings["path"]
        self.span: tuple[float, float] = tuple(result.settings["span"])

    def rounded(self, value: float) -> float:
        """A value that the range is too wide to tell from zero is zero."""
        return value if abs(value) > 1e-8 * np.ptp(self.span) else 0.0

    @cached_property
    def seasonless(self) -> bool:
        """Whether a yearly orbit is an equilibrium everywhere in the range."""
        model, moved = self.web._model, {self.path: self.span, **(self.result.settings["across"] or {})}
        values = plain_values(self.web) | {path: min(levels) for path, levels in moved.items()}
        return not model.is_seasonal(values, np.ones((len(model.species), 1), bool))[0]

    @cached_property
    def rows(self) -> list[Row]:
        """The thresholds, with stand-ins for the columns that earlier releases did not save."""
        return [
            {"recovery": row["kind"] == "invasion" and row["stable"], "lost": row["collapse"], "jump": np.nan}
            | row
            | {self.path: self.rounded(row[self.path])}
            for row in self.result.thresholds.to_dict("records")
        ]

    def headlines(self, species: str) -> list[Row]:
        """A species' collapses and recoveries."""
        return [
            row for row in self.rows if row["species"] == species and (row["collapse"] or row["recovery"])
        ]

    def jumps(self, species: str) -> list[Row]:
        """Where a species drops to under half without being lost, and where it then springs back."""
        rows = [
            row for row in self.rows if row["species"] == species and not (row["lost"] or row["recovery"])
        ]
        drops = [row for row in rows if row["jump"] < 1 / _LARGE_JUMP]
        return drops and drops + [row for row in rows if row["jump"] > _LARGE_JUMP]

    @cached_property
    def species(self) -> list[str]:
        """Those that ever tip come first, and of them the one whose parameter moves."""
        owner = self.web._model.species_of(self.path)
        if is_community(self.web._model):  # By where each first tips.
            first = {
                name: min((row[self.path] for row in self.headlines(name) + self.jumps(name)), default=np.inf)
                for name in self.web._model.headline_outputs
                if name in self.web.species
            }
            names = dict.fromkeys([*first, *self.web.species[::-1]])
            return sorted(names, key=lambda name: (name != owner, first.get(name, np.inf)))
        return sorted(
            self.web.species[::-1],
            key=lambda name: (not (self.headlines(name) or self.jumps(name)), name != owner),
        )

    def meetings(self, species: str) -> list[Row]:
        points = [] if self.result.meetings is None else self.result.meetings.to_dict("records")
        return [point for point in points if point["species"] == species]

    def sensitivities(self) -> list[pd.DataFrame]:
        """Those of each place where a species tips, or else of every threshold that a run can meet."""
        if self.result.sensitivities is None:
            return []
        groups = {number: group for number, group in self.result.sensitivities.groupby("threshold")}
        numbers = {id(row): number for number, row in enumerate(self.rows, 1)}
        rows = [
            row
            for name in self.species
            for row in sorted(self.headlines(name) + self.jumps(name), key=lambda row: not row["collapse"])
        ]
        keys, places = [self.path, *(self.result.settings["across"] or ())], {}
        for row in rows or [row for row in self.rows if row["stable"]]:
            if numbers[id(row)] in groups:
                places.setdefault(tuple(row[key] for key in keys), groups[numbers[id(row)]])
        return list(places.values())
