"""Pseudo-arclength continuation of a map's fixed points. Nothing here knows of food webs.

A point holds n unknowns and then the parameter, all scaled to order 1.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

LONGEST_STEP, _FIRST_STEP, _CORNER_STEP, _SHORTEST_STEP = 0.1, 0.01, 1e-4, 1e-7
_MOST_NODES = 1000
_LARGEST_TURN = 0.3
# A located multiplier is on the unit circle to within this.
ON_CIRCLE = 5e-4
# How far from its parent a doubled branch is picked up and left.
JUNCTION_OFFSET = 0.005
CLOSED = "closed"


class Local(NamedTuple):
    """A system at one point."""

    residual: np.ndarray
    jacobian: np.ndarray  # (n, n + 1)
    multipliers: np.ndarray
    invasion_rates: Mapping[str, float] = {}


# Takes a point, and whether to be precise rather than quick.
System = Callable[[np.ndarray, bool], Local]


class Limit(NamedTuple):
    """A branch ends where `side * (point[coordinate] - value)` would turn negative."""

    coordinate: int
    value: float
    side: int
    name: str


def _signed_least(factors: np.ndarray) -> float:
    """The sign of a real product with the size of its least factor, which cannot overflow."""
    sizes = np.abs(factors)
    if not len(factors) or sizes.min() == 0:
        return float(not len(factors))
    return float(np.sign(np.prod(factors / sizes).real) * sizes.min())


@dataclasses.dataclass(eq=False)
class Node:
    point: np.ndarray
    tangent: np.ndarray
    local: Local
    event: str | None = (
        None  # fold, period_doubling, cycle_onset, invasion, junction, closed or a limit's name.
    )
    invader: str | None = None

    @cached_property
    def tests(self) -> dict[tuple[str, str | None], float]:
        """Functions that change sign at each kind of event."""
        multipliers = self.local.multipliers
        pairs = np.outer(multipliers, multipliers)[np.triu_indices(len(multipliers), 1)]
        return {
            ("fold", None): float(self.tangent[-1]),
            ("period_doubling", None): _signed_least(multipliers + 1),
            ("cycle_onset", None): _signed_least(pairs - 1),
            **{("invasion", name): rate for name, rate in self.local.invasion_rates.items()},
        }

    @cached_property
    def growths(self) -> np.ndarray:
        """The logarithms of the multipliers' sizes, in order, and then the invasion rates."""
        own = np.sort(np.log(np.abs(self.local.multipliers) + 1e-300))
        return np.concatenate([own, list(self.local.invasion_rates.values())])

    @property
    def stable(self) -> bool:
        return bool(self.growths.max() < (0 if self.event in (None, CLOSED) else ON_CIRCLE))


def correct(
    system: System, guess: np.ndarray, normal: np.ndarray, *, precise: bool = False, tries: int = 7
) -> Node | None:
    """Newton's method in the plane through `guess`. The tangent points to the side of `normal`."""
    point, last = guess, np.inf
    tolerance, noise = (1e-5, 1e-9) if precise else (5e-4, 1e-6)
    for _ in range(tries):
        local = system(point, precise)
        matrix = np.vstack([local.jacobian, normal])
        if not (np.isfinite(matrix).all() and np.isfinite(local.residual).all()):
            return None
        sides = np.column_stack([np.append(-local.residual, 0), np.eye(len(point))[-1]])
        try:
            step, tangent = np.linalg.solve(matrix, sides).T
        except np.linalg.LinAlgError:
            return None
        size = np.linalg.norm(step)
        # Next to a junction the solver's own noise keeps the step from shrinking further.
        stalled = size > 0.3 * last and np.abs(local.residual).max() < noise and size < 30 * tolerance
        if size < tolerance or stalled:
            return Node(point + step, tangent / np.linalg.norm(tangent), local)
        point, last = point + step * min(1, 0.3 / size), size
    return None


