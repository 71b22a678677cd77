"""The XML files of Ecopath with Ecosim."""

import contextlib
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fishweb as fw
from fishweb.foodweb._ecopath import xml_tables
from fishweb.foodweb._ecopath.eiixml import read_eiixml

COLUMNS = ["trophic_level", "biomass", "pb", "qb", "ee", "m0"]


@pytest.fixture
def tables(ewe_tables, sea_inputs):
    return ewe_tables(sea_inputs)


@pytest.fixture
def read(as_xml, tmp_path):
    def balanced(tables, **options):
        (path := tmp_path / "sea.eiixml").write_bytes(as_xml(tables))
        return fw.foodweb.ecopath(path, **options)

    return balanced


def group(tables, name):
    return next(row for row in tables["EcopathGroup"] if row["GroupName"] == name)


@given(data=st.data())
def test_any_model_is_read_back(models, ewe_tables, as_xml, assert_same, data):
    inputs = data.draw(models)
    reading = read_eiixml(as_xml(ewe_tables(inputs)), Path("x"))
    assert_same(reading.inputs, inputs)
    assert reading.notices == []


@settings(max_examples=80)
@given(data=st.data())
def test_a_damaged_file_is_read_or_refused(ewe_tables, sea_inputs, as_xml, tmp_path_factory, data):
    tables = ewe_tables(sea_inputs)
    rows = tables[data.draw(st.sampled_from(list(tables)))]
    row = rows[data.draw(st.integers(0, len(rows) - 1))]
    cells = st.sampled_from(["", 0, 1, 2, 3, 0.5, -1, 97, -9999, 1e300, "1e999", "NaN", "-∞", "a,b", '"'])
    row[data.draw(st.sampled_from(list(row)))] = data.draw(cells)
    content = as_xml(tables)
    if data.draw(st.booleans()):
        at = data.draw(st.integers(0, len(content)))
        content = (
            content[:at] + data.draw(st.binary(max_size=3)) + content[at + data.draw(st.integers(0, 9)) :]
        )
    (path := tmp_path_factory.getbasetemp() / "damaged.eiixml").write_bytes(content)
    with contextlib.suppress(fw.InputError):
        assert np.isfinite(fw.foodweb.ecopath(path).table[COLUMNS]).all(axis=None)


def test_the_sea_balances_alike_from_either_kind_of_file(tables, read, sea):
    result = read(tables)
    # EwE has no exponent d of its own, and the tables round 2/3.
    np.testing.assert_allclose(result.table[COLUMNS], sea.table[COLUMNS], rtol=1e-4)
    assert (result.web.name, result.web.biomass_unit, result.warnings) == ("Exported sea", "t/km²", ())


def test_a_scenario_is_chosen_and_mapped_through_its_own_ids(cli, ewe_tables, sea_inputs, as_xml, advice):
    Path("sea.eiixml").write_bytes(as_xml(ewe_tables(sea_inputs, ["First try", "Fitted"])))
    refusal = cli("ecopath", "sea.eiixml")
    assert refusal.status == 2
    for option in (advice(refusal.err, "--scenario"), advice(refusal.err, "--scenario(?= none)")):
        assert cli("ecopath", "sea.eiixml", *option).status == 0
    for choice in ("fitted", "2"):
        done = cli("ecopath", "sea.eiixml", "--scenario", choice, "-o", "web.toml")
        assert "'Fitted': a vulnerability other than 2 on 6 links" in done.out
        web = fw.foodweb.load("web.toml")
        assert (web["seals.vulnerability.herring"], web["adult_cod.vulnerability.herring"]) == (3, 2)
    assert "Choose from 'First try', 'Fitted'" in cli("ecopath", "sea.eiixml", "--scenario", "3").err


def test_the_settings_of_groups_are_taken(tables, read):
    tables["EcosimScenarioGroup"][0] |= {"FtimeAdjust": 0.5, "CmCo": 4}
    tables["EcosimScenarioGroup"][13]["Pbmaxs"] = 3
    tables["EcosimScenarioForcingMatrix"][7 * 15]["vulnerability"] = 1
    result = read(tables)
    paths = ["seals.foraging_adjustment", "seals.handling", "phytoplankton.outside_vulnerability"]
    assert [result.web[path] for path in (*paths, "seals.vulnerability.herring")] == [0.5, 4, 3, 1.0001]
    assert "seals.vulnerability.herring" in result.warnings[0]
    assert "will not repeat EwE's" in result.warnings[1]


