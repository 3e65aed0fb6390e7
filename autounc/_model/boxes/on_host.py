"""Running a jaxpr so that its black boxes are called from Python, and the rest is compiled.

XLA would call them back on threads of its own, several at once. The user's code may not be
thread-safe, Ctrl-C would not reach it, and its exceptions would arrive as text.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn, Var

from autounc._arrays import Array
from autounc._model.boxes.black_box import BOX
from autounc._model.jaxprs import (
    LOOPS,
    REARRANGEMENTS,
    called,
    edited,
    live_equations,
    loop_of,
    with_nested,
)

# From the operands of a jaxpr or an equation to its results.
Runner = Callable[..., Sequence[Array]]
Compiler = Callable[[ClosedJaxpr], Runner]


def runner(closed: ClosedJaxpr, compiler: Compiler) -> Runner:
    """Split a jaxpr at its boxes, and compile each run of equations between them."""
    jaxpr, steps = closed.jaxpr, list[tuple[Sequence[Any], Sequence[Var], Runner]]()
    equations, needed = live_equations(jaxpr, jaxpr.outvars), set(map(id, jaxpr.outvars))
    for is_boxed, backwards in itertools.groupby(reversed(equations), has_box):
        group = list(backwards)
        if is_boxed or all(x.primitive.name in REARRANGEMENTS for x in group):
            steps += ((x.invars, x.outvars, _in_python(x, compiler)) for x in group)
        else:
            made = [variable for x in group for variable in x.outvars]
            known = {*made, *jaxpr.constvars}
            read = dict.fromkeys(v for x in group for v in x.invars if isinstance(v, Var))
            given, kept = [v for v in read if v not in known], [v for v in made if id(v) in needed]
            piece = edited(closed, invars=given, eqns=group[::-1], outvars=kept)
            steps.append((given, kept, compiler(piece)))
        needed.update(id(atom) for x in group for atom in x.invars)

    def run(*arguments: Array) -> list[Array]:
        values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *arguments]))  # noqa: B905

        def read(atom: Any) -> Array:
            return values[atom] if isinstance(atom, Var) else np.asarray(atom.val, atom.aval.dtype)

        for operands, results, step in reversed(steps):
            values.update(zip(results, step(*map(read, operands)), strict=True))
        return list(map(read, jaxpr.outvars))

    return run


def has_box(equation: JaxprEqn) -> bool:
    """Within any other equation, such as a custom linear solve, a box is left to XLA."""
    is_known = called(equation) or equation.primitive.name in (*LOOPS, "cond", BOX.name)
    return bool(is_known) and any(x.primitive is BOX for x in with_nested(equation))


def _in_python(equation: JaxprEqn, compiler: Compiler) -> Runner:
    name, options = equation.primitive.name, equation.params
    inner = functools.partial(runner, compiler=compiler)
    if equation.primitive is BOX:
        return lambda *operands: [options["callback"](*operands)]
    if name in REARRANGEMENTS:
        return lambda *operands: REARRANGEMENTS[name](options, *map(np.asarray, operands))
    if body := called(equation):
        return inner(body)
    if name == "cond":
        branches = list(map(inner, options["branches"]))
        return lambda index, *operands: branches[int(index)](*operands)
    parts = loop_of(equation, equation.invars)
    advance, holds = inner(parts.body), parts.condition and inner(parts.condition)

    def repeat(*operands: Array) -> Sequence[Array]:
        loop = loop_of(equation, operands)
        state, count = list(loop.state), len(loop.state)
        if holds:
            # Under `vmap` there is a condition for each lane, and a lane that is done stays so.
            while (active := np.asarray(holds(*loop.condition_fixed, *state)[0])).any():
                pairs = zip(advance(*loop.fixed, *state), state, strict=True)
                state = [
                    np.where(active.T, np.transpose(a), np.transpose(b)).T if active.ndim else a
                    for a, b in pairs
                ]
            return state
        kinds: list[Any] = [x.aval for x in equation.outvars[count:]]
        stacks = [np.empty(kind.shape, kind.dtype) for kind in kinds]
        for n in range(options["length"])[:: -1 if options["reverse"] else 1]:
            results = advance(*loop.fixed, *state, *(x[n] for x in loop.scanned))
            state = list(results[:count])
            for stack, element in zip(stacks, results[count:], strict=True):
                stack[n] = element
        return [*state, *stacks]

    return repeat
