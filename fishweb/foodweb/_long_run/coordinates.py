"""Coordinates in which a rare species is as visible as a common one."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np

from fishweb.foodweb._models.interface import Model
from fishweb.foodweb._solvers.batch import Batch

# Shares of the community's biomass. A rare species affects nothing; a lost one is carried along as
# a trace, so that its chance of return is measured with full relative accuracy.
RARE, TRACE = 1e-9, 1e-150
# A stage below this share of its species counts as that share, so that it may fall to nothing.
_SMALL_STAGE = 1e-3
_TINY = 1e-290


@dataclasses.dataclass(frozen=True, eq=False)
class Coordinates:
    """Logarithms of the state, softened near zero. States are shaped (..., states, points)."""

    model: Model
    community_range: tuple[Any, Any]

    @classmethod
    def of(cls, batch: Batch) -> "Coordinates":
        values = dict(zip(batch.model.paths, batch.base, strict=True))
        return cls(batch.model, batch.model.community_range(values))

    @cached_property
    def members(self) -> np.ndarray:
        """1 where a state (column) belongs to a species (row)."""
        return self.model.members(self.model.states).astype(float)

    @cached_property
    def _owners(self) -> np.ndarray:
        return self.model.members(self.model.outputs).T

    @cached_property
    def mixing(self) -> np.ndarray:
        return np.eye(len(self.model.states)) + _SMALL_STAGE * self.members.T @ self.members

    @cached_property
    def floor(self) -> np.ndarray:
        """A resource may run out altogether."""
        return np.where(self.members.any(axis=0), _TINY, 1e-30)[:, None]

    @cached_property
    def unmixing(self) -> np.ndarray:
        return np.linalg.inv(self.mixing)

    @cached_property
    def _own_rows(self) -> np.ndarray | None:
        """Each species' row, if each has only one. Products with large matrices are then needless."""
        return np.nonzero(self.members)[1] if (self.members.sum(axis=1) == 1).all() else None

    def encode(self, state: np.ndarray) -> np.ndarray:
        mixed = self.mixing @ state if self._own_rows is None else self.mixing.diagonal()[:, None] * state
        return np.log(mixed + self.floor)

    def decode(self, point: np.ndarray) -> np.ndarray:
        return np.maximum(self.unmixing @ (np.exp(point) - self.floor), 0.0)

    def totals(self, state: np.ndarray) -> np.ndarray:
        if self._own_rows is None:
            return self.members @ state
        return state.take(self._own_rows, axis=max(state.ndim - 2, 0))

    def shares(self, state: np.ndarray) -> np.ndarray:
        return self.totals(state) / np.clip(state.sum(axis=-2, keepdims=True), *self.community_range)

    def states_of(self, species: np.ndarray) -> np.ndarray:
        """A mask over species as a mask over states."""
        return self.members.T @ species > 0

    def with_share(self, state: np.ndarray, species: np.ndarray, share: float | np.ndarray) -> np.ndarray:
        """The state with the masked species rescaled to a share of the community."""
        chosen = self.states_of(species)
        community = np.where(chosen, 0, state).sum(axis=0)
        # A little of every stage, so that a species at exactly zero has a composition too.
        filled = state + 1e-12 * self.members.T @ self.totals(state) + _TINY
        composition = filled / (self.members.T @ self.totals(filled) + ~chosen)
        wanted = self.members.T @ (
            share * np.broadcast_to(np.clip(community, *self.community_range), species.shape)
        )
        return np.where(chosen, composition * wanted, state)

    def without(self, values: np.ndarray, species: np.ndarray) -> np.ndarray:
        """States or outputs with those of the masked species set to zero."""
        return np.where(self._owners[: values.shape[-2]] @ species, 0.0, values)
