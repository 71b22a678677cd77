"""Marks on a long-run map: where a species is collapsed, and where its loss would be for good."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy  # Its parts load on first use.
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from fishweb._plot import style as _style
from fishweb._plot.style import VERMILION

COLLAPSED, UNKNOWN = "#E4E4E4", "#888888"
_FOR_GOOD = "persists, but a loss is for good"
_LINES = ("-", "--", ":", "-.")


def _boundary(panel: Axes, data: xr.Dataset, species: str, paths: list[str], **style: Any) -> None:
    """A gradual collapse lies where the invasion rate would pass through zero, and a sudden one halfway."""
    rate, collapsed, sudden = (
        data[f"{species}.{name}"].transpose(*paths).values
        for name in ("invasion_rate", "collapsed", "for_good")
    )
    size = np.maximum(np.abs(rate), 1e-12)
    size = np.where(sudden, scipy.ndimage.maximum_filter(np.where(collapsed, size, 1e-12), 3), size)
    signed = np.where(collapsed, -size, size)
    panel.contour(*(data[path] for path in paths), signed.T, [0], linewidths=1.2, **style)


def _write_inside(panel: Axes, region: xr.DataArray, word: str) -> None:
    """As far as can be from the region's edge, if there is room."""
    padded: Any = scipy.ndimage.distance_transform_edt(np.pad(region.values, 1), 1 / np.array(region.shape))
    depth = padded[1:-1, 1:-1]
    if depth.max() > 0.08 + 0.5 / min(region.shape):
        deepest = np.argwhere(depth == depth.max())
        axes = [region[dim].values for dim in region.dims]
        place = []
        for axis, at in zip(axes, deepest[len(deepest) // 2], strict=True):
            left, right = np.interp([0.13, 0.87], [0, 1], axis[[0, -1]])  # The word must fit in the panel.
            place.append(min(max(edges(axis)[at : at + 2].mean(), left), right))
        x, y = place
        panel.text(x, y, word, ha="center", va="center", color=_style.GREY)


def mark_map(
    panel: Axes, data: xr.Dataset, own: str | None, paths: list[str], species: Mapping[str, str]
) -> dict[str, Any]:
    """Marks where the panel's own species is collapsed or could not return, and where others collapse.

    `species` gives the name by which to show each.
    """
    marks: dict[str, Any] = {}
    changing = [
        name for name in species if data[f"{name}.collapsed"].any() and data[f"{name}.persists"].any()
    ]
    for name, line in zip(changing, _LINES, strict=False):
        _boundary(panel, data, name, paths, colors="k", linestyles=line)
        marks[f"collapse boundary of {species[name]}"] = Line2D(
            [], [], color="k", linestyle=line, linewidth=1.2
        )
    if own is not None and (collapsed := data[f"{own}.collapsed"]).any():
        mesh(panel, collapsed.where(collapsed), paths, cmap=ListedColormap([COLLAPSED]))
        marks["collapsed"] = Patch(fc=COLLAPSED, ec="0.6")
        _write_inside(panel, collapsed.transpose(*paths), "collapsed")
    if own is not None and (for_good := data[f"{own}.for_good"]).any():
        inside = for_good.transpose(*paths).values.T.astype(float)
        axes = [data[path] for path in paths]
        panel.contourf(*axes, inside, [0.5, 2], colors="none", hatches=["/////"]).set_edgecolor(VERMILION)
        panel.contour(*axes, inside, [0.5], colors=VERMILION, linewidths=1)
        marks[_FOR_GOOD] = Patch(fc="none", ec=VERMILION, hatch="/////")
    return marks


def mark_curve(panel: Axes, data: xr.Dataset, species: str, path: str) -> dict[str, Any]:
    marks, axis = {}, data[path].values
    data = data.assign({f"{species}.unknown": data["status"] != "ok"})
    for words, name, style in (
        ("collapsed", "collapsed", {"fc": COLLAPSED, "ec": "none"}),
        ("undecided or failed", "unknown", {"fc": UNKNOWN, "ec": "none", "alpha": 0.5}),
        (_FOR_GOOD, "for_good", {"fc": "none", "ec": VERMILION, "hatch": "///", "lw": 0}),
    ):
        for first, end in np.flatnonzero(
            np.diff(data[f"{species}.{name}"].values, prepend=False, append=False)
        ).reshape(-1, 2):
            marks[words] = panel.axvspan(*edges(axis)[[first, end]], zorder=0, **style)
    return marks


def edges(axis: np.ndarray) -> np.ndarray:
    return np.concatenate([axis[:1], (axis[1:] + axis[:-1]) / 2, axis[-1:]])


def mesh(panel: Axes, values: xr.DataArray, paths: list[str], **colours: Any) -> Any:
    bounds = [edges(values[path].values) for path in paths]
    return panel.pcolormesh(*bounds, values.transpose(*paths).values.T, rasterized=True, **colours)
