"""The commands and figures of `fit` and `power`."""

import json
from pathlib import Path

import pandas as pd
import pytest

import fishweb as fw

EXAMPLE = fw.datasets.path("predators")


def test_the_fit_command_equals_the_function(cli, predators, prey_fit):
    predators.rename(columns={"stock": "Art", "catch": "Fang"}).to_csv(
        "in.csv", sep=";", decimal=",", index=False
    )
    roles = ["--column", "stock=Art", "--column", "catch=Fang"]
    outcome = cli("surplus", "fit", "in.csv", *roles, "--covariate", "prey", "-o", "a.csv", "-o", "a.json")
    assert (outcome.status, outcome.out.strip()) == (0, prey_fit.summary())
    leading = ["stock", "r", "K", "sigma", "theta", "theta_lower", "theta_upper", "nll"]
    pd.testing.assert_frame_equal(pd.read_csv("a.csv").iloc[:, :8], prey_fit.table[leading])
    assert json.loads(Path("a.json").read_text())["settings"]["covariate"] == "prey"


@pytest.mark.parametrize(
    ("text", "shapes"), [("fox,0.5,1", [0, 0.5, 1]), ("0:1:3", [0, 0.5, 1]), ("-0.5", [-0.5])]
)
def test_shapes_on_the_command_line(cli, text, shapes):
    assert cli("surplus", "fit", EXAMPLE, "--shape", text, "-o", "a.nc").status == 0
    assert fw.load("a.nc").models["shape"].tolist() == shapes


def test_the_power_command_always_includes_zero(cli):
    design = ["--theta", "0.5", "--noise", "0.2,0.4", "--replicates", 5]
    outcome = cli("surplus", "power", EXAMPLE, "--covariate", "prey", *design, "-o", "a.csv", "-o", "a.html")
    assert outcome.status == 0
    assert "false positives" in outcome.out
    table = pd.read_csv("a.csv")
    assert list(table)[:4] == ["theta", "noise", "power", "replicates"]
    assert table[["theta", "noise"]].to_numpy().tolist() == [[0, 0.2], [0, 0.4], [0.5, 0.2], [0.5, 0.4]]
    assert "Power to detect" in Path("a.html").read_text(encoding="utf-8")


def test_bad_input_exits_with_one_line(cli, predators):
    predators[:4].to_csv("short.csv", index=False)
    outcome = cli("surplus", "fit", "short.csv")
    assert (outcome.status, outcome.err.count("\n")) == (2, 1)
    assert "short.csv: stock cod cannot be fitted: it has 3 usable years from 1981 to 1984" in outcome.err


def test_the_forest_plot_shows_each_interval(prey_fit):
    (axes,) = prey_fit.plot().axes
    names = [label.get_text() for label in axes.get_yticklabels()]
    drawn = {names[int(a[1])]: (a[0], b[0]) for lines in axes.collections for a, b in lines.get_segments()}
    assert drawn == {row.stock: (row.theta_lower, row.theta_upper) for row in prey_fit.table.itertuples()}


def test_the_production_plot_shows_the_chosen_stocks_years(prey_fit):
    axes = prey_fit.plot("production", stocks="tern").axes[0]
    years = prey_fit.years.query("stock == 'tern'")[["biomass", "production"]]
    assert axes.collections[0].get_offsets().tolist() == years.to_numpy().tolist()
    with pytest.raises(fw.InputError, match="Did you mean tern"):
        prey_fit.plot("production", stocks=["terns"])


def test_every_figure_survives_flagged_stocks_and_odd_names(predators, tmp_path):
    cod = predators[predators["stock"] == "cod"]
    data = pd.concat([cod.assign(stock="<b>$\\x$", production=0.0), cod[:3].assign(production=1.0)])
    result = fw.surplus.fit(data, covariate="prey", shape=[0, 1])
    assert result.figures() == ("production", "residuals", "effects", "shapes")
    result.save(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;$" in page
    assert "<b>$" not in page
