"""Rpath's tables: the model, the diets, and two for stanzas."""

import dataclasses
import difflib
import itertools
import os
import re
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fishweb._core.errors import InputError
from fishweb._core.text import counted, some
from fishweb.foodweb._ecopath.reading import Reading
from fishweb.foodweb._ecopath.xml_tables import EXPORT_ADVICE
from fishweb.foodweb._models.ecopath.inputs import DETRITUS, Inputs, Stanzas, check_size
from fishweb.foodweb._models.ecopath.names import plain
from fishweb.io._cells import Cells, Column, label, shown
from fishweb.io._doubts import remarks
from fishweb.io._numbers import NumberReader, is_number
from fishweb.io._open import open_cells
from fishweb.io._roles import others
from fishweb.io._source import TableFile, TableSource
from fishweb.io._values import values_of

FLEET = 3.0
# The first columns of the model table in Rpath's order, with the headers by which each is known anywhere.
_BASICS = {
    "group": ("group", "groups", "groupname", "name"),
    "type": ("type", "grouptype"),
    "biomass": ("biomass", "b"),
    "pb": ("pb", "prodbiom", "productionbiomass"),
    "qb": ("qb", "consbiom", "consumptionbiomass"),
    "ee": ("ee", "ecotrophicefficiency"),
    "pq": ("prodcons", "pq", "pc", "ge", "productionconsumption"),
    "accumulation": ("bioacc", "ba", "biomacc", "biomassaccumulation"),
    "unassimilated": ("unassim", "gs", "unassimilated", "unassimconsumption"),
    "detritus_import": ("detinput", "detimport", "dtimports", "detritusimport"),
}
_IMPORT = ("import", "imports", "imported")
_DISCARD_WORDS = {"d", "disc", "discard", "discards"}
_LANDING_WORDS = {"f", "land", "landing", "landings", "catch"}


def _key(name: str) -> str:
    return plain(name).replace("_", "")


class _Sheet:
    """One table, whose columns are taken one by one."""

    def __init__(
        self, source: TableSource, wanted: Collection[str], check: Callable[[Cells], object]
    ) -> None:
        self.cells = open_cells(source, wanted, check)
        self.name = self.cells.name
        _refuse_grid_export(self.cells)
        for row in self.cells.broken:
            raise row.error
        self.columns = others(self.cells, {})
        self._reader = NumberReader(self.cells)
        self._used: dict[str, str] = {}
        self._taken: set[int] = set()

    def find(self, header: str) -> Column | None:
        found = [column for column in self.columns if _key(column.header) == _key(header)]
        if len(found) > 1:
            raise InputError(f"{self.name} has {len(found)} columns headed {header}. Keep one.")
        return found[0] if found else None

    def needed(self, header: str) -> Column:
        if (column := self.find(header)) is None:
            raise InputError(
                f"{self.name} has no column {header}. Its headers are "
                f"{some(shown(column.header) for column in self.columns)}. Compare with `fishweb example sea`."
            )
        return column

    def take(self, column: Column, role: str | None = None) -> Column:
        self._taken.add(id(column))
        if role:
            self._used[role] = column.header
        return column

    def describe(self, role: str, columns: Sequence[Column]) -> None:
        if columns:
            self._used[role] = some([column.header for column in columns], 2)

    def numbers(self, column: Column, role: str | None = None, kind: str = "non-negative") -> np.ndarray:
        return values_of(self.cells, self._reader, self.take(column, role), kind)

    def complete(self, header: str, *, whole: bool = False, kind: str = "non-negative") -> np.ndarray:
        values = self.numbers(column := self.needed(header), header, kind)
        for at in np.flatnonzero(np.isnan(values) | (whole & (values != np.round(values)))):
            raise self.cells.error(column, at, f"give a {'whole ' * whole}number here.")
        return values

    def names(self, column: Column, role: str) -> list[str]:
        values_of(self.cells, self._reader, self.take(column, role), "text")
        if None in column.cells:
            at = column.cells.index(None)
            raise self.cells.error(column, at, "the name is missing. Fill it in, or delete the row.")
        return [" ".join(label(cell).split()) for cell in column.cells]

    @property
    def notices(self) -> list[str]:
        return self.cells.notices + remarks(self.cells, [c for c in self.columns if id(c) in self._taken])

    @property
    def settings(self) -> dict[str, Any]:
        given = {field.name: getattr(self.cells.file, field.name) for field in dataclasses.fields(TableFile)}
        given["path"] = os.fspath(self.cells.file.path)
        unused = [column.header for column in self.columns if id(column) not in self._taken]
        return {name: value for name, value in given.items() if value} | {
            "used": self._used,
            "unused": unused,
        }


