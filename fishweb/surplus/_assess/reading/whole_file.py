"""One reading of a file for all its stocks, which is much quicker than a reading for each."""

import dataclasses
from typing import Any

from fishweb._core.errors import InputError
from fishweb.io import Table, read_roles
from fishweb.io._cells import Cells, Column, fold, label
from fishweb.io._select import kept


class WholeFile:
    """It serves only if the reader has nothing to say, so every notice and refusal is a stock's own."""

    def __init__(self, cells: Cells) -> None:
        self._cells = dataclasses.replace(cells, notices=[])
        self._notices = cells.notices
        self._positions: dict[str, list[int]] | None = None
        self._asked: set[str] = set()
        self._readings: dict[str, tuple[Table, dict[Any, Any]] | None] = {}

    def rows_of(self, stocks: Column | None, stock: str | None) -> Cells | None:
        """One stock's rows, or None if choosing them needs the shared reader's care."""
        if stocks is None or stock is None:
            return None
        if self._positions is None:
            self._positions = _positions(self._cells, stocks)
        if stock not in self._positions:
            return None
        return dataclasses.replace(kept(self._cells, self._positions[stock]), notices=self._notices)

    def part(self, own: Cells, stock: str | None, request: dict[str, Any]) -> Table:
        """`read_roles(own, **request)`, where `own` holds one stock's rows of the file."""
        key = repr(request)
        # The first stock is read alone, since it may be the only one.
        if key in self._asked and key not in self._readings:
            self._readings[key] = self._read(request)
        self._asked.add(key)
        if (reading := self._readings.get(key)) is not None:
            table, rows = reading[0], reading[1].get(stock, ())
            if len(rows) == len(own.columns[0].cells):
                return dataclasses.replace(table, frame=table.frame.take(rows), notices=tuple(own.notices))
        return read_roles(own, **request)

    def _read(self, request: dict[str, Any]) -> tuple[Table, dict[Any, Any]] | None:
        try:
            table = read_roles(self._cells, **request)
        except InputError:
            return None
        if table.notices or "stock" not in table.frame:
            return None
        return table, dict(table.frame.groupby("stock").indices)


def _positions(cells: Cells, stocks: Column) -> dict[str, list[int]]:
    """Empty if any row is broken, unnamed, or named so that it could be a slip for another stock."""
    found: dict[Any, list[int]] = {}
    for position, cell in enumerate(stocks.cells):
        found.setdefault(cell, []).append(position)
    if cells.broken or None in found or any(len(rows) == 1 for rows in found.values()):
        return {}
    distinct = len({fold(label(cell)) for cell in found}) == len(found)
    return {label(cell): rows for cell, rows in found.items() if distinct}
