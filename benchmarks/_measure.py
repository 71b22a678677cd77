"""Timing and memory helpers for the benchmarks. Run each as `python -m benchmarks.NAME`."""

import platform
import resource
import sys
import time
from importlib.metadata import version
from pathlib import Path

from fishweb._core.runtime import core_count

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"


def print_machine():
    import jax

    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    cpu = next((line.split(":")[1].strip() for line in lines if "model name" in line), platform.processor())
    device = jax.devices()[0]
    print(
        f"{cpu}, {core_count()} cores; device {device.platform} ({device.device_kind}); jax {version('jax')}"
    )


def timed(work):
    """Seconds taken and the value. `work` must wait for its own result."""
    start = time.perf_counter()
    value = work()
    return time.perf_counter() - start, value


def cold_and_warm(work, repeats=3):
    """Seconds for the first call, the best of the later ones, and the value."""
    cold, value = timed(work)
    return cold, min(timed(work)[0] for _ in range(repeats)), value


def peak_megabytes():
    """This process's peak resident memory so far."""
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, ru_maxrss begins at the parent's size.
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6
