"""Long food-web jobs report their progress as they go, and their advice works."""

import re
import shutil

import numpy as np
import pytest
import xarray as xr

import fishweb as fw
from fishweb._core import progress
from fishweb.foodweb._solvers.checkpoint import Checkpoint

LAKE = "--model", fw.datasets.path("lake")


@pytest.fixture
def every_job_is_long(monkeypatch):
    for name in ("_LONG_SECONDS", "_SECONDS_TO_MEASURE"):
        monkeypatch.setattr(progress, name, 1e-9)
    monkeypatch.setattr("fishweb.foodweb._solvers.traced._SECONDS_PER_STRETCH", 0)


@pytest.mark.parametrize(
    "line",
    [
        "simulate --years 2000",
        "sweep --vary perch.fishing=0.1,0.2",  # A single block.
        "sweep --vary perch.fishing=0:1:4 --follow perch.fishing --years 20",
        pytest.param("simulate --years 1000 --samples 32", marks=pytest.mark.slow),
        pytest.param("optimise --free perch.fishing=0:2 --maximise perch.yield", marks=pytest.mark.slow),
    ],
)
def test_a_long_job_says_so_and_each_option_that_it_names_works(cli, every_job_is_long, line):
    outcome = cli(*line.split(), *LAKE, "-o", "a.csv")
    notices = re.findall(r"Notice: (\w+) will take about (.*)", outcome.err)
    assert outcome.status == 0 and len(notices) == len(dict(notices)) > 0
    values = {
        "--years": 5,
        "--samples": 2,
        "--starts": 1,
        "--checkpoint": "kept",
        "--vary": "benthos.turnover=1",
    }
    advised = [word for flag in re.findall(r"--\w+", str(notices)) for word in (flag, values[flag])]
    assert advised and cli(*line.split(), *LAKE, "-o", "a.csv", *advised).status == 0
    assert ("--checkpoint" in advised) == line.startswith("sweep")


def test_a_long_run_in_stretches_equals_its_years_one_after_another(lake):
    fishing = np.linspace(0, 1, 300)
    whole = fw.foodweb.simulate(lake, schedule={"perch.fishing": fishing})
    start, yields = None, []
    for part in np.split(fishing, 3):
        run = fw.foodweb.simulate(lake, schedule={"perch.fishing": part}, start=start)
        start, yields = run.final, [*yields, *np.asarray(run["perch.yield"])]
    np.testing.assert_array_equal(whole["perch.yield"], yields)


def test_a_checkpoint_folder_that_vanishes_does_not_end_the_run(lake, tmp_path, monkeypatch, capsys):
    real, vary = Checkpoint.write, {"perch.fishing": np.linspace(0, 1, 200)}
    monkeypatch.setattr(
        Checkpoint, "write", lambda self, *block: (real(self, *block), shutil.rmtree(self.folder, True))
    )
    found = fw.foodweb.sweep(lake, vary, years=3, checkpoint=tmp_path / "kept")
    assert capsys.readouterr().err.count("has gone") == 1
    xr.testing.assert_identical(found, fw.foodweb.sweep(lake, vary, years=3))


def test_one_line_of_tipping_points_says_at_its_start_that_it_is_long(cli, every_job_is_long):
    line = "tipping", *LAKE, "--vary", "perch.fishing=0.1:0.2", "-o", "a.csv"
    (advice,) = re.findall(r"Notice: Finding tipping points may take .*(--[\w-]+)", cli(*line).err)
    assert cli(*line, advice).status == 0
