"""`risk`: run every draw of a calibration at every grid point, and count the collapses."""

import dataclasses
import os
from collections.abc import Collection, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from fishweb._core.errors import InputError, check_count
from fishweb.foodweb._calibrate.result import Calibration
from fishweb.foodweb._community import is_community
from fishweb.foodweb._long_run.horizon import default_horizon
from fishweb.foodweb._models.interface import Model
from fishweb.foodweb._models.web import FoodWeb, cautions, plain_values, to_toml
from fishweb.foodweb._risk.draws import checked_fit, final_states, fitted_web, parameter_draws
from fishweb.foodweb._risk.result import Risk
from fishweb.foodweb._risk.work import Fates, Given, HorizonThresholds, Thresholds
from fishweb.foodweb._solvers import status as _status
from fishweb.foodweb._solvers.batch import Batch
from fishweb.foodweb._solvers.blocks import Where, block_size, gather, identify, run_blocks
from fishweb.foodweb._solvers.checkpoint import fingerprint
from fishweb.foodweb._solvers.grid import Grid
from fishweb.foodweb._sweep.api import MOST_YEARS

MOST_DRAWS, MOST_RUNS = 100_000, 100_000_000
_FEW_DRAWS, _PATIENCE = 100, 3000


def risk(
    fit: Calibration | str | os.PathLike[str],
    vary: Mapping[str, ArrayLike],
    *,
    web: FoodWeb | None = None,
    draws: int = 200,
    changes: Mapping[str, float] | None = None,
    threshold: bool = True,
    years: int = _PATIENCE,
    horizon: int | None = None,
    seed: int = 0,
    rtol: float = 3e-5,
    max_steps: int = _status.MAX_STEPS,
    engine: str = "auto",
    checkpoint: str | os.PathLike[str] | None = None,
    client: Any = None,
    progress: bool = True,
) -> Risk:
    """Map the probability that each species collapses, given what a calibration leaves uncertain.

    Each draw runs through the fitted years, and then on under a grid point's values until its attractor
    is known. A species collapses if it is absent from that attractor, however slowly it fades.

    Args:
        fit: The result of `calibrate`, or its `.nc` file. A Bayesian fit gives posterior draws, and any
            other its normal approximation.
        vary: The values of each varied parameter, by path. Other scheduled ones keep their last values.
        web: For a saved fit of your own equations, the web that has them. Its values are not used.
        draws: How many parameter sets to run at each point.
        changes: Other parameters' values after the last fitted year, by path.
        threshold: Also find where a slow rise in the first varied parameter causes a collapse.
        years: The most years to wait for a run at a grid point to settle.
        horizon: Judge each run after so many years instead: a species has collapsed if it is then below 0.1%
            of its biomass at the model's start. An Ecopath model with stanzas has 200 by default.
        seed: Fixes the draws.
        rtol: The solver's relative tolerance.
        max_steps: Steps allowed in one season before a run is marked as failed.
        engine: "lanes" or "vmap". By default a CPU uses the lanes.
        checkpoint: A folder that keeps finished blocks, from which the same call resumes.
        client: A `dask.distributed.Client` whose workers do the work.
        progress: Show progress on standard error.
    """
    fit = checked_fit(fit)
    fitted = fitted_web(fit, web)
    last = fit.schedule.drop(columns="year").iloc[-1].to_dict()
    web = fitted.set(last).set({} if changes is None else changes)
    model, changed = web._model, list(changes or {})
    grid = Grid.checked(model, vary, numbers_per_point=2 * len(model.species) + 3)
    for path in (*grid.axes, *changed):
        if path in model.start_paths:
            raise InputError(
                f"{path} sets only the start, and each draw starts where its fit ends. Leave it out."
            )
    draws = check_count("draws", draws, most=MOST_DRAWS)
    if draws * grid.size > MOST_RUNS:
        raise InputError(
            f"{draws:,} draws at {grid.size:,} points exceed {MOST_RUNS:,} runs. Use fewer of either."
        )
    rtol, max_steps = _status.check_solver(rtol, max_steps)
    seed, free = check_count("seed", seed, least=0, most=2**32 - 1), fit.settings["free"]
    drawn = parameter_draws(fit, draws, seed)
    settings: dict[str, Any] = {
        "source": "posterior" if fit.posterior_groups else "normal approximation",
        "draws": drawn.shape[1],
        "seed": seed,
        "years": check_count("years", years, most=MOST_YEARS),
        "rtol": rtol,
        "max_steps": max_steps,
    }
    horizon = default_horizon(model) if horizon is None else check_count("horizon", horizon, most=MOST_YEARS)
    if horizon and years != _PATIENCE:
        raise InputError(
            f"These runs are judged after {horizon:,} years, and do not wait to settle. "
            "Give --horizon (horizon=) in place of --years."
        )
    settings |= {"horizon": horizon} if horizon else {}
    # Ten digits, so that another machine's rounding does not make it another run.
    rounded = np.array([float(f"{value:.10g}") for value in drawn.ravel()])
    history = {"the fit's schedule": fingerprint(fit.schedule), "the fit's draws": fingerprint(rounded)}
    identity = identify(web, grid.axes, {"the command": "risk", **settings, "changed": changed, **history})

    lasting = {
        path: values
        for path, values in zip(free, drawn, strict=True)
        if path not in model.start_paths and not _replaced(model, path, changed, grid.axes)
    }
    # A change of a few links must outlast the draws of a path that sets them all.
    narrower = dict.fromkeys(changed if model.shorthands else ())
    batch = Batch.of(web, list(grid.axes | lasting | narrower), rtol=rtol, max_steps=max_steps, engine=engine)
    job = _Job(web, batch, grid, lasting, final_states(fit, fitted, drawn, engine), identity, horizon)
    where, present = Where(checkpoint, client, progress), plain_values(web)
    data = job.count_collapses(settings["years"], where)
    along, *others = grid.axes
    wanted = threshold and len(grid.axes[along]) > 1
    found = job.thresholds(data, where) if wanted else {}
    ends = {
        f"{species}.{name}": values
        for species, bracket in found.items()
        for name, values in zip(("last_kept", "first_lost"), bracket, strict=True)
    }
    thresholds = pd.DataFrame(
        [(species, along, *_interval(*bracket)) for species, bracket in found.items()],
        columns=["species", "parameter", "estimate", "lower", "upper", "below", "above", "unknown"],
    )
    settings |= {
        "model": to_toml(web),
        "engine": batch.engine_used,
        "changes": {path: present[path] for path in changed},
        "last_year": int(fit.schedule["year"].iloc[-1]),
        "threshold": bool(threshold),
        "threshold_at": {path: present[path] for path in others},
    }
    return Risk(
        settings=settings,
        warnings=(
            *(f"From the fit: {warning}" for warning in fit.warnings),
            *(text for text in cautions(web, [*free, *grid.axes]) if text not in fit.warnings),
            *_warnings(job, data, thresholds),
        ),
        data=data,
        thresholds=thresholds,
        draws=pd.DataFrame(dict(zip(free, drawn, strict=True)) | ends),
    )


