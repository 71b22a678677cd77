"""How fast a rare species grows in the community without it."""

import dataclasses

import numpy as np

from fishweb.foodweb._long_run.attractors import PRECISE_RTOL, Attractors
from fishweb.foodweb._long_run.coordinates import TRACE, Coordinates
from fishweb.foodweb._long_run.extrapolation import spectral_radius
from fishweb.foodweb._long_run.windows import smooth_weights
from fishweb.foodweb._solvers import status as _status
from fishweb.foodweb._solvers.batch import Batch

_BURN_IN, _YEARS_AVERAGED = 128, 1024


def invasion_rates(batch: Batch, varied: np.ndarray, residents: Attractors, species: str) -> np.ndarray:
    """The yearly growth rate of a rare species' log biomass on attractors that lack it."""
    rates = np.full(varied.shape[1], np.nan)
    with np.errstate(all="ignore"):
        for period in np.unique(residents.period[residents.repeats]):
            points = np.flatnonzero(residents.repeats & (residents.period == period))
            rates[points] = growth_on_orbit(
                batch, varied[:, points], residents.final[:, points], int(period), species
            )
        if len(points := np.flatnonzero(~residents.repeats & (residents.status == _status.OK))):
            rates[points] = _on_cycle(batch, varied[:, points], residents.final[:, points], species)
    return rates


def _seeded(batch: Batch, state: np.ndarray, species: str) -> np.ndarray:
    invader = np.equal.outer(batch.model.species, np.full(state.shape[1], species))
    return Coordinates.of(batch).with_share(state, invader, TRACE)


def growth_on_orbit(
    batch: Batch, varied: np.ndarray, state: np.ndarray, period: int, species: str
) -> np.ndarray:
    """A rare species grows linearly, so one run for each of its stages gives its whole matrix."""
    rows, count = batch.model.rows(species), state.shape[1]
    state = np.tile(_seeded(batch, state, species), len(rows))
    biomass = state[rows].sum(axis=0)
    state[rows] = np.repeat(np.eye(len(rows)), count, axis=1) * biomass
    precise = dataclasses.replace(batch, rtol=min(batch.rtol, 10 * PRECISE_RTOL))
    run, growth = precise.invade(np.tile(varied, len(rows)), state, period, species)
    growth = growth.sum(axis=0).reshape(len(rows), count)
    fastest = growth.max(axis=0)
    matrices = (run.state[rows] / biomass).reshape(len(rows), len(rows), count) * np.exp(growth - fastest)
    return (np.log(spectral_radius(matrices.transpose(2, 0, 1))) + fastest) / period


def _on_cycle(batch: Batch, varied: np.ndarray, state: np.ndarray, species: str) -> np.ndarray:
    state, rates = _seeded(batch, state, species), np.zeros(state.shape[1])
    for year in range(-_BURN_IN, _YEARS_AVERAGED, _BURN_IN):
        run, growth = batch.invade(varied, state, _BURN_IN, species)
        state = run.state
        if year >= 0:
            rates += smooth_weights(year, _BURN_IN, _YEARS_AVERAGED) @ growth
    return rates
