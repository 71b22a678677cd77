"""The result of `stock_recruit`."""

import dataclasses

import pandas as pd

from fishweb._core.text import amount, text_table
from fishweb._result import Result
from fishweb.age._model.recruitment import Recruitment


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class StockRecruitFit(Result):
    """A fitted stock-recruit curve.

    Attributes:
        estimates: `a`, `b` and `sigma` with 95% limits. A limit of 0 or infinity means that there is none.
        models: All three curves under the same noise, with their AICc.
        pairs: The `ssb` and `recruits` used, the `fitted` recruits and the `residual`.
        checks: Tests on the residuals.
    """

    kind = "age.stock_recruit"
    title = "Stock and recruitment"

    estimates: pd.DataFrame
    models: pd.DataFrame
    pairs: pd.DataFrame
    checks: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        return self.estimates

    @property
    def recruitment(self) -> Recruitment:
        """The curve for `simulate` and `equilibrium`. Under lognormal noise it is the median."""
        a, b, sigma = self.estimates["estimate"]
        model, noise, lag = (self.settings[name] for name in ("model", "noise", "lag"))
        return Recruitment(model, a=a, b=b, sigma=sigma, noise=noise, bias_correction=False, lag=lag or 1)

    def summary(self) -> str:
        model, noise = self.settings["model"], self.settings["noise"]
        limits = {name: map(amount, self.estimates[name]) for name in ("estimate", "lower", "upper")}
        scores = ", ".join(f"{name} {aicc:.1f}" for name, aicc in self.models[["model", "aicc"]].to_numpy())
        of_stock = f" of {stock}" if (stock := self.settings.get("stock")) else ""
        lines = [
            f"A {model} curve with {noise} noise, fitted to {len(self.pairs)} pairs{of_stock} (95% limits):",
            text_table({"parameter": self.estimates["parameter"], **limits}),
            f"AICc, lower being better: {scores}.",
            "For a scenario file:",
            f'  [recruitment]\n  model = "{model}"\n  noise = "{noise}"',
            *(
                f"  {name} = {value:.6g}"
                for name, value in self.estimates[["parameter", "estimate"]].to_numpy()
            ),
        ]
        lines += ["  bias_correction = false"] if noise == "lognormal" else []
        lines += [f"  lag = {self.settings['lag']}"] if self.settings["lag"] else []
        return "\n".join(lines)
