"""Food webs, stage-structured, from Ecopath or in your own equations: simulate, sweep, tip and fit."""

from typing import TYPE_CHECKING

from fishweb._core.lazy import lazy_exports as _lazy_exports

if TYPE_CHECKING:
    from fishweb.foodweb._calibrate.api import calibrate, calibration_model
    from fishweb.foodweb._calibrate.result import Calibration
    from fishweb.foodweb._ecopath.api import ecopath
    from fishweb.foodweb._ecopath.result import Balance
    from fishweb.foodweb._evaluate.api import evaluate
    from fishweb.foodweb._evaluate.result import Evaluation
    from fishweb.foodweb._long_run.exponents import Exponent, invasion_rate, lyapunov_exponent
    from fishweb.foodweb._long_run.orbit import Orbit, orbit
    from fishweb.foodweb._models.equations.api import from_equations
    from fishweb.foodweb._models.load import baltic, load
    from fishweb.foodweb._models.web import FoodWeb
    from fishweb.foodweb._optimise.api import optimise
    from fishweb.foodweb._optimise.result import Optimum
    from fishweb.foodweb._risk.api import risk
    from fishweb.foodweb._risk.result import Risk
    from fishweb.foodweb._simulate.api import simulate
    from fishweb.foodweb._simulate.result import Run
    from fishweb.foodweb._sweep.api import sweep
    from fishweb.foodweb._sweep.result import Sweep
    from fishweb.foodweb._tipping.api import tipping_points
    from fishweb.foodweb._tipping.result import TippingPoints

__all__ = [
    "Balance",
    "Calibration",
    "Evaluation",
    "Exponent",
    "FoodWeb",
    "Optimum",
    "Orbit",
    "Risk",
    "Run",
    "Sweep",
    "TippingPoints",
    "baltic",
    "calibrate",
    "calibration_model",
    "ecopath",
    "evaluate",
    "from_equations",
    "invasion_rate",
    "load",
    "lyapunov_exponent",
    "optimise",
    "orbit",
    "risk",
    "simulate",
    "sweep",
    "tipping_points",
]

__getattr__, __dir__ = _lazy_exports(__name__)
