"""The stretch of the line over which one attractor lasts, and its two ends."""

import dataclasses
from collections.abc import Iterator
from itertools import groupby

import numpy as np

from fishweb.foodweb._tipping.continuation import Node
from fishweb.foodweb._tipping.diagram import Branch
from fishweb.foodweb._tipping.line import Community, Settled

RISING, FALLING = 1, -1
# As shares of the line, two ends closer than this may be one: if both are exact, and if either was simulated.
SAME_EXACT, SAME_SIMULATED = 1e-5, 2e-3


@dataclasses.dataclass(eq=False)
class End:
    """Where a stretch stops, in shares of the line.

    Attributes:
        sure: The last share at which the attractor is known.
        beyond: The first at which it is known to be gone.
        share: The best estimate between those.
        state: From this the community runs on.
        node: The event on a branch, if the end is exact.
        invaders: The absent species that begin to grow here.
        after: The attractor just past the end, unless the line stops or no run could tell.
        same_as: The end of another stretch that is this same threshold, and locates it better.
    """

    stretch: "Stretch"
    direction: int
    sure: float
    beyond: float
    share: float
    state: np.ndarray
    node: Node | None = None
    invaders: tuple[int, ...] = ()
    after: Settled | None = None
    same_as: "End | None" = None

    @property
    def place(self) -> "End":
        return self.same_as.place if self.same_as else self

    @property
    def bracket(self) -> tuple[float, float]:
        return min(self.sure, self.beyond), max(self.sure, self.beyond)

    @property
    def at_line_end(self) -> bool:
        return abs(self.sure - (self.direction == RISING)) < SAME_EXACT

    @property
    def lost(self) -> list[int]:
        return np.flatnonzero(np.greater(self.stretch.present, self._next)).tolist()

    @property
    def gained(self) -> list[int]:
        return np.flatnonzero(np.less(self.stretch.present, self._next)).tolist()

    @property
    def _next(self) -> Community:
        return (self.after or self.stretch).present

    def near(self, other: "End") -> bool:
        (low, high), (other_low, other_high) = self.bracket, other.bracket
        apart = max(low, other_low) - min(high, other_high)
        return apart < (10 * SAME_EXACT if self.node and other.node else SAME_SIMULATED)


@dataclasses.dataclass(eq=False)
class Stretch:
    """`samples` rise along the line. They lie on the `segments` of a branch, or else were simulated."""

    present: Community
    samples: list[Settled]
    branch: Branch | None = None
    segments: range = range(0)
    ends: dict[int, End] = dataclasses.field(default_factory=dict)

    @property
    def low(self) -> float:
        return self.samples[0].share

    @property
    def high(self) -> float:
        return self.samples[-1].share

    @property
    def span(self) -> tuple[float, float]:
        """The best estimate of its ends."""
        return self.ends[FALLING].place.share, self.ends[RISING].place.share

    def states_at(self, share: float) -> list[np.ndarray]:
        """The orbit at a share, or for a simulated stretch the nearest states below and above it."""
        above = int(np.searchsorted([sample.share for sample in self.samples], share))
        below, above = self.samples[max(above - 1, 0)], self.samples[min(above, len(self.samples) - 1)]
        if below is above or not self.branch:
            return [sample.state for sample in dict.fromkeys([below, above])]
        part = (share - below.share) / (above.share - below.share)
        return [below.state * (1 - part) + above.state * part]


def stable_stretches(branch: Branch) -> Iterator[Stretch]:
    orbits = branch.orbits
    for stable, group in groupby(range(len(branch.nodes) - 1), branch.stable):
        segments = list(group)
        nodes = sorted(branch.nodes[segments[0] : segments[-1] + 2], key=lambda node: node.point[-1])
        if stable:
            samples = [
                Settled(float(node.point[-1]), orbits.state(node.point), orbits.period, orbits.present)
                for node in nodes
            ]
            stretch = Stretch(orbits.present, samples, branch, range(segments[0], segments[-1] + 1))
            for direction, last in ((FALLING, 0), (RISING, -1)):
                node, sample = nodes[last], samples[last]
                invaders = (orbits.line.species.index(node.invader),) if node.invader else ()
                stretch.ends[direction] = End(
                    stretch, direction, sample.share, sample.share, sample.share, sample.state, node, invaders
                )
            yield stretch
