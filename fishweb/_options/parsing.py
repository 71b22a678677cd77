"""Numbers, ranges and assignments as they are typed on a command line."""

import math
from collections.abc import Sequence
from typing import Any

from fishweb._core.errors import InputError

MOST_VALUES = 10_000_000


def parse_number(option: str, text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(
            f"{option}: {text!r} is not a finite number. Write it like 0.5, with a decimal point."
        )
    return number


def parse_assignments(
    option: str, texts: Sequence[str] | None, *, form: str = "NAME=VALUE"
) -> dict[str, str]:
    """Repeated `NAME=VALUE` options as a mapping."""
    assignments: dict[str, str] = {}
    for text in texts or []:
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise InputError(f"{option} {text!r} is malformed. Write {option} {form}.")
        if name in assignments:
            raise InputError(f"{option} names {name} twice. Give it once.")
        assignments[name] = value
    return assignments


def parse_range(option: str, text: str) -> tuple[float, float]:
    """`LO:HI` as two numbers."""
    parts = text.split(":")
    if len(parts) != 2:
        raise InputError(f"{option}: {text!r} is malformed. Write LO:HI, such as 0:2.")
    low, high = (parse_number(option, part) for part in parts)
    if low > high:
        raise InputError(f"{option}: {text!r} runs downwards. Put the lower end first.")
    return low, high


def parse_values(option: str, text: str) -> Any:
    """`LO:HI:N` or `a,b,c` as an array."""
    import numpy as np

    if ":" not in text:
        return np.array([parse_number(option, part) for part in text.split(",")])
    ends, _, count = text.rpartition(":")
    if text.count(":") != 2 or not count.strip().isdecimal():
        raise InputError(f"{option}: {text!r} is malformed. Write LO:HI:N, such as 0:2:64, or a list a,b,c.")
    if not 2 <= float(count) <= MOST_VALUES:
        raise InputError(f"{option}: {text!r} asks for {count} values. Ask for 2 to {MOST_VALUES:,}.")
    return np.linspace(*parse_range(option, ends), int(count))
