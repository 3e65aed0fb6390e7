"""The symbols that a user chooses for outputs and intermediate quantities."""

import re
from collections.abc import Mapping
from dataclasses import replace

from autounc._errors import InputError, suggest
from autounc._symbolic.expression.model import ModelFormulas
from autounc._symbolic.typeset.symbols import appearance, element_symbol, whole_name


def with_chosen(record: ModelFormulas, symbols: Mapping[str, str]) -> ModelFormulas:
    """The name of an array or of a complex quantity stands for all its parts."""
    if not isinstance(symbols, Mapping):
        raise InputError(
            f"symbols must map names to LaTeX, as in {{'rho': r'\\varrho'}}, but is {symbols!r}."
        )
    given = {name: _checked(name, latex) for name, latex in symbols.items()}
    if record.refusal:
        return record
    names = [*record.outputs, *record.intermediates]
    known = dict.fromkeys([*map(whole_name, names), *names])
    for name in given:
        if name not in known:
            raise InputError(_unknown(name, record, list(known)))
    chosen = dict(record.symbols)
    for name in names:
        if name in given:
            chosen[name] = given[name]
        elif whole_name(name) in given:
            chosen[name] = element_symbol(given[whole_name(name)], name)
    _require_distinct(chosen, record)
    return replace(record, symbols=chosen)


def _checked(name: str, latex: object) -> str:
    symbol = latex.strip().removeprefix("$").removesuffix("$") if isinstance(latex, str) else ""
    bare = re.sub(r"\\.", "x", symbol)
    while (simpler := re.sub(r"\{([^{}]*)\}", r"\1", bare)) != bare:
        bare = simpler
    # In a string that is not raw, the backslash of \rho or \beta has become a control character.
    if not bare.strip() or not str(latex).isprintable() or re.search(r"[{}$%#&\\]", bare):
        raise InputError(
            f"symbols gives {latex!r} for {name!r}. A symbol is LaTeX for maths mode with its "
            "braces paired, in a raw string such as r'\\rho_{1}'."
        )
    return symbol


def _unknown(name: str, record: ModelFormulas, known: list[str]) -> str:
    if any(name in (flat, whole_name(flat)) for flat in record.quantities):
        return f"symbols names the input {name!r}. Give symbol= to its distribution instead."
    return (
        f"symbols names {name!r}, which is neither an output nor a local variable that the "
        f"formulas use. {suggest(name, known)}"
    )


def _require_distinct(chosen: Mapping[str, str], record: ModelFormulas) -> None:
    owners = {appearance(symbol): name for name, symbol in record.quantities.items() if symbol}
    for name, symbol in chosen.items():
        if (look := appearance(symbol)) in owners:
            raise InputError(
                f"{owners[look]!r} and {name!r} would both print as {symbol}. Give one of them "
                "another symbol."
            )
        owners[look] = name
