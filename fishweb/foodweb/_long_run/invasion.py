"""How fast a rare species grows in the community without it."""

import dataclasses
from functools import partial

import numpy as np

from fishweb.foodweb._long_run.attractors import PRECISE_RTOL, Attractors
from fishweb.foodweb._long_run.coordinates import TRACE, Coordinates
from fishweb.foodweb._long_run.equilibria import growth_rates
from fishweb.foodweb._long_run.extrapolation import spectral_radius
from fishweb.foodweb._long_run.windows import smooth_weights
from fishweb.foodweb._solvers import status as _status
from fishweb.foodweb._solvers.batch import Batch

_BURN_IN, _YEARS_AVERAGED = 128, 1024
_BLOCK = 256  # Years whose mean growth is nearly independent of the next block's.
# A mean of so many blocks has a sure sign once it is so many standard errors from 0: Student's t at 1%.
_SURE = {3: 9.9, 6: 4.0, 10: 3.3, 16: 2.9, 32: 2.7, 64: 2.7, 128: 2.6}


def invasion_rates(
    batch: Batch, varied: np.ndarray, residents: Attractors, species: str, *, sure_within: int = 0
) -> np.ndarray:
    """The yearly growth rate of a rare species' log biomass on attractors that lack it.

    With `sure_within`, an irregular one is averaged until the sign is sure, or gives NaN after those years.
    """
    rates, on_cycle = (
        np.full(varied.shape[1], np.nan),
        partial(_until_sure, sure_within) if sure_within else _on_cycle,
    )
    with np.errstate(all="ignore"):
        for period in np.unique(residents.period[residents.repeats]):
            points = np.flatnonzero(residents.repeats & (residents.period == period))
            rates[points] = growth_on_orbit(
                batch, varied[:, points], residents.final[:, points], int(period), species
            )
        if len(points := np.flatnonzero(~residents.repeats & (residents.status == _status.OK))):
            rates[points] = on_cycle(batch, varied[:, points], residents.final[:, points], species)
    return rates


def _seeded(batch: Batch, state: np.ndarray, species: str) -> np.ndarray:
    invader = np.equal.outer(batch.model.species, np.full(state.shape[1], species))
    return Coordinates.of(batch).with_share(state, invader, TRACE)


def growth_on_orbit(
    batch: Batch, varied: np.ndarray, state: np.ndarray, period: int, species: str
) -> np.ndarray:
    """A rare species grows linearly, so one run for each of its stages gives its whole matrix."""
    rows, count = batch.model.rows(species), state.shape[1]
    if batch.model.settles_slowly and period == 1:
        return growth_rates(batch, varied, _seeded(batch, state, species))[rows[0]]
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


def _until_sure(years: int, batch: Batch, varied: np.ndarray, state: np.ndarray, species: str) -> np.ndarray:
    rates, points = np.full(state.shape[1], np.nan), np.arange(state.shape[1])
    state = batch.invade(varied, _seeded(batch, state, species), _BURN_IN, species)[0].state
    blocks = np.empty((0, len(points)))
    while len(points) and len(blocks) * _BLOCK < years:
        run, growth = batch.invade(varied[:, points], state, _BLOCK, species)
        state, blocks = run.state, np.vstack([blocks, smooth_weights(0, _BLOCK, _BLOCK) @ growth])
        if len(blocks) in _SURE:
            mean, error = blocks.mean(axis=0), blocks.std(axis=0, ddof=1) / len(blocks) ** 0.5
            sure = np.abs(mean) > _SURE[len(blocks)] * error
            rates[points[sure]] = mean[sure]
            points, state, blocks = points[~sure], state[:, ~sure], blocks[:, ~sure]
    return rates
