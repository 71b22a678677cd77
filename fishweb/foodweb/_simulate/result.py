"""The result of `simulate`."""

import dataclasses
import json
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Array, Bool, Float, Int

from fishweb._core.errors import InputError
from fishweb._result import Result
from fishweb.foodweb._models.web import FoodWeb, check_output_name, collapsed_below, from_toml, to_toml
from fishweb.foodweb._presented import Presented
from fishweb.foodweb._solvers import status as _status


class Run(Presented, eqx.Module):
    """A simulated run: a pytree of arrays, with the methods of every fishweb result.

    `run["cod.adults"]` is one output over `run.years`.

    Attributes:
        web: The web that was run.
        years: The years kept.
        outputs: Every output by name. From a year that failed onwards they are NaN.
        final: Each resource and stage after the last spawning, to pass on as `start=`.
        schedule: The scheduled parameters in the years kept.
        within_season: Each resource, stage and store as (years, samples), if `samples` was given.
    """

    web: FoodWeb
    years: Int[Array, " years"]
    outputs: dict[str, Float[Array, " years"]]
    final: dict[str, Float[Array, ""]]
    schedule: dict[str, Float[Array, " years"]]
    within_season: dict[str, Float[Array, "years samples"]]
    _status: Int[Array, " years"]
    _options: tuple[tuple[str, Any], ...] = eqx.field(static=True)
    _notes: tuple[str, ...] = eqx.field(static=True)
    _table: str = eqx.field(static=True, default="null")  # JSON, since a static field must be hashable.

    def __getitem__(self, output: str) -> Float[Array, " years"]:
        check_output_name(self.web._model, output)
        return self.outputs[output]

    @property
    def ok(self) -> Bool[Array, " years"]:
        """Whether each year was solved. The `status` column of `table` gives the cause where not."""
        return self._status == _status.OK

    def _is_single(self) -> bool:
        leaves = jax.tree.leaves(self)
        return self._status.ndim == 1 and not any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)  # pyright: ignore

    def _result(self) -> "RunResult":
        if not self._is_single():
            raise InputError("This run is traced or batched. Read its arrays, such as run['cod.adults'].")
        model, years = self.web._model, np.asarray(self.years)
        status = np.array(_status.NAMES)[np.asarray(self._status)]
        yearly = {name: self.outputs[name] for name in model.outputs} | {"status": status} | self.schedule
        data = xr.Dataset(
            {name: ("year", np.asarray(values)) for name, values in yearly.items()}, {"year": years}
        )
        for name in (*model.outputs, *self.schedule):
            data[name].attrs["units"] = self.web._unit(name)
        within = {
            name: (("year", "sample"), np.asarray(values)) for name, values in self.within_season.items()
        }
        warnings, least = self._notes, _status.least_biomass(data[model.outputs[0]].dtype)
        for species in model.species:
            total = sum(data[model.states[row]] for row in model.rows(species))
            if collapsed_below(self.web, species) > 0 and (sunk := np.asarray(total < least)).any():
                note = (
                    f"By year {years[sunk.argmax()]}, {species} fell below {least:.0e}, the least that can "
                    "be computed. Any later recovery is missed or mistimed."
                )
                warnings += (note,) * (note not in warnings)
        if (status != "ok").any():
            first = int(np.argmax(status != "ok"))
            warnings += (
                f"The run failed by year {years[first]} and is NaN from there: "
                f"{_status.CAUSES[status[first]]}.",
            )
        return RunResult(
            settings={"model": to_toml(self.web), **dict(self._options), "scheduled": list(self.schedule)}
            | ({"schedule_table": read} if (read := json.loads(self._table)) else {}),
            warnings=warnings,
            data=data,
            final={name: float(self.final[name]) for name in model.states},
            within_season=xr.Dataset(within, {"year": years}),
        )

    def __repr__(self) -> str:
        return repr(self._result()) if self._is_single() else f"Run with outputs shaped {self._status.shape}"

    def _repr_html_(self) -> str | None:
        return self._result()._repr_html_() if self._is_single() else None


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RunResult(Result):
    kind = "foodweb.simulate"
    title = "Food-web simulation"

    data: xr.Dataset
    final: dict[str, float]
    within_season: xr.Dataset

    @property
    def web(self) -> FoodWeb:
        return from_toml(self.settings["model"])

    @property
    def table(self) -> pd.DataFrame:
        return self.data.to_dataframe().reset_index()

    @property
    def failed(self) -> bool:
        return bool((self.data["status"] != "ok").any())

    def summary(self) -> str:
        web, data = self.web, self.data
        first, last = data["year"].values[[0, -1]]
        lines = [f"{web.name}, years {first} to {last}:"]
        model = web._model
        for species in web.species:
            biomass, least = data[model.biomass_of(species)].values[[0, -1]], collapsed_below(web, species)
            ends = {model.biomass_words: biomass}
            if caught := model.yield_of(species):
                ends["yield"] = data[caught].values[[0, -1]]
            if np.isnan(biomass[1]):
                fate = "unknown, since the run failed"
            elif biomass[1] <= least:
                before = " and ".join(f"{name} {values[0]:.4g}" for name, values in ends.items())
                fate = (
                    "collapsed in the first year and in the last"
                    if biomass[0] <= least
                    else f"collapsed, from {before}"
                )
            else:
                fate = ", ".join(
                    f"{name} from {values[0]:.4g} to {values[1]:.4g}" for name, values in ends.items()
                )
            lines.append(f"  {species}: {fate}")
        for name in () if web.species else model.states:
            lines.append(f"  {name}: from {data[name].values[0]:.4g} to {data[name].values[-1]:.4g}")
        return "\n".join(lines)

    def _as_returned(self) -> Run:
        def arrays(source: Any, names: Any) -> dict[str, Array]:
            return {name: jnp.asarray(np.asarray(source[name])) for name in names}

        web = self.web
        status = [_status.NAMES.index(name) for name in self.data["status"].values]
        options = {
            key: value
            for key, value in self.settings.items()
            if key not in ("model", "scheduled", "schedule_table")
        }
        return Run(
            web=web,
            years=jnp.asarray(self.data["year"].values),
            outputs=arrays(self.data, web.outputs),
            final=arrays(self.final, self.final),
            schedule=arrays(self.data, self.settings["scheduled"]),
            within_season=arrays(self.within_season, self.within_season.data_vars),
            _status=jnp.asarray(status, jnp.int32),
            _options=tuple(options.items()),
            _notes=self.warnings[:-1] if self.failed else self.warnings,
            _table=json.dumps(self.settings.get("schedule_table")),
        )
