"""Surplus production: covariate fits, their power, and catch-and-index assessment."""

from typing import TYPE_CHECKING

from fishweb._core.lazy import lazy_exports as _lazy_exports

if TYPE_CHECKING:
    from fishweb.surplus._assess.api import assess
    from fishweb.surplus._assess.many.api import assess_stocks
    from fishweb.surplus._assess.many.result import Assessments
    from fishweb.surplus._assess.model import assessment_model
    from fishweb.surplus._assess.result import Assessment
    from fishweb.surplus._fit.api import fit
    from fishweb.surplus._fit.bayes import production_model
    from fishweb.surplus._fit.result import ProductionFit
    from fishweb.surplus._model.dynamics import simulate
    from fishweb.surplus._model.production import production
    from fishweb.surplus._power.api import power
    from fishweb.surplus._power.result import Power

__all__ = [
    "Assessment",
    "Assessments",
    "Power",
    "ProductionFit",
    "assess",
    "assess_stocks",
    "assessment_model",
    "fit",
    "power",
    "production",
    "production_model",
    "simulate",
]

__getattr__, __dir__ = _lazy_exports(__name__)
