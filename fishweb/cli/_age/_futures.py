"""The `fishweb age` commands that look ahead."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fishweb._core.errors import InputError
from fishweb._options.outputs import Outputs, finish
from fishweb._options.parsing import parse_number, parse_values
from fishweb._options.sampling import Seed
from fishweb._options.tables import Columns, TableFile, reads_tables
from fishweb.cli._age._options import BiologyFile, PlusGroup, parse_ages, parse_biology

ScenarioFile = Annotated[Path, typer.Argument(metavar="FILE", help="A scenario file (TOML).")]
OneScenario = Annotated[
    str | None, typer.Option(metavar="NAME", help="The scenario of a scenario file. [default: the first]")
]
Years = Annotated[int | None, typer.Option(metavar="N", help="Years to run. [default: as in the file]")]
Replicates = Annotated[int, typer.Option(metavar="N", help="Random paths for each scenario.")]
Limit = Annotated[
    float | None, typer.Option(metavar="SSB", help="The limit for risks. [default: as in the file]")
]
BatchSize = Annotated[int | None, typer.Option(metavar="N", help="Replicates at once. It changes no result.")]


@reads_tables("file")
def stock_recruit(
    file: Annotated[
        TableFile, typer.Argument(metavar="FILE", help="A table of ssb, recruits and perhaps year.")
    ],
    model: Annotated[
        str, typer.Option(metavar="NAME", help="ricker, beverton-holt or hockey-stick.")
    ] = "ricker",
    noise: Annotated[str, typer.Option(metavar="NAME", help="lognormal or additive.")] = "lognormal",
    lag: Annotated[
        int | None,
        typer.Option(metavar="N", help="Years from spawning to recruitment. [default: each row is a pair]"),
    ] = None,
    columns: Columns = None,
    outputs: Outputs = None,
) -> None:
    """Fit a stock-recruit curve.

    \b
    Example:
      fishweb example recruits
      fishweb age stock-recruit simulated_recruits.csv --lag 1 -o recruitment.nc
    """
    from fishweb import age

    finish(age.stock_recruit(file, model=model, noise=noise, lag=lag, columns=columns), outputs)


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


@reads_tables("file", "biology")
def reference_points(
    file: Annotated[
        TableFile, typer.Argument(metavar="FILE", help="A scenario file (.toml) or a table by age.")
    ],
    biology: BiologyFile = None,
    recruitment: Annotated[
        str | None,
        typer.Option(
            metavar="MODEL:A:B|FILE", help="A curve such as ricker:40.1:4.5e-5, or a saved fit (.nc)."
        ),
    ] = None,
    spr: Annotated[
        str, typer.Option(metavar="A,B", help="Shares of the unfished spawners per recruit.")
    ] = "0.3,0.4",
    fbar_ages: Annotated[
        str | None, typer.Option(metavar="LO:HI", help="Report F as the mean of these ages.")
    ] = None,
    plus_group: PlusGroup = None,
    scenario: OneScenario = None,
    recent_years: Annotated[
        int, typer.Option(metavar="N", help="Average yearly values over the last N years.")
    ] = 3,
    max_f: Annotated[float, typer.Option(metavar="F", help="The end of the search.")] = 5.0,
    columns: Columns = None,
    outputs: Outputs = None,
) -> None:
    """Find F0.1, Fmax, F at a given SPR, Fmsy and Fcrash.

    A table needs the column roles age, selectivity, weight, maturity and natural_mortality. It may add
    year, discard_selectivity, catch_weight (of landed fish), discard_weight, f_before_spawning and
    m_before_spawning.

    \b
    Example:
      fishweb example riga
      fishweb age reference-points riga.toml --scenario 2
    """
    from fishweb import age

    points = age.reference_points(
        file,
        biology=parse_biology(biology),
        recruitment=_recruitment(recruitment),
        spr=parse_values("--spr", spr).tolist(),
        fbar_ages=parse_ages("--fbar-ages", fbar_ages),
        plus_group=plus_group,
        scenario=scenario,
        recent_years=recent_years,
        max_f=max_f,
        columns=columns,
    )
    finish(points, outputs)


def _recruitment(text: str | None) -> Any:
    from fishweb.age import Recruitment

    if text is None or text.lower().endswith(".nc"):
        return text
    if text.count(":") != 2:
        raise InputError(f"--recruitment {text!r} is malformed. Write MODEL:A:B, or name a fit saved as .nc.")
    model, a, b = text.split(":")
    return Recruitment(model, a=parse_number("--recruitment", a), b=parse_number("--recruitment", b))
