"""The results of `project` and `fishing_map`."""

import dataclasses
from typing import Any

import pandas as pd
import xarray as xr

from fishweb._core.text import amount, text_table
from fishweb._result import Result
from fishweb.age._quantities import QUANTITIES


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Projection(Result):
    """Spawning biomass, yield and recruits for each scenario and year.

    Attributes:
        data: `ssb`, `yield` and `recruits` by scenario, year and quantile, each with a `_mean` and a
            `_noise_free` path; the `fishing` and `natural_mortality` applied; and, with a limit, `risk`
            (the share of replicates below it that year) and `risk_ever` (in any year so far).
    """

    kind = "age.project"
    title = "Age-structured projection"

    data: xr.Dataset

    @property
    def table(self) -> pd.DataFrame:
        columns = {}
        for name in QUANTITIES:
            for quantile in self.data["quantile"].values:
                columns[f"{name}_p{100 * quantile:.10g}"] = self.data[name].sel(quantile=quantile, drop=True)
            columns |= {column: self.data[column] for column in (f"{name}_mean", f"{name}_noise_free")}
        columns |= {name: self.data[name] for name in ("risk", "risk_ever") if name in self.data}
        return xr.Dataset(columns).to_dataframe(["scenario", "year"]).reset_index()

    def summary(self) -> str:
        end, quantiles = self.data.isel(year=-1), self.data["quantile"].values
        unit = self.data["ssb"].attrs["units"]
        columns = {
            "scenario": end["scenario"].values,
            "median SSB": map(amount, end["ssb"].sel(quantile=0.5).values),
        }
        if len(quantiles) > 1:
            columns[f"{100 * quantiles[0]:g}-{100 * quantiles[-1]:g}%"] = (
                f"{amount(row[0])} to {amount(row[-1])}" for row in end["ssb"].values
            )
        columns["median yield"] = map(amount, end["yield"].sel(quantile=0.5).values)
        lines = [
            f"{self.settings['model']['name'] or 'Projection'}, {self.data['year'].values[0]} to "
            f"{end['year'].item()}, {self.settings['replicates']:,} replicates.",
            f"In {end['year'].item()}{f' (biomass in {unit})' if unit else ''}:",
        ]
        if "risk" not in end:
            return "\n".join([*lines, text_table(columns)])
        columns["risk"] = (f"{risk:.1%}" for risk in end["risk"].values)
        columns["risk ever"] = (f"{risk:.1%}" for risk in end["risk_ever"].values)
        note = (
            f"Risk is the chance that SSB is below {amount(self.settings['limit'])} then; risk ever, "
            "in any year."
        )
        return "\n".join([*lines, text_table(columns), note])


AXES = ("juvenile", "adult")


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FishingMap(Result):
    """The last year of a projection for each pair of juvenile and adult F.

    Attributes:
        data: Median `ssb`, `yield` and `recruits`, and with a limit `risk` and `risk_ever`.
        current: The scenario's own juvenile and adult F in its first year.
    """

    kind = "age.fishing_map"
    title = "Juvenile and adult fishing"

    data: xr.Dataset
    current: dict[str, float]

    @property
    def table(self) -> pd.DataFrame:
        return self.data.to_dataframe(AXES).reset_index()

    def summary(self) -> str:
        table, unit = self.table, self.data["ssb"].attrs["units"]

        def best(rows: Any) -> str:
            row = rows.loc[rows["yield"].idxmax()]
            return (
                f"{amount(row['yield'])} {unit}".strip()
                + f" at juvenile F {row['juvenile']:.3g} and adult F {row['adult']:.3g}, "
                + f"leaving an SSB of {amount(row['ssb'])} {unit}".strip()
            )

        lines = [
            f"Scenario {self.settings['scenario']} in {self.settings['last_year']} at {len(table):,} "
            "pairs of F, "
            f"{self.settings['replicates']:,} replicates each. "
            f"Adults start at age {self.settings['adult_age']}.",
            f"Highest median yield: {best(table)}.",
        ]
        if "risk" in table:
            safe = table[table["risk"] <= 0.05]
            lines.append(
                f"With at most a 5% risk of an SSB below {amount(self.settings['limit'])}: "
                f"{best(safe) if len(safe) else 'no pair on this grid'}."
            )
        return "\n".join(lines)
