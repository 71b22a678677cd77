"""The result of an assessment."""

import dataclasses
import math
from collections.abc import Sequence
from typing import ClassVar

import pandas as pd
import xarray as xr

from fishweb._core.text import text_table
from fishweb._result import Result
from fishweb.inference import PosteriorMixin
from fishweb.surplus._assess.projection import COLLAPSE, check_options, default_catches, projection_table
from fishweb.surplus._model.input import NAMED_SHAPES


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Assessment(PosteriorMixin, Result):
    """A stock's status, reference points, diagnostics and projections.

    Estimates are posterior medians or maximum-likelihood values, and intervals hold 95%. Biomass is in
    the catch's unit, F is catch over biomass, and `b_ratio` and `f_ratio` are B/B_MSY and F/F_MSY.

    Attributes:
        stock: The stock's name, or the file's.
        estimates: The main table. `B` and `F` are for the last year of catch, `B_next` for the next.
        trajectory: Catch, biomass and F by year, with intervals.
        kobe: The probability of each quadrant of the Kobe plot in the last year of catch.
        projections: Status and risk for each catch option and year.
        priors: Each prior, its 95% range, and whether it is a default. Empty for maximum likelihood.
        residuals: Each index, its fitted value and the log of their ratio. NaN marks a gap.
        checks: Tests on each index's residuals, and its hindcast MASE.
        mohn: Mohn's rho, with the numbers of peels used and failed.
        peels: Each peel's status and relative difference from the full fit.
        retrospective: Each successful peel's trajectory.
        hindcasts: Each peel's forecast of the next index values.
        nll: The least negative log-likelihood, or None for a posterior.
        fault: Why the estimates cannot be used, or None if they can.
        bootstrap: The replicates of a maximum-likelihood fit.
        prior_quantiles: What the figure of priors draws.
        posterior_groups: The posterior, which `to_arviz` converts.
    """

    kind: ClassVar[str] = "surplus.assess"
    title: ClassVar[str] = "Stock assessment by surplus production"

    stock: str
    estimates: pd.DataFrame
    trajectory: pd.DataFrame
    kobe: pd.DataFrame
    projections: pd.DataFrame
    priors: pd.DataFrame
    residuals: pd.DataFrame
    checks: pd.DataFrame
    mohn: pd.DataFrame
    peels: pd.DataFrame
    retrospective: pd.DataFrame
    hindcasts: pd.DataFrame
    nll: float | None
    fault: str | None
    bootstrap: xr.Dataset | None
    prior_quantiles: xr.Dataset | None
    posterior_groups: dict[str, xr.Dataset] | None

    @property
    def table(self) -> pd.DataFrame:
        return self.estimates

    @property
    def failed(self) -> bool:
        return self.fault is not None

    @property
    def draws(self) -> xr.Dataset:
        """The posterior draws, or the bootstrap replicates, along `chain` and `draw`."""
        return self._groups()["posterior"] if self.bootstrap is None else self.bootstrap

    @property
    def catch_options(self) -> pd.DataFrame:
        """The last year of `projections`: one row for each catch option."""
        return self.projections.groupby("catch", sort=False).tail(1).reset_index(drop=True)

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {"estimates": self.estimates, "catch_options": self.catch_options} | super().tables()
        return {name: table for name, table in tables.items() if len(table)}

    def project(self, catches: Sequence[float] | None = None, *, years: int = 10) -> "Assessment":
        """The same assessment with projections under other constant catches. Nothing is refitted."""
        catches, years = check_options(catches, years)
        if catches is None:
            msy = self.estimates.set_index("parameter").at["MSY", "estimate"]
            catches = default_catches(self.trajectory["catch"].iloc[-2], msy)
        shape, seed = self.settings["shape"], self.settings["seed"]
        return dataclasses.replace(
            self,
            projections=projection_table(self.draws, catches, years=years, shape=shape, seed=seed),
            settings=self.settings | {"catches": catches, "years": years},
        )

    def summary(self) -> str:
        parts = [self._status(), self._estimates(), self._priors(), self._checks(), self._options()]
        return "\n\n".join(part for part in parts if part)

    def _status(self) -> str:
        shape, (first, *_, last, _) = self.settings["shape"], self.trajectory["year"]
        curve = {value: name.title() for name, value in NAMED_SHAPES.items()}.get(shape)
        method = "Bayesian state-space" if self.nll is None else "observation-error"
        lines = [
            f"{self.stock}, {first}-{last}: {method} {curve or f'Pella-Tomlinson (p = {shape:g})'} model, "
            f"fitted to {', '.join(self.checks['index'])}."
        ]
        if self.fault:
            lines.append(f"Do not use these numbers: {self.fault}.")
        rows = self.estimates.set_index("parameter")
        for name, side, column in (("B/B_MSY", "below", "below_b_msy"), ("F/F_MSY", "above", "above_f_msy")):
            estimate, lower, upper = map(_number, rows.loc[name, ["estimate", "lower", "upper"]])
            chance = _percent(self.kobe.loc[self.kobe[column], "probability"].sum())
            lines.append(
                f"{name} in {last} is {estimate} ({lower} to {upper}), {side} 1 with probability {chance}."
            )
        return "\n".join(lines)

    def _estimates(self) -> str:
        shown = ~self.estimates["parameter"].str.startswith(("B_next", "E_MSY"))
        table = self.estimates.loc[shown, ["parameter", "estimate", "lower", "upper"]]
        rows = [(name, *map(_number, values)) for name, *values in table.itertuples(index=False)]
        basis = "Posterior medians and 95% intervals"
        if self.nll is not None:
            basis = f"Maximum likelihood (negative log-likelihood {self.nll:.4f}) and 95% bootstrap intervals"
        return f"{basis}:\n{_aligned([tuple(table.columns), *rows])}"

    def _priors(self) -> str:
        lines = [
            f"  {name} ~ {prior}, 95% from {_number(lower)} to {_number(upper)}{' (default)' * default}"
            for name, prior, lower, upper, default in self.priors.itertuples(index=False)
        ]
        if "initial_depletion" not in self.priors["parameter"].tolist():
            first = self.trajectory["year"].iloc[0]
            lines.append(f"  B/K in {first} is taken as {self.settings['initial_depletion']:g}")
        if self.nll is None:
            return "\n".join(["Priors:", *lines])
        return "\n".join(["Assumed:", *lines, "  No process error, which the intervals and risks thus omit"])

    def _checks(self) -> str:
        lines = ["Checks:"]
        if self.posterior_groups:
            diverging = self.posterior_groups["sample_stats"]["diverging"].values
            lines.append(
                f"  R-hat up to {self.estimates['r_hat'].max():.3f}, effective size at least "
                f"{self.estimates['ess'].min():,.0f}, {diverging.sum():,} of {diverging.size:,} draws "
                "divergent"
            )
        for row in self.checks.to_dict("records"):
            mase = f", hindcast MASE {_number(row['mase'])} (n = {row['hindcasts']})" * (row["hindcasts"] > 0)
            lines.append(
                f"  {row['index']}: RMSE {_number(row['rmse'])}, runs test p {_number(row['runs_p'])}{mase}"
            )
        if len(self.peels):
            biomass, rate = self.mohn.to_dict("records")[:2]
            rho = f"{biomass['rho']:+.3f} for B/B_MSY and {rate['rho']:+.3f} for F/F_MSY"
            lines.append(
                f"  Mohn's rho {rho if biomass['peels'] else 'unknown'}, from {biomass['peels']} of "
                f"{len(self.peels)} peels"
            )
        return "\n".join(lines)

    def _options(self) -> str:
        header = ("catch", "B/B_MSY", "95% interval", "B < B_MSY", "F > F_MSY", "collapse", "outcome")
        rows = [
            (
                f"{row['catch']:g}",
                f"{row['end_b_ratio']:.2f}",
                f"{row['end_b_ratio_lower']:.2f} to {row['end_b_ratio_upper']:.2f}",
                *(_percent(row[name]) for name in ("p_below_b_msy", "p_above_f_msy", "p_collapse")),
                row["outcome"],
            )
            for row in self.catch_options.to_dict("records")
        ]
        years = self.projections["year"]
        return (
            f"After a constant catch from {years.min()} to the end of {years.max()} "
            f"(collapse is B below {COLLAPSE:g} B_MSY):\n{_aligned([header, *rows])}"
        )


def _number(value: float) -> str:
    if math.isnan(value):
        return "unknown"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:#.3g}".removesuffix(".")


def _percent(probability: float) -> str:
    return "<1%" if probability < 0.01 else ">99%" if probability > 0.99 else f"{probability:.0%}"


def _aligned(rows: list[tuple[str, ...]]) -> str:
    return text_table({header: cells for header, *cells in zip(*rows, strict=True)}, most_rows=len(rows))
