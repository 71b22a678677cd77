"""Stage-structured food webs: simulate, sweep, find tipping points, fit to data and weigh the risk."""

from typing import TYPE_CHECKING

from fishweb._lazy import lazy_exports as _lazy_exports

if TYPE_CHECKING:
    from fishweb.foodweb._calibrate import Calibration, calibrate, calibration_model
    from fishweb.foodweb._growth import Exponent, invasion_rate, lyapunov_exponent
    from fishweb.foodweb._models.file import baltic, load
    from fishweb.foodweb._models.web import FoodWeb
    from fishweb.foodweb._optimise import Optimum, optimise
    from fishweb.foodweb._orbit import Orbit, orbit
    from fishweb.foodweb._risk import Risk, risk
    from fishweb.foodweb._run import Run
    from fishweb.foodweb._simulate import simulate
    from fishweb.foodweb._sweep import Sweep, sweep
    from fishweb.foodweb._tipping import TippingPoints, tipping_points

__all__ = [
    "Calibration",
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

__getattr__, __dir__ = _lazy_exports(
    __name__,
    {
        "Calibration": "_calibrate",
        "Exponent": "_growth",
        "FoodWeb": "_models.web",
        "Optimum": "_optimise",
        "Orbit": "_orbit",
        "Risk": "_risk",
        "Run": "_run",
        "Sweep": "_sweep",
        "TippingPoints": "_tipping",
        "baltic": "_models.file",
        "calibrate": "_calibrate",
        "calibration_model": "_calibrate",
        "invasion_rate": "_growth",
        "load": "_models.file",
        "lyapunov_exponent": "_growth",
        "optimise": "_optimise",
        "orbit": "_orbit",
        "risk": "_risk",
        "simulate": "_simulate",
        "sweep": "_sweep",
        "tipping_points": "_tipping",
    },
)
