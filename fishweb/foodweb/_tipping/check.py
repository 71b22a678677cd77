"""Testing the stated ranges by plain runs, and following whatever those find that is new."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fishweb._core.text import extent
from fishweb.foodweb._long_run.ramp import seed_absent
from fishweb.foodweb._tipping.following import Follower
from fishweb.foodweb._tipping.line import PATIENCE, Line, settled
from fishweb.foodweb._tipping.plain_runs import KEPT, LOST, UNDECIDED, Fates, Start, plain_runs
from fishweb.foodweb._tipping.ranges import Ranges, Span, merged, within
from fishweb.foodweb._tipping.stretches import SAME_SIMULATED, Stretch

COLUMNS = ("species", "stated", "runs", "kept", "lost", "undecided", "verdict")
# As shares of the line: the most between two points, and how near an end of a wide range the last one lies.
_SPACING, _INSET = 1 / 16, 1 / 200
_NARROWEST = 2e-4  # Runs in a narrower range would not settle.
_MOST_DEPLETED = 5  # Species made scarce at one point. In a larger web they take turns.
_DEPLETED = 1e-7  # As a share of the community.
_REPAIRS = 3
_STATED = {
    (True, False): "safe",
    (True, True): "two_states",
    (False, True): "lost",
    (False, False): "unknown",
}


class Checked(NamedTuple):
    ranges: Ranges
    rows: list[dict[str, Any]]
    warnings: list[str]


def check(follower: Follower) -> Checked:
    """Check, follow any community that the runs reach where none was stated, and check again."""
    line, ranges, earlier = follower.line, Ranges(follower), {}
    intervals, fates = {}, {}
    for repair in range(_REPAIRS + 1):
        intervals = _intervals(ranges)
        points = [share for shares in intervals.values() for share in shares]
        fates = earlier = _runs(ranges, points, earlier)
        known = len(follower.stretches)
        if repair < _REPAIRS and (news := _unstated(ranges, fates)):
            shares, states = (
                np.array([share for share, _ in news]),
                np.column_stack([state for _, state in news]),
            )
            found = line.run(shares, seed_absent(line.coordinates, states), PATIENCE[-1])
            follower.follow([attractor for attractor in settled(found, shares) if attractor])
        if len(follower.stretches) == known:
            break
        ranges = Ranges(follower)
    rows, warnings = [], []
    for species in range(len(line.species)):
        for span, shares in intervals.items():
            own = [_row(ranges, species, share, fates[_key(ranges, share)]) for share in shares]
            rows += own
            passing = [
                r for r, at in zip(own, shares, strict=True) if _left(_key(ranges, at), species, fates)
            ]
            warnings += _warnings(line, span, own) or _transient(line, span, passing)
            for row in passing:
                row["verdict"] = "disagrees"
    return Checked(ranges, rows, warnings)


def _intervals(ranges: Ranges) -> dict[Span, list[float]]:
    """The points to test between each two places at which any species' range ends."""
    edges = {edge for spans in ranges.holding + ranges.lacking for span in spans for edge in span} - {
        0.0,
        1.0,
    }
    doubtful = [(edge, edge) for edge in edges] + [
        (
            min(end.bracket[0], end.place.share) - SAME_SIMULATED / 2,
            max(end.bracket[1], end.place.share) + SAME_SIMULATED / 2,
        )
        for end in ranges.ends
        if not end.node and end.place.share in edges
    ]
    intervals = {}
    for (_, low), (high, _) in pairwise([(0.0, 0.0), *merged(doubtful), (1.0, 1.0)]):
        if high - low > _NARROWEST:
            inset = min(_INSET, (high - low) / 4)
            count = math.ceil((high - low) / _SPACING) + 1
            shares = np.linspace(low + inset, high - inset, max(count, 3)).tolist()
            # With many species, the ends of one range lie beside the middles of its neighbours.
            crowded = ranges.follower.line.many_species and count < 3
            intervals[low, high] = shares[1:2] if crowded else shares
    return intervals


def _key(ranges: Ranges, share: float) -> tuple[Any, ...]:
    """Runs at a point hold good until other attractors are stated there."""
    return share, *(stretch for stretch in ranges.stretches if within([stretch.span], share))


def _runs(ranges: Ranges, points: list[float], earlier: dict[Any, Fates]) -> dict[Any, Fates]:
    keys = [_key(ranges, share) for share in points]
    starts = {key: _starts(ranges, number, *key) for number, key in enumerate(keys) if key not in earlier}
    fates = dict(earlier)
    if starts:
        found = plain_runs(ranges.follower.line, [start for own in starts.values() for start in own])
        parts = (np.hsplit(part, np.cumsum([*map(len, starts.values())])[:-1]) for part in found)
        fates |= dict(zip(starts, map(Fates, *parts), strict=True))
    return {key: fates[key] for key in keys}


