"""One-step-ahead residuals, and tests of them.

Each observation is predicted from those before it, at the fitted parameters. If the model is right, the
residuals are independent standard normals.
"""

import dataclasses
import math

import numpy as np
import pandas as pd

from fishweb.inference import normality_test, runs_test
from fishweb.surplus._assess.acceptance import bias_test, box_test
from fishweb.surplus._assess.continuous import sweeps
from fishweb.surplus._assess.continuous.equations import OUTLIER_SHARE
from fishweb.surplus._assess.continuous.fit import Fit, batches
from fishweb.surplus._assess.continuous.laplace import Laplace
from fishweb.surplus._assess.continuous.problem import CATCH_SD, FIRST_INDEX, OUTLIER, K
from fishweb.surplus._assess.continuous.quantities import Quantities

CATCH = "catch"
TESTS = {"bias_p": "bias", "ljung_box_p": "autocorrelation", "normality_p": "normality"}


def one_step_ahead(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """The residuals of the observed catches, and of the index values.

    The first catch and the first index value have none, since only vague priors precede them.
    """
    from scipy import special

    problem, parameters = fit.problem, fit.parameters
    intervals, readings = problem.grid.intervals, problem.grid.readings
    seen = np.flatnonzero(~np.isnan(intervals.value))
    mean, variance = _predictions(fit, seen)
    places = FIRST_INDEX + 2 * readings.series
    catches = np.log(intervals.value * intervals.stretch)[seen] - parameters[K]
    error = np.append(catches, np.log(readings.value) - parameters[places]) - mean
    sd = np.append(
        intervals.weight[seen] * np.exp(parameters[CATCH_SD]),
        readings.weight * np.exp(parameters[places + 1]),
    )
    robust = np.append(
        [problem.options.robust_catch] * len(seen), np.array(problem.grid.robust)[readings.series]
    )
    narrow, wide = (
        error / np.sqrt(variance + (factor * sd) ** 2) for factor in (1, 1 + np.exp(parameters[OUTLIER]))
    )
    tail = (1 - OUTLIER_SHARE) * special.ndtr(-np.abs(narrow)) + OUTLIER_SHARE * special.ndtr(-np.abs(wide))
    residuals = np.where(robust, -np.sign(error) * special.ndtri(np.maximum(tail, 1e-300)), narrow)
    residuals[[0, len(seen)]] = np.nan
    return residuals[: len(seen)], residuals[len(seen) :]


def _predictions(fit: Fit, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of the log of each catch over K, and of each reading's z, given earlier data."""
    problem, intervals = dataclasses.replace(fit.problem, gauss_newton=True), fit.problem.grid.intervals
    # A catch is known when its interval ends, and before an index of that moment.
    steps = np.append(problem.node_steps[intervals.last[seen]], problem.reading_steps)
    rank = np.argsort(np.argsort(steps, kind="stable"))
    mean, variance = np.full((2, len(steps)), np.nan)
    for batch in batches([problem] * len(steps)):
        laplace = Laplace([problem] * len(batch), [fit.parameters] * len(batch))
        for model, at in enumerate(batch):
            hidden = rank >= rank[at]
            laplace.hide(model, seen[hidden[: len(seen)]], hidden[len(seen) :])
            laplace.space.of(model, sweeps.STATES[0], len(sweeps.STATES))[:, : problem.steps] = fit.states
        for model in np.flatnonzero(laplace.find_states(laplace.start, laplace.real)).tolist():
            at = batch[model]
            z, total, zz, aa = (
                laplace.space.of(model, name)[0, steps[at]]
                for name in ("z", "total", "covariance_zz", "covariance_aa")
            )
            mean[at], variance[at] = (np.log(total), aa / total**2) if at < len(seen) else (z, zz)
    return mean, variance


def residual_tables(found: Quantities, *, ahead: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Those of the indices, and of the catch. Without `ahead`, one-step-ahead residuals are left missing."""
    grid, intervals, readings = found.grid, found.grid.intervals, found.grid.readings
    seen = ~np.isnan(intervals.value)
    of_catch, of_indices = one_step_ahead(found.fit) if ahead else (np.nan, np.nan)
    fitted = found.columns(
        {"fitted": found.depletion(readings.node) + found.parameter(FIRST_INDEX + 2 * readings.series)}
    )
    indices = _table(np.array(grid.names)[readings.series], readings.time, readings.value, fitted, of_indices)
    fitted = {name: values[seen] for name, values in found.columns({"fitted": found.catches}).items()}
    catch = _table(CATCH, grid.time(intervals.first[seen]), intervals.value[seen], fitted, of_catch)
    return indices.iloc[np.argsort(readings.series, kind="stable")].reset_index(drop=True), catch


def _table(
    name: object, time: np.ndarray, observed: np.ndarray, fitted: dict[str, np.ndarray], ahead: object
) -> pd.DataFrame:
    columns = {"index": name, "year": np.floor(time).astype(int), "observed": observed, **fitted}
    return pd.DataFrame(
        columns | {"residual": np.log(observed / fitted["fitted"]), "time": time, "osa_residual": ahead}
    )


def check_table(residuals: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for name, own in residuals.groupby("index", sort=False):
        ahead, rmse = (
            own["osa_residual"].dropna().to_numpy(),
            math.sqrt(np.mean(own["residual"].to_numpy() ** 2)),
        )
        rows.append(
            (name, len(own), rmse, runs_test(ahead), box_test(ahead), normality_test(ahead), bias_test(ahead))
        )
    return pd.DataFrame(
        rows, columns=["index", "points", "rmse", "runs_p", "ljung_box_p", "normality_p", "bias_p"]
    )
