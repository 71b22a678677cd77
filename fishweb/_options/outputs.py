"""The files that a command writes, and the step with which every command ends."""

import os
import re
import shlex
import sys
from collections.abc import Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fishweb._core.errors import InputError
from fishweb._core.progress import clock

if TYPE_CHECKING:
    from fishweb._result import Result

command_line: ContextVar[str | None] = ContextVar("command_line", default=None)


def _checked_outputs(paths: list[Path] | None) -> list[Path]:
    from fishweb.io._files import check_output

    targets, inputs = [check_output(path) for path in paths or []], _named_files()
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
        callback=_checked_outputs,
        help="Write .csv (main table), .nc or .json (everything), .png, .pdf or .svg (figure) "
        "or .html (report). Repeatable.",
    ),
]


def outputs_or(outputs: list[Path] | None, *defaults: str) -> list[Path]:
    """The files asked for, or else a command's own, checked likewise."""
    return outputs or _checked_outputs([Path(name) for name in defaults])


def finish(result: "Result", outputs: Sequence[Path] | None) -> None:
    """Print the summary and warnings, write the outputs, and exit with status 1 if anything failed."""
    summary = result.summary()
    with clock.hidden():
        print(summary, flush=True)
        for line in result._readings():
            print(line, file=sys.stderr)
        for warning in result.warnings:
            print(f"Warning: {warning}", file=sys.stderr)
    # Data first, so that a figure that cannot be drawn loses nothing.
    for path in sorted(outputs or [], key=lambda path: path.suffix.lower() not in (".nc", ".csv", ".json")):
        result.save(path, command=command_line.get())
        report_written(path)
    if result.failed:
        raise typer.Exit(1)


def report_written(path: Path) -> None:
    with clock.hidden():
        print(f"Wrote {path}", file=sys.stderr)
