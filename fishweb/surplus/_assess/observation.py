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
from fishweb.surplus._assess.stock import FEWEST_YEARS, Stock
from fishweb.surplus._model.dynamics import trajectory
from fishweb.surplus._model.production import highest_r

_BATCH = 50


class _Fishery(NamedTuple):
    """What every replicate shares. Catch and K are in units of the largest catch."""

    catch: ArrayLike
    shape: ArrayLike
    initial_depletion: ArrayLike

    def depletion(self, r: Array, removals: ArrayLike) -> Array:
        """B/K in each year, under catches of `removals` times K."""
        return trajectory(self.initial_depletion, r, 1.0, self.shape, catch=removals)["biomass"]


def _profile(x: Array, log_index: Array, fishery: _Fishery) -> dict[str, Array]:
    """The fit at `x`, the logit of r and the log of K, with q and the spreads at their best."""
    r, K = highest_r(fishery.shape) * jax.nn.sigmoid(x[0]), jnp.exp(x[1])
    biomass = K * fishery.depletion(r, fishery.catch / K)
    seen = ~jnp.isnan(log_index)
    points = seen.sum(0)
    log_ratio = jnp.where(seen, jnp.nan_to_num(log_index) - jnp.log(biomass)[:, None], 0.0)
    log_q = log_ratio.sum(0) / jnp.maximum(points, 1)
    # The floor keeps the optimum finite for data without noise.
    variance = (seen * (log_ratio - log_q) ** 2).sum(0) / jnp.maximum(points, 1) + 1e-12
    nll = (points * (jnp.log(2 * jnp.pi * variance) + 1)).sum() / 2
    return {
        "r": r,
        "K": K,
        "q": jnp.where(points > 0, jnp.exp(log_q), jnp.nan),
        "observation_sd": jnp.sqrt(variance),
        "biomass": biomass,
        "nll": jnp.where(biomass[-1] > 0, nll, jnp.inf),
    }


def _nll(x: Array, log_index: Array, fishery: _Fishery) -> Array:
    return _profile(x, log_index, fishery)["nll"]


@jax.jit
def _starts(log_index: Array, fishery: _Fishery) -> Array:
    """For a range of r, the best of a range of K above the least that sustains the catches."""
    logits = jnp.linspace(-6, 3, _BATCH)
    r, catch = highest_r(fishery.shape) * jax.nn.sigmoid(logits), jnp.asarray(fishery.catch)

    def bisect(_: int, ends: Array) -> Array:
        middle = ends.mean(0)
        lasts = fishery.depletion(r, catch[:, None] / jnp.exp(middle))[-1] > 0
        return jnp.stack([jnp.where(lasts, ends[0], middle), jnp.where(lasts, middle, ends[1])])

    least = jax.lax.fori_loop(0, 50, bisect, jnp.zeros((2, _BATCH)).at[0].set(-2).at[1].set(15))[1]
    log_K = least[:, None] + np.geomspace(1e-7, 4, 80)
    grid = jnp.stack(jnp.broadcast_arrays(logits[:, None], log_K), -1)
    values = jax.vmap(jax.vmap(lambda x: _nll(x, log_index, fishery)))(grid)
    return grid[jnp.arange(_BATCH), values.argmin(1)]


@jax.jit
def _optima(starts: Array, log_indices: Array, fishery: _Fishery) -> dict[str, Array]:
    def optimum(case: tuple[Array, Array]) -> dict[str, Array]:
        start, log_index = case
        found = minimise(_nll, start, log_index, fishery, max_steps=1000, max_move=1.0, forward_mode=True)
        return _profile(found.x, log_index, fishery) | {"x": found.x, "converged": found.converged}

    return jax.lax.map(optimum, (starts, log_indices))


