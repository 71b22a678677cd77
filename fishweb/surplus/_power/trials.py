"""Simulating a stock with a known covariate effect, and fitting the model to what comes out."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from fishweb.surplus._model.dynamics import trajectory
from fishweb.surplus._model.fixed import fit_stock
from fishweb.surplus._model.likelihood import Series, Values


class Trial(NamedTuple):
    """One stock to simulate. Leading axes hold further trials."""

    r: Values
    K: Values
    theta: Values
    multiplicative_sd: Values
    additive_sd: Values
    first_biomass: Values
    covariate: Values
    harvest_rate: Values
    observed: Values


def simulate(trial: Trial, errors: Array, shape: ArrayLike) -> tuple[Array, Array]:
    """Biomass and production in each year, given standard normal errors."""
    shocks = jnp.exp(trial.multiplicative_sd * errors - trial.multiplicative_sd**2 / 2)
    run = trajectory(
        trial.first_biomass,
        trial.r,
        trial.K,
        shape,
        harvest_rate=trial.harvest_rate,
        effect=jnp.exp(trial.theta * trial.covariate),
        multiplier=shocks,
        addition=trial.additive_sd * errors,
    )
    return run["biomass"][:-1], run["production"]


@jax.jit
def run_trials(trials: Trial, streams: Array, key: Array, shape: ArrayLike) -> tuple[Array, Array, Array]:
    """Each trial's estimate of theta, its standard error, and whether the stock collapsed.

    Trials with the same pair of numbers in `streams` get the same errors. A collapsed stock, or a
    fit that has no interval, gives NaN.
    """

    def one(arguments: tuple[Trial, Array]) -> tuple[Array, Array, Array]:
        trial, stream = arguments
        own_key = jax.random.fold_in(jax.random.fold_in(key, stream[0]), stream[1])
        biomass, produced = simulate(trial, jax.random.normal(own_key, trial.covariate.shape), shape)
        alive = jnp.all((biomass > 0) & jnp.isfinite(produced), where=trial.observed)

        def refit() -> tuple[Array, Array]:
            largest = jnp.max(jnp.where(trial.observed, biomass, 0.0))
            series = Series(
                biomass / largest, produced / largest, trial.covariate, trial.observed, jnp.ones(())
            )
            fit = fit_stock(series, shape)
            return fit.parameters[3], jnp.where(fit.converged, fit.theta_se, jnp.nan)

        return *jax.lax.cond(alive, refit, lambda: (jnp.array(jnp.nan), jnp.array(jnp.nan))), ~alive

    return jax.lax.map(one, (trials, streams))
