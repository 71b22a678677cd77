"""Rpath's two tables of stanzas."""

import itertools
from collections.abc import Sequence

import numpy as np

from fishweb._core.errors import InputError
from fishweb.foodweb._ecopath.sheet import Sheet, not_a_group, positions
from fishweb.foodweb._models.ecopath.inputs import Stanzas
from fishweb.io._cells import label, shown


def read_stanzas(parts: Sheet, species: Sheet, groups: Sequence[str]) -> tuple[Stanzas, ...]:
    if parts.find("Wmat") and species.find("Leading"):
        raise InputError(
            f"{parts.name} is the table of stanza groups, and {species.name} that of stanzas. Swap them."
        )
    owners, numbers = parts.complete("StGroupNum", whole=True), species.complete("StGroupNum", whole=True)
    names = parts.names(column := parts.needed("Group"), "Group")
    members = positions(names, groups)
    for at, member in enumerate(members):
        if member is None:
            raise parts.cells.error(column, at, not_a_group(names[at], groups))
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
        own = sorted(np.flatnonzero(owners == number).tolist(), key=lambda at: first[at])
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
                    f"{names[young]} ends at month {last[young]:g}, "
                    f"and {names[old]} starts at {first[old]:g}. "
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


def _flags(sheet: Sheet, header: str) -> np.ndarray:
    column = sheet.take(sheet.needed(header), header)
    # Excel saves TRUE and FALSE in its user's language.
    yes = [
        "true",
        "t",
        "1",
        "yes",
        "wahr",
        "vrai",
        "verdadero",
        "verdadeiro",
        "vero",
        "waar",
        "sann",
        "sant",
        "sand",
        "tosi",
        "prawda",
    ]
    no = [
        "false",
        "f",
        "0",
        "no",
        "falsch",
        "faux",
        "falso",
        "onwaar",
        "usann",
        "falskt",
        "falsk",
        "epätosi",
        "fałsz",
    ]
    words = ["false" if cell is None else label(cell).lower() for cell in column.cells]
    for at, word in enumerate(words):
        if word not in yes + no:
            raise sheet.cells.error(column, at, f"{shown(column.cells[at])} is unclear. Write TRUE or FALSE.")
    return np.array([word in yes for word in words])
