"""Settings that are impossible together, which are refused, and those without effect, which are warned of."""

from collections.abc import Container, Iterator

import numpy as np
import xarray as xr

from fishweb._core.errors import InputError
from fishweb._core.text import amount, counted
from fishweb.foodweb._evaluate.paths import NOISE_KEYS
from fishweb.foodweb._evaluate.plan import Plan
from fishweb.foodweb._evaluate.stocks import Fishery, fisheries_of

_COLUMNS = ("total_yield", "safe", "best", "replicate")
_FAR = 10


def refuse_impossible(plan: Plan, drawn: Container[str]) -> None:
    for name in (*plan.grid.axes, *plan.wandering, *(stock.biomass for stock in plan.stocks)):
        if name in _COLUMNS:
            raise InputError(f"The model has a {name} of its own, and evaluate needs that name. Rename it.")
    for fishery in fisheries_of(plan.model):
        own = [path for path, its in plan.given.items() if (its.kind, its.owner) == ("rule", fishery.name)]
        if own and fishery not in plan.ruled:
            raise InputError(
                f"{own[0]} has no effect without {fishery.rule}.target. Give that too, as in "
                f"--set {fishery.rule}.target={plan.values(fishery.lever)[0] or 0.2:g}."
            )
    for fishery in plan.ruled:
        _check_rule(plan, fishery)
    for path in plan.wandering:
        _check_variation(plan, path, drawn)
    for name, _, _ in plan.stocks:
        if plan.has(f"{name}.limit"):
            _check_order(plan, f"{name}.collapse_limit", f"{name}.limit")


def _check_order(plan: Plan, lower: str, upper: str) -> None:
    if not plan.has(lower):
        return
    if not plan.has(upper) and plan.is_used(lower):
        raise InputError(f"{lower} needs {upper}, at or above it. Give that too.")
    low, high = plan.values(lower).max(), plan.values(upper).min()
    if low > high:
        somewhere = " at some points of the grid" * (lower in plan.grid.axes or upper in plan.grid.axes)
        raise InputError(
            f"{lower} ({low:g}) is above {upper} ({high:g}){somewhere}. "
            f"Lower the first or raise the second, as in --set {lower}={high:g}."
        )


def _check_rule(plan: Plan, fishery: Fishery) -> None:
    rule = fishery.rule
    if own := plan.rules.get(fishery.name):
        for key, default in own.defaults.items():
            if default is None and not plan.has(f"{rule}.{key}"):
                raise InputError(
                    f"The rule's argument {key} has no value. Give it a default, or set {rule}.{key}. "
                    "Only previous, year and history are supplied."
                )
    else:
        for prefix in (rule, *(f"{rule}.{stock.name}" for stock in plan.stocks)):
            _check_order(plan, f"{prefix}.cutoff", f"{prefix}.trigger")
            if plan.has(f"{prefix}.factor") and not plan.has(f"{prefix}.trigger"):
                raise InputError(f"{prefix}.factor has no effect without {prefix}.trigger. Give that too.")
    for path in (f"{rule}.max_change", f"{rule}.max_fishing"):
        if plan.has(path) and not plan.has(f"{rule}.quota"):
            raise InputError(f"{path} applies only to a quota. Add --set {rule}.quota=1, or leave it out.")


def _check_variation(plan: Plan, path: str, drawn: Container[str]) -> None:
    for fishery in plan.ruled:
        if fishery.lever == path:
            raise InputError(
                f"A rule sets {path}, so it cannot also vary by chance. "
                f"Use {fishery.rule}.implementation_sd in place of {path}.sd."
            )
    if any(f"{path}.{key}" not in plan.settings for key in NOISE_KEYS):
        raise InputError(f"The model has names of its own such as {path}.sd, which this needs. Rename them.")
    low, high, _ = plan.model.allowed(path)
    ends = [end for end in (low, high) if np.isfinite(end)] or [0.0]
    if plan.is_used(f"{path}.sd") and path not in drawn and np.isin(plan.values(path), ends).all():
        raise InputError(
            f"{path}.sd is relative, and has no effect where {path} is {plan.values(path)[0]:g}. "
            f"Give {path} another value, or use {path}.absolute_sd."
        )


