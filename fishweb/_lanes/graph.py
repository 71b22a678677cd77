"""A program as a graph of operations on scalars, simplified as it is built.

Equal operations are one node, operations on constants are folded, and each node belongs to the outermost
loop in which its arguments exist. No operation can trap, so any may be computed although it is not needed.

As in XLA, products fuse with sums, the terms of a sum may be regrouped, and the sign of a zero may be lost.
"""

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

BOOL = np.dtype(bool)
MOST_NODES = 2_000_000
# A table of computed numbers takes a vector on the stack for each.
_LONGEST_TABLES = {"constant": 20_000, "computed": 1_000}
_ROUTINE_DEPTH = 1_000_000  # Deeper than any loop, so that what its calls share moves out of it.
_NOT_PLAIN = {"table", "lookup", "patched", "call", "pass", "result"}


class Unsupported(Exception):
    """The function cannot be compiled to lanes. The message says what stood in the way."""


class Node:
    __slots__ = ("arguments", "detail", "dtype", "number", "operation", "region")

    def __init__(
        self,
        operation: str,
        dtype: np.dtype,
        arguments: tuple["Node", ...],
        detail: Any,
        region: "Region",
        number: int,
    ) -> None:
        self.operation, self.dtype, self.arguments = operation, dtype, arguments
        self.detail, self.region, self.number = detail, region, number

    @property
    def known(self) -> bool:
        """Whether it is a constant, whose value is `detail`."""
        return self.operation == "constant"


@dataclasses.dataclass(eq=False)
class Region:
    """The whole program, or the body of a loop that repeats while any lane's `going` is true."""

    depth: int
    items: list["Node | Region"] = dataclasses.field(default_factory=list)
    # For each value that a loop carries: what it starts as, and what a pass turns it into.
    carried: dict[Node, tuple[Node, Node]] = dataclasses.field(default_factory=dict)
    going: Node | None = None
    # The same for each long array, which stays in memory.
    held: dict[Node, tuple[Sequence[Node], Sequence[Node]]] = dataclasses.field(default_factory=dict)


@dataclasses.dataclass(eq=False)
class Buffer:
    """Room in memory for some vectors."""

    rows: int


@dataclasses.dataclass(eq=False)
class Routine:
    """Code that is written once and called from several places."""

    region: Region
    parameters: list[Node]
    results: list[Node]
    # What it takes from outside, which is stored once for all calls.
    captured: dict[Node, Node] = dataclasses.field(default_factory=dict)
    shared: Buffer = dataclasses.field(default_factory=lambda: Buffer(0))


class Stretch(NamedTuple):
    """Successive "rows" in memory, a "table" of constants, or the "same" number throughout."""

    kind: str
    nodes: Sequence[Node]


@dataclasses.dataclass(eq=False)
class Pass:
    """A loop through some stretches. Each result goes to its buffer entry by entry, or is summed."""

    routine: Routine
    outside: list[Node]
    count: int
    sources: list[Stretch]
    outputs: list[Buffer]
    summed: Sequence[bool]


# These take and give floats. Those that are no instruction of a processor are called from the C library.
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "sqrt": np.sqrt,
    "fabs": np.abs,
    "floor": np.floor,
    "ceil": np.ceil,
    "trunc": np.trunc,
    "nearbyint": np.rint,
    "copysign": np.copysign,
    "fmod": np.fmod,
    "atan2": np.arctan2,
    "erf": math.erf,
    "erfc": math.erfc,
    **{name: getattr(np, name) for name in ("exp2", "cbrt", "sin", "cos", "tan", "sinh", "cosh")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
}
COMPARISONS = {"lt": np.less, "le": np.less_equal, "eq": np.equal, "ne": np.not_equal}
_FOLDS = {
    **FUNCTIONS,
    **COMPARISONS,
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": lambda x, y: x / y if x.dtype.kind == "f" else (x - np.fmod(x, y)) // y,
    "neg": np.negative,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
    "shift_left": np.left_shift,
    "shift_right": np.right_shift,
}
_COMMUTATIVE = {"add", "mul", "and", "or", "xor", "eq", "ne"}
_NEUTRAL = {"add": 0, "sub": 0, "mul": 1, "div": 1, "or": 0, "xor": 0}


def needed_for(results: Sequence[Node], within: Region | None = None) -> set[Node | Region]:
    """What some results depend on, perhaps only as far back as the start of a region."""
    needed: set[Node | Region] = set()
    waiting = list(results)
    while waiting:
        node = waiting.pop()
        if node not in needed and (within is None or node.region.depth >= within.depth):
            needed.add(node)
            waiting += node.region.carried[node] if node.operation == "carried" else node.arguments
            if node.operation == "held":
                waiting += itertools.chain(*node.region.held[node])
            if node.operation == "result":
                needed.add(node.detail)
                waiting.append(node.detail.going)
    return needed


