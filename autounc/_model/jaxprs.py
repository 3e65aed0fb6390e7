"""The toolkit for jaxprs: walk them, find what is live, rewrite them, and interpret them by rules.

How JAX records calls, branches and loops differs between its versions, and is known only here.
Sets of variables hold their `id`, because a literal operand cannot be hashed.
"""

import abc
import functools
import math
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var

from autounc._arrays import Array

Value = TypeVar("Value")

_Answer = TypeVar("_Answer")

_ELEMENTWISE_NAMES = """
abs acos acosh acospi add add_any and asin asinh asinpi atan atan2 atan2pi atanh atanpi bessel_i0e
bessel_i1e cbrt ceil clamp complex conj convert_element_type copy cos cosh cospi digamma div eq erf
erf_inv erfc exp exp2 exp2m1 expm1 floor fma fmuladd ge gt igamma igammac imag integer_pow is_finite
le lgamma log log1p log2 log2p1 logistic lt max min mul ne neg not one_minus_square or polygamma
polynomial pow real regularized_incomplete_beta rem round rsqrt select_n sign sin sinh sinpi sqrt
square stop_gradient sub tan tanh tanpi xor zeta
"""
# Each element of the result depends on the operands' elements at the same place alone.
ELEMENTWISE = frozenset(_ELEMENTWISE_NAMES.split())
# Calls whose derivative comes from a rule, and not from their body.
CUSTOM_RULES = frozenset(["custom_jvp_call", "custom_vjp_call", "call_hi_primitive"])
_CALLS = CUSTOM_RULES | {"checkpoint", "closed_call", "eval_jaxpr", "jit", "remat2"}
LOOPS = frozenset(["scan", "while"])


def _broadcast(p: Mapping[str, Any], x: np.ndarray) -> list[np.ndarray]:
    sizes = dict(zip(p["broadcast_dimensions"], x.shape, strict=True))
    ordered = x.transpose(np.argsort(p["broadcast_dimensions"]))
    shape = [sizes.get(axis, 1) for axis in range(len(p["shape"]))]
    return [np.broadcast_to(ordered.reshape(shape), p["shape"])]


def _slice(p: Mapping[str, Any], x: np.ndarray) -> list[np.ndarray]:
    strides = p["strides"] or [1] * x.ndim
    index: Any = (*map(slice, p["start_indices"], p["limit_indices"], strides), ...)
    return [x[index]]


# Primitives that only move elements, as NumPy functions from the parameters and the operands to the
# list of results. They take arrays of any type, and compile nothing.
REARRANGEMENTS: dict[str, Any] = {
    "broadcast_in_dim": _broadcast,
    "slice": _slice,
    "squeeze": lambda p, x: [x.squeeze(tuple(p["dimensions"]))],
    "reshape": lambda p, x: [x.transpose(p["dimensions"] or range(x.ndim)).reshape(p["new_sizes"])],
    "transpose": lambda p, x: [x.transpose(p["permutation"])],
    "concatenate": lambda p, *xs: [np.concatenate(xs, p["dimension"])],
    "split": lambda p, x: np.split(x, np.cumsum(p["sizes"])[:-1], p["axis"]),
    "stack": lambda p, *xs: [np.stack(xs, p["axis"])],
    "unstack": lambda p, x: [y[..., 0] for y in np.moveaxis(x[..., None], p["axis"], 0)],
    **dict.fromkeys(("copy", "name", "stop_gradient"), lambda p, x: [x]),
}


# Walking


def shape_of(atom: Var | Literal) -> tuple[int, ...]:
    """The shape of a variable or a literal. A token has none, and counts as a scalar."""
    return getattr(atom.aval, "shape", ())


def kind_of(atom: Var | Literal) -> str:
    """NumPy's letter for the type of a variable or a literal; "V" for random keys and tokens."""
    return getattr(getattr(atom.aval, "dtype", None), "kind", "V")


