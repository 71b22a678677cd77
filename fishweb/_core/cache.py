"""Where compiled code is kept between commands, and the upkeep that JAX's cache lacks."""

import functools
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

MOST_BYTES = 500_000_000
_SUFFIX = "-cache"  # Of JAX's entries.


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fishweb"


def trim(entries: Iterable[Path], most_bytes: int) -> None:
    """Remove the entries that have gone unused for longest."""
    found = []
    for path in entries:
        with suppress(OSError):  # Another command may be trimming too.
            found.append((path.stat(), path))
    for status, path in sorted(found, key=lambda entry: -entry[0].st_mtime_ns):
        most_bytes -= status.st_size
        if most_bytes < 0:
            with suppress(OSError):
                path.unlink()


def cache_compiled_code(jax: Any) -> None:
    """Keep compiled code on disk between commands, where the user has not named a place of their own."""
    chosen = jax.config.jax_compilation_cache_dir
    if not chosen:
        try:
            cache_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        except (OSError, RuntimeError):
            return  # Without a writable home the only loss is compile time.
        jax.config.update("jax_compilation_cache_dir", str(cache_folder()))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    store: Any = sys.modules.get("jax._src.compilation_cache")
    known = hasattr(store, "get_executable_and_time") and hasattr(store, "put_executable_and_time")
    if known and "://" not in str(chosen):
        _rebuild_damaged(store, Path(chosen or cache_folder()))
        if not chosen:
            _keep_bounded(store, cache_folder())


def _rebuild_damaged(store: Any, folder: Path) -> None:
    """JAX never overwrites an entry, so it would warn of a damaged one and compile anew on every run."""
    read = store.get_executable_and_time

    @functools.wraps(read)
    def get(cache_key: str, *arguments: Any, **keywords: Any) -> Any:
        entry = folder / f"{cache_key}{_SUFFIX}"
        try:
            found = read(cache_key, *arguments, **keywords)
        except Exception:
            if not os.path.isfile(entry):
                raise
            with suppress(OSError):
                entry.unlink()
            return None, None
        with suppress(OSError):
            os.utime(entry)
        return found

    store.get_executable_and_time = get


def _keep_bounded(store: Any, folder: Path) -> None:
    """JAX's own bound needs a further package, and fails on entries that were written without it."""
    write = store.put_executable_and_time

    @functools.wraps(write)
    def put(*arguments: Any, **keywords: Any) -> None:
        with suppress(OSError):  # A full disk costs only time.
            write(*arguments, **keywords)
            trim(folder.glob(f"*{_SUFFIX}"), MOST_BYTES)

    store.put_executable_and_time = put
