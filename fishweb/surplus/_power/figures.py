"""Figures of a power analysis."""

from itertools import cycle

from matplotlib.figure import Figure

from fishweb._plot.style import GREY, SEQUENTIAL, panels
from fishweb._result import Drawings
from fishweb.surplus._labels import MOST_ROWS, Names, choose_stocks, covariate_step, shortened
from fishweb.surplus._power.result import Power


def figures(result: Power) -> Drawings:
    return {"power": _power, "stocks": _by_stock}


def _theta_label(result: Power) -> str:
    return f"True theta (per {shortened(covariate_step(result.settings))})"


def _power(result: Power) -> Figure:
    """Power against effect size, for each level of noise."""
    figure, (ax,) = panels(size=(5.6, 3.9))
    for (noise, own), marker in zip(result.cells.groupby("noise"), cycle("os^Dv"), strict=False):
        ax.plot(own["theta"], 100 * own["power"], marker=marker, markersize=4, label=f"{noise:g}")
    ax.axhline(5, color=GREY, linestyle="--", linewidth=0.9, label="nominal 5%")
    ax.set(xlabel=_theta_label(result), ylabel="Fits that detect the effect (%)", ylim=(0, 102))
    ax.set_title("Power, and false positives at theta = 0")
    title = "Additive noise (sigmas)" if result.settings["additive"] else "Noise (log SD)"
    ax.legend(title=title)
    return figure


def _by_stock(result: Power, *, stocks: Names = None) -> Figure:
    """Each stock's power, with a panel for each level of noise."""
    names, note = choose_stocks(result.truth["stock"].tolist(), stocks, MOST_ROWS)
    levels = list(result.stocks.groupby("noise"))
    size = (max(2.3, 6 / len(levels)), 1.8 + 0.17 * len(names))
    figure, axes = panels(len(levels), columns=4, size=size, sharey=True)
    for (noise, own), ax in zip(levels, axes, strict=True):
        grid = 100 * own.pivot(index="stock", columns="theta", values="power").loc[names]
        image = ax.imshow(grid, cmap=SEQUENTIAL, vmin=0, vmax=100, aspect="auto", interpolation="none")
        every = -(-grid.shape[1] // 6)
        ax.set_xticks(range(0, grid.shape[1], every), [f"{t:.2g}" for t in grid.columns[::every]], fontsize=8)
        ax.set_yticks(range(len(names)), [shortened(name) for name in names], fontsize=8)
        ax.set_title(f"Noise {noise:g}")
        if ax is axes[0]:
            shrink = min(1.0, 4 / figure.get_figheight())
            figure.colorbar(image, ax=axes, label="Detected (%)", shrink=shrink, pad=0.02)
    figure.suptitle(f"Power by stock{note}; blank where no simulation could be fitted", fontsize=10)
    figure.supxlabel(_theta_label(result), fontsize=10)
    return figure