def fit_observation_error(
    stock: Stock, *, shape: float, initial_depletion: float, replicates: int, seed: int, progress: bool
) -> Fit:
    """An index with too few values to fit its own q and spread is left out."""
    usable = np.isfinite(stock.index).sum(0) >= FEWEST_YEARS
    if not usable.any():
        raise stock.error(f"no index has the {FEWEST_YEARS} values needed. Use the state-space model.")
    log_index = np.where(usable, np.log(stock.index), np.nan)
    fishery = _Fishery(stock.catch / stock.catch.max(), np.asarray(shape), np.asarray(initial_depletion))
    found = jax.device_get(_optima(_starts(log_index, fishery), np.tile(log_index, (_BATCH, 1, 1)), fishery))
    chosen = np.argmin(found["nll"] - 1e-6 * found["converged"])
    best = {name: values[chosen] for name, values in found.items()}
    optimum = _labelled({name: value[None] for name, value in best.items()}, stock)
    draws, warnings = optimum, []
    if replicates:
        refits = _bootstrap(best, log_index, fishery, replicates, np.random.default_rng(seed), progress)
        draws, warnings = _labelled(refits, stock), _bootstrap_warnings(refits, shape)
    return Fit(
        draws=draws,
        optimum=optimum.isel(chain=0, draw=0).assign(nll=float(best["nll"])),
        fault=_fault(best, shape),
        warnings=tuple(warnings),
    )


def _bootstrap(
    best: dict[str, np.ndarray],
    log_index: np.ndarray,
    fishery: _Fishery,
    replicates: int,
    generator: np.random.Generator,
    progress: bool,
) -> dict[str, np.ndarray]:
    seen = np.isfinite(log_index)
    points = seen.sum(0)
    # Drawing the spread too gives Student's t intervals where the model is linear.
    freedom = points - 1 - 2 * points / points.sum()
    expected = np.where(seen, np.log(best["q"] * best["biomass"][:, None]), np.nan)
    starts, batches = np.tile(best["x"], (_BATCH, 1)), []
    with progress_bar(
        "Bootstrap", replicates, show=progress, advice="Fewer --replicates make it shorter."
    ) as advance:
        for done in range(0, replicates, _BATCH):
            spread = best["observation_sd"] * np.sqrt(
                points / generator.chisquare(freedom, (_BATCH, len(points)))
            )
            simulated = expected + spread[:, None] * generator.normal(size=(_BATCH, *expected.shape))
            batches.append(jax.device_get(_optima(starts, simulated, fishery)) | {"observation_sd": spread})
            advance(min(_BATCH, replicates - done))
    return {name: np.concatenate([batch[name] for batch in batches])[:replicates] for name in batches[0]}


def _labelled(found: dict[str, np.ndarray], stock: Stock) -> xr.Dataset:
    unit = stock.catch.max()
    return xr.Dataset(
        {
            "r": (DRAW_DIMS, found["r"][None]),
            "K": (DRAW_DIMS, found["K"][None] * unit),
            "q": ((*DRAW_DIMS, "index"), found["q"][None] / unit),
            "observation_sd": ((*DRAW_DIMS, "index"), found["observation_sd"][None]),
            "biomass": ((*DRAW_DIMS, "year"), found["biomass"][None] * unit),
        },
        {"index": list(stock.index_names), "year": stock.years},
    )


def _edges(found: dict[str, np.ndarray], shape: float) -> dict[str, np.ndarray]:
    limit = float(highest_r(shape))
    return {
        "K grows without limit": found["K"] > 1e5,
        "r falls to zero": found["r"] < 1e-4,
        f"r reaches its limit of {limit:g}": found["r"] > 0.999 * limit,
        "the catches use up the whole stock": found["biomass"][..., -1] < 1e-4 * found["K"],
    }


def _fault(best: dict[str, np.ndarray], shape: float) -> str | None:
    for edge, reached in _edges(best, shape).items():
        if reached:
            return f"the data do not determine the model: at the best fit {edge}"
    return None if best["converged"] else "the search for the best fit did not converge"


def _bootstrap_warnings(refits: dict[str, np.ndarray], shape: float) -> list[str]:
    edges = _edges(refits, shape)
    edges["the search does not converge"] = ~refits["converged"] & ~np.any(list(edges.values()), axis=0)
    found = [f"{edge} in {cases.mean():.1%}" for edge, cases in edges.items() if cases.mean() >= 0.01]
    if not found:
        return []
    return [
        f"Among the bootstrap refits, {' and '.join(found)}. They are kept, but the intervals are rough; "
        "the state-space model, with priors, is steadier."
    ]
