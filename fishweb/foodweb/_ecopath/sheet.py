"""One of Rpath's tables, and matching the names in it."""

import contextlib
import dataclasses
import difflib
import itertools
import os
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError
from fishweb._core.text import some
from fishweb.foodweb._ecopath.xml_tables import EXPORT_ADVICE
from fishweb.foodweb._models.ecopath.names import plain
from fishweb.io._cells import Cells, Column, label, shown
from fishweb.io._doubts import remarks
from fishweb.io._encoding import _LATIN_ALPHABETS
from fishweb.io._numbers import NumberReader
from fishweb.io._open import open_cells
from fishweb.io._roles import others
from fishweb.io._source import TableFile, TableSource
from fishweb.io._values import values_of


def name_key(name: str) -> str:
    return plain(name).replace("_", "")


class Sheet:
    """One table, whose columns are taken one by one."""

    def __init__(
        self, source: TableSource, wanted: Collection[str], check: Callable[[Cells], object]
    ) -> None:
        self.cells = _opened(source, wanted, check)
        self.name = self.cells.name
        _refuse_grid_export(self.cells)
        for row in self.cells.broken:
            raise row.error
        self.columns = others(self.cells, {})
        self._reader = NumberReader(self.cells)
        self._used: dict[str, str] = {}
        self._taken: set[int] = set()

    def find(self, header: str) -> Column | None:
        found = [column for column in self.columns if name_key(column.header) == name_key(header)]
        if len(found) > 1:
            raise InputError(f"{self.name} has {len(found)} columns headed {header}. Keep one.")
        return found[0] if found else None

    def needed(self, header: str) -> Column:
        if (column := self.find(header)) is None:
            raise InputError(
                f"{self.name} has no column {header}. Its headers are "
                f"{some(shown(column.header) for column in self.columns)}. "
                "Compare with `fishweb example sea`."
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
        for at in np.flatnonzero(np.isnan(values) | (whole & (values != np.round(values)))).tolist():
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


def _opened(source: TableSource, wanted: Collection[str], check: Callable[[Cells], object]) -> Cells:
    if isinstance(source, pd.DataFrame):
        labelled = source.index.names == [None] and source.index.inferred_type == "string"
        if labelled and all(map(pd.api.types.is_numeric_dtype, source.dtypes[:1])):
            source = source.rename_axis("Group")  # As from a matrix with row names.
        return open_cells(source, wanted, check)
    try:
        return open_cells(source, wanted, check)
    except InputError as error:
        # The numbered predators of EwE's grid look like a row of data.
        try:
            first = open_cells(TableFile(os.fspath(source), header_row=1), (), lambda sheet: None)
        except (InputError, TypeError):
            raise error from None
        _refuse_grid_export(first)
        raise


def _refuse_grid_export(table: Cells) -> None:
    keys = [name_key(column.header) for column in table.columns[:4]]
    basic = (
        "groupname" in keys and "type" not in keys and any("area" in key or "trophic" in key for key in keys)
    )
    if basic or ("preypredator" in keys and any(column.header == "1" for column in table.columns)):
        raise InputError(
            f"{table.name} is one grid of Ecopath with Ecosim, which is only a part of a model. "
            f"{EXPORT_ADVICE}"
        )


def positions(names: Sequence[str], groups: Sequence[str]) -> list[int | None]:
    """Each name's group: as spelled, or else the only one that differs just in case and punctuation."""
    exact = {group: at for at, group in enumerate(groups)}
    loose: dict[str, list[int]] = {}
    for at, group in enumerate(groups):
        # R's read.csv puts an X before a header that does not start with a letter.
        for key in {name_key(group), "x" * (not group[0].isalpha()) + name_key(group)}:
            loose.setdefault(key, []).append(at)
    near = {key: found[0] for key, found in loose.items() if len(found) == 1}

    def position(name: str) -> int | None:
        found = (exact.get(form, near.get(name_key(form))) for form in _as_decoded(name))
        return next((at for at in found if at is not None), None)

    return list(map(position, names))


def _as_decoded(name: str) -> Iterator[str]:
    """A name, and then its bytes in other code pages, since that of each table is guessed apart."""
    yield name
    for guessed, other in () if name.isascii() else itertools.permutations(_LATIN_ALPHABETS, 2):
        with contextlib.suppress(UnicodeError):
            # A letter that became punctuation would no longer count in the match.
            if len(name_key(form := name.encode(guessed).decode(other))) >= len(name_key(name)):
                yield form


def not_a_group(name: str, groups: Sequence[str]) -> str:
    nearest = difflib.get_close_matches(name, groups, n=1, cutoff=0.5)
    hint = f" The nearest is {shown(nearest[0])}." if nearest else ""
    return f"{shown(name)} is not a group of the model table.{hint} Spell it alike in both, or remove it."
