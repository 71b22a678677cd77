"""What a user's names mean: coefficients, fixed variances, and effects that all series have in common."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from fishweb._core.errors import InputError, check_number, unknown_name
from fishweb.mar._model.covariance import CORRELATED

_MARSS_NAMES = {"Q": "Sigma", "U": "intercept", "u": "intercept", "drift": "intercept"}


def own_spelling(name: str) -> str:
    """`Q[cod,cod]` is `Sigma[cod,cod]`, and so on."""
    matrix, bracket, rest = name.partition("[")
    return _MARSS_NAMES.get(matrix.strip(), matrix.strip()) + bracket + rest


def matching(kind: str, pattern: str, labels: Sequence[str]) -> np.ndarray:
    """Which labels a name such as `B[cod,sprat]` or `B[cod,*]` means."""

    def tidy(text: str) -> str:
        return re.sub(r"\s*([\[\],])\s*", r"\1", text.strip())

    pieces = re.split(r"\*+", tidy(own_spelling(str(pattern))))
    if len(pieces) > 3:
        raise InputError(f"{pattern!r} has too many stars. Use one for each name, as in B[*,*].")
    wanted = re.compile(".*".join(map(re.escape, pieces)), re.DOTALL)
    found = np.array([wanted.fullmatch(tidy(label)) is not None for label in labels], bool)
    if not found.any():
        raise unknown_name(kind, pattern, labels)
    return found


def matrix_of(pattern: str) -> str:
    return own_spelling(pattern).partition("[")[0]


def fixed_variances(matrix: str, names: Sequence[str], form: str, fix: Mapping[str, float]) -> np.ndarray:
    """The diagonal of Sigma or R as `fix` gives it, NaN elsewhere."""
    size, labels = len(names), [f"{matrix}[{a},{b}]" for a in names for b in names]
    given, own = np.full((size, size), np.nan), np.eye(size, dtype=bool)
    for pattern, value in fix.items():
        if matrix_of(pattern) == matrix:
            found = matching("variance in fix:", pattern, labels).reshape(size, size)
            if form not in CORRELATED and (found & own).any():
                found &= own
            least = 0 if (found & own).any() else -np.inf
            given[found] = check_number(f"fix for {pattern}", value, least=least)
    variances = np.diag(given).copy()
    if matrix == "Sigma" and form in ("shared", "equalvarcov") and (variances > 0).any():
        if np.ptp(variances[variances > 0]):
            raise InputError(
                f"With process_covariance {form} the series have one variance. Fix it at one value, "
                "or use --process-covariance diagonal."
            )
        variances[np.isnan(variances)] = np.nanmax(variances)
        given[(given == variances.max()) & (form == "shared")] = np.nan
    # A known observation error is independent of the others, and a known process error only if it is zero.
    apart = variances == 0 if matrix == "Sigma" else ~np.isnan(variances)
    zero = apart[:, None] | apart | (form not in CORRELATED)
    if (wrong := ~own & ~np.isnan(given) & ~(zero & (given == 0))).any():
        option = "--process-covariance" if matrix == "Sigma" else "--observation-error"
        raise InputError(
            f"{labels[wrong.argmax()]} is a covariance, and only variances can be fixed, such as "
            f"{labels[0]}. For covariances of zero use {option} diagonal."
        )
    return variances


def common_labels(
    common: Sequence[str], states: Sequence[str], terms: Sequence[tuple[str, str | None]]
) -> list[str | None]:
    """For each entry of W, the name of the one number that it shares with other series, if any."""
    covariates = [name for matrix, name in terms if matrix == "C"]
    valid = list(dict.fromkeys(name if matrix == "C" else matrix for matrix, name in terms))
    wanted = [name if name in covariates else own_spelling(name) for name in common]
    for name in wanted:
        if name not in valid:
            raise unknown_name("effect in common:", name, map(str, valid))

    def label(state: str, matrix: str, name: str | None) -> str | None:
        if (name if matrix == "C" else matrix) not in wanted:
            return None
        if matrix in ("B", "D"):
            return f"{matrix}[*,*]" if name == state else None
        return f"{matrix}[*]" if name is None else f"{matrix}[*,{name}]"

    return [label(state, *term) for state in states for term in terms]
