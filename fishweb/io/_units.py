"""Units of weight, and what a table says of its own units."""

import re
from collections.abc import Iterable, Mapping

import pandas as pd

from fishweb._core.text import some
from fishweb.io._cells import Cells, Column, fold, label, shown

_TONNES = {
    r"(metric )?(tonne|ton)s?|m?t": 1.0,
    r"kilotonnes?|kt": 1e3,
    r"short tons?": 0.90718474,
    r"grams?|g": 1e-6,
    r"kilograms?|kgs?": 1e-3,
    r"pounds?|lbs?": 0.45359237e-3,
}
_MULTIPLES = {r"thousands?|1,?000s?|'?000s?": 1e3, r"millions?|1,?000,?000": 1e6}
_UNIT_HEADER = re.compile(r"(^|[ ._])units?($|[ ._])", re.IGNORECASE)
_SAME_UNIT = ("biomass", "catch", "production")


def tonnes(unit: str) -> float | None:
    """The weight of a unit such as "Thousand Pounds", or None if it is no plain weight."""
    text, multiple = fold(unit), 1.0
    for pattern, factor in _MULTIPLES.items():
        text, count = re.subn(rf"^(?:{pattern}) (of )?| x (?:{pattern})$", "", text)
        multiple *= factor**count
    return next((multiple * size for form, size in _TONNES.items() if re.fullmatch(form, text)), None)


def differing(units: Iterable[str]) -> bool:
    """Whether these name more than one weight."""
    return len({tonnes(unit.strip("()[] ")) for unit in units} - {None}) > 1


def unit_notices(table: Cells, used: Mapping[str, Column], spare: list[Column]) -> list[str]:
    """Units that change within a series, or differ between quantities that are added up."""
    columns = [] if table.export_stock else [c for c in spare if _UNIT_HEADER.search(c.header)]
    stocks, found = used["stock"].cells if "stock" in used else 0, []
    for column in columns:
        kinds = {cell: str(tonnes(label(cell)) or fold(label(cell))) for cell in set(column.cells) - {None}}
        units = pd.DataFrame({"stock": stocks, "unit": list(map(kinds.get, column.cells))})
        units = units.dropna().drop_duplicates()
        for at in units.index[units.duplicated("stock")][:1]:
            found.append(
                f"{table.place(column, at)}: the unit changes to {shown(column.cells[at])}, and no value was "
                "converted. Give each series in one unit."
            )
    stated = {}
    for role in (role for role in _SAME_UNIT if role in used):
        header = used[role].header
        beside = [
            c.cells[0] for c in columns if {role, fold(header)} & {_UNIT_HEADER.sub("", fold(c.header))}
        ]
        stated[header] = label(beside[0]) if beside else re.split(r"[_.(\[]|\bin ", header.rstrip(")]. "))[-1]
    if differing(stated.values()):
        units = some(f"{shown(header)} is in {unit.strip()}" for header, unit in stated.items())
        found.append(f"{table.name}: {units}, and no value was converted. Give them in one unit.")
    return found
