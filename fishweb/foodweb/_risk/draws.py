"""Plausible parameters from a calibration, and the state in which each leaves the web."""

import dataclasses
import os
from typing import Any

import numpy as np

from fishweb._core.errors import InputError
from fishweb._result import load
from fishweb.foodweb._calibrate.free import Bounds
from fishweb.foodweb._calibrate.result import Calibration
from fishweb.foodweb._calibrate.uncertainty import listed
from fishweb.foodweb._models.web import FoodWeb, check_web
from fishweb.foodweb._solvers.tangent_run import TangentRun

_YEARS_AT_ONCE = 100_000


def checked_fit(fit: Any) -> Calibration:
    name = "fit"
    if isinstance(fit, str | os.PathLike):
        name, fit = os.fspath(fit), load(fit)
    if not isinstance(fit, Calibration):
        raise InputError(
            f"{name} is not a calibration. Give the result of calibrate, or the .nc that it saved."
        )
    if fit.undetermined:
        raise InputError(
            f"The fit does not determine {listed(fit.undetermined)}, so it has no normal approximation. "
            "Calibrate again with fewer free parameters, with priors, or with --bayes (bayes=True)."
        )
    if fit.failed:
        raise InputError(
            "The fit did not converge, so its uncertainty is unknown. Calibrate again; see its warnings."
        )
    return fit


def fitted_web(fit: Calibration, given: FoodWeb | None) -> FoodWeb:
    """The fit's web, with the equations of another if a saved fit lacks them."""
    web = fit.web
    if given is not None:
        model, own = check_web(given), web._model
        differing = [key for key, value in own.identity().items() if model.identity().get(key) != value]
        if differing or set(model.paths) != set(own.paths):
            raise InputError(
                f"This is not the model that was fitted: {(differing or ['the list of parameters'])[0]} "
                "differs. Give the model as it was then, or calibrate again."
            )
        web = dataclasses.replace(web, _model=model)
    if not check_web(web).species:
        raise InputError(
            "The model has no species, so nothing in it can collapse. Declare some with species=."
        )
    return web


def parameter_draws(fit: Calibration, count: int, seed: int) -> np.ndarray:
    """(free parameters, draws). A posterior with fewer draws than `count` gives all that it has."""
    generator = np.random.default_rng(seed)
    if fit.posterior_groups:
        every = np.array(
            [fit.posterior_groups["posterior"][path].values.ravel() for path in fit.settings["free"]]
        )
        return every[:, generator.permutation(every.shape[1])[:count]]
    centre, covariance, degrees, low, high = (
        fit.approximation[key] for key in ("centre", "covariance", "degrees", "low", "high")
    )
    normal = generator.standard_normal((count, len(centre))) @ np.linalg.cholesky(covariance).T
    # Student's tails, as in the fit's own intervals.
    return (
        Bounds(low, high)
        .value(centre + normal / np.sqrt(generator.chisquare(degrees, (count, 1)) / degrees))
        .T
    )


def final_states(fit: Calibration, web: FoodWeb, draws: np.ndarray, engine: str) -> np.ndarray:
    """(states, draws) after the last fitted year; NaN where the run failed."""
    settings, schedule = fit.settings, dict(fit.schedule.drop(columns="year").items())
    run = TangentRun.of(web, settings["free"], len(fit.schedule), schedule, settings["max_steps"], engine)  # pyright: ignore
    parts = np.array_split(draws, -(-draws.shape[1] * len(fit.schedule) // _YEARS_AT_ONCE), axis=1)
    return np.hstack([run.final_states(part, settings["rtol"]) for part in parts])
