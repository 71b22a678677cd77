"""A graph as LLVM's text, with each scalar a vector of lanes."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from fishweb._lanes.graph import (
    COMPARISONS,
    FUNCTIONS,
    Buffer,
    Node,
    Pass,
    Region,
    Routine,
    Stretch,
    needed_for,
)
from fishweb._lanes.stretches import stretches

ALIGNMENT = 64
_MOST_ON_STACK = 128  # Vectors in one buffer. A thread's stack may be small.
_INSTRUCTIONS = {"sqrt", "fabs", "floor", "ceil", "trunc", "nearbyint", "copysign"}
_FLOAT_COMPARISONS = {"lt": "olt", "le": "ole", "eq": "oeq", "ne": "une"}


def _element(dtype: np.dtype) -> str:
    if dtype.kind == "f":
        return "double" if dtype.itemsize == 8 else "float"
    return "i1" if dtype.kind == "b" else f"i{8 * dtype.itemsize}"


def _literal(constant: Node) -> str:
    is_float = constant.dtype.kind == "f"
    text = f"0x{int(np.float64(constant.detail).view('u8')):016X}" if is_float else int(constant.detail)
    return f"{_element(constant.dtype)} {text}"


def _in_order(items: list[Node | Region]) -> Iterator[Node | Region]:
    """A value that has one user is computed just before that user, so that it need not wait in memory."""
    for kind, group in itertools.groupby(items, type):
        nodes: list[Any] = list(group)
        if kind is Region:
            yield from nodes
            continue
        users = Counter(argument for node in nodes for argument in set(node.arguments))
        unwritten = set(nodes)
        for root in (node for node in nodes if users[node] != 1):
            stack = [root]
            while stack:
                if missing := next((x for x in stack[-1].arguments if x in unwritten), None):
                    stack.append(missing)
                else:
                    unwritten.discard(stack[-1])
                    yield stack.pop()


class _Names(dict[Node, str]):
    """A value that lies in memory anyway has no name, and is loaded afresh for each use."""

    def __init__(self, load: Callable[[Node], str]) -> None:
        self.load = load

    def __missing__(self, node: Node) -> str:
        return self.load(node)


class Writer:
    def __init__(self, lanes: int, needed: set[Node | Region]) -> None:
        self.lanes, self.needed = lanes, needed
        self.lines: list[str] = []
        self.declarations: dict[str, str] = {}
        self.stack: list[str] = []
        self.names = _Names(self.load)
        self.buffers: dict[Buffer, str] = {}
        self.routines: dict[Routine, str] = {}
        self.block, self.scratch = "entry", 0

    def type(self, dtype: np.dtype) -> str:
        return f"<{self.lanes} x {_element(dtype)}>"

    def typed(self, node: Node) -> str:
        return f"{self.type(node.dtype)} {self.names[node]}"

    def write(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def address(self, argument: int, row: int | str) -> str:
        return self.write(f"getelementptr i8, ptr %p{argument}, i64 {self.write(f'mul i64 %stride, {row}')}")

    def place(self, buffer: Buffer | int, row: int | str, dtype: np.dtype) -> str:
        """The address of a row of a buffer, or of one of the step's arguments."""
        if isinstance(buffer, int):
            return self.address(buffer, row)
        kind = self.type(dtype)
        if buffer not in self.buffers:
            name = self.buffers[buffer] = f"%buffer{len(self.buffers)}"
            if buffer.rows > _MOST_ON_STACK:
                self.stack.append(f"{name} = getelementptr i8, ptr %scratch, i64 {self.scratch}")
                self.scratch += -(-buffer.rows * self.lanes * dtype.itemsize // ALIGNMENT) * ALIGNMENT
            else:
                self.stack.append(f"{name} = alloca {kind}, i32 {max(buffer.rows, 1)}")
        return self.write(f"getelementptr {kind}, ptr {self.buffers[buffer]}, i64 {row}")

    def place_of(self, node: Node) -> str:
        buffer, row = node.detail
        return self.place(buffer, row, node.dtype)

    def store(self, value: str, address: str, dtype: np.dtype) -> None:
        self.lines.append(f"store {self.type(dtype)} {value}, ptr {address}, align {dtype.itemsize}")

    def spread(self, table: str, row: int | str, dtype: np.dtype) -> str:
        """An entry of a table of scalars, in every lane."""
        kind, element = self.type(dtype), _element(dtype)
        address = self.write(f"getelementptr {element}, ptr {table}, i64 {row}")
        scalar = self.write(f"load {element}, ptr {address}")
        first = self.write(f"insertelement {kind} poison, {element} {scalar}, i32 0")
        return self.write(
            f"shufflevector {kind} {first}, {kind} poison, <{self.lanes} x i32> zeroinitializer"
        )

    def entry(self, stretch: Stretch, index: str) -> str:
        first = stretch.nodes[0]
        if stretch.kind == "same":
            return self.names[first]
        if stretch.kind == "table":
            name, entries = f"@entries{len(self.lines)}", ", ".join(map(_literal, stretch.nodes))
            kind = f"[{len(stretch.nodes)} x {_element(first.dtype)}]"
            self.declarations[name] = f"{name} = private constant {kind} [{entries}]"
            return self.spread(name, index, first.dtype)
        buffer, row = first.detail
        address = self.place(buffer, self.write(f"add i64 {index}, {row}"), first.dtype)
        return self.write(f"load {self.type(first.dtype)}, ptr {address}, align {first.dtype.itemsize}")

    def counted(
        self, count: int, body: Callable[[str], Sequence[str]], sums: Sequence[np.dtype] = ()
    ) -> list[str]:
        """Run `body(index)` for each index, and sum the terms that it gives."""
        if count == 1:
            return list(body("0"))
        before, label = self.block, f"each{len(self.lines)}"
        self.lines += [f"br label %{label}", f"{label}:"]
        self.block, first_line = label, len(self.lines)
        index, *totals = (self.write("") for _ in range(1 + len(sums)))
        kinds, terms = [self.type(dtype) for dtype in sums], body(index)
        later = [
            self.write(f"fadd contract {kind} {a}, {b}")
            for kind, a, b in zip(kinds, totals, terms, strict=True)
        ]
        following = self.write(f"add i64 {index}, 1")
        for line, (kind, value) in enumerate(
            zip(["i64", *kinds], [following, *later], strict=True), first_line
        ):
            self.lines[line] += f"phi {kind} [zeroinitializer, %{before}], [{value}, %{self.block}]"
        more = self.write(f"icmp ult i64 {following}, {count}")
        self.lines += [f"br i1 {more}, label %{label}, label %after_{label}", f"after_{label}:"]
        self.block = f"after_{label}"
        return later

    def copy(self, nodes: Sequence[Node], buffer: Buffer | int, lanes: Node | None = None) -> None:
        """In some lanes, or in all."""

        def one(stretch: Stretch, first: int, index: str) -> tuple[()]:
            dtype, value = stretch.nodes[0].dtype, self.entry(stretch, index)
            address = self.place(
                buffer, first if index == "0" else self.write(f"add i64 {index}, {first}"), dtype
            )
            if lanes is not None:
                kind = self.type(dtype)
                old = self.write(f"load {kind}, ptr {address}")
                value = self.write(f"select {self.typed(lanes)}, {kind} {value}, {kind} {old}")
            self.store(value, address, dtype)
            return ()

        row = 0
        for stretch in stretches(nodes):
            self.counted(len(stretch.nodes), partial(one, stretch, row))
            row += len(stretch.nodes)

    def run_pass(self, work: Pass) -> str:
        routine = work.routine
        results = list(zip(routine.results, work.outputs, work.summed, strict=True))
        self.needed |= {*routine.region.items}

        def one(index: str) -> list[str]:
            for parameter, source in zip(routine.parameters, work.sources, strict=True):
                self.names[parameter] = self.entry(source, index)
            self.region(routine.region)
            for node, buffer, is_sum in results:
                if not is_sum:
                    self.store(self.names[node], self.place(buffer, index, node.dtype), node.dtype)
            return [self.names[node] for node, _, is_sum in results if is_sum]

        sums = [(buffer, node.dtype) for node, buffer, is_sum in results if is_sum]
        for total, (buffer, dtype) in zip(
            self.counted(work.count, one, [its for _, its in sums]), sums, strict=True
        ):
            self.store(total, self.place(buffer, 0, dtype), dtype)
        return ""

    def load(self, node: Node) -> str:
        return self.write(f"load {self.type(node.dtype)}, ptr {self.place_of(node)}")

    def call_routine(self, call: Node) -> str:
        (routine, buffer), dtype = call.detail, call.dtype
        if routine not in self.routines:
            self.routines[routine] = name = f"@routine{len(self.routines)}"
            writer = _RoutineWriter(self.lanes, routine)
            self.declarations |= {name: writer.definition(name, dtype), **writer.declarations}
        name, own, shared = (
            self.routines[routine],
            self.place(buffer, 0, dtype),
            self.place(routine.shared, 0, dtype),
        )
        self.lines.append(f"call void {name}(ptr {own}, ptr {shared}, ptr {name}_constants)")
        return ""

    def call(self, name: str, result: str, kind: str, arguments: Sequence[str]) -> str:
        self.declarations[name] = f"declare {result} @{name}({', '.join([kind] * len(arguments))})"
        return self.write(f"call {result} @{name}({', '.join(f'{kind} {value}' for value in arguments)})")

    def any_lane(self, node: Node) -> str:
        mask = self.write(f"bitcast {self.typed(node)} to i{self.lanes}")
        return self.write(f"icmp ne i{self.lanes} {mask}, 0")

    def region(self, region: Region) -> None:
        for item in _in_order([item for item in region.items if item in self.needed]):
            if isinstance(item, Region):
                self.loop(item)
            elif item.operation not in ("carried", "held", "parameter", "returned"):
                self.names[item] = self.node(item)

    def loop(self, region: Region) -> None:
        assert region.going is not None
        carried = [node for node in region.carried if node in self.needed]
        starts = [self.names[region.carried[node][0]] for node in carried]
        held = {node: arrays for node, arrays in region.held.items() if node in self.needed}
        for node, (start, _) in held.items():
            self.names[node] = ""
            self.copy(start, node.detail)
        before, label = self.block, f"loop{len(self.lines)}"
        self.lines += [f"br label %{label}", f"{label}:"]
        self.block, first_line = label, len(self.lines)
        for node in carried:
            self.names[node] = self.write("")
        self.region(region)
        spent = self.write(f"add i64 {self.write('load volatile i64, ptr %spent')}, 1")
        self.lines.append(f"store volatile i64 {spent}, ptr %spent")
        wanted = self.any_lane(region.going)
        again = self.write(f"and i1 {wanted}, {self.write(f'icmp sle i64 {spent}, %passes')}")
        changes = [self.names[region.carried[node][1]] for node in carried]
        for node, (_, changed) in held.items():
            self.copy(changed, node.detail, next(iter(region.carried)))
        for line, (start, changed, node) in enumerate(zip(starts, changes, carried, strict=True), first_line):
            self.lines[line] += (
                f"phi {self.type(node.dtype)} [{start}, %{before}], [{changed}, %{self.block}]"
            )
        self.lines += [f"br i1 {again}, label %{label}, label %after_{label}", f"after_{label}:"]
        self.block = f"after_{label}"

    def node(self, node: Node) -> str:
        operation, kind = node.operation, self.type(node.dtype)
        if operation == "constant":
            splat, name = f"splat ({_literal(node)})", f"@constant{len(self.declarations)}"
            if node.dtype.kind != "f" or node.detail == 0:
                return splat
            # Read once onto the stack. A literal would have its whole address loaded again at each use.
            self.declarations[name] = f"{name} = private constant {kind} {splat}"
            return self.write(f"load volatile {kind}, ptr {name}")
        if operation == "input":
            return self.write(f"load {kind}, ptr {self.address(*node.detail)}, align {node.dtype.itemsize}")
        if operation == "table":
            return self.table(node)
        if operation == "pass":
            return self.run_pass(node.detail)
        if operation == "call":
            return self.call_routine(node)
        first, *others = node.arguments
        if operation == "stored":
            self.store(self.names[first], self.place_of(node), node.dtype)
            return ""
        if operation == "lookup":
            return self.lookup(first, others[0])
        if operation == "result":
            return self.names[first]
        if operation == "select":
            return self.write(f"select {', '.join(map(self.typed, node.arguments))}")
        if operation == "bitcast":
            return self.write(f"bitcast {self.typed(first)} to {kind}")
        if operation == "convert":
            return self.convert(first, node.dtype)
        if operation in FUNCTIONS:
            return self.function(operation, node.arguments)
        if operation == "patched":
            return self.patched(node)
        if operation == "neg":
            start = f"fneg {kind}" if node.dtype.kind == "f" else f"sub {kind} zeroinitializer,"
            return self.write(f"{start} {self.names[first]}")
        return self.write(f"{_binary(operation, first.dtype)} {self.typed(first)}, {self.names[others[0]]}")

    def table(self, node: Node) -> str:
        if node.detail:
            name, entries = f"@table{node.number}", ", ".join(map(_literal, node.detail))
            kind = f"[{len(node.detail)} x {_element(node.dtype)}]"
            self.declarations[name] = f"{name} = private constant {kind} [{entries}]"
            return name
        name, kind = f"%table{node.number}", self.type(node.dtype)
        self.stack.append(f"{name} = alloca {kind}, i32 {len(node.arguments)}")
        for row, entry in enumerate(node.arguments):
            address = self.write(f"getelementptr {kind}, ptr {name}, i32 {row}")
            self.lines.append(f"store {self.typed(entry)}, ptr {address}")
        return name

    def lookup(self, table: Node, index: Node) -> str:
        """Lane by lane: few processors have a gather instruction that is faster."""
        vector, element = "poison", _element(table.dtype)
        width = 1 if table.detail else self.lanes
        for lane in range(self.lanes):
            row = self.write(f"extractelement {self.typed(index)}, i32 {lane}")
            place = f"ptr {self.names[table]}, i32 {row}, i32 {lane % width}"
            address = self.write(f"getelementptr [{width} x {element}], {place}")
            value = self.write(f"load {element}, ptr {address}")
            vector = self.write(
                f"insertelement {self.type(table.dtype)} {vector}, {element} {value}, i32 {lane}"
            )
        return vector

    def suffix(self, dtype: np.dtype) -> str:
        return f"v{self.lanes}{'f' if dtype.kind == 'f' else 'i'}{8 * dtype.itemsize}"

    def convert(self, node: Node, dtype: np.dtype) -> str:
        source, kind = node.dtype, self.type(dtype)
        if source.kind == "f" and dtype.kind != "f":
            sign = "s" if dtype.kind == "i" else "u"
            name = f"llvm.fpto{sign}i.sat.{self.suffix(dtype)}.{self.suffix(source)}"
            return self.call(name, kind, self.type(source), [self.names[node]])
        if source.kind == "f":
            instruction = "fpext" if dtype.itemsize > source.itemsize else "fptrunc"
        elif dtype.kind == "f":
            instruction = "sitofp" if source.kind == "i" else "uitofp"
        elif source.kind == "b" or dtype.itemsize > source.itemsize:
            instruction = "sext" if source.kind == "i" else "zext"
        else:
            instruction = "trunc" if dtype.itemsize < source.itemsize else "bitcast"
        return self.write(f"{instruction} {self.typed(node)} to {kind}")

    def patched(self, node: Node) -> str:
        value, wrong, *arguments = node.arguments
        before, label, kind = self.block, f"patch{node.number}", self.type(node.dtype)
        # The weights keep the spills that a call needs off the usual path.
        rarely = '!prof !{!"branch_weights", i32 1, i32 100000}'
        needed, usual = self.any_lane(wrong), self.names[value]
        self.lines += [f"br i1 {needed}, label %{label}, label %after_{label}, {rarely}", f"{label}:"]
        called = self.function(node.detail, arguments)
        mended = self.write(f"select {self.typed(wrong)}, {kind} {called}, {self.typed(value)}")
        self.lines += [f"br label %after_{label}", f"after_{label}:"]
        self.block = f"after_{label}"
        return self.write(f"phi {kind} [{usual}, %{before}], [{mended}, %{label}]")

    def function(self, operation: str, arguments: Sequence[Node]) -> str:
        dtype = arguments[0].dtype
        kind, element = self.type(dtype), _element(dtype)
        if operation in _INSTRUCTIONS:
            names = [self.names[argument] for argument in arguments]
            return self.call(f"llvm.{operation}.{self.suffix(dtype)}", kind, kind, names)
        vector, name = "poison", operation + "f" * (element == "float")
        for lane in range(self.lanes):
            scalars = [self.write(f"extractelement {self.typed(x)}, i32 {lane}") for x in arguments]
            value = self.call(name, element, element, scalars)
            vector = self.write(f"insertelement {kind} {vector}, {element} {value}, i32 {lane}")
        return vector


class _RoutineWriter(Writer):
    """Its constants are a table of scalars, read in order, which takes far less of the cache than vectors."""

    def __init__(self, lanes: int, routine: Routine) -> None:
        super().__init__(lanes, set())
        self.routine, self.constants = routine, []
        self.own = Buffer(0)
        self.buffers = {self.own: "%own", routine.shared: "%shared"}

    def load(self, node: Node) -> str:
        kind = self.type(node.dtype)
        if not node.known:
            buffer, row = (
                (self.own, node.detail)
                if node.region is self.routine.region
                else self.routine.captured[node].detail
            )
            return self.write(f"load {kind}, ptr {self.place(buffer, row, node.dtype)}")
        if node.dtype != self.routine.parameters[0].dtype or node.detail == 0:
            return f"splat ({_literal(node)})"
        self.constants.append(_literal(node))
        return self.spread("%constants", len(self.constants) - 1, node.dtype)

    def definition(self, name: str, dtype: np.dtype) -> str:
        region = self.routine.region
        stores = [
            Node("stored", dtype, (node,), (self.own, row), region, 0)
            for row, node in enumerate(self.routine.results, start=len(self.routine.parameters))
            if node.region is region and node.operation != "parameter"
        ]
        self.needed = needed_for(stores)
        self.region(Region(region.depth, [*region.items, *stores]))
        table = f"[{len(self.constants)} x {_element(dtype)}] [{', '.join(self.constants)}]"
        return "\n".join(
            [
                f"{name}_constants = private constant {table}",
                f"define internal void {name}(ptr noalias %own, ptr noalias %shared, ptr noalias %constants)",
                "#0 {",
                *self.lines,
                "ret void\n}",
            ]
        )


def _binary(operation: str, dtype: np.dtype) -> str:
    if dtype.kind == "f":
        return (
            f"fcmp {_FLOAT_COMPARISONS[operation]}" if operation in COMPARISONS else f"f{operation} contract"
        )
    sign = "s" if dtype.kind == "i" else "u"
    if operation in COMPARISONS:
        return f"icmp {operation if operation in ('eq', 'ne') else sign + operation}"
    special = {"div": f"{sign}div", "shift_left": "shl", "shift_right": "ashr" if sign == "s" else "lshr"}
    return special.get(operation, operation)
