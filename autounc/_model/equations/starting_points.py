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
from autounc._joint.joint import offsets
from autounc._model.inlining import calls, inlined, with_short_sums_written_out
from autounc._model.jacobian.derivatives import value_at
from autounc._model.trace import Trace


def for_trials(trace: Trace, values: Sequence[Array]) -> Trace:
    """The same model, as it is best run at many points around these values."""
    return near_the_estimates(with_short_sums_written_out(trace), values)


def near_the_estimates(trace: Trace, values: Sequence[Array]) -> Trace:
    """The same model, for points near these values. A guess made from the inputs is kept."""
    trace = inlined(trace, lambda each: each.params["jaxpr"] if calls(each, _is_search) else None)
    jaxpr = trace.closed.jaxpr
    if not (searches := _searches_from_a_fixed_guess(trace)):
        return trace
    roots = [search.outvars[0] for search in searches.values()]
    constants, values = jax.tree.map(constant, (trace.constants, values))
    found = value_at(dataclasses.replace(trace.up_to(roots), constants=constants), values)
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
