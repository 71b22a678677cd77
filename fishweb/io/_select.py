"""Keeping the rows asked for before any is checked, so that a fault in the others stops nothing."""

import collections
import dataclasses
import itertools
from collections.abc import Collection, Mapping, Sequence

from fishweb._core.errors import unknown_name
from fishweb._core.text import some
from fishweb.io._cells import Cells, Column, fold, label, rows_named, shown, trim


def kept(table: Cells, positions: Sequence[int]) -> Cells:
    if len(positions) == len(table.columns[0].cells):
        return table
    return dataclasses.replace(table, columns=[column.take(positions) for column in table.columns])


def _in_row(name: str, cells: list[str]) -> bool:
    """Whether a row whose cells have slipped holds a name, which may itself be what was split."""
    return f",{fold(name).replace(', ', ',')}," in f",{','.join(map(fold, cells))},"


def _holds(text: str, name: str) -> bool:
    return not name.isdecimal() and "".join(fold(name).split()) in "".join(fold(text).split())


def _select(table: Cells, column: Column, asked: Sequence[str], noun: str) -> Cells:
    """The rows whose cell is one of the names asked for, in any case unless the case tells two apart."""
    counts = collections.Counter(column.cells)
    labels = {cell: label(cell) for cell in counts if cell is not None}
    strays = [cell for cell in labels if counts[cell] == 1 and labels[cell] not in asked]
    strays = strays if 2 * len(strays) <= len(labels) else []
    chosen = set()
    for name in map(trim, map(label, asked)):
        for row in (row for row in table.broken if _in_row(name, row.cells)):
            raise row.error
        alike = [cell for cell, text in labels.items() if fold(text) == fold(name)]
        if not alike:
            raise unknown_name(f"{noun} in {table.name}:", name, labels.values())
        same = [cell for cell in alike if labels[cell] == name] or alike
        # A name that only one row has, and that holds this one, is most likely a slip in typing it.
        alike += [cell for cell in strays if _holds(labels[cell], name) and cell not in alike]
        if others := [shown(cell) for cell in alike if cell not in same]:
            table.notices.append(
                f"{table.name}, column {shown(column.header)}: the rows of {some(others)} were not taken "
                f"as {shown(name)}. Spell them alike if they are one."
            )
        chosen.update(same)
    if table.broken:
        table.notices.append(f"{_broken(table)} They are not of the {noun} chosen, and were left out.")
    _check_blanks(table, column, chosen)
    positions = [position for position, cell in enumerate(column.cells) if cell in chosen]
    return dataclasses.replace(kept(table, positions), broken=[])


def _check_blanks(table: Cells, column: Column, chosen: Collection[object]) -> None:
    """A blank below a chosen name may mean "as above", so its row is never left out unsaid."""
    cells, above, doubtful = column.cells, None, []
    for position, cell in enumerate(cells):
        above = above if cell is None else cell
        if cell is None and above in chosen:
            doubtful.append(position)
    if not doubtful:
        return
    repeated = any(cell is not None and cell == before for before, cell in itertools.pairwise(cells))
    names = [cell for cell in cells if cell is not None]
    sparse = len(set(names)) == len(names) or (not repeated and 2 * len(names) <= len(cells))
    if cells[0] is not None and sparse:
        raise table.error(
            column,
            doubtful[0],
            f"the cell is blank, as if {shown(cells[doubtful[0] - 1])} were written only in the first row of "
            "its block. Fill it in on every row.",
        )
    rows = rows_named(list(dict.fromkeys(column.rows[position] for position in doubtful)))
    table.notices.append(
        f"{table.name}: left out {rows}, where {shown(column.header)} is blank. Fill it in if it is as above."
    )


def where(table: Cells, conditions: Mapping[str, Sequence[str]], *, last_chance: bool) -> Cells:
    """The rows that meet each condition. Those on columns still to be derived wait for a second call."""
    for header, values in conditions.items():
        if found := table.find(header):
            table = _select(table, found[0], values, header)
        elif last_chance:
            raise table.lacks(f"column {shown(header)} to choose rows by")
    return table


def _broken(table: Cells) -> str:
    rows = rows_named([row.number for row in table.broken])
    return f"{table.name}: the cells of {rows} do not line up with the headers."


def _without_broken_stocks(table: Cells, column: Column) -> Cells:
    """Leave out every stock that has a broken row, since the rest of its series would have a false gap."""
    names: Collection[str] = {label(cell) for cell in set(column.cells) - {None}}
    texts = [row.cells for row in table.broken[:1000]]
    spoilt = {name for name in names if any(_in_row(name, cells) for cells in texts)}
    if spoilt == names or len(texts) < len(table.broken):
        raise table.broken[0].error
    table.notices.append(
        f"{_broken(table)} They were left out"
        + (f", with the rest of {some(sorted(spoilt))}" if spoilt else f" ({shown(','.join(texts[0]))})")
        + ". Put quotation marks around cells with commas."
    )
    positions = [at for at, cell in enumerate(column.cells) if cell is None or label(cell) not in spoilt]
    return dataclasses.replace(kept(table, positions), broken=[])


def chosen_stocks(
    table: Cells, names: Column | None, stocks: Sequence[str] | None, independent: bool
) -> Cells:
    """The table without other stocks and without broken rows. `read_roles` describes the arguments."""
    if stocks and not names:
        remedy = f"Choose one with {table.file._mapping('stock')}, or name no stock."
        raise table.lacks(f"stock column to find {stocks[0]!r} in", remedy)
    if stocks and names:
        return _select(table, names, stocks, "stock")
    if table.broken and names and independent:
        return _without_broken_stocks(table, names)
    for row in table.broken:
        raise row.error
    return table
