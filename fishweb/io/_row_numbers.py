"""Telling a column of row numbers from a series."""

from typing import Any

import numpy as np
import pandas as pd


def counts_rows(values: Any) -> bool:
    """Whether values, as numbers or text, number their rows, though these were sorted or some deleted."""
    numbers = np.asarray(pd.to_numeric(np.asarray(values), errors="coerce"), float)
    seen = numbers[~np.isnan(numbers)]
    if len(seen) < 4 or (seen != np.rint(seen)).any():
        return False
    steps = np.diff(np.sort(seen))
    return bool(steps.min() >= 1 and np.mean(steps == 1) >= 0.8)
