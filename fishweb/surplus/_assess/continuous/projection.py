"""The stock's future under constant catches or rates of fishing, by simulation."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fishweb.surplus._assess.continuous.future import Future, Year
from fishweb.surplus._assess.continuous.report import FinalState
from fishweb.surplus._assess.scenarios import COLLAPSE, Fishing

_PAIRS = 2000


def project(
    state: FinalState,
    *,
    catches: Sequence[float] = (),
    f_multiples: Sequence[float] = (),
    f_msy_multiples: Sequence[float] = (),
    rates: Sequence[float] = (),
    years: int = 10,
    intermediate: Sequence[float | None] = (),
    seed: int = 0,
) -> pd.DataFrame:
    """A row for each scenario and each year after the intermediate ones. All meet the same draws and shocks.

    A multiple of F_MSY scales the current F so that its estimate meets that target. The true F/F_MSY
    therefore stays as uncertain as it is now, as it would if effort were managed.

    Args:
        state: A report's `final_state`.
        catches: Yearly quotas.
        f_multiples: Of the F with which the intermediate years end.
        f_msy_multiples: Of F_MSY.
        rates: Values of F.
        years: How long each scenario lasts.
        intermediate: For each year before the scenarios begin, its catch, or None to hold F.
        seed: Fixes the draws.
    """
    fishing = [Fishing(size, "current F") for size in f_multiples] + [
        Fishing(size, "F_MSY") for size in f_msy_multiples
    ]
    fishing += [Fishing(rate, None) for rate in rates]
    labels = [*(f"catch {catch:g}" for catch in catches), *map(str, fishing)]
    random = np.random.default_rng(seed)

    def draws(*shape: int) -> np.ndarray:
        """In opposite pairs, after a first version that is the estimate itself."""
        half = random.standard_normal((*shape, _PAIRS))
        return np.concatenate([np.zeros((*shape, 1)), half, -half], -1)

    with np.errstate(all="ignore"):
        future = Future(state, draws(len(state["centre"])))
        start = future.through(intermediate, [draws(future.per_year, 2) for _ in intermediate])
        # After a year without fishing there is no effort to scale.
        relative = start.f / start.f[0] if start.f[0] > 0 else np.ones_like(start.f)
        bases = {"current F": start.f, "F_MSY": future.f_msy[0] * relative, None: np.ones_like(start.f)}
        f = np.reshape([size * bases[basis] for size, basis in fishing], (-1, len(start.f)))
        z, quotas, tables = np.tile(start.z, (len(labels), 1)), np.reshape(catches, (-1, 1)), []
        for number in range(len(intermediate), len(intermediate) + years):
            shocks = draws(future.per_year, 2)
            by_quota = future.year(number, z[: len(catches)], None, shocks, quota=quotas)
            by_f = future.year(number, z[len(catches) :], f, shocks)
            year = Year(*map(np.vstack, zip(by_quota, by_f, strict=True)))
            columns = _summary(future, z, year._replace(short=year.short | start.short))
            columns["catch"][: len(catches)] = catches
            tables.append(
                pd.DataFrame(
                    {"scenario": labels, "catch": None, "year": future.first_year + number} | columns
                )
            )
            z = year.z
    return pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)


def _summary(future: Future, z: np.ndarray, year: Year) -> dict[str, np.ndarray]:
    """The quadrants pair the biomass at the start of the year with that year's F."""
    b_ratio, f_ratio = future.b_ratio(year.z), year.mean_f / future.f_msy
    low, high = future.b_ratio(z) < 1, f_ratio > 1
    columns = _quantiles("end_b_ratio", b_ratio) | _quantiles("f_ratio", f_ratio)
    columns |= {
        "p_below_b_msy": (b_ratio < 1).mean(1),
        "p_above_f_msy": high.mean(1),
        "p_collapse": (b_ratio < COLLAPSE).mean(1),
    }
    outcomes = [columns["p_collapse"] > 0.5, columns["p_below_b_msy"] > 0.5]
    columns["outcome"] = np.select(outcomes, ["collapse", "below B_MSY"], "above B_MSY")
    shares = {
        "shortfall": year.short,
        "green": ~low & ~high,
        "yellow": low & ~high,
        "orange": ~low & high,
        "red": low & high,
    }
    return (
        columns
        | _quantiles("catch", year.catch)
        | {f"p_{name}": chosen.mean(1) for name, chosen in shares.items()}
    )


def _quantiles(name: str, values: np.ndarray) -> dict[str, np.ndarray]:
    ends = np.quantile(values, [0.5, 0.025, 0.975], axis=1, method="nearest")
    return dict(zip((name, f"{name}_lower", f"{name}_upper"), ends, strict=True))
