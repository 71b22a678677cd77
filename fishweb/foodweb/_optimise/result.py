"""The result of `optimise`."""

import dataclasses
from functools import cached_property

import pandas as pd

from fishweb._core.text import some
from fishweb._result import Result
from fishweb.foodweb._community import is_community, yields
from fishweb.foodweb._models.web import FoodWeb, from_toml

_MOST_LISTED = 8


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Optimum(Result):
    """The rates that maximise a weighted sum of outputs.

    Attributes:
        estimates: The rates, the `objective` and each output's mean over the counted years: the main table.
        schedule: The rates in every year, which `simulate` takes as its schedule.
        run: Every output in every year under them.
        sweep: The constant rates that were swept, with their `objective` and whether each `keeps_floors`.
        margins: Which species collapse in the long run at the optimum, and with a rate changed a little.
        objective: The value reached.
        feasible: Whether the floors are kept.
        converged: Whether SLSQP ended at an optimum.
    """

    kind = "foodweb.optimise"
    title = "Food-web optimum"

    estimates: pd.DataFrame
    schedule: pd.DataFrame
    run: pd.DataFrame
    sweep: pd.DataFrame
    margins: pd.DataFrame
    objective: float
    feasible: bool
    converged: bool

    @cached_property
    def web(self) -> FoodWeb:
        """The model at the best rates, or at the first year's if they change."""
        first = self.schedule.iloc[0]
        return from_toml(self.settings["model"]).set({path: first[path] for path in self.settings["free"]})

    @property
    def table(self) -> pd.DataFrame:
        return self.estimates

    @property
    def failed(self) -> bool:
        return not (self.feasible and self.converged)

    def summary(self) -> str:
        settings = self.settings
        goal = " + ".join(
            name if weight == 1 else f"{weight:g} x {name}" for name, weight in settings["maximise"].items()
        )
        if len(weights := settings["maximise"]) > _MOST_LISTED:
            goal = f"the {'weighted ' * (set(weights.values()) != {1})}sum of {some(weights, 3)}"
        if is_community(model := self.web._model) and weights == dict.fromkeys(yields(model), 1):
            goal = "the total yield"
        counted = self.run.tail(settings["counted_years"])
        span = f"years {counted['year'].iloc[0]} to {settings['years']}"
        found = "The largest mean" if self.feasible else "No rates keep the floors. At the nearest, the mean"
        lines = [f"{self.web.name}: {found} of {goal} over {span} is {self.objective:.5g}, with"]
        for path, (low, high) in settings["free"].items():
            rates = self.schedule[path]
            if settings["yearly"]:
                lines.append(
                    f"  {path} between {rates.min():.3g} and {rates.max():.3g}, mean {rates.mean():.4g}"
                )
            else:
                ends = {low: " (the low end of its range)", high: " (the high end of its range)"}
                lines.append(f"  {path} {rates[0]:.4g}{ends.get(rates[0], '')}")
        floors = settings["floors"]
        for name in sorted(floors, key=lambda name: counted[name].min() / floors[name])[:_MOST_LISTED]:
            lines.append(f"  {name} at least {counted[name].min():.4g} (floor {floors[name]:g})")
        kept = self.sweep["objective"][self.sweep["keeps_floors"]]
        swept = f"{len(self.sweep):,} constant settings in a sweep"
        lines.append(
            f"The best of {swept} gives {kept.max():.5g}."
            if len(kept)
            else f"None of {swept} keeps the floors."
        )
        return "\n".join(lines)
