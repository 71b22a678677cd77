"""The result of `tipping_points`."""

import dataclasses
from functools import cached_property

import pandas as pd

from fishweb._result import Result
from fishweb.foodweb._models.web import FoodWeb, from_toml
from fishweb.foodweb._tipping.findings import Findings
from fishweb.foodweb._tipping.summary import summary
from fishweb.foodweb._tipping.zones import safe_table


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
        cautions: Those of the warnings that concern the model itself, and do not make the analysis a failure.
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
    cautions: tuple[str, ...] = ()

    @cached_property
    def web(self) -> FoodWeb:
        return from_toml(self.settings["model"])

    @property
    def table(self) -> pd.DataFrame:
        return self.thresholds

    @property
    def failed(self) -> bool:
        return bool(set(self.warnings) - set(self.cautions))

    @property
    def safe(self) -> pd.DataFrame:
        """Where each species persists and no attractor lacks it, so that it returns after a depletion."""
        return safe_table(self.ranges, next(iter(self.settings["across"] or ()), None))

    def tables(self) -> dict[str, pd.DataFrame]:
        return super().tables() | {"safe": self.safe}

    def summary(self) -> str:
        return summary(Findings(self))
