import csv
import dataclasses
import io
import re
import shlex
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st

import fishweb as fw
from fishweb.foodweb._ecopath.rpath import read_rpath
from fishweb.foodweb._models.ecopath.inputs import Inputs

ROLES = ("data", "diet", "stanzas", "stanza_groups")


@pytest.fixture(scope="session")
def sea_files():
    return dict(zip(ROLES, fw.datasets.files("sea"), strict=True))


@pytest.fixture(scope="session")
def sea(sea_files):
    return fw.foodweb.ecopath(**sea_files)


@pytest.fixture(scope="session")
def sea_inputs(sea_files):
    return read_rpath(*sea_files.values()).inputs


@pytest.fixture
def frames(sea_files):
    """The invented sea's tables, with the first two indexed by group, to edit."""
    return {
        role: pd.read_csv(path, index_col="Group" if role in ROLES[:2] else None)
        for role, path in sea_files.items()
    }


@pytest.fixture(scope="session")
def real(shared):
    def files(name):
        paths = (shared / "ecopath" / "models" / f"{name}_{end}.csv" for end in ("model", *ROLES[1:]))
        return {role: path for role, path in zip(ROLES, paths, strict=True) if path.exists()}

    return files


@pytest.fixture(scope="session")
def advice():
    """The words of an option as a message gives it."""
    return lambda message, flag: shlex.split(re.search(rf"{flag} .*?(?= \(\w+=)", message)[0])


@pytest.fixture(scope="session")
def assert_same():
    def compare(found, expected, skip=("name", "biomass_unit")):
        for name in (field.name for field in dataclasses.fields(Inputs) if field.name not in skip):
            if isinstance(value := getattr(expected, name), np.ndarray):
                np.testing.assert_array_equal(getattr(found, name), value, err_msg=name, strict=True)
            else:
                assert getattr(found, name) == value, name

    return compare


@pytest.fixture(scope="session")
def models():
    """A strategy for sound models, each of whose consumers eats only groups after it."""
    letters = st.sampled_from("abcXYZéņ鱈09.,;-&<>\"'/()_")
    words = st.builds(str.__add__, st.sampled_from(["Cod", "krill", "Ü"]), st.text(letters, max_size=5))
    names = st.lists(words, min_size=1, max_size=2).map(" ".join)

    @st.composite
    def model(draw):
        eaters, pools, fleets = (draw(st.integers(*span)) for span in ((1, 4), (0, 2), (0, 2)))
        living, count = eaters + 1, eaters + 1 + pools
        named = draw(st.lists(names, min_size=count + fleets, max_size=count + fleets, unique=True))
        random = np.random.default_rng(draw(st.integers(0, 10_000)))
        types = np.array([0.0] * eaters + [1.0] + [2.0] * pools)
        eats, alive = types == 0, types < 2
        diet = np.tril(random.random((count + 1, count)), -1) * eats
        by_ee = (np.arange(count) > 0) & alive & (random.random(count) < 0.5)
        return Inputs(
            groups=tuple(named[:count]),
            fleets=tuple(named[count:]),
            types=types,
            biomass=np.where(by_ee, np.nan, 10.0 ** np.arange(count) * random.uniform(0.5, 1, count)),
            pb=np.where(alive, random.uniform(0.5, 2, count), np.nan),
            qb=np.where(eats, random.uniform(4, 8, count), np.nan),
            ee=np.where(by_ee, random.uniform(0.1, 0.9, count), np.nan),
            pq=np.full(count, np.nan),
            accumulation=alive * random.uniform(0, 0.01, count),
            accumulation_rate=np.zeros(count),
            unassimilated=eats * 0.2,
            detritus_import=~alive * random.uniform(1, 2, count),
            diet=diet / np.where(eats, diet.sum(axis=0), 1),
            fate=random.random((count, pools)) * 0.45,
            fleet_fate=random.random((fleets, pools)) * 0.45,
            landings=random.random((count, fleets)) * 0.05 * (np.arange(count) < living)[:, None],
            discards=random.random((count, fleets)) * 0.01 * (np.arange(count) < living)[:, None],
        )

    return model()


