"""What the model file of a stage-structured web may say."""

import re
from typing import Any

import pydantic

from fishweb._core.errors import InputError, unknown_name
from fishweb.foodweb._models.interface import MOST_STATES, RESERVED_NAMES
from fishweb.foodweb._models.stages import (
    RESOURCE_KEYS,
    SPECIES_KEYS,
    SPECIES_OUTPUTS,
    STAGE_KEYS,
    Stage,
    StageStructured,
)

_RESERVED_STAGE = {
    *SPECIES_KEYS,
    *SPECIES_OUTPUTS,
    *("diet", "persists", "can_invade", "invasion_rate", "collapse_probability"),
}


class _Table(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(extra="forbid", strict=True)


class _Resource(_Table):
    density: float
    max_density: float
    turnover: float


class _Stage(_Table):
    biomass: float
    ingestion: float
    half_saturation: float
    efficiency: float
    maintenance: float
    growth_share: float
    size_ratio: float | None = None
    mortality: float
    selectivity: float
    landed: bool
    diet: dict[str, float]

    @pydantic.field_validator("diet", mode="before")
    @classmethod
    def _join_dotted_keys(cls, diet: Any) -> Any:
        # Without quotes, TOML reads `clupeid.juvenile = 0.2` as a nested table.
        if not isinstance(diet, dict):
            return diet
        joined = {}
        for name, entry in diet.items():
            nested = isinstance(entry, dict) and entry
            for item, weight in (
                {f"{name}.{k}": v for k, v in entry.items()} if nested else {name: entry}
            ).items():
                if item in joined:
                    raise ValueError(f"{item} is listed twice")
                joined[item] = weight
        return joined


class _Species(_Table):
    fishing: float
    continuous_share: float
    stages: dict[str, _Stage] = pydantic.Field(min_length=1)


class _Web(_Table):
    format: int
    name: str = "Food web"
    biomass_unit: str = pydantic.Field(default="", max_length=60)
    season_days: float
    resources: dict[str, _Resource] = pydantic.Field(min_length=1)
    species: dict[str, _Species] = pydantic.Field(min_length=1)


def read_stages(document: dict[str, Any]) -> tuple[StageStructured, dict[str, float]]:
    try:
        web = _Web.model_validate(document)
    except pydantic.ValidationError as error:
        raise _reworded(error) from None
    model = _model_of(web)
    values = {"season_days": web.season_days}
    for name, resource in web.resources.items():
        values |= {f"{name}.{key}": getattr(resource, key) for key in RESOURCE_KEYS}
    for name, species in web.species.items():
        values |= {f"{name}.{key}": getattr(species, key) for key in SPECIES_KEYS}
        for short, stage in species.stages.items():
            values |= {f"{name}.{short}.{key}": getattr(stage, key) for key in STAGE_KEYS}
            values |= {f"{name}.{short}.diet.{item}": weight for item, weight in stage.diet.items()}
    return model, values


def _reworded(error: pydantic.ValidationError) -> InputError:
    # A misspelt key is both unknown and missing; the unknown one is the more useful.
    problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    *parents, key = (str(part) for part in problem["loc"])
    place = f"[{'.'.join(parents)}]" if parents else "the top of the file"
    if problem["type"] == "extra_forbidden":
        table = {0: _Web, 2: _Resource if parents[:1] == ["resources"] else _Species}.get(
            len(parents), _Stage
        )
        return unknown_name(f"key in {place}:", key, table.model_fields)
    if problem["type"] == "missing":
        return InputError(f"{place} lacks the key {key}. Add it; `fishweb example baltic` shows every key.")
    wanted = {"float_type": "a number without quotes", "bool_type": "true or false", "too_short": "an entry"}
    wanted |= {"int_type": "a whole number without quotes"}
    wanted |= {"string_type": "text in quotes", "string_too_long": "at most 60 characters"}
    remedy = f"Give {wanted[problem['type']]}" if problem["type"] in wanted else problem["msg"]
    return InputError(f"{key} in {place} is {problem['input']!r:.60}. {remedy}.")


def _model_of(web: _Web) -> StageStructured:
    for name in (*web.resources, *web.species):
        _check_name(name, {*RESERVED_NAMES, "season_days", "diet"})
        if name in web.resources and name in web.species:
            raise InputError(f"{name} names both a resource and a species. Rename one.")
    stages = []
    for name, species in web.species.items():
        for position, (short, stage) in enumerate(species.stages.items(), start=1):
            _check_name(short, _RESERVED_STAGE)
            is_last = position == len(species.stages)
            place = f"[species.{name}.stages.{short}]"
            if is_last and stage.size_ratio is not None:
                raise InputError(f"{place} is the last stage, which has no size_ratio. Remove the key.")
            if not is_last and stage.size_ratio is None:
                raise InputError(f"{place} lacks the key size_ratio. Add it; only the last stage has none.")
            stages.append(Stage(name, f"{name}.{short}", tuple(stage.diet), stage.landed, is_last))
    model = StageStructured(tuple(web.resources), tuple(stages))
    if len(model.states) > MOST_STATES:
        raise InputError(f"it has {len(model.states)} resources and stages. Keep to {MOST_STATES}.")
    for stage in stages:
        for item in stage.diet:
            if item not in model.states:
                raise unknown_name(f"item in the diet of {stage.name}:", item, model.states)
    return model


def _check_name(name: str, reserved: set[str]) -> None:
    if not re.fullmatch(r"\w[\w-]*", name):
        raise InputError(f"the name {name!r} cannot be part of a path. Use letters, digits, _ and -.")
    if name in reserved:
        raise InputError(f"the name {name!r} is reserved for a column or path. Choose another.")
