"""Choosing the interactions by AICc."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from fishweb._core.errors import ComputationError, InputError
from fishweb._core.progress import progress_bar
from fishweb.mar._fit import least_squares, likelihood
from fishweb.mar._fit.peaks import MARGINS, SAME_HEIGHT, SIGNIFICANT
from fishweb.mar._model.design import Design

# Every on/off pattern of up to so many interactions is fitted; beyond that the search is stepwise.
MOST_EXHAUSTIVE = 20
MOST_EXHAUSTIVE_KALMAN = 6
_LISTED = 100
_RANKED = {
    "highest": "at each model's highest peak",
    "prefer-interior": f"with a peak of positive variances preferred to one up to {SIGNIFICANT} higher",
    "interior": "at their peaks with positive variances",
}
_ADVICE = "Fewer series, or interactions held with --fix, make it shorter."


class Search(NamedTuple):
    design: Design
    models: pd.DataFrame
    tried: int
    exhaustive: bool
    warnings: tuple[str, ...]


def search(design: Design, *, progress: bool) -> Search:
    """The design narrowed to its best pattern, and a table of the best models."""
    candidates, kalman = int(design.searched.sum()), design.method == "kalman"
    if not candidates:
        raise InputError("search has no interactions to choose among. Leave it out, or allow some.")

    def patterns(switches: np.ndarray) -> np.ndarray:
        free = np.repeat(design.free[None], len(switches), axis=0)
        free[:, design.searched] = switches
        return free

    rival = "prefer-interior" if design.peak == "highest" else "highest"
    rivals: dict[bytes, float] = {}

    def score(switches: np.ndarray) -> np.ndarray:
        free = patterns(switches)
        possible, aicc = np.isfinite(design.penalty(free.sum(axis=(1, 2)))), np.full(len(free), np.inf)
        if possible.any() and kalman:
            by_peak = dict(zip(MARGINS, likelihood.score(design, free[possible]).T, strict=True))
            aicc[possible] = by_peak[design.peak]
            rivals.update(zip((row.tobytes() for row in switches[possible]), by_peak[rival], strict=True))
        elif possible.any():
            aicc[possible] = least_squares.score(design, free[possible])
        return aicc

    exhaustive = candidates <= (MOST_EXHAUSTIVE_KALMAN if kalman else MOST_EXHAUSTIVE)
    if exhaustive:
        aicc = _exhaustive(score, candidates, 8 if kalman else 4096, progress)
        order = _lowest(aicc)
        switches = _bits(order, candidates)
    else:
        switches, aicc = _stepwise(score, candidates, progress)
        order = _lowest(aicc)
        switches = switches[order]
    if not len(order):
        raise ComputationError("No model of the search could be fitted. Simplify the model, or add years.")
    best, names = aicc[order[0]], np.array(design.labels)[design.searched.ravel()]
    models = pd.DataFrame(
        {
            "rank": np.arange(1, len(order) + 1),
            "interactions": [" ".join(names[on]) or "none" for on in switches],
            "aicc": aicc[order],
            "delta_aicc": aicc[order] - best,
            "weight": np.exp((best - aicc[order]) / 2) / np.nansum(np.exp((best - aicc) / 2)),
        }
    )
    reasons = (
        (np.isnan(aicc), "did not converge"),
        (np.isinf(aicc), "have too many parameters for the data"),
    )
    warnings = tuple(
        f"{lost.sum():,} of the {len(aicc):,} models {reason} and were left out of the search."
        for lost, reason in reasons
        if lost.any()
    )
    if kalman:
        others = np.array([rivals[row.tobytes()] for row in switches])
        if np.abs(others - aicc[order]).max() > 2 * SAME_HEIGHT:
            models[f"aicc_{rival.removeprefix('prefer-')}"] = others
            warnings += (_peak_warning(models, others, design.peak, rival),)
    chosen = dataclasses.replace(design, free=patterns(switches[:1])[0])
    return Search(chosen, models, len(aicc), exhaustive, warnings)


def _peak_warning(models: pd.DataFrame, others: np.ndarray, peak: str, rival: str) -> str:
    """What the choice between the highest peaks and those with positive variances does to the ranking."""
    names, other_way = models["interactions"].to_numpy(), _RANKED[rival]
    start = f"Some models of the search peak where a variance is zero. They are ranked {_RANKED[peak]}"
    if best := others.argmin():
        return (
            f"{start}, and that decides the search: '{names[0]}' wins with AICc {models['aicc'][0]:.2f}, but "
            f"'{names[best]}' wins with {others[best]:.2f} {other_way}. For that ranking use --peak {rival}."
        )
    changed = "order and weights of the others change" if (np.diff(others) < 0).any() else "weights change"
    return f"{start}. The same model wins {other_way}, but the {changed}. To see that use --peak {rival}."


def _bits(numbers: np.ndarray, count: int) -> np.ndarray:
    return (numbers[:, None] >> np.arange(count) & 1).astype(bool)


def _lowest(aicc: np.ndarray) -> np.ndarray:
    order = np.argsort(aicc, kind="stable")[:_LISTED]
    return order[np.isfinite(aicc[order])]


def _exhaustive(score: Callable[..., np.ndarray], candidates: int, chunk: int, progress: bool) -> np.ndarray:
    aicc = np.empty(2**candidates)
    with progress_bar(f"Searching {len(aicc):,} models", len(aicc), show=progress, advice=_ADVICE) as advance:
        for first in range(0, len(aicc), chunk):
            numbers = np.arange(first, min(first + chunk, len(aicc)))
            aicc[numbers] = score(_bits(numbers, candidates))
            advance(len(numbers))
    return aicc


def _stepwise(
    score: Callable[..., np.ndarray], candidates: int, progress: bool
) -> tuple[np.ndarray, np.ndarray]:
    """From no interactions and from all, descend until no single switch lowers AICc."""
    seen: dict[bytes, float] = {}

    def recall(rows: np.ndarray) -> np.ndarray:
        if new := [row for row in rows if row.tobytes() not in seen]:
            seen.update(zip((row.tobytes() for row in new), score(np.array(new)), strict=True))
        return np.nan_to_num([seen[row.tobytes()] for row in rows], nan=np.inf, posinf=np.inf)

    single = np.eye(candidates, dtype=bool)
    with progress_bar("Stepwise search", 2 * candidates, show=progress, advice=_ADVICE) as advance:
        for now in (np.zeros(candidates, bool), np.ones(candidates, bool)):
            settled = 0
            while settled < candidates:
                nearby = recall(now ^ single)
                helpful = np.argsort(nearby, kind="stable")[: (nearby < recall(now[None])).sum()]
                advance(max(candidates - len(helpful) - settled, 0))
                settled = max(candidates - len(helpful), settled)
                if len(helpful):
                    # Making the best switch, the best two and so on saves most of the steps.
                    moves = now ^ np.logical_or.accumulate(single[helpful])
                    now = moves[recall(moves).argmin()]
    return np.array([np.frombuffer(key, bool) for key in seen]), np.array(list(seen.values()))
