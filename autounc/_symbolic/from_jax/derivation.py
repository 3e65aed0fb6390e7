"""From a traced model to checked formulas: translate, differentiate, compare with JAX."""

import contextlib
import gc
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from autounc._symbolic.expression.conditions import where
from autounc._symbolic.expression.derivatives import Derivative
from autounc._symbolic.expression.model import Argument, Derived, ModelFormulas
from autounc._symbolic.expression.nodes import (
    ONE,
    TOO_LARGE,
    ZERO,
    Allowance,
    Node,
    NoFormula,
    first_missing,
    missing,
    variable,
)
from autounc._symbolic.from_jax.check import Check
from autounc._symbolic.from_jax.complex_parts import Parts, as_parts
from autounc._symbolic.from_jax.control_flow import kind_of
from autounc._symbolic.from_jax.interpreter import MAX_ELEMENTS, Interpreter
from autounc._symbolic.typeset.symbols import element_symbol

MAX_COEFFICIENTS = 10_000
MAX_NAMES = 20_000


def derive_record(
    closed: Any,
    arguments: Sequence[Argument],
    outputs: Sequence[str],
    fixed: Sequence[Argument] = (),
) -> ModelFormulas:
    """The formulas of a jaxpr whose flat outputs have the given names."""
    if len(outputs) + sum(len(argument.names) for argument in (*arguments, *fixed)) > MAX_NAMES:
        return ModelFormulas({}, {}, refusal=TOO_LARGE)
    inputs = _chosen_symbols(arguments)
    try:
        with _no_collection():
            found = _checked_formulas(closed, arguments, list(inputs), len(outputs))
    except NoFormula as error:
        found = [str(error)] * len(outputs)
    return ModelFormulas(inputs, dict(zip(outputs, found, strict=True)), _chosen_symbols(fixed))


@contextlib.contextmanager
def _no_collection() -> Iterator[None]:
    """In a large program, one pause to collect garbage could use up the time allowed."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _chosen_symbols(arguments: Sequence[Argument]) -> dict[str, str | None]:
    return {
        name: element_symbol(argument.symbol, name) if argument.symbol else None
        for argument in arguments
        for name in argument.names
    }


def _checked_formulas(
    closed: Any, arguments: Sequence[Argument], names: list[str], count: int
) -> list[Derived | str]:
    if max(len(names), count) > MAX_ELEMENTS or len(names) * count > MAX_COEFFICIENTS:
        raise NoFormula(TOO_LARGE)
    interpreter = Interpreter(Allowance(steps=20_000, seconds=2.5))
    leaves = interpreter.run(closed, [_variables(argument) for argument in arguments])
    expressions = [
        node
        for leaf, var in zip(leaves, closed.jaxpr.outvars, strict=True)
        for node in _flat_nodes(interpreter.formulas(leaf), kind_of(var))
    ]
    allowance = Allowance(steps=50_000, seconds=1.5)
    derivatives = {name: Derivative(name, allowance) for name in names}
    found = [_differentiated(expression, derivatives) for expression in expressions]
    candidates = {row: item for row, item in enumerate(found) if isinstance(item, Derived)}
    if candidates:
        check = Check(closed, arguments, list(candidates))
        objections = check.objections(list(candidates.values()), strict=interpreter.met_custom_rule)
        for row, objection in zip(candidates, objections, strict=True):
            found[row] = objection or found[row]
    return found


def _variables(argument: Argument) -> np.ndarray:
    elements: list[Any] = [variable(name) for name in argument.names]
    if np.iscomplexobj(argument.value):
        elements = list(map(Parts, elements[0::2], elements[1::2]))
    return np.array(elements, dtype=object).reshape(np.shape(argument.value))


def _flat_nodes(leaf: np.ndarray, kind: str) -> list[Node]:
    if kind == "c":
        nodes = [part for z in map(as_parts, leaf.flat) for part in (z.real, z.imag)]
    else:
        nodes = [where(x, ONE, ZERO) if kind == "b" else x for x in leaf.flat]
    # JAX computes an array as a whole, so checking one element would mean doing the heavy work.
    too_large = missing(TOO_LARGE)
    return [too_large] * len(nodes) if too_large in nodes else nodes


def _differentiated(expression: Node, derivatives: dict[str, Derivative]) -> Derived | str:
    try:
        sensitivities = {name: by.of(expression) for name, by in derivatives.items()}
    except NoFormula as error:
        return str(error)
    gap = first_missing([expression, *sensitivities.values()])
    return gap.value if gap else Derived(expression, sensitivities)
