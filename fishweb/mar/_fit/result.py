"""The result of `fit`."""

import dataclasses
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from fishweb._result import Result
from fishweb.inference import PosteriorMixin
from fishweb.mar._model.clock import MONTHS
from fishweb.mar._model.stationary import STATIONARY_BELOW, Model
from fishweb.mar._text import frame_as_text

_METHODS = {"gls": "constrained GLS", "ols": "least squares per equation", "kalman": "the Kalman filter"}
_FORMS = {
    "shared": "One shock acts on all series, so the entries of Sigma are one number.",
    "equalvarcov": "Sigma has one variance and one covariance.",
}


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit(PosteriorMixin, Result):
    """A fitted MAR(1) model. Values are on the model's scale unless said otherwise.

    Attributes:
        estimates: `parameter, estimate, lower, upper, free`, and `r_hat, ess` for a Bayesian fit.
        matrices: B, D, Sigma and whichever of C, intercept, trend, season, R, offset and start there are.
        draws: The same for each bootstrap or posterior draw.
        data: By year and series: observations, one-step predictions, residuals and smoothed states,
            with the drivers and the scaling. With several steps a year, July 1991 is the year 1991.5.
        statistics: The method, the time `step`, log-likelihood, AICc, and counts of parameters and values.
        stationary: The long-run `mean`, the same as a `level` on the user's scale, and covariance `V`.
        sensitivity: The change in each long-run mean for one more unit of each driver.
        stability: Return rates, reactivities and the share of variance due to interactions.
        checks: Conditional R2 and tests of the residuals.
        unit_roots: Dickey-Fuller and Phillips-Perron tests of each series and driver.
        models: The best models of a search.
        holdout: Both out-of-sample tests, by series.
        holdout_paths: The forward run through the held-out years, on the user's scale.
        forecast: Future values with 95% prediction intervals, on the user's scale.
        seasons: Each season's effect, and its long-run `level` on the user's scale.
        limits: Biomass limits found in the table.
    """

    kind: ClassVar[str] = "mar.fit"
    title: ClassVar[str] = "Multivariate autoregression"

    estimates: pd.DataFrame
    matrices: xr.Dataset
    draws: xr.Dataset
    data: xr.Dataset
    statistics: dict[str, Any]
    stationary: pd.DataFrame
    sensitivity: pd.DataFrame
    stability: pd.DataFrame
    checks: pd.DataFrame
    unit_roots: pd.DataFrame
    models: pd.DataFrame | None = None
    holdout: pd.DataFrame | None = None
    holdout_paths: pd.DataFrame | None = None
    forecast: pd.DataFrame | None = None
    limits: dict[str, float] = dataclasses.field(default_factory=dict)
    posterior_groups: dict[str, xr.Dataset] | None = None
    seasons: pd.DataFrame | None = None

    @property
    def table(self) -> pd.DataFrame:
        return self.estimates

    @property
    def failed(self) -> bool:
        return not self.statistics["converged"]

    @property
    def model(self) -> Model:
        """The estimates as a JAX model. Its drivers are the rates and then the covariates.

        A trend is held at the last time step, as part of the intercept. Seasonal terms are left out, so
        its long-run mean is the mean over the year.
        """
        B, D, intercept = model_parts(self.matrices, self.data.sizes["year"])
        return Model(B=B, D=D, Sigma=self.matrices["Sigma"].values, intercept=intercept)

    @property
    def _step(self) -> str:
        return self.statistics.get("step", "year")

    def _span(self) -> str:
        years = self.data["year"].values[[0, -1]].astype(int)
        if self._step == "year":
            return f"{years[0]}-{years[1]}"
        if "quarter" in self.data.coords:
            first, last = (f"Q{quarter}" for quarter in self.data["quarter"].values[[0, -1]])
        else:
            first, last = (MONTHS[month - 1] for month in self.data["month"].values[[0, -1]])
        return f"each {self._step} from {first} {years[0]} to {last} {years[1]}"

    def summary(self) -> str:
        facts, steps = self.statistics, f"{self._step}s"
        bayes = self.posterior_groups is not None
        how = "NUTS" if bayes else _METHODS[facts["method"]]
        of = "the catches of " * (facts.get("quantity") == "catch")
        lines = [f"MAR(1) of {of}{', '.join(self.data['series'].values)}, {self._span()}, by {how}."]
        if form := _FORMS.get(self.settings["process_covariance"]):
            lines.append(form)
        if held := [name for name in self.settings.get("fix") or () if name.startswith(("Sigma", "Q", "R"))]:
            lines.append(f"Held as given, and not estimated: {', '.join(held)}.")
        if common := self.settings.get("common"):
            lines.append(f"The same for all series: {', '.join(common)}.")
        if self.seasons is not None:
            lines.append("Seasonal effects sum to zero over the year; the table `seasons` has them all.")
        missing = self.data["observed"].isnull().sum("year").to_series()
        if gaps := [f"{name} {count}" for name, count in missing.items() if count]:
            lines.append(f"{steps.capitalize()} missing: {', '.join(gaps)}.")
        if "D" not in self.matrices:
            lines.append("No exploitation rates are in the model.")
        if not bayes:
            lines.append(
                f"Log-likelihood {facts['log_likelihood']:.3f}, AICc {facts['aicc']:.2f}, "
                f"{facts['parameters']} parameters for {facts['observations']} values."
            )
        if self.models is not None:
            gap = self.models["delta_aicc"].to_numpy()[1:2]
            lines.append(
                f"The {facts['search']} search of {facts['models']:,} models chose the interactions: "
                f"{self.models['interactions'][0]}"
                + (f" (the next is {gap[0]:.1f} AICc units behind)" if len(gap) else "")
                + ". Intervals take that choice as given."
            )
        kind = "posterior" if bayes else "bootstrap"
        rows = self.estimates[self.estimates["free"]].loc[:, ["parameter", "estimate", "lower", "upper"]]
        intro = f"Estimates with 95% intervals from {facts['draws']:,} {kind} draws:"
        lines += [
            "",
            intro if facts["draws"] else "Estimates:",
            frame_as_text(rows.dropna(axis=1, how="all")),
            "",
        ]
        measures = dict(zip(self.stability["parameter"], self.stability["estimate"], strict=True))
        rate = f"{measures['return_rate']:.2f}" + f" a {self._step}" * (self._step != "year")
        if not measures["return_rate"] < STATIONARY_BELOW:
            lines.append(f"Not stationary: the largest eigenvalue has modulus {measures['return_rate']:.3f}.")
        elif np.isnan(measures["reactivity"]):
            lines.append(f"Stationary, with return rate {rate} (slow near 1) and no process error.")
        else:
            lines.append(
                f"Stationary, with return rate {rate} (slow near 1), reactivity "
                f"{measures['reactivity']:.2f} and {measures['variance_share']:.0%} of variance due to B."
            )
        lines.append(f"Conditional R2: {_by_series(self.checks, 'conditional_r2')}.")
        if len(wandering := self.unit_roots["series"][self.unit_roots["df_t_p"] >= 0.05]):
            lines.append(f"A random walk is not rejected (Dickey-Fuller, 5%) for {', '.join(wandering)}.")
        if self.holdout is not None:
            lines.append(
                f"Forward-run RMSE over the last {facts['holdout']} {steps}, left out of a refit: "
                f"{_by_series(self.holdout, 'rmse')}."
            )
        return "\n".join(lines)


def model_parts(found: xr.Dataset, years: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """B, the effects of all drivers, and the last year's constant, from a fit's `matrices` or `draws`."""
    B = found["B"].values
    effects = np.concatenate([B[..., :0], *(found[name].values for name in ("D", "C") if name in found)], -1)
    constant = np.zeros(B.shape[:-1])
    for name, weight in (("intercept", 1.0), ("trend", (years - 1) / 2)):
        constant += weight * found[name].values if name in found else 0.0
    return B, effects, constant


def _by_series(table: pd.DataFrame, column: str) -> str:
    return ", ".join(
        f"{name} {value:.2f}" for name, value in zip(table["series"], table[column], strict=True)
    )
