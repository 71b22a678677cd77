"""Catch curves, and the mortality that they give."""

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from fishweb._plot.style import BLUE, GREY, VERMILION, panels, whole_numbers
from fishweb._result import Drawings
from fishweb.age._catch_curve.result import CatchCurves

_MOST_PANELS = 60


def figures(result: CatchCurves) -> Drawings:
    return {"curves": catch_curves} | ({"mortality": mortality} if len(result.table) > 1 else {})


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
