"""Priors that are written as text, such as `lognormal(0.3, 0.5)`, and print the same way."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from fishweb._core.errors import InputError, unknown_name

_FAMILIES = {
    "lognormal": ("median", "log_sd"),
    "normal": ("mean", "sd"),
    "uniform": ("lower", "upper"),
    "loguniform": ("lower", "upper"),
    "halfnormal": ("sd",),
    "exponential": ("rate",),
    "gamma": ("shape", "rate"),
    "invgamma": ("shape", "scale"),
    "beta": ("a", "b"),
}
_TRUNCATABLE = ("lognormal", "normal")
_LIMITS = ("lower", "upper")
_CALL = re.compile(r"\s*([A-Za-z][\w-]*)\s*\((.*)\)\s*", re.DOTALL)

PriorLike = Any
"""Text such as `"lognormal(0.3, 0.5)"`, a `Prior`, or a NumPyro distribution of one number."""


class Prior(eqx.Module):
    """A prior on one number. Make one with `as_prior`; `str` gives text that `as_prior` reads back.

    The families are `lognormal(median, log_sd)`, `normal(mean, sd)`, `uniform(lower, upper)`,
    `loguniform(lower, upper)`, `halfnormal(sd)`, `exponential(rate)`, `gamma(shape, rate)`,
    `invgamma(shape, scale)` and `beta(a, b)`. The first two also take `lower=` and `upper=`.

    Passed to a compiled function, its numbers are traced, so that changing them compiles nothing.
    """

    family: str = eqx.field(static=True)
    values: dict[str, Any]
    custom: Any = None

    def distribution(self) -> Any:
        """The NumPyro distribution, for `numpyro.sample`."""
        import numpyro.distributions as dist

        if self.custom is not None:
            return self.custom
        numbers = [jnp.asarray(self.values[name]) for name in _FAMILIES[self.family]]
        low, high = (self.values.get(name) for name in _LIMITS)
        if self.family == "normal":
            return dist.TruncatedNormal(*numbers, low=low, high=high)
        if self.family == "lognormal":
            if low is None and high is None:
                return dist.LogNormal(jnp.log(numbers[0]), numbers[1])
            # A lower limit far below any mass keeps the support inside the positive numbers.
            low = jnp.log(numbers[0]) - 40 * numbers[1] if low is None else jnp.log(low)
            high = None if high is None else jnp.log(high)
            log = dist.TruncatedNormal(jnp.log(numbers[0]), numbers[1], low=low, high=high)
            support: Any = log.support
            return dist.TransformedDistribution(log, dist.transforms.ExpTransform(support))
        plain = {
            "uniform": dist.Uniform,
            "loguniform": dist.LogUniform,
            "halfnormal": dist.HalfNormal,
            "exponential": dist.Exponential,
            "gamma": dist.Gamma,
            "invgamma": dist.InverseGamma,
            "beta": dist.Beta,
        }
        return plain[self.family](*numbers)

    def log_density(self, value: ArrayLike) -> Array:
        """The log density, differentiable, and minus infinity outside the prior's range."""
        distribution = self.distribution()
        inside = distribution.support(value)
        safe = jnp.where(inside, value, distribution.support.feasible_like(jnp.asarray(value, dtype=float)))
        return jnp.where(inside, distribution.log_prob(safe), -jnp.inf)

    def quantile(self, probability: Any) -> np.ndarray:
        """Quantiles: exact for the named families, and from 20,000 draws for a NumPyro distribution."""
        if self.custom is not None:
            return np.quantile(np.asarray(self.custom.sample(jax.random.key(0), (20_000,))), probability)
        from scipy import special, stats

        first, last = (float(self.values[_FAMILIES[self.family][i]]) for i in (0, -1))
        p = np.asarray(probability, dtype=float)
        if self.family in _TRUNCATABLE:
            with np.errstate(divide="ignore"):
                centre, *limits = (np.log if self.family == "lognormal" else np.asarray)(
                    [first, *self.bounds]
                )
            found = stats.truncnorm.ppf(p, *((limit - centre) / last for limit in limits), centre, last)
            return np.exp(found) if self.family == "lognormal" else np.asarray(found)
        with np.errstate(divide="ignore", over="ignore"):
            return {
                "uniform": lambda: first + p * (last - first),
                "loguniform": lambda: first * (last / first) ** p,
                "halfnormal": lambda: first * special.ndtri((1 + p) / 2),
                "exponential": lambda: -np.log1p(-p) / first,
                "gamma": lambda: special.gammaincinv(first, p) / last,
                "invgamma": lambda: last / special.gammainccinv(first, p),
                "beta": lambda: special.betaincinv(first, last, p),
            }[self.family]()

    @property
    def bounds(self) -> tuple[float, float]:
        """The ends of the range that the prior allows."""
        if self.custom is not None:
            support = self.custom.support
            low, high = getattr(support, "lower_bound", -math.inf), getattr(support, "upper_bound", math.inf)
            return float(low), float(high)
        low = self.values.get("lower", -math.inf if self.family == "normal" else 0.0)
        return float(low), float(self.values.get("upper", 1.0 if self.family == "beta" else math.inf))

    def describe(self) -> str:
        """The prior with the range that holds 95% of it."""
        low, high = self.quantile([0.025, 0.975])
        return f"{self}, 95% from {low:.3g} to {high:.3g}"

    def __repr__(self) -> str:
        if self.custom is not None:
            found = ((name, getattr(self.custom, name, None)) for name in self.custom.arg_constraints)
            numbers = {name: value for name, value in found if value is not None and np.ndim(value) == 0}
        else:
            order = dict.fromkeys((*_FAMILIES[self.family], *_LIMITS))
            numbers = {name: self.values[name] for name in order if name in self.values}
        return f"{self.family}({', '.join(f'{name}={float(value):.12g}' for name, value in numbers.items())})"


