"""`tipping_points`: check the request, analyse each line and join the tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fishweb._core.errors import InputError
from fishweb._core.progress import progress_bar
from fishweb.foodweb._models.interface import Model
from fishweb.foodweb._models.web import FoodWeb, check_web, checked_span, checked_values, to_toml
from fishweb.foodweb._solvers.batch import Batch
from fishweb.foodweb._tipping.analysis import analyse
from fishweb.foodweb._tipping.result import TippingPoints
from fishweb.foodweb._tipping.system import Line

MOST_SLICES = 200
_SIMULATION_RTOL = 1e-5


def tipping_points(
    web: FoodWeb,
    path: str,
    span: Sequence[float],
    *,
    across: Mapping[str, ArrayLike] | None = None,
    sensitivity: bool = False,
    engine: str = "auto",
    progress: bool = True,
) -> TippingPoints:
    """Find where the community changes its long-run behaviour as one parameter moves.

    Args:
        web: The web, from `baltic()`, `load(path)` or `from_equations`.
        path: The parameter, such as "cod.fishing".
        span: Its lowest and highest value.
        across: A second parameter and the values at which to repeat the analysis, which gives curves of
            collapse and recovery, such as `{"clupeid.fishing": numpy.linspace(0, 1, 11)}`.
        sensitivity: Also differentiate each threshold for every parameter.
        engine: "lanes" or "vmap". By default a CPU uses the lanes.
        progress: Show progress on standard error.

    Example:
        >>> import fishweb as fw
        >>> table = fw.foodweb.tipping_points(fw.foodweb.baltic(), "cod.fishing", (0.3, 0.6)).table
        >>> table.loc[table["collapse"], "cod.fishing"].round(4).item()
        0.4828
    """
    model = check_web(web)
    low, high = checked_span(model, path, span)
    second, levels = _checked_across(model, path, across)
    for name in (path, second):
        if name in model.start_paths:
            raise InputError(f"{name} sets only the start, which moves no threshold. Use a sweep for it.")
    varied = [path] if second is None else [path, second]
    batch = Batch.of(web, model.paths if sensitivity else varied, rtol=_SIMULATION_RTOL, engine=engine)
    own_values = np.array([float(web[name]) for name in batch.varied])
    tables: dict[str, list[pd.DataFrame]] = {name: [] for name in ("branches", "cycles", "ranges")}
    thresholds, derivatives, warnings = [], [], []
    with progress_bar("Following orbits", len(levels), show=progress) as advance:
        for level in levels:
            values, place = own_values.copy(), {} if second is None else {second: float(level)}
            if second is not None:
                values[batch.varied.index(second)] = level
            found = analyse(Line(batch, values, path, low, high), sensitivity=sensitivity)
            for row in found.thresholds:
                thresholds.append(row | place)
                if "derivatives" in row:
                    derivatives.append(_ranked(model, path, values, len(thresholds), row | place, place))
            ranges = pd.DataFrame(found.ranges, columns=["species", "state", "lower", "upper"])
            for name, frame in zip(tables, (found.branches, found.cycles, ranges), strict=True):
                tables[name].append(frame.assign(**place))
            warnings += [f"At {second} {level:g}: {text}" if second else text for text in found.warnings]
            advance(1)
    more = ["cycle_period"] * model.autonomous
    columns = ["kind", "period", "species", "collapse", *varied]
    columns += ["direction", "stable", "method", "lower", "upper", *more]
    types: Any = {"period": "Int64", "collapse": bool, "stable": bool} | dict.fromkeys(
        [*varied, "lower", "upper", *more, *model.outputs], float
    )
    return TippingPoints(
        settings={
            "model": to_toml(web),
            "path": path,
            "span": [low, high],
            "across": None if second is None else {second: levels.tolist()},
            "sensitivity": bool(sensitivity),
            "engine": batch.engine_used,
        },
        warnings=(*model.derivative_warnings, *warnings),
        thresholds=pd.DataFrame(thresholds, columns=[*columns, *model.outputs]).astype(types),
        sensitivities=pd.concat(derivatives, ignore_index=True) if derivatives else None,
        **{
            name: pd.concat([f for f in frames if len(f)] or frames[:1], ignore_index=True)
            for name, frames in tables.items()
        },
    )


def _checked_across(model: Model, path: str, across: Any) -> tuple[str | None, np.ndarray]:
    if across is None:
        return None, np.zeros(1)
    if not isinstance(across, Mapping) or len(across) != 1 or path in across:
        raise InputError(
            f'across takes one parameter other than {path}, such as {{"clupeid.fishing": [0.2, 0.5]}}.'
        )
    ((second, given),) = across.items()
    levels = np.unique(checked_values(model, second, given, ndim=1))
    if len(levels) > MOST_SLICES:
        raise InputError(f"across has {len(levels):,} values of {second}. Keep to {MOST_SLICES}.")
    return second, levels


def _ranked(
    model: Model, path: str, values: np.ndarray, number: int, row: dict[str, Any], place: dict[str, float]
) -> pd.DataFrame:
    """One threshold's sensitivities, the largest elasticity first."""
    labels = {"threshold": number} | {
        key: row[key] for key in ("kind", "period", "species", "collapse", path)
    }
    frame: Any = pd.DataFrame(
        labels | place | {"parameter": model.paths, "value": values, "derivative": row["derivatives"]}
    )
    frame["elasticity"] = frame["derivative"] * values / (row[path] or np.nan)
    frame = frame[~frame["parameter"].isin([path, *model.start_paths])]
    return frame.sort_values("elasticity", key=abs, ascending=False, kind="stable")
