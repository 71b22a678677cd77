"""Finding the peaks of the Kalman filter's likelihood, and choosing among them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from fishweb._core.threads import check_stop, compile_and_map, interruptibly
from fishweb.inference import Minimum, minimise
from fishweb.mar._fit.layout import Layout, plain_starts, scattered_starts
from fishweb.mar._model.design import Design
from fishweb.mar._model.state_space import Observed, yearly_terms

SIGNIFICANT = 1.92  # Half the 95% point of chi-squared on one degree of freedom.
SAME_HEIGHT = 1e-3
# How much higher a peak with a zero variance must be than one without, for each value of `peak`.
MARGINS = {"highest": 0.0, "prefer-interior": SIGNIFICANT, "interior": 1e6}
_STEP = 1e-6
_ZERO = 1e-5  # A standard deviation that has shrunk to this share of its first guess is zero.
_ROUGHLY_ZERO = 0.01
_ROUNDS = (16, 96, 320)  # Starts tried by the end of each round.
_STARTS_TIMES_VALUES = 50_000  # Long series cost more for each start, and have fewer rival peaks.
_FAR_BELOW = 10.0  # In log-likelihood.
_MOST_REFINED = 8


class _Descent(NamedTuple):
    x: Any
    value: Any
    gradient: Any
    inverse_hessian: Any
    length: Any
    steps: Any


def _objective(x: Array, layout: Layout, data: Observed) -> Array:
    return (layout.unused * x**2).sum() - yearly_terms(layout.parameters(x, jnp), data).sum()


def _curvature(x: Array, layout: Layout, data: Observed) -> Array:
    # Differences of exact gradients compile and run faster than second derivatives, to the same optimum.
    nearby = x + _STEP * jnp.eye(len(x) + 1, len(x))
    slopes = jax.lax.map(lambda at: jax.grad(_objective)(at, layout, data), nearby)
    hessian = (slopes[:-1] - slopes[-1]) / _STEP
    return (hessian + hessian.T) / 2


@jax.jit
def _newton(start: Array, layout: Layout, data: Observed) -> Minimum:
    return minimise(_objective, start, layout, data, curvature=_curvature, max_move=1.0)


@jax.jit
def _bfgs(start: Array, layout: Layout, data: Observed) -> tuple[Array, Array]:
    """A rough minimum and its value, for one gradient a step where Newton's method takes one a parameter."""

    def unfinished(now: _Descent) -> Array:
        promised = now.gradient @ now.inverse_hessian @ now.gradient
        going = (promised > 1e-7) & (now.length > 1e-6) & (now.steps < 100 + 10 * len(start))
        return going | (now.steps == 0)

    def step(now: _Descent) -> _Descent:
        move = -now.inverse_hessian @ now.gradient
        move = now.length * move / jnp.maximum(1.0, 2 * jnp.abs(move).max())
        value, gradient = jax.value_and_grad(_objective)(now.x + move, layout, data)
        change = gradient - now.gradient
        bend, pushed = move @ change, now.inverse_hessian @ change
        cross = jnp.outer(move, pushed)
        update = ((1 + change @ pushed / bend) * jnp.outer(move, move) - cross - cross.T) / bend
        # Where the surface curves downwards there is nothing to learn, except that steps may be longer.
        inverse = jnp.where(bend > 0, now.inverse_hessian + update, 2 * now.inverse_hessian)
        better = (value < now.value + 1e-4 * move @ now.gradient) & jnp.isfinite(value + gradient.sum())
        taken = _Descent(now.x + move, value, gradient, inverse, 1.0, now.steps + 1)
        refused = now._replace(length=0.3 * now.length, steps=now.steps + 1)
        return jax.tree.map(lambda new, old: jnp.where(better, new, old), taken, refused)

    # The first step moves nowhere and evaluates the start, so the gradient is compiled once.
    first = _Descent(start, jnp.inf, 0 * start, jnp.eye(len(start)) / (4 * len(data.y)), 1.0, 0)
    end = jax.lax.while_loop(unfinished, step, first)
    return end.x, end.value


def nearest_peak(layout: Layout, data: Observed, start: np.ndarray) -> Minimum:
    check_stop()
    end = jax.device_get(_newton(start, layout, data))
    return end._replace(x=np.where(layout.is_sd & (np.abs(end.x) < _ZERO), 0.0, end.x))


def find_peaks(design: Design, layout: Layout, data: Observed) -> list[Minimum]:
    """The highest peak and the highest with positive variances, among the ends of other climbs."""

    def refined(start: np.ndarray) -> Minimum:
        return interruptibly(lambda: nearest_peak(layout, data, start))

    def explore(start: np.ndarray) -> tuple[np.ndarray, float]:
        check_stop()
        return jax.device_get(_bfgs(start, layout, data))

    plain = plain_starts(design, layout)
    # Without observation error there are no rival peaks, and with `first-year` none is the highest.
    if (design.known_variance == 0).all() or design.initial == "first-year":
        return [refined(start) for start in plain]
    most = int(np.clip(_STARTS_TIMES_VALUES // design.observations, _ROUNDS[0], _ROUNDS[-1]))
    starts, ends = plain + scattered_starts(design, layout, most - len(plain)), []
    for count in _ROUNDS:
        ends += compile_and_map(explore, starts[len(ends) : count])
        # Once every peak has been reached again and again, another is unlikely to remain.
        heights = np.array([value for _, value in ends])
        visits = np.isclose(heights[:, None], heights, rtol=0, atol=SAME_HEIGHT).sum(axis=1)
        if visits.min() == len(ends) or (
            count > _ROUNDS[0] and visits[heights < heights.min() + _FAR_BELOW].min(initial=count) > 2
        ):
            break
    found, last = [], -np.inf
    for x, value in sorted(ends, key=lambda end: float(end[1])):
        peaks = [end for end in found if end.converged]
        if not all(on_boundary(layout, end) for end in peaks) or len(found) == _MOST_REFINED:
            break
        if peaks and (np.abs(x[layout.is_sd]) < _ROUGHLY_ZERO).any():
            continue
        if value > last + SAME_HEIGHT:
            found.append(refined(x))
            last = value
    if len(found) == _MOST_REFINED or not any(end.converged for end in found):
        found += [refined(start) for start in plain]
    return found


def on_boundary(layout: Layout, end: Minimum) -> bool:
    return bool((end.x[layout.is_sd] == 0).any())


def chosen_peak(layout: Layout, ends: Sequence[Minimum], peak: str) -> Minimum:
    """The peak that the option `peak` asks for.

    Short series often have a peak at which a variance is zero. It would claim certainty, so
    "prefer-interior" takes it only if a likelihood-ratio test rejects every peak with positive variances.
    """

    def rank(end: Minimum) -> tuple[bool, float]:
        penalty = MARGINS[peak] * on_boundary(layout, end)
        return not end.converged, float(np.nan_to_num(end.value, nan=np.inf) + penalty)

    return min(ends, key=rank)
