"""The result of `reference_points`."""

import dataclasses

import numpy as np
import pandas as pd

from fishweb._core.text import amount, text_table
from fishweb._result import Result


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ReferencePoints(Result):
    """Reference points, and the equilibrium curves on which they lie.

    Attributes:
        points: For each `point`, its `f`, amounts per recruit, `spr` as a share of the unfished, totals if
            there is a stock-recruit curve, whether it `exists`, and a `note` that says why not.
        curve: The same quantities over a range of F.
        inputs: The values used at each age.
    """

    kind = "age.reference_points"
    title = "Reference points"

    points: pd.DataFrame
    curve: pd.DataFrame
    inputs: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        return self.points

    def summary(self) -> str:
        headers = {
            "f": "F",
            "yield_per_recruit": "yield/recruit",
            "ssb_per_recruit": "SSB/recruit",
            "spr": "SPR",
        }
        headers |= {"yield": "yield", "ssb": "SSB"} if "ssb" in self.points else {}
        columns = {header: map(amount, self.points[name]) for name, header in headers.items()}
        columns["F"] = ("none" if np.isnan(f) else f"{f:.4f}" for f in self.points["f"])  # pyright: ignore
        lines = [
            f"F is {self.settings['f_meaning']}, per year. Yield counts landings only.",
            text_table({"point": self.points["point"], **columns}),
        ]
        if "ssb" not in self.points:
            lines.append("Fmsy and Fcrash need a stock-recruit curve: give recruitment (--recruitment).")
        return "\n".join(lines)
