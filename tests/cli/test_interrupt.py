"""Ctrl-C, in real processes. The work that is interrupted would never end, so no test needs a stopwatch."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
import pytest

import fishweb as fw

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's signals and /proc")

# A suite that runs in the background hands down an order to ignore Ctrl-C.
START = """
import ctypes, os, pathlib, signal, subprocess, sys, time
signal.signal(signal.SIGINT, signal.default_int_handler)
def ready():
    pathlib.Path("ready").touch()
def stuck_in_native_code(*_):
    lock, libc = ctypes.create_string_buffer(64), ctypes.CDLL(None)
    libc.pthread_mutex_lock(lock)
    ready()
    libc.pthread_mutex_lock(lock)
"""
AS_COMMAND = "import fishweb.datasets; fishweb.datasets.describe = {}"
ANALYSIS = ["age", "catch-curve", fw.datasets.files("riga")[0].with_name("riga_catch.csv"), "--ages", "3:8"]


def await_(condition, process=None):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline and (process is None or process.poll() is None)
        time.sleep(0.005)


@contextmanager
def interrupted(folder, setup, *arguments, **options):
    """The command, just after its Ctrl-C."""
    code = f"{START}\n{setup}\nimport fishweb.cli; fishweb.cli.main()"
    options = {"stderr": subprocess.PIPE, "text": True} | options
    with subprocess.Popen(
        [sys.executable, "-c", code, *map(str, arguments)], cwd=folder, **options
    ) as process:
        try:
            await_((folder / "ready").exists, process)
            (folder / "ready").unlink()
            process.send_signal(signal.SIGINT)
            yield process
        finally:
            process.kill()


def ending(process):
    errors = process.communicate(timeout=120)[1]
    return process.returncode, errors


STUCK = {
    "importing": """
class Slow:
    def find_spec(self, name, *_):
        if name == "typer":
            stuck_in_native_code()
sys.meta_path.insert(0, Slow())
""",
    "native code": AS_COMMAND.format("stuck_in_native_code"),
    "catching everything": """
def stubborn():
    while True:
        try:
            ready(), time.sleep(1000)
        except BaseException:
            pass
"""
    + AS_COMMAND.format("stubborn"),
    "XLA": """
def endless():
    import jax, threading
    loop = jax.jit(lambda x: jax.lax.while_loop(lambda x: x < 2, jax.numpy.sin, x)).lower(1.0).compile()
    threading.Timer(0.2, ready).start()
    float(loop(1.0))
"""
    + AS_COMMAND.format("endless"),
}


@pytest.mark.parametrize(
    "where", [pytest.param(where, marks=[pytest.mark.slow] * (where == "XLA")) for where in STUCK]
)
def test_ctrl_c_ends_a_command_wherever_it_is(tmp_path, where):
    with interrupted(tmp_path, STUCK[where], "example") as process:
        assert ending(process) == (130, "")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        ("jax._src.compiler:backend_compile_and_load", ["surplus", "assess", fw.datasets.path("assessment")]),
        ("fishweb.foodweb._solvers.traced:partly_done", ["simulate", "--years", 1_000_000]),
    ],
)
def test_ctrl_c_ends_real_work(tmp_path, function, arguments):
    module, name = function.split(":")
    setup = (
        f"import fishweb, {module} as m; real = m.{name}; once = [ready]\n"
        f"m.{name} = lambda *a, **k: (once and once.pop()(), real(*a, **k))[1]"
    )
    with interrupted(tmp_path, setup, *arguments, "-o", "out.nc") as process:
        assert ending(process) == (130, "")
    assert not os.listdir(tmp_path)


def test_a_job_in_the_background_goes_on(tmp_path):
    setup = """
signal.signal(signal.SIGINT, signal.SIG_IGN)
def patient():
    ready(), sys.stdin.read()
    return {"a": "b"}
"""
    with interrupted(
        tmp_path, setup + AS_COMMAND.format("patient"), "example", stdin=subprocess.PIPE
    ) as process:
        assert ending(process) == (0, "")


def test_its_own_children_end_and_inherited_ones_stay(tmp_path):
    setup = """
def child(name):
    started = subprocess.Popen(["sleep", "600"], stderr=subprocess.DEVNULL)
    pathlib.Path(name).write_text(str(started.pid))
child("inherited")
""" + AS_COMMAND.format("lambda: (child('own'), stuck_in_native_code())")

    def alive(name):
        with suppress(OSError):
            return Path(f"/proc/{(tmp_path / name).read_text()}/stat").read_text().split()[2] != "Z"

    with interrupted(tmp_path, setup, "example") as process:
        assert ending(process) == (130, "")
    await_(lambda: not alive("own"))
    assert alive("inherited")
    os.kill(int((tmp_path / "inherited").read_text()), signal.SIGKILL)


def test_the_cursor_comes_back(tmp_path):
    setup = """
def with_a_bar():
    from fishweb._core.progress import progress_bar
    with progress_bar("Work", 9):
        stuck_in_native_code()
""" + AS_COMMAND.format("with_a_bar")
    screen, terminal = os.openpty()
    with interrupted(
        tmp_path, setup, "example", stderr=terminal, env=os.environ | {"TERM": "xterm"}
    ) as process:
        assert process.wait(120) == 130
    shown = os.read(screen, 100_000)
    os.close(screen), os.close(terminal)
    assert 0 <= shown.rfind(b"\x1b[?25l") < shown.rfind(b"\x1b[?25h")


SLOW_DISK = """
import fishweb._result as result
real = result.Result._write_netcdf
result.Result._write_netcdf = lambda *given: (real(*given), ready(), sys.stdin.read())
"""


@pytest.mark.slow
def test_finished_data_are_written_before_ctrl_c_takes_effect(tmp_path):
    outputs = "-o", "a.png", "-o", "a.csv", "-o", "a.nc"
    with interrupted(tmp_path, SLOW_DISK, *ANALYSIS, *outputs, stdin=subprocess.PIPE) as process:
        while "Press Ctrl-C again" not in process.stderr.readline():
            assert process.poll() is None
        status, errors = ending(process)
    assert (status, errors) == (130, "Wrote a.nc\nWrote a.csv\n")
    assert sorted(os.listdir(tmp_path)) == ["a.csv", "a.nc"]
    assert len(pd.read_csv(tmp_path / "a.csv")) == len(fw.load(tmp_path / "a.nc").table) > 0


@pytest.mark.slow
def test_a_second_ctrl_c_gives_up_the_file_and_leaves_no_draft(tmp_path):
    (tmp_path / "a.nc").write_text("earlier")
    with interrupted(tmp_path, SLOW_DISK, *ANALYSIS, "-o", "a.nc", stdin=subprocess.PIPE) as process:
        while "Press Ctrl-C again" not in process.stderr.readline():
            assert process.poll() is None
        process.send_signal(signal.SIGINT)
        assert process.wait(120) == 130
    assert os.listdir(tmp_path) == ["a.nc"] and (tmp_path / "a.nc").read_text() == "earlier"
