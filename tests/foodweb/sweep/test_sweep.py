import numpy as np
import pytest
import xarray as xr

import fishweb as fw
from fishweb.foodweb import sweep

CONTINUOUS = {"cod.continuous_share": 1, "clupeid.continuous_share": 1, "clupeid_food.max_density": 130}
PATHS = ["cod.fishing", "clupeid.fishing"]


@pytest.mark.parametrize(("name", "changes"), [("sweep", {}), ("sweep_continuous", CONTINUOUS)])
def test_the_reference_sweeps_hold_at_default_settings(baltic, reference, name, changes):
    expected = reference(name)
    table = sweep(baltic.set(changes), {path: expected[path].unique() for path in PATHS}).table
    expected = expected[~expected["sensitive"]].set_index(PATHS).drop(columns="sensitive")
    ours = table.set_index(PATHS).loc[expected.index, expected.columns]
    np.testing.assert_allclose(ours, expected, rtol=1e-3, atol=1e-4)
    assert list(table.columns[:18]) == [*PATHS, *baltic.outputs, "status"]


def test_means_and_extremes_cover_the_last_years(lake, lake_by_scipy):
    grid = sweep(lake, {"perch.fishing": [0.1, 1.5]}, years=10, rtol=1e-9)
    for position, fishing in enumerate([0.1, 1.5]):
        last = lake_by_scipy(10, fishing)[4:, 1]
        ours = [grid[f"perch.yield{suffix}"][position] for suffix in ("", ".min", ".max")]
        np.testing.assert_allclose(ours, [last.mean(), last.min(), last.max()], rtol=1e-6)


def test_any_parameter_can_vary_and_the_final_state_continues(lake):
    vary = {"season_days": [150, 180], "perch.juvenile.growth_share": [0.9, 1], "perch.adult.biomass": [1, 2]}
    grid = sweep(lake, vary, years=10, rtol=1e-8)
    point = {"season_days": 150, "perch.juvenile.growth_share": 0.9, "perch.adult.biomass": 1}
    run = fw.foodweb.simulate(lake.set(point), schedule={"perch.fishing": [0.3] * 10})
    for name, value in run.final.items():
        np.testing.assert_allclose(grid[f"{name}.final"].sel(point), value, rtol=1e-5)
    np.testing.assert_allclose(grid["perch.adults"].sel(point), run["perch.adults"][4:].mean(), rtol=1e-5)
    assert "perch.adult.biomass = 2" in grid.plot().get_suptitle()


def test_a_point_is_independent_of_its_neighbours_even_absurd_ones(baltic):
    rates = np.linspace(0, 2, 40)
    plain = sweep(baltic, {"cod.fishing": rates, "clupeid.fishing": [0.2]}, years=40)
    mixed = sweep(
        baltic, {"cod.fishing": [1e9, *rates[::-1], 1e300], "clupeid.fishing": [1.7, 0.2]}, years=40
    )
    xr.testing.assert_equal(mixed.sel({"cod.fishing": rates, "clupeid.fishing": [0.2]}), plain)
    absurd = mixed.sel({"cod.fishing": [1e9, 1e300]})
    assert (absurd["status"] != "ok").all()
    assert absurd["cod.adults"].isnull().all()
    assert absurd["cod.adults.max"].isnull().all()
    assert mixed.failed
    assert "cod.fishing 1e+09" in mixed.warnings[0]
    assert plain[list(baltic.outputs)].to_dataarray().min() >= 0


def test_drifting_points_are_named(baltic):
    grid = sweep(baltic, {"cod.fishing": [0.17, 0.4, 1.6], "clupeid.fishing": [0.5]})
    assert grid["drifting"].values.ravel().tolist() == [False, False, True]
    assert "--long-run" in grid.warnings[0]


def test_following_shows_hysteresis(baltic):
    vary = {"cod.fishing": np.arange(0.35, 0.555, 0.01), "clupeid.fishing": [0.2]}
    grid = sweep(baltic, vary, follow="cod.fishing", years=1000).squeeze()
    up, down = (grid["cod.adults"].sel(direction=way) for way in ("up", "down"))
    between = {"cod.fishing": slice(0.435, 0.475)}
    assert up.sel(between).min() > 2
    assert down.sel(between).max() < 0.1
    np.testing.assert_allclose(down[0], up[0], rtol=1e-3)
    assert max(up[-1], down[-1]) < 1e-3
    assert "twofold apart" in grid.summary()
    assert len(grid.plot().axes[0].lines) == 2


def test_the_map_is_relative_to_the_models_own_values_and_is_saved_whole(baltic, tmp_path):
    grid = sweep(baltic, {"cod.fishing": [0.3, 0.4], "clupeid.fishing": [0.2, 0.5]}, relative=True)
    baseline = grid["cod.yield"].sel({"cod.fishing": 0.4, "clupeid.fishing": 0.2})
    assert grid.settings["baseline"]["cod.yield"] == baseline
    assert grid.plot().axes[1].collections[0].get_array()[0, 1] == 1
    grid.save(tmp_path / "grid.nc")
    xr.testing.assert_identical(fw.load(tmp_path / "grid.nc"), grid)


def test_float32_is_close_and_says_what_it_is(lake):
    rough, exact = (
        sweep(lake, {"perch.fishing": [0.1, 1.5]}, precision=name) for name in ("float32", "float64")
    )
    np.testing.assert_allclose(rough["perch.adults"], exact["perch.adults"], rtol=1e-3)
    assert "float32" in rough.warnings[-1]


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ({}, {}, "Name what to vary"),
        ({"cod.fishing": [0, np.nan]}, {}, "is nan"),
        ({"cod.fishing": [1, 1]}, {}, "twice"),
        ({"cod.fishing": 1.0}, {}, "flat list"),
        ({"cod.fishing": np.arange(4000), "clupeid.fishing": np.arange(4000)}, {}, "16,000,000 points"),
        ({"cod.fishing": [1]}, {"years": 0}, "years is 0"),
        ({"cod.fishing": [1]}, {"follow": "clupeid.fishing"}, "not varied"),
        ({"cod.fishing": [1]}, {"follow": "cod.fishing", "long_run": True}, "exclude"),
        ({"cod.fishing": [1]}, {"client": "tcp://127.0.0.1:1"}, "distributed.Client"),
    ],
)
def test_bad_requests_are_refused(baltic, vary, options, message):
    with pytest.raises(fw.InputError, match=message):
        sweep(baltic, vary, **options)


def test_following_a_helpful_parameter_invents_no_hysteresis(baltic):
    vary = {"clupeid_food.max_density": np.linspace(2, 62, 13)}
    assert (
        "like adult biomass" in sweep(baltic, vary, follow="clupeid_food.max_density", years=2000).summary()
    )
