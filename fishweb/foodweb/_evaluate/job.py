"""An evaluation that is ready to run: its blocks, its statistics and its sample paths."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from fishweb.foodweb._evaluate.limits import Limits
from fishweb.foodweb._evaluate.loop import STATUS_NAMES, YEARS_AT_ONCE
from fishweb.foodweb._evaluate.noise import GROUP, Correlation
from fishweb.foodweb._evaluate.plan import Plan
from fishweb.foodweb._evaluate.starts import Starts
from fishweb.foodweb._evaluate.tally import Tally
from fishweb.foodweb._evaluate.work import Runs, Simulation
from fishweb.foodweb._solvers import status as _status
from fishweb.foodweb._solvers.blocks import Where, block_size, run_blocks
from fishweb.foodweb._solvers.engine import current_device

_MOST_RECORDED = 2**21  # Numbers in the records of one block on a CPU.


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    plan: Plan
    simulation: Simulation
    starts: Starts
    limits: Limits
    correlation: Correlation
    replicates: int

    @cached_property
    def _fished(self) -> list[str]:
        return [stock.name for stock in self.plan.stocks if stock.caught]

    def _runs(self, points: np.ndarray, groups: np.ndarray, replicates: int) -> Runs:
        """One group of replicates at each of some points."""
        sizes = np.minimum(GROUP, replicates - GROUP * groups)
        numbers = np.arange(sizes.sum()) + np.repeat(GROUP * groups - (np.cumsum(sizes) - sizes), sizes)
        # Lanes wait for one another, so neighbouring rules that meet the same good and bad years go together.
        order = np.argsort(numbers, kind="stable")
        places, numbers = np.repeat(np.arange(len(sizes)), sizes)[order], numbers[order]
        each, draws = points[places], numbers % self.starts.count
        value = self.plan.at(each)

        def table(paths: Any) -> np.ndarray:
            return np.array([value(path) for path in paths]).reshape(-1, len(each))

        return Runs(
            places,
            numbers,
            *self.starts.given(self.simulation.batch, value, draws),
            table(self.simulation.year.settings),
            self.correlation.roots(self.plan.at(points)),
            self.limits.at(each, draws),
            table(f"{name}.price" for name in self._fished),
        )

    def tally(self, identity: dict[str, Any], where: Where) -> Tally:
        simulation, points = self.simulation, self.plan.grid.size
        runs = block_size(simulation.batch, points * self.replicates, simulation.years)
        if current_device().platform == "cpu":
            runs = min(runs, _MOST_RECORDED // (YEARS_AT_ONCE * simulation.year.recorded))
        blocks = run_blocks(
            simulation,
            lambda numbers: self._runs(
                np.array(numbers) % points, np.array(numbers) // points, self.replicates
            ),
            points * -(-self.replicates // GROUP),
            max(1, runs // min(GROUP, self.replicates)),
            description="Evaluating",
            identity=identity,
            where=where,
            smaller="Fewer --replicates or --years, or fewer values in --vary, make it shorter.",
        )
        tally = Tally(points, len(simulation.quantities), len(self.plan.stocks), simulation.judged)
        tally.add_all(blocks)
        return tally

    def statistics(self, tally: Tally, *, random: bool, max_risk: float) -> tuple[xr.Dataset, xr.Dataset]:
        """The result's data, and how each stock's biomass changes between the halves of the judged years."""
        plan, grid = self.plan, self.plan.grid
        names = [*self.simulation.quantities, *(f"{stock.name}.risk" for stock in plan.stocks)]
        risks = tally.risks()
        means, errors = (
            dict(zip(names, np.vstack(its), strict=True)) for its in zip(tally.means(), risks, strict=True)
        )
        errors = errors if random else {name: 0 * values for name, values in means.items()}
        units: dict[str, str] = {}
        for name, biomass, caught in plan.stocks:
            units |= {output: plan.web._unit(output) for output in (biomass, caught) if output}
            units |= dict.fromkeys([f"{name}.risk", f"{name}.collapse_probability"], "")
            units |= {f"{name}.variability": ""} if caught else {}
        units |= {fishery.mean: plan.web._unit(fishery.lever) for fishery in plan.ruled}
        units |= {
            name: ""
            for name in names
            if name not in units and name.endswith((".capped", ".overshot", "total_yield"))
        }
        columns = {name: (means[name], unit) for name, unit in units.items()}
        columns |= {f"{name}_se": (errors[name], unit) for name, unit in units.items()}
        for name, biomass, _ in plan.stocks:
            if f"{name}.limit" not in grid.axes:
                columns[f"{name}.limit"] = means[f"{name}.limit"], units[biomass]
        safe = (risks[0] < max_risk).all(axis=0) & (tally.count == self.replicates)
        status = np.array([STATUS_NAMES[code] for code in tally.status.tolist()])
        marks = {"safe": safe, "best": safe, "failed": self.replicates - tally.count, "status": status}
        columns |= {name: (values, "") for name, values in marks.items()}
        trends = {
            f"{name}{ending}": (its[f"{name}.trend"], "")
            for name, _, _ in plan.stocks
            for ending, its in (("", means), ("_se", errors))
        }
        coordinates = {path: (path, values, {"units": plan.unit(path)}) for path, values in grid.axes.items()}

        def gridded(columns: dict[str, Any]) -> xr.Dataset:
            variables = {
                name: (list(grid.axes), values.reshape(grid.shape), {"units": unit} if unit else {})
                for name, (values, unit) in columns.items()
            }
            return xr.Dataset(variables, coordinates)

        return gridded(columns), gridded(trends)

    def samples(self, place: dict[str, int], count: int, first_year: int) -> xr.Dataset:
        """The first replicates at one point, year by year. One that failed is NaN from then on."""
        grid, year, web = self.plan.grid, self.simulation.year, self.plan.web
        point = np.ravel_multi_index([place[path] for path in grid.axes], grid.shape) if grid.axes else 0
        outputs = [name for name in year.reported if isinstance(name, str)]
        shown: dict[str, tuple[Any, str]] = {name: (name, web._unit(name)) for name in outputs}
        shown |= {
            f"{name}.seen": (("seen", name, 0), web._unit(biomass)) for name, biomass, _ in year.watched
        }
        for (name, _, stock), *_ in (control for control in year.controls if control.quota):
            if stock and stock.caught and self.plan.at(np.array([point]))(f"{name}.rule.quota")[0]:
                shown[f"{name}.quota"] = ("advice", name), web._unit(stock.caught)
        rows, parts = [0, *(year.row(name) for name, _ in shown.values())], []
        at_once = max(1, _MOST_RECORDED // (YEARS_AT_ONCE * year.recorded * GROUP))
        for first in range(0, last := -(-count // GROUP), at_once):
            groups = np.arange(first, min(first + at_once, last))
            runs = self._runs(np.full(len(groups), point), groups, count)
            parts.append(np.concatenate([record[:, rows] for record in self.simulation.records(runs)]))
        status, *values = np.concatenate(parts, axis=-1).transpose(1, 2, 0)
        variables = {
            name: (("replicate", "year"), np.where(status == _status.OK, its, np.nan), {"units": unit})
            for (name, (_, unit)), its in zip(shown.items(), values, strict=True)
        }
        years = first_year + np.arange(self.simulation.years)
        return xr.Dataset(variables, {"replicate": 1 + np.arange(count), "year": years})