def _starts(ranges: Ranges, number: int, share: float, *stated: Stretch) -> list[Start]:
    """The start, the stated attractors, those with each species scarce, and the nearest on both sides."""
    line = ranges.follower.line
    coordinates, communities = line.coordinates, {}
    starts, in_full = [line.start(np.array([share]))[:, 0]], set()
    for stretch in stated:
        in_full.add(len(starts))
        starts += stretch.states_at(share)
        communities.setdefault(stretch.present, starts[-1])
    for present, state in communities.items():
        species = np.flatnonzero(present)
        for one in np.roll(species, -number * _MOST_DEPLETED)[:_MOST_DEPLETED]:
            chosen = np.arange(len(present))[:, None] == one
            starts.append(coordinates.with_share(state[:, None], chosen, _DEPLETED)[:, 0])
    for side in (1, -1):
        others = [
            sample
            for stretch in ranges.stretches
            if stretch.present not in communities
            for sample in stretch.samples
            if side * (sample.share - share) > 0
            and tuple(coordinates.shares(sample.state[:, None])[:, 0] > _DEPLETED) == sample.present
        ]
        starts += [sample.state for sample in sorted(others, key=lambda sample: side * sample.share)[:1]]
    states = np.column_stack(starts)
    states = coordinates.with_share(states, coordinates.totals(states) == 0, _DEPLETED)
    return [Start(share, state, communities, at not in in_full) for at, state in enumerate(states.T)]


def _unstated(ranges: Ranges, fates: dict[Any, Fates]) -> list[tuple[float, np.ndarray]]:
    """A run for each community that is reached at a point where it was not stated."""
    news, coordinates = {}, ranges.follower.line.coordinates
    for (share, *stated), found in fates.items():
        for own, state in zip(found.species.T, found.final.T, strict=True):
            if (own != UNDECIDED).all() and tuple(own == KEPT) not in [stretch.present for stretch in stated]:
                news[share, *own] = share, coordinates.without(state[:, None], own[:, None] == LOST)[:, 0]
    return list(news.values())


def _row(ranges: Ranges, species: int, share: float, fates: Fates) -> dict[str, Any]:
    line, own = ranges.follower.line, fates.species[species]
    stated = np.array([within(spans[species], share) for spans in (ranges.holding, ranges.lacking)])
    kept, lost, undecided = (int((own == fate).sum()) for fate in (KEPT, LOST, UNDECIDED))
    seen = np.array([kept, lost]) > 0
    verdict = (
        "disagrees" if (seen & ~stated).any() or ((stated & ~seen).any() and not undecided) else "undecided"
    )
    if stated.any() and (seen == stated).all():
        verdict = "agrees"
    values = line.species[species], _STATED[tuple(stated.tolist())], len(own), kept, lost, undecided, verdict
    return {line.path: line.value(share), **dict(zip(COLUMNS, values, strict=True))}


def _left(key: tuple[Any, ...], species: int, fates: dict[Any, Fates]) -> bool:
    """Whether every run that began on a stated attractor with this species lost it."""
    share, *stated = key
    holding = [stretch.present[species] for stretch in stated for _ in stretch.states_at(share)]
    own = fates[key].species[species, 1 : 1 + len(holding)][holding]  # They follow the model's start.
    return bool(len(own) and (own == LOST).all())


def _transient(line: Line, span: Span, rows: list[dict[str, Any]]) -> list[str]:
    return [
        f"From {line.path} {extent(*line.value(np.array(span)))}, the state with {row['species']} may not "
        f"last: at {row[line.path]:.4g}, plain runs that began in it lost {row['species']}. Chaos can go on "
        "for centuries before it loses a species. Treat it as lost there."
        for row in rows[:1]
    ]


def _warnings(line: Line, span: Span, rows: list[dict[str, Any]]) -> list[str]:
    """For one species in one interval. Where no attractor is known, another warning says so."""
    name, stated, wrong = (
        rows[0]["species"],
        rows[0]["stated"],
        [r for r in rows if r["verdict"] == "disagrees"],
    )
    if stated == "unknown" or (not wrong and any(row["verdict"] == "agrees" for row in rows)):
        return []
    claim = {"safe": "be safe", "two_states": "have two states", "lost": "be lost"}[stated]
    opening = f"From {line.path} {extent(*line.value(np.array(span)))}, {name} was found to {claim}, but"
    if not wrong:
        return [f"{opening} the plain runs that should confirm it did not settle."]
    runs = "; ".join(
        f"at {row[line.path]:.4g}, {row['kept']} kept it and {row['lost']} lost it" for row in wrong[:3]
    )
    return [
        f"{opening} plain runs disagree: {runs}. Do not rely on this range; look at it with a long-run sweep."
    ]
