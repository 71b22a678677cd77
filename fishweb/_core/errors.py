"""fishweb's errors, and the checks on arguments that every analysis shares."""

import difflib
import math
import numbers
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any


class FishwebError(Exception):
    """Base of every error that fishweb raises on purpose."""


class InputError(FishwebError, ValueError):
    """The input is wrong or ambiguous. The message names the place and the remedy."""


class ComputationError(FishwebError, RuntimeError):
    """The input was acceptable, but no result could be computed or stored."""


def reason(error: BaseException) -> str:
    """Another library's error, in one short line."""
    return " ".join(f"{type(error).__name__}: {error}".split())[:300].rstrip(".: ")


def unknown_name(kind: str, name: object, valid: Iterable[str]) -> InputError:
    """The error for a name that does not exist, with the nearest ones that do."""
    names = list(valid)
    if (composed := unicodedata.normalize("NFC", str(name))) != str(name) and composed in names:
        return InputError(
            f"Unknown {kind} {name!r}: its accents are separate characters. "
            "Give unicodedata.normalize('NFC', name), which is how names in files are read."
        )
    nearest = difflib.get_close_matches(str(name), names, n=3, cutoff=0.5)
    nearest = nearest or [one for one in names if str(name).casefold() in one.casefold()][: 3 * bool(name)]
    if nearest:
        return InputError(f"Unknown {kind} {name!r}. Did you mean {' or '.join(nearest)}?")
    listed = ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")
    return InputError(f"Unknown {kind} {name!r}. Choose from: {listed}.")


def check_choice(name: str, value: str, choices: Sequence[str]) -> str:
    if value not in choices:
        raise InputError(f"{name} is {value!r}; use one of: {', '.join(choices)}.")
    return value


def check_count(name: str, value: Any, *, least: int = 1, most: int | None = None) -> int:
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or int(value) < least or (most is not None and int(value) > most):
        allowed = f"of at least {least}" if most is None else f"from {least} to {most:,}"
        raise InputError(f"{name} is {value!r}; give a whole number {allowed}.")
    return int(value)


def check_number(name: str, value: Any, *, least: float = -math.inf, most: float = math.inf) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not (math.isfinite(number) and least <= number <= most):
        if most < math.inf:
            allowed = f" from {least:g} to {most:g}"
        else:
            allowed = f" of at least {least:g}" if least > -math.inf else ""
        raise InputError(f"{name} is {value!r}; give a finite number{allowed}.")
    return number


def check_float64() -> None:
    """In float32 a search stops short of its optimum, and then blames the data."""
    import jax

    if not jax.config.jax_enable_x64:  # pyright: ignore[reportAttributeAccessIssue]
        raise InputError(
            "This analysis needs 64-bit numbers, and JAX's 64-bit mode is off. Unset JAX_ENABLE_X64, "
            "or call jax.config.update('jax_enable_x64', True)."
        )
