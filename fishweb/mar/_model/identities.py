"""Series without process error that repeat what other columns say, such as the lagged copy in an AR(2)."""

import dataclasses

import numpy as np

from fishweb.mar._model.design import Design
from fishweb.mar._model.series import Series

_EXACT = 1e-8  # Of a series' standard deviation.


def with_identities(series: Series, design: Design, *, centred: bool) -> tuple[Series, Design]:
    """Hold each equation that the data satisfy exactly, and keep its values out of the likelihood.

    They carry no information, and their density would be infinite.
    """
    alone = np.bincount(design.state_of) == 1
    candidates = np.flatnonzero((design.process_variance == 0) & alone)
    if centred:
        series, design = _recentred(series, design, candidates)
    free, fixed = design.free.copy(), design.fixed.copy()
    known, redundant = design.known_variance.copy(), design.redundant.copy()
    for state in candidates.tolist():
        if (solved := _solve(design, state, constant=False)) is None:
            continue
        place, used = design.first_series[state], solved[0] != 0
        free[state], fixed[state], known[place] = False, solved[0], 0.0
        redundant[1:, place] = ~np.isnan(design.regressors[:, used]).any(axis=1)
        redundant[0, place] = design.initial != "conditional"
    notes = tuple(
        f"{name} follows exactly from the other columns, so its equation is held as the data give it, and "
        "its values do not count in the likelihood."
        for name in np.array(design.names)[redundant.any(axis=0)]
    )
    return dataclasses.replace(series, warnings=series.warnings + notes), dataclasses.replace(
        design,
        free=free,
        fixed=fixed,
        searched=design.searched & free,
        known_variance=known,
        redundant=redundant,
    )


def _solve(design: Design, state: int, *, constant: bool) -> tuple[np.ndarray, float] | None:
    """The row of W, and the constant if one is allowed, with which the state's equation has no error."""
    place, free, row = design.first_series[state], design.free[state], design.fixed[state].copy()
    left = design.y[1:, place] - design.regressors[:, row != 0] @ row[row != 0]
    A = np.column_stack([design.regressors[:, free], np.full(len(left), float(constant))])
    rows = ~np.isnan(left + A.sum(axis=1))
    if rows.sum() <= A.shape[1] + 1:
        return None
    solution = np.linalg.lstsq(A[rows], left[rows])[0]
    if np.abs(left[rows] - A[rows] @ solution).max() > _EXACT * design.spread[place]:
        return None
    row[free] = solution[:-1]
    whole = np.abs(row - np.rint(row)) < _EXACT * design.units[state]
    return np.where(whole, np.rint(row) + 0.0, row), float(solution[-1])


def _recentred(series: Series, design: Design, candidates: np.ndarray) -> tuple[Series, Design]:
    """A lagged copy has another mean than its original, so centring each on its own breaks the identity."""
    solved = {state: found for state in candidates if (found := _solve(design, state, constant=True))}
    if not solved:
        return series, design
    states, (rows, constants) = list(solved), map(np.array, zip(*solved.values(), strict=True))
    shift = np.zeros(len(design.names))
    shift[design.first_series[states]] = np.linalg.lstsq(np.eye(len(states)) - rows[:, states], constants)[0]
    values, centre = series.values - shift, series.centre + series.scale * shift
    return dataclasses.replace(series, values=values, centre=centre), dataclasses.replace(design, y=values)
