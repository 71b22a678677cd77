"""Files written by earlier releases still open, with all their content. The samples are in stored/."""

import io
import json
import re
import runpy
import shlex
import shutil
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fishweb as fw
from fishweb import _result

STORED = Path(__file__).with_name("stored")
SAMPLES = runpy.run_path(str(STORED / "write_samples.py"))
FIRST = STORED / "format-1"
each_sample = pytest.mark.parametrize(
    "path", sorted(STORED.glob("format-*/*.nc")), ids=lambda path: f"{path.parent.name}/{path.stem}"
)


def assert_holds(now, then, place="result"):
    """All that was there is there still. A later release may add to it."""
    if isinstance(then, dict):
        for key in then:
            assert key in now, f"{place} lacks {key}"
            assert_holds(now[key], then[key], f"{place}.{key}")
    elif isinstance(then, list) and any(isinstance(item, dict) for item in then):
        for position, pair in enumerate(zip(now, then, strict=True)):
            assert_holds(*pair, f"{place}[{position}]")
    else:
        assert now == then, place


def numbers(text):
    return set(re.findall(r"-?\d+(?:[.,]\d+)*", text))


def test_every_kind_of_result_has_a_sample():
    kinds = {kind for name in _result._METHODS for kind in import_module(f"fishweb.{name}._kinds").KINDS}
    assert {path.stem for path in SAMPLES["stored"]("*.nc")} == set(SAMPLES["COMMANDS"])
    assert kinds == {name.partition("-")[0] for name in SAMPLES["COMMANDS"]}


@each_sample
def test_a_result_reopens_whole(path, tmp_path):
    result, then = fw.load(path), json.loads(path.with_suffix(".json").read_text(encoding="utf-8"))
    result.save(tmp_path / "now.json")
    now = json.loads((tmp_path / "now.json").read_text(encoding="utf-8"))
    # The wording may improve, but not the numbers.
    assert numbers(then.pop("summary")) <= numbers(result.summary())
    del then["fishweb_version"], then["fishweb_format"]
    assert_holds(now, then)
    table = pd.read_csv(path.with_suffix(".csv"))
    reopened = pd.read_csv(io.StringIO(result.table.to_csv(index=False)))
    pd.testing.assert_frame_equal(reopened[table.columns], table, check_exact=True)


@pytest.mark.slow
@each_sample
def test_a_reopened_result_draws_every_figure(path):
    result = fw.load(path)
    assert all(result.plot(name).axes for name in result.figures())


def test_a_stored_posterior_reaches_arviz():
    result = fw.load(FIRST / "surplus.assess.nc")
    estimate = result.table.set_index("parameter").at["r", "estimate"]
    assert np.median(result.to_arviz().posterior["r"]) == pytest.approx(estimate)


@pytest.mark.parametrize(
    ("kind", "columns"),
    [
        ("foodweb.simulate", r"\."),
        ("foodweb.sweep-ecopath", "^total_yield"),
        ("age.project", "noise_free"),
        ("mar.limits", "^(lower|upper)$"),
    ],
)
def test_a_model_scenario_or_matrix_file_means_what_it_meant(kind, columns, cli):
    for path in SAMPLES["stored"]("*.toml"):
        shutil.copy(path, path.name)
    assert cli(*shlex.split(SAMPLES["COMMANDS"][kind]), "-o", "now.csv").status == 0
    then = pd.read_csv(*SAMPLES["stored"](f"{kind}.csv")).filter(regex=columns)
    assert then.size
    np.testing.assert_allclose(pd.read_csv("now.csv")[then.columns], then, rtol=1e-5)


def test_a_checkpoint_resumes(cli):
    shutil.copy(FIRST / "model.toml", "model.toml")
    *kept, lost = sorted(shutil.copytree(FIRST / "checkpoint", Path("checkpoint")).glob("block-*"))
    lost.unlink()
    files = [path.stat().st_ino for path in kept]
    assert cli(*shlex.split(SAMPLES["COMMANDS"]["foodweb.sweep"]), "-o", "now.csv").status == 0
    assert kept and [path.stat().st_ino for path in kept] == files, "a finished block was computed again"
    assert lost.exists()
    then = pd.read_csv(FIRST / "foodweb.sweep.csv")
    pd.testing.assert_frame_equal(pd.read_csv("now.csv")[then.columns], then, rtol=1e-3)
