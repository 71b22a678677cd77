"""Following every attractor that is met to both its ends.

An attractor is followed in both directions until its species change or an absent one can grow: an orbit by
continuation, and anything else by a ramp of simulations. Just past each end, the community is run with a
trace of every absent species. Whatever it reaches is followed in turn, unless it is already known.
"""

from collections.abc import Sequence

import numpy as np

from fishweb.foodweb._long_run.ramp import CHANGED, FAILED, KEPT, UNDECIDED, Ramp, Trial, advance, seed_absent
from fishweb.foodweb._solvers import status as _status
from fishweb.foodweb._tipping.diagram import Diagram
from fishweb.foodweb._tipping.line import PATIENCE, Settled, settled
from fishweb.foodweb._tipping.stretches import FALLING, RISING, SAME_EXACT, End, Stretch, stable_stretches

# Shares of the line. So many steps are tried side by side as cost no more than one.
_FAN, _LONGEST_STEP, _SHORTEST_STEP = 8, 1 / 32, 1 / 2048
# Runs settle slowly near a threshold, so the nearest of these past an end that does settle is taken.
_PAST_END = np.array([3e-4, 3e-3, 2e-2])
_NUDGE = 1e-3  # It takes a run off an orbit that has turned unstable.
_INVADER = 1e-4  # As a share of the community.
_MOST_ROUNDS = 8  # Of ramps. Chaos that lasts for a while and then ends would give new ones without end.
_WIDE = 1 / 128  # A bracket wider than this is tried again with more patience.