class Graph:
    def __init__(self) -> None:
        self.top = self._open = Region(0)
        self._nodes: dict[Any, Node] = {}
        self._count = 0
        self.routines: dict[Any, Routine | None] = {}

    def _new(
        self, operation: str, dtype: np.dtype, arguments: tuple[Node, ...], detail: Any, region: Region
    ) -> Node:
        self._count += 1
        if self._count > MOST_NODES:
            raise Unsupported(f"it has over {MOST_NODES:,} operations")
        node = Node(operation, dtype, arguments, detail, region, self._count)
        region.items.append(node)
        return node

    def _shared(self, operation: str, dtype: np.dtype, *arguments: Node, detail: Any = None) -> Node:
        key = operation, dtype, arguments, detail
        if key not in self._nodes:
            region = self.top
            for argument in arguments:
                if argument.region.depth > region.depth:
                    region = argument.region
            self._nodes[key] = self._new(operation, dtype, arguments, detail, region)
        return self._nodes[key]

    def input(self, dtype: np.dtype, place: Any) -> Node:
        return self._new("input", dtype, (), place, self.top)

    def constant(self, value: Any, dtype: np.dtype) -> Node:
        if dtype.kind not in "biu" and dtype not in (np.float32, np.float64):
            raise Unsupported(f"it uses {dtype} numbers")
        value = dtype.type(value)
        key = dtype, value.tobytes()
        if key not in self._nodes:
            self._nodes[key] = self._new("constant", dtype, (), value, self.top)
        return self._nodes[key]

    def apply(self, operation: str, first: Node, second: Any = None) -> Node:
        """An operation on one node or two of one type. `second` may be a plain number."""
        dtype = BOOL if operation in COMPARISONS else first.dtype
        if second is None:
            if first.known:
                return self.constant(_FOLDS[operation](first.detail), dtype)
            return self._shared(operation, dtype, first)
        if not isinstance(second, Node):
            second = self.constant(second, first.dtype)
        if first.dtype != second.dtype:
            raise Unsupported(f"it applies {operation} to {first.dtype} and {second.dtype}")
        if first.known and second.known:
            return self.constant(_FOLDS[operation](first.detail, second.detail), dtype)
        if operation in _COMMUTATIVE and (first.known or (not second.known and first.number > second.number)):
            first, second = second, first
        if second.known and second.detail == _NEUTRAL.get(operation):
            return first
        if second.known and dtype == BOOL and operation in ("and", "or"):
            return second if second.detail == (operation == "or") else first
        return self._shared(operation, dtype, first, second)

    def invert(self, node: Node) -> Node:
        return self.apply("xor", node, ~node.dtype.type(0))

    def select(self, which: Node, yes: Node, no: Node) -> Node:
        if yes is no or which.known:
            return yes if yes is no or which.detail else no
        if yes.operation == "select" and yes.arguments[2] is no:
            inner, yes, _ = yes.arguments
            which = self.apply("and", which, inner)
        return self._shared("select", yes.dtype, which, yes, no)

    def patched(self, value: Node, wrong: Node, function: str, *arguments: Node) -> Node:
        """`value`, or where that is `wrong`, a function of the C library, which is called only then."""
        if wrong.known:
            return self.apply(function, *arguments) if wrong.detail else value
        return self._shared("patched", value.dtype, value, wrong, *arguments, detail=function)

    def table(self, entries: Sequence[Node]) -> Node:
        """Numbers laid out in memory for `lookup`. Constants are its `detail`, and others its arguments."""
        kind = "constant" if all(entry.known for entry in entries) else "computed"
        if len(entries) > _LONGEST_TABLES[kind]:
            raise Unsupported(f"it looks up a table of over {_LONGEST_TABLES[kind]:,} {kind} numbers")
        if kind == "constant":
            return self._shared("table", entries[0].dtype, detail=tuple(entries))
        return self._shared("table", entries[0].dtype, *entries)

    def lookup(self, table: Node, index: Node) -> Node:
        """An index outside the table gives its last entry."""
        index, last = self.convert(index, np.dtype("u4")), len(table.detail or table.arguments) - 1
        index = self.select(self.apply("lt", index, last), index, self.constant(last, index.dtype))
        return self._shared("lookup", table.dtype, table, index)

    def convert(self, node: Node, dtype: np.dtype) -> Node:
        """The same number in another type. A float saturates as an integer, and NaN becomes 0."""
        if node.dtype == dtype:
            return node
        if dtype == BOOL:
            return self.apply("ne", node, 0)
        zero = self.constant(0, dtype)
        if not node.known:
            return self._shared("convert", dtype, node)
        if node.dtype.kind == "f" and dtype.kind != "f":
            limits, number = np.iinfo(dtype), float(node.detail)
            inside = min(max(number, limits.min), limits.max)
            return zero if np.isnan(number) else self.constant(int(inside), dtype)
        return self.constant(node.detail.astype(dtype), dtype)

    def bitcast(self, node: Node, dtype: np.dtype) -> Node:
        self.constant(0, dtype)  # Checks the type.
        if node.dtype == dtype:
            return node
        if node.dtype.itemsize != dtype.itemsize:
            raise Unsupported(f"it reads {node.dtype} as {dtype}")
        if node.known:
            return self.constant(node.detail.view(dtype), dtype)
        return self._shared("bitcast", dtype, node)

    def opened(
        self, dtypes: Sequence[np.dtype], body: Callable[[list[Node]], Sequence[Node]]
    ) -> tuple[Routine, list[Node]]:
        """`body(parameters) -> results` in a region of its own, and the nodes from outside that it uses."""
        outer = self._open
        region = self._open = Region(outer.depth + _ROUTINE_DEPTH)
        try:
            parameters = [self._new("parameter", dtype, (), row, region) for row, dtype in enumerate(dtypes)]
            routine = Routine(region, parameters, list(body(parameters)))
        finally:
            self._open = outer
        needed = needed_for(routine.results, within=region)
        region.items = [item for item in region.items if item in needed]
        used = (x for item in region.items if isinstance(item, Node) for x in item.arguments)
        return routine, list({node: None for node in used if node.region is not region})

    def run(self, work: Pass) -> Node:
        """Something that a pass's results depend on."""
        region, results = work.routine.region, work.routine.results
        used = [
            *work.outside,
            *(own.nodes[0] for own in work.sources),
            *(x for x in results if x.region is not region),
        ]
        return self._shared("pass", results[0].dtype, *used, detail=work)

    def rows(self, filler: Node, buffer: Buffer, dtype: np.dtype) -> list[Node]:
        """The numbers in a buffer, once `filler` has put them there."""
        return [self._shared("returned", dtype, filler, detail=(buffer, row)) for row in range(buffer.rows)]

    def routine(
        self, dtype: np.dtype, count: int, body: Callable[[list[Node]], Sequence[Node]]
    ) -> Routine | None:
        """`body(parameters) -> results` as a routine, if it is plain arithmetic on floats of one type."""
        routine, used = self.opened([dtype] * count, body)
        region, outside = routine.region, [node for node in used if not node.known]
        passed = (*outside, *(node for node in routine.results if node.region is region))
        plain = all(isinstance(item, Node) and item.operation not in _NOT_PLAIN for item in region.items)
        if not plain or any(node.dtype != dtype for node in passed):
            return None
        routine.shared.rows = len(outside)
        routine.captured = {node: self._stored(node, routine.shared, row) for row, node in enumerate(outside)}
        return routine

    def _stored(self, node: Node, buffer: Buffer, row: int) -> Node:
        return self._shared("stored", node.dtype, node, detail=(buffer, row))

    def call(self, routine: Routine, arguments: Sequence[Node]) -> list[Node]:
        buffer = Buffer(len(arguments) + len(routine.results))
        stored = [self._stored(node, buffer, row) for row, node in enumerate(arguments)]
        call = self._shared(
            "call", stored[0].dtype, *stored, *routine.captured.values(), detail=(routine, buffer)
        )
        return [
            node
            if node.region is not routine.region
            else arguments[node.detail]
            if node.operation == "parameter"
            else self._shared("returned", node.dtype, call, detail=(buffer, row))
            for row, node in enumerate(routine.results, start=len(arguments))
        ]

    def loop(
        self,
        going: Node,
        start: Sequence[Sequence[Node]],
        body: Callable[[Node, list[list[Node]]], tuple[Node, Sequence[Sequence[Node]]]],
        in_memory: Sequence[bool],
    ) -> list[list[Node]]:
        """Repeat `body(going, arrays) -> (again, arrays)`. A lane that is not going keeps its values."""
        outer = self._open
        region = self._open = Region(outer.depth + 1)
        try:
            now = self._new("carried", BOOL, (), None, region)
            values = [
                self._held(len(array), array[0].dtype, region)
                if held
                else [self._new("carried", node.dtype, (), None, region) for node in array]
                for array, held in zip(start, in_memory, strict=True)
            ]
            again, changed = body(now, values)
            region.going = self.apply("and", now, again)
            region.carried[now] = going, region.going
            for firsts, olds, news, held in zip(start, values, changed, in_memory, strict=True):
                if held:
                    region.held[olds[0].arguments[0]] = firsts, news
                for first, old, new in zip(firsts, olds, news, strict=True):
                    if not held:
                        region.carried[old] = first, self.select(now, new, old)
                    elif new is not old and new.operation == "returned" and _is_held(new, region):
                        raise Unsupported("a loop moves numbers within a long array")
        finally:
            self._open = outer
        outer.items.append(region)

        def after(node: Node) -> Node:
            return self._new("result", node.dtype, (node,), region, outer)

        return [
            self.rows(after(olds[0].arguments[0]), olds[0].detail[0], olds[0].dtype)
            if held
            else [first if new is old else after(new) for old in olds for first, new in [region.carried[old]]]
            for olds, held in zip(values, in_memory, strict=True)
        ]

    def _held(self, count: int, dtype: np.dtype, region: Region) -> list[Node]:
        buffer = Buffer(count)
        return self.rows(self._new("held", dtype, (), buffer, region), buffer, dtype)


def _is_held(node: Node, region: Region) -> bool:
    return node.arguments[0].operation == "held" and node.region is region
