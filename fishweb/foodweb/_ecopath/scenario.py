"""The Ecosim scenario of an .eiixml file: the settings that fishweb takes, and those that it leaves out."""

import shlex
from collections.abc import Iterator, Mapping
from typing import Any

from fishweb._core.errors import InputError
from fishweb._core.text import some
from fishweb.foodweb._ecopath.xml_tables import Row, Table, Tables
from fishweb.foodweb._models.ecopath.inputs import PRODUCER
from fishweb.foodweb._models.ecopath.names import group_paths
from fishweb.io._cells import fold, shown, trim

NONE = "none"
LEAST_RATIO = (
    1.0001  # EwE allows a vulnerability of exactly 1, at which a rare predator's intake is infinite.
)
_WITHOUT = f"or leave the scenario out with --scenario {NONE} (scenario={NONE!r})"
# Columns of a scenario's groups that have no counterpart, with the value at which they do nothing.
_GROUP_FEATURES = {
    "SwitchPower": (0, "EwE's switching power"),
    "RiskTime": (0, "The effect of predators on foraging time"),
    "QmQo": (1, "Density-dependent catchability"),
    "AdditivePredMort": (1, "Predation that is only partly additive"),
    "FishMortMax": (1000, "A cap on fishing mortality"),
    "FtimeMax": (2, "A largest foraging time other than 2"),
}
_TABLE_FEATURES = {
    "forcing functions": ("EcosimShapeTime",),
    "mediation functions": ("EcosimShapeMediation",),
    "forcing or mediation of feeding links": ("EcosimScenarioPredPreyShape",),
    "environmental responses": ("EcosimScenarioCapacityDrivers",),
    "shared foraging arenas": ("EcosimScenarioArena",),
    "forcing of egg production or stocking": ("EcosimShapeEggProd", "EcosimStanzaShape"),
    "price elasticity": ("EcosimScenarioLandingsShape",),
    "time series": ("EcosimTimeSeries",),
    "Ecospace scenarios": ("EcospaceScenario",),
    "Ecotracer scenarios": ("EcotracerScenario",),
    "Ecosampler's samples": ("EcopathSample",),
    "pedigrees": ("EcopathGroupPedigree",),
}
# By the start of their names, the tables that are read, are part of a feature above, or change no number.
_ACCOUNTED_FOR = (
    *("ecopathgroup", "ecopathdietcomp", "ecopathfleet", "ecopathcatch", "ecopathdiscardfate", "stanza"),
    *("ecopathmodel", "ecopathpsd", "ecopathtaxon", "ecopathstanzataxon", "ecosimmodel", "ecosimshapefish"),
    *("ecosimscenarioforcingmatrix", "ecosimscenariogroup", "ecosimscenariofleet", "ecosimscenariomse"),
    *("ecosimscenarioquota", "ecosimscenarioshapemedweights", "ecosimtimeseries", "ecospace", "ecotracer"),
    *("auxillary", "pedigree", "quote", "updatelog"),
)


def chosen_scenario(tables: Tables, asked: str | int | None) -> Row | None:
    rows = sorted(tables["EcosimScenario"], key=lambda row: row.whole("ScenarioID"))
    names = [trim(row.text("ScenarioName", "")) for row in rows]
    if asked is None:
        if len(rows) > 1:
            first = names[0] if names[0] and names.count(names[0]) == 1 else "1"
            raise InputError(
                f"it has the Ecosim scenarios {some(map(shown, names), 20)}. Choose one, "
                "by name or by number "
                f"from 1, with --scenario {shlex.quote(first)} (scenario={first!r}), {_WITHOUT}."
            )
        return rows[0] if rows else None
    text = trim(str(asked))
    for form in () if isinstance(asked, int) else (str, fold):
        if (
            len(found := [row for row, name in zip(rows, names, strict=True) if form(name) == form(text)])
            == 1
        ):
            return found[0]
    if text.isdecimal() and len(text) < 9 and 1 <= int(text) <= len(rows):
        return rows[int(text) - 1]
    if fold(text) == NONE:
        return None
    choices = f"Choose from {some(map(shown, names), 20)}, by name or by number from 1" if rows else "Add one"
    raise InputError(f"it has no single Ecosim scenario {shown(text)}. {choices}, {_WITHOUT}.")


def _own(table: Table, scenario: Row) -> Iterator[Row]:
    number = scenario.whole("ScenarioID")
    return (row for row in table if row.whole("ScenarioID") == number)


