"""The result of `calibrate`."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fishweb._core.text import some
from fishweb._result import Result
from fishweb.foodweb._models.web import FoodWeb, from_toml
from fishweb.inference import PosteriorMixin, sampling_fault

_MOST_SERIES_LISTED = 8


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Calibration(PosteriorMixin, Result):
    """A food web fitted to yearly observations.

    Attributes:
        estimates: The free parameters, index scales and sigmas with 95% intervals: the main table.
        correlation: Between the free parameters.
        fitted: Each series in each year: `observed`, `fitted` with its 95% limits, and the log `residual`.
        checks: Each series' misfit, and tests of its residuals.
        schedule: The scheduled parameters in every year.
        final: Each resource and stage after the last year, to pass on as `start=`.
        undetermined: The parameters that neither the data nor a prior pins down.
        converged: Whether the search reached an optimum.
        nll: The negative log-likelihood at that optimum.
        approximation: The normal approximation that `risk` draws from, on the log or logit scale.
        posterior_groups: The draws of a Bayesian fit; see `to_arviz`.
    """

    kind = "foodweb.calibrate"
    title = "Food-web calibration"

    estimates: pd.DataFrame
    correlation: pd.DataFrame
    fitted: pd.DataFrame
    checks: pd.DataFrame
    schedule: pd.DataFrame
    final: dict[str, Any]
    undetermined: tuple[str, ...]
    converged: bool
    nll: float
    approximation: dict[str, Any]
    posterior_groups: dict[str, xr.Dataset] | None = None

    @cached_property
    def web(self) -> FoodWeb:
        """The model with the estimates in place. Its start is that of the table's first year."""
        estimates = dict(zip(self.estimates["parameter"], self.estimates["estimate"], strict=True))
        return from_toml(self.settings["model"]).set(
            {path: estimates[path] for path in self.settings["free"]}
        )

    @property
    def table(self) -> pd.DataFrame:
        return self.estimates

    @property
    def failed(self) -> bool:
        return (
            sampling_fault(self.posterior_groups) is not None if self.posterior_groups else not self.converged
        )

    def summary(self) -> str:
        settings, years = self.settings, self.schedule["year"]
        lines = [
            f"{self.web.name} fitted to {self.checks['points'].sum()} observations of "
            f"{len(self.checks)} series, years {years.iloc[0]} to {years.iloc[-1]}."
        ]
        if self.posterior_groups:
            lines.append(
                f"Posterior medians and 95% intervals, "
                f"from {settings['chains']} chains of {settings['draws']} draws:"
            )
        else:
            state = "converged" if self.converged else "NOT converged"
            lines.append(f"Estimates and 95% intervals ({state}; negative log-likelihood {self.nll:.2f}):")
        many = len(self.checks) > _MOST_SERIES_LISTED
        shown = self.estimates.head(len(settings["free"])) if many else self.estimates
        width = shown["parameter"].str.len().max()
        for name, estimate, lower, upper in shown.iloc[:, :4].itertuples(index=False):
            interval = "not determined" if np.isnan(lower) else f"{lower:.4g} to {upper:.4g}"
            lines.append(f"  {name:<{width}}  {estimate:<10.4g} ({interval})")
        lines += ["The table has each series' scale and sigma too."] * many
        for prior in dict.fromkeys(settings["priors"].values()):
            names = [name for name, own in settings["priors"].items() if own == prior]
            lines.append(f"Prior for {some(names, 4)}: {prior}")
        shares = self.checks.dropna(subset="explained")
        shares = shares.sort_values("explained", ascending=False) if many else shares
        if len(shares):
            parts = (
                f"{name} {share:.0%}" if share >= 0 else f"{name} none (worse than a constant)"
                for name, share in zip(shares["series"], shares["explained"], strict=True)
            )
            lines.append(f"Variance of the logs explained: {some(parts, _MOST_SERIES_LISTED)}.")
        return "\n".join(lines)
