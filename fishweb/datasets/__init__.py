"""Bundled models and tables. Each folder here lists its own in `examples.toml`."""

import tomllib
from pathlib import Path

from fishweb._core.errors import unknown_name

__all__ = ["describe", "files", "path"]


def _catalogue() -> dict[str, tuple[str, list[Path]]]:
    return {
        name: (entry["description"], [listing.parent / file for file in entry["files"]])
        for listing in sorted(Path(__file__).parent.glob("*/examples.toml"))
        for name, entry in tomllib.loads(listing.read_text(encoding="utf-8")).items()
    }


def describe() -> dict[str, str]:
    """The name of every example, with what it holds and where it comes from."""
    return {name: description for name, (description, _) in _catalogue().items()}


def files(name: str) -> list[Path]:
    """All files of an example, the main one first."""
    catalogue = _catalogue()
    if name not in catalogue:
        raise unknown_name("example", name, catalogue)
    return catalogue[name][1]


def path(name: str) -> Path:
    """The main file of an example."""
    return files(name)[0]
