"""Finding by simulation where a species is lost as a parameter slowly changes."""

import numpy as np

from fishweb.foodweb._long_run.coordinates import TRACE, Coordinates
from fishweb.foodweb._long_run.search import find_attractors
from fishweb.foodweb._solvers import status as _status
from fishweb.foodweb._solvers.batch import Batch

PATIENCE = 6000  # Years to wait at each step.


def seed_absent(coordinates: Coordinates, state: np.ndarray) -> np.ndarray:
    """The state with a trace of every absent species, so that it returns if it can."""
    return coordinates.with_share(state, coordinates.totals(state) == 0, TRACE)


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
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Move `varied[row]` towards `end` in steps, each run starting on the attractor of the last.

    A long step can leave an attractor's basin although the attractor goes on, so a loss counts only once the
    step has been halved `halvings` times.

    Returns:
        For each point, the last value at which the species surely persists, the first at which it is
        lost, and the state at the former. Kept all the way gives (end, NaN), lost from the outset
        (NaN, first value), and a failed or undecided run (NaN, NaN).
    """
    coordinates, which = Coordinates.of(batch), batch.model.species.index(species)
    count, absent = state.shape[1], coordinates.totals(state) == 0
    varied, state, kept_state = varied.copy(), state.copy(), state.copy()
    step, halved = np.full(count, first_step), np.zeros(count, int)
    kept, lost, doubtful = np.full(count, np.nan), np.full(count, np.nan), np.full(count, np.nan)
    points = np.arange(count)
    while len(points):
        value = varied[row, points]
        found = find_attractors(batch, varied[:, points], state[:, points], patience)
        decided, waiting = found.status == _status.OK, found.status == _status.UNDECIDED
        keeps, loses = decided & found.persists[which], decided & ~found.persists[which]
        state[:, points] = coordinates.without(
            seed_absent(coordinates, np.nan_to_num(found.final)), absent[:, points]
        )
        kept[points[keeps]], kept_state[:, points[keeps]] = value[keeps], state[:, points[keeps]]
        # Surviving where a longer step lost the species shows that the step was to blame.
        cleared = points[keeps & ((value - doubtful[points]) * step[points] > 0)]
        step[cleared], halved[cleared] = 2 * step[cleared], halved[cleared] - 1
        doubtful[cleared[halved[cleared] == 0]] = np.nan

        final = loses & ((halved[points] == halvings) | np.isnan(kept[points]))
        lost[points[final]] = value[final]
        back = points[loses & ~final]
        doubtful[back] = varied[row, back]
        varied[row, back], state[:, back] = kept[back], kept_state[:, back]
        step[back], halved[back] = step[back] / 2, halved[back] + 1

        unknown = ~(decided | waiting) | (waiting & (value == end))
        kept[points[unknown]] = lost[points[unknown]] = np.nan
        points = points[~(final | unknown | (keeps & (value == end)))]
        ahead = varied[row, points] + step[points]
        varied[row, points] = np.where((end - ahead) / step[points] < 1e-6, end, ahead)
    return kept, lost, kept_state
