"""Total and fishing mortality from the decline of catch with age."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError, check_choice, check_count, check_number, unknown_name
from fishweb._core.text import some
from fishweb.age._catch_curve.catches import (
    read_catches,
    summed,
    unaged_warning,
    with_plus_groups,
    with_zeros,
)
from fishweb.age._catch_curve.estimators import AgeRange, Curve, Rules, fit_one
from fishweb.age._catch_curve.result import CatchCurves
from fishweb.age._data.layout import Grouping
from fishweb.age._data.rows import Rows
from fishweb.age._data.tables import check_roles
from fishweb.io import TableSource
from fishweb.io._cells import fold, fold_punctuation, trim

Label = tuple[Any, ...]  # A curve's groups, and then its year or cohort if there are years.

METHODS = ("regression", "weighted", "chapman-robson")
ZEROS = ("drop", "keep", "trim", "refuse")
DISPERSIONS = ("all-ages", "used-ages", "none")


def catch_curve(
    data: TableSource,
    *,
    ages: AgeRange | None = None,
    ages_in: Mapping[Any, AgeRange] | None = None,
    by: str | Sequence[str] = "year",
    pool: str | Sequence[str] = (),
    per_fish: bool | None = None,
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
        data: Catch at age, as a long or wide table or a Lowestoft file or index, or a table with a row
            for each fish. Years are optional.
        ages: First and last age; either may be None. The automatic first age is that of the peak catch,
            or one older for Chapman-Robson, and the automatic last age is the oldest reported.
        ages_in: Age ranges for single years, cohorts or groups, which are never trimmed. A key such as
            `("Long", 2019)` names a group's year.
        by: "year"; "cohort", which is named by year minus age; and any columns that name groups, as in
            `["lake", "sex"]`. Each group gets a curve for each year, unless "cohort" is among them.
        pool: Columns over which to add up the counts, such as "year".
        per_fish: Whether each row is one fish, or as many as its `catch` says, so that repeated rows
            add up. If None, a table with repeated ages and no counts is read so.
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
    check_roles(columns, ["catch", "natural_mortality"])
    rules = _rules(method, zeros, offset, dispersion)
    span = _age_range("ages", ages)
    own_spans = {
        ",".join(map(str, key)) if isinstance(key, tuple) else key: _age_range(f"ages_in for {key}", ends)
        for key, ends in (ages_in or {}).items()
    }
    grouping = Grouping(_names("by", by), _names("pool", pool), per_fish)
    rows = read_catches(data, columns or {}, grouping, with_m=natural_mortality is None)
    groups, time = _keys(rows, grouping)
    keys, warnings = [*groups, *filter(None, [time])], list(rows.notes)
    warnings += [
        f"{header} {name!r} was added to the others. If it is their sum, the fish count twice."
        for key, header in rows.groups.items()
        for name in rows.frame[key].unique()
        if key not in groups and fold(name) in ("total", "sum", "all", "both", "combined")
    ]
    given = with_plus_groups(rows, plus_group)
    ends = [end for own in (span, *own_spans.values()) for end in own if end is not None]
    points = _points(rows, given, list(groups), time, ends, warnings)
    if natural_mortality is not None:
        points["natural_mortality"] = check_number("natural_mortality", natural_mortality, least=0)

    reported = points.dropna(subset="catch")
    samples: dict[Label, Any] = dict(list(reported.groupby(keys))) if keys else {(): reported}  # pyright: ignore
    samples |= dict.fromkeys(_empty_groups(given, groups, time, samples), reported.iloc[:0])
    spans = _own_spans(own_spans, list(samples), " or ".join([*groups.values(), time or "year"]))
    fits = {}
    for label in sorted(samples, key=lambda label: [_in_order(part) for part in label]):
        own = spans.get(label, span)
        sample = _within_range(samples[label], own) if rows.per_fish else samples[label]
        fits[label] = fit_one(sample, own, rules, exact=label in spans)
    nouns = [*groups.values(), *filter(None, [time])]
    _refuse_unusable(rows.source, nouns, fits, alone=not groups)
    warnings += _warnings(fits, nouns)

    curves = _table(fits, keys)
    if rows.per_fish:
        curves = _with_fish(curves, fits, given, keys)
    points = pd.concat([fit.points for fit in fits.values() if len(fit.points)], ignore_index=True)
    if rows.from_lowestoft and plus_group is None:
        last = given["age"].max()
        if points.loc[points["age"] == last, "used"].any():
            warnings.append(
                f"Age {last} is in the fit, and Lowestoft files do not say whether it is a plus group. "
                "If it is, Z is too low: set plus_group (--plus-group)."
            )
    points = points.loc[:, [*keys, "age", "catch", "used", "fitted"]]
    taken = {*curves.columns, *points.columns} - set(groups)
    headers = {key: f"{header}_group" if header in taken else header for key, header in groups.items()}
    settings = {
        "data": rows.settings,
        "ages": span,
        "ages_in": own_spans,
        "by": time or "year",
        "groups": list(headers.values()),
        "pool": list(grouping.pool),
        "per_fish": rows.per_fish,
        **dataclasses.asdict(rules),
        "natural_mortality": natural_mortality,
        "plus_group": bool(given["plus"].to_numpy().any()),
    }
    return CatchCurves(
        curves=curves.rename(columns=headers),
        points=points.rename(columns=headers),
        settings=settings,
        warnings=tuple(warnings),
    )


def _names(option: str, given: Any) -> tuple[str, ...]:
    names = re.split(",(?! )", given) if isinstance(given, str) else given
    if not isinstance(names, list | tuple) or not all(
        isinstance(name, str) and name.strip() for name in names
    ):
        raise InputError(f"{option} is {given!r}; give one header or several, such as lake,sex.")
    return tuple(fold(name) if fold(name) in ("year", "cohort") else trim(name) for name in names)


def _keys(rows: Rows, grouping: Grouping) -> tuple[dict[str, str], str | None]:
    """The groups that stay apart, and "year" or "cohort" unless there are no years or they are pooled."""
    pooled = set(map(fold_punctuation, grouping.pool))
    groups = {key: header for key, header in rows.groups.items() if fold_punctuation(header) not in pooled}
    if both := [name for name in grouping.by if fold_punctuation(name) in pooled and name != "year"]:
        raise InputError(f"{both[0]!r} is given both to group by and to pool. Choose one of the two.")
    pools_years = pooled & {"year", fold_punctuation(rows.settings.get("columns", {}).get("year", "year"))}
    if "cohort" in pooled and rows.has_years:
        raise InputError("Cohorts cannot be pooled. Pool the years instead.")
    if "cohort" in grouping.by and "cohort" not in map(fold, groups.values()):
        if not rows.has_years:
            raise InputError(f"{rows.source} has no years, so it has no cohorts. Add a year column.")
        if pools_years or "year" in grouping.by:
            raise InputError("A cohort runs through the years, so name no year beside it.")
        return groups, "cohort"
    return groups, "year" if rows.has_years and not pools_years else None


def _points(
    rows: Rows, given: pd.DataFrame, groups: list[str], time: str | None, ends: list[int], warnings: list[str]
) -> pd.DataFrame:
    """One row for each group, year and age."""
    points, keys = given if time else given.assign(year=0), [*groups, "year"]
    if rows.per_fish:
        warnings += unaged_warning(points)
    if rows.per_fish or points.duplicated([*keys, "age"]).any():
        points = summed(points.dropna(subset="age"), keys, warnings, per_fish=rows.per_fish)
    if rows.per_fish:
        points = with_zeros(points, keys, ends, rows.source)
    if time and len(blank := np.setdiff1d(points["year"], points["year"][points["catch"].notna()])):
        warnings.append(f"No catch is reported for {some(blank)}.")
    points = points.astype({"age": int})
    return points.assign(cohort=points["year"] - points["age"])


def _within_range(sample: pd.DataFrame, span: AgeRange) -> pd.DataFrame:
    """Counted fish with the zeros among them, and those up to the ends that the user gave."""
    ages = [*sample["age"][sample["catch"] > 0], *(end for end in span if end is not None)]
    return sample.loc[sample["age"].between(min(ages, default=1), max(ages, default=0))]


def _empty_groups(
    given: pd.DataFrame, groups: Mapping[str, str], time: str | None, samples: Mapping[Label, Any]
) -> list[Label]:
    """Those without a catch at any known age, which still get a row."""
    if not groups or time == "cohort":
        return []
    labels = given.loc[:, [*groups, *filter(None, [time])]].drop_duplicates()
    return [label for label in labels.itertuples(index=False, name=None) if label not in samples]


def _in_order(part: Any) -> tuple[float, str]:
    """Station 2 comes before station 10."""
    text = str(part)
    return float(text) if text.isdecimal() else np.inf, text.casefold()


def _own_spans(asked: Mapping[Any, AgeRange], labels: list[Label], noun: str) -> dict[Label, AgeRange]:
    """Each curve's range, from the key that names most of its label."""
    known = {label: {fold(str(part)) for part in label} for label in labels}
    found: dict[Label, tuple[int, Any]] = {}
    for key in sorted(asked, key=lambda key: -str(key).count(",")):
        whole = fold(trim(str(key)))
        is_one = any(whole in parts for parts in known.values())
        names = {whole} if is_one else {name.strip() for name in whole.split(",")}
        if not (named := [label for label, parts in known.items() if names <= parts]):
            valid = dict.fromkeys(str(part) for label in labels for part in label)
            raise unknown_name(f"{noun} in ages_in", key, valid or ["none"])
        for label in named:
            count, other = found.setdefault(label, (len(names), key))
            if count == len(names) and asked[other] != asked[key]:
                raise InputError(
                    f"ages_in gives one curve two ranges, by {other} and by {key}. "
                    f"Add a range for {','.join(map(str, label))}."
                )
    return {label: asked[key] for label, (_, key) in found.items()}


