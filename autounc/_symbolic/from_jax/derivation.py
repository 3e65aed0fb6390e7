"""From a traced model to checked formulas: translate, differentiate, compare with JAX."""

import contextlib
import gc
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from autounc._model.jaxprs import kind_of
from autounc._symbolic.expression.algebra import where
from autounc._symbolic.expression.chain_rule import ChainRule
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
from autounc._symbolic.expression.rewriting import numbers_multiplied, rewritten
from autounc._symbolic.from_jax.check import Check
from autounc._symbolic.from_jax.interpreter import MAX_ELEMENTS, Translator
from autounc._symbolic.from_jax.primitives import Parts, as_parts
from autounc._symbolic.typeset.symbols import element_symbol

MAX_COEFFICIENTS = 10_000
MAX_NAMES = 20_000


def derive_record(
    closed: Any,
    marked: Callable[[], Any],
    arguments: Sequence[Argument],
    outputs: Sequence[str],
    fixed: Sequence[Argument] = (),
) -> ModelFormulas:
    """The formulas of a jaxpr whose flat outputs have the given names.

    `marked` traces the model again with marks on its local variables, or gives None. What comes
    of that is checked against the first trace, which is the one that results are computed from.
    """
    if len(outputs) + sum(len(argument.names) for argument in (*arguments, *fixed)) > MAX_NAMES:
        return ModelFormulas({}, {}, refusal=TOO_LARGE)
    inputs = _chosen_symbols(arguments)
    record = ModelFormulas(inputs, dict.fromkeys(outputs, TOO_LARGE), _chosen_symbols(fixed))
    if max(len(inputs), len(outputs)) > MAX_ELEMENTS:
        return record
    if len(inputs) * len(outputs) > MAX_COEFFICIENTS:
        return record
    try:
        with _no_collection():
            found, check = _checked_formulas(closed, arguments, list(inputs))
    except NoFormula as error:
        return replace(record, outputs=dict.fromkeys(outputs, str(error)))
    record = replace(record, outputs=dict(zip(outputs, found, strict=True)))
    if check is None or not record.formulas:
        return record
    # A constant with a name cannot serve where JAX needs a number, as in the table of `interp`.
    with_marks = marked()
    attempts = [(with_marks, True), (with_marks, False)] if with_marks is not None else []
    for jaxpr, names_constants in [*attempts, (closed, False)]:
        with contextlib.suppress(NoFormula), _no_collection():
            return _as_written(record, jaxpr, arguments, check, names_constants)
    return record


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


def _translated(
    closed: Any, arguments: Sequence[Argument], names_constants: bool = False
) -> tuple[list[Node], Translator]:
    translator = Translator(Allowance(steps=20_000, seconds=2.5), names_constants=names_constants)
    leaves = translator.run(closed, [_variables(argument) for argument in arguments])
    expressions = [
        node
        for leaf, var in zip(leaves, closed.jaxpr.outvars, strict=True)
        for node in _flat_nodes(translator.formulas(leaf), kind_of(var))
    ]
    return expressions, translator


def _checked_formulas(
    closed: Any, arguments: Sequence[Argument], names: list[str]
) -> tuple[list[Derived | str], Check | None]:
    """Each output wholly in the inputs."""
    expressions, translator = _translated(closed, arguments)
    allowance = Allowance(steps=50_000, seconds=1.5)
    derivatives = {name: Derivative(name, allowance) for name in names}
    found = [_differentiated(expression, derivatives) for expression in expressions]
    candidates = {row: item for row, item in enumerate(found) if isinstance(item, Derived)}
    if not candidates:
        return found, None
    check = Check(closed, arguments, list(candidates), strict=translator.met_custom_rule)
    for row, objection in check.objections(candidates).items():
        found[row] = objection
    return found, check


def _as_written(
    record: ModelFormulas,
    closed: Any,
    arguments: Sequence[Argument],
    check: Check,
    names_constants: bool,
) -> ModelFormulas:
    """The record with its formulas also in terms of the model's local variables."""
    expressions, translator = _translated(closed, arguments, names_constants)
    if len(expressions) != len(record.outputs):
        raise NoFormula("the model returned other outputs when it was called again")
    formulas = record.formulas
    rows = {name: row for row, name in enumerate(record.outputs) if name in formulas}
    outputs, intermediates = translator.names.settled(
        {name: expressions[row] for name, row in rows.items()},
        dict.fromkeys(record.outputs) | record.quantities,
    )
    if gap := first_missing(outputs.values()):
        raise NoFormula(gap.value)
    allowance = Allowance(steps=150_000, seconds=3.0)
    rules = {by: ChainRule(by, allowance, outputs, check.is_safe_divisor) for by in record.inputs}
    written = {
        name: Derived(
            outputs[name],
            {by: _coefficient(outputs[name], rules[by], x) for by, x in f.sensitivities.items()},
        )
        for name, f in formulas.items()
    }
    for objection in check.objections({rows[name]: f for name, f in written.items()}).values():
        raise NoFormula(objection)
    return replace(record, written=written, intermediates=intermediates)


def _coefficient(output: Node, rule: ChainRule, in_inputs: Node) -> Node:
    """Names can hide that everything cancels, and the work may run out."""
    if in_inputs.op != "rational":
        with contextlib.suppress(NoFormula):
            if (node := rule.of(output)).op != "missing":
                return node
    return rewritten(in_inputs, numbers_multiplied)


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