def _refuse_grid_export(table: Cells) -> None:
    keys = [_key(column.header) for column in table.columns[:4]]
    basic = (
        "groupname" in keys and "type" not in keys and any("area" in key or "trophic" in key for key in keys)
    )
    if basic or ("preypredator" in keys and any(column.header == "1" for column in table.columns)):
        raise InputError(
            f"{table.name} is one grid of Ecopath with Ecosim, which is only a part of a model. {EXPORT_ADVICE}"
        )


def _positions(names: Sequence[str], groups: Sequence[str]) -> list[int | None]:
    """Each name's group: as spelled, or else the only one that differs just in case and punctuation."""
    exact = {group: at for at, group in enumerate(groups)}
    loose: dict[str, list[int]] = {}
    for at, group in enumerate(groups):
        # R's read.csv puts an X before a header that does not start with a letter.
        for key in {_key(group), "x" * (not group[0].isalpha()) + _key(group)}:
            loose.setdefault(key, []).append(at)
    near = {key: found[0] for key, found in loose.items() if len(found) == 1}
    return [exact.get(name, near.get(_key(name))) for name in names]


def read_rpath(
    model: TableSource,
    diet: TableSource | None,
    stanzas: TableSource | None = None,
    stanza_groups: TableSource | None = None,
    diet_advice: str = "diet=",
) -> Reading:
    sheets = {"data": _Sheet(model, ("group", "type", "biomass", "pb", "qb", "ee"), _check_model)}
    _check_model(sheets["data"].cells)
    fields = _read_model(sheets["data"])
    if diet is None:
        raise InputError(
            f"{sheets['data'].name} is Rpath's model table, which holds no diets. "
            f"Give their table too, with {diet_advice}."
        )
    groups, types = fields["groups"], fields["types"]

    def check_diet(table: Cells) -> None:
        if set(_positions([c.header for c in table.columns], groups[: np.sum(types < DETRITUS)])) == {None}:
            raise InputError(f"{table.name} has no column headed by a living group's name.")

    sheets["diet"] = _Sheet(diet, (), check_diet)
    fields["diet"] = _read_diet(sheets["diet"], groups, types)
    if stanzas is not None and stanza_groups is not None:
        sheets["stanzas"] = _Sheet(stanzas, ("stgroupnum", "first", "leading"), _having("Leading"))
        sheets["stanza_groups"] = _Sheet(stanza_groups, ("stgroupnum", "wmat"), _having("Wmat"))
        fields["stanzas"] = _read_stanzas(sheets["stanzas"], sheets["stanza_groups"], groups)
    stem = Path(sheets["data"].cells.file.path).stem
    name = re.sub(r"[-_. ]+(model|base)$", "", stem, flags=re.IGNORECASE) or Inputs.name
    return Reading(
        Inputs(name=name, **fields),
        [notice for sheet in sheets.values() for notice in sheet.notices],
        {role: sheet.settings for role, sheet in sheets.items()},
    )


def _having(header: str) -> Callable[[Cells], None]:
    def check(table: Cells) -> None:
        if not table.find(header):
            raise InputError(f"{table.name} has no column {header}.")

    return check


