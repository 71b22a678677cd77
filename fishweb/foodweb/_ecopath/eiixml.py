"""The Ecopath model in an .eiixml file of Ecopath with Ecosim (EwE)."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fishweb._core.errors import InputError
from fishweb._core.text import some
from fishweb.foodweb._ecopath import xml_tables
from fishweb.foodweb._ecopath.reading import Reading
from fishweb.foodweb._ecopath.scenario import chosen_scenario, left_out, read_scenario
from fishweb.foodweb._ecopath.xml_tables import EXPORT_ADVICE, Row, Table, Tables
from fishweb.foodweb._models.ecopath.inputs import DETRITUS, PRODUCER, Inputs, Stanzas, check_size
from fishweb.io._cells import shown, trim

_UNITS = {1: "J/m²", 2: "kcal/m²", 3: "g C/m²", 4: "g/m² dry", 5: "t/km²", 7: "mg N/m²", 8: "mg P/m²"}
_YEAR = 1  # Among EwE's units of time.
_Positions = Mapping[int, int]


def read_eiixml(content: bytes, path: Path, scenario: str | int | None = None) -> Reading:
    tables = xml_tables.parse(content)
    if not tables["EcopathGroup"]:
        raise InputError(f"it has no groups. {EXPORT_ADVICE}")
    check_size(len(tables["EcopathGroup"]), len(tables["EcopathFleet"]))
    rows = sorted(
        tables["EcopathGroup"], key=lambda row: (row.number("Type") == DETRITUS, row.whole("Sequence"))
    )
    boats = sorted(tables["EcopathFleet"], key=lambda row: row.whole("Sequence"))
    groups, fleets = _positions(rows, "GroupID"), _positions(boats, "FleetID")
    names, notices = tuple(_name(row, "GroupName") for row in rows), []
    fields = _basics(rows, names, notices)
    fields |= _flows(tables, rows, groups, fleets, fields["types"])
    fields["stanzas"] = tuple(_stanzas(tables, rows, groups, notices))
    for stanzas in fields["stanzas"]:  # EwE stores what it derived for them, rounded.
        fields["biomass"][np.delete(stanzas.groups, stanzas.leading)] = math.nan
        fields["qb"][np.delete(stanzas.groups, stanzas.leading_qb)] = math.nan
    chosen = chosen_scenario(tables, scenario)
    if chosen is not None:
        fields["parameters"] = read_scenario(tables, chosen, groups, names, fields, notices)
    about = next(iter(tables["EcopathModel"]), Row("", {}))
    inputs = Inputs(
        name=_name(about, "Name", "") or path.stem,
        biomass_unit=_unit(about),
        groups=names,
        fleets=tuple(_name(row, "FleetName") for row in boats),
        **fields,
    )
    settings = {"data": {"path": str(path)}, "scenario": chosen and chosen.text("ScenarioName", "")}
    return Reading(inputs, notices + left_out(tables, chosen), settings)


def _name(row: Row, column: str, default: str | None = None) -> str:
    return " ".join(trim(row.text(column, default)).split())


def _positions(rows: list[Row], column: str) -> dict[int, int]:
    positions: dict[int, int] = {}
    for at, row in enumerate(rows):
        if positions.setdefault(row.whole(column), at) != at:
            raise InputError(f"{row.place}: its {column} is that of another row too. Export the model again.")
    return positions


def _unit(about: Row) -> str:
    if about.number("UnitTime", _YEAR, optional=True) != _YEAR:
        custom = about.text("UnitTimeCustom", "")
        if custom.lower() not in ("year", "years", "yr", "y"):
            raise InputError(
                f"its rates are per {shown(custom) if custom else 'day or other unit'}, "
                "and fishweb's are per "
                "year. Convert them, and set the model's unit of time to the year."
            )
    currency = about.number("UnitCurrency", 0, optional=True)
    return _UNITS.get(int(currency)) or _name(about, "UnitCurrencyCustom", "")[:60]


def _basics(rows: list[Row], names: tuple[str, ...], notices: list[str]) -> dict[str, Any]:
    def column(header: str, default: float = math.nan, *, optional: bool = False) -> np.ndarray:
        return np.array([row.number(header, default, optional=optional) for row in rows])

    def known(header: str, *, optional: bool = False) -> np.ndarray:
        values = column(header, optional=optional)
        return np.where(values < 0, math.nan, values)  # EwE takes any negative input as missing.

    def named(where: np.ndarray) -> str:
        return some(names[at] for at in np.flatnonzero(where))

    types, ee = column("Type"), known("EcoEfficiency")
    eats, alive = types < PRODUCER, types < DETRITUS
    flows = {
        header: column(header, 0, optional=True)
        for header in ("BiomAcc", "BiomAccRate", "Emigration", "EmigRate", "Immigration")
    }
    # EwE stores a flow beside the rate from which it came, and uses the rate only if there is no flow.
    rates = np.where(flows["BiomAcc"] == 0, flows["BiomAccRate"], 0)
    rates += np.where(flows["Emigration"] == 0, flows["EmigRate"], 0)
    migrates = (flows["Emigration"] != 0) | (flows["EmigRate"] != 0) | (flows["Immigration"] != 0)
    if migrates.any():
        notices.append(
            f"Migration is not modelled. For {named(migrates)}, emigration less immigration was added to the "
            "biomass accumulation. The balance is then right, but in a run no animal comes or goes."
        )
    if (partial := column("Area", 1, optional=True) != 1).any():
        notices.append(
            f"Habitat areas are not modelled. The biomass of {named(partial)} is per area of the whole "
            "model, "
            "and so less than EwE's biomass in the habitat area."
        )
    return {
        "types": types,
        "biomass": known("Biomass"),
        "pb": np.where(alive, known("ProdBiom"), math.nan),
        "qb": np.where(eats, known("ConsBiom"), math.nan),
        "ee": np.where(alive, np.where(np.isnan(ee), 1 - known("OtherMort", optional=True), ee), math.nan),
        "pq": np.where(eats, known("ProdCons"), math.nan),
        # EwE stores a pool's accumulation as a result.
        "accumulation": alive * (flows["BiomAcc"] + flows["Emigration"] - flows["Immigration"]),
        "accumulation_rate": alive * rates,
        "unassimilated": eats * column("Unassim", 0),
        "detritus_import": ~alive * column("DtImports", 0, optional=True),
    }


def _joined(table: Table, **keys: _Positions) -> Iterator[tuple[Any, ...]]:
    """Each row with the positions that its IDs stand for."""
    seen = set()
    for row in table:
        for column, positions in keys.items():
            if row.whole(column) not in positions:
                raise InputError(
                    f"{row.place}: the model has nothing with the {column} {row.whole(column)}. "
                    "Export it again."
                )
        found = tuple(positions[row.whole(column)] for column, positions in keys.items())
        if found in seen:
            raise InputError(f"{row.place} has the {' and '.join(keys)} of an earlier row. Keep one of them.")
        seen.add(found)
        yield row, *found


def _flows(
    tables: Tables, rows: list[Row], groups: _Positions, fleets: _Positions, types: np.ndarray
) -> dict[str, np.ndarray]:
    count, living = len(groups), int(np.sum(types != DETRITUS))
    diet, fate = np.zeros((count + 1, count)), np.zeros((count, count))
    diet[-1] = [row.number("ImpVar", 0, optional=True) for row in rows]
    for row, prey, predator in _joined(tables["EcopathDietComp"], PreyID=groups, PredID=groups):
        diet[prey, predator], fate[predator, prey] = row.number("Diet", 0), row.number("DetritusFate", 0)
    diet[:, types >= PRODUCER] = 0  # For a pool, EwE stores there the sources that it found.
    landings, discards = np.zeros((2, count, len(fleets)))
    for row, group, fleet in _joined(tables["EcopathCatch"], GroupID=groups, FleetID=fleets):
        landings[group, fleet] = row.number("Landing", 0)
        discards[group, fleet] = row.number("Discards", 0) * row.number("DiscardMortality", 1, optional=True)
    fleet_fate = np.zeros((len(fleets), count))
    for row, group, fleet in _joined(tables["EcopathDiscardFate"], GroupID=groups, FleetID=fleets):
        fleet_fate[fleet, group] = row.number("DiscardFate", 0)
    return {
        "diet": diet,
        "fate": fate[:, living:],
        "fleet_fate": fleet_fate[:, living:],
        "landings": landings,
        "discards": discards,
    }


def _stanzas(tables: Tables, rows: list[Row], groups: _Positions, notices: list[str]) -> Iterator[Stanzas]:
    if len(tables["Stanza"]) > len(rows):
        raise InputError("it has more species with stanzas than groups. Export the model again.")
    species = list(tables["Stanza"])
    stages = list(
        _joined(tables["StanzaLifeStage"], StanzaID=_positions(species, "StanzaID"), GroupID=groups)
    )
    unusual: dict[str, list[str]] = {}
    for at, about in enumerate(species):
        name = _name(about, "StanzaName")
        own = sorted((stage for stage in stages if stage[1] == at), key=lambda s: s[0].whole("AgeStart"))
        leading = int(about.number("LeadingLifeStage", len(own), optional=True))
        leading_qb = int(about.number("LeadingCB", leading, optional=True))
        if not (0 < leading <= len(own) and 0 < leading_qb <= len(own)):
            raise InputError(
                f"{about.place}: {name} has {len(own)} stanzas, and none leads. Choose one in EwE."
            )
        features = {
            "Fixed fecundity": about.text("FixedFecundity", "").lower() in ("true", "1", "-1"),
            "Stocking from a hatchery": about.number("HatchCode", 0, optional=True) > 0,
            "Recruitment linked to another species": about.number("RecStanza", 0, optional=True) > 0,
            "The share of a stanza that spawns": any(
                0 < stage[0].number("SpawnProp", 1, optional=True) < 1 for stage in own
            ),
        }
        for feature in (feature for feature, present in features.items() if present):
            unusual.setdefault(feature, []).append(name)
        # The table of life stages holds only placeholders for Z and K.
        yield Stanzas(
            name=name,
            groups=tuple(group for _, _, group in own),
            first_month=tuple(stage.whole("AgeStart") for stage, _, _ in own),
            mortality=tuple(rows[group].number("ProdBiom") for _, _, group in own),
            leading=leading - 1,
            leading_qb=leading_qb - 1,
            k=rows[own[leading - 1][2]].number("vbK"),
            maturity_weight=about.number("WmatWinf"),
            accumulation_rate=about.number("BABsplit", 0, optional=True),
            recruitment_power=about.number("RecPower", 1, optional=True),
        )
    notices += [
        f"{feature} is not modelled, and was left out for {some(names)}."
        for feature, names in unusual.items()
    ]
