"""How fishweb sets up JAX. It changes no environment variable, and does not itself import JAX."""

import importlib.util
import os
import sys
import traceback
from collections.abc import Callable
from typing import Any

from fishweb._core.errors import reason
from fishweb._core.whole_loops import compile_whole_loops


def when_jax_loads(action: Callable[[Any], None]) -> None:
    """Call `action(jax)` now if JAX is loaded, or else at the end of its import."""
    if "jax" in sys.modules:
        action(sys.modules["jax"])
    else:
        sys.meta_path.insert(0, _AfterJax(action))


class _AfterJax:
    def __init__(self, action: Callable[[Any], None]) -> None:
        self.action, self.searching = action, False

    def find_spec(self, name: str, *_: Any) -> Any:
        if name != "jax" or self.searching:
            return None
        self.searching = True
        try:
            spec: Any = importlib.util.find_spec(name)
        finally:
            self.searching = False
        if spec is not None:
            load = spec.loader.exec_module
            spec.loader.exec_module = lambda module: (load(module), self.action(module))
        return spec


def configure_jax() -> None:
    """Make 64-bit numbers the default, unless the user has chosen."""
    # JAX keeps no record of whether its False was chosen, so the importing program's own text must tell.
    chosen = "jax" in sys.modules and any(
        "jax_enable_x64" in frame.f_code.co_consts for frame, _ in traceback.walk_stack(sys._getframe(1))
    )

    def configure(jax: Any) -> None:
        if not chosen and "JAX_ENABLE_X64" not in os.environ:
            jax.config.update("jax_enable_x64", True)
        compile_whole_loops(jax)
        _shorten_cuda_failure(jax)

    when_jax_loads(configure)


def _shorten_cuda_failure(jax: Any) -> None:
    """With the CUDA plugin and no GPU, JAX logs a traceback and then carries on with the CPU."""
    import logging

    def shorten(record: logging.LogRecord) -> bool:
        error = record.exc_info[1] if record.exc_info else None
        if error is None or "plugin" not in str(record.msg) or "cuda" not in str(record.args):
            return True
        record.msg = "Notice: JAX found no GPU that it can use (%s). JAX_PLATFORMS=cpu hides this line."
        record.args, record.exc_info = (reason(error),), None
        return jax.config.jax_platforms != "cpu"

    logging.getLogger("jax._src.xla_bridge").addFilter(shorten)


def core_count() -> int:
    """The cores that this process may use, which on a cluster is fewer than the machine has."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
