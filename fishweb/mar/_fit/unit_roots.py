"""Dickey-Fuller and Phillips-Perron tests, with null distributions simulated for the series' own length."""

import functools
from collections.abc import Mapping

import numpy as np
import pandas as pd

_WALKS = 20_000
_LONGEST_WALK = 250  # The null distributions hardly change beyond this length.
_FEWEST_PAIRS = 8
_TESTS = ("df_t", "df_bias", "pp_t", "pp_bias")


def unit_root_table(series: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """For each series, the four statistics and their p-values. A small p-value rejects a random walk."""
    rows = []
    for name, values in series.items():
        seen = ~np.isnan(values)
        statistics = p_values = np.full(len(_TESTS), np.nan)
        if (seen[1:] & seen[:-1]).sum() >= _FEWEST_PAIRS:
            statistics = _statistics(values[None])[:, 0]
            null = null_distribution(tuple(seen) if len(seen) <= _LONGEST_WALK else (True,) * _LONGEST_WALK)
            below = (null <= statistics[:, None]).sum(axis=1)
            p_values = np.where(np.isfinite(statistics), (below + 1) / (_WALKS + 1), np.nan)
        rows.append([name, *np.column_stack([statistics, p_values]).ravel()])
    return pd.DataFrame(rows, columns=["series", *(test + end for test in _TESTS for end in ("", "_p"))])


@functools.lru_cache(maxsize=8)
def null_distribution(seen: tuple[bool, ...]) -> np.ndarray:
    """The statistics of random walks with these gaps. Centring them matters: it mimics a fitted constant."""
    walks = np.random.default_rng(0).standard_normal((_WALKS, len(seen))).cumsum(axis=1)
    return _statistics(np.where(seen, walks, np.nan))


def _statistics(series: np.ndarray) -> np.ndarray:
    """From y[t] = rho y[t-1] + error, for centred series in rows that share their gaps."""
    centred = series - np.nanmean(series, axis=1, keepdims=True)
    paired = ~np.isnan(series[0, 1:] + series[0, :-1])
    before, after = np.where(paired, centred[:, :-1], 0.0), np.where(paired, centred[:, 1:], 0.0)
    count, squares = paired.sum(), (before**2).sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        rho = (before * after).sum(axis=1) / squares
        errors = after - rho[:, None] * before
        variance = (errors**2).sum(axis=1) / count
        lags = int(4 * (count / 100) ** 0.25)
        excess = sum(
            2 * (1 - lag / (lags + 1)) * (errors[:, lag:] * errors[:, :-lag]).sum(axis=1) / count
            for lag in range(1, lags + 1)
        )
        t, bias = (rho - 1) * np.sqrt(squares * (count - 1) / (count * variance)), count * (rho - 1)
        long_run = variance + excess
        pp_t = np.sqrt(variance / long_run) * t - excess * count / (2 * np.sqrt(long_run * squares))
        return np.array([t, bias, pp_t, bias - excess * count**2 / (2 * squares)])
