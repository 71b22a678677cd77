"""The result of a decline analysis, and its finding in plain words."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fishweb._core.errors import ComputationError, InputError, check_choice
from fishweb._core.text import some
from fishweb._result import Result
from fishweb.decline._regression import AIC_MARGIN, MODELS, design_matrix, fullest_model, margin
from fishweb.decline._settings import PUBLISHED_SETS

_MOST_ROWS = 40
_CHECKS = {"without": "without {}", "put_back": "with {} put back", "method": "with {} windows"}
_CAVEAT = (
    "The p-values are descriptive, not evidence of cause: windows are picked on the response, "
    "and predators may share forage stocks."
)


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
        return _summarise(self)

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


def _summarise(result: DeclineAnalysis) -> str:
    parts = [_windows(result), _dropped(result.dropped)]
    if result.model is None:
        parts.append("No regression was possible.")
    else:
        robustness = _thesis_robustness if result.settings["variant"] == "thesis" else _robustness
        parts += [_regression(result), robustness(result), _CAVEAT]
    return "\n\n".join(part for part in parts if part)


def _aligned(table: pd.DataFrame) -> str:
    text = table.head(_MOST_ROWS).to_string(index=False, float_format="{:.3f}".format, na_rep="")
    more = f"\n... and {len(table) - _MOST_ROWS} more in the saved table" if len(table) > _MOST_ROWS else ""
    return text + more


def _windows(result: DeclineAnalysis) -> str:
    windows, settings = result.windows, result.settings
    if result.series.empty:
        source = "as given"
    else:
        lengths = " to ".join(map(str, dict.fromkeys(settings["lengths"])))
        source = f"{settings['method']} method, windows of {lengths} years"
    shown = windows.loc[:, "stock":"forage_rate"]
    heading = f"Steepest declines of {len(windows)} predator{'s' * (len(windows) != 1)} ({source})"
    return f"{heading}\n{_aligned(shown.dropna(axis=1, how='all'))}"


def _dropped(dropped: pd.DataFrame) -> str:
    groups = dropped.groupby(["role", "reason"], sort=False)["stock"].agg(list)
    lines = [
        f"  {some(stocks, most=20)}{'' if role == 'unpaired' else f' ({role})'}: {reason}"
        for role, reason, stocks in groups.reset_index().to_numpy()
    ]
    if len(lines) > _MOST_ROWS:
        lines[_MOST_ROWS:] = [
            f"  ... and {len(lines) - _MOST_ROWS} more reasons in a .json, .nc or .html output"
        ]
    return "\n".join(["Left out", *lines]) if lines else ""


def _regression(result: DeclineAnalysis) -> str:
    variant, models = result.settings["variant"], result.models
    fullest = fullest_model(variant)
    terms = result.coefficients.loc[result.coefficients["model"].isin([result.model, fullest])]
    terms = terms.assign(p_value=["<0.001" if p < 0.001 else f"{p:.3f}" for p in terms["p_value"]])
    response = "the biomass ratio" if variant == "thesis" else "ln(biomass ratio)"
    chosen = models.loc[models["chosen"]].iloc[0]
    top = result.windows.nlargest(2, "cooks_distance")
    influence = ", ".join(
        f"{stock} {size:.3f}" for stock, size in top[["stock", "cooks_distance"]].to_numpy()
    )
    lines = [
        f"Regression of {response} for {chosen['predators']} predators",
        _aligned(models.drop(columns=["predators", "chosen"])),
        "",
        _aligned(terms),
        "",
        f"Largest Cook's distances in the {fullest} model: {influence}.",
    ]
    if variant == "standard":
        lead = margin(dict(zip(models["model"], models["aic"], strict=True)), fullest)
        lines.append(
            f"Chosen model: {result.model} (adjusted R2 {chosen['adjusted_r2']:.3f}). "
            f"The interaction's AIC is {abs(lead):.2f} {'below' if lead > 0 else 'above'} "
            f"the best simpler model's; the rule asks for more than {AIC_MARGIN:g} below."
        )
    return "\n".join(lines)


def _robustness(result: DeclineAnalysis) -> str:
    if not result.settings["robustness"]:
        return "Robustness was not checked. Support for such an interaction is often fragile."
    grid, refits = result.grid, result.refits
    outcomes = np.concatenate([grid["model"], refits["model"]])
    fitted, wins = int((outcomes != "none").sum()), int((outcomes == "interaction").sum())
    if not fitted:
        return "No robustness check could be fitted, so treat the choice of model as fragile."
    if result.model != "interaction":
        verdict = "The interaction is not supported"
    else:
        verdict = (
            "The interaction is fragile" if wins < fitted else "The interaction is stable in these checks"
        )
    lines = [f"{verdict}: it is chosen in {wins} of {fitted} refits."]
    lines += [
        f"  window lengths, {method} method: {_tally(cells)}"
        for method, cells in grid.groupby("method", sort=False)
    ]
    single = refits.loc[refits["check"] == "leave_one_out"]
    flips = (single["model"] == "interaction") != (result.model == "interaction")
    decisive = single.loc[flips & (single["status"] == "ok"), "name"]
    change = "lost" if result.model == "interaction" else "gained"
    lines.append(
        f"  leaving one predator out: {_tally(single)}"
        + (f"; {change} without {some(decisive)}" if len(decisive) else "")
    )
    for row in refits.loc[refits["check"] != "leave_one_out"].head(_MOST_ROWS).to_dict("records"):
        lines.append(f"  {_label(row['check'], row['name'])}: {_outcome(row)}")
    if grid.empty:
        lines.append("  window lengths and methods: not checked, as that needs the time series")
    return "\n".join(lines)


def _label(check: str, name: str) -> str:
    return (
        f"without the predators that {name} omits" if name in PUBLISHED_SETS else _CHECKS[check].format(name)
    )


def _outcome(refit: Mapping[Any, Any]) -> str:
    if refit["status"] != "ok":
        return refit["status"]
    influence = f", Cook's distance {refit['cooks_distance']:.3f}" if refit["check"] == "put_back" else ""
    return f"{refit['model']} (interaction's AIC lead {refit['aic_margin']:.2f}{influence})"


def _tally(refits: pd.DataFrame) -> str:
    unfitted = np.count_nonzero(refits["status"] != "ok")
    tally = f"{(refits['model'] == 'interaction').sum()} of {len(refits) - unfitted}"
    return tally + (f" ({unfitted} more could not be fitted)" if unfitted else "")


def _thesis_robustness(result: DeclineAnalysis) -> str:
    refits = result.refits.loc[result.refits["status"] == "ok"]
    if refits.empty:
        return "Robustness was not checked."
    term = MODELS["thesis"]["log_rates"][-1]
    unfitted = len(result.refits) - len(refits)
    return (
        f"Over {len(refits)} refits with predators left out or put back, the estimate of {term} runs from "
        f"{refits[term].min():.3f} to {refits[term].max():.3f} and its p-value from "
        f"{refits['p_value'].min():.3f} to {refits['p_value'].max():.3f}."
        + (f" {unfitted} more could not be fitted." if unfitted else "")
    )
