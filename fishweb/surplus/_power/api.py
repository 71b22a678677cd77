"""How often would the fit detect an effect of a given size in these stocks?"""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from fishweb._core.errors import InputError, check_count, check_float64
from fishweb._core.progress import Advance, progress_bar
from fishweb._core.text import some
from fishweb._core.threads import compile_and_map, interruptibly
from fishweb.inference import Z95
from fishweb.io import TableSource
from fishweb.surplus._model.estimate import degeneracies, estimate_base, estimate_fixed, take
from fishweb.surplus._model.input import DEFAULT_SHAPE, check_numbers, check_shapes, read_stocks
from fishweb.surplus._model.stocks import Stocks
from fishweb.surplus._power.result import Power
from fishweb.surplus._power.trials import Trial, run_trials

MOST_FITS = 20_000_000
_LARGEST_HARVEST_RATE = 0.95
_TRIALS_PER_CALL = 500
_TOO_MANY_FALSE_POSITIVES = 0.075


def operating_model(stocks: Stocks, shape: float, source: str) -> tuple[pd.DataFrame, Trial, list[str]]:
    """The stocks that can be simulated, as a table and as trials with no effect and unit noise."""
    series = stocks.series
    base, fixed = estimate_base(series, shape), estimate_fixed(series, shape)
    sound_base, sound_fixed = ((degeneracies(fit, series) == "") & fit.converged for fit in (base, fixed))
    r, K, sigma = np.exp(np.where(sound_fixed[:, None], fixed.parameters, base.parameters)[:, :3]).T
    biomass, names = np.asarray(series.biomass), np.array(stocks.names)
    usable = (sound_base | sound_fixed) & (biomass[:, 0] > 0)
    fault = "the fit to the real data is degenerate, or the first biomass is zero"
    if not usable.any():
        raise InputError(f"{source}: cannot simulate {some(names)}: {fault}. Look at `surplus fit` first.")
    warnings = []
    if not usable.all():
        warnings.append(f"Not simulated, because {fault}: {some(names[~usable])}.")
    if (replaced := usable & ~sound_fixed).any():
        warnings.append(
            f"The covariate fit is degenerate for {some(names[replaced])}, so r and K come from "
            "the fit without the covariate."
        )
    catch = stocks.padded(stocks.rows["catch"]) / stocks.largest[:, None]
    rate = np.minimum(catch / np.maximum(biomass, 1e-300), _LARGEST_HARVEST_RATE)
    zeros, ones = np.zeros_like(r), np.ones_like(r)
    trials = Trial(r, K, zeros, ones, sigma, biomass[:, 0], series.covariate, rate, series.observed)
    truth = pd.DataFrame({"stock": names, "r": r, "K": K * stocks.largest, "sigma": sigma * stocks.largest})
    return truth.loc[usable].reset_index(drop=True), take(trials, usable), warnings


def _run_design(
    stocks: Trial, design: np.ndarray, replicates: int, shape: float, seed: int, advance: Advance
) -> np.ndarray:
    """Theta, its standard error and collapse, each by cell, replicate and stock.

    A row of `design` holds theta and the multipliers of the two kinds of noise. All cells share their
    errors, so that a cell's result does not depend on which others were asked for.
    """
    layout = (len(design), replicates, len(stocks.r))
    total, key = int(np.prod(layout)), jax.random.key(seed)
    outcomes = np.empty((3, total))

    def run(first: int) -> None:
        count = min(_TRIALS_PER_CALL, total - first)
        cell, replicate, stock = np.unravel_index(first + np.arange(_TRIALS_PER_CALL) % count, layout)
        trials = take(stocks, stock)
        theta, multiplicative, additive = design[cell].T
        trials = trials._replace(
            theta=theta, multiplicative_sd=multiplicative, additive_sd=additive * trials.additive_sd
        )
        answers = run_trials(trials, np.column_stack([stock, replicate]).astype(np.uint32), key, shape)
        outcomes[:, first : first + count] = np.array(answers)[:, :count]
        advance(count)

    compile_and_map(run, range(0, total, _TRIALS_PER_CALL))
    return outcomes.reshape(3, *layout)


def _cell(theta: float, outcomes: np.ndarray) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """One cell's row, and its columns by stock."""
    estimate, se, collapsed = outcomes
    fitted = np.isfinite(se)
    positive, negative = estimate > Z95 * se, estimate < -Z95 * se
    detected = (positive & (theta >= 0)) | (negative & (theta <= 0))
    used = fitted.any(axis=1)

    def shares(hits: np.ndarray) -> pd.Series:
        return pd.Series(hits[used].sum(axis=1) / fitted[used].sum(axis=1))

    row = {
        "power": shares(detected).mean(),
        "replicates": int(used.sum()),
        "power_se": shares(detected).sem(),
        "positive": shares(positive).mean(),
        "negative": shares(negative).mean(),
        "median_theta": pd.Series(estimate[fitted]).median(),
        "collapsed": collapsed.mean(),
        "no_interval": (~fitted & (collapsed == 0)).mean(),
    }
    count = fitted.sum(axis=0)
    return row, {"power": detected.sum(axis=0) / np.where(count, count, np.nan), "replicates": count}


