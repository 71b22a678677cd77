"""Moving a community slowly along the line, to see which thresholds are collapses."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fishweb.foodweb._long_run.attractors import Attractors
from fishweb.foodweb._long_run.coordinates import RARE
from fishweb.foodweb._long_run.ramp import PATIENCE, ramp, seed_absent
from fishweb.foodweb._long_run.search import find_attractors
from fishweb.foodweb._solvers import status as _status
from fishweb.foodweb._tipping.continuation import Node
from fishweb.foodweb._tipping.diagram import Branch, Diagram, Place
from fishweb.foodweb._tipping.system import RANGE_END, VANISHES, Line

# Shares of the line.
_SIMULATED_STEP, _PAST_EVENT = 1 / 32, 1e-3


class Settled(NamedTuple):
    """An attractor at a share of the way along the line. Period 0 is an irregular one."""

    share: float
    state: np.ndarray
    period: int
    decided: bool
    since: float  # An earlier share at which its species surely persisted, or else its own.


class Loss(NamedTuple):
    species: int
    direction: int
    node: Node | None  # None where simulation had to bracket it.
    bracket: tuple[float, float]


class Stretch(NamedTuple):
    """A stretch of the line on which some attractor holds these species."""

    low: float
    high: float
    present: tuple[bool, ...]
    stop: Settled | None  # Where it was simulated.


def settled_runs(found: Attractors, shares: np.ndarray) -> list[Settled | None]:
    """None for a run that failed. One that is undecided counts as irregular."""
    periods = np.where(found.repeats, found.period, 0)
    return [
        Settled(
            float(share),
            found.final[:, point],
            int(periods[point]),
            found.status[point] == _status.OK,
            float(share),
        )
        if np.isfinite(found.final[:, point]).all()
        else None
        for point, share in enumerate(shares)
    ]


def failures(line: Line, found: Attractors, shares: np.ndarray) -> list[str]:
    """A warning for the first run that failed."""
    return [
        f"The run at {line.path} {line.value(shares[point]):.5g} failed: "
        f"{_status.CAUSES[_status.NAMES[found.status[point]]]}."
        for point in np.flatnonzero(~np.isin(found.status, [_status.OK, _status.UNDECIDED]))[:1]
    ]


@dataclasses.dataclass
class HysteresisScan:
    diagram: Diagram
    invasions: list[float]  # The shares at which a species can invade an irregular cycle.
    losses: list[Loss] = dataclasses.field(default_factory=list)
    stretches: list[Stretch] = dataclasses.field(default_factory=list)
    doubts: list[str] = dataclasses.field(default_factory=list)
    _probed: dict[tuple[Node, float], Settled | None] = dataclasses.field(default_factory=dict)
    _scanned: set[tuple[Node, int]] = dataclasses.field(default_factory=set)

    def explore(self, seeds: list[Settled]) -> None:
        """Scan both ways from every seed, and then from every stable orbit that those scans missed."""
        for direction in (1, -1):
            first = len(self.stretches)
            for seed in sorted(seeds, key=lambda seed: direction * seed.share):
                self._scan(seed, direction, first)
        seen = len(self.losses)
        for direction in (1, -1):
            self._from_orbits(direction)
        # The end of a state that no ramp leads to is a collapse only if the species has no other beyond it.
        self.losses[seen:] = [loss for loss in self.losses[seen:] if not self._outlived(loss)]

    def _outlived(self, loss: Loss) -> bool:
        beyond = loss.bracket[loss.direction > 0] + 1e-5 * loss.direction
        return any(p.present[loss.species] and p.low < beyond < p.high for p in self.stretches)

    def _from_orbits(self, direction: int) -> None:
        first = len(self.stretches)
        for place in self._stable_places():
            self._scan(self._along(place, direction), direction, first)

    def _stable_places(self) -> Iterator[Place]:
        """The first segment of each stable stretch."""
        for branch in self.diagram.branches:
            for segment in range(len(branch.nodes) - 1):
                if branch.stable(segment) and not (segment and branch.stable(segment - 1)):
                    yield Place(branch, segment)

    def _present(self, state: np.ndarray) -> np.ndarray:
        return self.diagram.line.coordinates.shares(state[:, None])[:, 0] > RARE**8

    def _passed(self, stop: Settled, first: int) -> bool:
        present = tuple(self._present(stop.state))
        return any(
            p.stop and p.present == present and p.low < stop.share < p.high for p in self.stretches[first:]
        )

    def _scan(self, stop: Settled | None, direction: int, first: int) -> None:
        while stop is not None:
            place = self.diagram.add(stop.state, stop.share, stop.period) if stop.period else None
            if place and (place := _stable_near(place)) and _reaches_past(place, stop.share, direction):
                stop = self._along(place, direction)
            elif stop.share == (direction > 0) or self._passed(stop, first):
                return
            else:
                stop = self._simulate_step(stop, direction)

    def _settle(self, *starts: tuple[np.ndarray, float]) -> list[Settled | None]:
        """The attractor reached from each state at its share of the line."""
        line, shares = self.diagram.line, np.clip([share for _, share in starts], 0, 1)
        states = seed_absent(line.coordinates, np.column_stack([state for state, _ in starts]))
        found = find_attractors(line.batch, line.varied(shares), states, PATIENCE, rough=True)
        self.doubts += failures(line, found, shares)
        return settled_runs(found, shares)

    def _probe(self, branch: Branch, node: Node, past: float) -> Settled | None:
        """The attractor just past the end of a stable stretch.

        A run costs as much as eight side by side, so the other ends known by now are probed with it.
        """
        if (node, past) not in self._probed:
            wanted = {(node, past): branch}
            for place in self._stable_places():
                for direction in (1, -1):
                    end = _stretch(place, direction)[-1]
                    key = end, direction * self._steps_past(end, direction)[0]
                    if (
                        end.event != RANGE_END
                        and end.point[-1] != (direction > 0)
                        and key not in self._probed
                    ):
                        wanted[key] = place.branch
            nudge = 1 + 1e-6 * np.cos(np.arange(len(self.diagram.typical)))
            starts = [
                (its.orbits.state(end.point) * nudge, end.point[-1] + step)
                for (end, step), its in wanted.items()
            ]
            self._probed |= dict(zip(wanted, self._settle(*starts), strict=True))
        return self._probed[node, past]

    def _along(self, place: Place, direction: int) -> Settled | None:
        """Go to the end of a stable stretch and over it. None where there is nothing new to see."""
        branch = place.branch
        stretch = _stretch(place, direction)
        node, orbits, share = stretch[-1], branch.orbits, float(stretch[-1].point[-1])
        if (node, direction) in self._scanned:
            return None
        self._scanned.add((node, direction))
        low, high = sorted((stretch[0].point[-1], share))
        self.stretches.append(Stretch(low, high, orbits.present, None))
        if node.event == RANGE_END or share == (direction > 0):
            return None
        state, present = orbits.state(node.point), np.array(orbits.present, bool)
        stop, lost, beyond = None, present & False, None
        for past in self._steps_past(node, direction):
            stop = self._probe(branch, node, direction * past)
            lost = present & ~self._present(stop.state) if stop else present & False
            if node.event == VANISHES:
                lost |= present & ~self._present(state)
            # A step too long can lose what a slow ramp would keep, so a loss must survive shorter ones.
            if not (lost & self._present(state)).any():
                break
            beyond = stop, lost
        if stop and not stop.decided and beyond and beyond[0] and beyond[0] is not stop:
            # So close to the event the run could not tell, but a little further on the loss is sure.
            stop, lost = beyond[0], beyond[1]
            bracket = min(share, stop.share), max(share, stop.share)
            self.losses += [Loss(int(species), direction, None, bracket) for species in np.flatnonzero(lost)]
            return stop
        self.losses += [
            Loss(int(species), direction, node, (share, share)) for species in np.flatnonzero(lost)
        ]
        if stop and not stop.period:
            low, high = sorted((share, stop.share))
            self.stretches.append(Stretch(low, high, tuple(self._present(stop.state)), stop))
        return stop and stop._replace(since=share)

    def _steps_past(self, node: Node, direction: int) -> list[float]:
        """Shares of the line by which to pass an event: enough to notice, the longest first."""
        line, share = self.diagram.line, node.point[-1]
        step = _PAST_EVENT * max(1, abs(float(line.value(share))) / (line.high - line.low))
        others = (other for branch in self.diagram.branches for other in branch.nodes if other.event)
        crowded = any(step / 10 < direction * (other.point[-1] - share) < 2 * step for other in others)
        # A newborn cycle takes long to settle unless it is given room to grow.
        return [10 * step] * (node.event == "cycle_onset") + [step] + [step / 10] * crowded

    def _simulate_step(self, stop: Settled, direction: int) -> Settled | None:
        line, present = self.diagram.line, self._present(stop.state)
        later = self._settle((stop.state, stop.share + direction * _SIMULATED_STEP))[0]
        if later is None:
            return None
        end = later.share
        if (self._present(later.state) & ~present).any():
            passed = [at for at in self.invasions if (at - stop.share) * (later.share - at) >= 0]
            end = passed[0] if passed else stop.share
        for species in np.flatnonzero(present & ~self._present(later.state)):
            name, goal = line.batch.model.species[species], float(line.value(later.share))
            start = line.varied(stop.share), seed_absent(line.coordinates, stop.state[:, None])
            half = (goal - float(line.value(stop.share))) / 2
            kept, lost, state = (
                part[..., 0] for part in ramp(line.batch, *start, line.row, goal, name, first_step=half)
            )
            if kept == goal:
                later = self._settle((state, later.share))[0] or later
            else:
                kept = stop.since if np.isnan(kept) else line.share(float(kept))
                lost = later.share if np.isnan(lost) else line.share(float(lost))
                self.losses.append(Loss(int(species), direction, None, (min(kept, lost), max(kept, lost))))
                end = sorted((stop.share, kept, end))[1]
        if not (stop.period or later.period) or end != later.share:
            self.stretches.append(Stretch(min(stop.share, end), max(stop.share, end), tuple(present), stop))
        return later._replace(since=stop.share if stop.decided else stop.since)


def _stable_near(place: Place) -> Place | None:
    branch, segment = place
    return next(
        (
            Place(branch, near)
            for near in (segment, segment - 1, segment + 1)
            if near >= 0 and branch.stable(near)
        ),
        None,
    )


def _stretch(place: Place, direction: int) -> list[Node]:
    """The nodes of the stable stretch around a place, in the parameter's direction."""
    branch, segment = place
    first = last = segment
    while first and branch.stable(first - 1):
        first -= 1
    while branch.stable(last + 1):
        last += 1
    nodes = branch.nodes[first : last + 2]
    return nodes if direction * (nodes[-1].point[-1] - nodes[0].point[-1]) >= 0 else nodes[::-1]


def _reaches_past(place: Place, share: float, direction: int) -> bool:
    return direction * (_stretch(place, direction)[-1].point[-1] - share) >= 0
