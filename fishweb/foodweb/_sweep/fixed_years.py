"""The work of one block: a fixed number of years at each point, from the start or along a path."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from fishweb._core.progress import in_parts, partly_done
from fishweb.foodweb._long_run.coordinates import Coordinates
from fishweb.foodweb._solvers import status as _status
from fishweb.foodweb._solvers.batch import Batch, with_schedule
from fishweb.foodweb._solvers.blocks import Arrays
from fishweb.foodweb._sweep.underflow import Underflow

# An extinct species comes back at this share of its biomass at the model's start.
SEED_SHARE = 1e-3
_YEARS_BETWEEN_CHECKS = 20
# Where an output keeps rising and falling by this factor, errors shift the timing of its peaks and so add up.
# Such a point is run again with a tolerance this many times tighter.
_LARGE_SWING, _TIGHTER = 30, 30
# The errors of a year's steps add up, and tighter steps cost little where stiffness keeps them short anyway.
# So a point that takes more than this many gets a tolerance up to ten times tighter.
_USUAL_STEPS = 20
_LEAST_RTOL = {"float64": 1e-13, "float32": 1e-6}


class _Window(NamedTuple):
    """The outputs over some years."""

    total: np.ndarray
    low: np.ndarray
    high: np.ndarray


def _swing(outputs: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The log of the largest factor, up to 100, by which an output both rises and falls; 0 if small."""
    rows, points = np.nonzero((high > _LARGE_SWING * low) & (low >= 0))
    logs = np.log(outputs[:, rows, points].astype(float) + 1e-2 * high[rows, points] + 1e-300)
    rise, fall = logs - np.minimum.accumulate(logs), np.maximum.accumulate(logs) - logs
    swing = np.zeros(outputs.shape[-1])
    np.maximum.at(swing, points, np.minimum(rise.max(axis=0), fall.max(axis=0)))
    return swing


def _settled(
    outputs: np.ndarray, low: np.ndarray, high: np.ndarray, years_left: int, rtol: float
) -> np.ndarray:
    """Whether no output moves beyond the tolerance, nor would in the years left at its present pace."""
    half, settled = len(outputs) // 2, np.asarray((high - low <= rtol * np.abs(low)).all(axis=0))
    still = outputs[..., settled]
    drift = np.abs(still[-half:].mean(axis=0) - still[:half].mean(axis=0)) * years_left / half
    settled[settled] = (drift <= rtol * np.abs(low[:, settled])).all(axis=0)
    return settled


