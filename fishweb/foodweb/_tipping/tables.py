"""The branches, cycles and ranges of one line, as tables."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from fishweb.foodweb._long_run.ramp import PATIENCE
from fishweb.foodweb._long_run.search import find_attractors
from fishweb.foodweb._tipping.continuation import Node
from fishweb.foodweb._tipping.diagram import Branch, Diagram
from fishweb.foodweb._tipping.hysteresis_scan import Stretch
from fishweb.foodweb._tipping.system import QUICK_RTOL, Line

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


def _merged(stretches: list[Stretch]) -> list[tuple[float, float]]:
    spans: list[tuple[float, float]] = []
    for stretch in sorted(stretches, key=lambda stretch: stretch.low):
        if spans and stretch.low <= spans[-1][1] + 1e-5:
            spans[-1] = spans[-1][0], max(spans[-1][1], stretch.high)
        else:
            spans.append((stretch.low, stretch.high))
    return spans


def _extremes(line: Line, shares: np.ndarray, state: np.ndarray) -> dict[str, Any]:
    batch, varied = line.batch, line.varied(shares)
    columns = {line.path: line.value(shares)}
    if batch.model.autonomous:
        found = find_attractors(batch, varied, state, PATIENCE)
        columns["period"] = np.where(found.repeats, np.nan, found.period)
        extremes = {"min": found.min, "max": found.max}
    else:
        kept = batch.advance(varied, state, 256).outputs[128:]
        extremes = {"min": kept.min(axis=0), "max": kept.max(axis=0)}
    outputs = enumerate(batch.model.outputs)
    return columns | {
        f"{name}.{end}": values[row] for row, name in outputs for end, values in extremes.items()
    }


def cycle_table(line: Line, stretches: list[Stretch]) -> pd.DataFrame:
    """The extremes on irregular attractors: yearly ones after 128 years, or without seasons the true ones."""
    outputs, frames = line.batch.model.outputs, []
    stretches = [stretch for stretch in stretches if stretch.stop and stretch.stop.decided]
    for present in dict.fromkeys(stretch.present for stretch in stretches):
        alike = [stretch for stretch in stretches if stretch.present == present]
        stops = [stretch.stop for stretch in alike if stretch.stop]
        for low, high in _merged(alike):
            shares = np.linspace(low, high, _CYCLE_SAMPLES)
            state = np.column_stack(
                [min(stops, key=lambda stop: abs(stop.share - at)).state for at in shares]
            )
            frames.append(pd.DataFrame({"cycle": len(frames) + 1} | _extremes(line, shares, state)))
    names = [
        "cycle",
        line.path,
        *["period"] * line.batch.model.autonomous,
        *(f"{name}.{end}" for name in outputs for end in ("min", "max")),
    ]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=names, dtype=float)


def species_ranges(line: Line, stretches: list[Stretch]) -> list[dict[str, Any]]:
    """For each species, where an attractor holds it, and where one that lacks it exists as well."""
    rows = []
    for position, species in enumerate(line.batch.model.species):
        holding, lacking = (
            _merged([p for p in stretches if p.present[position] == there]) for there in (True, False)
        )
        both = [
            (max(a, c), min(b, d)) for a, b in holding for c, d in lacking if min(b, d) - max(a, c) > 1e-5
        ]
        for state, spans in (("persists", holding), ("two_states", both)):
            rows += [
                {"species": species, "state": state, "lower": line.value(low), "upper": line.value(high)}
                for low, high in spans
            ]
    return rows
