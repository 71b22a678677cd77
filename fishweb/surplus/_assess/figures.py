"""Figures of a stock assessment."""

import math
import textwrap
from collections.abc import Mapping
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter, PercentFormatter

from fishweb._plot.style import BLUE, GREEN, GREY, ORANGE, PURPLE, SEQUENTIAL, VERMILION, YELLOW, panels
from fishweb._result import Drawings
from fishweb.surplus._assess.quantities import reference_points
from fishweb.surplus._assess.result import Assessment

_LABELS = {"b_ratio": "B / B_MSY at the start of the year", "f_ratio": "F / F_MSY"}
_QUADRANTS = {
    (False, False): (GREEN, "neither"),
    (False, True): (ORANGE, "overfishing"),
    (True, False): (YELLOW, "overfished"),
    (True, True): (VERMILION, "both"),
}
_BY_RATE = (VERMILION, ORANGE, PURPLE, "black")
_MOST_DOTS = 1000


def figures(result: Assessment) -> Drawings:
    drawings: Drawings = {"status": _status, "kobe": _kobe}
    if len(result.projections):
        drawings["projections"] = _projections
    if len(result.kobe_matrix):
        drawings["kobe_matrix"] = _kobe_matrix
    drawings["residuals"] = _residuals
    if "osa_residual" in result.residuals and len(result.residuals["osa_residual"].dropna()):
        drawings["osa"] = _one_step
    if len(result.checklist):
        drawings["checklist"] = _checklist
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
    axes.fill_between(_times(table), *ends, color=colour, alpha=0.18, linewidth=0, label="95% interval")
    axes.plot(_times(table), table[name], color=colour, label=label)


def _times(table: pd.DataFrame) -> pd.Series:
    return table.loc[:, "time" if "time" in table else "year"]


def _ratio(axes: Axes, table: pd.DataFrame, name: str, **style: str) -> None:
    _band(axes, table, name, **style)
    axes.axhline(1, color=GREY, linestyle="--", linewidth=0.8)
    _by_year(
        axes, _LABELS[name].removesuffix(" at the start of the year") if "time" in table else _LABELS[name]
    )
    # A bootstrap's upper limit can be vast, and would flatten the estimate.
    axes.set_ylim(0, min(axes.get_ylim()[1], 3 * max(np.nanmax(table[name]), 1)))


def _legend_above(axes: Axes, columns: int = 4) -> None:
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, borderaxespad=0.2, columnspacing=1)


def _status(result: Assessment) -> Figure:
    figure, (biomass, rate, catch, kobe) = panels(4, size=(4.6, 3.6))
    table = result.trajectory
    _ratio(biomass, _path(result), "b_ratio")
    _ratio(rate, _path(result), "f_ratio")
    if result.caution and (freed := result.start_test.iloc[-1])["status"] == "ok":
        year = result.settings.get("status_time", table["year"].iloc[-2])
        for axes, name in ((biomass, "b_ratio"), (rate, "f_ratio")):
            axes.plot(year, freed[name], "X", color=VERMILION, label="with the start estimated")
            axes.set_ylim(top=max(axes.get_ylim()[1], 1.1 * freed[name]))
    _legend_above(biomass)
    msy = result.estimates.set_index("parameter").loc["MSY"]
    estimated: Any = table.get("catch_estimated", table["year"] < 0)
    catch.bar(table["year"], table["catch"].mask(estimated), color=GREY, alpha=0.6, label="catch")
    if estimated.any():
        catch.bar(table["year"], table["catch"].where(estimated), color=ORANGE, alpha=0.6, label="estimated")
    catch.axhline(msy["estimate"], color=BLUE, label="MSY")
    catch.axhspan(msy["lower"], msy["upper"], color=BLUE, alpha=0.18, linewidth=0, label="95% interval")
    catch.set_ylim(0, min(catch.get_ylim()[1], 3 * np.nanmax(table["catch"])))
    _by_year(catch, "Catch a year (unit of the data)")
    _legend_above(catch)
    _draw_kobe(kobe, result)
    doubt = (
        " (failed fit)"
        if result.failed
        else " (the status depends on the assumed start)" * bool(result.caution)
    )
    figure.suptitle(result.stock + doubt)
    return figure


