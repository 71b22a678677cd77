"""Projections over time, and over a grid of fishing."""

import functools
import textwrap

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fishweb._plot.style import BLUE, COLOURS, SEQUENTIAL, VERMILION, panels, whole_numbers
from fishweb._result import Drawings
from fishweb.age._project.result import FishingMap, Projection
from fishweb.age._quantities import QUANTITIES

_MOST_SCENARIOS = 18


def figures(result: Projection | FishingMap) -> Drawings:
    if isinstance(result, FishingMap):
        return {"map": fishing_map}
    fans: Drawings = {name: functools.partial(_fan, name) for name in QUANTITIES}
    return fans | {"medians": medians} | ({} if result.settings["limit"] is None else {"risk": risk})


def _label(quantity: xr.DataArray) -> str:
    unit = quantity.attrs["units"]
    return QUANTITIES[str(quantity.name)] + (f" ({unit})" if unit else "")


def _shown(result: Projection) -> tuple[list[str], str | None]:
    names = list(result.data["scenario"].values)
    return names[:_MOST_SCENARIOS], f"First {_MOST_SCENARIOS} scenarios" if names[_MOST_SCENARIOS:] else None


def _fan(quantity: str, result: Projection) -> Figure:
    names, caption = _shown(result)
    data, levels = result.data[quantity], result.data["quantile"].values
    years, limit = result.data["year"].values, result.settings["limit"]
    descriptions = {one["name"]: one["description"] for one in result.settings["model"]["scenario"]}
    size = (6.0, 3.8) if len(names) == 1 else (3.4, 2.5)
    figure, axes = panels(len(names), columns=2 if len(names) == 4 else 3, size=size, sharey=True)
    for panel, name in zip(axes, names, strict=True):
        paths = data.sel(scenario=name)
        for depth, (low, high) in enumerate(zip(levels[: len(levels) // 2], levels[::-1], strict=False)):
            band = paths.sel(quantile=low), paths.sel(quantile=high)
            shade = 0.15 + 0.5 * depth / len(levels)
            panel.fill_between(
                years, *band, color=BLUE, alpha=shade, lw=0, label=f"{100 * low:g}-{100 * high:g}%"
            )
        panel.plot(years, paths.sel(quantile=0.5), color=BLUE, label="median")
        if quantity == "ssb" and limit is not None:
            panel.axhline(limit, color=VERMILION, linestyle="--", linewidth=1, label="limit")
        title = f"{name}: {descriptions[name]}" if descriptions[name] else name
        panel.set_title(textwrap.fill(title, 42, max_lines=2), fontsize=9)
        whole_numbers(panel, 4)
    axes[0].set_ylim(bottom=0)
    figure.supxlabel("Year", fontsize=10)
    figure.supylabel(_label(data), fontsize=10)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5, title=caption)
    return figure


def _by_scenario(result: Projection, series: dict[str, xr.DataArray]) -> tuple[Figure, list[Axes]]:
    names, caption = _shown(result)
    figure, axes = panels(len(series), size=(4.8, 3.5))
    for panel, (label, values) in zip(axes, series.items(), strict=True):
        for position, name in enumerate(names):
            style = ("-", "--", ":")[position // 3 % 3]
            colour = COLOURS[position % 3 + 3 * (position // 9)]
            panel.plot(values["year"], values.sel(scenario=name), style, color=colour)
        panel.set(xlabel="Year", ylabel=label, ylim=(0, None))
        whole_numbers(panel)
    labels = [textwrap.shorten(name, 30) for name in names]
    figure.legend(axes[0].lines, labels, loc="outside right center", title=caption or "Scenario")
    return figure, axes


def medians(result: Projection) -> Figure:
    series = (result.data[name].sel(quantile=0.5) for name in ("ssb", "yield"))
    return _by_scenario(result, {f"Median {_label(one)[0].lower()}{_label(one)[1:]}": one for one in series})[
        0
    ]


def risk(result: Projection) -> Figure:
    series = {"Below the limit that year (%)": "risk", "Below the limit in any year so far (%)": "risk_ever"}
    figure, axes = _by_scenario(result, {label: 100 * result.data[name] for label, name in series.items()})
    for panel in axes:
        panel.set_ylim(-2, 102)
    return figure


def fishing_map(result: FishingMap) -> Figure:
    data = result.data
    layers = {_label(data[name]) + ", median": data[name] for name in ("ssb", "yield")}
    if "risk" in data:
        layers[f"Risk of SSB below {result.settings['limit']:,g} (%)"] = 100 * data["risk"]
    figure, axes = panels(len(layers), columns=3, size=(3.9, 3.5))
    x, y, age = data["adult"].values, data["juvenile"].values, result.settings["adult_age"]
    for panel, (title, values) in zip(axes, layers.items(), strict=True):
        is_risk = values.name == "risk"
        colours, top = (SEQUENTIAL + "_r", 100) if is_risk else (SEQUENTIAL, None)
        mesh = panel.pcolormesh(x, y, values, cmap=colours, shading="nearest", vmin=0, vmax=top)
        figure.colorbar(mesh, ax=panel)
        if is_risk and min(values.shape) > 1 and values.min() < 5 < values.max():
            panel.clabel(panel.contour(x, y, values, [5], colors="black", linewidths=1), fmt="%g%%")
        panel.set(title=title, xlabel=f"Adult F, from age {age} (per year)", ylabel="Juvenile F (per year)")
        here = result.current["adult"], result.current["juvenile"]
        panel.plot(*here, "o", color="white", markeredgecolor="black")
    label = f"Scenario {result.settings['scenario']}; colours show {result.settings['last_year']}"
    figure.legend(axes[0].lines, [label], loc="outside upper center")
    return figure
