"""The two engines agree, either can be forced, and what the lanes cannot compile still runs."""

import dataclasses
import os
import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import fishweb as fw
from fishweb import _lanes
from fishweb._lanes import native, program
from fishweb.foodweb import simulate, sweep
from fishweb.foodweb._models.stages import StageStructured
from fishweb.foodweb._solvers import engine
from fishweb.foodweb._solvers.batch import Batch
from fishweb.foodweb._solvers.steps import InvasionYear, TangentYear, Year

VARY = {"perch.fishing": [0.1, 0.7, 1.5, 1e300]}


def test_the_engines_agree_and_results_record_them(lake, monkeypatch):
    grids = [sweep(lake, VARY, years=50), sweep(lake, VARY, years=50, engine="vmap")]
    monkeypatch.setenv("FISHWEB_ENGINE", "vmap")
    grids += [sweep(lake, VARY, years=50), sweep(lake, VARY, years=50, engine="lanes")]
    assert [grid.settings["engine"] for grid in grids] == ["lanes", "vmap", "vmap", "lanes"]
    assert grids[0]["status"].values.tolist() == ["ok"] * 3 + ["overflow"]
    xr.testing.assert_allclose(grids[0], grids[1], rtol=1e-10)
    with pytest.raises(fw.InputError, match="engine is 'gpu'"):
        sweep(lake, VARY, engine="gpu")


def test_tangents_agree_under_a_schedule_longer_than_one_call(lake):
    generator = np.random.default_rng(0)
    varied = generator.uniform(0.1, 1, (engine.YEARS_PER_CALL + 3, 1, 5))
    lanes, vmap = (Batch.of(lake, ["perch.fishing"], rtol=1e-7, engine=name) for name in ("lanes", "vmap"))
    start, by_state = lanes.start(varied[0]), generator.standard_normal((4, 5))
    runs = [
        batch.differentiate(varied, start, len(varied), by_state=by_state, by_varied=1.0)
        for batch in (lanes, vmap)
    ]
    for ours, theirs in zip(*runs, strict=True):
        np.testing.assert_allclose(ours.outputs, theirs.outputs, rtol=1e-7, atol=1e-10)
    assert (lanes.engine_used, vmap.engine_used) == ("lanes", "vmap")


@pytest.mark.slow
def test_long_runs_and_gradients_agree(lake):
    def gradient(name):
        return jax.grad(
            lambda f: simulate(lake.set({"perch.fishing": f}), years=5, engine=name)["perch.yield"].sum()
        )(0.3)

    lanes, vmap = (
        sweep(lake, {"perch.fishing": [0.3, 30]}, long_run=True, engine=name) for name in ("lanes", "vmap")
    )
    xr.testing.assert_allclose(lanes, vmap, rtol=1e-6)
    np.testing.assert_allclose(gradient("lanes"), gradient("vmap"), rtol=1e-8)


@dataclasses.dataclass(frozen=True)
class WithGamma(StageStructured):
    def rates(self, t, y, p):
        rates = super().rates(t, y, p)
        return rates._replace(
            change=rates.change * jax.scipy.special.gammaln(9 + t).clip(max=1)
        )  # A factor of 1.

    def simplified(self, values, varied):
        return self


def test_what_the_lanes_cannot_compile_runs_under_vmap_with_one_notice(lake, capsys):
    web = dataclasses.replace(lake, _model=WithGamma(lake._model.resources, lake._model.stages))
    grids = [sweep(web, VARY, years=10, engine=name, progress=False) for name in ("auto", "lanes")]
    (notice,) = capsys.readouterr().err.splitlines()
    assert "vmap" in notice and "lgamma" in notice
    assert [grid.settings["engine"] for grid in grids] == ["vmap", "vmap"]
    xr.testing.assert_allclose(grids[0], sweep(lake, VARY, years=10), rtol=1e-10)


