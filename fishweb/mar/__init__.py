"""Multivariate autoregression, and the exploitation rates that keep interacting stocks above their limits."""

from typing import TYPE_CHECKING

from fishweb._core.lazy import lazy_exports as _lazy_exports

if TYPE_CHECKING:
    from fishweb.mar._fit.api import autoregression_model, fit
    from fishweb.mar._fit.result import Fit
    from fishweb.mar._limits.api import limits
    from fishweb.mar._limits.result import Limits
    from fishweb.mar._model.kalman import StateSpace, kalman_filter, kalman_smoother
    from fishweb.mar._model.normal import normal_cdf
    from fishweb.mar._model.stationary import Model

__all__ = [
    "Fit",
    "Limits",
    "Model",
    "StateSpace",
    "autoregression_model",
    "fit",
    "kalman_filter",
    "kalman_smoother",
    "limits",
    "normal_cdf",
]

__getattr__, __dir__ = _lazy_exports(__name__)
