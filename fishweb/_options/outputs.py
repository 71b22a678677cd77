"""The files that a command writes, and the step with which every command ends."""

import os
import re
import shlex
import sys
from collections.abc import Sequence
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fishweb._core.errors import InputError
from fishweb._options.saving import Writers, saved

if TYPE_CHECKING:
    from fishweb._result import Result

command_line: ContextVar[str | None] = ContextVar("command_line", default=None)


def checked_outputs(paths: list[Path] | None, *further_suffixes: str) -> list[Path]:
    from fishweb.io._files import RESULT_SUFFIXES, check_output

    targets = [check_output(path, (*further_suffixes, *RESULT_SUFFIXES)) for path in paths or []]
    inputs = _named_files()
    for target in targets:
        if target.exists() and any(map(target.samefile, inputs)):
            raise InputError(f"Cannot write {target}: it is a file being read. Choose another name with -o.")
    return targets


def _named_files() -> list[str]:
    """The existing files that the command line names as anything but an output, even as `weight=FILE`."""
    words = shlex.split(command_line.get() or "")
    others = [
        word
        for before, word in zip(["", *words], words, strict=False)
        if before not in ("-o", "--output") and not word.startswith(("-o", "--output="))
    ]
    parts = [os.path.expanduser(part) for word in others for part in (word, *re.split("[=,]", word))]
    return [part for part in parts if os.path.isfile(part)]


Outputs = Annotated[
    list[Path] | None,
    typer.Option(
        "--output",
        "-o",
        metavar="FILE",
        callback=lambda paths: checked_outputs(paths),
        help="Write .csv (main table), .nc or .json (everything), .png, .pdf or .svg (figure) "
        "or .html (report). Repeatable.",
    ),
]


def outputs_or(outputs: list[Path] | None, *defaults: str) -> list[Path]:
    """The files asked for, or else a command's own, checked likewise."""
    return outputs or checked_outputs([Path(name) for name in defaults])


def finish(result: "Result", outputs: Sequence[Path] | None, *, others: Writers | None = None) -> None:
    """Write the outputs and any other files, print the finding, and exit with status 1 if anything failed."""
    with saved({**writers_of(result, outputs), **(others or {})}, result=result):
        print_finding(result)
    if result.failed:
        raise typer.Exit(1)


def writers_of(result: "Result", outputs: Sequence[Path] | None) -> Writers:
    return dict.fromkeys(outputs or [], partial(result.save, command=command_line.get()))


def print_finding(result: "Result") -> None:
    try:
        print(result.summary())
    finally:
        for line in (*result._readings(), *(f"Warning: {warning}" for warning in result.warnings)):
            print(line, file=sys.stderr)
