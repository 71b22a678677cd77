"""`fit`: from a user's table to a `Fit`."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fishweb._core.errors import ComputationError, InputError, check_float64
from fishweb.inference import PriorLike, as_prior, sampling_warnings
from fishweb.io import Table, TableSource
from fishweb.mar._fit import bayes as _bayes
from fishweb.mar._fit import least_squares, likelihood, tables
from fishweb.mar._fit import search as _search
from fishweb.mar._fit.read import read_columns
from fishweb.mar._fit.result import Fit
from fishweb.mar._fit.unit_roots import unit_root_table
from fishweb.mar._model.arguments import checked_fit_options
from fishweb.mar._model.design import Design, Estimate, build, input_rows, shortfall
from fishweb.mar._model.properties import long_run, run_forward, stability, with_point
from fishweb.mar._model.series import Series, held_values, prepare

_HELD_OUT_SHARE = 10 / 27  # As in Säterberg et al. (2019).
_FEWEST_HELD_OUT = 3
_MOST_DRAWN_NUMBERS = 5e7
_MOST_KALMAN_PARAMETERS = 200


def fit(
    data: TableSource,
    *,
    series: Sequence[str] | None = None,
    columns: Mapping[str, str] | None = None,
    years: tuple[int, int] | None = None,
    log: bool = True,
    standardise: str = "centre",
    exploitation: str = "auto",
    lag: int = 0,
    covariates: Sequence[str] | Mapping[str, int] = (),
    standardise_covariates: bool = True,
    interactions: str = "full",
    intercept: bool = False,
    trend: bool = False,
    forbid: Sequence[str] = (),
    force: Sequence[str] = (),
    fix: Mapping[str, float] | None = None,
    search: bool = False,
    method: str = "auto",
    process_covariance: str = "full",
    observation_error: str = "none",
    observation_variance: Mapping[str, float] | None = None,
    states: Mapping[str, Sequence[str]] | None = None,
    initial: str = "conditional",
    replicates: int = 500,
    holdout: int | None = None,
    forecast: int = 5,
    hold: Mapping[str, float] | None = None,
    bayes: bool = False,
    stationary: bool = False,
    shrinkage: bool = False,
    priors: Mapping[str, PriorLike] | None = None,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 1000,
    seed: int = 0,
    progress: bool = True,
) -> Fit:
    """Fit x[t] = B x[t-1] + D u[t] + C c[t] + e[t] to series of biomass.

    Args:
        data: A long table (roles `year`, `stock`, `biomass`, and optionally `exploitation`, `catch`,
            `limit`) or a wide one (`year`, a column per series, and optionally `cod.catch` and so on).
        series: The series to fit, in order. By default all of them.
        columns: The header for each role whose header differs from it.
        years: The first and last year to fit.
        log: Take logarithms of the series.
        standardise: "centre" each series on its mean, turn it into a "z-score", or "none".
        exploitation: Use the "given" rates, "catch" over biomass, or "none". "auto" takes the first found.
        lag: Years from a rate or covariate to the biomass that it affects.
        covariates: Further columns that act on every series, or a mapping from each to its own lag.
        standardise_covariates: Standardise the covariates. Rates always are.
        interactions: B is "full", "diagonal", or the identity ("random-walk").
        intercept: Add a constant to each equation, which is the drift of a random walk.
        trend: Add a term linear in the year.
        forbid: Coefficients to hold at zero, such as "B[cod,herring]" or "C[*,temperature]".
        force: Coefficients to estimate whatever the search or the defaults say, such as "D[cod,sprat]".
        fix: Coefficients to hold at a value.
        search: Choose the interactions by AICc.
        method: "gls", "ols" (per equation) or "kalman". "auto" is GLS unless there are gaps or
            observation error. The first two use only pairs of complete years.
        process_covariance: Sigma is "full", "diagonal", or diagonal and "equal".
        observation_error: R is "none", "equal", "diagonal" or "full".
        observation_variance: Known variances of the (logged) series.
        states: Series that observe one population, such as `{"seals": ["north", "south"]}`.
        initial: "conditional" on the first year, or estimate the state of the "year-before" or the
            "first-year", as MARSS does with tinitx 0 and 1.
        replicates: Bootstrap data sets; 0 for no intervals.
        holdout: Final years to leave out of a refit and predict; 0 for none. By default about a third.
        forecast: Years to forecast.
        hold: Rates (by stock) and covariates for the forecast and the stationary mean, in the table's
            units. By default their means.
        bayes: Sample the posterior in place of the bootstrap.
        stationary: Allow only stationary B in the posterior.
        shrinkage: Draw the interactions towards zero by an amount that the data choose.
        priors: Priors by name, such as `{"B[cod,sprat]": "normal(0, 0.2)"}`.
        chains: Chains to run.
        draws: Draws to keep from each chain.
        warmup: Tuning steps for each chain.
        seed: Fixes everything random.
        progress: Show progress on standard error.
    """
    options = checked_fit_options({k: v for k, v in locals().items() if k not in ("data", "progress")})
    check_float64()
    prepared, design, table, limits = _set_up(data, options)
    held = held_values(options["hold"], prepared.rates, prepared.covariates, prepared.driver_mean)
    held = (held - prepared.driver_centre) / prepared.driver_scale
    smallest = dataclasses.replace(design, free=design.free & ~design.searched) if search else design
    if problem := shortfall(smallest):
        raise InputError(problem)
    if holdout and (problem := _holdout_shortfall(smallest, holdout)):
        raise InputError(problem)
    warnings = [*table.notices, *prepared.warnings, *_gap_warnings(prepared, design)]
    uncentred = np.abs(np.nanmean(design.y, axis=0)) > 2 * design.spread
    if uncentred.any() and not intercept and interactions != "random-walk":
        warnings.append("The series are far from zero and there is no intercept, which distorts B. Add one.")
    if not (intercept or standardise_covariates):
        warnings += _uncentred_covariates(prepared)
    statistics: dict[str, Any] = {"method": design.method}
    parts: dict[str, Any] = {}
    if search:
        found = _search.search(design, progress=progress)
        design, parts["models"] = found.design, found.models
        statistics |= {"search": "exhaustive" if found.exhaustive else "stepwise", "models": found.tried}
        warnings += found.warnings
        if problem := shortfall(design):
            raise InputError(problem)

    estimator = _estimator(prepared, options, progress)
    estimate = estimator(design)
    sets = with_point(estimate.point, estimate.draws)
    run = long_run(sets.W, sets.Sigma)
    fitted, log_likelihood = tables.fitted_values(prepared, design, estimate.point)
    statistics |= _statistics(design, estimate, log_likelihood)
    statistics["non_stationary_draws"] = int(np.isnan(run.covariance[1:, 0, 0]).sum())
    checks = tables.check_table(fitted)
    if bayes:
        parts["posterior_groups"] = tables.posterior_groups(prepared, design, estimate.posterior)
        warnings += sampling_warnings(parts["posterior_groups"])
    warnings += [*estimate.warnings, *_fit_warnings(options, statistics, run.covariance[0], checks)]

    count = len(prepared.years)
    inputs = input_rows(prepared, count + forecast, intercept=intercept, trend=trend)
    last = np.concatenate([held, inputs[count - 1, len(held) :]])
    if forecast and estimate.converged:
        ahead = np.where(np.isnan(inputs[count:]), last, inputs[count:])
        path = run_forward(design, sets, count - 1, ahead)
        parts["forecast"] = tables.path_table(prepared, prepared.years[-1] + 1, path)
    if holdout != 0 and estimate.converged:
        statistics["holdout"], tested, notes = _out_of_sample(prepared, design, estimator, holdout)
        parts, warnings = parts | tested, warnings + notes
    columns_tested = np.hstack([design.y, prepared.drivers[:count]]).T
    priors_used = {name: str(as_prior(prior)) for name, prior in options["priors"].items()}
    return Fit(
        settings={"data": table.settings, **options, "series": prepared.names, "priors": priors_used},
        warnings=tuple(warnings),
        estimates=tables.coefficient_table(design, estimate),
        matrices=tables.labelled(prepared, design, estimate.point, ()),
        draws=tables.labelled(prepared, design, estimate.draws, ("draw",)),
        data=fitted,
        statistics=statistics,
        stationary=tables.long_run_table(prepared, run, last),
        sensitivity=tables.sensitivity_table(prepared, run),
        stability=tables.estimate_table(stability(sets, run)),
        checks=checks,
        unit_roots=unit_root_table(
            dict(zip(prepared.names + prepared.driver_labels, columns_tested, strict=True))
        ),
        limits=limits,
        **parts,
    )


def autoregression_model(data: TableSource, **options: Any) -> Callable[[], None]:
    """The NumPyro model that `fit(data, bayes=True, **options)` samples, for use with another sampler.

    It takes no arguments and records `W` (the columns of B, D, C, intercept and trend), `Sigma`, `R`,
    `offset` and `start`. For `stationary`, keep only the draws whose B is stationary.
    """
    if options.get("search") or options.get("stationary"):
        raise InputError(
            "autoregression_model does not search or drop draws. Leave out search and stationary."
        )
    arguments = inspect.signature(fit).bind(data, **options | {"bayes": True})
    arguments.apply_defaults()
    options = checked_fit_options(arguments.kwargs)
    design = _set_up(data, options)[1]
    if problem := shortfall(design):
        raise InputError(problem)
    return _bayes.posterior_model(design, options["priors"], shrinkage=options["shrinkage"]).__call__


def _set_up(data: TableSource, options: Mapping[str, Any]) -> tuple[Series, Design, Table, dict[str, float]]:
    def some(*names: str) -> dict[str, Any]:
        return {name: options[name] for name in names}

    found, table = read_columns(
        data, covariates=list(options["covariates"]), **some("series", "columns", "exploitation")
    )
    series = prepare(
        found,
        covariate_lags=options["covariates"],
        **some("years", "states", "log", "standardise", "lag", "standardise_covariates"),
    )
    design = build(
        series,
        **some("interactions", "intercept", "trend", "forbid", "force", "fix", "method", "initial"),
        **some("process_covariance", "observation_error", "observation_variance"),
    )
    parameters = design.free.sum() + design.other_parameters
    if design.method == "kalman" and parameters > _MOST_KALMAN_PARAMETERS:
        raise InputError(
            f"The model has {parameters} parameters; with gaps or observation error the limit is "
            f"{_MOST_KALMAN_PARAMETERS}. Make interactions or process_covariance diagonal."
        )
    count = options["chains"] * options["draws"] if options["bayes"] else options["replicates"]
    per_draw = design.free.size + 2 * len(design.names) ** 2
    if count * (per_draw + (design.y.size if design.method == "kalman" else 0)) > _MOST_DRAWN_NUMBERS:
        raise InputError(f"{count:,} draws of a model this large would not fit in memory. Ask for fewer.")
    return series, design, table, found.limits


def _estimator(series: Series, options: Mapping[str, Any], progress: bool) -> Callable[[Design], Estimate]:
    resampling = {"replicates": options["replicates"], "generator": np.random.default_rng(options["seed"])}

    def estimate(design: Design) -> Estimate:
        if options["bayes"]:
            return _bayes.estimate(
                design,
                years=series.years,
                sampling={name: options[name] for name in ("chains", "draws", "warmup", "seed")},
                progress=progress,
                **{name: options[name] for name in ("priors", "shrinkage", "stationary")},
            )
        if design.method == "kalman":
            return likelihood.estimate(design, progress=progress, **resampling)
        return least_squares.estimate(design, **resampling)

    return estimate


def _statistics(design: Design, estimate: Estimate, log_likelihood: float) -> dict[str, Any]:
    # Equation S1 of Säterberg et al. leaves out the likelihood's constant, and MARSS keeps it.
    constant = 0.0 if design.method == "kalman" else design.observations * (1 + np.log(2 * np.pi))
    aicc = float(-2 * log_likelihood - constant + design.penalty(design.free.sum()))
    bayes = estimate.posterior is not None
    return {
        "log_likelihood": np.nan if bayes else log_likelihood,
        "aicc": np.nan if bayes else aicc,
        "parameters": int(design.free.sum()) + design.other_parameters,
        "observations": design.observations,
        "converged": estimate.converged,
        "draws": len(estimate.draws.W),
    }


def _uncentred_covariates(series: Series) -> list[str]:
    values = series.drivers[: len(series.years), len(series.rates) :].T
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
            f"{lost} of the {len(design.complete)} yearly steps have a missing value and were left out. "
            "The method kalman uses every value."
        ]
    unknown = np.isnan(series.drivers[1 : len(series.years)])
    return [
        f"{label} is unknown in {count} of the years, where its effect is treated as random noise."
        for label, count in zip(series.driver_labels, unknown.sum(axis=0), strict=True)
        if count
    ]


def _fit_warnings(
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
        found.append("The trend never settles: long-run quantities hold it at the last year's value.")
    if len(correlated := checks["series"][checks["ljung_box_p"] < 0.05]):
        found.append(
            f"The residuals of {', '.join(correlated)} are autocorrelated (Ljung-Box p below 0.05), so the "
            "stationary variance may be too small and sustainable ranges too wide."
        )
    return found


def _holdout_shortfall(design: Design, holdout: int) -> str | None:
    kept = len(design.y) - holdout
    if kept < _FEWEST_HELD_OUT or shortfall(design.until(kept)):
        return (
            f"The first {max(kept, 0)} years cannot support the model. Make holdout smaller than {holdout}."
        )
    return None


def _out_of_sample(
    series: Series, design: Design, estimator: Callable[[Design], Estimate], holdout: int | None
) -> tuple[int, dict[str, pd.DataFrame], list[str]]:
    """The years held out, the two tables, and warnings."""
    count = len(series.years)
    choices = [holdout] if holdout else range(round(count * _HELD_OUT_SHARE), _FEWEST_HELD_OUT - 1, -1)
    years = next((years for years in choices if not _holdout_shortfall(design, years)), 0)
    if not years:
        return 0, {}, ["There are too few years to leave any out, so the model is untested out of sample."]
    try:
        trained = estimator(design.until(count - years))
    except ComputationError:
        trained = None
    if trained is None or not trained.converged:
        return 0, {}, [f"The refit without the last {years} years failed, so there is no out-of-sample test."]
    table, paths = tables.holdout_tables(series, design, trained, count - years)
    sampler_warnings = trained.posterior and sampling_warnings(
        tables.posterior_groups(series, design, trained.posterior)
    )
    return (
        years,
        {"holdout": table, "holdout_paths": paths},
        [f"In the out-of-sample refit: {d}" for d in (sampler_warnings or ())[:1]],
    )
