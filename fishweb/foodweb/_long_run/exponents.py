"""Long-run growth rates of one web: of a rare species, and of a small disturbance."""

from typing import NamedTuple

import numpy as np

from fishweb._core.errors import ComputationError, check_count
from fishweb.foodweb._long_run.attractors import Attractors
from fishweb.foodweb._long_run.coordinates import Coordinates
from fishweb.foodweb._long_run.extrapolation import spectral_radius, yearly_jacobians
from fishweb.foodweb._long_run.invasion import invasion_rates
from fishweb.foodweb._long_run.search import find_attractors
from fishweb.foodweb._long_run.windows import lyapunov_exponents
from fishweb.foodweb._models.web import FoodWeb, check_species, check_web
from fishweb.foodweb._solvers import status as _status
from fishweb.foodweb._solvers.batch import Batch

_RTOL = 1e-8


class Exponent(NamedTuple):
    """A rate per year, and its standard error, which is 0 on an orbit that repeats."""

    estimate: float
    standard_error: float


def _attractor(web: FoodWeb, without: str | None) -> tuple[Batch, np.ndarray, Attractors]:
    batch, varied = Batch.of(web, [], rtol=_RTOL), np.empty((0, 1))
    start = batch.start(varied)
    if without:
        start[batch.model.rows(without)] = 0.0
    found = find_attractors(batch, varied, start)
    if found.status[0] != _status.OK:
        raise ComputationError(f"No attractor was found: {_status.CAUSES[_status.NAMES[found.status[0]]]}.")
    return batch, varied, found


def invasion_rate(web: FoodWeb, species: str) -> float:
    """The yearly growth rate of a rare species' log biomass; above 0 it can invade.

    The community is the attractor, cycling or not, that the web's start reaches without the species.

    Example:
        >>> import fishweb as fw
        >>> fw.foodweb.invasion_rate(fw.foodweb.baltic(), "cod") > 0
        True
    """
    check_species(check_web(web), species)
    batch, varied, residents = _attractor(web, species)
    rate = float(invasion_rates(batch, varied, residents, species)[0])
    if np.isnan(rate):
        raise ComputationError(f"A season with rare {species} could not be solved. Look for an absurd rate.")
    return rate


def lyapunov_exponent(web: FoodWeb, *, years: int = 4096) -> Exponent:
    """The largest Lyapunov exponent, per year, among the species on the attractor that the start reaches.

    It is below 0 on a stable orbit, 0 on a long cycle and above 0 in chaos. Where the attractor does not
    repeat it is averaged over `years`, rounded up to a multiple of 256.

    Example:
        >>> import fishweb as fw
        >>> fw.foodweb.lyapunov_exponent(fw.foodweb.baltic()).estimate < 0
        True
    """
    check_web(web)
    years = -(-check_count("years", years, most=1_000_000) // 256) * 256
    batch, varied, found = _attractor(web, None)
    coordinates = Coordinates.of(batch)
    if found.repeats[0]:
        period = int(found.period[0])
        jacobian = yearly_jacobians(batch, coordinates, varied, found.final, period, _RTOL)
        return Exponent(float(np.log(spectral_radius(jacobian)[0])) / period, 0.0)
    exponent, error = lyapunov_exponents(
        batch, coordinates, varied, found.final, ~found.persists, years, _RTOL
    )
    return Exponent(float(exponent[0]), float(error[0]))
