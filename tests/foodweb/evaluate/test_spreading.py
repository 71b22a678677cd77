"""A seed gives one result, however the work is spread or kept."""

import json
import tracemalloc

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import fishweb as fw
from fishweb.foodweb._evaluate import job
from fishweb.foodweb._solvers import blocks

AXES = {"pike.rule.target": [0.1, 0.2, 0.15], "pike.recruitment_correlation.roach": [-1.0, 0.7]}


@pytest.fixture(scope="module")
def expected(on_grid):
    return on_grid(AXES, replicates=150)


@pytest.mark.parametrize(("runs", "cores"), [(1, 3), (300, 1), (5000, 2)])
def test_blocks_and_threads_change_no_bit(on_grid, expected, monkeypatch, runs, cores):
    monkeypatch.setattr(job, "block_size", lambda *_: runs)
    monkeypatch.setattr(blocks, "core_count", lambda: cores)
    xr.testing.assert_identical(on_grid(AXES, replicates=150).data, expected.data)


def test_a_replicate_depends_on_nothing_but_the_seed(on_grid, expected):
    point = expected.settings["samples_at"]
    alone = on_grid(point, replicates=150)
    xr.testing.assert_equal(
        alone.data.drop_vars("best"), expected.data.sel(point, drop=True).drop_vars("best")
    )
    fewer = on_grid(point, replicates=70, years=13).samples
    xr.testing.assert_identical(fewer, expected.samples.isel(replicate=slice(70), year=slice(13)))
    assert on_grid(point, replicates=150, seed=1)["pike"] != alone["pike"]


def test_a_checkpoint_resumes_and_refuses_another_run(on_grid, expected, tmp_path, monkeypatch):
    on_grid(AXES, replicates=150, checkpoint=tmp_path)
    first, second, *others = sorted(tmp_path.glob("block-*.npz"))
    first.unlink()
    second.write_bytes(second.read_bytes()[:200])
    stamps = [path.stat().st_mtime_ns for path in others]
    xr.testing.assert_identical(on_grid(AXES, replicates=150, checkpoint=tmp_path).data, expected.data)
    assert others and stamps == [path.stat().st_mtime_ns for path in others]
    for axes, options, difference in (
        ({}, {"seed": 1}, "seed was 0 and is now 1"),
        ({"pike.rule.bias": 1.0}, {}, "pike.rule.bias was 1.2 and is now 1.0"),
        ({"growth.sd": 0.1}, {}, "growth.sd was absent"),
    ):
        with pytest.raises(fw.InputError, match=difference):
            on_grid(AXES | axes, replicates=150, checkpoint=tmp_path, **options)
    assert json.loads((tmp_path / "checkpoint.json").read_text())["run"]["the format of its blocks"] == 1


@pytest.mark.slow
def test_memory_does_not_grow_with_the_replicates(on_grid, expected, monkeypatch):
    monkeypatch.setattr(job, "block_size", lambda *_: 256)
    monkeypatch.setattr(blocks, "core_count", lambda: 1)
    peaks = []
    for replicates in (2000, 60_000):
        tracemalloc.start()
        on_grid({}, replicates=replicates, years=10)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 4 * 60_000


@pytest.mark.slow
def test_the_engines_agree(on_grid):
    axes = AXES | {"roach.rule.quota": 1, "roach.rule.max_change": 0.2}
    lanes, mapped = (on_grid(axes, replicates=20, engine=engine) for engine in ("lanes", "vmap"))
    assert (lanes.settings["engine"], mapped.settings["engine"]) == ("lanes", "vmap")
    xr.testing.assert_allclose(lanes.data, mapped.data, rtol=1e-8)


@pytest.mark.slow
def test_a_rule_in_python_runs_on_a_cluster_and_names_its_checkpoint(pond, tmp_path):
    from distributed import Client, LocalCluster

    def run(trigger, **options):
        return fw.foodweb.evaluate(
            pond,
            {"pike.rule.target": np.linspace(0.05, 0.2, 4), "pike.rule.observation_sd": 0.3},
            rules={"pike": lambda seen, target: target * jnp.tanh(seen["pike"] / trigger)},
            **options,
        )

    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    local = run(0.5)
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, env={"JAX_ENABLE_X64": "0"}, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        xr.testing.assert_identical(run(0.5, client=client, checkpoint=tmp_path).data, local.data)
    with pytest.raises(fw.InputError, match="the rule for pike was"):
        run(0.6, checkpoint=tmp_path)
