"""Whether the data can support a design."""

import shlex
from typing import Any

import numpy as np

from fishweb.mar._model.design import Design


def shortfall(design: Design) -> str | None:
    """Why the data cannot support the design, with the remedy; None if they can."""
    if problem := _without_error(design):
        return problem
    if not design.parameters:
        return "Every number in the model is fixed, so there is nothing to estimate. Fix fewer."
    complete, steps = design.complete, f"{design.step}s"
    remedy = f"Give more {steps} or fewer series, forbid interactions, or set process_covariance to diagonal."
    too_few = bool(np.isinf(design.penalty(design.free.sum())))
    if design.process_covariance == "full" and design.method != "ols":
        # With fewer transitions some blend of the series is fitted exactly, and the likelihood is unbounded.
        seen = complete if design.method == "gls" else ~np.isnan(design.y[1:]).all(axis=1)
        too_few |= seen.sum() < design.free.any(axis=0).sum() + design.size
    if too_few:
        return (
            f"Too few {steps} of {', '.join(design.names)}: {design.observations} usable values cannot "
            f"support {design.parameters} parameters. {remedy}"
        )
    counts = np.bincount(design.state_of, (~np.isnan(design.y[1:])).sum(axis=0))
    for state, count, row in zip(design.states, counts, design.free, strict=True):
        if count < row.sum() + 2:
            return f"Too few {steps} of {state}: {count:.0f} values for {row.sum()} coefficients. {remedy}"
    if (np.isnan(design.y).sum(axis=0) > len(design.y) - 2).any():
        return f"{design.names[np.isnan(design.y).sum(axis=0).argmax()]} has too few values. {remedy}"
    return _collinearity(design)


def _without_error(design: Design) -> str | None:
    """Series observed exactly need a process error each, or the data have no density."""
    exact = (design.known_variance == 0) & ~design.redundant.any(axis=0)
    names, steady = np.array(design.names), design.process_variance[design.state_of] == 0
    remedy = (
        "Add --observation-error equal."
        if design.observation_error == "none"
        else "Give an observation variance above zero."
    )
    if (exact & steady).any():
        return (
            f"{', '.join(names[exact & steady])} would have neither process nor observation error, but the "
            f"data do not follow the model exactly. {remedy}"
        )
    if design.process_covariance == "shared" and exact.sum() > 1:
        return f"One shared shock cannot explain {', '.join(names[exact])} exactly. {remedy}"
    return None


def _collinearity(design: Design) -> str | None:
    labels = np.reshape(design.labels, design.free.shape)
    response = design.y[:, design.first_series]
    if involved := _dependent(response - np.nanmean(response, axis=0), design.states):
        return f"The series {involved} are collinear: one is a blend of the others. Leave one out."
    for row, (state, free, fixed) in enumerate(zip(design.states, design.free, design.fixed, strict=True)):
        # An effect in common is told apart by the other series.
        own = free & (labels[row] == np.reshape(design.estimated_as, labels.shape)[row])
        if involved := _dependent(design.regressors[:, own], labels[row, own]):
            return f"{involved} cannot be told apart: their predictors are collinear. Forbid one of them."
        unexplained = response[1:, row] - design.regressors[:, fixed != 0] @ fixed[fixed != 0]
        columns = np.column_stack([design.regressors[:, own], unexplained])
        if design.process_variance[row] != 0 and _dependent(columns, [*labels[row, own], state]):
            option = shlex.quote(f"Sigma[{state},{state}]=0")
            return (
                f"{state} is predicted without error, so it has no variance to estimate. Leave it out, "
                f"or say so with --fix {option}."
            )
    return None


def _dependent(columns: np.ndarray, names: Any) -> str:
    """The names of columns that are linearly dependent, where there are rows enough to tell."""
    rows = columns[~np.isnan(columns).any(axis=1)]
    if not 0 < rows.shape[1] < len(rows) - 1:
        return ""
    norms = np.linalg.norm(rows, axis=0)
    _, singular, vectors = np.linalg.svd(rows / np.where(norms > 0, norms, 1.0), full_matrices=False)
    if singular[-1] > 1e-6:
        return ""
    return " and ".join(name for name, weight in zip(names, vectors[-1], strict=True) if abs(weight) > 1e-3)
