"""Long arrays stay in memory: each stretch of numbers that lie side by side is worked through in a loop."""

import itertools
from collections.abc import Callable, Iterator, Sequence

from fishweb._lanes.graph import Buffer, Graph, Node, Pass, Stretch

_SHORTEST = 8  # Fewer numbers are worked on one by one.


def _link(node: Node, following: Node, lying: Sequence[str]) -> str | None:
    if node.known and following.known:
        return "table"
    if node is following:
        return "same"
    alike = node.operation == following.operation and node.arguments == following.arguments
    if alike and node.operation in lying and following.detail == (node.detail[0], node.detail[1] + 1):
        return "rows"
    return None


def _aligned(arrays: Sequence[Sequence[Node]], lying: Sequence[str]) -> Iterator[list[Stretch]]:
    """Arrays of one length cut at the same places, into stretches and single numbers."""
    links = zip(
        *([_link(*pair, lying) for pair in itertools.pairwise(array)] for array in arrays), strict=True
    )
    done = place = 0

    def singles(end: int) -> Iterator[list[Stretch]]:
        return ([Stretch("same", [array[at]]) for array in arrays] for at in range(done, end))

    for kinds, alike in itertools.groupby(links):
        first, place = max(place, done), place + len(list(alike))
        if None not in kinds and place + 1 - first >= _SHORTEST:
            yield from singles(first)
            yield [Stretch(kind, array[first : place + 1]) for kind, array in zip(kinds, arrays, strict=True)]
            done = place + 1
    yield from singles(len(arrays[0]))


def stretches(nodes: Sequence[Node]) -> list[Stretch]:
    """For copying. An input counts singly, since the copy may overwrite it."""
    return [own for (own,) in _aligned([nodes], ["returned"])]


def mapped(
    g: Graph,
    arrays: Sequence[Sequence[Node]],
    body: Callable[[list[Node]], list[Node]],
    summed: Sequence[bool],
) -> list[list[Node]]:
    """The results of `body` for each entry of the arrays, or for those that are `summed`, their one sum."""
    results: list[list[Node]] = [[] for _ in summed]
    for sources in _aligned(arrays, ("input", "returned")):
        found = body([own.nodes[0] for own in sources]) if len(sources[0].nodes) == 1 else None
        parts = _in_one_pass(g, sources, body, summed) if found is None else [[node] for node in found]
        for result, part, is_sum in zip(results, parts, summed, strict=True):
            if is_sum and result:
                result[0] = g.apply("add", result[0], part[0])
            else:
                result += part
    return results


def _in_one_pass(
    g: Graph, sources: list[Stretch], body: Callable[[list[Node]], list[Node]], summed: Sequence[bool]
) -> list[list[Node]]:
    count, changing = len(sources[0].nodes), [own for own in sources if own.kind != "same"]

    def of_changing(parameters: list[Node]) -> list[Node]:
        given = iter(parameters)
        return body([own.nodes[0] if own.kind == "same" else next(given) for own in sources])

    routine, outside = g.opened([own.nodes[0].dtype for own in changing], of_changing)
    outputs = [Buffer(1 if is_sum else count) for is_sum in summed]
    done = g.run(Pass(routine, outside, count, changing, outputs, summed))
    return [g.rows(done, buffer, node.dtype) for buffer, node in zip(outputs, routine.results, strict=True)]
