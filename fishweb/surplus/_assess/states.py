"""Coordinates in which the unknown biomasses are easy to sample.

Sampling log biomass directly makes a funnel with the process error. Sampling the process errors instead
lets each one grow through the unstable dynamics of a depleted stock, up to a cliff where the catch
cannot be taken. So the sampler moves standard scores, which an iterated Kalman filter turns into a path:
backwards in time, where the dynamics are stable, and as the log of the spare biomass above the least
that can supply the catch, which has no cliff. That is only a change of variables, with its Jacobian.
The quality of the filter's approximation sets the speed, never the posterior.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from fishweb.surplus._model.production import relative_growth

Series = Float[Array, " year"]
_RELINEARISATIONS = 2
# Near the cliff the linearised variance of the last state explodes, while the true one stays near 1.
_LAST_STATE_PRECISION = 1.0


class Evidence(NamedTuple):
    """What the indices say of ln(B/K), as the terms of a quadratic log density.

    Attributes:
        precision: The summed inverse variances that bear on each year's state.
        weighted: The mean that they indicate, times that.
        across: The precision that ties each state to the next, through values measured in between.
        following: The precision that those values give the next state, which is not in `precision`.
    """

    precision: Series
    weighted: Series
    across: Series
    following: Series


def index_evidence(indicated: Array, weights: Array, timing: ArrayLike) -> Evidence:
    """From each value's ln(B/K) and inverse variance, and the share of its year that had passed."""
    before, after = weights * (1 - timing), weights * timing
    weighted = (before * indicated).sum(1) + jnp.roll((after * indicated).sum(1), 1)
    return Evidence(
        (before * (1 - timing)).sum(1), weighted, (before * timing).sum(1), (after * timing).sum(1)
    )


def _positive(value: ArrayLike) -> Array:
    """`value`, bent smoothly away from zero and below."""
    return (jnp.sqrt(value**2 + 1e-6) + value) / 2


def _least_depletion(removals: Series, r: ArrayLike, shape: ArrayLike) -> Series:
    """The B/K that with its growth just supplies the catch, or a little less, by Newton's method."""
    x = target = jnp.log(jnp.clip(removals, 1e-12, 0.7))
    for _ in range(2):
        growth = relative_growth(x, shape)
        slope = 1 - r * (1 - shape * growth) / (1 + r * growth)
        x -= (x + jnp.log1p(r * growth) - target) / _positive(slope)
    return 0.999 * jnp.exp(x)


def _filtered(
    first: Array, slope: Series, intercept: Series, process_variance: Array, evidence: Evidence
) -> tuple[Series, Series, Series]:
    """Each state given the next and all earlier data: its gain on the next, its offset and its variance."""
    tie = 1 / process_variance

    def one_year(known: tuple[Array, Array], year: tuple[Array, ...]) -> tuple[tuple, tuple]:
        slope, intercept, precision, weighted, across, following = year
        own = known[0] + precision
        variance = 1 / (own + tie * slope**2)
        gain, pull = (tie * slope - across) * variance, known[1] + weighted - tie * slope * intercept
        # Expanded so that nothing large cancels where the slope is steep.
        passed = own * (tie + following) + tie * slope * (following * slope + 2 * across) - across**2
        return (passed * variance, tie * intercept + gain * pull), (gain, pull * variance, variance)

    return jax.lax.scan(one_year, (tie, tie * first), (slope, intercept, *evidence))[1]


def _retraced(least: Series, gain: Series, offset: Series) -> Series:
    """Log spare biomass from the last year to the first, each linear in the next year's ln(B/K)."""

    def one_year(following: Array, year: tuple[Array, ...]) -> tuple[Array, Array]:
        least, gain, offset = year
        spare = gain * following + offset
        return jnp.log(least + jnp.exp(spare)), spare

    return jax.lax.scan(one_year, jnp.zeros(()), (least, gain, offset), reverse=True)[1]


def log_depletions(
    scores: Series,
    evidence: Evidence,
    *,
    first: Array,
    removals: Array,
    r: ArrayLike,
    shape: ArrayLike,
    process_sd: Array,
) -> tuple[Series, Array]:
    """ln(B/K) in each year from standard scores, and the log Jacobian of that map.

    `first` is the expected ln(B/K) in the first year, and `removals` catch over K in all but the last.
    """
    is_last = jnp.arange(len(scores)) == len(removals)
    least = _least_depletion(jnp.append(removals, 0.0), r, shape)
    least_grown = least * (1 + r * relative_growth(jnp.log(least), shape))

    def refine(path: tuple[Series, Array], step: Array) -> tuple[tuple[Series, Array], None]:
        # The first pass has neither growth nor catch: a random walk, which bridges gaps in the indices.
        active = step > 0
        spare, floor, rate = path[0], active * least, active * r
        excess = jnp.exp(spare)
        x, share = jnp.log(floor + excess), excess / (floor + excess)
        growth = relative_growth(x, shape)
        secant = _positive(((floor + excess) * (1 + rate * growth) - active * least_grown) / excess)
        slope = ~is_last * (1 + rate * ((1 + shape) * growth - 1)) / (secant * share)
        intercept = spare + jnp.log(secant) - slope * x

        pull = is_last * _LAST_STATE_PRECISION
        steadied = evidence._replace(
            precision=evidence.precision + pull, weighted=evidence.weighted + pull * x
        )
        gain, offset, variance = _filtered(first, slope, intercept, process_sd**2, steadied)
        gain, offset, spread = gain / share, spare + (offset - x) / share, jnp.sqrt(variance) / share
        spare = _retraced(floor, gain, offset + (step == _RELINEARISATIONS) * spread * scores)
        return (spare - ~active * jnp.log1p(least * jnp.exp(-spare)), spread), None

    start = jnp.zeros_like(scores), jnp.ones_like(scores)
    (spare, spread), _ = jax.lax.scan(refine, start, jnp.arange(_RELINEARISATIONS + 1))
    x = jnp.log(least + jnp.exp(spare))
    return x, (jnp.log(spread) + spare - x).sum()
