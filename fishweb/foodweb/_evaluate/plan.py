"""What the user asked for, checked: the model's values, the rules and the noise at every grid point."""

import dataclasses
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from fishweb._core.errors import InputError, unknown_name
from fishweb._core.text import some
from fishweb.foodweb._evaluate.own_rule import OwnRule
from fishweb.foodweb._evaluate.paths import Setting, settings_of
from fishweb.foodweb._evaluate.stocks import Fishery, Stock, fisheries_of, levers_of, stocks_of
from fishweb.foodweb._models.interface import Model
from fishweb.foodweb._models.web import FoodWeb, check_path, checked_values, without_settings
from fishweb.foodweb._solvers.grid import Grid

_OF_HOCKEY_STICK = (".target", ".trigger", ".cutoff", ".factor")


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    web: FoodWeb  # With the fixed changes to its own parameters.
    grid: Grid
    fixed: dict[str, float]  # Parameters and settings alike.
    settings: dict[str, Setting]
    rules: dict[str, OwnRule]

    @classmethod
    def read(cls, web: FoodWeb, axes: Any, changes: Any, rules: Any) -> "Plan":
        model = web._model
        axes = _mapping("axes", axes, '{"cod.rule.target": [0.2, 0.4]}')
        changes = _mapping("changes", changes, '{"cod.recruitment_sd": 0.5}')
        for path in axes.keys() & changes.keys():
            raise InputError(f"{path} is both set and varied. Give it once.")
        own = _own_rules(model, _mapping("rules", rules, '{"cod": lambda seen: ...}'))
        replaced = tuple(f"{name}.rule.".removeprefix(".") for name in own)
        settings = settings_of(model, own, [str(path) for path in (*axes, *changes, *dict(web._settings))])
        # What the web holds gives way to what is given, and its hockey stick to a function.
        changes = {
            path: value
            for path, value in web._settings
            if path not in axes
            and (path in settings or not (path.startswith(replaced) and path.endswith(_OF_HOCKEY_STICK)))
        } | changes

        def checked(path: str, given: Any, ndim: int) -> np.ndarray:
            if path in settings:
                return _checked_setting(path, settings[path], given, ndim)
            _check_known(model, path, settings, own)
            return checked_values(model, path, given, ndim=ndim)

        changes |= {path: given for path, given in axes.items() if np.isscalar(given)}
        fixed = {path: float(checked(path, given, 0)) for path, given in changes.items()}
        grid = Grid({path: checked(path, given, 1) for path, given in axes.items() if path not in fixed})
        for path, values in grid.axes.items():
            distinct, counts = np.unique(values, return_counts=True)
            if counts.max() > 1:
                raise InputError(f"{path} has the value {distinct[counts.argmax()]:g} twice. Give each once.")
        web = without_settings(web).set(
            {path: value for path, value in fixed.items() if path not in settings}
        )
        return cls(web, grid, fixed, settings, own)

    @property
    def model(self) -> Model:
        return self.web._model

    @cached_property
    def stocks(self) -> tuple[Stock, ...]:
        return stocks_of(self.model)

    @cached_property
    def given(self) -> dict[str, Setting]:
        """The settings that the user named, in an order that does not depend on theirs."""
        return {path: its for path, its in self.settings.items() if self.has(path)}

    @property
    def varied_parameters(self) -> list[str]:
        return [path for path in self.grid.axes if path not in self.settings]

    def has(self, path: str) -> bool:
        return path in self.fixed or path in self.grid.axes

    def values(self, path: str) -> np.ndarray:
        """Every value that a setting or a parameter takes."""
        if path in self.grid.axes:
            return self.grid.axes[path]
        if path in self.settings:
            return np.array([self.fixed.get(path, self.settings[path].default)], float)
        return np.array([float(self.web[path])])

    def at(self, points: np.ndarray) -> Callable[[str], np.ndarray]:
        """A function that gives a path's values at the numbered points."""
        varied = dict(zip(self.grid.axes, self.grid.at(points), strict=True))
        return lambda path: (
            varied[path] if path in varied else np.broadcast_to(self.values(path), len(points))
        )

    def is_used(self, path: str) -> bool:
        """Whether a setting is other than 0 anywhere."""
        return path in self.given and bool(self.values(path).any())

    @cached_property
    def ruled(self) -> tuple[Fishery, ...]:
        return tuple(
            fishery
            for fishery in fisheries_of(self.model)
            if fishery.name in self.rules or self.has(f"{fishery.rule}.target")
        )

    def watched_by(self, fishery: Fishery) -> tuple[str, ...]:
        """The stocks that a rule may answer to, apart from its own."""
        if fishery.name in self.rules:
            return tuple(name for name in self.rules[fishery.name].uses("seen") if name != fishery.name)
        return tuple(its.name for its in self.stocks if f"{fishery.rule}.{its.name}.trigger" in self.given)

    @cached_property
    def born(self) -> tuple[str, ...]:
        """The stocks whose recruitment varies."""
        return tuple(stock.name for stock in self.stocks if self.is_used(f"{stock.name}.recruitment_sd"))

    @cached_property
    def wandering(self) -> tuple[str, ...]:
        """The parameters that vary from year to year."""
        return tuple(
            dict.fromkeys(
                its.owner
                for path, its in self.given.items()
                if its.kind == "variation" and path != f"{its.owner}.autocorrelation" and self.is_used(path)
            )
        )

    @cached_property
    def choices(self) -> list[str]:
        """The varied paths that a manager decides. Any other is a circumstance that a rule must bear."""
        levers = levers_of(self.model)
        return [
            path
            for path in self.grid.axes
            if path in levers
            or (path in self.given and self.given[path].kind == "rule" and "implementation_sd" not in path)
        ]

    def unit(self, path: str) -> str:
        if path not in self.settings:
            return self.web._unit(path)
        if (setting := self.settings[path]).unit_of:
            return self.web._unit(setting.unit_of)
        return "years" if setting.kind == "survey" and setting.whole else ""


