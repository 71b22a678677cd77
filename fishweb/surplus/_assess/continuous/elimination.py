"""The Cholesky factorisation of the states' Hessian, one step at a time from the last.

A catch couples every step of its interval. Carrying the running total as a third state, `a`, removes that
coupling: all that follows a step is then a quadratic in (z, f, a), and each pivot is 2 by 2.
"""

from typing import Any, NamedTuple

from fishweb.surplus._assess.continuous.equations import Move


class Slope(NamedTuple):
    """A vector in (z, f, a)."""

    z: Any
    f: Any
    a: Any


class Curvature(NamedTuple):
    """A symmetric matrix in (z, f, a)."""

    zz: Any
    zf: Any
    ff: Any
    za: Any
    fa: Any
    aa: Any

    def times(self, z: Any, f: Any, a: Any = None) -> Slope:
        product = Slope(self.zz * z + self.zf * f, self.zf * z + self.ff * f, self.za * z + self.fa * f)
        return product if a is None else plus(product, Slope(self.za * a, self.fa * a, self.aa * a))


class Pivot(NamedTuple):
    """The covariance of a step's noise given the state before it and all the data.

    `determinant` is the pivot's, times the noise's prior variances. The Hessian is positive definite if
    that and `leading` are positive at every step.
    """

    zz: Any
    zf: Any
    ff: Any
    determinant: Any
    leading: Any

    def times(self, z: Any, f: Any) -> tuple[Any, Any]:
        return self.zz * z + self.zf * f, self.zf * z + self.ff * f


def plus(first: Slope, second: Slope) -> Slope:
    return Slope(first.z + second.z, first.f + second.f, first.a + second.a)


def pivot(after: Curvature, z_variance: Any, f_variance: Any) -> Pivot:
    """Written with variances, not their inverses, so that a step of no length needs no special case."""
    for_z, for_f, both = 1 + z_variance * after.zz, 1 + f_variance * after.ff, z_variance * f_variance
    determinant = for_z * for_f - both * after.zf**2
    inverse = 1 / determinant
    return Pivot(
        z_variance * for_f * inverse,
        -both * after.zf * inverse,
        f_variance * for_z * inverse,
        determinant,
        for_z,
    )


def without_noise(after: Curvature, noise: Pivot) -> Curvature:
    """The Schur complement: the curvature that is left once the step's noise has adapted."""
    to_z, to_f = after.times(*noise.times(after.zz, after.zf)), after.times(*noise.times(after.zf, after.ff))
    to_a = after.times(*noise.times(after.za, after.fa))
    lost = (to_z.z, to_z.f, to_f.f, to_z.a, to_f.a, to_a.a)
    return Curvature(*(whole - part for whole, part in zip(after, lost, strict=True)))


def advanced(change: Slope, move: Move) -> Slope:
    """What a small change before a step becomes after it."""
    caught = move.catch * (change.z + change.f)
    return Slope(move.by_z * change.z + move.by_f * change.f, change.f, change.a + caught)


def slope_before(after: Slope, move: Move) -> Slope:
    caught = move.catch * after.a
    return Slope(move.by_z * after.z + caught, move.by_f * after.z + after.f + caught, after.a)


def curvature_before(after: Curvature, move: Move, z_slope: Any, a_slope: Any) -> Curvature:
    """The slopes of the cost in z and a after the step weigh the step's own second derivatives."""
    by_z, by_f, catch = move.by_z, move.by_f, move.catch
    z_row = Slope(*(by_z * z + catch * a for z, a in _pairs(after)))
    f_row = Slope(*(by_f * z + catch * a for z, a in _pairs(after)))
    f_row = plus(f_row, Slope(after.zf, after.ff, after.fa))
    z_row, f_row, shared = slope_before(z_row, move), slope_before(f_row, move), a_slope * catch
    return Curvature(
        z_row.z + shared + z_slope * move.by_z_twice,
        z_row.f + shared,
        f_row.f + shared + z_slope * by_f,
        z_row.a,
        f_row.a,
        after.aa,
    )


def _pairs(matrix: Curvature) -> tuple[tuple[Any, Any], ...]:
    """The rows of z and of a, side by side."""
    return (matrix.zz, matrix.za), (matrix.zf, matrix.fa), (matrix.za, matrix.aa)
