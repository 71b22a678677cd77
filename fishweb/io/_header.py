"""Finding the header among titles, comments and data."""

import collections
import itertools
import re
from collections.abc import Collection

from fishweb._core.errors import InputError
from fishweb.io._cells import (
    MISSING,
    Cells,
    Row,
    fold_punctuation,
    label,
    rows_named,
)
from fishweb.io._numbers import calendar_year, is_number
from fishweb.io._rows import extent, filled, has_values, is_comment, is_value

HEADER_SEARCH_ROWS = 200


def find_header(table: Cells, rows: list[Row], wanted: Collection[str]) -> tuple[list[str], int]:
    """The headers and the last row that they occupy."""
    chosen = table.file.header_row
    if chosen is None:
        block = _detect_header(table, rows, wanted)
    else:
        first, last = chosen if isinstance(chosen, tuple | list) else (chosen, chosen)
        block = [row for row in rows if first <= row.number <= last]
        if not block:
            raise InputError(
                f"{table.name}, row {first} is empty. Correct {table.file._option('header_row', chosen)}."
            )
    lines = [[" ".join(label(cell).split()) for cell in row.cells] for row in block]
    if is_comment(block[0]):
        lines[0][0] = lines[0][0].lstrip("# ")
        if table.separator == " " and not lines[0][0]:
            del lines[0][0]
    return _merged(lines, wanted), block[-1].number


def _merged(lines: list[list[str]], wanted: Collection[str]) -> list[str]:
    """Each column's lowest header, or the one sought. A repeated one is led by the group above it."""
    stacks = [[text for text in stack if text] for stack in itertools.zip_longest(*lines, fillvalue="")]
    headers = [
        next((text for text in stack if fold_punctuation(text) in wanted), stack[-1] if stack else "")
        for stack in stacks
    ]
    counts, group = collections.Counter(headers), ""
    for at, above in enumerate(lines[0] + [""] * (len(headers) - len(lines[0])) if len(lines) > 1 else []):
        group = above or group
        if headers[at] not in ("", group) and counts[headers[at]] > 1:
            headers[at] = f"{group} {headers[at]}".strip()
    return headers


def _detect_header(table: Cells, rows: list[Row], wanted: Collection[str]) -> list[Row]:
    first, _ = table.file.rows or (None, None)
    sample = list(itertools.islice(itertools.filterfalse(is_comment, rows), HEADER_SEARCH_ROWS))
    if not sample:
        raise InputError(f"{table.name} holds only comments. Give a table with a header row and data.")
    if first is not None and (block := _header_above(rows, first, wanted)):
        return block
    at = _header_position(sample, wanted)
    header = sample[at]
    if _is_data(header, sample[at + 1 :]):
        comments = [row for row in rows[: rows.index(header)][-1:] if is_comment(row)]
        if comments and 0 <= filled(comments[0]) - extent(header.cells) <= (table.separator == " "):
            return comments
        raise InputError(
            f"{table.name}, row {header.number}: found numbers where the headers should be. Add a row of "
            f"headers, or point to it with {table.file._option('header_row', 'ROW')}."
        )
    skipped = [row.number for row in sample[:at] if _may_belong(row, header, wanted)]
    if skipped and first is None:
        table.notices.append(
            f"{table.name}: the header is in row {header.number}, so {rows_named(skipped)} above it "
            f"did not count. If that is wrong, give {table.file._option('header_row', 'ROW')}."
        )
    return _with_merged_rows(sample, at) if table.separator is None else [header]


def _may_belong(row: Row, header: Row, wanted: Collection[str]) -> bool:
    """Whether a row above the header is no plain title: it has numbers, or would do as well as a header."""
    rival = row.number == header.number - 1 and filled(row) == filled(header) > 1
    return 2 * sum(map(is_number, row.cells)) >= filled(header) or (
        rival and not _matches(header, wanted or ["year"])
    )


