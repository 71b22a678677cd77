"""The result of `simulate`."""

import dataclasses
import json
from functools import cached_property
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Array, Bool, Float, Int

from fishweb._core.errors import InputError
from fishweb._core.text import some
from fishweb._result import Result
from fishweb.foodweb._community import (
    DEPLETED_BELOW,
    TOTAL_YIELD,
    gains_and_losses,
    is_community,
    total_yield,
    yields,
)
from fishweb.foodweb._models.web import (
    FoodWeb,
    cautions,
    check_output_name,
    collapsed_below,
    from_toml,
    start_biomass,
    to_toml,
)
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
        if is_community(model):
            unit = self.web._unit(yields(model)[0]) if yields(model) else ""
            data[TOTAL_YIELD] = total_yield(model, data).assign_attrs(units=unit)
        within = {
            name: (("year", "sample"), np.asarray(values)) for name, values in self.within_season.items()
        }
        warnings = tuple(dict.fromkeys((*self._notes, *cautions(self.web, self.schedule))))
        least = _status.least_biomass(data[model.outputs[0]].dtype)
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
            final={name: np.asarray(self.final[name]).tolist() for name in (*model.states, *self.final)},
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
    final: dict[str, Any]
    within_season: xr.Dataset

    @cached_property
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
        if is_community(model):
            return "\n".join(lines + self._community())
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

    def relative_biomass(self, species: str) -> xr.DataArray:
        """As a share of that at the start, if there was any."""
        return self.data[self.web._model.biomass_of(species)] / (start_biomass(self.web, species) or np.nan)

    def _community(self) -> list[str]:
        web, model, solved = self.web, self.web._model, (self.data["status"] == "ok").values
        if not solved.any():
            return ["  Nothing is known, since the run failed."]
        years, lines = self.data["year"].values[solved], []
        shares = {species: self.relative_biomass(species).values[solved] for species in web.species}
        if (caught := total_yield(model, self.data).values[solved]).any():
            unit = f" {web._unit(yields(model)[0])}" * bool(web.biomass_unit)
            lines.append(f"  Total yield from {caught[0]:.4g} to {caught[-1]:.4g}{unit}.")
        lines.append(f"In year {years[-1]}{', before the run failed' * self.failed}, against the start:")
        lines += gains_and_losses(model, {species: values[-1] for species, values in shares.items()})
        collapse = {name: collapsed_below(web, name) / (start_biomass(web, name) or 1) for name in shares}
        fifth = dict.fromkeys(shares, DEPLETED_BELOW)
        for words, levels in (("Below a fifth of the start", fifth), ("Collapsed", collapse)):
            below = {name: low for name in shares if (low := shares[name] <= levels[name]).any()}
            order = sorted(below, key=lambda name: (below[name].argmax(), shares[name][below[name].argmax()]))
            falls = [
                f"{model.label(name)} by year {years[below[name].argmax()]}"
                + " (since recovered)" * (not below[name][-1])
                for name in order
            ]
            lines.append(f"{words}: {some(falls) or 'none'}.")
        return lines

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
