"""The long-run risk of an objective, and where along one rate it stays within alpha.

Both classes work on a batch of stationary draws. The mean of draw d at rates u is `base[d] + slope[d] @ u`.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import numpy as np
from scipy.special import ndtr, ndtri

from fishweb._core.chunks import in_chunks
from fishweb.mar._model.normal import normal_cdf, quick_normal_cdf, sobol_points

_exact_cdf, _quick_cdf = (jax.jit(jax.vmap(cdf)) for cdf in (normal_cdf, quick_normal_cdf))
_MOST_STEPS = 100
_TOLERANCE = 1e-10
_SAFE = 9.0  # Standard deviations above a limit at which its risk is lost in rounding.
# A standard deviation counts as at least this share of its quantity's size, so that a risk which jumps
# from 0 to 1 still has a slope that rounding does not hide.
_LEAST_SD = 1e-7
# Where totals are scanned, in standard deviations of a rate from its held value: dense near it, out to 50.
_SCAN = np.sinh(np.linspace(-1, 1, 129) * np.arcsinh(50.0))


class Ranges(NamedTuple):
    """The sustainable shift of one rate, for each draw: NaN if there is none. `split` marks several."""

    lower: np.ndarray
    upper: np.ndarray
    split: np.ndarray


@dataclasses.dataclass(frozen=True)
class NormalRisk:
    """The largest, among `blocks` of normal quantities, of the chance that any in the block is negative."""

    base: np.ndarray
    slope: np.ndarray
    covariance: np.ndarray
    blocks: list[np.ndarray]
    exact: bool

    @functools.cached_property
    def _size(self) -> np.ndarray:
        sd = np.sqrt(np.maximum(np.diagonal(self.covariance, axis1=1, axis2=2), 0))
        return sd + np.abs(self.base) + np.abs(self.slope).sum(axis=2) + 1e-100

    @functools.cached_property
    def _sd(self) -> np.ndarray:
        variance = np.diagonal(self.covariance, axis1=1, axis2=2)
        return np.sqrt(np.maximum(variance, (_LEAST_SD * self._size) ** 2))

    def _risk(self, z: np.ndarray, draws: np.ndarray) -> np.ndarray:
        sd, safe = self._sd, np.ones(len(z))
        for block in self.blocks if len(z) else ():
            if len(block) == 1:
                safe = np.minimum(safe, ndtr(z[:, block[0]]))
                continue
            correlation = self.covariance[:, block[:, None], block] / (
                sd[:, block, None] * sd[:, None, block]
            )
            correlation = np.where(np.eye(len(block), dtype=bool), 1.0, correlation)
            cdf, chunk = (_exact_cdf, 1) if self.exact and len(block) > 4 else (_quick_cdf, 256)
            safe = np.minimum(safe, in_chunks(cdf, chunk, z[:, block], correlation[draws]))
        return 1 - safe

    def _z(self, rates: np.ndarray) -> np.ndarray:
        return (self.base[:, None] + rates @ self.slope.mT) / self._sd[:, None]

    def risk(self, rates: np.ndarray) -> np.ndarray:
        """With axes (draw, point), for `rates` with axes (point, rate)."""
        z = self._z(rates)
        return self._risk(z.reshape(-1, z.shape[2]), np.repeat(np.arange(len(z)), len(rates))).reshape(
            z.shape[:2]
        )

    def sustainable(self, rates: np.ndarray, alpha: float) -> np.ndarray:
        """`risk(rates) <= alpha`. The risk lies between the largest single one and their sum."""
        z = self._z(rates)
        single = ndtr(-z)
        found = np.max([single[:, :, block].sum(axis=2) for block in self.blocks], axis=0) <= alpha
        unsure = ~found & (single.max(axis=2) <= alpha)
        found[unsure] = self._risk(z[unsure], np.nonzero(unsure)[0]) <= alpha
        return found

    def ranges(self, held: np.ndarray, rate: int, alpha: float) -> Ranges:
        z, slope = self._z(held[None])[:, 0], self.slope[:, :, rate] / self._sd
        # Rounding must not turn "no effect" into a limit very far away.
        effect = np.abs(self.slope[:, :, rate]) / self._size
        slope = np.where(effect > 1e-12 * effect.max(axis=1, keepdims=True), slope, 0.0)
        lower, upper = self._lower_end(z, slope, alpha), -self._lower_end(z, -slope, alpha)
        empty = ~(lower <= upper + 1e-6)
        return Ranges(np.where(empty, np.nan, lower), np.where(empty, np.nan, upper), np.zeros(len(z), bool))

    def _lower_end(self, z: np.ndarray, slope: np.ndarray, alpha: float) -> np.ndarray:
        """The least t at which `z + slope * t` is sustainable.

        The log of the chance of safety is concave in t. So secant steps from the left, where some single
        risk exceeds alpha, never overshoot, and once it stops rising there is no solution.
        """

        def excess(t: np.ndarray, draws: np.ndarray) -> np.ndarray:
            risk = self._risk(z[draws] + slope[draws] * t[:, None], draws)
            return np.log(np.maximum(1 - risk, 1e-300)) - np.log1p(-alpha)

        with np.errstate(divide="ignore", invalid="ignore"):
            crossing = (-ndtri(alpha) - z) / slope
            first = np.where(slope > 0, crossing, -np.inf).max(axis=1)
            last = np.where(slope < 0, crossing, np.inf).min(axis=1)
            settled = np.where(slope > 0, (_SAFE - z) / slope, -np.inf).max(axis=1)
        end = np.full(len(z), np.nan)
        open_ended = np.flatnonzero(np.isinf(first))
        far_left = np.where(slope[open_ended] < 0, _SAFE, z[open_ended])
        end[open_ended[self._risk(far_left, open_ended) <= alpha]] = -np.inf

        draws = np.flatnonzero(np.isfinite(first) & (first <= last))
        now = first[draws]
        # A step on the scale of the quantity that binds, since another's may be far finer.
        binding = np.where(slope > 0, crossing, -np.inf)[draws].argmax(axis=1)
        before = now - 1e-3 / slope[draws, binding]
        earlier, value = excess(before, draws), excess(now, draws)
        for _ in range(_MOST_STEPS):
            done = value >= -_TOLERANCE
            end[draws[done]] = now[done]
            with np.errstate(divide="ignore", invalid="ignore"):
                ahead = now - value * (now - before) / (value - earlier)
            # Close to the root, noise in the last digits may stop the rise.
            stalled = ~done & (value <= earlier) & (value > -1e-5)
            end[draws[stalled]] = now[stalled]
            going = ~done & (value > earlier) & (ahead <= np.minimum(last, settled)[draws] + 1e-9)
            if not going.any():
                break
            draws, before, earlier, now = draws[going], now[going], value[going], ahead[going]
            value = excess(now, draws)
        return end


@dataclasses.dataclass(frozen=True)
class TotalRisk:
    """The chance that any weighted total of exp(x) is below 1, on fixed quasi-random points.

    It is the largest such chance among the seasons, which add `cycle[draw, season]` to x.
    """

    base: np.ndarray
    slope: np.ndarray
    covariance: np.ndarray
    weights: np.ndarray
    cycle: np.ndarray
    exact: bool

    def _noise(self, draw: int) -> np.ndarray:
        variances, axes = np.linalg.eigh(self.covariance[draw])
        normal = ndtri(sobol_points(2**16 if self.exact else 2**11, len(axes)))
        return np.exp(np.clip((axes * np.sqrt(np.maximum(variances, 0))) @ normal.T, -300, 300))

    def _risk(self, draw: int, rates: np.ndarray, noise: np.ndarray) -> np.ndarray:
        means = self.base[draw] + rates @ self.slope[draw].T
        return np.max([self._share_below(means + shift, noise) for shift in self.cycle[draw]], axis=0)

    def _share_below(self, means: np.ndarray, noise: np.ndarray) -> np.ndarray:
        medians = np.exp(np.clip(means, -300, 300))
        rows, found = max(1, 2**18 // noise.shape[1]), [np.zeros(0)]
        for first in range(0, len(means), rows):
            below = [(medians[first : first + rows] * weight) @ noise < 1 for weight in self.weights]
            found.append(np.count_nonzero(np.logical_or.reduce(below), axis=1) / noise.shape[1])
        return np.concatenate(found)

    def _sustainable(self, draw: int, rates: np.ndarray, alpha: float, noise: np.ndarray) -> np.ndarray:
        few = 256
        risk = self._risk(draw, rates, noise[:, :few])
        close = np.abs(risk - alpha) < 3 * np.sqrt(alpha * (1 - alpha) / few) + 1 / few
        risk[close] = self._risk(draw, rates[close], noise)
        return risk <= alpha

    def risk(self, rates: np.ndarray) -> np.ndarray:
        return np.array([self._risk(draw, rates, self._noise(draw)) for draw in range(len(self.base))])

    def sustainable(self, rates: np.ndarray, alpha: float) -> np.ndarray:
        return np.array([self._sustainable(d, rates, alpha, self._noise(d)) for d in range(len(self.base))])

    def ranges(self, held: np.ndarray, rate: int, alpha: float) -> Ranges:
        """A total can be safe at both extremes of a rate, so this scans, and keeps the nearest piece."""
        step, found = np.eye(len(held))[rate], []
        for draw in range(len(self.base)):
            noise = self._noise(draw)
            safe = self._sustainable(draw, held + _SCAN[:, None] * step, alpha, noise)
            pieces = np.flatnonzero(np.diff(np.r_[False, safe, False])).reshape(-1, 2) - [0, 1]
            if not len(pieces):
                found.append((np.nan, np.nan, False))
                continue
            ends = pieces[np.abs(np.clip(0, *_SCAN[pieces].T)).argmin()]
            inside, outside = _SCAN[ends], _SCAN.take(ends + np.array([-1, 1]), mode="clip")
            unbounded = inside == outside
            for _ in range(14):
                middle = (inside + outside) / 2
                within = self._risk(draw, held + middle[:, None] * step, noise) <= alpha
                inside, outside = np.where(within, middle, inside), np.where(within, outside, middle)
            found.append((*np.where(unbounded, [-np.inf, np.inf], inside), len(pieces) > 1))
        return Ranges(*(np.array(column) for column in zip(*found, strict=True)))
