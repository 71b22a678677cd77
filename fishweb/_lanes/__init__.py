"""Compiles a JAX function of one point to native code that runs a point in each SIMD lane.

`lowering` turns a jaxpr into a `graph` of scalar operations, `writer` and `emit` make that LLVM vector code,
and `native` compiles and loads it. Whatever is not understood exactly raises `Unsupported`.
"""

from fishweb._lanes.cache import versions
from fishweb._lanes.graph import Unsupported
from fishweb._lanes.lowering import entry_by_entry, subroutine
from fishweb._lanes.program import Program, compile_step
from fishweb._lanes.sparse import Sparse
from fishweb._lanes.targets import TARGETS, Target, host

__all__ = [
    "TARGETS",
    "Program",
    "Sparse",
    "Target",
    "Unsupported",
    "compile_step",
    "entry_by_entry",
    "host",
    "subroutine",
    "versions",
]
