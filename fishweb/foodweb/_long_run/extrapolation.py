"""Skipping many years of slow change, with the error under control.

Newton's method would jump to any orbit nearby, stable or not, reachable or not. An extrapolation instead
follows the linearised dynamics for m periods, z + (1 + J + ... + J^(m-1)) f, and is kept only if what the
linearisation neglects could not add up to much over that time. Near a stable orbit m grows without bound
and it becomes a Newton step; near an unstable one it moves away, as the real run would.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from fishweb.foodweb._long_run.attractors import ACCURACY, AGREEMENT, PRECISE_RTOL
from fishweb.foodweb._long_run.coordinates import Coordinates
from fishweb.foodweb._solvers.batch import Batch

_DOUBLINGS = 21  # Two million periods stand for eternity.
_TRIES = 3
_FEWEST_YEARS = 32  # About what an extrapolation costs.
_LARGEST_DEFECT = 0.05
_JACOBIAN_ERROR = 25  # At most, as a multiple of rtol.


class Extrapolation(NamedTuple):
    state: np.ndarray
    moved: np.ndarray  # How far, in the logarithms; 0 where no move was kept.
    arrived: np.ndarray  # On a stable orbit of the species that are not rare.
    near: np.ndarray  # At such an orbit, but from too far away to be sure that it is stable.


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


def _size(vectors: np.ndarray) -> np.ndarray:
    return np.nan_to_num(np.abs(vectors).max(axis=-1), nan=np.inf, posinf=np.inf)


def _multipliers(matrices: np.ndarray) -> np.ndarray:
    finite = np.asarray(np.isfinite(matrices).all(axis=(1, 2)))
    return np.where(
        finite[:, None], np.linalg.eigvals(np.where(finite[:, None, None], matrices, 0.0)), np.nan
    )


def spectral_radius(matrices: np.ndarray) -> np.ndarray:
    return np.abs(_multipliers(matrices)).max(axis=1, initial=0)


def yearly_jacobians(
    batch: Batch, coordinates: Coordinates, varied: np.ndarray, state: np.ndarray, years: int, rtol: Any
) -> np.ndarray:
    """The derivative of the state some years on, as (points, states, states); 0 for an absent species."""
    # Like directions take like steps, so they share the lanes.
    columns, points = np.nonzero(~coordinates.states_of(coordinates.totals(state) == 0))
    sizes = np.exp(coordinates.encode(state))[columns, points]
    rtol = np.broadcast_to(rtol, state.shape[1])[points]
    direction = np.eye(len(state))[:, columns] * sizes
    slope = batch.differentiate(varied[:, points], state[:, points], years, by_state=direction, rtol=rtol)[1]
    jacobians = np.zeros((state.shape[1], len(state), len(state)))
    jacobians[points, :, columns] = (slope.state / sizes).T
    return jacobians


def _linearised(
    batch: Batch,
    coordinates: Coordinates,
    varied: np.ndarray,
    state: np.ndarray,
    period: int,
    rare: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The Jacobians among the species that are not rare, and their spectral radii."""
    state = coordinates.without(state, rare)
    jacobians = yearly_jacobians(batch, coordinates, varied, state, period, batch.rtol)
    multipliers = _multipliers(jacobians)
    # Where the solver's error could decide between growth and decline, it is made smaller. A slow, steady
    # drift needs less care, because it is what an extrapolation follows and checks.
    care = np.where((np.angle(multipliers) == 0) & (period == 1), 1 / AGREEMENT, _JACOBIAN_ERROR)
    rtol = (np.abs(1 - np.abs(multipliers)) / care).min(axis=1)
    if len(close := np.flatnonzero(rtol < batch.rtol)):
        rtol = np.maximum(rtol[close], min(batch.rtol, PRECISE_RTOL))
        jacobians[close] = yearly_jacobians(
            batch, coordinates, varied[:, close], state[:, close], period, rtol
        )
        multipliers = multipliers.astype(complex)
        multipliers[close] = _multipliers(jacobians[close])
    return jacobians, np.abs(multipliers).max(axis=1)


def _in_logarithms(
    coordinates: Coordinates, jacobians: np.ndarray, here: np.ndarray, there: np.ndarray, counted: np.ndarray
) -> np.ndarray:
    scaled = (
        coordinates.mixing @ jacobians @ coordinates.unmixing * np.exp(here[:, None, :] - there[:, :, None])
    )
    return np.where(counted[:, :, None] & counted[:, None, :], scaled, 0.0)


