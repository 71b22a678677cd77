"""Checkpoints, interrupts, devices and clusters, with real processes."""

import json
import os
import resource
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr

import fishweb as fw
from fishweb.foodweb import sweep

VARY = {"perch.fishing": np.linspace(0, 2, 64), "plankton.max_density": np.linspace(1, 9, 32)}
YEARS = 2000
COMMAND = [
    *(
        sys.executable,
        "-m",
        "fishweb",
        "sweep",
        "--model",
        str(fw.datasets.path("lake")),
        "--years",
        str(YEARS),
    ),
    *("--vary", "perch.fishing=0:2:64", "--vary", "plankton.max_density=1:9:32", "-o", "out.nc"),
]


@pytest.fixture(scope="module")
def expected(lake):
    return sweep(lake, VARY, years=YEARS)


def blocks(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("block-*.npz")}


def start_and_await_a_block(folder, *more):
    # A suite that runs in the background hands down an order to ignore Ctrl-C.
    heeding = "import signal as s, fishweb.cli as c; s.signal(s.SIGINT, s.default_int_handler); c.main()"
    command = [sys.executable, "-c", heeding, *COMMAND[3:], "--checkpoint", "kept", *more]
    process = subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True)
    while not blocks(folder / "kept") and process.poll() is None:
        time.sleep(0.002)
    return process


@pytest.mark.slow
def test_a_killed_run_resumes_and_a_truncated_block_is_recomputed(tmp_path, expected):
    process = start_and_await_a_block(tmp_path)
    while len(blocks(tmp_path / "kept")) < 2 and process.poll() is None:
        time.sleep(0.002)
    process.kill()
    process.communicate()
    before = blocks(tmp_path / "kept")
    assert process.returncode == -signal.SIGKILL
    cut = tmp_path / "kept" / before.popitem()[0]
    cut.write_bytes(cut.read_bytes()[:3000])
    subprocess.run([*COMMAND, "--checkpoint", "kept"], cwd=tmp_path, check=True)
    xr.testing.assert_identical(fw.load(tmp_path / "out.nc"), expected)
    assert len(before) + 1 < len(blocks(tmp_path / "kept"))
    assert before.items() <= blocks(tmp_path / "kept").items()


@pytest.mark.slow
def test_ctrl_c_stops_a_long_run_and_leaves_earlier_files_whole(tmp_path):
    (tmp_path / "out.nc").write_text("earlier")
    process = start_and_await_a_block(tmp_path, "--vary", "benthos.max_density=1:3:200")
    process.send_signal(signal.SIGINT)
    _, errors = process.communicate()
    assert process.returncode == 130
    assert "Traceback" not in errors
    assert len(blocks(tmp_path / "kept")) < 100
    assert (tmp_path / "out.nc").read_text() == "earlier"


@pytest.mark.slow
def test_a_full_disk_is_named_and_loses_no_finished_block(tmp_path, lake, expected):
    sweep(lake, VARY, years=YEARS, checkpoint=tmp_path / "kept")
    for name in sorted(blocks(tmp_path / "kept"))[2:]:
        (tmp_path / "kept" / name).unlink()
    before = blocks(tmp_path / "kept")
    limited = (
        f"import resource; resource.setrlimit({resource.RLIMIT_FSIZE}, (4096, 4096))\n"
        "import fishweb.cli as c; c.main()"
    )
    command = [sys.executable, "-c", limited, *COMMAND[3:], "--checkpoint", "kept"]
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    stopped = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert stopped.returncode == 1
    assert "free some space" in stopped.stderr
    assert "Traceback" not in stopped.stderr
    assert blocks(tmp_path / "kept") == before
    xr.testing.assert_identical(sweep(lake, VARY, years=YEARS, checkpoint=tmp_path / "kept"), expected)


