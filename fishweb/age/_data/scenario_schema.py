"""What a scenario file may say."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from fishweb._core.errors import InputError, unknown_name

FORMAT_VERSION = 1
MOST_AGES, MOST_YEARS, MOST_SCENARIOS, HIGHEST_RATE = 150, 2000, 1000, 100


def _listed(value: Any) -> Any:
    """One number stands for a list of one. Arrays from Python count as lists."""
    value = value.tolist() if hasattr(value, "tolist") else value
    return list(value) if isinstance(value, list | tuple) else [value]


def _as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


Amount = Annotated[float, Field(ge=0, le=1e30)]
Positive = Annotated[float, Field(gt=0, le=1e30)]
Amounts = Annotated[list[Amount], BeforeValidator(_listed)]
Shares = Annotated[list[Annotated[float, Field(ge=0, le=1)]], BeforeValidator(_listed)]
Rates = Annotated[list[Annotated[float, Field(ge=0, le=HIGHEST_RATE)]], BeforeValidator(_listed)]
Span = Annotated[
    list[Annotated[int, Field(ge=0, le=100_000)]], Field(min_length=1, max_length=2), BeforeValidator(_listed)
]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class Units(_Section):
    biomass: str = ""
    numbers: str = ""


class BiologySection(_Section):
    weight: Amounts
    maturity: Shares
    natural_mortality: Rates
    catch_weight: Amounts | None = None
    f_before_spawning: Shares = [0.0]
    m_before_spawning: Shares = [0.0]


class RecruitmentSection(_Section):
    model: Literal["ricker", "beverton-holt", "hockey-stick"]
    a: Positive
    b: Positive
    sigma: Amount = 0.0
    noise: Literal["lognormal", "additive"] = "lognormal"
    bias_correction: bool = True
    lag: Annotated[int, Field(ge=0, le=30)] | None = None


class Start(_Section):
    numbers: Amounts | None = None
    ssb: Positive | None = None
    cv: Rates = [0.0]
    earlier_ssb: Amounts | None = None


class Change(_Section):
    years: Span | None = None
    ages: Span | None = None
    fishing: Rates | None = None
    fishing_times: Rates | None = None
    natural_mortality: Rates | None = None
    natural_mortality_times: Rates | None = None


class ScenarioSection(_Section):
    name: Annotated[str, Field(min_length=1), BeforeValidator(_as_text)]
    description: str = ""
    fishing: Rates | None = None
    fishing_table: str | None = None
    natural_mortality: Rates | None = None
    change: list[Change] = []


class ScenarioFile(_Section):
    format: Literal[1]
    name: str = ""
    years: Span
    ages: Span
    plus_group: bool = True
    limit: Positive | None = None
    units: Units = Units()
    biology: BiologySection
    recruitment: RecruitmentSection
    start: Start
    scenario: Annotated[list[ScenarioSection], Field(min_length=1, max_length=MOST_SCENARIOS)]


_SECTIONS: dict[str, type[_Section]] = {
    "units": Units,
    "biology": BiologySection,
    "recruitment": RecruitmentSection,
    "start": Start,
    "scenario": ScenarioSection,
    "change": Change,
}


def validate(content: Mapping[str, Any], source: str) -> ScenarioFile:
    """The checked content, or an error that names the first faulty key."""
    version = content.get("format")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{source} has format {version}; this release reads up to {FORMAT_VERSION}. Upgrade fishweb."
        )
    try:
        return ScenarioFile.model_validate(dict(content))
    except ValidationError as error:
        # A misspelt key also leaves the right one missing, and the misspelling is the cause.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    *parents, key = fault["loc"]
    place = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in fault["loc"])[1:]
    if fault["type"] == "extra_forbidden":
        section = next((_SECTIONS[part] for part in reversed(parents) if isinstance(part, str)), ScenarioFile)
        raise InputError(f"{source}, {place}: {unknown_name('key', key, section.model_fields)}")
    if fault["type"] == "missing":
        raise InputError(f"{source}: {place} is missing. Add {'format = 1' if key == 'format' else 'it'}.")
    raise InputError(f"{source}: {place} is {fault['input']!r:.60}. {fault['msg'].replace('Input', 'It')}.")
