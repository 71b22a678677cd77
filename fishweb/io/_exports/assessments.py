"""Which series of a published assessment fills which role, stock by stock."""

import dataclasses
import math
import re
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from fishweb._core.errors import InputError
from fishweb.io._cells import Cells, Column, fold, label, shown
from fishweb.io._numbers import NumberReader
from fishweb.io._select import kept
from fishweb.io._units import differing, tonnes

_RELATIVE = re.compile(r"index|relative|ratio|cpue|survey|gonad|egg|b ?/ ?b|[_ b]rel\b|per ", re.IGNORECASE)
_SPAWNING = re.compile(r"ssb|spawning|mature|reproductive", re.IGNORECASE)


class Series(NamedTuple):
    """One stock's cells of one quantity."""

    header: str
    cells: list[Any]
    description: str = ""
    unit: str = ""
    remark: str | None = None

    def __bool__(self) -> bool:
        return self.cells.count(None) < len(self.cells)

    def __str__(self) -> str:
        details = ", ".join(filter(None, [self.description * (self.description != self.header), self.unit]))
        return shown(self.header) + f" ({details})" * bool(details)


class Assessment(NamedTuple):
    catch: Series
    total_biomass: Series
    size: Series
    recruitment: Series
    survey: Series


def combined(table: Cells, operation: Callable[..., Any], *parts: Series) -> list[Any]:
    """Cell by cell. A part that is not all numbers stands in, to be refused if its stock is chosen."""
    reader, numbers = NumberReader(dataclasses.replace(table, notices=[])), []
    for part in parts:
        try:
            numbers.append(reader.numbers(Column(part.header, part.cells, range(len(part.cells)))))
        except InputError:
            return part.cells
    with np.errstate(all="ignore"):
        return [value if math.isfinite(value) else None for value in operation(*numbers).tolist()]


def by_stock(column: Column) -> dict[Any, list[int]]:
    found: dict[Any, list[int]] = {}
    for position, name in enumerate(column.cells):
        found.setdefault(name, []).append(position)
    return found


def latest_assessments(table: Cells, stock: str, identity: Sequence[str]) -> Cells:
    """Each stock's rows of one assessment: that for advice, and the latest by the headers in `identity`."""
    columns = [found[0] for header in identity if (found := table.find(header))]

    def rank(key: tuple[Any, ...]) -> list[float]:
        return [int(re.sub("[^0-9]", "", label(cell))[:18] or fold(label(cell)) == "advice") for cell in key]

    keys, names = list(zip(*(column.cells for column in columns), strict=True)), table.find(stock)[0]
    positions: list[int] = []
    remarks: list[str | None] = [None] * len(names.cells)
    for members in by_stock(names).values() if keys else ():
        options = sorted({keys[position] for position in members}, key=lambda key: (rank(key), str(key)))
        own = [position for position in members if keys[position] == options[-1]]
        positions += own
        if len(options) > 1:
            at = max(at for at in range(len(columns)) if options[-1][at] != options[-2][at])
            choice = table.file._where(columns[at].header, label(options[-2][at]))
            taken = ", ".join(f"{c.header} {label(v)}" for c, v in zip(columns, options[-1], strict=True))
            remark = f"of {len(options)} assessments, that with {taken} was read."
            remark += f" Read another alone with {choice}."
            remarks[own[0]] = remark
    years = table.find("year")[0]  # Every analysis uses these, and so passes the remarks on.
    marked = [dataclasses.replace(c, remarks=remarks) if c is years else c for c in table.columns]
    return kept(dataclasses.replace(table, columns=marked), sorted(positions)) if keys else table


