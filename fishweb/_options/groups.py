"""A family of commands."""

import typer


def group(help_text: str) -> typer.Typer:
    """A family of commands such as `fishweb age`."""
    return typer.Typer(help=help_text, no_args_is_help=True, rich_markup_mode=None)
