"""`fishweb optimise`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fishweb._core.errors import InputError
from fishweb._options.outputs import Outputs, finish, outputs_or
from fishweb._options.parsing import parse_assignments, parse_number
from fishweb.foodweb._options import Changes, Engine, MaxSteps, Model, Tolerance, given, load_web, parse_free


def _numbers(option: str, texts: list[str] | None, form: str) -> dict[str, float]:
    named = parse_assignments(option, texts, form=form)
    return {name: parse_number(f"{option} {name}", text) for name, text in named.items()}


def optimise(
    free: Annotated[
        list[str] | None,
        typer.Option(metavar="PATH=LO:HI", help="A rate to choose, and its range. Repeatable."),
    ] = None,
    maximise: Annotated[
        list[str] | None,
        typer.Option(metavar="OUTPUT[=WEIGHT]", help="An output to maximise. Several are added up."),
    ] = None,
    floor: Annotated[
        list[str] | None,
        typer.Option(
            metavar="OUTPUT=VALUE", help="The least that an output may be in any counted year. Repeatable."
        ),
    ] = None,
    yearly: Annotated[bool, typer.Option("--yearly", help="Choose the rates anew for every year.")] = False,
    years: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Years to run. [default: 200, of which the last 60% count; 30 with --yearly, all counted]",
        ),
    ] = None,
    model: Model = None,
    changes: Changes = None,
    starts: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="The most peaks of the sweep to refine. [default: 3; 1 with --yearly]"
        ),
    ] = None,
    outputs: Outputs = None,
    save_schedule: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the rates by year as a .csv for simulate.")
    ] = None,
    rtol: Tolerance = None,
    max_steps: MaxSteps = None,
    engine: Engine = None,
) -> None:
    """Find the fishing rates that give the most yield, and warn of a collapse nearby.

    Without -o it writes optimise.csv and optimise.png.

    \b
    Example:
      fishweb optimise --free cod.fishing=0:2 --maximise cod.yield --floor cod.adults=7 -o best.png
    """
    from fishweb.io._files import check_output, replacing

    outputs = outputs_or(outputs, "optimise.csv", "optimise.png")
    schedule_file = None if save_schedule is None else check_output(save_schedule, [".csv"])
    if not free or not maximise:
        raise InputError(
            "Say what to choose and what for, as in --free cod.fishing=0:2 --maximise cod.yield."
        )
    ranges: Any = parse_free(free)
    weights = _numbers(
        "--maximise", [text if "=" in text else f"{text}=1" for text in maximise], "OUTPUT=WEIGHT"
    )
    floors = _numbers("--floor", floor, "OUTPUT=VALUE")
    web = load_web(model, changes)
    from fishweb import foodweb
    from fishweb.io._write import write_csv

    options = given(years=years, starts=starts, rtol=rtol, max_steps=max_steps, engine=engine)
    best = foodweb.optimise(web, free=ranges, maximise=weights, floors=floors, yearly=yearly, **options)

    def write_schedule(path: Path) -> None:
        with replacing(path) as draft:
            write_csv(best.schedule, draft)

    finish(best, outputs, others={schedule_file: write_schedule} if schedule_file else None)
