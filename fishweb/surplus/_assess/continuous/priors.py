"""The continuous model's priors. Each is lognormal, and so a quadratic penalty on a log."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError
from fishweb.inference import Z95, Prior, PriorLike, as_priors
from fishweb.surplus._assess.continuous.inputs import INDEX_PRIORS, WHOLE_STOCK_PRIORS, Options

OFF = "off"
_VAGUE = 10.0
# The mean and spread of each log. Switched off, these keep the vague spread, which only steadies the search.
_DEFAULTS = {
    "n": (math.log(2), 2.0),
    "alpha": (0.0, 2.0),
    "beta": (0.0, 2.0),
    "initial_depletion": (-0.2234, _VAGUE),
    "initial_f": (-0.2234, _VAGUE),
}


class LogPrior(NamedTuple):
    mean: float
    sd: float
    default: bool


def read_priors(
    priors: Mapping[str, PriorLike] | None, index_names: Sequence[str]
) -> dict[str, Prior | None]:
    """Check a user's priors. The text "off", or None, switches a default off."""
    each = [f"{name}[{index}]" for name in INDEX_PRIORS for index in index_names]
    names = [*WHOLE_STOCK_PRIORS, *INDEX_PRIORS, *each]
    off = [name for name, prior in priors.items() if _is_off(prior)] if isinstance(priors, Mapping) else []
    stand_ins = {**priors, **dict.fromkeys(off, "lognormal(1, 1)")} if priors and off else priors
    given = as_priors(stand_ins, names, positive=names)
    for name, prior in given.items():
        _log_prior(name, prior)
    return {name: None if name in off else prior for name, prior in given.items()}


def _is_off(prior: PriorLike) -> bool:
    return prior is None or (isinstance(prior, str) and prior.strip().lower() == OFF)


def _log_prior(name: str, prior: Prior) -> LogPrior:
    if prior.family == "lognormal" and prior.bounds == (0, math.inf):
        return LogPrior(math.log(prior.values["median"]), float(prior.values["log_sd"]), False)
    low, high = np.log(np.clip(prior.quantile([0.025, 0.975]), 1e-30, 1e30))
    alike = f"lognormal({math.exp((low + high) / 2):.3g}, {max((high - low) / (2 * Z95), 1e-3):.2g})"
    raise InputError(
        f"The prior for {name} is {prior}, but the continuous model takes only lognormal priors without "
        f"limits. This one has the same 95% range: --prior '{name}={alike}'."
    )


def log_priors(options: Options, index_names: Sequence[str]) -> dict[str, LogPrior]:
    """Every prior in force, each index under its own name."""
    labels = [*WHOLE_STOCK_PRIORS, *(f"{name}[{index}]" for index in index_names for name in INDEX_PRIORS)]
    found = {}
    for label in labels:
        name = label.partition("[")[0]
        key = label if label in options.priors else name
        if (prior := options.priors.get(key)) is not None:
            found[label] = _log_prior(key, prior)
        elif name in _DEFAULTS:
            mean, sd = _DEFAULTS[name]
            found[label] = LogPrior(mean, _VAGUE if key in options.priors else sd, key not in options.priors)
    return found


def prior_table(priors: Mapping[str, LogPrior], options: Options) -> pd.DataFrame:
    held = {"n": options.shape, "initial_depletion": options.initial_depletion}
    rows = [
        (
            name,
            f"lognormal(median={math.exp(mean):.4g}, log_sd={sd:g})",
            mean - Z95 * sd,
            mean + Z95 * sd,
            default,
        )
        for name, (mean, sd, default) in priors.items()
        if held.get(name) is None
    ]
    table = pd.DataFrame(rows, columns=["parameter", "prior", "lower", "upper", "default"])
    with np.errstate(over="ignore"):
        return table.assign(lower=np.exp(table["lower"]), upper=np.exp(table["upper"]))
