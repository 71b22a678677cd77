"""Opening a model."""

import os
from pathlib import Path

from fishweb import datasets
from fishweb._core.errors import InputError
from fishweb.foodweb._models.file import read_text
from fishweb.foodweb._models.web import FoodWeb, from_toml


def baltic() -> FoodWeb:
    """Central Baltic cod and clupeids, after Soudijn et al. (2021)."""
    return load(datasets.path("baltic"))


def load(path: str | os.PathLike[str]) -> FoodWeb:
    """Read a model file. `fishweb example baltic` writes one to start from."""
    text = read_text(Path(path))
    try:
        return from_toml(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
