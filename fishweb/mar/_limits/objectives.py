"""What must stay above its limit: each stock, or groups of them."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from fishweb._core.errors import InputError, check_number, unknown_name
from fishweb.mar._limits.risk import NormalRisk, TotalRisk
from fishweb.mar._limits.system import System
from fishweb.mar._model.normal import MOST_DIMENSIONS

OBJECTIVES = {
    "joint": "any stock is below its limit",
    "each-group": "any stock of a group is below its limit, in the group most at risk",
    "group-product": "the product of any group's biomasses is below its limit",
    "group-total": "any group's total biomass is below its limit",
}


@dataclasses.dataclass(frozen=True)
class Objective:
    """Quantities with limits. Row k of `weights` says how the stocks make up quantity `names[k]`.

    Each stock enters as `scale * x`. `limits` are for the weighted sum of those, or for a total the
    log of the weighted sum of their exponentials.
    """

    kind: str
    names: list[str]
    weights: np.ndarray
    limits: np.ndarray
    scale: np.ndarray
    blocks: list[np.ndarray]
    unprotected: list[str]

    def risk(
        self, base: np.ndarray, slope: np.ndarray, V: np.ndarray, cycle: np.ndarray, *, exact: bool
    ) -> NormalRisk | TotalRisk:
        """For draws whose stationary mean is `base + slope @ rates`, with covariance V.

        `cycle` adds to that mean in each season, and the risk is that of the worst season.
        """
        total = self.kind == "group-total"
        G = np.diag(self.scale) if total else self.weights * self.scale
        base, slope, V, cycle = base @ G.T, G @ slope, G @ V @ G.T, cycle @ G.T
        if total:
            return TotalRisk(base, slope, V, self.weights * np.exp(-self.limits)[:, None], cycle, exact)
        count = cycle.shape[1]
        margins = ((base - self.limits)[:, None] + cycle).reshape(len(base), -1)
        blocks = [block + season * len(G) for season in range(count) for block in self.blocks]
        return NormalRisk(
            margins, np.tile(slope, (1, count, 1)), np.tile(V, (1, count, count)), blocks, exact
        )


def build_objective(
    system: System,
    kind: str,
    groups: Mapping[str, Sequence[str]],
    limits: Mapping[str, float],
    relative_limits: Mapping[str, float],
) -> Objective:
    stocks, summed = system.stocks, kind in ("group-product", "group-total")
    members = _members(stocks, kind, groups)
    if not system.log and (summed or relative_limits):
        raise InputError(
            "Relative limits, products and totals need a fit to logged series. Refit with log on."
        )
    if kind == "group-total" and np.isnan(system.centre).any():
        raise InputError("Totals need each stock's mean_biomass, which the matrices lack. Add it.")
    for name in (*limits, *relative_limits):
        if name not in stocks and not (summed and name in members):
            raise unknown_name("stock for a limit:", name, [*stocks, *(groups if summed else ())])
        if name in limits and name in relative_limits:
            raise InputError(f"{name} has both a limit and a relative limit. Give one.")
    biomass = {name: check_number(f"The limit of {name}", value) for name, value in limits.items()}
    shares = {
        name: _log_of(f"The relative limit of {name}", value) for name, value in relative_limits.items()
    }

    # From here on a stock's value is its (log) biomass less the centre, and `usual` is that at its mean.
    own, usual = system.scale * system.limits, system.scale * system.mean
    for place, stock in enumerate(stocks):
        if stock in biomass:
            own[place] = system.scale[place] * system.on_model_scale(stock, biomass[stock])
        elif stock in shares:
            own[place] = usual[place] + shares[stock]
    names, weights, bounds = stocks, np.eye(len(stocks)), own
    if summed:
        names, inside = list(members), np.array([np.isin(stocks, of) for of in members.values()])
        weights = inside * np.exp(system.centre) if kind == "group-total" else inside.astype(float)
        bounds = np.zeros(len(names))
        for row, name in enumerate(names):
            at = inside[row]

            def combined(values: np.ndarray, at: np.ndarray = at) -> float:
                if kind == "group-product":
                    return values[at].sum()
                return np.logaddexp.reduce((system.centre + values)[at])

            if name not in stocks and name in shares:
                bounds[row] = combined(usual) + shares[name]
            elif name not in stocks and name in biomass:
                bounds[row] = _log_of(f"The limit of {name}", biomass[name])
                bounds[row] -= system.centre[at].sum() if kind == "group-product" else 0.0
            elif np.isfinite(own[at]).any() and not np.isfinite(own[at]).all():
                raise InputError(
                    f"Only some stocks of {name} have limits. Give them all one, or the group one."
                )
            else:
                bounds[row] = combined(own)
            if np.isnan(bounds[row]):
                raise InputError(f"A limit for {name} needs mean_biomass. Add it, or give a relative limit.")

    kept = np.isfinite(bounds)
    if not kept.any():
        raise InputError(
            f"No stock has a limit. Give one as a biomass (--limit {stocks[0]}=63000) or as a share of "
            f"the stock's geometric mean (--relative-limit {stocks[0]}=0.5)."
        )
    limited = [name for name, has in zip(names, kept, strict=True) if has]
    sets = members.values() if kind == "each-group" else [limited]
    blocks = [block for of in sets if len(block := np.flatnonzero(np.isin(limited, of)))]
    if kind != "group-total" and max(map(len, blocks)) > MOST_DIMENSIONS:
        raise InputError(f"A joint risk covers at most {MOST_DIMENSIONS} limits. Give fewer, or group them.")
    unprotected = [name for name in names if name not in limited]
    return Objective(kind, limited, weights[kept], bounds[kept], system.scale, blocks, unprotected)


def _log_of(subject: str, value: float) -> float:
    if check_number(subject, value) <= 0:
        raise InputError(f"{subject} is {value:g}; give a number above zero, not its log.")
    return float(np.log(value))


def _members(stocks: list[str], kind: str, groups: Mapping[str, Sequence[str]]) -> dict[str, Sequence[str]]:
    """Every group, with each remaining stock as a group of its own."""
    if (kind == "joint") == bool(groups):
        others = ", ".join(list(OBJECTIVES)[1:])
        raise InputError(f"Groups go with an objective ({others}). Give both, or neither.")
    for name, members in groups.items():
        if name in stocks or not members:
            raise InputError(
                f"The group {name} is empty or has a stock's name. Give it members and its own name."
            )
        for member in members:
            if member not in stocks:
                raise unknown_name(f"stock in group {name}:", member, stocks)
    grouped = {member for members in groups.values() for member in members}
    return {**{stock: [stock] for stock in stocks if stock not in grouped}, **groups}