@dataclasses.dataclass(frozen=True, eq=False)
class FixedYears:
    batch: Batch
    years: int
    averaged: int
    schedule: np.ndarray | None = None  # See `with_schedule`.

    def __call__(self, varied: np.ndarray) -> Arrays:
        return self.named(self.run_from(varied, self.batch.start(varied)))

    def named(self, arrays: Arrays) -> Arrays:
        """Without the memory, which only a further run needs."""
        return arrays | {"final": arrays["final"][: len(self.batch.model.states)]}

    def run_from(self, varied: np.ndarray, start: np.ndarray) -> Arrays:
        arrays, swinging = self._run(varied, start, self.batch.rtol, math.log(_LARGE_SWING))
        if swinging.any():
            rtol = self.batch.rtol / _TIGHTER
            for name, values in self._run(varied[:, swinging], start[:, swinging], rtol, math.inf)[0].items():
                arrays[name][..., swinging] = values
        return arrays

    def _run(
        self, varied: np.ndarray, start: np.ndarray, rtol: float, most_swing: float
    ) -> tuple[Arrays, np.ndarray]:
        """The results, and the points given up because they keep swinging by more than `most_swing`."""
        state, count = start.copy(), start.shape[1]
        status, moving, left = np.zeros(count, np.int8), np.arange(count), self.years
        # Each point's latest mean, minimum and maximum, which a settled point keeps.
        latest = np.zeros((3, len(self.batch.model.outputs), count))
        named = slice(len(self.batch.model.states))  # Any memory follows these rows.
        underflow = Underflow(self.batch, start[named])
        swings, swinging = np.full(count, np.inf), np.zeros(count, bool)
        steps = np.full(count, 1.5 * _USUAL_STEPS)  # The first years are the roughest.

        def run(years: int) -> _Window:
            nonlocal moving, left
            window = _Window(
                np.zeros_like(latest[0]), np.full_like(latest[0], np.inf), np.full_like(latest[0], -np.inf)
            )
            for chunk in np.diff(np.linspace(0, years, -(-years // _YEARS_BETWEEN_CHECKS) + 1).astype(int)):
                year, left = self.years - left, left - chunk
                if len(moving):
                    shared = rtol * np.clip((_USUAL_STEPS / np.maximum(steps[moving], 1)) ** 2, 0.1, 1)
                    shared = np.maximum(shared, _LEAST_RTOL[self.batch.precision])
                    values = with_schedule(varied[:, moving], self.schedule, year, chunk)
                    later = self.batch.advance(values, state[:, moving], chunk, shared)
                    outputs, done = later.outputs, later.status != _status.OK
                    low, high = outputs.min(axis=0), outputs.max(axis=0)
                    latest[..., moving] = outputs.mean(axis=0, dtype=float), low, high
                    state[:, moving], status[moving], steps[moving] = later.state, later.status, later.steps
                    returned = underflow.check(later.states, state[named], moving)
                    status[moving[returned]], done = _status.UNDERFLOW, done | returned
                    if chunk >= _YEARS_BETWEEN_CHECKS / 2:
                        swing = _swing(outputs, low, high)
                        # One that shrinks by less than a quarter is no passing effect of the start.
                        swinging[moving] = (swing > most_swing) & (swing > 0.75 * swings[moving])
                        swings[moving] = swing
                        done |= swinging[moving]
                        if values.ndim == 2:  # No change is still to come.
                            done |= _settled(outputs, low, high, left, rtol)
                    # Lanes wait for one another, so points of like stiffness go together.
                    order = np.argsort(later.steps, kind="stable")
                    moving = moving[order[~done[order]]]
                partly_done(chunk / self.years)
                window = _Window(
                    window.total + chunk * latest[0],
                    np.minimum(window.low, latest[1]),
                    np.maximum(window.high, latest[2]),
                )
            return window

        half = self.averaged // 2
        run(self.years - self.averaged)
        early, late = run(half), run(self.averaged - half)
        numbers = {
            "mean": (early.total + late.total) / self.averaged,
            "min": np.minimum(early.low, late.low),
            "max": np.maximum(early.high, late.high),
            "final": np.vstack([underflow.without_sunk(state[named]), state[named.stop :]]),
        }
        solved = status == _status.OK
        drifting = self._drifting(early, late, half, start[named]) if half else np.zeros(count, bool)
        numbers = {name: np.where(solved, values, np.nan) for name, values in numbers.items()}
        return numbers | {"status": status, "drifting": drifting & solved}, swinging

    def _drifting(self, early: _Window, late: _Window, half: int, start: np.ndarray) -> np.ndarray:
        """Whether a biomass moved between the window's halves by more than its swings within them explain."""
        rows = slice(len(self.batch.model.states))
        before, after = early.total[rows] / half, late.total[rows] / (self.averaged - half)
        swing = np.minimum(early.high - early.low, late.high - late.low)[rows]
        moved = np.abs(after - before) > 0.005 * np.abs(after + before) + 0.5 * swing
        coordinates = Coordinates.of(self.batch)
        rare = coordinates.states_of(coordinates.shares(before) < 1e-8) | (
            np.abs(before) < 1e-8 * np.abs(start)
        )
        gone = (after < before) & rare
        return np.asarray((moved & ~gone).any(axis=0))


@dataclasses.dataclass(frozen=True, eq=False)
class Followed:
    """Step the first varied parameter up and then down, each run starting where the last ended."""

    step: FixedYears
    values: np.ndarray

    @property
    def batch(self) -> Batch:
        return self.step.batch

    def __call__(self, others: np.ndarray) -> Arrays:
        """Each array gains the leading axes (direction, value) before the points."""
        batch, rising = self.batch, np.argsort(self.values)
        state, status = None, np.zeros(others.shape[1], np.int8)
        whole: Arrays = {}
        waiting: Arrays = {}
        for direction, positions in enumerate((rising, rising[::-1])):
            for position in positions:
                varied = np.vstack([np.full(others.shape[1], self.values[position]), others])
                start = batch.start(varied)
                if state is None:
                    state = start
                else:
                    for species in batch.model.species:
                        rows = batch.model.rows(species)
                        extinct = state[rows].sum(axis=0) < SEED_SHARE * start[rows].sum(axis=0)
                        # For a species that has not yet been able to live, up is the way back.
                        waiting[species] = waiting.get(species, True) & extinct
                        reseeded = extinct if direction else waiting[species]
                        state[rows] = np.where(reseeded, SEED_SHARE * start[rows], state[rows])
                with in_parts(1 / (2 * len(rising))):
                    arrays = self.step.run_from(varied, state)
                state = arrays["final"]
                status = arrays["status"] = np.where(status == _status.OK, arrays["status"], status)
                for name, array in self.step.named(arrays).items():
                    if name not in whole:
                        whole[name] = np.empty((*array.shape[:-1], 2, len(rising), len(status)), array.dtype)
                    whole[name][..., direction, position, :] = array
        return whole
