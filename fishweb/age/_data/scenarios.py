"""From a scenario file to the arrays that the projection takes."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fishweb._core.errors import InputError, unknown_name
from fishweb.age._data.at_age import AtAge, notes_of
from fishweb.age._data.scenario_schema import (
    MOST_AGES,
    MOST_YEARS,
    ScenarioFile,
    ScenarioSection,
    validate,
)
from fishweb.age._data.tables import read_at_age
from fishweb.age._model.biology import Biology
from fishweb.age._model.dynamics import Scenario
from fishweb.age._model.equilibrium import stable_numbers
from fishweb.age._model.recruitment import Recruitment
from fishweb.io._files import read_toml
from fishweb.io._source import NamedFile

ScenarioSource = str | os.PathLike[str] | Mapping[str, Any]
_WIDEST_LOGNORMAL = 5


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    """A scenario file, checked and turned into arrays."""

    file: ScenarioFile
    years: np.ndarray
    ages: np.ndarray
    scenarios: dict[str, Scenario]
    tables: dict[str, AtAge]

    def choose(self, name: str | int | None) -> tuple[str, Scenario]:
        """The scenario of that name, or the first."""
        name = next(iter(self.scenarios)) if name is None else str(name)
        if name not in self.scenarios:
            raise unknown_name("scenario", name, self.scenarios)
        return name, self.scenarios[name]

    @property
    def notes(self) -> list[str]:
        return notes_of(self.tables)

    def settings(self) -> dict[str, Any]:
        """The file's content as `model`, and how each scenario's table of fishing was read."""
        tables = {name: table.settings for name, table in self.tables.items()}
        return {"model": self.file.model_dump(exclude_none=True)} | ({"data": tables} if tables else {})


def load_scenarios(source: ScenarioSource) -> dict[str, Scenario]:
    """The scenarios of a file by name, for `simulate`. A mapping with the file's keys also serves."""
    return read_plan(source).scenarios


def read_plan(source: ScenarioSource, *, years: int | None = None) -> Plan:
    """`years` replaces the length of the projection."""
    if isinstance(source, Mapping):
        label, folder, content = "The scenarios", Path(), source
    elif isinstance(source, str | os.PathLike):
        label, folder = str(source), Path(source).parent
        content = read_toml(Path(source), most=5_000_000, example="riga")
    else:
        raise InputError(f"The scenarios are a {type(source).__name__}. Give a TOML file or a mapping.")
    file = validate(content, label)
    try:
        return _build(file, folder, years)
    except InputError as error:
        raise InputError(f"{label}: {error}") from None


def _span(place: str, ends: list[int], *, least: int, most: int) -> np.ndarray:
    if not least <= ends[-1] - ends[0] + 1 <= most:
        raise InputError(f"{place} is {ends}. Write [first, last], spanning {least} to {most:,}.")
    return np.arange(ends[0], ends[-1] + 1)


def _at_age(place: str, values: list[float], ages: np.ndarray) -> np.ndarray:
    if len(values) not in (1, len(ages)):
        raise InputError(
            f"{place} has {len(values)} values, but ages {ages[0]} to {ages[-1]} need {len(ages)}. "
            "Give one for each age, or one for all."
        )
    return np.broadcast_to(values, ages.shape).astype(float)


def _build(file: ScenarioFile, folder: Path, length: int | None) -> Plan:
    ages = _span("ages", file.ages, least=2, most=MOST_AGES)
    stated = _span("years", file.years, least=1, most=MOST_YEARS)
    years = stated if length is None else stated[0] + np.arange(length)
    traits: dict[str, Any] = {
        name: _at_age(f"biology.{name}", values, ages) for name, values in file.biology if values is not None
    }
    if not np.any(traits["weight"] * traits["maturity"]):
        raise InputError(
            "no age has both weight and maturity above 0, so nothing spawns. Correct the biology."
        )
    recruitment = _recruitment(file, ages, traits["maturity"][0])

    mortalities, tables = {}, {}
    for position, section in enumerate(file.scenario, 1):
        if section.name in mortalities:
            raise InputError(f"two scenarios are named {section.name!r}. Rename one.")
        rates = _base_rates(
            f"scenario[{position}]", section, traits["natural_mortality"], years, ages, folder, tables
        )
        _apply_changes(f"scenario[{position}]", section, rates, years, ages, max(stated[-1], years[-1]))
        mortalities[section.name] = rates
    biologies = {
        name: Biology(
            **traits | {"natural_mortality": rates["natural_mortality"]}, plus_group=file.plus_group
        )
        for name, rates in mortalities.items()
    }
    first = file.scenario[0].name
    start = _start(file, ages, recruitment.lag, biologies[first], mortalities[first]["fishing"])
    scenarios = {
        name: Scenario(biology=biologies[name], recruitment=recruitment, fishing=rates["fishing"], **start)
        for name, rates in mortalities.items()
    }
    return Plan(file=file, years=years, ages=ages, scenarios=scenarios, tables=tables)


