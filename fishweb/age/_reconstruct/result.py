"""The results of `reconstruct` and `ssb_from_share`."""

import dataclasses

import pandas as pd

from fishweb._core.text import amount, text_table
from fishweb._result import Result

SHARE_ROLES = ("companion_ssb", "percent")


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Reconstruction(Result):
    """Spawning biomass and the immature share of the catch.

    Attributes:
        yearly: `ssb` (with `ssb_lower` and `ssb_upper` where F has limits), `f`, `harvest_fraction`,
            `mature_catch`, `catch_biomass`, `immature_share` by number, and a `status`.
    """

    kind = "age.reconstruct"
    title = "Reconstructed spawning biomass"

    yearly: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        return self.yearly

    def summary(self) -> str:
        yearly = self.yearly.set_index("year")
        ssb, immature = yearly["ssb"], yearly["immature_share"]
        columns = {
            "year": yearly.index,
            "SSB": map(amount, ssb),
            "F": (amount(f, 3) for f in yearly["f"]),
            "immature %": (amount(100 * share, 3) for share in immature),
            "status": yearly["status"],
        }
        return (
            f"Spawning biomass in {ssb.count()} of {len(ssb)} years: "
            f"from {amount(ssb.min())} ({ssb.idxmin()}) "
            f"to {amount(ssb.max())} ({ssb.idxmax()}), in tonnes if thousands of fish meet weights in kg.\n"
            f"Immature share of the catch by number: mean {immature.mean():.1%}, range {immature.min():.1%} "
            f"to {immature.max():.1%}.\n{text_table(columns)}"
        )


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ShareEstimate(Result):
    """Spawning biomass from that of a companion stock, in the same unit.

    Attributes:
        yearly: `ssb`, `companion_ssb` and `percent` for each year.
    """

    kind = "age.ssb_from_share"
    title = "Spawning biomass from a share of the catch"

    yearly: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        return self.yearly

    def summary(self) -> str:
        columns = {name: map(amount, self.yearly[name]) for name in ("ssb", *SHARE_ROLES)}
        return (
            f"Spawning biomass averages {amount(self.yearly['ssb'].mean(), 3)}, "
            "in the companion stock's unit.\n" + text_table({"year": self.yearly["year"], **columns})
        )
