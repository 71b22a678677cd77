"""`fishweb mar limits`."""

from pathlib import Path
from typing import Annotated

import typer

from fishweb._options.outputs import Outputs, finish
from fishweb._options.parsing import parse_number
from fishweb.mar._options import Hold, parse_members, parse_names, parse_numbers, repeatable


def limits(
    fit: Annotated[
        Path, typer.Argument(metavar="FIT", help="A fit saved as .nc, or matrices in a .toml file.")
    ],
    alpha: Annotated[
        float | None,
        typer.Option(metavar="P", help="The acceptable risk. Required unless the .toml gives it."),
    ] = None,
    limits: Annotated[
        list[str] | None, repeatable("--limit", "STOCK=BIOMASS", "A limit in the fitted table's units.")
    ] = None,
    relative_limits: Annotated[
        list[str] | None,
        repeatable("--relative-limit", "STOCK=SHARE", "A limit as a share of geometric mean biomass."),
    ] = None,
    objective: Annotated[
        str, typer.Option(metavar="NAME", help="joint, each-group, group-product or group-total.")
    ] = "joint",
    groups: Annotated[list[str] | None, repeatable("--group", "NAME=A,B", "A functional group.")] = None,
    hold: Hold = None,
    map: Annotated[str | None, typer.Option(metavar="A,B", help="The two rates that the maps vary.")] = None,
    levels: Annotated[
        str,
        typer.Option(
            metavar="a,b,c", help="A map for each shift of the other rates, in standard deviations."
        ),
    ] = "-0.5,0,0.5",
    grid: Annotated[int, typer.Option(metavar="N", help="Points along each side of a map.")] = 41,
    draws: Annotated[
        int, typer.Option(metavar="N", help="The most bootstrap or posterior draws to use.")
    ] = 1000,
    outputs: Outputs = None,
) -> None:
    """Find the exploitation rates that keep every stock above its limit.

    \b
    Example:
      fishweb example baltic-mar
      fishweb mar limits baltic-mar.toml --alpha 0.1 -o limits.png
    """
    from fishweb import mar

    result = mar.limits(
        fit,
        alpha=alpha,
        limits=parse_numbers("--limit", limits),
        relative_limits=parse_numbers("--relative-limit", relative_limits),
        objective=objective,
        groups=parse_members("--group", groups),
        hold=parse_numbers("--hold", hold),
        map=None if map is None else parse_names(map),
        levels=[parse_number("--levels", level) for level in levels.split(",")],
        grid=grid,
        draws=draws,
    )
    finish(result, outputs)
