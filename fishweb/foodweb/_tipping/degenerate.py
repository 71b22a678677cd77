"""Webs whose orbits are not isolated, so that Newton's method cannot follow them as they stand."""

import itertools

import numpy as np

from fishweb._core.errors import InputError
from fishweb.foodweb._tipping.line import Line

_SHARES = np.array([0.0, 0.37, 1.0])
_RTOL, _SAME = 1e-9, 1e-6


class IdenticalSpeciesError(InputError):
    pass


def _stocked(line: Line) -> np.ndarray:
    start = line.start(_SHARES)
    return line.coordinates.with_share(start, line.coordinates.shares(start) < 1e-3, 1e-3)


def _year_later(line: Line, starts: list[np.ndarray]) -> np.ndarray:
    varied = line.varied(np.tile(_SHARES, len(starts)))
    return np.array(np.hsplit(line.batch.advance(varied, np.hstack(starts), 1, _RTOL).state, len(starts)))


def unrenewed_resources(line: Line) -> dict[int, float]:
    """The rows of the resources that do not renew, each with its last level: 0, unless nothing uses it."""
    start, rows = _stocked(line), np.flatnonzero(~line.coordinates.members.any(axis=0))
    whole, *emptied = _year_later(
        line, [start, *(start * (np.arange(len(start)) != row)[:, None] for row in rows)]
    )
    levels = {}
    for row, later in zip(rows.tolist(), emptied, strict=True):
        if (later[row] == 0).all() and (whole[row] <= start[row]).all():
            levels[row] = 0.0 if (whole[row] < start[row]).any() else float(start[row, 0])
    return levels


def refuse_identical_species(line: Line) -> None:
    """Two species are identical if moving biomass from one to the other changes nothing but their shares."""
    model, start = line.batch.model, _stocked(line)
    pairs = [
        pair
        for pair in itertools.combinations(line.species, 2)
        if len({len(model.rows(name)) for name in pair}) == 1
    ]

    def merged(state: np.ndarray, pair: tuple[str, str], part: float) -> np.ndarray:
        state, (first, second) = state.copy(), map(model.rows, pair)
        state[first] += part * state[second]
        state[second] *= 1 - part
        return state

    plain, *moved = _year_later(line, [start, *(merged(start, pair, 0.7) for pair in pairs)])
    for pair, later in zip(pairs, moved, strict=True):
        if np.allclose(merged(later, pair, 1), merged(plain, pair, 1), rtol=_SAME, atol=0):
            raise IdenticalSpeciesError(
                f"The species {pair[0]} and {pair[1]} are identical at every value of {line.path}, so any "
                "mix of "
                "them stays as it is, and neither has a threshold of its own. Merge them into one species, "
                "or "
                "make a parameter differ between them."
            )
