"""Numbers, lists and tables as they appear in summaries and messages."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

_NUMERIC = re.compile(r"[-+<>]?(\d|inf\b)")


def amount(value: Any, digits: int = 4) -> str:
    """A few significant digits, without an exponent for large numbers."""
    if math.isnan(value):
        return "-"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.{digits}g}"


def capitalised(name: str) -> str:
    """A word, but not a symbol such as n, which might differ from N."""
    return name[:1].upper() + name[1:] if name[:3].isalpha() and len(name) > 2 else name


def extent(low: float, high: float, digits: int = 4) -> str:
    return " to ".join(dict.fromkeys(f"{float(end):.{digits}g}" for end in (low, high)))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def some(items: Iterable[Any], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")


def text_table(columns: Mapping[str, Iterable[Any]], *, most_rows: int = 60) -> str:
    """Aligned columns, words to the left and numbers to the right. A long table is cut, and says so."""
    aligned, hidden = [], 0
    for position, (name, column) in enumerate(columns.items()):
        cells = [str(cell) for cell in column]
        cells, hidden = [name, *cells[:most_rows]], len(cells) - most_rows
        pad = str.rjust if position and any(map(_NUMERIC.match, cells[1:])) else str.ljust
        aligned.append([pad(cell, max(map(len, cells))) for cell in cells])
    lines = [f"  {'  '.join(row)}".rstrip() for row in zip(*aligned, strict=True)]
    return "\n".join(lines + [f"  ... and {hidden:,} more in the full table."] * (hidden > 0))
