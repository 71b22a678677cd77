"""Lowestoft (VPA suite) files: single tables in formats 1, 2, 3 and 5, and the index that lists them."""

import codecs
import dataclasses
import math
import os
import re
from pathlib import Path

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError
from fishweb.io._files import read_bytes

__all__ = ["CONTENTS", "LowestoftFile", "file_kind", "read_file", "read_index"]

CONTENTS = (
    "catch_total",
    "catch",
    "catch_weight",
    "weight",
    "natural_mortality",
    "maturity",
    "f_before_spawning",
    "m_before_spawning",
)
"""What content codes 1 to 8 stand for, which is also the order of an index file."""

_MOST_BYTES, _MOST_YEARS, _OLDEST = 20_000_000, 2000, 300
_HEADER = (
    (2, "the sex code and the content code"),
    (2, "the first and last year"),
    (2, "the first and last age"),
    (1, "the format code"),
)
_WHOLE = re.compile(r"[0-9]{1,9}(\.0*)?")
_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eEdD][+-]?[0-9]+)?")


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class LowestoftFile:
    """One table.

    Attributes:
        title: The first line.
        content_code: As the file states it. Many files state 2 whatever they hold.
        format_code: 1, a row a year; 2, one row for all years; 3, one number; 5, one number a year.
        values: Years by ages, whatever the format. Format 5 has no ages and one column, `total`.
        lines: The line of the file that gave each year's values.
    """

    title: str
    content_code: int
    format_code: int
    values: pd.DataFrame
    lines: tuple[int, ...]


def _split_lines(content: bytes) -> list[str]:
    # Only the title and file names can be other than ASCII, so a wrong code page changes no number.
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", errors="replace")
    else:
        try:
            text = content.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = content.decode("cp1252", errors="replace")
    return re.split(r"\r*\n|\r", text.rstrip("\x1a \t\r\n"))


def _words(line: str) -> list[str]:
    return line.replace(",", " ").replace(";", " ").split()


def _filled(lines: list[str]) -> list[tuple[int, str]]:
    """The lines after the title that hold something, with their numbers."""
    return [(number, line) for number, line in enumerate(lines[1:], 2) if _words(line)]


def _leading_codes(line: str) -> list[int]:
    """The whole numbers that open a header line. A remark may follow them."""
    codes = []
    for word in _words(line):
        if not _WHOLE.fullmatch(word):
            return [] if _NUMBER.fullmatch(word) else codes
        codes.append(int(float(word)))
    return codes


def file_kind(path: str | os.PathLike[str]) -> str | None:
    """What a file's first lines show it to be: "table", "index", or None for anything else."""
    try:
        if not Path(path).is_file():
            return None
        with Path(path).open("rb") as file:
            head = [line for _, line in _filled(_split_lines(file.read(16384)))[:2]]
    except (OSError, ValueError):
        return None
    if len(head) < 2:
        return None
    codes, years = map(_leading_codes, head)
    # Two small codes above calendar years mark a header even when the rest of it is damaged.
    if len(codes) == 2 and codes[0] < 10 and codes[1] < 100 and len(years) in (1, 2) and min(years) >= 1000:
        return "table"
    names_a_file = not _NUMBER.fullmatch(_words(head[1])[0])
    return "index" if len(codes) == len(_words(head[0])) == 1 and names_a_file else None


def read_file(path: str | os.PathLike[str]) -> LowestoftFile:
    """Read one table. A file that is cut short or contradicts its header is refused by line number."""
    lines = _split_lines(read_bytes(Path(path), most=_MOST_BYTES))
    filled = _filled(lines)
    content_code, years, ages, format_code = _read_header(path, filled, len(lines))
    body, width = filled[4:], len(ages) if format_code in (1, 2) else 1
    needed = len(years) if format_code in (1, 5) else 1
    wanted = f"ages {ages[0]} to {ages[-1]} need {width}" if width > 1 else f"format {format_code} needs 1"
    if format_code == 5 and len(body) == 1 and len(_words(body[0][1])) == needed:
        body = [(body[0][0], word) for word in _words(body[0][1])]  # All years on one line.
    rows = [_read_row(f"{path}, line {number}", line, width, wanted) for number, line in body[: len(years)]]
    if len(rows) < needed:
        raise InputError(
            f"{path}, line {len(lines) + 1}: the file ends before the values for {years[len(rows)]}, but its "
            f"header promises {years[0]} to {years[-1]}. Restore the rows or correct the years."
        )
    if len(body) > len(years):
        raise InputError(
            f"{path}, line {body[len(years)][0]}: there are more rows than the years {years[0]} to "
            f"{years[-1]} need. Remove the rest or correct the years."
        )
    for (number, _), row in zip(body[needed:], rows[needed:], strict=True):
        if not np.array_equal(row, rows[0], equal_nan=True):
            raise InputError(
                f"{path}, line {number}: format {format_code} has one row for all years, but this row "
                "differs from the first. Remove it, or use format 1."
            )
    columns = pd.Index(["total"]) if format_code == 5 else pd.Index(ages, name="age")
    values = np.broadcast_to(rows[:needed], (len(years), len(columns))).copy()
    return LowestoftFile(
        title=lines[0].strip(),
        content_code=content_code,
        format_code=format_code,
        values=pd.DataFrame(values, index=pd.Index(years, name="year"), columns=columns),
        lines=tuple(body[min(row, needed - 1)][0] for row in range(len(years))),
    )


