"""The surplus-production model in continuous time, fitted by Laplace's method.

`grid`, `priors` and `problem` set a model up. `equations`, `elimination` and `sweeps` are its arithmetic, in
JAX, which `workspace` runs in SIMD lanes. `laplace`, `quasi_newton` and `fit` find the optimum, and the rest
turn that into tables and advice.
"""

from fishweb.surplus._assess.continuous.advice import advise
from fishweb.surplus._assess.continuous.assessing import assess_stocks, summarise_stocks
from fishweb.surplus._assess.continuous.inputs import (
    INDEX_PRIORS,
    WHOLE_STOCK_PRIORS,
    Catches,
    Index,
    Observations,
    Options,
)
from fishweb.surplus._assess.continuous.priors import read_priors
from fishweb.surplus._assess.continuous.projection import project
from fishweb.surplus._assess.continuous.report import Report

__all__ = [
    "INDEX_PRIORS",
    "WHOLE_STOCK_PRIORS",
    "Catches",
    "Index",
    "Observations",
    "Options",
    "Report",
    "advise",
    "assess_stocks",
    "project",
    "read_priors",
    "summarise_stocks",
]
