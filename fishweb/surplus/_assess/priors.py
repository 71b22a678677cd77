"""The state-space model's priors: defaults, the user's own, and how the posterior compares."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from fishweb._core.errors import InputError
from fishweb.inference import Prior, PriorLike, as_prior, as_priors
from fishweb.surplus._assess.model import is_variance, prior_name
from fishweb.surplus._assess.stock import Stock

_PER_INDEX = ("q", "observation_sd", "observation_variance")
_WHOLE_STOCK = ("r", "K", "process_sd", "process_variance", "initial_depletion", "n")
FREE_START = "uniform(0.01, 1.2)"
_FREE_SHAPE = "lognormal(2, 0.3)"


def read_priors(priors: Mapping[str, PriorLike] | None, stock: Stock) -> dict[str, Prior]:
    each = [f"{name}[{index}]" for name in _PER_INDEX for index in stock.index_names]
    names = [*_WHOLE_STOCK, *_PER_INDEX, *each]
    given = as_priors(priors, names, positive=names)
    for name in filter(is_variance, given):
        if (twin := name.replace("_variance", "_sd", 1)) in given:
            raise InputError(f"There are priors for both {twin} and {name}. Keep one of them.")
    return given


def with_defaults(
    given: Mapping[str, Prior],
    stock: Stock,
    *,
    shape: float | None,
    initial_depletion: float | None,
    leaders: Mapping[str, Sequence[int]],
) -> dict[str, Prior]:
    """A prior for every parameter, each index under its own name. Defaults follow the data's units.

    `shape` and `initial_depletion` are None where they are estimated. Indices that share `q` or
    `observation_sd`, as `leaders` says of each, have one prior, under the name of the first.
    """
    free = {}
    if initial_depletion is None:
        free["initial_depletion"] = given.get("initial_depletion") or as_prior(FREE_START)
    if shape is None:
        free["n"] = given.get("n") or as_prior(_FREE_SHAPE)
        shape = float(free["n"].quantile(0.5)) - 1
    K = 10 * stock.catch.max()
    # The default for r is the same for F_MSY whatever the shape.
    defaults = [("r", [], 0.125 * (1 + shape), 0.75), ("K", [], K, 1), ("process_sd", [], 0.07, 0.5)]
    for place, values in enumerate(stock.index.T):
        level = np.nanmedian(values) if np.isfinite(values).any() else K
        for name, median, log_sd in (("q", 2 * level / K, 10), ("observation_sd", 0.15, 0.75)):
            sharing = zip(stock.index_names, leaders[name], strict=True)
            if group := [index for index, leader in sharing if leader == place]:
                defaults.append((name, group, median, log_sd))
    priors = {}
    for name, group, median, log_sd in defaults:
        own = [key for index in group if (key := prior_name(given, name, index)) and "[" in key]
        if len(own) > 1:
            raise InputError(f"{' and '.join(own[:2])} are one shared parameter. Give it one prior.")
        key = own[0] if own else prior_name(given, name)
        label = (key or name).partition("[")[0] + (f"[{group[0]}]" if group else "")
        priors[label] = given[key] if key else as_prior(f"lognormal({median:.3g}, {log_sd})")
    return priors | free


def prior_table(priors: Mapping[str, Prior], given: Mapping[str, Prior]) -> pd.DataFrame:
    rows = [
        (name, str(prior), *prior.quantile([0.025, 0.975]), not any(prior is own for own in given.values()))
        for name, prior in priors.items()
    ]
    return pd.DataFrame(rows, columns=["parameter", "prior", "lower", "upper", "default"])


def prior_quantiles(priors: Mapping[str, Prior]) -> xr.Dataset:
    """Each prior's quantiles under its name in the table of estimates, so variances become spreads."""
    from scipy import special

    levels = special.ndtr(np.linspace(-4, 4, 161))
    names = [name.replace("_variance", "_sd", 1) if is_variance(name) else name for name in priors]
    values = [prior.quantile(levels) ** (0.5 if is_variance(name) else 1) for name, prior in priors.items()]
    return xr.Dataset({"value": (("parameter", "level"), values)}, {"parameter": names, "level": levels})


def prior_warnings(priors: Mapping[str, Prior], quantiles: xr.Dataset, estimates: pd.DataFrame) -> list[str]:
    found, rows = [], estimates.set_index("parameter")
    for prior, name, values in zip(
        priors.values(), quantiles["parameter"].values, quantiles["value"].values, strict=True
    ):
        low, high = np.interp([0.025, 0.975], quantiles["level"], values)
        estimate, lower, upper = rows.loc[name, ["estimate", "lower", "upper"]]
        # The customary vague priors are flat where the estimate lies, however far off their quantiles are.
        vague = prior.family == "invgamma" and prior.values["shape"] <= 0.01
        vague |= prior.family == "uniform" and estimate < low and prior.bounds[0] < 0.01 * lower
        if not vague and (estimate < low or estimate > high):
            found.append(
                f"The data pull {name} to {estimate:.3g}, outside its prior's 95% range of {low:.3g} to "
                f"{high:.3g}. Check the prior, and how much the result moves with it."
            )
        elif name in ("r", "K") and low > 0 and np.log(upper / lower) > 0.9 * np.log(high / low):
            found.append(f"The data hardly narrow the prior for {name}, so the result rests on that prior.")
    return found
