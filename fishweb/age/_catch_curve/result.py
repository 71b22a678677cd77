"""The result of `catch_curve`."""

import dataclasses

import numpy as np
import pandas as pd

from fishweb._core.text import text_table
from fishweb._result import Result


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CatchCurves(Result):
    """Mortality per year, with a row for each year or cohort.

    Attributes:
        curves: `z` with its standard error and 95% limits, the same for `f` if M is known, the ages
            used, the fit's statistics and a `status`, which is "ok" unless something is amiss.
        points: Every catch, whether it was `used`, and the `fitted` catch.
    """

    kind = "age.catch_curve"
    title = "Catch curves"

    curves: pd.DataFrame
    points: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        return self.curves

    def summary(self) -> str:
        curves, by, method = self.curves, self.settings["by"], self.settings["method"]
        fitted = curves.dropna(subset="z")
        rates = [name for name in ("z", "f") if name in curves]
        if len(curves) == 1:
            row = curves.iloc[0]
            lines = [f"Catch curve ({method}), ages {row['first_age']:g} to {row['last_age']:g}."]
            lines += [
                f"{name.upper()} = {row[name]:.4f} per year (SE {row[f'{name}_se']:.4f}, "
                f"95% interval {row[f'{name}_lower']:.4f} to {row[f'{name}_upper']:.4f})."
                for name in rates
            ]
            return "\n".join(lines)
        lines = [f"{len(fitted)} of {len(curves)} catch curves fitted, one for each {by} ({method})."]
        lines += [
            f"{name.upper()} per year: mean {fitted[name].mean():.3f}, SD {fitted[name].std():.3f}, "
            f"range {fitted[name].min():.3f} to {fitted[name].max():.3f}."
            for name in rates
        ]
        if flagged := np.count_nonzero(fitted["status"] != "ok"):
            lines.append(f"These figures include {flagged} with a rising curve or a negative F.")
        ages = zip(curves["first_age"], curves["last_age"], strict=True)
        columns = {
            by: curves[by],
            "ages": ("-" if np.isnan(low) else f"{low:g}-{high:g}" for low, high in ages),
        }
        columns |= {name.upper(): [_rate(value) for value in curves[name]] for name in rates}
        columns |= {"SE": [_rate(value) for value in curves["z_se"]], "status": curves["status"]}
        return "\n".join([*lines, text_table(columns)])


def _rate(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:.3f}"
