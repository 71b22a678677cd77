"""A product with a constant matrix that is mostly zeros. The lanes skip the zeros, and XLA takes it whole."""

from functools import cached_property, partial, reduce
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from fishweb._lanes.graph import Graph, Node

_product = Primitive("sparse_product")


class Sparse:
    """`Sparse(matrix) @ x` acts on the last axis of x. Zero times NaN may be either."""

    def __init__(self, matrix: np.ndarray) -> None:
        self.shape = matrix.shape
        self.rows, self.columns = np.nonzero(matrix)
        self.weights = matrix[self.rows, self.columns].astype(float)

    @classmethod
    def picking(cls, columns: Any, length: int) -> "Sparse":
        """The matrix that picks these entries of a vector."""
        return cls(np.equal.outer(np.asarray(columns, int), np.arange(length)))

    def dense(self) -> np.ndarray:
        matrix = np.zeros(self.shape)
        matrix[self.rows, self.columns] = self.weights
        return matrix

    @cached_property
    def T(self) -> "Sparse":
        return Sparse(self.dense().T)

    def __matmul__(self, x: Any) -> Any:
        if not len(self.weights):
            return jnp.zeros((*x.shape[:-1], self.shape[0]), x.dtype)
        return _product.bind(x, matrix=self)


def _in_jax(x: Any, *, matrix: Sparse) -> Any:
    if np.array_equal(matrix.rows, np.arange(matrix.shape[0])) and (matrix.weights == 1).all():
        return jnp.take(x, matrix.columns, axis=-1, mode="clip")
    return jnp.matmul(x, matrix.dense().T.astype(x.dtype), precision="highest")


def _in_lanes(g: Graph, x: Any, *, matrix: Sparse) -> Any:
    dtype = x.flat[0].dtype
    weights = [g.constant(weight, dtype) for weight in matrix.weights]
    result = np.empty((*x.shape[:-1], matrix.shape[0]), object)
    for place in np.ndindex(x.shape[:-1]):
        terms: list[list[Node]] = [[] for _ in range(matrix.shape[0])]
        for row, node, weight in zip(matrix.rows, x[place][matrix.columns], weights, strict=True):
            terms[row].append(g.apply("mul", node, weight))
        result[place] = [reduce(partial(g.apply, "add"), own, g.constant(0, dtype)) for own in terms]
    return result


def _batched(operands: Any, axes: Any, *, matrix: Sparse) -> Any:
    return matrix @ jnp.moveaxis(operands[0], axes[0], 0), 0


_product.def_impl(_in_jax)
_product.def_abstract_eval(
    lambda x, *, matrix: x.update(shape=(*x.shape[:-1], matrix.shape[0]), weak_type=False)
)
mlir.register_lowering(_product, mlir.lower_fun(_in_jax, multiple_results=False))
ad.deflinear2(_product, lambda change, _, *, matrix: [matrix.T @ ad.instantiate_zeros(change)])
batching.primitive_batchers[_product] = _batched
RULES = {_product.name: _in_lanes}
