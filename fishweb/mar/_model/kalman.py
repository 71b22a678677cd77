"""The Kalman filter and smoother, with missing values and zero variances allowed."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from fishweb._core.errors import InputError

_EXACT = 1e-13  # A variance this far below its value before the year's observations is rounding error.


class StateSpace(eqx.Module):
    """x[t] = B x[t-1] + forcing[t] + N(0, Sigma), observed as y[t] = Z x[t] + offset + N(0, R).

    The state in the first year is N(initial_mean, initial_covariance), so the first row of `forcing`
    is not used. `forcing` and `Sigma` may be constant or have a leading axis of years.
    """

    B: Float[Array, "state state"]
    forcing: Float[Array, "*year state"]
    Sigma: Float[Array, "*year state state"]
    Z: Float[Array, "series state"]
    offset: Float[Array, " series"]
    R: Float[Array, "series series"]
    initial_mean: Float[Array, " state"]
    initial_covariance: Float[Array, "state state"]


class Filtered(NamedTuple):
    """Each year's log-likelihood, and its state before (`predicted_`) and after its observations."""

    log_likelihood: Float[Array, " year"]
    mean: Float[Array, "year state"]
    covariance: Float[Array, "year state state"]
    predicted_mean: Float[Array, "year state"]
    predicted_covariance: Float[Array, "year state state"]


@jax.jit
def kalman_filter(model: StateSpace, observations: Float[ArrayLike, "year series"]) -> Filtered:
    """Filter observations in which NaN means missing."""
    observations = jnp.asarray(observations, float)
    series, states = model.Z.shape
    if observations.shape[1:] != (series,):
        raise InputError(f"observations has shape {observations.shape}; give (years, {series}).")
    years = len(observations)
    seen = ~jnp.isnan(observations)
    forcing = jnp.roll(jnp.broadcast_to(model.forcing, (years, states)), -1, axis=0)
    Sigma = jnp.roll(jnp.broadcast_to(model.Sigma, (years, states, states)), -1, axis=0)
    # The joint vector (y, x) is conditioned on one observation at a time, so nothing is inverted.
    lift = jnp.concatenate([model.Z, jnp.eye(states)])
    shift, noise = jnp.pad(model.offset, (0, states)), jnp.pad(model.R, (0, states))

    def observe(joint: tuple[Array, Array], item: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        (mean, covariance), (pick, value, present, floor) = joint, item
        column = (covariance * pick).sum(axis=1)
        variance, surprise = (column * pick).sum(), value - (mean * pick).sum()
        informative = present & ~(variance <= floor)
        variance = jnp.where(informative, variance, 1.0)
        gain = jnp.where(informative, column / variance, 0.0)
        density = -0.5 * (jnp.log(2 * np.pi * variance) + surprise**2 / variance)
        impossible = present & (jnp.abs(surprise) > 1e-8 * (1 + jnp.abs(value)))
        term = jnp.where(informative, density, jnp.where(impossible, -jnp.inf, 0.0))
        return (mean + gain * surprise, covariance - jnp.outer(gain, column)), term

    def step(state: tuple[Array, Array], year: tuple[Array, ...]) -> tuple[tuple[Array, Array], Filtered]:
        values, present, next_forcing, next_Sigma = year
        joint = (lift * state[0]).sum(axis=1) + shift, _sandwich(lift, state[1]) + noise
        floors = _EXACT * jnp.diag(joint[1])[:series]
        items = jnp.eye(series, series + states), values, present, floors
        (mean, covariance), terms = jax.lax.scan(observe, joint, items)
        mean, covariance = mean[series:], covariance[series:, series:]
        covariance = (covariance + covariance.T) / 2
        ahead = (model.B * mean).sum(axis=1) + next_forcing, _sandwich(model.B, covariance) + next_Sigma
        return ahead, Filtered(terms.sum(), mean, covariance, *state)

    start = jnp.asarray(model.initial_mean, float), jnp.asarray(model.initial_covariance, float)
    return jax.lax.scan(step, start, (jnp.where(seen, observations, 0.0), seen, forcing, Sigma))[1]


@jax.jit
def kalman_smoother(
    model: StateSpace, observations: Float[ArrayLike, "year series"]
) -> tuple[Float[Array, "year state"], Float[Array, "year state state"]]:
    """The mean and covariance of each year's state given all observations."""
    filtered = kalman_filter(model, observations)

    def step(later: tuple[Array, Array], year: tuple[Array, ...]) -> tuple[Any, Any]:
        mean, covariance, predicted_mean, predicted_covariance = year
        # Inverting on the correlation scale keeps series in small units from being rounded away.
        variance = jnp.diag(predicted_covariance)
        sd = jnp.sqrt(jnp.where(variance > 0, variance, 1.0))
        scale = jnp.outer(sd, sd)
        gain = (
            covariance @ model.B.T @ (jnp.linalg.pinv(predicted_covariance / scale, hermitian=True) / scale)
        )
        smoothed = (
            mean + gain @ (later[0] - predicted_mean),
            covariance + gain @ (later[1] - predicted_covariance) @ gain.T,
        )
        return smoothed, smoothed

    last = filtered.mean[-1], filtered.covariance[-1]
    earlier = filtered.mean[:-1], filtered.covariance[:-1]
    predictions = filtered.predicted_mean[1:], filtered.predicted_covariance[1:]
    _, (means, covariances) = jax.lax.scan(step, last, (*earlier, *predictions), reverse=True)
    return jnp.concatenate([means, last[0][None]]), jnp.concatenate([covariances, last[1][None]])


def _sandwich(outer: Array, inner: Array) -> Array:
    # Written as sums because XLA compiles a loop into one kernel only if it calls no matrix library.
    left = (outer[:, :, None] * inner).sum(axis=1)
    return (left[:, None, :] * outer).sum(axis=2)