def _check_model(table: Cells) -> None:
    columns = others(table, {})
    known = {header for role, headers in _BASICS.items() if role != "group" for header in headers}
    if len(columns) < len(_BASICS) or not known.intersection(_key(column.header) for column in columns):
        raise InputError(
            f"{table.name} is not Rpath's model table, whose columns start with Group, Type, Biomass, PB, QB, "
            "EE, ProdCons, BioAcc, Unassim and DetInput. Compare with `fishweb example sea`."
        )


def _basic_columns(sheet: _Sheet) -> dict[str, Column]:
    """By header where that is known, and else by position."""
    first, roles = sheet.columns[: len(_BASICS)], list(_BASICS)
    known = {header: role for role, headers in _BASICS.items() for header in headers}
    claimed = [known.get(_key(column.header)) for column in first]
    found = [claim or role for claim, role in zip(claimed, roles, strict=True)]
    moved = found != roles
    if sorted(found) != sorted(roles) or (moved and None in claimed):
        raise InputError(
            f"{sheet.name}: its first ten columns are {some((shown(c.header) for c in first), 10)}. "
            "Make them Group, Type, Biomass, PB, QB, EE, ProdCons, BioAcc, Unassim and DetInput."
        )
    return dict(zip(found, first, strict=True))


def _read_model(sheet: _Sheet) -> dict[str, Any]:
    basics = _basic_columns(sheet)
    names, types = (
        sheet.names(basics.pop("group"), "group"),
        sheet.numbers(kind := basics.pop("type"), "type"),
    )
    for at in np.flatnonzero(~((types <= 1) | (types == DETRITUS) | (types == FLEET))):
        raise sheet.cells.error(
            kind,
            at,
            "give 0 for a consumer, 1 for a producer, 2 for detritus, 3 for a fleet, "
            "or a number between 0 and 1 for a mixotroph.",
        )
    living, pools, boats = (np.flatnonzero(mask) for mask in (types <= 1, types == DETRITUS, types == FLEET))
    rows = np.concatenate([living, pools])
    try:
        check_size(len(rows), len(boats))
    except InputError as error:
        raise InputError(f"{sheet.name}: {error}") from None
    fields: dict[str, Any] = {}
    for role, column in basics.items():
        values = sheet.numbers(column, role, "number" if role == "accumulation" else "non-negative")
        _check_blank(sheet, column, values, boats, "a fleet")
        known = role in ("accumulation", "unassimilated", "detritus_import")
        fields[role] = np.nan_to_num(values[rows]) if known else values[rows]
    fleets = [names[at] for at in boats]
    blocks = _blocks(sheet, [names[at] for at in pools], fleets)
    fate, landings, discards = (
        np.nan_to_num([sheet.numbers(column) for column in block]).reshape(len(block), len(names)).T
        for block in blocks
    )
    for block, matrix in zip(blocks[1:], (landings, discards), strict=True):
        for column, values in zip(block, matrix.T, strict=True):
            _check_blank(sheet, column, values, boats, "a fleet")
    for role, block in zip(("detritus fates", "landings", "discards"), blocks, strict=True):
        sheet.describe(role, block)
    return fields | {
        "groups": tuple(names[at] for at in rows),
        "fleets": tuple(fleets),
        "types": types[rows],
        "accumulation_rate": np.zeros(len(rows)),
        "fate": fate[rows],
        "fleet_fate": fate[boats],
        "landings": landings[rows],
        "discards": discards[rows],
    }


def _check_blank(sheet: _Sheet, column: Column, values: np.ndarray, rows: np.ndarray, what: str) -> None:
    for at in rows[np.nan_to_num(values[rows]) != 0]:
        raise sheet.cells.error(column, at, f"this row is {what}, which has no such value. Leave it blank.")


