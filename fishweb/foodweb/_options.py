"""Options that the food-web commands share."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fishweb._core.errors import InputError
from fishweb._core.progress import notice
from fishweb._core.text import some
from fishweb._options.parsing import parse_assignments, parse_number, parse_range, parse_values
from fishweb._options.tables import TableFile

if TYPE_CHECKING:
    from fishweb.foodweb._models.web import FoodWeb

_MOST_OWN_STEPS = 17  # A model with axes of its own is large, and a first map should be quick.

Model = Annotated[
    Path | None,
    typer.Option(
        "--model",
        metavar="FILE",
        help="A model file, or a .py file with your own equations. [default: the Central Baltic]",
    ),
]
ScheduleFile = Annotated[
    TableFile | None,
    typer.Option(
        "--schedule",
        metavar="FILE",
        help="A table with a year column and a column for each changing parameter.",
    ),
]
Changes = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="PATH=VALUE", help="Change a parameter, as in cod.fishing=0.5. Repeatable."
    ),
]
Vary = Annotated[
    list[str] | None,
    typer.Option(
        "--vary",
        metavar="PATH=LO:HI:N",
        help="A parameter and N even steps, or a list PATH=a,b,c. Repeatable. "
        "[default: the fishing of the last two species, from 0 to 2; "
        "for an Ecopath model, effort and vulnerability, or two fleets]",
    ),
]
Ignore = Annotated[
    list[str] | None,
    typer.Option("--ignore", metavar="COLUMN", help="A column of the table to leave out. Repeatable."),
]
Tolerance = Annotated[
    float | None, typer.Option("--rtol", metavar="X", help="The solver's relative tolerance.")
]
MaxSteps = Annotated[
    int | None,
    typer.Option(
        "--max-steps",
        metavar="N",
        help="Steps allowed in a season. From the default up, a stiff season may take 272 times as many. "
        "[default: 4096]",
    ),
]
Engine = Annotated[
    str | None,
    typer.Option(
        "--engine", metavar="lanes|vmap", help="Native vector code, or jax.vmap. [default: lanes on a CPU]"
    ),
]
CheckpointFolder = Annotated[
    Path | None,
    typer.Option("--checkpoint", metavar="DIR", help="Keep finished blocks here; the same command resumes."),
]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on the workers of a dask scheduler.")
]


def parse_changes(changes: Sequence[str] | None) -> dict[str, float]:
    texts = parse_assignments("--set", changes, form="PATH=VALUE")
    return {path: parse_number(f"--set {path}", text) for path, text in texts.items()}


def load_web(model: Path | None, changes: Sequence[str] | None) -> "FoodWeb":
    values = parse_changes(changes)
    from fishweb import foodweb

    return (foodweb.baltic() if model is None else foodweb.load(model)).set(values)


def default_paths(web: "FoodWeb", form: str) -> tuple[str, ...]:
    if not web._model.fishing_paths:
        raise InputError(
            f"The model has no parameter named fishing or SPECIES.fishing. Give --vary {form}, "
            f"with one of: {some(web.parameters)}."
        )
    return web._model.fishing_paths


def _own_axes(web: "FoodWeb", kept: Collection[str]) -> dict[str, str]:
    """The model's default axes, unless one would undo a `kept` path or level values that were set apart.

    Two fleets then take their place.
    """
    model = web._model
    fixed = {own for path in kept for own in model.shorthands.get(path, [path])}

    def is_open(path: str) -> bool:
        covered = model.shorthands.get(path, [path])
        return fixed.isdisjoint(covered) and len({float(web[each]) for each in covered}) < 2

    axes = {path: span for path, span in model.default_axes.items() if is_open(path)}
    fleets = [path for path in model.fishing_paths if path.endswith(".effort") and is_open(path)]
    if len(axes) < len(model.default_axes) and len(fleets) > 1 and "effort" in axes:
        return dict.fromkeys(fleets[:2], axes["effort"])
    if model.default_axes and not axes:
        raise InputError(
            f"The default grid varies {' and '.join(model.default_axes)}, which have been given values. "
            "Name what to vary, with --vary PATH=LO:HI:N."
        )
    return axes


def _own_steps(span: str, steps: int, coarse: bool) -> str:
    """Even steps from 0. A span above 0 is one of ratios, and takes half as many, each by a like factor."""
    steps = min(steps, _MOST_OWN_STEPS)
    low, high = map(float, span.split(":"))
    if low <= 0:
        return f"{span}:{(steps + 1) // 2 if coarse else steps}"
    count = max(steps // 2, 2)
    # The top of the span is where runs swing most wildly, and so cost most.
    places = (0, *range(1, count - 1, 2)) if coarse else range(count)
    return ",".join(dict.fromkeys(f"{low * (high / low) ** (at / (count - 1)):.2g}" for at in places))


def parse_grid(
    vary: Sequence[str] | None,
    web: "FoodWeb",
    *,
    steps: int,
    kept: Collection[str] = (),
    long_run: bool = False,
) -> dict[str, Any]:
    """The `--vary` options, or else the model's own axes, or the last two species' fishing in `steps`.

    The model's own axes leave alone the `kept` paths, which the user has set or fitted.
    """
    texts = parse_assignments("--vary", vary, form="PATH=LO:HI:N")
    coarse = not texts and web._model.is_costly(long_run)
    texts = texts or {path: _own_steps(span, steps, coarse) for path, span in _own_axes(web, kept).items()}
    texts = texts or dict.fromkeys(default_paths(web, "PATH=LO:HI:N")[:2], f"0:2:{steps}")
    if coarse:
        options = " ".join(f"--vary {path}={text}" for path, text in texts.items())
        notice(
            "Each run of so large a model can take a second or more, so the default grid is coarse: "
            f"{options}. Give --vary for another."
        )
    return {path: parse_values(f"--vary {path}", text) for path, text in texts.items()}


def given(**options: Any) -> dict[str, Any]:
    """The options that the user gave, so that the defaults stand in one place."""
    return {name: value for name, value in options.items() if value is not None}


@contextmanager
def cluster_client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    from fishweb.foodweb._solvers.cluster import connect

    with connect(address) as client:
        yield client


def parse_free(texts: Sequence[str] | None) -> dict[str, tuple[float, float] | None]:
    """Repeated `PATH` or `PATH=LO:HI` options as a mapping."""
    free: dict[str, tuple[float, float] | None] = {}
    for text in texts or []:
        path, has_range, span = (part.strip() for part in text.partition("="))
        if path in free:
            raise InputError(f"--free names {path} twice. Give it once.")
        free[path] = parse_range(f"--free {path}", span) if has_range else None
    return free
