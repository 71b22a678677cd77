"""`assess`: from a table of catch and indices to an assessment."""

import dataclasses
from collections.abc import Mapping, Sequence

from fishweb._core.errors import check_float64
from fishweb.inference import PriorLike
from fishweb.surplus._assess.continuous_time import assess_continuous
from fishweb.surplus._assess.method import Groups, check_method
from fishweb.surplus._assess.reading.files import Files, Sources
from fishweb.surplus._assess.reading.records import as_setting
from fishweb.surplus._assess.result import Assessment, projected
from fishweb.surplus._assess.scenarios import check_scenarios
from fishweb.surplus._assess.yearly import assess_yearly


def assess(
    data: Sources,
    *,
    indices: Sequence[str] | None = None,
    stock: str | None = None,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    ignore: Sequence[str] | None = None,
    first_year: int | None = None,
    last_year: int | None = None,
    errors: str = "state-space",
    shape: float | str | None = None,
    initial_depletion: float | str | None = None,
    priors: Mapping[str, PriorLike] | None = None,
    se_floor: float = 0.0,
    catch_se: float | None = None,
    biomass_cap: float | None = None,
    sd_factors: Mapping[str, float] | None = None,
    share_q: Groups | None = None,
    share_variance: Groups | None = None,
    robust: str | Sequence[str] | None = None,
    peels: int = 5,
    catches: Sequence[float] | None = None,
    fishing: str | Sequence[str | float] | None = None,
    years: int = 10,
    intermediate_years: int | None = None,
    intermediate_catch: float | Sequence[float] | None = None,
    chains: int = 4,
    draws: int = 2000,
    warmup: int = 1000,
    replicates: int = 1000,
    seed: int = 0,
    progress: bool = True,
) -> Assessment:
    """Estimate a stock's status and reference points from its catch and abundance indices.

    Args:
        data: A file or DataFrame with `year`, `catch` and a column for each index, or a long table.
            Beside a series `X`, `X_se` or `X_cv` holds its errors and `X_time` its decimal years.
            A list of tables is joined by year. In a mapping, keys such as "catch", "index" and "se"
            say what each holds, as the names of files do.
        indices: The headers of the indices. By default, those with index, cpue or survey in them.
        stock: The stock to assess, if a `stock` column holds several.
        columns: `{role: header}` for the roles `year`, `catch`, `index`, `stock`, `X_se` and `X_time`,
            and in a long table `series` and `value`. A catch of `"longline+seine"` is their sum.
        ignore: Columns or series to leave out.
        first_year: Leave out the data before this year.
        last_year: Leave out the data after this year.
        errors: "continuous" is a model in continuous time, with error in the process, F, the catch and
            the indices. "state-space" samples a yearly model with process and observation error.
            "observation" is yearly, has no process error and maximises the likelihood.
        shape: "schaefer" (1), "fox" (0), any Pella-Tomlinson p from -0.9 to 10, or "estimate". By default
            the continuous model estimates it, and the others take 1.
        initial_depletion: B/K in the first year, or "estimate". By default the continuous model estimates
            it, and the others take 1. A fixed value is tested by a refit; see `Assessment.caution`.
        priors: Such as `{"r": "lognormal(0.3, 0.5)"}`, for `r`, `K`, `q`, `process_sd`, `observation_sd`,
            `initial_depletion` or `n`, the shape plus 1. `q[survey]` is for one index. The state-space
            model also takes `process_variance` and `observation_variance`. The continuous one also takes
            `MSY`, `initial_f`, `f_sd`, `catch_sd`, `alpha` and `beta`, and "off" in place of a default.
        se_floor: A log standard error that every index value has, beside its own.
        catch_se: The log standard error of every catch, in the state-space model.
        biomass_cap: Penalise B/K above this in the years of data, in the state-space model.
        sd_factors: Multiply a series' spread in some years, as in `{"catch:1950-1970": 3}`.
        share_q: Indices with one catchability, in the state-space model: "all", `["a", "b"]`, or
            several such lists.
        share_variance: Likewise, indices with one `observation_sd`.
        robust: Indices, or "catch", that may hold outliers, in the continuous model.
        peels: Refits, each with a year fewer, for Mohn's rho and hindcasts. 0 skips them.
        catches: Constant catches to project. By default 0, the last catch and shares of MSY.
        fishing: Constant F to project: rates, or text such as "msy", "0.8msy", "current" or "0.5current".
        years: Years to project, after any intermediate ones.
        intermediate_years: Years between the data and the scenarios. F stays as it is in them, unless
            `intermediate_catch` is given.
        intermediate_catch: The catch in those years: one for all, or one for each. It implies them.
        chains: Chains of the sampler. Peels use at most two.
        draws: Draws kept from each chain. Peels keep at most 1,000.
        warmup: Tuning steps for each chain.
        replicates: Bootstrap refits of the observation-error model.
        seed: Fixes everything random.
        progress: Show progress on standard error.

    Example:
        >>> import fishweb as fw
        >>> result = fw.surplus.assess(fw.datasets.path("assessment"), errors="observation", peels=0)
        >>> list(result.table["parameter"][:3])
        ['r', 'K', 'MSY']
    """
    check_float64()
    method = check_method(
        errors=errors,
        shape=shape,
        initial_depletion=initial_depletion,
        priors=priors,
        se_floor=se_floor,
        catch_se=catch_se,
        biomass_cap=biomass_cap,
        sd_factors=sd_factors,
        share_q=share_q,
        share_variance=share_variance,
        robust=robust,
        peels=peels,
        chains=chains,
        draws=draws,
        warmup=warmup,
        replicates=replicates,
        seed=seed,
    )
    scenarios = check_scenarios(catches, years, fishing, intermediate_years, intermediate_catch)
    continuous = errors == "continuous"
    files = Files(
        data,
        indices=indices,
        columns=columns,
        ignore=ignore,
        first_year=first_year,
        last_year=last_year,
        drop_zeros=continuous,
    )
    records = files.read(None if stock is None else str(stock))
    fitted = (assess_continuous if continuous else assess_yearly)(records, method, progress=progress)
    settings = {"data": as_setting(records.readings), "stock": stock} | files.settings() | fitted.settings
    return projected(dataclasses.replace(fitted, settings=settings), scenarios)
