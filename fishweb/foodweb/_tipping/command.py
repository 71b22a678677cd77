"""`fishweb tipping`."""

from typing import Annotated

import typer

from fishweb._core.errors import InputError
from fishweb._options.outputs import Outputs, finish, outputs_or
from fishweb._options.parsing import parse_assignments, parse_range, parse_values
from fishweb.foodweb._options import Changes, Engine, MaxSteps, Model, default_paths, given, load_web

_SLICES = 13


def tipping(
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="PATH=LO:HI", help="The parameter. [default: the last species' fishing, 0:3]"),
    ] = None,
    across: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATH=LO:HI[:N]",
            help=f"Repeat at N values of a second parameter, or at PATH=a,b,c. [default N: {_SLICES}]",
        ),
    ] = None,
    sensitivity: Annotated[
        bool, typer.Option("--sensitivity", help="Rank every parameter by how it moves each threshold.")
    ] = False,
    no_check: Annotated[
        bool,
        typer.Option(
            "--no-check", help="Do not test the ranges by plain runs. A little faster, and less sure."
        ),
    ] = False,
    model: Model = None,
    changes: Changes = None,
    outputs: Outputs = None,
    max_steps: MaxSteps = None,
    engine: Engine = None,
) -> None:
    """Find the safe range of a stock, where it collapses and where it can return.

    Without -o it writes tipping.csv and tipping.png.

    \b
    Example:
      fishweb tipping --vary cod.fishing=0.3:0.6 --sensitivity -o diagram.png
    """
    outputs = outputs_or(outputs, "tipping.csv", "tipping.png")
    spans, levels = (
        parse_assignments(*pair, form="PATH=LO:HI") for pair in (("--vary", vary), ("--across", across))
    )
    if len(spans) > 1 or len(levels) > 1:
        raise InputError("Give --vary once, and a second parameter once with --across.")
    second = {
        path: parse_values(f"--across {path}", f"{text}:{_SLICES}" if text.count(":") == 1 else text)
        for path, text in levels.items()
    }
    web = load_web(model, changes)
    ((path, text),) = (spans or {default_paths(web, "PATH=LO:HI")[0]: "0:3"}).items()
    span = parse_range(f"--vary {path}", text)
    from fishweb import foodweb

    finish(
        foodweb.tipping_points(
            web,
            path,
            span,
            across=second or None,
            sensitivity=sensitivity,
            check=not no_check,
            **given(max_steps=max_steps, engine=engine),
        ),
        outputs,
    )
