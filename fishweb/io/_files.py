"""Checking paths before the work starts, and replacing files atomically after it."""

import os
import re
import secrets
import shutil
import tempfile
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fishweb._core.errors import ComputationError, InputError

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
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}. Choose another place.") from None
    return target


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Yield a draft path with the target's suffix; it becomes the target only if all goes well."""
    destination = target.resolve()
    draft = destination.with_name(f".draft-{secrets.token_hex(6)}{target.suffix}")
    try:
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        if destination.exists():
            shutil.copymode(destination, draft)
        draft.replace(destination)
    except OSError as error:
        raise ComputationError(
            f"Could not write {target}: {error.strerror or error}. Earlier files are unchanged; "
            "free some space or choose another place."
        ) from None
    finally:
        draft.unlink(missing_ok=True)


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


def read_toml(path: Path, *, most: int, example: str) -> dict[str, Any]:
    """A user's TOML file. `example` names the bundled one that shows its form."""
    content = read_bytes(path, most=most)
    try:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        return tomllib.loads(re.sub(r"\r\n?", "\n", text))
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}. See `fishweb example {example}`.") from None
