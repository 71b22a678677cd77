"""Importing fishweb leaves the user's settings alone, in any order."""

import json
import os
import subprocess
import sys

import pytest

LOOP = """
def whole_loop(module):
    scope = {"__name__": module, "jax": jax}
    exec('''
def compiled():
    def step(_, x):
        return jax.numpy.sin(x * x.T) + x.sum() + jax.numpy.roll(x, 1)
    loop = jax.jit(lambda x: jax.lax.fori_loop(0, 9, step, x))
    return loop.lower(jax.ShapeDtypeStruct((32, 32), "float32")).compile().as_text()
''', scope)
    return "xla_cpu_small_call" in scope["compiled"]()
"""


def outcome(program, report, **variables):
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("JAX_", "XLA_"))}
    code = f"import os, json\nbefore = dict(os.environ)\n{program}\n{LOOP}\nprint(json.dumps({report}))"
    done = subprocess.run([sys.executable, "-c", code], env=kept | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize(
    "program", ["import fishweb, jax", "import jax; jax.numpy.ones(2) + 1; import fishweb"]
)
def test_the_order_of_imports_changes_nothing(program):
    changed = "[name for name in ('XLA_FLAGS', 'JAX_ENABLE_X64') if os.environ.get(name) != before.get(name)]"
    loops = "whole_loop('fishweb.mar'), whole_loop('mine') and jax.__version_info__ < (0, 12)"
    assert outcome(program, f"[jax.config.jax_enable_x64, {changed}, {loops}]") == [True, [], True, False]


@pytest.mark.parametrize(
    ("program", "variables"),
    [
        ("import jax; jax.config.update('jax_enable_x64', False); import fishweb.mar", {}),
        ("import fishweb, jax; jax.config.update('jax_enable_x64', False); fishweb.mar.Model", {}),
        ("import fishweb, jax", {"JAX_ENABLE_X64": "0"}),
    ],
)
def test_a_choice_of_32_bits_stands(program, variables):
    assert outcome(program, "jax.config.jax_enable_x64", **variables) is False


def test_xla_flags_in_a_file_apply(tmp_path):
    (tmp_path / "flags").write_text("--xla_force_host_platform_device_count=3")
    found = outcome(
        "import fishweb, jax",
        "[jax.device_count('cpu'), whole_loop('fishweb.mar')]",
        XLA_FLAGS=str(tmp_path / "flags"),
    )
    assert found == [3, True]


@pytest.mark.slow
def test_more_host_devices_do_not_cost_cores():
    program = """
import numpyro; numpyro.set_host_device_count(2)
import threading, jax
os.sched_getaffinity = lambda process: set(range(16))
from fishweb.foodweb._solvers.blocks import _on_threads
together = threading.Barrier(16, timeout=120)
arrivals = _on_threads(lambda units: None, lambda _: together.wait(), ((range(1), 0) for _ in range(16)))
"""
    assert outcome(program, "[jax.device_count(), len({place for _, place in arrivals})]") == [2, 16]


@pytest.mark.parametrize(("platforms", "lines"), [(None, 1), pytest.param("cpu", 0, marks=pytest.mark.slow)])
def test_a_cuda_plugin_without_a_gpu_costs_one_line(tmp_path, platforms, lines):
    (tmp_path / "jax_plugins").mkdir()
    (tmp_path / "jax_plugins" / "xla_cuda12.py").write_text(
        "def initialize():\n    raise RuntimeError('operation cuInit(0) failed:\\nUnknown CUDA error 303')"
    )
    variables = {name: value for name, value in os.environ.items() if name != "JAX_PLATFORMS"}
    done = subprocess.run(
        [sys.executable, "-c", "import fishweb, jax; print(jax.devices()[0].platform)"],
        env=variables | ({"JAX_PLATFORMS": platforms} if platforms else {}),
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.stdout == "cpu\n"
    assert done.stderr.count("\n") == done.stderr.count("JAX_PLATFORMS=cpu") == lines
    assert done.stderr.count("cuInit(0) failed") == lines
