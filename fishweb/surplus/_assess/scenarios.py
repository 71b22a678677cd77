"""The futures that a user asks about, for any of the models."""

import dataclasses
import re
from typing import Any, NamedTuple

import numpy as np

from fishweb._core.errors import InputError, check_count, check_number

COLLAPSE = 0.2
"""A stock below this share of B_MSY has collapsed. It is a tenth of K on Schaefer's curve."""
NO_INTERMEDIATE_CATCH = "the stock cannot give the intermediate catch"
_MOST_OPTIONS = 100
_MOST_YEARS = 100
_MOST_INTERMEDIATE = 10
_FISHING = re.compile(r"(.*?)\s*[*x]?\s*(?:(f?_?msy)|(current(?: f)?|f?_?sq))", re.IGNORECASE)


class Fishing(NamedTuple):
    """A constant F: `size` times "F_MSY" or "current F", or without a `basis` that rate itself."""

    size: float
    basis: str | None

    def __str__(self) -> str:
        if self.basis is None:
            return f"F {self.size:g}"
        return self.basis if self.size == 1 else f"{self.size:g} {self.basis}"


@dataclasses.dataclass(frozen=True)
class Scenarios:
    """`intermediate` holds each year before they begin: its catch, or None if F stays as it is."""

    catches: list[float] | None
    fishing: list[Fishing]
    years: int
    intermediate: tuple[float | None, ...]

    def settings(self) -> dict[str, Any]:
        return {
            "catches": self.catches,
            "years": self.years,
            "fishing": list(map(str, self.fishing)),
            "intermediate": list(self.intermediate),
        }


def check_scenarios(
    catches: Any, years: int, fishing: Any, intermediate_years: int | None, intermediate_catch: Any
) -> Scenarios:
    years = check_count("years", years, most=_MOST_YEARS)
    if catches is not None:
        catches = [check_number("A catch option", value, least=0) for value in _options("catches", catches)]
    fishing = fishing.split(",") if isinstance(fishing, str) else fishing
    rates = [] if fishing is None else list(map(_fishing, _options("fishing", fishing)))
    return Scenarios(
        catches and list(dict.fromkeys(catches)),
        list(dict.fromkeys(rates)),
        years,
        _intermediate(intermediate_years, intermediate_catch),
    )


def _options(name: str, given: Any) -> list[Any]:
    options = np.ravel(np.asarray(given, dtype=object)).tolist()
    if not 1 <= len(options) <= _MOST_OPTIONS:
        raise InputError(f"{name} has {len(options):,} options; give from 1 to {_MOST_OPTIONS}.")
    return options


def _fishing(given: Any) -> Fishing:
    match = _FISHING.fullmatch(text := str(given).strip())
    try:
        size = check_number("F", (match[1] or 1) if match else text.removeprefix("F "), least=0, most=100)
    except InputError:
        raise InputError(
            f"fishing has the option {given!r}; give a rate such as 0.2, or msy, 0.8msy or current."
        ) from None
    return Fishing(size, None if match is None else "F_MSY" if match[2] else "current F")


def _intermediate(years: int | None, catch: Any) -> tuple[float | None, ...]:
    catches = [] if catch is None else _options("intermediate_catch", catch)
    catches = [check_number("intermediate_catch", value, least=0) for value in catches]
    count = len(catches) if years is None else years
    count = check_count("intermediate_years", count, least=0, most=_MOST_INTERMEDIATE)
    if (len(catches) > 1 and len(catches) != count) or (catches and not count):
        raise InputError(
            f"intermediate_years is {count}, but intermediate_catch has {len(catches)}. Give one catch for "
            "all those years, or one for each."
        )
    return tuple(catches if len(catches) > 1 else (catches or [None]) * count)


def default_catches(last_catch: float, msy: float) -> list[float]:
    """No fishing, the last catch, and shares of MSY."""
    shares = [float(f"{share * msy:.3g}") for share in (0, 0.5, 0.75, 1, 1.25)]
    return sorted(catch for catch in {*shares, float(last_catch)} if np.isfinite(catch))
