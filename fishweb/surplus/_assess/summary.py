"""An assessment in words."""

import itertools
import math
from typing import Any

import pandas as pd

from fishweb._core.text import some, text_table
from fishweb.surplus._assess.scenarios import COLLAPSE
from fishweb.surplus._model.input import NAMED_SHAPES

METHODS = {
    "state-space": "Bayesian state-space",
    "observation": "observation-error",
    "continuous": "continuous-time",
}
_MOST_KOBE_YEARS = 10
_FLAT = 1e12  # A prior whose 95% limits are further apart than this factor says nothing.


def summarise(result: Any) -> str:
    """`result` is an `Assessment`."""
    parts = [f"CAUTION: {result.caution}"] if result.caution else []
    sections = (_status, _estimates, _assumptions, _checks, _checklist, _advice, _kobe_matrix)
    parts += [section(result) for section in sections]
    parts += [_options(result, result.fishing_options, "F"), _options(result, result.catch_options, "catch")]
    return "\n\n".join(part for part in parts if part)


def model_name(settings: dict[str, Any]) -> str:
    shape = settings["shape"]
    curve = {value: name.title() for name, value in NAMED_SHAPES.items()}.get(shape)
    curve = curve or "Pella-Tomlinson" + (f" (p = {shape:g})" if isinstance(shape, float | int) else "")
    return f"{METHODS[settings['errors']]} {curve} model"


def status_time(result: Any) -> str:
    """When `B`, `F` and their ratios are given, such as "in 2020" or "at the end of 2020"."""
    time = result.settings.get("status_time")
    if time is None:
        return f"in {result.trajectory['year'].iloc[-2]}"
    return f"at the end of {math.floor(time)}" if time % 1 > 0.9 else f"at {time:.2f}"


def _status(result: Any) -> str:
    first, *_, last, _ = result.trajectory["year"]
    indices = ", ".join(result.checks["index"])
    lines = [f"{result.stock}, {first}-{last}: {model_name(result.settings)}, fitted to {indices}."]
    if result.fault:
        lines.append(f"Do not use these numbers: {result.fault}.")
    rows = result.estimates.set_index("parameter")
    for name, side, column in (("B/B_MSY", "below", "below_b_msy"), ("F/F_MSY", "above", "above_f_msy")):
        estimate, lower, upper = map(number, rows.loc[name, ["estimate", "lower", "upper"]])
        chance = percent(result.kobe.loc[result.kobe[column], "probability"].sum(skipna=False))
        lines.append(
            f"{name} {status_time(result)} is {estimate} ({lower} to {upper}), "
            f"{side} 1 with probability {chance}."
        )
    if "status_time" in result.settings:
        row = result.trajectory.iloc[-2]
        biomass, rate = (
            "{} ({} to {})".format(*(number(row[name + end]) for end in ("", "_lower", "_upper")))
            for name in ("b_ratio", "f_ratio")
        )
        lines.append(f"At the start of {last}, B/B_MSY was {biomass} and F/F_MSY {rate}.")
    return "\n".join(lines)


def _estimates(result: Any) -> str:
    shown = ~result.estimates["parameter"].str.contains("^B_next|^E_MSY|_deterministic$")
    table = result.estimates.loc[shown, ["parameter", "estimate", "lower", "upper"]]
    rows = [(name, *map(number, values)) for name, *values in table.itertuples(index=False)]
    if result.nll is None:
        basis = "Posterior medians and 95% intervals"
    elif result.settings["errors"] == "observation":
        basis = f"Maximum likelihood (negative log-likelihood {result.nll:.4f}) and 95% bootstrap intervals"
    else:
        basis = (
            f"Estimates (objective {result.nll:.4f}) and 95% intervals, with "
            f"{result.settings['reference_points']} reference points"
        )
    return f"{basis}:\n{aligned([tuple(table.columns), *rows])}"


