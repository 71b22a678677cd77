"""Predators' steepest declines against the fishing of predator and prey (Soudijn et al. 2021)."""

from typing import TYPE_CHECKING

from fishweb._core.lazy import lazy_exports as _lazy_exports

if TYPE_CHECKING:
    from fishweb.decline._api import analyse
    from fishweb.decline._result import DeclineAnalysis

__all__ = ["DeclineAnalysis", "analyse"]

__getattr__, __dir__ = _lazy_exports(__name__)
