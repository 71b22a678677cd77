"""Rpath's tables, as people save them."""

import contextlib
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fishweb as fw
from fishweb.foodweb._ecopath.rpath import read_rpath

BASICS = ["Type", "Biomass", "PB", "QB", "EE", "ProdCons", "BioAcc", "Unassim", "DetInput"]
SAVED = {
    "as R writes": {"na_rep": "NA", "quoting": 2},
    "decimal commas": {"sep": ";", "decimal": ","},
    "tabs in UTF-16": {"sep": "\t", "encoding": "utf-16"},
}


def tables_of(inputs):
    groups, fleets, pools = list(inputs.groups), list(inputs.fleets), inputs.groups[inputs.living :]
    keys = ["types", "biomass", "pb", "qb", "ee", "pq", "accumulation", "unassimilated", "detritus_import"]
    upper = np.column_stack(
        [*(getattr(inputs, key) for key in keys), inputs.fate, inputs.landings, inputs.discards]
    )
    lower = np.full((len(fleets), upper.shape[1]), np.nan)
    lower[:, 0], lower[:, 9 : 9 + len(pools)] = 3, inputs.fleet_fate
    headers = [*BASICS, *pools, *fleets, *(f"{name}.disc" for name in fleets)]
    model = pd.DataFrame(np.vstack([upper, lower]), pd.Index(groups + fleets, name="Group"), headers)
    diet = pd.DataFrame(inputs.diet, pd.Index([*groups, "Import"], name="Group"), groups)
    return model, diet.iloc[:, : inputs.living]


@given(data=st.data(), style=st.sampled_from(list(SAVED)))
def test_any_model_is_read_back(models, assert_same, tmp_path_factory, data, style):
    inputs, folder = data.draw(models), tmp_path_factory.getbasetemp()
    model, diet = tables_of(inputs)
    rows, columns = (data.draw(st.permutations(range(size))) for size in diet.shape)
    model.to_csv(folder / "model.csv", **SAVED[style])
    diet.iloc[rows, columns].to_csv(folder / "diet.csv", **SAVED[style])
    assert_same(read_rpath(folder / "model.csv", folder / "diet.csv").inputs, inputs)


@settings(max_examples=80)
@given(data=st.data())
def test_a_damaged_table_is_read_or_refused(sea_files, tmp_path_factory, data):
    role = data.draw(st.sampled_from(list(sea_files)))
    rows = [line.split(",") for line in sea_files[role].read_text().splitlines()]
    for _ in range(data.draw(st.integers(1, 3))):
        row = data.draw(st.sampled_from(rows))
        at = data.draw(st.integers(0, len(row) - 1))
        cells = st.sampled_from(["", "0", "1", "2", "3", "0.5", "-1", "1e300", "1e-300", "inf", "x", "Krill"])
        row[at : at + 1] = data.draw(st.lists(cells, min_size=len(row) == 1, max_size=2))
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_text("\n".join(map(",".join, rows)))
    with contextlib.suppress(fw.InputError):
        result = fw.foodweb.ecopath(**{**sea_files, role: path})
        assert np.isfinite(result.table.select_dtypes("number")).all(axis=None)
        assert result.summary()


def test_one_workbook_holds_all_four(frames, tmp_path, sea_inputs, assert_same):
    with pd.ExcelWriter(path := tmp_path / "sea.xlsx") as book:
        for role, frame in frames.items():
            frame.to_excel(book, sheet_name=role, index=role in ("data", "diet"))
    assert_same(read_rpath(path, path, path, path).inputs, sea_inputs)


def test_names_as_r_mangles_them_and_a_diet_in_any_order(frames, sea_inputs, assert_same):
    diet = frames["diet"].iloc[::-1, ::-1].dropna(how="all").dropna(axis="columns", how="all")
    frames["diet"] = diet.rename(columns=lambda name: name.replace(" ", "."), index=str.upper)
    assert_same(read_rpath(*frames.values()).inputs, sea_inputs)


def test_prey_as_row_names_and_a_blank_last_row(frames, sea_inputs, assert_same, tmp_path):
    diet = frames["diet"].iloc[::-1]
    diet.to_csv(tmp_path / "diet.csv")
    for frames["diet"] in (diet.rename_axis(None), tmp_path / "diet.csv"):
        reading = read_rpath(*frames.values())
        assert_same(reading.inputs, sea_inputs)
        assert reading.notices == []


