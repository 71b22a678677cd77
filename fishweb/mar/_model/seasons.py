"""Seasonal terms, and the yearly cycle that they drive."""

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError
from fishweb._core.text import some
from fishweb.mar._model.series import Series


def season_terms(series: Series, form: str, harmonics: int) -> pd.DataFrame:
    """A row for each season and a column for each term. Every term sums to zero over the year."""
    clock = series.clock
    count, names = clock.per_year, clock.seasons
    if form == "none":
        return pd.DataFrame(np.zeros((count, 0)), index=pd.Index(names))
    if count == 1:
        raise InputError(
            "season needs several rows a year, with a column month, quarter or date. "
            "Add one, or use --season none."
        )
    if form == "factor":
        terms = dict(zip(names[:-1], np.eye(count)[:-1] - np.eye(count)[-1], strict=True))
    elif harmonics > count // 2:
        raise InputError(f"A year of {count} {clock.noun}s allows no more than --harmonics {count // 2}.")
    else:
        angles = 2 * np.pi * np.arange(count) / count
        waves = [(wave, k) for k in range(1, harmonics + 1) for wave in (np.cos, np.sin)]
        # The fastest sine is zero at every step.
        terms = {f"{wave.__name__}{k}": wave(k * angles) for wave, k in waves[: count - 1]}
    for place, state in enumerate(series.states):
        observed = ~np.isnan(series.values[1:, series.state_of == place]).all(axis=1)
        seen = np.unique(series.steps[1:][observed] % count)
        if len(seen) <= len(terms):
            most = min((len(seen) - 1) // 2, 2)
            raise InputError(
                f"{state} has no values in {some(np.delete(names, seen), 12)}, so {len(terms)} seasonal "
                "terms cannot be told apart. Use "
                + (f"--season fourier --harmonics {most}." if most > 0 else "--season none.")
            )
    return pd.DataFrame(terms, index=pd.Index(names))


def season_counts(series: Series) -> np.ndarray:
    """The values of each series (columns) in each season (rows)."""
    count = series.clock.per_year
    return np.eye(count)[series.steps % count].T @ ~np.isnan(series.values)


def sampled_unevenly(series: Series) -> bool:
    counts = season_counts(series)
    return bool((counts.min(axis=0) < 0.75 * counts.max(axis=0)).any())


def yearly_cycle(B: np.ndarray, forcing: np.ndarray, stable: np.ndarray) -> np.ndarray:
    """The periodic solution of m[s] = B m[s-1] + forcing[s], with axes (draw, season, state).

    It is NaN for the draws that are not `stable`.
    """
    B, count = np.where(stable[:, None, None], B, 0.0), forcing.shape[1]
    delays = np.exp(-2j * np.pi * np.arange(count) / count)[:, None, None]
    waves = np.linalg.solve(np.eye(B.shape[1]) - delays * B[:, None], np.fft.fft(forcing, axis=1)[..., None])
    return np.where(stable[:, None, None], np.fft.ifft(waves[..., 0], axis=1).real, np.nan)
