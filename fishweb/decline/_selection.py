"""The selection rules: from stocks and pairs to one decline for each usable predator."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError
from fishweb._core.text import some
from fishweb.decline._forage import addable, choose_weight, weighted_rate
from fishweb.decline._settings import Settings
from fishweb.decline._stocks import MEASURES, Catalogue, Stock, UnusableError
from fishweb.decline._windows import Decline, Predator

_THESIS_RATE_YEARS, _THESIS_FEWEST_RATES = 10, 5

# Faults worth a warning, each followed by the stocks that have it.
_WARNINGS = {
    "dropped": "The selection rules dropped these predators (the list of stocks left out says why)",
    "forage": "The selection rules dropped these forage stocks, whose fishing therefore does not count",
    "unit": "No biomass unit is given for these forage stocks, so they were added as if in the same one",
    "mixed": "Counting missing rates as zero added biomasses that are not in one unit",
    "rate": "Exploitation rates exceed 1, which may mean percentages or catch over spawning biomass, in",
    "gap": "No window spans the gaps in the years of",
    "spline": "The spline falls to zero or below, which makes it a poor guide to the decline of",
    "brief": f"These forage means rest on fewer than {_THESIS_FEWEST_RATES} years",
    "total": "Total biomass stands in for the missing spawning biomass of",
}


@dataclasses.dataclass(frozen=True, eq=False)
class Case:
    """A predator that passed the rules."""

    stock: Stock
    measure: str
    predator: Predator
    decline: Decline
    forage: list[str]
    weight: str


class Selection:
    """Applies the rules to each predator, and remembers what it dropped and what to warn of."""

    def __init__(self, stocks: Catalogue, settings: Settings) -> None:
        self._stocks, self._settings = stocks, settings
        self._flagged: dict[str, dict[str, None]] = defaultdict(dict)
        self.cases: dict[str, Case] = {}
        self.dropped: list[tuple[str, str, str]] = []

    def consider(self, name: str, forage: Sequence[str]) -> None:
        excluded = self._settings.exclusions.get(name)
        try:
            build = self._thesis_case if self._settings.variant == "thesis" else self._standard_case
            case = self.cases[name] = build(self._usable(name), self._usable_forage(forage))
        except (UnusableError, InputError) as fault:
            if excluded is not None:
                self.dropped.append((name, "piscivore", f"excluded: {excluded}"))
            elif isinstance(fault, InputError):
                raise
            else:
                self.dropped.append((name, "piscivore", str(fault)))
                self._flag("dropped", [name])
            return
        window = slice(case.decline.start_year, case.decline.end_year)
        self._flag(
            "rate", [one for one in (name, *case.forage) if self._stocks[one].rate.loc[window].max() > 1]
        )
        if np.diff(case.predator.years).max() > 1:
            self._flag("gap", [name])
        if self._settings.method == "spline" and case.predator.smoothed.min() <= 0:
            self._flag("spline", [name])

    @property
    def warnings(self) -> list[str]:
        return [
            f"{text}: {some(self._flagged[kind])}." for kind, text in _WARNINGS.items() if self._flagged[kind]
        ]

    def _flag(self, kind: str, names: Iterable[str]) -> None:
        self._flagged[kind].update(dict.fromkeys(names))

    def _usable(self, name: str, *, needs_rate: bool = True) -> Stock:
        stock = self._stocks[name]
        if not stock.sizes:
            raise UnusableError("no total or spawning biomass")
        if not len(stock.rate if needs_rate else stock.fished_years):
            raise UnusableError("no exploitation rate")
        return stock

    def _usable_forage(self, names: Sequence[str]) -> list[Stock]:
        group, faults = [], {}
        for name in names:
            if name in self._settings.exclusions:
                faults[name] = f"excluded: {self._settings.exclusions[name]}"
                continue
            try:
                group.append(self._usable(name, needs_rate=self._settings.missing_rate == "skip"))
            except UnusableError as reason:
                faults[name] = str(reason)
                self._flag("forage", [name])
        self.dropped += [(name, "forage", reason) for name, reason in faults.items()]
        if not any(len(stock.rate) for stock in group):
            faults |= {stock.name: "no exploitation rate" for stock in group}
            reasons = "; ".join(f"{name}: {reason}" for name, reason in faults.items())
            raise UnusableError(f"no usable forage stock ({reasons})")
        return group

    def _standard_case(self, stock: Stock, group: list[Stock]) -> Case:
        measure, weight = next(iter(stock.sizes)), choose_weight(group)
        names = [member.name for member in group]
        size = stock.size(measure)
        forage_rate = weighted_rate(group, weight, missing_as_zero=self._settings.missing_rate == "zero")
        own_years = np.intersect1d(size.index, stock.rate.index)
        years = np.intersect1d(own_years, forage_rate.index)
        if not len(years):
            raise UnusableError(
                f"no overlapping years: it has biomass and a rate in {_span(own_years)}, "
                f"its forage ({some(names)}) in {_span(forage_rate.index.to_numpy())}"
            )
        self._require_years(len(years), "years with biomass and both exploitation rates")
        predator = Predator(
            years, *(one.reindex(years).to_numpy() for one in (size, stock.rate, forage_rate))
        )
        decline = self._steepest(predator)
        if len(group) == 1:
            return Case(stock, measure, predator, decline, names, "none")
        if addable(group, weight):
            self._flag("unit", [member.name for member in group if not member.units[weight]])
        else:
            self._flag("mixed", [f"{member.name} ({member.units[weight]})" for member in group])
        return Case(stock, measure, predator, decline, names, weight)

    def _thesis_case(self, stock: Stock, group: list[Stock]) -> Case:
        measure = "ssb" if "ssb" in stock.sizes else "biomass"
        size = stock.size(measure)
        self._require_years(len(size), f"years of {MEASURES[measure]}")
        own = stock.rate.reindex(size.index)
        rates = pd.DataFrame({member.name: member.rate.reindex(size.index) for member in group})
        predator = Predator(
            size.index.to_numpy(), size.to_numpy(), own.to_numpy(), np.array(rates.mean(axis=1))
        )
        decline = self._steepest(predator)

        first, last = decline.start_year, decline.start_year + _THESIS_RATE_YEARS - 1
        too_few = f"fewer than {_THESIS_FEWEST_RATES} exploitation rates in {first}-{last}"
        own, rates = own.loc[first:last], rates.loc[first:last]
        if own.count() < _THESIS_FEWEST_RATES:
            raise UnusableError(too_few)
        counts = {str(name): rates[name].count() for name in rates}
        if max(counts.values()) < _THESIS_FEWEST_RATES:
            raise UnusableError(f"too few overlapping years: its forage ({some(counts)}) has {too_few}")
        # The printed table averages two stocks with four rates, so one long enough overlap must do.
        names = [name for name, count in counts.items() if count]
        self._flag(
            "brief", [f"{name} for {stock.name}" for name in names if counts[name] < _THESIS_FEWEST_RATES]
        )
        absent = f"no exploitation rate in {first}-{last}, the years used for {stock.name}"
        self.dropped += [(name, "forage", absent) for name in counts if name not in names]
        if measure != "ssb":
            self._flag("total", [stock.name])
        decline = decline._replace(
            piscivore_rate=float(own.mean()),
            forage_rate=float(np.mean([rates[name].mean() for name in names])),
        )
        return Case(stock, measure, predator, decline, names, "equal")

    def _require_years(self, count: int, what: str) -> None:
        if count < self._settings.min_years:
            raise UnusableError(f"only {count} {what}; {self._settings.min_years} are needed")

    def _steepest(self, predator: Predator) -> Decline:
        decline = predator.steepest(self._settings.method, *self._settings.lengths)
        if decline is None:
            raise UnusableError(f"no run of {self._settings.lengths[0]} years without a gap")
        return decline


def _span(years: np.ndarray) -> str:
    return f"{years.min()}-{years.max()}" if len(years) else "no year"
