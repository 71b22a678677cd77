"""The result of a production fit, and its summary in words."""

import dataclasses
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from fishweb._core.text import amount, counted, some, text_table
from fishweb._result import Result
from fishweb.inference import PosteriorMixin
from fishweb.surplus._labels import covariate_step

_number = partial(amount, digits=3)


def _span(lower: float, upper: float) -> str:
    return "-" if np.isnan(lower) else f"{_number(lower)} to {_number(upper)}"


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ProductionFit(PosteriorMixin, Result):
    """Production curves for one stock or many, in the user's units.

    Attributes:
        shape: The shape p of the fit that `stocks` describes.
        stocks: A row for each stock: estimates, 95% intervals, reference points and a `status`.
        models: The models compared, by AIC and likelihood ratio; for a Bayesian fit, its LOO.
        shared: For random effects, their mean `mu` and standard deviation `tau`.
        years: The years that were fitted, with expected production and residuals.
        curves: Production against biomass at a covariate of zero, with a 95% band.
        posterior_groups: The draws of a Bayesian fit. See `to_arviz` and `loo`.
    """

    kind: ClassVar[str] = "surplus.fit"
    title: ClassVar[str] = "Surplus production"

    shape: float
    stocks: pd.DataFrame
    models: pd.DataFrame
    shared: pd.DataFrame | None = None
    years: pd.DataFrame
    curves: xr.Dataset
    posterior_groups: dict[str, xr.Dataset] | None = None

    @property
    def table(self) -> pd.DataFrame:
        return self.stocks

    @property
    def failed(self) -> bool:
        return bool((self.stocks["status"] == "not converged").any())

    def summary(self) -> str:
        parts = [self._heading(), self._estimates(), self._effects(), self._comparison()]
        return "\n\n".join("\n".join(part) for part in parts if part)

    def _heading(self) -> list[str]:
        settings = self.settings
        method = "posterior medians" if settings["bayes"] else "maximum likelihood"
        origin = "as given" if settings["production_given"] else "from the change in biomass plus catch"
        best = ", the best by AIC" if len(settings["shape"]) > 1 else ""
        lines = [
            f"Pella-Tomlinson production with shape {self.shape:g}{best}; {method}.",
            f"{counted(self.curves.sizes['stock'], 'stock')} and {counted(len(self.years), 'year')} "
            f"of production, {origin}.",
        ]
        if settings["covariate"]:
            level = "zero" if settings["standardise"] == "none" else "its mean"
            lines.append(
                f"Each {covariate_step(settings)} multiplies production by exp(theta), with "
                f"{settings['effects']} effects. r and MSY hold with it at {level}."
            )
        return lines

    def _estimates(self) -> list[str]:
        names = ["r", "K", "MSY", "B_MSY"]
        if len(self.stocks) == 1:
            own = self.stocks.iloc[0]
            names += ["F_MSY", "sigma"] + ["theta"] * bool(self.settings["covariate"])
            estimates = [_number(own[name]) for name in names]
            spans = [_span(own[f"{name}_lower"], own[f"{name}_upper"]) for name in names]
            return [text_table({"parameter": names, "estimate": estimates, "95% interval": spans})]
        table = self.stocks
        columns: dict[str, Any] = {"stock": table["stock"]}
        columns |= {name: map(_number, table[name]) for name in names}
        if self.settings["covariate"]:
            columns["theta"] = map(_number, table["theta"])
            columns["95% interval"] = map(_span, table["theta_lower"], table["theta_upper"])
        return [text_table(columns | {"status": table["status"]})]

    def _effects(self) -> list[str]:
        if not self.settings["covariate"] or len(self.stocks) == 1:
            return []
        lines = []
        for sign in ("positive", "negative"):
            names = self.stocks["stock"][self.stocks["effect"] == sign].tolist()
            listed = f": {some(names, 10)}" if names else ""
            lines.append(
                f"The interval of theta is wholly {sign} for {counted(len(names), 'stock')}{listed}."
            )
        if self.shared is not None:
            for meaning, (_, row) in zip(("Mean", "SD"), self.shared.iterrows(), strict=True):
                lines.append(
                    f"{meaning} of theta across stocks ({row['parameter']}): {_number(row['estimate'])}, "
                    f"95% interval {_span(*row[['lower', 'upper']])}."
                )
        elif "lr_p" in self.stocks:
            tested = self.stocks[self.stocks["effect"].isin(["positive", "negative", "none"])]
            lines.append(
                f"Likelihood-ratio tests at 5% find an effect in {(tested['lr_p'] < 0.05).sum()} of "
                f"{len(tested)}; chance alone would give {0.05 * len(tested):.2g} or more."
            )
        return lines

    def _comparison(self) -> list[str]:
        if self.settings["bayes"]:
            loo = self.models.iloc[0]
            return [
                f"LOO: elpd {loo['elpd']:.1f} (standard error {loo['elpd_se']:.1f}), with "
                f"{loo['effective_parameters']:.1f} effective parameters.",
                "Priors (a ratio is to the stock's largest biomass):",
                *(f"  {name}: {prior}" for name, prior in self.settings["priors"].items()),
            ]
        models, scores = self.models, {"NLL": "nll", "AIC": "aic", "delta AIC": "delta_aic"}
        columns = {
            "effects": models["effects"],
            "shape": map("{:g}".format, models["shape"]),
            "parameters": models["parameters"],
            **{header: map("{:.2f}".format, models[name]) for header, name in scores.items()},
            "p against none": map(_number, models["lr_p"]),
        }
        return [text_table(columns)]
