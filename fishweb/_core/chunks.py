"""Calling compiled code on any number of cases."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

Output = TypeVar("Output")


def in_chunks(function: Callable[..., Output], chunk: int, *arrays: Any) -> Output:
    """`function` of arrays that share a leading axis, in equal chunks so that it is compiled once."""
    count = len(jax.tree.leaves(arrays)[0])
    parts = [
        function(*jax.tree.map(lambda array, rows=rows: array.take(rows, 0, mode="clip"), arrays))
        for rows in np.arange(0, count, chunk)[:, None] + np.arange(chunk)
    ]
    return jax.tree.map(lambda *pieces: np.concatenate(pieces)[:count], *parts)
