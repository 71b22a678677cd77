"""The random numbers. Each depends only on the seed, its stream's name, its replicate and its year."""

import dataclasses
import hashlib
import itertools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from fishweb._core.errors import InputError
from fishweb._core.text import some
from fishweb.foodweb._evaluate.plan import Plan
from fishweb.foodweb._models.interface import Range
from fishweb.foodweb._solvers.grid import Grid

# Replicates are drawn, and their statistics summed, in groups of this many.
GROUP = 64


class Normals:
    """The standard normal draws of one stream for some replicates, year after year."""

    def __init__(self, seed: int, stream: str, replicates: np.ndarray) -> None:
        groups, places = np.unique(replicates // GROUP, return_inverse=True)
        name = np.frombuffer(hashlib.sha256(stream.encode()).digest()[:16], "<u4").tolist()
        self._generators = [
            np.random.Generator(np.random.PCG64([seed, *name, its])) for its in groups.tolist()
        ]
        self._columns = places * GROUP + replicates % GROUP

    def next(self, years: int) -> np.ndarray:
        """(years, replicates)"""
        drawn = np.hstack([generator.standard_normal((years, GROUP)) for generator in self._generators])
        return drawn.take(self._columns, axis=1)


def lognormal(sd: Any, normal: Any) -> Any:
    """A factor with a mean of 1."""
    return jnp.exp(sd * (normal - sd / 2))


def varied_within(allowed: Range, value: Any, sd: Any, absolute_sd: Any, normal: Any) -> Any:
    """A parameter this year. Noise multiplies its distance from a bound, or its odds between two."""
    low, high, is_open = allowed
    if np.isfinite(low) and np.isfinite(high):
        above = (value - low) * jnp.exp(sd * normal)
        value = low + (high - low) * above / (above + (high - value))
    else:
        bound = low if np.isfinite(low) else high if np.isfinite(high) else 0.0
        value = bound + (value - bound) * lognormal(sd, normal)
    inside = [1e-9 * max(abs(end), 1e-9) if is_open and np.isfinite(end) else 0.0 for end in (low, high)]
    return jnp.clip(value + absolute_sd * normal, low + inside[0], high - inside[1])


@dataclasses.dataclass(frozen=True)
class Correlation:
    """Between the recruitment of stocks: the setting that holds for each pair."""

    stocks: tuple[str, ...]
    pairs: tuple[tuple[int, int, str], ...]

    @classmethod
    def checked(cls, plan: Plan) -> "Correlation":
        pairs = []
        for (row, one), (column, other) in itertools.combinations(enumerate(plan.born), 2):
            both = f"{one}.recruitment_correlation.{other}", f"{other}.recruitment_correlation.{one}"
            if all(map(plan.has, both)):
                raise InputError(f"{both[0]} and {both[1]} are the same setting. Give one of them.")
            if path := next(filter(plan.has, (*both, "recruitment_correlation")), None):
                pairs.append((row, column, path))
        found = cls(plan.born, tuple(pairs))
        named = list(dict.fromkeys(path for _, _, path in pairs))
        grid = Grid({path: plan.values(path) for path in named})
        for first in range(0, grid.size if pairs else 0, 256):
            points = np.arange(first, min(first + 256, grid.size))
            values = dict(zip(named, grid.at(points), strict=True))
            least = np.linalg.eigvalsh(found._matrices(values.__getitem__))[:, 0]
            if least.min() < -1e-10:
                worst = some(f"{path} = {its[least.argmin()]:g}" for path, its in values.items())
                raise InputError(
                    f"No {len(plan.born)} species can have these correlations, whose matrix is not positive "
                    f"semi-definite: {worst}. Bring them nearer to 0."
                )
        return found

    def _matrices(self, value: Callable[[str], np.ndarray]) -> np.ndarray:
        matrices = np.tile(np.eye(len(self.stocks)), (len(value(self.pairs[0][2])), 1, 1))
        for row, column, path in self.pairs:
            matrices[:, row, column] = matrices[:, column, row] = value(path)
        return matrices

    def roots(self, value: Callable[[str], np.ndarray]) -> np.ndarray | None:
        """What mixes independent draws, as (first year and later ones, stocks, stocks, points).

        The first year's correlation is that which the autocorrelated series keep ever after.
        """
        if not self.pairs:
            return None
        later = self._matrices(value)
        kept = np.array([value(f"{name}.recruitment_autocorrelation") for name in self.stocks]).T
        new = np.sqrt(1 - kept**2)
        first = later * (new[:, :, None] * new[:, None] / (1 - kept[:, :, None] * kept[:, None]))
        # The symmetric root, which exists for a singular matrix and changes smoothly along a grid.
        sizes, directions = np.linalg.eigh(np.array([first, later]))
        roots = (directions * np.sqrt(np.maximum(sizes, 0))[..., None, :]) @ directions.swapaxes(-1, -2)
        return np.moveaxis(roots, 1, -1)


def mixed(roots: np.ndarray, points: np.ndarray, normals: np.ndarray, first: bool) -> np.ndarray:
    """Correlated draws (stocks, years, runs) from independent ones. `points` gives each run's roots."""
    # Term by term, since the rounding of a matrix product would depend on the size of the block.
    total = np.zeros_like(normals)
    for column, normal in enumerate(normals):
        opening, later = roots[:, :, column][..., points]
        total[:, 0] += (opening if first else later) * normal[0]
        total[:, 1:] += later[:, None] * normal[1:]
    return total
