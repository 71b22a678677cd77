"""The result of `tipping_points`, and what it says in words."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fishweb._core.text import capitalised, counted, extent, some, text_table
from fishweb._result import Result
from fishweb.foodweb._models.web import FoodWeb, from_toml, plain_values
from fishweb.foodweb._tipping import words
from fishweb.foodweb._tipping.zones import safe_table, spans

_RANKS_SHOWN, _OTHERS_SHOWN = 8, 6


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TippingPoints(Result):
    """Thresholds along one parameter.

    Attributes:
        thresholds: The main table, with a row for each threshold.
        branches: The orbits, stable and unstable: a row for each point and each year of its cycle.
        cycles: The yearly extremes on long or irregular cycles, by simulation. For equations without seasons,
            their true extremes and `period`.
        ranges: Where each species `persists`, and where it has `two_states`, present and lost.
        sensitivities: If asked for, each threshold's derivatives and elasticities, ranked.
        checks: For each species at each value tested, what was stated and how the plain runs ended.
        curves: With `across`, the ranges at the given values of the second parameter and at those added.
        meetings: With `across`, the points at which a collapse curve meets a recovery curve.
        notes: What was assumed or left out, without putting the ranges in doubt.
    """

    kind = "foodweb.tipping"
    title = "Tipping points"

    thresholds: pd.DataFrame
    branches: pd.DataFrame
    cycles: pd.DataFrame
    ranges: pd.DataFrame
    sensitivities: pd.DataFrame | None
    checks: pd.DataFrame | None = None
    curves: pd.DataFrame | None = None
    meetings: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()

    @cached_property
    def web(self) -> FoodWeb:
        return from_toml(self.settings["model"])

    @property
    def table(self) -> pd.DataFrame:
        return self.thresholds

    @property
    def failed(self) -> bool:
        return bool(self.warnings)

    @property
    def safe(self) -> pd.DataFrame:
        """Where each species persists and no attractor lacks it, so that it returns after a depletion."""
        return safe_table(self.ranges, next(iter(self.settings["across"] or ()), None))

    def tables(self) -> dict[str, pd.DataFrame]:
        return super().tables() | {"safe": self.safe}

    def summary(self) -> str:
        path, (low, high) = self.settings["path"], self.settings["span"]
        lines = [f"{self.web.name}, {path} from {low:g} to {high:g}:"]
        if not self.web.species:
            lines.append(
                "  No state is a species, so no collapse was looked for. Group stages with species=."
            )
        lines += self._slices() if self.settings["across"] else self._fates() + self._others()
        return "\n".join([*lines, *self._checked(), *self.notes, *self._rankings()])

    @cached_property
    def _seasonless(self) -> bool:
        """Whether a yearly orbit is an equilibrium everywhere in the range."""
        model, values = self.web._model, plain_values(self.web)
        moved = {self.settings["path"]: self.settings["span"], **(self.settings["across"] or {})}
        values |= {path: min(levels) for path, levels in moved.items()}
        return not model.is_seasonal(values, np.ones((len(model.species), 1), bool))[0]

    @cached_property
    def _rows(self) -> list[dict[Any, Any]]:
        """The thresholds. A value that the range is too wide to tell from zero is zero."""
        path, (low, high) = self.settings["path"], self.settings["span"]
        return [
            {
                "recovery": row["kind"] == "invasion" and row["stable"]
            }  # For a result saved without the column.
            | row
            | {path: row[path] if abs(row[path]) > 1e-8 * (high - low) else 0.0}
            for row in self.thresholds.to_dict("records")
        ]

    def _headlines(self, species: str) -> list[dict[Any, Any]]:
        """A species' collapses and recoveries."""
        return [
            row for row in self._rows if row["species"] == species and (row["collapse"] or row["recovery"])
        ]

    @cached_property
    def _species(self) -> list[str]:
        """Those that are ever lost or regained come first, and of them the one whose parameter moves."""
        owner = self.web._model.species_of(self.settings["path"])
        return sorted(self.web.species[::-1], key=lambda name: (not self._headlines(name), name != owner))

    def _extents(self, found: list[tuple[float, float]]) -> str:
        least = 1e-8 * np.ptp(self.settings["span"])
        return " and from ".join(
            extent(*(edge if abs(edge) > least else 0 for edge in span)) for span in found
        )

    def _fates(self) -> list[str]:
        lines, always, never = [], [], []
        for species in self._species:
            safe, two_states = (spans(self.ranges, species, state) for state in ("safe", "two_states"))
            if safe == [tuple(self.settings["span"])]:
                always.append(species)
            elif safe or two_states:
                lot = (
                    f"is safe from {self._extents(safe)}"
                    if safe
                    else "is nowhere safe, since it cannot return if lost"
                )
                more = words.fates(self._headlines(species), self.settings["path"])
                if two_states:
                    more.append(
                        f"from {self._extents(two_states)} there are two states, with and without {species}, "
                        "and history decides"
                    )
                lines += [f"  {capitalised(species)} {lot}.", *(f"    {capitalised(each)}." for each in more)]
            elif not self.warnings:
                never.append(species)
        lines += [f"  Safe over the whole range: {some(always)}."] * bool(always)
        return lines + [f"  No attractor in this range holds {some(never)}."] * bool(never)

    def _others(self) -> list[str]:
        if not self._rows:
            return [] if self.warnings else ["No threshold was found in this range."]
        path = self.settings["path"]
        others = [row for row in self._rows if not (row["collapse"] or row["recovery"])]
        shown = [row for row in others if row["stable"]][:_OTHERS_SHOWN]
        lines = [f"{'Other thresholds' if len(others) < len(self._rows) else 'Thresholds'}:"] * bool(shown)
        lines += [f"  {row[path]:<9.5g} {words.meaning(row, self._seasonless)}" for row in shown]
        if hidden := len(others) - len(shown):
            unseen = sum(not row["stable"] for row in others)
            where = (
                ""
                if not unseen
                else ", on unstable orbits"
                if unseen == hidden
                else f", {unseen} on unstable orbits"
            )
            lines.append(f"The table has {counted(hidden, 'more threshold')}{where}.")
        periods = np.asarray(self.cycles.get("period", []), float)
        if len(periods := periods[np.isfinite(periods)]):
            lines.append(f"The cycles last {extent(periods.min(), periods.max())} years.")
        return lines

    def _slices(self) -> list[str]:
        path, lines = self.settings["path"], []
        ((second, levels),) = self.settings["across"].items()
        for species in self._species:
            own = {level: self.ranges[self.ranges[second] == level] for level in levels}
            if all(
                spans(ranges, species, "safe") == [tuple(self.settings["span"])] for ranges in own.values()
            ):
                lines.append(f"  {capitalised(species)} is safe throughout.")
                continue
            rows, columns = self._headlines(species), {second: [f"{level:.4g}" for level in levels]}
            columns["safe from"] = [
                self._extents(spans(own[level], species, "safe")) or "-" for level in levels
            ]
            for name, flag in (("collapses at", "collapse"), ("returns at", "recovery")):
                values = (
                    [f"{row[path]:.4g}" for row in rows if row[flag] and row[second] == level]
                    for level in levels
                )
                columns[name] = [", ".join(each) or "-" for each in values]
            columns["two states from"] = [
                self._extents(spans(own[level], species, "two_states")) or "-" for level in levels
            ]
            lines += [
                f"  {capitalised(species)}:",
                *(f"  {line}" for line in text_table(columns).splitlines()),
            ]
            for point in self._meetings(species):
                lines.append(
                    f"    Collapse and recovery meet near {path} {point[path]:.3g} and {second} "
                    f"{point[second]:.3g}, "
                    "where the two states merge."
                )
        return lines

    def _meetings(self, species: str) -> list[dict[Any, Any]]:
        points = [] if self.meetings is None else self.meetings.to_dict("records")
        return [point for point in points if point["species"] == species]

    def _checked(self) -> list[str]:
        if self.checks is None or not len(self.checks):
            return ["The ranges were not checked by plain runs."] * bool(self.web.species)
        points = self.checks.groupby([self.settings["path"], *(self.settings["across"] or ())])
        runs = (
            f"{counted(int(points['runs'].first().sum()), 'plain run')} at {counted(points.ngroups, 'point')}"
        )
        wrong, unsure = (
            int(points["verdict"].agg(lambda own, v=v: (own == v).any()).sum())
            for v in ("disagrees", "undecided")
        )
        outcome = f"they disagree at {wrong}" if wrong else "none disagrees" if unsure else "all agree"
        return [
            f"Checked by {runs}: "
            f"{outcome}{f', and at {unsure} they settle too slowly to tell' * bool(unsure)}."
        ]

    def _headline_sensitivities(self) -> list[pd.DataFrame]:
        """The sensitivities of each collapse and recovery, or of every threshold if there is none."""
        if self.sensitivities is None:
            return []
        matters = [row["collapse"] or row["recovery"] for row in self._rows]
        groups = [group for _, group in self.sensitivities.groupby("threshold")]
        return [group for group in groups if matters[group["threshold"].iloc[0] - 1]] or groups

    def _rankings(self) -> list[str]:
        lines = []
        for group in [] if self.settings["across"] else self._headline_sensitivities():
            lines.append(
                f"What moves the {words.name_of(group.iloc[0])} at "
                f"{group[self.settings['path']].iloc[0]:.4g}:"
            )
            top = group.head(_RANKS_SHOWN)[["parameter", "value", "derivative", "elasticity"]]
            lines += [f"  {line}" for line in top.to_string(index=False, float_format="%.4g").splitlines()]
        return lines
