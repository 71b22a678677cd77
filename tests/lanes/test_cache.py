import dataclasses
import os
import stat

import numpy as np
import pytest

from fishweb import _lanes
from fishweb._lanes import cache, native


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path / "fishweb" / "lanes"


@pytest.fixture
def compiled(monkeypatch):
    calls, real = [], native.object_code
    monkeypatch.setattr(native, "object_code", lambda *given: calls.append(1) or real(*given))
    return calls


def times(factor, **options):
    program = _lanes.compile_step(lambda given, carry: (carry, factor * given), 1, 1, float, **options)
    return program(np.ones((1, 1, 1)), np.ones((1, 1)), 1)[1].item()


def test_code_is_kept_privately_and_a_changed_function_is_not_mistaken_for_it(folder, compiled):
    assert [times(2), times(2), times(3)] == [2, 2, 3]
    assert len(compiled) == 2
    assert [stat.S_IMODE(path.stat().st_mode) for path in (folder, *folder.iterdir())] == [
        0o700,
        0o600,
        0o600,
    ]


def test_an_identity_spares_tracing(folder):
    assert times(2, identity="twice") == times(None, identity="twice") == 2


def test_another_processor_or_version_compiles_again(folder, compiled, monkeypatch):
    times(2, identity="twice")
    times(2, identity="twice", target=dataclasses.replace(_lanes.host(), name="another"))
    monkeypatch.setattr(cache, "versions", lambda *folders, packages: "newer")
    times(2, identity="twice")
    assert len(compiled) == 3


def test_a_change_of_source_is_a_new_version(tmp_path):
    for name in "ab":
        (tmp_path / name).mkdir()
        (tmp_path / name / "code.py").write_text(name)
    assert _lanes.versions(tmp_path / "a", packages=()) != _lanes.versions(tmp_path / "b", packages=())


@pytest.mark.parametrize("damage", [lambda b: b[:-50], lambda b: b"", lambda b: b[:300] + b"?" + b[301:]])
def test_a_damaged_entry_is_rebuilt(folder, compiled, damage):
    times(2)
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert times(2) == times(2) == 2
    assert len(compiled) == 2


def test_a_folder_that_others_can_write_to_is_not_used(folder):
    cache.cached("key", lambda: b"planted")
    folder.chmod(0o777)
    assert cache.cached("key", lambda: b"own") == b"own"


def test_a_home_that_cannot_be_written_costs_only_time(folder):
    folder.parent.write_text("a file")
    assert times(2) == 2


def test_the_entries_unused_for_longest_go_first(folder, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 2500)
    for key in "ab":
        cache.cached(key, lambda: bytes(1000))
    for entry in folder.iterdir():
        os.utime(entry, (0, 0))
    cache.cached("a", bytes)
    cache.cached("c", lambda: bytes(1000))
    assert [len(cache.cached(key, bytes)) for key in "acb"] == [1000, 1000, 0]
