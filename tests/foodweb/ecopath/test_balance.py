"""The mass balance, against Rpath, EwE and its own equations."""

import dataclasses
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fishweb as fw
from fishweb.foodweb._ecopath import xml_tables
from fishweb.foodweb._models.ecopath.balance import balance
from fishweb.foodweb._models.ecopath.names import RESERVED, group_paths

COLUMNS = ["trophic_level", "biomass", "pb", "qb", "ee", "m0"]
MODELS = ["anchovy_bay", "anchovy_quirks", "eastern_bering_sea", "eastern_chukchi_sea", "ebs72"]
MODELS += ["georges_bank", "gulf_of_alaska", "reco"]


def by_group(**tables):
    return fw.foodweb.ecopath(**tables).table.set_index("group")


def with_second_pool(frames, onward):
    """Half of what is left of the detritus settles as mud, which the shrimp then eat."""
    model, diet = frames["data"], frames["diet"]
    model.insert(model.columns.get_loc("Detritus") + 1, "Mud", 0.0)
    model["Detritus"] = model["Detritus"].astype(float)
    model.loc["Mud"] = model.loc["Detritus"]
    model.loc["Detritus", "Mud"], model.loc["Mud", "Detritus"] = onward
    diet.loc["Mud", "Shrimp"], diet.loc["Detritus", "Shrimp"] = 0.5, 0


@pytest.mark.parametrize("name", MODELS)
def test_the_balance_equals_rpaths(name, real, shared):
    result = fw.foodweb.ecopath(**real(name))
    expected = pd.read_csv(shared / "ecopath" / "reference" / f"{name}_balance.csv")
    groups, fleets = expected[expected["type"] < 3], expected[expected["type"] == 3]
    assert list(result.table.columns[:7]) == ["group", *COLUMNS]
    assert result.table["group"].tolist() == groups["group"].tolist()
    np.testing.assert_allclose(result.table[COLUMNS], groups[COLUMNS], rtol=1e-8, atol=1e-14)
    fishing = result.fleets["trophic_level"].notna().to_numpy()
    np.testing.assert_allclose(
        result.fleets["trophic_level"][fishing] + 1, fleets["trophic_level"][fishing], rtol=1e-8
    )
    assert not result.failed


def test_the_balance_equals_what_ewe_stored(shared):
    path = shared / "ecopath" / "models" / "WGOA_9May2025.eiixml"
    table = by_group(data=path, scenario="none")
    stored = xml_tables.parse(path.read_bytes())["EcopathGroup"]
    solved = [row for row in stored if row.number("Type") == 0 and np.isnan(row.number("Biomass"))]
    assert (len(table), len(solved)) == (87, 29)
    for row in solved:
        own = table.loc[row.text("GroupName")]
        respiration = own.biomass * (own.qb * (1 - row.number("Unassim")) - own.pb)
        assert respiration == pytest.approx(row.number("Respiration"), rel=1e-4)
    for row in (row for row in stored if row.number("Biomass") > 0):
        assert table.biomass[row.text("GroupName")] == pytest.approx(row.number("Biomass"), rel=1e-3)


@given(data=st.data())
def test_every_group_and_pool_balances(models, data):
    inputs = data.draw(models)
    b, living = balance(inputs), inputs.living
    eaten = (inputs.diet * b.biomass * b.qb)[:-1].sum(axis=1)
    taken = eaten + inputs.landings.sum(axis=1) + inputs.discards.sum(axis=1) + inputs.accumulation
    np.testing.assert_allclose(b.biomass * b.pb * b.ee, taken, rtol=1e-9)
    waste = b.biomass * (b.m0 + b.qb * inputs.unassimilated)
    inflow = waste @ inputs.fate + inputs.discards.sum(axis=0) @ inputs.fleet_fate
    np.testing.assert_allclose((b.biomass * b.pb)[living:], inflow + inputs.detritus_import[living:], 1e-9)
    for key in ("biomass", "ee"):
        known = ~np.isnan(getattr(inputs, key))
        np.testing.assert_array_equal(getattr(b, key)[known], getattr(inputs, key)[known])


def test_the_invented_sea_is_balanced_and_plausible(sea):
    table = sea.table.set_index("group")
    assert (sea.failed, sea.warnings, len(table), len(sea.fleets)) == (False, (), 15, 2)
    assert (table.pb / table.qb)[2:13].between(0.1, 0.31).all()
    assert table.trophic_level["Krill"] == pytest.approx(1 + 0.4 * 2 + 0.6)
    shares = sea.losses.groupby("group")["share"].sum()
    np.testing.assert_allclose(shares, table.ee[shares.index])
    assert "invented" in fw.datasets.describe()["sea"]


