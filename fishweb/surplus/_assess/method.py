"""The choice of model and its options, checked before any file is read."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from fishweb._core.errors import InputError, check_choice, check_count, check_number
from fishweb.inference import PriorLike, check_sampling
from fishweb.surplus._assess.reading.files import listed
from fishweb.surplus._assess.reading.records import Records
from fishweb.surplus._model.input import check_shape

ESTIMATE = "estimate"
MODELS = ("state-space", "observation", "continuous")
Groups = str | Sequence[str] | Sequence[Sequence[str]]
# Each option that only some models have, with its default and those models.
_LIMITED = {
    "se_floor": (0.0, MODELS),
    "catch_se": (None, ("state-space",)),
    "biomass_cap": (None, ("state-space",)),
    "share_q": (None, ("state-space",)),
    "share_variance": (None, ("state-space",)),
    "robust": (None, ("continuous",)),
    "chains": (4, ("state-space",)),
    "draws": (2000, ("state-space",)),
    "warmup": (1000, ("state-space",)),
    "replicates": (1000, ("observation",)),
}
# The yearly models have always accepted each other's.
_OF_EITHER_YEARLY_MODEL = ("chains", "draws", "warmup", "replicates")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Method:
    """`assess` describes the fields. `shape` and `initial_depletion` are None where they are estimated."""

    errors: str
    shape: float | None
    initial_depletion: float | None
    priors: Mapping[str, PriorLike]
    se_floor: float
    catch_se: float | None
    biomass_cap: float | None
    sd_factors: Mapping[str, float]
    share_q: list[list[str]]
    share_variance: list[list[str]]
    robust: list[str]
    peels: int
    sampling: dict[str, int]
    notices: tuple[str, ...]

    def settings(self, priors: Mapping[str, object]) -> dict[str, Any]:
        optional = (
            "se_floor",
            "catch_se",
            "biomass_cap",
            "sd_factors",
            "share_q",
            "share_variance",
            "robust",
        )
        return {
            "errors": self.errors,
            "shape": ESTIMATE if self.shape is None else self.shape,
            "initial_depletion": ESTIMATE if self.initial_depletion is None else self.initial_depletion,
            "priors": {name: "off" if prior is None else str(prior) for name, prior in priors.items()},
            **{name: getattr(self, name) for name in optional if getattr(self, name)},
            "peels": self.peels,
            **self.sampling,
        }


def check_method(
    *,
    errors: str,
    shape: float | str | None,
    initial_depletion: float | str | None,
    priors: Mapping[str, PriorLike] | None,
    sd_factors: Mapping[str, float] | None,
    peels: int,
    seed: int,
    **limited: Any,
) -> Method:
    check_choice("errors", errors, MODELS)
    for name, value in (("priors", priors), ("sd_factors", sd_factors)):
        if value is not None and not isinstance(value, Mapping):
            example = "{'r': 'lognormal(0.3, 0.5)'}" if name == "priors" else "{'catch:1950-1970': 3}"
            raise InputError(f"{name} is {value!r}; give a mapping such as {example}.")
    priors = dict(priors or {})
    if priors and errors == "observation":
        raise InputError("Maximum likelihood takes no priors. Leave them out, or use the state-space model.")
    sampling = check_sampling(**{name: limited[name] for name in ("chains", "draws", "warmup")}, seed=seed)
    replicates = check_count("replicates", limited["replicates"], least=50, most=100_000)
    if errors != "state-space":
        sampling = ({"replicates": replicates} if errors == "observation" else {}) | {
            "seed": sampling["seed"]
        }
    notices = _check_limited(errors, limited)
    numbers = {
        name: None if limited[name] is None else check_number(name, limited[name], least=least, most=3)
        for name, least in (("catch_se", 0), ("biomass_cap", 1))
    }
    return Method(
        errors=errors,
        shape=_fixed_or_free("shape", shape, errors, has_prior="n" in priors),
        initial_depletion=_fixed_or_free(
            "initial_depletion", initial_depletion, errors, has_prior="initial_depletion" in priors
        ),
        priors=priors,
        se_floor=check_number("se_floor", limited["se_floor"], least=0, most=3),
        **numbers,
        sd_factors=dict(sd_factors or {}),
        share_q=_groups(limited["share_q"]),
        share_variance=_groups(limited["share_variance"]),
        robust=listed(limited["robust"]),
        peels=check_count("peels", peels, least=0, most=30),
        sampling=sampling,
        notices=tuple(notices),
    )


def _check_limited(errors: str, given: Mapping[str, Any]) -> list[str]:
    notices = []
    for name, (default, models) in _LIMITED.items():
        if errors in models or (given[name] is None if default is None else given[name] == default):
            continue
        found = f"{name} (--{name.replace('_', '-')}) is an option of the {' and '.join(models)} model"
        if name in _OF_EITHER_YEARLY_MODEL and errors != "continuous":
            notices.append(f"{found}, and had no effect.")
            continue
        hint = " The continuous model estimates it, and takes a prior for catch_sd." * (
            name == "catch_se" and errors == "continuous"
        )
        raise InputError(
            f"{found}, not of the {errors} one. Leave it out, or use --errors {models[0]}.{hint}"
        )
    return notices


def _fixed_or_free(name: str, value: Any, errors: str, *, has_prior: bool) -> float | None:
    if value is None:
        return None if has_prior or errors == "continuous" else 1.0
    if isinstance(value, str) and value.strip().lower() == ESTIMATE:
        return None
    try:
        number = check_shape(value) if name == "shape" else check_number(name, value, least=0.01, most=1.5)
    except InputError as error:
        raise InputError(f"{str(error).removesuffix('.')}, or {ESTIMATE}.") from None
    # A start of 1 beside a prior has always meant the prior.
    if has_prior and (name == "shape" or number != 1 or errors == "continuous"):
        raise InputError(
            f"{name} has both a value and a prior{' (for n)' * (name == 'shape')}. Keep one of them."
        )
    return None if has_prior else number


def _groups(given: Groups | None) -> list[list[str]]:
    """From "all", "a,b", ["a", "b"], ["a,b", "c,d"] or [["a", "b"], ["c", "d"]]."""
    entries: list[Any] = [] if given is None else [given] if isinstance(given, str) else list(given)
    if len(entries) > 1 and all(isinstance(entry, str) and "," not in entry for entry in entries):
        entries = [entries]
    return [
        [name.strip() for name in (entry.split(",") if isinstance(entry, str) else listed(entry))]
        for entry in entries
    ]


def leaders(groups: list[list[str]], records: Records, option: str) -> tuple[int, ...]:
    """For each index, the position of the first index with which it shares a parameter."""
    names = list(records.indices)
    found, seen = list(range(len(names))), set()
    for group in groups:
        members = names if group == ["all"] else [records.series_named(name, option) for name in group]
        places = sorted(set(map(names.index, members)))
        if len(places) < 2 and group != ["all"]:
            raise InputError(
                f"{option} has a group of one, {members[0]}. Name two or more, with commas between."
            )
        for place in places:
            if place in seen:
                raise InputError(f"{option} has {names[place]} in two groups. Join them into one.")
            found[place] = places[0]
        seen |= set(places)
    return tuple(found)