@pytest.mark.parametrize(
    ("cells", "taken", "words"),
    [
        ({"BiomAccRate": 0.1}, 0.6, None),
        ({"BiomAccRate": 0.1, "BiomAcc": 0.6}, 0.6, None),
        ({"Emigration": 0.5, "Immigration": 0.2}, 0.3, "Migration is not modelled. For Herring"),
        ({"EmigRate": 0.1}, 0.6, "Migration is not modelled. For Herring"),
        ({"Area": 0.5}, 0, "Habitat areas are not modelled. The biomass of Herring"),
    ],
)
def test_accumulation_and_migration_enter_the_balance(cells, taken, words, tables, read, sea):
    ee = sea.table["ee"][7] + taken / (6 * 0.9)
    herring = group(tables, "Herring")
    herring |= cells
    result = read(tables)
    assert result.table["ee"][7] == pytest.approx(ee, rel=1e-6)
    assert [words in warning for warning in result.warnings] == [True] * bool(words)
    herring |= {"Biomass": -9999, "OtherMort": 1 - ee}
    assert read(tables).table["biomass"][7] == pytest.approx(6, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "cells", "words"),
    [
        ("EcosimShapeMediation", {"ShapeID": 1}, "mediation functions"),
        ("EcosimShapeTime", {"ShapeID": 1}, "forcing functions"),
        ("EcosimScenarioPredPreyShape", {"ScenarioID": 1}, "forcing or mediation of feeding links"),
        ("EcosimTimeSeries", {"TimeSeriesID": 1}, "time series"),
        ("EcospaceScenario", {"ScenarioID": 4}, "Ecospace"),
        ("SomethingNew", {"ID": 1}, "the table 'SomethingNew'"),
        ("EcosimScenario", {"NutBaseFreeProp": 0.5}, "nutrient limitation"),
        ("EcosimScenarioGroup", {"SwitchPower": 1}, "switching power is not modelled.* Seals"),
        ("EcosimScenarioGroup", {"FishMortMax": 2}, "cap on fishing mortality is not modelled.* Seals"),
        ("Stanza", {"FixedFecundity": True}, "Fixed fecundity is not modelled.* Cod"),
        ("EcopathCatch", {"Price": 4}, "prices"),
    ],
)
def test_what_is_not_modelled_is_named(name, cells, words, tables, read):
    tables.setdefault(name, [{}])[0].update(cells)
    (warning,) = read(tables).warnings
    assert re.search(words, warning)


def test_a_series_of_effort_is_named_unless_it_is_flat(tables, read):
    tables["EcosimScenarioFleet"] = [{"ScenarioID": 1, "FishRateShapeID": 7}]
    tables["EcosimShapeFishRate"] = [{"ShapeID": 7, "zScale": "1 " * 100_000}]
    assert read(tables).warnings == ()
    tables["EcosimShapeFishRate"][0]["zScale"] += "1.5"
    assert "fishing effort over time" in read(tables).warnings[0]


@pytest.mark.parametrize(
    ("name", "cells", "words"),
    [
        ("EcopathGroup", {"Biomass": "many"}, "table EcopathGroup, row 1, column Biomass: 'many'"),
        ("EcopathGroup", {"GroupID": 100}, "GroupID is that of another row"),
        ("EcopathDietComp", {"PreyID": 5}, "nothing with the PreyID 5"),
        ("EcopathDietComp", {"PredID": 97}, "row 2 has the PreyID and PredID of an earlier row"),
        ("EcopathModel", {"UnitTime": 2}, "per day"),
        ("EcosimScenarioGroup", {"CmCo": 0.5}, "CmCo is 0.5"),
    ],
)
def test_bad_rows_are_refused_by_place(name, cells, words, tables, read):
    tables[name][0].update(cells)
    with pytest.raises(fw.InputError, match=rf"sea\.eiixml: .*{words}"):
        read(tables)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    "declaration",
    ['[<!ENTITY name "Cod">]', '[<!ENTITY name SYSTEM "beside.txt">]', 'SYSTEM "beside.txt"'],
)
def test_declarations_are_refused(declaration, encoding, tables, as_xml, cli):
    Path("beside.txt").write_text("Cod")
    text = as_xml(tables).decode().replace("<EwEModel", f"<!DOCTYPE EwEModel {declaration}><EwEModel", 1)
    Path("sea.eiixml").write_text(text.replace("Krill", "&name;"), encoding=encoding)
    done = cli("ecopath", "sea.eiixml")
    assert (done.status, "DOCTYPE" in done.err) == (2, True)


def test_limits_of_size(tables, read, tmp_path):
    with (path := tmp_path / "large.eiixml").open("wb") as file:
        file.truncate(xml_tables.MOST_BYTES + 1)
    with pytest.raises(fw.InputError, match="limit of 100 MB"):
        fw.foodweb.ecopath(path)
    with pytest.raises(fw.InputError, match="3,000 groups, and the limit is 300"):
        read(tables | {"EcopathGroup": tables["EcopathGroup"] * 200})


def test_options_for_the_other_kind_of_file_are_refused(tables, read, sea_files):
    with pytest.raises(fw.InputError, match="Leave out --diet"):
        read(tables, diet=sea_files["diet"])
    with pytest.raises(fw.InputError, match="Leave out --scenario"):
        fw.foodweb.ecopath(**sea_files, scenario=1)
