"""The interactive part of a sweep's page: the grid, packed for `explorer.js`, and plotly to draw it."""

import base64
import json
import math
from collections.abc import Mapping
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fishweb._plot.style import COLOURS
from fishweb._result import Result
from fishweb.foodweb._community import DEPLETED, TOTAL_YIELD
from fishweb.foodweb._models.web import FoodWeb
from fishweb.foodweb._sweep.groups import relative_biomass
from fishweb.foodweb._sweep.result import SweepResult

# At four bytes each, the values then stay small enough to send by e-mail.
MOST_VALUES = 2_000_000
MOST_PER_AXIS = 1000
_WHOLE = "All groups"
_WORDS = {TOTAL_YIELD: "total yield", DEPLETED: "number below a fifth of unfished"}
# The variables on offer. Each may have the `group` under which it is picked, and its `words` there.
Choices = dict[str, dict[str, str]]


def explorer(result: Result) -> tuple[str, list[str]]:
    """The markup and the scripts that bring it to life. Both are empty for a single point."""
    data: xr.Dataset = result._parts()["data"]
    if isinstance(result, SweepResult) and result.groups:
        shares = {species: relative_biomass(result.web, data, species) for species in result.web.species}
        data, choices = community_choices(result.web, data, shares, "biomass / unfished")
        return section(data, choices, TOTAL_YIELD)
    names = _outputs(data, result.settings)
    first = _first_output(names, [str(dim) for dim in data["status"].dims], result.settings)
    return section(data, {name: {} for name in names}, first)


def community_choices(
    web: FoodWeb, data: xr.Dataset, shares: Mapping[str, xr.DataArray], share_words: str
) -> tuple[xr.Dataset, Choices]:
    """The totals, then a few outputs of each group. Extremes and last values would treble the page."""
    model = web._model
    totals = [name for name in (TOTAL_YIELD, DEPLETED, "regime", "drifting", "status") if name in data]
    choices = {name: {"group": _WHOLE, "words": _WORDS.get(name, name)} for name in totals}
    data = data.assign({f"{name}.relative": share.assign_attrs(units="") for name, share in shares.items()})
    others = [
        name for name in model.states if not (model.species_of(name) or name.partition(".")[0] in shares)
    ]
    for owner in sorted((*model.species, *others), key=lambda name: model.label(name).casefold()):
        biomass = model.biomass_of(owner) if owner in shares else owner
        own = {f"{owner}.relative": share_words, biomass: model.biomass_words}
        catches = {name: end for end in ("yield", "discards") if (name := f"{owner}.{end}") in data}
        own |= {name: end for name, end in catches.items() if (data[name] > 0).any()}
        own |= {f"{owner}.{end}": end.replace("_", " ") for end in ("persists", "can_invade")}
        choices |= {
            name: {"group": model.label(owner), "words": words} for name, words in own.items() if name in data
        }
    return data, choices


def section(data: xr.Dataset, choices: Choices, first: str) -> tuple[str, list[str]]:
    dims, names = [str(dim) for dim in data["status"].dims], list(choices)
    if data["status"].size < 2:
        return "", []
    shape = _thinned_shape([data.sizes[dim] for dim in dims], MOST_VALUES // len(names))
    shown = data[names].isel(
        {dim: _spread(data[dim].values, size) for dim, size in zip(dims, shape, strict=True)}
    )
    grid = {
        "axes": [
            {"name": dim, "units": _units(data[dim]), "values": shown[dim].values.tolist()} for dim in dims
        ],
        "outputs": [
            _packed(shown[name].broadcast_like(shown["status"]).transpose(*dims)) | choices[name]
            for name in names
        ],
        "first": first,
        "colours": COLOURS,
    }
    note = ""
    if shown["status"].size < data["status"].size:
        kept = ", ".join(f"{shown.sizes[dim]:,} of {data.sizes[dim]:,} values of {dim}" for dim in dims)
        note = (
            f'<p class="note" id="thinned">This view is thinned to {escape(kept)}, so a narrow '
            "feature may be missing. The finding and the saved data cover every point.</p>"
        )
    packed = json.dumps(grid, allow_nan=False).replace("<", "\\u003c")
    markup = f"""<noscript><p class="note">This view needs JavaScript. The figures do not.</p></noscript>
<div id="controls"></div>
<p class="note">Hover for values. Click a point, or move the sliders, to see the slices through it.
A failed point is grey on the map and a cross in the slices.</p>{note}
<div id="point"></div><p id="reading" aria-live="polite"></p>
<div id="views"><div id="map"></div><div id="slices"></div></div>
<script type="application/json" id="grid">{packed}</script>"""
    from plotly.offline import get_plotlyjs

    own = Path(__file__).with_name("explorer.js").read_text(encoding="utf-8")
    return markup, [get_plotlyjs().replace("\r\n", "\n"), own]


def _outputs(data: xr.Dataset, settings: dict[str, Any]) -> list[str]:
    """Every variable on the grid: the outputs, then what is not their range or last value, then those."""
    grid = set(data["status"].dims)
    names = [str(name) for name, variable in data.data_vars.items() if set(variable.dims) <= grid]
    return sorted(
        names, key=lambda name: (name not in settings["outputs"], name.endswith((".min", ".max", ".final")))
    )


def _first_output(names: list[str], dims: list[str], settings: dict[str, Any]) -> str:
    """The biomass of a species whose parameter is varied, or else the first output."""
    adults = (f"{dim.partition('.')[0]}{ending}" for dim in dims for ending in (".adults", ""))
    return next((name for name in adults if name in settings["outputs"]), names[0])


def _thinned_shape(sizes: list[int], most: int) -> list[int]:
    """The longest axes give way first, so that short ones keep every value."""
    longest = min(max(sizes), MOST_PER_AXIS)
    while longest > 2 and math.prod(min(size, longest) for size in sizes) > most:
        longest -= 1
    return [min(size, longest) for size in sizes]


def _spread(values: np.ndarray, count: int) -> np.ndarray:
    """Evenly spread positions, both ends among them, in rising order of value."""
    order = np.argsort(values, kind="stable") if values.dtype.kind in "iuf" else np.arange(len(values))
    return order[np.linspace(0, len(values) - 1, count).round().astype(int)]


def _units(variable: xr.DataArray) -> str:
    units = str(variable.attrs.get("units", ""))
    return "" if units == "1" else units


def _packed(variable: xr.DataArray) -> dict[str, Any]:
    values, levels = variable.values.ravel(), None
    if values.dtype.kind == "b":
        levels = ["no", "yes"]
    elif values.dtype.kind not in "iuf":
        codes, labels = pd.factorize(values.astype(object), sort=True)
        values, levels = np.where(codes < 0, np.nan, codes), [str(text) for text in labels]
    with np.errstate(over="ignore"):
        content = values.astype("<f4").tobytes()
    return {
        "name": str(variable.name),
        "units": _units(variable),
        "levels": levels,
        "values": base64.b64encode(content).decode(),
    }
