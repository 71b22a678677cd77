"""How a threshold moves with every parameter, by implicit differentiation.

A threshold solves the orbit's equations together with |multiplier| = 1. The multiplier's derivative is a
second derivative of the map. Automatic differentiation would miss the part of it that comes from the
moment at which a stage begins to starve, so it is taken as a central difference of exact Jacobians along
the one direction that matters, the multiplier's eigenvector. That serves all parameters at once.
"""

import numpy as np
import scipy.linalg

from fishweb.foodweb._tipping.continuation import Node
from fishweb.foodweb._tipping.system import Orbits

_RTOL, _NUDGE = 1e-12, 1e-3


def critical_mode(orbits: Orbits, node: Node, by_state: np.ndarray) -> tuple[complex, np.ndarray, np.ndarray]:
    """The map's critical eigenvalue at an event, and its left and right eigenvectors over all states."""
    rows = orbits.rows
    if node.invader:
        rows = orbits.line.batch.model.rows(node.invader)
    values, lefts, rights = scipy.linalg.eig(by_state[np.ix_(rows, rows)], left=True)  # pyright: ignore
    multipliers = orbits.multipliers(values)
    distances = {
        "period_doubling": np.abs(multipliers + 1),
        "cycle_onset": np.abs(np.abs(multipliers) - 1) + (np.imag(values) <= 0),
    }.get(str(node.event), np.abs(multipliers - 1))
    which = distances.argmin()
    left, right = np.zeros((2, len(by_state)), complex)
    left[rows], right[rows] = lefts[:, which].conj(), rights[:, which]
    return complex(values[which]), left, right


def threshold_derivatives(orbits: Orbits, node: Node) -> np.ndarray:
    """The derivative of the threshold's value for each of the batch's parameters."""
    (shape, amounts), share, members = (
        orbits.unpack(node.point),
        node.point[-1],
        orbits.line.coordinates.members,
    )
    inputs = len(shape) + len(amounts)
    everything = np.arange(inputs + len(orbits.line.values))

    def slopes(move: np.ndarray) -> np.ndarray:
        return orbits.slopes(shape + move, amounts, share, everything, _RTOL)[1]

    first = slopes(0 * shape)
    eigenvalue, left, right = critical_mode(orbits, node, first[:, : len(shape)])
    right = (
        right * _NUDGE / np.abs(right / (np.abs(shape) + 0.01 * (members @ shape) @ members + 1e-300)).max()
    )
    second = sum(
        unit * (slopes(part) - slopes(-part)) / 2
        for unit, part in ((1, right.real), (1j, right.imag))
        if part.any()
    )
    modulus = (left @ second / (left @ right) / (1 if orbits.equilibria else eigenvalue)).real
    sums = np.zeros((len(orbits.species), len(everything)))
    sums[:, : len(shape)] = members[orbits.species]
    equations = np.vstack([(first - np.eye(*first.shape))[orbits.rows], sums, modulus])
    return -np.linalg.solve(equations[:, orbits.columns], equations[:, inputs:])[-1]