def _blocks(sheet: _Sheet, pools: list[str], fleets: list[str]) -> list[list[Column]]:
    """The columns of fates, landings and discards, in the order of the rows of the pools and fleets."""
    rest, ends = sheet.columns[len(_BASICS) :], np.cumsum([len(pools), len(fleets), len(fleets)])
    # Columns of remarks may follow. One of numbers means that the rows and columns do not agree.
    spare = [column for column in rest[ends[2] :] if any(map(is_number, column.cells))]
    if len(rest) < ends[2] or spare:
        raise InputError(
            f"{sheet.name} has {counted(len(pools), 'pool')} of detritus and {counted(len(fleets), 'fleet')}, "
            f"so it needs {counted(ends[2], 'column')} after the tenth, and it has {len(rest)}. Give a "
            "detritus fate for each pool, then landings for each fleet, then discards for each fleet."
        )
    fates, landings, discards = rest[: ends[0]], rest[ends[0] : ends[1]], rest[ends[1] : ends[2]]
    for column in landings:
        words = set(plain(column.header).split("_"))
        if words & _DISCARD_WORDS - {"d"} and _positions([column.header], fleets) == [None]:
            raise InputError(
                f"{sheet.name}: the column {shown(column.header)} stands where landings should. Give a detritus "
                "fate for each pool, then landings for each fleet, then discards for each fleet."
            )
    return [
        _in_order(sheet, fates, pools, {"fate", "detfate"}),
        _in_order(sheet, landings, fleets, _LANDING_WORDS),
        _in_order(sheet, discards, fleets, _DISCARD_WORDS),
    ]


def _in_order(sheet: _Sheet, columns: list[Column], names: list[str], affixes: set[str]) -> list[Column]:
    """By header if every header is one of the names, and else by position, which no header may contradict."""
    bare = [" ".join(w for w in plain(c.header).split("_") if w not in affixes) for c in columns]
    whole = _positions([column.header for column in columns], names)
    found = [a if a is not None else b for a, b in zip(whole, _positions(bare, names), strict=True)]
    if set(found) == set(range(len(names))):
        return [columns[found.index(at)] for at in range(len(names))]
    for at, (column, owner) in enumerate(zip(columns, found, strict=True)):
        if owner not in (None, at):
            raise InputError(
                f"{sheet.name}: the column {shown(column.header)} stands where that of {names[at]} should. "
                f"Put the columns in the order of the rows: {some(names)}."
            )
    return columns


def _read_diet(sheet: _Sheet, groups: Sequence[str], types: np.ndarray) -> np.ndarray:
    if len(sheet.columns) < 2:
        raise InputError(f"{sheet.name} has one column. Give a column of prey, then one for each predator.")
    first, *columns = sheet.columns
    prey = sheet.names(first, "prey")
    rows = [
        len(groups) if at is None and _key(name) in _IMPORT else at
        for name, at in zip(prey, _positions(prey, groups), strict=True)
    ]
    if "Import" in groups and prey.count("Import") == 2:
        rows[len(prey) - 1 - prey[::-1].index("Import")] = len(groups)
    for at, row in enumerate(rows):
        if row is None:
            raise sheet.cells.error(first, at, _not_a_group(prey[at], groups))
        if row in rows[:at]:
            raise sheet.cells.error(first, at, f"{shown(prey[at])} has a row already. Keep one of them.")
    eaters = _positions([column.header for column in columns], groups)
    diet = np.zeros((len(groups) + 1, len(groups)))
    for at, (column, eater) in enumerate(zip(columns, eaters, strict=True)):
        if eater is None:
            raise InputError(f"{sheet.name}, in the headers: {_not_a_group(column.header, groups)}")
        if eater in eaters[:at]:
            raise InputError(f"{sheet.name} has two columns for {groups[eater]}. Keep one of them.")
        diet[np.array(rows), eater] = np.nan_to_num(sheet.numbers(column))
    if lacking := [groups[at] for at in np.flatnonzero(types < 1) if at not in eaters]:
        raise InputError(f"{sheet.name} has no column for {some(lacking)}. Give each consumer's diet.")
    sheet.describe("predators", columns)
    return diet


