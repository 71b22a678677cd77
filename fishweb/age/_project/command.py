"""`fishweb age project` and `fishweb age fishing-map`."""

from pathlib import Path
from typing import Annotated

import typer

from fishweb._options.outputs import Outputs, finish
from fishweb._options.parsing import parse_values
from fishweb._options.sampling import Seed
from fishweb.age._options import OneScenario

ScenarioFile = Annotated[Path, typer.Argument(metavar="FILE", help="A scenario file (TOML).")]

Years = Annotated[int | None, typer.Option(metavar="N", help="Years to run. [default: as in the file]")]

Replicates = Annotated[int, typer.Option(metavar="N", help="Random paths for each scenario.")]

Limit = Annotated[
    float | None, typer.Option(metavar="SSB", help="The limit for risks. [default: as in the file]")
]

BatchSize = Annotated[int | None, typer.Option(metavar="N", help="Replicates at once. It changes no result.")]


def project(
    file: ScenarioFile,
    scenario: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Run only this one. Repeatable. [default: all]")
    ] = None,
    years: Years = None,
    replicates: Replicates = 10_000,
    limit: Limit = None,
    quantiles: Annotated[
        str, typer.Option(metavar="A,B,C", help="Which to report.")
    ] = "0.025,0.1,0.5,0.9,0.975",
    seed: Seed = 0,
    batch_size: BatchSize = None,
    outputs: Outputs = None,
) -> None:
    """Project biomass, yield, recruits and risk for each scenario.

    \b
    Example:
      fishweb example riga
      fishweb age project riga.toml --replicates 2000 -o projection.csv
    """
    from fishweb import age

    projection = age.project(
        file,
        scenario=scenario,
        years=years,
        replicates=replicates,
        limit=limit,
        quantiles=parse_values("--quantiles", quantiles).tolist(),
        seed=seed,
        batch_size=batch_size,
    )
    finish(projection, outputs)


def fishing_map(
    file: ScenarioFile,
    juvenile: Annotated[
        str, typer.Option(metavar="LO:HI:N", help="F of the most fished juvenile age.")
    ] = "0:1:21",
    adult: Annotated[str, typer.Option(metavar="LO:HI:N", help="F of the most fished adult age.")] = "0:1:21",
    adult_age: Annotated[
        int | None, typer.Option(metavar="AGE", help="The first adult age. [default: the first half mature]")
    ] = None,
    scenario: OneScenario = None,
    years: Years = None,
    replicates: Replicates = 1000,
    limit: Limit = None,
    seed: Seed = 0,
    batch_size: BatchSize = None,
    outputs: Outputs = None,
) -> None:
    """Map a projection's end over juvenile and adult fishing.

    \b
    Example:
      fishweb example riga
      fishweb age fishing-map riga.toml --juvenile 0:0.6:7 --adult 0:1:11 -o map.png
    """
    from fishweb import age

    grid = age.fishing_map(
        file,
        juvenile=parse_values("--juvenile", juvenile),
        adult=parse_values("--adult", adult),
        adult_age=adult_age,
        scenario=scenario,
        years=years,
        replicates=replicates,
        limit=limit,
        seed=seed,
        batch_size=batch_size,
    )
    finish(grid, outputs)