def test_columns_go_by_header_where_that_is_known_and_else_by_position(frames, sea_inputs, assert_same):
    model = frames["data"]
    swapped = model.iloc[:, [0, 1, 3, 2, *range(4, 10), 11, 10, 13, 12]].assign(Remarks="text")
    renamed = model.set_axis(["Kind", "B (t/km2)", "P/B", "Q/B", *"efghijklmn"], axis="columns")
    for frames["data"] in (swapped, renamed, model.iloc[[14, 15, *range(14), 16]]):
        assert_same(read_rpath(*frames.values()).inputs, sea_inputs)
    assert read_rpath(swapped, frames["diet"]).settings["data"]["unused"] == ["Remarks"]


@pytest.mark.parametrize(
    ("role", "edit", "words"),
    [
        ("diet", lambda t: t.rename(index={"Herring": "Hering"}), "'Hering' is not a group.*'Herring'"),
        ("diet", lambda t: t.rename(columns={"Herring": "Sprat"}), "in the headers: 'Sprat' is not a group"),
        ("diet", lambda t: t.drop(columns="Krill"), "no column for Krill"),
        ("diet", lambda t: t.rename(index={"Seals": "Krill"}), "'Krill' has a row already"),
        ("diet", lambda t: t.rename(columns={"Seals": "Krill"}), "two columns for Krill"),
        *(
            (
                "data",
                lambda t, own=own: t.set_axis([*t.columns[:10], *own.split()], axis="columns"),
                "stands where",
            )
            for own in (
                "L_Trawl D_Trawl L_Seine D_Seine",
                "D_Trawlers D_Seiners F_Trawlers F_Seiners",
                "TrawlLand TrawlDisc SeineLand SeineDisc",
                "trawlersdisc seinersdisc a b",
                "a b Trawlers.landings Seiners.landings",
            )
        ),
        ("diet", lambda t: t * 100, "not percentages"),
        ("diet", lambda t: t.T.rename_axis("Predator"), "'Import' is not a group"),
        ("diet", lambda t: t.replace(0.85, -0.85), "column 'Sandeel': -0.85 is negative"),
        ("data", lambda t: t.drop(columns="Seiners.disc"), "needs 5 columns after the tenth, and it has 4"),
        ("data", lambda t: t.drop(index="Seiners"), "needs 3 columns after the tenth, and it has 5"),
        ("data", lambda t: t.drop(columns="ProdCons"), "first ten columns"),
        ("data", lambda t: t.iloc[:, [*range(11), 12, 11, 13]], "'Trawlers.disc' stands where landings"),
        ("data", lambda t: t.iloc[:, [*range(9), 10, 9, 11, 12, 13]], "'Trawlers' stands where"),
        (
            "data",
            lambda t: t.rename(columns={"Trawlers": "Seiners", "Seiners": "x"}),
            "where that of Trawlers",
        ),
        ("data", lambda t: t.replace({"Type": {3: 4}}), "3 for a fleet"),
        ("data", lambda t: t.fillna({"Biomass": 1}), "this row is a fleet"),
        ("data", lambda t: t.rename(index={"Seals": "Krill"}), "'Krill' is there twice"),
        ("data", lambda t: t.iloc[[0] * 5000 + list(range(1, 17))], "5,014 groups, and the limit is 300"),
        ("stanzas", lambda t: t.assign(Leading=True), "Cod has 2 leading stanzas"),
        ("stanzas", lambda t: t.assign(Leading="perhaps"), "Write TRUE or FALSE"),
        ("stanzas", lambda t: t.assign(Last=[20, 400]), "ends at month 20, and Adult cod starts at 24"),
        ("stanzas", lambda t: t.assign(Group=["Codling", "Adult cod"]), "'Codling' is not a group"),
        ("stanzas", lambda t: t.assign(StGroupNum=[1, 2]), "has no species 2"),
        ("stanza_groups", lambda t: t.drop(columns="Wmat"), "no column Wmat"),
        ("stanza_groups", lambda t: t.assign(nstanzas=3), "gives Cod 2"),
    ],
)
def test_tables_that_could_be_misread_are_refused(role, edit, words, frames):
    with pytest.raises(fw.InputError, match=words):
        fw.foodweb.ecopath(**{**frames, role: edit(frames[role])})


@pytest.mark.parametrize("headers", ["L_{} D_{}", "{}Catch {}Disc", "{} {}_discarded_catch"])
def test_marked_catches_go_by_name_and_a_fleets_own_words_are_no_marks(headers, frames, sea_inputs):
    fleets = {"Trawlers": "Gear D", "Seiners": "GearF"}
    marked = [form.format(name) for form in headers.split() for name in reversed(fleets.values())]
    model = frames["data"].rename(index=fleets).iloc[:, [*range(10), 11, 10, 13, 12]]
    model.columns = [*model.columns[:10], *marked]
    inputs = read_rpath(model, frames["diet"]).inputs
    np.testing.assert_array_equal(
        [inputs.landings, inputs.discards], [sea_inputs.landings, sea_inputs.discards]
    )


