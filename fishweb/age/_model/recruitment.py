"""Stock-recruit curves. In each of them `a` is the number of recruits per spawner at low stock."""

from dataclasses import KW_ONLY

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from fishweb._core.errors import check_choice

MODELS = ("ricker", "beverton-holt", "hockey-stick")
NOISES = ("lognormal", "additive")


class Recruitment(eqx.Module):
    """A stock-recruit curve and the noise around it. Call it with a spawning biomass S.

    Attributes:
        model: "ricker", a S exp(-b S); "beverton-holt", a S / (1 + b S); or "hockey-stick", a min(S, b).
        sigma: Standard deviation of the noise: of log recruits, or of recruits if it is additive.
        noise: "lognormal", or "additive", which is cut off at zero recruits.
        bias_correction: With lognormal noise, whether the curve is the mean rather than the median.
        lag: Years from spawning until the recruits enter the first age.
    """

    model: str = eqx.field(static=True)
    _: KW_ONLY
    a: ArrayLike
    b: ArrayLike
    sigma: ArrayLike = 0.0
    noise: str = eqx.field(default="lognormal", static=True)
    bias_correction: bool = eqx.field(default=True, static=True)
    lag: int = eqx.field(default=1, static=True)

    def __check_init__(self) -> None:
        check_choice("The stock-recruit model", self.model, MODELS)
        check_choice("The recruitment noise", self.noise, NOISES)

    def __call__(self, ssb: ArrayLike) -> Array:
        s, a = jnp.asarray(ssb), jnp.asarray(self.a)
        if self.model == "ricker":
            return a * s * jnp.exp(-s * self.b)
        if self.model == "beverton-holt":
            return a * s / (1 + s * self.b)
        return a * jnp.minimum(s, self.b)


def noisy_recruits(recruitment: Recruitment, ssb: Array, deviate: Array) -> Array:
    """Recruits for a standard normal deviate."""
    sigma = jnp.asarray(recruitment.sigma)
    if recruitment.noise == "additive":
        return jnp.maximum(recruitment(ssb) + sigma * deviate, 0.0)
    shift = sigma**2 / 2 if recruitment.bias_correction else 0.0
    return recruitment(ssb) * jnp.exp(sigma * deviate - shift)


def replacement_recruits(recruitment: Recruitment, ssb_per_recruit: Array) -> Array:
    """Recruits where the curve meets the replacement line. There are none unless a x SPR exceeds 1."""
    persists = ssb_per_recruit * recruitment.a > 1
    # A stand-in keeps the gradient finite where the stock has no spawners at all.
    spr = jnp.where(persists, ssb_per_recruit, 1.0)
    if recruitment.model == "ricker":
        recruits = jnp.log(spr * recruitment.a) / (spr * recruitment.b)
    elif recruitment.model == "beverton-holt":
        recruits = (spr * recruitment.a - 1) / (spr * recruitment.b)
    else:
        recruits = jnp.asarray(recruitment.a) * recruitment.b
    return jnp.where(persists, recruits, 0.0)
