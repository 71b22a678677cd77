"""The branches, cycles and ranges of one line, as tables."""

from typing import Any

import numpy as np
import pandas as pd

from fishweb.foodweb._tipping.continuation import Node
from fishweb.foodweb._tipping.diagram import Branch, Diagram
from fishweb.foodweb._tipping.hysteresis_scan import Stretch
from fishweb.foodweb._tipping.system import QUICK_RTOL, Line

_CYCLE_SAMPLES = 16


def orbit_outputs(branch: Branch, nodes: list[Node]) -> np.ndarray:
    """The outputs in each year of the nodes' orbits, as (years, outputs, nodes)."""
    orbits = branch.orbits
    varied = orbits.line.varied(np.array([node.point[-1] for node in nodes]))
    states = np.column_stack([orbits.state(node.point) for node in nodes])
    return orbits.line.batch.advance(varied, states, orbits.period, QUICK_RTOL).outputs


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
                "multiplier": [np.abs(node.local.multipliers).max() for node in branch.nodes],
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


def cycle_table(line: Line, stretches: list[Stretch]) -> pd.DataFrame:
    """The yearly extremes on the irregular attractors, from 128 years after 128 of settling."""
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
            kept = line.batch.advance(line.varied(shares), state, 256).outputs[128:]
            extremes = {"min": kept.min(axis=0), "max": kept.max(axis=0)}
            columns = {
                f"{name}.{end}": values[row]
                for row, name in enumerate(outputs)
                for end, values in extremes.items()
            }
            frames.append(pd.DataFrame({"cycle": len(frames) + 1, line.path: line.value(shares)} | columns))
    names = ["cycle", line.path, *(f"{name}.{end}" for name in outputs for end in ("min", "max"))]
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
