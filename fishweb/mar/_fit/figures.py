"""A fit against its data, and its residuals."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri
from statsmodels.nonparametric.smoothers_lowess import lowess
from statsmodels.tsa.stattools import levinson_durbin

from fishweb._plot.style import BLUE, GREEN, GREY, VERMILION, panels
from fishweb._result import Drawings
from fishweb.inference import Z95
from fishweb.mar._fit.network import network
from fishweb.mar._fit.result import Fit
from fishweb.mar._fit.tables import autocorrelations

_MOST_PREDICTORS = 6


def figures(result: Fit) -> Drawings:
    drawings = {"fits": fits, "network": network, "residuals": residuals, "predictors": predictors}
    drawings |= {} if result.seasons is None else {"seasons": seasons}
    return drawings | ({} if result.holdout is None else {"holdout": holdout})


def _series_panels(fit: Fit) -> tuple[Figure, list[tuple[Axes, str, Any]]]:
    """A panel of observations for each series, with the series' data on the user's scale."""
    names = fit.data["series"].values.tolist()
    figure, axes = panels(len(names), columns=1 + (len(names) > 3) + (len(names) > 8), size=(7.0, 2.3))
    found = []
    for axis, name in zip(axes, names, strict=True):
        own = fit.data.sel(series=name)
        margin = Z95 * own["smoothed_sd"]
        own = own.assign(low=own["smoothed"] - margin, high=own["smoothed"] + margin)
        user = own[["observed", "predicted", "smoothed", "low", "high"]] * own["scale"] + own["centre"]
        user = user.map(np.exp) if fit.settings["log"] else user
        axis.plot(
            user["year"], user["observed"], "o", color="black", markersize=3, label="Observed", zorder=3
        )
        quantity = fit.statistics.get("quantity", "biomass").capitalize()
        axis.set(
            title=name,
            xlabel="Year",
            ylabel=f"{quantity} (table's units)" if fit.settings["log"] else "Value",
        )
        axis.xaxis.set_major_locator(MaxNLocator(integer=True))
        found.append((axis, name, user))
    return figure, found


def _path(axis: Axes, table: Any, name: str, label: str) -> None:
    own = table[table["series"] == name]
    years = own["year"] + (own.get("month", 1) - 1) / 12 + (own.get("quarter", 1) - 1) / 4
    axis.plot(years, own["estimate"], ".-", color=VERMILION, label=label)
    axis.fill_between(years, own["lower"], own["upper"], color=VERMILION, alpha=0.2, linewidth=0)


def _legend(figure: Figure) -> Figure:
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def fits(fit: Fit) -> Figure:
    figure, found = _series_panels(fit)
    for axis, name, user in found:
        axis.plot(user["year"], user["predicted"], color=BLUE, label=f"Predicted a {fit._step} ahead")
        if fit.statistics["method"] == "kalman":
            axis.plot(user["year"], user["smoothed"], "--", color=GREEN, label="Smoothed state, 95%")
            axis.fill_between(user["year"], user["low"], user["high"], color=GREEN, alpha=0.2, linewidth=0)
        if fit.forecast is not None:
            _path(axis, fit.forecast, name, "Forecast, 95%")
    return _legend(figure)


def holdout(fit: Fit) -> Figure:
    figure, found = _series_panels(fit)
    for axis, name, user in found:
        _path(axis, fit.holdout_paths, name, "Run forward from a fit to the earlier years, 95%")
        either_side = user["year"].values[-fit.statistics["holdout"] - 1 :][:2]
        axis.axvline(either_side.mean(), color=GREY, linestyle=":")
    return _legend(figure)


def seasons(fit: Fit) -> Figure:
    """Each series' long-run level through the year, or the seasons' effects if there is no long run."""
    table: Any = fit.seasons
    names = fit.matrices["response"].values.tolist()
    shown = "effect" if table["level"].isna().all() else "level"
    label = {"effect": "Effect (model scale)", "level": "Long-run level (table's units)"}[shown]
    figure, axes = panels(len(names), columns=min(len(names), 2), size=(5.0, 2.6))
    for axis, name in zip(axes, names, strict=True):
        own = table[table["response"] == name]
        bounds = own[f"{shown}_lower"], own[f"{shown}_upper"]
        words = "Estimate" + ", 95%" * bool(bounds[0].notna().any())
        axis.plot(own["season"], own[shown], "o-", color=BLUE, markersize=3, label=words)
        axis.fill_between(own["season"], *bounds, color=BLUE, alpha=0.2, linewidth=0)
        axis.set(title=name, xlabel="Season", ylabel=label)
    return _legend(figure)


def residuals(fit: Fit) -> Figure:
    """For each series: residuals by year, a normal probability plot and partial autocorrelations."""
    tested = fit.data["standardised_residual"].notnull().any("year")
    names = fit.data["series"].values[tested.values].tolist()
    per_year = round(1 / np.diff(fit.data["year"].values[:2])[0])
    figure, axes = panels(3 * len(names), columns=3, size=(3.2, 2.3))
    for row, name in enumerate(names):
        by_year, normal, partial = axes[3 * row : 3 * row + 3]
        errors = fit.data["standardised_residual"].sel(series=name).values
        by_year.axhline(0, color=GREY, linewidth=0.8)
        by_year.plot(fit.data["year"], errors, "o-", markersize=3, linewidth=0.8)
        by_year.set(title=name, xlabel="Year", ylabel="Standardised residual")
        by_year.xaxis.set_major_locator(MaxNLocator(5, integer=True))

        ordered = np.sort(errors[~np.isnan(errors)])
        normal.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
        normal.plot(ndtri((np.arange(len(ordered)) + 0.5) / len(ordered)), ordered, "o", markersize=3)
        normal.set(title=name, xlabel="Normal quantile", ylabel="Standardised residual")

        lags, bound = int(np.clip(len(ordered) // 3, 1, max(10, 2 * per_year))), Z95 / np.sqrt(len(ordered))
        partial.axhspan(-bound, bound, color=GREY, alpha=0.15, linewidth=0)
        partial.bar(
            np.arange(1, lags + 1), levinson_durbin(autocorrelations(errors, lags), lags, True)[2][1:], 0.4
        )
        partial.set(title=name, xlabel=f"Lag ({fit._step}s)", ylabel="Partial autocorrelation", ylim=(-1, 1))
        partial.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def predictors(fit: Fit) -> Figure:
    """Residuals against the last step's series and the stock's own rate. A curve is what the model misses."""
    data, names = fit.data, fit.data["series"].values.tolist()
    count = min(len(names), _MOST_PREDICTORS)
    columns = count + ("D" in fit.matrices)
    figure, axes = panels(len(names) * columns, columns=columns, size=(2.6, 2.2))
    for row, name in enumerate(names):
        own = data.sel(series=name)
        # With many series there is room only for its own past and the strongest effects on it.
        effects = np.abs(fit.matrices["B"].sel(response=own["state"], predictor=data["state"].values).values)
        effects[row] = np.inf
        shown = np.sort(np.argsort(-effects)[:count])
        against = {
            f"{names[k]} last {fit._step} (model scale)": data["observed"][:, k].shift(year=1) for k in shown
        }
        if "D" in fit.matrices and (state := own["state"].item()) in fit.matrices["exploited"]:
            against[f"{state} exploitation (sd)"] = data["drivers"].sel(driver=f"{state}.exploitation")
        line = axes[row * columns : (row + 1) * columns]
        for axis, (label, values) in zip(line, against.items(), strict=False):
            x, y = values.values, own["residual"].values
            axis.axhline(0, color=GREY, linewidth=0.8)
            axis.plot(x, y, "o", markersize=3)
            if len(np.unique(x[~np.isnan(x + y)])) >= 8:
                axis.plot(*lowess(y, x, frac=0.75, it=0).T, color=VERMILION)
            axis.set(xlabel=label)
        line[0].set(ylabel=f"Residual of {name}")
        for spare in line[len(against) :]:
            spare.remove()
    return figure
