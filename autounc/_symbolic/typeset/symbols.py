"""Names as mathematical symbols: `rho_air` becomes ρ with an upright subscript.

The LaTeX is ASCII, for maths mode, and needs only amsmath.
"""

import functools
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from autounc._errors import InputError, suggest
from autounc._symbolic.expression.model import ModelFormulas

_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_GREEK = {name: rf"\{name}" for name in _GREEK_NAMES.split()}
_GREEK |= {"epsilon": r"\varepsilon", "phi": r"\varphi"}
_GREEK_LETTERS = dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", _GREEK.values(), strict=True))
# The micro and ohm signs look like Greek letters but are other characters.
_GREEK_LETTERS |= {"\u00b5": r"\mu", "\u2126": r"\Omega", "ϕ": r"\phi", "ϑ": r"\vartheta"}
_LETTERS = _GREEK | _GREEK_LETTERS | {"eps": r"\varepsilon", "lam": r"\lambda", "hbar": r"\hbar"}

_ACCENTS = {"\u0300": "grave", "\u0301": "acute", "\u0302": "hat", "\u0303": "tilde"}
_ACCENTS |= {"\u0304": "bar", "\u0307": "dot", "\u0308": "ddot", "\u030c": "check"}
_ESCAPES = {
    **{c: rf"\{c}" for c in " _#$%&{}"},
    **{c: f"{{{c}}}" for c in "+=<>|/*()[].,:;!?@"},
    **{c: f"{{{latex}}}" for c, latex in _GREEK_LETTERS.items()},
    **{"\\": r"{\backslash}", "^": r"{\wedge}", "~": r"{\sim}", "°": r"{{}^{\circ}}"},
    **{"-": r"\text{-}", "'": r"\text{'}", '"': r"\text{''}"},
}

# `Tamb` has a subscript and `Time` has none. Only a list can tell them apart.
_SUBSCRIPTS = (
    "abs air amb atm avg bar cal cold corr eff env ext gas hot in ind init int load max mean meas "
    "min nom obj obs off out ref rel res sat set sig sys tot true wall"
)
_SUBSCRIPT = rf"([a-zA-Z]|[b-df-hj-np-tv-xz]+|{'|'.join(_SUBSCRIPTS.split())})\d*"
_WORDS = ("pH", "Re", "Nu", "Pr", "Ma", "RH")
_FLAT_NAME = re.compile(r"(.*?)((?:\[[0-9]+(?:, ?[0-9]+)*\])*)(\.real|\.imag)?", re.DOTALL)


@functools.lru_cache(maxsize=4096)
def latex_symbol(name: str) -> str:
    r"""Any flat name as LaTeX.

    >>> print(latex_symbol("rho_air"), latex_symbol("T[2]"), latex_symbol("z.real"))
    \rho_{\mathrm{air}} T_{2} \mathrm{Re}(z)
    """
    base, indices, part = _split(name)
    letter, subscripts = _letter_and_subscripts(base)
    return _with_part(_subscripted(letter, subscripts + indices), part)


def element_symbol(symbol: str, name: str) -> str:
    """The symbol that the user gave to a whole input, for one of its flat names."""
    _, indices, part = _split(name)
    return _with_part(_subscripted(f"{{{symbol}}}", indices) if indices else symbol, part)


def whole_name(name: str) -> str:
    """The array or complex quantity that a flat name is a part of."""
    return _split(name)[0]


def distinct_symbols(
    names: Collection[str], chosen: Mapping[str, str | None], reserved: Iterable[str] = ()
) -> dict[str, str]:
    """A symbol for each name, no two of which print alike, nor like a reserved one.

    A symbol that the user chose beats a derived one. Names that would clash are spelt out.
    """
    taken = set(map(appearance, reserved))
    symbols = _unambiguous({name: s for name in names if (s := chosen.get(name))}, taken)
    rest = {name: latex_symbol(name) for name in names if name not in symbols}
    # Beside an input Δ, the symbol ΔT would look like a product.
    lone = tuple(f"{s} " for s in (r"\delta", r"\Delta") if s in (rest | symbols).values())
    rest = {name: symbol for name, symbol in rest.items() if not symbol.startswith(lone)}
    symbols |= _unambiguous(rest, taken)
    for name in names:
        if name not in symbols:
            spelt = symbol = rf"\mathtt{{{_escaped(name)}}}"
            copy = 1
            while appearance(symbol) in taken:
                copy += 1
                symbol = f"{spelt}^{{({copy})}}"
            taken.add(appearance(symbol))
            symbols[name] = symbol
    return {name: symbols[name] for name in names}


