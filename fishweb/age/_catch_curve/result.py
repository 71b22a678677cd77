"""The result of `catch_curve`."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from fishweb._core.text import text_table
from fishweb._result import Result


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CatchCurves(Result):
    """Mortality per year, with a row for each group and year or cohort.

    Attributes:
        curves: The groups under their own headers, the year or cohort, `z` with its standard error and
            95% limits, the same for `f` if M is known, the ages used, the fit's statistics and a `status`,
            which is "ok" unless something is amiss. Single fish are counted in `n_aged` and `n_unaged`.
        points: Every catch, whether it was `used`, and the `fitted` catch.
    """

    kind = "age.catch_curve"
    title = "Catch curves"

    curves: pd.DataFrame
    points: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        return self.curves

    @property
    def groups(self) -> list[str]:
        """The columns that name each curve's group."""
        return list(self.settings.get("groups", ()))

    def _labels(self) -> list[str]:
        """The columns that tell the curves apart."""
        return [name for name in dict.fromkeys([*self.groups, self.settings["by"]]) if name in self.curves]

    def summary(self) -> str:
        curves, labels, method = self.curves, self._labels(), self.settings["method"]
        pool = self.settings.get("pool")
        method += f", pooled over {' and '.join(pool)}" if pool else ""
        fitted = curves.dropna(subset="z")
        rates = [name for name in ("z", "f") if name in curves]
        if len(curves) == 1:
            row = curves.iloc[0]
            named = "".join(f", {group} {row[group]}" for group in self.groups)
            named += f", {row['n_aged']:,} aged fish" if "n_aged" in curves else ""
            lines = [f"Catch curve ({method}){named}, ages {row['first_age']:g} to {row['last_age']:g}."]
            lines += [
                f"{name.upper()} = {row[name]:.4f} per year (SE {row[f'{name}_se']:.4f}, "
                f"95% interval {row[f'{name}_lower']:.4f} to {row[f'{name}_upper']:.4f})."
                for name in rates
            ]
            return "\n".join(lines)
        by = " and ".join(filter(None, [", ".join(labels[:-1]), labels[-1]]))
        lines = [f"{len(fitted)} of {len(curves)} catch curves fitted, one for each {by} ({method})."]
        lines += [
            f"{name.upper()} per year: mean {fitted[name].mean():.3f}, SD {fitted[name].std():.3f}, "
            f"range {fitted[name].min():.3f} to {fitted[name].max():.3f}."
            for name in rates
            if len(fitted) > 1 or not self.groups
        ]
        if flagged := np.count_nonzero(fitted["status"] != "ok"):
            lines.append(f"These figures include {flagged} with a rising curve or a negative F.")
        ages = zip(curves["first_age"], curves["last_age"], strict=True)
        columns: dict[str, Any] = {label: curves[label] for label in labels}
        columns |= {name: curves[name] for name in ("n_aged", "n_unaged") if name in curves}
        columns |= {"ages": ("-" if np.isnan(low) else f"{low:g}-{high:g}" for low, high in ages)}
        columns |= {name.upper(): [_rate(value) for value in curves[name]] for name in rates}
        columns |= {"SE": [_rate(value) for value in curves["z_se"]], "status": curves["status"]}
        return "\n".join([*lines, text_table(columns)])


def _rate(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:.3f}"
