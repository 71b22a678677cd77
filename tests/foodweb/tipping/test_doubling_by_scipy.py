"""The period-doubling point and its derivatives, by SciPy alone.

Two rows of data/threshold_sensitivities.csv are off by 2% and 4%. A stage starts to starve within the
season there, so a fixed-step Jacobian is noisy, and a difference of two thresholds magnifies the noise.
"""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from benchmarks.foodweb.peers import SEASON, START, rates

pytestmark = pytest.mark.slow
NUDGES = 1 + 1e-3 * np.hstack([np.zeros((9, 1)), np.eye(9), -np.eye(9)])


def transition(growth, death, log_ratio):
    x = np.minimum((1 - death / np.maximum(growth, 1e-12)) * log_ratio, 600)
    return (death - growth) / np.expm1(x)


def doubling_points(clupeid, maintenance):
    """Newton's method for the orbit and secants for its multiplier, for all cases in one solve."""
    cod = np.array([[0.452], [0.462]]) + 1.1 * (clupeid - 0.2) - 230 * (maintenance - 0.015)
    state = np.tile(np.array(START)[:, None, None], (1, *cod.shape))

    def field(_, y):
        y = y.reshape(13, *cod.shape, 19)
        fishing = cod[..., None] / SEASON, clupeid[:, None] / SEASON
        return np.ravel(rates(y, *fishing, lambda x: np.maximum(x, 0), transition, maintenance[:, None])[:13])

    for round_ in range(8):
        start = np.concatenate([state[..., None] * NUDGES[:, None, None], np.zeros((4, *cod.shape, 19))])
        y = solve_ivp(field, (0, SEASON), start.ravel(), rtol=1e-10, atol=1e-12, t_eval=[SEASON]).y.reshape(
            start.shape
        )
        y[3], y[6] = y[3] + y[9] + y[10], y[6] + y[11] + y[12]
        relative = np.moveaxis(y[:9] / state[..., None], 0, -2)
        jacobian = (relative[..., 1:10] - relative[..., 10:]) / 2e-3
        step = np.linalg.solve(np.eye(9) - jacobian, relative[..., :1] - 1)[..., 0]
        state = state * (1 + np.moveaxis(step, -1, 0))
        low, high = np.linalg.eigvals(jacobian).real.min(axis=-1) + 1
        found = cod[0] + (cod[1] - cod[0]) * low / (low - high)
        if round_ == 4:
            cod = found + np.array([[-5e-4], [5e-4]])
    return found


def test_the_corrected_derivatives(corrected_sensitivities):
    found = doubling_points(0.2 + np.array([0, -2e-3, 2e-3, 0, 0]), 0.015 + np.array([0, 0, 0, -1e-5, 1e-5]))
    assert found[0] == pytest.approx(0.45764, abs=1e-4)
    assert (found[2] - found[1]) / 4e-3 == pytest.approx(corrected_sensitivities["clupeid.fishing"], rel=2e-3)
    assert (found[4] - found[3]) / 2e-5 == pytest.approx(
        corrected_sensitivities["cod.juvenile.maintenance"], rel=2e-3
    )