def _design_warnings(cells: pd.DataFrame) -> list[str]:
    found = []
    rates, errors = cells.loc[cells["theta"] == 0, ["power", "power_se"]].dropna().to_numpy().T
    if ((rates > _TOO_MANY_FALSE_POSITIVES) & (rates - 2 * errors > 0.05)).any():
        span = " to ".join(dict.fromkeys(f"{rate:.0%}" for rate in (rates.min(), rates.max())))
        found.append(
            f"With no effect at all, {span} of fits are significant where 5% should be. The intervals are "
            "too narrow for such data, so the power is flattering and a significant effect is weak evidence."
        )
    if (lost := (cells["collapsed"] + cells["no_interval"]).to_numpy().max()) > 0.05:
        found.append(
            f"Up to {lost:.0%} of a cell's simulated stocks collapsed or gave no interval. "
            "Power is measured on the rest."
        )
    if (empty := cells.loc[cells["replicates"] == 0]).size:
        places = some(f"theta {t:g} with noise {n:g}" for t, n in empty[["theta", "noise"]].to_numpy())
        found.append(f"No simulated stock could be fitted at {places}. Try a smaller effect or less noise.")
    return found


def power(
    data: TableSource,
    *,
    stock: str | Sequence[str] | None = None,
    covariate: str | None = None,
    columns: Mapping[str, str] | None = None,
    shape: float | str = DEFAULT_SHAPE,
    theta: float | Sequence[float] = (0.25, 0.5, 0.75, 1.0),
    noise: float | Sequence[float] | None = None,
    additive: bool = False,
    standardise: str = "z-score",
    replicates: int = 100,
    seed: int = 0,
    progress: bool = True,
) -> Power:
    """Simulate the stocks with known covariate effects, refit them, and count the detections.

    Each stock keeps its fitted r and K, its first biomass, its covariate and its harvest rates.

    Args:
        data: A path, `TableFile` or DataFrame, as for `fit`. It must have catches.
        stock: The stock, or the stocks, to read. By default all are.
        covariate: The header of the covariate's column, unless that is `covariate`.
        columns: Headers by role, such as `{"stock": "stock_id"}`.
        shape: The Pella-Tomlinson shape p, for simulating and for fitting.
        theta: The effect sizes. Zero is always added, to give the false-positive rate.
        noise: The noise levels: 0.1, 0.2, 0.3 and 0.4 by default, or 1 if `additive`.
        additive: Add normal noise of `noise` times each stock's fitted sigma, as the fit assumes.
            Otherwise production is multiplied by lognormal noise of log SD `noise`, as in the paper.
        standardise: As for `fit`.
        replicates: Simulations of each stock in each cell.
        seed: Fixes the noise.
        progress: Show progress on standard error.
    """
    check_float64()
    shapes = check_shapes(shape)
    if len(shapes) > 1:
        raise InputError("A power analysis takes one shape. Compare shapes with `surplus fit` first.")
    effects = sorted({0.0, *check_numbers("theta", theta, least=-10, most=10)})
    usual = (1.0,) if additive else (0.1, 0.2, 0.3, 0.4)
    levels = sorted(check_numbers("noise", usual if noise is None else noise, least=1e-4, most=10))
    replicates = check_count("replicates", replicates, most=MOST_FITS)
    seed = check_count("seed", seed, least=0, most=2**32 - 1)
    stocks, source, settings = read_stocks(
        data, columns, covariate, standardise, stock=stock, for_simulation=True
    )
    if (asked := len(effects) * len(levels) * replicates * len(stocks.names)) > MOST_FITS:
        raise InputError(
            f"This design needs {asked:,} fits; the limit is {MOST_FITS:,}. Ask for fewer replicates."
        )

    truth, trials, warnings = interruptibly(lambda: operating_model(stocks, shapes[0], source))
    grid = [(effect, level) for effect in effects for level in levels]
    design = np.array([(effect, 0.0, level) if additive else (effect, level, 0.0) for effect, level in grid])
    with progress_bar(
        "Simulating",
        len(grid) * replicates * len(truth),
        show=progress,
        advice="Fewer --replicates make it shorter.",
    ) as advance:
        outcomes = _run_design(trials, design, replicates, shapes[0], seed, advance)
    rows, by_stock = [], []
    for position, (effect, level) in enumerate(grid):
        row, per_stock = _cell(effect, outcomes[:, position])
        rows.append({"theta": effect, "noise": level} | row)
        by_stock.append(pd.DataFrame({"stock": truth["stock"], "theta": effect, "noise": level} | per_stock))
    cells = pd.DataFrame(rows)
    at_zero = cells["power"].to_numpy()[cells["theta"] == 0]
    cells.insert(4, "false_positive_rate", np.tile(at_zero, len(effects)))
    return Power(
        cells=cells,
        stocks=pd.concat(by_stock, ignore_index=True),
        truth=truth,
        warnings=(*stocks.warnings, *warnings, *_design_warnings(cells)),
        settings={
            **settings,
            "shape": shapes[0],
            "theta": effects,
            "noise": levels,
            "additive": bool(additive),
            "replicates": replicates,
            "seed": seed,
        },
    )
