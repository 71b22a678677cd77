"""The look that all figures share."""

import io
import math
from collections.abc import Callable
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import (
    LogFormatterMathtext,
    LogFormatterSciNotation,
    MaxNLocator,
)

from fishweb._plot.fonts import add_fallback_fonts, quiet_fonts

# Okabe and Ito's colour-blind-safe palette.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, YELLOW, GREY = "#CC79A7", "#56B4E9", "#F0E442", "#666666"
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, GREY, YELLOW)
SEQUENTIAL, DIVERGING = "viridis", "RdBu"

STYLE: Any = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "font.size": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "pdf.fonttype": 42,
    "text.parse_math": False,  # A dollar sign in a user's label stays a dollar sign.
}


class _ShownFigure(Figure):
    """A figure that a notebook displays although pyplot does not know it."""

    def _repr_png_(self) -> bytes:
        return as_image(self, ".png", 90)


class _PlainLogFormatter(LogFormatterSciNotation):
    """Labels the same ticks as Matplotlib would, without the formulas that `STYLE` turns off."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        if not super().__call__(x, pos):
            return ""
        return self.fix_minus(f"{x:,g}".replace("e+", "e").replace("e0", "e").replace("e-0", "e-"))


def drawn(drawing: Callable[[], Figure]) -> Figure:
    """Call a drawing function in this style."""
    with matplotlib.rc_context(STYLE):
        with quiet_fonts():
            figure = drawing()
        _label_log_axes_plainly(figure)
        add_fallback_fonts(figure)
    return figure


def as_image(figure: Figure, suffix: str, dpi: int = 170) -> bytes:
    """The content of a .png, .pdf or .svg file."""
    image = io.BytesIO()
    with matplotlib.rc_context(STYLE), quiet_fonts():
        figure.savefig(image, dpi=dpi, format=suffix.lower().removeprefix("."))
    return image.getvalue()


def _label_log_axes_plainly(figure: Figure) -> None:
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if isinstance(axis.get_major_formatter(), LogFormatterMathtext):
            axis.set_major_formatter(_PlainLogFormatter())
        if isinstance(axis.get_minor_formatter(), LogFormatterMathtext):
            axis.set_minor_formatter(_PlainLogFormatter())


def panels(
    count: int = 1, *, columns: int = 2, size: tuple[float, float] = (4.4, 3.3), **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """A figure with `count` panels of `size` inches each, in reading order."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = _ShownFigure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).ravel())
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def whole_numbers(axes: Axes, bins: int = 6) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(bins, integer=True, steps=[1, 2, 5, 10]))