def flat_size(atom: Var | Literal) -> int:
    """The number of real numbers in a variable, of which a complex element has two."""
    return math.prod(shape_of(atom)) * (2 if kind_of(atom) == "c" else 1)


def nested_jaxprs(equation: JaxprEqn) -> Iterator[Any]:
    """The bodies of a call, a branch or a loop, one level down."""
    for value in (*equation.params.values(), _search_of(equation)):
        for item in value if isinstance(value, tuple) else (value,):
            if isinstance(item, Jaxpr | ClosedJaxpr):
                yield getattr(item, "jaxpr", item)


def _search_of(equation: JaxprEqn) -> Any:
    """The body of a `custom_root`, which the newest JAX keeps inside a primitive; or None."""
    return getattr(equation.params.get("_prim"), "solve_jaxpr", None)


def once_for_each_jaxpr(question: Callable[[Any], _Answer]) -> Callable[[Any], _Answer]:
    """JAX reuses the bodies of jitted functions, so each answer is kept while its body lives."""
    answers: weakref.WeakKeyDictionary[Any, _Answer] = weakref.WeakKeyDictionary()

    def remembered(jaxpr: Any) -> _Answer:
        if jaxpr not in answers:
            answers[jaxpr] = question(jaxpr)
        return answers[jaxpr]

    return remembered


def equations_within(jaxpr: Jaxpr) -> Iterator[JaxprEqn]:
    """Every equation, with those of calls, branches and loops at any depth."""
    for equation in jaxpr.eqns:
        yield from with_nested(equation)


def with_nested(equation: JaxprEqn) -> Iterator[JaxprEqn]:
    """An equation, and then every equation inside it."""
    yield equation
    for nested in nested_jaxprs(equation):
        yield from equations_within(nested)


def called(equation: JaxprEqn) -> ClosedJaxpr | None:
    """The body that a call runs once on its operands, or None if the equation is not a call."""
    if equation.primitive.name not in _CALLS:
        return None
    if equation.primitive.name == "call_hi_primitive":
        if (search := _search_of(equation)) is None:
            return None
        # The further operands serve only its derivative.
        unused = [Var(x.aval) for x in equation.invars[len(search.jaxpr.invars) :]]
        return edited(search, invars=[*search.jaxpr.invars, *unused])
    body = equation.params.get("jaxpr") or equation.params["call_jaxpr"]
    return body if isinstance(body, ClosedJaxpr) else ClosedJaxpr(body, ())


class Loop(NamedTuple):
    """A `scan` or a `while`, with its operands sorted by their roles.

    The body takes the `fixed` values, the `state` and one element of each of the `scanned` values.
    It returns the next state, and then one element of each stacked result. A `while` scans and
    stacks nothing, and has a `condition`, which takes `condition_fixed` and the state.
    """

    body: ClosedJaxpr
    fixed: Sequence[Any]
    state: Sequence[Any]
    scanned: Sequence[Any] = ()
    condition: ClosedJaxpr | None = None
    condition_fixed: Sequence[Any] = ()


def loop_of(equation: JaxprEqn, operands: Sequence[Any]) -> Loop:
    """The parts of one of the `LOOPS`, given any value for each of its operands."""
    p = equation.params
    if equation.primitive.name == "while":
        start, end = p["cond_nconsts"], p["cond_nconsts"] + p["body_nconsts"]
        fixed, state = operands[start:end], operands[end:]
        return Loop(p["body_jaxpr"], fixed, state, (), p["cond_jaxpr"], operands[:start])

    # JAX's versions record the groups differently, but in all of them the scanned and the stacked
    # values, and only those, have one more axis outside the loop than inside.
    def count_unscanned(outside: Sequence[Any], inside: Sequence[Any]) -> int:
        return sum(shape_of(a) == shape_of(b) for a, b in zip(outside, inside, strict=True))

    end = count_unscanned(equation.invars, p["jaxpr"].jaxpr.invars)
    start = end - count_unscanned(equation.outvars, p["jaxpr"].jaxpr.outvars)
    return Loop(p["jaxpr"], operands[:start], operands[start:end], operands[end:])


