"""The branches, cycles and ranges of one line, as tables."""

import dataclasses
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from fishweb.foodweb._long_run.ramp import PATIENCE
from fishweb.foodweb._long_run.search import find_attractors
from fishweb.foodweb._tipping.continuation import Node
from fishweb.foodweb._tipping.diagram import Branch, Diagram
from fishweb.foodweb._tipping.line import Line, Settled
from fishweb.foodweb._tipping.ranges import Ranges
from fishweb.foodweb._tipping.system import QUICK_RTOL

_CYCLE_SAMPLES = 16
_INSTANT = 2.0**-30


def orbit_outputs(branch: Branch, nodes: list[Node]) -> np.ndarray:
    """The outputs in each year of the nodes' orbits, as (years, outputs, nodes)."""
    orbits = branch.orbits
    varied = orbits.line.varied(np.array([node.point[-1] for node in nodes]))
    states = np.column_stack([orbits.state(node.point) for node in nodes])
    # A run would soon leave an unstable equilibrium, whose outputs are the same over any time.
    batch = dataclasses.replace(orbits.line.batch, span=_INSTANT if orbits.equilibria else 1.0)
    return batch.advance(varied, states, orbits.period, QUICK_RTOL).outputs


def branch_table(diagram: Diagram) -> pd.DataFrame:
    """A row for each node and year. `stable` holds from that node to the next."""
    line, frames = diagram.line, []
    for number, branch in enumerate(diagram.branches, start=1):
        count = len(branch.nodes)
        for year, outputs in enumerate(orbit_outputs(branch, branch.nodes), start=1):
            columns = {
                "branch": number,
                "period": branch.orbits.period,
                "year": year,
                line.path: [line.value(node.point[-1]) for node in branch.nodes],
                "stable": [branch.stable(max(min(segment, count - 2), 0)) for segment in range(count)],
                "multiplier": [np.abs(node.local.multipliers).max(initial=0) for node in branch.nodes],
            }
            frames.append(pd.DataFrame(columns | dict(zip(line.batch.model.outputs, outputs, strict=True))))
    names = ["branch", "period", "year", line.path, "stable", "multiplier", *line.batch.model.outputs]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=names, dtype=float)


def _extremes(line: Line, shares: np.ndarray, state: np.ndarray) -> dict[str, Any]:
    batch, varied = line.batch, line.varied(shares)
    columns = {line.path: line.value(shares)}
    if batch.model.autonomous:
        found = find_attractors(batch, varied, state, PATIENCE)
        columns["period"] = np.where(found.repeats, np.nan, found.period)
        extremes = {"min": found.min, "max": found.max}
    else:
        kept = batch.advance(varied, state, 640).outputs[128:]
        extremes = {"min": kept.min(axis=0), "max": kept.max(axis=0)}
    outputs = enumerate(batch.model.outputs)
    return columns | {
        f"{name}.{end}": values[row] for row, name in outputs for end, values in extremes.items()
    }


def _irregular(ranges: Ranges) -> Iterator[tuple[float, float, list[Settled]]]:
    """The ends and the samples of each piece of a simulated stretch that lies on no branch."""
    on_orbit = ranges.follower.on_orbit
    for stretch in ranges.stretches:
        pieces = [(orbit, list(group)) for orbit, group in groupby(stretch.samples, on_orbit)]
        for position, (orbit, samples) in enumerate(pieces):
            if not orbit:
                before = pieces[position - 1][0] if position else None
                after = pieces[position + 1][0] if position + 1 < len(pieces) else None
                low = min(samples[0].share, before.high if before else 1)
                high = max(samples[-1].share, after.low if after else 0)
                if high > low:
                    yield low, high, samples


def cycle_table(ranges: Ranges) -> pd.DataFrame:
    """The extremes on irregular attractors: yearly ones after 128 years, or without seasons the true ones."""
    line, frames = ranges.follower.line, []
    outputs = line.batch.model.outputs
    for low, high, samples in sorted(_irregular(ranges), key=lambda piece: piece[0]):
        shares = np.linspace(low, high, _CYCLE_SAMPLES * (1 + int(2 * (high - low))))
        state = np.column_stack([min(samples, key=lambda near: abs(near.share - at)).state for at in shares])
        frames.append(pd.DataFrame({"cycle": len(frames) + 1} | _extremes(line, shares, state)))
    names = [
        "cycle",
        line.path,
        *["period"] * line.batch.model.autonomous,
        *(f"{name}.{end}" for name in outputs for end in ("min", "max")),
    ]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=names, dtype=float)


def range_table(ranges: Ranges) -> pd.DataFrame:
    """For each species, where an attractor holds it, and where one that lacks it exists as well."""
    line = ranges.follower.line
    rows = [
        (name, state, line.value(low), line.value(high))
        for species, name in enumerate(line.species)
        for state, spans in (
            ("persists", ranges.holding[species]),
            ("two_states", ranges.two_states(species)),
        )
        for low, high in spans
    ]
    return pd.DataFrame(rows, columns=["species", "state", "lower", "upper"]).astype(
        {"lower": float, "upper": float}
    )
