"""Between TOML and plain values, for every kind of model."""

import re
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from fishweb._core.errors import InputError
from fishweb.io._files import normalised, quoting_advice, read_bytes

FORMAT = 1
MOST_BYTES = 20_000_000


def read_text(path: Path) -> str:
    content = read_bytes(path, most=MOST_BYTES)
    try:
        text = content.decode("utf-16" if content.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8 text. Save the file as UTF-8.") from None
    return re.sub(r"\r\n?", "\n", text)


def parse(text: str, *, normalise: bool = False) -> dict[str, Any]:
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        advice = quoting_advice(text, error)
        raise InputError(f"broken TOML: {error}.{advice} Compare with `fishweb example baltic`.") from None
    if isinstance(version := document.get("format"), int) and version != FORMAT:
        raise InputError(
            f"its format is {version}, and this release reads format {FORMAT}. "
            "Upgrade fishweb, or correct the line."
        )
    return normalised(document) if normalise else document


def as_text(document: dict[str, Any]) -> str:
    return tomli_w.dumps({"format": FORMAT, **document})
