"""The command tree, and the one place where errors become messages and exit statuses."""

import shlex
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from fishweb import __version__
from fishweb._core.errors import FishwebError, InputError
from fishweb._core.progress import clock
from fishweb._options.outputs import command_line
from fishweb.age import _commands as age
from fishweb.cli import _example, _read, _show
from fishweb.cli._names import normalise_options
from fishweb.cli._streams import forgiving_streams
from fishweb.decline._command import decline
from fishweb.foodweb._commands import COMMANDS
from fishweb.mar import _commands as mar
from fishweb.surplus import _commands as surplus

app = typer.Typer(
    add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False
)
for command in COMMANDS:
    app.command()(command)
app.add_typer(surplus.app, name="surplus")
app.add_typer(mar.app, name="mar")
app.add_typer(age.app, name="age")
app.command()(decline)
app.command()(_example.example)
app.command()(_read.read)
app.command()(_show.show)
normalise_options(app)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"fishweb {__version__}")
        raise typer.Exit


@app.callback()
def _fishweb(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """How hard can predators and their prey be fished before something collapses?

    \b
    Example:
      fishweb simulate --years 30 --set cod.fishing=1.2
    """


@forgiving_streams()
def run(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit status."""
    command_line.set(shlex.join(["fishweb", *arguments]))
    try:
        with clock.running():
            return app(list(arguments), prog_name="fishweb", standalone_mode=False) or 0
    except typer.TyperException as error:
        message = error.format_message()  # pyright: ignore[reportAttributeAccessIssue]
        # A group called with no command answers with its help.
        print(message if "\n" in message else f"Error: {message.rstrip('.')}. See --help.", file=sys.stderr)
        return 2
    except FishwebError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except MemoryError:
        print("Error: out of memory. Ask for a smaller job.", file=sys.stderr)
        return 1
