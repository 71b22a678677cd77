"""`fishweb example`."""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from fishweb import datasets
from fishweb._core.errors import InputError
from fishweb._options.saving import saved


def example(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Leave out to list the examples.")
    ] = None,
    folder: Annotated[Path, typer.Option(metavar="DIR", help="Where to write the files.")] = Path(),
) -> None:
    """Write a bundled model or table for you to edit.

    \b
    Example:
      fishweb example baltic
    """
    if name is None:
        described = datasets.describe()
        width = max(map(len, described))
        print("\n".join(f"{key:{width}}  {text}" for key, text in described.items()))
        return
    from fishweb.io._files import check_output, write_bytes

    copies = {
        source: check_output(folder / source.name, [source.suffix.lower()]) for source in datasets.files(name)
    }
    for source, target in copies.items():
        if target.exists() and target.read_bytes() != source.read_bytes():
            raise InputError(
                f"{target} exists and differs from the example. Move it, or give another --folder."
            )
    writers = {target: partial(write_bytes, content=source.read_bytes()) for source, target in copies.items()}
    with saved(writers, news=sys.stdout):
        pass  # The names of the files are all that there is to say.
