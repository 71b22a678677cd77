"""An optimum: where it lies in the sweep, and the run under it."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from fishweb._plot.style import BLUE, GREY, SEQUENTIAL, VERMILION, panels
from fishweb._result import Drawings
from fishweb.foodweb._labels import label, title, units
from fishweb.foodweb._optimise.result import Optimum

_MOST_PANELS = 12


def figures(result: Optimum) -> Drawings:
    return {"years": years, "sweep": sweep} if result.settings["yearly"] else {"sweep": sweep, "years": years}


def sweep(result: Optimum) -> Figure:
    """The objective over the swept constant rates."""
    settings, web, points = result.settings, result.web, result.sweep
    paths, weights = list(settings["free"]), settings["maximise"]
    name = label(next(iter(weights)), web) if list(weights.values()) == [1] else "Weighted sum of outputs"
    if len(weights) > 1 and set(weights.values()) == {1} and all(own.endswith(".yield") for own in weights):
        name = f"Total yield ({units(next(iter(weights)), web)})"
    plane = len(paths) == 2
    figure, axes = panels(1 if plane else len(paths), size=(6, 4.4) if len(paths) <= 2 else (4.4, 3.3))
    star = {"marker": "*", "ms": 13, "color": VERMILION, "mec": "w", "ls": "", "clip_on": False, "zorder": 4}
    star["label"] = "best plan's mean" if settings["yearly"] else "optimum"
    best, more = result.schedule[paths].mean(), []
    if plane:
        more = _plane(axes[0], result, paths, name)
        axes[0].plot(*best, **star)
    for panel, path in zip([] if plane else axes, paths, strict=False):
        for keeps, colour, words in ((False, "0.75", "breaks a floor"), (True, BLUE, "constant rates")):
            some = points[points["keeps_floors"] == keeps].dropna()
            if len(some):
                panel.plot(some[path], some["objective"], ".", color=colour, markersize=4, label=words)
        panel.plot(best[path], result.objective, **star)
        panel.set(xlabel=label(path, web), ylabel=name)
    figure.legend(handles=axes[0].get_legend_handles_labels()[0] + more, loc="outside lower center", ncols=3)
    first = settings["years"] - settings["counted_years"] + 1
    figure.suptitle(f"{web.name}: means over years {first} to {settings['years']}", fontsize=10)
    return figure


def _plane(panel: Axes, result: Optimum, paths: list[str], name: str) -> list[Patch]:
    value, keeps = (
        result.sweep.pivot(index=paths[1], columns=paths[0], values=column)
        for column in ("objective", "keeps_floors")
    )
    across, up = value.columns.to_numpy(), value.index.to_numpy()
    panel.figure.colorbar(panel.pcolormesh(across, up, value, cmap=SEQUENTIAL, rasterized=True), label=name)
    panel.set(xlabel=label(paths[0], result.web), ylabel=label(paths[1], result.web))
    panel.set(xlim=across[[0, -1]], ylim=up[[0, -1]])
    if keeps.all(axis=None):
        return []
    panel.contourf(across, up, keeps.astype(float), [-1, 0.5], colors="w", alpha=0.45, hatches=["///"])
    return [Patch(fill=False, hatch="///", label="breaks a floor")]


def years(result: Optimum) -> Figure:
    """The rates, what is maximised, and every species' biomass, with the floors."""
    settings, web, run = result.settings, result.web, result.run
    paths = list(settings["free"]) if settings["yearly"] else []
    weights, floors, headline = settings["maximise"], settings["floors"], web._model.headline_outputs
    names = list(dict.fromkeys([*weights, *floors, *headline]))
    if (
        len(names) > _MOST_PANELS
    ):  # The largest earners, the tightest floors and the biomasses that fall most.
        earners = sorted(weights, key=lambda name: -abs(weights[name] * run[name].mean()))[:4]
        tightest = sorted(floors, key=lambda name: run[name].min() / floors[name])[:4]
        fallen = sorted(headline, key=lambda name: run[name].iloc[-1] / (run[name].max() or 1))
        names = list(dict.fromkeys([*earners, *tightest, *fallen]))[:_MOST_PANELS]
    figure, axes = panels(len(paths) + len(names), columns=2 + (len(names) > 8), size=(4.4, 2.5))
    for panel, path in zip(axes, paths, strict=False):
        panel.step(run["year"], result.schedule[path], where="mid", color=VERMILION)
        panel.set(title=title(path, web), ylabel=units(path, web).capitalize())
    for panel, name in zip(axes[len(paths) :], names, strict=True):
        panel.plot(run["year"], run[name], color=BLUE)
        panel.set(title=title(name, web), ylabel=units(name, web).capitalize())
        if name in settings["floors"]:
            counted = run["year"].iloc[[-settings["counted_years"], -1]]
            panel.plot(counted, [settings["floors"][name]] * 2, "--", color=GREY, label="floor")
            panel.legend()
    for panel in axes:
        panel.set(xlabel="Year", ylim=(1.08 * min(panel.dataLim.y0, 0), 1.08 * max(panel.dataLim.y1, 0) or 1))
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    return figure
