"""The result of an assessment."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar

import pandas as pd
import xarray as xr

from fishweb._core.errors import ComputationError
from fishweb._result import Result
from fishweb.inference import PosteriorMixin
from fishweb.surplus._assess.projection import Future
from fishweb.surplus._assess.scenarios import Scenarios, check_scenarios, default_catches
from fishweb.surplus._assess.summary import summarise


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Assessment(PosteriorMixin, Result):
    """A stock's status, reference points, diagnostics and projections.

    Estimates are posterior medians or maximum-likelihood values, and intervals hold 95%. Biomass is in
    the catch's unit, and `b_ratio` and `f_ratio` are B/B_MSY and F/F_MSY. F is catch over biomass in the
    yearly models, and an instantaneous rate in the continuous one.

    Attributes:
        stock: The stock's name, or the file's.
        estimates: The main table. `B` and `F` are for the last year of catch, `B_next` for the next.
            In the continuous model `B` and `F` are for the end of the data, `settings["status_time"]`.
        trajectory: Catch, biomass and F by year, with intervals.
        kobe: The probability of each quadrant of the Kobe plot in the last year of catch.
        projections: Status and risk for each catch option and year.
        priors: Each prior, its 95% range, and whether it is a default. Empty for maximum likelihood.
        residuals: Each index, its fitted value, the log of their ratio, and `osa_residual`, the
            one-step-ahead residual. NaN marks a gap.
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
        caution: How the status changes when a fixed initial depletion is freed, or None if it does not.
        start_test: The status with that start assumed and estimated. Empty if the fit estimates it.
        checklist: The seven points of acceptance, each with its verdict and evidence.
        advice: The first projected year's catch by the ICES rule, at F_MSY, at current F and unfished.
        fishing_projections: As `projections`, for each scenario by F.
        series: The catch and each index: their years, timing and errors.
        states: In the continuous model, biomass and F at every step of its grid.
        catch_residuals: In the continuous model, as `residuals` for the catch.
        catch_checks: In the continuous model, as `checks` for the catch.
        final_state: What the continuous model projects from.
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
    caution: str | None = None
    start_test: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    checklist: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    advice: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    fishing_projections: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    series: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    states: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    catch_residuals: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    catch_checks: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    final_state: dict[str, Any] | None = None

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
        return _last_years(self.projections, "catch")

    @property
    def fishing_options(self) -> pd.DataFrame:
        """The last year of `fishing_projections`: one row for each scenario by F."""
        return _last_years(self.fishing_projections, "scenario")

    @property
    def kobe_matrix(self) -> pd.DataFrame:
        """For each catch and year, the chance that the year starts with B >= B_MSY and has F <= F_MSY."""
        if "p_green" not in self.projections:
            return pd.DataFrame()
        matrix = self.projections.pivot(index="catch", columns="year", values="p_green")
        return matrix.rename(columns=str).rename_axis(columns=None).reset_index()

    def tables(self) -> dict[str, pd.DataFrame]:
        derived = {name: getattr(self, name) for name in ("catch_options", "fishing_options", "kobe_matrix")}
        tables = {"estimates": self.estimates} | derived | super().tables()
        return {name: table for name, table in tables.items() if len(table)}

    def project(
        self,
        catches: Sequence[float] | None = None,
        *,
        years: int = 10,
        fishing: str | Sequence[str | float] | None = None,
        intermediate_years: int | None = None,
        intermediate_catch: float | Sequence[float] | None = None,
    ) -> "Assessment":
        """The same assessment under other scenarios, which `assess` describes. Nothing is refitted."""
        if self.settings["errors"] == "continuous" and self.final_state is None:
            raise ComputationError(
                f"The fit of {self.stock} has no standard errors, so it cannot be projected."
            )
        return projected(
            self, check_scenarios(catches, years, fishing, intermediate_years, intermediate_catch)
        )

    def summary(self) -> str:
        return summarise(self)


def _last_years(projections: pd.DataFrame, key: str) -> pd.DataFrame:
    return (
        projections.groupby(key, sort=False).tail(1).reset_index(drop=True)
        if len(projections)
        else projections
    )


def projected(result: Assessment, scenarios: Scenarios) -> Assessment:
    settings, last_catch = result.settings, result.trajectory["catch"].iloc[-2]
    msy = result.estimates.set_index("parameter").at["MSY", "estimate"]
    catches = scenarios.catches or default_catches(last_catch, msy)
    scenarios = dataclasses.replace(scenarios, catches=catches)
    if settings["errors"] == "continuous":
        tables = _continuous_future(result.final_state, scenarios, settings["seed"])
    else:
        future = Future(
            result.draws, scenarios, last_catch=last_catch, shape=settings["shape"], seed=settings["seed"]
        )
        tables = future.table(catches), future.table(scenarios.fishing), future.advice()
    return dataclasses.replace(
        result,
        projections=tables[0],
        fishing_projections=tables[1],
        advice=tables[2],
        settings=settings | scenarios.settings(),
    )


def _continuous_future(
    state: dict[str, Any] | None, scenarios: Scenarios, seed: int
) -> tuple[pd.DataFrame, ...]:
    from fishweb.surplus._assess import continuous

    if state is None:
        return pd.DataFrame(), pd.DataFrame(), pd.DataFrame()
    keywords = {"F_MSY": "f_msy_multiples", "current F": "f_multiples", None: "rates"}
    rates = {
        key: [one.size for one in scenarios.fishing if one.basis == basis] for basis, key in keywords.items()
    }
    table = continuous.project(
        state,
        catches=scenarios.catches or (),
        years=scenarios.years,
        intermediate=scenarios.intermediate,
        seed=seed,
        **rates,
    )
    table = table.loc[:, [*table.columns.drop("scenario"), "scenario"]]
    by_rate = [table.loc[table["scenario"] == str(one)] for one in scenarios.fishing]
    return (
        table.loc[table["scenario"].str.startswith("catch")].reset_index(drop=True),
        pd.concat(by_rate, ignore_index=True) if by_rate else pd.DataFrame(),
        continuous.advise(state, intermediate=scenarios.intermediate),
    )
