"""Rpath's tables: the model, the diets, and two for stanzas."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fishweb._core.errors import InputError
from fishweb._core.text import counted, some
from fishweb.foodweb._ecopath.reading import Reading
from fishweb.foodweb._ecopath.rpath_stanzas import read_stanzas
from fishweb.foodweb._ecopath.sheet import Sheet, name_key, not_a_group, positions
from fishweb.foodweb._models.ecopath.inputs import DETRITUS, Inputs, check_size
from fishweb.foodweb._models.ecopath.names import plain
from fishweb.io._cells import Cells, Column, shown
from fishweb.io._numbers import is_number
from fishweb.io._roles import others
from fishweb.io._source import TableSource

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
_ORDER = "Give a detritus fate for each pool, then landings for each fleet, then discards for each fleet."
_IMPORT = ("import", "imports", "imported")
_DISCARD_WORDS = {"d", "disc", "discard", "discards", "discarded"}
_LANDING_WORDS = {"f", "l", "land", "landed", "landing", "landings", "catch"}
_MARK = re.compile("|".join(sorted({*_DISCARD_WORDS, *_LANDING_WORDS, "fate", "detfate"}, reverse=True)))


def read_rpath(
    model: TableSource,
    diet: TableSource | None,
    stanzas: TableSource | None = None,
    stanza_groups: TableSource | None = None,
    diet_advice: str = "diet=",
) -> Reading:
    sheets = {"data": Sheet(model, ("group", "type", "biomass", "pb", "qb", "ee"), _check_model)}
    _check_model(sheets["data"].cells)
    fields = _read_model(sheets["data"])
    if diet is None:
        raise InputError(
            f"{sheets['data'].name} is Rpath's model table, which holds no diets. "
            f"Give their table too, with {diet_advice}."
        )
    groups, types = fields["groups"], fields["types"]

    def check_diet(table: Cells) -> None:
        if set(positions([c.header for c in table.columns], groups[: np.sum(types < DETRITUS)])) == {None}:
            raise InputError(f"{table.name} has no column headed by a living group's name.")

    sheets["diet"] = Sheet(diet, (), check_diet)
    fields["diet"] = _read_diet(sheets["diet"], groups, types)
    if stanzas is not None and stanza_groups is not None:
        sheets["stanzas"] = Sheet(stanzas, ("stgroupnum", "first", "leading"), _having("Leading"))
        sheets["stanza_groups"] = Sheet(stanza_groups, ("stgroupnum", "wmat"), _having("Wmat"))
        fields["stanzas"] = read_stanzas(sheets["stanzas"], sheets["stanza_groups"], groups)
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
    if len(columns) < len(_BASICS) or not known.intersection(name_key(column.header) for column in columns):
        raise InputError(
            f"{table.name} is not Rpath's model table, whose columns start with Group, Type, Biomass, PB, "
            "QB, "
            "EE, ProdCons, BioAcc, Unassim and DetInput. Compare with `fishweb example sea`."
        )


def _basic_columns(sheet: Sheet) -> dict[str, Column]:
    """By header where that is known, and else by position."""
    first, roles = sheet.columns[: len(_BASICS)], list(_BASICS)
    known = {header: role for role, headers in _BASICS.items() for header in headers}
    claimed = [known.get(name_key(column.header)) for column in first]
    found = [claim or role for claim, role in zip(claimed, roles, strict=True)]
    moved = found != roles
    if sorted(found) != sorted(roles) or (moved and None in claimed):
        raise InputError(
            f"{sheet.name}: its first ten columns are {some((shown(c.header) for c in first), 10)}. "
            "Make them Group, Type, Biomass, PB, QB, EE, ProdCons, BioAcc, Unassim and DetInput."
        )
    return dict(zip(found, first, strict=True))


def _read_model(sheet: Sheet) -> dict[str, Any]:
    basics = _basic_columns(sheet)
    names, types = (
        sheet.names(named := basics.pop("group"), "group"),
        sheet.numbers(kind := basics.pop("type"), "type"),
    )
    for at in np.flatnonzero(~((types <= 1) | (types == DETRITUS) | (types == FLEET))).tolist():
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
    for part in (rows, boats):
        for at, name in enumerate(own := [names[row] for row in part]):
            if name in own[:at]:
                raise sheet.cells.error(
                    named, part[at], f"{shown(name)} is there twice. Give each its own name."
                )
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


def _check_blank(sheet: Sheet, column: Column, values: np.ndarray, rows: np.ndarray, what: str) -> None:
    for at in rows[np.nan_to_num(values[rows]) != 0]:
        raise sheet.cells.error(column, at, f"this row is {what}, which has no such value. Leave it blank.")


def _blocks(sheet: Sheet, pools: list[str], fleets: list[str]) -> list[list[Column]]:
    """The columns of fates, landings and discards, in the order of the rows of the pools and fleets."""
    rest, ends = sheet.columns[len(_BASICS) :], np.cumsum([len(pools), len(fleets), len(fleets)])
    # Columns of remarks may follow. One of numbers means that the rows and columns do not agree.
    spare = [column for column in rest[ends[2] :] if any(map(is_number, column.cells))]
    if len(rest) < ends[2] or spare:
        raise InputError(
            f"{sheet.name} has {counted(len(pools), 'pool')} of detritus and "
            f"{counted(len(fleets), 'fleet')}, "
            f"so it needs {counted(ends[2], 'column')} after the tenth, and it has {len(rest)}. {_ORDER}"
        )
    fates, landings, discards = rest[: ends[0]], rest[ends[0] : ends[1]], rest[ends[1] : ends[2]]
    for block, own, other, words in (
        (fates, pools, fleets, "a detritus fate"),
        (landings, fleets, pools, "landings"),
        (discards, fleets, [], "discards"),
    ):
        for header in (column.header for column in block if positions([column.header], own) == [None]):
            marks = _read_header(header, own)[1]
            discarded, landed = bool(marks & _DISCARD_WORDS), bool(marks & _LANDING_WORDS)
            crossed = discarded if block is landings else block is discards and landed and not discarded
            if crossed or positions([header], other) != [None]:
                raise InputError(
                    f"{sheet.name}: the column {shown(header)} stands where {words} should. {_ORDER}"
                )
    return [
        _in_order(sheet, fates, pools),
        _in_order(sheet, landings, fleets),
        _in_order(sheet, discards, fleets),
    ]


def _words(name: str) -> list[str]:
    return plain(re.sub(r"(?<=[a-z\d])(?=[A-Z])", " ", name)).split("_")


def _read_header(header: str, names: list[str]) -> tuple[int | None, set[str]]:
    """The name in a header, if any, and what it says besides, as in `D_Nets`, `NetsDisc` or `netsdisc`."""
    if (whole := positions([header], names)[0]) is not None:
        return whole, set()
    key = name_key(header)
    for name in sorted(names, key=lambda name: -len(name_key(name))):
        for rest in (key.removeprefix(name_key(name)), key.removesuffix(name_key(name))):
            if rest != key and "".join(marks := _MARK.findall(rest)) == rest:
                return positions([name_key(name)], names)[0], set(marks)
    words = _words(header)
    bare = " ".join(word for word in words if not _MARK.fullmatch(word))
    return positions([bare], names)[0], set(words).difference(*map(_words, names))


def _in_order(sheet: Sheet, columns: list[Column], names: list[str]) -> list[Column]:
    """By header if every header is one of the names, and else by position, which no header may contradict."""
    found = [_read_header(column.header, names)[0] for column in columns]
    if set(found) == set(range(len(names))):
        return [columns[found.index(at)] for at in range(len(names))]
    for at, (column, owner) in enumerate(zip(columns, found, strict=True)):
        if owner not in (None, at):
            raise InputError(
                f"{sheet.name}: the column {shown(column.header)} stands where that of {names[at]} should. "
                f"Put the columns in the order of the rows: {some(names)}."
            )
    return columns


def _read_diet(sheet: Sheet, groups: Sequence[str], types: np.ndarray) -> np.ndarray:
    if len(sheet.columns) < 2:
        raise InputError(f"{sheet.name} has one column. Give a column of prey, then one for each predator.")
    first, *columns = sheet.columns
    prey = sheet.names(first, "prey")
    rows = [
        len(groups) if at is None and name_key(name) in _IMPORT else at
        for name, at in zip(prey, positions(prey, groups), strict=True)
    ]
    if "Import" in groups and prey.count("Import") == 2:
        rows[len(prey) - 1 - prey[::-1].index("Import")] = len(groups)
    for at, row in enumerate(rows):
        if row is None:
            raise sheet.cells.error(first, at, not_a_group(prey[at], groups))
        if row in rows[:at]:
            raise sheet.cells.error(first, at, f"{shown(prey[at])} has a row already. Keep one of them.")
    eaters = positions([column.header for column in columns], groups)
    diet = np.zeros((len(groups) + 1, len(groups)))
    for at, (column, eater) in enumerate(zip(columns, eaters, strict=True)):
        if eater is None:
            raise InputError(f"{sheet.name}, in the headers: {not_a_group(column.header, groups)}")
        if eater in eaters[:at]:
            raise InputError(f"{sheet.name} has two columns for {groups[eater]}. Keep one of them.")
        diet[np.array(rows), eater] = np.nan_to_num(sheet.numbers(column))
    if lacking := [groups[at] for at in np.flatnonzero(types < 1).tolist() if at not in eaters]:
        raise InputError(f"{sheet.name} has no column for {some(lacking)}. Give each consumer's diet.")
    sheet.describe("predators", columns)
    # The table reader leaves out last rows without numbers, and names the first. Food that nothing eats
    # is such a row, and no loss.
    uneaten = [shown(name) for at, name in enumerate((*groups, "Import")) if at not in rows]
    sheet.cells.notices[:] = [text for text in sheet.cells.notices if not any(n in text for n in uneaten)]
    return diet
