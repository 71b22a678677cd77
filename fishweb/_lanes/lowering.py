"""From a jaxpr to a graph. Each lane gets the result that the function would give for its point alone."""

import inspect
import math
from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal

from fishweb._lanes import arrays, elementwise, indexing, sparse
from fishweb._lanes.arrays import Nodes, constants, each
from fishweb._lanes.graph import BOOL, Graph, Node, Unsupported
from fishweb._lanes.stretches import mapped

_MOST_UNROLLED = 16
_SUBROUTINE, _ENTRY_BY_ENTRY = "lanes_subroutine", "lanes_entry_by_entry"
_LONG = 64
_LARGEST_ARRAY, _LONGEST_AXIS = 250_000, 90_000
_ON_ARRAYS = arrays.RULES | indexing.RULES | sparse.RULES
_CALLS = {
    **dict.fromkeys(("jit", "pjit", "remat2"), "jaxpr"),
    **dict.fromkeys(("closed_call", "custom_jvp_call", "custom_vjp_call"), "call_jaxpr"),
}
# Equinox's primitives only matter under vmap or grad, so their own plain implementations are compiled.
_EQUINOX = {
    *("maybe_set", "select_if_vmap", "nonbatchable", "nondifferentiable", "nondifferentiable_backward"),
    *("unvmap_all", "unvmap_any", "unvmap_max"),
}
# Options that cannot change a result, or that repeat what the shapes say. Any other that a rule does not
# take must be None, so that a new version of JAX cannot change a meaning unnoticed.
_HINTS = {
    *(
        "weak_type",
        "precision",
        "accuracy",
        "unique_indices",
        "indices_are_sorted",
        "update_consts",
        "is_stable",
    ),
    *("unroll", "linear", "_split_transpose", "num_consts", "num_carry", "ft_in", "ft_out"),
}


@cache
def _options_of(rule: Callable[..., Any]) -> set[str]:
    parameters = inspect.signature(rule).parameters.values()
    return {parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY}


def _understood(rule: Callable[..., Any], equation: Any) -> dict[str, Any]:
    taken = _options_of(rule)
    for name, value in equation.params.items():
        if name not in taken and name not in _HINTS and value is not None:
            raise Unsupported(f"it uses {equation.primitive.name} with the option {name}")
    return {name: value for name, value in equation.params.items() if name in taken}


def _check_sizes(jaxpr: Any) -> None:
    """Before any work, since every entry of an array becomes a Python object."""
    inside = (variable for equation in jaxpr.eqns for variable in (*equation.invars, *equation.outvars))
    for variable in (*jaxpr.constvars, *inside):
        shape = getattr(variable.aval, "shape", ())
        if math.prod(shape) > _LARGEST_ARRAY or max(shape, default=0) > _LONGEST_AXIS:
            raise Unsupported(f"it uses an array of {math.prod(shape):,} numbers")


def evaluate(g: Graph, active: Node, program: Any, arguments: Sequence[Nodes]) -> list[Nodes]:
    """The results of a jaxpr. Loops take no steps in the lanes that are not `active`."""
    jaxpr = getattr(program, "jaxpr", program)
    _check_sizes(jaxpr)
    values = {
        variable: constants(g, value, variable.aval.dtype)
        for variable, value in zip(jaxpr.constvars, getattr(program, "consts", ()), strict=True)
    }
    values.update(zip(jaxpr.invars, arguments, strict=True))

    def read(variable: Any) -> Nodes:
        if isinstance(variable, Literal):
            return constants(g, variable.val, variable.aval.dtype)  # pyright: ignore[reportAttributeAccessIssue]
        return values[variable]

    equation: Any
    for equation in jaxpr.eqns:
        results = _apply(g, active, equation, [read(variable) for variable in equation.invars])
        for variable, result in zip(equation.outvars, results, strict=True):
            values[variable] = result = np.asarray(result, object)
            promised: Any = variable.aval
            if result.shape != promised.shape or (result.size and result.flat[0].dtype != promised.dtype):
                raise Unsupported(f"it uses {equation.primitive.name} in an unknown way")
    return [read(variable) for variable in jaxpr.outvars]


def _apply(g: Graph, active: Node, equation: Any, inputs: list[Nodes]) -> Sequence[Any]:
    primitive = equation.primitive
    if rule := elementwise.RULES.get(primitive.name):
        return [each(partial(rule, g, **_understood(rule, equation)), *inputs)]
    if rule := _ON_ARRAYS.get(primitive.name):
        results = rule(g, *inputs, **_understood(rule, equation))
        return results if primitive.multiple_results else [results]
    if rule := CONTROL.get(primitive.name):
        return rule(g, active, equation, inputs, **_understood(rule, equation))
    if primitive.name in _CALLS and equation.params.get("name") == _SUBROUTINE:
        return _call(g, active, equation.params[_CALLS[primitive.name]], inputs)
    if primitive.name in _CALLS and equation.params.get("name") == _ENTRY_BY_ENTRY:
        return _in_passes(g, equation.params[_CALLS[primitive.name]], inputs)
    if primitive.name in _CALLS:
        return evaluate(g, active, equation.params[_CALLS[primitive.name]], inputs)
    if primitive.name in (*_EQUINOX, "call_hi_primitive"):
        types = tuple((given.aval.shape, given.aval.dtype) for given in equation.invars)
        return evaluate(g, active, _implementation(primitive, types, tuple(equation.params.items())), inputs)
    raise Unsupported(f"it uses {primitive.name}")


