"""Options for reading tables, which one decorator gives to any command.

    @app.command()
    @reads_tables("file")
    def fit(file: Annotated[TableFile, typer.Argument(metavar="FILE", help="...")],
            columns: Columns = None, outputs: Outputs = None) -> None:
        finish(surplus.fit(file, columns=columns), outputs)

The command receives `file` as a TableFile that carries --sheet, --header-row, --rows, --decimal,
--separator, --encoding, --missing, --fractional-years and --where, and `columns` as `{role: header}` from
--column. Further files get options under their own name: `@reads_tables("file", "pairs")` adds
--pairs-sheet and so on. An optional file is `Annotated[TableFile | None, typer.Option(...)] = None`.
"""

import dataclasses
import functools
import inspect
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

import typer

from fishweb._core.errors import InputError
from fishweb._options.parsing import parse_assignments
from fishweb.io import TableFile

__all__ = ["Columns", "TableFile", "reads_tables"]

Command = TypeVar("Command", bound=Callable[..., Any])
Columns = Annotated[
    dict[str, str] | None,
    typer.Option(
        "--column",
        metavar="ROLE=NAME",
        help="The header that plays a role, where the two differ, such as year=Yr. Repeatable.",
    ),
]

_OPTIONS = {
    "sheet": ("NAME", "The workbook's sheet, by name or by number from 1."),
    "header_row": ("ROW", "The row of the headers, or FIRST:LAST for several."),
    "rows": ("FIRST:LAST", "The rows of data, as a spreadsheet numbers them."),
    "decimal": ("point|comma", "The decimal mark."),
    "separator": ("NAME", "comma, semicolon, tab, space or one character."),
    "encoding": ("NAME", "A code page such as cp1252 or mac_roman."),
    "missing": ("CODE", "A further code for a missing value, such as -999. Repeatable."),
    "fractional_years": ("round|floor", "What to do with years such as 1991.5."),
    "where": ("HEADER=VALUE", "Keep only the rows that have this value. Repeatable."),
}


@dataclasses.dataclass(frozen=True)
class _CommandLineFile(TableFile):
    """A file whose messages speak of command-line options."""

    prefix: str = ""

    def _option(self, name: str, value: Any = None) -> str:
        flag = _flag(self.prefix, name)
        if isinstance(value, tuple):
            value = ":".join(str(end or "") for end in value)
        return flag if value is None else f"{flag} {shlex.quote(str(value))}"

    def _mapping(self, role: str, header: str | None = None) -> str:
        return "--column " + shlex.quote(f"{role}={header or 'HEADER'}")

    def _where(self, header: str, value: str) -> str:
        return self._option("where", f"{header}={value}")


def reads_tables(*files: str) -> Callable[[Command], Command]:
    """Give a command the reading options for each parameter named in `files`."""
    prefixes = {name: f"{name}_" if position else "" for position, name in enumerate(files)}

    def decorate(command: Any) -> Any:
        @functools.wraps(command)
        def run(**arguments: Any) -> Any:
            for name, prefix in prefixes.items():
                texts = {option: arguments.pop(f"table_{prefix}{option}") for option in _OPTIONS}
                arguments[name] = _table_file(arguments[name], prefix, texts)
            if "columns" in arguments:
                arguments["columns"] = parse_assignments("--column", arguments["columns"], form="ROLE=NAME")
            return command(**arguments)

        as_typed = dict.fromkeys(files, Path | None) | {"columns": list[str] | None}
        parameters = [
            parameter.replace(annotation=Annotated[as_typed[name], get_args(parameter.annotation)[1]])
            if name in as_typed
            else parameter
            for name, parameter in inspect.signature(command, eval_str=True).parameters.items()
        ]
        parameters += [_parameter(prefix, option) for prefix in prefixes.values() for option in _OPTIONS]
        run.__signature__ = inspect.Signature(parameters)  # pyright: ignore[reportAttributeAccessIssue]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def _flag(prefix: str, option: str) -> str:
    return f"--{prefix}{option}".replace("_", "-")


def _parameter(prefix: str, option: str) -> inspect.Parameter:
    metavar, help_text = _OPTIONS[option]
    if prefix:
        help_text = f"As {_flag('', option)}, for {_flag('', prefix[:-1])}."
    kind = list[str] | None if option in ("missing", "where") else str | None
    return inspect.Parameter(
        f"table_{prefix}{option}",
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[kind, typer.Option(_flag(prefix, option), metavar=metavar, help=help_text)],
    )


def _table_file(path: Path | None, prefix: str, texts: dict[str, Any]) -> TableFile | None:
    options = {option: text for option, text in texts.items() if text is not None and text != []}
    if path is None:
        if options:
            flag = _flag(prefix, next(iter(options)))
            raise InputError(f"{flag} applies to a table, and none was given. Give one or leave it out.")
        return None
    if "rows" in options:
        options["rows"] = _span(_flag(prefix, "rows"), options["rows"])
    if "header_row" in options:
        text = options["header_row"]
        first, last = _span(_flag(prefix, "header_row"), text, single=True)
        options["header_row"] = first if first == last else (first, last)
    if "where" in options:
        conditions: dict[str, list[str]] = {}
        for text in options["where"]:
            ((header, value),) = parse_assignments(
                _flag(prefix, "where"), [text], form="HEADER=VALUE"
            ).items()
            conditions.setdefault(header, []).append(value)
        options["where"] = conditions
    return _CommandLineFile(path, prefix=prefix, **options)


def _span(flag: str, text: str, *, single: bool = False) -> tuple[int | None, int | None]:
    ends = [end.strip() for end in text.replace("-", ":").split(":")]
    if single and len(ends) == 1:
        ends *= 2
    whole = all((end.isdecimal() and len(end) < 10) or not (end or single) for end in ends)
    if len(ends) != 2 or not whole or text.startswith("-"):
        example = "a row number, or FIRST:LAST such as 1:2" if single else "FIRST:LAST, such as 3:64"
        raise InputError(f"{flag}: {text!r} is malformed. Write {example}.")
    first, last = (int(end) if end else None for end in ends)
    return first, last
