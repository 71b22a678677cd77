"""A species' safe range, and the curves that its ranges trace along a second parameter."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

Span = tuple[float, float]


def spans(ranges: Any, species: str, state: str) -> list[Span]:
    """Where a species `persists`, has `two_states`, or is `safe`, which is the first without the second."""
    if state != "safe":
        rows = ranges[(ranges["species"] == species) & (ranges["state"] == state)]
        return list(zip(rows["lower"], rows["upper"], strict=True))
    safe, doubtful = [], spans(ranges, species, "two_states")
    for low, high in spans(ranges, species, "persists"):
        edges = [low, *(edge for span in doubtful if low <= span[0] < high for edge in span), high]
        safe += [(a, b) for a, b in zip(edges[::2], edges[1::2], strict=True) if b - a > 1e-4 * (high - low)]
    return safe


def safe_table(ranges: pd.DataFrame, second: str | None) -> pd.DataFrame:
    rows = [
        {"species": species, "lower": low, "upper": high} | ({second: level} if second else {})
        for level, part in (ranges.groupby(second) if second else [(None, ranges)])
        for species in part["species"].unique()
        for low, high in spans(part, species, "safe")
    ]
    return pd.DataFrame(rows, columns=["species", "lower", "upper", *([second] if second else [])])


def bands(slices: dict[float, Any], species: str, state: str) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Runs of levels over which the ranges keep their number, and their edges as (levels, ranges, 2)."""
    found = [(level, spans(slices[level], species, state)) for level in sorted(slices)]
    for count, group in groupby(found, lambda pair: len(pair[1])):
        levels, edges = zip(*group, strict=True)
        if count:
            yield np.array(levels), np.array(edges)
