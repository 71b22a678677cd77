"""Who gains, who loses and who falls first, in a sweep of a whole community."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from fishweb._core.text import counted, extent, some, text_table
from fishweb.foodweb._community import DEPLETED, TOTAL_YIELD, gains_and_losses, is_fishing
from fishweb.foodweb._models.web import FoodWeb, collapsed_below, plain_values
from fishweb.foodweb._sweep.unfished import is_depleted

_MOST_LISTED = 8


def place(values: xr.DataArray, position: int) -> str:
    point = values[np.unravel_index(position, values.shape)]
    return ", ".join(
        f"going {value.item()}" if name == "direction" else f"{name} {value.item():.4g}"
        for name, value in point.coords.items()
    )


def relative_biomass(web: FoodWeb, data: xr.Dataset, species: str) -> xr.DataArray:
    """As a share of that without fishing, unless the group collapses even then."""
    unfished = data[f"{species}.unfished"]
    return data[web._model.biomass_of(species)] / unfished.where(unfished > collapsed_below(web, species))


class Groups:
    """Its arrays are flat, over the points of the sweep."""

    def __init__(self, web: FoodWeb, data: xr.Dataset, collapsed: Callable[[str], xr.DataArray]) -> None:
        self._web, self._model, self._data, self._collapsed = web, web._model, data, collapsed
        self._solved = (data["status"] == "ok").values.ravel()
        self._fishing = [str(path) for path in data["status"].dims if is_fishing(self._model, str(path))]

    def _flat(self, values: xr.DataArray) -> np.ndarray:
        status = self._data["status"]
        return values.variable.set_dims(status.sizes).transpose(*status.dims).values.ravel()

    def _place(self, position: int) -> str:
        return place(self._data["status"], position) or "this point"

    @cached_property
    def _measures(self) -> tuple[np.ndarray, np.ndarray]:
        """How hard each point is fished, and how far its other parameters are from the model's own."""
        fishing, distance = np.zeros((2, len(self._solved)))
        values = plain_values(self._web)
        for path in (str(dim) for dim in self._data["status"].dims if dim != "direction"):
            axis = self._flat(self._data[path])
            if path in self._fishing:
                fishing += axis / (axis.max() or 1)
            else:
                distance += abs(axis - values[path]) / (np.ptp(axis) or 1)
        return fishing.round(12), distance

    def _first(self, where: np.ndarray, *, hardest: bool = False) -> int | None:
        """The least or the most fished of some points, and of those the nearest to the model's own values."""
        fishing, distance = self._measures
        if not (points := np.flatnonzero(where & self._solved)).size:
            return None
        return int(points[np.lexsort((distance[points], fishing[points] * (-1 if hardest else 1)))[0]])

    @cached_property
    def _hardest(self) -> int | None:
        return self._first(self._solved, hardest=True)

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each group, in the order in which they fall below a fifth of their unfished biomass."""
        rows, order, data = [], [], self._data
        for species in self._model.species:
            biomass, unfished = data[self._model.biomass_of(species)], data[f"{species}.unfished"]
            depleted = self._flat(is_depleted(self._web, species, biomass, unfished)) & self._solved
            collapsed = self._flat(self._collapsed(species)) & self._solved
            ratios = self._flat(relative_biomass(self._web, data, species))
            known = ratios[self._solved & ~np.isnan(ratios)]
            firsts = self._first(depleted), self._first(collapsed)
            places = ["" if first is None else self._place(first) for first in firsts]
            lowest, highest = (known.min(), known.max()) if known.size else (np.nan, np.nan)
            rows.append(
                {
                    "group": self._model.label(species),
                    "path": species,
                    "first_depleted_at": places[0],
                    "points_depleted": int(depleted.sum()),
                    "first_collapsed_at": places[1],
                    "points_collapsed": int(collapsed.sum()),
                    "lowest_share_of_unfished": lowest,
                    "highest_share_of_unfished": highest,
                }
            )
            load = np.inf if firsts[0] is None else self._measures[0][firsts[0]]
            order.append((load, -depleted.sum(), np.nan_to_num(lowest, nan=np.inf), len(order)))
        return pd.DataFrame([rows[key[-1]] for key in sorted(order)])

    def lines(self) -> list[str]:
        if self._hardest is None:
            return ["  No point was solved or decided."]
        return [*self._totals(), *self._falls(), *self._changes(self._hardest)]

    def _totals(self) -> list[str]:
        caught, depleted = (
            np.where(self._solved, self._flat(self._data[name]), np.nan) for name in (TOTAL_YIELD, DEPLETED)
        )
        lines, unit = [], self._data[TOTAL_YIELD].attrs.get("units", "") * bool(self._web.biomass_unit)
        if np.nanmax(caught) > 0:
            best = int(np.nanargmax(caught))
            lines.append(
                f"  Largest total yield: {f'{caught[best]:.3g} {unit}'.strip()}, at {self._place(best)}."
            )
            lines += self._safest(caught, depleted) if np.nanmax(depleted, initial=0) > 0 else []
        if not np.isnan(depleted).all():
            lines.append(
                f"  Groups below a fifth of their unfished biomass: "
                f"{extent(np.nanmin(depleted), np.nanmax(depleted))} of {len(self._model.species)}."
            )
        return lines

    def _safest(self, caught: np.ndarray, depleted: np.ndarray) -> list[str]:
        """Only fishing can be chosen, so it must be safe at every value of the other parameters."""
        status = self._data["status"]
        others = [str(dim) for dim in status.dims if dim not in self._fishing]
        safe = status.copy(data=np.where(depleted == 0, caught, 0).reshape(status.shape))
        least, most = safe.min(others), safe.max(others)
        if not self._fishing or not least.max() > 0:
            return []
        best = int(least.values.argmax())
        whatever = f", whatever the {' and '.join(others)}" * bool(others)
        return [
            f"  Largest with no group below a fifth of its unfished biomass{whatever}: "
            f"{extent(least.values.flat[best], most.values.flat[best], 3)}, at {place(least, best)}."
        ]

    def _falls(self) -> list[str]:
        table, lines = self.table, []
        if len(falling := table[table["points_depleted"] > 0]):
            shown = falling.head(_MOST_LISTED)
            columns = {
                "Group": shown["group"],
                "Below a fifth at": [counted(count, "point") for count in shown["points_depleted"]],
                "First at" if self._fishing else "Such as": shown["first_depleted_at"],
                "Collapsed first at" if self._fishing else "Collapsed at": shown["first_collapsed_at"],
            }
            columns = {header: cells for header, cells in columns.items() if any(cells)}
            lines += [
                "Who falls first as fishing rises:" if self._fishing else "Who falls:",
                text_table(columns),
            ]
            if len(falling) > len(shown):
                lines.append(f"  Then {some(falling['group'][len(shown) :], 6)}.")
        if len(lost := table[table["points_collapsed"] > 0]):
            lines.append(f"Collapsed at some point: {some(lost['group'], 10)}.")
        trapped = [
            self._model.label(species)
            for species in table["path"]
            if f"{species}.persists" in self._data
            and (
                self._flat(self._data[f"{species}.persists"] & ~self._data[f"{species}.can_invade"])
                & self._solved
            ).any()
        ]
        if trapped:
            lines.append(f"Persisting at some point where they could not return if lost: {some(trapped)}.")
        doomed = [
            self._model.label(species)
            for species in self._model.species
            if (self._data[f"{species}.unfished"] <= collapsed_below(self._web, species)).any()
        ]
        if doomed:
            lines.append(f"Not counted where they collapse even without fishing: {some(doomed)}.")
        return lines

    def _changes(self, point: int) -> list[str]:
        ratios = {
            species: float(self._flat(relative_biomass(self._web, self._data, species))[point])
            for species in self._model.species
        }
        if np.isnan(list(ratios.values())).all():
            return []
        return [f"At {self._place(point)}, against no fishing:", *gains_and_losses(self._model, ratios)]
