"""Averages over ever longer windows, for attractors that do not repeat within a few years.

A window's weights rise and fall smoothly. On a regular cycle of any period such an average converges
far faster than a plain one, and on a chaotic attractor it does not, which tells the two apart.
"""

import dataclasses

import numpy as np

from fishweb.foodweb._long_run.coordinates import TRACE, Coordinates
from fishweb.foodweb._solvers.batch import Batch

_YEARS_REMEMBERED = 2048
_YEARS_BETWEEN_RESCALINGS = 32
_ROUGH_RTOL = 3e-4  # An exponent's sampling error is far larger than what this adds.


def smooth_weights(first: int | np.ndarray, count: int, length: int | np.ndarray) -> np.ndarray:
    """The weights of `count` years from the `first` of a window."""
    return np.sin(np.pi * (first + np.arange(count) + 0.5) / length) ** 4 / (3 / 8 * length)


def _yearly_growth(coordinates: Coordinates, before: np.ndarray, states: np.ndarray) -> np.ndarray:
    """The change in each species' log biomass in each recorded year."""
    totals = coordinates.totals(np.concatenate([before[None], states]))
    growth = np.log(totals[1:] / totals[:-1])
    return np.where(totals[1:] > 0, growth, np.log(TRACE))


@dataclasses.dataclass
class Window:
    """Running sums for every point of a block; only the unsettled ones are added to."""

    start: int
    length: int
    mean: np.ndarray
    min: np.ndarray
    max: np.ndarray
    centre: np.ndarray  # The mean and the mean square of the logarithms.
    square: np.ndarray
    growth: np.ndarray
    largest_share: np.ndarray
    whole: np.ndarray  # False where the run was moved during the window.
    series: list[tuple[np.ndarray, np.ndarray]]

    @classmethod
    def empty(cls, coordinates: Coordinates, count: int, start: int, length: int) -> "Window":
        model = coordinates.model
        outputs, states, species = (
            (len(names), count) for names in (model.outputs, model.states, model.species)
        )
        sums = np.zeros(outputs), np.full(outputs, np.inf), np.full(outputs, -np.inf)
        moments = np.zeros(states), np.zeros(states), np.zeros(species), np.zeros(species)
        return cls(start, length, *sums, *moments, np.ones(count, bool), [])

    def add(
        self,
        coordinates: Coordinates,
        year: int,
        points: np.ndarray,
        before: np.ndarray,
        states: np.ndarray,
        logs: np.ndarray,
        outputs: np.ndarray,
    ) -> None:
        weights = smooth_weights(year - self.start, len(states), self.length)
        growth = _yearly_growth(coordinates, before, states)
        for total, values in (
            (self.mean, outputs),
            (self.centre, logs),
            (self.square, logs**2),
            (self.growth, growth),
        ):
            total[:, points] += np.tensordot(weights, values, 1)
        self.min[:, points] = np.minimum(self.min[:, points], outputs.min(axis=0))
        self.max[:, points] = np.maximum(self.max[:, points], outputs.max(axis=0))
        self.largest_share[:, points] = np.maximum(
            self.largest_share[:, points], coordinates.shares(states).max(axis=0)
        )
        self.series = [*self.series, (points, coordinates.totals(states))][
            -_YEARS_REMEMBERED // len(states) :
        ]

    def spread(self, points: np.ndarray) -> np.ndarray:
        return np.sqrt(np.maximum(self.square[:, points] - self.centre[:, points] ** 2, 0.0))

    def dominant_period(self, points: np.ndarray, present: np.ndarray) -> np.ndarray:
        """The period of the strongest swing in the present species' log biomass."""
        places = ((part, np.argsort(its), its) for its, part in self.series)
        totals = np.concatenate(
            [part[..., order[np.searchsorted(its[order], points)]] for part, order, its in places]
        )
        logs = np.where(present, np.log(totals + 1e-300), 0.0)
        taper = np.hanning(len(logs))[:, None, None]
        logs = (logs - (logs * taper).sum(axis=0) / taper.sum()) * taper
        padded = 4 * len(logs)
        power = np.log((np.abs(np.fft.rfft(logs, padded, axis=0)) ** 2).sum(axis=1) + 1e-300)
        power = np.concatenate([power, power[-2:-1]])
        peak = 1 + power[1:-1].argmax(axis=0)
        left, top, right = (power[peak + side, np.arange(len(points))] for side in (-1, 0, 1))
        frequency = peak + 0.5 * (left - right) / (left - 2 * top + right)
        return np.where(frequency > 8, padded / frequency, np.nan)  # Fewer than two swings prove nothing.


def lyapunov_exponents(
    batch: Batch,
    coordinates: Coordinates,
    varied: np.ndarray,
    state: np.ndarray,
    absent: np.ndarray,
    years: int,
    rtol: float = _ROUGH_RTOL,
) -> tuple[np.ndarray, np.ndarray]:
    """The largest exponent of the community without the absent species, and its standard error."""
    state = coordinates.without(state, absent)
    direction, stretches = state * np.cos(np.arange(len(state)))[:, None], []
    for _ in range(years // _YEARS_BETWEEN_RESCALINGS + 2):
        value, slope = batch.differentiate(
            varied, state, _YEARS_BETWEEN_RESCALINGS, by_state=direction, rtol=rtol
        )
        state = value.state
        stretch = np.linalg.norm(slope.state / np.exp(coordinates.encode(state)), axis=0) + 1e-300
        direction = slope.state / stretch
        stretches.append(np.log(stretch) / _YEARS_BETWEEN_RESCALINGS)
    # The first stretches only turn the direction; eighths of the rest are nearly independent.
    eighths = np.mean(np.split(np.array(stretches[2:]), 8), axis=1)
    return eighths.mean(axis=0), eighths.std(axis=0, ddof=1) / np.sqrt(8)
