"""Collapse within a given number of years, for questions and models that have no attractor to go by."""

from typing import NamedTuple

import numpy as np

from fishweb.foodweb._long_run.search import LONGEST_RUN, find_attractors
from fishweb.foodweb._models.interface import Model
from fishweb.foodweb._solvers import status as _status
from fishweb.foodweb._solvers.batch import Batch

YEARS = 200
COLLAPSED = 1e-3  # Of the species' biomass at the model's start, as in `simulate` and `sweep`.
_YEARS_AT_ONCE = 50


class Outcome(NamedTuple):
    status: np.ndarray
    collapses: np.ndarray  # (species, points); false wherever the status is not OK.


def default_horizon(model: Model) -> int | None:
    """None where attractors can be found."""
    return YEARS if model.memory else None


def in_words(horizon: int | None) -> str:
    if horizon is None:
        return "dies out in the long run"
    return f"is below {COLLAPSED:.1%} of its biomass at the model's start after {horizon:,} years"


def outcome(
    batch: Batch, varied: np.ndarray, state: np.ndarray, horizon: int | None, patience: int = LONGEST_RUN
) -> Outcome:
    """Which species collapse from `state`: on its attractor, or else after `horizon` years."""
    if horizon is None:
        found = find_attractors(batch, varied, state, patience)
        return Outcome(found.status, ~found.persists & (found.status == _status.OK))
    model, status = batch.model, np.full(state.shape[1], _status.OK, np.int8)
    for first in range(0, horizon, _YEARS_AT_ONCE):
        run = batch.advance(varied, state, min(_YEARS_AT_ONCE, horizon - first))
        state, status = run.state, np.where(status == _status.OK, run.status, status)
    members = model.members(model.states).astype(float)
    end, start = (members @ whole[: len(model.states)] for whole in (state, batch.start(varied)))
    return Outcome(status, (end <= COLLAPSED * start) & (status == _status.OK))
