"""Thresholds on cycles and in chaos, in yearly maps whose answers are known."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

from fishweb.foodweb import from_equations, tipping_points


def yearly(step, start, parameters, **options):
    return from_equations(
        lambda t, state, p: {name: 0 * value for name, value in state.items()},
        start=start,
        parameters=parameters,
        year_end=step,
        **options,
    )


def test_each_fold_of_a_7_year_cycle_is_listed_once():
    """The delayed logistic map locks into seven years. Its branch passes through all seven phases."""
    web = yearly(
        lambda s, p: {"young": p["growth"] * s["young"] * (1 - s["old"]), "old": s["young"]},
        {"young": 0.5, "old": 0.4},
        {"growth": 2.19},
        species={"moth": ["young", "old"]},
    )
    found = tipping_points(web, "growth", (2.15, 2.22))
    growth = np.linspace(2.15, 2.22, 701)
    years = [np.full(701, 0.4), np.full(701, 0.5)]
    for _ in range(30_000):
        years = [*years[-7:], growth * years[-1] * (1 - years[-2])]
    locked = growth[np.abs(years[-1] - years[-8]) < 1e-9]
    folds = found.table.query("kind == 'fold' and period == 7 and stable")
    np.testing.assert_allclose(folds["growth"], locked[[0, -1]], atol=2e-4)
    assert found.branches.query("period == 7")["branch"].nunique() == 1
    assert found.ranges.query("state == 'persists'")[["lower", "upper"]].values.tolist() == [[2.15, 2.22]]


@pytest.mark.slow
def test_recovery_on_chaos_is_where_the_invasion_rate_changes_sign():
    """However a Ricker stock swings, its mean is 1, so a rare predator grows by 0.5 - fishing."""
    web = yearly(
        lambda s, p: {
            "prey": s["prey"] * jnp.exp(2.9 * (1 - s["prey"]) - 0.01 * s["predator"]),
            "predator": s["predator"] * jnp.exp(0.5 * s["prey"] - p["fishing"] - s["predator"]),
        },
        {"prey": 0.7, "predator": 0.1},
        {"fishing": 0.2},
    )
    found = tipping_points(web, "fishing", (0.1, 1.3))
    row = found.table.query("recovery").squeeze()
    assert (row["species"], row["method"], row["collapse"], found.warnings) == (
        "predator",
        "simulation",
        True,
        (),
    )
    assert row["lower"] <= 0.5 <= row["upper"] and row["fishing"] == pytest.approx(0.5, abs=1e-3)
    assert "two_states" not in set(found.ranges["state"])


def test_chaos_collapses_where_its_lowest_trough_meets_the_allee_threshold():
    def step(stock, growth, exp=np.exp):
        return stock * exp(growth * (1 - stock) * (stock - 0.2))

    def trough(growth):
        return step(-minimize_scalar(lambda stock: -step(stock, growth), bounds=(0.2, 1)).fun, growth) - 0.2

    web = yearly(lambda s, p: {"cod": step(s["cod"], p["growth"], jnp.exp)}, {"cod": 0.9}, {"growth": 2.0})
    found = tipping_points(web, "growth", (1, 6))
    row = found.table.query("collapse").squeeze()
    assert row["kind"] == "crisis" and row["growth"] == pytest.approx(brentq(trough, 3, 6), abs=5e-3)
    assert found.ranges[["state", "lower", "upper"]].values.tolist() == [
        [state, 1, row["growth"]] for state in ("persists", "two_states")
    ]
    assert not found.warnings and "nowhere safe" in found.summary()
