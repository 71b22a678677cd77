"""The yearly models' future under constant catches or harvest rates, and advice for its first year."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fishweb.surplus._assess.quantities import reference_points, shape_of
from fishweb.surplus._assess.scenarios import COLLAPSE, NO_INTERMEDIATE_CATCH, Fishing, Scenarios
from fishweb.surplus._model.dynamics import trajectory

_MOST_DRAWS = 20_000
_ROUNDING = 1e-9  # A stock fished at F_MSY is not over it, nor in the end under B_MSY.
# ICES's rule for surplus-production models, in shares of B_MSY.
_TRIGGER, _LIMIT, _PERCENTILE = 0.5, 0.3, 0.35


class _Run(NamedTuple):
    """By year and draw. `b_ratio` has one year more than the others."""

    b_ratio: np.ndarray
    catch: np.ndarray
    rate: np.ndarray
    f_ratio: np.ndarray
    short: np.ndarray


class Future:
    """Every scenario meets the same draws and process errors, so that they differ by fishing alone."""

    def __init__(
        self, draws: xr.Dataset, scenarios: Scenarios, *, last_catch: float, shape: float | str, seed: int
    ) -> None:
        def flat(array: xr.DataArray) -> np.ndarray:
            return array.broadcast_like(draws["r"]).values.ravel()[:: -(-draws["r"].size // _MOST_DRAWS)]

        last = draws.isel(year=-2)
        self._r, self._K, self._shape = flat(draws["r"]), flat(draws["K"]), flat(shape_of(draws, shape))
        self._best_biomass, best_rate = map(flat, reference_points(draws, shape))
        current = flat(last.get("catch", last_catch) / last["biomass"])
        self._rates = {"F_MSY": best_rate, "current F": current, None: np.ones_like(current)}
        self._biomass, self._year = flat(draws["biomass"].isel(year=-1)), int(draws["year"][-1])
        size = len(scenarios.intermediate) + scenarios.years, len(current)
        spread = flat(draws.get("process_sd", 0 * draws["r"]))
        self._shocks = spread * np.random.default_rng(seed).normal(size=size)
        self._status = "ok"
        for catch in scenarios.intermediate:
            run = self._run(Fishing(1, "current F") if catch is None else catch, 1)
            self._biomass, self._year = run.b_ratio[-1] * self._best_biomass, self._year + 1
            self._shocks = self._shocks[1:]
            if catch and run.short.mean() > 0.5:
                self._status = NO_INTERMEDIATE_CATCH

    def _run(self, option: float | Fishing, years: int) -> _Run:
        K, everywhere = self._K, np.ones((years, len(self._K)))
        if isinstance(option, Fishing):
            rate = everywhere * option.size * self._rates[option.basis]
            asked: dict[str, Any] = {"harvest_rate": rate}
        else:
            rate, asked = None, {"catch": everywhere * option / K}
        run = trajectory(self._biomass / K, self._r, 1.0, self._shape, deviates=self._shocks[:years], **asked)
        biomass, caught = K * np.asarray(run["biomass"]), K * np.asarray(run["catch"])
        if rate is None:
            with np.errstate(divide="ignore"):
                rate = option / biomass[:-1] if option else 0 * everywhere
        return _Run(biomass / self._best_biomass, caught, rate, rate / self._rates["F_MSY"], biomass[1:] <= 0)

    def table(self, options: list[float] | list[Fishing]) -> pd.DataFrame:
        """A row for each scenario and year."""
        return pd.concat(map(self._rows, options), ignore_index=True) if options else pd.DataFrame()

    def _rows(self, option: float | Fishing) -> pd.DataFrame:
        run, by_rate = self._run(option, len(self._shocks)), isinstance(option, Fishing)
        catch = _interval("catch", run.catch)
        table: dict[str, Any] = {
            "catch": catch["catch"] if by_rate else option,
            "year": self._year + np.arange(len(run.catch)),
        }
        end, low, high = run.b_ratio[1:], run.b_ratio[:-1] < 1 - _ROUNDING, run.f_ratio > 1 + _ROUNDING
        table |= _interval("end_b_ratio", end) | _interval("f_ratio", run.f_ratio)
        table |= {
            "p_below_b_msy": (end < 1 - _ROUNDING).mean(1),
            "p_above_f_msy": high.mean(1),
            "p_collapse": (end < COLLAPSE).mean(1),
        }
        outcomes = [table["p_collapse"] > 0.5, table["p_below_b_msy"] > 0.5]
        table["outcome"] = np.select(outcomes, ["collapse", "below B_MSY"], "above B_MSY")
        table |= {name: catch[name] for name in ("catch_lower", "catch_upper")}
        events = {"shortfall": run.short, "green": ~low & ~high, "yellow": low & ~high}
        events |= {"orange": ~low & high, "red": low & high}
        table |= {f"p_{name}": happens.mean(1) for name, happens in events.items()}
        return pd.DataFrame(table).assign(scenario=str(option) if by_rate else f"catch {option:g}")

    def advice(self) -> pd.DataFrame:
        """The catch of the first year of the scenarios under the ICES rule and three usual rates."""
        start = float(np.median(self._biomass / self._best_biomass))
        target = Fishing(0 if start < _LIMIT else min(1, start / _TRIGGER), "F_MSY")
        options = {
            "ICES rule": float(np.quantile(self._run(target, 1).catch, _PERCENTILE)),
            "F_MSY": Fishing(1, "F_MSY"),
            "current F": Fishing(1, "current F"),
            "no fishing": 0.0,
        }
        rows = []
        for name, option in options.items():
            run = self._run(option, 1)
            catch = np.median(run.catch) if isinstance(option, Fishing) else option
            middles = [np.median(values) for values in (run.rate, run.f_ratio, *run.b_ratio)]
            rows.append((name, self._year, catch, *middles, self._status))
        columns = ["scenario", "year", "catch", "f", "f_ratio", "start_b_ratio", "end_b_ratio", "status"]
        return pd.DataFrame(rows, columns=columns)


def _interval(name: str, values: np.ndarray) -> dict[str, np.ndarray]:
    # An empty stock's harvest rate is infinite, which interpolation would turn into NaN.
    ends = np.quantile(values, [0.5, 0.025, 0.975], axis=1, method="nearest")
    return dict(zip((name, f"{name}_lower", f"{name}_upper"), ends, strict=True))
