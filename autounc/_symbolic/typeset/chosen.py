"""The symbols that a user chooses for outputs and intermediate quantities."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

from autounc._errors import InputError, suggest
from autounc._symbolic.expression.model import ModelFormulas
from autounc._symbolic.typeset.symbols import appearance, element_symbol, latex_symbol, whole_name


def with_chosen(record: ModelFormulas, symbols: Mapping[str, str]) -> ModelFormulas:
    """The name of an array or of a complex quantity stands for all its parts."""
    if not isinstance(symbols, Mapping):
        raise InputError(
            f"symbols must map names to LaTeX, as in {{'rho': r'\\varrho'}}, but is {symbols!r}."
        )
    given = {name: _checked(name, latex) for name, latex in symbols.items()}
    if record.refusal:
        return record
    meanings = _meanings(record)
    chosen = dict(record.symbols)
    # A name for several quantities comes first, so that one of them can be set apart.
    for name in sorted(given, key=lambda name: -len(meanings.get(name, ()))):
        if name not in meanings:
            raise InputError(_unknown(name, record, list(meanings)))
        for quantity, part in meanings[name].items():
            chosen[quantity] = element_symbol(given[name], part)
    _require_distinct(chosen, record)
    return replace(record, symbols=chosen)


def _meanings(record: ModelFormulas) -> dict[str, dict[str, str]]:
    """For each name, the printed quantities that it stands for, and which part of it each is."""
    printed = {name: name for name in record.outputs}
    printed |= {x.value: x.value for x in record.intermediates.values() if x.op == "named"}
    # The values of a variable that has several are numbered: e_1 and e_2 are parts of e.
    numbered: dict[str, dict[str, str]] = defaultdict(dict)
    for name in printed:
        whole = whole_name(name)
        if name not in record.outputs and (match := re.fullmatch(r"(.+)_([0-9]+)", whole)):
            numbered[match[1]][name] = f"x[{match[2]}]{name.removeprefix(whole)}"
    second = {n: x.value for n, x in record.intermediates.items() if x.op == "named"}
    meanings: dict[str, dict[str, str]] = defaultdict(dict)
    for name, quantity in (second | printed).items():
        meanings[whole_name(name)][quantity] = name
        meanings[name][quantity] = "x"
    wholes = set(map(whole_name, printed))
    return meanings | {n: x for n, x in numbered.items() if n not in wholes and len(x) > 1}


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
    owners = {appearance(x or latex_symbol(name)): name for name, x in record.quantities.items()}
    for name, symbol in chosen.items():
        if (look := appearance(symbol)) in owners:
            raise InputError(
                f"{owners[look]!r} and {name!r} would both print as {symbol}. Give one of them "
                "another symbol."
            )
        owners[look] = name
