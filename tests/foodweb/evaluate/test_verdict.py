"""Safe rules, the best one, doubts about them, figures and files."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fishweb as fw
from fishweb.foodweb._evaluate.figures import frontier
from fishweb.foodweb._evaluate.verdict import highest_risk

AXES = {"pike.rule.target": [0.02, 0.08, 0.3, 0.12], "roach.rule.target": [0.0, 0.1, 0.6]}
LIMITS = {"pike.limit": 0.25, "pike.collapse_limit": 0.1, "roach.limit": 0.03}


@pytest.fixture(scope="module")
def found(on_grid):
    return on_grid(AXES | LIMITS)


def warned(result, words):
    return any(words in warning for warning in result.warnings)


def test_the_best_is_the_safe_rule_with_the_most_valuable_catch(found):
    table = found.table
    assert list(table.columns[:7]) == [
        *AXES,
        *("roach", "roach.yield", "roach.risk", "roach.collapse_probability", "roach.variability"),
    ]
    safe = table[(table["pike.risk"] < 0.05) & (table["roach.risk"] < 0.05)]
    value = 3 * table["pike.yield"] + table["roach.yield"]
    assert table["safe"].sum() == len(safe) > 1 and value.idxmax() not in safe.index
    assert table.index[table["best"]].tolist() == [value[safe.index].idxmax()]
    assert (
        found.best == table.loc[table["best"], list(AXES)].iloc[0].to_dict() == found.settings["samples_at"]
    )
    assert "largest value of the catch comes from pike.rule.target" in found.summary()


def test_the_best_rule_must_bear_every_circumstance(on_grid):
    result = on_grid(AXES | LIMITS | {"capacity": [2.0, 1.2]})
    safe = result["safe"].all("capacity")
    assert (result["safe"].any("capacity") & ~safe).any()
    mean = result["total_yield"].mean("capacity").where(safe)
    assert list(result.best) == list(AXES) and mean.sel(result.best) == mean.max()
    assert result["best"].sum() == 2 and "safe at every capacity" in result.summary()


def test_it_says_when_none_is_safe_and_when_replicates_are_too_few(on_grid):
    none = on_grid(AXES | {"pike.limit": 5.0})
    assert none.best is None and not none["best"].any() and "No rule is safe" in none.summary()
    (doubt,) = (its for its in on_grid(AXES | LIMITS, replicates=20).warnings if "cannot show" in its)
    assert "--replicates 59" in doubt
    assert not warned(on_grid(AXES | LIMITS, replicates=59), "cannot show")
    point = {"pike.rule.target": 0.08, "roach.rule.target": 0.0}  # Its risk is 6%.
    assert warned(on_grid(point | LIMITS), "Nothing is marked safe, but")
    assert warned(on_grid(point | LIMITS, max_risk=0.07), "The risk is within Monte Carlo error of 7%")
    assert not warned(on_grid(point | LIMITS, max_risk=0.2), "Monte Carlo") and not none.warnings
    assert stats.binom.cdf(4, 200, highest_risk(0.02, 200)) == pytest.approx(0.05)


def test_a_stock_that_is_still_falling_is_named(on_grid):
    exempt = {"pike.limit": 0, "pike.collapse_limit": 0, "roach.limit": 0, "pike.rule.cutoff": 0}
    fading = exempt | {"pike.rule.trigger": 0}
    assert warned(on_grid(fading | {"pike.rule.target": 0.3}), "biomass of pike is still falling")
    assert not warned(on_grid(exempt, years=100), "still falling")


def test_an_absurd_point_fails_alone(on_grid, found):
    result = on_grid(LIMITS | found.best | {"growth": [1.0, 1e300]}, max_steps=200)
    assert result["failed"].values.tolist() == [0, 200] and result["status"][1] != "ok"
    assert result["pike"][0] == found["pike"].sel(found.best) and np.isnan(result["pike.yield"][1])
    assert result.failed and result.best is None and "nan" not in result.summary()


@pytest.mark.slow
def test_the_default_limit_follows_the_web_and_not_its_fishing(pond):
    axes = {"capacity": [1.0, 1.2], "pike.fishing": [0.05, 0.1]}
    result = fw.foodweb.evaluate(pond, axes, years=2)
    # Without fishing, the pike holds the roach at 0.25.
    pike = 1.25 * (1 - 0.25 / np.array(axes["capacity"]))
    np.testing.assert_allclose(result["pike.limit"], np.outer(pike, [0.2, 0.2]), rtol=2e-3)
    np.testing.assert_allclose(result["roach.limit"], 0.05, rtol=2e-3)


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5)), max_size=12))
def test_the_frontier_is_what_nothing_beats(points):
    x, y = np.reshape(points, (-1, 2)).T.astype(float)
    unbeaten = {a for a in points if not any(b != a and b[0] >= a[0] and b[1] >= a[1] for b in points)}
    assert [points[at] for at in frontier(x, y)] == sorted(unbeaten)


def test_a_saved_result_reopens(found, tmp_path):
    found.save(tmp_path / "rules.nc")
    again = fw.load(tmp_path / "rules.nc")
    pd.testing.assert_frame_equal(again.table, found.table)
    xr.testing.assert_identical(again.samples, found.samples)
    assert (
        again.tables()["samples"].set_index(["replicate", "year"])["pike"][2, 3]
        == found.samples["pike"][1, 2]
    )
    assert (again.summary(), again.best) == (found.summary(), found.best)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "axes",
    [
        {},
        {"pike.rule.target": [0.1, 0.3]},
        AXES | {"capacity": [2, 3]},
        {"growth": [1e300, 1e301]},
        AXES | {"pike.limit": 9},
    ],
    ids=["one rule", "one axis", "three axes", "all failed", "none safe"],
)
def test_every_kind_of_result_is_drawn_and_saved(on_grid, axes, tmp_path):
    result = on_grid(LIMITS | axes, replicates=10, max_steps=200)
    for suffix in ("nc", "json", "csv"):
        result.save(tmp_path / f"rules.{suffix}")
    again = fw.load(tmp_path / "rules.nc")
    assert again.summary() == result.summary() and not re.search(r"\bnan\b", result.summary())
    for name in again.figures():
        again.plot(name).savefig(tmp_path / "figure.png", dpi=30)


def test_the_figures_show_the_best_rule_and_its_paths(found):
    best = found.data.sel(found.best)
    (star,) = (line for line in found.plot().axes[0].lines if line.get_label() == "the best rule")
    assert star.get_xydata().tolist() == [[best["roach.yield"], best["pike.yield"]]]
    cells = found.plot("risk", species="pike").axes[0].collections[0]
    red, _, blue, _ = cells.to_rgba(np.array([0, 0.0499, 0.05, 1])).T
    assert (blue > red).tolist() == [True, True, False, False]
    np.testing.assert_array_equal(cells.get_array(), found["pike.risk"].sortby(list(AXES)).T)
    median = found.plot("paths", species="pike").axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(median, found.samples["pike"].median("replicate"))