def _table(fits: Mapping[Label, Curve], keys: list[str]) -> pd.DataFrame:
    curves = pd.DataFrame([dict(zip(keys, label, strict=True)) | fit.row for label, fit in fits.items()])
    leading = [*keys, "z", "z_se", "z_lower", "z_upper", *curves.filter(["f", "f_se", "f_lower", "f_upper"])]
    return curves.loc[:, [*leading, *curves.columns.drop(["status", *leading]), "status"]]


def _with_fish(
    curves: pd.DataFrame, fits: Mapping[Label, Curve], given: pd.DataFrame, keys: list[str]
) -> pd.DataFrame:
    """The fish of known age on each curve, and those without, which belong to no cohort."""
    curves = curves.assign(n_aged=[round(fit.points["catch"].to_numpy().sum()) for fit in fits.values()])
    if "cohort" in keys:
        return curves
    unaged = given["catch"].where(given["age"].isna(), 0).fillna(0)
    sums = (
        {label: round(fish.sum()) for label, fish in unaged.groupby([given[key] for key in keys])}
        if keys
        else {(): round(unaged.sum())}
    )
    return curves.assign(n_unaged=[sums[label] for label in fits])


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


def _refuse_unusable(source: str, nouns: list[str], fits: Mapping[Label, Curve], *, alone: bool) -> None:
    """A refused zero stops a stock that is `alone`. Among groups it is a status."""

    def place(label: Label) -> str:
        return ", ".join([source, *(f"{noun} {part}" for noun, part in zip(nouns, label, strict=True))])

    for label, fit in fits.items():
        if alone and fit.row["status"] == "zero catch":
            raise InputError(f"{place(label)}: {fit.cause}.")
    if not any(fit.row["z"] > 0 for fit in fits.values()):
        label = max(fits, key=lambda label: fits[label].row["n_ages"])
        others = f" No other {nouns[-1]} gives a mortality either." if len(fits) > 1 else ""
        raise InputError(f"{place(label)}: {fits[label].cause}.{others}")


def _warnings(fits: Mapping[Label, Curve], nouns: list[str]) -> list[str]:
    """One sentence for each kind of remark, with the curves that it concerns."""
    concerned: dict[str, list[str]] = {}
    for label, fit in fits.items():
        for remark in fit.remarks:
            concerned.setdefault(remark, []).append("/".join(map(str, label)))
    return [
        f"{remark} ({'/'.join(nouns)} {some(labels)})." if nouns else f"{remark}."
        for remark, labels in concerned.items()
    ]
