"""Options that several `fishweb age` commands share."""

import dataclasses
import os
import re
from typing import Annotated, Any

import typer

from fishweb._core.errors import InputError
from fishweb._options.parsing import parse_assignments
from fishweb._options.tables import TableFile

CatchFile = Annotated[
    TableFile,
    typer.Argument(
        metavar="FILE", help="Catch numbers at age: a long or wide table, or a Lowestoft file or index."
    ),
]
OneScenario = Annotated[
    str | None, typer.Option(metavar="NAME", help="The scenario of a scenario file. [default: the first]")
]
BiologyFile = Annotated[
    TableFile | None,
    typer.Option(
        metavar="FILE",
        help="A table of biology at age or a Lowestoft index; or a file for each part, as "
        "weight=FILE,maturity=FILE. [default: the main file]",
    ),
]
PlusGroup = Annotated[
    bool | None,
    typer.Option(
        "--plus-group/--no-plus-group",
        help="Whether the last age holds all older fish. [default: a label such as 8+ decides]",
    ),
]


def parse_ages(option: str, text: str | None) -> Any:
    """`LO:HI`, where either end may be left out."""
    if text is None:
        return None
    match = re.fullmatch(r"\s*([0-9]{0,3})\s*:\s*([0-9]{0,3})\s*", text)
    if not match:
        raise InputError(f"{option}: {text!r} is malformed. Write whole ages as LO:HI, such as 3:8.")
    low, high = (int(end) if end else None for end in match.groups())
    if high is not None and high < (low or 0):
        raise InputError(f"{option}: {text!r} runs downwards. Put the younger age first.")
    return low, high


def parse_biology(file: TableFile | None) -> Any:
    text = "" if file is None else os.fspath(file)
    if file is None or "=" not in text or os.path.exists(text):
        return file
    paths = parse_assignments("--biology", text.split(","), form="weight=FILE,maturity=FILE")
    return {name: dataclasses.replace(file, path=path) for name, path in paths.items()}
