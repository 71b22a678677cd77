"""All branches of orbits along one parameter that can be reached from some seeds."""

import dataclasses
from typing import NamedTuple

import numpy as np

from fishweb.foodweb._long_run.attractors import LONGEST_PERIOD
from fishweb.foodweb._tipping.continuation import (
    CLOSED,
    JUNCTION_OFFSET,
    ON_CIRCLE,
    Node,
    correct,
    follow,
    nearest_segment,
)
from fishweb.foodweb._tipping.line import Line
from fishweb.foodweb._tipping.system import QUICK_RTOL, VANISHES, Orbits
from fishweb.foodweb._tipping.words import orbit_name

_MOST_BRANCHES = 60
# A branch that leaves with less slope than this is a line of orbits at one value, as between equal species.
_UPRIGHT = 1e-4


@dataclasses.dataclass(eq=False)
class Branch:
    orbits: Orbits
    nodes: list[Node]

    def stable(self, segment: int) -> bool:
        ends = self.nodes[segment : segment + 2]
        # A junction's multipliers are its neighbour's.
        return len(ends) == 2 and all(node.stable for node in ends if node.event != "junction")


class Place(NamedTuple):
    branch: Branch
    segment: int


def _off_threshold(orbits: Orbits, node: Node) -> Node:
    """Round parameters can put a start on a threshold, which shows only between two nodes."""
    if np.abs(node.growths).min(initial=1) > ON_CIRCLE / 50:
        return node
    onward = node.tangent * np.sign(node.tangent[-1] * (0.5 - node.point[-1]) or 1)
    return correct(orbits, node.point + 2e-3 * onward, node.tangent) or node


