"""What `limits` starts from: a fit's matrices and draws, or matrices given in a file or mapping."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fishweb._core.errors import InputError, unknown_name
from fishweb._result import load
from fishweb.io._files import read_toml
from fishweb.mar._fit.cautions import AICC_ON_ANOTHER_SCALE
from fishweb.mar._fit.result import Fit, model_parts
from fishweb.mar._model.arguments import as_names
from fishweb.mar._model.series import MOST_SERIES

FORMAT_VERSION = 1
_REQUIRED = ("stocks", "B", "D", "Sigma")
_OPTIONAL = ("format", "note", "alpha", "limits", "zero_catch", "mean_rate", "mean_biomass")


@dataclasses.dataclass(frozen=True, kw_only=True)
class System:
    """Matrices whose first axis holds the estimate and then any draws.

    A stock's (log) biomass is `centre + scale * x`, and a driver's value `driver_centre + driver_scale * u`;
    these are NaN where unknown. `mean` is the observed mean of x.
    `W` is B, the effects of the drivers, and a constant. `seasonal` is the effect of each of the
    `seasons`, with axes (draw, season, stock).
    """

    stocks: list[str]
    rates: list[str]
    covariates: list[str]
    W: np.ndarray
    Sigma: np.ndarray
    seasonal: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    mean: np.ndarray
    log: bool
    driver_centre: np.ndarray
    driver_scale: np.ndarray
    driver_mean: np.ndarray
    rate_unit: str
    limits: np.ndarray
    seasons: tuple[str, ...] = ()
    step: str = "year"
    alpha: float | None = None
    draw_kind: str = ""
    source: str = ""
    warnings: tuple[str, ...] = ()

    def on_model_scale(self, stock: str, biomass: float) -> float:
        place = self.stocks.index(stock)
        if np.isnan(self.centre[place]):
            raise InputError(
                f"The matrices have no mean_biomass, so a biomass limit for {stock} has no meaning. "
                "Add it, or give a relative limit."
            )
        if self.log and biomass <= 0:
            raise InputError(f"The limit of {stock} is {biomass:g}; give a biomass above zero, not its log.")
        return ((np.log(biomass) if self.log else biomass) - self.centre[place]) / self.scale[place]


def as_system(source: Any, most_draws: int) -> System:
    if isinstance(source, Fit):
        return _from_fit(source, most_draws)
    if isinstance(source, Mapping):
        return _from_matrices({"format": FORMAT_VERSION, **source}, "The mapping")
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"Cannot find limits for a {type(source).__name__}. Give a fit, a file or a mapping."
        )
    path = Path(source).expanduser()
    if path.suffix.lower() == ".toml":
        system = _from_matrices(read_toml(path, most=1_000_000, example="baltic-mar"), str(path))
    elif path.suffix.lower() == ".nc" and isinstance(saved := load(path), Fit):
        system = _from_fit(saved, most_draws)
    else:
        raise InputError(
            f"{path} is not a MAR fit. Give the .nc file of `fishweb mar fit`, or .toml matrices."
        )
    return dataclasses.replace(system, source=str(path))


def _from_fit(fit: Fit, most_draws: int) -> System:
    if fit.failed:
        raise InputError("The fit did not converge, so it cannot give limits. See its warnings, and refit.")
    if fit.statistics.get("quantity") == "catch":
        raise InputError("The fit is to catches, which cannot show a stock's risk. Refit with its biomass.")
    if "D" not in fit.matrices:
        raise InputError("The fit has no exploitation rates. Refit with an exploitation or catch column.")
    data, count = fit.data, fit.draws.sizes["draw"]
    draws = fit.draws.isel(draw=np.linspace(0, count - 1, min(count, most_draws)).astype(int))

    def joined(found: Any) -> np.ndarray:
        B, effects, constant = model_parts(found, data.sizes["year"])
        return np.concatenate([B, effects, constant[..., None]], axis=-1)

    stocks, owners = fit.matrices["response"].values.tolist(), data["state"].values.tolist()
    first = [owners.index(stock) for stock in stocks]
    seasonal = np.zeros((1 + draws.sizes["draw"], 1, len(stocks)))
    if "season" in fit.matrices:
        effects = np.concatenate([fit.matrices["season"].values[None], draws["season"].values])
        seasonal = data["season_terms"].values @ effects.mT
    system = System(
        stocks=stocks,
        seasonal=seasonal,
        seasons=tuple(data["season"].values.tolist()) if "season" in fit.matrices else (),
        step=fit._step,
        rates=fit.matrices["exploited"].values.tolist(),
        covariates=list(fit.settings["covariates"]),
        W=np.concatenate([joined(fit.matrices)[None], joined(draws)]),
        Sigma=np.concatenate([fit.matrices["Sigma"].values[None], draws["Sigma"].values]),
        centre=data["centre"].values[first],
        scale=data["scale"].values[first],
        mean=np.nanmean(data["observed"].values, axis=0)[first],
        log=fit.settings["log"],
        driver_centre=data["driver_centre"].values,
        driver_scale=data["driver_scale"].values,
        driver_mean=data["driver_mean"].values,
        rate_unit="as fitted",
        limits=np.full(len(stocks), -np.inf),
        draw_kind="bootstrap" if fit.posterior_groups is None else "posterior",
        warnings=tuple(
            f"From the fit: {warning}" for warning in fit.warnings if warning != AICC_ON_ANOTHER_SCALE
        ),
    )
    for place, name in enumerate(data["series"].values[first]):
        if name in fit.limits:
            system.limits[place] = system.on_model_scale(stocks[place], fit.limits[name])
    return system


def _from_matrices(given: Mapping[str, Any], where: str) -> System:
    if given.get("format") != FORMAT_VERSION:
        raise InputError(
            f"{where} has format {given.get('format')!r}; this release reads `format = {FORMAT_VERSION}`. "
            "Add that line, or upgrade fishweb."
        )
    for key in given:
        if key not in _REQUIRED + _OPTIONAL:
            raise unknown_name(f"key in {where}:", key, _REQUIRED + _OPTIONAL)
    if missing := [key for key in _REQUIRED if key not in given]:
        raise InputError(f"{where} lacks {', '.join(missing)}. See `fishweb example baltic-mar`.")
    stocks = as_names(f"{where}: stocks", given["stocks"])
    if not 1 <= (size := len(stocks)) <= MOST_SERIES:
        raise InputError(f"{where} has {size} stocks; give from 1 to {MOST_SERIES}.")

    def numbers(key: str, *shapes: tuple[int, ...], low: float = -1e100, high: float = 1e100) -> np.ndarray:
        if key not in given:
            return np.full(shapes[0], np.nan)
        try:
            values = np.asarray(given[key])
        except ValueError:
            values = np.array(None)
        if values.dtype.kind not in "iuf" or values.shape not in shapes:
            forms = (
                ("one number", f"a list of {size} numbers", f"{size} rows of {size} numbers")[len(s)]
                for s in shapes
            )
            raise InputError(f"{where}: {key} must be {' or '.join(forms)}. Correct it.")
        if (wrong := ~((values > low) & (values < high)) & ~((key == "limits") & (values == -np.inf))).any():
            allowed = " and".join([" above 0"] * (low == 0) + [f" below {high:g}"] * (high <= 1))
            raise InputError(f"{where}: {key} holds {values[wrong].flat[0]:g}; give finite numbers{allowed}.")
        return values.astype(float)

    each, square = (size,), (size, size)
    B, D, Sigma = numbers("B", square), numbers("D", each, square), numbers("Sigma", square)
    if not np.allclose(Sigma, Sigma.T, rtol=1e-6, atol=0) or np.linalg.eigvalsh(Sigma)[0] < -1e-12 * abs(
        np.trace(Sigma)
    ):
        raise InputError(
            f"{where}: Sigma is not symmetric and positive definite or singular. Give a covariance."
        )
    D = np.diag(D) if D.ndim == 1 else D
    if not (fished := D.any(axis=0)).any():
        raise InputError(f"{where}: D is all zero, so fishing has no effect. Give its effects.")
    if "mean_rate" in given and "zero_catch" not in given:
        raise InputError(f"{where}: mean_rate needs zero_catch, which is -mean/sd of each rate. Add it.")
    mean_rate = np.nan_to_num(numbers("mean_rate", each, low=0), nan=1.0)[fished]
    return System(
        stocks=stocks,
        rates=np.array(stocks)[fished].tolist(),
        covariates=[],
        W=np.hstack([B, D[:, fished], np.zeros((size, 1))])[None],
        Sigma=Sigma[None],
        seasonal=np.zeros((1, 1, size)),
        centre=np.log(numbers("mean_biomass", each, low=0)),
        scale=np.ones(size),
        mean=np.zeros(size),
        log=True,
        driver_centre=mean_rate,
        driver_scale=-mean_rate / numbers("zero_catch", each, high=0)[fished],
        driver_mean=mean_rate,
        rate_unit="as given" if "mean_rate" in given else "multiples of the mean",
        limits=np.nan_to_num(numbers("limits", each), nan=-np.inf, neginf=-np.inf),
        alpha=float(numbers("alpha", (), low=0, high=1)) if "alpha" in given else None,
        warnings=(" ".join(str(given["note"]).split()),) if "note" in given else (),
    )