def _replaced(model: Model, path: str, changed: Collection[str], axes: Collection[str]) -> bool:
    """Whether all that a free parameter sets gets another value. An axis of its name keeps its row."""
    others = [*changed, *(axis for axis in axes if axis != path)]
    given = {own for other in others for own in model.shorthands.get(other, [other])}
    return given.issuperset(model.shorthands.get(path, [path]))


@dataclasses.dataclass(frozen=True, eq=False)
class _Job:
    web: FoodWeb
    batch: Batch
    grid: Grid
    drawn: dict[str, np.ndarray]  # Those that still apply after the fitted years.
    states: np.ndarray
    identity: dict[str, Any]
    horizon: int | None

    @property
    def count(self) -> int:
        return self.states.shape[1]

    def _given(self, draws: Any, at: Mapping[str, np.ndarray]) -> Given:
        values = dict(zip(self.batch.model.paths, self.batch.base, strict=True))
        values |= {path: every[draws] for path, every in self.drawn.items()} | dict(at)
        varied = [np.broadcast_to(values[path], len(draws)) for path in self.batch.varied]
        return np.array(varied), self.states[:, draws]

    def count_collapses(self, years: int, where: Where) -> xr.Dataset:
        """Only the counts are kept, so memory does not grow with the draws."""
        grid, model, runs = self.grid, self.batch.model, self.grid.size * self.count

        def given(numbers: range) -> Given:
            points, draws = np.divmod(numbers, self.count)
            return self._given(draws, dict(zip(grid.axes, grid.at(points), strict=True)))

        size = block_size(self.batch, runs, 150, least_blocks=4)
        work = Fates(self.batch, years, self.horizon)
        blocks = run_blocks(
            work,
            given,
            runs,
            size,
            description="Mapping risk",
            identity=self.identity,
            where=where,
            smaller="Fewer --draws, or fewer values in --vary, make it shorter.",
        )
        counts = np.zeros((grid.size, len(model.species) + 2), int)
        with closing(blocks):  # pyright: ignore
            for numbers, arrays in blocks:
                ends = (arrays["status"] == status for status in (_status.OK, _status.UNDECIDED))
                np.add.at(counts, np.array(numbers) // self.count, np.vstack([arrays["collapses"], *ends]).T)
        *collapses, decided, undecided = counts.T
        maps = {
            f"{species}.collapse_probability": lost / np.where(decided > 0, decided, np.nan)
            for species, lost in zip(model.species, collapses, strict=True)
        }
        maps |= {"decided": decided, "undecided": undecided, "failed": self.count - decided - undecided}
        variables = {name: (list(grid.axes), values.reshape(grid.shape)) for name, values in maps.items()}
        return xr.Dataset(variables, grid.coordinates(self.web))

    def thresholds(self, data: xr.Dataset, where: Where) -> dict[str, np.ndarray]:
        """Each draw's bracket, for the species that owns the first varied parameter, or else for all.

        Of many species, only those count that collapse somewhere on the map.
        """
        (along, axis), model = next(iter(self.grid.axes.items())), self.batch.model
        owner, row = model.species_of(along), self.batch.varied.index(along)
        species = (owner,) if owner else model.species
        if len(species) > 1 and is_community(model):
            species = tuple(name for name in species if (data[f"{name}.collapse_probability"] > 0).any())
        if not species:
            return {}
        line = self.batch, row, float(axis.min()), float(axis.max()), species
        if where.checkpoint is not None:
            where = dataclasses.replace(where, checkpoint=Path(where.checkpoint) / "thresholds")
        blocks = run_blocks(
            HorizonThresholds(*line, self.horizon) if self.horizon else Thresholds(*line),
            lambda draws: self._given(np.array(draws), {}),
            self.count,
            block_size(self.batch, self.count, 5000),
            description="Finding thresholds",
            identity=self.identity,
            where=where,
            smaller="Fewer --draws make it shorter.",
        )
        return dict(zip(species, gather(blocks, self.count)["bracket"], strict=True))


def _interval(kept: np.ndarray, lost: np.ndarray) -> tuple[float, ...]:
    """The median, and an interval that takes in the draws' brackets; then the draws that have no bracket."""
    known = np.isfinite(kept) | np.isfinite(lost)
    counts = int((kept[known] == -np.inf).sum()), int((lost[known] == np.inf).sum()), int((~known).sum())
    if not known.any():
        return np.nan, np.nan, np.nan, *counts
    kept, lost = kept[known], lost[known]
    middle = (kept + lost) / 2
    sides = (
        (middle, 0.5),
        (np.where(lost == np.inf, middle, kept), 0.025),
        (np.where(kept == -np.inf, middle, lost), 0.975),
    )
    # Draws themselves, since one cannot interpolate towards a threshold beyond the grid.
    return *(float(np.quantile(values, share, method="inverted_cdf")) for values, share in sides), *counts


def _warnings(job: _Job, data: xr.Dataset, thresholds: pd.DataFrame) -> list[str]:
    warnings, runs = [], job.count * job.grid.size
    if unsolved := int(np.isnan(job.states).any(axis=0).sum()):
        warnings.append(
            f"{unsolved:,} of {job.count:,} draws failed within the fitted years, and so at every point."
        )
    causes = {"failed": "failed", "undecided": "had not settled in the years allowed"}
    for name, cause in causes.items():
        if (data[name] > 0).any():
            warnings.append(
                f"{int(data[name].sum()):,} of {runs:,} runs {cause}, and are left out of the probabilities. "
                f"At the worst point they are {int(data[name].max()) / job.count:.1%} of the draws, "
                "and the probability may be off by as much."
                + (" Such runs lie near a threshold; raise years." if name == "undecided" else "")
            )
    for species, unknown in zip(thresholds["species"], thresholds["unknown"], strict=True):
        if unknown:
            warnings.append(
                f"The threshold of {species} was not found for {unknown:,} of {job.count:,} draws, "
                "which are left out of its interval."
            )
    if job.count < _FEW_DRAWS:
        warnings.append(f"{job.count} draws are too few to tell a risk of 5%. Use at least {_FEW_DRAWS}.")
    return warnings
