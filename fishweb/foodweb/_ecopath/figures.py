"""The web by trophic level, and what becomes of each group's production."""

import textwrap

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MultipleLocator

from fishweb._plot.style import BLUE, GREEN, GREY, ORANGE, SKY, VERMILION, panels
from fishweb._result import Drawings
from fishweb.foodweb._ecopath.result import Balance
from fishweb.foodweb._models.ecopath.balance import Balanced
from fishweb.foodweb._models.ecopath.inputs import DETRITUS, PRODUCER

_KINDS = {"consumer": BLUE, "fished": ORANGE, "producer": GREEN, "detritus": GREY, "EE above 1": VERMILION}
_LEAST_SHARE = 0.02  # Of a diet, for a link to be drawn.
_MARGINS = (45, 15, 50, 30)  # Left, right, below and above, in points.


def figures(result: Balance) -> Drawings:
    return {"web": web, "losses": losses}


def web(result: Balance) -> Figure:
    """Each group at its trophic level, above its food. Everything is laid out in points."""
    balanced = result._balanced
    levels, count = balanced.trophic_level, len(balanced.groups)
    font = 9 if count <= 30 else 7.5
    labels = [_wrapped(name) for name in balanced.groups]
    logs = np.log(balanced.biomass)
    radii = 2.5 + (8 if count <= 30 else 6) * (logs - logs.min()) / max(np.ptp(logs), 1)
    per_level = np.clip(70 + 2.0 * count, 90, 260) * min(1, 4.5 / max(np.ptp(levels), 1))
    heights = (levels - 1) * per_level
    lines = [label.split("\n") for label in labels]
    halves = np.maximum([0.31 * font * max(map(len, own)) for own in lines], radii) + 2
    bottoms = heights - radii - 3 - 1.2 * font * np.array([len(own) for own in lines])
    across, width = _spread(_wishes(balanced), halves, bottoms, heights + radii + 1, max(460, 10 * count))
    low, high = bottoms.min() - 8, heights.max() + 20

    left, right, below, above = _MARGINS
    size = np.array([width + left + right, high - low + below + above])
    figure, (panel,) = panels(size=(size[0] / 72, size[1] / 72))
    figure.set_layout_engine("none")
    panel.set_position((left / size[0], below / size[1], width / size[0], (high - low) / size[1]))
    panel.set(
        xlim=(0, width), ylim=(1 + low / per_level, 1 + high / per_level), xticks=[], ylabel="Trophic level"
    )
    panel.yaxis.set_major_locator(MultipleLocator(0.5))
    panel.spines["bottom"].set_visible(False)
    places = np.column_stack([across, levels])
    links = np.argwhere(balanced.diet[:-1] >= _LEAST_SHARE)
    shares = balanced.diet[links[:, 0], links[:, 1]]
    faintest = 0.2 if count <= 30 else 0.07
    shades = [to_rgba("#44535f", faintest + 0.35 * min(share, 1)) for share in shares]
    panel.add_collection(
        LineCollection(list(places[links]), linewidths=0.3 + 2 * shares, colors=shades, zorder=1)
    )
    kinds = _kinds(balanced)
    panel.scatter(
        across, levels, (2 * radii) ** 2, [_KINDS[kind] for kind in kinds], edgecolors="w", zorder=3
    )
    for label, place, radius in zip(labels, places, radii, strict=True):
        panel.annotate(
            label,
            place,
            (0, -radius - 2),
            textcoords="offset points",
            ha="center",
            va="top",
            fontsize=font,
            bbox={"fc": "w", "ec": "none", "alpha": 0.8, "pad": 0.5},
            zorder=2,
        )
    marks = [
        Line2D([], [], ls="", marker="o", color=c, label=kind) for kind, c in _KINDS.items() if kind in kinds
    ]
    figure.legend(
        handles=marks,
        loc="lower center",
        ncols=len(marks),
        title="Larger dots have more biomass, on a log scale. "
        f"Lines show shares of a diet from {_LEAST_SHARE:.0%}.",
        title_fontsize=8,
    )
    panel.set_title(f"{balanced.inputs.name}: who eats whom")
    return figure


