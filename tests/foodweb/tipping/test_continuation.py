"""Continuation on small maps whose bifurcations are known in closed form."""

import numpy as np
import pytest

from fishweb.foodweb._tipping.continuation import JUNCTION_OFFSET, Limit, Local, correct, follow


def system_of(step, period=1):
    def iterate(point):
        state = point[:-1]
        for _ in range(period):
            state = np.atleast_1d(step(state, point[-1]))
        return state

    def system(point, precise):
        jacobian = np.column_stack(
            [iterate(point + 1e-30j * unit).imag / 1e-30 for unit in np.eye(len(point))]
        )
        return Local(
            iterate(point) - point[:-1],
            jacobian - np.eye(*jacobian.shape),
            np.linalg.eigvals(np.nan_to_num(jacobian[:, :-1])),
        )

    return system


def trace(system, guess, low, high, normal=None, **options):
    guess = np.array(guess, float)
    start = correct(
        system, guess, np.eye(len(guess))[-1] if normal is None else np.array(normal, float), precise=True
    )
    return follow(system, start, [Limit(-1, low, 1, "end"), Limit(-1, high, -1, "end")], **options)


def events(nodes):
    return [(node.event, pytest.approx(node.point[-1], abs=1e-6)) for node in nodes if node.event]


def logistic(x, r):
    return r * x * (1 - x)


def test_the_logistic_map_doubles_at_3_and_at_1_plus_root_6():
    nodes, reason = trace(system_of(logistic), [0.5, 2], 2, 3.5)
    assert (events(nodes), reason) == ([("period_doubling", 3), ("end", 3.5)], None)
    assert all(node.stable == (node.point[-1] < 3 + 1e-6) for node in nodes)
    nodes, _ = trace(system_of(logistic, 2), [2 / 3 + JUNCTION_OFFSET, 3], 2, 3.5, normal=[1, 0])
    assert events(nodes) == [("period_doubling", 1 + np.sqrt(6)), ("end", 3.5)]


def test_a_doubled_branch_ends_where_it_rejoins_its_parent():
    def halfway(point):
        return np.array([logistic(*point), point[1]])

    nodes, reason = trace(system_of(logistic, 2), [0.8, 3.2], 2, 3.5, normal=[0, -1], halfway=halfway)
    assert (nodes[-1].event, reason) == ("junction", None)
    np.testing.assert_allclose(nodes[-1].point, [2 / 3, 3], atol=1e-3)


def test_a_harvested_stock_folds_at_its_maximum_yield_and_returns_unstable():
    nodes, _ = trace(system_of(lambda x, catch: x + 0.8 * x * (1 - x) - catch), [1, 0], 0, 1)
    assert events(nodes) == [("fold", 0.2), ("end", 0)]
    assert (nodes[0].stable, nodes[-2].stable) == (True, False)


def test_the_delayed_logistic_map_begins_to_cycle_at_2():
    nodes, _ = trace(
        system_of(lambda x, r: np.array([r * x[0] * (1 - x[1]), x[0]])), [0.2, 0.2, 1.2], 1.2, 2.5
    )
    assert events(nodes) == [("cycle_onset", 2), ("end", 2.5)]


def test_two_real_multipliers_with_product_1_are_no_threshold():
    nodes, _ = trace(system_of(lambda x, p: np.array([2 * x[0], p * x[1]])), [0, 0, 0.1], 0.1, 0.9)
    assert events(nodes) == [("end", 0.9)]


def test_a_closed_branch_is_followed_once():
    nodes, reason = trace(system_of(lambda x, p: x + 0.3 * (1 - x**2 - p**2)), [1, 0], -2, 2)
    assert (events(nodes), reason) == ([("fold", 1), ("fold", -1), ("closed", nodes[-1].point[-1])], None)


def test_a_branch_that_breaks_off_says_where_and_why():
    nodes, reason = trace(system_of(lambda x, p: 0.5 * x + (p if p.real < 0.7 else np.nan * p)), [0, 0], 0, 1)
    assert nodes[-1].point[-1] == pytest.approx(0.7, abs=1e-5)
    assert "Newton" in reason
