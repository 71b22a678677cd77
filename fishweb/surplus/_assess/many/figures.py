"""Figures of the status of many stocks."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fishweb._plot.style import BLUE, GREY, VERMILION, panels
from fishweb._result import Drawings
from fishweb.surplus._assess.figures import shade_quadrants
from fishweb.surplus._assess.many.result import DOUBTFUL_START, QUANTITIES, Assessments
from fishweb.surplus._labels import shortened

_MOST_NAMED = 25
_MOST_ROWS = 100
_FURTHEST = 4.0


def figures(result: Assessments) -> Drawings:
    return {"kobe": _kobe, "status": _status}


def _title(result: Assessments) -> str:
    return f"{result.stocks['b_ratio'].count():,} of {len(result.stocks):,} stocks fitted"


def _kobe(result: Assessments) -> Figure:
    figure, (axes,) = panels(size=(6.4, 5.6))
    table: Any = result.stocks.dropna(subset="b_ratio")
    x, y = (table[name].clip(upper=_FURTHEST) for name in ("b_ratio", "f_ratio"))
    counts = {
        (low, high): f"{sum(((x < 1) == low) & ((y > 1) == high)):,}"
        for low in (False, True)
        for high in (False, True)
    }
    shade_quadrants(axes, 1.15 * max([1.5, *x]), 1.15 * max([1.5, *y]), counts)
    beyond, doubtful = (x == _FURTHEST) | (y == _FURTHEST), table["status"] == DOUBTFUL_START
    for rows, marker, face, label in (
        (~doubtful & ~beyond, "o", "black", None),
        (doubtful & ~beyond, "o", "white", DOUBTFUL_START),
        (beyond, "^", "black", f"beyond {_FURTHEST:g}"),
    ):
        if rows.any():
            axes.plot(x[rows], y[rows], marker, color="black", mfc=face, markersize=4.5, label=label)
    for name, *place in zip(table["stock"], x, y, strict=True) if len(table) <= _MOST_NAMED else ():
        axes.annotate(shortened(name), (place[0], place[1]), (4, 3), textcoords="offset points", fontsize=7)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0.2)
    figure.suptitle(_title(result))
    return figure


def _status(result: Assessments) -> Figure:
    table: Any = result.stocks.dropna(subset="b_ratio").sort_values("b_ratio").head(_MOST_ROWS)
    figure, all_axes = panels(2, size=(4.4, 1.3 + 0.2 * len(table)), sharey=True)
    places = np.arange(len(table))
    for axes, name in zip(all_axes, ("b_ratio", "f_ratio"), strict=True):
        axes.hlines(places, table[f"{name}_lower"], table[f"{name}_upper"], color=BLUE, alpha=0.5)
        axes.plot(table[name], places, "o", color=BLUE, markersize=4, label="estimate, with 95% interval")
        if table[f"free_{name}"].count():
            axes.plot(table[f"free_{name}"], places, "x", color=VERMILION, label="with the start estimated")
        axes.axvline(1, color=GREY, linestyle="--", linewidth=0.8)
        furthest = 2 * np.max(table[name].to_numpy(), initial=1)
        axes.set(xlabel=QUANTITIES[name].replace("/", " / "), xlim=(0, min(axes.get_xlim()[1], furthest)))
    all_axes[0].set_yticks(places, list(map(shortened, table["stock"])))
    all_axes[0].set(ylabel="Stock", ylim=(max(len(table), 1) - 0.4, -0.6))
    figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    figure.suptitle(
        _title(result)
        + f", the lowest {_MOST_ROWS} shown" * (len(result.stocks["b_ratio"].dropna()) > _MOST_ROWS)
    )
    return figure
