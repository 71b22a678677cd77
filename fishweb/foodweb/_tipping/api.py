"""`tipping_points`: check the request, analyse each line and join the tables."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fishweb._core.errors import InputError
from fishweb._core.progress import notice_if_long, progress_bar
from fishweb._core.text import some
from fishweb._core.threads import parallel_map
from fishweb.foodweb._models.interface import Model
from fishweb.foodweb._models.web import FoodWeb, cautions, check_web, checked_span, checked_values, to_toml
from fishweb.foodweb._solvers import status as _status
from fishweb.foodweb._solvers.batch import Batch
from fishweb.foodweb._tipping.across import MOST_ADDED, levels_to_add, meetings
from fishweb.foodweb._tipping.analysis import Analysis
from fishweb.foodweb._tipping.degenerate import IdenticalSpeciesError
from fishweb.foodweb._tipping.line import Line
from fishweb.foodweb._tipping.result import TippingPoints

MOST_SLICES = 200
_SIMULATION_RTOL = 1e-5
_USUAL_YEARS, _TIMED_YEARS = 30_000, 4  # The first is for each species of a line, over all its runs.


def tipping_points(
    web: FoodWeb,
    path: str,
    span: Sequence[float],
    *,
    across: Mapping[str, ArrayLike] | None = None,
    sensitivity: bool = False,
    check: bool = True,
    max_steps: int = _status.MAX_STEPS,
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
        check: Test every range by plain runs, and repair it or warn where they disagree.
        max_steps: Steps allowed in one season before a run counts as failed.
        engine: "lanes" or "vmap". By default a CPU uses the lanes.
        progress: Show progress on standard error.

    Example:
        >>> import fishweb as fw
        >>> table = fw.foodweb.tipping_points(fw.foodweb.baltic(), "cod.fishing", (0.3, 0.6)).table
        >>> table.loc[table["collapse"], "cod.fishing"].round(4).item()
        0.4828
    """
    model = check_web(web)
    model.check_long_run("tipping")
    low, high = checked_span(model, path, span)
    second, levels = _checked_across(model, path, across)
    for name in (path, second):
        if name in model.start_paths:
            raise InputError(f"{name} sets only the start, which moves no threshold. Use a sweep for it.")
    varied = [path] if second is None else [path, second]
    rtol, max_steps = _status.check_solver(_SIMULATION_RTOL, max_steps)
    options: dict[str, Any] = {"rtol": rtol, "max_steps": max_steps, "engine": engine}
    batch = Batch.of(web, varied, **options)
    # A parameter that a varied shorthand sets is left out, since it would take precedence.
    covered = {own for name in varied for own in model.shorthands.get(name, ())}
    every = [name for name in dict.fromkeys([*model.paths, *varied]) if name not in covered or name in varied]
    refusals: dict[float, str] = {}

    def line_of(batch: Batch, level: float) -> Line:
        values = np.array([level if name == second else float(web[name]) for name in batch.varied])
        return Line(batch, values, path, low, high)

    def analyse(level: float) -> Analysis | None:
        try:
            return Analysis(line_of(batch, level), check=check)
        except IdenticalSpeciesError as error:
            if second is None:
                raise
            refusals[level] = str(error)

    if progress:
        _say_if_long(line_of(batch, levels[0]), len(levels))
    slices = _slices(analyse, levels.tolist(), model, (low, high), progress)
    if not slices:
        raise InputError(refusals[levels[0]])
    tables: dict[str, list[pd.DataFrame]] = {}
    thresholds, derivatives = [], []
    for level in (level for level in map(float, levels) if level in slices):
        found, place = slices[level], {} if second is None else {second: level}
        opened = line_of(Batch.of(web, every, **options), level) if sensitivity else None
        if opened:
            opened.fixed.update(found.line.fixed)
        for row in found.thresholds(sensitivity=opened):
            thresholds.append(row | place)
            if opened and "derivatives" in row:
                derivatives.append(_ranked(opened, len(thresholds), row | place, place))
        for name, frame in found.tables().items():
            tables.setdefault(name, []).append(frame.assign(**place))
    if second:
        ranges = {level: found.ranges for level, found in slices.items()}
        tables["curves"] = [frame.assign(**{second: level}) for level, frame in ranges.items()]
        points = meetings(ranges, model.species, (low, high))
        tables["meetings"] = [pd.DataFrame(points, columns=["species", path, second, "lower", "upper"])]
    warnings = {level: found.warnings for level, found in slices.items()}
    warnings |= {level: [text] for level, text in refusals.items()}
    about_model = cautions(web, varied)
    more = ["cycle_period"] * model.autonomous
    columns = ["kind", "period", "species", "collapse", *varied]
    columns += ["direction", "stable", "method", "lower", "upper", *more]
    types: Any = {
        "period": "Int64",
        "collapse": bool,
        "stable": bool,
        "recovery": bool,
        "lost": bool,
    } | dict.fromkeys([*varied, "lower", "upper", *more, *model.outputs, "jump"], float)
    return TippingPoints(
        settings={
            "model": to_toml(web),
            "path": path,
            "span": [low, high],
            "across": None if second is None else {second: levels.tolist()},
            "sensitivity": bool(sensitivity),
            "check": bool(check),
            "max_steps": max_steps,
            "engine": batch.engine_used,
        },
        warnings=(*model.derivative_warnings, *_placed(warnings, second), *about_model),
        cautions=about_model,
        notes=_placed({level: found.notes for level, found in slices.items()}, second),
        thresholds=pd.DataFrame(
            thresholds, columns=[*columns, *model.outputs, "recovery", "replaced_by", "lost", "jump"]
        ).astype(types),
        sensitivities=pd.concat(derivatives, ignore_index=True) if derivatives else None,
        **{
            name: pd.concat([f for f in frames if len(f)] or frames[:1], ignore_index=True)
            for name, frames in tables.items()
        },
    )


