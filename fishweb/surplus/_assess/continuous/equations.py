"""The model's equations for one step of the grid, with their derivatives in the states.

The states are z = ln(B/K) and f = ln F. A step takes them from `z0` and `f - v` to `z` and `f`, with process
noise `u` and `v`, and adds to `total`, the catch over K since its interval began. Then an index may be
observed, and the interval may close. `step` holds those values and the step's data, as `workspace.ROWS` lists
them, and `model` holds the parameters.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from fishweb.surplus._model.production import relative_growth

OUTLIER_SHARE = 0.05
"""The share of a robust series that has the wider spread."""


class Move(NamedTuple):
    """The expected z after a step and the catch during it, with derivatives in the z and f before it.

    `by_f` is also the second derivative in f, and `catch` is all of its own derivatives.
    """

    mean: Array
    catch: Array
    by_z: Array
    by_f: Array
    by_z_twice: Array


class Misfit(NamedTuple):
    """An observation's negative log density less its constant, with derivatives in what it measures.

    `rough_curvature` is Gauss-Newton's, which is never negative.
    """

    value: Array
    slope: Array
    curvature: Array
    rough_curvature: Array


def move(z: Array, f: Array, step: Any, model: Any) -> Move:
    growth = relative_growth(z, model.shape)
    fished = step.dt * jnp.exp(f + step.season)
    crowding = step.dt * model.r * (1 - model.shape * growth)
    mean = z + step.dt * (model.r * growth - model.z_variance / 2) - fished
    return Move(mean, fished * jnp.exp(z), 1 - crowding, -fished, -model.shape * crowding)


def noise_variances(step: Any, model: Any) -> tuple[Array, Array]:
    """The first step has no length, and its noise is the prior of the initial states."""
    return step.dt * model.z_variance + step.z_prior, step.dt * model.f_variance + step.f_prior


def reciprocal(variance: Array) -> Array:
    """Noise that has no variance is held at zero, and costs nothing."""
    return jnp.where(variance > 0, 1 / jnp.where(variance > 0, variance, 1.0), 0.0)


def _misfit(error: Array, precision: Array, wider: Array | None) -> Misfit:
    """A normal error, or a mixture of that and one whose spread is `wider` times as large."""
    standard, scale = error * precision, precision**2
    if wider is None:
        return Misfit(standard**2 / 2, standard * precision, scale, scale)
    floor = wider**-2
    narrow = (1 - OUTLIER_SHARE) * jnp.exp(-(1 - floor) * standard**2 / 2)
    both = narrow + OUTLIER_SHARE / wider
    share = narrow / both
    weight = floor + (1 - floor) * share
    return Misfit(
        floor * standard**2 / 2 - jnp.log(both),
        weight * standard * precision,
        (weight - share * (1 - share) * ((1 - floor) * standard) ** 2) * scale,
        weight * scale,
    )


def index_misfit(z: Array, step: Any, model: Any, robust: bool) -> Misfit:
    wider = 1 + step.index_robust * model.outlier_excess if robust else None
    return _misfit(z - step.index, step.index_precision, wider)


def catch_misfit(total: Array, step: Any, model: Any, robust: bool) -> Misfit:
    wider = 1 + step.catch_robust * model.outlier_excess if robust else None
    total = jnp.where(step.catch_precision > 0, total, 1.0)
    in_logs = _misfit(
        jnp.log(total) + model.log_k - step.catch, step.catch_precision * model.catch_precision, wider
    )
    inverse = 1 / total
    return Misfit(
        in_logs.value,
        in_logs.slope * inverse,
        (in_logs.curvature - in_logs.slope) * inverse**2,
        in_logs.rough_curvature * inverse**2,
    )


def step_cost(step: Any, model: Any, robust: bool) -> Array:
    """The step's part of the negative log density of the states and the data, less its constants."""
    z_variance, f_variance = noise_variances(step, model)
    noise = (step.u**2 * reciprocal(z_variance) + step.v**2 * reciprocal(f_variance)) / 2
    index, catch = index_misfit(step.z, step, model, robust), catch_misfit(step.total, step, model, robust)
    return noise + index.value + catch.value
