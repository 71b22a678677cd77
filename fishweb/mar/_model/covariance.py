"""The forms of Sigma and R. Each is F F', for a factor F that is linear in the numbers estimated."""

import numpy as np

CORRELATED = ("full", "equalvarcov", "shared")
ONE_VARIANCE = ("equal", "equalvarcov", "shared")


def covariance_basis(form: str, estimated: np.ndarray) -> np.ndarray:
    """Matrices whose weighted sums are the factors that a form allows."""
    size, places = len(estimated), np.flatnonzero(estimated)
    if not len(places):
        return np.zeros((0, size, size))
    own, together = np.diag(estimated.astype(float)), np.outer(estimated, estimated) / len(places)
    if form == "equal" or len(places) == 1:
        return own[None]
    if form == "shared":
        return np.sqrt(len(places)) * together[None]
    if form == "equalvarcov":  # The mean of the errors, and their departures from it.
        return np.array([together, own - together])
    unit = np.eye(size)
    pairs = [(i, j) for i in places for j in places if i == j or (form == "full" and j < i)]
    return np.array([np.outer(unit[i], unit[j]) for i, j in pairs])


def process_factor(form: str, fixed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The constant part of Sigma's factor, and its basis. `fixed` is NaN where a variance is estimated.

    The row of a fixed variance gives only a direction, and must then be scaled to that variance.
    """
    given = fixed > 0
    if form not in CORRELATED or not given.any():
        return np.diag(given.astype(float)), covariance_basis(form, np.isnan(fixed))
    if form != "full":
        basis = covariance_basis(form, given)
        return basis[0], basis[1:]
    # With the fixed variances first, the others can reach a correlation of one with them.
    order = np.argsort(~given, kind="stable")
    back = np.argsort(order)
    basis = covariance_basis(form, fixed[order] != 0)[:, back][:, :, back]
    return np.diag(given.astype(float)), basis[np.diagonal(basis, axis1=1, axis2=2) @ given == 0]
