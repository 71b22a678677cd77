"""The codes and lines that all Lowestoft files share."""

import codecs
import os
import re
from pathlib import Path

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

WHOLE_CATCH = {24: "catch_total", 25: "catch", 26: "catch_weight"}  # In FLR, 1 to 3 are the landings.
CODES = dict(enumerate(CONTENTS, 1)) | WHOLE_CATCH

MOST_BYTES, OLDEST = 20_000_000, 300
_WHOLE = re.compile(r"[0-9]{1,9}(\.0*)?")
NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eEdD][+-]?[0-9]+)?")


def split_lines(content: bytes) -> list[str]:
    # Only the title and file names can be other than ASCII, so a wrong code page changes no number.
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", errors="replace")
    else:
        try:
            text = content.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = content.decode("cp1252", errors="replace")
    return re.split(r"\r*\n|\r", text.rstrip("\x1a \t\r\n"))


def words_of(line: str) -> list[str]:
    return line.replace(",", " ").replace(";", " ").split()


def filled_lines(lines: list[str]) -> list[tuple[int, str]]:
    """The lines after the title that hold something, with their numbers and without their comments."""
    texts = (line.partition("#")[0] for line in lines[1:])
    return [(number, text) for number, text in enumerate(texts, 2) if words_of(text)]


def lacks_codes(filled: list[tuple[int, str]]) -> int | None:
    """Where the years stand, if no codes precede them. SAM takes the first two lines as comments."""
    for start in (0, 1):
        header = [leading_codes(line) for _, line in filled[start : start + 3]]
        shaped = [len(codes) for codes in header] == [2, 2, 1]
        if shaped and min(header[0]) >= 1000 and max(header[1]) <= OLDEST and header[2][0] in (1, 2, 3, 5):
            return None if start and len(leading_codes(filled[0][1])) == 2 else start
    return None


def leading_codes(line: str) -> list[int]:
    """The whole numbers that open a header line. A remark may follow them."""
    codes = []
    for word in words_of(line):
        if not _WHOLE.fullmatch(word):
            return [] if NUMBER.fullmatch(word) else codes
        codes.append(int(float(word)))
    return codes


def file_kind(path: str | os.PathLike[str]) -> str | None:
    """What a file's first lines show it to be: "table", "index", or None for anything else."""
    try:
        if not Path(path).is_file():
            return None
        with Path(path).open("rb") as file:
            filled = filled_lines(split_lines(file.read(16384)))
    except (OSError, ValueError):
        return None
    head = [line for _, line in filled[:2]]
    if len(head) < 2:
        return None
    if lacks_codes(filled) is not None:
        return "table"
    codes, years = map(leading_codes, head)
    # Two small codes above calendar years mark a header even when the rest of it is damaged.
    if len(codes) == 2 and codes[0] < 10 and codes[1] < 100 and len(years) in (1, 2) and min(years) >= 1000:
        return "table"
    names_a_file = not NUMBER.fullmatch(words_of(head[1])[0])
    return "index" if len(codes) == len(words_of(head[0])) == 1 and names_a_file else None