def test_new_values_and_other_axes_need_no_compile(lake, monkeypatch):
    sweep(lake, VARY, years=2)
    monkeypatch.setattr(_lanes, "compile_step", None)
    web = lake.set({"perch.continuous_share": 0.5, "season_days": 99, "perch.adult.diet.benthos": 0})
    assert not sweep(web, {"plankton.turnover": [0.1, 0.2]}, years=3, rtol=1e-6, max_steps=900).failed


@pytest.mark.parametrize(
    ("name", "instruction"),
    [
        ("SSE2", r"\smulpd.*xmm"),
        ("AVX2", r"vfmadd\w+pd.*ymm"),
        ("AVX-512", r"vfmadd\w+pd.*zmm"),
        ("NEON", r"fmla.*\.2d"),
    ],
)
def test_a_year_is_generated_for_every_processor(lake, name, instruction):
    year, target = Year(lake._model), _lanes.TARGETS[name]
    source = program.generate(year, year.given, year.carried, float, target)
    assert re.search(instruction, source.assembly())
    assert native.object_code(source.text, target).startswith(b"\x7fELF")


@pytest.mark.slow
def test_every_form_of_a_year_and_a_gradient_lower_for_cuda(lake):
    def gradient(fishing):
        return jax.grad(lambda f: simulate(lake.set({"perch.fishing": f}))["perch.yield"].sum())(fishing)

    def years(points):
        forms = Year(lake._model), TangentYear(lake._model, False), InvasionYear(lake._model)
        return [
            engine.scan_years(
                year, jnp.tile(points, (1, year.given, 1)), jnp.tile(points, (year.carried, 1)), 32, points[0]
            )
            for year in forms
        ]

    for function in (years, jax.vmap(gradient)):
        text = jax.jit(function).trace(np.ones(4096)).lower(lowering_platforms=("cuda",)).as_text()
        assert "stablehlo.while" in text
        assert "callback" not in text


def test_an_accelerators_tile_grows_with_its_memory(baltic):
    class Card:
        platform = "gpu"

        def __init__(self, memory):
            self.memory_stats = lambda: {"bytes_limit": memory}

    small, large = (engine.widest_tile(Year(baltic._model), Card(memory)) for memory in (2**30, 2**32))
    assert 4096 <= small == large / 4


def test_files_that_change_after_loading_leave_no_stale_code(lake, monkeypatch):
    identities = []
    monkeypatch.setattr(engine, "_code", lambda: "upgraded")
    monkeypatch.setattr(_lanes, "compile_step", lambda *given, identity: identities.append(identity))
    engine.lanes_program(Year(WithGamma(("only here",), ())), np.dtype(float))
    assert identities == [None]


@pytest.mark.slow
def test_many_threads_and_one_core_can_run_a_batch_under_jit_in_a_local_64_bit_mode():
    code = """
import os
from concurrent.futures import ThreadPoolExecutor
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
import fishweb as fw, jax, numpy as np
lake = fw.foodweb.load(fw.datasets.path("lake"))
one = lambda f: fw.foodweb.simulate(lake.set({"perch.fishing": f}), years=1)["perch.yield"]
many = jax.jit(jax.vmap(one))
def run(count):
    with jax.enable_x64(True):
        return np.asarray(many(np.linspace(0, 1, count)))
with ThreadPoolExecutor(4) as pool:
    print({(str(part.dtype), len(part)) for part in pool.map(run, [2000] * 8)}, len(run(0)))
"""
    environment = os.environ | {"JAX_ENABLE_X64": "0"}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True, timeout=300
    )
    assert done.stdout == "{('float64', 2000)} 0\n", done.stderr


@pytest.mark.slow
def test_a_hessian_equals_differences_of_gradients(lake):
    def total_yield(values):
        web = lake.set({"perch.fishing": values[0], "benthos.max_density": values[1]})
        return simulate(web, years=3, rtol=1e-10)["perch.yield"].sum()

    values, gradient = np.array([0.3, 2.0]), jax.jit(jax.grad(total_yield))
    differences = [(gradient(values + step) - gradient(values - step)) / 2e-4 for step in 1e-4 * np.eye(2)]
    np.testing.assert_allclose(jax.hessian(total_yield)(values), differences, rtol=1e-4)
