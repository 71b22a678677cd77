"""The test of a fixed initial depletion: does the stock's status depend on it?"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

_RATIOS = {"B/B_MSY": "b_ratio", "F/F_MSY": "f_ratio"}
# A figure changes materially by the first factor, or by the second if that takes it across 1.
_MATERIAL, _ACROSS = 1.15, 1.05


class StartTest(NamedTuple):
    """`caution` is set if the status changes, and `warnings` holds it or says why there was no test."""

    table: pd.DataFrame
    caution: str | None
    warnings: tuple[str, ...]


def untested() -> StartTest:
    return StartTest(pd.DataFrame(), None, ())


def compare_starts(
    year: int,
    assumed: float,
    fixed: Mapping[str, float] | None,
    freed: Mapping[str, float] | str,
    *,
    rejected: bool = False,
) -> StartTest:
    """`fixed` and `freed` hold each fit's estimates. The one is None if it failed, and the other says why.

    `rejected` means that the data fit clearly better with another start, even if they cannot say which.
    """
    taken = f"unfished in {year}" if assumed == 1 else f"at {assumed:g} K in {year}"
    blank = dict.fromkeys(("initial_depletion", "MSY", *_RATIOS), np.nan)
    rows = [
        (
            "assumed",
            assumed,
            *((fixed or blank)[name] for name in ("MSY", *_RATIOS)),
            "ok" if fixed else "failed",
        ),
        (
            "estimated",
            *((blank if isinstance(freed, str) else freed)[name] for name in blank),
            f"failed: {freed}" if isinstance(freed, str) else "ok",
        ),
    ]
    table = pd.DataFrame(rows, columns=["start", "initial_depletion", "msy", *_RATIOS.values(), "status"])
    if isinstance(freed, str):
        text = f"The stock is taken as {taken}. That could not be tested: with the start free, {freed}."
        if rejected:
            text = (
                f"The stock is taken as {taken}, and the data fit clearly better otherwise, so its status is "
                f"in doubt. This model cannot estimate the start ({freed}); try --errors continuous."
            )
        return StartTest(table, text if rejected else None, (text,) if fixed or rejected else ())
    if fixed and not differ(fixed, freed):
        return StartTest(table, None, ())
    figures = " and ".join(
        f"{name} is {freed[name]:.2f}" + (f" instead of {fixed[name]:.2f}" if fixed else "")
        for name in _RATIOS
    )
    text = (
        f"The {'status depends on' if fixed else 'fit fails when'} taking the stock as {taken}. With the "
        f"start estimated, at {freed['initial_depletion']:.2f} K, {figures}. Unless you know the start, use "
        "--initial-depletion estimate (initial_depletion='estimate')."
    )
    return StartTest(table, text, (text,))


def differ(fixed: Mapping[str, float], freed: Mapping[str, float]) -> bool:
    return not all(_alike(fixed[name], freed[name]) for name in _RATIOS)


def _alike(one: float, other: float) -> bool:
    low, high = sorted((one, other))
    return bool(high <= (_ACROSS if low < 1 <= high else _MATERIAL) * low)