def _biomass(table: Cells, stock: Assessment) -> Series:
    """In the unit of the catch, since their sums and ratios are what is fitted."""
    found = stock.total_biomass or stock.size
    if not found:
        return found
    own, catch = tonnes(found.unit), tonnes(stock.catch.unit)
    if stock.catch and (
        _RELATIVE.search(found.description)
        or (found.unit and own is None)
        or (stock.catch.unit and catch is None)
    ):
        advice = table.file._mapping("biomass", found.header)
        remark = f"{found} and the catch, {stock.catch}, cannot be added, so there is no biomass."
        return Series(
            found.header,
            [None] * len(found.cells),
            remark=f"{remark} To use it as it is, choose that stock and give {advice}.",
        )
    remark = None if found is stock.total_biomass else f"the biomass is {found}"
    if own and catch and own != catch:
        remark = f"the biomass is {found}, converted to the catch's {stock.catch.unit}"
        found = found._replace(cells=combined(table, lambda values: values * own / catch, found))
    return found._replace(remark=remark and f"{remark}.")


def _ssb(table: Cells, stock: Assessment) -> Series:
    size = stock.size
    if not size or not size.description or _SPAWNING.search(size.description):
        return size
    remark = f"{size} is no spawning biomass. To use it, give {table.file._mapping('ssb', size.header)}."
    return Series(size.header, [None] * len(size.cells), remark=remark)


def _index(table: Cells, stock: Assessment) -> Series:
    found = stock.survey or stock.size
    modelled = "" if stock.survey or _RELATIVE.search(found.description) else ", an estimate and no survey"
    return found._replace(remark=f"the index is {found}{modelled}.") if found else found


def _exploitation_rate(table: Cells, stock: Assessment) -> Series:
    biomass = _biomass(table, stock)
    rates = combined(table, np.divide, stock.catch, biomass)
    return Series(f"{stock.catch.header} / {biomass.header}", rates, remark=stock.catch.remark)


_ROLES: dict[str, Callable[[Cells, Assessment], Series]] = {
    "catch": lambda table, stock: stock.catch,
    "biomass": _biomass,
    "ssb": _ssb,
    "recruits": lambda table, stock: stock.recruitment,
    "index": _index,
}


def with_role_columns(
    table: Cells, stock: str, wanted: Collection[str], assessment: Callable[[list[int]], Assessment]
) -> Cells:
    """`assessment` gives the series in the rows of one stock, and `stock` is the header of its name."""
    names = table.find(stock)[0]
    roles = {role: derive for role, derive in _ROLES.items() if role in wanted}
    if "exploitation rate" in wanted and "catch" not in wanted:
        roles["exploitation_rate"] = _exploitation_rate
    count = len(names.cells)
    made: dict[str, Any] = {role: ([None] * count, [role] * count, [None] * count) for role in roles}
    unconverted: dict[str, list[str | None]] = {}
    for members in by_stock(names).values():
        own = assessment(members)
        for size in (size for size in (own.total_biomass, own.size) if size and own.catch):
            if (
                differing([size.unit, own.catch.unit])
                and fold(size.header) in wanted
                and "biomass" not in wanted
            ):
                remark = (
                    f"{size} was not converted to the catch's {own.catch.unit}, as it was chosen by name."
                )
                unconverted.setdefault(size.header, [None] * len(names.cells))[members[0]] = remark
        for role, (cells, origins, remarks) in made.items():
            series = roles[role](table, own)
            remarks[members[0]] = series.remark
            for position, cell in zip(members, series.cells, strict=True):
                cells[position], origins[position] = cell, series.header
    columns = [Column(role, c, names.rows, o, remarks=r) for role, (c, o, r) in made.items()]
    if "stock" in wanted:
        columns.append(dataclasses.replace(names, header="stock", origins=[names.header] * count))
    # A column that the user added keeps the role that it is named after.
    added = [c for c in columns if not table.find(c.header) or c.header in map(fold, set(c.origins or ()))]
    others = [
        dataclasses.replace(column, remarks=unconverted.get(column.header, column.remarks))
        for column in table.columns
        if all(fold(column.header) != new.header for new in added)
    ]
    return dataclasses.replace(table, columns=[*added, *others], export_stock=stock)
