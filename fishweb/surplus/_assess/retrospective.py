"""Refits without the last years: how estimates were revised, and how well they foresaw the indices."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from fishweb._core.errors import FishwebError
from fishweb._core.progress import progress_bar
from fishweb.surplus._assess.fit import Fit
from fishweb.surplus._assess.quantities import central, foreseen_indices, yearly
from fishweb.surplus._assess.reading.records import FEWEST_YEARS
from fishweb.surplus._assess.stock import Stock

QUANTITIES = {"b_ratio": "B/B_MSY", "f_ratio": "F/F_MSY", "biomass": "B", "f": "F"}
# The customary rule of thumb for long-lived species.
USUAL_RHO = (-0.15, 0.2)
_FEWEST_HINDCASTS = 3


class Retrospective(NamedTuple):
    peels: pd.DataFrame
    paths: pd.DataFrame
    hindcasts: pd.DataFrame


def retrospective(
    stock: Stock,
    trajectory: pd.DataFrame,
    refit: Callable[[Stock], Fit],
    *,
    shape: float | None,
    peels: int,
    progress: bool,
) -> Retrospective:
    """`refit` sees only the peeled data, from which it must also take any default priors."""
    full, rows, paths, hindcasts = trajectory.set_index("year"), [], [], []
    with progress_bar(
        "Retrospective", peels, show=progress, advice="Fewer --peels make it shorter."
    ) as advance:
        for peel in range(1, peels + 1):
            year = int(stock.years[-2]) - peel
            peeled = stock.until(year)
            fit = _attempt(refit, peeled)
            advance(1)
            if isinstance(fit, str):
                rows.append((peel, year, f"failed: {fit}", *[np.nan] * len(QUANTITIES)))
                continue
            path = central(fit, lambda values, peeled=peeled: yearly(values, peeled, shape)).to_dataframe()
            path = path.loc[:year, list(QUANTITIES)]
            rows.append((peel, year, "ok", *(path.loc[year] / full.loc[year, list(QUANTITIES)] - 1)))
            paths += [(peel, *row) for row in path.itertuples()]
            hindcasts += [(peel, *row) for row in _hindcasts(fit, stock, peeled, shape)]
    return Retrospective(
        pd.DataFrame(rows, columns=["peel", "last_year", "status", *(f"{name}_bias" for name in QUANTITIES)]),
        pd.DataFrame(paths, columns=["peel", "year", *QUANTITIES]),
        pd.DataFrame(hindcasts, columns=["peel", "index", "year", "observed", "predicted", "naive"]),
    )


def _attempt(refit: Callable[[Stock], Fit], stock: Stock) -> Fit | str:
    """The fit, or why there is none."""
    if stock.observed_years < FEWEST_YEARS:
        return f"fewer than {FEWEST_YEARS} years have an index value"
    if not (stock.reported > 0).any():
        return "there is no catch"
    try:
        fit = refit(stock)
    except FishwebError as error:
        return str(error).removeprefix(f"{stock.name}: ").partition(". ")[0]
    return fit.fault or fit


def _hindcasts(
    fit: Fit, stock: Stock, peeled: Stock, shape: float | None
) -> list[tuple[str, int, float, float, float]]:
    """The first value of each index that the peel has not seen."""
    positions, rows = peeled.known + stock.leads, []
    ahead = stock.leads + stock.timing[positions, np.arange(len(positions))]
    predicted = central(fit, lambda values: foreseen_indices(values, peeled, ahead, shape))["fitted"].values
    for name, values, position, forecast in zip(
        stock.index_names, stock.index.T, positions, predicted, strict=True
    ):
        earlier = values[:position][np.isfinite(values[:position])]
        if len(earlier) and np.isfinite(values[position] * forecast):
            rows.append((name, int(stock.years[position]), values[position], forecast, earlier[-1]))
    return rows


def mohn_table(peels: pd.DataFrame) -> pd.DataFrame:
    """Mohn's rho: the mean relative difference of each peel's last year from the full fit's."""
    failed = sum(peels["status"] != "ok")
    biases = {label: peels[f"{name}_bias"].astype(float) for name, label in QUANTITIES.items()}
    rows = [(label, bias.mean(), bias.count(), failed) for label, bias in biases.items()]
    return pd.DataFrame(rows, columns=["quantity", "rho", "peels", "failed_peels"])


def with_mase(checks: pd.DataFrame, hindcasts: pd.DataFrame) -> pd.DataFrame:
    """Add each index's mean absolute log error a year ahead, over that of repeating its last value."""
    scores, counts = [], []
    for name in checks["index"]:
        rows = hindcasts.loc[hindcasts["index"] == name, ["observed", "predicted", "naive"]]
        observed, predicted, naive = np.log(rows.to_numpy(float)).T
        scale = np.abs(observed - naive).sum()
        scores.append(np.abs(observed - predicted).sum() / scale if scale > 0 else np.nan)
        counts.append(len(rows))
    return checks.assign(mase=scores, hindcasts=counts)


def diagnostic_warnings(peels: pd.DataFrame, mohn: pd.DataFrame, checks: pd.DataFrame) -> list[str]:
    found = []
    failed = peels.loc[peels["status"] != "ok"]
    if len(failed):
        causes = "; ".join(
            f"ending in {', '.join(map(str, rows['last_year']))}: {str(status).removeprefix('failed: ')}"
            for status, rows in failed.groupby("status", sort=False)
        )
        found.append(f"{len(failed)} of {len(peels)} peels failed and are not in Mohn's rho ({causes}).")
    rhos = dict(zip(mohn["quantity"], mohn["rho"], strict=True))
    for label, meaning in (("B/B_MSY", "the stock's status"), ("F/F_MSY", "the fishing pressure")):
        if (rho := rhos.get(label, np.nan)) < USUAL_RHO[0] or rho > USUAL_RHO[1]:
            found.append(
                f"Mohn's rho for {label} is {rho:+.2f}: later data have revised {meaning} "
                f"{'down' if rho > 0 else 'up'}, and may do so again."
            )
    for name, p, mase, count in checks[["index", "runs_p", "mase", "hindcasts"]].itertuples(index=False):
        if p < 0.05:
            found.append(f"The fit stays above or below {name} for years on end (runs test p = {p:.2g}).")
        if mase > 1 and count >= _FEWEST_HINDCASTS:
            found.append(f"The model foresees {name} worse than its last value does (MASE {mase:.2f}).")
    return found
