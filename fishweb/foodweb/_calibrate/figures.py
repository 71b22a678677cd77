"""A calibration: the fit, its residuals and its parameters."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from fishweb._plot.style import BLUE, COLOURS, DIVERGING, GREY, panels
from fishweb._result import Drawings
from fishweb.foodweb._calibrate.result import Calibration
from fishweb.foodweb._labels import label, quantity, title
from fishweb.foodweb._models.web import from_toml


def figures(result: Calibration) -> Drawings:
    drawings: Drawings = {"fit": fit, "residuals": residuals}
    if len(result.settings["free"]) > 1:
        drawings |= {"estimates": estimates, "correlation": correlation}
    return drawings | ({"posterior": posterior} if result.posterior_groups else {})


def _columns(count: int) -> int:
    return 2 if count <= 6 else 3 if count <= 15 else 5


def estimates(result: Calibration) -> Figure:
    """Each free parameter with its interval, beside the first guess."""
    paths = result.settings["free"]
    rows, guess = result.estimates.head(len(paths)), from_toml(result.settings["model"])
    figure, (panel,) = panels(size=(7.5, 1.4 + 0.26 * len(paths)))
    places, known = np.arange(len(paths)), rows["determined"].to_numpy(bool)
    panel.hlines(places, rows["lower"], rows["upper"], color=BLUE, label="95% interval")
    panel.plot([float(guess[path]) for path in paths], places, "|", color=GREY, label="first guess")
    for chosen, face, words in ((known, BLUE, "estimate"), (~known, "w", "not determined by the data")):
        if chosen.any():
            panel.plot(rows["estimate"][chosen], places[chosen], "o", color=BLUE, mfc=face, label=words)
    panel.set_yticks(places, [label(path, guess) for path in paths])
    panel.set(xlabel="Value", ylim=(len(paths) - 0.5, -0.5))
    if (rows["estimate"].to_numpy() > 0).all():
        panel.set_xscale("log")
        panel.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        panel.xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
    figure.legend(loc="outside lower center", ncols=4)
    return figure


def fit(result: Calibration) -> Figure:
    """Each series against the model, and the schedule."""
    web, series = result.web, result.fitted.groupby("series", sort=False)
    scheduled = list(result.schedule.columns[1:])
    count = len(series) + len(scheduled)
    figure, axes = panels(count, columns=_columns(count), size=(4.4, 2.5))
    for panel, (name, rows) in zip(axes, series, strict=False):
        name = str(name)
        panel.plot(rows["year"], rows["observed"], "o", color="k", markersize=3, label="observed", zorder=3)
        panel.plot(rows["year"], rows["fitted"], color=BLUE, label="fitted")
        panel.fill_between(
            rows["year"],
            rows["lower"],
            rows["upper"],
            color=BLUE,
            alpha=0.2,
            lw=0,
            label="95% interval of the fit",
        )
        units = quantity(name, web)
        top = np.nanmax(rows[["observed", "fitted"]].to_numpy())
        panel.set(
            title=title(name, web), ylabel="Index units" if name in result.settings["indices"] else units
        )
        panel.set_ylim(0, 1.15 * top)
    for panel, path in zip(axes[len(series) :], scheduled, strict=True):
        panel.step(result.schedule["year"], result.schedule[path], where="mid", color=GREY)
        panel.set(title=label(path, web), ylabel="Scheduled value", ylim=(0, None))
    for panel in axes:
        panel.set_xlabel("Year")
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def residuals(result: Calibration) -> Figure:
    series = result.fitted.groupby("series", sort=False)
    figure, axes = panels(len(series), columns=_columns(len(series)), size=(4.4, 2.3), sharex=True)
    for panel, (name, rows) in zip(axes, series, strict=True):
        panel.axhline(0, color=GREY, linewidth=0.8)
        panel.vlines(rows["year"], 0, rows["residual"], color=BLUE, linewidth=1)
        panel.plot(rows["year"], rows["residual"], "o", color=BLUE, markersize=3)
        panel.set(title=title(str(name), result.web), xlabel="Year", ylabel="log(observed / fitted)")
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    return figure


def correlation(result: Calibration) -> Figure:
    paths = result.settings["free"]
    matrix, side = result.correlation[paths].to_numpy(), 3.2 + min(0.45 * len(paths), 3 + 0.2 * len(paths))
    figure, (panel,) = panels(size=(side + 1.2, side))
    figure.colorbar(panel.imshow(matrix, cmap=DIVERGING, vmin=-1, vmax=1), label="Correlation", shrink=0.8)
    panel.set_xticks(range(len(paths)), paths, rotation=35, ha="right")
    panel.set_yticks(range(len(paths)), paths)
    for (row, column), value in np.ndenumerate(matrix) if len(paths) <= 12 else ():
        panel.text(
            column, row, f"{value:.2f}", ha="center", va="center", color="w" if abs(value) > 0.6 else "k"
        )
    return figure


def posterior(result: Calibration) -> Figure:
    """Each free parameter's draws, chain by chain."""
    paths, draws = result.settings["free"], (result.posterior_groups or {})["posterior"]
    figure, axes = panels(2 * len(paths), size=(4.4, 2.0))
    for path, density, trace in zip(paths, axes[::2], axes[1::2], strict=True):
        density.hist(draws[path].values.ravel(), bins=30, color=BLUE)
        density.set(xlabel=label(path, result.web), ylabel="Draws")
        density.xaxis.set_major_locator(MaxNLocator(5))
        for chain, values in enumerate(draws[path].values):
            trace.plot(values, color=COLOURS[chain % len(COLOURS)], linewidth=0.5)
        trace.set(xlabel="Draw, with a colour for each chain", title=label(path, result.web))
    return figure
