"""A name is the same in either Unicode form. A file's name is not."""

import os
import unicodedata
from pathlib import Path
from typing import Annotated

import pandas as pd
import pytest
import typer
from hypothesis import given
from hypothesis import strategies as st

import fishweb as fw
from fishweb.cli._names import normalise_options
from fishweb.io._files import normalised, read_toml

COMPOSED, DECOMPOSED = (unicodedata.normalize(form, "reņģe") for form in ("NFC", "NFD"))


@pytest.mark.parametrize(("in_file", "typed"), [(COMPOSED, DECOMPOSED), (DECOMPOSED, COMPOSED)])
def test_a_model_file_and_an_option_agree(cli, in_file, typed):
    model = fw.datasets.path("lake").read_text().replace("perch", in_file)
    Path("bare.toml").write_text(model, encoding="utf-8")
    assert "double quotes around a name" in cli("simulate", "--model", "bare.toml").err
    model = model.replace(f"species.{in_file}", f'species."{in_file}"')
    Path(f"{typed}.toml").write_text(model, encoding="utf-8")
    outcome = cli(*f"simulate --model {typed}.toml --years 2 --set {typed}.fishing=0 -o {typed}.csv".split())
    assert outcome.status == 0, outcome.err
    assert f"{typed}.csv" in os.listdir()
    assert (pd.read_csv(f"{typed}.csv")[f"{COMPOSED}.yield"] == 0).all()


def test_every_option_is_normalised_but_those_that_take_files():
    app, group, received = typer.Typer(), typer.Typer(), []
    app.add_typer(group, name="group")

    @group.command()
    def command(
        one: str, path: Path, either: Annotated[str, typer.Argument(metavar="MODEL|FILE")], many: list[str]
    ):
        received.extend([one, path, either, many])

    normalise_options(app)
    app(["group", "command", *[DECOMPOSED] * 4, "\t", "\xa0"], standalone_mode=False)
    assert received == [COMPOSED, Path(DECOMPOSED), DECOMPOSED, [COMPOSED, "\t", "\xa0"]]


def test_a_toml_file_keeps_the_names_of_files(tmp_path):
    (tmp_path / f"{DECOMPOSED}.csv").touch()
    file = tmp_path / "a.toml"
    file.write_text(
        f'["{DECOMPOSED}"]\nnames = ["{DECOMPOSED}"]\nfile = "{DECOMPOSED}.csv"', encoding="utf-8"
    )
    found = read_toml(file, most=1000, example="riga")
    assert found == {COMPOSED: {"names": [COMPOSED], "file": f"{DECOMPOSED}.csv"}}
    file.write_text(f'"{DECOMPOSED}" = 1\n"{COMPOSED}" = 2', encoding="utf-8")
    with pytest.raises(fw.InputError, match=f"a.toml: {COMPOSED} is there twice"):
        read_toml(file, most=1000, example="riga")


@given(st.text("aeņģŚåÅ한鳕=.,", min_size=1))
def test_both_forms_give_one_name(name):
    assert normalised(unicodedata.normalize("NFD", name)) == unicodedata.normalize("NFC", name)


def test_python_is_told_what_is_wrong_with_a_decomposed_name(tmp_path):
    model = (
        fw.datasets.path("lake")
        .read_text()
        .replace("species.perch", 'species."perch"')
        .replace("perch", COMPOSED)
    )
    (tmp_path / "a.toml").write_text(model, encoding="utf-8")
    with pytest.raises(fw.InputError, match="accents are separate characters"):
        fw.foodweb.load(tmp_path / "a.toml").set({f"{DECOMPOSED}.fishing": 0})
    with pytest.raises(fw.InputError, match=f"Write it as '{COMPOSED}'"):
        fw.foodweb.from_equations(lambda t, state, p: state, start={DECOMPOSED: 1.0}, parameters={})
