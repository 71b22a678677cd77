"""A fit's numbers as labelled tables."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr

from fishweb.inference import diagnose, ljung_box, residual_checks
from fishweb.mar._model.covariance import CORRELATED
from fishweb.mar._model.design import Design, Estimate, Parameters
from fishweb.mar._model.properties import LongRun, interval, long_run, run_forward, with_point
from fishweb.mar._model.seasons import yearly_cycle
from fishweb.mar._model.series import Series
from fishweb.mar._model.state_space import filter_and_smooth, observed

_BOUNDS = ("estimate", "lower", "upper")


def estimate_table(values: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """A row for each name, from its estimate followed by its draws."""
    rows = [(name, sets[0], *interval(sets[1:])) for name, sets in values.items()]
    return pd.DataFrame(rows, columns=["parameter", *_BOUNDS])


def named_parameters(design: Design, sets: Parameters) -> dict[str, np.ndarray]:
    """Every number in the model by its label, B first. Effects across stocks appear only if asked for."""
    flat, shown = sets.W.reshape(len(sets.W), -1), (design.free | (design.fixed != 0)).ravel()
    named = {
        label: flat[:, place]
        for matrix in ("B", "D", "C", "intercept", "trend", "season")
        for place, label in enumerate(design.labels)
        if label.startswith(f"{matrix}[") and (matrix != "D" or shown[place] or _is_own(label))
    }
    named |= _entries("Sigma", design.states, sets.Sigma, full=design.process_covariance in CORRELATED)
    if (design.known_variance != 0).any():
        named |= _entries("R", design.names, sets.R, full=design.observation_error in CORRELATED)
    for place, name in enumerate(design.names):
        if place not in design.first_series:
            named[f"offset[{name}]"] = sets.offset[:, place]
    if design.initial != "conditional":
        named |= {f"start[{state}]": sets.start[:, place] for place, state in enumerate(design.states)}
    return named


def _is_own(label: str) -> bool:
    inside = label[2:-1]
    return inside == f"{inside[: len(inside) // 2]},{inside[: len(inside) // 2]}"


def _entries(matrix: str, names: Sequence[str], sets: np.ndarray, *, full: bool) -> dict[str, np.ndarray]:
    pairs = itertools.combinations_with_replacement(range(len(names)), 2)
    return {f"{matrix}[{names[i]},{names[j]}]": sets[:, i, j] for i, j in pairs if full or i == j}


def coefficient_table(design: Design, estimate: Estimate) -> pd.DataFrame:
    named = named_parameters(design, with_point(estimate.point, estimate.draws))
    held = {label for label, free in zip(design.labels, design.free.ravel(), strict=True) if not free}
    known = np.array(design.names)[~np.isnan(design.known_variance)]
    held |= {
        f"R[{a},{b}]" for name in known for other in design.names for a, b in ((name, other), (other, name))
    }
    given = dict(zip(design.states, design.process_variance, strict=True))
    held |= {
        f"Sigma[{a},{b}]"
        for a, b in itertools.product(given, repeat=2)
        if 0 in (given[a], given[b]) or (given[a] > 0 and (a == b or design.process_covariance == "shared"))
    }
    if estimate.posterior is not None and "interaction_sd" in estimate.posterior["posterior"]:
        drawn = estimate.posterior["posterior"]["interaction_sd"].values.ravel()
        named["interaction_sd"] = np.append(np.median(drawn), drawn)
    table = estimate_table(named).assign(free=[label not in held for label in named])
    if estimate.posterior is not None:
        chains = estimate.posterior["posterior"].sizes["chain"]
        table["r_hat"], table["ess"] = diagnose(
            np.stack([v[1:].reshape(chains, -1) for v in named.values()], 2)
        )
    return table


def posterior_groups(
    series: Series, design: Design, groups: Mapping[str, xr.Dataset]
) -> dict[str, xr.Dataset]:
    """The sampler's groups, with W split into labelled B, D, C, intercept, trend and season."""
    drawn = groups["posterior"]
    parts = labelled(
        series, design, Parameters(*(drawn[n].values for n in Parameters._fields)), ("chain", "draw")
    )
    if "interaction_sd" in drawn:
        parts["interaction_sd"] = drawn["interaction_sd"]
    return {**groups, "posterior": parts.assign_coords(chain=drawn["chain"], draw=drawn["draw"])}


