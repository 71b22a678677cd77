"""A stock's data at a glance."""

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fishweb._plot.style import GREY, SEQUENTIAL, panels, whole_numbers
from fishweb._result import Drawings
from fishweb.age._data.result import StockData


def figures(result: StockData) -> Drawings:
    return {"data": stock_data}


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
