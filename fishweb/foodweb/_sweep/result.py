"""The result of `sweep`, and what it says in words."""

import dataclasses
import json
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.plot.accessor import DatasetPlotAccessor

from fishweb._core.errors import InputError
from fishweb._core.text import counted, extent, some
from fishweb._result import Result
from fishweb.foodweb._community import DEPLETED, TOTAL_YIELD
from fishweb.foodweb._models.web import FoodWeb, collapsed_below, from_toml, start_biomass
from fishweb.foodweb._presented import Presented
from fishweb.foodweb._solvers import status as _status
from fishweb.foodweb._solvers.blocks import EARLIER_BLOCKS
from fishweb.foodweb._sweep.groups import Groups, place

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SETTINGS = "fishweb_settings"
MOST_YEARS = 1_000_000


class _Plots(DatasetPlotAccessor):
    """Call it for fishweb's own figures, as `plot(figure=None, **options)`. Its methods are xarray's."""

    def __call__(self, figure: str | None = None, **options: Any) -> "Figure":  # pyright: ignore
        return Presented.plot(self._ds, figure, **options)  # pyright: ignore[reportArgumentType]


class Sweep(Presented, xr.Dataset):  # pyright: ignore[reportIncompatibleVariableOverride]
    """An xarray Dataset with the methods of every fishweb result: `plot`, `save`, `summary`, `table`.

    A selection such as `grid.sel({"cod.fishing": slice(0, 1)})` keeps them.
    """

    __slots__ = ()

    def __getattribute__(self, name: str) -> Any:
        # Not a property, since `Sweep.plot` is promised to be a method.
        return _Plots(self) if name == "plot" else object.__getattribute__(self, name)

    def _result(self) -> "SweepResult":
        own = {name: _storable(value) for name, value in self.attrs.items() if name != SETTINGS}
        data = xr.Dataset(self.data_vars, self.coords, own)
        settings = json.loads(self.attrs.get(SETTINGS, "null"))
        if settings is None or not {*settings["outputs"], "status"} <= set(data.data_vars):
            raise InputError(
                "This is no longer a whole sweep. Use xarray's methods on it, or only select from it."
            )
        return SweepResult(settings=settings, warnings=_warnings(data, settings), data=data)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SweepResult(Result):
    kind = "foodweb.sweep"
    title = "Food-web sweep"

    data: xr.Dataset

    @cached_property
    def web(self) -> FoodWeb:
        return from_toml(self.settings["model"])

    @cached_property
    def groups(self) -> Groups | None:
        """Only a sweep of a whole community has them."""
        needed = {TOTAL_YIELD, DEPLETED, *(f"{species}.unfished" for species in self.web.species)}
        whole = self.web.species and needed <= set(self.data.data_vars)
        return Groups(self.web, self.data, self.collapsed) if whole else None

    def tables(self) -> dict[str, pd.DataFrame]:
        return super().tables() | ({"groups": self.groups.table} if self.groups else {})

    @property
    def table(self) -> pd.DataFrame:
        data = self.data.expand_dims([name for name in self.data.coords if name not in self.data.dims])
        table = data.to_dataframe(dim_order=data["status"].dims).reset_index()
        unknown = table["status"] != "ok"
        for name in table.columns if unknown.to_numpy().any() else ():
            if table[name].dtype == bool:
                table[name] = table[name].astype("boolean").mask(unknown)
        return table

    @property
    def failed(self) -> bool:
        return not self.data["status"].isin(["ok", "undecided"]).all()

    def summary(self) -> str:
        data, settings = self.data, self.settings
        axes = [
            f"{path} {data[path].min():g} to {data[path].max():g} ({counted(data[path].size, 'value')})"
            for path in data["status"].dims
            if path != "direction"
        ]
        runs = counted(data["status"].size, "run")
        lines = [f"{self.web.name}: {runs} over {' and '.join(axes) or 'one point'}."]
        if schedule := settings.get("schedule"):
            changes = (
                f"{path} from {values[0]:.4g} to {values[-1]:.4g}" for path, values in schedule.items()
            )
            lines.append(
                f"Under a schedule: {some(changes)}" + ", held thereafter" * settings["long_run"] + "."
            )
        if settings["long_run"]:
            names, counts = np.unique(data["regime"], return_counts=True)
            regimes = ", ".join(f"{names[i]} {counts[i]:,}" for i in np.argsort(-counts, kind="stable"))
            lines.append(f"Long-run regimes: {regimes}.")
            periods = data["period"].where(data["regime"] == "cycle")
            if periods.notnull().any():
                lines.append(f"The cycles last {extent(periods.min().item(), periods.max().item())} years.")
        else:
            lines.append(f"Means over {self.averaged_years}:")
        model = self.web._model
        if self.groups:
            lines += self.groups.lines()
        else:
            lines += [f"  {species}: {self._about(species)}" for species in model.species]
        for name in () if model.species else model.states:
            lines.append(f"  {name}: {data[name].min():.3g} to {data[name].max():.3g}")
        if "direction" in data.dims:
            lines.append(self._hysteresis())
        return "\n".join(lines)

    @property
    def averaged_years(self) -> str:
        last = self.settings["years"] + self.settings.get("first_year", 1) - 1
        return f"years {last - self.settings['averaged_years'] + 1} to {last}"

    def collapsed(self, species: str) -> xr.DataArray:
        """Where a species is absent from the attractor, or after a fixed number of years nearly so."""
        data = self.data
        if self.settings["long_run"]:
            return ~data[f"{species}.persists"] & (data["status"] == "ok")
        return data[self.web._model.biomass_of(species)] <= collapsed_below(self.web, species)

    def for_good(self, species: str) -> xr.DataArray:
        """Where a species persists in the long run, but could not return if it were lost."""
        data = self.data
        return data[f"{species}.persists"] & ~data[f"{species}.can_invade"] & (data["status"] == "ok")

    def _about(self, species: str) -> str:
        data, collapsed = self.data, self.collapsed(species)
        model, standing = self.web._model, ~collapsed & (data["status"] == "ok")
        adults, caught = data[model.biomass_of(species)].where(standing), model.yield_of(species)
        if adults.isnull().all():
            return (
                "collapsed at every point that was decided"
                if collapsed.any()
                else "no point was solved or decided"
            )
        parts = []
        if self.settings["long_run"]:
            persists = data[f"{species}.persists"] & (data["status"] == "ok")
            parts.append(f"persists at {counted(int(persists.sum()), 'point')}")
            if trapped := int(self.for_good(species).sum()):
                parts[-1] += f", and at {trapped:,} of them could not return if lost"
        if collapsed.any():
            parts.append(f"collapsed at {counted(int(collapsed.sum()), 'point')}")
        parts.append(
            f"{model.biomass_words} {extent(adults.min().item(), adults.max().item(), 3)}"
            + " elsewhere" * bool(collapsed.any())
        )
        if caught and (caught := data[caught].where(standing)).max() > 0:
            parts.append(
                f"largest yield {caught.max():.3g} at {place(caught, int(np.nanargmax(caught.values)))}"
            )
        return "; ".join(parts)

    def _hysteresis(self) -> str:
        model = self.web._model
        names = list(map(model.biomass_of, model.species)) or list(model.headline_outputs[::-1])
        adults = self.data[names].to_dataarray("species")
        up, down = (adults.isel(direction=side) for side in (0, -1))
        largest = adults.max([dim for dim in adults.dims if dim != "species"])
        starts = [start_biomass(self.web, species) for species in model.species] or 0
        differ = (
            abs(up - down) > 0.5 * np.maximum(up, down) + 0.01 * np.maximum(largest, np.array(starts))
        ).any("species")
        path = self.settings["follow"]
        if not differ.any():
            return f"Raising and lowering {path} give like {model.biomass_words} everywhere."
        values = differ[path].broadcast_like(differ).where(differ)
        return (
            f"Raising and lowering {path} give {model.biomass_words} over twofold apart "
            f"at {int(differ.sum()):,} points, "
            f"between {values.min():g} and {values.max():g}."
        )

    def _as_returned(self) -> Sweep:
        return Sweep(
            self.data.data_vars, self.data.coords, self.data.attrs | {SETTINGS: json.dumps(self.settings)}
        )