@functools.lru_cache(maxsize=4096)
def appearance(latex: str) -> str:
    """Equal for symbols that a reader could take for each other."""
    plain = re.sub(
        r"\\(mathrm|mathit|text|textrm|rm|operatorname|left|right)\b|\\[ ,;!]", "", latex
    )
    return re.sub(r"[{}\s]", "", plain).replace(r"\var", "\\")


def _unambiguous(symbols: dict[str, str], taken: set[str]) -> dict[str, str]:
    looks = {name: appearance(symbol) for name, symbol in symbols.items()}
    counts = Counter(looks.values())
    kept = {name: symbols[name] for name, x in looks.items() if counts[x] == 1 and x not in taken}
    taken.update(looks[name] for name in kept)
    return kept


def _split(name: str) -> tuple[str, list[str], str | None]:
    match = _FLAT_NAME.fullmatch(name)
    if match is None or not match[1]:
        return name, [], None
    return match[1], re.findall("[0-9]+", match[2]), match[3]


def _with_part(latex: str, part: str | None) -> str:
    return rf"\mathrm{{{'Re' if part == '.real' else 'Im'}}}({latex})" if part else latex


def _subscripted(letter: str, subscripts: list[str]) -> str:
    return f"{letter}_{{{','.join(subscripts)}}}" if subscripts else letter


def _letter_and_subscripts(base: str) -> tuple[str, list[str]]:
    # A trailing underscore only gets round a keyword, as in `lambda_`.
    head, *tail = words = base.removesuffix("_").split("_")
    if not all(word.isalnum() for word in words):
        return rf"\mathrm{{{_escaped(base)}}}", []
    difference = re.fullmatch("(delta|Delta|δ|Δ)_?(.+)", base)
    if difference:
        letter, subscripts = _letter_and_subscripts(difference[2])
        if (len(letter) == 1 and letter.isalpha()) or letter in _LETTERS.values():
            return f"{_LETTERS[difference[1]]} {letter}", subscripts
    letter, rest = _leading_letter(head)
    if tail and tail[0] in ("dot", "ddot", "hat") and not letter.startswith(r"\math"):
        letter = rf"\{tail.pop(0)}{{{letter}}}"
    return letter, [_subscript(word) for word in (rest, *tail) if word]


def _leading_letter(word: str) -> tuple[str, str]:
    """The main symbol of a word such as `rhoW`, `x1` or `Tamb`, and what is left of it."""
    stem = word.rstrip("0123456789") or word
    digits = word[len(stem) :]
    if stem in _LETTERS or len(stem) == 1:
        return _LETTERS.get(stem) or _escaped(stem), digits
    for name, latex in _LETTERS.items():
        rest = word.removeprefix(name)
        if rest != word and (name in _GREEK_LETTERS or rest[0].isupper()):
            return latex, rest
    first, rest = word[0], word[1:]
    if first.isalpha() and first != "d" and stem not in _WORDS:
        # A change of case marks a subscript. Capitals throughout are an abbreviation.
        marked = first.isupper() != rest[0].isupper()
        if marked and re.fullmatch(_SUBSCRIPT, rest):
            return _escaped(first), rest
    font = "mathrm" if stem.isupper() else "mathit"
    return rf"\{font}{{{_escaped(stem)}}}", digits


def _subscript(word: str) -> str:
    if word.isascii() and word.isdigit():
        return word
    return _LETTERS.get(word) or rf"\mathrm{{{_escaped(word)}}}"


def _escaped(text: str) -> str:
    return "".join(map(_character, text or '""'))


def _character(c: str) -> str:
    if c in _ESCAPES or (c.isascii() and c.isalnum()):
        return _ESCAPES.get(c, c)
    letter, *marks = list(unicodedata.normalize("NFD", c))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return rf"{{\{_ACCENTS[marks[0]]}{{{letter}}}}}"
    # pdfLaTeX has no glyph for the rest, and a code point at least identifies the character.
    return rf"{{\langle\mathrm{{{ord(c):04X}}}\rangle}}"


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