def _wrapped(name: str) -> str:
    return textwrap.fill(
        name, min(max(13, len(name) // 2 + 3, *map(len, name.split())), 20), max_lines=3, placeholder="…"
    )


def _kinds(balanced: Balanced) -> list[str]:
    conditions = {
        "EE above 1": np.isin(range(len(balanced.groups)), balanced.unbalanced),
        "detritus": balanced.types == DETRITUS,
        "producer": balanced.types == PRODUCER,
        "fished": balanced.landings.any(axis=1),
    }
    return np.select(list(conditions.values()), list(conditions), "consumer").tolist()


def _wishes(balanced: Balanced) -> np.ndarray:
    """From 0 to 1 among the groups of a like level: first those that live on producers, last on detritus."""
    count, levels = len(balanced.groups), balanced.trophic_level
    base = np.linspace(0, 0.1, count) + (balanced.types == DETRITUS)
    eaten = balanced.diet[:-1] / np.maximum(balanced.diet[:-1].sum(axis=0), 1e-300)
    origin = np.linalg.solve(np.eye(count) - 0.999 * eaten.T, base * ~eaten.any(axis=0))
    near = np.exp(-(((levels[:, None] - levels) / 0.4) ** 2))
    ranks = np.argsort(np.argsort(origin, kind="stable"))
    return (near * (0.5 + 0.5 * np.sign(ranks[:, None] - ranks))).sum(axis=1) / near.sum(axis=1)


def _spread(
    wishes: np.ndarray, halves: np.ndarray, bottoms: np.ndarray, tops: np.ndarray, width: float
) -> tuple[np.ndarray, float]:
    """Places near the wishes at which no two boxes overlap, and the width that this takes."""
    beside = (bottoms[:, None] < tops) & (bottoms < tops[:, None])
    while True:
        across = np.full(len(wishes), np.nan)
        for at in np.argsort(wishes, kind="stable"):
            others = beside[at] & ~np.isnan(across)
            centres, room = across[others], halves[others] + halves[at]
            wish = halves[at] + wishes[at] * (width - 2 * halves[at])
            tried = np.concatenate([[wish], centres - room, centres + room])
            free = (abs(tried[:, None] - centres) > room - 1e-6).all(axis=1)
            tried = tried[free & (tried >= halves[at]) & (tried <= width - halves[at])]
            if not tried.size:
                break
            across[at] = tried[np.argmin(abs(tried - wish))]
        else:
            return across, width
        width *= 1.08


def losses(result: Balance) -> Figure:
    """The share of each group's production that is eaten, caught and accumulated. Their sum is its EE."""
    balanced = result._balanced
    order = np.argsort(balanced.trophic_level, kind="stable")
    production = balanced.biomass * balanced.pb
    flows = {
        "eaten": (balanced.consumption[:-1].sum(axis=1), BLUE),
        "caught": ((balanced.landings + balanced.discards).sum(axis=1), ORANGE),
        "accumulated": (balanced.accumulation, SKY),
    }
    figure, (panel,) = panels(size=(7, 1.4 + 0.16 * len(order)))
    rows, ends = np.arange(len(order)), np.zeros(len(order))
    for words, (flow, colour) in flows.items():
        if flow.any():
            shares = (flow / np.where(production > 0, production, np.inf))[order]
            panel.barh(rows, shares, left=ends * (shares > 0), color=colour, label=words)
            ends = ends + np.maximum(shares, 0)
    panel.axvline(1, color=VERMILION, linewidth=1, label="all of it")
    panel.set_yticks(
        rows, [textwrap.shorten(balanced.groups[at], 40, placeholder="…") for at in order], fontsize=8
    )
    panel.set(ylim=(-0.7, len(order) - 0.3), xlabel="Share of production (the sum is EE)")
    panel.set_xlim(right=min(max(ends.max(), 1), 3) * 1.03)
    panel.set_title(f"{balanced.inputs.name}: what becomes of production")
    figure.legend(loc="outside lower center", ncols=4)
    return figure
