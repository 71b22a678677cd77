"""Equilibrium curves with their reference points."""

import itertools

import numpy as np
from matplotlib.figure import Figure

from fishweb._plot.style import COLOURS, GREY, panels
from fishweb._result import Drawings
from fishweb.age._quantities import QUANTITIES
from fishweb.age._reference.result import ReferencePoints


def figures(result: ReferencePoints) -> Drawings:
    return {"equilibrium": reference_points}


def reference_points(result: ReferencePoints) -> Figure:
    labels = {
        "yield_per_recruit": "Yield per recruit (unit of weight)",
        "spr": "SSB per recruit (share of unfished)",
    }
    if "ssb" in result.curve:
        unit = result.settings.get("model", {}).get("units", {}).get("biomass") or "recruits x weight"
        labels |= {name: f"{QUANTITIES[name]} ({unit})" for name in ("yield", "ssb")}
    figure, axes = panels(len(labels), size=(4.4, 3.0))
    points = result.points.loc[np.nan_to_num(result.points["f"]) > 0]
    for panel, (name, label) in zip(axes, labels.items(), strict=True):
        panel.plot(result.curve["f"], result.curve[name], color=GREY)
        for (_, point), marker, colour in zip(
            points.iterrows(), itertools.cycle("os^vDXP"), itertools.cycle(COLOURS[:6]), strict=False
        ):
            text = f"{point['point']} = {point['f']:.3f}"
            panel.plot(point["f"], point[name], marker, color=colour, label=text, clip_on=False)
        panel.set(xlabel="Fishing mortality F (per year)", ylabel=label, xlim=0, ylim=0)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
    return figure