# Liveness


def any_among(atoms: Sequence[Var | Literal], ids: set[int]) -> bool:
    return not ids.isdisjoint(map(id, atoms))


def varying_variables(jaxpr: Jaxpr) -> set[int]:
    """The variables that depend on the arguments, which are themselves included."""
    varying = set(map(id, jaxpr.invars))
    for equation in jaxpr.eqns:
        if any_among(equation.invars, varying):
            varying.update(map(id, equation.outvars))
    return varying


def live_equations(
    jaxpr: Jaxpr,
    outputs: Sequence[Var | Literal],
    is_live: Callable[[JaxprEqn, set[int]], bool] = lambda x, needed: any_among(x.outvars, needed),
) -> list[JaxprEqn]:
    """The equations that some outputs depend on, in their order.

    The search runs backwards. `is_live` gets each equation with the variables that are needed after
    it, and may end the search there by refusing it. The operands of a live equation are needed.
    """
    needed, live = set(map(id, outputs)), []
    for equation in reversed(jaxpr.eqns):
        if is_live(equation, needed):
            live.append(equation)
            needed.update(map(id, equation.invars))
    return live[::-1]


# Rewriting


def edited(
    closed: ClosedJaxpr, more_constants: Mapping[Var, Array] | None = None, **parts: Sequence[Any]
) -> ClosedJaxpr:
    """A copy with further constants, and with other `invars`, `eqns` or `outvars`."""
    jaxpr, more = closed.jaxpr, more_constants or {}
    # JAX insists that the debugging record has a name for each argument and each result.
    fields = {"invars": "arg_names", "outvars": "result_paths"}
    names: dict[str, Any] = {fields[x]: ("",) * len(parts[x]) for x in fields if x in parts}
    jaxpr = jaxpr.replace(
        constvars=[*jaxpr.constvars, *more], debug_info=jaxpr.debug_info._replace(**names), **parts
    )
    return ClosedJaxpr(jaxpr, [*closed.consts, *more.values()])


def opened(closed: ClosedJaxpr) -> Jaxpr:
    """The jaxpr without the values of its constants, which in newer JAX it would keep alive."""
    return ClosedJaxpr(closed.jaxpr, [None] * len(closed.consts)).jaxpr


def with_arguments_for(closed: ClosedJaxpr, variables: Sequence[Var]) -> ClosedJaxpr:
    """Make some variables further arguments. The values that were computed for them go unused."""
    cut = set(map(id, variables))
    equations = [
        equation.replace(outvars=[Var(x.aval) if id(x) in cut else x for x in equation.outvars])
        for equation in closed.jaxpr.eqns
    ]
    return edited(closed, invars=[*closed.jaxpr.invars, *variables], eqns=equations)


def inlined(closed: ClosedJaxpr, body_of: Callable[[JaxprEqn], ClosedJaxpr | None]) -> ClosedJaxpr:
    """Replace each equation for which `body_of` gives a jaxpr by that jaxpr's own equations.

    Those are offered to `body_of` in turn. If nothing is replaced, `closed` itself is returned.
    """
    jaxpr = closed.jaxpr
    if not any(map(body_of, jaxpr.eqns)):
        return closed
    equations: list[JaxprEqn] = []
    constants: dict[Var, Array] = {}

    def copy(source: Jaxpr, given: Sequence[Any]) -> list[Any]:
        copies = dict(zip([*source.constvars, *source.invars], given, strict=True))

        def copied(atoms: Sequence[Any]) -> list[Any]:
            return [copies[atom] if isinstance(atom, Var) else atom for atom in atoms]

        for equation in source.eqns:
            if body := body_of(equation):
                fresh = [Var(variable.aval) for variable in body.jaxpr.constvars]
                constants.update(zip(fresh, body.consts, strict=True))
                results = copy(body.jaxpr, [*fresh, *copied(equation.invars)])
            else:
                results = [Var(variable.aval) for variable in equation.outvars]
                equations.append(equation.replace(invars=copied(equation.invars), outvars=results))
            copies.update(zip(equation.outvars, results, strict=True))
        return copied(source.outvars)

    outputs = copy(jaxpr, [*jaxpr.constvars, *jaxpr.invars])
    return edited(closed, constants, eqns=equations, outvars=outputs)


