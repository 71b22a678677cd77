"""The MAR(1) model and its stationary distribution."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from fishweb._core.errors import InputError
from fishweb.mar._model.normal import normal_cdf

_DOUBLINGS = 40  # Sums 2**40 terms of the series for the stationary covariance.
STATIONARY_BELOW = 1 - 1e-9  # A unit root can be computed as slightly less than 1.


class Model(eqx.Module):
    """x[t] = B x[t-1] + D u[t] + intercept + e[t], with independent errors e[t] ~ N(0, Sigma).

    `B[i, j]` is the effect of series j on series i. The drivers `u` are exploitation rates and any
    other covariates. Every method is pure and works under `jit`, `vmap` and `grad`. Stationary
    quantities are NaN where the model has no stationary distribution.
    """

    B: Float[Array, "series series"]
    D: Float[Array, "series driver"]
    Sigma: Float[Array, "series series"]
    intercept: Float[Array, " series"]

    def __init__(self, *, B: ArrayLike, D: ArrayLike, Sigma: ArrayLike, intercept: ArrayLike = 0.0) -> None:
        """A one-dimensional `D` is the diagonal: each series has its own exploitation rate."""
        self.B, self.Sigma = jnp.asarray(B, float), jnp.asarray(Sigma, float)
        effects, constant = jnp.asarray(D, float), jnp.asarray(intercept, float)
        self.D = jnp.diag(effects) if effects.ndim == 1 else effects
        size = len(self.B) if self.B.ndim else 0
        if not (
            self.B.shape == self.Sigma.shape == (size, size)
            and self.D.shape[:-1] == (size,)
            and constant.shape in ((), (size,))
        ):
            raise InputError(
                f"B, D, Sigma and intercept have shapes {self.B.shape}, {effects.shape}, {self.Sigma.shape} "
                f"and {constant.shape}; for n series give (n, n), (n, drivers) or (n,), (n, n) and (n,)."
            )
        self.intercept = jnp.broadcast_to(constant, (size,))

    def spectral_radius(self) -> Float[Array, ""]:
        """The largest modulus among the eigenvalues of B. The model is stationary below 1."""
        return jnp.abs(jnp.linalg.eigvals(self.B)).max()

    def sensitivity(self) -> Float[Array, "series driver"]:
        """The change in each stationary mean for one more unit of each driver: (I - B)^-1 D."""
        B, valid = self._stationary_part()
        return jnp.where(valid, jnp.linalg.solve(jnp.eye(len(B)) - B, self.D), jnp.nan)

    def stationary_mean(self, drivers: ArrayLike) -> Float[Array, " series"]:
        """The long-run mean with the drivers held constant."""
        B, valid = self._stationary_part()
        forcing = self.D @ _vector("drivers", drivers, self.D.shape[1]) + self.intercept
        return jnp.where(valid, jnp.linalg.solve(jnp.eye(len(B)) - B, forcing), jnp.nan)

    def stationary_covariance(self) -> Float[Array, "series series"]:
        """The solution V of V = B V B' + Sigma."""
        B, valid = self._stationary_part()

        def double(_: int, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            power, V = carry
            return power @ power, V + power @ V @ power.T

        _, V = jax.lax.fori_loop(0, _DOUBLINGS, double, (B, self.Sigma))
        return jnp.where(valid, (V + V.T) / 2, jnp.nan)

    def risk(self, drivers: ArrayLike, limits: ArrayLike) -> Float[Array, ""]:
        """The long-run probability that at least one series is below its limit; 1 if not stationary."""
        B, valid = self._stationary_part()
        stable = Model(B=B, D=self.D, Sigma=self.Sigma, intercept=self.intercept)
        margin = stable.stationary_mean(drivers) - _vector("limits", limits, len(B))
        risk = 1 - normal_cdf(margin, stable.stationary_covariance())
        return jnp.where(valid, risk, jnp.where(jnp.isnan(self.B).any(), jnp.nan, 1.0))

    def simulate(
        self, key: PRNGKeyArray, drivers: Float[ArrayLike, "year driver"], start: ArrayLike = 0.0
    ) -> Float[Array, "year series"]:
        """One path with a row for each row of `drivers`, beginning the year after `start`."""
        drivers, size = jnp.asarray(drivers, float), len(self.B)
        if drivers.shape[1:] != self.D.shape[1:]:
            raise InputError(f"drivers has shape {drivers.shape}; give (years, {self.D.shape[1]}).")
        errors = jax.random.normal(key, (len(drivers), size)) @ _cholesky(self.Sigma).T

        def step(x: Array, forcing: Array) -> tuple[Array, Array]:
            x = self.B @ x + forcing
            return x, x

        forcings = drivers @ self.D.T + self.intercept + errors
        return jax.lax.scan(step, _vector("start", start, size), forcings)[1]

    def _stationary_part(self) -> tuple[Array, Array]:
        # Zeroing an explosive B keeps its overflow out of the gradients of a whole batch.
        valid = jax.lax.stop_gradient(self).spectral_radius() < STATIONARY_BELOW
        return jnp.where(valid, self.B, 0.0), valid


def _cholesky(covariance: Array) -> Array:
    """Cholesky's factor, with a column of zeros for each error that the earlier ones determine."""
    left, columns = covariance, []
    for k in range(len(covariance)):
        spent = jnp.abs(left[k, k]) <= 1e-12 * covariance[k, k]
        columns.append(jnp.where(spent, 0.0, left[:, k] / jnp.sqrt(jnp.where(spent, 1.0, left[k, k]))))
        left = left - jnp.outer(columns[-1], columns[-1])
    return jnp.stack(columns, axis=1)


def _vector(name: str, values: ArrayLike, size: int) -> Array:
    values = jnp.asarray(values, float)
    if values.shape not in ((), (size,)):
        raise InputError(f"{name} has shape {values.shape}; give one number, or {size} of them.")
    return jnp.broadcast_to(values, (size,))