def _mapping(argument: str, given: Any, example: str) -> dict[str, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{argument} is a {type(given).__name__}; give a dict, such as {example}.")
    return dict(given or {})


def _own_rules(model: Model, functions: dict[str, Any]) -> dict[str, OwnRule]:
    names = {fishery.name or fishery.lever: fishery.name for fishery in fisheries_of(model)}
    stocks = tuple(stock.name for stock in stocks_of(model))
    for name in functions.keys() - names.keys():
        _check_fished(model, name)
        raise unknown_name("species or fleet in rules:", name, names)
    return {
        names[name]: OwnRule.checked(f"rules[{name!r}]", function, stocks)
        for name, function in functions.items()
    }


def _check_fished(model: Model, name: str) -> None:
    fished = [fishery.name for fishery in fisheries_of(model)]
    if name not in fished and name in [stock.name for stock in stocks_of(model)]:
        raise InputError(f"A rule for {name} sets the parameter {name}.fishing. Add that to the model.")


def _check_known(model: Model, path: Any, settings: dict[str, Setting], own: dict[str, OwnRule]) -> None:
    try:
        return check_path(model, path)
    except InputError:
        if (".diet." in str(path) or ".vulnerability." in str(path)) and not str(path).endswith(
            ("sd", "correlation")
        ):
            raise
    owner, _, key = str(path).rpartition(".")
    if owner in model.start_paths and key in ("sd", "absolute_sd", "autocorrelation"):
        raise InputError(f"{owner} sets only the start, so it cannot vary between years. Leave {path} out.")
    _check_fished(model, owner.removesuffix(".rule") if owner.endswith(".rule") else "")
    for fishery in fisheries_of(model):
        if owner != fishery.rule:
            continue
        if key in ("quota", "max_change", "max_fishing"):
            raise InputError(f"{path}: a quota needs a species with the output SPECIES.yield. Leave it out.")
        if fishery.name in own and key in ("target", "trigger", "cutoff"):
            raise InputError(
                f"{path} has no effect, since your function is the rule. Give that an argument {key}, or use "
                f"its own: {some(own[fishery.name].defaults) or 'it has none'}."
            )
        if key in ("trigger", "cutoff"):
            raise InputError(
                f"{path}: {fishery.lever} has no biomass of its own. Name the one to watch, "
                f"as in {owner}.{stocks_of(model)[0].name}.{key}."
            )
    # The many paths of yearly variation would crowd out better suggestions.
    varying = key.endswith(("sd", "relation"))
    offered = [name for name, its in settings.items() if varying or its.kind != "variation"]
    raise unknown_name("parameter or setting", path, [*offered, *model.settable])


def _checked_setting(path: str, setting: Setting, given: Any, ndim: int) -> np.ndarray:
    allowed = str(setting.allowed).replace("a number", "a whole number" if setting.whole else "a number")
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{path} is {given!r}; give {allowed}.") from None
    if values.ndim != ndim or values.size == 0:
        raise InputError(f"{path} has shape {values.shape}; give {'a flat list' if ndim else 'one number'}.")
    for wrong in values[~setting.allowed.holds(values) | (setting.whole & (values != np.round(values)))]:
        raise InputError(f"{path} is {wrong:g}; give {allowed}.")
    return values
