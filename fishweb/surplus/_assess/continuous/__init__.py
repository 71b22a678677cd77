"""The surplus-production model in continuous time, fitted by Laplace's method."""

from fishweb.surplus._assess.continuous.inputs import (
    INDEX_PRIORS,
    WHOLE_STOCK_PRIORS,
    Catches,
    Index,
    Observations,
    Options,
)
from fishweb.surplus._assess.continuous.report import Report

__all__ = ["INDEX_PRIORS", "WHOLE_STOCK_PRIORS", "Catches", "Index", "Observations", "Options", "Report"]
