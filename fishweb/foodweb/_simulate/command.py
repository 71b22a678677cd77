"""`fishweb simulate`."""

from typing import Annotated

import typer

from fishweb._options.outputs import Outputs, finish, outputs_or
from fishweb._options.tables import Columns, reads_tables
from fishweb.foodweb._options import (
    Changes,
    Engine,
    Ignore,
    MaxSteps,
    Model,
    ScheduleFile,
    Tolerance,
    given,
    load_web,
)


@reads_tables("schedule")
def simulate(
    years: Annotated[
        int | None, typer.Option(metavar="N", help="Years to run. [default: the schedule's, or 50]")
    ] = None,
    schedule: ScheduleFile = None,
    model: Model = None,
    changes: Changes = None,
    every: Annotated[int, typer.Option(metavar="N", help="Keep every Nth year, and the last.")] = 1,
    samples: Annotated[
        int, typer.Option(metavar="N", help="Keep N moments of each season too, in .nc, .json and .html.")
    ] = 0,
    outputs: Outputs = None,
    rtol: Tolerance = None,
    max_steps: MaxSteps = None,
    engine: Engine = None,
    columns: Columns = None,
    ignore: Ignore = None,
) -> None:
    """Run a food web and plot biomass, reproduction and yield.

    Without -o it writes simulate.csv and simulate.png.

    \b
    Example:
      fishweb example collapse
      fishweb simulate --schedule collapse.csv --set clupeid.fishing=0.5 -o run.csv -o run.png
    """
    outputs = outputs_or(outputs, "simulate.csv", "simulate.png")
    web = load_web(model, changes)
    from fishweb import foodweb

    options = given(years=years, rtol=rtol, max_steps=max_steps, engine=engine, ignore=ignore)
    run = foodweb.simulate(web, schedule=schedule, every=every, samples=samples, columns=columns, **options)
    finish(run._result(), outputs)