def labelled(series: Series, design: Design, sets: Parameters, leading: tuple[str, ...]) -> xr.Dataset:
    """The parts of the model that exist, as arrays with named axes after the `leading` ones."""
    matrices = np.array([label.partition("[")[0] for label in design.labels[: design.free.shape[1]]])
    parts: dict[str, Any] = {}
    for matrix, axis in (("B", "predictor"), ("D", "exploited"), ("C", "covariate"), ("season", "term")):
        if matrix in matrices:
            parts[matrix] = ((*leading, "response", axis), sets.W[..., matrices == matrix])
    for matrix in {"intercept", "trend"}.intersection(matrices):
        parts[matrix] = ((*leading, "response"), sets.W[..., matrices == matrix][..., 0])
    parts["Sigma"] = ((*leading, "response", "predictor"), sets.Sigma)
    if (design.known_variance != 0).any():
        parts["R"] = ((*leading, "series", "other_series"), sets.R)
    if len(design.names) > design.size:
        parts["offset"] = ((*leading, "series"), sets.offset)
    if design.initial != "conditional":
        parts["start"] = ((*leading, "response"), sets.start)
    axes = dict.fromkeys(("response", "predictor"), design.states) | dict.fromkeys(
        ("series", "other_series"), design.names
    )
    axes |= {"exploited": series.rates, "covariate": series.covariates, "term": list(design.seasons.columns)}
    found = xr.Dataset(dict(sorted(parts.items())))
    return found.assign_coords({axis: labels for axis, labels in axes.items() if axis in found.dims})


def long_run_table(series: Series, run: LongRun, inputs: np.ndarray) -> pd.DataFrame:
    """The stationary mean (also on the user's scale) and covariance, with the inputs held."""
    mean, first = run.response @ inputs, series.first_series
    level = series.to_user(mean[:, series.state_of])[:, first]
    named = {f"mean[{state}]": mean[:, k] for k, state in enumerate(series.states)}
    named |= {f"level[{state}]": level[:, k] for k, state in enumerate(series.states)}
    return estimate_table(named | _entries("V", series.states, run.covariance, full=True))


def _seasonal(design: Design, sets: Parameters, run: LongRun) -> tuple[np.ndarray, np.ndarray]:
    """Each season's effect, and its long-run departure from the year's mean: (draw, season, state)."""
    terms = design.seasons.to_numpy()
    effects = terms @ sets.W[:, :, sets.W.shape[2] - terms.shape[1] :].mT
    return effects, yearly_cycle(sets.W[:, :, : design.size], effects, ~np.isnan(run.covariance[:, 0, 0]))


def without_seasons(design: Design, inputs: np.ndarray) -> np.ndarray:
    """One row of inputs with the seasonal terms at their mean over the year."""
    return np.where(np.arange(len(inputs)) < len(inputs) - design.seasons.shape[1], inputs, 0.0)


def season_table(
    series: Series, design: Design, sets: Parameters, run: LongRun, inputs: np.ndarray
) -> pd.DataFrame:
    """Each season's effect, and its long-run level on the user's scale."""
    effects, cycle = _seasonal(design, sets, run)
    means = (run.response @ inputs)[:, None] + cycle
    levels = series.to_user(means[..., series.state_of])[..., series.first_series]
    rows = [
        (
            state,
            season,
            *(v for part in (effects, levels) for v in (part[0, s, k], *interval(part[1:, s, k]))),
        )
        for k, state in enumerate(series.states)
        for s, season in enumerate(design.seasons.index)
    ]
    numbers = [name + end for name in ("effect", "level") for end in ("", "_lower", "_upper")]
    return pd.DataFrame(rows, columns=["response", "season", *numbers])


def sensitivity_table(series: Series, run: LongRun) -> pd.DataFrame:
    drivers = series.driver_labels
    rows = [
        (state, driver, run.response[0, i, j], *interval(run.response[1:, i, j]))
        for i, state in enumerate(series.states)
        for j, driver in enumerate(drivers)
    ]
    return pd.DataFrame(rows, columns=["response", "driver", *_BOUNDS])


def fitted_values(series: Series, design: Design, point: Parameters) -> tuple[xr.Dataset, float]:
    """One-step predictions, residuals and smoothed states on the model's scale, and the log-likelihood."""
    if design.method == "kalman":
        data = observed(design)
        filtered, (means, covariances) = jax.device_get(filter_and_smooth(point, data))
        at = design.state_of
        predicted = np.where(data.counted[:, None], filtered.predicted_mean[:, at] + point.offset, np.nan)
        variance = filtered.predicted_covariance[:, at, at] + np.diag(point.R)
        smoothed, smoothed_sd = means[:, at] + point.offset, np.sqrt(np.maximum(covariances[:, at, at], 0))
        log_likelihood = filtered.log_likelihood[data.counted].sum()
    else:
        predicted = np.full_like(design.y, np.nan)
        predicted[1:][design.complete] = design.regressors[design.complete] @ point.W.T
        variance, smoothed, smoothed_sd = np.diag(point.Sigma), design.y, 0 * design.y
        errors = (design.y - predicted)[1:][design.complete]
        squares = (errors.T * np.linalg.solve(point.Sigma, errors.T)).sum()
        log_likelihood = -0.5 * (squares + len(errors) * np.linalg.slogdet(2 * np.pi * point.Sigma)[1])
    with np.errstate(divide="ignore", invalid="ignore"):
        standardised = np.where(
            (variance > 0) & ~design.redundant, (design.y - predicted) / np.sqrt(variance), np.nan
        )
    by_year = {
        "observed": design.y,
        "predicted": predicted,
        "residual": design.y - predicted,
        "standardised_residual": standardised,
        "smoothed": smoothed,
        "smoothed_sd": smoothed_sd,
    }
    found = xr.Dataset(
        {name: (("year", "series"), values) for name, values in by_year.items()}
        | {"centre": ("series", series.centre), "scale": ("series", series.scale)}
        | {"state": ("series", np.array(series.states)[series.state_of])},
        coords={name: ("year", values) for name, values in series.clock.calendar(series.steps).items()}
        | {"year": series.clock.in_years(series.steps), "series": series.names},
    )
    if design.seasons.size:
        found["season_terms"] = xr.DataArray(design.seasons, dims=("season", "term"))
    if series.driver_labels:
        found = found.assign_coords(driver=series.driver_labels).assign(
            drivers=(("year", "driver"), series.drivers[: len(series.steps)]),
            driver_centre=("driver", series.driver_centre),
            driver_scale=("driver", series.driver_scale),
            driver_mean=("driver", series.driver_mean),
        )
    return found, float(log_likelihood)


