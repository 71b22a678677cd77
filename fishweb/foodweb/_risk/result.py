"""The result of `risk`."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fishweb._result import Result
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

    def summary(self) -> str:
        data, settings = self.data, self.settings
        axes = (
            f"{path} {data[path].min():g} to {data[path].max():g} ({data[path].size} values)"
            for path in data["decided"].dims
        )
        lines = [
            f"{self.web.name}: {settings['draws']:,} draws from the {settings['source']}, "
            f"over {' and '.join(axes)}.",
            "A species collapses if it dies out in the long run, "
            f"with those values held after year {settings['last_year']}.",
        ]
        for species in self.web.species:
            chance = data[f"{species}.collapse_probability"].values
            lines.append(
                f"  {species}: the risk is at most 5% at {(chance <= 0.05).sum():,} of "
                f"{chance.size:,} points, and over 50% at {(chance > 0.5).sum():,}"
            )
        lines += [self._threshold(row) for row in self.thresholds.itertuples()]
        counts = (f"{int(data[name].sum()):,} {name}" for name in ("decided", "undecided", "failed"))
        return "\n".join([*lines, f"Runs: {', '.join(counts)}."])

    def _threshold(self, row: Any) -> str:
        axis = self.data[row.parameter]

        def words(value: float) -> str:
            beyond = {-np.inf: f"under {axis.min():g}", np.inf: f"over {axis.max():g}"}
            return beyond.get(value, f"{value:.3g}")

        held = "".join(f", with {path} {value:.4g}" for path, value in self.settings["threshold_at"].items())
        found = f"{words(row.estimate)} (95% interval {words(row.lower)} to {words(row.upper)})"
        return f"Raised slowly{held}, {row.parameter} collapses {row.species} at " + (
            "an unknown value." if np.isnan(row.estimate) else f"{found}."
        )
