"""Starting the searches of `implicit` from the roots at the estimates.

Newton's first step then moves such a root to first order. That saves steps, and it keeps the trials
on the estimates' branch where the guess would lead some of them to another root.
"""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import jax
from jax.extend.core import ClosedJaxpr, Var

from autounc._arrays import Array, constant
from autounc._inputs.joint import offsets
from autounc._model.derivatives import value_at
from autounc._model.trace import Trace, nested_jaxprs


def near_the_estimates(trace: Trace, values: Sequence[Array]) -> Trace:
    """The same model, for points near these values. A guess made from the inputs is kept."""
    trace = _with_calls_opened(trace)
    jaxpr = trace.closed.jaxpr
    if not (searches := _searches_from_a_fixed_guess(trace)):
        return trace
    roots = [search.outvars[0] for search in searches.values()]
    unnamed = jaxpr.debug_info._replace(result_paths=("",) * len(roots))
    to_roots = ClosedJaxpr(jaxpr.replace(outvars=roots, debug_info=unnamed), trace.constants)
    constants, values = jax.tree.map(constant, (trace.constants, values))
    found = value_at(dataclasses.replace(trace, closed=to_roots, constants=constants), values)
    starts, equations = [Var(root.aval) for root in roots], list(jaxpr.eqns)
    for (number, search), start in zip(searches.items(), starts, strict=True):
        equations[number] = search.replace(invars=[*search.invars[:-1], start])
    ends = offsets([root.aval.size for root in roots])
    constants = (*trace.constants, *(found[a:b] for a, b in itertools.pairwise(ends)))
    moved = jaxpr.replace(constvars=[*jaxpr.constvars, *starts], eqns=equations)
    return dataclasses.replace(trace, closed=ClosedJaxpr(moved, constants), constants=constants)


def _is_search(equation: Any) -> bool:
    """Not so where the model has itself mapped or differentiated the search."""
    if equation.params.get("name") != "implicit_root" or len(equation.outvars) != 1:
        return False
    return equation.invars[-1] is equation.invars[-2] and equation.outvars[0].aval.ndim == 1


def _searches_from_a_fixed_guess(trace: Trace) -> dict[int, Any]:
    return {
        number: each
        for number, each in enumerate(trace.closed.jaxpr.eqns)
        if _is_search(each) and id(each.invars[-1]) not in trace.varying
    }


def _hides_a_search(equation: Any) -> bool:
    if equation.primitive.name != "jit" or _is_search(equation):
        return False
    inner = (each for jaxpr in nested_jaxprs(equation) for each in jaxpr.eqns)
    return any(_is_search(each) or _hides_a_search(each) for each in inner)


def _with_calls_opened(trace: Trace) -> Trace:
    """Without the user's own `jit` around a search."""
    jaxpr = trace.closed.jaxpr
    if not any(map(_hides_a_search, jaxpr.eqns)):
        return trace

    equations: list[Any] = []
    constants: dict[Any, Array] = {}

    def copy(closed: Any, arguments: Sequence[Any]) -> list[Any]:
        own = closed.jaxpr
        fresh = [Var(variable.aval) for variable in own.constvars]
        constants.update(zip(fresh, closed.consts, strict=True))
        names = dict(zip([*own.constvars, *own.invars], [*fresh, *arguments], strict=True))

        def renamed(atoms: Sequence[Any]) -> list[Any]:
            return [names[atom] if isinstance(atom, Var) else atom for atom in atoms]

        for equation in own.eqns:
            if _hides_a_search(equation):
                results = copy(equation.params["jaxpr"], renamed(equation.invars))
            else:
                results = [Var(variable.aval) for variable in equation.outvars]
                equations.append(equation.replace(invars=renamed(equation.invars), outvars=results))
            names.update(zip(equation.outvars, results, strict=True))
        return renamed(own.outvars)

    results = copy(ClosedJaxpr(jaxpr, trace.constants), jaxpr.invars)
    opened = jaxpr.replace(constvars=list(constants), eqns=equations, outvars=results)
    values = tuple(constants.values())
    return dataclasses.replace(trace, closed=ClosedJaxpr(opened, values), constants=values)
