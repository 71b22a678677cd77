"""A whole stock from Lowestoft files, with the sum-of-products check."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError, check_number, unknown_name
from fishweb._core.text import some
from fishweb.age._data.at_age import AtAge, notes_of
from fishweb.age._data.result import StockData
from fishweb.age._data.tables import from_index, from_lowestoft
from fishweb.io import lowestoft

FilePath = str | os.PathLike[str]


def read_stock(files: FilePath | Mapping[str, FilePath], *, tolerance: float = 0.05) -> StockData:
    """Read Lowestoft files, check that they agree, and compare numbers times weights with the reported catch.

    Args:
        files: An index file; one table, which its content code then names; or a mapping to files from any of
            `catch_total`, `catch`, `catch_weight`, `weight`, `natural_mortality`, `maturity`,
            `f_before_spawning` and `m_before_spawning`. Give a `TableFile` to name codes for missing.
        tolerance: Warn of years in which the sum of products is off by more than this share.
    """
    tolerance = check_number("tolerance", tolerance, least=0)
    tables, warnings = _tables(files)
    warnings += notes_of(tables)
    settings = {
        "files": {name: table.source for name, table in tables.items()},
        "data": {name: table.settings for name, table in tables.items()},
        "tolerance": tolerance,
    }
    total = tables.pop("catch_total", None)
    if not tables:
        raise InputError("None of the files holds values at age. Add the catch numbers or the biology.")
    first = tables.get("catch", next(iter(tables.values())))
    for table in tables.values():
        if list(table.ages) != list(first.ages):
            raise InputError(
                f"Ages differ: {table.source} has {table.ages[0]} to {table.ages[-1]}, "
                f"but {first.source} has "
                f"{first.ages[0]} to {first.ages[-1]}. Give every file the same ages."
            )
    for table in [*tables.values(), *([total] if total else [])]:
        if absent := sorted(set(first.years) - set(table.years)):
            raise InputError(
                f"Years differ: {first.source} has {some(absent)}, which {table.source} lacks. Add them."
            )
    columns = [table.long().set_index(["year", "age"]) for table in tables.values()]
    at_age = pd.concat(columns, axis=1).sort_index().reset_index()

    products = pd.DataFrame({name: [] for name in ("year", "sum_of_products", "reported", "ratio")})
    if total and {"catch", "catch_weight"} <= set(tables):
        cells = first.long()
        weighed = (cells["catch"] * tables["catch_weight"].reported(cells)).where(cells["catch"] > 0, 0)
        sums: Any = weighed.groupby(cells["year"]).sum()
        if unweighed := sorted(set(cells["year"][weighed.isna()])):
            sums.loc[unweighed] = np.nan
            warnings.append(
                f"Caught fish have no catch_weight in {some(unweighed)}, so there is no sum of products."
            )
        products = pd.DataFrame({"sum_of_products": sums})
        products = products.assign(reported=total.values.iloc[:, 0]).reset_index()
        products["ratio"] = products["sum_of_products"] / products["reported"]
        off = products[(products["ratio"] - 1).abs() > tolerance]
        if len(off):
            years = some(
                f"{year} ({ratio:.3g})" for year, ratio in zip(off["year"], off["ratio"], strict=True)
            )
            warnings.append(
                f"Numbers times weights are more than {100 * tolerance:g}% off the reported catch in "
                f"{years}. "
                "Check the units: thousands of fish, kg and tonnes."
            )
    return StockData(at_age=at_age, sum_of_products=products, settings=settings, warnings=tuple(warnings))


def _tables(files: FilePath | Mapping[str, FilePath]) -> tuple[dict[str, AtAge], list[str]]:
    if isinstance(files, Mapping):
        if unknown := [name for name in files if name not in lowestoft.CONTENTS]:
            raise unknown_name("content", unknown[0], lowestoft.CONTENTS)
        return {name: from_lowestoft(file, name) for name, file in files.items()}, []
    if lowestoft.file_kind(files) == "index":
        return from_index(files, lowestoft.CONTENTS), []
    code, path = lowestoft.read_file(files).content_code, os.fspath(files)
    if code not in lowestoft.CODES:
        raise InputError(
            f"{path} has content code {code}, not 1 to 8. Say what it holds, as in weight={path}."
        )
    name = lowestoft.CODES[code]
    return {name: from_lowestoft(files, name)}, [
        f"{path} was read as {name} on the word of its content code, which is often wrong."
    ]
