"""A first look at a table, which checks no value and so cannot trip over a stock that is not wanted."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError
from fishweb.io import TableSource
from fishweb.io._cells import Cells, Column, fold, fold_punctuation, label
from fishweb.io._numbers import NumberReader
from fishweb.io._open import open_cells
from fishweb.io._roles import Request, assign, others

TIME_ROLES = ("year", "month", "quarter", "date")


@dataclasses.dataclass(frozen=True)
class Survey:
    """The columns that date the rows, name the stocks or hold biomass, by role, and the `spare` ones."""

    cells: Cells
    found: dict[str, Column]
    spare: list[Column]

    def rows(self, stocks: Sequence[str] | None, *roles: str) -> set[tuple[Any, ...]]:
        """The stocks' distinct rows, each as its stock followed by its cells in these roles."""
        columns = [self.found[role].cells for role in roles]
        names = self.found["stock"].cells if "stock" in self.found else [""] * len(columns[0])
        wanted = set(map(fold, stocks or ())) if "stock" in self.found else None
        kept = {name for name in set(names) if not wanted or fold(label(name)) in wanted}
        return {row for row in zip(names, *columns, strict=True) if row[0] in kept and None not in row}

    def numbers(self, columns: Sequence[Column]) -> pd.DataFrame:
        """The columns by header. One that is not numbers is blank, and is refused later if it is used."""
        reader, found = NumberReader(self.cells), {}
        for column in columns:
            try:
                found[column.header] = reader.numbers(column)
            except InputError:
                found[column.header] = np.full(len(column.cells), np.nan)
        return pd.DataFrame(found)


def survey(
    data: TableSource, series: Sequence[str], covariates: Sequence[str], columns: Mapping[str, str]
) -> Survey:
    taken = {fold(name) for name in (*series, *covariates)}
    roles = [role for role in (*TIME_ROLES, "stock", "biomass") if role not in taken & {*TIME_ROLES[1:]}]
    mapped = {role: header for role, header in columns.items() if fold(role) in roles}
    request = Request({}, dict.fromkeys(roles, "text"), mapped, (), None, None, None)
    headers = [*series, *covariates, *columns.values(), "catch"]
    wanted = request.wanted | {fold_punctuation(header) for header in headers}
    sheets = []

    def look(needed: Sequence[str]) -> Survey:
        def check(sheet: Cells) -> None:
            sheets.append(sheet)
            time = "date" if sheet.find(request.header("date")) else "year"
            own = [time, *needed]
            renamed = {role: header for role, header in columns.items() if fold(role) in map(fold, own)}
            assign(sheet, Request(dict.fromkeys(own, "text"), {}, renamed, (), None, None, None))

        cells, found = assign(open_cells(data, wanted, check), request)
        elsewhere = {fold(header) for role, header in columns.items() if role not in mapped}
        found = {r: c for r, c in found.items() if r in request.columns or fold(c.header) not in elsewhere}
        return Survey(cells, found, [column for column in others(cells, found) if column.named])

    # Only a workbook of several sheets is looked at again: for a long table, one stock, and then a wide one.
    for needed in (["stock"], *[["biomass"]] * (not series)):
        try:
            return look([*needed, *covariates])
        except InputError:
            if not sheets:
                raise
    try:
        return look([*series, *covariates])
    except InputError:
        if not series:
            raise
    return Survey(sheets[0], {}, [])  # The full reading knows further layouts, and names what is lacking.
