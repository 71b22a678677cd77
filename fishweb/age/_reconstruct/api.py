"""Spawning biomass from the catch and its fishing mortality, or from a companion stock."""

import numbers
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError, check_number
from fishweb._core.text import some
from fishweb._result import Result, load
from fishweb.age._catch_curve.result import CatchCurves
from fishweb.age._data.at_age import AtAge, notes_of
from fishweb.age._data.tables import BiologySource, check_roles, gather, read_yearly
from fishweb.age._model.biology import caught_share
from fishweb.age._reconstruct.result import SHARE_ROLES, Reconstruction, ShareEstimate
from fishweb.io import TableSource


def reconstruct(
    data: TableSource,
    *,
    fishing: CatchCurves | TableSource | float,
    biology: BiologySource | None = None,
    catch_scale: float = 1.0,
    natural_mortality: float | None = None,
    plus_group: bool | None = None,
    columns: Mapping[str, str] | None = None,
) -> Reconstruction:
    """Divide each year's mature catch by the fraction of the stock that its F removes.

    Args:
        data: Catch numbers by year and age: a long or wide table, or a Lowestoft file or index.
        fishing: Catch curves by year or their saved `.nc` file, a table of `year` and `f`, or one number.
        biology: A table of `weight` and `maturity` at age, or a mapping from each to its own table.
            If left out, `data` must hold them.
        catch_scale: Multiplies the catch: 100 turns hundreds of thousands into thousands.
        natural_mortality: With M, the fraction is Baranov's F / Z (1 - exp(-Z)) instead of 1 - exp(-F).
        plus_group: Whether the biology's last age also serves older fish. If None, a label such as
            8+ decides.
        columns: Headers for the roles `year`, `age`, `catch`, `weight`, `maturity` and `f`.
    """
    check_roles(columns, ["catch", "weight", "maturity", "f"])
    if check_number("catch_scale", catch_scale) <= 0:
        raise InputError(f"catch_scale is {catch_scale!r}; give a number above 0.")
    natural = (
        0.0 if natural_mortality is None else check_number("natural_mortality", natural_mortality, least=0)
    )
    tables = gather(data, ["catch"], biology, ["weight", "maturity"], columns=columns)
    catch = tables["catch"]
    if not catch.has_years:
        raise InputError(
            f"{catch.source} has no years. Add a year column, or name it with --column year=NAME."
        )
    cells = catch.long()
    # An age without fish needs no biology.
    needed = (cells["catch"] > 0).to_numpy()
    weight, maturity = np.zeros((2, len(cells)))
    for name, values in (("weight", weight), ("maturity", maturity)):
        values[needed] = tables[name].at(cells.loc[needed], wanted_by=catch.source, plus_group=plus_group)
    caught = cells["catch"] * catch_scale
    parts = pd.DataFrame(
        {
            "mature_catch": caught * weight * maturity,
            "catch_biomass": caught * weight,
            "immature_share": caught * (1 - maturity),
            "number": caught,
        }
    )
    sums = pd.DataFrame(parts.groupby(cells["year"]).sum()).reindex(catch.years)
    sums["immature_share"] /= sums.pop("number")
    rates, origin, warnings = _fishing(fishing, catch, columns)

    def harvested(f: Any) -> np.ndarray:
        positive = np.maximum(f.to_numpy(), 0)
        return np.asarray(caught_share(positive, positive + natural))

    f, has_catch = rates["f"], sums["immature_share"].notna()
    causes = {"no catch": ~has_catch, "no F": f.isna(), "negative F": f < 0, "zero F": f == 0}
    status = np.select(list(causes.values()), list(causes), "ok")
    usable = sums["mature_catch"].where(status == "ok")
    yearly = pd.DataFrame({"ssb": usable / harvested(f)})
    if "f_lower" in rates and "f_upper" in rates:
        yearly["ssb_lower"] = usable / harvested(rates["f_upper"])
        yearly["ssb_upper"] = usable / harvested(rates["f_lower"])
    yearly = yearly.assign(f=f, harvest_fraction=np.where(f > 0, harvested(f), np.nan), **sums, status=status)
    gaps = [f"{cause} in {some(catch.years[status == cause])}" for cause in causes if cause in status]
    if "ok" not in status:
        raise InputError(f"No year gives a biomass: {'; '.join(gaps)}. It needs a catch and an F above 0.")

    warnings += notes_of(tables)
    warnings += [f"There is no biomass estimate for {gap}." for gap in gaps]
    if "ssb_upper" in yearly and (unbounded := np.isinf(yearly["ssb_upper"])).any():
        warnings.append(
            f"The interval of F reaches 0, so SSB has no upper limit in {some(catch.years[unbounded])}."
        )
    if blanks := int(catch.values.isna().to_numpy().sum()):
        warnings.append(f"{blanks} catches are unreported and add nothing to the sums.")
    if (weightless := (weight == 0) & (caught > 0)).any():
        warnings.append(f"Caught fish have a weight of 0 in {some(np.unique(cells['year'][weightless]))}.")
    settings = {
        "data": {name: table.settings for name, table in tables.items()},
        "fishing": origin,
        "catch_scale": catch_scale,
        "natural_mortality": natural_mortality,
        "plus_group": plus_group,
    }
    yearly = yearly.rename_axis("year").reset_index()
    return Reconstruction(yearly=yearly, settings=settings, warnings=tuple(warnings))


