import dataclasses
import os
from pathlib import Path

import pytest
from hypothesis import settings

# Test processes share compiled code.
os.environ.setdefault(
    "JAX_COMPILATION_CACHE_DIR", str(Path(__file__).resolve().parents[1] / ".cache" / "jax")
)
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")

os.environ["XDG_CACHE_HOME"] = str(Path(__file__).resolve().parents[1] / ".cache")

import fishweb  # noqa: F401  (makes 64 bits JAX's default)
from fishweb._core.whole_loops import OPTION

# For the loops that tests compile themselves.
os.environ.setdefault("XLA_FLAGS", f"--xla_backend_extra_options={OPTION}=100000000")

TESTS = Path(__file__).resolve().parent
# The tests of each of these folders share fits and compiled code, and so run in one process.
TOGETHER = ("surplus/assess", "surplus", "mar", "age", "decline", "foodweb/equations", "foodweb/calibrate")
# These run their compiled code for longer than it takes to optimise it.
LONG_RUNNING = ("assess/", "bayes", "test_sample", "test_power", "test_paper", "test_limits")

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        file = item.path.relative_to(TESTS).as_posix()
        group = next((folder for folder in TOGETHER if file.startswith(f"{folder}/")), file)
        item.add_marker(pytest.mark.xdist_group(group))


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Most quick tests run their code once, so XLA need not optimise it."""
    import jax

    marked = any(item.get_closest_marker(name) for name in ("slow", "examples", "package"))
    brief = not marked and not any(part in item.path.as_posix() for part in LONG_RUNNING)
    jax.config.update("jax_disable_most_optimizations", brief)


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data that belongs to others and cannot be bundled."""
    if not SHARED.is_dir():
        pytest.skip("needs third-party reference data in ../shared/data")
    return SHARED


@dataclasses.dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run `fishweb ...` in this process, inside a scratch folder."""
    from fishweb.cli._app import run

    monkeypatch.chdir(tmp_path)

    def invoke(*arguments):
        status = run([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return invoke