def _with_merged_rows(sample: list[Row], at: int) -> list[Row]:
    """A workbook's header, with the adjoining row of text that fills its gaps."""
    header = sample[at]
    for other in [*sample[max(at - 1, 0) : at], *sample[at + 1 : at + 2]]:
        if abs(other.number - header.number) == 1 and filled(other) > 1 and not has_values(other):
            pairs = itertools.zip_longest(header.cells, other.cells, fillvalue="")
            gaps = ["" if mine else theirs for mine, theirs in pairs]
            if _heads(Row(other.number, gaps), sample[at + 1 : at + 21]):
                return sorted([header, other], key=lambda row: row.number)
    return [header]


def _header_above(rows: list[Row], first: int, wanted: Collection[str]) -> list[Row]:
    """The rows of text that stand directly above the chosen rows of data."""
    block: list[Row] = []
    for row in reversed([row for row in rows if row.number < first][-3:]):
        adjoins = row.number == (block[0].number if block else first) - 1
        if not adjoins or has_values(row) or is_comment(row) or (block and filled(row) < 2):
            break
        if block and filled(block[0]) == extent(block[0].cells) and not _matches(row, wanted):
            break
        block.insert(0, row)
    return block


def _matches(row: Row, wanted: Collection[str]) -> int:
    return len({fold_punctuation(label(cell)) for cell in row.cells}.intersection(wanted))


def _header_position(sample: list[Row], wanted: Collection[str]) -> int:
    """The best of the rows above the data. Titles may have commas, and lines such as "Version,3" numbers."""
    for at, row in enumerate(sample[:10]):
        if any(re.fullmatch(r"\[(19|20)\d\d\]", label(cell)) for cell in row.cells) and not has_values(row):
            return at  # FishStatJ's years, whose flags make the rows below look like text.
    counted = [row for row in sample if has_values(row)] or sample
    width = collections.Counter(map(filled, counted[len(counted) // 2 :])).most_common(1)[0][0]
    numeric = {at for row in counted[-5:] for at, cell in enumerate(row.cells) if is_value(cell)}
    ranks: dict[int, tuple[int, ...]] = {}
    for at, row in enumerate(sample):
        following = sample[at + 1 : at + 6]
        if has_values(row):
            headed = at - 1 in ranks and filled(sample[at - 1]) >= max(width - 1, 2)
            certain = headed and ranks[at - 1][0] > 1
            if certain or ((headed or _is_data(row, following)) and all(map(has_values, following))):
                break
            if _is_data(row, following):
                continue
        covered = sum(cell not in MISSING for column, cell in enumerate(row.cells) if column in numeric)
        units = any(label(cell).startswith(("(", "[")) for cell in row.cells)
        ranks[at] = (
            _matches(row, wanted or ["year"]) * (filled(row) >= min(width, 2)),
            covered,
            not has_values(row) and not units,
            min(filled(row), width),
            at if covered else -at,
        )
    return max(ranks, key=ranks.__getitem__, default=0)


def _heads(row: Row, following: list[Row]) -> bool:
    """Whether this row has text where the rows below have numbers."""
    return any(
        is_value(value) and cell not in MISSING
        for below in following
        for cell, value in zip(row.cells, below.cells, strict=False)
    )


def _is_data(row: Row, following: list[Row]) -> bool:
    """Whether a would-be header is a row of data. Ages or years that count along the row are headers."""
    values = [cell for cell in row.cells if is_value(cell)]
    texts = row._replace(cells=["" if is_value(cell) else cell for cell in row.cells])
    if not values or _heads(texts, following):
        return False
    if len(values) > 1 and all(map(calendar_year, values)):
        return len(set(values)) < len(values)
    whole = [int(label(cell)) for cell in values if re.fullmatch(r"\d\d?", label(cell), re.ASCII)]
    steps = [after - before for before, after in itertools.pairwise(whole)]
    # An age without fish may have no column.
    return len(values) < 3 or len(whole) < len(values) or min(steps) < 1 or steps.count(1) < 0.7 * len(steps)
