"""A row for each threshold, whether located exactly or bracketed by simulation."""

from typing import Any

import numpy as np

from fishweb.foodweb._long_run.invasion import invasion_rates
from fishweb.foodweb._long_run.ramp import PATIENCE
from fishweb.foodweb._long_run.search import find_attractors
from fishweb.foodweb._tipping.continuation import Node
from fishweb.foodweb._tipping.diagram import Branch, Diagram
from fishweb.foodweb._tipping.hysteresis_scan import Loss
from fishweb.foodweb._tipping.seeds import Seeds
from fishweb.foodweb._tipping.sensitivity import critical_mode, threshold_derivatives
from fishweb.foodweb._tipping.system import QUICK_RTOL, VANISHES, Line
from fishweb.foodweb._tipping.tables import orbit_outputs

KINDS = ("fold", "invasion", "period_doubling", "cycle_onset")
_SAME_LOSS = 5e-3  # As a share of the line.
_DIRECTIONS = {1: "rising", -1: "falling"}


def threshold_row(
    line: Line, kind: str, period: float, species: str, bracket: tuple[float, float], **more: Any
) -> dict[str, Any]:
    low, high = (float(line.value(share)) for share in bracket)
    row = {"kind": kind, "period": period, "species": species, "collapse": False, line.path: (low + high) / 2}
    return row | {"direction": "", "stable": True, "method": "simulation", "lower": low, "upper": high} | more


def exact_thresholds(diagram: Diagram, losses: list[Loss], sensitivity: bool) -> list[dict[str, Any]]:
    line, rows = diagram.line, []
    names = line.batch.model.species
    for branch in diagram.branches:
        for position, stable in _events(branch):
            node = branch.nodes[position]
            share = float(node.point[-1])
            orbits, kind = branch.orbits, str(node.event)
            eigenvalue, _, mode = critical_mode(orbits, node, orbits.linearise(node.point, QUICK_RTOL)[1])
            hopf = orbits.equilibria and kind == "cycle_onset"
            kind, species = "hopf" if hopf else kind, node.invader or _most_moved(line, mode)
            row = threshold_row(line, kind, orbits.period, species, (share, share))
            row["cycle_period"] = 2 * np.pi / eigenvalue.imag if hopf else np.nan
            row |= {"stable": stable, "method": "continuation"}
            row |= dict(
                zip(line.batch.model.outputs, orbit_outputs(branch, [node]).mean(axis=0)[:, 0], strict=True)
            )
            if node.invader:
                before = branch.nodes[position - 1]
                can_return_below = before.local.invasion_rates[node.invader] * (share - before.point[-1]) > 0
                row["direction"] = _DIRECTIONS[1 if can_return_below else -1]
            if sensitivity:
                row["derivatives"] = threshold_derivatives(branch.orbits, node)
            lost = {
                names[loss.species]: _DIRECTIONS[loss.direction] for loss in losses if _happens_at(loss, node)
            }
            if (node.invader and node.invader not in lost) or not lost:
                rows.append(row)
            for name, direction in lost.items():
                cause = "displacement" if node.invader not in (None, name) else kind
                rows.append(row | {"kind": cause, "species": name, "collapse": True, "direction": direction})
    return rows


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


def _happens_at(loss: Loss, node: Node) -> bool:
    """A species that fades away is lost at the invasion point of the branch without it."""
    if loss.node is None:
        return False
    fades = loss.node.event == VANISHES and node.event == "invasion"
    return loss.node is node or (fades and abs(loss.node.point[-1] - node.point[-1]) < 1e-5)


def _most_moved(line: Line, mode: np.ndarray) -> str:
    """The species whose stages change most, relative to its biomass, in the mode that turns unstable."""
    model = line.batch.model
    moved = line.coordinates.members @ np.abs(mode)
    return model.species[int(moved.argmax())] if moved.any() else model.states[int(np.abs(mode).argmax())]


def simulated_losses(line: Line, losses: list[Loss]) -> list[dict[str, Any]]:
    rows, names = [], line.batch.model.species
    known = [loss for loss in losses if loss.node and loss.node.event in (*KINDS, VANISHES)]
    for loss in losses:
        # Several scans may reach one loss, and one of them by way of an exact threshold.
        if not any(
            (loss.species, loss.direction) == (other.species, other.direction)
            and loss.bracket[0] - _SAME_LOSS < np.mean(other.bracket) < loss.bracket[1] + _SAME_LOSS
            for other in known
        ):
            known.append(loss)
            direction = _DIRECTIONS[loss.direction]
            rows.append(
                threshold_row(
                    line,
                    "crisis",
                    np.nan,
                    names[loss.species],
                    loss.bracket,
                    collapse=True,
                    direction=direction,
                )
            )
    return rows


def simulated_invasions(line: Line, seeds: Seeds) -> list[dict[str, Any]]:
    """Invasion points in a community that cycles irregularly, by repeated subdivision."""
    rows, shares = [], seeds.shares
    for species, (residents, rates) in seeds.irregular_residents.items():
        for gap in np.flatnonzero(rates[:-1] * rates[1:] < 0):
            low, high, regular = shares[gap], shares[gap + 1], residents.repeats[gap : gap + 2].all()
            state = residents.final[:, [gap]]
            while high - low > 1e-3 and not regular:
                inner = np.linspace(low, high, 10)
                varied = line.varied(inner[1:-1])
                found = find_attractors(line.batch, varied, np.repeat(state, 8, axis=1), PATIENCE)
                signs = np.sign(
                    [rates[gap], *invasion_rates(line.batch, varied, found, species), rates[gap + 1]]
                )
                beyond = int(np.argmax(signs == signs[-1]))
                within = int(np.flatnonzero(signs[:beyond] == signs[0])[-1])
                if beyond - within > 4:
                    break  # Too many runs were undecided to narrow it.
                low, high = inner[within], inner[beyond]
                regular = bool(np.array([False, *found.repeats, False])[[within, beyond]].all())
            if not regular:
                direction = _DIRECTIONS[1 if rates[gap] > 0 else -1]
                rows.append(
                    threshold_row(line, "invasion", np.nan, species, (low, high), direction=direction)
                )
    return rows
