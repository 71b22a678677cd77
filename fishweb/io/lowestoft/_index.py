"""The index file that lists a stock's Lowestoft tables."""

import contextlib
import os
import re
from collections.abc import Collection
from pathlib import Path

from fishweb._core.errors import InputError
from fishweb.io._files import read_bytes
from fishweb.io.lowestoft._lines import (
    CONTENTS,
    MOST_BYTES,
    NUMBER,
    WHOLE_CATCH,
    filled_lines,
    leading_codes,
    split_lines,
    words_of,
)


def _listed(index: Path) -> tuple[list[tuple[int, str]], int]:
    """The names in an index with their lines, and the line after the last."""
    lines = split_lines(read_bytes(index, most=MOST_BYTES))
    filled = filled_lines(lines)
    if not filled or len(leading_codes(filled[0][1])) != 1:
        raise InputError(
            f"{index}, line {filled[0][0] if filled else 2}: an index file has a title, one code such as 1, "
            "and then a file name on each line. Write the code there."
        )
    names = [
        (number, re.split(r"\s#", lines[number - 1])[0].strip().strip("'\"")) for number, _ in filled[1:]
    ]
    return names, len(lines) + 1


def listed_names(path: str | os.PathLike[str]) -> list[str]:
    """The name of every file in an index, without its folder."""
    return [re.split(r"[/\\]", name)[-1] for _, name in _listed(Path(path))[0] if name.strip("*")]


def read_index(path: str | os.PathLike[str], wanted: Collection[str] = CONTENTS) -> dict[str, Path]:
    """The `wanted` files that an index lists, by content. Those marked `****` are left out.

    FLR lists the landings first and the whole catch further down, which then takes their place.
    """
    index = Path(path)
    names, end = _listed(index)
    found = {}
    for position, content in enumerate(CONTENTS):
        if content in wanted and position >= len(names):
            raise InputError(
                f"{index}, line {end}: the index ends before the file for {CONTENTS[len(names)]}. "
                f"List {len(CONTENTS)} files, with **** for an absent one."
            )
    for number, name in names[len(CONTENTS) :] if set(wanted) & set(WHOLE_CATCH.values()) else ():
        with contextlib.suppress(InputError):  # Tuning files, and those not handed on.
            file = _find(index, number, name)
            head = filled_lines(split_lines(read_bytes(file, most=MOST_BYTES)))
            code = leading_codes(head[0][1])[1:] if head else []
            has_values = any(NUMBER.fullmatch(word) for _, line in head[4:] for word in words_of(line))
            if code and code[0] in WHOLE_CATCH and has_values:
                found[WHOLE_CATCH[code[0]]] = file
    return {
        content: found.get(content) or _find(index, number, name)
        for content, (number, name) in zip(CONTENTS, names, strict=False)
        if content in wanted and (content in found or name.strip("*"))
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
