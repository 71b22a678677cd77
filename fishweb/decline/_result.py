"""The result of a decline analysis."""

import dataclasses

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fishweb._core.errors import ComputationError, InputError, check_choice
from fishweb._result import Result
from fishweb.decline._regression import MODELS, design_matrix
from fishweb.decline._summary import summarise


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DeclineAnalysis(Result):
    """Predators' steepest declines, regressed on the fishing of predator and prey.

    Attributes:
        windows: One row per predator: its decline, both mean rates, its Cook's distance in the
            fullest model, and a `status` that says whether the regressions include it.
        model: The name of the chosen model, or None where no regression was possible.
        models: Each model's R2, adjusted R2 and AIC.
        coefficients: Each model's estimates, with 95% intervals and two-sided t tests.
        dropped: Every stock that was left out, with its role and the reason.
        refits: One row per check on single predators, chosen exclusions or the method.
        grid: One row per method and range of window lengths.
        series: The yearly biomass and rates that the search used.
    """

    kind = "decline.analyse"
    title = "Predator declines"

    windows: pd.DataFrame
    model: str | None
    models: pd.DataFrame
    coefficients: pd.DataFrame
    dropped: pd.DataFrame
    refits: pd.DataFrame
    grid: pd.DataFrame
    series: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        return self.windows

    @property
    def failed(self) -> bool:
        return self.model is None

    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: table for name, table in super().tables().items() if len(table)}

    def summary(self) -> str:
        return summarise(self)

    def predict(
        self, piscivore_rate: ArrayLike, forage_rate: ArrayLike, *, model: str | None = None
    ) -> np.ndarray:
        """The fitted biomass ratio at these rates, by the chosen model or the one named.

        The standard variant fits the logarithm, so this is a median, not a mean.
        """
        if self.model is None:
            raise ComputationError("No regression was fitted, so nothing can be predicted. See the warnings.")
        variant = self.settings["variant"]
        name = check_choice("model", model or self.model, list(MODELS[variant]))
        try:
            rates = np.array(np.broadcast_arrays(piscivore_rate, forage_rate), dtype=float)
        except (TypeError, ValueError):
            raise InputError("The two rates must be numbers, or arrays of matching shape.") from None
        if np.any(rates <= 0 if variant == "thesis" else rates < 0):
            allowed = "above zero" if variant == "thesis" else "of zero or more"
            raise InputError(f"A rate is {np.nanmin(rates):g}. Give exploitation rates {allowed}.")
        estimates = self.coefficients.loc[self.coefficients["model"] == name, "estimate"].to_numpy()
        fitted = design_matrix(variant, *rates)[..., : len(estimates)] @ estimates
        return fitted if variant == "thesis" else np.exp(fitted)