def _assumptions(result: Any) -> str:
    settings = result.settings
    # One prior that every index has is shown once.
    priors = result.priors.assign(
        stem=result.priors["parameter"].astype(str).str.replace(r"\[.*", "", regex=True)
    )
    lines = []
    for stem, rows in priors.groupby("stem", sort=False):
        alike = len(rows) > 1 and rows["prior"].nunique() == 1
        for name, prior, lower, upper, default, _ in rows.head(1 if alike else len(rows)).itertuples(
            index=False
        ):
            flat = upper > _FLAT * lower > 0 or math.isinf(upper)
            spread = "very wide, " * flat + f"95% from {number(lower)} to {number(upper)}"
            if math.isinf(upper) or (flat and settings["errors"] == "continuous"):
                spread = "very wide"
            spread += " (default)" * default
            lines.append(f"{f'{stem} of each index' if alike else name} ~ {prior}, {spread}")
    has_prior = "initial_depletion" in result.priors["parameter"].tolist()
    if settings["initial_depletion"] != "estimate" and (len(result.start_test) or not has_prior):
        line = f"B/K in {result.trajectory['year'].iloc[0]} is taken as {settings['initial_depletion']:g}"
        for freed in result.start_test.tail(1).to_dict("records"):
            line += (
                f"; estimated, it is {freed['initial_depletion']:.2f}, and B/B_MSY {freed['b_ratio']:.2f}"
            ) * (freed["status"] == "ok")
        lines.append(line)
    for row in result.series.to_dict("records"):
        facts = [f"is measured {row['timing']:.2f} of the way through the year"] * (row["timing"] > 0)
        facts += [f"has {row['per_year']:g} values a year"] * (row["per_year"] > 1)
        if row["se"] > 0 and settings["errors"] == "state-space":
            facts.append(f"has log standard errors of about {row['se']:.2g}")
        elif row["se"] > 0 and (row["series"] != "catch" or settings["errors"] == "continuous"):
            facts.append("is weighted by its standard errors, in relation to each other")
        facts += ["has factors on its spread"] * row["factors"]
        facts += ["may hold outliers"] * (row["series"] in settings.get("robust", ()))
        lines += [f"{row['series']} {' and '.join(facts)}"] * bool(facts)
    if settings.get("se_floor"):
        lines.append(f"Every index value has a further log standard error of {settings['se_floor']:g}")
    if settings.get("biomass_cap"):
        lines.append(f"B/K above {settings['biomass_cap']:g} is penalised")
    for key, shared in (("share_q", "q"), ("share_variance", "observation_sd")):
        lines += [f"One {shared} is shared by {', '.join(group)}" for group in settings.get(key, ())]
    if settings["errors"] == "observation":
        lines.append("No process error, which the intervals and risks thus omit")
    return "\n  ".join(["Assumed:" if settings["errors"] == "observation" else "Priors:", *lines])


def _checks(result: Any) -> str:
    lines = ["Checks:"]
    if result.posterior_groups:
        diverging = result.posterior_groups["sample_stats"]["diverging"].values
        lines.append(
            f"R-hat up to {result.estimates['r_hat'].max():.3f}, effective size at least "
            f"{result.estimates['ess'].min():,.0f}, {diverging.sum():,} of {diverging.size:,} draws divergent"
        )
    for row in result.checks.to_dict("records"):
        mase = f", hindcast MASE {number(row['mase'])} (n = {row['hindcasts']})" * (row["hindcasts"] > 0)
        lines.append(f"{row['index']}: RMSE {number(row['rmse'])}, runs test p {number(row['runs_p'])}{mase}")
    if len(result.peels):
        biomass, rate = result.mohn.to_dict("records")[:2]
        rho = f"{biomass['rho']:+.3f} for B/B_MSY and {rate['rho']:+.3f} for F/F_MSY"
        lines.append(
            f"Mohn's rho {rho if biomass['peels'] else 'unknown'}, from {biomass['peels']} of "
            f"{len(result.peels)} peels"
        )
    return "\n  ".join(lines)


