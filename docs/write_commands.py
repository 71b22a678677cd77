"""Writes docs/commands.md from the command line's own help: `python docs/write_commands.py`."""

import collections
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer

from fishweb._options.tables import _OPTIONS
from fishweb.cli._app import app

PAGE = Path(__file__).with_name("commands.md")
READING = [f"--{name}".replace("_", "-") for name in _OPTIONS]
INTRODUCTION = """\
# Commands

Every command and option, as `--help` gives them. `python docs/write_commands.py` writes this page.

The summary goes to standard output; progress and warnings go to standard error. The exit status is 0 on
success, 2 for bad input and 1 where a computation failed. An option is its Python keyword with dashes, and
a repeatable one is usually plural in Python. `fishweb --version` prints the release.
"""
Row = tuple[str, str]


def commands(command: Any = None, name: str = "fishweb") -> Iterator[tuple[str, Any]]:
    """Every group and command, by the words that call it."""
    command = command or typer.main.get_command(app)
    yield name, command
    for word, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{name} {word}")


def help_and_example(command: Any) -> tuple[str, str]:
    text, _, example = command.help.replace("\b", "").partition("Example:")
    return text.strip(), inspect.cleandoc(example)


def _row(parameter: Any, command: Any) -> Row:
    usage, meaning = parameter.get_help_record(command.context_class(command))
    return re.sub(" <.*>$", "", usage), " ".join(re.sub(r"; 0<=x<=\d+", "", meaning).split())


def _table(rows: list[Row], heading: str = "Option") -> str:
    lines = [f"| `{usage}` | {meaning} |" for usage, meaning in _escaped(rows)]
    return "\n".join([f"| {heading} | Meaning |", "|---|---|", *lines])


def _escaped(rows: list[Row]) -> list[Row]:
    return [(usage.replace("|", r"\|"), re.sub(r"([|*<])", r"\\\1", meaning)) for usage, meaning in rows]


def _flag(row: Row) -> str:
    return row[0].replace(",", " ").split()[0]


def _section(name: str, command: Any, rows: list[Row], shared: list[Row]) -> list[str]:
    text, example = help_and_example(command)
    flags = [_flag(row) for row in rows]
    prefixes = [flag.removesuffix("sheet") for flag in flags if flag.endswith("-sheet")]
    reading = {prefix + flag[2:] for prefix in prefixes for flag in READING}
    own = [row for row in rows if row not in shared and _flag(row) not in reading]
    others = [f"`{_flag(row)}`" for row in rows if row in shared and _flag(row) not in reading]
    if prefixes:
        further = " and ".join(f"`{prefix}sheet`" for prefix in prefixes[1:])
        others.append("the reading options" + f" (for each further file too: {further})" * bool(further))
    parts = [f"## {name}", text, f"```console\n{example}\n```"]
    return parts + [_table(own)] * bool(own) + [f"Shared options: {', '.join(others)}."] * bool(others)


def page() -> str:
    leaves = {name: command for name, command in commands() if not hasattr(command, "commands")}
    rows = {name: [_row(one, command) for one in command.params] for name, command in leaves.items()}
    uses = collections.Counter(row for own in rows.values() for row in own)
    shared = [row for row, count in uses.items() if count >= 3 and row[0].startswith("-")]
    index = [
        f"| [`{name}`](#{name.replace(' ', '-')}) | {command.help.splitlines()[0]} |"
        for name, command in leaves.items()
    ]
    parts = [
        INTRODUCTION.strip(),
        "\n".join(["| Command | Purpose |", "|---|---|", *index]),
        "## Shared options",
        _table([row for row in shared if _flag(row) not in READING]),
        "The reading options say how to read a table; see [Tables](tables.md).",
        _table([row for row in shared if _flag(row) in READING]),
    ]
    for name, command in leaves.items():
        parts += _section(name, command, rows[name], shared)
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