def follow(
    system: System,
    start: Node,
    limits: Sequence[Limit],
    *,
    halfway: Callable[[np.ndarray], np.ndarray] | None = None,
    copies: Sequence[np.ndarray] = (),
    until_invaded: bool = False,
) -> tuple[list[Node], str | None]:
    """The nodes from `start` along its tangent, events included, and why the branch broke off, if it did.

    `halfway` gives an orbit of even period as begun half a period later. Such a branch ends at the junction
    where the two meet. It closes in on that with care, since it would jump to the branch of half its period.
    `copies` are the start as begun in the other years of its cycle. A branch that reaches one is closed.
    `until_invaded` ends the branch one node after an absent species begins to grow.
    """
    nodes, step, bend = [start], _FIRST_STEP, np.zeros_like(start.point)
    swing = halfway(start.point) - start.point if halfway else bend
    while len(nodes) < _MOST_NODES:
        last = nodes[-1]
        if any(
            _slack(last.point, limit) <= 0 and limit.side * last.tangent[limit.coordinate] < 0
            for limit in limits
        ):
            return nodes, None
        guess = last.point + step * last.tangent + step**2 / 2 * bend
        node = _step(system, last, guess, limits)
        strain = np.inf if node is None else _strain(last, node, step)
        new_swing = halfway(node.point) - node.point if halfway and node and strain <= 1 else swing
        if node is None or (strain > 1 and step > _CORNER_STEP) or new_swing @ swing < 0.2 * swing @ swing:
            step, bend = step / 2.5, bend * (step > _FIRST_STEP)
            if step < _SHORTEST_STEP:
                return (
                    nodes,
                    "Newton's method failed at the shortest step, as at a sharp corner or a failed solve",
                )
            continue
        events = _events_between(system, last, node)
        if events is None:
            return nodes, "a threshold was passed but could not be located"
        nodes += [*events, node]
        if node.event or (until_invaded and max(node.local.invasion_rates.values(), default=0) > 0):
            return nodes, None
        # A slight swing that merely stays slight leads to no junction.
        shrinking = np.linalg.norm(new_swing) < 0.95 * np.linalg.norm(swing)
        if shrinking and np.linalg.norm(new_swing) < 2 * JUNCTION_OFFSET:
            return [*nodes, Node(node.point + new_swing / 2, node.tangent, node.local, "junction")], None
        if any(_passes(last, node, point) for point in (*copies, *[start.point] * (len(nodes) > 8))):
            node.event = CLOSED
            return nodes, None
        bend = (node.tangent - last.tangent) / np.linalg.norm(node.point - last.point) * (strain <= 1)
        step = min(LONGEST_STEP, step * np.clip(0.7 / max(strain, 1e-9), 0.7, 2.5))
        if shrinking:
            step = min(step, 0.35 * float(np.linalg.norm(new_swing)))
        swing = new_swing
    return nodes, f"it did not end within {_MOST_NODES} steps"


def _slack(point: np.ndarray, limit: Limit) -> float:
    return limit.side * (point[limit.coordinate] - limit.value)


def _step(system: System, last: Node, guess: np.ndarray, limits: Sequence[Limit]) -> Node | None:
    """The next node, which lies exactly on a limit rather than beyond it."""
    if all(_slack(guess, limit) >= 0 for limit in limits):
        node = correct(system, guess, last.tangent)
        if node is None or all(_slack(node.point, limit) >= 0 for limit in limits):
            return node
        guess = node.point
    crossed = [limit for limit in limits if _slack(guess, limit) < 0]
    shares = [
        _slack(last.point, limit) / (_slack(last.point, limit) - _slack(guess, limit)) for limit in crossed
    ]
    limit = crossed[int(np.argmin(shares))]
    if min(shares) <= 0:
        return None
    outward = -limit.side * np.eye(len(guess))[limit.coordinate]
    node = correct(system, last.point + min(shares) * (guess - last.point), outward, precise=True)
    if node is not None:
        node.point[limit.coordinate], node.event = limit.value, limit.name
    return node


