"""What both ways of fitting return."""

import dataclasses

import numpy as np
import xarray as xr


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Fit:
    """Estimates of `r`, `K`, `q`, `biomass` and the error spreads.

    They also hold `initial_depletion`, `shape` and `catch` where those are estimated.

    Attributes:
        draws: Posterior draws or bootstrap replicates, along `chain` and `draw`.
        optimum: The same at the maximum of the likelihood, with `nll`, or None for a posterior.
        searches: The `nll` at which each start of the search settled, inside the parameters' range.
        groups: The posterior's ArviZ groups.
        fault: Why the estimates cannot be used, or None if they can.
        warnings: Problems that leave the fit usable.
    """

    draws: xr.Dataset
    optimum: xr.Dataset | None = None
    searches: np.ndarray | None = None
    groups: dict[str, xr.Dataset] | None = None
    fault: str | None = None
    warnings: tuple[str, ...] = ()
