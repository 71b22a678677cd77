"""Which species last in plain runs. Nothing is extrapolated or solved for, so they can check what was."""

from collections.abc import Container, Sequence
from typing import NamedTuple

import numpy as np

from fishweb.foodweb._long_run.attractors import AGREEMENT, LONGEST_PERIOD
from fishweb.foodweb._long_run.coordinates import RARE, TRACE
from fishweb.foodweb._long_run.windows import smooth_weights
from fishweb.foodweb._solvers import status as _status
from fishweb.foodweb._tipping.line import LASTING, Community, Line

KEPT, LOST, UNDECIDED = 1, 0, -1
SCARCE = 1e-3  # As a share of the community.
_FIRST_WINDOW, _BRIEF_WINDOW, _LAST_WINDOW = 32, 128, 4096
_SAME_PEAK, _SAME_STATE = 0.03, 1e-4  # In the logarithms.
_NO_GROWTH = 1e-7  # Per year.
_MOST_INVASIONS = 4


class Fates(NamedTuple):
    species: np.ndarray  # KEPT, LOST or UNDECIDED, as (species, runs).
    final: np.ndarray


class Start(NamedTuple):
    """A run that ends as `stated` may stop sooner than one that surprises, and a `brief` one sooner still."""

    share: float
    state: np.ndarray
    stated: Container[Community]
    brief: bool


def plain_runs(line: Line, starts: Sequence[Start]) -> Fates:
    """Run in windows that double in length, until each species is level or plainly on its way out.

    A very scarce species that grows steadily is raised to a scarce one, since the years until then would
    change nothing.
    """
    runs = _Runs(line, starts)
    while len(going := np.flatnonzero(runs.going)):
        recent = runs.advance(going)
        if (closing := runs.year[going] == runs.window[going]).any():
            runs.judge(going[closing], recent[..., closing])
    return Fates(runs.fates, runs.states)


class _Runs:
    """`peak` is a species' largest share of the community in this window, and `growth` its mean rate."""

    def __init__(self, line: Line, starts: Sequence[Start]) -> None:
        self.line, self.starts = line, starts
        shares = self.shares = np.array([start.share for start in starts])
        self.states = np.column_stack([start.state for start in starts])
        self.fates = np.full((len(line.species), len(shares)), UNDECIDED)
        self.peak, self.growth = np.zeros((2, *self.fates.shape))
        self.earlier = np.full((2, *self.fates.shape), np.nan)
        self.year, self.invasions = np.zeros((2, len(shares)), int)
        self.window, self.going = np.full(len(shares), _FIRST_WINDOW), np.ones(len(shares), bool)

    def advance(self, runs: np.ndarray) -> np.ndarray:
        line, coordinates, state = self.line, self.line.coordinates, self.states[:, runs]
        state = coordinates.with_share(state, coordinates.shares(state) < TRACE, TRACE)
        run = line.batch.advance(line.varied(self.shares[runs]), state, _FIRST_WINDOW)
        line.note_failures(run.status, self.shares[runs])
        totals = coordinates.totals(np.concatenate([state[None], run.states]))
        # A species that has sunk out of the range of numbers is falling fast.
        yearly = np.where(totals[1:] > _status.least_biomass(float), np.log(totals[1:] / totals[:-1]), -1.0)
        weights = smooth_weights(self.year[runs, None], _FIRST_WINDOW, self.window[runs, None])
        self.growth[:, runs] += np.einsum("ry,ysr->sr", weights, yearly)
        self.peak[:, runs] = np.maximum(self.peak[:, runs], coordinates.shares(run.states).max(axis=0))
        self.states[:, runs], self.going[runs] = run.state, run.status == _status.OK
        self.year[runs] += _FIRST_WINDOW
        return run.states[-2 * LONGEST_PERIOD - 1 :]

    def judge(self, runs: np.ndarray, recent: np.ndarray) -> None:
        coordinates, window = self.line.coordinates, self.window[runs]
        peak, growth, (peak_before, growth_before) = (
            self.peak[:, runs],
            self.growth[:, runs],
            self.earlier[..., runs],
        )
        rare, change = peak < RARE, np.abs(np.log(peak / peak_before))
        steady = (np.abs(growth - growth_before) < AGREEMENT * np.abs(growth)) & (np.abs(growth) > _NO_GROWTH)
        moves = (change > _SAME_PEAK) | (peak < SCARCE / 100)
        drifting = (growth * growth_before > 0) & (rare | steady & moves)
        level, falling = ~(rare | drifting) & (change < _SAME_PEAK), drifting & (growth < 0) & (peak < SCARCE)
        lasting = ~(rare | drifting) & (change < AGREEMENT)
        rising = drifting & (growth > 0) & (peak < SCARCE / 10)
        returning = rising & (lasting | falling | rising | rare).all(axis=0)

        logs = np.where(coordinates.states_of(falling), 0, coordinates.encode(recent))
        repeats = np.abs(logs[:-1] - logs[-1]).max(axis=1).min(axis=0) < _SAME_STATE
        starts = [self.starts[run] for run in runs]
        as_stated = np.array(
            [tuple(own) in start.stated for start, own in zip(starts, lasting.T.tolist(), strict=True)]
        )
        brief = np.array([start.brief for start in starts]) & (window >= _BRIEF_WINDOW)
        calm = (level | falling).all(axis=0) & repeats | (lasting | falling).all(axis=0) & (
            brief | (2 * window >= LASTING)
        )
        # A surprise may be a long transient, or a slow approach to a small stock.
        sure = (level & ~steady | falling & rare).all(axis=0) & (
            window >= np.where(repeats, LASTING / 4, LASTING)
        )
        invaded = returning.any(axis=0)
        last = np.where(as_stated, calm, sure) | (window == _LAST_WINDOW) & ~invaded
        # While one species still moves, an outcome that was not stated may yet change for all.
        known = as_stated | (lasting & ~steady | falling).all(axis=0)
        fates = np.select([~known & ~(rare & falling), falling, lasting], [UNDECIDED, LOST, KEPT], UNDECIDED)
        self.fates[:, runs[last]] = fates[:, last]

        self.states[:, runs] = coordinates.with_share(self.states[:, runs], returning, SCARCE)
        self.earlier[..., runs] = np.where(invaded, np.nan, [peak, growth])
        self.window[runs], self.year[runs] = np.where(invaded, _FIRST_WINDOW, 2 * window), 0
        self.peak[:, runs] = self.growth[:, runs] = 0
        self.invasions[runs] += invaded
        self.going[runs] &= ~last & (self.invasions[runs] <= _MOST_INVASIONS)