def as_prior(prior: PriorLike, name: str = "the parameter", *, positive: bool = False) -> Prior:
    """Read and check a prior for `name`. With `positive`, refuse one that allows negative values."""
    if isinstance(prior, str):
        prior = _parse(prior, name)
    elif hasattr(prior, "log_prob") and hasattr(prior, "support"):
        if prior.shape() != () or prior.support.is_discrete:
            raise InputError(f"The prior for {name} must be a continuous distribution of one number.")
        prior = Prior(f"numpyro.{type(prior).__name__}", {}, prior)
    elif not isinstance(prior, Prior):
        raise InputError(
            f"The prior for {name} is {prior!r}; give text such as 'lognormal(0.3, 0.5)' "
            "or a NumPyro distribution."
        )
    if positive and prior.bounds[0] < 0:
        raise InputError(
            f"The prior for {name}, {prior}, allows negative values. Use a lognormal, or set lower=0."
        )
    return prior


def as_priors(
    priors: Mapping[str, PriorLike] | None, names: Iterable[str], *, positive: Iterable[str] = ()
) -> dict[str, Prior]:
    """Read a user's priors, refusing any that is not for one of `names`."""
    if priors is None:
        return {}
    if not isinstance(priors, Mapping):
        raise InputError(f"priors is {priors!r}; give a mapping such as {{'r': 'lognormal(0.3, 0.5)'}}.")
    names, positive = list(names), set(positive)
    for name in priors:
        if name not in names:
            raise unknown_name("prior", name, names)
    return {name: as_prior(prior, name, positive=name in positive) for name, prior in priors.items()}


def _parse(text: str, name: str) -> Prior:
    def refusal(fault: str) -> InputError:
        return InputError(f"The prior for {name}, {text!r}, {fault}.")

    call = _CALL.fullmatch(text)
    if call is None:
        raise refusal("is malformed. Write it like lognormal(0.3, 0.5), in quotes on a command line")
    family = re.sub("[-_]", "", call[1].lower())
    if family not in _FAMILIES:
        raise unknown_name(f"prior family for {name}:", call[1], _FAMILIES)
    required = _FAMILIES[family]
    allowed = required + (_LIMITS if family in _TRUNCATABLE else ())
    usage = f"Write {family}({', '.join(required)}), with decimal points"
    values: dict[str, float] = {}
    for position, part in enumerate(call[2].split(",")):
        key, _, number = (piece.strip() for piece in part.rpartition("="))
        # Limits go by name, so that decimal commas cannot pass as four numbers.
        key = key or (required[position] if position < len(required) else "")
        if key not in allowed or key in values:
            raise refusal(f"has the unexpected part {part.strip()!r}. {usage}")
        try:
            values[key] = float(number)
        except ValueError:
            values[key] = math.nan
        if not math.isfinite(values[key]):
            raise refusal(f"has {number!r} for its {key}, which is not a finite number. {usage}")
    if missing := [key for key in required if key not in values]:
        raise refusal(f"lacks its {missing[0]}. {usage}")
    if family == "lognormal" and values.get("lower") == 0:
        del values["lower"]
    for key, value in values.items():
        if value <= 0 and not (family in ("normal", "uniform") and key != "sd"):
            hint = ": it is the value itself, not its log" if key == "median" else ""
            raise refusal(f"has {key} {value:g}. Give a {key} above zero{hint}")
    if values.get("lower", -math.inf) >= values.get("upper", math.inf):
        raise refusal("has no room between its limits. Put the lower one first")
    return Prior(family, {key: np.asarray(value) for key, value in values.items()})