def read_scenario(
    tables: Tables,
    scenario: Row,
    groups: Mapping[int, int],
    names: tuple[str, ...],
    fields: Mapping[str, Any],
    notices: list[str],
) -> dict[str, float]:
    """The parameters that differ from their defaults, by path."""
    paths, types = group_paths(names), fields["types"]
    parameters: dict[str, float] = {}
    lifted: list[str] = []

    def take_ratio(row: Row, column: str, path: str, default: float) -> None:
        value = row.number(column, default, optional=column != "vulnerability")
        if value < 1:
            raise InputError(f"{row.place}: {column} is {value:g}. Give 1 or more, {_WITHOUT}.")
        if value == 1:
            lifted.append(path)
        if value != default:
            parameters[path] = LEAST_RATIO if value == 1 else value

    # A scenario has IDs of its own for the groups.
    positions: dict[int, int] = {}
    unusual: dict[str, list[str]] = {}
    for row in _own(tables["EcosimScenarioGroup"], scenario):
        if (at := groups.get(row.whole("EcopathGroupID"))) is None:
            continue
        positions[row.whole("GroupID")] = at
        if types[at] == PRODUCER:
            take_ratio(row, "Pbmaxs", f"{paths[at]}.outside_vulnerability", 2)
        if types[at] >= PRODUCER:
            continue
        take_ratio(row, "CmCo", f"{paths[at]}.handling", 1000)
        if not 0 <= (adjustment := row.number("FtimeAdjust", 0, optional=True)) <= 1:
            raise InputError(f"{row.place}: FtimeAdjust is {adjustment:g}. Give 0 to 1, {_WITHOUT}.")
        if adjustment:
            parameters[f"{paths[at]}.foraging_adjustment"] = adjustment
            if row.number("MoPred", 0, optional=True):
                unusual.setdefault("The effect of foraging time on other mortality", []).append(names[at])
        for column, (neutral, feature) in _GROUP_FEATURES.items():
            if row.number(column, neutral, optional=True) != neutral and (adjustment or column != "FtimeMax"):
                unusual.setdefault(feature, []).append(names[at])
    strays = 0
    for row in _own(tables["EcosimScenarioForcingMatrix"], scenario):
        predator, prey = positions.get(row.whole("PredID")), positions.get(row.whole("PreyID"))
        if predator is None or prey is None:
            strays += 1
        elif fields["diet"][prey, predator] > 0:  # EwE keeps the values of links that were since removed.
            take_ratio(row, "vulnerability", f"{paths[predator]}.vulnerability.{paths[prey]}", 2)
    if strays:
        notices.append(
            f"Left out {strays:,} of the scenario's vulnerabilities, whose groups are not in the model."
        )
    if lifted:
        notices.append(f"Raised from 1 to {LEAST_RATIO}, since each must be above 1: {some(lifted, 4)}.")
    notices += [
        f"{feature} is not modelled, and was left out for {some(own, 4)}." for feature, own in unusual.items()
    ]
    if parameters:
        notices.append(
            "The scenario's settings enter Rpath's equations, which differ from EwE's in handling time, "
            "foraging time and nutrients. A run will not repeat EwE's."
        )
    return parameters


def left_out(tables: Tables, scenario: Row | None) -> list[str]:
    """A warning of whatever else the file holds."""

    def holds(table: Table) -> bool:
        if not table.name.startswith("EcosimScenario") or "ScenarioID" not in table.columns:
            return len(table) > 0
        return scenario is not None and any(_own(table, scenario))

    found = [words for words, names in _TABLE_FEATURES.items() if any(holds(tables[name]) for name in names)]
    if scenario is not None:
        if any(level != {1.0} for level in _levels(tables, scenario, "Fleet", "FishRate") if level):
            found.append("fishing effort over time")
        if any(len(level) > 1 for level in _levels(tables, scenario, "Group", "FishMort")):
            found.append("fishing mortality over time")
        if scenario.number("NutForcingShapeID", 0, optional=True) > 0:
            found.append("nutrient forcing")
        if scenario.number("NutBaseFreeProp", 1, optional=True) < 0.999:
            found.append("nutrient limitation")
    if any(row.number("Price", 1, optional=True) not in (0, 1) for row in tables["EcopathCatch"]):
        found.append("prices")
    known = {name.lower() for names in _TABLE_FEATURES.values() for name in names}
    known |= {"ecosimscenario", "ecosimshape"}
    others = [
        shown(table.name)
        for name, table in tables.items()
        if len(table) and name not in known and not name.startswith(_ACCOUNTED_FOR)
    ]
    found += [f"the table{'s' * (len(others) > 1)} {some(others, 12)}"] * bool(others)
    if not found:
        return []
    forced = any(word in words for words in found for word in ("forcing", "time"))
    advice = " To change effort or any other parameter over the years, give a run a schedule." * forced
    return [f"The file also holds what fishweb does not model, and left out: {'; '.join(found)}.{advice}"]


def _levels(tables: Tables, scenario: Row, owner: str, shape: str) -> Iterator[set[float]]:
    """The values that each of the scenario's monthly series takes."""
    used = {
        row.number(f"{shape}ShapeID", 0, optional=True)
        for row in _own(tables[f"EcosimScenario{owner}"], scenario)
    }
    for row in tables[f"EcosimShape{shape}"]:
        if row.whole("ShapeID") in used:
            words = set(row.text("zScale", "").split())
            yield {Row(row.place, {"zScale": word}).number("zScale", 1) for word in words}
