"""Refits that show how much the chosen model depends on the windows and on single predators."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fishweb._core.progress import Advance
from fishweb.decline._inputs import RESPONSES
from fishweb.decline._regression import (
    MODELS,
    UnfittableError,
    aic,
    choose,
    cooks_distances,
    fit_models,
    fullest_model,
    margin,
)
from fishweb.decline._settings import PUBLISHED_SETS, Settings
from fishweb.decline._windows import METHODS, Predator

GRID = [(shortest, longest) for shortest in range(5, 15) for longest in range(8, 20) if shortest < longest]


class Refit(NamedTuple):
    check: str
    name: str
    declines: np.ndarray  # A predator that is put back comes last.


def plan_refits(windows: pd.DataFrame, predators: Mapping[str, Predator], settings: Settings) -> list[Refit]:
    stocks, declines = windows["stock"].to_numpy(), windows[RESPONSES].to_numpy()
    included = (windows["status"] == "included").to_numpy()
    sets = {", ".join(names): names for names in settings.without}
    if settings.published_exclusions and settings.variant == "standard":
        present = set(stocks[included])
        sets |= {name: list(names) for name, names in PUBLISHED_SETS.items() if present.issuperset(names)}
    plan = [
        Refit("without", name, declines[included & ~np.isin(stocks, names)]) for name, names in sets.items()
    ]
    returnable = windows["status"].str.startswith("excluded").to_numpy()
    plan += [
        Refit("put_back", stock, np.vstack([declines[included], row]))
        for stock, row in zip(stocks[returnable], declines[returnable], strict=True)
    ]
    if predators and settings.variant == "standard":
        others = [method for method in METHODS if method != settings.method]
        plan += [
            Refit("method", method, _declines(predators, method, *settings.lengths)) for method in others
        ]
    return plan + [
        Refit("leave_one_out", stock, declines[included & (stocks != stock)]) for stock in stocks[included]
    ]


def run_refits(plan: Sequence[Refit], variant: str, advance: Advance) -> pd.DataFrame:
    rows = []
    for check, name, declines in plan:
        rows.append(
            {"check": check, "name": name, **_outcome(variant, declines, put_back=check == "put_back")}
        )
        advance(1)
    return pd.DataFrame(rows, columns=["check", "name", *_outcome_columns(variant), "cooks_distance"])


def run_grid(predators: Mapping[str, Predator], advance: Advance) -> pd.DataFrame:
    """The analysis again for every method and range of window lengths. Empty without series."""
    rows, outcomes = [], {}
    for method in METHODS if predators else ():
        for shortest, longest in GRID:
            declines = _declines(predators, method, shortest, longest)
            # Neighbouring cells often pick the same windows.
            if (key := declines.tobytes()) not in outcomes:
                outcomes[key] = _outcome("standard", declines)
            rows.append({"method": method, "shortest": shortest, "longest": longest, **outcomes[key]})
            advance(1)
    return pd.DataFrame(rows, columns=["method", "shortest", "longest", *_outcome_columns("standard")])


def _declines(predators: Mapping[str, Predator], method: str, shortest: int, longest: int) -> np.ndarray:
    found = (predator.steepest(method, shortest, longest) for predator in predators.values())
    return np.array([(one.biomass_ratio, one.piscivore_rate, one.forage_rate) for one in found if one])


def _outcome_columns(variant: str) -> list[str]:
    terms = MODELS[variant][fullest_model(variant)]
    return ["predators", "model", "adjusted_r2", "aic_margin", *terms, "p_value", "status"]


def _outcome(variant: str, declines: np.ndarray, *, put_back: bool = False) -> dict[str, Any]:
    """The chosen model with its fit, and the fullest model's margin, estimates and last p-value."""
    try:
        fits = fit_models(variant, declines)
    except UnfittableError as reason:
        return {"predators": len(declines), "model": "none", "status": f"not fitted: {reason}"}
    aics = {model: aic(fit) for model, fit in fits.items()}
    chosen, fullest = choose(aics), fullest_model(variant)
    return {
        "predators": len(declines),
        "model": chosen,
        "adjusted_r2": fits[chosen].rsquared_adj,
        "aic_margin": margin(aics, fullest) if len(aics) > 1 else np.nan,
        **dict(zip(MODELS[variant][fullest], fits[fullest].params, strict=True)),
        "p_value": fits[fullest].pvalues[-1],
        "status": "ok",
        "cooks_distance": cooks_distances(fits[fullest])[-1] if put_back else np.nan,
    }