def _checklist(result: Any) -> str:
    if result.checklist.empty:
        return ""
    passed = result.checklist["passed"]
    width = result.checklist["check"].str.len().max(), passed.str.len().max()
    lines = [
        f"{check:{width[0]}}  {verdict.upper() if verdict == 'fail' else verdict:{width[1]}}  {evidence}"
        for check, verdict, evidence in result.checklist.itertuples(index=False)
    ]
    tally = f"{sum(passed == 'pass')} of {len(passed)} passed, {sum(passed == 'fail')} failed"
    return "\n  ".join([f"Acceptance checklist ({tally}):", *lines])


def _advice(result: Any) -> str:
    if result.advice.empty:
        return ""
    first, year = result.trajectory["year"].iloc[-1], result.advice["year"].iloc[0]
    before = [
        f"{'current F' if catch is None else f'a catch of {catch:g}'} in {some(at for at, _ in run)}"
        for catch, run in itertools.groupby(
            enumerate(result.settings["intermediate"], first), lambda one: one[1]
        )
    ]
    header = ("scenario", "catch", "F/F_MSY", "B/B_MSY at its start", "at its end")
    rows = [
        (
            row["scenario"] + f" ({row['status']})" * (row["status"] != "ok"),
            number(row["catch"]) if row["catch"] else "0",
            *(f"{row[name]:.2f}" for name in ("f_ratio", "start_b_ratio", "end_b_ratio")),
        )
        for row in result.advice.to_dict("records")
    ]
    after = f", after {' and '.join(before)}" * bool(before)
    return f"Catch in {year}{after} (the ICES rule takes the 35th percentile):\n{aligned([header, *rows])}"


def _kobe_matrix(result: Any) -> str:
    matrix = result.kobe_matrix.set_index("catch") if len(result.kobe_matrix) else pd.DataFrame()
    if matrix.empty:
        return ""
    matrix = matrix.iloc[:, :: -math.ceil(matrix.shape[1] / _MOST_KOBE_YEARS)].iloc[:, ::-1]
    rows = [(f"{catch:g}", *map(percent, chances)) for catch, *chances in matrix.itertuples()]
    return "Kobe matrix, the probability of B at or above B_MSY with F at or below F_MSY:\n" + aligned(
        [("catch", *matrix.columns), *rows]
    )


def _options(result: Any, options: pd.DataFrame, kind: str) -> str:
    if options.empty:
        return ""
    header = ("catch", "B/B_MSY", "95% interval", "B < B_MSY", "F > F_MSY", "collapse", "outcome")
    rows = [
        (
            *((row["scenario"], number(row["catch"])) if kind == "F" else (f"{row['catch']:g}",)),
            f"{row['end_b_ratio']:.2f}",
            f"{row['end_b_ratio_lower']:.2f} to {row['end_b_ratio_upper']:.2f}",
            *(percent(row[name]) for name in ("p_below_b_msy", "p_above_f_msy", "p_collapse")),
            row["outcome"],
        )
        for row in options.to_dict("records")
    ]
    years = (result.fishing_projections if kind == "F" else result.projections)["year"]
    table = aligned([("scenario",) * (kind == "F") + header, *rows])
    return (
        f"After a constant {kind} from {years.min()} to the end of {years.max()} "
        f"(collapse is B below {COLLAPSE:g} B_MSY):\n{table}"
    )


def number(value: float) -> str:
    if math.isnan(value):
        return "unknown"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:#.3g}".removesuffix(".")


def percent(probability: float) -> str:
    if math.isnan(probability):
        return "unknown"
    return "<1%" if probability < 0.01 else ">99%" if probability > 0.99 else f"{probability:.0%}"


def aligned(rows: list[tuple[str, ...]]) -> str:
    return text_table({header: cells for header, *cells in zip(*rows, strict=True)}, most_rows=len(rows))
