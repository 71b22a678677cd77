"""Fitted stock-recruit curves."""

import numpy as np
from matplotlib.figure import Figure

from fishweb._plot.style import COLOURS, GREY, panels
from fishweb._result import Drawings
from fishweb.age._model.recruitment import Recruitment
from fishweb.age._stock_recruit.result import StockRecruitFit


def figures(result: StockRecruitFit) -> Drawings:
    return {"fit": stock_recruit}


def stock_recruit(result: StockRecruitFit) -> Figure:
    pairs = result.pairs
    figure, (curves, residuals) = panels(2)
    ssb = np.linspace(0, 1.05 * pairs["ssb"].max(), 300)
    rows = result.models[["model", "a", "b", "aicc"]].to_numpy()
    for (model, a, b, aicc), colour, dashes in zip(rows, COLOURS, ("--", "-.", ":"), strict=False):
        style, width = ("-", 2.2) if model == result.settings["model"] else (dashes, 1.2)
        recruits = Recruitment(model, a=a, b=b)(ssb)
        curves.plot(ssb, recruits, style, color=colour, linewidth=width, label=f"{model} (AICc {aicc:.1f})")
    curves.plot(pairs["ssb"], pairs["recruits"], "o", color="black", markersize=3)
    curves.set(xlabel="Spawning biomass (unit as given)", ylabel="Recruits (unit as given)", xlim=0, ylim=0)
    dated = "year" in pairs
    residuals.plot(pairs["year" if dated else "ssb"], pairs["residual"], "o", color="black", markersize=3)
    residuals.axhline(0, color=GREY, linewidth=0.8)
    scale = "log recruits" if result.settings["noise"] == "lognormal" else "recruits"
    residuals.set(xlabel="Year" if dated else curves.get_xlabel(), ylabel=f"Residual ({scale})")
    figure.legend(loc="outside upper center", ncols=3)
    return figure
