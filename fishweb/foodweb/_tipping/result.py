"""The result of `tipping_points`, and what it says in words."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fishweb._core.text import capitalised, extent
from fishweb._result import Result
from fishweb.foodweb._models.web import FoodWeb, from_toml, plain_values

_RANKS_SHOWN = 8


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
    """

    kind = "foodweb.tipping"
    title = "Tipping points"

    thresholds: pd.DataFrame
    branches: pd.DataFrame
    cycles: pd.DataFrame
    ranges: pd.DataFrame
    sensitivities: pd.DataFrame | None

    @cached_property
    def web(self) -> FoodWeb:
        return from_toml(self.settings["model"])

    @property
    def table(self) -> pd.DataFrame:
        return self.thresholds

    @property
    def failed(self) -> bool:
        return bool(self.warnings)

    def summary(self) -> str:
        path, (low, high) = self.settings["path"], self.settings["span"]
        lines = [f"{self.web.name}, {path} from {low:g} to {high:g}:"]
        if self.settings["across"]:
            ((second, levels),) = self.settings["across"].items()
            for level in levels:
                rows = self.thresholds[self.thresholds[second] == level]
                fates = self._fates(rows) or self._throughout(self.ranges[self.ranges[second] == level])
                lines.append(f"  {second} {level:.4g}: {'; '.join(fates)}")
        else:
            lines += [f"  {capitalised(fate)}." for fate in self._fates(self.thresholds)]
            lines += self._states()
            rows = self.thresholds.to_dict("records")
            lines += ["Thresholds:" if rows else "No threshold was found in this range."]
            lines += [f"  {self._rounded(row[path]):<9.5g} {_meaning(row, self._seasonless)}" for row in rows]
            periods = np.asarray(self.cycles.get("period", []), float)
            if len(periods := periods[np.isfinite(periods)]):
                lines.append(f"The cycles last {extent(periods.min(), periods.max())} years.")
            lines += self._rankings()
        return "\n".join(lines)

    @cached_property
    def _seasonless(self) -> bool:
        """Whether a yearly orbit is an equilibrium everywhere in the range."""
        model, values = self.web._model, plain_values(self.web)
        moved = {self.settings["path"]: self.settings["span"], **(self.settings["across"] or {})}
        values |= {path: min(levels) for path, levels in moved.items()}
        return not model.is_seasonal(values, np.ones((len(model.species), 1), bool))[0]

    def _rounded(self, value: float) -> float:
        """Zero, where the range is too wide to tell a value from it."""
        low, high = self.settings["span"]
        return value if abs(value) > 1e-8 * (high - low) else 0.0

    def _fates(self, rows: Any) -> list[str]:
        path, fates = self.settings["path"], []
        for row in rows.to_dict("records"):
            value = f"{self._rounded(row[path]):.4g}"
            if row["method"] == "simulation":
                value = f"a point between {row['lower']:.4g} and {row['upper']:.4g} (bracketed by simulation)"
            beyond, within = ("rises", "below") if row["direction"] == "rising" else ("falls", "above")
            if row["collapse"]:
                how = "fades away" if row["kind"] == "invasion" else "collapses"
                fates.append(f"{row['species']} {how} when {path} {beyond} past {value}")
            elif row["kind"] == "invasion" and row["stable"]:
                fates.append(f"once lost, {row['species']} can return only {within} {value}")
        return fates

    def _throughout(self, ranges: Any) -> list[str]:
        """Each species' lot on a line without a collapse or a recovery."""
        lots = []
        for species in self.web.species:
            states = set(ranges.loc[ranges["species"] == species, "state"])
            lot = "has two states" if "two_states" in states else "persists" if states else "was not found"
            lots.append(f"{species} {lot}")
        return ["no collapse or recovery", *lots]

    def _states(self) -> list[str]:
        lines, (low, high) = [], self.settings["span"]
        if not self.web.species:
            return ["  No state is a species, so no collapse was looked for. Group stages with species=."]
        for species in self.web.species:
            rows = self.ranges[self.ranges["species"] == species].to_dict("records")  # pyright: ignore
            if not rows and not self.warnings:
                lines.append(f"  No attractor with {species} was found in this range.")
            for row in rows:
                if row["state"] == "two_states":
                    lines.append(
                        f"  From {extent(self._rounded(row['lower']), row['upper'])} there are two states, "
                        f"with and without {species}, and history decides."
                    )
                elif (row["lower"], row["upper"]) == (low, high):
                    lines.append(f"  {capitalised(species)} can persist over the whole range.")
        return lines

    def _headline_sensitivities(self) -> list[pd.DataFrame]:
        """The sensitivities of each collapse and recovery, or of every threshold if there is none."""
        if self.sensitivities is None:
            return []
        table = self.thresholds
        matters = (table["collapse"] | (table["kind"] == "invasion") & table["stable"]).to_numpy()
        groups = [group for _, group in self.sensitivities.groupby("threshold")]
        return [group for group in groups if matters[group["threshold"].iloc[0] - 1]] or groups

    def _rankings(self) -> list[str]:
        lines = []
        for group in self._headline_sensitivities():
            lines.append(
                f"What moves the {name_of(group.iloc[0])} at {group[self.settings['path']].iloc[0]:.4g}:"
            )
            top = group.head(_RANKS_SHOWN)[["parameter", "value", "derivative", "elasticity"]]
            lines += [f"  {line}" for line in top.to_string(index=False, float_format="%.4g").splitlines()]
        return lines


def name_of(row: Any) -> str:
    """A threshold in two or three words."""
    if row["collapse"]:
        return f"collapse of {row['species']}"
    return (
        f"invasion point of {row['species']}"
        if row["kind"] == "invasion"
        else row["kind"].replace("_", " ").replace("hopf", "Hopf point")
    )


def orbit_name(period: Any, seasonless: bool) -> str:
    if pd.isna(period):
        return "cycle" if seasonless else "irregular cycle"
    return f"{period}-year cycle" if period > 1 else "equilibrium" if seasonless else "yearly orbit"


def _meaning(row: dict[Any, Any], seasonless: bool) -> str:
    orbit = orbit_name(row["period"], seasonless)
    meaning = {
        "fold": f"the {orbit} ends",
        "invasion": f"rare {row['species']} neither grows nor declines on the {orbit} without it",
        "period_doubling": f"the {orbit} begins to alternate",
        "cycle_onset": f"{'a Hopf point;' if seasonless else 'longer'} cycles branch off the {orbit}",
        "hopf": f"a Hopf point; cycles of {row.get('cycle_period', 0):.4g} years branch off the {orbit}",
        "displacement": "another species comes or goes",
        "crisis": f"the {orbit} ends",
    }[row["kind"]]
    remark = f"; COLLAPSE of {row['species']}" if row["collapse"] else ""
    unseen = "" if row["stable"] else " (on an unstable stretch, so never seen)"
    return f"{row['kind']}: {meaning}{remark}{unseen}"