def _recruitment(file: ScenarioFile, ages: np.ndarray, first_maturity: float) -> Recruitment:
    section = file.recruitment
    lag = int(ages[0]) if section.lag is None else section.lag
    if lag == 0 and first_maturity > 0:
        raise InputError(
            f"recruitment.lag is 0 and age {ages[0]} is partly mature, "
            "so recruits would be their own parents. "
            "Set that maturity to 0, or the lag to 1."
        )
    if section.noise == "lognormal" and section.sigma > _WIDEST_LOGNORMAL:
        raise InputError(
            f"recruitment.sigma is {section.sigma:g}, but lognormal noise takes a standard deviation "
            "of logs, "
            f'at most {_WIDEST_LOGNORMAL}. For one in numbers of fish, set noise = "additive".'
        )
    return Recruitment(**section.model_dump(exclude={"lag"}), lag=lag)


def _base_rates(
    place: str,
    section: ScenarioSection,
    natural: np.ndarray,
    years: np.ndarray,
    ages: np.ndarray,
    folder: Path,
    tables: dict[str, AtAge],
) -> dict[str, np.ndarray]:
    if section.fishing is not None and section.fishing_table is None:
        fishing = _at_age(f"{place}.fishing", section.fishing, ages)
    elif section.fishing_table is not None and section.fishing is None:
        table = read_at_age(NamedFile(folder / section.fishing_table), ["f"])["f"]
        fishing = table.on(years, ages, wanted_by="the projection")
        tables[section.name] = table
    else:
        raise InputError(f"{place} needs either fishing or fishing_table. Give exactly one.")
    if section.natural_mortality is not None:
        natural = _at_age(f"{place}.natural_mortality", section.natural_mortality, ages)
    grid = np.zeros((len(years), len(ages)))
    return {"fishing": grid + fishing, "natural_mortality": grid + natural}


def _apply_changes(
    scenario: str,
    section: ScenarioSection,
    rates: dict[str, np.ndarray],
    years: np.ndarray,
    ages: np.ndarray,
    last_year: int,
) -> None:
    for position, change in enumerate(section.change, 1):
        place = f"{scenario}.change[{position}]"
        rows = _within(f"{place}.years", change.years, years, last_year)
        columns = _within(f"{place}.ages", change.ages, ages, ages[-1])
        edits = change.model_dump(exclude={"years", "ages"}, exclude_none=True)
        if not edits:
            raise InputError(f"{place} changes nothing. Give {' or '.join(rates)}, or either with _times.")
        for key, values in edits.items():
            rate, cells = rates[key.removesuffix("_times")], np.ix_(rows, columns)
            given = _at_age(f"{place}.{key}", values, ages[columns])
            rate[cells] = rate[cells] * given if key.endswith("_times") else given


def _within(place: str, ends: list[int] | None, labels: np.ndarray, last: int) -> np.ndarray:
    low, high = (labels[0], last) if ends is None else (ends[0], ends[-1])
    if not labels[0] <= low <= high <= last:
        raise InputError(f"{place} is {ends}. Write [first, last] within {labels[0]} to {last}.")
    return (labels >= low) & (labels <= high)


def _start(
    file: ScenarioFile, ages: np.ndarray, lag: int, biology: Biology, fishing: np.ndarray
) -> dict[str, Any]:
    start = file.start
    if start.numbers is not None and start.ssb is None:
        numbers = _at_age("start.numbers", start.numbers, ages)
    elif start.ssb is not None and start.numbers is None:
        numbers = np.asarray(stable_numbers(in_year(biology, 0), fishing[0], start.ssb))
        if not np.isfinite(numbers).all():
            raise InputError(
                "start.ssb needs a stable age mix, and this mortality has none. Give start.numbers."
            )
    else:
        raise InputError("start needs either numbers or ssb. Give exactly one.")
    earlier = start.earlier_ssb
    if earlier is not None and (lag < 2 or len(earlier) not in (1, lag - 1)):
        raise InputError(
            f"start.earlier_ssb has {len(earlier)} values, but a lag of {lag} needs {max(lag - 1, 0)}. "
            "Correct it or leave it out."
        )
    return {
        "start_numbers": numbers,
        "start_cv": _at_age("start.cv", start.cv, ages),
        "earlier_ssb": None if earlier is None else np.array(earlier),
    }


def in_year(biology: Biology, position: int) -> Biology:
    """A scenario's biology with the natural mortality of one of its years."""
    return dataclasses.replace(biology, natural_mortality=np.asarray(biology.natural_mortality)[position])
