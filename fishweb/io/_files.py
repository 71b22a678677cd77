"""Checking paths before the work starts, and replacing files atomically after it."""

import os
import re
import secrets
import shutil
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from fishweb._core.errors import ComputationError, InputError
from fishweb._core.interrupt import on_interrupt, uninterrupted
from fishweb.io._cells import trim

FIGURE_SUFFIXES = (".png", ".pdf", ".svg")
RESULT_SUFFIXES = (".csv", ".json", ".nc", ".html", *FIGURE_SUFFIXES)


def check_output(path: str | os.PathLike[str], suffixes: Sequence[str] = RESULT_SUFFIXES) -> Path:
    """Refuse a path that could not be written."""
    target = Path(path).expanduser()
    if target.suffix.lower() not in suffixes:
        raise InputError(f"Cannot write {target}: end its name with one of {', '.join(suffixes)}.")
    try:
        if target.is_dir():
            raise InputError(f"Cannot write {target}: it is a folder. Give a file name.")
        if not target.parent.is_dir():
            raise InputError(f"Cannot write {target}: there is no folder {target.parent}. Create it first.")
        # Not by tempfile, which on Windows takes a refusal for a name in use, and tries two billion more.
        with uninterrupted():
            trial = _draft_for(target)
            trial.open("xb").close()
            trial.unlink()
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}. Choose another place.") from None
    return target


def _draft_for(target: Path) -> Path:
    return target.with_name(f".draft-{secrets.token_hex(6)}{target.suffix}")


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Yield a draft path with the target's suffix; it becomes the target only if all goes well.

    A command's Ctrl-C waits for the block, so do anything slow but the writing itself beforehand.
    """
    try:
        destination = target.resolve()
        draft = _draft_for(destination).with_suffix(target.suffix)
        with uninterrupted(), on_interrupt(draft.unlink):
            try:
                yield draft
                with draft.open("rb+") as written:
                    os.fsync(written.fileno())
                if destination.exists():
                    shutil.copymode(destination, draft)
                draft.replace(destination)
            finally:
                with suppress(OSError):
                    draft.unlink()
    except OSError as error:
        # HDF5 puts several lines of its own into `strerror`.
        cause = os.strerror(error.errno) if error.errno else error
        raise ComputationError(
            f"Could not write {target}: {cause}. Earlier files are unchanged; "
            "free some space or choose another place."
        ) from None


def write_bytes(target: Path, content: bytes) -> None:
    with replacing(target) as draft:
        draft.write_bytes(content)


def read_bytes(path: Path, *, most: int) -> bytes:
    """A user's file, or an error that says why it cannot be had."""
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder. Give the name of a file.")
    try:
        with path.open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > most
            content = b"" if too_large else file.read(most + 1)
    except FileNotFoundError:
        raise InputError(f"There is no file {path}. Check its name and folder.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except ValueError:
        raise InputError(f"{str(path)[:60]!r} is not a file name.") from None
    if too_large or len(content) > most:
        raise InputError(f"{path} is larger than the limit of {most / 1e6:g} MB. Keep only what is needed.")
    return content


def normalised(value: Any, folder: Path | None = None) -> Any:
    """Text, or lists and dicts of it, spelt as cells are. A value that names a file in `folder` is kept."""
    if isinstance(value, str):
        if value.isascii() or (folder is not None and os.path.exists(folder / os.path.expanduser(value))):
            return value
        return trim(value) or value
    if isinstance(value, list):
        return [normalised(item, folder) for item in value]
    if not isinstance(value, dict):
        return value
    entries = {}
    for key, item in value.items():
        if (name := normalised(key)) in entries:
            raise InputError(f"{name} is there twice, in two spellings that look alike. Remove one.")
        entries[name] = normalised(item, folder)
    return entries


def quoting_advice(text: str, error: Exception) -> str:
    """A sentence to add if a TOML text broke at a letter such as ņ."""
    place = re.search(r"line (\d+), column (\d+)", str(error))
    if place is None or text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1].isascii():
        return ""
    return ' Put straight double quotes around a name that has letters beyond A to Z, as in "reņģe".'


def read_toml(path: Path, *, most: int, example: str) -> dict[str, Any]:
    """A user's TOML file. `example` names the bundled one that shows its form."""
    content = read_bytes(path, most=most)
    try:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    text = re.sub(r"\r\n?", "\n", text)
    try:
        return normalised(tomllib.loads(text), path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        advice = f"{quoting_advice(text, error)} See `fishweb example {example}`."
        raise InputError(f"{path} is not valid TOML: {error}.{advice}") from None
