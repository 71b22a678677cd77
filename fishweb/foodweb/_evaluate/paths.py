"""The settings that `evaluate` adds to a model's parameters: their paths, defaults and ranges."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

from fishweb._core.errors import InputError
from fishweb.foodweb._evaluate.own_rule import OwnRule
from fishweb.foodweb._evaluate.stocks import Fishery, fisheries_of, stocks_of
from fishweb.foodweb._models.interface import Model, Range

LONGEST_LAG = 20
_SD = Range(high=5.0)  # On the log scale. More is surely a percentage.
_AUTOCORRELATION, _CORRELATION = Range(-1.0, 1.0, open=True), Range(-1.0, 1.0)
SURVEY_KEYS = ("observation_sd", "bias", "lag")
COMMON_KEYS = ("implementation_sd", "quota", "max_change", "max_fishing")
NOISE_KEYS = ("sd", "absolute_sd", "autocorrelation")


class Setting(NamedTuple):
    kind: str  # rule, survey, recruitment, correlation, variation or judging
    owner: str  # A fishery, a stock or a parameter.
    default: float | None
    allowed: Range = Range()
    whole: bool = False
    unit_of: str = ""  # The output or parameter whose unit it has.
    other: str = ""  # The second stock in its path.


def settings_of(model: Model, rules: Mapping[str, OwnRule], named: Collection[str]) -> dict[str, Setting]:
    """Those about two stocks are listed only if one of the `named` paths could be one of them."""
    stocks, found = stocks_of(model), {}
    for name, biomass, caught in stocks:
        found |= {
            f"{name}.rule.observation_sd": Setting("survey", name, 0.0, _SD),
            f"{name}.rule.bias": Setting("survey", name, 1.0, Range(open=True)),
            f"{name}.rule.lag": Setting("survey", name, 1.0, Range(1, LONGEST_LAG), whole=True),
            f"{name}.recruitment_sd": Setting("recruitment", name, 0.0, _SD),
            f"{name}.recruitment_autocorrelation": Setting("recruitment", name, 0.0, _AUTOCORRELATION),
            f"{name}.limit": Setting("judging", name, None, unit_of=biomass),
            f"{name}.collapse_limit": Setting("judging", name, None, unit_of=biomass),
        }
        found |= {f"{name}.price": Setting("judging", name, 1.0)} if caught else {}
        for other in stocks if any(path.startswith(f"{name}.") for path in named) else ():
            if other.name != name:
                found[f"{name}.recruitment_correlation.{other.name}"] = Setting(
                    "correlation", name, None, _CORRELATION, other=other.name
                )
    if len(stocks) > 1:
        found["recruitment_correlation"] = Setting("correlation", "", 0.0, _CORRELATION)
    for fishery in fisheries_of(model):
        watching = any(path.startswith(f"{fishery.rule}.") for path in named)
        found |= _of_rule(model, fishery, rules.get(fishery.name), watching)
    taken = {*model.settable, *model.outputs}
    for path in sorted(taken & found.keys()):
        raise InputError(
            f"The model has a {path} of its own, and evaluate needs that name. Rename the model's."
        )
    for path in model.settable:
        if path not in model.start_paths:
            variation = {
                f"{path}.sd": Setting("variation", path, 0.0, _SD),
                f"{path}.absolute_sd": Setting("variation", path, 0.0, unit_of=path),
                f"{path}.autocorrelation": Setting("variation", path, 0.0, _AUTOCORRELATION),
            }
            found |= {name: setting for name, setting in variation.items() if name not in taken}
    return found


def _of_rule(model: Model, fishery: Fishery, own: OwnRule | None, watching: bool) -> dict[str, Setting]:
    name, lever, stock = fishery
    keys = {"implementation_sd": Setting("rule", name, 0.0, _SD)}
    if stock and stock.caught:
        keys |= {
            "quota": Setting("rule", name, 0.0, Range(high=1.0), whole=True),
            "max_change": Setting("rule", name, math.inf),
            "max_fishing": Setting("rule", name, 2.0, Range(open=True), unit_of=lever),
        }
    if own:
        for key in sorted(own.defaults.keys() & {*SURVEY_KEYS, *COMMON_KEYS}):
            raise InputError(
                f"The rule for {name or lever} has an argument {key}, which evaluate applies itself as "
                f"{fishery.rule}.{key}. Rename or remove the argument."
            )
        keys |= {key: Setting("rule", name, value, Range(-math.inf)) for key, value in own.defaults.items()}
    else:
        keys["target"] = Setting("rule", name, None, model.allowed(lever), unit_of=lever)
        for key in ("trigger", "cutoff") if stock else ():
            keys[key] = Setting("rule", name, 0.0, unit_of=stock.biomass if stock else "")
        for other in stocks_of(model) if watching else ():
            if other != stock:
                level = Setting("rule", name, 0.0, unit_of=other.biomass, other=other.name)
                keys |= {
                    f"{other.name}.trigger": level,
                    f"{other.name}.cutoff": level,
                    f"{other.name}.factor": level._replace(unit_of=""),
                }
    return {f"{fishery.rule}.{key}": setting for key, setting in keys.items()}
