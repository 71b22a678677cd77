"""A graph as a whole LLVM module, whose driver repeats it for many points."""

from collections.abc import Sequence

import numpy as np

from fishweb._lanes.graph import (
    Graph,
    Node,
    needed_for,
)
from fishweb._lanes.targets import Target
from fishweb._lanes.writer import Writer

# Steps every tile of lanes through every row of the record, from `first` until the passes through loops are
# spent. A step that alone needs more of them stores nothing.
_DRIVER = """
define i64 @run(ptr %given, i64 %given_step, ptr %carry, ptr %record, i64 %record_step, i64 %stride,
                i64 %count, i64 %first, i64 %end, i64 %passes, ptr %scratch) #0 {{
entry:
{flush}
  br label %next
next:
  %position = phi i64 [%first, %entry], [%after, %next]
  %left = phi i64 [%passes, %entry], [%still, %next]
  %tile = udiv i64 %position, %count
  %turn = urem i64 %position, %count
  %column = mul i64 %tile, {tile_bytes}
  %given_skip = mul i64 %turn, %given_step
  %given_at = add i64 %given_skip, %column
  %record_skip = mul i64 %turn, %record_step
  %record_at = add i64 %record_skip, %column
  %a = getelementptr i8, ptr %given, i64 %given_at
  %b = getelementptr i8, ptr %carry, i64 %column
  %c = getelementptr i8, ptr %record, i64 %record_at
  %spent = call i64 @step(ptr %a, ptr %b, ptr %c, i64 %stride, i64 %passes, ptr %scratch)
  %still = sub i64 %left, %spent
  %completed = icmp sle i64 %spent, %passes
  %advance = zext i1 %completed to i64
  %after = add i64 %position, %advance
  %unfinished = icmp ult i64 %after, %end
  %able = icmp sgt i64 %still, 0
  %more = and i1 %unfinished, %able
  br i1 %more, label %next, label %done
done:
{restore}
  ret i64 %after
}}
attributes #0 = {{ noinline nounwind "min-legal-vector-width"="{bits}" "prefer-vector-width"="{bits}" }}
"""
# Subnormal numbers are very slow, so they count as zero, as they do in XLA.
_X86_MODE = {
    "flush": """  %saved = alloca i32
  %flushing = alloca i32
  call void @llvm.x86.sse.stmxcsr(ptr %saved)
  %mode = load i32, ptr %saved
  %new_mode = or i32 %mode, 32832
  store i32 %new_mode, ptr %flushing
  call void @llvm.x86.sse.ldmxcsr(ptr %flushing)""",
    "restore": "  call void @llvm.x86.sse.ldmxcsr(ptr %saved)",
    "declarations": "declare void @llvm.x86.sse.stmxcsr(ptr)\ndeclare void @llvm.x86.sse.ldmxcsr(ptr)",
}
_ARM_MODE = {
    "flush": """  %mode = call i64 @llvm.aarch64.get.fpcr()
  %new_mode = or i64 %mode, 16777216
  call void @llvm.aarch64.set.fpcr(i64 %new_mode)""",
    "restore": "  call void @llvm.aarch64.set.fpcr(i64 %mode)",
    "declarations": "declare i64 @llvm.aarch64.get.fpcr()\ndeclare void @llvm.aarch64.set.fpcr(i64)",
}


def emit(
    graph: Graph, carry: Sequence[Node], record: Sequence[Node], dtype: np.dtype, target: Target
) -> tuple[str, int]:
    """A module whose `run` repeats the graph, and the bytes of scratch memory that it needs.

    The graph reads arguments 0 and 1, and replaces argument 1.
    """
    writer = Writer(target.bits // (8 * dtype.itemsize), needed_for([*carry, *record]))
    # The alignment is the whole stack frame's, so that no spilled vector straddles two cache lines.
    writer.lines += ["%spent = alloca i64, align 64", "store volatile i64 1, ptr %spent"]
    writer.region(graph.top)
    spent = writer.write("load volatile i64, ptr %spent")
    completed = writer.write(f"icmp sle i64 {spent}, %passes")
    writer.lines += [f"br i1 {completed}, label %keep, label %leave", "keep:"]
    writer.block = "keep"
    writer.copy(carry, 1)
    writer.copy(record, 2)
    writer.lines += ["br label %leave", "leave:", f"ret i64 {spent}"]
    mode = _X86_MODE if target.is_x86 else _ARM_MODE
    text = "\n".join(
        [
            "define internal i64 @step(ptr %p0, ptr %p1, ptr %p2, i64 %stride, i64 %passes, ptr %scratch)",
            "#0 {\nentry:",
            *writer.stack,
            *writer.lines,
            "}",
            _DRIVER.format(**mode, bits=target.bits, tile_bytes=target.bits // 8),
            mode["declarations"],
            *writer.declarations.values(),
        ]
    )
    return text, writer.scratch
