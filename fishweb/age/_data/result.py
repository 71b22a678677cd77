"""The result of `read_stock`."""

import dataclasses

import pandas as pd

from fishweb._result import Result


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class StockData(Result):
    """A stock's input tables.

    Attributes:
        at_age: A row for each year and age, and a column for each quantity. Every analysis takes it as data.
        sum_of_products: For each year, catch numbers times catch weights, the `reported` catch and their
            `ratio`. It is empty unless all three files are there.
    """

    kind = "age.check"
    title = "Stock data"

    at_age: pd.DataFrame
    sum_of_products: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        return self.at_age

    def summary(self) -> str:
        years, ages, ratio = self.at_age["year"], self.at_age["age"], self.sum_of_products["ratio"]
        check = "not checked, as it needs catch, catch_weight and catch_total"
        if len(ratio):
            check = f"{ratio.min():.3f} to {ratio.max():.3f} times the reported catch"
        return (
            f"Years {years.min()} to {years.max()}, ages {ages.min()} to {ages.max()}: "
            f"{', '.join(self.settings['files'])}.\nSum of products: {check}."
        )
