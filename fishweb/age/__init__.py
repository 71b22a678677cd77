"""Age-structured stocks: catch curves, reconstruction, recruitment, projections and reference points.

`simulate` and `equilibrium` are pure JAX functions of `Scenario`, `Biology` and `Recruitment`. The other
functions check their input and return a result that prints, plots and saves.
"""

from typing import TYPE_CHECKING

from fishweb._core.lazy import lazy_exports as _lazy_exports

if TYPE_CHECKING:
    from fishweb.age._catch_curve.api import catch_curve
    from fishweb.age._catch_curve.result import CatchCurves
    from fishweb.age._data.api import read_stock
    from fishweb.age._data.result import StockData
    from fishweb.age._data.scenarios import load_scenarios
    from fishweb.age._model.biology import Biology
    from fishweb.age._model.dynamics import Scenario, simulate
    from fishweb.age._model.equilibrium import equilibrium
    from fishweb.age._model.recruitment import Recruitment
    from fishweb.age._project.api import project
    from fishweb.age._project.fishing_map import fishing_map
    from fishweb.age._project.result import FishingMap, Projection
    from fishweb.age._reconstruct.api import reconstruct, ssb_from_share
    from fishweb.age._reconstruct.result import Reconstruction, ShareEstimate
    from fishweb.age._reference.api import reference_points
    from fishweb.age._reference.result import ReferencePoints
    from fishweb.age._stock_recruit.api import stock_recruit
    from fishweb.age._stock_recruit.result import StockRecruitFit

__all__ = [
    "Biology",
    "CatchCurves",
    "FishingMap",
    "Projection",
    "Reconstruction",
    "Recruitment",
    "ReferencePoints",
    "Scenario",
    "ShareEstimate",
    "StockData",
    "StockRecruitFit",
    "catch_curve",
    "equilibrium",
    "fishing_map",
    "load_scenarios",
    "project",
    "read_stock",
    "reconstruct",
    "reference_points",
    "simulate",
    "ssb_from_share",
    "stock_recruit",
]

__getattr__, __dir__ = _lazy_exports(__name__)
