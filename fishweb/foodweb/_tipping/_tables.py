"""The branches, cycles and ranges of one line, as tables."""

from typing import Any

import numpy as np
import pandas as pd

from fishweb.foodweb._tipping._continuation import Node
from fishweb.foodweb._tipping._diagram import Branch, Diagram
from fishweb.foodweb._tipping._system import QUICK_RTOL, Line
from fishweb.foodweb._tipping._walk import Passage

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


def _merged(passages: list[Passage]) -> list[tuple[float, float]]:
    spans: list[tuple[float, float]] = []
    for passage in sorted(passages, key=lambda passage: passage.low):
        if spans and passage.low <= spans[-1][1] + 1e-5:
            spans[-1] = spans[-1][0], max(spans[-1][1], passage.high)
        else:
            spans.append((passage.low, passage.high))
    return spans


def cycle_table(line: Line, passages: list[Passage]) -> pd.DataFrame:
    """The yearly extremes on the irregular attractors, from 128 years after 128 of settling."""
    outputs, frames = line.batch.model.outputs, []
    passages = [passage for passage in passages if passage.stop and passage.stop.decided]
    for present in dict.fromkeys(passage.present for passage in passages):
        alike = [passage for passage in passages if passage.present == present]
        stops = [passage.stop for passage in alike if passage.stop]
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


def species_ranges(line: Line, passages: list[Passage]) -> list[dict[str, Any]]:
    """For each species, where an attractor holds it, and where one that lacks it exists as well."""
    rows = []
    for position, species in enumerate(line.batch.model.species):
        holding, lacking = (
            _merged([p for p in passages if p.present[position] == there]) for there in (True, False)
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
