"""One reading of a file for all its stocks, which is much quicker than a reading for each."""

import dataclasses
from typing import Any

from fishweb._core.errors import InputError
from fishweb.io import Table, read_roles
from fishweb.io._cells import Cells


class WholeFile:
    """It serves only if the reader has nothing to say, so every notice and refusal is a stock's own."""

    def __init__(self, cells: Cells) -> None:
        self._cells = dataclasses.replace(cells, notices=[])
        self._asked: set[str] = set()
        self._readings: dict[str, tuple[Table, dict[Any, Any]] | None] = {}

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
