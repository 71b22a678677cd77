"""The default limits: a fifth of each stock's biomass without fishing, in each web that is tried."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from fishweb._core.errors import InputError
from fishweb._core.progress import in_parts
from fishweb._core.text import some
from fishweb.foodweb._evaluate.plan import Plan
from fishweb.foodweb._evaluate.starts import Starts
from fishweb.foodweb._evaluate.stocks import levers_of
from fishweb.foodweb._models.web import FoodWeb
from fishweb.foodweb._solvers.batch import Batch
from fishweb.foodweb._solvers.blocks import Arrays, Where, block_size, gather, run_blocks
from fishweb.foodweb._solvers.grid import Grid
from fishweb.foodweb._sweep.fixed_years import FixedYears

SHARE, COLLAPSE_SHARE = 0.2, 0.1  # Of the unfished biomass, and of the limit.
_YEARS, _LONGER = 200, 5
# As shares of today's biomass: an unfished stock that is lost, and one whose limit is suspiciously low.
_LOST, _LOW = 0.01, 0.2


@dataclasses.dataclass(frozen=True, eq=False)
class _Unfished:
    batch: Batch
    levers: int  # The first varied parameters.
    rows: list[int]  # Of the outputs.

    def __call__(self, given: tuple[np.ndarray, np.ndarray]) -> Arrays:
        varied, state = given
        today = self.batch.advance(varied, state, 1).outputs[0, self.rows]
        varied = np.vstack([0 * varied[: self.levers], varied[self.levers :]])
        with in_parts(0.5):
            found = FixedYears(self.batch, _YEARS, round(0.6 * _YEARS)).run_from(varied, state)
        if (slow := found["drifting"]).any():
            years = _LONGER * _YEARS
            with in_parts(0.5):
                again = FixedYears(self.batch, years, round(0.6 * years)).run_from(
                    varied[:, slow], state[:, slow]
                )
            found["mean"][:, slow], found["drifting"][slow.copy()] = again["mean"], again["drifting"]
        return {"today": today, "unfished": found["mean"][self.rows], "drifting": found["drifting"]}


@dataclasses.dataclass(frozen=True, eq=False)
class Limits:
    plan: Plan
    webs: Grid  # The axes that change the web, as fishing does not.
    table: dict[str, np.ndarray]  # (webs, draws) for each stock that was given no limit.
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        web: FoodWeb,
        plan: Plan,
        starts: Starts,
        solver: dict[str, Any],
        identity: dict[str, Any],
        where: Where,
    ) -> "Limits":
        """`web` has today's fishing, which no setting may change, or a limit would depend on the grid."""
        levers = levers_of(plan.model)
        webs = Grid({path: plan.grid.axes[path] for path in plan.varied_parameters if path not in levers})
        stocks = [stock for stock in plan.stocks if not plan.has(f"{stock.name}.limit")]
        if not stocks:
            return cls(plan, webs, {})
        today = {path: float(web[path]) for path in levers}
        fished = [path for path, value in today.items() if value]
        drawn = [path for path in starts.drawn if path not in levers]
        batch = Batch.of(plan.web.set(today), [*fished, *webs.axes, *drawn], **solver)

        def given(numbers: range) -> tuple[np.ndarray, np.ndarray]:
            points, draws = np.divmod(numbers, starts.count)
            values = today | dict(zip(webs.axes, webs.at(points), strict=True))
            return starts.given(batch, values.__getitem__, draws, undrawn=levers)

        count = webs.size * starts.count
        size = block_size(batch, count, _YEARS)
        kept = Path(where.checkpoint) / "limits" if where.checkpoint is not None and count > 256 else None
        blocks = run_blocks(
            _Unfished(batch, len(fished), [batch.model.outputs.index(stock.biomass) for stock in stocks]),
            given,
            count,
            size,
            description="Finding limits",
            identity=identity,
            where=Where(kept, where.client, where.progress and count > size),
            smaller="Giving each SPECIES.limit skips this step.",
        )
        found = gather(blocks, count)
        names, now, unfished = [stock.name for stock in stocks], found["today"], found["unfished"]
        if np.isnan(unfished).all():
            raise InputError(
                "The default limits need the web without fishing, whose run failed. Look for an absurd "
                f"value, or give {some(f'{name}.limit' for name in names)}."
            )
        lost = unfished <= _LOST * now
        limits = SHARE * np.where(lost, now, unfished)
        table = dict(zip(names, limits.reshape(len(names), webs.size, starts.count), strict=True))
        warnings = _warnings(names, SHARE * now, lost, ~lost & (unfished < _LOW * now))
        if found["drifting"].any():
            warnings += (
                f"Without fishing, the web is still changing after {_LONGER * _YEARS:,} years, so the "
                "default limits are rough. Give SPECIES.limit for those that matter.",
            )
        return cls(plan, webs, table, warnings)

    def at(self, points: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """(limit and collapse limit, stocks, runs)"""
        grid, value = self.plan.grid, self.plan.at(points)
        places = dict(zip(grid.axes, np.unravel_index(points, grid.shape), strict=True)) if grid.axes else {}
        web = (
            np.ravel_multi_index([places[path] for path in self.webs.axes], self.webs.shape)
            if self.webs.axes
            else 0
        )
        both = []
        for name, _, _ in self.plan.stocks:
            limit = self.table[name][web, draws] if name in self.table else value(f"{name}.limit")
            given = self.plan.has(f"{name}.collapse_limit")
            both.append([limit, value(f"{name}.collapse_limit") if given else COLLAPSE_SHARE * limit])
        return np.swapaxes(both, 0, 1)


def _warnings(names: list[str], offered: np.ndarray, lost: np.ndarray, low: np.ndarray) -> tuple[str, ...]:
    warnings = []
    for where, words in (
        (lost, "would die out{}, so the limit there is a fifth of the first year's biomass instead"),
        (low, "would fall below a fifth of the first year's biomass{}, so the default limit is low"),
    ):
        if rows := np.flatnonzero(where.any(axis=1)).tolist():
            first, share = rows[0], where[rows].mean()
            part = "" if share == 1 else f" in {share:.0%} of the webs tried".replace(" 0%", " some")
            warnings.append(
                f"Without any fishing, {some(names[row] for row in rows)} {words.format(part)}. "
                f"Choose your own, as in --set {names[first]}.limit={np.nanmean(offered[first]):.3g}."
            )
    return tuple(warnings)
