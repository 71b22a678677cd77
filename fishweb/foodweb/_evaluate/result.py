"""The result of `evaluate`, and what it says in words."""

import dataclasses
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from fishweb._core.errors import unknown_name
from fishweb._core.text import amount, counted, extent, some, text_table
from fishweb._result import Result
from fishweb.foodweb._evaluate.verdict import choose, place
from fishweb.foodweb._models.web import FoodWeb, from_toml

_MOST_SHOWN = 8


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Evaluation(Result):
    """How harvest rules fare in a food web. `result["cod.risk"]` is one map.

    Attributes:
        data: Over the grid, each species' biomass, `yield`, `risk`, `collapse_probability` and `variability`,
            each with its Monte Carlo error `NAME_se`; then the marks `safe` and `best`, the number of
            `failed` replicates, and `status`.
        samples: Some replicates of one rule, year by year. `settings["samples_at"]` says which rule.
    """

    kind = "foodweb.evaluate"
    title = "Harvest rules"

    data: xr.Dataset
    samples: xr.Dataset

    @cached_property
    def web(self) -> FoodWeb:
        """The model, with any fixed changes to its parameters."""
        return from_toml(self.settings["model"])

    def __getitem__(self, name: str) -> xr.DataArray:
        if (
            isinstance(name, str) and name not in self.data
        ):  # Else xarray would take it for an attribute of another column.
            raise KeyError(str(unknown_name("column", name, map(str, self.data))))
        return self.data[name]

    @property
    def best(self) -> dict[str, float] | None:
        """The varied settings of the safe rule with the largest `total_yield`, or None if no rule is safe."""
        if not self.data["best"].any():
            return None
        return {path: float(self._point[path]) for path in self.settings["choices"]}

    @property
    def table(self) -> pd.DataFrame:
        if not (paths := self.data["status"].dims):
            return pd.DataFrame({name: values.values.ravel() for name, values in self.data.items()})
        return self.data.to_dataframe(dim_order=paths).reset_index()

    def tables(self) -> dict[str, pd.DataFrame]:
        """The main table, and the sample paths with a row for each replicate and year."""
        samples = self.samples.to_dataframe(dim_order=["replicate", "year"]).reset_index()
        return {"table": self.table, "samples": samples}

    @property
    def failed(self) -> bool:
        return bool((self.data["failed"] > 0).any())

    @cached_property
    def _point(self) -> xr.Dataset:
        """The best rule, or else the least risky, in its hardest circumstances."""
        return self.data.isel(choose(self.data, list(self.settings["stocks"]), self.settings["choices"])[1])

    def _featured(self, most: int) -> list[str]:
        """The stocks from the top down, or the most interesting if there are too many."""
        stocks = self.settings["stocks"]
        return list(reversed(stocks)) if len(stocks) <= most else self._by_interest()[:most]

    def _by_interest(self) -> list[str]:
        """First the stocks that a rule watches, then those at risk, then the most landed."""
        stocks = self.settings["stocks"]

        def interest(name: str) -> tuple[float, ...]:
            caught = self.data[stocks[name]["yield"]].max() if stocks[name]["yield"] else 0.0
            risks = self._point[f"{name}.risk"], self.data[f"{name}.risk"].fillna(0).mean()
            return f"{name}.seen" in self.samples, *np.nan_to_num([*map(float, risks), float(caught)])

        return sorted(reversed(stocks), key=interest, reverse=True)

    @property
    def _years(self) -> str:
        last = self.settings["first_year"] + self.settings["years"] - 1
        return f"years {last - self.settings['judged_years'] + 1} to {last}"

    def summary(self) -> str:
        data, settings = self.data, self.settings
        axes = [
            f"{path} {extent(min(data[path].values), max(data[path].values))} ({counted(size, 'value')})"
            for path, size in data["status"].sizes.items()
        ]
        lines = [
            f"{self.web.name}: {counted(settings['replicates'], 'replicate')} "
            f"of {counted(settings['years'], 'year')}"
            + (f", with draws from the {settings['source']}" if settings["source"] else "")
            + (f", at {counted(data['status'].size, 'point')} over {' and '.join(axes)}." if axes else "."),
            *self._verdict(),
            self._statistics(),
            f"Means are over {self._years}, with their Monte Carlo errors in brackets.",
            f"Risk is the largest yearly share of replicates whose {self.web._model.biomass_words} is "
            "below the limit.",
            f"A replicate collapses if that is below {self._collapse_limit()} in any of those years, "
            "even if it recovers.",
        ]
        return "\n".join(lines)

    def _collapse_limit(self) -> str:
        own = [
            path
            for path in (*self.settings["changes"], *self.data.dims)
            if str(path).endswith(".collapse_limit")
        ]
        if not own:
            return "a tenth of the limit"
        return some(own) + " (or else a tenth of the limit)" * (len(own) < len(self.settings["stocks"]))

    def _verdict(self) -> list[str]:
        data, settings, point = self.data, self.settings, self._point
        most, choices = f"{100 * settings['max_risk']:g}%", settings["choices"]
        others = [str(path) for path in data["status"].dims if path not in choices]
        rule = place({path: point[path] for path in choices})
        bearing = f" at every {' and '.join(others)}" if others else ""
        lines = []
        if data["status"].size > 1:
            count = int(data["safe"].sum())
            lines.append(f"Every risk is below {most} at {f'{count:,}' if count else 'none'} of them.")
        if not choices:
            fails = "is not shown to keep" if self.failed else "does not keep"
            keeps = "keeps" if self.best is not None else fails
            lines.append(f"This fishing {keeps} every risk below {most}{bearing}.")
        elif self.best is None:
            lines.append(f"No rule is safe{bearing}. The least risky is {rule}.")
        else:
            priced = any(str(path).endswith(".price") for path in (*settings["changes"], *data.dims))
            goal = "value of the catch" if priced else "total yield"
            lines.append(f"Of the rules that are safe{bearing}, the largest {goal} comes from {rule}.")
        if others:
            lines.append(f"Its risk is highest at {place({path: point[path] for path in others})}:")
        return lines

    def _statistics(self) -> str:
        point, stocks, names = self._point, self.settings["stocks"], self._featured(_MOST_SHOWN)

        def mean(column: str | None) -> str:
            if column is None or np.isnan(point[column]):
                return "-"
            return f"{amount(point[column].item(), 3)} ({amount(point[f'{column}_se'].item(), 2)})"

        def share(column: str) -> str:
            if column not in point or np.isnan(point[column]):
                return "-"
            value, most = point[column].item(), self.settings["max_risk"]
            if column.endswith(".risk") and value < most <= round(value, 3):
                value = np.floor(1000 * value) / 1000  # A safe risk must not read as one that is not.
            return f"{value:.1%} ({100 * point[f'{column}_se'].item():.1f})".replace("nan", "-")

        table = text_table(
            {
                "species": map(self.web._model.label, names),
                "biomass": (mean(stocks[name]["biomass"]) for name in names),
                "limit": (amount(point[f"{name}.limit"].item(), 3) for name in names),
                "yield": (mean(stocks[name]["yield"]) for name in names),
                "risk": (share(f"{name}.risk") for name in names),
                "collapse": (share(f"{name}.collapse_probability") for name in names),
                "yield variability": (share(f"{name}.variability") for name in names),
            }
        )
        hidden = len(stocks) - len(names)
        return table + f"\n  ... and {hidden:,} more in the full table." * (hidden > 0)