def idle_settings(plan: Plan) -> Iterator[str]:
    """A warning for each setting that changes nothing."""
    for path in plan.given:
        if cause := _why_idle(plan, path):
            yield f"{path} has no effect, since {cause}."
    levers = [fishery.lever for fishery in plan.ruled]
    for fishery in plan.ruled:
        if fishery.lever.endswith(".effort") and plan.fixed.get("effort") == 0 and "effort" not in levers:
            yield f"{fishery.rule} has no effect, since effort is 0, and that multiplies every fleet's."
        if plan.has(fishery.lever):
            yield f"{fishery.lever} applies only until the first survey; {fishery.rule} sets it from then on."


def likely_slips(plan: Plan, years: int, judged: int) -> Iterator[str]:
    """Settings that are possible, but hardly what was meant."""
    for fishery in plan.ruled:
        watched = (*([fishery.name] if fishery.stock else []), *plan.watched_by(fishery))
        lag = max((int(plan.values(f"{name}.rule.lag").max()) for name in watched), default=1)
        if lag > years - judged:
            effect = (
                "it never acts" if lag >= years else f"some of the years judged show {fishery.lever} instead"
            )
            yield (
                f"With a lag of {counted(lag, 'year')}, {fishery.rule} starts in year {lag + 1}, "
                f"so {effect}. Use a longer run, as with --years {max(50, 5 * lag)}."
            )
        path = f"{fishery.rule}.max_change"
        if plan.has(path) and (change := plan.values(path).max()) > 1:
            yield (
                f"{path} is a share, so {change:g} allows any fall and a rise of {change:,.0%}. "
                f"For {change:g}%, use --set {path}={change / 100:g}."
            )


def out_of_reach(plan: Plan, data: xr.Dataset, samples: xr.Dataset) -> Iterator[str]:
    """Triggers and limits so far above a stock that they are probably in another unit."""
    biomasses = {stock.biomass for stock in plan.stocks}
    for path, setting in plan.given.items():
        if path.endswith((".trigger", ".limit")) and (name := setting.unit_of) in biomasses:
            most = np.fmax.reduce(np.append(data[name].values, samples[name].values))
            if (least := plan.values(path).min()) > _FAR * most:
                yield (
                    f"{path} is {amount(least, 3)}, but {name} reaches only about {amount(most, 2)}. "
                    "Check that it is in the model's unit of biomass."
                )


def is_watched(plan: Plan, name: str) -> bool:
    """Whether any advice depends on a stock's survey."""
    for fishery in plan.ruled:
        if own := plan.rules.get(fishery.name):
            if name in own.uses("seen"):
                return True
        elif plan.is_used(f"{fishery.rule}.{name}.trigger") or (
            fishery.name == name
            and any(plan.is_used(f"{fishery.rule}.{key}") for key in ("trigger", "quota"))
        ):
            return True
    return False


def _why_idle(plan: Plan, path: str) -> str | None:
    kind, owner, *_, other = plan.given[path]
    prefix, _, key = path.rpartition(".")
    if kind == "survey" and not is_watched(plan, owner):
        delays = key == "lag" and any(fishery.name == owner for fishery in plan.ruled)
        return None if delays else f"no rule has a trigger or a quota that depends on {owner}"
    if key == "recruitment_autocorrelation" and kind == "recruitment" and owner not in plan.born:
        return f"{owner}.recruitment_sd is 0"
    if kind == "correlation" and not owner and len(plan.born) < 2:
        return "fewer than two species have a recruitment_sd"
    if (
        kind == "correlation"
        and owner
        and (steady := [its for its in (owner, other) if its not in plan.born])
    ):
        return f"{steady[0]}.recruitment_sd is 0"
    if kind == "variation" and key == "autocorrelation" and owner not in plan.wandering:
        return f"{owner}.sd is 0"
    if kind == "rule" and key in ("max_change", "max_fishing") and not plan.is_used(f"{prefix}.quota"):
        return f"{prefix}.quota is 0"
    if kind == "rule" and other and key == "factor" and not plan.is_used(f"{prefix}.trigger"):
        return f"{prefix}.trigger is 0"
    own = plan.rules.get(owner) if kind == "rule" else None
    if own and key in own.defaults and key not in own.uses("setting"):
        return "your function does not use it"
    return None
