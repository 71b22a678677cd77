"""`fishweb age check`."""

import os
from typing import Annotated

import typer

from fishweb._options.outputs import Outputs, finish
from fishweb._options.parsing import parse_assignments
from fishweb._options.tables import _CommandLineFile


def check(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...",
            help="A Lowestoft index, or single files as CONTENT=FILE, such as catch=cn.dat "
            "catch_weight=cw.dat catch_total=caton.dat. The others are weight, natural_mortality, maturity, "
            "f_before_spawning and m_before_spawning.",
        ),
    ],
    tolerance: Annotated[
        float, typer.Option(metavar="SHARE", help="Warn if the sum of products is off by this share.")
    ] = 0.05,
    missing: Annotated[
        list[str] | None,
        typer.Option(metavar="CODE", help="A further code for a missing value, such as 9999. Repeatable."),
    ] = None,
    outputs: Outputs = None,
) -> None:
    """Check Lowestoft files and their sum of products.

    With -o FILE.csv they become one long table, which the other commands read.

    \b
    Example:
      fishweb example lowestoft
      fishweb age check simulated_index.dat -o stock.csv
    """
    from fishweb import age

    single = len(files) == 1 and ("=" not in files[0] or os.path.exists(files[0]))
    named = {} if single else parse_assignments("The argument", files, form="CONTENT=FILE")
    parts = {name: _CommandLineFile(path, missing=missing or ()) for name, path in named.items()}
    source = parts or _CommandLineFile(files[0], missing=missing or ())
    finish(age.read_stock(source, tolerance=tolerance), outputs)
