"""The values of formulas, each with a bound on what rounding may have done to it."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from autounc._symbolic.expression.conditions import RELATIONS
from autounc._symbolic.expression.functions import FUNCTIONS
from autounc._symbolic.expression.nodes import NAMES, Node, walk

_ARITHMETIC_ERROR = 1e-15
# JAX and SciPy approximate the special functions differently.
_FUNCTION_ERROR = 1e-13
_UNDERFLOW = 1e-300

_CONSTANTS = {"pi": np.pi, "infinity": np.inf, "nan": np.nan, "true": 1.0, "false": 0.0}
# Truth values are 0 and 1, and their error is 1 where rounding could flip them.
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: function.numeric for name, function in FUNCTIONS.items()},
    **RELATIONS,
    "pow": np.power,
    "max": np.maximum,
    "min": np.minimum,
    "and": lambda a, b: (a > 0.5) & (b > 0.5),
    "or": lambda a, b: (a > 0.5) | (b > 0.5),
    "where": lambda condition, a, b: np.where(condition > 0.5, a, b),
}


class WithRounding(NamedTuple):
    value: Any
    error: Any


def evaluate(
    roots: Iterable[Node],
    points: Mapping[str, np.ndarray],
    known: dict[Node, WithRounding] | None = None,
) -> dict[Node, WithRounding]:
    """Every node at several points at once, added to what is `known` at those points.

    On a kink or a step the error spans both sides, so either convention for the derivative there
    is within it.
    """
    known = {} if known is None else known
    with np.errstate(all="ignore"):
        for node in walk(roots):
            if node not in known:
                args = [known[arg] for arg in node.args]
                known[node] = _operation(node.op, args) if args else _leaf(node, points)
    return known


def _leaf(node: Node, points: Mapping[str, np.ndarray]) -> WithRounding:
    if node.op == "input":
        x = points[node.value]
        return WithRounding(x, _ARITHMETIC_ERROR * abs(x) + _UNDERFLOW)
    value = np.float64(_CONSTANTS.get(node.op, node.value))
    return WithRounding(value, 0.0 if value == np.rint(value) else _ARITHMETIC_ERROR * abs(value))


def _operation(op: str, args: list[WithRounding]) -> WithRounding:
    if op in NAMES:
        return args[-1]
    if op == "add":
        error = sum(arg.error + _ARITHMETIC_ERROR * abs(arg.value) for arg in args)
        return WithRounding(sum(arg.value for arg in args), error)
    if op == "mul":
        value, error = args[0]
        for factor in args[1:]:
            error = error * (abs(factor.value) + factor.error) + abs(value) * factor.error
            value = value * factor.value
        return WithRounding(value, error + _ARITHMETIC_ERROR * len(args) * abs(value))
    return _function(_OPERATIONS[op], args)


def _function(function: Callable[..., Any], args: list[WithRounding]) -> WithRounding:
    values = [arg.value for arg in args]
    value = 1.0 * function(*values)
    error = _FUNCTION_ERROR * abs(value) + _UNDERFLOW
    for i, arg in enumerate(args):
        moved = (
            function(*values[:i], arg.value + s * arg.error, *values[i + 1 :]) for s in (-1, 1)
        )
        below, above = (abs(result - value) for result in moved)
        # fmax ignores a step outside the function's domain.
        error = error + np.fmax(np.fmax(below, above), 0.0)
    return WithRounding(value, error)
