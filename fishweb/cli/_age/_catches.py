"""The `fishweb age` commands that look back at catches."""

import os
from typing import Annotated, Any

import typer

from fishweb._core.errors import InputError
from fishweb._options.outputs import Outputs, finish
from fishweb._options.parsing import parse_assignments
from fishweb._options.tables import Columns, TableFile, reads_tables
from fishweb.cli._age._options import BiologyFile, PlusGroup, parse_ages, parse_biology

CatchFile = Annotated[
    TableFile,
    typer.Argument(
        metavar="FILE", help="Catch numbers at age: a long or wide table, or a Lowestoft file or index."
    ),
]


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
    source = files[0] if single else parse_assignments("The argument", files, form="CONTENT=FILE")
    finish(age.read_stock(source, tolerance=tolerance), outputs)


@reads_tables("file")
def catch_curve(
    file: CatchFile,
    ages: Annotated[
        str | None,
        typer.Option(
            metavar="LO:HI", help="Ages to fit; either end may be left out. [default: from the peak]"
        ),
    ] = None,
    ages_in: Annotated[
        list[str] | None,
        typer.Option(metavar="YEAR=LO:HI", help="Exact ages for one year or cohort. Repeatable."),
    ] = None,
    by: Annotated[str, typer.Option(metavar="year|cohort", help="What one curve follows.")] = "year",
    method: Annotated[
        str, typer.Option(metavar="NAME", help="regression, weighted or chapman-robson.")
    ] = "regression",
    zeros: Annotated[
        str | None,
        typer.Option(
            metavar="RULE",
            help="drop, keep, trim (keep all but those after the last fish) or refuse. "
            "[default: keep if the method can, else drop]",
        ),
    ] = None,
    offset: Annotated[float, typer.Option(metavar="X", help="Added to each catch before taking logs.")] = 0.0,
    natural_mortality: Annotated[
        float | None, typer.Option(metavar="M", help="Per year, for F = Z - M.")
    ] = None,
    plus_group: PlusGroup = None,
    dispersion: Annotated[
        str,
        typer.Option(
            metavar="RULE", help="Chapman-Robson's variance inflation: all-ages (as FSA), used-ages or none."
        ),
    ] = "all-ages",
    columns: Columns = None,
    outputs: Outputs = None,
) -> None:
    """Estimate mortality from the decline of catch with age.

    Column roles: year (optional), age, catch and natural_mortality (optional).

    \b
    Example:
      fishweb example riga
      fishweb age catch-curve riga_catch.csv --ages 3:11 --natural-mortality 0.15 -o curves.csv
    """
    from fishweb import age

    own_ages = {}
    for label, text in parse_assignments("--ages-in", ages_in, form="YEAR=LO:HI").items():
        if not label.isdecimal() or len(label) > 9:
            raise InputError(f"--ages-in: {label!r} is not a year. Write YEAR=LO:HI, such as 1966=3:11.")
        own_ages[int(label)] = parse_ages("--ages-in", text)
    curves = age.catch_curve(
        file,
        ages=parse_ages("--ages", ages),
        ages_in=own_ages,
        by=by,
        method=method,
        zeros=zeros,
        offset=offset,
        natural_mortality=natural_mortality,
        plus_group=plus_group,
        dispersion=dispersion,
        columns=columns,
    )
    finish(curves, outputs)


@reads_tables("file", "biology", "fishing")
def reconstruct(
    file: CatchFile,
    fishing: Annotated[
        TableFile,
        typer.Option(
            metavar="FILE|F", help="Saved catch curves (.nc), a table of year and f, or one F for all years."
        ),
    ],
    biology: BiologyFile = None,
    catch_scale: Annotated[
        float, typer.Option(metavar="X", help="Multiplies the catch, to make it thousands of fish.")
    ] = 1.0,
    natural_mortality: Annotated[
        float | None, typer.Option(metavar="M", help="Use Baranov's harvest fraction instead of 1 - exp(-F).")
    ] = None,
    plus_group: PlusGroup = None,
    columns: Columns = None,
    outputs: Outputs = None,
) -> None:
    """Estimate spawning biomass from the catch and F.

    It also gives the immature share of the catch. Column roles: year, age, catch, weight, maturity and f.

    \b
    Example:
      fishweb example riga
      fishweb age reconstruct riga_catch.csv --biology riga_biology.csv --fishing 0.58 --catch-scale 100
    """
    from fishweb import age

    try:
        rates: Any = float(os.fspath(fishing))
    except ValueError:
        rates = fishing
    estimate = age.reconstruct(
        file,
        fishing=rates,
        biology=parse_biology(biology),
        catch_scale=catch_scale,
        natural_mortality=natural_mortality,
        plus_group=plus_group,
        columns=columns,
    )
    finish(estimate, outputs)


@reads_tables("file")
def ssb_from_share(
    file: Annotated[
        TableFile, typer.Argument(metavar="FILE", help="A table of year, companion_ssb and percent.")
    ],
    columns: Columns = None,
    outputs: Outputs = None,
) -> None:
    """Estimate spawning biomass from a companion stock's.

    percent is this stock's share of the two stocks' joint catch.

    \b
    Example:
      fishweb example riga
      fishweb age ssb-from-share riga_shares.csv
    """
    from fishweb import age

    finish(age.ssb_from_share(file, columns=columns), outputs)
