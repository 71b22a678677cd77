"""Which rules are safe, which is the best, and how far to trust that."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from fishweb._core.text import counted, some
from fishweb.foodweb._evaluate.loop import CAUSES
from fishweb.foodweb._evaluate.stocks import Stock

_CONFIDENCE = 0.95
_FALLING = 0.05  # Between the halves of the judged years, as a share of the mean.
_OFTEN = 0.05


def largest_risk(data: xr.Dataset, stocks: Sequence[str]) -> xr.DataArray:
    return data[[f"{name}.risk" for name in stocks]].to_dataarray("stock").max("stock", skipna=False)


def place(point: Mapping[Any, Any]) -> str:
    return ", ".join(f"{path} {float(value):.4g}" for path, value in point.items())


def choose(
    data: xr.Dataset, stocks: Sequence[str], choices: Sequence[str]
) -> tuple[xr.DataArray, dict[str, int]]:
    """Where the best rule lies, and the place of its riskiest point.

    A rule must be safe in all circumstances, which are the axes that are no `choices`. If none is, nothing is
    marked, and the place is that of the rule with the least risk.
    """
    others = [dim for dim in data["safe"].dims if dim not in choices]
    risk = largest_risk(data, stocks).where(data["failed"] == 0, np.inf)
    safe, worst, caught = data["safe"].all(others), risk.max(others), data["total_yield"].mean(others)
    rank = np.lexsort(
        [-caught.values.ravel(), worst.values.ravel(), -caught.where(safe, -np.inf).values.ravel()]
    )
    rule = {
        str(dim): int(at) for dim, at in zip(safe.dims, np.unravel_index(rank[0], safe.shape), strict=True)
    }
    best = xr.zeros_like(data["safe"])
    best[rule] = safe[rule].item()
    hardest = np.unravel_index(risk[rule].values.argmax(), risk[rule].shape)
    return best, rule | {str(dim): int(at) for dim, at in zip(others, hardest, strict=True)}


def highest_risk(risk: Any, replicates: Any) -> Any:
    """The one-sided upper limit of Clopper and Pearson."""
    from scipy.special import betaincinv

    events = np.round(risk * replicates)
    return np.where(events < replicates, betaincinv(events + 1, replicates - events, _CONFIDENCE), 1.0)


def failures(data: xr.Dataset, replicates: int) -> Iterator[str]:
    status = data["status"]
    for name, cause in CAUSES.items():
        if (where := status.values == name).any():
            first = status[np.unravel_index(where.argmax(), where.shape)]
            at = f" The first is at {place(first.coords)}." if first.coords else ""
            yield (
                f"At {counted(int(where.sum()), 'point')}, up to {data['failed'].values[where].max():,} of "
                f"{replicates:,} replicates failed ({name}): {cause}.{at} The statistics there are of the "
                "other replicates only, and such a point is never marked safe."
            )


def overshot_quotas(data: xr.Dataset, stocks: Sequence[str]) -> Iterator[str]:
    for name in stocks:
        if f"{name}.overshot" in data and (often := (shares := data[f"{name}.overshot"]) >= _OFTEN).any():
            where = f" at {counted(int(often.sum()), 'point')}" * (shares.size > 1)
            yield (
                f"Other fishing alone lands more {name} than its quota in up to {shares.max().item():.0%} of "
                f"years{where}, so the results there are not those of the quota. See {name}.overshot."
            )


def doubts_of_safety(data: xr.Dataset, stocks: Sequence[str], replicates: int, most: float) -> Iterator[str]:
    """Where chance may have decided the marks."""
    safe, best, risk = data["safe"].values, data["best"].values, largest_risk(data, stocks).values
    needed, level = math.ceil(math.log(1 - _CONFIDENCE) / math.log(1 - most)), f"{100 * most:g}%"
    more = f"More replicates would tell, as with --replicates {4 * replicates}."
    highest, lowest = highest_risk(risk, replicates), 1 - highest_risk(1 - risk, replicates)
    if replicates < needed:
        yield (
            f"{counted(replicates, 'replicate')} cannot show that a risk is below {level}, so the verdict is "
            f"in doubt. Use at least --replicates {needed}, and 1,000 for advice."
        )
    elif (unsure := safe & (highest >= most)).any():
        among = f"{unsure.sum():,} of the {safe.sum():,} safe points" if safe.sum() > 1 else "the safe point"
        where = f"At {among}, the" if safe.size > 1 else "The"
        of_best = (
            f" That of the best rule could be {highest[best].max():.1%}." if (unsure & best).any() else ""
        )
        yield f"{where} risk is within Monte Carlo error of {level}.{of_best * (safe.size > 1)} {more}"
    elif not safe.any() and ((lowest < most) & (data["failed"].values == 0)).any():
        yield f"Nothing is marked safe, but the least risk is within Monte Carlo error of {level}. {more}"


def doubts_of_best(
    data: xr.Dataset, trends: xr.Dataset, stocks: Sequence[Stock], settings: Mapping[str, Any]
) -> Iterator[str]:
    best = data["best"].values
    for name, _, _ in stocks if best.any() else ():
        if f"{name}.capped" in data and (share := data[f"{name}.capped"].values[best].max()) >= _OFTEN:
            yield (
                f"Under the best rule, {name}.rule.max_fishing keeps the catch below the quota in "
                f"{share:.0%} of years, so the rule may owe its safety to that cap."
            )
    falling = [
        name
        for name, biomass, _ in stocks
        if (trends[name] + 2 * trends[f"{name}_se"].fillna(0) < -_FALLING * abs(data[biomass]))
        .values[best]
        .any()
    ]
    if falling:
        yield (
            f"Under the best rule, the biomass of {some(falling)} is still falling, and a doomed stock "
            f"can fade for centuries. Check it with --years {4 * settings['years']}."
        )
    for path in settings["choices"] if best.any() else ():
        values, chosen = data[path].values, data["best"].any([dim for dim in data.dims if dim != path]).values
        if len(values) > 2 and values[chosen][0] == values.max():
            yield f"The best rule has the largest {path} tried, so a better one may lie beyond the grid."