def _say_if_long(line: Line, count: int) -> None:
    """How many runs a line needs is not known beforehand, so this times a few and assumes a usual number."""
    shares, seconds = np.linspace(0, 1, 8), []
    for _ in range(2):  # The first may compile.
        began = time.perf_counter()
        line.batch.advance(line.varied(shares), line.start(shares), _TIMED_YEARS)
        seconds.append(time.perf_counter() - began)
    years = count * _USUAL_YEARS * max(len(line.species), 1)
    advice = "Fewer values of --across make it shorter." if count > 1 else "--no-check makes it shorter."
    notice_if_long("Finding tipping points", min(seconds) * years / (len(shares) * _TIMED_YEARS), advice)


def _slices(
    analyse: Callable[[float], Analysis | None],
    levels: list[float],
    model: Model,
    span: tuple[float, float],
    progress: bool,
) -> dict[float, Analysis]:
    """The analyses at the given levels, and at those between them that the curves need."""
    tried: dict[float, Analysis | None] = {}
    wanted, words = levels, "Following attractors"
    while True:
        with progress_bar(
            words, len(wanted), show=progress, advice="Fewer values of --across make it shorter."
        ) as advance:

            def work(level: float) -> Analysis | None:
                found = analyse(level)
                advance(1)
                return found

            tried |= dict(zip(wanted, parallel_map(work, wanted), strict=True))
        slices = {level: found for level in sorted(tried) if (found := tried[level])}
        wanted = levels_to_add({level: found.ranges for level, found in slices.items()}, model.species, span)
        wanted = [level for level in wanted if level not in tried][: len(levels) + MOST_ADDED - len(tried)]
        words = "Refining the curves"
        if not wanted:
            return slices


def _placed(texts: dict[float, list[str]], second: str | None) -> tuple[str, ...]:
    """Each text once, with the values of the second parameter at which it holds."""
    levels: dict[str, list[str]] = {}
    for level in sorted(texts):
        for text in texts[level]:
            levels.setdefault(text, []).append(f"{level:.4g}")
    return tuple(
        f"At {second} {some(own)}: {text}" if second and len(own) < max(len(texts), 2) else text
        for text, own in levels.items()
    )


def _checked_across(model: Model, path: str, across: Any) -> tuple[str | None, np.ndarray]:
    if across is None:
        return None, np.zeros(1)
    if not isinstance(across, Mapping) or len(across) != 1:
        raise InputError("across takes one parameter with its values, as {PATH: [0.2, 0.5]}.")
    if path in across:
        raise InputError(f"{path} is varied already. Give across one parameter other than {path}.")
    ((second, given),) = across.items()
    levels = np.unique(checked_values(model, second, given, ndim=1))
    if len(levels) > MOST_SLICES:
        raise InputError(f"across has {len(levels):,} values of {second}. Keep to {MOST_SLICES}.")
    return second, levels


def _ranked(line: Line, number: int, row: dict[str, Any], place: dict[str, float]) -> pd.DataFrame:
    """One threshold's sensitivities, the largest elasticity first."""
    model, path, values = line.batch.model, line.path, line.values
    labels = {"threshold": number} | {
        key: row[key] for key in ("kind", "period", "species", "collapse", path)
    }
    frame: Any = pd.DataFrame(
        labels | place | {"parameter": line.batch.varied, "value": values, "derivative": row["derivatives"]}
    )
    frame["elasticity"] = frame["derivative"] * values / (row[path] or np.nan)
    frame = frame[~frame["parameter"].isin([path, *model.start_paths])]
    return frame.sort_values("elasticity", key=abs, ascending=False, kind="stable")
