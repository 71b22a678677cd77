"""The result of `limits`."""

import dataclasses
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from fishweb._result import Result
from fishweb.mar._limits.objectives import OBJECTIVES
from fishweb.mar._text import frame_as_text

STATES = {
    "bounded": "both too little and too much fishing are unsustainable",
    "upper-only": "there is no lower limit",
    "lower-only": "there is no upper limit",
    "unbounded": "every rate is sustainable",
    "lower-below-zero-catch": "the lower limit lies below zero catch, so it cannot be reached",
    "below-zero-catch": "the whole range lies below zero catch, so not even a closure is enough",
    "empty": "no rate of this stock is sustainable while the others are held",
    "split": "sustainable rates form several ranges, of which the nearest to the held rate is given",
    "non-stationary": "the model has no long-run distribution",
}


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Limits(Result):
    """Ecologically sustainable exploitation rates.

    Attributes:
        ranges: For each fished stock, `lower` and `upper` in standard deviations from its mean rate
            (infinite where there is no limit, NaN where there is no range), the `state`, and the part
            at or above zero catch on the user's scale (`lower_rate`, `upper_rate`). With draws, 95%
            intervals of both ends follow.
        risks: Each limit, and the risk of being below it at the held rates.
        draw_states: For each stock, how many draws gave each state.
        data: `risk` and `probability` of sustainability along each rate (`curve_`) and over two (`map_`).
        statistics: `alpha`, the joint `risk` and `probability` at the held rates, and counts of draws.
    """

    kind: ClassVar[str] = "mar.limits"
    title: ClassVar[str] = "Ecologically sustainable exploitation rates"

    ranges: pd.DataFrame
    risks: pd.DataFrame
    draw_states: pd.DataFrame | None
    data: xr.Dataset
    statistics: dict[str, Any]

    @property
    def table(self) -> pd.DataFrame:
        return self.ranges

    def summary(self) -> str:
        facts = self.statistics
        held = "the held rates" if self.settings["hold"] else "mean rates"
        step, when = facts.get("step", "year"), ""
        if "worst_season" in facts:
            when = (
                f" That must hold in every {step}, with rates that are the same all year; "
                f"at {held} the risk is highest in {facts['worst_season']}."
            )
        elif step != "year":
            when = f" That is the risk in any one {step}, and not over a year."
        lines = [
            f"Sustainable means a long-run risk of at most {facts['alpha']:g} that "
            f"{OBJECTIVES[self.settings['objective']]}.{when}",
            f"At {held} the risk is {facts['risk']:.4f}"
            + (
                f", and {facts['probability'] * facts['draws']:,.0f} of {facts['draws']:,} "
                f"{facts['draw_kind']} draws are sustainable "
                f"({facts['non_stationary_draws']:,} are not stationary)."
                if facts["draws"]
                else "."
            ),
            "",
            f"Each stock's range with the others at {held}, in standard deviations from its mean rate"
            + (
                ""
                if self.ranges["zero_catch"].isna().to_numpy().all()
                else f" and as a rate ({facts['rate_unit']})"
            )
            + ":",
        ]
        shown = self.ranges.loc[:, ["stock", "lower", "upper", "lower_rate", "upper_rate", "state"]]
        if facts["draws"]:
            ends = self.ranges[["upper_rate_lo95", "upper_rate_hi95"]].to_numpy()
            shown["upper_rate, 95%"] = ["" if np.isnan(a) else f"{a:.3g} to {b:.3g}" for a, b in ends]
        lines += [frame_as_text(shown), ""]
        return "\n".join(lines + [f"{state}: {STATES[state]}." for state in dict.fromkeys(shown["state"])])
