"""The cycles of a model without seasons, whose periods need not be whole years, nor longer than one.

A run is sampled ever more sparsely until it rises twice through the middle of its range at the same state.
The moments of those crossings are then found from closer samples.
"""

import dataclasses
import math

import numpy as np

from fishweb.foodweb._long_run.attractors import ACCURACY, PRECISE_RTOL
from fishweb.foodweb._long_run.coordinates import Coordinates
from fishweb.foodweb._solvers.batch import Batch, Years

_SAMPLES, _CLOSER_SAMPLES = 256, 64
_SPANS = 4.0 ** np.arange(-6, 3) / 2  # Years between samples: from an hour to eight years.
_MOST_LOOPS = 8
_SAME_STATE = 5e-3  # As a share of the cycle's range, in the logarithms.
_SETTLING_YEARS = 16
_POINTS_AT_ONCE = 512


def off_beat(number: int) -> float:
    """Lengths of time near a year, with no two of which a cycle keeps step."""
    return 1 - 0.1 * ((number + 1) * (math.sqrt(5) - 1) / 2 % 1)


def _sampled(
    batch: Batch, varied: np.ndarray, state: np.ndarray, span: np.ndarray | float, count: int
) -> Years:
    return dataclasses.replace(batch, span=span).advance(varied, state, count, PRECISE_RTOL)


def at_rest(batch: Batch, varied: np.ndarray, state: np.ndarray) -> np.ndarray:
    """Whether states to which a run returns are equilibria, rather than points on a cycle."""
    coordinates = Coordinates.of(batch)
    later = _sampled(batch, varied, state, off_beat(0) / math.pi, 3).states
    return np.abs(coordinates.encode(later) - coordinates.encode(state)).max(axis=(0, 1)) < 10 * ACCURACY


def describe_cycles(batch: Batch, varied: np.ndarray, state: np.ndarray) -> dict[str, np.ndarray]:
    """The `period` in years, and each output's `min` and `max`. All are NaN where a run does not return."""
    count = state.shape[1]
    period, (low, high) = np.full(count, np.nan), np.full((2, len(batch.model.outputs), count), np.nan)
    for first in range(0, count, _POINTS_AT_ONCE):
        points = np.arange(first, min(first + _POINTS_AT_ONCE, count))
        settled = np.full_like(state, np.nan)
        settled[:, points] = _sampled(batch, varied[:, points], state[:, points], 1.0, _SETTLING_YEARS).state
        for span in _SPANS:
            if len(todo := points[np.isnan(period[points])]):
                period[todo] = _return_time(batch, varied[:, todo], settled[:, todo], span)
        found = points[np.isfinite(period[points])]
        once_round = _sampled(
            batch, varied[:, found], settled[:, found], period[found] / _SAMPLES / 4, 4 * _SAMPLES
        )
        low[:, found], high[:, found] = once_round.outputs.min(axis=0), once_round.outputs.max(axis=0)
    return {"period": period, "min": low, "max": high}


def _return_time(batch: Batch, varied: np.ndarray, state: np.ndarray, span: float) -> np.ndarray:
    coordinates, count = Coordinates.of(batch), state.shape[1]
    states = _sampled(batch, varied, state, span, _SAMPLES).states
    logs, everywhere = coordinates.encode(states), np.arange(count)
    # A resource that runs out, or a species that is absent, says nothing of the cycle.
    ranges = np.where(states.max(axis=0) > 0, np.ptp(logs, axis=0), 0)
    row, reach = ranges.argmax(axis=0), ranges.max(axis=0)
    series = logs[:, row, everywhere]
    level = (series.min(axis=0) + series.max(axis=0)) / 2
    rising = (series[:-1] < level) & (series[1:] >= level)
    number = np.cumsum(rising, axis=0) - 1
    samples, points = np.nonzero(rising & (number <= _MOST_LOOPS) & (number[-1] > 0))
    if not len(points):
        return np.full(count, np.nan)

    before, crossings = states[samples, :, points].T, np.arange(len(points))
    closer = _sampled(batch, varied[:, points], before, span / _CLOSER_SAMPLES, _CLOSER_SAMPLES + 1).states
    closer = coordinates.encode(np.concatenate([before[None], closer]))
    height = closer[:, row[points], crossings] - level[points]
    after = np.maximum((height >= 0).argmax(axis=0), 1)
    below, above = height[after - 1, crossings], height[after, crossings]
    share = below / (below - above)
    times, places = (
        np.full((_MOST_LOOPS + 1, count), np.nan),
        np.full((_MOST_LOOPS + 1, count, len(state)), np.nan),
    )
    at = number[samples, points], points
    times[at] = span * (samples + (after - 1 + share) / _CLOSER_SAMPLES)
    places[at] = (
        closer[after - 1, :, crossings] * (1 - share[:, None]) + closer[after, :, crossings] * share[:, None]
    )
    same = np.abs(places[1:] - places[0]).max(axis=-1) < _SAME_STATE * reach
    return np.where(same.any(axis=0), times[1 + same.argmax(axis=0), everywhere] - times[0], np.nan)
