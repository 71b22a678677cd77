"""Process-wide JAX settings. Importing this module does not import JAX."""

import os
import sys
from pathlib import Path

# Lets XLA compile a whole while loop into one CPU kernel, which jax 0.12 does unasked.
WHOLE_LOOP_OPTION = "xla_cpu_small_while_loop_byte_threshold"
_EXTRA_OPTIONS = "--xla_backend_extra_options="


def configure_jax() -> None:
    """Turn on float64 and whole-loop compilation, leaving the user's own settings alone."""
    if "JAX_ENABLE_X64" not in os.environ:
        os.environ["JAX_ENABLE_X64"] = "1"
        if "jax" in sys.modules:
            sys.modules["jax"].config.update("jax_enable_x64", True)
    flags = os.environ.get("XLA_FLAGS", "")
    if WHOLE_LOOP_OPTION not in flags:
        option = f"{_EXTRA_OPTIONS}{WHOLE_LOOP_OPTION}=100000000"
        merged = (
            flags.replace(_EXTRA_OPTIONS, option + ",") if _EXTRA_OPTIONS in flags else f"{flags} {option}"
        )
        os.environ["XLA_FLAGS"] = merged.strip()


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fishweb"


def cache_compiled_code() -> None:
    """Keep compiled code on disk between runs. Call before JAX is imported."""
    try:
        folder = Path(os.environ.get("JAX_COMPILATION_CACHE_DIR") or cache_folder())
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return  # Without a writable home the only loss is compile time.
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")


def core_count() -> int:
    """The cores that this process may use, which on a cluster is fewer than the machine has."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
