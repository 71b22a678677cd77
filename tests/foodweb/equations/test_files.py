"""A user's own file with the commands, in saved results, in checkpoints and on a cluster."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fishweb as fw
from fishweb.foodweb._models.equations import model

EXAMPLE = fw.datasets.path("equations").read_text(encoding="utf-8")
SWEEP = "sweep", "--model", "own.py", "--vary", "pike.fishing=0:0.3:4", "--years", 20


@pytest.fixture
def own(tmp_path, monkeypatch):
    monkeypatch.setattr(model, "known", {})
    (tmp_path / "own.py").write_text(EXAMPLE, encoding="utf-8")
    return tmp_path / "own.py"


def test_a_saved_result_holds_no_code_and_reopens_without_the_file(cli, own):
    assert cli("simulate", "--model", own, "--samples", 3, "-o", "run.nc", "-o", "run.json").status == 0
    own.unlink()
    model.known.clear()
    assert b"half_saturation" in (saved := own.with_name("run.json").read_bytes()) and b"lambda" not in saved
    shown = cli("show", "run.nc", "-o", "run.html")
    assert shown.status == 0 and "pike: biomass from" in shown.out
    web = fw.load("run.nc").web
    assert web["pike.fishing"] == 0.2
    with pytest.raises(fw.InputError, match="holds no code"):
        fw.foodweb.simulate(web)


def test_a_checkpoint_notices_changed_equations_but_not_a_comment(cli, own):
    assert cli(*SWEEP, "--checkpoint", "kept", "-o", "a.csv").status == 0
    own.write_text(f"# Checked.\n{EXAMPLE}", encoding="utf-8")
    assert cli(*SWEEP, "--checkpoint", "kept", "-o", "a.csv").status == 0
    own.write_text(EXAMPLE.replace("(1 - roach", "(1.001 - roach"), encoding="utf-8")
    refused = cli(*SWEEP, "--checkpoint", "kept", "-o", "a.csv")
    assert refused.status == 2 and "the fingerprint of the equations" in refused.err


def test_each_file_gets_its_own_neighbours(tmp_path):
    for folder, capacity in (("north", 300.0), ("south", 500.0)):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "biology.py").write_text(f"CAPACITY = {capacity}")
        (tmp_path / folder / "own.py").write_text(
            "import biology\n" + EXAMPLE.replace("300.0", "biology.CAPACITY")
        )
        assert fw.foodweb.load(tmp_path / folder / "own.py")["capacity"] == capacity


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("web = (", "own.py, line 1"),
        ("\nimport no_such_library", "own.py, line 2 (import no_such_library): ModuleNotFoundError"),
        ("web = 1", "its variable web is a int"),
        ("", "it has no variable web"),
        ("raise SystemExit", "SystemExit"),
        (EXAMPLE.replace('p["attack"]', 'p["atack"]'), "own.py, line 13"),
        (EXAMPLE.replace('"growth": 1.0', '"growth": "1,0"'), "own.py, line 20: parameters['growth']"),
    ],
)
def test_a_faulty_file_is_named_with_its_line(cli, own, text, words):
    own.write_text(text, encoding="utf-8")
    refused = cli("simulate", "--model", own)
    assert refused.status == 2 and words in refused.err and len(refused.err.splitlines()) == 1


@pytest.mark.slow
def test_risk_takes_the_equations_of_a_saved_fit_from_their_file(cli, own):
    run = fw.foodweb.simulate(fw.foodweb.load(own), years=30).table
    noisy = run[["roach", "pike"]] * np.exp(np.random.default_rng(1).normal(0, 0.05, (30, 2)))
    pd.concat([run["year"], noisy], axis=1).to_csv("seen.csv", index=False)
    fit = "calibrate", "seen.csv", "--model", own, "--free", "efficiency", "-o", "fit.nc"
    assert "cannot hold your own equations" in cli(*fit, "--save-model", "fit.toml").err
    assert cli(*fit).status == 0
    model.known.clear()
    risk = "risk", "fit.nc", "--vary", "pike.fishing=0.2,0.4", "--no-threshold", "-o", "risk.csv"
    assert "--model" in cli(*risk).err
    own.with_name("other.py").write_text(EXAMPLE.replace("(1 - roach", "(2 - roach"), encoding="utf-8")
    assert "not the model that was fitted" in cli(*risk, "--model", "other.py").err
    assert cli(*risk, "--model", own).status == 0
    assert pd.read_csv("risk.csv")["pike.collapse_probability"].tolist() == [0, 1]


@pytest.mark.slow
def test_workers_get_the_equations_and_the_files_that_they_import(cli, own, tmp_path_factory):
    from distributed import LocalCluster

    own.with_name("own_feeding.py").write_text("def half(x):\n    return x / 2\n")
    own.write_text(
        EXAMPLE.replace("import fishweb", "import own_feeding\nimport fishweb").replace(
            "eaten - (", "own_feeding.half(2 * eaten) - ("
        )
    )
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=0, **options) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += [
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
            "--no-nanny",
        ]
        with subprocess.Popen(
            command, cwd=tmp_path_factory.mktemp("worker"), stderr=subprocess.DEVNULL
        ) as worker:
            try:
                done = cli(*SWEEP, "--scheduler", cluster.scheduler_address, "-o", "far.nc")
            finally:
                worker.kill()
    assert done.status == 0, done.err
    assert cli(*SWEEP, "-o", "near.nc").status == 0
    xr.testing.assert_equal(fw.load("far.nc"), fw.load("near.nc"))
