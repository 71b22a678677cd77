"""What both ways of fitting return."""

import dataclasses

import xarray as xr


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Fit:
    """Estimates of `r`, `K`, `q`, `biomass` and the error spreads.

    Attributes:
        draws: Posterior draws or bootstrap replicates, along `chain` and `draw`.
        optimum: The same at the maximum of the likelihood, with `nll`, or None for a posterior.
        groups: The posterior's ArviZ groups.
        fault: Why the estimates cannot be used, or None if they can.
        warnings: Problems that leave the fit usable.
    """

    draws: xr.Dataset
    optimum: xr.Dataset | None = None
    groups: dict[str, xr.Dataset] | None = None
    fault: str | None = None
    warnings: tuple[str, ...] = ()
