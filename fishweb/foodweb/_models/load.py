"""Opening a model."""

import os
import re
import runpy
import shlex
import sys
from pathlib import Path

from fishweb import datasets
from fishweb._core.errors import InputError
from fishweb.foodweb._models.equations.functions import is_users, place_of
from fishweb.foodweb._models.file import MOST_BYTES, read_text
from fishweb.foodweb._models.web import FoodWeb, from_toml
from fishweb.io._files import read_bytes

# The files of an Ecopath model, and what `fishweb ecopath` needs with each.
_ECOPATH_INPUTS = dict.fromkeys([".eiixml", ".xml", ".ewemdb", ".eweaccdb"], "") | dict.fromkeys(
    [".csv", ".xlsx"], " --diet FILE"
)


def baltic() -> FoodWeb:
    """Central Baltic cod and clupeids, after Soudijn et al. (2021)."""
    return load(datasets.path("baltic"))


def load(path: str | os.PathLike[str]) -> FoodWeb:
    """Read a model file, or run a `.py` file and take its variable `web`.

    `fishweb example baltic` and `fishweb example equations` write one of each to start from.
    """
    if Path(path).suffix.lower() == ".py":
        return _run(Path(path).expanduser())
    _refuse_ecopath_input(Path(path))
    text = read_text(Path(path))
    try:
        web = from_toml(text, typed=True)
        web._model.check_runnable()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return web


def _refuse_ecopath_input(path: Path) -> None:
    suffix = path.suffix.lower()
    if suffix in _ECOPATH_INPUTS and os.path.isfile(path):
        raise InputError(
            f"{path} is not a model file. If it is an Ecopath model, make one with `fishweb ecopath "
            f"{shlex.quote(str(path))}{_ECOPATH_INPUTS[suffix]} -o web.toml` (fishweb.foodweb.ecopath), "
            "and give that."
        )


def _run(path: Path) -> FoodWeb:
    read_bytes(path, most=MOST_BYTES)  # For its messages.
    folder = str(path.resolve().parent)
    before = set(sys.modules)
    sys.path.insert(0, folder)  # As for a script, so that it can import its neighbours.
    try:
        variables = runpy.run_path(str(path), run_name="fishweb_model")
    except SyntaxError as error:
        if error.lineno is None:
            raise InputError(f"{path}: {error.msg}. Save it as UTF-8 text.") from None
        raise InputError(
            f"{error.filename}, line {error.lineno}: {error.msg}. Correct the Python there."
        ) from None
    except (Exception, SystemExit) as error:
        message = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        placed = re.match(r".+, line \d+", message)
        raise InputError(
            message
            if placed
            else f"{place_of(error, str(path), quoted=not isinstance(error, InputError))}: {message}"
        ) from None
    finally:
        if folder in sys.path:
            sys.path.remove(folder)
        # Else another model, or this one after an edit, would get these neighbours in place of its own.
        for name in set(sys.modules) - before:
            file = getattr(sys.modules[name], "__dict__", {}).get("__file__")
            if is_users(file) and Path(file).is_relative_to(folder):  # pyright: ignore[reportArgumentType]
                del sys.modules[name]
    if not isinstance(web := variables.get("web"), FoodWeb):
        found = (
            f"its variable web is a {type(web).__name__}" if "web" in variables else "it has no variable web"
        )
        raise InputError(
            f"{path}: {found}. Add web = fw.foodweb.from_equations(...), "
            "outside any function and any `if __name__`."
        )
    return web
