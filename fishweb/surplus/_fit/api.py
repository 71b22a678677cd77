"""Fitting production curves, with or without a covariate."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError, check_choice, check_float64
from fishweb._core.progress import in_parts, progress_bar
from fishweb._core.text import counted, some
from fishweb.inference import (
    UNUSABLE_R_HAT,
    Z95,
    PriorLike,
    check_sampling,
    diagnose,
    loo,
    posterior_table,
    sampling_fault,
    sampling_warnings,
)
from fishweb.io import TableSource
from fishweb.surplus._fit import tables
from fishweb.surplus._fit.bayes import sample_posterior
from fishweb.surplus._fit.result import ProductionFit
from fishweb.surplus._model.estimate import (
    USUAL_PASSES,
    Estimates,
    estimate_base,
    estimate_fixed,
    estimate_random,
)
from fishweb.surplus._model.input import DEFAULT_SHAPE, check_shapes, read_stocks
from fishweb.surplus._model.stocks import Stocks

_FEWEST_RANDOM_STOCKS = 3
_SHORT_SERIES = 15


def fit(
    data: TableSource,
    *,
    stock: str | Sequence[str] | None = None,
    covariate: str | None = None,
    columns: Mapping[str, str] | None = None,
    shape: float | str | Sequence[float | str] = DEFAULT_SHAPE,
    effects: str = "fixed",
    standardise: str = "z-score",
    penalty: str = "equal",
    bayes: bool = False,
    priors: Mapping[str, PriorLike] | None = None,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 1000,
    seed: int = 0,
    progress: bool = True,
) -> ProductionFit:
    """Fit Pella-Tomlinson production to one stock or many, after Free, Jensen and Hilborn.

    A stock that cannot be fitted is reported, with the status `skipped`, and the rest are fitted.

    Args:
        data: A path, `TableFile` or DataFrame with `year`, `biomass`, and `catch` or `production`,
            and `stock` if it holds several.
        stock: The stock, or the stocks, to read. By default all are.
        covariate: The header of a column, such as prey or temperature, that may drive production.
        columns: Headers by role, such as `{"stock": "stock_id"}`.
        shape: The shape p: 1 or `schaefer`, 0 or `fox`, or any other. Of several, the best by AIC is used.
        effects: `fixed` gives each stock its own effect; `random` draws them from one distribution.
        standardise: Within each stock, turn the covariate into a `z-score`, only `centre` it, or `none`.
        penalty: The weight on K above five times the largest biomass: `equal` for all stocks, or
            `paper` for the paper's, which falls from the first stock in the file to the last.
        bayes: Sample the posterior with NUTS. Priors then take the place of the penalty.
        priors: Any of `r`, `K_ratio`, `sigma_ratio`, and `theta` (fixed) or `mu` and `tau` (random).
        chains: Chains to run.
        draws: Draws to keep from each chain.
        warmup: Tuning steps before each chain's draws.
        seed: Fixes the sampler's randomness.
        progress: Show progress on standard error.
    """
    check_float64()
    shapes = check_shapes(shape)
    check_choice("effects", effects, ("fixed", "random"))
    check_choice("penalty", penalty, ("equal", "paper"))
    sampling = check_sampling(chains=chains, draws=draws, warmup=warmup, seed=seed) if bayes else {}
    if priors and not bayes:
        raise InputError("Priors apply only to a Bayesian fit. Add --bayes, or leave them out.")
    if bayes and penalty == "paper":
        raise InputError("A Bayesian fit has no penalty on K. Give a prior for K_ratio instead.")
    if bayes and len(shapes) > 1:
        raise InputError("A Bayesian fit takes one shape. Fit each in turn and compare their LOO.")
    stocks, source, settings = read_stocks(data, columns, covariate, standardise, stock=stock)
    covariate = settings["covariate"]
    if effects == "random":
        _check_random_effects(stocks, source, covariate)

    settings |= {"shape": shapes, "effects": effects if covariate else "none", "bayes": bool(bayes)}
    if bayes:
        return _fit_posterior(stocks, settings | sampling, priors, {**sampling, "progress": progress})
    return _fit_likelihood(stocks, settings | {"penalty": penalty}, progress)


def _check_random_effects(stocks: Stocks, source: str, covariate: str | None) -> None:
    if covariate is None:
        raise InputError("Random effects are effects of a covariate. Name its column with --covariate.")
    if len(stocks.names) < _FEWEST_RANDOM_STOCKS:
        raise InputError(
            f"{source} has {counted(len(stocks.names), 'usable stock')}, and random effects need at least "
            f"{_FEWEST_RANDOM_STOCKS}. Use fixed effects."
        )
    if names := stocks.far_from_zero:
        raise InputError(
            f"{source}: {covariate} is never near zero for {some(names)}, so a random effect could not be "
            "told from r. Use --standardise centre or z-score."
        )


def _fit_likelihood(stocks: Stocks, settings: dict[str, Any], progress: bool) -> ProductionFit:
    series, effects = stocks.series, settings["effects"]
    if settings["penalty"] == "paper":
        series = series._replace(penalty_weight=(len(stocks.names) - stocks.file_order).astype(float))
    fits: dict[tuple[float, str], Estimates] = {}
    passes = {"none": 1, "fixed": 2, "random": 2 + USUAL_PASSES}[effects]
    with progress_bar(
        "Fitting", len(settings["shape"]), show=progress, advice="Fewer shapes or stocks make it shorter."
    ) as advance:
        for shape in settings["shape"]:
            with in_parts(1 / passes, advance):
                fits[shape, "none"] = estimate_base(series, shape)
            if effects != "none":
                with in_parts(1 / passes, advance):
                    fits[shape, "fixed"] = estimate_fixed(series, shape)
            if effects == "random":
                with in_parts(1 - 2 / passes, advance):
                    fits[shape, "random"] = estimate_random(
                        series, shape, fits[shape, "none"], fits[shape, "fixed"]
                    )
    shape = min(settings["shape"], key=lambda shape: fits[shape, effects].nll.sum())
    best = fits[shape, effects]

    intervals, more = tables.likelihood_intervals(best, stocks, shape), {"nll": best.nll}
    if effects == "none":
        del intervals["theta"]
    else:
        more["theta_se"] = best.se[:, 3]
    if effects == "fixed":
        more["lr_statistic"], more["lr_p"] = tables.likelihood_ratio(fits[shape, "none"].nll - best.nll, 1)
    years = tables.year_table(best.parameters, stocks, shape)
    table = tables.stock_table(stocks, years, intervals, more | tables.likelihood_flags(best, stocks))
    shared, warnings = None, _likelihood_warnings(table, effects)
    if best.shared is not None and best.shared_se is not None:
        shared = pd.DataFrame(
            {
                "parameter": ["mu", "tau"],
                "estimate": best.shared,
                "lower": np.maximum(best.shared - Z95 * best.shared_se, [-np.inf, 0.0]),
                "upper": best.shared + Z95 * best.shared_se,
                "se": best.shared_se,
            }
        )
        if best.shared[1] < 0.05 * best.shared_se[1]:
            warnings.append(
                "tau is estimated at zero, so every stock gets the mean effect and its interval. "
                "A Bayesian fit allows for differences that the data cannot rule out."
            )
    return ProductionFit(
        shape=shape,
        stocks=table,
        models=tables.model_table(fits),
        shared=shared,
        years=years,
        curves=tables.likelihood_curves(best, stocks, shape),
        settings=settings,
        warnings=(*stocks.warnings, *warnings, *_series_warnings(table, stocks)),
    )


def _fit_posterior(
    stocks: Stocks, settings: dict[str, Any], given: Mapping[str, PriorLike] | None, sampling: dict[str, Any]
) -> ProductionFit:
    (shape,), effects = settings["shape"], settings["effects"]
    groups, priors = sample_posterior(stocks, shape, effects, given, sampling)
    posterior = groups["posterior"]
    checked = [str(name) for name in posterior.data_vars]
    logs = [np.log(posterior[name].values) for name in ("r", "K_ratio", "sigma_ratio")]
    draws = np.stack([*logs, posterior["theta"].values if "theta" in posterior else 0 * logs[0]], axis=-1)
    quantities = tables.posterior_quantities(draws, stocks, shape)
    groups["posterior"] = posterior.assign({name: (posterior["r"].dims, v) for name, v in quantities.items()})

    medians, scores = np.median(draws, axis=(0, 1)), loo(groups)
    years = tables.year_table(medians, stocks, shape).assign(elpd=scores.pointwise, pareto_k=scores.pareto_k)
    r_hat, ess = (values.reshape(-1, 4) for values in diagnose(draws.reshape(*draws.shape[:2], -1)))
    r_hat, ess = np.fmax.reduce(r_hat, axis=1), np.fmin.reduce(ess, axis=1)
    settled = r_hat < UNUSABLE_R_HAT
    # Stocks share their steps, and under random effects their mean, so a fault may belong to them all.
    shared_names = ["mu", "tau"] if effects == "random" else None
    if (shared_names or settled.all()) and sampling_fault(groups, shared_names or checked):
        settled[:] = False
    more = {
        "nll": tables.unpenalised_nll(medians, stocks, shape),
        "elpd": np.bincount(stocks.owner, scores.pointwise),
        "r_hat": r_hat,
        "ess": ess,
        "status": np.where(settled, "ok", "not converged"),
        "note": "",
    }
    intervals = tables.posterior_intervals(
        groups["posterior"], [*quantities] + ["theta"] * (effects != "none")
    )
    table = tables.stock_table(stocks, years, intervals, more)
    model = {"shape": shape, "effects": effects, "elpd": scores.elpd, "elpd_se": scores.se}
    return ProductionFit(
        shape=shape,
        stocks=table,
        models=pd.DataFrame([model | {"effective_parameters": scores.p}]),
        shared=posterior_table(groups, ["mu", "tau"]) if effects == "random" else None,
        years=years,
        curves=tables.posterior_curves(draws, stocks, shape),
        posterior_groups=groups,
        settings=settings | {"priors": {name: str(prior) for name, prior in priors.items()}},
        warnings=(
            *stocks.warnings,
            *sampling_warnings(groups, checked),
            *scores.warnings,
            *_series_warnings(table, stocks),
        ),
    )


def _likelihood_warnings(table: pd.DataFrame, effects: str) -> list[str]:
    found = [
        f"The fit is degenerate for {some(own['stock'])}: {reason}. Do not quote the estimates."
        for reason, own in table[table["degenerate"]].groupby("note")
    ]
    if found and len(table) > 1:
        shared = "AIC, mu and tau" if effects == "random" else "AIC"
        found[-1] += f" Degenerate fits still count towards {shared}."
    if names := table["stock"][table["status"] == "not converged"].tolist():
        found.append(f"The search did not converge for {some(names)}. Do not quote it; try --bayes.")
    if names := table["stock"][table["K_on_penalty"]].tolist():
        found.append(
            f"K rests on the penalty for {some(names)}: the data set no upper limit to it, "
            "so K, MSY and B_MSY and their intervals reflect the penalty."
        )
    return found


def _series_warnings(table: pd.DataFrame, stocks: Stocks) -> list[str]:
    found = []
    if names := table["stock"][table["years"].between(1, _SHORT_SERIES - 1)].tolist():
        found.append(f"With under {_SHORT_SERIES} years the intervals are rough for {some(names)}.")
    # Among many stocks, one in twenty fails the test by chance.
    names = table["stock"][table["runs_p"] < 0.05].tolist()
    if len(names) > 0.1 * len(table):
        found.append(
            f"Residuals stay on one side for years on end in {some(names)} (runs test at 5%). "
            "The fit takes years as independent, so those intervals are too narrow."
        )
    if names := stocks.far_from_zero:
        found.append(
            f"r, MSY and F_MSY hold at a covariate of zero, which is outside the data for {some(names)}. "
            "Centre the covariate to get them at its mean."
        )
    return found
