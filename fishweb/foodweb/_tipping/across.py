"""Choosing more values of a second parameter, to smooth the curves and to find where they meet."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from fishweb.foodweb._tipping.zones import Span, bands, spans

MOST_ADDED = 32
# The narrowest gaps at a meeting point, any other change and a bend, as shares of the second range.
_MEETING, _CHANGE, _BEND = 1 / 256, 1 / 40, 1 / 16
_STRAIGHT, _NARROW = 0.005, 0.03  # As shares of the first parameter's range.


def _inner(found: list[Span], span: Span) -> list[tuple[bool, bool]]:
    return [(low > span[0], high < span[1]) for low, high in found]


def _closing(
    slices: dict[float, Any], pair: Sequence[float], species: str, span: Span
) -> tuple[float, Span] | None:
    """The level with a two-state range that the other lacks, and that range, if its ends are in view."""
    fewer, more = sorted(pair, key=lambda level: len(spans(slices[level], species, "two_states")))
    others, found = (spans(slices[level], species, "two_states") for level in (fewer, more))
    inner = [each for each, ends in zip(found, _inner(found, span), strict=True) if all(ends)]
    return (more, min(inner, key=np.ptp)) if len(found) > len(others) and inner else None


def levels_to_add(slices: dict[float, Any], species: Sequence[str], span: Span) -> list[float]:
    """The middles of the gaps that are too wide for what happens in them, the most needed first."""
    levels, narrowest = sorted(slices), {}

    def want(pair: tuple[float, float], gap: float) -> None:
        if pair[1] - pair[0] > gap * (levels[-1] - levels[0]):
            narrowest[pair] = min(gap, narrowest.get(pair, 1))

    for name in species:
        for pair in pairwise(levels):
            below, above = (
                [_inner(spans(slices[level], name, state), span) for state in ("persists", "safe")]
                for level in pair
            )
            if _closing(slices, pair, name, span):
                want(pair, _MEETING)
            elif below != above:
                want(pair, _CHANGE)
        for own, edges in (band for state in ("persists", "safe") for band in bands(slices, name, state)):
            if len(own) > 1:
                straight = (edges[:-1] + edges[1:]) / 2
                # Two levels cannot show a bend, so any slope is one.
                curved = (
                    PchipInterpolator(own, edges)((own[:-1] + own[1:]) / 2) if len(own) > 2 else edges[:1]
                )
                for gap in np.flatnonzero(
                    np.abs(curved - straight).max(axis=(1, 2)) > _STRAIGHT * np.ptp(span)
                ):
                    want((own[gap], own[gap + 1]), _BEND)
    return [float(np.mean(pair)) for pair in sorted(narrowest, key=narrowest.__getitem__)]


def meetings(slices: dict[float, Any], species: Sequence[str], span: Span) -> list[tuple[Any, ...]]:
    """Where a two-state range closes: the species, both parameters, and a bracket for the second."""
    rows = []
    for name in species:
        for pair in pairwise(sorted(slices)):
            if (closing := _closing(slices, pair, name, span)) and np.ptp(closing[1]) < _NARROW * np.ptp(
                span
            ):
                centre, other = np.mean(closing[1]), slices[pair[pair[0] == closing[0]]]
                edges = [edge for own in spans(other, name, "persists") for edge in own]
                there = min(edges, key=lambda edge: abs(edge - centre), default=np.inf)
                if abs(there - centre) < 2 * _NARROW * np.ptp(span):
                    rows.append((name, (centre + there) / 2, np.mean(pair), *pair))
    return rows
