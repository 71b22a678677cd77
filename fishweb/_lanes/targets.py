"""The processors for which code can be generated."""

import dataclasses
from functools import cache

from fishweb._lanes.graph import Unsupported


@dataclasses.dataclass(frozen=True)
class Target:
    name: str
    triple: str
    processor: str
    features: str
    bits: int  # Of a vector register.

    @property
    def is_x86(self) -> bool:
        return self.triple.startswith("x86_64")


_X86 = "x86_64-unknown-linux-gnu"
TARGETS = {
    target.name: target
    for target in (
        Target("SSE2", _X86, "x86-64", "", 128),
        Target("AVX2", _X86, "x86-64-v3", "", 256),
        Target("AVX-512", _X86, "x86-64-v4", "", 512),
        Target("NEON", "aarch64-unknown-linux-gnu", "generic", "+neon", 128),
    )
}


@cache
def host() -> Target:
    """This machine's own processor, with all that it can do."""
    try:
        import llvmlite.binding as llvm
    except (ImportError, OSError) as error:
        raise Unsupported(f"llvmlite does not load ({error})") from error
    triple = llvm.get_process_triple()
    try:
        features = llvm.get_host_cpu_features()
    except RuntimeError:
        features = llvm.FeatureMap()  # Then the processor's name decides them.
    if triple.startswith("x86_64"):
        name = "AVX-512" if features.get("avx512f") else "AVX2" if features.get("avx2") else "SSE2"
    elif triple.startswith(("aarch64", "arm64")):
        name = "NEON"
    else:
        raise Unsupported(f"this processor is {triple}")
    return Target(name, triple, llvm.get_host_cpu_name(), features.flatten(), TARGETS[name].bits)