def _strain(last: Node, node: Node, step: float) -> float:
    """Above 1 where a step may have jumped to another branch, or over a pair of events."""
    turn = np.arccos(np.clip(last.tangent @ node.tangent, -1, 1)) / _LARGEST_TURN
    shift = np.abs(np.clip(node.growths, -0.5, 0.5) - np.clip(last.growths, -0.5, 0.5)).max() / 0.2
    jumped = np.linalg.norm(node.point - last.point) > 1.5 * step + _CORNER_STEP
    return max(turn, shift, 2.0 * jumped)


def _events_between(system: System, last: Node, node: Node) -> list[Node] | None:
    events = []
    for key, before in last.tests.items():
        if before * node.tests[key] >= 0:
            continue
        if key[0] == "cycle_onset" and not any(_rotation_near_circle(end, 0.25) for end in (last, node)):
            continue  # Two real multipliers with product 1 are no bifurcation.
        event = _locate(system, last, node, key)
        if event is None:
            return None
        # Among many slow modes some rotation is always near the circle, so on a saddle it must be the cause.
        distance = 0.01 if last.stable or node.stable else min(0.01, abs(event.tests[key]) + ON_CIRCLE)
        if key[0] != "cycle_onset" or _rotation_near_circle(event, distance):
            event.event, event.invader = key
            events.append(event)
    return sorted(events, key=lambda event: event.point @ last.tangent)


def _rotation_near_circle(node: Node, distance: float) -> bool:
    multipliers = node.local.multipliers
    return bool((np.abs(np.abs(multipliers[np.imag(multipliers) != 0]) - 1) < distance).any())


def _locate(system: System, last: Node, node: Node, key: tuple[str, str | None]) -> Node | None:
    """The zero of a test function: by secants of the precise system, bisecting where they stray."""
    chord = node.point - last.point
    length = np.linalg.norm(chord)
    low, high, rising = -0.05, 1.05, node.tests[key] > 0
    known = sorted([(0.0, last), (1.0, node)], key=lambda pair: -abs(pair[1].tests[key]))
    for attempt in range(40):
        (before, earlier), (now, latest) = known[-2:]
        slope = (latest.tests[key] - earlier.tests[key]) / (now - before)
        share = now - latest.tests[key] / slope if slope else np.inf
        along = length**2 * latest.tangent / (latest.tangent @ chord)
        if attempt and abs(share - now) * length < 2e-5:
            point = latest.point + (share - now) * along
            # Where rates are fast, so short a move still changes the multipliers.
            exact = abs(latest.tests[key]) < ON_CIRCLE / 10
            return Node(point, latest.tangent, latest.local if exact else system(point, True))
        if attempt and (high - low) * length < 1e-6:
            return latest  # The test jumps, as where a stage begins to starve at an equilibrium.
        if not low < share < high or attempt > 10:
            share = (low + high) / 2
        found = correct(
            system,
            latest.point + (share - now) * along,
            chord / length,
            precise=True,
        )
        found = found or correct(system, last.point + share * chord, chord / length, precise=True)
        if found is None:
            return None
        low, high = (low, share) if (found.tests[key] > 0) == rising else (share, high)
        known.append((share, found))
    return None


def nearest_segment(nodes: Sequence[Node], point: np.ndarray) -> tuple[int, float]:
    """The segment nearest to a point, and the distance in units of what the segment's curvature allows."""
    points = np.array([node.point for node in nodes])
    chords = np.diff(points, axis=0)
    lengths = np.linalg.norm(chords, axis=1) + 1e-300
    along = np.clip(((point - points[:-1]) * chords).sum(axis=1) / (lengths**2 + 1e-300), 0, 1)
    distances = np.linalg.norm(points[:-1] + along[:, None] * chords - point, axis=1)
    nearest = int(distances.argmin())
    return nearest, distances[nearest] / (0.08 * lengths[nearest] + 1e-3)


def _passes(last: Node, node: Node, point: np.ndarray) -> bool:
    between = (point - last.point) @ (node.point - point) >= 0
    return bool(between and nearest_segment([last, node], point)[1] < 1)