def test_tables_from_excel_in_another_language_and_any_code_pages(frames, sea_inputs, tmp_path):
    names, paths = {"Juvenile cod": "Torsk (0-1 år)", "Herring": "Sild, små"}, []
    frames["stanzas"]["Leading"] = ["USANN", "SANN"]
    for (role, frame), page in zip(frames.items(), ("cp1252", "cp850", "cp1252", "cp1252"), strict=True):
        paths.append(tmp_path / f"{role}.csv")
        frame = frame.rename(index=names, columns=names).replace(names)
        frame.to_csv(paths[-1], sep=";", decimal=",", encoding=page, index=role in ("data", "diet"))
    paths[2] = fw.TableFile(paths[2], encoding="mac_roman")
    inputs = read_rpath(*paths).inputs
    np.testing.assert_array_equal(inputs.diet, sea_inputs.diet)
    assert inputs.stanzas == sea_inputs.stanzas


@pytest.mark.parametrize(
    ("role", "old", "new"),
    [("diet", "0.85", "0.5"), ("stanzas", ",0,23,", ",3,23,"), ("stanza_groups", ",1\n", ",50\n")],
)
def test_a_fault_is_placed_in_its_own_table(role, old, new, sea_files, tmp_path):
    (path := tmp_path / "edited.csv").write_text(sea_files[role].read_text().replace(old, new))
    with pytest.raises(fw.InputError, match=r"edited\.csv: the"):
        fw.foodweb.ecopath(**{**sea_files, role: path})


def test_what_is_given_of_a_pool_is_not_replaced_unsaid(frames):
    frames["data"].loc["Detritus", ["Biomass", "PB", "EE"]] = 10, 0.01, 0.99
    warnings = fw.foodweb.ecopath(**frames).warnings
    assert [text.split()[2] for text in warnings if "given for Detritus" in text] == ["EE", "PB"]
    frames["data"]["Detritus"] = 0.001
    assert any("from Detritus than flows in" in text for text in fw.foodweb.ecopath(**frames).warnings)


def test_a_table_given_as_a_model_file_leads_to_the_command_that_makes_one(cli, sea_files):
    shutil.copy(sea_files["data"], "my sea.csv")
    words = shlex.split(cli("simulate", "--model", "my sea.csv").err.split("`")[1])[1:]
    assert cli(*(sea_files["diet"] if word == "FILE" else word for word in words)).status == 0
    assert len(fw.foodweb.load("web.toml").species) == 14


def test_the_advice_leads_from_one_table_to_all_four(cli, sea_files, frames, advice):
    for path in sea_files.values():
        shutil.copy(path, path.name)
    words = ["ecopath", "sea_model.csv"]
    words += advice(cli(*words).err, "--diet")
    without = cli(*words)
    assert without.status == 0
    assert "Species with stanzas: Cod" in cli(*words, *advice(without.err, "--stanzas")).out
    frames["data"].loc["Juvenile cod", "QB"] = np.nan
    frames["data"].to_csv("sea_model.csv")
    words += advice(cli(*words).err, "--stanzas")[:2]
    done = cli(*words, *advice(cli(*words).err, "--stanza-groups"))
    assert (done.status, "Warning" in done.err) == (0, False)
    assert "Not used: StanzaNum, GroupNum" in done.err


@pytest.mark.parametrize(
    ("name", "content"),
    [
        (
            "basic.csv",
            ",Group name,Hab area (proportion),Biomass in habitat area (t/km²)\n1,Cod,1,3\n2,Krill,1,9",
        ),
        ("diet.csv", ";Prey \\ predator;1;2\n1;Cod;0,1;\n2;Krill;0,9;\n;Sum;1;0"),
        (
            "ecobase.xml",
            "<?xml version='1.0'?><EcoBaseModel><group_descr><group/></group_descr></EcoBaseModel>",
        ),
        ("download", "<EcoBaseModel><model_descr/></EcoBaseModel>"),
        ("model.eweaccdb", "\0\1\0\0Standard ACE DB"),
    ],
)
def test_other_forms_are_refused_with_the_way_to_export(name, content, cli):
    Path(name).write_text(content, encoding="utf-8")
    done = cli("ecopath", name)
    assert done.status == 2
    assert name in done.err
    assert "export it as an .eiixml file" in done.err