def _path(result: Assessment) -> pd.DataFrame:
    """The stock through the years of data, as finely as the model has it."""
    if result.states.empty:
        return result.trajectory
    return result.states.loc[result.states["time"] <= result.settings["status_time"] + 1e-6]


def _kobe(result: Assessment) -> Figure:
    figure, (axes,) = panels(size=(5.8, 5.2))
    _draw_kobe(axes, result)
    return figure


def shade_quadrants(axes: Axes, right: float, top: float, labels: Mapping[tuple[bool, bool], str]) -> None:
    """`labels` has a text for each pair of below B_MSY and above F_MSY."""
    for (low, high), (colour, name) in _QUADRANTS.items():
        span, label = (0, 1) if low else (1, right), f"{name}: {labels[low, high]}"
        axes.fill_between(span, *((1, top) if high else (0, 1)), color=colour, alpha=0.35, lw=0, label=label)
    axes.set(xlim=(0, right), ylim=(0, top), xlabel="B / B_MSY", ylabel="F / F_MSY")


def _draw_kobe(axes: Axes, result: Assessment) -> None:
    continuous = len(result.states) > 0
    path: Any = _path(result) if continuous else result.trajectory.iloc[:-1]
    last = path.iloc[-1]
    right, top = (
        1.08 * max(1.5, path[name].max(), min(3 * last[name], last[f"{name}_upper"])) for name in _LABELS
    )
    chances = {(low, high): f"{chance:.1%}" for low, high, chance in result.kobe.itertuples(index=False)}
    shade_quadrants(axes, right, top, chances)
    if continuous:
        axes.hlines(last["f_ratio"], last["b_ratio_lower"], last["b_ratio_upper"], color=GREY)
        axes.vlines(last["b_ratio"], last["f_ratio_lower"], last["f_ratio_upper"], color=GREY)
    else:
        axes.plot(*_kobe_draws(result), ".", color=GREY, markersize=2, alpha=0.4, rasterized=True)
    years = np.flatnonzero(_times(path) % 1 == 0).tolist()
    axes.plot(path["b_ratio"], path["f_ratio"], ".-", color="black", lw=0.8, markersize=4, markevery=years)
    for at, marker in ((0, "s"), (-1, "o")):
        row, label = path.iloc[at], f"{np.floor(_times(path).iloc[at]):.0f}"
        axes.plot(row["b_ratio"], row["f_ratio"], marker, color="white", mec="black", label=label)
    _legend_above(axes, 3)


