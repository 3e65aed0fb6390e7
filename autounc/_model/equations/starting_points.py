"""Starting the searches of `implicit` from the roots at the estimates.

Newton's first step then moves such a root to first order. That saves steps, and it keeps the trials
on the estimates' branch where the guess would lead some of them to another root.
"""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from typing import Any

import jax
from jax.extend.core import Var

from autounc._arrays import Array, constant
from autounc._joint.joint import offsets
from autounc._model.jaxprs import edited, inlined, jit_body_with
from autounc._model.points import value_at
from autounc._model.trace import Trace


def near_the_estimates(trace: Trace, values: Sequence[Array]) -> Trace:
    """The same model, for points near these values. A guess made from the inputs is kept."""
    trace = trace.rewritten(inlined, functools.partial(jit_body_with, _is_search))
    equations = list(trace.closed.jaxpr.eqns)
    searches = {
        place: equation
        for place, equation in enumerate(equations)
        if _is_search(equation) and id(equation.invars[-1]) not in trace.varying
    }
    if not searches:
        return trace
    roots = [search.outvars[0] for search in searches.values()]
    constants, values = jax.tree.map(constant, (trace.constants, values))
    flat = value_at(dataclasses.replace(trace.up_to(roots), constants=constants), values)
    spans = itertools.pairwise(offsets([root.aval.size for root in roots]))
    starts = {Var(root.aval): flat[a:b] for root, (a, b) in zip(roots, spans, strict=True)}
    for (place, search), start in zip(searches.items(), starts, strict=True):
        equations[place] = search.replace(invars=[*search.invars[:-1], start])
    return trace.rewritten(edited, starts, eqns=equations)


def _is_search(equation: Any) -> bool:
    """Whether this is a search of `implicit` that the model has not mapped or differentiated."""
    if equation.params.get("name") != "implicit_root" or len(equation.outvars) != 1:
        return False
    return equation.invars[-1] is equation.invars[-2] and equation.outvars[0].aval.ndim == 1
