"""The result of `fit`."""

import dataclasses
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from fishweb._result import Result
from fishweb.inference import PosteriorMixin
from fishweb.mar._model.stationary import Model
from fishweb.mar._text import frame_as_text

_METHODS = {"gls": "constrained GLS", "ols": "least squares per equation", "kalman": "the Kalman filter"}


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit(PosteriorMixin, Result):
    """A fitted MAR(1) model. Values are on the model's scale unless said otherwise.

    Attributes:
        estimates: `parameter, estimate, lower, upper, free`, and `r_hat, ess` for a Bayesian fit.
        matrices: B, D, Sigma and whichever of C, intercept, trend, R, offset and start the model has.
        draws: The same for each bootstrap or posterior draw.
        data: By year and series: observations, one-step predictions, residuals and smoothed states,
            with the drivers and the scaling.
        statistics: The method used, log-likelihood, AICc, and counts of parameters, values and draws.
        stationary: The long-run `mean`, the same as a `level` on the user's scale, and covariance `V`.
        sensitivity: The change in each long-run mean for one more unit of each driver.
        stability: Return rates, reactivities and the share of variance due to interactions.
        checks: Conditional R2 and tests of the residuals.
        unit_roots: Dickey-Fuller and Phillips-Perron tests of each series and driver.
        models: The best models of a search.
        holdout: Both out-of-sample tests, by series.
        holdout_paths: The forward run through the held-out years, on the user's scale.
        forecast: Future values with 95% prediction intervals, on the user's scale.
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

    @property
    def table(self) -> pd.DataFrame:
        return self.estimates

    @property
    def failed(self) -> bool:
        return not self.statistics["converged"]

    @property
    def model(self) -> Model:
        """The estimates as a JAX model. Its drivers are the rates and then the covariates.

        A trend is held at the last year, as part of the intercept.
        """
        B, D, intercept = model_parts(self.matrices, self.data.sizes["year"])
        return Model(B=B, D=D, Sigma=self.matrices["Sigma"].values, intercept=intercept)

    def summary(self) -> str:
        facts, years = self.statistics, self.data["year"].values
        bayes = self.posterior_groups is not None
        how = "NUTS" if bayes else _METHODS[facts["method"]]
        lines = [f"MAR(1) of {', '.join(self.data['series'].values)}, {years[0]}-{years[-1]}, by {how}."]
        missing = self.data["observed"].isnull().sum("year").to_series()
        if gaps := [f"{name} {count}" for name, count in missing.items() if count]:
            lines.append(f"Years missing: {', '.join(gaps)}.")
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
        measures = self.stability.set_index("parameter")["estimate"]
        if np.isnan(measures["reactivity"]):
            lines.append(f"Not stationary: the largest eigenvalue has modulus {measures['return_rate']:.3f}.")
        else:
            lines.append(
                f"Stationary, with return rate {measures['return_rate']:.2f} (slow near 1), reactivity "
                f"{measures['reactivity']:.2f} and {measures['variance_share']:.0%} of variance due to B."
            )
        lines.append(f"Conditional R2: {_by_series(self.checks, 'conditional_r2')}.")
        if len(wandering := self.unit_roots["series"][self.unit_roots["df_t_p"] >= 0.05]):
            lines.append(f"A random walk is not rejected (Dickey-Fuller, 5%) for {', '.join(wandering)}.")
        if self.holdout is not None:
            lines.append(
                f"Forward-run RMSE over the last {facts['holdout']} years, left out of a refit: "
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
