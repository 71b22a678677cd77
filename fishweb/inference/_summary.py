"""A posterior as a table, and what is wrong with it in plain words."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from fishweb._core.errors import unknown_name
from fishweb.inference._arviz import diagnose
from fishweb.inference._groups import DRAW_DIMS

MOST_R_HAT = 1.01
LEAST_ESS = 400
UNUSABLE_R_HAT = 1.1
_UNUSABLE_DIVERGENCES = 0.05


def _flattened(posterior: xr.Dataset, names: Sequence[str] | None) -> tuple[list[str], np.ndarray]:
    available = [str(name) for name in posterior.data_vars]
    labels, columns = [], []
    for name in available if names is None else names:
        if name not in available:
            raise unknown_name("parameter", name, available)
        array = posterior[name].transpose(*DRAW_DIMS, ...)
        places = itertools.product(*(array[dim].values for dim in array.dims[2:]))
        labels += [f"{name}[{','.join(map(str, place))}]" if place else name for place in places]
        columns.append(array.values.reshape(*array.shape[:2], -1))
    return labels, np.concatenate(columns, axis=2, dtype=float)


def posterior_table(groups: Mapping[str, xr.Dataset], names: Sequence[str] | None = None) -> pd.DataFrame:
    """Columns `parameter, estimate, lower, upper, r_hat, ess`: the median and 95% equal-tailed interval.

    `names` chooses and orders the sites. An element of an array is labelled like `B[cod,sprat]`.
    """
    labels, draws = _flattened(groups["posterior"], names)
    estimate, lower, upper = np.quantile(draws, [0.5, 0.025, 0.975], axis=(0, 1))
    r_hat, ess = diagnose(draws)
    return pd.DataFrame(
        {
            "parameter": labels,
            "estimate": estimate,
            "lower": lower,
            "upper": upper,
            "r_hat": r_hat,
            "ess": ess,
        }
    )


def sampling_fault(groups: Mapping[str, xr.Dataset], names: Sequence[str] | None = None) -> str | None:
    """Why the draws cannot be used at all, or None if they can. Every Bayesian fit fails by this rule."""
    r_hat = np.fmax.reduce(diagnose(_flattened(groups["posterior"], names)[1])[0])
    divergent = float(groups["sample_stats"]["diverging"].mean())
    if r_hat < UNUSABLE_R_HAT and divergent <= _UNUSABLE_DIVERGENCES:
        return None
    return f"the sampler did not converge (R-hat {r_hat:.2f}, {divergent:.1%} of draws divergent)"


def _worst(labels: list[str], faulty: np.ndarray, badness: np.ndarray) -> tuple[str, int]:
    worst, others = int(np.nanargmax(badness)), int(faulty.sum()) - 1
    return labels[worst] + (f" and {others} more" if others else ""), worst


def sampling_warnings(
    groups: Mapping[str, xr.Dataset], names: Sequence[str] | None = None
) -> tuple[str, ...]:
    """Warnings on R-hat, effective sample size, divergences and tree depth; none for a sound run."""
    labels, draws = _flattened(groups["posterior"], names)
    r_hat, ess = diagnose(draws)
    found = []
    if np.isnan(r_hat).all():
        found.append("The chains never moved, so the intervals mean nothing. Check the priors and the data.")
    if (r_hat > MOST_R_HAT).any():
        which, worst = _worst(labels, r_hat > MOST_R_HAT, r_hat)
        found.append(
            f"The chains disagree about {which} (R-hat up to {r_hat[worst]:.3f}; it should be under "
            f"{MOST_R_HAT}). Do not quote the estimates yet: raise warmup and draws, or tighten the priors."
        )
    if (ess < LEAST_ESS).any():
        which, worst = _worst(labels, ess < LEAST_ESS, -ess)
        found.append(
            f"The draws of {which} are worth as few as {ess[worst]:.0f} independent ones (effective sample "
            f"size; {LEAST_ESS} are needed), so the intervals are rough. Raise draws."
        )
    stats = groups["sample_stats"]
    diverging = stats["diverging"].values
    if diverging.any():
        effect = "may be biased" if diverging.mean() >= 0.005 else "may be slightly off in the far tails"
        found.append(
            f"{diverging.sum():,} of {diverging.size:,} draws diverged ({diverging.mean():.2%}): the sampler "
            f"could not follow part of the posterior, and the results {effect}. Tighter priors usually help."
        )
    cut_short = (stats["n_steps"].values >= 2 ** stats.attrs.get("max_tree_depth", 10) - 1).mean()
    if cut_short > 0.1:
        found.append(
            f"{cut_short:.0%} of draws took the longest path allowed, which is slow but not wrong. "
            "Some parameters are probably almost confounded."
        )
    if len(draws) == 1:
        found.append("One chain cannot show whether the posterior has other modes. Run four.")
    return tuple(found)
