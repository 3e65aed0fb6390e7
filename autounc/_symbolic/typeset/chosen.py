"""The symbols that a user chooses for outputs, intermediate quantities and inputs."""

import re
from collections import Counter, defaultdict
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
    # A key that is a number stands for its text, unless that was set apart from another output's.
    given = {x if f"({x})" in meanings else str(x): latex for x, latex in given.items()}
    inputs = _parts({name: name for name in record.quantities})
    chosen, for_inputs = dict(record.symbols), dict(record.quantities)
    # A name for several quantities comes first, so that one of them can be set apart.
    for name in sorted(given, key=lambda name: -len(meanings.get(name) or inputs.get(name, ()))):
        if name not in meanings and name not in inputs:
            raise InputError(
                f"symbols names {name!r}, which is not an output, an input or a local variable "
                f"that the formulas use. {suggest(name, [*meanings, *inputs])}"
            )
        parts, target = (meanings[name], chosen) if name in meanings else (inputs[name], for_inputs)
        target.update({x: element_symbol(given[name], part) for x, part in parts.items()})
    new = replace(
        record,
        symbols=chosen,
        inputs={name: for_inputs[name] for name in record.inputs},
        fixed={name: for_inputs[name] for name in record.fixed},
    )
    _require_distinct(new, record)
    return new


def with_returned_names(record: ModelFormulas) -> ModelFormulas:
    """For outputs that have no names but y: after `return q`, the symbol of y is q."""
    variables = {
        node.value: name
        for name, node in reversed([*record.intermediates.items()])
        if node.op == "named" and node.value in record.outputs and name != node.value
    }
    defined = [name for name, node in record.intermediates.items() if name == node.value]
    taken = dict.fromkeys([*record.outputs, *defined]) | record.quantities
    looks = Counter(appearance(symbol or latex_symbol(name)) for name, symbol in taken.items())
    symbols = {name: latex_symbol(variables[name]) for name in record.outputs if name in variables}
    looks.update(map(appearance, symbols.values()))
    return replace(record, symbols={n: x for n, x in symbols.items() if looks[appearance(x)] == 1})


def _parts(quantities: Mapping[str, str]) -> dict[str, dict[str, str]]:
    """Each flat name for its quantity, and the name of each whole for all its parts."""
    meanings: dict[str, dict[str, str]] = defaultdict(dict)
    for name, quantity in quantities.items():
        meanings[whole_name(name)][quantity] = name
    return {**meanings} | {name: {quantity: "x"} for name, quantity in quantities.items()}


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
    wholes = set(map(whole_name, printed))
    series = {
        name: parts for name, parts in numbered.items() if name not in wholes and len(parts) > 1
    }
    return _parts(second | printed) | series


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


def _require_distinct(record: ModelFormulas, before: ModelFormulas) -> None:
    """Only what has just been chosen is judged. Other clashes are settled by spelling names out."""
    owners = defaultdict(list)
    for name, symbol in [*record.quantities.items(), *record.symbols.items()]:
        owners[appearance(symbol or latex_symbol(name))].append(name)
    known = {*before.quantities.items(), *before.symbols.items()}
    for name, symbol in [*record.quantities.items(), *record.symbols.items()]:
        if symbol and (name, symbol) not in known and len(alike := owners[appearance(symbol)]) > 1:
            raise InputError(
                f"{alike[0]!r} and {alike[1]!r} would both print as {symbol}. Give one of them "
                "another symbol."
            )
