"""Figures of a stock assessment."""

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter, PercentFormatter

from fishweb._plot.style import BLUE, GREEN, GREY, ORANGE, SEQUENTIAL, VERMILION, YELLOW, panels
from fishweb._result import Drawings
from fishweb.surplus._assess.result import Assessment
from fishweb.surplus._model.production import b_msy, f_msy

_LABELS = {"b_ratio": "B / B_MSY at the start of the year", "f_ratio": "F / F_MSY"}
_QUADRANTS = {
    (False, False): (GREEN, "neither"),
    (False, True): (ORANGE, "overfishing"),
    (True, False): (YELLOW, "overfished"),
    (True, True): (VERMILION, "both"),
}
_MOST_DOTS = 1000


def figures(result: Assessment) -> Drawings:
    drawings = {"status": _status, "kobe": _kobe, "projections": _projections, "residuals": _residuals}
    if result.prior_quantiles is not None:
        drawings["priors"] = _priors
    if len(result.retrospective):
        drawings["retrospective"] = _retrospective
    if len(result.hindcasts):
        drawings["hindcast"] = _hindcast
    return drawings


def _by_year(axes: Axes, label: str) -> None:
    axes.set(xlabel="Year", ylabel=label)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))


def _band(axes: Axes, table: pd.DataFrame, name: str, *, colour: str = BLUE, label: str = "estimate") -> None:
    ends = table[f"{name}_lower"], table[f"{name}_upper"]
    axes.fill_between(table["year"], *ends, color=colour, alpha=0.18, linewidth=0, label="95% interval")
    axes.plot(table["year"], table[name], color=colour, label=label)


def _ratio(axes: Axes, table: pd.DataFrame, name: str, **style: str) -> None:
    _band(axes, table, name, **style)
    axes.axhline(1, color=GREY, linestyle="--", linewidth=0.8)
    _by_year(axes, _LABELS[name])
    # A bootstrap's upper limit can be vast, and would flatten the estimate.
    axes.set_ylim(0, min(axes.get_ylim()[1], 3 * max(np.nanmax(table[name]), 1)))


def _legend_above(axes: Axes, columns: int = 4) -> None:
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, borderaxespad=0.2, columnspacing=1)


def _status(result: Assessment) -> Figure:
    figure, (biomass, rate, catch, kobe) = panels(4, size=(4.6, 3.6))
    table = result.trajectory
    _ratio(biomass, table, "b_ratio")
    _ratio(rate, table, "f_ratio")
    _legend_above(biomass)
    msy = result.estimates.set_index("parameter").loc["MSY"]
    catch.bar(table["year"], table["catch"], color=GREY, alpha=0.6, label="catch")
    catch.axhline(msy["estimate"], color=BLUE, label="MSY")
    catch.axhspan(msy["lower"], msy["upper"], color=BLUE, alpha=0.18, linewidth=0, label="95% interval")
    catch.set_ylim(0, min(catch.get_ylim()[1], 3 * np.nanmax(table["catch"])))
    _by_year(catch, "Catch a year (unit of the data)")
    _legend_above(catch)
    _draw_kobe(kobe, result)
    figure.suptitle(result.stock + (" (failed fit)" if result.failed else ""))
    return figure


def _kobe(result: Assessment) -> Figure:
    figure, (axes,) = panels(size=(5.8, 5.2))
    _draw_kobe(axes, result)
    return figure


