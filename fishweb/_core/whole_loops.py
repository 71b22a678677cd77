"""Has XLA compile each of fishweb's loops into one CPU kernel, which jax 0.12 does unasked.

Sampling and the Kalman filter are three to five times as fast that way. XLA reads XLA_FLAGS once for a
process, and `jit` cannot pass this option, so it is added to the options of each compilation that fishweb
itself asks for. The user's own code is compiled as it would be without fishweb.
"""

import functools
import sys
import traceback
from typing import Any

OPTION = "xla_cpu_small_while_loop_byte_threshold"


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def _field(number: int, content: bytes) -> bytes:
    """One field of a protocol buffer."""
    return _varint(number << 3 | 2) + _varint(len(content)) + content


# executable_build_options.debug_options.xla_backend_extra_options[OPTION]
_SETTING = _field(3, _field(3, _field(500, _field(1, OPTION.encode()) + _field(2, b"100000000"))))


def _asked_by_fishweb() -> bool:
    frames = traceback.walk_stack(sys._getframe(2))
    return any(frame.f_globals.get("__name__", "").startswith("fishweb.") for frame, _ in frames)


def compile_whole_loops(jax: Any) -> None:
    compiler: Any = sys.modules.get("jax._src.compiler")
    if jax.__version_info__ >= (0, 12) or not hasattr(compiler, "get_compile_options"):
        return
    plain = compiler.get_compile_options

    @functools.wraps(plain)
    def get_compile_options(*arguments: Any, **keywords: Any) -> Any:
        options = plain(*arguments, **keywords)
        # Of two entries the later wins, and that is the user's if they have set the option.
        return (
            options.ParseFromString(_SETTING + options.SerializeAsString())
            if _asked_by_fishweb()
            else options
        )

    compiler.get_compile_options = get_compile_options