def extrapolate(
    batch: Batch,
    coordinates: Coordinates,
    varied: np.ndarray,
    state: np.ndarray,
    period: int,
    rare: np.ndarray,
    reach: np.ndarray,
) -> Extrapolation:
    """Move each point at most `reach` in the logarithms. Rare species stay as they are."""

    def later(points: np.ndarray, state: np.ndarray) -> np.ndarray:
        return coordinates.encode(batch.advance(varied[:, points], state, period, rtol[points]).state).T

    raw, radius = _linearised(batch, coordinates, varied, state, period, rare)
    # The solver's error adds up over about 1 / (1 - radius) periods, and must stay well within the accuracy.
    rtol = np.minimum(batch.rtol, np.fmax(ACCURACY / 10 * np.minimum(np.abs(1 - radius), 0.1), PRECISE_RTOL))
    frozen = coordinates.states_of(rare)
    counted, points = ~frozen.T, np.arange(state.shape[1])
    here, there = coordinates.encode(state).T, later(points, state)
    jacobian = _in_logarithms(coordinates, raw, here, there, counted)
    # The small push stands for the noise that would take a real run off an unstable orbit.
    drift = np.where(counted, there - here + 1e-13 * np.cos(np.arange(len(state))), 0.0)

    powers, moves = [jacobian], [drift]
    while len(moves) <= _DOUBLINGS and powers[-1].any():
        moves.append(moves[-1] + _times(powers[-1], moves[-1]))
        power = powers[-1] @ powers[-1]
        powers.append(np.where(np.abs(power) < 1e-100, 0.0, power))  # Subnormal numbers are slow.
    powers, moves, last = np.array(powers), np.array(moves), len(moves) - 1
    lengths = np.maximum.accumulate(_size(moves))

    def state_at(trying: np.ndarray, move: np.ndarray) -> np.ndarray:
        return np.where(frozen[:, trying], state[:, trying], coordinates.decode((here[trying] + move).T))

    result = Extrapolation(state.copy(), np.zeros(len(points)), *np.zeros((2, len(points)), bool))
    reach, trying = reach.copy(), points
    for _ in range(_TRIES):
        doublings = (lengths[:, trying] <= reach[trying]).sum(axis=0) - 1
        worthwhile = (2.0**doublings * period >= _FEWEST_YEARS) | (doublings == last)
        trying, doublings = trying[worthwhile], doublings[worthwhile]
        if not len(trying):
            break
        move, length = moves[doublings, trying], lengths[doublings, trying]
        # The defect is measured halfway too, so that no feature of the map hides between the ends.
        both, probes = np.tile(trying, 2), np.concatenate([move, move / 2])
        reached = later(both, state_at(both, probes))
        defects = np.where(counted[both], reached - there[both] - _times(jacobian[both], probes), 0.0)
        octaves = np.arange(last + 1)[:, None]
        carried = 2.0**octaves * _size(_times(powers[:, both], defects))
        errors = _size(defects) + np.where(octaves < np.tile(doublings, 2), carried, 0.0).sum(axis=0)
        correction = defects[: len(trying)]
        for power in powers[:, trying]:
            correction = correction + _times(power, correction)
        error, defect = (np.maximum(*np.split(values, 2)) for values in (errors, _size(defects)))
        kept = (error <= AGREEMENT * np.maximum(length, ACCURACY)) & (defect <= _LARGEST_DEFECT)
        ends = kept & (doublings == last) & (error <= ACCURACY)
        # A move changes the multipliers by about its length, so they must not be much nearer than that to 1.
        arrived = ends & (length < 3 * (1 - radius[trying]))
        # Identical species rest anywhere on a line of orbits, along which a multiplier is exactly 1.
        residual = _size(np.where(counted[trying], (reached - here[both] - probes)[: len(trying)], 0.0))
        resting = (
            (np.abs(1 - radius[trying]) < ACCURACY / 10)
            & (residual < PRECISE_RTOL)
            & (length < ACCURACY)
            & ~arrived
        )
        ends, arrived, kept = ends & ~resting, arrived | resting, kept | resting
        move = np.where(ends[:, None], move + correction, move)
        result.state[:, trying[kept]] = state_at(trying[kept], move[kept])
        result.moved[trying[kept]], result.arrived[trying] = length[kept], arrived
        result.near[trying] = ends & ~arrived
        reach[trying] = length / 2
        trying = trying[~kept]
    return result


def nearest_orbit(
    batch: Batch,
    coordinates: Coordinates,
    varied: np.ndarray,
    state: np.ndarray,
    period: int,
    rare: np.ndarray,
) -> tuple[Extrapolation, np.ndarray]:
    """Newton's method from very near an orbit, and whether the orbit that it found is unstable."""
    batch, frozen = (
        dataclasses.replace(batch, rtol=min(batch.rtol, PRECISE_RTOL)),
        coordinates.states_of(rare),
    )
    moved = step = np.zeros(state.T.shape)
    radius = np.full(len(moved), np.nan)
    for _ in range(_TRIES):
        raw, radius = _linearised(batch, coordinates, varied, state, period, rare)
        here, there = (coordinates.encode(x).T for x in (state, batch.advance(varied, state, period).state))
        jacobian = np.nan_to_num(_in_logarithms(coordinates, raw, here, there, ~frozen.T), posinf=0, neginf=0)
        step = _times(np.linalg.pinv(np.eye(len(state)) - jacobian), np.where(frozen.T, 0.0, there - here))
        state, moved = np.where(frozen, state, coordinates.decode((here + step).T)), moved + step
    found = (_size(step) < ACCURACY / 10) & (_size(moved) < _LARGEST_DEFECT)
    return Extrapolation(state, _size(moved), found & (radius < 1), np.zeros_like(found)), found & (
        radius > 1
    )
