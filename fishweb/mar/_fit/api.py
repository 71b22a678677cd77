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
from fishweb.mar._fit import cautions, least_squares, likelihood, tables
from fishweb.mar._fit import search as _search
from fishweb.mar._fit.read import read_columns
from fishweb.mar._fit.result import Fit
from fishweb.mar._fit.unit_roots import unit_root_table
from fishweb.mar._model.arguments import checked_fit_options
from fishweb.mar._model.design import Design, Estimate, build, input_rows
from fishweb.mar._model.identities import with_identities
from fishweb.mar._model.properties import long_run, run_forward, stability, with_point
from fishweb.mar._model.seasons import sampled_unevenly, season_terms
from fishweb.mar._model.series import Series, held_values, prepare
from fishweb.mar._model.support import shortfall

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
    season: str = "none",
    harmonics: int = 1,
    common: Sequence[str] = (),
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
    peak: str = "auto",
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
            With several rows a year, a column `month`, `quarter` or `date` sets the time step.
        series: The series to fit, in order. By default all, apart from totals, standard errors and the like.
        columns: The header for each role whose header differs from it.
        years: The first and last year to fit.
        log: Take logarithms of the series.
        standardise: "centre" each series on its mean, turn it into a "z-score", or "none".
        exploitation: Use the "given" rates, "catch" over biomass, or "none". "auto" takes the first found.
        lag: Time steps from a rate or covariate to the biomass that it affects.
        covariates: Further columns that act on every series, or a mapping from each to its own lag.
        standardise_covariates: Standardise the covariates. Rates always are.
        interactions: B is "full", "diagonal", or the identity ("random-walk").
        intercept: Add a constant to each equation, which is the drift of a random walk.
        trend: Add a term linear in time.
        season: Seasonal terms: "none", a "factor" for the month or quarter, or "fourier".
        harmonics: Pairs of Fourier terms.
        common: Effects that are the same for all series: "drift" (or "intercept"), "trend", "season",
            a covariate's name, or the diagonal of "B" or "D".
        forbid: Coefficients to hold at zero, such as "B[cod,herring]" or "C[*,temperature]".
        force: Coefficients to estimate whatever the search or the defaults say, such as "D[cod,sprat]".
        fix: Coefficients or variances to hold at a value, such as `{"Sigma[cod,cod]": 0}`.
        search: Choose the interactions by AICc.
        method: "gls", "ols" (per equation) or "kalman". "auto" is GLS unless the data or the
            model need the filter. The first two use only pairs of complete time steps.
        process_covariance: Sigma is "full", "diagonal", diagonal and "equal", "equalvarcov" (one variance
            and one covariance), "shared" (one shock for all series) or "zero".
        observation_error: R is "none", "equal", "diagonal", "equalvarcov" or "full".
        observation_variance: Known variances of the (logged) series.
        states: Series that observe one population, such as `{"seals": ["north", "south"]}`.
        initial: "conditional" on the first year, or estimate the state of the "year-before" or the
            "first-year", as MARSS does with tinitx 0 and 1.
        peak: The "highest" peak of the likelihood, the highest "interior" one, with positive variances, or
            "prefer-interior" if it is at most 1.92 lower. "auto" is the last, but "highest" in a search.
        replicates: Bootstrap data sets; 0 for no intervals.
        holdout: Final time steps to leave out of a refit and predict; 0 for none. By default about a third.
        forecast: Time steps to forecast.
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

    Example:
        >>> import fishweb as fw
        >>> fit = fw.mar.fit(fw.datasets.path("simulated-mar"), interactions="diagonal", replicates=0)
        >>> fit.statistics["parameters"]
        12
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
    warnings = [*table.notices, *prepared.warnings, *cautions.before_fitting(prepared, design, options)]
    statistics: dict[str, Any] = {"method": design.method, "step": design.step}
    statistics["quantity"] = "catch" if prepared.are_catches else "biomass"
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
    checks = tables.check_table(fitted, prepared.clock.per_year)
    if bayes:
        parts["posterior_groups"] = tables.posterior_groups(prepared, design, estimate.posterior)
        warnings += sampling_warnings(parts["posterior_groups"])
    warnings += [*estimate.warnings, *cautions.after_fitting(options, statistics, run.covariance[0], checks)]

    count = len(prepared.steps)
    inputs = input_rows(
        prepared,
        count + forecast,
        intercept=options["intercept"],
        trend=options["trend"],
        seasons=design.seasons,
    )
    last = tables.without_seasons(design, np.concatenate([held, inputs[count - 1, len(held) :]]))
    if design.seasons.size:
        parts["seasons"] = tables.season_table(prepared, design, sets, run, last)
    if forecast and estimate.converged:
        ahead = np.where(np.isnan(inputs[count:]), last, inputs[count:])
        path = run_forward(design, sets, count - 1, ahead)
        parts["forecast"] = tables.path_table(prepared, prepared.steps[-1] + 1, path)
    if holdout != 0 and estimate.converged:
        statistics["holdout"], tested, notes = _out_of_sample(prepared, design, estimator, holdout)
        parts, warnings = parts | tested, warnings + notes
    columns_tested = _deseasoned(prepared, design, np.hstack([design.y, prepared.drivers[:count]])).T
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

    It takes no arguments and records `W` (the columns of B, D, C, intercept, trend and season),
    `Sigma`, `R`, `offset` and `start`.
    For `stationary`, keep only the draws whose B is stationary.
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