def _storable(value: Any) -> Any:
    """A user's attribute as it is if a file can hold it, and otherwise as text."""
    if isinstance(value, Mapping):
        return {_storable(name): _storable(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return (tuple if isinstance(value, tuple) else list)(map(_storable, value))
    plain = value is None or isinstance(value, str | int | float)
    return (
        value
        if plain or (hasattr(value, "__array__") and np.asarray(value).dtype.kind in "biufU")
        else str(value)
    )


def _warnings(data: xr.Dataset, settings: dict[str, Any]) -> tuple[str, ...]:
    status, warnings = data["status"], list(settings.get("notes", ()))
    for name, cause in _status.CAUSES.items():
        where = status.values == name
        if where.any():
            what = (
                "are undecided, and show their last years"
                if name == "undecided"
                else f"failed ({name}) and are NaN"
            )
            warnings.append(
                f"{where.sum():,} of {where.size:,} points {what}. "
                f"At the first, {place(status, int(where.argmax()))}, {cause}."
            )
    first = settings["years"] - settings.get("averaged_years", 0)
    has_long_run = settings.get("has_long_run", True)
    longer = f"--years {min(5 * settings['years'], MOST_YEARS)} (years=) runs for longer."
    if "drifting" in data and any(
        len(set(values[first:])) > 1 for values in settings.get("schedule", {}).values()
    ):
        warnings.append(
            "The schedule is still changing in the years that are averaged, so these are no settled states. "
            + ("--long-run (long_run=True) finds where its last values lead." if has_long_run else longer)
        )
    elif "drifting" in data and data["drifting"].any():
        warnings.append(
            f"{int(data['drifting'].sum()):,} of {status.size:,} points are still drifting after "
            f"{settings['years']} years, and a doomed stock can fade for centuries. "
            + (
                "Allow more years."
                if settings["follow"]
                else "--long-run (long_run=True) finds where each really ends."
                if has_long_run
                else longer
            )
        )
    if EARLIER_BLOCKS in settings.get("engine", ""):
        warnings.append(
            f"Some points come from a checkpoint of {EARLIER_BLOCKS}, whose errors could reach 2%. "
            "Run again without that checkpoint before quoting a number."
        )
    if settings["precision"] == "float32":
        warnings.append("Computed in float32. Repeat in float64 before quoting a number.")
    return tuple(warnings)
