"""The status of many stocks."""

import dataclasses
from typing import ClassVar

import pandas as pd

from fishweb._core.text import counted, text_table
from fishweb._result import Result
from fishweb.surplus._assess.summary import model_name, number

QUANTITIES = {
    "b_ratio": "B/B_MSY",
    "f_ratio": "F/F_MSY",
    "MSY": "MSY",
    "B_MSY": "B_MSY",
    "F_MSY": "F_MSY",
    "K": "K",
    "r": "r",
}
"""Each column of the table, with its name among one stock's estimates."""
DOUBTFUL_START = "depends on the start"
_MOST_ROWS = 100


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Assessments(Result):
    """A row for each stock. `assess` gives any one of them in full.

    Attributes:
        stocks: The main table: `stock, status, first_year, last_year`, then `b_ratio` (B/B_MSY), `f_ratio`
            (F/F_MSY), `MSY`, `B_MSY`, `F_MSY`, `K` and `r`, each with its 95% `_lower` and `_upper`.
            `free_b_ratio` and `free_f_ratio` come from freeing a fixed initial depletion. `status` is
            "ok" or "depends on the start", or begins with "not read:" or "failed:" and has no numbers.
            `warnings` counts the stock's `notes`.
        notes: `stock, note`: each stock's own warnings.
    """

    kind: ClassVar[str] = "surplus.assess_stocks"
    title: ClassVar[str] = "Status of stocks by surplus production"

    stocks: pd.DataFrame
    notes: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        return self.stocks

    @property
    def failed(self) -> bool:
        """Whether a fit failed, or no stock could be read."""
        return bool(
            self.stocks["status"].str.startswith("failed").any() or self.stocks["b_ratio"].isna().all()
        )

    def summary(self) -> str:
        table = self.stocks
        fitted = table.dropna(subset="b_ratio")
        doubtful = list(table["status"]).count(DOUBTFUL_START)
        caution = (
            f"CAUTION: The status of {counted(doubtful, 'stock')} depends on the fixed initial depletion. "
            "Unless you know it, use --initial-depletion estimate.\n\n"
        )
        heading = (
            f"{len(fitted):,} of {counted(len(table), 'stock')} fitted by the {model_name(self.settings)}: "
            f"{sum(fitted['b_ratio'] < 1):,} below B_MSY, "
            f"and {sum(fitted['f_ratio'] > 1):,} fished above F_MSY."
        )
        rows = table.head(_MOST_ROWS + 1).to_dict("records")
        columns = {
            "stock": table["stock"],
            "year": ["-" if pd.isna(year) else f"{year:.0f}" for year in table["last_year"]],
            **{QUANTITIES[name]: [_interval(row, name) for row in rows] for name in ("b_ratio", "f_ratio")},
            "MSY": ["-" if pd.isna(row["MSY"]) else number(row["MSY"]) for row in rows],
            "warnings": table["warnings"],
            "status": list(map(_status, table.to_dict("records"))),
        }
        return f"{caution * bool(doubtful)}{heading}\n{text_table(columns, most_rows=_MOST_ROWS)}"


def _interval(row: dict, name: str) -> str:
    if pd.isna(row[name]):
        return "-"
    return f"{number(row[name])} ({number(row[f'{name}_lower'])} to {number(row[f'{name}_upper'])})"


def _status(row: dict) -> str:
    if row["status"] == DOUBTFUL_START:
        return f"{DOUBTFUL_START}: with it free, {row['free_b_ratio']:.2f} and {row['free_f_ratio']:.2f}"
    return row["status"].partition(":")[0]
