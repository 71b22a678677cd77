"""The observation-error model, by maximum likelihood with a parametric bootstrap.

Its likelihood is a thin, curved ridge in r and K beside a cliff where the stock runs out. A normal
approximation would put draws over that cliff, so uncertainty comes from refitting simulated indices.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, ArrayLike

from fishweb._core.progress import progress_bar
from fishweb.inference import DRAW_DIMS, minimise
from fishweb.surplus._assess.fit import Fit
from fishweb.surplus._assess.reading.records import FEWEST_YEARS
from fishweb.surplus._assess.stock import Stock
from fishweb.surplus._assess.timing import log_depletion_when_measured
from fishweb.surplus._model.dynamics import trajectory
from fishweb.surplus._model.production import highest_r

_BATCH = 50
# The range of each parameter that may be estimated, and the values from which the search starts.
_START_RANGE, _START_GUESSES = (0.01, 1.5), (1.0, 0.7, 0.45, 0.25, 0.12)
_N_RANGE, _N_GUESSES = (0.1, 11.0), (2.0, 1.2, 3.0)


class _Fishery(NamedTuple):
    """What every replicate shares. Catch and K are in units of the largest catch.

    A point is the logit of r and the logs of K, the initial depletion and the shape plus 1. It stays
    between `least` and `most`, which are equal for what is not estimated.
    """

    catch: ArrayLike
    timing: ArrayLike | None
    known: ArrayLike
    factor: ArrayLike
    least: ArrayLike
    most: ArrayLike


def _parameters(x: Array) -> tuple[Array, Array, Array, Array]:
    shape = jnp.expm1(x[3])
    return highest_r(shape) * jax.nn.sigmoid(x[0]), jnp.exp(x[1]), jnp.exp(x[2]), shape


def _profile(x: Array, log_index: Array, fishery: _Fishery) -> dict[str, Array]:
    """The fit at `x`, with q and the spreads at their best."""
    r, K, first, shape = _parameters(x)
    depletion = trajectory(first, r, 1.0, shape, catch=fishery.catch / K)["biomass"]
    measured = jnp.log(depletion)[:, None]
    if fishery.timing is not None:
        measured = log_depletion_when_measured(
            measured[:, 0],
            fishery.timing,
            fishery.known,
            r=r,
            shape=shape,
            removals=jnp.divide(fishery.catch, K),
        )
    seen = ~jnp.isnan(log_index)
    points, weights = seen.sum(0), seen / fishery.factor**2
    log_ratio = jnp.where(seen, jnp.nan_to_num(log_index) - measured - x[1], 0.0)
    log_q = (weights * log_ratio).sum(0) / jnp.maximum(weights.sum(0), 1e-300)
    # The floor keeps the optimum finite for data without noise.
    variance = (weights * (log_ratio - log_q) ** 2).sum(0) / jnp.maximum(points, 1) + 1e-12
    nll = (points * (jnp.log(2 * jnp.pi * variance) + 1)).sum() / 2 + (seen * jnp.log(fishery.factor)).sum()
    return {
        "r": r,
        "K": K,
        "initial_depletion": first,
        "shape": shape,
        "q": jnp.where(points > 0, jnp.exp(log_q), jnp.nan),
        "observation_sd": jnp.sqrt(variance),
        "biomass": K * depletion,
        "left": depletion[fishery.known],
        "log_fitted": log_q + measured + x[1],
        "nll": jnp.where(depletion[-1] > 0, nll, jnp.inf),
    }


def _nll(x: Array, log_index: Array, fishery: _Fishery) -> Array:
    return _profile(x, log_index, fishery)["nll"]


@jax.jit
def _starts(log_index: Array, fishery: _Fishery) -> Array:
    """For a range of the others, the best of a range of K above the least that sustains the catches."""
    guesses = [np.log(np.resize(values, _BATCH)) for values in (_START_GUESSES, _N_GUESSES)]
    points = np.column_stack([np.linspace(-6, 3, _BATCH), np.zeros(_BATCH), *guesses])
    points = jnp.clip(points, fishery.least, fishery.most)
    (r, _, first, shape), catch = _parameters(points.T), jnp.asarray(fishery.catch)

    def bisect(_: int, ends: Array) -> Array:
        middle = ends.mean(0)
        lasts = trajectory(first, r, 1.0, shape, catch=catch[:, None] / jnp.exp(middle))["biomass"][-1] > 0
        return jnp.stack([jnp.where(lasts, ends[0], middle), jnp.where(lasts, middle, ends[1])])

    least = jax.lax.fori_loop(0, 50, bisect, jnp.zeros((2, _BATCH)).at[0].set(-2).at[1].set(15))[1]
    log_K = least[:, None] + np.geomspace(1e-7, 4, 80)
    grid = jnp.broadcast_to(points[:, None], (*log_K.shape, 4)).at[..., 1].set(log_K)
    values = jax.vmap(jax.vmap(lambda x: _nll(x, log_index, fishery)))(grid)
    return grid[jnp.arange(_BATCH), values.argmin(1)]


@jax.jit
def _optima(starts: Array, log_indices: Array, fishery: _Fishery) -> dict[str, Array]:
    def optimum(case: tuple[Array, Array]) -> dict[str, Array]:
        start, log_index = case
        bounds = fishery.least, fishery.most
        found = minimise(
            _nll, start, log_index, fishery, bounds=bounds, max_steps=1000, max_move=1.0, forward_mode=True
        )
        return _profile(found.x, log_index, fishery) | {"x": found.x, "converged": found.converged}

    return jax.lax.map(optimum, (starts, log_indices))


def relative_spreads(stock: Stock, se_floor: float) -> np.ndarray:
    """Each value's spread over its index's: standard errors count only in relation to each other."""
    spreads = np.where(stock.se.any(0), np.hypot(stock.se, se_floor), 1.0) * stock.factor
    seen = np.isfinite(stock.index)
    usual = np.sqrt((seen * spreads**2).sum(0) / np.maximum(seen.sum(0), 1))
    return np.where(seen, spreads / np.where(usual > 0, usual, 1), 1.0)


def fit_observation_error(
    stock: Stock,
    *,
    shape: float | None,
    initial_depletion: float | None,
    se_floor: float,
    replicates: int,
    seed: int,
    progress: bool,
) -> Fit:
    """An index with too few values to fit its own q and spread is left out. None frees a parameter."""
    usable = np.isfinite(stock.index).sum(0) >= FEWEST_YEARS
    if not usable.any():
        raise stock.error(f"no index has the {FEWEST_YEARS} values needed. Use the state-space model.")
    log_index = np.where(usable, np.log(stock.index), np.nan)
    free = [
        name for name, value in (("initial_depletion", initial_depletion), ("shape", shape)) if value is None
    ]
    ranges = [
        (-np.inf, np.inf),
        (-np.inf, np.inf),
        np.log(_START_RANGE if initial_depletion is None else [initial_depletion] * 2),
        np.log(_N_RANGE if shape is None else [shape + 1] * 2),
    ]
    fishery = _Fishery(
        stock.catch / stock.catch.max(),
        stock.timing if stock.timing.any() else None,
        np.asarray(stock.known),
        relative_spreads(stock, se_floor),
        *np.transpose(ranges),
    )
    found = jax.device_get(_optima(_starts(log_index, fishery), np.tile(log_index, (_BATCH, 1, 1)), fishery))
    chosen = np.argmin(np.nan_to_num(found["nll"], nan=np.inf) - 1e-6 * found["converged"])
    best = {name: values[chosen] for name, values in found.items()}
    optimum = _labelled({name: value[None] for name, value in best.items()}, stock, free)
    draws, warnings = optimum, []
    if replicates:
        generator = np.random.default_rng(seed)
        refits = _bootstrap(best, log_index, fishery, 2 + len(free), replicates, generator, progress)
        draws, warnings = _labelled(refits, stock, free), _bootstrap_warnings(refits, free)
    settled = found["converged"] & ~np.any(list(_edges(found, free).values()), axis=0)
    return Fit(
        draws=draws,
        optimum=optimum.isel(chain=0, draw=0).assign(nll=float(best["nll"])),
        searches=found["nll"][settled],
        fault=_fault(best, free),
        warnings=tuple(warnings),
    )


def _bootstrap(
    best: dict[str, np.ndarray],
    log_index: np.ndarray,
    fishery: _Fishery,
    parameters: int,
    replicates: int,
    generator: np.random.Generator,
    progress: bool,
) -> dict[str, np.ndarray]:
    seen = np.isfinite(log_index)
    points = seen.sum(0)
    # Drawing the spread too gives Student's t intervals where the model is linear.
    freedom = np.maximum(points - 1 - parameters * points / points.sum(), 1)
    expected = np.where(seen, best["log_fitted"], np.nan)
    starts, batches = np.tile(best["x"], (_BATCH, 1)), []
    with progress_bar(
        "Bootstrap", replicates, show=progress, advice="Fewer --replicates make it shorter."
    ) as advance:
        for done in range(0, replicates, _BATCH):
            spread = best["observation_sd"] * np.sqrt(
                points / generator.chisquare(freedom, (_BATCH, len(points)))
            )
            noise = fishery.factor * generator.normal(size=(_BATCH, *expected.shape))
            simulated = expected + spread[:, None] * noise
            batches.append(jax.device_get(_optima(starts, simulated, fishery)) | {"observation_sd": spread})
            advance(min(_BATCH, replicates - done))
    return {name: np.concatenate([batch[name] for batch in batches])[:replicates] for name in batches[0]}


def _labelled(found: dict[str, np.ndarray], stock: Stock, free: list[str]) -> xr.Dataset:
    unit = stock.catch.max()
    return xr.Dataset(
        {
            "r": (DRAW_DIMS, found["r"][None]),
            "K": (DRAW_DIMS, found["K"][None] * unit),
            "q": ((*DRAW_DIMS, "index"), found["q"][None] / unit),
            "observation_sd": ((*DRAW_DIMS, "index"), found["observation_sd"][None]),
            "biomass": ((*DRAW_DIMS, "year"), found["biomass"][None] * unit),
        }
        | {name: (DRAW_DIMS, found[name][None]) for name in free},
        {"index": list(stock.index_names), "year": stock.years},
    )


def _edges(found: dict[str, np.ndarray], free: list[str]) -> dict[str, np.ndarray]:
    limit = np.asarray(highest_r(found["shape"]))
    ranged = {
        "initial_depletion": (found["initial_depletion"], _START_RANGE),
        "shape": (found["shape"] + 1, _N_RANGE),
    }
    return {
        f"the {name.replace('_', ' ')} reaches an end of its range": (values < 1.001 * low)
        | (values > 0.999 * high)
        for name, (values, (low, high)) in ranged.items()
        if name in free
    } | {
        "K grows without limit": found["K"] > 1e5,
        "r falls to zero": found["r"] < 1e-4,
        "r reaches its limit" + f" of {limit.flat[0]:g}" * ("shape" not in free): found["r"] > 0.999 * limit,
        "the catches use up the whole stock": found["left"] < 1e-4,
    }


def _fault(best: dict[str, np.ndarray], free: list[str]) -> str | None:
    for edge, reached in _edges(best, free).items():
        if reached:
            return f"the data do not determine the model: at the best fit {edge}"
    return None if best["converged"] else "the search for the best fit did not converge"


def _bootstrap_warnings(refits: dict[str, np.ndarray], free: list[str]) -> list[str]:
    edges = _edges(refits, free)
    edges["the search does not converge"] = ~refits["converged"] & ~np.any(list(edges.values()), axis=0)
    found = [f"{edge} in {cases.mean():.1%}" for edge, cases in edges.items() if cases.mean() >= 0.01]
    if not found:
        return []
    return [
        f"Among the bootstrap refits, {' and '.join(found)}. They are kept, but the intervals are rough; "
        "the state-space model, with priors, is steadier."
    ]
