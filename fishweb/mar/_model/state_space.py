"""A design as a state-space model, for the Kalman filter."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from fishweb.mar._model.design import Design, Parameters
from fishweb.mar._model.kalman import Filtered, StateSpace, kalman_filter, kalman_smoother

_START_SPREAD = 2.0  # Standard deviations of the series, for a first state that is not estimated.


class Observed(NamedTuple):
    """All that the likelihood needs beside the parameters. Only its shapes enter the compiled code."""

    y: Any
    inputs: Any
    input_variance: Any
    Z: Any
    start_covariance: Any
    start_has_error: Any
    counted: Any


def observed(design: Design) -> Observed:
    """An unknown driver counts as noise with the mean and variance of its known values."""
    unknown, conditional = np.isnan(design.inputs), design.initial == "conditional"
    vague = np.diag((_START_SPREAD * design.spread[design.first_series]) ** 2)
    return Observed(
        y=np.where(design.redundant, np.nan, design.y),
        inputs=np.where(unknown, np.nanmean(design.inputs, axis=0), design.inputs),
        input_variance=unknown * np.nanvar(design.inputs, axis=0),
        Z=np.eye(design.size)[design.state_of],
        start_covariance=vague * conditional,
        start_has_error=np.asarray(float(design.initial == "year-before")),
        counted=np.arange(len(design.y)) >= conditional,
    )


def usual_start(design: Design) -> np.ndarray:
    return np.nanmean(design.y[:, design.first_series], axis=0)


def state_space(parameters: Parameters, data: Observed) -> StateSpace:
    size = len(parameters.W)
    effects = parameters.W[:, size:]
    from_unknown = (data.input_variance[:, None, None] * (effects[:, None] * effects)).sum(axis=3)
    return StateSpace(
        B=parameters.W[:, :size],
        forcing=(data.inputs[:, None] * effects).sum(axis=2),
        Sigma=parameters.Sigma + from_unknown,
        Z=data.Z,
        offset=parameters.offset,
        R=parameters.R,
        initial_mean=parameters.start,
        initial_covariance=data.start_covariance + data.start_has_error * parameters.Sigma,
    )


def yearly_terms(parameters: Parameters, data: Observed) -> Array:
    """The log density of each year's observations given the earlier ones."""
    return jnp.where(data.counted, kalman_filter(state_space(parameters, data), data.y).log_likelihood, 0.0)


@jax.jit
def filter_and_smooth(parameters: Parameters, data: Observed) -> tuple[Filtered, tuple[Array, Array]]:
    model = state_space(parameters, data)
    return kalman_filter(model, data.y), kalman_smoother(model, data.y)


@jax.jit
def state_in_year(draws: Parameters, data: Observed, year: int) -> tuple[Array, Array]:
    """For each draw, the mean and covariance of one year's state given the observations until then."""

    def one(parameters: Parameters) -> tuple[Array, Array]:
        filtered = kalman_filter(state_space(parameters, data), data.y)
        return filtered.mean[year], filtered.covariance[year]

    return jax.lax.map(one, draws)
