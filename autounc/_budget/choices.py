"""Checking the coverage factor and the symbols that a user chooses."""

import math
from collections.abc import Mapping
from typing import Any

from autounc._budget.formatter import ChosenSymbols
from autounc._errors import InputError
from autounc._inputs.parameters import positive
from autounc._symbolic.expression.model import ModelFormulas
from autounc._symbolic.formula import Formula, formulas_of, with_symbols

_USUAL_P = 0.95


def fixed_factor(k: Any, p: float) -> float | None:
    if k is None:
        return None
    if p != _USUAL_P:
        raise InputError(f"k={k!r} fixes the coverage, and so does p={p}. Give one of them.")
    factor = positive("k", k)
    if factor.shape or not math.isfinite(factor):
        raise InputError(f"k={k!r} must be one finite number, such as 2.")
    return float(factor)


def chosen_symbols(
    formula: Formula | None, result: Any, symbols: Mapping[str, str] | None
) -> tuple[Formula | None, ChosenSymbols]:
    """The formulas with the symbols in them, and the symbols for where there are no formulas."""
    if symbols is None:
        return formula, ChosenSymbols({}, {})
    if formula is not None and not formulas_of(formula).refusal:
        named = formula = with_symbols(formula, symbols)
    else:  # Outputs that have no formulas are named by the same rules.
        entries = result.joint.entries if hasattr(result, "joint") else ()
        inputs = {entry.name: entry.symbol for entry in entries}
        record = ModelFormulas(inputs=inputs, outputs=dict.fromkeys(result.names, "not derived"))
        named = with_symbols(Formula(record), symbols)
    record = formulas_of(named)
    return formula, ChosenSymbols({n: x for n, x in record.quantities.items() if x}, record.symbols)
