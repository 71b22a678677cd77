"""Calling the user's functions, and saying in their terms what went wrong."""

import dataclasses
import inspect
import os
import sys
import sysconfig
import traceback
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp

from fishweb._core.errors import InputError, unknown_name

_LIBRARIES = (
    *{sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")},
    str(Path(__file__).parents[3]) + os.sep,
)
_ADVICE = {
    jax.errors.TracerBoolConversionError: (
        "Python's if, and, or, min and max cannot decide on {}. "
        "Write jnp.where(condition, a, b), with & and | between conditions, or jnp.minimum and jnp.maximum"
    ),
    jax.errors.TracerArrayConversionError: (
        "NumPy and SciPy cannot compute with {}. "
        "Use jax.numpy, as in jnp.exp for np.exp and jnp.array for np.array"
    ),
    jax.errors.TracerIntegerConversionError: (
        "A Python list or loop cannot depend on {}. "
        "Look a value up with jnp.array(values)[jnp.floor(12 * t).astype(int)]"
    ),
    jax.errors.ConcretizationTypeError: (
        "float(), int() and the math module cannot compute with {}. Use jax.numpy, as in jnp.exp for math.exp"
    ),
}
# Habits from R, by the words of the error that they cause.
_HINTS = {
    "xor does not accept": "Write a power as x ** 2, not x ^ 2",
    "and does not accept": "Put each comparison in brackets, as in (t > 0.2) & (t < 0.5)",
    "or does not accept": "Put each comparison in brackets, as in (t < 0.2) | (t > 0.5)",
    "out of bounds for array of dimension 0": "For the larger of two numbers write jnp.maximum, not jnp.max",
    "must have integer or boolean type": "Make the index a whole number with .astype(int)",
    "string indexing": "The arguments come in the order (t, state, p)",
}


def is_users(file: str | None) -> bool:
    """Whether a file is the user's own, and neither an installed library's nor fishweb's."""
    return bool(file) and not (str(file).startswith((*_LIBRARIES, "<frozen")) or "site-packages" in str(file))


def place_of(error: BaseException, otherwise: str, *, quoted: bool = True) -> str:
    """The user's own last line before an error."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if is_users(frame.filename)]
    if not frames:
        return otherwise
    last = frames[-1]
    return f"{last.filename}, line {last.lineno}" + f" ({last.line})" * bool(quoted and last.line)


def explained(error: Exception, traced: str = "a state, a parameter or t") -> str:
    """What to do about an error in a function that JAX traced. `traced` names its inputs."""
    for kind, advice in _ADVICE.items():
        if isinstance(error, kind):
            return f"{advice.format(traced)}."
    for words, hint in _HINTS.items():
        if words in str(error):
            return f"{hint}."
    return f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"


def takes(function: Any, count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:
        pass  # It does not tell.
    return True


@dataclasses.dataclass(frozen=True, eq=False)
class Functions:
    """The user's functions, and the names that they are called with."""

    rates: Callable[..., Any]
    outputs: Mapping[str, Callable[..., Any]]
    year_end: Callable[..., Any] | None
    states: tuple[str, ...]
    parameters: tuple[str, ...]

    def within_year(self, t: Any, *values: Any) -> list[Any]:
        """The rate of each state, and then of each output."""
        change = self._by_state("rates", self._call("rates", self.rates, [t], values), t.dtype)
        for name, output in self.outputs.items():
            what = f"The output {name}"
            change.append(
                as_scalar(what, self._call(what, output, [] if takes(output, 2) else [t], values), t.dtype)
            )
        return change

    def at_year_end(self, *values: Any) -> list[Any]:
        assert self.year_end
        return self._by_state("year_end", self._call("year_end", self.year_end, [], values), values[0].dtype)

    def _call(self, what: str, function: Callable[..., Any], time: list[Any], values: Sequence[Any]) -> Any:
        state = dict(zip(self.states, values, strict=False))
        p = dict(zip(self.parameters, values[len(state) :], strict=True))
        try:
            return function(*time, state, p)
        except Exception as error:
            raise InputError(f"{place_of(error, what)}: {self._explained(error)}") from None

    def _explained(self, error: Exception) -> str:
        key = error.args[0] if isinstance(error, KeyError) and error.args else None
        if isinstance(error, AttributeError) and isinstance(error.obj, dict):
            return f"state and p are dicts. Write p[{error.name!r}] or state[{error.name!r}]."
        if key in self.states or key in self.parameters:
            kind, holder = ("state", "state") if key in self.states else ("parameter", "p")
            return f"{key!r} is a {kind}. Write {holder}[{key!r}]."
        if key is not None:
            unknown = unknown_name("state or parameter", key, (*self.states, *self.parameters))
            return f"{unknown} A new one goes into start= or parameters=."
        return explained(error)

    def _by_state(self, what: str, given: Any, dtype: Any) -> list[Any]:
        if not isinstance(given, Mapping):
            returned = (
                "nothing"
                if given is None
                else f"a {'list' if isinstance(given, list | tuple) else 'number or array'}"
            )
            raise InputError(
                f"{what} returns {returned}. Return a dict by state, as in {{{self.states[0]!r}: ...}}."
            )
        for name in given:
            if name not in self.states:
                raise InputError(
                    f"{what} returns a key that start= lacks. {unknown_name('state', name, self.states)}"
                )
        for name in self.states:
            if name not in given:
                same = "0" if what == "rates" else f"state[{name!r}]"
                raise InputError(
                    f"{what} returns nothing for {name}. Add it, as {same} if it does not change."
                )
        return [as_scalar(f"{what} for {name}", given[name], dtype) for name in self.states]

    def __reduce__(self) -> Any:
        return _received, (sent_whole(vars(self)),)


def sent_whole(functions: Any) -> bytes:
    """A dask worker cannot import the user's files, so their functions travel whole."""
    import cloudpickle

    own = {
        module
        for name, module in list(sys.modules.items())
        if is_users(getattr(module, "__dict__", {}).get("__file__"))
        and getattr(module, "__name__", None) == name
        and name not in cloudpickle.list_registry_pickle_by_value()
    }
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(functions)
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


@lru_cache(maxsize=16)
def _received(sent: bytes) -> Functions:
    import cloudpickle

    return Functions(**cloudpickle.loads(sent))


def as_scalar(what: str, value: Any, dtype: Any) -> Any:
    try:
        number = jnp.asarray(value)
    except (TypeError, ValueError):
        raise InputError(f"{what} is {value!r:.60}. Return one number.") from None
    if number.size != 1 or jnp.iscomplexobj(number):
        found = "is complex" if number.size == 1 else f"has the shape {number.shape}"
        raise InputError(f"{what} {found}. Return one real number, and give each element its own name.")
    return number.reshape(()).astype(dtype)
