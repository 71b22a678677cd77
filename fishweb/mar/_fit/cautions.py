"""The warnings of a fit that do not depend on how it was estimated."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from fishweb._core.text import some
from fishweb.mar._model.design import Design
from fishweb.mar._model.seasons import season_counts
from fishweb.mar._model.series import Series

AICC_ON_ANOTHER_SCALE = (
    "This model needs the Kalman filter, whose AICc is on another scale than that of gls. "
    "Fit the models that you compare it with by --method kalman."
)


def before_fitting(series: Series, design: Design, options: Mapping[str, Any]) -> list[str]:
    found = _gap_warnings(series, design) + _seasons_left_out(series, design)
    if design.seasons.size and len(unseen := np.flatnonzero(~season_counts(series).any(axis=1))):
        found.append(
            f"Nothing was observed in {some(np.take(series.clock.seasons, unseen), 12)}. Levels and risks "
            "in those seasons only extend the curve fitted to the others, and may be far off."
        )
    uncentred = np.abs(np.nanmean(design.y, axis=0)) > 2 * design.spread
    if uncentred.any() and not options["intercept"] and options["interactions"] != "random-walk":
        found.append("The series are far from zero and there is no intercept, which distorts B. Add one.")
    if not (options["intercept"] or options["standardise_covariates"]):
        found += _uncentred_covariates(series)
    plain = design.complete.all() and (design.known_variance == 0).all() and design.initial == "conditional"
    if plain and design.needs_filter and options["method"] == "auto" and not options["bayes"]:
        found.append(AICC_ON_ANOTHER_SCALE)
    return found


def _seasons_left_out(series: Series, design: Design) -> list[str]:
    """An F test of the seasons in each regression. B can mimic a cycle, and so hide it from the residuals."""
    count, found = series.clock.per_year, []
    if design.seasons.size or count == 1:
        return []
    seasons = np.eye(count)[series.steps[1:] % count]
    for name, y, state in zip(series.names, design.y[1:].T, design.state_of, strict=True):
        used = design.regressors[:, design.free[state] | (design.fixed[state] != 0)]
        rows = ~np.isnan(y + used.sum(axis=1))
        without, within = (np.hstack([used, more])[rows] for more in (np.ones((len(y), 1)), seasons))
        if rows.sum() <= within.shape[1] + 1:
            continue
        fits = [(A, *np.linalg.lstsq(A, y[rows])) for A in (without, within)]
        before, after = (((y[rows] - A @ solution) ** 2).sum() for A, solution, *_ in fits)
        added, left = fits[1][3] - fits[0][3], rows.sum() - fits[1][3]
        if added and after > 1e-12 * np.var(y[rows]):
            found += [name] * bool(fdtrc(added, left, (before - after) / added * left / after) < 0.01)
    return [
        f"There is a seasonal cycle in {', '.join(found)}, and one that is left out passes for interactions. "
        "Add --season fourier."
    ] * bool(found)


def _uncentred_covariates(series: Series) -> list[str]:
    values = series.drivers[: len(series.steps), len(series.rates) :].T
    return [
        f"{name} is not centred and there is no intercept, which distorts its effect. Add one."
        for name, own in zip(series.covariates, values, strict=True)
        if abs(np.nanmean(own)) > 0.3 * np.nanstd(own)
    ]


def _gap_warnings(series: Series, design: Design) -> list[str]:
    if design.method != "kalman":
        lost = int((~design.complete).sum())
        if not lost:
            return []
        return [
            f"{lost} of the {len(design.complete)} steps from one {design.step} to the next have a missing "
            "value and were left out. The method kalman uses every value."
        ]
    unknown = np.isnan(series.drivers[1 : len(series.steps)])
    return [
        f"{label} is unknown in {count} of the {design.step}s, where its effect is treated as random noise."
        for label, count in zip(series.driver_labels, unknown.sum(axis=0), strict=True)
        if count
    ]


def after_fitting(
    options: Mapping[str, Any], statistics: Mapping[str, Any], covariance: np.ndarray, checks: pd.DataFrame
) -> list[str]:
    found, drawn, unstable = [], statistics["draws"], statistics["non_stationary_draws"]
    if not options["bayes"] and statistics["converged"] and drawn < options["replicates"]:
        found.append(
            f"{options['replicates'] - drawn:,} of {options['replicates']:,} refits failed and were left out."
        )
    if 0 < drawn < 200:
        found.append(
            f"The intervals rest on only {drawn} draws, so their ends are rough. Ask for 500 or more."
        )
    if np.isnan(covariance).any():
        if options["interactions"] != "random-walk":
            found.append("The fitted B is not stationary, so there is no long-run mean or sustainable rate.")
    elif unstable:
        found.append(
            f"{unstable:,} of {drawn:,} draws are not stationary. Intervals of long-run quantities leave "
            "them out, and sustainable limits count them as unsustainable."
        )
    if options["trend"]:
        found.append(
            f"The trend never settles: long-run quantities hold it at the last {statistics['step']}'s value."
        )
    if len(correlated := checks["series"][checks["ljung_box_p"] < 0.05]):
        found.append(
            f"The residuals of {', '.join(correlated)} are autocorrelated (Ljung-Box p below 0.05), so the "
            "stationary variance may be too small and sustainable ranges too wide."
        )
    return found
