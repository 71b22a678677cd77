"""Least squares for stock-recruit curves. The best a has a closed form, so the search is over b alone."""

import dataclasses
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy import special

from fishweb.age._model.recruitment import Recruitment

_GRID = 801


@dataclasses.dataclass(frozen=True, kw_only=True)
class CurveFit:
    """Estimates with 95% profile limits, and whether those limits admit a straight or a level line."""

    a: tuple[float, float, float]
    b: tuple[float, float, float]
    squares: float
    at_edge: bool
    may_be_straight: bool
    may_be_level: bool


@functools.partial(jax.jit, static_argnames=("model", "noise"))
def _profile(b: Array, ssb: Array, recruits: Array, model: str, noise: str) -> tuple[Array, Array, Array]:
    """For each b: the least sum of squares, the a or log a that gives it, and half its second derivative."""
    shape = Recruitment(model, a=1.0, b=b[:, None])(ssb)
    if noise == "lognormal":
        gaps = jnp.log(recruits) - jnp.log(shape)
        return gaps.var(axis=1) * len(ssb), gaps.mean(axis=1), jnp.full(len(b), len(ssb))
    curvature = jnp.sum(shape**2, axis=1)
    a = shape @ recruits / curvature
    return jnp.sum((recruits - a[:, None] * shape) ** 2, axis=1), a, curvature


def _search_grid(model: str, ssb: np.ndarray) -> np.ndarray:
    """From a straight line through the origin to constant recruitment, or the reverse for a hockey stick."""
    lowest = ssb[ssb > 0].min()
    if model == "hockey-stick":
        return np.geomspace(lowest, ssb.max(), _GRID)
    highest = 200 / ssb.max() if model == "ricker" else 1e6 / lowest
    return np.geomspace(1e-8 / ssb.max(), highest, _GRID)


def _refine(grid: np.ndarray, pick: Callable[[np.ndarray], int]) -> float:
    """Refine a choice among grid points. Unlike Newton's method, this is safe at a hockey stick's kinks."""
    for _ in range(4):
        best = pick(grid)
        grid = np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, _GRID - 1)], _GRID)
    return float(grid[pick(grid)])


def fit_curve(model: str, noise: str, ssb: np.ndarray, recruits: np.ndarray) -> CurveFit:
    def profile(b: np.ndarray) -> tuple[np.ndarray, ...]:
        return jax.device_get(_profile(b, ssb, recruits, model, noise))

    def natural(a: float) -> float:
        return float(np.exp(a)) if noise == "lognormal" else max(float(a), 0.0)

    grid = _search_grid(model, ssb)
    b = _refine(grid, lambda b: int(np.argmin(profile(b)[0])))
    squares, a, _ = (values[0] for values in profile(np.full(_GRID, b)))
    # The F test's threshold, which gives the exact t interval where the model is linear.
    freedom = len(ssb) - 2
    allowed = squares * (1 + special.stdtrit(freedom, 0.975) ** 2 / freedom) + 1e-300
    on_grid = profile(grid)[0]
    at_edge = bool(min(on_grid[0], on_grid[-1]) <= squares * (1 + 1e-9))
    open_ends = bool(on_grid[0] <= allowed), bool(on_grid[-1] <= allowed)
    grid[np.argmin(np.abs(np.log(grid / b)))] = b  # Precise data may allow no other grid point.

    def last_inside(b: np.ndarray, end: int) -> int:
        excess = profile(b)[0] - allowed
        return int(np.flatnonzero(excess <= max(excess.min(), 0))[end])

    def signed_limit(b: np.ndarray, sign: int) -> np.ndarray:
        total, best, curvature = profile(b)
        return (
            sign * best
            + np.sqrt(np.maximum(allowed - total, 0) / curvature)
            - np.where(total > allowed, np.inf, 0)
        )

    b_low, b_high = (_refine(grid, functools.partial(last_inside, end=end)) for end in (0, -1))
    inside = np.geomspace(b_low, b_high, _GRID)
    a_limits = []
    for sign in (-1, 1):
        furthest = _refine(inside, lambda b, sign=sign: int(np.argmax(signed_limit(b, sign))))
        a_limits.append(natural(sign * max(signed_limit(np.full(_GRID, furthest), sign)[0], sign * a)))
    straight, level = open_ends[::-1] if model == "hockey-stick" else open_ends
    return CurveFit(
        a=(natural(a), a_limits[0], np.inf if level else a_limits[1]),
        b=(b, 0.0 if open_ends[0] else b_low, np.inf if open_ends[1] else b_high),
        squares=float(squares),
        at_edge=at_edge,
        may_be_straight=straight,
        may_be_level=level,
    )