def _read_header(path: object, filled: list[tuple[int, str]], length: int) -> tuple[int, range, range, int]:
    codes, places = [], []
    for position, (count, meaning) in enumerate(_HEADER):
        if position == len(filled):
            raise InputError(f"{path}, line {length + 1}: the file ends before {meaning}. Restore the rest.")
        number, line = filled[position]
        codes.append(_leading_codes(line))
        places.append(f"{path}, line {number}")
        if len(codes[-1]) != count:
            raise InputError(f"{places[-1]}: found {line.strip()[:40]!r}. Write {meaning} there.")
    (_, content_code), (first_year, last_year), (first_age, last_age), (format_code,) = codes
    if not first_year <= last_year < first_year + _MOST_YEARS:
        raise InputError(
            f"{places[1]}: the years run from {first_year} to {last_year}. Put the earlier one first, "
            f"and span at most {_MOST_YEARS:,}."
        )
    if not first_age <= last_age <= _OLDEST:
        raise InputError(
            f"{places[2]}: the ages run from {first_age} to {last_age}. Put the younger one first, "
            f"and stop by {_OLDEST}."
        )
    if format_code not in (1, 2, 3, 5):
        raise InputError(f"{places[3]}: the format code is {format_code}. Use 1, 2, 3 or 5.")
    return content_code, range(first_year, last_year + 1), range(first_age, last_age + 1), format_code


def _read_row(place: str, line: str, width: int, wanted: str) -> list[float]:
    words = _words(line)
    if re.search(r"[0-9],[0-9]", line) and re.search(r"[0-9][\s;]+[0-9]", line):
        raise InputError(f"{place}: commas stand inside numbers. Write them like 1234.5.")
    if len(words) != width:
        raise InputError(f"{place}: found {len(words)} values where {wanted}. Correct the row or the header.")
    row = []
    for position, word in enumerate(words, 1):
        value = float(word.lower().replace("d", "e")) if _NUMBER.fullmatch(word) else math.nan
        if word != "NA" and not 0 <= value < math.inf:
            raise InputError(
                f"{place}: value {position} is {word[:20]!r}. Write a number of at least 0, or NA if unknown."
            )
        row.append(value)
    return row


def read_index(path: str | os.PathLike[str]) -> dict[str, Path]:
    """The files that an index lists, by content. Those marked `****` are left out."""
    index = Path(path)
    lines = _split_lines(read_bytes(index, most=_MOST_BYTES))
    filled = _filled(lines)
    if not filled or len(_leading_codes(filled[0][1])) != 1:
        raise InputError(
            f"{index}, line {filled[0][0] if filled else 2}: an index file has a title, one code such as 1, "
            "and then a file name on each line. Write the code there."
        )
    if len(filled) <= len(CONTENTS):
        raise InputError(
            f"{index}, line {len(lines) + 1}: the index ends before the file for "
            f"{CONTENTS[len(filled) - 1]}. "
            f"List {len(CONTENTS)} files, with **** for an absent one."
        )
    return {
        content: _find(index, number, line.strip().strip("'\""))
        for content, (number, line) in zip(CONTENTS, filled[1:], strict=False)
        if line.strip("* \t")
    }


def _find(index: Path, number: int, name: str) -> Path:
    """Indexes made on Windows use backslashes, any letter case and often another machine's folders."""
    listed = index.parent / name.replace("\\", "/")
    try:
        if listed.is_file():
            return listed
        folder = listed.parent if listed.parent.is_dir() else index.parent
        alike = [file for file in folder.iterdir() if file.name.lower() == listed.name.lower()]
    except (OSError, ValueError):
        alike = []
    if len(alike) != 1:
        raise InputError(
            f"{index}, line {number}: there is no file {name[:80]!r}. Put it beside the index, or write ****."
        )
    return alike[0]
