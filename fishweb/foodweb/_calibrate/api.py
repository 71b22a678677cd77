"""`calibrate`: check the request, find the optimum, and describe its uncertainty."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fishweb import inference
from fishweb._core.errors import check_count
from fishweb.foodweb._calibrate import bayes as _bayes
from fishweb.foodweb._calibrate import warnings as _warnings
from fishweb.foodweb._calibrate.problem import Problem, checked_problem
from fishweb.foodweb._calibrate.result import Calibration
from fishweb.foodweb._calibrate.search import search
from fishweb.foodweb._calibrate.uncertainty import Linearised
from fishweb.foodweb._models.web import FoodWeb, cautions, named_state, to_toml
from fishweb.foodweb._solvers import status as _status
from fishweb.io import TableSource

FreeParameters = Sequence[str] | Mapping[str, tuple[float, float] | None]
RTOL, SAMPLING_RTOL = 1e-7, 1e-5
MOST_STARTS = 1000


def calibrate(
    web: FoodWeb,
    observations: TableSource,
    *,
    free: FreeParameters,
    indices: Sequence[str] = (),
    priors: Mapping[str, inference.PriorLike] | None = None,
    starts: int = 6,
    bayes: bool = False,
    chains: int = 4,
    draws: int = 400,
    warmup: int = 150,
    seed: int = 0,
    columns: Mapping[str, str] | None = None,
    ignore: Sequence[str] = (),
    rtol: float | None = None,
    max_steps: int = _status.MAX_STEPS,
    engine: str = "auto",
    progress: bool = True,
) -> Calibration:
    """Fit some of a web's parameters to yearly observations with lognormal errors.

    Args:
        web: The web, whose values are the first guess. Its start is that of the table's first year.
        observations: A table (path, `TableFile` or DataFrame) with a `year` column. A column named as an
            output is observed and may have gaps; one named as a parameter is a schedule.
        free: The paths to fit, or a mapping from each to its range `(low, high)` or to None. Here and in
            `indices` and `priors`, `*` stands for any one name, as in "*.vulnerability".
        indices: The observed series that are only proportional to their output.
        priors: Text such as `"lognormal(98, 0.2)"` or a NumPyro distribution, by path or for `"sigma"`.
        starts: How many points the search starts from.
        bayes: Sample the posterior with NUTS.
        chains: Chains to run, side by side.
        draws: Draws kept from each chain.
        warmup: Tuning steps before each chain's draws.
        seed: Fixes the starts and the draws.
        columns: Headers by role, such as `{"cod.adults": "SSB", "cod.fishing": "F"}`.
        ignore: Columns to leave out. Any other unknown column is refused.
        rtol: The solver's relative tolerance: by default 1e-7 at the optimum and 1e-5 for NUTS.
        max_steps: Steps allowed in one season before a solve counts as failed.
        engine: "lanes" or "vmap". By default a CPU uses the lanes.
        progress: Show progress on standard error.

    Example:
        >>> import fishweb as fw
        >>> data = fw.datasets.path("calibration")
        >>> fit = fw.foodweb.calibrate(
        ...     fw.foodweb.baltic(), data, free=["clupeid_food.max_density"], indices=["clupeid.adults"]
        ... )
        >>> list(fit.table.columns)
        ['parameter', 'estimate', 'lower', 'upper', 'determined']
    """
    sampling = inference.check_sampling(chains=chains, draws=draws, warmup=warmup, seed=seed)
    starts = check_count("starts", starts, most=MOST_STARTS)
    tolerance, max_steps = _status.check_solver(RTOL if rtol is None else rtol, max_steps)
    problem = checked_problem(
        web,
        observations,
        free=free,
        indices=indices,
        priors=priors,
        bayes=bayes,
        columns=columns,
        ignore=ignore,
        max_steps=max_steps,
        engine=engine,
    )
    found = search(problem, starts=starts, seed=seed, rtol=tolerance, progress=progress)
    line = Linearised(problem, found.best.point, tolerance)
    paths, count = list(problem.free.paths), len(line.x)
    settings: dict[str, Any] = {
        "model": to_toml(web),
        "data": problem.table.source.settings,
        "free": paths,
        "indices": list(problem.indices),
        "priors": {name: str(prior) for name, prior in problem.free.priors.items()},
        "ignore": [ignore] if isinstance(ignore, str) else list(ignore),
        "starts": starts,
        "bayes": bool(bayes),
        "seed": sampling["seed"],
        "rtol": tolerance,
        "max_steps": max_steps,
        "engine": problem.tangent_run.engine_used,
    }
    groups, sampling_warnings = None, ()
    if bayes:
        settings |= sampling | {"sampling_rtol": SAMPLING_RTOL if rtol is None else tolerance}
        settings["priors"]["sigma"] = str(problem.sigma_prior)
        groups = _bayes.sample(line, settings["sampling_rtol"], sampling, progress)
        posterior, sites = groups["posterior"], [*paths, *["scale"] * bool(problem.indices), "sigma"]
        estimates = inference.posterior_table(groups, sites)
        sampling_warnings = inference.sampling_warnings(groups, sites)
        correlation = posterior[paths].to_dataframe().corr().to_numpy()
        band = np.quantile(posterior["expected"].values, [0.5, 0.025, 0.975], axis=(0, 1))
    else:
        estimates, correlation, band = line.estimates(), line.correlation(), line.band()
    estimates["determined"] = np.pad(line.by_data.determined, (0, len(problem.sigmas)), constant_values=True)
    fitted, checks = _comparison(problem, band)
    final = problem.tangent_run.run(estimates["estimate"].to_numpy()[:count], tolerance)[0].whole
    return Calibration(
        settings=settings,
        warnings=(
            *problem.table.source.notices,
            *cautions(web, [*paths, *problem.table.schedule]),
            *web._model.derivative_warnings,
            *_warnings.about_search(line, found, bayes=bayes),
            *sampling_warnings,
            *_warnings.about_parameters(line, bayes=bayes),
            *_warnings.about_errors(line, checks),
        ),
        estimates=estimates,
        correlation=pd.DataFrame({"parameter": paths, **dict(zip(paths, correlation, strict=True))}),
        fitted=fitted,
        checks=checks,
        schedule=pd.DataFrame({"year": problem.years, **problem.table.schedule}),
        final={name: part.tolist() for name, part in named_state(web._model, final).items()},
        undetermined=() if bayes else tuple(np.array(paths)[~line.determined[:count]].tolist()),
        converged=found.best.converged,
        nll=problem.nll(line.x, tolerance),
        approximation={
            "centre": line.x,
            "covariance": line.covariance[:count, :count],
            "degrees": float(line.effective_degrees[:count].min()),
            "low": problem.free.bounds.low,
            "high": problem.free.bounds.high,
        },
        posterior_groups=groups,
    )


def calibration_model(
    web: FoodWeb,
    observations: TableSource,
    *,
    free: FreeParameters,
    indices: Sequence[str] = (),
    priors: Mapping[str, inference.PriorLike] | None = None,
    columns: Mapping[str, str] | None = None,
    ignore: Sequence[str] = (),
    rtol: float = SAMPLING_RTOL,
    max_steps: int = _status.MAX_STEPS,
    engine: str = "auto",
) -> Callable[[], None]:
    """The NumPyro model that `calibrate(..., bayes=True)` samples, for a sampler of your own.

    The arguments are those of `calibrate`, and the model takes none. Its sites are each free path,
    `scale` (if there are indices), `sigma`, `expected` and `observation`.
    """
    rtol, max_steps = _status.check_solver(rtol, max_steps)
    problem = checked_problem(
        web,
        observations,
        free=free,
        indices=indices,
        priors=priors,
        bayes=True,
        columns=columns,
        ignore=ignore,
        max_steps=max_steps,
        engine=engine,
    )
    return partial(_bayes.model, _bayes.arguments(problem, rtol))


def _comparison(problem: Problem, band: np.ndarray) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The fit year by year, and series by series."""
    with np.errstate(all="ignore"):
        residuals = np.log(problem.observed / band[0])
        spread = np.nanvar(np.log(problem.observed), axis=0)
        explained = np.where(spread > 1e-12, 1 - np.nanmean(residuals**2, axis=0) / spread, np.nan)
    numbers = {"observed": problem.observed, "fitted": band[0], "lower": band[1], "upper": band[2]}
    fitted = pd.DataFrame(
        {
            "series": np.repeat(problem.series, len(problem.years)),
            "year": np.tile(problem.years, len(problem.series)),
            **{name: values.T.ravel() for name, values in (numbers | {"residual": residuals}).items()},
        }
    )
    checks = inference.residual_checks(dict(zip(problem.series, residuals.T, strict=True)))
    checks.insert(3, "explained", explained)
    return fitted, checks
