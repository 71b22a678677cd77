"""Equilibrium reference points of a fishery."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError, check_count, check_float64, check_number
from fishweb._result import load
from fishweb.age._data.at_age import AtAge, notes_of
from fishweb.age._data.scenarios import ScenarioSource, in_year, read_plan
from fishweb.age._data.tables import BiologySource, check_roles, gather
from fishweb.age._model.biology import Biology
from fishweb.age._model.recruitment import Recruitment
from fishweb.age._reference.points import GRID_POINTS, Fishery, find_points, state_at, states
from fishweb.age._reference.result import ReferencePoints
from fishweb.age._stock_recruit.result import StockRecruitFit
from fishweb.io import TableSource

_NEEDED = ("weight", "maturity", "natural_mortality")
_OPTIONAL = ("catch_weight", "discard_weight", "f_before_spawning", "m_before_spawning")
_PER_RECRUIT = ("yield_per_recruit", "discards_per_recruit", "ssb_per_recruit")
_TOTALS = ("yield", "discards", "ssb", "biomass", "recruits")


def reference_points(
    data: TableSource | ScenarioSource,
    *,
    biology: BiologySource | None = None,
    recruitment: Recruitment | StockRecruitFit | str | os.PathLike[str] | None = None,
    spr: float | Sequence[float] = (0.3, 0.4),
    fbar_ages: tuple[int, int] | None = None,
    plus_group: bool | None = None,
    scenario: str | None = None,
    recent_years: int = 3,
    max_f: float = 5.0,
    columns: Mapping[str, str] | None = None,
) -> ReferencePoints:
    """Find F0.1, Fmax, F at given spawning potential ratios and, with a stock-recruit curve, Fmsy and Fcrash.

    Args:
        data: A scenario file, or a table by `age` of `selectivity`, `weight`, `maturity` and
            `natural_mortality`. It may add `discard_selectivity`, `catch_weight` (of landed fish),
            `discard_weight`, `f_before_spawning` and `m_before_spawning`.
        biology: A table or Lowestoft index with all but the selectivities, or a mapping from each
            to its table.
        recruitment: A stock-recruit curve, a fit or its saved `.nc` file. It replaces a scenario
            file's curve.
        spr: Shares of the unfished spawners per recruit, each between 0 and 1.
        fbar_ages: Report F as the mean over these ages. If left out, F multiplies a table's selectivity as it
            stands, and is that of the most fished age for a scenario file.
        plus_group: Whether the last age holds all older fish. If None, the data decide, and
            otherwise it does.
        scenario: The scenario whose last year gives mortality at age; the first if left out.
        recent_years: Values that vary by year are averaged over this many last years.
        max_f: The end of the search.
        columns: Headers for the roles above.
    """
    check_float64()
    shares = [check_number("spr", share) for share in np.atleast_1d(spr).tolist()]
    if not all(0 < share < 1 for share in shares):
        raise InputError(f"spr is {spr!r}; give shares between 0 and 1, such as 0.3 for 30%.")
    max_f = check_number("max_f", max_f, least=1e-3, most=100)
    curve, warnings = _curve(recruitment)
    settings: dict[str, Any] = {"spr": shares, "fbar_ages": fbar_ages, "max_f": max_f}
    if isinstance(data, Mapping) or (
        isinstance(data, str | os.PathLike) and Path(data).suffix.lower() == ".toml"
    ):
        if biology is not None or columns:
            raise InputError("A scenario file holds its own biology, so leave out biology and columns.")
        plan = read_plan(data)
        warnings += plan.notes
        name, chosen = plan.choose(scenario)
        life, fishing = in_year(chosen.biology, -1), np.asarray(chosen.fishing)[-1]
        traits = {
            trait: getattr(life, trait)
            for trait in (*_NEEDED, *_OPTIONAL)
            if getattr(life, trait) is not None
        }
        inputs = pd.DataFrame({"selectivity": fishing / (fishing.max() or 1), **traits}, index=plan.ages)
        source, marked, curve = f"Scenario {name}", life.plus_group, curve or chosen.recruitment
        settings |= {"scenario": name, **plan.settings(), "f_meaning": "that of the most fished age"}
    else:
        if scenario is not None:
            raise InputError(
                "scenario applies to a scenario file (.toml), and this is a table. Leave it out."
            )
        check_roles(columns, ["selectivity", "discard_selectivity", *_NEEDED, *_OPTIONAL])
        tables = gather(
            data,
            ["selectivity"],
            biology,
            _NEEDED,
            _OPTIONAL,
            own_optional=["discard_selectivity"],
            columns=columns,
        )
        inputs, notes = _at_age(tables, check_count("recent_years", recent_years))
        marks = [table.plus_group for table in tables.values() if table.plus_group is not None]
        source, marked, warnings = (
            tables["selectivity"].source,
            any(marks) if marks else None,
            warnings + notes,
        )
        settings |= {
            "data": {name: table.settings for name, table in tables.items()},
            "recent_years": recent_years,
            "f_meaning": "a multiple of the selectivity",
        }
    if plus_group is None and marked is None:
        warnings.append(
            f"Age {inputs.index[-1]} was taken as a plus group. Settle it with plus_group (--plus-group or "
            "--no-plus-group)."
        )
    is_plus = bool(marked is not False if plus_group is None else plus_group)
    if "discard_selectivity" in inputs and "discard_weight" not in inputs:
        warnings.append("There is no discard_weight, so the discards are weighed with the stock's weights.")
    inputs = inputs.assign(discard_selectivity=inputs.get("discard_selectivity", 0.0))
    _check_inputs(inputs, source, is_plus)
    if fbar_ages is not None:
        inputs = _scaled_to_fbar(inputs, fbar_ages)
        settings["f_meaning"] = f"the mean over ages {fbar_ages[0]} to {fbar_ages[1]}"

    arrays = {str(name): column.to_numpy() for name, column in inputs.items()}
    selectivities = arrays.pop("selectivity"), arrays.pop("discard_selectivity")
    fishery = Fishery(Biology(**arrays, plus_group=is_plus), *selectivities, curve)
    points, along = _tabulate(fishery, shares, max_f)
    warnings += [
        f"{point}{':' if exists else ' does not exist:'} {note}."
        for point, exists, note in points[["point", "exists", "note"]].to_numpy()
        if note
    ]
    settings["plus_group"] = is_plus
    settings["recruitment"] = curve and {"model": curve.model, "a": float(curve.a), "b": float(curve.b)}  # pyright: ignore
    inputs = inputs.rename_axis("age").reset_index()
    return ReferencePoints(
        points=points, curve=along, inputs=inputs, settings=settings, warnings=tuple(warnings)
    )


def _curve(given: Any) -> tuple[Recruitment | None, list[str]]:
    curve, warnings = load(given) if isinstance(given, str | os.PathLike) else given, []
    if isinstance(curve, StockRecruitFit):
        curve, warnings = curve.recruitment, [f"Stock-recruit fit: {warning}" for warning in curve.warnings]
    if curve is None:
        return None, []
    if not isinstance(curve, Recruitment):
        raise InputError(f"recruitment holds a {type(curve).__name__}. Give a stock-recruit curve or fit.")
    a, b = check_number("Recruitment's a", curve.a), check_number("Recruitment's b", curve.b)
    if min(a, b) <= 0:
        raise InputError(f"Recruitment has a = {a:g} and b = {b:g}. Give values above 0.")
    return Recruitment(curve.model, a=a, b=b), warnings


def _at_age(tables: Mapping[str, AtAge], recent_years: int) -> tuple[pd.DataFrame, list[str]]:
    """One value for each age, averaged over the last years that all tables share."""
    selectivity = tables["selectivity"]
    ages = np.arange(selectivity.ages[0], selectivity.ages[-1] + 1)
    notes = notes_of(tables)
    years = np.array([0])
    if dated := [table.years for table in tables.values() if table.has_years]:
        last = min(own[-1] for own in dated)
        years = np.arange(min(max(last - recent_years + 1, *(own[0] for own in dated)), last), last + 1)
        notes.append(f"Values that vary by year were averaged over {years[0]} to {last}.")
    for table in tables.values():
        if table.ages[0] < ages[0] or table.ages[-1] > ages[-1]:
            raise InputError(
                f"Ages differ: {table.source} has {table.ages[0]} to {table.ages[-1]}, "
                f"but {selectivity.source} "
                f"has {ages[0]} to {ages[-1]}. Give a selectivity for every age."
            )
    means = {
        name: table.on(years, ages, wanted_by="the equilibrium", plus_group=False).mean(axis=0)
        for name, table in tables.items()
    }
    inputs = pd.DataFrame(means, index=ages)
    if (weightless := ages[(means["weight"] == 0) & (means["maturity"] > 0)]).size:
        notes.append(
            f"Mature fish of age {', '.join(map(str, weightless))} weigh 0, which lowers SSB per recruit."
        )
    return inputs, notes


def _check_inputs(inputs: pd.DataFrame, source: str, plus_group: bool) -> None:
    if len(inputs) < 2:
        raise InputError(f"{source}: too few ages. Give at least 2.")
    if not np.any(inputs["selectivity"] * inputs.get("catch_weight", inputs["weight"])):
        raise InputError(f"{source}: nothing is landed at any age. Give a selectivity and a weight above 0.")
    if not np.any(inputs["weight"] * inputs["maturity"]):
        raise InputError(f"{source}: no age has both weight and maturity above 0, so nothing spawns.")
    if plus_group and inputs["natural_mortality"].iloc[-1] == 0:
        raise InputError(
            f"{source}: the plus group has no natural mortality and would grow for ever. Give it some."
        )


def _scaled_to_fbar(inputs: pd.DataFrame, fbar_ages: tuple[int, int]) -> pd.DataFrame:
    if np.shape(fbar_ages) != (2,):
        raise InputError(f"fbar_ages is {fbar_ages!r}; give the first and last age, such as (2, 6).")
    youngest, oldest = inputs.index.to_numpy()[[0, -1]]
    first = check_count("The first of fbar_ages", fbar_ages[0], least=youngest, most=oldest)
    last = check_count("The last of fbar_ages", fbar_ages[1], least=first, most=oldest)
    both = ["selectivity", "discard_selectivity"]
    mean = inputs.loc[first:last, both].sum(axis=1).mean()
    if mean == 0:
        raise InputError(f"Ages {first} to {last} are not fished. Choose other fbar_ages.")
    return inputs.assign(**{name: inputs[name] / mean for name in both})


def _tabulate(fishery: Fishery, spr: Sequence[float], max_f: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    points = find_points(fishery, spr, max_f)
    f = np.array([point.f for point in points])
    names = [*_PER_RECRUIT, *(_TOTALS if fishery.recruitment is not None else ())]
    table = pd.DataFrame([state_at(fishery, value) for value in f]).loc[:, names]
    # At Fcrash the totals are 0 but for rounding, or on the edge of a hockey stick's cliff.
    table.loc[[point.name == "Fcrash" for point in points], names[len(_PER_RECRUIT) :]] = 0.0
    table.loc[np.isnan(f)] = np.nan
    grid = np.linspace(0, min(max_f, 1.25 * np.nanmax(f) or max_f), GRID_POINTS)
    curve = pd.DataFrame(states(fishery, grid)).loc[:, names]
    for frame, values in ((table, f), (curve, grid)):
        frame.insert(0, "f", values)
        frame.insert(
            1 + len(_PER_RECRUIT), "spr", frame["ssb_per_recruit"] / curve["ssb_per_recruit"].iloc[0]
        )
    table.insert(0, "point", [point.name for point in points])
    return table.assign(exists=~np.isnan(f), note=[point.note for point in points]), curve
