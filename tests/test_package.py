"""fishweb as users install it: built, and run away from the checkout."""

import os
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

import fishweb as fw

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def run(*command, cwd):
    done = subprocess.run([str(part) for part in command], cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_each_lower_bound_is_a_version_that_is_tested():
    tested = {
        line for line in (ROOT / "tests/lowest-versions.txt").read_text().splitlines() if line[0] != "#"
    }
    required = [*PROJECT["dependencies"], *PROJECT["optional-dependencies"]["cluster"]]
    assert all(">=" in requirement for requirement in required)
    assert {requirement.replace(">=", "==") for requirement in required} == tested


def test_the_version_is_the_same_everywhere():
    assert PROJECT["version"] == fw.__version__
    assert f"\nversion: {fw.__version__}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.package
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_the_main_job(source, tmp_path):
    uv = os.environ.get("UV") or shutil.which("uv")
    if source == "wheel":
        run(uv, "build", "--wheel", "--out-dir", tmp_path, cwd=ROOT)
        (target,) = tmp_path.glob("*.whl")
        files = (path for path in (ROOT / "fishweb").rglob("*") if path.is_file() and path.suffix != ".pyc")
        assert {path.relative_to(ROOT).as_posix() for path in files} <= set(
            zipfile.ZipFile(target).namelist()
        )
    else:
        target = f"fishweb @ git+{ROOT.as_uri()}@{run('git', 'rev-parse', 'HEAD', cwd=ROOT).strip()}"
    run(uv, "venv", "--python", sys.executable, "place", cwd=tmp_path)
    run(uv, "pip", "install", "--python", "place/bin/python", target, cwd=tmp_path)
    summary = run(
        tmp_path / "place/bin/fishweb",
        "sweep",
        "-o",
        "map.nc",
        "-o",
        "map.png",
        "-o",
        "map.html",
        cwd=tmp_path,
    )
    assert "4,096 runs" in summary
    assert (fw.load(tmp_path / "map.nc")["status"] == "ok").all()
