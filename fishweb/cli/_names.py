"""Names typed in any command's options are spelt as the cells of tables are. File names stay as typed."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, get_args

import typer

from fishweb.io._files import normalised


def normalise_options(app: typer.Typer) -> None:
    for command in app.registered_commands:
        command.callback = command.callback and _normalising(command.callback)
    for group in app.registered_groups:
        if group.typer_instance:
            normalise_options(group.typer_instance)


def _normalising(command: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(command)
    def run(**arguments: Any) -> Any:
        parameters = inspect.signature(command, eval_str=True).parameters
        return command(
            **{
                name: value if _takes_files(parameters[name]) else normalised(value)
                for name, value in arguments.items()
            }
        )

    return run


def _takes_files(parameter: inspect.Parameter) -> bool:
    """For an option that is text, as in `weight=FILE`. A `Path` is never changed."""
    return any("FILE" in (getattr(part, "metavar", None) or "") for part in get_args(parameter.annotation))
