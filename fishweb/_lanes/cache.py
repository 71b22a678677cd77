"""Compiled code on disk. It will be run, so only a folder that nobody else can write to is used."""

import contextlib
import hashlib
import os
import secrets
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

from fishweb._core.cache import cache_folder, trim
from fishweb._core.interrupt import uninterrupted

MOST_BYTES = 100_000_000


def versions(*folders: Path, packages: tuple[str, ...]) -> str:
    """A text that changes with the source in some folders, or with the version of a package."""
    digest = hashlib.sha256()
    for path in sorted(path for folder in folders for path in folder.glob("[!.]*.py")):
        digest.update(path.read_bytes())
    return " ".join([digest.hexdigest(), *map(version, packages)])


def _private_folder() -> Path | None:
    try:
        folder = cache_folder() / "lanes"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):
        return None
    shared = hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022)
    return None if shared else folder


def _checksum(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()


def cached(key: str, build: Callable[[], bytes]) -> bytes:
    """The code stored under a key, or else what `build` gives. Trouble with the disk costs only time."""
    folder = _private_folder()
    if folder is None:
        return build()
    entry = folder / f"{hashlib.sha256(key.encode()).hexdigest()}.o"
    with contextlib.suppress(OSError):
        stored = entry.read_bytes()
        if stored[:32] == _checksum(entry.name, stored[32:]):
            with contextlib.suppress(OSError):
                entry.touch()
            return stored[32:]
    code, draft = build(), entry.with_suffix(f".{secrets.token_hex(6)}")
    with contextlib.suppress(OSError), uninterrupted():
        try:
            with open(draft, "xb", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
                file.write(_checksum(entry.name, code) + code)
            draft.replace(entry)
        finally:
            draft.unlink(missing_ok=True)
        trim(folder.iterdir(), MOST_BYTES)
    return code
