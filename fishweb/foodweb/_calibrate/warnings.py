"""What a reader must know before quoting a calibration."""

import numpy as np
import pandas as pd

from fishweb.foodweb._calibrate.problem import LEAST_SIGMA
from fishweb.foodweb._calibrate.search import Search
from fishweb.foodweb._calibrate.uncertainty import Linearised, listed

_RIVAL_WITHIN = 3.0  # In negative log-likelihood.
_FALSE_ALARMS = 0.01
_SUSPECT_RATIO = 3.0


def about_search(line: Linearised, found: Search, *, bayes: bool) -> list[str]:
    warnings, count = [], len(line.x)
    if not found.best.converged:
        effect = (
            "the chains started from a poor guess" if bayes else "the estimates and intervals are unreliable"
        )
        failures = f" ({found.failed_solves} solves failed on the way)" if found.failed_solves else ""
        warnings.append(
            f"The search stopped short of an optimum{failures}, so {effect}. "
            "Free fewer parameters, give ranges or priors, or raise starts."
        )
    errors = np.where(line.determined, np.sqrt(np.diag(line.covariance)), np.inf)[:count]
    best = found.ends[0]
    for rival in found.ends[1:]:
        # The starts were polished roughly, so small differences mean nothing.
        apart = np.abs(rival.x - best.x) / np.maximum(errors, 0.02)
        if rival.value < best.value + _RIVAL_WITHIN and apart.max() > 4:
            free, at = line.problem.free, apart.argmax()
            warnings.append(
                f"Another start ended at {free.paths[at]} {free.bounds.value(rival.x)[at]:.4g} with "
                "almost as good a fit, which the intervals may not cover. "
                "Give a range or a prior that rules one out."
            )
            break
    return warnings


def about_parameters(line: Linearised, *, bayes: bool) -> list[str]:
    names, values = np.array(line.names), line.bounds.value(line.centre)
    warnings = line.flat_directions()
    if warnings:
        by_prior = ~np.asarray(line.by_data.determined) & (line.determined | bayes)
        warnings[-1] += (
            f" The intervals of {listed(names[by_prior])} lean on the priors."
            if by_prior.any()
            else " Fix such a parameter, give it a prior, or add data that bear on it."
        )
    for at in np.flatnonzero(line.at_bound):
        end = min(line.bounds.low[at], line.bounds.high[at], key=lambda end: abs(end - values[at]))
        effect = "" if bayes else " It has no interval, and the others' intervals take it as fixed there."
        warnings.append(f"{names[at]} ended at the end of its range, {end:g}.{effect}")
    if not bayes and (bent := line.bent()):
        warnings.append(
            f"The likelihood of {listed(bent)} is far from normal, so the intervals are rough. "
            "--bayes (bayes=True) does not assume that it is."
        )
    return warnings


def about_errors(line: Linearised, checks: pd.DataFrame) -> list[str]:
    problem, warnings = line.problem, []
    if problem.short:
        warnings.append(
            f"All series share one sigma, because there are few points in {listed(problem.short)}."
        )
    exact = line.sigma @ problem.sharing < 2 * LEAST_SIGMA
    if exact.any():
        warnings.append(
            f"The model follows {listed(checks['series'][exact])} almost exactly. Sigma is held above "
            f"{LEAST_SIGMA:g}, and the intervals reflect that floor."
        )
    offsets = np.nanmean(line.residuals, axis=0)
    for at in np.flatnonzero(np.abs(offsets) > np.log(_SUSPECT_RATIO)):
        warnings.append(
            f"{problem.series[at]} is on average {np.exp(offsets[at]):.3g} times the model's value. If it is "
            f"in other units, give --index {problem.series[at]} (indices=)."
        )
    least = np.fmin(checks["runs_p"].to_numpy(), checks["ljung_box_p"].to_numpy())
    patterned = (least < _FALSE_ALARMS / (2 * len(checks))) & ~exact
    if patterned.any():
        warnings.append(
            f"The residuals of {listed(checks['series'][patterned])} follow a pattern over the years: "
            "the model misses something. Intervals assume independent errors, and are then too narrow."
        )
    return warnings
