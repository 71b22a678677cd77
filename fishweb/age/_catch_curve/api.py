"""Total and fishing mortality from the decline of catch with age."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import pandas as pd

from fishweb._core.errors import InputError, check_choice, check_count, check_number, unknown_name
from fishweb._core.text import some
from fishweb.age._catch_curve.estimators import AgeRange, Curve, Rules, fit_one
from fishweb.age._catch_curve.result import CatchCurves
from fishweb.age._data.at_age import AtAge, notes_of
from fishweb.age._data.tables import check_roles, read_at_age
from fishweb.io import TableSource

METHODS = ("regression", "weighted", "chapman-robson")
ZEROS = ("drop", "keep", "trim", "refuse")
DISPERSIONS = ("all-ages", "used-ages", "none")


def catch_curve(
    data: TableSource,
    *,
    ages: AgeRange | None = None,
    ages_in: Mapping[int, AgeRange] | None = None,
    by: str = "year",
    method: str = "regression",
    zeros: str | None = None,
    offset: float = 0.0,
    natural_mortality: float | None = None,
    plus_group: bool | None = None,
    dispersion: str = "all-ages",
    columns: Mapping[str, str] | None = None,
) -> CatchCurves:
    """Estimate total mortality Z, and F = Z - M, from catch numbers at age.

    Args:
        data: Catch at age, as a long or wide table or a Lowestoft file or index. Years are optional.
        ages: First and last age; either may be None. The automatic first age is that of the peak catch,
            or one older for Chapman-Robson, and the automatic last age is the oldest reported.
        ages_in: Age ranges for single years or cohorts, which are never trimmed.
        by: "year", or "cohort", which is named by year minus age.
        method: "regression", "weighted" or "chapman-robson".
        zeros: "drop" zero catches, "keep" them, "trim" those after the last fish and keep the rest, or
            "refuse" them. If left out, they are kept where the method can use them and otherwise dropped.
        offset: Added to each catch before taking logs. Its effect depends on the unit of the catch.
        natural_mortality: M per year. If left out, it comes from the data where they hold it.
        plus_group: Whether the last age holds all older fish and so must be left out. If None, a
            label such as 8+ decides.
        dispersion: What Chapman-Robson's variance inflation counts: "all-ages" of the curve, as FSA
            does, "used-ages", or "none" for no inflation.
        columns: Headers for the roles `year`, `age`, `catch` and `natural_mortality`.
    """
    check_choice("by", by, ("year", "cohort"))
    check_roles(columns, ["catch", "natural_mortality"])
    rules = _rules(method, zeros, offset, dispersion)
    span = _age_range("ages", ages)
    own_spans = {label: _age_range(f"ages_in for {label}", ends) for label, ends in (ages_in or {}).items()}
    optional = ["natural_mortality"] if natural_mortality is None else []
    tables = read_at_age(data, ["catch"], optional, columns=columns)
    catch = tables["catch"]
    if by == "cohort" and not catch.has_years:
        raise InputError(f"{catch.source} has no years, so it has no cohorts. Add a year column.")
    points = catch.long()
    if natural_mortality is not None:
        points["natural_mortality"] = check_number("natural_mortality", natural_mortality, least=0)
    elif "natural_mortality" in tables:
        points["natural_mortality"] = tables["natural_mortality"].at(points, wanted_by=catch.source)
    points["cohort"] = points["year"] - points["age"]
    is_plus = bool(catch.plus_group if plus_group is None else plus_group)
    points["pooled"] = is_plus & (points["age"] == catch.ages[-1])
    groups = dict(list(points.groupby(by)))
    if unknown := [label for label in own_spans if not catch.has_years or label not in groups]:
        raise unknown_name(f"{by} in ages_in", unknown[0], map(str, groups if catch.has_years else ["none"]))

    fits = {
        label: fit_one(rows, own_spans.get(label, span), rules, exact=label in own_spans)  # pyright: ignore
        for label, rows in groups.items()
    }
    _refuse_unusable(catch, by, fits)
    labels = [by] if catch.has_years else []
    curves = pd.DataFrame([{by: label, **fit.row} for label, fit in fits.items()])
    leading = [*labels, "z", "z_se", "z_lower", "z_upper", *curves.filter(regex="^f(_|$)")]
    curves = curves.loc[:, [*leading, *curves.columns.drop([by, "status", *leading]), "status"]]
    points = pd.concat([fit.points for fit in fits.values()], ignore_index=True)
    warnings = notes_of(tables)
    warnings += _warnings(fits, f"{by} " if catch.has_years else None)
    if catch.plus_group is None and plus_group is None and catch.from_lowestoft:
        last = catch.ages[-1]
        if points.loc[points["age"] == last, "used"].any():
            warnings.append(
                f"Age {last} is in the fit, and Lowestoft files do not say whether it is a plus group. "
                "If it is, Z is too low: set plus_group (--plus-group)."
            )
    settings = {
        "data": catch.settings,
        "ages": span,
        "ages_in": own_spans,
        "by": by,
        **dataclasses.asdict(rules),
        "natural_mortality": natural_mortality,
        "plus_group": is_plus,
    }
    points = points.loc[:, [*labels, "age", "catch", "used", "fitted"]]
    return CatchCurves(curves=curves, points=points, settings=settings, warnings=tuple(warnings))


def _rules(method: str, zeros: str | None, offset: float, dispersion: str) -> Rules:
    check_choice("method", method, METHODS)
    offset = check_number("offset", offset, least=0)
    if method == "chapman-robson" and (offset or zeros == "drop"):
        raise InputError("Chapman-Robson takes no logs and counts every age, so leave out offset and zeros.")
    can_keep = method == "chapman-robson" or offset > 0
    zeros = check_choice("zeros", zeros or ("keep" if can_keep else "drop"), ZEROS)
    if zeros in ("keep", "trim") and not can_keep:
        raise InputError(
            f"zeros is {zeros!r}, but 0 has no logarithm. Give an offset such as 1, or drop zeros."
        )
    return Rules(method, zeros, offset, check_choice("dispersion", dispersion, DISPERSIONS))


def _age_range(name: str, ends: Any) -> AgeRange:
    if ends is None:
        return None, None
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise InputError(f"{name} is {ends!r}; give the first and last age, such as (3, 8).")
    low = None if ends[0] is None else check_count(f"The first of {name}", ends[0], least=0)
    return low, None if ends[1] is None else check_count(f"The last of {name}", ends[1], least=low or 0)


def _refuse_unusable(catch: AtAge, by: str, fits: Mapping[Any, Curve]) -> None:
    def place(label: Any) -> str:
        return f"{catch.source}, {by} {label}" if catch.has_years else catch.source

    for label, fit in fits.items():
        if fit.row["status"] == "zero catch":
            raise InputError(f"{place(label)}: {fit.cause}.")
    if not any(fit.row["z"] > 0 for fit in fits.values()):
        label = max(fits, key=lambda label: fits[label].row["n_ages"])
        others = f" No other {by} gives a mortality either." if len(fits) > 1 else ""
        raise InputError(f"{place(label)}: {fits[label].cause}.{others}")


def _warnings(fits: Mapping[Any, Curve], noun: str | None) -> list[str]:
    """One sentence for each kind of remark, with the curves that it concerns."""
    concerned: dict[str, list[Any]] = {}
    for label, fit in fits.items():
        for remark in fit.remarks:
            concerned.setdefault(remark, []).append(label)
    return [
        f"{remark}." if noun is None else f"{remark} ({noun}{some(labels)})."
        for remark, labels in concerned.items()
    ]
