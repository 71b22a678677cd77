"""The result of `risk`."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fishweb._result import Result
from fishweb.foodweb._community import is_community
from fishweb.foodweb._long_run.horizon import in_words
from fishweb.foodweb._models.web import FoodWeb, from_toml


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Risk(Result):
    """The probability that each species collapses. `risk["cod.collapse_probability"]` is one map.

    Attributes:
        data: Over the grid, `SPECIES.collapse_probability` among the `decided` draws, and the numbers of
            `undecided` and `failed` ones.
        thresholds: The median and 95% interval of the first varied parameter's value at which a species is
            lost. A limit outside the grid is infinite; `below`, `above` and `unknown` count such draws.
        draws: Each draw's parameters and its threshold's bracket, `SPECIES.last_kept` and `.first_lost`.
    """

    kind = "foodweb.risk"
    title = "Risk of collapse"

    data: xr.Dataset
    thresholds: pd.DataFrame
    draws: pd.DataFrame

    @cached_property
    def web(self) -> FoodWeb:
        """The fitted model, with its scheduled parameters as in the last year."""
        return from_toml(self.settings["model"])

    def __getitem__(self, name: str) -> xr.DataArray:
        return self.data[name]

    @property
    def table(self) -> pd.DataFrame:
        return self.data.to_dataframe(dim_order=self.data["decided"].dims).reset_index()

    @property
    def failed(self) -> bool:
        return bool((self.data["failed"] > 0).any())

    @property
    def _at_risk(self) -> list[str]:
        """Every species, or of many those that ever collapse, the most often first."""
        species = list(self.web.species)
        if not is_community(self.web._model):
            return species
        chances = {name: float(self.data[f"{name}.collapse_probability"].sum()) for name in species}
        return sorted((name for name in species if chances[name] > 0), key=lambda name: -chances[name])

    def summary(self) -> str:
        data, settings = self.data, self.settings
        axes = (
            f"{path} {data[path].min():g} to {data[path].max():g} ({data[path].size} values)"
            for path in data["decided"].dims
        )
        lines = [
            f"{self.web.name}: {settings['draws']:,} draws from the {settings['source']}, "
            f"over {' and '.join(axes)}.",
            f"A species collapses if it {in_words(settings.get('horizon'))}, "
            f"with those values held after year {settings['last_year']}.",
        ]
        for species in self._at_risk:
            chance = data[f"{species}.collapse_probability"].values
            lines.append(
                f"  {self.web._model.label(species)}: the risk is at most 5% at "
                f"{(chance <= 0.05).sum():,} of {chance.size:,} points, "
                f"and over 50% at {(chance > 0.5).sum():,}"
            )
        if safe := len(self.web.species) - len(self._at_risk):
            lines.append(
                f"  The other {safe} collapse in no decided draw."
                if self._at_risk
                else "  None collapses in any decided draw."
            )
        lines += [
            self._threshold(row)
            for row in self.thresholds.sort_values("estimate", kind="stable").itertuples()
        ]
        counts = (f"{int(data[name].sum()):,} {name}" for name in ("decided", "undecided", "failed"))
        return "\n".join([*lines, f"Runs: {', '.join(counts)}."])

    def _threshold(self, row: Any) -> str:
        axis = self.data[row.parameter]

        def words(value: float) -> str:
            beyond = {-np.inf: f"under {axis.min():g}", np.inf: f"over {axis.max():g}"}
            return beyond.get(value, f"{value:.3g}")

        held = "".join(f", with {path} {value:.4g}" for path, value in self.settings["threshold_at"].items())
        found = f"{words(row.estimate)} (95% interval {words(row.lower)} to {words(row.upper)})"
        how = "Held from now on" if self.settings.get("horizon") else "Raised slowly"
        return f"{how}{held}, {row.parameter} collapses {self.web._model.label(row.species)} at " + (
            "an unknown value." if np.isnan(row.estimate) else f"{found}."
        )