def test_a_checkpoint_of_another_run_is_refused_with_the_difference(tmp_path, lake):
    vary = {"perch.fishing": [0.1, 0.2]}
    sweep(lake, vary, years=5, checkpoint=tmp_path)
    for web, grid, years, difference in (
        (lake.set({"benthos.turnover": 0.06}), vary, 5, "benthos.turnover was 0.05 and is now 0.06"),
        (lake, {"perch.fishing": [0.1, 0.3]}, 5, "the grid of perch.fishing was 2 values from 0.1 to 0.2"),
        (lake, vary, 6, "years was 5 and is now 6"),
    ):
        with pytest.raises(fw.InputError, match=difference):
            sweep(web, grid, years=years, checkpoint=tmp_path)
    manifest = tmp_path / "checkpoint.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"fishweb_checkpoint": 2}))
    with pytest.raises(fw.InputError, match="format 2"):
        sweep(lake, vary, years=5, checkpoint=tmp_path)


@pytest.mark.slow
def test_every_device_is_used_and_gives_the_same_result(tmp_path, expected):
    spy = (
        "import fishweb.foodweb._solvers.engine as e, fishweb.cli as c, atexit\n"
        "used, real = set(), e._xla_program\n"
        "e._xla_program = lambda *a: used.add(a[1].id) or real(*a)\n"
        "atexit.register(lambda: print(sorted(used))); c.main()"
    )
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_ENABLE_X64": "0"}
    environment["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"  # Each device compiles for itself.
    done = subprocess.run(
        [sys.executable, "-c", spy, *COMMAND[3:], "--engine", "vmap"],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.stdout.endswith("[0, 1, 2]\n"), done.stderr
    xr.testing.assert_allclose(fw.load(tmp_path / "out.nc"), expected, rtol=1e-12)


@pytest.mark.slow
def test_a_cluster_gives_the_local_result_although_a_worker_is_killed(tmp_path, expected):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, env={"JAX_ENABLE_X64": "0"}, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        workers = client.run(os.getpid)
        process = start_and_await_a_block(tmp_path, "--scheduler", cluster.scheduler_address)
        os.kill(workers.popitem()[1], signal.SIGKILL)
        finished_at_the_kill = len(blocks(tmp_path / "kept"))
        _, errors = process.communicate()
    assert process.returncode == 0, errors
    assert finished_at_the_kill < len(blocks(tmp_path / "kept"))
    xr.testing.assert_identical(fw.load(tmp_path / "out.nc"), expected)


@pytest.mark.slow
def test_a_scheduler_without_fishweb_is_named(cli, tmp_path):
    code = (
        "import sys; sys.modules['fishweb'] = None; from distributed.cli.dask_scheduler import main; main()"
    )
    options = "--host 127.0.0.1 --port 0 --no-dashboard --dashboard-address 127.0.0.1:0 --scheduler-file at"
    with subprocess.Popen(
        [sys.executable, "-c", code, *options.split()], stderr=subprocess.DEVNULL
    ) as scheduler:
        try:
            at = tmp_path / "at"
            while not (at.exists() and at.read_text().endswith("}")) and scheduler.poll() is None:
                time.sleep(0.01)
            outcome = cli(*COMMAND[3:], "--scheduler", json.loads(at.read_text())["address"])
        finally:
            scheduler.terminate()
    assert outcome.status == 1
    assert f"the scheduler and every worker run and have fishweb {fw.__version__}" in outcome.err


def test_the_missing_extra_is_named(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    outcome = cli("sweep", "--scheduler", "tcp://127.0.0.1:1")
    assert outcome.status == 2
    assert "`cluster` extra" in outcome.err


def test_a_released_long_run_checkpoint_resumes_at_its_own_defaults_and_says_so(tmp_path, lake):
    vary = {"perch.fishing": np.linspace(0, 2, 65)}
    earlier = sweep(lake, vary, long_run=True, years=8192, rtol=3e-5, checkpoint=tmp_path)
    kept, lost = sorted(tmp_path.glob("block-*"))
    with np.load(kept) as stored:
        arrays = {name: stored[name] for name in stored if name != "engines"}
    np.savez(kept, **arrays)
    lost.unlink()
    resumed = sweep(lake, vary, long_run=True, checkpoint=tmp_path)
    np.testing.assert_array_equal(resumed["perch.adults"][:64], earlier["perch.adults"][:64])
    assert "checkpoint of fishweb 0.1.0" in resumed.warnings[0]
    with pytest.raises(fw.InputError, match="rtol was 3e-05"):
        sweep(lake, vary, long_run=True, rtol=3e-4, checkpoint=tmp_path)
