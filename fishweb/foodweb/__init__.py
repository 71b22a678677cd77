"""Stage-structured food webs: simulate, sweep, find tipping points, fit to data and weigh the risk."""

from typing import TYPE_CHECKING

from fishweb._core.lazy import lazy_exports as _lazy_exports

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
        "_calibrate": ["Calibration", "calibrate", "calibration_model"],
        "_growth": ["Exponent", "invasion_rate", "lyapunov_exponent"],
        "_models.file": ["baltic", "load"],
        "_models.web": ["FoodWeb"],
        "_optimise": ["Optimum", "optimise"],
        "_orbit": ["Orbit", "orbit"],
        "_risk": ["Risk", "risk"],
        "_run": ["Run"],
        "_simulate": ["simulate"],
        "_sweep": ["Sweep", "sweep"],
        "_tipping": ["TippingPoints", "tipping_points"],
    },
)