def check_table(fitted: xr.Dataset, per_year: int) -> pd.DataFrame:
    """Conditional R2 and tests of the one-step residuals, for each series."""
    names = fitted["series"].values.tolist()
    table = residual_checks(dict(zip(names, fitted["standardised_residual"].values.T, strict=True)))
    if per_year > 1:  # The test must reach back to the same season of earlier years.
        table["ljung_box_p"] = [
            ljung_box(errors, lags=min(max(10, 2 * per_year), points // 5))
            for errors, points in zip(fitted["standardised_residual"].values.T, table["points"], strict=True)
        ]
    rows = []
    for y, residual in zip(fitted["observed"].values.T, fitted["residual"].values.T, strict=True):
        change, seen = np.diff(y), ~np.isnan(residual)
        both = seen[1:] & ~np.isnan(change)
        total = both.sum() * np.var(change[both]) if both.sum() > 2 else 0.0
        r2 = 1 - (residual[1:][both] ** 2).sum() / total if total else np.nan
        rows.append((r2, np.sqrt(np.mean(residual[seen] ** 2)), autocorrelations(residual, 1)[1]))
    table[["conditional_r2", "rmse", "autocorrelation"]] = np.array(rows)
    return table.reindex(
        columns=["series", "points", "conditional_r2", "rmse", "autocorrelation", *table.columns[3:6]]
    )


def autocorrelations(residuals: np.ndarray, lags: int) -> np.ndarray:
    """From lag 0. Gaps keep their place and add nothing."""
    centred = np.nan_to_num(residuals - np.nanmean(residuals))
    sums = np.correlate(centred, centred, "full")[len(centred) - 1 :][: lags + 1]
    return sums / sums[0] if sums[0] else np.full(len(sums), np.nan)


def path_table(series: Series, first_step: int, path: np.ndarray) -> pd.DataFrame:
    """Paths with axes (3, step, series), on the user's scale."""
    steps, count = path.shape[1:]
    dates = series.clock.calendar(np.tile(first_step + np.arange(steps), count))
    columns = {"series": np.repeat(series.names, steps), **dates}
    return pd.DataFrame(
        columns | {n: v.T.ravel() for n, v in zip(_BOUNDS, series.to_user(path), strict=True)}
    )


def holdout_tables(series: Series, design: Design, trained: Estimate, years: int) -> tuple[pd.DataFrame, ...]:
    """Both out-of-sample tests, for a fit to the first `years`: a row per series, and the paths."""
    sets, inputs, seen = with_point(trained.point, trained.draws), design.inputs[years:], design.y[years:]
    path = run_forward(design.until(years), sets, years - 1, inputs)
    typical = np.where(np.isnan(inputs), np.nanmean(design.inputs, axis=0), inputs).mean(axis=0)
    run = long_run(sets.W, sets.Sigma)
    means = (run.response @ without_seasons(design, typical))[:, design.state_of] + sets.offset
    if design.seasons.size:  # The observed mean is over the seasons that were sampled.
        sampled = np.eye(len(design.seasons))[series.steps[years:] % len(design.seasons)].T @ ~np.isnan(seen)
        cycle = _seasonal(design, sets, run)[1][:, :, design.state_of]
        means += (cycle * sampled).sum(axis=1) / np.maximum(sampled.sum(axis=0), 1)
    lower, upper = interval(means[1:])
    observed_mean = pd.DataFrame(seen).mean().to_numpy()
    table = pd.DataFrame(
        {
            "series": series.names,
            "observed_mean": observed_mean,
            "stationary_mean": means[0],
            "lower": lower,
            "upper": upper,
            "rmse": np.sqrt(pd.DataFrame((seen - path[0]) ** 2).mean().to_numpy()),
            "coverage": pd.DataFrame((path[1] <= seen) & (seen <= path[2]))
            .where(~np.isnan(seen))
            .astype(float)
            .mean(),
        }
    )
    paths = path_table(series, series.steps[years], path).assign(observed=series.to_user(seen).T.ravel())
    return table, paths
