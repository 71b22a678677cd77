"""Finding by simulation where a community changes as a parameter slowly moves."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fishweb.foodweb._long_run.coordinates import TRACE, Coordinates
from fishweb.foodweb._long_run.search import find_attractors
from fishweb.foodweb._solvers import status as _status
from fishweb.foodweb._solvers.batch import Batch

PATIENCE = 6000  # Years to wait at each step.
KEPT, CHANGED, UNDECIDED, FAILED = range(4)
_MOST_UNDECIDED = 4  # After so many in a row, shorter steps would tell no more.


def seed_absent(coordinates: Coordinates, state: np.ndarray) -> np.ndarray:
    """The state with a trace of every absent species, so that it returns if it can."""
    return coordinates.with_share(state, coordinates.totals(state) == 0, TRACE)


class Trial(NamedTuple):
    """How a run at one value ended."""

    value: float
    state: np.ndarray
    verdict: int = UNDECIDED
    found: Any = None


@dataclasses.dataclass(eq=False)
class Ramp:
    """Steps from `here` towards `end`, each run starting where an earlier one ended.

    A long step can leave an attractor's basin although the attractor goes on, so a change counts only once
    the step has shrunk to the `shortest`.

    Attributes:
        kept: The trials that found no change, in order.
        changed: The last trial that found one, unless a shorter step has since got past it.
    """

    here: Trial
    end: float
    longest: float
    shortest: float
    kept: list[Trial] = dataclasses.field(default_factory=list)
    changed: Trial | None = None
    done: bool = False
    _step: float = math.inf
    _undecided: int = 0

    def stop(self) -> None:
        """End at the last step that found no change."""
        self.here, self.end, self.changed, self.done = self.kept[-1], self.kept[-1].value, None, True

    def values(self, fan: int) -> list[float]:
        """The next values to try, side by side. A start that has not been tried is the first."""
        first, distance = int(bool(self.kept or self._undecided)), self.end - self.here.value
        moves = min(self._step, self.longest) * np.arange(first, first + fan)
        inside = moves[moves < abs(distance) - 1e-6 * self.shortest]
        return [*(self.here.value + np.sign(distance) * inside), self.end][:fan]

    def take(self, trials: Sequence[Trial], fan: int) -> None:
        step, factor = min(self._step, self.longest), max(fan, 2)
        for trial in trials:
            if trial.verdict == CHANGED:
                self.changed = trial
                self.done = not self.kept or step < 1.01 * self.shortest or self._undecided >= _MOST_UNDECIDED
                if not self.done:
                    self.here, self._undecided = self.kept[-1], 0
                    self._step = max(
                        min(abs(trial.value - self.here.value) / factor, step / 2), self.shortest
                    )
                return
            self.here, self._undecided = trial, (self._undecided + 1) * (trial.verdict == UNDECIDED)
            if trial.verdict == KEPT:
                self.kept.append(trial)
                if (
                    self.changed
                    and abs(self.end - trial.value) < abs(self.end - self.changed.value) + step / 2
                ):
                    self.changed = None
            self.done = trial.verdict == FAILED or trial.value == self.end
            if self.done:
                return
        self._step = step if self.changed else step * factor


def advance(
    ramps: Sequence[Ramp], fan: int, run: Callable[[np.ndarray, np.ndarray, np.ndarray], Sequence[Trial]]
) -> None:
    """Move every unfinished ramp on. `run` gets each trial's ramp by position, its value and its start."""
    wanted = [(at, value) for at, ramp in enumerate(ramps) if not ramp.done for value in ramp.values(fan)]
    owners, values = (np.array(part) for part in zip(*wanted, strict=True))
    trials: dict[int, list[Trial]] = {}
    starts = np.column_stack([ramps[at].here.state for at in owners])
    for at, trial in zip(owners, run(owners, values, starts), strict=True):
        trials.setdefault(at, []).append(trial)
    for at, own in trials.items():
        ramps[at].take(own, fan)


def ramp(
    batch: Batch,
    varied: np.ndarray,
    state: np.ndarray,
    row: int,
    end: float,
    species: str,
    *,
    first_step: float,
    halvings: int = 6,
    patience: int = PATIENCE,
) -> tuple[np.ndarray, np.ndarray]:
    """Move `varied[row]` towards `end` at each point, until a species is lost.

    Returns:
        The last value at which the species surely persists, and the first at which it is lost. Kept all the
        way gives (end, NaN), lost from the outset (NaN, first value), and a failed or undecided run
        (NaN, NaN).
    """
    coordinates, which = Coordinates.of(batch), batch.model.species.index(species)
    absent, step = coordinates.totals(state) == 0, abs(first_step)
    ramps = [
        Ramp(Trial(*start), end, step, step / 2**halvings) for start in zip(varied[row], state.T, strict=True)
    ]

    def run(points: np.ndarray, values: np.ndarray, starts: np.ndarray) -> list[Trial]:
        moved = varied[:, points]
        moved[row] = values
        found = find_attractors(batch, moved, starts, patience)
        later = coordinates.without(seed_absent(coordinates, np.nan_to_num(found.final)), absent[:, points])
        verdicts = np.select(
            [found.status == _status.OK, found.status == _status.UNDECIDED],
            [np.where(found.persists[which], KEPT, CHANGED), UNDECIDED],
            FAILED,
        )
        return list(map(Trial, values, later.T, verdicts))

    while not all(each.done for each in ramps):
        advance(ramps, 1, run)
    kept, lost = np.full((2, len(ramps)), np.nan)
    for point, each in enumerate(ramps):
        if each.here.verdict != FAILED and (each.changed or each.here.verdict == KEPT):
            kept[point] = each.kept[-1].value if each.kept else np.nan
            lost[point] = each.changed.value if each.changed else np.nan
    return kept, lost
