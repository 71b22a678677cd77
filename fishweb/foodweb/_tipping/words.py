"""Thresholds in words."""

from typing import Any

import pandas as pd

from fishweb._core.text import amount


def kind_name(kind: str) -> str:
    return "Hopf point" if kind == "hopf" else kind.replace("_", " ")


def name_of(row: Any) -> str:
    """A threshold in two or three words."""
    if row["collapse"]:
        return f"collapse of {row['species']}"
    if row.get("recovery"):
        return f"return of {row['species']}"
    return f"invasion point of {row['species']}" if row["kind"] == "invasion" else kind_name(row["kind"])


def orbit_name(period: Any, seasonless: bool) -> str:
    if pd.isna(period):
        return "cycle" if seasonless else "irregular cycle"
    return f"{period}-year cycle" if period > 1 else "equilibrium" if seasonless else "yearly orbit"


def meaning(row: dict[Any, Any], seasonless: bool) -> str:
    """What happens at a threshold that is neither a collapse nor a recovery."""
    orbit, species = orbit_name(row["period"], seasonless), row["species"]
    onward = {"rising": " as the parameter rises", "falling": " as the parameter falls"}.get(
        row["direction"], ""
    )
    outcome = f"{species} {_change(row)}" if abs(row["jump"] - 1) > 0.1 else "the community jumps"
    words = {
        "fold": f"the {orbit} ends{onward}, and {f'{species} is lost from it' if row['lost'] else outcome}",
        "invasion": f"rare {species} neither grows nor declines on one {orbit} without it",
        "period_doubling": f"the {orbit} begins to alternate",
        "cycle_onset": f"{'a Hopf point;' if seasonless else 'longer'} cycles branch off the {orbit}",
        "hopf": f"a Hopf point; cycles of {row.get('cycle_period', 0):.4g} years branch off the {orbit}",
    }.get(row["kind"], f"one {orbit} loses {species}, but another attractor still holds it")
    return f"{row['kind']}: {words}"


def _change(row: dict[Any, Any]) -> str:
    if row["jump"] < 1:
        return f"drops by {min(1 - row['jump'], 0.99):.0%}"
    return f"rises {amount(row['jump'], 2)}-fold" if row["jump"] >= 2 else f"rises by {row['jump'] - 1:.0%}"


def jumps(rows: list[dict[Any, Any]], path: str) -> list[str]:
    """A clause for each abrupt change in a species that stays."""
    return [
        f"{'once low, ' * (row['jump'] > 1)}{row['species']} abruptly {_change(row)} when {path} "
        f"{'rises' if row['direction'] == 'rising' else 'falls'} past {amount(row[path])}"
        for row in rows
    ]


def side(row: dict[Any, Any], path: str, onward: bool) -> str:
    """The side of a threshold that its direction leads to, or else the other, such as: above 0.48."""
    about = row["method"] == "simulation" and amount(row["lower"]) != amount(row["upper"])
    way = "above" if (row["direction"] == "rising") == onward else "below"
    return f"{way} {'about ' * about}{amount(row[path])}"


def fates(rows: list[dict[Any, Any]], path: str) -> list[str]:
    """A clause for each collapse, and then for each recovery."""
    collapses, recoveries = [], []
    for row in rows:
        value, species = amount(row[path]), row["species"]
        if row["method"] == "simulation" and amount(row["lower"]) != amount(row["upper"]):
            value = (
                f"about {value} (between {amount(row['lower'])} and {amount(row['upper'])}, by simulation)"
            )
        moves, way = ("rises", "below") if row["direction"] == "rising" else ("falls", "above")
        if row["kind"] == "exchange":
            other = row["replaced_by"]
            collapses.append(
                f"{species} and {other} change places at {value}: below it {species} wins, and above it "
                f"{other}"
            )
        elif row["collapse"] and row["kind"] == "invasion":
            back = f", and returns {way} it" * bool(row["recovery"])
            collapses.append(f"{species} fades away when {path} {moves} past {value}{back}")
        elif row["collapse"]:
            other = f", and gives way to {row['replaced_by']}" if row.get("replaced_by") else ""
            collapses.append(f"{species} collapses when {path} {moves} past {value}{other}")
        else:
            fades = ", where one of its states also fades away" * bool(row["lost"])
            recoveries.append(f"once lost, {species} can return only {way} {value}{fades}")
    return collapses + recoveries
