"""`from_equations`: check what the user gave, and learn what kind of model it is."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from fishweb._core.errors import InputError, check_number, unknown_name
from fishweb._core.progress import notice
from fishweb._core.text import some
from fishweb.foodweb._models.equations.functions import Functions, takes
from fishweb.foodweb._models.equations.model import Equations, Outline, Traits, known
from fishweb.foodweb._models.equations.switches import TimeForm
from fishweb.foodweb._models.equations.traced import Traced
from fishweb.foodweb._models.equations.trials import Trials
from fishweb.foodweb._models.interface import MOST_STATES, RESERVED_NAMES
from fishweb.foodweb._models.web import FoodWeb, is_traced

MOST_PARAMETERS = 5000
_NO_SCALE = 1e-30
# Names and endings that results use for columns of their own.
_COLUMNS = {
    *RESERVED_NAMES,
    *("cycle", "cycle_period", "state", "threshold", "parameter", "value", "derivative", "elasticity"),
    *(
        "objective",
        "keeps_floors",
        "decided",
        "undecided",
        "failed",
        "sigma",
        "scale",
        "expected",
        "observation",
    ),
    *("chain", "draw", "series"),
}
_ENDINGS = (
    *("start", "min", "max", "final", "persists", "can_invade", "invasion_rate", "collapsed", "for_good"),
    *("collapse_probability", "last_kept", "first_lost"),
)


def from_equations(
    rates: Callable[..., Mapping[str, Any]],
    *,
    start: Mapping[str, float],
    parameters: Mapping[str, float] | None = None,
    outputs: Mapping[str, Callable[..., Any]] | None = None,
    year_end: Callable[..., Mapping[str, Any]] | None = None,
    species: Mapping[str, Sequence[str]] | None = None,
    name: str = "Own equations",
    units: Mapping[str, str] | None = None,
    ranges: Mapping[str, tuple[float, float]] | None = None,
) -> FoodWeb:
    """Make a web from your own differential equations, written with `jax.numpy`.

    Args:
        rates: `rates(t, state, p)` returns each state's rate of change per year, as a dict. `t` runs from 0
            to 1 through each year, and `state` and `p` are dicts of scalars.
        start: Each state's first value, which becomes the parameter `STATE.start`.
        parameters: Each parameter's value. Its name is its path in `set`, `sweep` and every other analysis.
        outputs: Functions `(state, p)` or `(t, state, p)` to integrate over each year, by name. Each
            state's yearly mean is an output too, under the state's name.
        year_end: `year_end(state, p)` returns the state with which the next year starts.
        species: The states of each species. A species can die out, and then stays at zero. Leave out a
            state that does not, such as a resource that is renewed. By default each state that stays at
            zero is a species.
        name: The title of figures and summaries.
        units: The unit of some states, parameters and outputs, for labels.
        ranges: The least and the most that some parameters may be. By default `fishing` and `X.fishing`
            cannot be negative, and others may be any number.

    Example:
        >>> import fishweb as fw
        >>> def rates(t, state, p):
        ...     return {"cod": p["growth"] * state["cod"] * (1 - state["cod"]) - p["fishing"] * state["cod"]}
        >>> values = {"growth": 0.8, "fishing": 0.2}
        >>> web = fw.foodweb.from_equations(rates, start={"cod": 1.0}, parameters=values)
        >>> round(float(fw.foodweb.simulate(web)["cod"][-1]), 4)
        0.75
    """
    first, values = _numbers("start", start, MOST_STATES), _numbers("parameters", parameters, MOST_PARAMETERS)
    flows = _mapping("outputs", outputs, '{"cod.yield": lambda state, p: ...}')
    if not first:
        raise InputError('start is empty. Name each state with its first value, as in {"cod": 1.0}.')
    _check_names(first, values, flows)
    _check_function("rates", rates, "t, state, p")
    for output, function in flows.items():
        _check_function(f"The output {output}", function, "state, p", "t, state, p")
    if year_end is not None:
        _check_function("year_end", year_end, "state, p")
    functions = Functions(rates, flows, year_end, tuple(first), tuple(values))
    traced = Traced(functions)
    Traced(functions).check_unchanged(
        traced.fingerprint, "They must not draw random numbers or count their calls."
    )
    trials = Trials(traced, first, values)
    trials.check_start()

    groups = _default_species(trials, first) if species is None else _declared_species(trials, first, species)
    traits = _traits(trials, first, groups)
    if traits.drained and species is None:
        notice(
            f"Counted as species, and so held at zero where the rates would take them below: "
            f"{some(dict(traits.drained))}. For a state that may be negative, give species= without it."
        )
    outline = Outline(
        fingerprint=traced.fingerprint,
        states=tuple(first),
        parameters=tuple(values),
        flows=tuple(flows),
        species=tuple(groups.items()),
        owners=_owners(trials, groups, list(flows)),
        units=_units(units, [*first, *values, *flows, *groups]),
        ranges=_ranges(ranges, values, [state for state in first if state not in dict(traits.signed)]),
        autonomous=year_end is None and traced.within.form == TimeForm.NONE,
        jumps=traced.within.hidden_jumps or trials.jumps(),
    )
    known[outline] = model = Equations(outline, traits, traced)
    for warning in model.derivative_warnings:
        notice(warning)
    return FoodWeb(str(name), model, {}).set(
        values | dict(zip(model.start_paths, first.values(), strict=True))
    )


def _mapping(argument: str, given: Any, example: str) -> dict[str, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{argument} is a {type(given).__name__}; give a dict, such as {example}.")
    return dict(given or {})


def _numbers(argument: str, given: Any, most: int) -> dict[str, float]:
    named = _mapping(argument, given, '{"name": 1.0}')
    if len(named) > most:
        raise InputError(f"{argument} has {len(named):,} entries. Keep to {most:,}.")
    if is_traced(list(named.values())):
        raise InputError(
            f"{argument} holds a traced value. Build the web outside jit, vmap and grad; use web.set inside."
        )
    return {name: check_number(f"{argument}[{name!r}]", value) for name, value in named.items()}


def _check_name(name: Any) -> None:
    if isinstance(name, str) and not unicodedata.is_normalized("NFC", name):
        # The user's functions look the name up as it is written, so it cannot be changed here.
        raise InputError(
            f"The name {name!r} has accents as separate characters, and so would match no table or option. "
            f"Write it as {unicodedata.normalize('NFC', name)!r} throughout."
        )
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w-]*(\.\w[\w-]*)*", name):
        raise InputError(
            f"The name {name!r} cannot be a path. Use letters, digits, _ and -, with dots between words."
        )
    if name in _COLUMNS:
        raise InputError(f"The name {name!r} is reserved for a column of the results. Choose another.")


def _check_names(*kinds: Mapping[str, Any]) -> None:
    seen: set[str] = set()
    for name in (name for names in kinds for name in names):
        _check_name(name)
        if name in seen:
            raise InputError(f"{name} names two of a state, a parameter and an output. Rename one.")
        seen.add(name)
    for name in seen:
        owner, _, ending = name.rpartition(".")
        if ending in _ENDINGS and (owner in kinds[0] or owner in kinds[-1]):
            raise InputError(
                f"The name {name!r} is reserved for a column or path of {owner}. Choose another."
            )


def _check_function(what: str, function: Any, *forms: str) -> None:
    if not (callable(function) and any(takes(function, form.count(",") + 1) for form in forms)):
        raise InputError(f"{what} must be a function of ({') or ('.join(forms)}).")


def _default_species(trials: Trials, start: dict[str, float]) -> dict[str, tuple[str, ...]]:
    others = [state for state, value in start.items() if value < 0 or trials.without([state]).rises]
    if others:
        notice(
            f"Not counted as species, since they can grow from zero: {some(others)}. That is right for a "
            'resource. Stages of one species need species={"NAME": ["STATE", ...]}. '
            "Giving species= ends this notice."
        )
    return {state: (state,) for state in start if state not in others}


def _declared_species(trials: Trials, start: dict[str, float], species: Any) -> dict[str, tuple[str, ...]]:
    groups: dict[str, tuple[str, ...]] = {}
    for name, given in _mapping("species", species, '{"cod": ["juveniles", "adults"]}').items():
        _check_name(name)
        states = tuple(given) if isinstance(given, list | tuple) else (given,)
        for state in states or [None]:
            if not isinstance(state, str) or state not in start:
                raise unknown_name(f"state in the species {name}:", state, start)
            if states.count(state) + sum(state in others for others in groups.values()) > 1:
                raise InputError(
                    f"{state} is listed twice in species. Give each state to one species at most."
                )
            if start[state] < 0:
                raise InputError(f"{state} starts at {start[state]:g}, and a species cannot be negative.")
        if name in (*trials.parameters, *trials.traced.functions.outputs) or (
            name in start and states != (name,)
        ):
            raise InputError(
                f"The species {name} has the name of a parameter, an output or another state. Rename one."
            )
        if trials.without(states).rises:
            raise InputError(
                f"The species {name} does not stay at zero: {some(states)} can grow from nothing. Add the "
                "states that feed into it to the species. If it is renewed from outside, leave it out."
            )
        groups[name] = states
    for state in start:
        if start[state] >= 0 and not any(state in states for states in groups.values()):
            alone = trials.without([state])
            if alone.invades and not (alone.rises or alone.falls):
                notice(f"{state} can vanish and return, as a species does, and so is analysed as one.")
                groups[state] = (state,)
    return groups


def _traits(trials: Trials, start: dict[str, float], groups: dict[str, tuple[str, ...]]) -> Traits:
    members = {state for states in groups.values() for state in states}
    scales = dict(zip(start, trials.scales.tolist(), strict=True))
    falling = [state for state in start if trials.without([state]).falls]
    return Traits(
        signed=tuple((state, abs(start[state]) or _NO_SCALE) for state in start if state not in members),
        flows=trials.usual_flows(),
        drained=tuple((state, scales[state]) for state in falling if state in members),
        undefined=tuple(name for name, states in groups.items() if trials.without(states).undefined),
    )


def _owners(
    trials: Trials, groups: dict[str, tuple[str, ...]], flows: list[str]
) -> tuple[tuple[str, str], ...]:
    vanishing = {name: trials.without(states).flows for name, states in groups.items()}
    owners = []
    for row, output in enumerate(flows):
        needed = [name for name in groups if vanishing[name][row]]
        named = [name for name in needed if output.startswith(f"{name}.")] or needed
        owners += [(output, named[0])] if len(named) == 1 else []
    for name, states in groups.items():
        own = (path for path in trials.parameters if path.startswith(f"{name}."))
        owners += [(path, name) for path in own if trials.is_idle(path, states)]
    return tuple(owners)


def _units(units: Any, names: list[str]) -> tuple[tuple[str, str], ...]:
    given = _mapping("units", units, '{"cod": "tonnes"}')
    for name in given:
        if name not in names:
            raise unknown_name("name in units:", name, names)
    return tuple((name, str(unit)) for name, unit in given.items())


def _ranges(
    ranges: Any, parameters: dict[str, float], amounts: list[str]
) -> tuple[tuple[str, float, float], ...]:
    fishing = [path for path in parameters if path.rpartition(".")[2] == "fishing"]
    limits = dict.fromkeys([*fishing, *(f"{state}.start" for state in amounts)], (0.0, math.inf))
    for path, span in _mapping("ranges", ranges, '{"share": (0, 1)}').items():
        if path not in parameters:
            raise unknown_name("parameter in ranges:", path, parameters)
        try:
            low, high = map(float, span)
        except (TypeError, ValueError):
            low = high = math.nan
        if not low < high:
            raise InputError(
                f"The range of {path} is {span!r}; give a lower and a higher value, such as (0, math.inf)."
            )
        limits[path] = low, high
    return tuple((path, *span) for path, span in limits.items())
