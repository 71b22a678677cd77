"""The model file, the saved result and the figures."""

import contextlib
import itertools
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fishweb as fw
from fishweb.foodweb._models import file
from fishweb.foodweb._models.ecopath.balance import balance
from fishweb.foodweb._models.ecopath.document import as_document, read_inputs


@given(data=st.data())
def test_any_model_survives_its_file_exactly(models, assert_same, data):
    inputs = data.draw(models)
    assert_same(read_inputs(file.parse(file.as_text(as_document(inputs)), normalise=True)), inputs)


@given(data=st.data())
def test_a_damaged_document_is_read_or_refused(sea_inputs, data):
    document = table = as_document(sea_inputs)
    while isinstance(table[key := data.draw(st.sampled_from(list(table)))], dict) and table[key]:
        if not data.draw(st.integers(0, 5)):
            break
        table = table[key]
    table[key] = data.draw(st.sampled_from([None, "x", True, [], {}, {"x": {}}, -1, 0, 3, 10**400, np.nan]))
    if table[key] is None:
        del table[key]
    with contextlib.suppress(fw.InputError):
        assert np.isfinite(balance(read_inputs(document)).m0).all()


def test_the_model_file_is_readable_exact_and_keeps_changes(sea, cli):
    sea.save("sea.toml")
    document = tomllib.loads(Path("sea.toml").read_text(encoding="utf-8"))
    assert (document["format"], document["groups"]["Adult cod"]["diet"]["Herring"]) == (1, 0.36)
    assert "biomass" not in document["groups"]["Shrimp"]
    pd.testing.assert_frame_equal(fw.foodweb.ecopath("sea.toml").table, sea.table, check_exact=True)
    changed = fw.foodweb.load("sea.toml").set({"seals.vulnerability.herring": 10 / 3, "trawlers.effort": 2})
    changed.save("changed.toml")
    assert fw.foodweb.load("changed.toml").parameters == changed.parameters
    assert cli("ecopath", "changed.toml", "-o", "again.toml").status == 0
    assert Path("again.toml").read_bytes() == Path("changed.toml").read_bytes()
    assert "it is a file being read" in cli("ecopath", "changed.toml", "-o", "changed.toml").err


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("qb = 14.0", "q_b = 14.0", r"key in \[groups.Seals\]: 'q_b'. Did you mean qb"),
        ("qb = 14.0", 'qb = "14"', "a number without quotes"),
        ("Herring = 0.36", "Hering = 0.36", r'\[groups."Adult cod".diet\]: .Hering.. Did you mean Herring'),
        ('leading = "Adult cod"', 'leading = "Krill"', "leading stanza"),
        ("[parameters]", "[parameters]\nefort = 2", "Did you mean effort"),
        ("[parameters]", "[parameters]\nseals.vulnerability = 0.5", "seals.vulnerability is 0.5"),
        ("format = 1", "format = 2", "its format is 2"),
    ],
)
def test_a_slip_in_the_model_file_is_named(old, new, words, sea, tmp_path):
    (path := tmp_path / "sea.toml").write_text(sea.settings["model"].replace(old, new), encoding="utf-8")
    for read in (fw.foodweb.load, fw.foodweb.ecopath):
        with pytest.raises(fw.InputError, match=rf"sea\.toml: .*{words}"):
            read(path)


def test_a_saved_result_reopens_and_names_stay_text(frames, tmp_path):
    names = {"Seals": '=1+1 <b>"$x$"', "Krill": "007"}
    for role in ("data", "diet"):
        frames[role] = frames[role].rename(index=names, columns=names)
    result = fw.foodweb.ecopath(**frames)
    for suffix in ("nc", "csv", "html", "toml"):
        result.save(tmp_path / f"sea.{suffix}")
    for again in (fw.load(tmp_path / "sea.nc"), fw.foodweb.ecopath(tmp_path / "sea.toml")):
        assert again.summary() == result.summary()
        assert again.table["group"][[0, 11]].tolist() == list(names.values())
    assert "'=1+1" in (tmp_path / "sea.csv").read_text(encoding="utf-8")
    assert '<b>"' not in (tmp_path / "sea.html").read_text(encoding="utf-8")


def assert_legible(result):
    figure = result.plot()
    figure.draw_without_rendering()
    (panel,) = figure.axes
    assert ["".join(text.get_text().split()) for text in panel.texts] == [
        "".join(name.split()) for name in result.table["group"]
    ]
    np.testing.assert_allclose([text.xy[1] for text in panel.texts], result.table["trophic_level"])
    boxes = [text.get_window_extent() for text in panel.texts]
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())


def test_the_web_is_drawn_by_trophic_level(sea):
    assert_legible(sea)


@pytest.mark.slow
def test_no_two_of_87_names_overlap(shared):
    assert_legible(
        fw.foodweb.ecopath(shared / "ecopath" / "models" / "WGOA_9May2025.eiixml", scenario="none")
    )


def test_a_model_without_fleets_or_detritus(tmp_path):
    (path := tmp_path / "pond.toml").write_text(
        'format = 1\nkind = "ecopath"\n[groups.Algae]\ntype = "producer"\npb = 10\nee = 0.5\n'
        '[groups.Snails]\ntype = "consumer"\nbiomass = 1\npb = 1\nqb = 5\ndiet = {Algae = 1}\n'
    )
    result = fw.foodweb.ecopath(path)
    assert result.table["biomass"].tolist() == [1, 1]
    result.save(tmp_path / "pond.nc")
    again = fw.load(tmp_path / "pond.nc")
    assert "0 fleets" in again.summary()
    assert all(again.plot(name).axes for name in again.figures())
