"""Between an Ecopath model and the plain values of its model file."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from fishweb._core.errors import InputError, unknown_name
from fishweb.foodweb._models.ecopath.inputs import (
    CONSUMER,
    DETRITUS,
    PRODUCER,
    QUANTITIES,
    Inputs,
    Stanzas,
    check_size,
)

KIND = "ecopath"
_TYPES = {"consumer": CONSUMER, "producer": PRODUCER, "detritus": DETRITUS}
_UNKNOWNS = ("biomass", "pb", "qb", "ee", "pq")  # The other quantities are 0 if absent.
_GROWTH = ("k", "d", "maturity_weight", "accumulation_rate", "recruitment_power")
_TOP = ("format", "kind", "name", "biomass_unit", "parameters", "groups", "fleets", "stanzas")


def as_document(inputs: Inputs) -> dict[str, Any]:
    """All but the name and the unit, which a web adds. It holds the inputs, so an edit is balanced anew."""
    names, pools = inputs.groups, inputs.groups[inputs.living :]
    words = {number: word for word, number in _TYPES.items()}
    groups = {}
    for at, name in enumerate(names):
        numbers = {key: float(getattr(inputs, key)[at]) for key in QUANTITIES}
        numbers["imported_diet"] = float(inputs.diet[-1, at])
        groups[name] = {
            "type": words.get(inputs.types[at], float(inputs.types[at])),
            **{k: v for k, v in numbers.items() if (not math.isnan(v) if k in _UNKNOWNS else v)},
            **_tables(diet=(names, inputs.diet[:-1, at]), detritus_fate=(pools, inputs.fate[at])),
        }
    fleets = {
        name: _tables(
            landings=(names, inputs.landings[:, at]),
            discards=(names, inputs.discards[:, at]),
            discard_fate=(pools, inputs.fleet_fate[at]),
        )
        for at, name in enumerate(inputs.fleets)
    }
    return {
        "kind": KIND,
        "parameters": {path: float(value) for path, value in inputs.parameters.items()},
        "groups": groups,
        **({"fleets": fleets} if fleets else {}),
        **({"stanzas": {s.name: _stanzas_table(s, names) for s in inputs.stanzas}} if inputs.stanzas else {}),
    }


def _tables(**parts: tuple[Sequence[str], np.ndarray]) -> dict[str, dict[str, float]]:
    return {
        key: {name: float(value) for name, value in zip(names, values, strict=True) if value}
        for key, (names, values) in parts.items()
        if values.any()
    }


def _stanzas_table(stanzas: Stanzas, names: Sequence[str]) -> dict[str, Any]:
    own = [names[at] for at in stanzas.groups]
    return {
        **{key: float(getattr(stanzas, key)) for key in _GROWTH},
        "leading": own[stanzas.leading],
        **({"leading_qb": own[stanzas.leading_qb]} if stanzas.leading_qb != stanzas.leading else {}),
        "first_month": dict(zip(own, map(int, stanzas.first_month), strict=True)),
        "mortality": dict(zip(own, map(float, stanzas.mortality), strict=True)),
    }


class _Table:
    """A table of the file, which knows its place."""

    def __init__(self, entries: Mapping[str, Any], keys: tuple[str, ...] = ()) -> None:
        self.entries, self._keys = entries, keys
        dotted = ".".join(key if key.isidentifier() else f'"{key}"' for key in keys)
        self.place = f"[{dotted}]" if keys else "the top of the file"

    def only(self, allowed: Sequence[str], noun: str = "key") -> "_Table":
        known = set(allowed)
        for key in self.entries:
            if key not in known:
                raise unknown_name(f"{noun} in {self.place}:", key, allowed)
        return self

    def get(self, key: str, kinds: tuple[type, ...], wanted: str, default: Any = None) -> Any:
        if key not in self.entries and default is None:
            raise InputError(f"{self.place} lacks the key {key}. Add it, with {wanted}.")
        if type(value := self.entries.get(key, default)) not in kinds:
            raise InputError(f"{key} in {self.place} is {value!r:.60}. Give {wanted}.")
        return value

    def number(self, key: str, default: float | None = None) -> float:
        value = self.get(key, (int, float), "a number without quotes", default)
        if key in self.entries and not abs(value) < 1e300:
            raise InputError(f"{key} in {self.place} is {value!r:.60}. Give a finite number.")
        return float(value)

    def table(self, key: str) -> "_Table":
        return _Table(self.get(key, (dict,), "a table", {}), (*self._keys, key))

    def vector(self, key: str, names: Sequence[str], noun: str) -> list[float]:
        table = self.table(key).only(names, noun)
        return [table.number(name) if name in table.entries else 0.0 for name in names]


def read_inputs(document: Mapping[str, Any]) -> Inputs:
    """The inputs of a model file, whose values `balance` checks."""
    top = _Table(document).only(_TOP)
    listed, boats = top.table("groups"), top.table("fleets")
    check_size(len(listed.entries), len(boats.entries))
    keys = ("type", *QUANTITIES, "imported_diet", "diet", "detritus_fate")
    tables = {name: listed.table(name).only(keys) for name in listed.entries}
    types = {name: _type(table) for name, table in tables.items()}
    names = tuple(sorted(tables, key=lambda name: types[name] == DETRITUS))
    pools = [name for name in names if types[name] == DETRITUS]
    groups = [tables[name] for name in names]
    fleets = [boats.table(name).only(("landings", "discards", "discard_fate")) for name in boats.entries]

    def matrix(owners: list[_Table], key: str, columns: Sequence[str]) -> np.ndarray:
        noun = "pool of detritus" if columns is pools else "group"
        return np.array([one.vector(key, columns, noun) for one in owners]).reshape(len(owners), len(columns))

    def column(key: str) -> np.ndarray:
        return np.array([group.number(key, math.nan if key in _UNKNOWNS else 0.0) for group in groups])

    species = top.table("stanzas")
    return Inputs(
        name=top.get("name", (str,), "text in quotes", Inputs.name),
        biomass_unit=top.get("biomass_unit", (str,), "text in quotes", "").strip(),
        groups=names,
        fleets=tuple(boats.entries),
        types=np.array([types[name] for name in names]),
        **{key: column(key) for key in QUANTITIES},  # pyright: ignore[reportArgumentType]
        diet=np.vstack([matrix(groups, "diet", names).T, column("imported_diet")]),
        fate=matrix(groups, "detritus_fate", pools),
        fleet_fate=matrix(fleets, "discard_fate", pools),
        landings=matrix(fleets, "landings", names).T,
        discards=matrix(fleets, "discards", names).T,
        stanzas=tuple(_stanzas(name, species.table(name), names) for name in species.entries),
        parameters=_parameters(top.table("parameters")),
    )


def _type(group: _Table) -> float:
    wanted = '"consumer", "producer", "detritus" or, for a mixotroph, a number between 0 and 1'
    given = group.get("type", (str, int, float), wanted)
    if isinstance(given, str) and given not in _TYPES:
        raise InputError(f"type in {group.place} is {given!r:.60}. Give {wanted}.")
    return _TYPES[given] if isinstance(given, str) else group.number("type")


def _stanzas(name: str, table: _Table, names: Sequence[str]) -> Stanzas:
    table.only((*_GROWTH, "leading", "leading_qb", "first_month", "mortality"))
    starts = table.table("first_month").only(names, "group")
    first = {group: starts.get(group, (int,), "a whole number of months") for group in starts.entries}
    own = sorted(first, key=first.__getitem__)
    rates = table.table("mortality").only(own, "stanza")
    leading = table.get("leading", (str,), "the name of the stanza whose biomass is given")
    leading_qb = table.get("leading_qb", (str,), "the name of the stanza whose QB is given", leading)
    for leader in (leading, leading_qb):
        if leader not in own:
            raise unknown_name(f"leading stanza in {table.place}:", leader, own)
    return Stanzas(
        name=name,
        groups=tuple(map(names.index, own)),
        first_month=tuple(first[group] for group in own),
        mortality=tuple(map(rates.number, own)),
        leading=own.index(leading),
        leading_qb=own.index(leading_qb),
        **{key: table.number(key, getattr(Stanzas, key, None)) for key in _GROWTH},
    )


def _parameters(table: _Table) -> dict[str, float]:
    def flat(part: _Table, prefix: str) -> Iterator[tuple[str, float]]:
        # Without quotes, TOML reads `cod.fishing = 0.2` as a nested table.
        for key, value in part.entries.items():
            if isinstance(value, dict) and prefix.count(".") < 3:
                yield from flat(part.table(key), f"{prefix}{key}.")
            else:
                yield prefix + key, part.number(key)

    parameters: dict[str, float] = {}
    for path, value in flat(table, ""):
        if path in parameters:
            raise InputError(f"{path} is in [parameters] twice. Remove one.")
        parameters[path] = value
    return parameters
