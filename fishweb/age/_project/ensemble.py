"""Many replicates of many scenarios, reduced to quantiles and risks within bounded memory."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from fishweb._core.errors import ComputationError, InputError, check_count
from fishweb._core.progress import progress_bar
from fishweb.age._model.dynamics import Scenario, draw_deviates, trajectory
from fishweb.age._project.quantiles import exact_quantiles
from fishweb.age._quantities import QUANTITIES

_MOST_NUMBERS = 250_000_000  # For one scenario: 2 GB.
_NUMBERS_HELD = 4_000_000  # Scenarios run side by side until they fill this many.
_BATCH_SIZE = 2048


@functools.partial(jax.jit, static_argnames=("size", "years", "ages"))
def _deviates(key: Array, first: int, *, size: int, years: int, ages: int) -> Array:
    """Each replicate's key comes from its own number, so batching cannot change what it draws."""
    keys = jax.vmap(jax.random.fold_in, (None, 0))(key, first + jnp.arange(size))
    return jax.vmap(lambda own: draw_deviates(own, years, ages), out_axes=1)(keys)


_replicates = jax.jit(jax.vmap(jax.vmap(trajectory, (None, 1), 1), (0, None)))
_noise_free = jax.jit(jax.vmap(trajectory, (0, None)))


def summarise(
    scenarios: Sequence[Scenario],
    *,
    replicates: int,
    seed: int,
    quantiles: Sequence[float],
    limit: float | None,
    batch_size: int | None,
    progress: bool,
    kept: slice = slice(None),
) -> dict[str, np.ndarray]:
    """Statistics by scenario and year. Every scenario meets the same random numbers.

    For each quantity there are `NAME` (with a last axis of quantiles), `NAME_mean` and `NAME_noise_free`;
    with a limit there are also `risk` and `risk_ever`. `kept` picks the years to report.
    """
    years, ages = np.shape(scenarios[0].fishing)
    check_count("replicates", replicates)
    check_count("seed", seed, least=0, most=2**32 - 1)
    most = _MOST_NUMBERS // (4 * years + ages)
    if replicates > most:
        raise InputError(
            f"replicates is {replicates:,}, but {years} years allow at most {most:,}. Ask for fewer."
        )
    size = min(replicates, _BATCH_SIZE if batch_size is None else check_count("batch_size", batch_size))
    firsts, key = range(0, replicates, size), jax.random.key(seed)
    deviates = [_deviates(key, first, size=size, years=years, ages=ages) for first in firsts]
    width = int(np.clip(_NUMBERS_HELD // (len(QUANTITIES) * years * replicates), 1, len(scenarios)))
    held = {name: np.empty((width, years, replicates)) for name in QUANTITIES}

    parts = []
    with progress_bar(
        "Projecting", len(scenarios), show=progress, advice="Fewer --replicates make it shorter."
    ) as advance:
        for start in range(0, len(scenarios), width):
            group = list(scenarios[start : start + width])
            # Padding the last group keeps one shape, and so one compilation.
            padded = group + group[-1:] * (width - len(group))
            stacked = jax.device_put(jax.tree.map(lambda *leaves: np.stack(leaves), *padded))
            for first, batch in zip(firsts, deviates, strict=True):
                for name, paths in _replicates(stacked, batch).items():
                    held[name][..., first : first + size] = np.asarray(paths)[..., : replicates - first]
                advance(len(group) / len(firsts))
            part = {} if limit is None else _risks(held["ssb"] < limit)
            part |= {
                f"{name}_noise_free": np.asarray(path) for name, path in _noise_free(stacked, None).items()
            }
            part = {name: values[:, kept].copy() for name, values in part.items()}
            for name, paths in held.items():
                part[name], part[f"{name}_mean"] = _quantiles_and_mean(paths[:, kept], np.asarray(quantiles))
            parts.append(part)
    return {name: np.concatenate([part[name] for part in parts])[: len(scenarios)] for name in parts[0]}


def _risks(below: np.ndarray) -> dict[str, np.ndarray]:
    risk = below.mean(axis=-1)
    for year in range(1, below.shape[1]):
        below[:, year] |= below[:, year - 1]
    return {"risk": risk, "risk_ever": below.mean(axis=-1)}


def _quantiles_and_mean(paths: np.ndarray, quantiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean = paths.mean(axis=-1)
    if not np.isfinite(mean).all():
        raise ComputationError(
            "The projection overflowed. Check the units of weights, numbers and recruitment."
        )
    return exact_quantiles(paths, quantiles), mean