def _fishing(
    fishing: Any, catch: AtAge, columns: Mapping[str, str] | None
) -> tuple[pd.DataFrame, Any, list[str]]:
    """F in each year, with its limits if known; its settings; and the warnings that came with it."""
    if isinstance(fishing, numbers.Real):
        return pd.DataFrame({"f": check_number("fishing", fishing)}, index=catch.years), float(fishing), []
    name = os.fspath(fishing) if isinstance(fishing, str | os.PathLike) else "the result given as fishing"
    if isinstance(fishing, str | os.PathLike) and Path(fishing).suffix.lower() == ".nc":
        fishing = load(fishing)
    if isinstance(fishing, Result):
        if not isinstance(fishing, CatchCurves) or not {"year", "f"} <= set(fishing.curves):
            raise InputError(
                f"{name} gives no F by year. Fit catch curves by year, with a natural mortality."
            )
        if fishing.groups:
            raise InputError(
                f"{name} has an F for each {' and '.join(fishing.groups)}. Fit the curves of one group alone."
            )
        rates, origin = fishing.curves, fishing.settings
        warnings = [f"Catch curves: {warning}" for warning in fishing.warnings]
    else:
        table = read_yearly(fishing, ["f"], ["f_lower", "f_upper"], columns=columns, signed=True, shared=True)
        rates, origin, name, warnings = table.frame, table.settings, table.name, list(table.notices)
    rates = rates.set_index("year")
    if absent := [year for year in catch.values.dropna(how="all").index if year not in rates.index]:
        raise InputError(
            f"Years differ: {catch.source} has {some(absent)}, for which {name} has no F. Add them, "
            "blank if unknown."
        )
    return rates.reindex(catch.years), origin, warnings


def ssb_from_share(data: TableSource, *, columns: Mapping[str, str] | None = None) -> ShareEstimate:
    """Estimate a stock from a companion that is caught with it: companion x p / (100 - p).

    Args:
        data: A table of `year`, `companion_ssb`, and `percent`, this stock's share p of the joint catch.
        columns: Headers for those roles.
    """
    check_roles(columns, SHARE_ROLES)
    table = read_yearly(data, SHARE_ROLES, columns=columns)
    yearly = table.frame.loc[:, ["year", *SHARE_ROLES]].copy()
    percent = yearly["percent"].to_numpy()
    if (percent >= 100).any():
        raise table.error(
            np.nanargmax(percent), "percent", f"the share is {np.nanmax(percent):g}%. Give one below 100."
        )
    yearly.insert(1, "ssb", yearly["companion_ssb"] * percent / (100 - percent))
    unknown = yearly["ssb"].isna()
    if unknown.to_numpy().all():
        raise InputError(f"{table.name}: no year has both companion_ssb and percent. Fill in at least one.")
    warnings = (
        [f"An input is missing in {some(yearly['year'][unknown])}."] if unknown.to_numpy().any() else []
    )
    if np.nanmax(percent) <= 1:
        warnings.append("Every share is at most 1 percent. If they are fractions, multiply them by 100.")
    return ShareEstimate(
        yearly=yearly, settings={"data": table.settings}, warnings=(*table.notices, *warnings)
    )