def test_a_stanza_has_the_biomass_and_qb_of_its_ages(sea):
    def summed(power, months):
        return sum(
            np.exp(-(1.2 * min(age, 24) + 0.55 * max(age - 24, 0)) / 12)
            * (1 - np.exp(-0.23 * age / 12)) ** power
            for age in months
        )

    young, old = range(24), range(24, 2000)
    biomass = 1.6 * summed(3, young) / summed(3, old)
    juvenile = sea.table.set_index("group").loc["Juvenile cod"]
    assert juvenile.biomass == pytest.approx(biomass, rel=1e-4)
    assert juvenile.qb == pytest.approx(1.6 * 2.6 * summed(2, young) / summed(2, old) / biomass, rel=1e-4)


def test_either_stanza_may_lead(sea_inputs):
    first = balance(sea_inputs)
    stanzas = (dataclasses.replace(sea_inputs.stanzas[0], leading=0),)
    biomass = sea_inputs.biomass.copy()
    biomass[2:4] = first.biomass[2], np.nan
    second = balance(dataclasses.replace(sea_inputs, biomass=biomass, stanzas=stanzas))
    np.testing.assert_allclose([second.biomass, second.qb], [first.biomass, first.qb], rtol=1e-12)


@pytest.mark.parametrize("unknown", ["Biomass", "PB"])
def test_any_one_of_three_is_found(unknown, frames, sea):
    expected = sea.table.set_index("group")
    frames["data"].loc["Herring", ["EE", unknown]] = expected.ee["Herring"], np.nan
    np.testing.assert_allclose(by_group(**frames)[COLUMNS], expected[COLUMNS], rtol=1e-12)


def test_uneaten_detritus_is_passed_on_exactly(frames, sea):
    """Rpath 1.0.0 would give the mud no inflow at all, and later versions leave out what comes back."""
    with_second_pool(frames, (0.5, 0.2))
    table, before = by_group(**frames), sea.table.set_index("group").loc["Detritus"]
    direct, shrimp = before.biomass * before.pb, 0.5 * 11 * table.biomass["Shrimp"]
    eaten, detritus, mud = direct * before.ee - shrimp, 0.0, 0.0
    for _ in range(50):
        detritus, mud = direct + 0.2 * (mud - shrimp), 0.5 * (detritus - eaten)
    np.testing.assert_allclose(table.ee[["Detritus", "Mud"]], [eaten / detritus, shrimp / mud], rtol=1e-12)


def test_imported_detritus_enters_its_pool(frames, sea):
    """Rpath sends it along the pool's own fates, and so loses it here."""
    frames["data"].loc["Detritus", "DetInput"] = 50
    assert by_group(**frames).pb["Detritus"] == pytest.approx(sea.table["pb"].iloc[-1] + 50 / 100)


def test_detritus_that_could_never_leave_is_buried(frames, sea):
    frames["data"].loc["Detritus", "Detritus"] = 1
    result = fw.foodweb.ecopath(**frames)
    assert "buried" in result.warnings[0]
    np.testing.assert_allclose(result.table["ee"], sea.table["ee"])


def test_an_unbalanced_model_names_each_group_and_who_takes_it(frames, cli):
    frames["data"].loc["Skates", "Trawlers"], frames["data"].loc["Herring", "Biomass"] = 0.1, 3
    frames["data"].to_csv("model.csv")
    frames["diet"].to_csv("diet.csv")
    done = cli("ecopath", "model.csv", "--diet", "diet.csv", "-o", "web.toml", "-o", "web.csv")
    assert done.status == 1
    assert "Skates has an EE of 1.5. Most is taken by the fleet Trawlers 100%." in done.out
    assert re.search(
        r"Herring has an EE of 1.385. Most is taken by Adult cod 40%, the fleet Seiners 36%", done.out
    )
    assert "Warning: The model is not balanced" in done.err
    assert pd.read_csv("web.csv").query("status != 'ok'")["group"].tolist() == ["Skates", "Herring"]
    assert cli("ecopath", "web.toml").status == 1


