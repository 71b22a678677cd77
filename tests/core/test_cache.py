"""JAX's cache of compiled code, as a command sets it up."""

import os
import warnings

import jax
import pytest
from jax._src import compilation_cache as store

from fishweb._core import cache


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Set JAX up as a command would that found this folder in JAX_COMPILATION_CACHE_DIR."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    for name in ("get_executable_and_time", "put_executable_and_time"):
        monkeypatch.setattr(store, name, getattr(store, name))
    names = "jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs"
    before = {name: getattr(jax.config, name) for name in names}

    def start(folder):
        jax.config.update(names[0], folder)
        cache.cache_compiled_code(jax)
        jax.config.update(names[1], 0)
        store.reset_cache()

    yield start
    for name, value in before.items():
        jax.config.update(name, value)
    store.reset_cache()


def times(factor):
    return jax.jit(lambda x: factor * x)(1.0).item()


def test_a_remote_cache_is_left_to_jax(start):
    plain = store.get_executable_and_time
    start("gs://b")  # Nothing is compiled, so nothing is asked of it.
    assert jax.config.jax_compilation_cache_dir == "gs://b"
    assert os.listdir() == [] and store.get_executable_and_time is plain


@pytest.mark.parametrize("own", [True, False])
@pytest.mark.parametrize("kept", [0, 100])
def test_a_truncated_entry_is_rebuilt_in_silence(start, tmp_path, own, kept):
    start(None if own else str(tmp_path / "chosen"))
    times(2)
    (entry,) = tmp_path.glob("*/*-cache")
    entry.write_bytes(entry.read_bytes()[:kept])
    with warnings.catch_warnings(action="error"):
        assert times(2) == 2
    assert store.decompress_executable(entry.read_bytes())


@pytest.mark.parametrize("own", [True, False])
def test_only_fishwebs_own_cache_is_bounded_and_what_is_used_stays(start, tmp_path, monkeypatch, own):
    start(None if own else str(tmp_path / "chosen"))
    times(2)
    (used,) = tmp_path.glob("*/*-cache")
    idle, other = used.with_name("idle-cache"), used.with_name("notes")
    for age, path in enumerate([used, other, idle]):
        path.exists() or path.write_bytes(bytes(100_000))
        os.utime(path, (age, age))
    monkeypatch.setattr(cache, "MOST_BYTES", 100_000)
    times(2), times(3)
    assert used.exists() and other.exists() and idle.exists() != own