def _not_a_group(name: str, groups: Sequence[str]) -> str:
    nearest = difflib.get_close_matches(name, groups, n=1, cutoff=0.5)
    hint = f" The nearest is {shown(nearest[0])}." if nearest else ""
    return f"{shown(name)} is not a group of the model table.{hint} Spell it alike in both, or remove it."


def _read_stanzas(parts: _Sheet, species: _Sheet, groups: Sequence[str]) -> tuple[Stanzas, ...]:
    if parts.find("Wmat") and species.find("Leading"):
        raise InputError(
            f"{parts.name} is the table of stanza groups, and {species.name} that of stanzas. Swap them."
        )
    owners, numbers = parts.complete("StGroupNum", whole=True), species.complete("StGroupNum", whole=True)
    names = parts.names(column := parts.needed("Group"), "Group")
    members = _positions(names, groups)
    for at, member in enumerate(members):
        if member is None:
            raise parts.cells.error(column, at, _not_a_group(names[at], groups))
        if owners[at] not in numbers:
            raise parts.cells.error(
                parts.needed("StGroupNum"), at, f"{species.name} has no species {owners[at]:g}. Add its row."
            )
    first, mortality = parts.complete("First", whole=True), parts.complete("Z")
    last = parts.numbers(column, "Last") if (column := parts.find("Last")) else np.full(len(names), np.nan)
    leads = _flags(parts, "Leading")
    named = species.find("StanzaGroup")
    titles = species.names(named, "StanzaGroup") if named else [f"Species {number:g}" for number in numbers]
    growth = {"k": species.complete("VBGF_Ksp"), "maturity_weight": species.complete("Wmat")}
    for key, header in (("d", "VBGF_d"), ("accumulation_rate", "BAB"), ("recruitment_power", "RecPower")):
        if column := species.find(header):
            growth[key] = np.nan_to_num(species.numbers(column, header, "number"), nan=getattr(Stanzas, key))
    counts = species.numbers(column, "nstanzas") if (column := species.find("nstanzas")) else None
    found = []
    for row, (number, title) in enumerate(zip(numbers, titles, strict=True)):
        own = sorted(np.flatnonzero(owners == number), key=lambda at: first[at])
        if counts is not None and counts[row] != len(own) and not np.isnan(counts[row]):
            raise species.cells.error(
                species.needed("nstanzas"), row, f"{parts.name} gives {title} {len(own)}. Make the two agree."
            )
        if leads[own].sum() != 1:
            raise InputError(
                f"{parts.name}: {title} has {leads[own].sum()} leading stanzas. Mark just one as TRUE."
            )
        for young, old in itertools.pairwise(own):
            if last[young] != first[old] - 1 and not np.isnan(last[young]):
                raise parts.cells.error(
                    parts.needed("Last"),
                    young,
                    f"{names[young]} ends at month {last[young]:g}, and {names[old]} starts at {first[old]:g}. "
                    "Start each stanza in the month after the last of the one before.",
                )
        leading = int(leads[own].argmax())
        found.append(
            Stanzas(
                name=title,
                groups=tuple(members[at] or 0 for at in own),
                first_month=tuple(int(first[at]) for at in own),
                mortality=tuple(float(mortality[at]) for at in own),
                leading=leading,
                leading_qb=leading,
                **{key: float(values[row]) for key, values in growth.items()},
            )
        )
    return tuple(found)


def _flags(sheet: _Sheet, header: str) -> np.ndarray:
    column = sheet.take(sheet.needed(header), header)
    meanings = dict.fromkeys(("true", "t", "1", "yes"), True) | dict.fromkeys(
        ("false", "f", "0", "no"), False
    )
    words = ["false" if cell is None else label(cell).lower() for cell in column.cells]
    for at, word in enumerate(words):
        if word not in meanings:
            raise sheet.cells.error(column, at, f"{shown(column.cells[at])} is unclear. Write TRUE or FALSE.")
    return np.array([meanings[word] for word in words])
