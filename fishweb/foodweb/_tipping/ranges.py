"""What the stretches add up to: which ends are one threshold, and where each species is held or lacking."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

from fishweb.foodweb._tipping.following import Follower
from fishweb.foodweb._tipping.line import Settled
from fishweb.foodweb._tipping.stretches import FALLING, RISING, SAME_EXACT, SAME_SIMULATED, End, Stretch
from fishweb.foodweb._tipping.system import VANISHES

Span = tuple[float, float]


def merged(spans: Iterable[Span]) -> list[Span]:
    joined: list[Span] = []
    for low, high in sorted(spans):
        if joined and low <= joined[-1][1] + SAME_EXACT:
            joined[-1] = joined[-1][0], max(joined[-1][1], high)
        else:
            joined.append((low, high))
    return joined


def within(spans: Sequence[Span], share: float) -> bool:
    return any(low <= share <= high for low, high in spans)


class Ranges:
    """For each species, `holding` is where some attractor holds it, and `lacking` where some lacks it."""

    def __init__(self, follower: Follower) -> None:
        self.follower = follower
        for stretch in follower.stretches:
            for end in stretch.ends.values():
                end.same_as = None
                self._skip_transient(end)
        self.stretches = [
            stretch for stretch in follower.stretches if stretch.high - stretch.low > SAME_EXACT
        ]
        self.ends = [
            end for stretch in self.stretches for end in stretch.ends.values() if not end.at_line_end
        ]
        for end in self.ends:
            end.same_as = end.same_as or next((other for other in self.ends if _undoes(other, end)), None)
        self.holding, self.lacking = (
            [self._spans(species, there) for species in range(len(follower.line.species))]
            for there in (True, False)
        )

    def _skip_transient(self, end: End) -> None:
        """A cycle that is lost at once past an exact end was only the slow way out of that end's orbit."""
        following = end.node and end.after and self._next(end.after, end.direction)
        if following and not following.branch and following.present == end.stretch.present:
            last = following.ends[end.direction]
            if last.lost and not last.invaders and abs(last.beyond - end.sure) < SAME_SIMULATED:
                end.after, last.same_as = last.after, end

    def _next(self, attractor: Settled, direction: int) -> Stretch | None:
        holding = self.follower.holding(attractor)
        return max(holding, key=lambda stretch: direction * stretch.ends[direction].sure, default=None)

    def _spans(self, species: int, there: bool) -> list[Span]:
        """Where the species is the same past an end as before it, the step between them is no gap."""
        spans = [stretch.span for stretch in self.stretches if stretch.present[species] == there]
        for end in self.ends:
            if end.after and end.stretch.present[species] == end.after.present[species] == there:
                spans.append((min(end.place.share, end.after.share), max(end.place.share, end.after.share)))
        return merged(spans)

    def two_states(self, species: int) -> list[Span]:
        both = [(max(a, c), min(b, d)) for a, b in self.holding[species] for c, d in self.lacking[species]]
        return [(low, high) for low, high in both if high - low > SAME_EXACT]

    def unknown(self) -> list[Span]:
        """Where no attractor is known."""
        spans = [stretch.span for stretch in self.stretches]
        spans += [span for own in self.holding + self.lacking for span in own]
        known = [(0.0, 0.0), *merged(spans), (1.0, 1.0)]
        return [(low, high) for (_, low), (high, _) in pairwise(known) if high - low > SAME_SIMULATED]

    def on_ramps(self, starts: Sequence[Settled | None]) -> set[End]:
        """The ends that a slow ramp passes, from the attractor at either end of the line."""
        passed: set[End] = set()
        for direction, attractor in ((RISING, starts[0]), (FALLING, starts[-1])):
            while attractor and (stretch := self._next(attractor, direction)):
                if (end := stretch.ends[direction]) in passed:
                    break
                passed.add(end)
                attractor = end.after
        return passed

    def is_last(self, end: End, species: int) -> bool:
        """Whether, just past an end, no attractor is left that holds or lacks the species as its own does."""
        spans = (self.holding if end.stretch.present[species] else self.lacking)[species]
        return not within(spans, end.place.share + 2 * SAME_EXACT * end.direction)


def _undoes(invasion: End, loss: End) -> bool:
    """Whether a species is lost just where, coming the other way, it would invade."""
    gradual = not loss.node or loss.node.event == VANISHES or loss.invaders
    return bool(
        gradual
        and loss.after
        and invasion.direction != loss.direction
        and invasion.place is not loss
        and invasion.stretch.present == loss.after.present
        and set(invasion.invaders) & set(loss.lost)
        and invasion.near(loss)
    )
