"""A row for each threshold, whether located exactly or bracketed by simulation."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from fishweb.foodweb._tipping.diagram import Branch
from fishweb.foodweb._tipping.line import Line, Settled
from fishweb.foodweb._tipping.ranges import Ranges
from fishweb.foodweb._tipping.sensitivity import critical_mode, threshold_derivatives
from fishweb.foodweb._tipping.stretches import FALLING, RISING, End
from fishweb.foodweb._tipping.system import QUICK_RTOL
from fishweb.foodweb._tipping.tables import orbit_outputs

Row = dict[str, Any]
KINDS = ("fold", "invasion", "period_doubling", "cycle_onset")
_CYCLE_YEARS = 256
_DIRECTIONS = {RISING: "rising", FALLING: "falling"}


def thresholds(ranges: Ranges, starts: Sequence[Settled | None], sensitivity: Line | None) -> list[Row]:
    """Each event on a branch and each change of community, once. A change has a row for each species.

    `sensitivity` is the same line with every parameter open, if derivatives are wanted.
    """
    line, on_ramps = ranges.follower.line, ranges.on_ramps(starts)
    events = {
        branch.nodes[position]: _event_row(branch, position, stable, sensitivity)
        for branch in ranges.follower.diagram.branches
        for position, stable in _events(branch)
    }
    places: dict[End, list[End]] = {}
    for end in ranges.ends:
        places.setdefault(end.place, []).append(end)
    rows = []
    for place, ends in places.items():
        own = {end.node: events.pop(end.node, None) for end in ends if end.node}
        event = own.get(place.node) if place.node else None
        if event and event["kind"] == "fold" and place.after:
            event |= _jump(line, place, place.after, event)
        rows += _changes(ranges, on_ramps, ends, event or _bracket_row(line, place)) or [event] * bool(event)
    rows = sorted(
        [*rows, *events.values()],
        key=lambda row: (not row["collapse"], not row["recovery"], not row["stable"], row["method"]),
    )
    distinct: list[Row] = []
    for row in rows:
        if not any(_same(line, row, other) for other in distinct):
            distinct.append(row)
    return sorted(distinct, key=lambda row: (row[line.path], row["collapse"], row["species"]))


def _row(line: Line, kind: str, period: float, species: str, shares: Sequence[float], method: str) -> Row:
    value, low, high = (float(line.value(share)) for share in shares)
    row = {"kind": kind, "period": period, "species": species, "collapse": False, line.path: value}
    row |= {"direction": "", "stable": True, "method": method, "lower": low, "upper": high}
    return row | {"recovery": False, "replaced_by": "", "lost": False, "jump": np.nan}


def _bracket_row(line: Line, end: End) -> Row:
    # A branch that broke off ends somewhere between its last orbit and the run past it.
    bracket = sorted((end.sure, end.after.share)) if end.node and end.after else end.bracket
    return _row(
        line, "invasion" if end.invaders else "crisis", np.nan, "", (end.share, *bracket), "simulation"
    )


def _event_row(branch: Branch, position: int, stable: bool, sensitivity: Line | None) -> Row:
    node, orbits = branch.nodes[position], branch.orbits
    line, share = orbits.line, float(node.point[-1])
    eigenvalue, _, mode = critical_mode(orbits, node, orbits.linearise(node.point, QUICK_RTOL)[1])
    kind = "hopf" if orbits.equilibria and node.event == "cycle_onset" else str(node.event)
    row = _row(
        line, kind, orbits.period, node.invader or _most_moved(line, mode), [share] * 3, "continuation"
    )
    row |= {"stable": stable, "cycle_period": 2 * np.pi / eigenvalue.imag if kind == "hopf" else np.nan}
    row |= dict(zip(line.batch.model.outputs, orbit_outputs(branch, [node]).mean(axis=0)[:, 0], strict=True))
    if node.invader:
        before = branch.nodes[position - 1]
        can_return_below = before.local.invasion_rates[node.invader] * (share - before.point[-1]) > 0
        row["direction"] = _DIRECTIONS[RISING if can_return_below else FALLING]
    if sensitivity and (stable or not line.many_species):
        row["derivatives"] = threshold_derivatives(dataclasses.replace(orbits, line=sensitivity), node)
    return row


def _jump(line: Line, end: End, after: Settled, event: Row) -> Row:
    """The species that changes most where an orbit ends, and its mean biomass afterwards over that before."""
    model = line.batch.model
    run = line.batch.advance(line.varied(after.share), after.state[:, None], after.period or _CYCLE_YEARS)
    later = dict(zip(model.outputs, run.outputs.mean(axis=0)[:, 0], strict=True))
    ratios = {
        species: later[name] / event[name] if stays else 0.0
        for species, there, stays in zip(line.species, end.stretch.present, after.present, strict=True)
        if there and event[name := model.biomass_of(species)] > 0
    }
    if not ratios:
        return {}
    species = max(ratios, key=lambda name: abs(np.log(ratios[name])))
    words = {"species": species, "direction": _DIRECTIONS[end.direction], "lost": ratios[species] == 0}
    return words | {"jump": ratios[species]}


def _changes(ranges: Ranges, on_ramps: set[End], ends: list[End], base: Row) -> list[Row]:
    """The rows for the species that come or go at one place, at which these ends meet.

    A loss is a collapse if a slow ramp along the line meets it, or no attractor holds the species beyond it.
    A gain is a recovery if no attractor lacks the species beyond it.
    """
    names, rows = ranges.follower.line.species, {}
    invaders = {species for end in ends for species in end.invaders}
    for end in ends:
        for species in {*end.invaders, *end.gained}:
            recovery = ranges.is_last(end, species)
            if recovery or species in invaders:
                words = {"kind": "invasion", "direction": _DIRECTIONS[-end.direction], "recovery": recovery}
                rows[species] = base | {"species": names[species], "lost": False, "jump": np.nan} | words
    for end in ends:
        for species in end.lost:
            collapse = end in on_ramps or ranges.is_last(end, species)
            if species not in rows and (collapse or base["method"] == "simulation"):
                rows[species] = base | {"species": names[species], "direction": _DIRECTIONS[end.direction]}
                rows[species]["kind"] = "displacement" if invaders else base["kind"]
            if species in rows:
                rows[species] |= {"lost": True, "jump": np.nan}
            if collapse:
                rows[species] |= {
                    "collapse": True,
                    "replaced_by": ", ".join(names[new] for new in end.gained),
                }
    rising = [end for end in ends if end.direction == RISING and end.invaders and set(end.lost) & invaders]
    if rising:
        # Each invades the other's community, on opposite sides of one value.
        leaving = min(set(rising[0].lost) & invaders)
        rows[leaving] |= {
            "kind": "exchange",
            "replaced_by": ", ".join(names[new] for new in rising[0].invaders),
        }
        rows = {species: row for species, row in rows.items() if species not in rising[0].invaders}
    if (
        base["species"]
        and base["kind"] != "invasion"
        and rows
        and not any(r["collapse"] for r in rows.values())
    ):
        return [base, *rows.values()]
    return list(rows.values())


def _same(line: Line, row: Row, other: Row) -> bool:
    """Whether two rows are one threshold, reached along two branches or stretches."""
    outputs, width = line.batch.model.outputs, line.high - line.low
    apart = max(row["lower"], other["lower"]) - min(row["upper"], other["upper"])
    if "simulation" in (row["method"], other["method"]):
        alike = row["kind"] == other["kind"] or (row["collapse"] and other["collapse"])
        same_species = (row["species"], row["direction"]) == (other["species"], other["direction"])
        return alike and same_species and other["stable"] and apart < 1e-3 * width
    return (
        (row["kind"], row["period"], row["species"]) == (other["kind"], other["period"], other["species"])
        and apart < 2e-4 * width
        and np.allclose([row[name] for name in outputs], [other[name] for name in outputs], rtol=0.02, atol=0)
    )


def _events(branch: Branch) -> list[tuple[int, bool]]:
    """The position of each threshold on a branch, and whether it touches a stable stretch.

    Two like events that undo each other at once on an unstable stretch are left out, since only some
    step sizes would notice them.
    """
    events: list[tuple[int, bool]] = []
    value = branch.orbits.line.value
    for position, node in enumerate(branch.nodes):
        if node.event in KINDS:
            stable = (position > 0 and branch.stable(position - 1)) or branch.stable(position)
            last = branch.nodes[events[-1][0]] if events and not (stable or events[-1][1]) else None
            if (
                last
                and (last.event, last.invader) == (node.event, node.invader)
                and np.isclose(value(last.point[-1]), value(node.point[-1]), rtol=5e-4, atol=0)
            ):
                events.pop()
            else:
                events.append((position, stable))
    return events


def _most_moved(line: Line, mode: np.ndarray) -> str:
    """The species whose stages change most, relative to its biomass, in the mode that turns unstable."""
    model = line.batch.model
    moved = line.coordinates.members @ np.abs(mode)
    return model.species[int(moved.argmax())] if moved.any() else model.states[int(np.abs(mode).argmax())]
