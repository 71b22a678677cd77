"""Naming many parameters or outputs at once, as in `*.vulnerability`."""

import re
from collections.abc import Collection, Mapping
from typing import Any, TypeVar

from fishweb._core.errors import InputError
from fishweb._core.text import some

Value = TypeVar("Value")


def matching(pattern: Any, names: Collection[str], noun: str) -> list[Any]:
    """The names that fit a pattern, in which `*` is anything but a dot. Other text stays as it is."""
    if not isinstance(pattern, str) or "*" not in pattern:
        return [pattern]
    form = re.compile("[^.]*".join(map(re.escape, re.split(r"\*+", pattern))))
    if found := [name for name in names if form.fullmatch(name)]:
        return found
    raise InputError(f"No {noun} fits {pattern}, in which * stands for one name. There are {some(names, 8)}.")


def expanded(given: Mapping[str, Value], names: Collection[str], noun: str) -> dict[str, Value]:
    """A mapping with each pattern spelt out. A name that is given in full keeps its own value."""
    return {
        name: given.get(name, value) for key, value in given.items() for name in matching(key, names, noun)
    }
