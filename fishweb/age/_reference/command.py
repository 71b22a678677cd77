"""`fishweb age reference-points`."""

from typing import Annotated, Any

import typer

from fishweb._core.errors import InputError
from fishweb._options.outputs import Outputs, finish
from fishweb._options.parsing import parse_number, parse_values
from fishweb._options.tables import Columns, TableFile, reads_tables
from fishweb.age._options import BiologyFile, OneScenario, PlusGroup, parse_ages, parse_biology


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
    from fishweb.age._model.recruitment import Recruitment

    if text is None or text.lower().endswith(".nc"):
        return text
    if text.count(":") != 2:
        raise InputError(f"--recruitment {text!r} is malformed. Write MODEL:A:B, or name a fit saved as .nc.")
    model, a, b = text.split(":")
    return Recruitment(model, a=parse_number("--recruitment", a), b=parse_number("--recruitment", b))