@pytest.fixture(scope="session")
def ewe_tables():
    """A model as EwE's tables. Neither the IDs nor the rows are in order, and Ecosim has IDs of its own."""

    def tables(inputs, scenarios=("Base",)):
        count, living = len(inputs.groups), inputs.living
        ids, boats = [100 - 3 * at for at in range(count)], range(len(inputs.fleets))
        headers = {
            "Type": "types",
            "Biomass": "biomass",
            "ProdBiom": "pb",
            "ConsBiom": "qb",
            "ProdCons": "pq",
        }
        headers |= {"EcoEfficiency": "ee", "BiomAcc": "accumulation", "Unassim": "unassimilated"}
        headers |= {"DtImports": "detritus_import"}
        growth = {at: stanzas.k for stanzas in inputs.stanzas for at in stanzas.groups}
        groups = [
            {"GroupID": ids[at], "GroupName": inputs.groups[at], "Sequence": at + 1}
            | {header: np.nan_to_num(getattr(inputs, key)[at], nan=-9999) for header, key in headers.items()}
            | {"ImpVar": inputs.diet[-1, at], "vbK": growth.get(at, 0.3), "Area": 1, "OtherMort": -9999}
            | dict.fromkeys(["BiomAccRate", "Immigration", "Emigration", "EmigRate"], 0)
            for at in range(count)
        ]
        every = [(prey, eater) for prey in range(count) for eater in range(count)]
        numbered = list(enumerate(scenarios, 1))
        return {
            "EcopathModel": [{"Name": "Exported sea", "UnitCurrency": 5, "UnitTime": 1}],
            "EcopathGroup": groups[::-1],
            "EcopathDietComp": [
                {"PredID": ids[eater], "PreyID": ids[prey], "Diet": inputs.diet[prey, eater]}
                | {"DetritusFate": inputs.fate[eater, prey - living] if prey >= living else 0}
                for prey, eater in every
            ],
            "EcopathFleet": [
                {"FleetID": 9 - at, "FleetName": inputs.fleets[at], "Sequence": at} for at in boats
            ],
            "EcopathCatch": [
                {"FleetID": 9 - boat, "GroupID": ids[at], "Landing": inputs.landings[at, boat], "Price": 1}
                | {"Discards": 2 * inputs.discards[at, boat], "DiscardMortality": 0.5}
                for boat in boats
                for at in range(count)
            ],
            "EcopathDiscardFate": [
                {"FleetID": 9 - boat, "GroupID": ids[living + pool], "DiscardFate": share}
                for (boat, pool), share in np.ndenumerate(inputs.fleet_fate)
            ],
            "Stanza": [
                {"StanzaID": at, "StanzaName": one.name, "WmatWinf": one.maturity_weight}
                | {
                    "LeadingLifeStage": one.leading + 1,
                    "LeadingCB": one.leading_qb + 1,
                    "FixedFecundity": False,
                }
                for at, one in enumerate(inputs.stanzas)
            ],
            "StanzaLifeStage": [
                {"StanzaID": at, "GroupID": ids[group], "AgeStart": month, "Mortality": 0, "vbK": 0.3}
                for at, one in enumerate(inputs.stanzas)
                for group, month in zip(one.groups[::-1], one.first_month[::-1], strict=True)
            ],
            "EcosimScenario": [{"ScenarioID": number, "ScenarioName": name} for number, name in numbered],
            "EcosimScenarioGroup": [
                {"ScenarioID": number, "GroupID": ids[at - 1], "EcopathGroupID": ids[at], "FtimeAdjust": 0}
                | {"CmCo": 1000, "Pbmaxs": 2, "SwitchPower": 0, "FishMortMax": 1000}
                for number, _ in numbered
                for at in range(count)
            ],
            # In the nth scenario, each link of the first group has a vulnerability of n + 1.
            "EcosimScenarioForcingMatrix": [
                {"ScenarioID": number, "PredID": ids[eater - 1], "PreyID": ids[prey - 1]}
                | {"vulnerability": 2 if eater else number + 1}
                for number, _ in numbered
                for prey, eater in every
            ],
        }

    return tables


@pytest.fixture(scope="session")
def as_xml():
    def line(cells):
        text = io.StringIO()
        csv.writer(text, lineterminator="").writerow(map(str, cells))
        return escape(text.getvalue())

    def xml(tables):
        parts = [
            f'<Table Name="{name}" Columns="{",".join(f"{key}:System.String" for key in rows[0])}">\n'
            + "".join(f"<Row>{line(row.values())}</Row>\n" for row in rows)
            + "</Table>\n"
            for name, rows in tables.items()
            if rows
        ]
        return f'<?xml version="1.0"?>\n<EwEModel Name="x">\n{"".join(parts)}</EwEModel>'.encode()

    return xml
