"""The flows of the balanced year, in the form that the equations use."""

import hashlib
from functools import cached_property

import numpy as np

from fishweb.foodweb._models.ecopath.balance import Balanced
from fishweb.foodweb._models.ecopath.document import as_document
from fishweb.foodweb._models.ecopath.inputs import PRODUCER

# A pool's biomass sets only its speed. One that turns over faster than this, and than anything alive, has a
# placeholder for a biomass, and is slowed to this rate so that it does not set the solver's steps.
POOL_TURNOVER = 50.0


class Flows:
    """Vectors have an entry for each group. Two are equal if they came from the same numbers."""

    def __init__(self, balanced: Balanced) -> None:
        self.balanced = b = balanced
        self.count, self.living, self.biomass = len(b.groups), b.living, b.biomass
        alive, eats = np.arange(self.count) < b.living, b.types < PRODUCER
        self.eaten = b.consumption[:-1]  # [prey, predator]
        self.predators, self.prey = np.nonzero(self.eaten.T)  # Of each link.
        # Imported food and primary production are taken from a prey outside, which never changes.
        self.outside = b.consumption[-1] + np.where(eats, b.types * b.qb, alive * b.pb) * b.biomass
        self.intake = self.eaten.sum(axis=0) + self.outside
        self.efficiency = np.where(eats, b.pb / np.where(eats, b.qb, 1), alive)
        self.unassimilated = eats * b.unassimilated
        self.landed, self.discarded = b.landings / b.biomass[:, None], b.discards / b.biomass[:, None]
        self.accumulation_rate = b.accumulation / b.biomass
        for stanzas in b.inputs.stanzas:
            # A stanza's own lessens its deaths, and the species' steepens its ages, so they add.
            self.accumulation_rate[list(stanzas.groups)] += stanzas.accumulation_rate
        too_fast = ~alive & (b.pb > max(POOL_TURNOVER, b.pb[alive].max()))
        self.pace = np.where(too_fast, POOL_TURNOVER / np.where(too_fast, b.pb, 1), 1)

    def drift(self) -> np.ndarray:
        """Each group's growth per year at the balanced start, in which accumulation is still at work."""
        b = self.balanced
        taken = self.eaten.sum(axis=1) + (b.landings + b.discards).sum(axis=1) + b.m0 * b.biomass
        return ((self.efficiency * self.intake - taken) / b.biomass)[: self.living]

    @cached_property
    def digest(self) -> str:
        b = self.balanced
        described = hashlib.sha256(repr(as_document(b.inputs) | {"parameters": b.paths}).encode())
        for numbers in (self.eaten, self.biomass, b.m0, b.fate, b.fleet_fate, self.discarded):
            described.update(numbers.tobytes())
        return described.hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Flows) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"Flows({self.digest})"
