"""Formulas as LaTeX for a paper: numbered, labelled and cut to the width of a column."""

import re
from dataclasses import replace
from itertools import count

from autounc._errors import InputError, require_choice
from autounc._symbolic.typeset.boxes import Box
from autounc._symbolic.typeset.notation import (
    COLUMN_WIDTH,
    TEXT_WIDTH,
    WIDEST_ALIGNED,
    Equality,
    Notation,
)
from autounc._text.characters import greek_name
from autounc._text.notation import latex_with_decimal

# A slide of beamer is 28 ems wide.
_WIDTHS = {"column": COLUMN_WIDTH, "page": TEXT_WIDTH, "slide": 28.0}
_LABEL_CHARACTERS = "A-Za-z0-9_.:-"


def fragment(
    notation: Notation, *, label: str, span: str, numbered: bool, coefficients: bool, decimal: str
) -> str:
    """One `align`, since a space opens between two that follow each other."""
    require_choice("span", span, _WIDTHS)
    require_choice("decimal", decimal, (".", ","))
    if not isinstance(label, str) or not re.fullmatch(f"[{_LABEL_CHARACTERS}]+", label):
        raise InputError(
            f"label={label!r} cannot start a LaTeX label. Use letters, digits and . : - _, as in "
            "label='eq:flow'."
        )
    taken: set[str] = set()
    groups = [
        " \\\\\n".join(
            _rows(
                notation,
                x,
                _WIDTHS[span],
                decimal,
                _label(label, x.names, taken) if numbered else None,
            )
            for x in group
        )
        for group in notation.groups(coefficients)
    ]
    if not groups:
        return ""
    environment = "align" if numbered else "align*"
    return (
        "\\begingroup\\allowdisplaybreaks\\setlength{\\jot}{4pt}%\n"
        f"\\begin{{{environment}}}\n"
        + " \\\\[6pt]\n".join(groups)
        + f"\n\\end{{{environment}}}\\endgroup\\ignorespaces\n"
    )


def _rows(
    notation: Notation, equality: Equality, width: float, decimal: str, label: str | None
) -> str:
    room = notation.room(width)
    first, *rest = map(_with_large_cases, notation.lines(equality, room))
    left = equality.left
    if notation.left_width <= WIDEST_ALIGNED:
        rows = [f"{left.latex} &= {first.latex}"]
    elif left.width + first.width <= room:
        rows = [f"&{left.latex} = {first.latex}"]
    else:
        rows = [f"&{left.latex}", rf"&\; = {first.latex}"]
    rows += [rf"&\quad {{}} {line.latex}" for line in rest]
    # An equation stays on one page, unless it is so long that this would leave a gap.
    between = (r" \notag" if label else "") + (" \\\\*\n  " if len(rows) <= 4 else " \\\\\n  ")
    guard = "{}" if rows[0].startswith(("[", "*")) else ""
    body = latex_with_decimal(between.join(rows), decimal)
    return guard + body + (rf" \label{{{label}}}" if label else "")


def _with_large_cases(line: Box) -> Box:
    """A brace of cases would set its fractions in the size of subscripts."""
    if r"\frac" not in line.latex:
        return line
    latex = line.latex.replace(r"\begin{cases}", r"\begin{cases} \displaystyle")
    return replace(line, latex=re.sub(r" \\\\ (?!\\qquad)", r" \\\\[6pt] \\displaystyle ", latex))


def _label(prefix: str, names: tuple[str, ...], taken: set[str]) -> str:
    stem = ":".join([prefix, *map(_in_ascii, names)])
    label = next(x for n in count(1) if (x := f"{stem}-{n}" if n > 1 else stem) not in taken)
    taken.add(label)
    return label


def _in_ascii(name: str) -> str:
    """`T[2]` becomes T.2, and `β` beta."""
    dotted = re.sub(r"[\[,]", ".", name.replace("]", ""))
    return re.sub(f"[^{_LABEL_CHARACTERS}]", lambda c: greek_name(c[0]) or "-", dotted)
