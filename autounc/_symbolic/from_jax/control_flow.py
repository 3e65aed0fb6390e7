"""Loops are unrolled, and branches become cases."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np

from autounc._symbolic.expression.nodes import TOO_LARGE, NoFormula
from autounc._symbolic.from_jax.arrays import each
from autounc._symbolic.from_jax.primitives import select

MAX_TURNS = 200


class BodyRunner(Protocol):
    """What control flow needs of the interpreter."""

    def run(self, closed: Any, arguments: Sequence[Any]) -> list[Any]:
        """The results of a nested jaxpr."""

    def formulas(self, value: Any) -> np.ndarray:
        """An array of formulas, even where the value is plain numbers."""


def is_symbolic(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


def kind_of(var: Any) -> str:
    """NumPy's letter for the type of a jaxpr variable; "V" for random keys and the like."""
    return getattr(getattr(var.aval, "dtype", None), "kind", "V")


def _scan(interpreter: BodyRunner, equation: Any, operands: list[Any]) -> list[Any]:
    body, length = equation.params["jaxpr"], equation.params["length"]
    if length > MAX_TURNS:
        raise NoFormula(TOO_LARGE)
    # JAX versions record the grouping differently, but in all of them it is the scanned values,
    # and only those, that have one more axis outside the loop than inside.
    inner = getattr(body, "jaxpr", body)
    unscanned = _count_same_rank(equation.invars, inner.invars)
    carried = _count_same_rank(equation.outvars, inner.outvars)
    fixed, carry = operands[: unscanned - carried], operands[unscanned - carried : unscanned]
    turns = {}
    for i in range(length)[:: -1 if equation.params["reverse"] else 1]:
        results = interpreter.run(
            body, [*fixed, *carry, *(x[i, ...] for x in operands[unscanned:])]
        )
        carry, turns[i] = results[:carried], results[carried:]
    columns = [[turns[i][j] for i in range(length)] for j in range(len(inner.outvars) - carried)]
    return [*carry, *(_stacked(interpreter, column) for column in columns)]


def _count_same_rank(outside: list[Any], inside: list[Any]) -> int:
    return sum(a.aval.ndim == b.aval.ndim for a, b in zip(outside, inside, strict=True))


def _stacked(interpreter: BodyRunner, values: list[Any]) -> np.ndarray:
    if any(map(is_symbolic, values)):
        values = [interpreter.formulas(value) for value in values]
    return np.stack(values)


def _while(interpreter: BodyRunner, equation: Any, operands: list[Any]) -> list[Any]:
    params = equation.params
    first, second = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
    carry = operands[second:]
    for _ in range(MAX_TURNS + 1):
        (go_on,) = interpreter.run(params["cond_jaxpr"], [*operands[:first], *carry])
        if is_symbolic(go_on):
            raise NoFormula("the model iterates for a number of steps that depends on the inputs")
        if not go_on:
            return carry
        carry = interpreter.run(params["body_jaxpr"], [*operands[first:second], *carry])
    raise NoFormula(TOO_LARGE)


def _cond(interpreter: BodyRunner, equation: Any, operands: list[Any]) -> list[Any]:
    index, *rest = operands
    branches = equation.params["branches"]
    if not is_symbolic(index):
        return interpreter.run(branches[int(np.clip(index, 0, len(branches) - 1))], rest)
    cases = zip(*(interpreter.run(branch, rest) for branch in branches), strict=True)
    return [
        each(partial(select, "i", kind_of(var)), index, *map(interpreter.formulas, values))
        for var, values in zip(equation.outvars, cases, strict=True)
    ]


def _platform_index(interpreter: BodyRunner, equation: Any, operands: list[Any]) -> list[Any]:
    """The branches of `lax.platform_dependent` all give one result, so the default will do."""
    return [np.asarray(len(equation.params["platforms"]) - 1, np.int32)]


CONTROL_FLOW: dict[str, Callable[[BodyRunner, Any, list[Any]], list[Any]]] = {
    "scan": _scan,
    "while": _while,
    "cond": _cond,
    "platform_index": _platform_index,
}
