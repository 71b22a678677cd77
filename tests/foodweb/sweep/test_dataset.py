"""A sweep is a Dataset in every way."""

import copy
import datetime
import json

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import fishweb as fw


@pytest.fixture
def grid(lake):
    return fw.foodweb.sweep(lake, {"perch.fishing": [0.1, 0.2, 0.4]}, years=3)


def test_xarrays_plots_work_beside_fishwebs(grid):
    points = grid.plot.scatter(x="perch.adults", y="perch.yield", ax=Figure().subplots())
    np.testing.assert_array_equal(points.get_offsets(), np.c_[grid["perch.adults"], grid["perch.yield"]])
    assert len(copy.deepcopy(grid).plot(outputs=["perch.yield"]).axes) == 1


def test_a_users_attributes_and_variables_survive(grid, tmp_path):
    grid.attrs |= {"author": "Līga", "run": 3, "B/Bmsy": "high", "notes": {"checked": [True, None]}}
    grid.attrs["weights"] = np.array([0.5, 1.5])
    grid["perch.yield"].attrs["source"] = "logbooks"
    grid["value"] = 2 * grid["perch.yield"]
    grid.save(tmp_path / "a.nc")
    xr.testing.assert_identical(fw.load(tmp_path / "a.nc"), grid)
    grid.save(tmp_path / "a.json")
    assert json.loads((tmp_path / "a.json").read_bytes())["data"]["attrs"]["author"] == "Līga"


def test_an_attribute_that_no_file_can_hold_is_kept_as_text(grid, tmp_path):
    grid.assign_attrs(day=datetime.date(2020, 1, 2), kinds={1}).save(tmp_path / "a.nc")
    assert fw.load(tmp_path / "a.nc").attrs.items() >= {"day": "2020-01-02", "kinds": "{1}"}.items()
