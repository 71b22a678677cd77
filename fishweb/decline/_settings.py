"""The options of an analysis, checked."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

from fishweb._core.errors import InputError, check_choice, check_count, check_number
from fishweb.decline._regression import MODELS
from fishweb.decline._windows import METHODS

THESIS_LENGTH = 15
DEFAULT_OVERLAP = 0.5

# What each study removed by name, and the further sets that Soudijn et al. (2021) tried without.
PUBLISHED_EXCLUSIONS = {
    "standard": {
        "CAPEICE": "implausible exploitation rates",
        "HERRVIa": "duplicate of HERRVIaVIIbc",
        "BWHITNEA": "biomass mostly rising",
        "KINGKLIPSA": "biomass mostly rising",
        "BWHITCH": "large Cook's distance",
    },
    "thesis": {"ARGHAKENARG": "outlier"},
}
PUBLISHED_SETS = {
    "Table S6": ("SPSDOGPCOAST", "PHAKEPCOAST", "CODICE", "ARFLOUNDPCOAST"),
    "Table S11": ("ARFLOUNDPCOAST", "SOUTHHAKECH", "PSOLEPCOAST", "YEYEROCKPCOAST"),
    "Table S12": ("ARFLOUNDPCOAST", "PSOLEPCOAST", "SPSDOGPCOAST"),
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """Fields are the options of `analyse`, with defaults filled in."""

    columns: dict[str, str]
    variant: str
    method: str
    lengths: tuple[int, int]
    min_years: int
    min_overlap: float
    exclude: dict[str, str]
    published_exclusions: bool
    robustness: bool
    without: list[list[str]]
    significant_figures: int | None
    missing_rate: str
    assessments: list[str]

    @property
    def exclusions(self) -> dict[str, str]:
        """Every stock to leave out, with the reason."""
        return {**(PUBLISHED_EXCLUSIONS[self.variant] if self.published_exclusions else {}), **self.exclude}


def check_settings(**given: Any) -> Settings:
    thesis = check_choice("variant", given["variant"], list(MODELS)) == "thesis"
    check_choice("method", given["method"], METHODS)
    check_choice("missing_rate", given["missing_rate"], ("skip", "zero"))
    lengths = _lengths(given["lengths"], (THESIS_LENGTH, THESIS_LENGTH) if thesis else (5, 15))
    if thesis:
        fixed = {"method": "raw", "lengths": (THESIS_LENGTH, THESIS_LENGTH), "missing_rate": "skip"}
        for name, value in fixed.items():
            if {**given, "lengths": lengths}[name] != value:
                raise InputError(f"The thesis variant fixes {name} at {value!r}. Leave {name} out.")
    min_years = given["min_years"]
    if min_years is None:
        min_years = THESIS_LENGTH if thesis else 21
    figures = given["significant_figures"]
    exclude = given["exclude"]
    if not isinstance(exclude, Mapping):
        exclude = dict.fromkeys(_names("exclude", exclude), "by request")
    without = given["without"]
    if isinstance(without, str) or not isinstance(without, Iterable):
        without = [without]
    without = [_names("without", stocks) for stocks in without]
    if without and not given["robustness"]:
        raise InputError("without is one of the robustness checks, which are turned off. Turn them on.")
    if not isinstance(given["columns"] or {}, Mapping):
        raise InputError(f"columns is {given['columns']!r}; give a mapping such as {{'biomass': 'B'}}.")
    return Settings(
        columns=dict(given["columns"] or {}),
        variant=given["variant"],
        method=given["method"],
        lengths=lengths,
        min_years=check_count("min_years", min_years, least=5),
        min_overlap=check_number("min_overlap", given["min_overlap"], least=0, most=1),
        exclude={str(stock): str(reason) for stock, reason in exclude.items()},
        published_exclusions=bool(given["published_exclusions"]),
        robustness=bool(given["robustness"]),
        without=without,
        significant_figures=None if figures is None else check_count("significant_figures", figures, most=15),
        missing_rate=given["missing_rate"],
        assessments=_names("assessments", given["assessments"]),
    )


def _lengths(lengths: Any, default: tuple[int, int]) -> tuple[int, int]:
    try:
        shortest, longest = default if lengths is None else lengths
    except (TypeError, ValueError):
        raise InputError(f"lengths is {lengths!r}; give the shortest and longest, such as (5, 15).") from None
    shortest = check_count("The shortest of lengths", shortest, least=2)
    return shortest, check_count("The longest of lengths", longest, least=shortest)


def _names(option: str, names: Any) -> list[str]:
    if isinstance(names, str):
        return [names]
    if not isinstance(names, Iterable):
        raise InputError(f"{option} is {names!r}; give a list of names.")
    return list(dict.fromkeys(str(name) for name in names))
