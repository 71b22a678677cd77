"""From this year's surveys to one fishery's advice."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from fishweb.foodweb._evaluate.own_rule import OwnRule
from fishweb.foodweb._evaluate.stocks import Fishery

Named = dict[Any, Any]


def hockey_stick(seen: Array, trigger: Array, cutoff: Array) -> Array:
    """A trigger of 0 is none, and one at the cutoff is a step."""
    rising = (seen - cutoff) / jnp.where(trigger > cutoff, trigger - cutoff, 1)
    return jnp.where((seen >= trigger) | (trigger == 0), 1, jnp.where(seen > cutoff, rising, 0))


class Control(NamedTuple):
    """A fishery under a rule."""

    fishery: Fishery
    others: tuple[str, ...]  # The stocks that it watches besides its own.
    quota: bool  # Whether its advice is a quota anywhere on the grid.
    own: OwnRule | None

    @property
    def watched(self) -> tuple[str, ...]:
        return (*([self.fishery.name] if self.fishery.stock else []), *self.others)

    @property
    def settings(self) -> list[str]:
        keys = ["implementation_sd", *("quota", "max_change", "max_fishing") * self.quota]
        if self.own:
            keys += self.own.uses("setting")
        else:
            keys += ["target", *("trigger", "cutoff") * bool(self.fishery.stock)]
            keys += [f"{name}.{key}" for name in self.others for key in ("trigger", "cutoff", "factor")]
        return [f"{self.fishery.rule}.{key}" for key in keys]

    def is_active(self, old: Named, s: Named) -> Array:
        """Whether every survey that a rule needs has come."""
        active = old["year"] >= 1
        for name in self.watched:
            waiting = old["year"] < s[f"{name}.rule.lag"]
            if name in self.others and not self.own:
                waiting &= s[f"{self.fishery.rule}.{name}.trigger"] > 0
            active &= ~waiting
        return active

    def advice(self, seen: Named, old: Named, s: Named) -> Array:
        """A fishing rate or a quota, from the surveys, the loop's memory and the settings."""
        name, rule = self.fishery.name, self.fishery.rule
        previous = old["advice", name]
        if self.own:
            known = {("setting", key, 0): s[f"{rule}.{key}"] for key in self.own.uses("setting")}
            known |= {("previous", "previous", 0): previous, ("year", "year", 0): old["year"] + 1}
            advice = self.own(seen | known)
        else:
            advice = s[f"{rule}.target"]
            if self.fishery.stock:
                advice *= hockey_stick(seen["seen", name, 0], s[f"{rule}.trigger"], s[f"{rule}.cutoff"])
            for other in self.others:
                trigger, cutoff, factor = (
                    s[f"{rule}.{other}.{key}"] for key in ("trigger", "cutoff", "factor")
                )
                advice *= 1 + (factor - 1) * (1 - hockey_stick(seen["seen", other, 0], trigger, cutoff))
        if not self.quota:
            return advice
        quota = advice if self.own else advice * jnp.maximum(seen["seen", name, 0], 0)
        change = s[f"{rule}.max_change"] * previous
        # Else a closed fishery could never open again. Unsound advice stays unsound.
        limited = (previous > 0) & (quota >= 0) & (quota < jnp.inf)
        quota = jnp.where(limited, jnp.clip(quota, previous - change, previous + change), quota)
        return jnp.where(s[f"{rule}.quota"] > 0, quota, advice)
