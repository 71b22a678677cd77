import json

import pandas as pd
import pytest

import fishweb

PAPER = "--ages 3:11 --offset 1 --zeros trim --ages-in 1966=3:11 --ages-in 1970=3:11 --natural-mortality 0.15"
PARTS = "weight=simulated_weight.dat,maturity=simulated_matprop.dat"
COMMANDS = {
    "check simulated_index.dat": "Sum of products: 1.000 to 1.000",
    "check catch=simulated_canum.dat": "not checked",
    "catch-curve riga_catch.csv --ages 3: --by cohort --method chapman-robson": "one for each cohort",
    "catch-curve simulated_lakes.csv --by lake --by sex --pool year": "one for each lake and sex",
    "catch-curve simulated_lakes.csv --by lake": "one for each lake and year",
    f"reconstruct simulated_canum.dat --biology {PARTS} --fishing 0.58": "12 of 12 years",
    "ssb-from-share riga_shares.csv": "averages 20.9",
    "stock-recruit simulated_recruits.csv --lag 1": "39 pairs",
    "project riga.toml --scenario 1 --replicates 500": "1960 to 1990",
    "fishing-map riga.toml --juvenile 0,0.31 --adult 0,0.58 --replicates 500": "F 0 and adult F 0.58",
    "reference-points riga.toml --recruitment ricker:40.1:4.5e-5 --fbar-ages 3:8": "Fcrash    0.6861",
}


@pytest.fixture
def age(cli):
    for name in ("riga", "recruits", "lowestoft", "lakes"):
        cli("example", name)
    return lambda line: cli("age", *line.split())


@pytest.mark.parametrize("line", COMMANDS)
def test_commands_print_save_and_reopen(age, tmp_path, line):
    outcome = age(f"{line} -o out.nc -o out.csv -o out.json")
    assert outcome.status == 0 and COMMANDS[line] in outcome.out
    result = fishweb.load("out.nc")
    assert (
        result.summary()
        == outcome.out.rstrip("\n")
        == json.loads((tmp_path / "out.json").read_text())["summary"]
    )
    numbers = result.table.select_dtypes("number")
    pd.testing.assert_frame_equal(pd.read_csv("out.csv")[numbers.columns], numbers, check_dtype=False)


@pytest.mark.slow
@pytest.mark.parametrize("line", COMMANDS)
def test_every_figure_has_labelled_axes_and_plain_ticks(age, line):
    age(f"{line} -o out.nc")
    result = fishweb.load("out.nc")
    for name in result.figures():
        figure = result.plot(name)
        figure.draw_without_rendering()
        panels = [axes for axes in figure.axes if axes.get_label() != "<colorbar>"]
        assert figure.get_supxlabel() or panels[-1].get_xlabel()
        assert figure.get_supylabel() or all(axes.get_ylabel() for axes in panels)
        assert not any("$" in tick.get_text() for tick in panels[0].get_yticklabels(which="both"))


def test_one_command_feeds_the_next(age):
    assert "F per year: mean 0.580, SD 0.319" in age(f"catch-curve riga_catch.csv {PAPER} -o f.nc").out
    rebuilt = age("reconstruct riga_catch.csv --biology riga_biology.csv --fishing f.nc --catch-scale 100")
    assert "from 8,258 (1973) to 27,216 (1960)" in rebuilt.out
    age("stock-recruit simulated_recruits.csv --lag 1 -o fit.nc")
    age("reference-points riga.toml --recruitment fit.nc -o points.nc")
    assert (
        fishweb.load("points.nc").settings["recruitment"]["a"] == fishweb.load("fit.nc").table["estimate"][0]
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("catch-curve riga_catch.csv --ages 3-8", "--ages: '3-8' is malformed"),
        ("catch-curve riga_catch.csv --ages 8:3", "runs downwards"),
        ("catch-curve riga_catch.csv --ages 3:4", "too few ages"),
        ("catch-curve riga_catch.csv --ages-in x=3:8", "Unknown year in ages_in 'x'"),
        ("catch-curve absent.csv", "no file absent.csv"),
        ("check riga_catch.csv", "line 2"),
        ("project riga_catch.csv", "not valid TOML"),
        ("fishing-map riga.toml --adult -1,0", "adult"),
        ("fishing-map riga.toml --adult 0:1:500 --juvenile 0:1:500", "at most 40,000"),
        ("reference-points riga.toml --recruitment ricker", "MODEL:A:B"),
        ("reference-points riga.toml --recruitment riker:1:1", "use one of: ricker"),
    ],
)
def test_bad_input_exits_with_one_line(age, line, message):
    outcome = age(line)
    assert outcome.status == 2 and message in outcome.err and outcome.err.count("\n") == 1
