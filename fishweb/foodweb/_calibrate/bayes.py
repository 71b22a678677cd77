"""The NumPyro model, and NUTS started and scaled from the optimum."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from scipy import linalg

from fishweb import inference
from fishweb.foodweb._calibrate.problem import Problem
from fishweb.foodweb._calibrate.uncertainty import LARGEST_ERROR, Linearised
from fishweb.foodweb._solvers.tangent_run import TangentRun

_SCALE_LOG_SD = 10.0
# With less warm-up than this, the curvature at the optimum is a better guide than the early draws.
_WARMUP_TO_ADAPT = 400


class Arguments(eqx.Module):
    tangent_run: TangentRun
    priors: tuple[inference.Prior, ...]
    low: np.ndarray
    high: np.ndarray
    sigma_prior: inference.Prior
    sharing: np.ndarray
    observed: np.ndarray
    scale_centres: np.ndarray
    rtol: np.ndarray
    columns: tuple[int, ...] = eqx.field(static=True)
    indices: tuple[int, ...] = eqx.field(static=True)
    closed: tuple[bool, ...] = eqx.field(static=True)
    cut: tuple[bool, ...] = eqx.field(static=True)  # Whether a parameter's range cuts its prior short.


def arguments(problem: Problem, rtol: float) -> Arguments:
    free, bounds = problem.free, problem.free.bounds
    priors = tuple(free.priors[path] for path in free.paths)
    return Arguments(
        tangent_run=problem.tangent_run,
        priors=priors,
        low=bounds.low,
        high=bounds.high,
        sigma_prior=problem.sigma_prior,
        sharing=problem.sharing,
        observed=problem.observed,
        # Centred on the data, so that the unit of an index changes nothing else.
        scale_centres=np.nanmean(np.log(problem.observed), axis=0)[problem.is_index],
        rtol=np.asarray(rtol),
        columns=tuple(problem.columns),
        indices=tuple(np.flatnonzero(problem.is_index).tolist()),
        closed=tuple(bounds.closed.tolist()),
        cut=tuple(bool(prior.bounds != (bounds.low[at], bounds.high[at])) for at, prior in enumerate(priors)),
    )


def model(given: Arguments) -> None:
    import numpyro
    import numpyro.distributions as dist

    values = []
    for at, (path, prior) in enumerate(zip(given.tangent_run.free, given.priors, strict=True)):
        if given.cut[at]:
            low, high = given.low[at], given.high[at]
            inside = (
                dist.constraints.interval(low, high)
                if given.closed[at]
                else dist.constraints.greater_than(low)
            )
            values.append(numpyro.sample(path, dist.ImproperUniform(inside, (), ())))
            numpyro.factor(f"_prior of {path}", prior.log_density(values[-1]))
        else:
            values.append(numpyro.sample(path, prior.distribution()))
    expected = given.tangent_run.traced(jnp.stack(values), given.rtol)[:, np.array(given.columns)]
    if given.indices:
        scale = numpyro.sample("scale", dist.LogNormal(given.scale_centres, _SCALE_LOG_SD))
        expected *= jnp.ones(len(given.columns)).at[np.array(given.indices)].set(scale)
    sigma = numpyro.sample("sigma", given.sigma_prior.distribution().expand([len(given.sharing)]))
    numpyro.deterministic("expected", expected)
    # An output may be exactly zero in a year that has no observation of it.
    log_expected = jnp.log(jnp.where(jnp.isnan(given.observed), 1.0, expected))
    errors = dist.LogNormal(log_expected, jnp.asarray(sigma) @ given.sharing, validate_args=False)
    inference.observe("observation", errors, given.observed)


def sample(line: Linearised, rtol: float, options: dict[str, int], progress: bool) -> dict[str, Any]:
    problem, count = line.problem, len(line.x)
    values, sigma_prior = line.bounds.value(line.centre), problem.sigma_prior
    start = dict(zip(problem.free.paths, values, strict=False))
    start |= {"scale": values[count:]} if problem.indices else {}
    low, high = sigma_prior.bounds
    start["sigma"] = np.where((low < line.sigma) & (line.sigma < high), line.sigma, sigma_prior.quantile(0.5))
    variances, axes = np.linalg.eigh(line.covariance)
    spread = axes * np.clip(variances, 1e-14, LARGEST_ERROR**2) @ axes.T
    return inference.sample(
        model,
        {"given": arguments(problem, rtol)},
        **options,  # pyright: ignore[reportArgumentType]
        start=start,
        inverse_mass=np.asarray(linalg.block_diag(spread, np.diag(0.5 / line.degrees))),
        dense_mass=True,
        adapt_mass=options["warmup"] >= _WARMUP_TO_ADAPT,
        max_tree_depth=7,
        dims={
            "scale": ["index"],
            "sigma": ["error"],
            "expected": ["year", "series"],
            "observation": ["year", "series"],
        },
        coords={
            "index": [name for name in problem.series if name in problem.indices],
            "error": problem.sigmas,
            "year": problem.years,
            "series": problem.series,
        },
        progress=progress,
    )
