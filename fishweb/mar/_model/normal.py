"""The multivariate normal distribution function, by fixed rules that JAX can batch and differentiate."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc, ndtri
from jaxtyping import Array, ArrayLike, Float

from fishweb._core.errors import InputError

MOST_DIMENSIONS = 12
_MOST_BY_QUADRATURE = 5
_NODES = 20
_SOBOL_POINTS = 2**17
_FEW_SOBOL_POINTS = 2**8
_CERTAIN = 30.0  # Standard deviations. Clipping here lets a bound be infinite.
_RIDGE = 1e-10  # Lets perfectly correlated elements through.


@jax.jit
def normal_cdf(upper: Float[ArrayLike, " n"], covariance: Float[ArrayLike, "n n"]) -> Float[Array, ""]:
    """The probability that a zero-mean normal vector lies below `upper` in every element.

    Accurate to 1e-4 in up to 12 dimensions. The same input always gives the same value. The covariance
    may be singular.
    """
    upper, covariance = jnp.asarray(upper, float), jnp.asarray(covariance, float)
    size = upper.size
    if upper.ndim != 1 or covariance.shape != (size, size) or not 1 <= size <= MOST_DIMENSIONS:
        raise InputError(
            f"upper has shape {upper.shape} and covariance {covariance.shape}; give (n,) and (n, n) "
            f"with n from 1 to {MOST_DIMENSIONS}, and use jax.vmap for batches."
        )
    z, correlation = _standardised(upper, covariance)
    if size <= _MOST_BY_QUADRATURE:
        return jnp.clip(_by_quadrature(z, correlation), 0.0, 1.0)
    return _by_conditioning(z, correlation, _SOBOL_POINTS)


def quick_normal_cdf(upper: Array, covariance: Array) -> Array:
    """As `normal_cdf` in up to four dimensions, and good to about 1e-3 in more, for use on many draws."""
    if len(upper) < _MOST_BY_QUADRATURE:
        return normal_cdf(upper, covariance)
    return _by_conditioning(*_standardised(upper, covariance), _FEW_SOBOL_POINTS)


def _standard_cdf(z: Array) -> Array:
    return 0.5 * erfc(-z / np.sqrt(2))


@functools.cache
def sobol_points(count: int, dimensions: int) -> np.ndarray:
    from scipy.stats import qmc

    return qmc.Sobol(dimensions, bits=52, seed=0).random(count)  # pyright: ignore[reportCallIssue]


def _standardised(upper: Array, covariance: Array) -> tuple[Array, Array]:
    certain = jnp.diag(covariance) <= 0
    sd = jnp.sqrt(jnp.where(certain, 1.0, jnp.diag(covariance)))
    z = jnp.clip(upper, -_CERTAIN * sd, _CERTAIN * sd) / sd
    z = jnp.where(certain & ~jnp.isnan(z), jnp.where(upper >= 0, _CERTAIN, -_CERTAIN), z)
    correlation = jnp.clip(covariance / jnp.outer(sd, sd), -1, 1) * (1 - _RIDGE)
    return z, jnp.where(jnp.eye(len(z), dtype=bool), 1.0, correlation)


def _by_quadrature(z: Array, correlation: Array) -> Array:
    """Plackett's identity, integrated along the line from independence to `correlation`.

    The slope with respect to one correlation is that pair's density times the probability of the
    other elements given the pair, which is the same problem in two dimensions fewer.
    """
    size = len(z)
    independent = jnp.prod(_standard_cdf(z))
    if size == 1:
        return independent
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    # The integrand is steep at the far end when the matrix is nearly singular, so nodes crowd there.
    distance = (nodes + 1) / 2
    shares, weights = 1 - distance**3, 1.5 * distance**2 * weights
    orders = np.array(
        [[i, j, *(k for k in range(size) if k not in (i, j))] for i in range(size) for j in range(i)]
    )

    def slope(z: Array, correlation: Array, share: Array) -> Array:
        partial = share * correlation + (1 - share) * jnp.eye(size)
        r = partial[0, 1]
        spread = 1 - r**2
        second = z[1] - r * z[0]
        density = jnp.exp(-0.5 * (z[0] ** 2 + second**2 / spread)) / (2 * np.pi * jnp.sqrt(spread))
        if size == 2:
            return correlation[0, 1] * density
        on_first, on_second = partial[2:, 0], partial[2:, 1] - r * partial[2:, 0]
        rest = z[2:] - on_first * z[0] - on_second * second / spread
        covariance = (
            partial[2:, 2:] - jnp.outer(on_first, on_first) - jnp.outer(on_second, on_second) / spread
        )
        return correlation[0, 1] * density * _by_quadrature(*_standardised(rest, covariance))

    along_line = jax.vmap(slope, (None, None, 0))
    slopes = jax.vmap(along_line, (0, 0, None))(
        z[orders], correlation[orders[:, :, None], orders[:, None, :]], jnp.asarray(shares)
    )
    return independent + jnp.sum(slopes * weights)


def _by_conditioning(z: Array, correlation: Array, count: int) -> Array:
    """Genz's separation of variables on fixed Sobol points, tightest bound first."""
    order = jnp.argsort(z)
    z, factor = z[order], jnp.linalg.cholesky(correlation[order][:, order])
    points = jnp.asarray(sobol_points(count, len(z)).T)

    def condition(carry: tuple[Array, Array], row: tuple[Array, Array]) -> tuple[tuple[Array, Array], None]:
        (room, probability), (k, uniform) = carry, row
        below = _standard_cdf(room[k] / factor[k, k])
        value = ndtri(jnp.clip(uniform * below, 1e-30, 1 - 1e-7))
        return (room - factor[:, k, None] * value, probability * below), None

    start = jnp.broadcast_to(z[:, None], points.shape), jnp.ones(count)
    (_, probability), _ = jax.lax.scan(condition, start, (jnp.arange(len(z)), points))
    return probability.mean()
