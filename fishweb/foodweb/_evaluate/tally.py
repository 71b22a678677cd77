"""Statistics that are summed as blocks finish, so that memory does not grow with the replicates."""

from collections.abc import Iterator
from contextlib import closing

import numpy as np

from fishweb.foodweb._solvers.blocks import Arrays


class Tally:
    """Groups are numbered point by point, and then by their replicates.

    They are added in that order however they come, so that even the rounding is always the same.
    """

    def __init__(self, points: int, quantities: int, stocks: int, years: int) -> None:
        self.count, self.status = np.zeros(points, int), np.zeros(points, np.int8)
        self.mean, self.squares = np.zeros((2, quantities, points))
        self.below = np.zeros((stocks, years, points), np.int32)

    def add_all(self, blocks: Iterator[tuple[range, Arrays]]) -> None:
        early: dict[int, tuple[range, Arrays]] = {}
        due = 0
        with closing(blocks):  # pyright: ignore
            for block in blocks:
                early[block[0].start] = block
                while due in early:
                    groups, arrays = early.pop(due)
                    while due < groups.stop:
                        point = due % len(self.count)
                        count, first = min(len(self.count) - point, groups.stop - due), due - groups.start
                        part = {name: array[..., first : first + count] for name, array in arrays.items()}
                        self._add(slice(point, point + count), part)
                        due += count

    def _add(self, points: slice, new: Arrays) -> None:
        """Chan's update, which loses no digits where the spread is small."""
        before, shift = self.count[points].copy(), new["mean"] - self.mean[:, points]
        self.count[points] += new["count"]
        share = new["count"] / np.maximum(self.count[points], 1)
        self.mean[:, points] += shift * share
        self.squares[:, points] += new["squares"] + shift**2 * before * share
        self.below[..., points] += new["below"]
        self.status[points] = np.maximum(self.status[points], new["status"])

    def means(self) -> tuple[np.ndarray, np.ndarray]:
        """Each quantity's mean and its standard error."""
        pairs = np.where(self.count > 1, self.count * (self.count - 1.0), np.nan)
        return np.where(self.count > 0, self.mean, np.nan), np.sqrt(self.squares / pairs)

    def risks(self) -> tuple[np.ndarray, np.ndarray]:
        """Each stock's largest yearly share of replicates below its limit, and its standard error."""
        risk = self.below.max(axis=1) / np.where(self.count > 0, self.count, np.nan)
        return risk, np.sqrt(risk * (1 - risk) / np.where(self.count > 1, self.count - 1, np.nan))
