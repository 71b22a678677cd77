"""Figures of what was estimated from past data."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from fishweb._plot.style import BLUE, COLOURS, GREY, SEQUENTIAL, VERMILION, panels
from fishweb.age import CatchCurves, Reconstruction, Recruitment, ShareEstimate, StockData, StockRecruitFit

_MOST_PANELS = 60


def whole_numbers(axes: Axes, bins: int = 6) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(bins, integer=True, steps=[1, 2, 5, 10]))


def catch_curves(result: CatchCurves) -> Figure:
    by, offset = result.settings["by"], result.settings["offset"]
    curves = result.curves.dropna(subset="z").tail(_MOST_PANELS)
    single = len(curves) == 1
    size = (5.2, 3.8) if single else (2.0, 1.7) if len(curves) > 6 else (3.0, 2.6)
    figure, axes = panels(len(curves), columns=6 if len(curves) > 6 else 3, size=size, sharey=True)
    for panel, row in zip(axes, curves.to_dict("records"), strict=True):
        points = result.points.loc[result.points[by] == row[by]] if by in curves else result.points
        shown = points.loc[points["catch"] + offset > 0]
        faces = [BLUE if used else "white" for used in shown["used"]]
        panel.scatter(
            shown["age"], shown["catch"] + offset, s=16, facecolors=faces, edgecolors=BLUE, zorder=3
        )
        line = points.dropna(subset="fitted")
        panel.plot(line["age"], line["fitted"] + offset, color=VERMILION)
        label = f"{row[by]}: " if by in curves else ""
        flag = "" if row["status"] == "ok" else f"\n{row['status']}"
        panel.set_title(f"{label}Z {row['z']:.2f}, SE {row['z_se']:.2f}{flag}", fontsize=9)
        panel.set(yscale="log", xlim=(result.points["age"].min() - 0.5, result.points["age"].max() + 0.5))
        whole_numbers(panel)
    low, high = axes[0].get_ylim()
    axes[0].yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,), numticks=12))
    axes[0].yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")
    axes[0].yaxis.set_minor_formatter(NullFormatter())
    figure.supxlabel("Age (years)", fontsize=10)
    figure.supylabel(f"Catch{f' + {offset:g}' if offset else ''} (numbers, as given)", fontsize=10)
    keys = [
        Line2D([], [], marker="o", linestyle="", color=BLUE, label="used"),
        Line2D([], [], marker="o", linestyle="", color=BLUE, markerfacecolor="white", label="not used"),
        Line2D([], [], color=VERMILION, label=result.settings["method"]),
    ]
    title = (
        f"The last {_MOST_PANELS} curves" if len(result.curves.dropna(subset="z")) > _MOST_PANELS else None
    )
    figure.legend(handles=keys, loc="outside upper center", ncols=3, title=title)
    return figure


def mortality(result: CatchCurves) -> Figure:
    curves, by = result.curves, result.settings["by"]
    rate = "f" if "f" in curves else "z"
    figure, (axes,) = panels(size=(6.4, 3.6))
    axes.vlines(
        curves[by], curves[f"{rate}_lower"], curves[f"{rate}_upper"], color=GREY, label="95% interval"
    )
    axes.plot(curves[by], curves[rate], "o", color=BLUE, label="estimate")
    flagged = curves.loc[(curves["status"] != "ok") & curves[rate].notna()]
    if len(flagged):
        axes.plot(
            flagged[by], flagged[rate], "X", color=VERMILION, markersize=9, label="rising or negative F"
        )
    axes.axhline(0, color="black", linewidth=0.6)
    name = "Fishing mortality F" if rate == "f" else "Total mortality Z"
    axes.set(xlabel=by.capitalize(), ylabel=f"{name} (per year)")
    whole_numbers(axes)
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def reconstruction(result: Reconstruction) -> Figure:
    yearly = result.yearly
    years, top = yearly["year"], 1.6 * yearly["ssb"].max() or 1.0
    figure, (immature, fishing, biomass) = panels(3, columns=1, size=(6.4, 2.2), sharex=True)
    immature.plot(years, 100 * yearly["immature_share"], "o-", markersize=4)
    immature.set(ylabel="Immature catch\n(% by number)", ylim=(0, 100))
    fishing.plot(years, yearly["f"], "o-", markersize=4)
    fishing.axhline(0, color="black", linewidth=0.6)
    fishing.set(ylabel="Fishing mortality\n(per year)")
    if "ssb_upper" in yearly:
        upper = yearly["ssb_upper"].clip(upper=top)
        biomass.vlines(years, yearly["ssb_lower"], upper, color=GREY, linewidth=0.8)
        biomass.set_title("Bars: 95% limits from F alone, cut off at the top", fontsize=8, loc="right")
    biomass.plot(years, yearly["ssb"], "o-", markersize=4)
    biomass.set(xlabel="Year", ylabel="Spawning biomass\n(t, from thousands and kg)", ylim=(0, top))
    whole_numbers(biomass)
    figure.align_ylabels()
    return figure


def share_estimate(result: ShareEstimate) -> Figure:
    figure, (axes,) = panels(size=(5.6, 3.4))
    axes.plot(result.yearly["year"], result.yearly["ssb"], "o-", label="this stock")
    axes.plot(result.yearly["year"], result.yearly["companion_ssb"], "s--", label="companion stock")
    axes.set(xlabel="Year", ylabel="Spawning biomass (unit as given)", ylim=(0, None))
    whole_numbers(axes)
    figure.legend(loc="outside upper center", ncols=2)
    return figure


def stock_recruit(result: StockRecruitFit) -> Figure:
    pairs = result.pairs
    figure, (curves, residuals) = panels(2)
    ssb = np.linspace(0, 1.05 * pairs["ssb"].max(), 300)
    rows = result.models[["model", "a", "b", "aicc"]].to_numpy()
    for (model, a, b, aicc), colour, dashes in zip(rows, COLOURS, ("--", "-.", ":"), strict=False):
        style, width = ("-", 2.2) if model == result.settings["model"] else (dashes, 1.2)
        recruits = Recruitment(model, a=a, b=b)(ssb)
        curves.plot(ssb, recruits, style, color=colour, linewidth=width, label=f"{model} (AICc {aicc:.1f})")
    curves.plot(pairs["ssb"], pairs["recruits"], "o", color="black", markersize=3)
    curves.set(xlabel="Spawning biomass (unit as given)", ylabel="Recruits (unit as given)", xlim=0, ylim=0)
    dated = "year" in pairs
    residuals.plot(pairs["year" if dated else "ssb"], pairs["residual"], "o", color="black", markersize=3)
    residuals.axhline(0, color=GREY, linewidth=0.8)
    scale = "log recruits" if result.settings["noise"] == "lognormal" else "recruits"
    residuals.set(xlabel="Year" if dated else curves.get_xlabel(), ylabel=f"Residual ({scale})")
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def stock_data(result: StockData) -> Figure:
    names, products = list(result.at_age.columns[2:]), result.sum_of_products
    figure, axes = panels(len(names) + bool(len(products)), columns=3, size=(3.8, 2.6))
    units = {
        "catch": " (thousands)",
        "weight": " (kg)",
        "catch_weight": " (kg)",
        "natural_mortality": " (per year)",
    }
    for panel, name in zip(axes, names, strict=False):
        grid = result.at_age.pivot(index="age", columns="year", values=name)
        mesh = panel.pcolormesh(grid.columns, grid.index, grid, cmap=SEQUENTIAL, shading="nearest", vmin=0)
        mesh.set_clim(0, 1 if name not in units else None)
        figure.colorbar(mesh, ax=panel)
        panel.set(title=name + units.get(name, " (share)"), xlabel="Year", ylabel="Age (years)")
        panel.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    if len(products):
        axes[-1].plot(products["year"], products["ratio"], "o-", markersize=3)
        axes[-1].axhline(1, color=GREY, linewidth=0.8)
        axes[-1].set(title="Sum of products", xlabel="Year", ylabel="Ratio to reported catch")
    for panel in axes:
        whole_numbers(panel, 4)
    return figure
