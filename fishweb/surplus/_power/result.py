"""The result of `power`."""

import dataclasses
from typing import ClassVar

import numpy as np
import pandas as pd

from fishweb._core.text import counted
from fishweb._result import Result


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Power(Result):
    """The chance of detecting a covariate effect.

    Attributes:
        cells: A row for each effect size and noise level. `power` is the share of stocks whose
            95% interval excludes zero on the side of the true effect. At `theta` 0 either side counts,
            which makes it the false-positive rate.
        stocks: The same share for each stock in each cell.
        truth: The r, K and sigma from which each stock was simulated, in the user's units.
    """

    kind: ClassVar[str] = "surplus.power"
    title: ClassVar[str] = "Power to detect a covariate effect"

    cells: pd.DataFrame
    stocks: pd.DataFrame
    truth: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        return self.cells

    @property
    def failed(self) -> bool:
        return bool(self.cells["power"].isna().any())

    def _noise_label(self) -> str:
        if self.settings["additive"]:
            return "additive noise, as a multiple of each stock's fitted sigma"
        return "multiplicative noise, as the SD of log production"

    def summary(self) -> str:
        grid = self.cells.pivot(index="theta", columns="noise", values="power")
        lines = [
            f"Power to detect an effect of {self.settings['covariate']} in "
            f"{counted(len(self.truth), 'stock')}, from {counted(self.settings['replicates'], 'replicate')}.",
            f"Columns: {self._noise_label()}.",
            "",
            f"{'theta':>7}" + "".join(f"{noise:>8.3g}" for noise in grid.columns),
        ]
        for theta, shares in zip(grid.index, grid.to_numpy(), strict=True):
            cells = "".join(f"{'-' if np.isnan(share) else format(share, '.0%'):>8}" for share in shares)
            lines.append(
                f"{theta:>7.3g}{cells}" + ("   false positives, of either sign" if theta == 0 else "")
            )
        return "\n".join(lines)
