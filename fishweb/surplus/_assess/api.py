"""`assess`: from a table of catch and indices to an assessment."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError, check_choice, check_count, check_float64, check_number
from fishweb.inference import PriorLike, check_sampling, residual_checks
from fishweb.io import TableSource
from fishweb.surplus._assess.fit import Fit
from fishweb.surplus._assess.observation import fit_observation_error
from fishweb.surplus._assess.priors import (
    prior_quantiles,
    prior_table,
    prior_warnings,
    read_priors,
    with_defaults,
)
from fishweb.surplus._assess.projection import check_options
from fishweb.surplus._assess.quantities import estimate_table, kobe_table, residual_table, trajectory_table
from fishweb.surplus._assess.result import Assessment
from fishweb.surplus._assess.retrospective import diagnostic_warnings, mohn_table, retrospective, with_mase
from fishweb.surplus._assess.state_space import fit_state_space
from fishweb.surplus._assess.stock import FEWEST_YEARS, Stock, check_largest_catch, read_stock
from fishweb.surplus._model.input import check_shape


def assess(
    data: TableSource,
    *,
    indices: Sequence[str] | None = None,
    stock: str | None = None,
    columns: Mapping[str, str] | None = None,
    shape: float | str = 1.0,
    errors: str = "state-space",
    initial_depletion: float = 1.0,
    priors: Mapping[str, PriorLike] | None = None,
    peels: int = 5,
    catches: Sequence[float] | None = None,
    years: int = 10,
    chains: int = 4,
    draws: int = 2000,
    warmup: int = 1000,
    replicates: int = 1000,
    seed: int = 0,
    progress: bool = True,
) -> Assessment:
    """Estimate a stock's status and reference points from its catch and abundance indices.

    Args:
        data: A file or DataFrame with a row a year: `year`, `catch` and a column for each index.
            Indices may have gaps and cover different years.
        indices: The headers of the indices. By default, those with index, cpue or survey in them.
        stock: The stock to assess, if a `stock` column holds several.
        columns: `{role: header}` for the roles `year`, `catch`, `index` and `stock`.
        shape: "schaefer" (1), "fox" (0), or any Pella-Tomlinson p from -0.9 to 10.
        errors: "state-space" samples a model with process and observation error. "observation" has
            no process error and maximises the likelihood.
        initial_depletion: B/K in the first year of catch. Give it a prior instead to estimate it.
        priors: Such as `{"r": "lognormal(0.3, 0.5)"}`, for `r`, `K`, `q`, `process_sd`, `observation_sd`
            or `initial_depletion`. `q[survey]` is for one index; `process_variance` and
            `observation_variance` may stand in for the spreads.
        peels: Refits, each with a year fewer, for Mohn's rho and hindcasts. 0 skips them.
        catches: Constant catches to project. By default 0, the last catch and shares of MSY.
        years: Years to project.
        chains: Chains of the sampler. Peels use at most two.
        draws: Draws kept from each chain. Peels keep at most 1,000.
        warmup: Tuning steps for each chain.
        replicates: Bootstrap refits of the observation-error model.
        seed: Fixes everything random.
        progress: Show progress on standard error.

    Example:
        >>> import fishweb as fw
        >>> result = fw.surplus.assess(fw.datasets.path("assessment"), errors="observation", peels=0)
        >>> list(result.table["parameter"][:3])
        ['r', 'K', 'MSY']
    """
    check_float64()
    bayes = check_choice("errors", errors, ("state-space", "observation")) == "state-space"
    model = {
        "shape": check_shape(shape),
        "initial_depletion": check_number("initial_depletion", initial_depletion, least=0.01, most=1.5),
    }
    sampling: dict[str, Any] = check_sampling(chains=chains, draws=draws, warmup=warmup, seed=seed)
    replicates = check_count("replicates", replicates, least=50, most=100_000)
    peels = check_count("peels", peels, least=0, most=30)
    catches, years = check_options(catches, years)
    series, table, notices = read_stock(data, indices=indices, stock=stock, columns=columns)
    given = read_priors(priors, series)
    if "initial_depletion" in given and model["initial_depletion"] != 1:
        raise InputError("initial_depletion has both a value and a prior. Keep one of them.")
    notices += check_largest_catch(series, refuse="K" not in given)
    if not bayes:
        _check_for_likelihood(series, given)
        sampling = {"replicates": replicates, "seed": sampling["seed"]}

    def fit_to(known: Stock, **changes: Any) -> Fit:
        if bayes:
            return fit_state_space(
                known, with_defaults(given, known, model["shape"]), **model, **sampling | changes
            )
        return fit_observation_error(known, **model, **sampling | changes)

    fit = fit_to(series, progress=progress)
    estimates = estimate_table(fit, series, model["shape"])
    trajectory = trajectory_table(fit, series, model["shape"])
    residuals = residual_table(fit, series)
    lighter = {"chains": min(chains, 2), "draws": min(draws, 1000)} if bayes else {"replicates": 0}
    back = retrospective(
        series,
        trajectory,
        lambda peeled: fit_to(peeled, progress=False, **lighter),
        shape=model["shape"],
        peels=peels,
        progress=progress,
    )
    checks = residual_checks(
        {str(name): rows["residual"] for name, rows in residuals.groupby("index", sort=False)}
    )
    checks = with_mase(checks.rename(columns={"series": "index"}), back.hindcasts)
    mohn = mohn_table(back.peels)
    used = with_defaults(given, series, model["shape"]) if bayes else {}
    quantiles = prior_quantiles(used) if bayes else None
    warnings = [
        *([f"The fit failed: {fit.fault}. {_remedy(bayes)}"] if fit.fault else []),
        *notices,
        *fit.warnings,
        *([] if quantiles is None else prior_warnings(quantiles, estimates)),
        *diagnostic_warnings(back.peels, mohn, checks),
    ]
    settings = {
        "data": table.settings,
        "stock": stock,
        "indices": list(series.index_names),
        "errors": errors,
        **model,
        "priors": {name: str(prior) for name, prior in given.items()},
        "peels": peels,
        **sampling,
    }
    return Assessment(
        settings=settings,
        warnings=tuple(warnings),
        stock=series.name,
        estimates=estimates,
        trajectory=trajectory,
        kobe=kobe_table(fit, series, model["shape"]),
        projections=pd.DataFrame(),
        priors=prior_table(used, given),
        residuals=residuals,
        checks=checks,
        mohn=mohn,
        peels=back.peels,
        retrospective=back.paths,
        hindcasts=back.hindcasts,
        nll=None if fit.optimum is None else float(fit.optimum["nll"]),
        fault=fit.fault,
        bootstrap=None if bayes else fit.draws,
        prior_quantiles=quantiles,
        posterior_groups=fit.groups,
    ).project(catches, years=years)


def _check_for_likelihood(stock: Stock, priors: Mapping[str, object]) -> None:
    if priors:
        raise InputError("Maximum likelihood takes no priors. Leave them out, or use the state-space model.")
    for name, values in zip(stock.index_names, stock.index.T, strict=True):
        if len(years := stock.years[np.isfinite(values)]) < FEWEST_YEARS:
            raise stock.error(
                f"the index {name} has values only in {', '.join(map(str, years))}; maximum likelihood "
                f"needs {FEWEST_YEARS}. Leave it out, or use the state-space model."
            )


def _remedy(bayes: bool) -> str:
    if bayes:
        return "Raise warmup and draws, or tighten the priors."
    return (
        "Check the initial depletion, or use the state-space model, whose priors supply what the data lack."
    )
