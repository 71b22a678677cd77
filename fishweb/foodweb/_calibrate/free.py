"""The free parameters: their ranges, their priors, and the unbounded scale on which they are fitted."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy import special

from fishweb._core.errors import InputError
from fishweb.foodweb._models.interface import Model
from fishweb.foodweb._models.patterns import expanded, matching
from fishweb.foodweb._models.web import FoodWeb, check_path, checked_span, plain_values
from fishweb.inference import Prior, as_prior, as_priors

MOST_FREE = 400
_INSIDE = 0.05  # A start on or beyond a bound moves this share of the range inside it.
_FARTHEST_LOGIT = 30.0


@dataclasses.dataclass(frozen=True, eq=False)
class Bounds:
    """Maps any number into each range: by its exponential, or by the logistic curve if there is a top."""

    low: np.ndarray
    high: np.ndarray

    @property
    def closed(self) -> np.ndarray:
        return np.isfinite(self.high)

    @property
    def width(self) -> np.ndarray:
        return np.where(self.closed, self.high - self.low, 1.0)

    def value(self, x: np.ndarray) -> np.ndarray:
        share = special.expit(np.clip(x, -_FARTHEST_LOGIT, _FARTHEST_LOGIT))
        with np.errstate(over="ignore"):
            return self.low + self.width * np.where(self.closed, share, np.exp(x))

    def slope(self, x: np.ndarray) -> np.ndarray:
        return (self.value(x) - self.low) * np.where(self.closed, special.expit(-x), 1.0)

    def position(self, value: np.ndarray) -> np.ndarray:
        share = (value - self.low) / self.width
        return np.log(share / np.where(self.closed, 1 - share, 1.0))


@dataclasses.dataclass(frozen=True, eq=False)
class Free:
    paths: tuple[str, ...]
    bounds: Bounds
    start: np.ndarray
    priors: dict[str, Prior]

    def penalty(self, x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Minus the log prior density of `x`, its gradient, and its curvature, which is diagonal."""
        terms = np.zeros((3, len(x)))
        for at, path in enumerate(self.paths):
            if path in self.priors:
                numbers = (np.asarray(array[at]) for array in (x, self.bounds.low, self.bounds.width))
                terms[:, at] = _penalty(self.priors[path], bool(self.bounds.closed[at]), *numbers)
        return float(terms[0].sum()), terms[1], np.maximum(terms[2], 0.0)


@eqx.filter_jit
def _penalty(prior: Prior, closed: bool, x: Any, low: Any, width: Any) -> Array:
    def penalty(x: Array) -> Array:
        log_share = jax.nn.log_sigmoid(x) if closed else x
        log_slope = log_share + jax.nn.log_sigmoid(-x) if closed else x
        return -prior.log_density(low + width * jnp.exp(log_share)) - log_slope

    return jnp.stack([penalty(x), jax.grad(penalty)(x), jax.grad(jax.grad(penalty))(x)])


def spans(model: Model, free: Any) -> dict[str, tuple[float, float] | None]:
    """`free` as a mapping from each path to its range, or to None where none was given."""
    if isinstance(free, Mapping):
        given = list(free.items())
    else:
        try:
            given = [(path, None) for path in ([free] if isinstance(free, str) else free)]
        except TypeError:
            given = []
    if not given:
        raise InputError(f"No parameter is free. Name one with --free (free=), such as {model.example_path}.")
    named = [path for path, _ in given]
    checked: dict[str, tuple[float, float] | None] = {}
    for pattern, span in given:
        for path in matching(pattern, model.settable, "parameter"):
            check_path(model, path)
            if path != pattern and path in named:
                continue
            if path in checked:
                raise InputError(f"{path} is free twice. Name it once.")
            checked[path] = None if span is None else checked_span(model, path, span)
    if len(checked) > MOST_FREE:
        raise InputError(
            f"That is {len(checked):,} free parameters, and the limit is {MOST_FREE}. Free fewer."
        )
    return checked


def checked_free(web: FoodWeb, free: Any, priors: Any, *, bayes: bool) -> tuple[Free, Prior]:
    """The free parameters, each with a prior if `bayes`, and the prior of the observation error."""
    ranges, values = spans(web._model, free), plain_values(web)
    if isinstance(priors, Mapping):
        priors = expanded(priors, ranges, "free parameter")
    given = as_priors(priors, [*ranges, "sigma"], positive=["sigma"])
    if "sigma" in given and not bayes:
        raise InputError("A prior for sigma applies only to a Bayesian fit. Add --bayes (bayes=True).")
    sigma = given.pop("sigma", None) or as_prior("halfnormal(1)")
    rows = []
    for path, span in ranges.items():
        low, high = span or web._model.allowed(path)[:2]
        prior, start = given.get(path), values[path]
        if prior is not None:
            if prior.bounds[0] >= high or prior.bounds[1] <= low:
                raise InputError(
                    f"The prior for {path}, {prior}, lies outside its range, {low:g} to {high:g}. Change one."
                )
            low, high = max(low, prior.bounds[0]), min(high, prior.bounds[1])
        if low == -math.inf:
            low, high = 0.0, high if high > 0 else math.inf  # Without a range, the fit keeps it positive.
            if start < 0:
                raise InputError(f"{path} is negative. Give it a range, as in --free {path}=LO:HI.")
        if not low < start < high:
            start = _start_inside(path, start, low, high, prior)
        if bayes and prior is None:
            given[path] = as_prior(
                f"uniform({low}, {high})" if high < math.inf else f"lognormal({start}, 1)", path
            )
        rows.append((low, high, start))
    low, high, start = np.array(rows).T
    priors = {path: given[path] for path in ranges if path in given}
    return Free(tuple(ranges), Bounds(low, high), start, priors), sigma


def _start_inside(path: str, start: float, low: float, high: float, prior: Prior | None) -> float:
    if prior is not None and low < (median := float(prior.quantile(0.5))) < high:
        return median
    if high < math.inf:
        margin = _INSIDE * (high - low)
        return min(max(start, low + margin), high - margin)
    raise InputError(
        f"{path} is {start:g} in the model, which gives the fit no scale to start from. "
        f"Set it above {low:g}, or give it a range as in --free {path}=LO:HI."
    )