def _kobe_draws(result: Assessment) -> list[np.ndarray]:
    last = result.draws.isel(year=-2)
    best_biomass, best_rate = reference_points(last, result.settings["shape"])
    rate = last.get("catch", result.trajectory["catch"].iloc[-2]) / last["biomass"]
    stride = -(-rate.size // _MOST_DOTS)
    return [ratio.values.ravel()[::stride] for ratio in (last["biomass"] / best_biomass, rate / best_rate)]


def _colours(count: int) -> np.ndarray:
    return matplotlib.colormaps[SEQUENTIAL](np.linspace(0, 0.88, count))


def _projections(result: Assessment) -> Figure:
    figure, (biomass, below, collapse) = panels(3, columns=3, size=(3.7, 3.5))
    recent: Any = result.trajectory.tail(16)
    _band(biomass, recent, "b_ratio", colour=GREY)
    options, lines = list(result.projections.groupby("catch")), []
    styles = [
        (f"{catch:g}", "-", colour)
        for (catch, _), colour in zip(options, _colours(len(options)), strict=True)
    ]
    if len(result.fishing_projections):
        by_rate = list(result.fishing_projections.groupby("scenario", sort=False))
        options += by_rate
        styles += [(str(name), "--", _BY_RATE[at % len(_BY_RATE)]) for at, (name, _) in enumerate(by_rate)]
    start = result.advice["start_b_ratio"].iloc[0] if len(result.advice) else recent["b_ratio"].iloc[-1]
    if result.settings.get("intermediate"):
        ends = [recent["year"].iloc[-1], result.projections["year"].min()]
        biomass.plot(ends, [recent["b_ratio"].iloc[-1], start], ":", color=GREY)
    for (_, rows), (label, style, colour) in zip(options, styles, strict=True):
        years, path = np.append(rows["year"].iloc[0], rows["year"] + 1), np.append(start, rows["end_b_ratio"])
        lines += biomass.plot(years, path, style, color=colour, label=label)
        below.plot(years[1:], rows["p_below_b_msy"], style, marker=".", color=colour)
        collapse.plot(years[1:], rows["p_collapse"], style, marker=".", color=colour)
    biomass.axhline(1, color=GREY, linestyle="--", linewidth=0.8)
    biomass.set_ylim(
        0,
        min(
            biomass.get_ylim()[1],
            2 * max(recent["b_ratio"].max(), max(result.projections["end_b_ratio"]), 1),
        ),
    )
    _by_year(biomass, _LABELS["b_ratio"])
    for axes, label in ((below, "Probability that B is below B_MSY"), (collapse, "Probability of collapse")):
        _by_year(axes, label)
        axes.set_ylim(-0.02, 1.02)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    title = "Catch a year" + ", or F" * bool(len(result.fishing_projections))
    figure.legend(handles=lines[:: -(-len(lines) // 12)], title=title, loc="outside right center")
    return figure


def _kobe_matrix(result: Assessment) -> Figure:
    matrix = result.kobe_matrix.set_index("catch")
    matrix = matrix.iloc[:: -(-len(matrix) // 30), :: -math.ceil(matrix.shape[1] / 20)].iloc[:, ::-1]
    figure, (axes,) = panels(size=(max(5.5, 1.6 + 0.5 * matrix.shape[1]), 1.4 + 0.32 * len(matrix)))
    scale = LinearSegmentedColormap.from_list("kobe", [VERMILION, "white", GREEN])
    axes.imshow(matrix, cmap=scale, vmin=0, vmax=1, aspect="auto", alpha=0.7)
    for (row, column), chance in np.ndenumerate(matrix.to_numpy()):
        axes.text(column, row, f"{100 * chance:.0f}", ha="center", va="center")
    axes.set_xticks(range(matrix.shape[1]), list(matrix.columns))
    axes.set_yticks(range(len(matrix)), [f"{catch:g}" for catch in matrix.index])
    axes.set(xlabel="Year", ylabel="Catch a year", title="Probability (%) of B ≥ B_MSY with F ≤ F_MSY")
    return figure


def _each_series(result: Assessment) -> list[tuple[pd.Series, pd.DataFrame]]:
    """The checks and residuals of each index, and first of the catch if the model fits that."""
    pairs = ((result.catch_checks, result.catch_residuals), (result.checks, result.residuals))
    return [
        (check, residuals.loc[residuals["index"] == check["index"]])
        for checks, residuals in pairs
        for _, check in checks.iterrows()
    ]


def _bars(axes: Axes, rows: pd.DataFrame, name: str) -> None:
    times = _times(rows)
    width = 0.8 * np.clip(np.diff(np.unique(times)).min(initial=1), 0.05, 1)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.bar(times, rows[name], width, color=np.where(rows[name] > 0, BLUE, VERMILION))


def _one_step(result: Assessment) -> Figure:
    from scipy import special

    series = _each_series(result)
    figure, axes = panels(3 * len(series), columns=3, size=(3.6, 2.6))
    for (check, rows), in_time, lagged, normal in zip(series, axes[::3], axes[1::3], axes[2::3], strict=True):
        rows = rows.dropna(subset="osa_residual")
        values = rows["osa_residual"].to_numpy()
        _bars(in_time, rows, "osa_residual")
        _by_year(in_time, "One-step-ahead residual")
        lags, centred = np.arange(1, min(len(values), 9)), values - values.sum() / max(len(values), 1)
        lagged.bar(
            lags, [centred[lag:] @ centred[:-lag] / (centred @ centred) for lag in lags], 0.5, color=BLUE
        )
        limit = 1.96 / np.sqrt(max(len(values), 1))
        lagged.axhspan(-limit, limit, color=GREY, alpha=0.15, linewidth=0, zorder=0)
        lagged.set(xlabel="Lag", ylabel="Autocorrelation", ylim=(-1, 1), xticks=lags)
        normal.plot(special.ndtri((np.arange(len(values)) + 0.5) / len(values)), np.sort(values), "o", ms=3)
        normal.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
        normal.set(xlabel="Normal quantile", ylabel="Residual")
        for own, test in ((in_time, "bias"), (lagged, "autocorrelation"), (normal, "normality")):
            p = check.at[f"osa_{test}_p"]
            verdict = "untested" if np.isnan(p) else f"p = {p:.2g}"
            own.set_title(f"{check['index']}: {test} {verdict}", color=VERMILION if p <= 0.05 else "black")
    return figure


def _checklist(result: Assessment) -> Figure:
    rows = [
        (check, passed, textwrap.fill(text, 80))
        for check, passed, text in result.checklist.itertuples(index=False)
    ]
    edges = np.cumsum([0, *(1.6 + text.count("\n") for *_, text in rows)])
    figure, (axes,) = panels(size=(9, 0.6 + 0.19 * edges[-1]))
    for (check, passed, text), top, bottom in zip(rows, edges, edges[1:], strict=False):
        colour = {"pass": GREEN, "fail": VERMILION}.get(passed, GREY)
        axes.axhspan(top + 0.08, bottom - 0.08, color=colour, alpha=0.15, linewidth=0)
        for left, words, weight in ((0.01, check, "normal"), (0.23, passed, "bold"), (0.37, text, "normal")):
            axes.text(left, (top + bottom) / 2, words, va="center", fontweight=weight)
    axes.set(xlim=(0, 1), ylim=(edges[-1], 0), title=f"{result.stock}: acceptance checklist")
    axes.set_axis_off()
    return figure


def _residuals(result: Assessment) -> Figure:
    series = _each_series(result)
    figure, axes = panels(2 * len(series), size=(4.6, 2.8))
    for (check, rows), fit, residual in zip(series, axes[::2], axes[1::2], strict=True):
        name, p = check["index"], check["runs_p"]
        _band(fit, rows, "fitted", label="fitted")
        fit.plot(_times(rows), rows["observed"], "o", color="black", markersize=3, label="observed")
        fit.set_ylim(0, min(fit.get_ylim()[1], 3 * np.nanmax(rows[["fitted", "observed"]])))
        _by_year(fit, f"{name} (its own unit)")
        _bars(residual, rows, "residual")
        # The continuous model tests only its one-step-ahead residuals, which have their own figure.
        runs = "too short for a runs test" if np.isnan(p) else f"runs test p = {p:.2g}"
        residual.set_title(f"{name}: " + (f"RMSE {check['rmse']:.2g}" if len(result.states) else runs))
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
    peels, last_years = result.retrospective.groupby("peel"), result.peels.set_index("peel")["last_year"]
    whole = result.trajectory if len(result.states) else result.trajectory.iloc[:-1]
    for axes, name, mohn in zip(all_axes, _LABELS, result.mohn.to_dict("records"), strict=False):
        _ratio(axes, whole, name, colour="black", label="all years")
        for (peel, rows), colour in zip(peels, _colours(len(peels)), strict=True):
            label = f"to {last_years[peel]}"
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
