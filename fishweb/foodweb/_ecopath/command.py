"""`fishweb ecopath`."""

from pathlib import Path
from typing import Annotated

import typer

from fishweb._options.outputs import checked_outputs, finish
from fishweb._options.tables import TableFile, reads_tables


@reads_tables("file", "diet", "stanzas", "stanza_groups")
def ecopath(
    file: Annotated[
        TableFile,
        typer.Argument(
            metavar="FILE",
            help="Rpath's model table, an .eiixml file of Ecopath with Ecosim, or a .toml model file "
            "that came from either.",
        ),
    ],
    diet: Annotated[TableFile | None, typer.Option(metavar="FILE", help="Rpath's diet table.")] = None,
    stanzas: Annotated[
        TableFile | None, typer.Option(metavar="FILE", help="Rpath's table with a row for each stanza.")
    ] = None,
    stanza_groups: Annotated[
        TableFile | None,
        typer.Option(metavar="FILE", help="Rpath's table with a row for each species that has stanzas."),
    ] = None,
    scenario: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The Ecosim scenario of an .eiixml file, by name or by number from 1, or none. "
            "[default: its only one]",
        ),
    ] = None,
    name: Annotated[
        str | None, typer.Option(metavar="TEXT", help="The model's name. [default: from the file]")
    ] = None,
    biomass_unit: Annotated[
        str | None, typer.Option(metavar="TEXT", help="The unit for figures to name, such as t/km2.")
    ] = None,
    outputs: Annotated[
        list[Path] | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            callback=lambda paths: checked_outputs(paths, ".toml"),
            help="Write .toml (the model file, for --model), .csv (main table), .nc or .json (everything), "
            ".png, .pdf or .svg (figure) or .html (report). Repeatable.",
        ),
    ] = None,
) -> None:
    """Balance an Ecopath model, and write it as a model file for the other commands.

    The exit status is 1 if some group has an EE above 1.

    \b
    Example:
      fishweb example sea
      fishweb ecopath sea_model.csv --diet sea_diet.csv --stanzas sea_stanzas.csv --stanza-groups sea_stanza_groups.csv -o sea.toml -o sea.png
    """  # noqa: E501
    from fishweb import foodweb

    result = foodweb.ecopath(
        file,
        diet,
        stanzas=stanzas,
        stanza_groups=stanza_groups,
        scenario=scenario,
        name=name,
        biomass_unit=biomass_unit,
    )
    finish(result, outputs)