def _draw_kobe(axes: Axes, result: Assessment) -> None:
    path, shape = result.trajectory.iloc[:-1], result.settings["shape"]
    last, draws = path.iloc[-1], result.draws
    biomass = draws["biomass"].isel(year=-2)
    stride = -(-biomass.size // _MOST_DOTS)
    x = (biomass / draws["K"]).values.ravel()[::stride] / float(b_msy(1.0, shape))
    y = (last["catch"] / biomass / draws["r"]).values.ravel()[::stride] / float(f_msy(1.0, shape))
    right, top = (
        1.08 * max(1.5, path[name].max(), min(last[f"{name}_upper"], 3 * last[name])) for name in _LABELS
    )
    for low, high, probability in result.kobe.itertuples(index=False):
        colour, name = _QUADRANTS[low, high]
        span = (0, 1) if low else (1, right)
        label = f"{name}: {probability:.1%}"
        axes.fill_between(span, *((1, top) if high else (0, 1)), color=colour, alpha=0.35, lw=0, label=label)
    axes.plot(x, y, ".", color=GREY, markersize=2, alpha=0.4, rasterized=True)
    axes.plot(path["b_ratio"], path["f_ratio"], ".-", color="black", linewidth=0.8, markersize=4)
    for row, marker in ((path.iloc[0], "s"), (last, "o")):
        axes.plot(
            row["b_ratio"], row["f_ratio"], marker, color="white", mec="black", label=f"{row['year']:.0f}"
        )
    axes.set(xlim=(0, right), ylim=(0, top), xlabel="B / B_MSY", ylabel="F / F_MSY")
    _legend_above(axes, 3)


def _colours(count: int) -> np.ndarray:
    return matplotlib.colormaps[SEQUENTIAL](np.linspace(0, 0.88, count))


def _projections(result: Assessment) -> Figure:
    figure, (biomass, below, collapse) = panels(3, columns=3, size=(3.7, 3.5))
    recent = result.trajectory.tail(16)
    _band(biomass, recent, "b_ratio", colour=GREY)
    options, lines = result.projections.groupby("catch"), []
    for (catch, rows), colour in zip(options, _colours(len(options)), strict=True):
        years = np.append(rows["year"].iloc[0], rows["year"] + 1)
        path = np.append(recent["b_ratio"].iloc[-1], rows["end_b_ratio"])
        lines += biomass.plot(years, path, color=colour, label=f"{catch:g}")
        below.plot(years[1:], rows["p_below_b_msy"], ".-", color=colour)
        collapse.plot(years[1:], rows["p_collapse"], ".-", color=colour)
    biomass.axhline(1, color=GREY, linestyle="--", linewidth=0.8)
    biomass.set_ylim(bottom=0)
    _by_year(biomass, _LABELS["b_ratio"])
    for axes, label in ((below, "Probability that B is below B_MSY"), (collapse, "Probability of collapse")):
        _by_year(axes, label)
        axes.set_ylim(-0.02, 1.02)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(handles=lines[:: -(-len(lines) // 12)], title="Catch a year", loc="outside right center")
    return figure


def _residuals(result: Assessment) -> Figure:
    checks = result.checks.set_index("index")
    figure, axes = panels(2 * len(checks), size=(4.6, 2.8))
    for name, fit, residual in zip(checks.index, axes[::2], axes[1::2], strict=True):
        rows = result.residuals.loc[result.residuals["index"] == name]
        _band(fit, rows, "fitted", label="fitted")
        fit.plot(rows["year"], rows["observed"], "o", color="black", markersize=3, label="observed")
        fit.set_ylim(bottom=0)
        _by_year(fit, f"{name} (its own unit)")
        residual.axhline(0, color=GREY, linewidth=0.8)
        residual.bar(rows["year"], rows["residual"], color=np.where(rows["residual"] > 0, BLUE, VERMILION))
        p = checks.at[name, "runs_p"]
        residual.set_title(
            f"{name}: " + ("too short for a runs test" if np.isnan(p) else f"runs test p = {p:.2g}")
        )
        residual.set_xlim(fit.get_xlim())
        _by_year(residual, "ln(observed / fitted)")
    _legend_above(axes[0])
    return figure


def _priors(result: Assessment) -> Figure:
    assert result.prior_quantiles is not None
    quantiles = result.prior_quantiles["value"]
    figure, all_axes = panels(len(quantiles), columns=3, size=(3.2, 2.5))
    for axes, prior in zip(all_axes, quantiles, strict=True):
        label = str(prior["parameter"].item())
        name, bracket, index = label.partition("[")
        draws = (result.draws[name].sel(index=index[:-1]) if bracket else result.draws[name]).values.ravel()
        usable = np.isfinite(prior.values) & (prior.values > 0)
        logs, levels = np.log(prior.values[usable]), prior["level"].values[usable]
        low, high = np.log(np.quantile(draws, [0.001, 0.999]))
        margin = (high - low) / 2 + 1e-3
        edges = np.linspace(low - margin, high + margin, 61)
        density = np.histogram(np.log(draws), edges)[0] / (draws.size * np.diff(edges))
        axes.stairs(density, np.exp(edges), fill=True, color=BLUE, alpha=0.5, label="posterior")
        prior_density = np.diff(np.interp(edges, logs, levels)) / np.diff(edges)
        axes.plot(np.exp((edges[1:] + edges[:-1]) / 2), prior_density, color=VERMILION, label="prior")
        axes.set(
            xscale="log", xlabel=label + " (unit of the catch)" * (name == "K"), ylabel="Density of the log"
        )
        decades = (edges[-1] - edges[0]) / np.log(10)
        axes.xaxis.set_major_locator(
            LogLocator(subs=(1,) if decades > 2 else (1, 3) if decades > 1.3 else (1, 2, 5))
        )
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    _legend_above(all_axes[0])
    return figure


def _retrospective(result: Assessment) -> Figure:
    figure, all_axes = panels(2)
    peels = result.retrospective.groupby("peel")
    for axes, name, mohn in zip(all_axes, _LABELS, result.mohn.to_dict("records"), strict=False):
        _ratio(axes, result.trajectory.iloc[:-1], name, colour="black", label="all years")
        for (_, rows), colour in zip(peels, _colours(len(peels)), strict=True):
            label = f"to {rows['year'].iloc[-1]}"
            axes.plot(rows["year"], rows[name], "o-", color=colour, lw=1, ms=4, markevery=[-1], label=label)
        axes.set_ylim(top=max(axes.get_ylim()[1], 1.05 * np.nanmax(result.retrospective[name])))
        axes.set_title(f"Mohn's rho {mohn['rho']:+.3f}, from {mohn['peels']} of {len(result.peels)} peels")
    figure.legend(
        *all_axes[0].get_legend_handles_labels(), loc="outside right center", ncols=1 + len(peels) // 14
    )
    return figure


def _hindcast(result: Assessment) -> Figure:
    groups, mase = (
        result.hindcasts.groupby("index", sort=False),
        result.checks.set_index("index")["mase"],
    )
    figure, all_axes = panels(len(groups))
    for axes, (name, rows) in zip(all_axes, groups, strict=True):
        table = result.residuals
        seen = table.loc[(table["index"] == name) & (table["year"] >= rows["year"].min() - 8)].dropna()
        axes.plot(seen["year"], seen["observed"], "o-", color="black", ms=3, lw=0.8, label="observed")
        axes.plot(rows["year"], rows["predicted"], "D", color=BLUE, label="foreseen a year before")
        axes.plot(rows["year"], rows["naive"], "x", color=VERMILION, label="last value repeated")
        axes.set_title(f"{name}: MASE {mase[name]:.2f}")
        _by_year(axes, f"{name} (its own unit)")
    figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure
