"""Checks on the arguments of `fit` and `limits` that need no data."""

from collections.abc import Iterable, Mapping
from typing import Any

from fishweb._core.errors import InputError, check_choice, check_count
from fishweb.inference import check_sampling
from fishweb.io._cells import trim
from fishweb.mar._model.constraints import own_spelling
from fishweb.mar._model.series import MOST_COVARIATES, MOST_STEPS

_MOST_LAG = 50
_CHOICES = {
    "exploitation": ("auto", "given", "catch", "none"),
    "standardise": ("z-score", "centre", "none"),
    "interactions": ("full", "diagonal", "random-walk"),
    "method": ("auto", "gls", "ols", "kalman"),
    "process_covariance": ("full", "diagonal", "equal", "equalvarcov", "shared", "zero"),
    "observation_error": ("none", "equal", "diagonal", "equalvarcov", "full"),
    "initial": ("conditional", "year-before", "first-year"),
    "season": ("none", "factor", "fourier"),
    "peak": ("auto", "highest", "prefer-interior", "interior"),
}
_MARSS_FORMS = {"unconstrained": "full", "diagonal and unequal": "diagonal", "diagonal and equal": "equal"}
_ALIASES = {
    "interactions": _MARSS_FORMS | {"identity": "random-walk", "diagonal and equal": "diagonal"},
    "process_covariance": _MARSS_FORMS | {"none": "zero"},
    "observation_error": _MARSS_FORMS | {"zero": "none"},
}


def as_names(option: str, given: Any) -> list[str]:
    """One name or several, without repeats, and spelled as the reader spells cells."""
    names: list[Any] = (
        [given] if isinstance(given, str) else list(given) if isinstance(given, Iterable) else [None]
    )
    if not all(isinstance(name, str) and name.strip() for name in names):
        raise InputError(f"{option} is {given!r}; give names, such as ['cod', 'sprat'].")
    names = [trim(str(name)) for name in names]
    if len(set(names)) < len(names):
        raise InputError(f"{option} names {max(names, key=names.count)} twice. Give it once.")
    return names


def as_mapping(option: str, given: Any) -> dict[str, Any]:
    if given is not None and not (isinstance(given, Mapping) and all(isinstance(key, str) for key in given)):
        raise InputError(f"{option} is {given!r}; give a mapping from names to values.")
    return dict(zip(as_names(option, list(given)), given.values(), strict=True)) if given else {}


def checked_fit_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """The options of `fit`, checked and in one form each."""
    options = dict(given)
    for name, choices in _CHOICES.items():
        spelled: Any = _ALIASES.get(name, {}).get(str(options[name]), options[name])
        options[name] = check_choice(name, spelled, choices)
    for name in ("columns", "fix", "observation_variance", "states", "hold", "priors"):
        options[name] = as_mapping(name, options[name])
    for name in ("forbid", "force", "common"):
        options[name] = as_names(name, options[name])
    if options["series"] is not None:
        options["series"] = as_names("series", options["series"])
    options["states"] = {state: as_names(f"state {state}", of) for state, of in options["states"].items()}

    lag, covariates = check_count("lag", options["lag"], least=0, most=_MOST_LAG), options["covariates"]
    names = as_names("covariates", covariates)
    check_count("The number of covariates", len(names), least=0, most=MOST_COVARIATES)
    lags = (
        as_mapping("covariates", covariates) if isinstance(covariates, Mapping) else dict.fromkeys(names, lag)
    )
    options["covariates"] = {
        n: check_count(f"The lag of {n}", k, least=0, most=_MOST_LAG) for n, k in lags.items()
    }

    if given["interactions"] == "diagonal and equal" and "B" not in options["common"]:
        options["common"].append("B")
    for name in ("intercept", "trend"):
        options[name] = options[name] or name in [
            own_spelling(n) for n in options["common"] if n not in names
        ]
    if check_count("harmonics", options["harmonics"]) > 1 and options["season"] == "none":
        raise InputError("harmonics applies to Fourier terms. Leave it out, or add --season fourier.")
    if options["harmonics"] > 1 and options["season"] == "factor":
        raise InputError("A factor has no harmonics. Use --season fourier, or leave harmonics out.")

    if (years := options["years"]) is not None:
        if not (isinstance(years, tuple | list) and len(years) == 2):
            raise InputError(f"years is {years!r}; give the first and last, such as (1988, 2014).")
        first = check_count("The first year", years[0], least=-(10**9))
        options["years"] = (first, check_count("The last year", years[1], least=first))
    check_count("replicates", options["replicates"], least=0, most=100_000)
    check_count("forecast", options["forecast"], least=0, most=200)
    if options["holdout"] is not None:
        check_count("holdout", options["holdout"], least=0, most=MOST_STEPS)
    check_sampling(**{name: options[name] for name in ("chains", "draws", "warmup", "seed")})
    for name in ("priors", "shrinkage", "stationary"):
        if options[name] and not options["bayes"]:
            raise InputError(f"{name} applies to a Bayesian fit. Add bayes (--bayes), or leave it out.")
    return options
