"""Reconstructed spawning biomass."""

from matplotlib.figure import Figure

from fishweb._plot.style import GREY, panels, whole_numbers
from fishweb._result import Drawings
from fishweb.age._reconstruct.result import Reconstruction, ShareEstimate


def figures(result: Reconstruction | ShareEstimate) -> Drawings:
    return (
        {"ssb": share_estimate} if isinstance(result, ShareEstimate) else {"reconstruction": reconstruction}
    )


def reconstruction(result: Reconstruction) -> Figure:
    yearly = result.yearly
    years, top = yearly["year"], 1.6 * yearly["ssb"].max() or 1.0
    figure, (immature, fishing, biomass) = panels(3, columns=1, size=(6.4, 2.2), sharex=True)
    immature.plot(years, 100 * yearly["immature_share"], "o-", markersize=4)
    immature.set(ylabel="Immature catch\n(% by number)", ylim=(0, 100))
    fishing.plot(years, yearly["f"], "o-", markersize=4)
    fishing.axhline(0, color="black", linewidth=0.6)
    fishing.set(ylabel="Fishing mortality\n(per year)")
    if "ssb_upper" in yearly:
        upper = yearly["ssb_upper"].clip(upper=top)
        biomass.vlines(years, yearly["ssb_lower"], upper, color=GREY, linewidth=0.8)
        biomass.set_title("Bars: 95% limits from F alone, cut off at the top", fontsize=8, loc="right")
    biomass.plot(years, yearly["ssb"], "o-", markersize=4)
    biomass.set(xlabel="Year", ylabel="Spawning biomass\n(t, from thousands and kg)", ylim=(0, top))
    whole_numbers(biomass)
    figure.align_ylabels()
    return figure


def share_estimate(result: ShareEstimate) -> Figure:
    figure, (axes,) = panels(size=(5.6, 3.4))
    axes.plot(result.yearly["year"], result.yearly["ssb"], "o-", label="this stock")
    axes.plot(result.yearly["year"], result.yearly["companion_ssb"], "s--", label="companion stock")
    axes.set(xlabel="Year", ylabel="Spawning biomass (unit as given)", ylim=(0, None))
    whole_numbers(axes)
    figure.legend(loc="outside upper center", ncols=2)
    return figure