def _set_up(data: TableSource, options: dict[str, Any]) -> tuple[Series, Design, Table, dict[str, float]]:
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
    seasons = season_terms(series, options["season"], options["harmonics"])
    if seasons.size and sampled_unevenly(series) and options["interactions"] != "random-walk":
        # Series are centred on the mean of the seasons sampled, which is then not the year's.
        if not options["intercept"]:
            added = "The seasons were sampled unevenly, so the model has an intercept, as with --intercept."
            series = dataclasses.replace(series, warnings=(*series.warnings, added))
        options["intercept"] = True
    design = build(
        series,
        seasons=seasons,
        # AICc compares maxima.
        peak=options["peak"].replace("auto", "highest" if options["search"] else "prefer-interior"),
        **some("interactions", "intercept", "trend", "forbid", "force", "fix", "method", "initial"),
        **some("common", "process_covariance", "observation_error", "observation_variance"),
    )
    series, design = with_identities(series, design, centred=options["standardise"] != "none")
    if design.method == "kalman" and design.parameters > _MOST_KALMAN_PARAMETERS:
        raise InputError(
            f"The model has {design.parameters} parameters; with the Kalman filter the limit is "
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
                years=series.clock.in_years(series.steps),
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
        "parameters": design.parameters,
        "observations": design.observations,
        "converged": estimate.converged,
        "draws": len(estimate.draws.W),
    }


def _deseasoned(series: Series, design: Design, columns: np.ndarray) -> np.ndarray:
    """A seasonal cycle left in a series would pass for a return to its mean."""
    if not design.seasons.size:
        return columns
    means = pd.DataFrame(columns).groupby(series.steps % len(design.seasons)).transform("mean")
    return columns - means.to_numpy()


def _holdout_shortfall(design: Design, holdout: int) -> str | None:
    kept = len(design.y) - holdout
    if kept < _FEWEST_HELD_OUT or shortfall(design.until(kept)):
        first = f"The first {max(kept, 0)} {design.step}s"
        return f"{first} cannot support the model. Make holdout smaller than {holdout}."
    return None


def _out_of_sample(
    series: Series, design: Design, estimator: Callable[[Design], Estimate], holdout: int | None
) -> tuple[int, dict[str, pd.DataFrame], list[str]]:
    """The time steps held out, the two tables, and warnings."""
    count, steps = len(series.steps), f"{design.step}s"
    choices = [holdout] if holdout else range(round(count * _HELD_OUT_SHARE), _FEWEST_HELD_OUT - 1, -1)
    years = next((years for years in choices if not _holdout_shortfall(design, years)), 0)
    if not years:
        return 0, {}, [f"There are too few {steps} to leave any out, so the model is untested out of sample."]
    try:
        trained = estimator(design.until(count - years))
    except ComputationError:
        trained = None
    if trained is None or not trained.converged:
        return (
            0,
            {},
            [f"The refit without the last {years} {steps} failed, so there is no out-of-sample test."],
        )
    table, paths = tables.holdout_tables(series, design, trained, count - years)
    sampler_warnings = trained.posterior and sampling_warnings(
        tables.posterior_groups(series, design, trained.posterior)
    )
    notes = list(sampler_warnings or ())[:1]
    if trained.below_highest_peak:
        notes.append("a peak with positive variances was preferred to a higher one at which one is zero.")
    parts = {"holdout": table, "holdout_paths": paths}
    return years, parts, [f"In the out-of-sample refit: {note}" for note in notes]
