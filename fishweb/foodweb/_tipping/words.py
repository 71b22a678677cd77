"""Thresholds in words."""

from typing import Any

import pandas as pd


def kind_name(kind: str) -> str:
    return "Hopf point" if kind == "hopf" else kind.replace("_", " ")


def name_of(row: Any) -> str:
    """A threshold in two or three words."""
    if row["collapse"]:
        return f"collapse of {row['species']}"
    return f"invasion point of {row['species']}" if row["kind"] == "invasion" else kind_name(row["kind"])


def orbit_name(period: Any, seasonless: bool) -> str:
    if pd.isna(period):
        return "cycle" if seasonless else "irregular cycle"
    return f"{period}-year cycle" if period > 1 else "equilibrium" if seasonless else "yearly orbit"


def meaning(row: dict[Any, Any], seasonless: bool) -> str:
    """What happens at a threshold that is neither a collapse nor a recovery."""
    orbit, species = orbit_name(row["period"], seasonless), row["species"]
    words = {
        "fold": f"the {orbit} ends, and the community jumps",
        "invasion": f"rare {species} neither grows nor declines on one {orbit} without it",
        "period_doubling": f"the {orbit} begins to alternate",
        "cycle_onset": f"{'a Hopf point;' if seasonless else 'longer'} cycles branch off the {orbit}",
        "hopf": f"a Hopf point; cycles of {row.get('cycle_period', 0):.4g} years branch off the {orbit}",
    }.get(row["kind"], f"one {orbit} loses {species}, but another attractor still holds it")
    return f"{row['kind']}: {words}"


def fates(rows: list[dict[Any, Any]], path: str) -> list[str]:
    """A clause for each collapse, and then for each recovery."""
    collapses, recoveries = [], []
    for row in rows:
        value, species = f"{row[path]:.4g}", row["species"]
        if row["method"] == "simulation" and f"{row['lower']:.4g}" != f"{row['upper']:.4g}":
            value = f"about {value} (between {row['lower']:.4g} and {row['upper']:.4g}, by simulation)"
        moves, side = ("rises", "below") if row["direction"] == "rising" else ("falls", "above")
        if row["kind"] == "exchange":
            other = row["replaced_by"]
            collapses.append(
                f"{species} and {other} change places at {value}: below it {species} wins, and above it "
                f"{other}"
            )
        elif row["collapse"] and row["kind"] == "invasion":
            back = f", and returns {side} it" * bool(row["recovery"])
            collapses.append(f"{species} fades away when {path} {moves} past {value}{back}")
        elif row["collapse"]:
            other = f", and gives way to {row['replaced_by']}" if row.get("replaced_by") else ""
            collapses.append(f"{species} collapses when {path} {moves} past {value}{other}")
        else:
            recoveries.append(f"once lost, {species} can return only {side} {value}")
    return collapses + recoveries
