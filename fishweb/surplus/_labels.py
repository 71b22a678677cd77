"""How the summaries and figures of `fit` and `power` name stocks and the covariate."""

from collections.abc import Sequence
from typing import Any

from fishweb._core.errors import InputError, unknown_name

MOST_ROWS = 100
Names = str | Sequence[str] | None


def choose_stocks(available: Sequence[str], asked: Names, most: int) -> tuple[list[str], str]:
    """The stocks to draw, and a note if some are left out."""
    names = list(available if asked is None else [asked] if isinstance(asked, str) else asked)
    if not names:
        raise InputError("stocks is empty. Name at least one, or leave it out.")
    for name in set(names) - set(available):
        raise unknown_name("fitted stock", name, available)
    return names[:most], f" (first {most} of {len(names):,} stocks)" if len(names) > most else ""


def shortened(name: str) -> str:
    return name if len(name) <= 32 else f"{name[:20]}…{name[-11:]}"


def covariate_step(settings: dict[str, Any]) -> str:
    """The step in the covariate that theta refers to."""
    return f"{'SD' if settings['standardise'] == 'z-score' else 'unit'} of {settings['covariate']}"