def jit_body_with(is_wanted: Callable[[JaxprEqn], bool], equation: JaxprEqn) -> ClosedJaxpr | None:
    """The body of a `jit` that holds a wanted equation, directly or in further `jit`s."""
    body = called(equation) if equation.primitive.name == "jit" else None
    inner = body.jaxpr.eqns if body else ()
    return body if any(is_wanted(x) or jit_body_with(is_wanted, x) for x in inner) else None


# Interpreting


class Interpreter(abc.ABC, Generic[Value]):
    """Runs a jaxpr on values of any kind, such as units or labels, in place of its arrays.

    A subclass says what a `constant` is worth and how to `apply` an equation. For a call, a branch
    or a loop, `apply` may hand over to `enter`. Branches and loops then need `join`.
    """

    @abc.abstractmethod
    def constant(self, atom: Var | Literal, array: Array | None) -> Value:
        """The value of a literal or a constant. A jaxpr that is not closed may give no array."""

    @abc.abstractmethod
    def apply(self, equation: JaxprEqn, operands: list[Value]) -> Sequence[Value]:
        """One value for each result of an equation."""

    def join(self, first: Value, second: Value) -> Value:
        """What is known of a value that may be either. Repeated joins must converge."""
        raise NotImplementedError

    def is_same(self, first: Value, second: Value) -> bool:
        return first == second

    def element(self, scanned: Value) -> Value:
        """What is known of any one element along the leading axis."""
        return scanned

    def stacked(self, element: Value) -> Value:
        """What is known of such elements, stacked along a new leading axis."""
        return element

    def run(self, closed: ClosedJaxpr | Jaxpr, arguments: Sequence[Value]) -> list[Value]:
        """The values of a jaxpr's results."""
        jaxpr = getattr(closed, "jaxpr", closed)
        arrays = getattr(closed, "consts", None) or [None] * len(jaxpr.constvars)
        values = {x: self.constant(x, a) for x, a in zip(jaxpr.constvars, arrays, strict=True)}
        values.update(zip(jaxpr.invars, arguments, strict=True))

        def read(atom: Var | Literal) -> Value:
            return self.constant(atom, atom.val) if isinstance(atom, Literal) else values[atom]

        for equation in jaxpr.eqns:
            results = self.apply(equation, list(map(read, equation.invars)))
            values.update(zip(equation.outvars, results, strict=True))
        return list(map(read, jaxpr.outvars))

    def enter(self, equation: JaxprEqn, operands: list[Value]) -> list[Value] | None:
        """The results of a call, a branch or a loop; None for any other equation.

        They hold whichever branch is taken, and however many times a loop runs. What decides that
        is not joined into them. A loop's body is run until its state stops changing, so `apply`
        may see an equation several times.
        """
        if body := called(equation):
            return self.run(body, operands)
        if equation.primitive.name == "cond":
            branches = [self.run(branch, operands[1:]) for branch in equation.params["branches"]]
            return [functools.reduce(self.join, cases) for cases in zip(*branches, strict=True)]
        if equation.primitive.name not in LOOPS:
            return None
        loop = loop_of(equation, operands)
        state, elements = loop.state, list(map(self.element, loop.scanned))
        while True:
            if loop.condition:
                self.run(loop.condition, [*loop.condition_fixed, *state])
            results = self.run(loop.body, [*loop.fixed, *state, *elements])
            before, state = state, list(map(self.join, state, results))
            if all(map(self.is_same, before, state)):
                return [*state, *map(self.stacked, results[len(state) :])]
