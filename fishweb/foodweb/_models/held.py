"""The settings of `evaluate` that a web may hold beside its parameters.

Only their form is checked here, since a rule in Python brings names of its own. `evaluate` checks the rest.
"""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fishweb._core.errors import InputError, unknown_name
from fishweb._core.text import some
from fishweb.foodweb._models.interface import Model

TABLE = "evaluate"  # Of a model file.
Held = tuple[tuple[str, float], ...]

_KEYS = r"rule\..+|recruitment_(?:sd|autocorrelation|correlation(?:\..+)?)|limit|collapse_limit|price"
_OF_OWNER = re.compile(rf"(?:(.+?)\.)??(?:{_KEYS})")
_OF_PARAMETER = re.compile(r"(.+)\.(?:sd|absolute_sd|autocorrelation)")


def is_setting(model: Model, path: Any) -> bool:
    """One that names a species which the model lacks is refused."""
    if not isinstance(path, str) or path in model.settable:
        return False
    if found := _OF_PARAMETER.fullmatch(path):
        return found[1] in model.settable
    if not (found := _OF_OWNER.fullmatch(path)):
        return False
    if not (owner := found[1]):
        return path.startswith("rule.") or path == "recruitment_correlation"
    fished = [its.rpartition(".")[0] for its in model.paths if its.endswith((".fishing", ".effort"))]
    if owner in (*model.species, *fished) or (owner in model.states and not model.species_of(owner)):
        return True
    if ".rule." in path:
        raise unknown_name(f"species or fleet in {path}:", owner, dict.fromkeys([*model.species, *fished]))
    return False


def with_changes(held: Held, changes: Mapping[str, Any]) -> Held:
    """In the order of their paths, so that equal webs are equal."""
    return tuple(sorted((dict(held) | {path: _number(path, its) for path, its in changes.items()}).items()))


def _number(path: str, given: Any) -> float:
    try:
        value = float(np.array(given, dtype=float)) if np.ndim(given) == 0 else math.nan
    except (TypeError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{path} is {given!r}; give one plain number. To vary it, use the axes of evaluate.")
    return value


def take_from(document: dict[str, Any]) -> dict[str, Any]:
    """Remove the settings from a model file: those of its own table, and any in a species' table."""
    if not isinstance(table := document.pop(TABLE, {}), dict):
        raise InputError(f'{TABLE} must be a table, [{TABLE}], with lines such as "cod.rule.target" = 0.3.')
    found = list(_flat(table))
    species = document.get("species")
    for name, keys in species.items() if isinstance(species, dict) else ():
        for key in list(keys) if isinstance(keys, dict) else ():
            if key == "rule" or re.fullmatch(_KEYS, key):
                found += _flat({key: keys.pop(key)}, f"{name}.")
    paths = [path for path, _ in found]
    for path in filter(lambda path: paths.count(path) > 1, paths):
        raise InputError(f"{path} is given twice. Give it once.")
    return dict(found)


def _flat(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        yield from _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]


def unused(held: Held) -> tuple[str, ...]:
    """What any other analysis must say of them."""
    if not held:
        return ()
    paths = sorted(dict(held), key=lambda path: not path.endswith("rule.target"))
    return (f"This result takes no account of {some(paths)}, which only evaluate applies.",)
