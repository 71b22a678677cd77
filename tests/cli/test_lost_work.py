"""A finished result reaches a file, whatever happens to the screen, the folder or the disk."""

import errno
import io
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
import pytest

import fishweb as fw
from fishweb import _result
from fishweb.cli._app import run
from fishweb.io import _files

CATCH = fw.datasets.files("riga")[0].with_name("riga_catch.csv")
ANALYSIS = ["age", "catch-curve", str(CATCH), "--ages", "3:8"]


@pytest.fixture(scope="module")
def curves():
    return fw.age.catch_curve(CATCH, ages=(3, 8))


@pytest.fixture(autouse=True)
def home(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("home")
    monkeypatch.setattr(Path, "home", lambda: folder)
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


def during_the_run(monkeypatch, event):
    real = fw.age.catch_curve
    monkeypatch.setattr(fw.age, "catch_curve", lambda *a, **k: (real(*a, **k), event())[0])


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_code_page_loses_nothing(tmp_path, monkeypatch, encoding):
    monkeypatch.chdir(tmp_path)
    Path("Ś").mkdir()
    model = fw.datasets.path("lake").read_text().replace("Perch lake", "Śniardwy")
    Path("lake.toml").write_text(model, encoding="utf-8")
    Path("t.csv").write_text("stock,year,catch\nŚledź,2000,1\n", encoding="utf-8")
    for line, printed in {
        "simulate --model lake.toml --years 2 -o Ś/run.nc": rb"\u015aniardwy, years 1 to 2",
        "show Ś/run.nc -o Ś/run.csv": rb"\u015aniardwy",
        "read t.csv -o Ś/t.csv": rb"\u015aled\u017a",
        "example lake --folder Ś": rb"Wrote \u015a",
    }.items():
        screen = io.TextIOWrapper(io.BytesIO(), encoding)
        monkeypatch.setattr(sys, "stdout", screen)
        monkeypatch.setattr(sys, "stderr", screen)
        assert run(line.split()) == 0
        assert printed in screen.buffer.getvalue()
    assert sorted(os.listdir("Ś")) == ["lake.toml", "run.csv", "run.nc", "t.csv"]


def test_files_are_there_before_the_first_word(cli, monkeypatch, curves):
    class Screen(io.StringIO):
        def write(self, text):
            seen.append(set(os.listdir()))

    curves.save("c.nc")
    for line, files in [
        ([*ANALYSIS, "-o", "a.json", "-o", "a.csv"], {"a.json", "a.csv"}),
        (["show", "c.nc", "--table", "points", "-o", "b.csv", "-o", "b.json"], {"b.csv", "b.json"}),
        (["read", CATCH, "-o", "r.csv", "-o", "s.csv"], {"r.csv", "s.csv"}),
        (["example", "riga"], {path.name for path in fw.datasets.files("riga")}),
    ]:
        seen = []
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", Screen())
            patch.setattr(sys, "stderr", Screen())
            assert cli(*line).status == 0
        assert files <= seen[0]


def test_a_closed_pipe_is_no_failure(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "fishweb", "example", "riga"]
    done = subprocess.run(command, cwd=tmp_path, stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, b"")
    assert len(os.listdir(tmp_path)) == len(fw.datasets.files("riga"))


def test_a_summary_that_raises_costs_no_file(cli, monkeypatch, curves):
    monkeypatch.setattr(type(curves), "summary", raising(ZeroDivisionError("oops")))
    outcome = cli(*ANALYSIS, "-o", "a.json", "-o", "a.nc")
    assert outcome.status == 1 and "ZeroDivisionError: oops" in outcome.err
    assert "The whole result is in a.nc" in outcome.err
    assert sorted(os.listdir()) == ["a.json", "a.nc"]


def test_one_output_that_fails_stops_no_other(cli, monkeypatch, curves):
    monkeypatch.setattr(type(curves), "plot", raising(ValueError("no axes")))
    monkeypatch.setattr(_result, "write_csv", raising(OSError(errno.ENOSPC, "many\nlines")))
    outcome = cli(*ANALYSIS, "-o", "a.png", "-o", "a.csv", "-o", "a.json", "-o", "a.nc")
    assert outcome.status == 1 and outcome.out == curves.summary() + "\n"
    assert "Could not write a.png (ValueError: no axes)" in outcome.err
    assert f"Could not write a.csv: {os.strerror(errno.ENOSPC)}." in outcome.err
    assert sorted(os.listdir()) == ["a.json", "a.nc"]


@pytest.mark.parametrize("inside", [False, True], ids=["the output's folder", "the working folder"])
def test_a_folder_that_vanishes_leaves_a_rescue_copy(cli, monkeypatch, tmp_path, home, curves, inside):
    Path("out").mkdir()
    monkeypatch.chdir("out" if inside else ".")
    during_the_run(monkeypatch, lambda: shutil.rmtree(tmp_path / "out"))
    outcome = cli(*ANALYSIS, "-o", "a.csv" if inside else "out/a.csv")
    os.chdir(tmp_path)
    (copy,) = (home if inside else tmp_path).iterdir()
    assert outcome.status == 1 and f"A rescue copy is in {copy}\n" in outcome.err
    advice = shlex.split(outcome.err.rpartition("with: fishweb ")[2].replace("FILE", "again.csv"))
    assert cli(*advice).status == 0
    pd.testing.assert_frame_equal(fw.load(copy).table, curves.table)
    assert len(pd.read_csv("again.csv")) == len(curves.table)


def test_a_disk_that_refuses_leaves_a_rescue_copy_on_another(cli, monkeypatch, tmp_path, home):
    def write(result, path):
        real(result, path)
        if path.is_relative_to(tmp_path):
            raise OSError(errno.ENOSPC, "full")

    real = fw.Result._write_netcdf
    monkeypatch.setattr(fw.Result, "_write_netcdf", write)
    Path("a.nc").write_text("earlier")
    outcome = cli(*ANALYSIS, "-o", "a.nc")
    assert outcome.status == 1 and f"A rescue copy is in {next(home.iterdir())}" in outcome.err
    assert os.listdir() == ["a.nc"] and Path("a.nc").read_text() == "earlier"

    monkeypatch.setattr(os, "fsync", raising(OSError(errno.ENOSPC, "full")))
    outcome = cli(*ANALYSIS, "-o", "a.nc")
    assert outcome.status == 1 and "No rescue copy" in outcome.err and outcome.out


@pytest.mark.slow
def test_a_disk_that_really_fills_crashes_nothing(tmp_path, home, curves):
    pytest.importorskip("xarray", minversion="2025.9")
    curves.save(home / "whole.csv")
    most = (home / "whole.csv").stat().st_size + 100
    code = f"import resource as r, fishweb.cli as c; r.setrlimit(r.RLIMIT_FSIZE, ({most}, {most})); c.main()"
    done = subprocess.run(
        [sys.executable, "-B", "-c", code, *ANALYSIS, "-o", "a.nc", "-o", "a.csv"],
        cwd=tmp_path,
        env=os.environ | {"HOME": str(home), "TMPDIR": str(home)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert f"Could not write a.nc: {os.strerror(errno.EFBIG)}" in done.stderr
    assert os.listdir(tmp_path) == ["a.csv"] and done.stdout == curves.summary() + "\n"


def test_replaced_is_said_of_a_file_that_was_there(cli):
    for line in ([*ANALYSIS, "-o", "a.csv"], ["read", CATCH, "-o", "b.csv"], ["example", "lake"]):
        first, second = (outcome.out + outcome.err for outcome in (cli(*line), cli(*line)))
        assert "Wrote " in first and second == first.replace("Wrote ", "Replaced ")


def test_an_unwritable_folder_on_windows_is_refused_at_the_first_try(tmp_path, monkeypatch):
    """There `os.access` calls such a folder writable, and `tempfile` therefore goes on to another name."""
    tries = []

    def refuse(*arguments, **_):
        tries.append(arguments)
        raise PermissionError(errno.EACCES, "Access is denied")

    class Windows:
        name, open = "nt", staticmethod(refuse)

        def __getattr__(self, name):
            return getattr(os, name)

    with monkeypatch.context() as patch:
        patch.setattr(tempfile, "_os", Windows())
        patch.setattr(tempfile, "TMP_MAX", 50)
        patch.setattr(Path, "open", refuse)
        with pytest.raises(fw.InputError, match="Access is denied"):
            _files.check_output(tmp_path / "a.csv")
    assert len(tries) == 1
