import contextlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fishweb as fw
from fishweb._options.parsing import parse_values

LAKE = ("--model", fw.datasets.path("lake"))


def test_simulate_reads_a_schedule_as_a_spreadsheet_saves_it(cli):
    Path("plan.csv").write_text("Plan for the lake\nJahr;F;note\n1991;0,5;b\n1990;0;a\n", encoding="utf-16")
    mapping = "--column", "year=Jahr", "--column", "perch.fishing=F", "--ignore", "note"
    assert cli("simulate", *LAKE, "--schedule", "plan.csv", *mapping).status == 0
    table = pd.read_csv("simulate.csv")
    assert table["year"].tolist() == [1990, 1991]
    np.testing.assert_allclose(table["perch.yield"], [0, 0.5 * table["perch.adults"][1]])
    assert Path("simulate.png").read_bytes().startswith(b"\x89PNG")


def test_sweep_writes_data_and_a_map_and_show_reopens_them(cli):
    outcome = cli("sweep", *LAKE, "--vary", "perch.fishing=0,0.5,1", "--years", 20)
    assert (outcome.status, Path("sweep.png").exists()) == (0, True)
    assert "largest yield" in outcome.out
    assert cli("show", "sweep.nc", "-o", "again.csv").status == 0
    again = pd.read_csv("again.csv")
    assert again["perch.yield"].tolist() == fw.load("sweep.nc")["perch.yield"].values.tolist()
    assert "Choose from: table" in cli("show", "sweep.nc", "--table", "x").err


def test_a_failed_point_gives_status_1_and_the_rest_is_written(cli):
    outcome = cli("sweep", *LAKE, "--vary", "perch.fishing=0.5,1e9", "--years", 20, "-o", "x.csv")
    assert outcome.status == 1
    assert pd.read_csv("x.csv")["status"].tolist() == ["ok", "too_stiff"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("sweep --set cod.fising=1", "Did you mean cod.fishing"),
        ("sweep --set cod.fishing=-1", "0 or more"),
        ("sweep --set cod.fishing=nan", "not a finite number"),
        ("sweep --vary cod.fishing=0:2", "LO:HI:N"),
        ("sweep --vary cod.fishing", "malformed"),
        ("sweep --vary cod.fishing=2:0:5", "lower end first"),
        ("sweep --vary cod.fishing=0:2:9999 --vary clupeid.fishing=0:2:9999", "the limit"),
        ("sweep --model nowhere.toml", "no file nowhere.toml"),
        ("sweep -o nowhere/map.png", "no folder nowhere"),
        ("sweep -o map.xyz", "end its name"),
        ("simulate --years 0", "at least 1|from 1"),
        ("simulate --years many", "--years"),
        ("tipping --vary cod.fishing=0:2:5", "Write LO:HI"),
        ("tipping --vary cod.fishing=0:2 --vary clupeid.fishing=0:2", "--across"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(cli, arguments, message):
    outcome = cli(*arguments.split())
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert any(words in outcome.err for words in message.split("|"))
    assert not list(Path().iterdir())


@given(st.floats(0, 1e6), st.floats(0, 1e6), st.integers(2, 50))
def test_a_range_has_its_ends_and_count(low, width, count):
    values = parse_values("--vary", f"{low!r}:{low + width!r}:{count}")
    assert (values[0], values[-1], len(values)) == (low, low + width, count)


@given(st.text("0123456789:,.-e nainf²", max_size=10))
def test_any_text_gives_finite_values_or_our_error(text):
    with contextlib.suppress(fw.InputError):
        assert np.isfinite(parse_values("--vary", text)).all()