def subroutine(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """`jax.jit` of a function of one vector, whose code the lanes then write once, however often it is used.

    That compiles sooner, and keeps long code within the processor's caches. A call costs its copying.
    """

    def named(vector: Any) -> Any:
        return function(vector)

    named.__name__ = _SUBROUTINE
    return jax.jit(named)


def _call(g: Graph, active: Node, program: Any, inputs: list[Nodes]) -> list[Nodes]:
    """The last input is the vector. Any before it are what the function closed over."""
    *fixed, vector = inputs

    def body(parameters: list[Node]) -> list[Node]:
        results = evaluate(g, g.constant(True, BOOL), program, [*fixed, np.array(parameters, object)])
        return [node for result in results for node in result.flat]

    key = program, *(node for array in fixed for node in array.flat)
    if key not in g.routines:
        g.routines[key] = g.routine(vector[0].dtype, len(vector), body)
    if (routine := g.routines[key]) is None:
        return evaluate(g, active, program, inputs)
    shapes = [its.shape for its in program.out_avals]
    results = np.array(g.call(routine, list(vector)), object)
    parts = np.split(results, np.cumsum([math.prod(shape) for shape in shapes])[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]


def entry_by_entry(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jax.jit` of a function that the lanes run as a loop through long vectors, and so do not unroll.

    Its arguments are scalars and vectors of one length. Its results are worked out entry by entry, and may
    at last be summed.
    """

    def named(*arguments: Any) -> Any:
        return function(*arguments)

    named.__name__ = _ENTRY_BY_ENTRY
    return jax.jit(named)


def _in_passes(g: Graph, program: Any, inputs: list[Nodes]) -> list[Nodes]:
    jaxpr, (length,) = program.jaxpr, {len(array) for array in inputs if array.ndim}
    sums = {equation.outvars[0] for equation in jaxpr.eqns if equation.primitive.name == "reduce_sum"}
    summed = [variable in sums for variable in jaxpr.outvars]
    shapes = [() if is_sum else (length,) for is_sum in summed]
    if shapes != [its.shape for its in program.out_avals] or any(
        not isinstance(x, Literal) and x in sums for equation in jaxpr.eqns for x in equation.invars
    ):
        raise Unsupported("it uses a sum before the end of a pass through long vectors")
    arrays = [list(np.broadcast_to(array, length)) for array in inputs]
    results = mapped(g, arrays, partial(_of_one_entry, g, program, sums), summed)
    return [np.array(result, object).reshape(shape) for result, shape in zip(results, shapes, strict=True)]


def _of_one_entry(g: Graph, program: Any, sums: set[Any], arguments: list[Node]) -> list[Node]:
    """Each vector is one of its entries, and each of the `sums` is its term."""
    jaxpr = getattr(program, "jaxpr", program)
    values = dict(zip(jaxpr.invars, arguments, strict=True))

    def read(x: Any) -> Node:
        return g.constant(x.val, np.dtype(x.aval.dtype)) if isinstance(x, Literal) else values[x]  # pyright: ignore

    for equation in jaxpr.eqns:
        name, inputs = equation.primitive.name, [read(variable) for variable in equation.invars]
        if rule := elementwise.RULES.get(name):
            results = [rule(g, *inputs, **_understood(rule, equation))]
        elif name in _CALLS:
            results = _of_one_entry(g, equation.params[_CALLS[name]], set(), inputs)
        elif equation.outvars[0] in sums or (
            name == "broadcast_in_dim" and equation.outvars[0].aval.ndim < 2
        ):
            results = inputs
        else:
            raise Unsupported(f"it uses {name} in a pass through long vectors")
        values.update(zip(equation.outvars, results, strict=True))
    return [read(variable) for variable in jaxpr.outvars]


@lru_cache(maxsize=256)
def _implementation(primitive: Any, types: Any, options: Any) -> Any:
    shapes = (jax.ShapeDtypeStruct(*its) for its in types)
    # From jax 0.12, some functions are one primitive that knows its own expansion.
    plain = primitive.to_lojax if primitive.name == "call_hi_primitive" else primitive.impl
    return jax.make_jaxpr(partial(plain, **dict(options)))(*shapes)


def _cond(g: Graph, active: Node, equation: Any, inputs: list[Nodes], *, branches: Any) -> list[Nodes]:
    index, operands = inputs[0][()], inputs[1:]
    if index.known:
        return evaluate(g, active, branches[int(index.detail)], operands)
    chosen: list[Nodes] = []
    for number, branch in enumerate(branches):
        here = g.apply("eq", index, number)
        results = evaluate(g, g.apply("and", active, here), branch, operands)
        chosen = [
            each(partial(g.select, here), *pair) for pair in zip(results, chosen or results, strict=True)
        ]
    return chosen


def _repeat(
    g: Graph,
    active: Node,
    test: Callable[[Node, list[Nodes]], Node],
    body: Callable[[Node, list[Nodes]], list[Nodes]],
    start: list[Nodes],
    *,
    may_be_short: bool,
    keeps_memory: bool,
) -> list[Nodes]:
    # A short loop of known length, such as that over a solver's stages, is unrolled.
    carry = start
    for _ in range(_MOST_UNROLLED if may_be_short and not keeps_memory else 0):
        again = test(active, carry)
        if not again.known:
            break
        if not again.detail:
            return carry
        carry = body(active, carry)

    def flat(values: list[Nodes]) -> list[list[Node]]:
        return [list(array.flat) for array in values]

    def shaped(parts: list[list[Node]]) -> list[Nodes]:
        return [np.array(part, object).reshape(array.shape) for part, array in zip(parts, start, strict=True)]

    def one_pass(going: Node, parts: list[list[Node]]) -> tuple[Node, list[list[Node]]]:
        changed = body(going, shaped(parts))
        return test(going, changed), flat(changed)

    in_memory = [keeps_memory and x.size >= _LONG and x.flat[0].dtype.kind == "f" for x in start]
    return shaped(g.loop(g.apply("and", active, test(active, start)), flat(start), one_pass, in_memory))


def _has_passes(program: Any) -> bool:
    """Whether some `entry_by_entry` lies within, which shows that its long arrays belong in memory."""
    return any(
        equation.params.get("name") == _ENTRY_BY_ENTRY
        or any(_has_passes(inner) for inner in equation.params.values() if hasattr(inner, "eqns"))
        for equation in program.eqns
    )


def _while(
    g: Graph,
    active: Node,
    equation: Any,
    inputs: list[Nodes],
    *,
    cond_jaxpr: Any,
    cond_nconsts: int,
    body_jaxpr: Any,
    body_nconsts: int,
) -> list[Nodes]:
    first_carried = cond_nconsts + body_nconsts
    return _repeat(
        g,
        active,
        lambda going, carry: evaluate(g, going, cond_jaxpr, inputs[:cond_nconsts] + carry)[0][()],
        lambda going, carry: evaluate(g, going, body_jaxpr, inputs[cond_nconsts:first_carried] + carry),
        inputs[first_carried:],
        may_be_short=all(inner.primitive.name != "while" for inner in body_jaxpr.eqns),
        keeps_memory=_has_passes(body_jaxpr),
    )


def _scan(
    g: Graph, active: Node, equation: Any, inputs: list[Nodes], *, jaxpr: Any, length: int, reverse: bool
) -> list[Nodes]:
    def unstacked(outside: Any, inside: Any) -> int:
        return sum(a.aval.shape == b.aval.shape for a, b in zip(outside, inside, strict=True))

    # Read from the shapes, because the options that say so differ between versions of JAX.
    step = getattr(jaxpr, "jaxpr", jaxpr)
    whole, carried = unstacked(equation.invars, step.invars), unstacked(equation.outvars, step.outvars)
    fixed, carry, stacked = inputs[: whole - carried], inputs[whole - carried : whole], inputs[whole:]
    outputs = [np.empty(variable.aval.shape, object) for variable in equation.outvars[carried:]]
    if stacked or outputs:
        for position in reversed(range(length)) if reverse else range(length):
            results = evaluate(g, active, jaxpr, [*fixed, *carry, *(x[position, ...] for x in stacked)])
            carry = results[:carried]
            for output, result in zip(outputs, results[carried:], strict=True):
                output[position, ...] = result
        return [*carry, *outputs]
    return _repeat(
        g,
        active,
        lambda _, carry: g.apply("lt", carry[0][()], length),
        lambda going, carry: [
            np.asarray(g.apply("add", carry[0][()], 1), object),
            *evaluate(g, going, jaxpr, fixed + carry[1:]),
        ],
        [constants(g, 0, np.int64), *carry],
        may_be_short=length < _MOST_UNROLLED,
        keeps_memory=_has_passes(jaxpr),
    )[1:]


CONTROL: dict[str, Callable[..., list[Nodes]]] = {"cond": _cond, "while": _while, "scan": _scan}


def lower(function: Callable[..., Any], sizes: Sequence[int], dtype: np.dtype) -> tuple[Graph, list[Nodes]]:
    """The graph of a function from some vectors to others. An input's place is (argument, row)."""
    traced = jax.make_jaxpr(function)(*(jax.ShapeDtypeStruct((size,), dtype) for size in sizes))
    g = Graph()
    inputs = [
        np.array([g.input(dtype, (argument, row)) for row in range(size)], object)
        for argument, size in enumerate(sizes)
    ]
    try:
        with np.errstate(all="ignore"):
            return g, evaluate(g, g.constant(True, BOOL), traced, inputs)
    except Unsupported:
        raise
    except Exception as error:
        # The function itself is sound, since JAX traced it. So this is a jaxpr of an unforeseen form.
        raise Unsupported(f"its jaxpr has an unknown form ({type(error).__name__}: {error})") from error