@pytest.mark.parametrize(
    ("edits", "words"),
    [
        ({("data", "Krill", "Biomass"): np.nan, ("data", "Seals", "PB"): np.nan}, "known of Seals, Krill"),
        ({("data", "Krill", "QB"): np.nan}, "no QB for Krill"),
        ({("data", "Seabirds", "Biomass"): np.nan, ("data", "Seabirds", "EE"): 0.5}, "of Seabirds cannot"),
        ({("data", "Seabirds", "PB"): np.nan, ("data", "Seabirds", "EE"): 0.5}, "catches Seabirds"),
        ({("data", "Benthos", "Biomass"): np.nan, ("data", "Benthos", "EE"): 0.4}, "balances Benthos:"),
        ({("data", "Shrimp", "EE"): 0}, "EE of 0, the biomass or PB of Shrimp"),
        ({("data", "Shrimp", "EE"): 90}, "EE of Shrimp is 90"),
        ({("data", "Krill", "Biomass"): 0}, "biomass of Krill is 0"),
        ({("data", "Krill", "Unassim"): 20}, "unassimilated share of Krill is 20"),
        ({("data", "Krill", "Detritus"): 2}, "fates of Krill sum to 2"),
        ({("data", "Krill", "DetInput"): 2}, "Krill is alive"),
        ({("data", "Adult cod", "Biomass"): np.nan}, "Adult cod leads Cod, but has no biomass"),
        ({("diet", "Krill", "Herring"): 0.1}, r"sum to 1 for Herring \(0.72\)"),
        ({("diet", "Detritus", "Phytoplankton"): 1}, "Phytoplankton has a diet"),
        (
            {("diet", "Phytoplankton", "Copepods"): 0, ("diet", "Detritus", "Copepods"): 0}
            | {("diet", "Copepods", "Copepods"): 1},
            "Copepods eat only one another",
        ),
        ({("stanzas", 0, "First"): 3}, "start at 3, 24 months"),
        ({("stanzas", 1, "Z"): 0}, "Z of Adult cod is 0"),
        ({("stanza_groups", 0, "BAB"): -1}, "BA/B of Cod is -1"),
    ],
)
def test_a_model_without_a_balance_is_refused_by_name(edits, words, frames):
    for (role, row, column), value in edits.items():
        frames[role].loc[row, column] = value
    with pytest.raises(fw.InputError, match=words):
        fw.foodweb.ecopath(**frames)


@pytest.mark.parametrize(
    ("role", "row", "column", "value", "words"),
    [
        ("data", "Krill", "EE", 0.9, r"all given for Krill \(0.4752 against 0.9\)"),
        ("data", "Krill", "ProdCons", 0.5, "not the ProdCons given for Krill"),
        ("data", "Seals", "QB", 0.11, "Respiration is negative for Seals"),
        ("data", "Juvenile cod", "Biomass", 5, r"replaces the one given for Juvenile cod \(0.2201 against 5"),
        ("data", "Juvenile cod", "PB", 1.5, "not the stanza's Z for Juvenile cod"),
        ("data", "Phytoplankton", "QB", 3, "QB or ProdCons of Phytoplankton"),
        ("data", "Detritus", "BioAcc", 3, "accumulation of Detritus"),
        ("diet", "Krill", "Herring", 0.37, r"does not sum to 1 for Herring \(0.99\)"),
    ],
)
def test_what_is_doubtful_or_not_used_is_said(role, row, column, value, words, frames):
    frames[role].loc[row, column] = value
    (warning,) = fw.foodweb.ecopath(**frames).warnings
    assert re.search(words, warning)


def test_names_as_paths():
    names = ["Lg.-mouth flatfish", "Cod <35", "Cod >35", "cod 35 1", "Effort", "Reņģe", "???"]
    paths = ("lg_mouth_flatfish", "cod_35_2", "cod_35_3", "cod_35_1", "effort_group", "reņģe", "group")
    assert group_paths(names) == paths


@given(st.lists(st.text("aA1_ .é") | st.sampled_from(sorted(RESERVED)), max_size=8, unique=True))
def test_paths_are_distinct_and_free(names):
    paths = group_paths(names)
    assert len(set(paths) - RESERVED) == len(names)
    assert all(re.fullmatch(r"\w+", path) for path in paths)


def test_names_that_collide_are_told_apart(frames):
    for role in ("data", "diet"):
        names = {"Herring": "Sprat <10", "Sandeel": "Sprat >10", "Skates": "Year", "Trawlers": "Shrimp"}
        frames[role] = frames[role].rename(index=names, columns=names)
    result = fw.foodweb.ecopath(**frames)
    assert "Year is year_group, Sprat <10 is sprat_10_1, Sprat >10 is sprat_10_2" in result.warnings[0]
    assert result.web["sprat_10_2.biomass"] == 4.5
    assert (result.web["shrimp.effort"], result.web["shrimp.fishing"]) == (1, 0)
