"""The one place that calls ArviZ, whose 0.x and 1.x lines differ."""

import dataclasses
import os
import tempfile
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from fishweb._core.errors import InputError
from fishweb.inference._groups import DRAW_DIMS


def _arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0 on import.
        try:
            import arviz
        except OSError:
            # It also notes the day in the user's cache folder, and fails if that cannot be written.
            from unittest.mock import patch

            with tempfile.TemporaryDirectory() as spare, patch.dict(os.environ, XDG_CACHE_HOME=spare):
                import arviz
    return arviz


def _is_old(arviz: Any) -> bool:
    return arviz.__version__.startswith("0.")


def to_arviz(groups: Mapping[str, xr.Dataset]) -> Any:
    """The groups as the installed ArviZ wants them: `InferenceData` on 0.x, `DataTree` on 1.x."""
    arviz = _arviz()
    copies = {name: group.copy() for name, group in groups.items()}
    return arviz.InferenceData(**copies) if _is_old(arviz) else xr.DataTree.from_dict(copies)


def diagnose(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rank-normalised split R-hat and bulk effective sample size, for axes (chain, draw, quantity).

    Both are NaN for a quantity that never varies or is ever NaN. A single chain is compared with
    itself, half against half.
    """
    r_hat, ess = np.full((2, draws.shape[2]), np.nan)
    varies = (draws != draws[:1, :1]).any((0, 1)) & ~np.isnan(draws).any((0, 1))
    if varies.any():
        arviz, kept = _arviz(), draws[:, :, varies]
        if len(kept) == 1:
            kept = kept[:, kept.shape[1] % 2 :].reshape(2, -1, kept.shape[2])
        data = xr.Dataset({"x": ((*DRAW_DIMS, "quantity"), kept)})
        with np.errstate(all="ignore"):
            r_hat[varies] = arviz.rhat(data, method="rank")["x"].values
            ess[varies] = arviz.ess(data, method="bulk")["x"].values
    return r_hat, ess


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Loo:
    """Leave-one-out cross-validation by Pareto-smoothed importance sampling.

    Attributes:
        elpd: Expected log predictive density. Higher is better, among models of the same data.
        se: Its standard error.
        p: The effective number of parameters.
        pointwise: Each observation's share of `elpd`, in the order of the `log_likelihood` group.
        pareto_k: Each observation's reliability; above `good_k` its share cannot be trusted.
        good_k: 0.7, or less where there are few draws.
    """

    elpd: float
    se: float
    p: float
    pointwise: np.ndarray
    pareto_k: np.ndarray
    good_k: float

    @property
    def warnings(self) -> tuple[str, ...]:
        unreliable = int((self.pareto_k > self.good_k).sum())
        if not unreliable:
            return ()
        return (
            f"LOO is unreliable for {unreliable} of {self.pareto_k.size} observations (Pareto k above "
            f"{self.good_k:.2g}): each sways the fit too much to be left out by reweighting.",
        )

    def __repr__(self) -> str:
        line = (
            f"LOO: elpd {self.elpd:.1f} (standard error {self.se:.1f}) from {self.pointwise.size} "
            f"observations, with {self.p:.1f} effective parameters."
        )
        return "\n".join([line, *(f"Warning: {warning}" for warning in self.warnings)])


def _table_of_draws(group: xr.Dataset) -> np.ndarray:
    shape = (group.sizes["chain"], group.sizes["draw"], -1)
    return np.concatenate([a.transpose(*DRAW_DIMS, ...).values.reshape(shape) for a in group.values()], 2)


def loo(groups: Mapping[str, xr.Dataset]) -> Loo:
    """LOO over every observation in the `log_likelihood` group."""
    if "log_likelihood" not in groups:
        raise InputError("The posterior has no pointwise likelihood. State the observations in the model.")
    terms = _table_of_draws(groups["log_likelihood"])
    count = terms.shape[0] * terms.shape[1]
    # The two lines estimate the chains' efficiency differently, so it is worked out here for both.
    ess = diagnose(terms)[1]
    efficiency = float(np.nanmean(ess)) / count if np.isfinite(ess).any() else 1.0
    pointwise = xr.Dataset({"y": ((*DRAW_DIMS, "point"), terms)})
    arviz = _arviz()
    data = to_arviz({"posterior": groups["posterior"], "log_likelihood": pointwise})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Loo.warnings says the same in plain words.
        found = arviz.loo(
            data, pointwise=True, reff=efficiency, **({"scale": "log"} if _is_old(arviz) else {})
        )
    p, each = (found.p_loo, found.loo_i) if _is_old(arviz) else (found.p, found.elpd_i)
    each, good_k = np.asarray(each), min(1 - 1 / np.log10(count), 0.7)
    return Loo(float(each.sum()), float(found.se), float(p), each, np.asarray(found.pareto_k), float(good_k))


class PosteriorMixin:
    """Gives `.to_arviz()` and `.loo()` to a result that declares a field `posterior_groups`."""

    if TYPE_CHECKING:
        posterior_groups: Any

    def _groups(self) -> Mapping[str, xr.Dataset]:
        if not self.posterior_groups:
            raise InputError("This fit is by maximum likelihood and has no posterior. Make a Bayesian fit.")
        return self.posterior_groups

    def to_arviz(self) -> Any:
        """The posterior for ArviZ: `InferenceData` on ArviZ 0.x, `DataTree` on 1.x."""
        return to_arviz(self._groups())

    def loo(self) -> Loo:
        """Leave-one-out cross-validation, for comparing models of the same observations."""
        return loo(self._groups())
