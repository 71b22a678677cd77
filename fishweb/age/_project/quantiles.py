"""Exact quantiles of many replicates, without putting them all in order."""

import numpy as np

_BINS = 4096
_FEWEST_TO_BIN = 4000


def exact_quantiles(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """What `np.quantile` gives along the last axis of finite values, with the levels as the last axis."""
    count = values.shape[-1]
    position = levels * (count - 1)
    ranks = np.concatenate([np.floor(position), np.ceil(position)]).astype(int)
    if count < _FEWEST_TO_BIN:
        ranked = np.partition(values, ranks, axis=-1)[..., ranks]
    else:
        ranked = np.apply_along_axis(_at_ranks, -1, values, ranks)
    low, high = np.split(ranked, 2, axis=-1)
    return low + position % 1 * (high - low)


def _at_ranks(values: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """A histogram shows which bins hold the ranks, and only those bins need to be put in order."""
    least = values.min()
    scaled = values - least
    scaled *= _BINS / max(values.max() - least, 1e-300)
    bins = scaled.astype(np.intp)
    counts = np.bincount(bins)
    homes = np.searchsorted(counts.cumsum(), ranks, side="right")
    wanted = np.zeros(len(counts), dtype=bool)
    wanted[homes] = True
    places = ranks - np.where(wanted, 0, counts).cumsum()[homes]
    return np.partition(values[wanted.take(bins)], places)[places]