class Follower:
    """`unfollowed` holds the attractors that were still waiting when the work allowed was used up."""

    def __init__(self, diagram: Diagram) -> None:
        self.diagram, self.line, self._rounds = diagram, diagram.line, 0
        self.unfollowed: list[Settled] = []
        self.stretches: list[Stretch] = []
        self._branches_seen = 0
        self._unseen: list[Stretch] = []
        self._orbit_stretches: dict[Settled, Stretch | None] = {}

    def follow(self, attractors: Sequence[Settled]) -> None:
        waiting = [*self.unfollowed, *attractors]
        while True:
            # Orbits come first, since they are cheap and exact.
            waiting = self.unfollowed = [attractor for attractor in waiting if not self.holding(attractor)]
            new = self._new_orbit_stretches()
            if not new and waiting and self._rounds < _MOST_ROUNDS:
                new, self._rounds = self._simulate(waiting), self._rounds + 1
            if not new:
                return
            ends = [end for stretch in new for end in stretch.ends.values()]
            for end in ends:
                end.after = end.after or self._adjoining(end)
            for years in PATIENCE:
                waiting = waiting + self._look_past(
                    [end for end in ends if not (end.after or end.at_line_end)], years
                )

    def on_orbit(self, attractor: Settled) -> Stretch | None:
        """The stable stretch of the branch that holds an attractor, which is continued if it is new."""
        if attractor not in self._orbit_stretches:
            place = attractor.period and self.diagram.add(attractor.state, attractor.share, attractor.period)
            self._record_branches()
            self._orbit_stretches[attractor] = next(
                (
                    stretch
                    for stretch in self.stretches
                    if place
                    and stretch.branch is place.branch
                    and stretch.segments.start - 1 <= place.segment <= stretch.segments.stop
                    and stretch.low - SAME_EXACT <= attractor.share <= stretch.high + SAME_EXACT
                ),
                None,
            )
        return self._orbit_stretches[attractor]

    def holding(self, attractor: Settled) -> list[Stretch]:
        if stretch := self.on_orbit(attractor):
            return [stretch]
        return [
            stretch
            for stretch in self._simulated(attractor)
            if stretch.ends[FALLING].beyond < attractor.share < stretch.ends[RISING].beyond
            or stretch.low <= attractor.share <= stretch.high
        ]

    def _simulated(self, like: Settled) -> list[Stretch]:
        return [
            stretch for stretch in self.stretches if not stretch.branch and stretch.present == like.present
        ]

    def _record_branches(self) -> None:
        for branch in self.diagram.branches[self._branches_seen :]:
            for stretch in stable_stretches(branch):
                self.stretches.append(stretch)
                self._unseen.append(stretch)
                self._orbit_stretches |= dict.fromkeys(stretch.samples, stretch)
        self._branches_seen = len(self.diagram.branches)

    def _new_orbit_stretches(self) -> list[Stretch]:
        self._record_branches()
        new, self._unseen = self._unseen, []
        return new

    def _simulate(self, unknown: list[Settled]) -> list[Stretch]:
        """Ramp both ways from one attractor of each community, as far as that is not yet known."""
        seeds = list({seed.present: seed for seed in reversed(unknown)}.values())
        ramps = [self._ramp(seed, direction) for seed in seeds for direction in (FALLING, RISING)]
        present = np.array([seed.present for seed in seeds for _ in range(2)], bool).T
        for years in PATIENCE:
            while not all(ramp.done for ramp in ramps):
                advance(
                    ramps,
                    _FAN,
                    lambda owners, at, states, years=years: self._trials(
                        present[:, owners], at, states, years
                    ),
                )
                for ramp in ramps:
                    # Continuation knows exactly where an orbit ends.
                    if (ramp.changed or ramp.here.verdict != KEPT) and self.on_orbit(ramp.kept[-1].found):
                        ramp.stop()
            if years != PATIENCE[-1]:
                ramps = [_resumed(ramp) for ramp in ramps]
        new = []
        for seed, down, up in zip(seeds, ramps[::2], ramps[1::2], strict=True):
            stretch = Stretch(seed.present, [trial.found for trial in down.kept[:0:-1] + up.kept])
            stretch.ends = {FALLING: _end(stretch, down, FALLING), RISING: _end(stretch, up, RISING)}
            new.append(stretch)
            for sample in stretch.samples:
                self.on_orbit(sample)
        self.stretches += new
        return new

    def _ramp(self, seed: Settled, direction: int) -> Ramp:
        edges = [stretch.ends[-direction].sure for stretch in self._simulated(seed)]
        ahead = [
            share for share in [*edges, float(direction == RISING)] if direction * (share - seed.share) >= 0
        ]
        end = min(ahead, key=lambda share: abs(share - seed.share))
        first = Trial(seed.share, seed.state, KEPT, seed)
        return Ramp(first, end, _LONGEST_STEP, _SHORTEST_STEP, [first], done=end == seed.share)

    def _trials(self, present: np.ndarray, shares: np.ndarray, states: np.ndarray, years: int) -> list[Trial]:
        found = self.line.run(shares, states, years)
        same = (found.persists == present).all(axis=0)
        rates = self.line.invasion_rates(shares, found, same & ~present, years)
        verdicts = np.select(
            [
                found.status == _status.UNDECIDED,
                found.status != _status.OK,
                ~same | (rates > 0).any(axis=0),
                np.isnan(rates).any(axis=0),
            ],
            [UNDECIDED, FAILED, CHANGED, UNDECIDED],
            KEPT,
        )
        # An undecided run may have all but lost a species, which a later one could not regain.
        later = np.where(verdicts == UNDECIDED, states, found.final)
        return list(map(Trial, shares.tolist(), later.T, verdicts, settled(found, shares, rates)))

    def _look_past(self, ends: list[End], years: int) -> list[Settled]:
        if not ends:
            return []
        coordinates, states, shares = self.line.coordinates, [], []
        for end in ends:
            invaders = np.isin(np.arange(len(self.line.species)), end.invaders)[:, None]
            nudged = end.state * (1 + _NUDGE * np.cos(np.arange(len(end.state))))
            nudged[list(self.line.fixed)] = list(self.line.fixed.values())
            states.append(
                seed_absent(coordinates, coordinates.with_share(nudged[:, None], invaders, _INVADER))
            )
            shares.append(np.clip(end.beyond + end.direction * _PAST_END, 0, 1))
        shares = np.concatenate(shares)
        found = self.line.run(shares, np.repeat(np.hstack(states), len(_PAST_END), axis=1), years)
        reached = iter(settled(found, shares))
        for end in ends:
            decided = [attractor for _ in _PAST_END if (attractor := next(reached))]
            # So near its invasion point, a species can seem to fail by chance.
            invaded = [attractor for attractor in decided if attractor.present != end.stretch.present]
            end.after = next(iter(invaded if end.invaders and invaded else decided), None)
        return [end.after for end in ends if end.after]

    def _adjoining(self, end: End) -> Settled | None:
        """The first orbit of the stable stretch that begins where this one ends, as at a period doubling."""
        for stretch in self.stretches:
            other = stretch.ends[-end.direction]
            if end.node and other.node and stretch is not end.stretch and abs(other.sure - end.sure) < 1e-3:
                shorter, longer = sorted((end, other), key=lambda each: each.stretch.samples[0].period)
                if (
                    np.abs((self._years(shorter) - longer.state) / self.diagram.typical).max(axis=1).min()
                    < 0.02
                ):
                    return stretch.samples[0 if end.direction == RISING else -1]
        return None

    def _years(self, end: End) -> np.ndarray:
        """An exact end's state in each year of its orbit."""
        years = end.stretch.samples[0].period - 1
        later = (
            self.line.batch.advance(self.line.varied(end.sure), end.state[:, None], years) if years else None
        )
        return np.vstack([end.state, *([] if later is None else later.states[..., 0])])


def _resumed(ramp: Ramp) -> Ramp:
    """The ramp again from its last sure step, if it left too much undecided."""
    last = ramp.kept[-1]
    width = abs((ramp.changed or ramp.here).value - last.value)
    if width < _WIDE or ramp.here.verdict == FAILED:
        return ramp
    return Ramp(last, ramp.end, min(width / _FAN, _LONGEST_STEP), 4 * _SHORTEST_STEP, ramp.kept)


def _end(stretch: Stretch, ramp: Ramp, direction: int) -> End:
    last, changed = ramp.kept[-1], ramp.changed
    if not changed:
        end = End(stretch, direction, last.value, ramp.here.value, last.value, last.state)
        if last.value == ramp.end:
            end.beyond, end.after = end.sure, None if end.at_line_end else last.found
        return end
    end = End(stretch, direction, last.value, changed.value, (last.value + changed.value) / 2, changed.state)
    if changed.found.present == stretch.present:
        end.invaders = tuple(np.flatnonzero(changed.found.rates > 0).tolist())
        if last.found.rates is not None:
            before, after = (trial.found.rates[list(end.invaders)] for trial in (last, changed))
            end.share = last.value + (changed.value - last.value) * float((before / (before - after)).min())
    return end
