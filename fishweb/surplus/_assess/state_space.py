"""Sampling the state-space model."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from fishweb.inference import Prior, as_prior, sample, sampling_fault, sampling_warnings
from fishweb.surplus._assess.fit import Fit
from fishweb.surplus._assess.model import Refinements, is_variance, refined_model, site_name
from fishweb.surplus._assess.priors import FREE_START
from fishweb.surplus._assess.stock import Stock
from fishweb.surplus._model.dynamics import trajectory
from fishweb.surplus._model.production import highest_r

_START_LEVELS = np.array([0.5, 0.6, 0.75, 0.9, 0.975, 0.999, 0.99999])
_TOLERABLE_DIVERGENCES = 0.005
_DIMS = {
    "q": ["index"],
    "observation_sd": ["index"],
    "biomass": ["year"],
    "catch": ["year"],
    "biomass_after_catch": ["year"],
    "abundance": ["year", "index"],
}


def fit_state_space(
    stock: Stock,
    priors: Mapping[str, Prior],
    *,
    shape: float | None,
    initial_depletion: float | None,
    se_floor: float,
    biomass_cap: float | None,
    leaders: Mapping[str, Sequence[int]],
    **sampling: Any,
) -> Fit:
    """`priors` is complete, as `with_defaults` makes it, and `sampling` holds options of `sample`."""
    numbered = {}
    for key, prior in priors.items():
        name, bracket, index = key.partition("[")
        numbered[f"{name}[{stock.index_names.index(index[:-1])}]" if bracket else name] = prior
    numbered.setdefault("initial_depletion", as_prior(FREE_START))
    start = _start(stock, numbered, shape, initial_depletion)
    refinements = Refinements(
        timing=stock.timing if stock.timing.any() else None,
        known=np.asarray(stock.known),
        catch_spread=stock.catch_spread if stock.catch_spread.any() else None,
        known_variance=stock.se**2 + se_floor**2,
        factor=stock.factor,
        biomass_cap=None if biomass_cap is None else np.asarray(biomass_cap),
        q_leaders=tuple(leaders["q"]),
        variance_leaders=tuple(leaders["observation_sd"]),
        hold_start=np.asarray(initial_depletion is not None),
    )
    arguments = {
        "catch": stock.catch,
        "index": stock.index,
        "priors": numbered,
        "shape": np.asarray(1.0 if shape is None else shape),
        "initial_depletion": np.asarray(initial_depletion or 1.0),
        "refinements": refinements,
    }
    scores = {"_scores": 0.0} | ({} if refinements.catch_spread is None else {"_catch_scores": 0.0})
    draw = functools.partial(
        sample,
        refined_model,
        arguments,
        start=start | scores,
        dense_mass=list(start),
        dims=_DIMS,
        coords={"year": stock.years, "index": stock.index_names},
        **sampling,
    )
    groups = draw(target_accept=0.9)
    if _divergent(groups) >= _TOLERABLE_DIVERGENCES:
        groups = draw(target_accept=0.99, description="Sampling again, with shorter steps")
    if initial_depletion is not None:
        groups["posterior"] = groups["posterior"].drop_vars("initial_depletion")
    main = ("r", "K", "process_sd", "observation_sd", "initial_depletion", "shape")
    fault = sampling_fault(groups, [name for name in main if name in groups["posterior"]])
    return Fit(draws=groups["posterior"], groups=groups, fault=fault, warnings=sampling_warnings(groups))


def _divergent(groups: Mapping[str, xr.Dataset]) -> float:
    return float(groups["sample_stats"]["diverging"].mean())


def _start(
    stock: Stock, priors: Mapping[str, Prior], shape: float | None, initial_depletion: float | None
) -> dict[str, Any]:
    """The least generous of the priors' upper quantiles under which the stock outlasts its catches."""
    shape = float(priors["n"].quantile(0.5)) - 1 if shape is None else shape
    r, K = (priors[name].quantile(_START_LEVELS) for name in ("r", "K"))
    r = np.maximum(np.minimum(r, 0.95 * float(highest_r(shape))), priors["r"].quantile(0.001))
    K = np.maximum(np.minimum(K, 100 * stock.catch.sum()), priors["K"].quantile(0.001))
    drawn = priors["initial_depletion"].quantile(_START_LEVELS)
    first = drawn if initial_depletion is None else np.full_like(r, initial_depletion)
    paths = np.asarray(trajectory(first, r, 1.0, shape, catch=stock.catch[:, None] / K)["biomass"])
    lowest = paths.min(0) / first
    if lowest.max() <= 0:
        year = int(np.argmax(paths[:, -1] <= 0)) - 1
        raise stock.error(
            f"the catch of {stock.years[year]}, {stock.catch[year]:g}, is more than the stock could hold "
            f"then, even with K {K[-1]:.4g} and r {r[-1]:.2g} from the top of their priors. Check the "
            "catches up to that year, and that the prior for K is in their unit."
        )
    best = int(np.argmax(np.minimum(lowest, 0.2)))
    start = {}
    for key, prior in priors.items():
        name, bracket, rest = key.partition("[")
        column = int(rest[:-1]) if bracket else None
        if name == "q":
            ratios = stock.index[:, column] / (K[best] * paths[:, best])
            value = np.nanmedian(ratios) if np.isfinite(ratios).any() else np.nan
            value = value if prior.bounds[0] < value < prior.bounds[1] else prior.quantile(0.5)
        elif name in ("r", "K") or (name == "initial_depletion" and initial_depletion is None):
            value = {"r": r, "K": K, "initial_depletion": first}[name][best]
        elif name in ("n", "initial_depletion"):
            value = prior.quantile(0.5)
        else:
            value = np.clip(0.01 if is_variance(name) else 0.1, *prior.quantile([0.01, 0.99]))
        start[site_name(name.replace("_variance", "_sd"), column)] = float(value)
    return start
