"""From LLVM's text to a function in this process, through llvmlite."""

import ctypes
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from fishweb._lanes.graph import FUNCTIONS, Unsupported
from fishweb._lanes.targets import Target

_LAST_LLVM_TRIED = 22
_POINTER, _WHOLE = ctypes.c_void_p, ctypes.c_int64
# ctypes frees the GIL during a call, so threads run side by side.
_SIGNATURE = ctypes.CFUNCTYPE(_WHOLE, _POINTER, _WHOLE, _POINTER, _POINTER, *[_WHOLE] * 6, _POINTER)


@cache
def _llvm() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    return llvm


def _machine(target: Target) -> Any:
    kind = _llvm().Target.from_triple(target.triple)
    # The large code model, since the loader may put code and constants any distance apart.
    return kind.create_target_machine(
        cpu=target.processor, features=target.features, opt=2, codemodel="jitdefault", jit=True
    )


def _module(text: str, target: Target) -> Any:
    module = _llvm().parse_assembly(text)
    module.triple = target.triple
    module.verify()
    return module


@contextmanager
def _order_kept() -> Iterator[None]:
    """LLVM's own scheduler spills more than the order that it is given. An option that it lacks is fatal."""
    known = _llvm().llvm_version_info[0] <= _LAST_LLVM_TRIED
    try:
        if known:
            _llvm().set_option("", "-enable-misched=false")
        yield
    finally:
        if known:
            _llvm().set_option("", "-enable-misched=true")


def object_code(text: str, target: Target) -> bytes:
    try:
        with _order_kept():
            return _machine(target).emit_object(_module(text, target))
    except RuntimeError as error:
        raise Unsupported(f"LLVM refused it ({str(error).strip().splitlines()[0]})") from error


def assembly(text: str, target: Target) -> str:
    return _machine(target).emit_assembly(_module(text, target))


@cache
def _link_c_library() -> None:
    """LLVM ends the process if a function is missing, so each is looked up first."""
    library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    for name in (name + ending for name in FUNCTIONS if name != "fabs" for ending in ("", "f")):
        if not hasattr(library, name):
            raise Unsupported(f"the C library lacks {name}")
        _llvm().add_symbol(name, ctypes.cast(getattr(library, name), _POINTER).value)


def load(code: bytes, target: Target) -> Callable[..., int]:
    llvm = _llvm()
    _link_c_library()
    try:
        llvm.check_jit_execution()
    except OSError as error:
        raise Unsupported("this system forbids running generated code") from error
    engine = llvm.create_mcjit_compiler(_module("", target), _machine(target))
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    function: Any = _SIGNATURE(engine.get_function_address("run"))
    function.engine = engine  # It owns the code.
    return function
