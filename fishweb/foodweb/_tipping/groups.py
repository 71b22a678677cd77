"""Where each of many groups is safe, has two states or is lost, along one parameter."""

from matplotlib.figure import Figure
from matplotlib.patches import Patch

from fishweb._plot.style import GREEN, GREY, ORANGE, panels
from fishweb.foodweb._labels import label
from fishweb.foodweb._tipping.findings import Findings
from fishweb.foodweb._tipping.plane import LOST
from fishweb.foodweb._tipping.result import TippingPoints
from fishweb.foodweb._tipping.zones import spans

_STATES = {"safe": (GREEN, "safe"), "two_states": (ORANGE, "two states")}


def groups(result: TippingPoints) -> Figure:
    """A bar for each group that is not safe throughout, and one for all the others."""
    web, found = result.web, Findings(result)
    shown = [name for name in found.species if spans(result.ranges, name, "safe") != [found.span]]
    others = [name for name in found.species if name not in shown]
    rows = {name: web._model.label(name) for name in shown}
    if others:
        rows[others[0]] = f"{'The other' if shown else 'All'} {len(others)}"
    figure, (panel,) = panels(size=(7.5, 1.6 + 0.24 * len(rows)))
    low, high = found.span
    for place, name in enumerate(rows):
        panel.barh(place, high - low, 0.7, low, color="w", edgecolor=GREY, linewidth=0.5)
        for state, (colour, _) in _STATES.items():
            for first, last in spans(result.ranges, name, state):
                panel.barh(place, last - first, 0.7, first, color=colour, alpha=0.6)
    panel.set_yticks(range(len(rows)), list(rows.values()))
    panel.set(xlabel=label(found.path, web), xlim=found.span, ylim=(len(rows) - 0.5, -0.5))
    keys = {words: Patch(color=colour, alpha=0.6, linewidth=0) for colour, words in _STATES.values()}
    keys["lost" + ", or not known" * result.failed] = LOST
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=3)
    figure.suptitle(web.name + ": see the warnings before using this" * result.failed)
    return figure