class Diagram:
    def __init__(self, line: Line, typical: np.ndarray) -> None:
        self.line, self.typical = line, typical
        self.branches: list[Branch] = []
        self.breaks: list[str] = []

    def orbits(self, present: np.ndarray | tuple[bool, ...], period: int) -> Orbits:
        return Orbits(self.line, self.typical, tuple(map(bool, present)), period)

    def find(self, orbits: Orbits, point: np.ndarray) -> Place | None:
        alike = [
            b for b in self.branches if (b.orbits.present, b.orbits.period) == (orbits.present, orbits.period)
        ]
        phases = orbits.phases(point) if alike else []
        found = [(nearest_segment(b.nodes, phase), b) for b in alike if len(b.nodes) > 1 for phase in phases]
        (segment, distance), branch = min(found, key=lambda pair: pair[0][1], default=((0, np.inf), None))
        return Place(branch, segment) if branch and distance < 1 else None

    def add(self, state: np.ndarray, share: float, period: int, *, exact: bool = True) -> Place | None:
        """Where an orbit lies, after following its branch if that is new. A rough state may find none."""
        orbits = self.orbits(self.line.coordinates.totals(state) > 0, period)
        guess = orbits.point(state, share)
        if exact and (place := self.find(orbits, guess)):
            return place
        node = correct(orbits, guess, np.eye(len(guess))[-1], tries=15)
        if (
            node is None
            or (node.point[:-1] < -1e-6).any()
            or not (node.point[len(orbits.rows) : -1] > 0).all()
        ):
            return self._broke(orbits, share, "Newton's method failed at its first point") if exact else None
        if abs(node.tangent[-1]) < _UPRIGHT:
            return None
        node.point[-1] = share
        for years, phase in enumerate(orbits.phases(node.point)[1:], start=1):
            if period % years == 0 and np.linalg.norm(phase - node.point) < JUNCTION_OFFSET / 10:
                return self.add(state, share, years, exact=exact)
        if not self.find(orbits, node.point):
            self._grow(orbits, _off_threshold(orbits, node), both_ways=True)
        return self.find(orbits, node.point)

    def _broke(self, orbits: Orbits, share: float, reason: str) -> None:
        names = [
            name for name, there in zip(self.line.batch.model.species, orbits.present, strict=True) if there
        ]
        kind = orbit_name(orbits.period, orbits.equilibria)
        self.breaks.append(
            f"The {kind} of {' and '.join(names) or 'the resources'} could not be followed past "
            f"{self.line.path} {self.line.value(share):.5g}: {reason}."
        )

    def _grow(self, orbits: Orbits, start: Node, *, both_ways: bool, junction: Node | None = None) -> None:
        many = self.line.many_species
        if len(self.branches) >= (most := _MOST_BRANCHES + 6 * len(self.line.species) * many):
            return self._broke(orbits, start.point[-1], f"the diagram already has {most} branches")

        def one_way(start: Node) -> list[Node]:
            halfway = None if orbits.period % 2 else orbits.halfway
            copies = orbits.phases(start.point)[1:] if both_ways else []
            nodes, reason = follow(
                orbits, start, orbits.limits, halfway=halfway, copies=copies, until_invaded=many
            )
            if reason:
                self._broke(orbits, nodes[-1].point[-1], reason)
            return nodes

        nodes = one_way(start)
        if both_ways and nodes[-1].event != CLOSED:
            nodes = one_way(Node(start.point, -start.tangent, start.local))[:0:-1] + nodes
        self.branches.append(branch := Branch(orbits, [junction, *nodes] if junction else nodes))
        for at, node in enumerate(branch.nodes):
            if many and not (branch.stable(at) or (at and branch.stable(at - 1))):
                continue
            if node.event == VANISHES:
                self._leave_out(orbits, node)
            elif node.event == "invasion":
                self._let_in(orbits, node)
            elif node.event == "period_doubling":
                self._double(orbits, node)
        return None

    def _leave_out(self, orbits: Orbits, node: Node) -> None:
        state, share = orbits.state(node.point), node.point[-1]
        # A step aside, so that the new branch meets its invasion point as an event.
        fewer = self.orbits(self.line.coordinates.totals(state) > 0, orbits.period)
        if not self.find(fewer, fewer.point(state, share)):
            self.add(state, share + (1e-3 if share < 0.5 else -1e-3), orbits.period)

    def _let_in(self, orbits: Orbits, node: Node) -> None:
        model = self.line.batch.model
        which, rows = model.species.index(node.invader), model.rows(str(node.invader))
        more = self.orbits(
            np.array(orbits.present, bool) | (np.arange(len(orbits.present)) == which), orbits.period
        )
        values, vectors = np.linalg.eig(orbits.linearise(node.point, QUICK_RTOL)[1][np.ix_(rows, rows)])
        shape, amounts = orbits.unpack(node.point)
        shape[rows] = np.abs(vectors[:, np.real(values).argmax()])
        guess = more.point(shape, node.point[-1], amounts)
        if self.find(more, guess):
            return
        coordinate = len(more.rows) + list(more.species).index(which)
        start = correct(more, guess, np.eye(len(guess))[coordinate], precise=True)
        if start is None:
            return self._broke(more, node.point[-1], "Newton's method failed at its invasion point")
        if abs(start.tangent[-1]) < _UPRIGHT:
            return None
        start.point[coordinate], start.event = 0.0, VANISHES
        return self._grow(more, start, both_ways=False)

    def _double(self, orbits: Orbits, node: Node) -> None:
        if 2 * orbits.period > LONGEST_PERIOD:
            return  # Longer cycles are simulated like irregular ones.
        doubled, (shape, amounts) = self.orbits(orbits.present, 2 * orbits.period), orbits.unpack(node.point)
        if self.find(doubled, node.point):
            return
        by_state = orbits.linearise(node.point, QUICK_RTOL)[1]
        values, vectors = np.linalg.eig(by_state[np.ix_(orbits.rows, orbits.rows)])
        mode = np.real(vectors[:, np.abs(values + 1).argmin()])
        shape[orbits.rows] += 1e-6 * mode / np.abs(mode / orbits.units[: len(mode)]).max()
        aside = doubled.point(shape, node.point[-1], amounts) - doubled.point(
            orbits.unpack(node.point)[0], node.point[-1], amounts
        )
        aside /= np.linalg.norm(aside)
        for offset in (JUNCTION_OFFSET, JUNCTION_OFFSET / 5):
            start = correct(doubled, node.point + offset * aside, aside, precise=True, tries=12)
            if start is not None and 0 <= start.point[-1] <= 1:
                junction = Node(node.point, aside, start.local, "junction")
                return self._grow(doubled, start, both_ways=False, junction=junction)
        return self._broke(doubled, node.point[-1], "Newton's method failed where it leaves its parent")
