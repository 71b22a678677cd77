"""What a model offers to a harvest rule: stocks to watch, and rates to set."""

from typing import NamedTuple

from fishweb.foodweb._community import is_fishing
from fishweb.foodweb._models.interface import Model


class Stock(NamedTuple):
    name: str
    biomass: str  # The output that surveys see and limits refer to.
    caught: str | None  # The output of its yield.


class Fishery(NamedTuple):
    """What one rule governs: the fishing of a stock, or the effort of a fleet or of all fleets."""

    name: str  # Empty for the model's one `effort` or `fishing`.
    lever: str  # The parameter that the rule sets.
    stock: Stock | None

    @property
    def rule(self) -> str:
        """How the paths of its rule begin."""
        return f"{self.name}.rule".removeprefix(".")

    @property
    def mean(self) -> str:
        """The column of the lever's mean."""
        return f"{self.name}.mean_{self.lever.rpartition('.')[2]}".removeprefix(".")


def stocks_of(model: Model) -> tuple[Stock, ...]:
    """The species, and any fished state that is none because it is renewed from outside."""
    others = [state for state in model.states if model.species_of(state) is None and state in model.outputs]
    if model.species:
        others = [state for state in others if f"{state}.fishing" in model.paths]
    lone = len(others) == 1 and not model.species and "yield" in model.outputs
    return (
        *(Stock(name, model.biomass_of(name), model.yield_of(name)) for name in model.species),
        *(Stock(name, name, model.yield_of(name) or ("yield" if lone else None)) for name in others),
    )


def fisheries_of(model: Model) -> tuple[Fishery, ...]:
    stocks = {stock.name: stock for stock in stocks_of(model)}
    fisheries: dict[str, Fishery] = {}
    for path in levers_of(model):
        name = path.rpartition(".")[0]
        if path == "fishing" and len(stocks) == 1:
            name = next(iter(stocks))
        if name not in fisheries or path == f"{name}.fishing":
            fisheries[name] = Fishery(name, path, stocks.get(name))
    return tuple(fisheries.values())


def levers_of(model: Model) -> tuple[str, ...]:
    """Every parameter that is zero when nothing is fished."""
    return tuple(
        path for path in dict.fromkeys([*model.fishing_paths, *model.paths]) if is_fishing(model, path)
    )
