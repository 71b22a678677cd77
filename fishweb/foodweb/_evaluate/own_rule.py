"""A harvest rule that the user wrote as a Python function."""

import dataclasses
import inspect
import numbers
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fishweb._core.errors import InputError, unknown_name
from fishweb.foodweb._models.equations.functions import as_scalar, explained, place_of, sent_whole
from fishweb.foodweb._models.equations.program import Program, inputs_of

HISTORY = 10  # The surveys that a rule may look back on.
_SUPPLIED = ("previous", "year", "history")
# A kind of input, its name, and how many years old it is.
Input = tuple[str, str, int]


@dataclasses.dataclass(frozen=True)
class OwnRule:
    """Traced once. Its fingerprint, and not its name or address, tells it from other compiled code."""

    fingerprint: str
    inputs: tuple[Input, ...]  # Those that it uses.
    defaults: dict[str, float | None] = dataclasses.field(compare=False, repr=False)
    _program: Program = dataclasses.field(compare=False, repr=False)
    _offered: tuple[Input, ...] = dataclasses.field(compare=False, repr=False)
    _source: tuple[Any, ...] = dataclasses.field(compare=False, repr=False)

    @classmethod
    def checked(cls, what: str, function: Any, stocks: tuple[str, ...]) -> "OwnRule":
        rule = _traced(what, function, stocks)
        if _traced(what, function, stocks) != rule:
            raise InputError(
                f"{what} differs from one call to the next. It must not draw random numbers or count its "
                "calls; use observation_sd and implementation_sd for noise."
            )
        return rule

    def uses(self, kind: str) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for its, name, _ in self.inputs if its == kind))

    def __call__(self, values: Mapping[Input, Any]) -> Any:
        inputs = [values[its] if its in self.inputs else 0.0 for its in self._offered]
        return self._program.evaluate(inputs, self._program.outputs)[0]

    def __reduce__(self) -> Any:
        return _on_worker, (sent_whole(self._source), self.fingerprint)


@lru_cache(maxsize=16)
def _on_worker(sent: bytes, fingerprint: str) -> OwnRule:
    import cloudpickle

    what, function, stocks = cloudpickle.loads(sent)
    rule = _traced(what, function, stocks)
    if rule.fingerprint != fingerprint:
        raise InputError(f"{what} differs on a worker. Give the workers the same version of JAX.")
    return rule


def _arguments(what: str, function: Any) -> tuple[list[str], dict[str, float | None]]:
    """Those after the first that fishweb supplies, and those that are settings, with their defaults."""
    try:
        first, *rest = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        first, rest = None, []
    if first is None or first.kind in (first.KEYWORD_ONLY, first.VAR_KEYWORD):
        raise InputError(f"{what} must be a function such as lambda seen, target=0.4: ...")
    named: list[Any] = [its for its in rest if its.kind in (its.POSITIONAL_OR_KEYWORD, its.KEYWORD_ONLY)]
    defaults = {
        its.name: None if its.default is its.empty else float(its.default)  # pyright: ignore[reportArgumentType]
        for its in named
        if its.name not in _SUPPLIED
        and (its.default is its.empty or isinstance(its.default, numbers.Real))
        and not isinstance(its.default, bool)
    }
    return [its.name for its in named if its.name in _SUPPLIED], defaults


def _traced(what: str, function: Callable[..., Any], stocks: tuple[str, ...]) -> OwnRule:
    supplied, defaults = _arguments(what, function)
    ages = range(HISTORY if "history" in supplied else 1)
    offered: tuple[Input, ...] = (
        *(("seen", stock, age) for stock in stocks for age in ages),
        *(("setting", name, 0) for name in defaults),
        *((name, name, 0) for name in supplied if name != "history"),
    )

    def flat(*inputs: Any) -> list[Any]:
        values = dict(zip(offered, inputs, strict=True))
        options = {name: value for (kind, name, _), value in values.items() if kind != "seen"}
        if "history" in supplied:
            options["history"] = {
                stock: jnp.stack([values["seen", stock, age] for age in reversed(ages)]) for stock in stocks
            }
        try:
            advice = function({stock: values["seen", stock, 0] for stock in stocks}, **options)
        except Exception as error:
            unknown = isinstance(error, KeyError) and error.args
            words = (
                str(unknown_name("species", error.args[0], stocks))
                if unknown
                else explained(error, "an observation or a setting")
            )
            if isinstance(error, TypeError | AttributeError) and "dict" in str(error) and stocks:
                words = f'{words.rstrip(".")}. The surveys are a dict by species, as in seen["{stocks[-1]}"].'
            raise InputError(f"{place_of(error, what)}: {words}") from None
        return [as_scalar(f"The advice of {what}", advice, np.float64)]

    program = Program(flat, len(offered), np.float64)
    if program.primitives & {"pure_callback", "io_callback"}:
        raise InputError(f"{what} uses a callback. Write it with jax.numpy alone.")
    if any(isinstance(value, jax.core.Tracer) for value in program.constants.values()):  # pyright: ignore
        raise InputError(
            f"{what} uses a value that JAX is tracing. Call evaluate outside jit, vmap and grad."
        )
    read = {id(its) for operation in program.operations for its in inputs_of(operation)}
    read |= set(map(id, program.outputs))
    used = tuple(its for its, variable in zip(offered, program.inputs, strict=True) if id(variable) in read)
    source = what, function, stocks
    return OwnRule(program.fingerprints(offered)[0], used, defaults, program, offered, source)
