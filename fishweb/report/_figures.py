"""Finding and drawing the figures of a result.

Each model package has a module `fishweb.report._PACKAGE` with a function
`figures(result) -> {name: drawing function}`, the main figure first.
"""

import importlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from fishweb._core.errors import unknown_name
from fishweb._result import Result
from fishweb.report._style import STYLE, label_log_axes_plainly


def _drawings(result: Result) -> dict[str, Callable[..., Figure]]:
    package = result.kind.partition(".")[0]
    return importlib.import_module(f"fishweb.report._{package}").figures(result)


def figure_names(result: Result) -> tuple[str, ...]:
    return tuple(_drawings(result))


def draw(result: Result, name: str | None = None, **options: Any) -> Figure:
    drawings = _drawings(result)
    if name is not None and name not in drawings:
        raise unknown_name("figure", name, drawings)
    with matplotlib.rc_context(STYLE):
        figure = drawings[name or next(iter(drawings))](result, **options)
        label_log_axes_plainly(figure)
    return figure


def write_figure(figure: Figure, path: Path) -> None:
    with matplotlib.rc_context(STYLE):
        figure.savefig(path, dpi=170)
