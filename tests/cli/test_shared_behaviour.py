"""What every command does alike."""

import shutil
from pathlib import Path

import jax
import pandas as pd
import pytest

import fishweb as fw


@pytest.mark.parametrize(
    ("file", "line"),
    [
        ("t.csv", "age catch-curve t.csv -o ./t.csv"),
        ("fit.nc", "mar limits fit.nc --alpha 0.1 --output=fit.nc"),
        ("fit.nc", "risk fit.nc -o map.png -o fit.nc"),
        ("w.csv", "age reconstruct c.csv --fishing 1 --biology weight=w.csv,maturity=m.csv -o w.csv"),
        ("simulate.csv", "simulate --schedule simulate.csv"),
        ("risk.nc", "risk risk.nc"),
    ],
)
def test_no_command_writes_over_its_input(cli, file, line):
    Path(file).write_text("precious")
    outcome = cli(*line.split())
    assert outcome.status == 2 and f"Cannot write {file}: it is a file being read" in outcome.err
    assert Path(file).read_text() == "precious"


def test_an_earlier_output_is_replaced_and_show_writes_any_table(cli):
    shutil.copy(fw.datasets.path("recruits"), "pairs.csv")
    for name in ("fit.nc", "models.csv"):
        Path(name).write_text("earlier")
    assert cli("age", "stock-recruit", "pairs.csv", "--lag", 1, "-o", "fit.nc").status == 0
    shown = cli("show", "fit.nc", "--table", "models", "--output=models.csv")
    assert shown.status == 0 and "Replaced models.csv" in shown.err
    assert pd.read_csv("models.csv")["model"].tolist() == ["ricker", "beverton-holt", "hockey-stick"]


@pytest.mark.parametrize(
    ("package", "door", "example"),
    [
        ("age", "stock_recruit", "recruits"),
        ("age", "reference_points", "riga"),
        ("mar", "fit", "simulated-mar"),
        ("mar", "limits", "baltic-mar"),
        ("surplus", "fit", "predators"),
        ("surplus", "power", "predators"),
        ("surplus", "assess", "assessment"),
    ],
)
def test_a_search_in_float32_is_refused(package, door, example):
    with jax.enable_x64(False), pytest.raises(fw.InputError, match="JAX_ENABLE_X64"):
        getattr(getattr(fw, package), door)(fw.datasets.path(example))
