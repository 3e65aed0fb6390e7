r"""A LaTeX package that defines `\measured`, so that no number in a paper is typed twice."""

import re
import zlib
from collections.abc import Sequence

from autounc._errors import InputError
from autounc._page import blocks as b
from autounc._page.blocks import PageOptions
from autounc._page.latex_text import comment, decimal_settings, line

# It has no @ in its names, so \input will read it too. Whichever file comes first defines the
# commands, and each adds its names. One that two files give different numbers is an error where it
# is used, unless one has it as an output and the other only as an input.
_COMMANDS = r"""\RequirePackage{amsmath}
\RequirePackage{siunitx}
\ifdefined\autouncname\else
\newcommand\autouncuse[1]{\csname autounc:\detokenize{#1}\endcsname}
\newcommand\autouncdef[1]{\expandafter\def\csname autounc:\detokenize{#1}\endcsname}
\newcommand\autouncif[3]{\ifcsname autounc:\detokenize{#1}\endcsname#2\else#3\fi}
\newcommand\measured{}
\DeclareRobustCommand\measured[2][result]{%
  \autouncif{rank:#2}{\autouncuse{cite:#2}{#1}}%
    {\PackageError{autounc}{No quantity is called `\detokenize{#2}'}%
      {The names are in the first lines of each file that defines \string\measured.}}}
% A quantity under its file's name, and the figure that is asked for.
\newcommand\autounccite[2]{%
  \autouncif{#1:#2}{\text{\autouncuse{#1:#2}}}%
    {\PackageError{autounc}{`\detokenize{#1}' has no `\detokenize{#2}'. It has
      \autouncuse{has:#1}}{}}}
\newcommand\autouncclash[2]{\PackageError{autounc}{Several files have a quantity of this name.
  Name the file too, as in \string\measured{\detokenize{#1}}}{}}
% A name, the quantity that it cites, 1 for an output or 0 for an input, and a checksum.
\newcommand\autouncname[4]{%
  \autouncif{rank:#1}{}{\autouncdef{rank:#1}{-1}}%
  \ifnum#3>\autouncuse{rank:#1}\relax
    \autouncdef{rank:#1}{#3}\autouncdef{sum:#1}{#4}\autouncdef{cite:#1}{\autounccite{#2}}%
  \else\ifnum#3=\autouncuse{rank:#1}\relax\ifnum#4=\autouncuse{sum:#1}\relax\else
    \autouncdef{cite:#1}{\autouncclash{#2}}%
  \fi\fi\fi}
\fi"""
# Each setting of siunitx by which a paper could change a digit, a sign or a unit of ours. Its
# fonts, decimal sign and spacing are left as the paper has them.
_EVERY_SETTING = (
    "parse-numbers=true,round-mode/none,round-mode/off,scientific-notation=false,"
    "evaluate-expression=false,exponent-base=10,drop-exponent=false,drop-zero-decimal=false,"
    "zero-decimal-as-symbol=false,minimum-decimal-digits=0,minimum-integer-digits=0,"
    "print-unity-mantissa=true,print-zero-exponent=false,print-zero-integer=true,"
    "print-implicit-plus=false,bracket-negative-numbers=false,table-auto-round=false,"
    "table-fixed-width=false,input-decimal-markers=.,input-ignore=,input-exponent-markers=e,"
    "input-signs=+-,forbid-literal-units=false,parse-units=true,group-digits=integer"
)


def render(
    stem: str, quantities: Sequence[b.Citable], options: PageOptions, warnings: Sequence[str]
) -> str:
    file, keys = _key(stem), [_key(quantity.name) for quantity in quantities]
    if len(set(keys)) < len(keys):
        twice = next(key for key in keys if keys.count(key) > 1)
        raise InputError(
            f"Two quantities would both be \\measured{{{twice}}}, since LaTeX cannot take some "
            "characters of their names. Rename one."
        )
    settings = _EVERY_SETTING + decimal_settings(options.decimal)
    lines = [
        r"% Made by autounc. \measured{name} is an estimate with its uncertainty, and",
        r"% \measured[u]{name} one figure: value, u, relative, U, k, p, dof, interval, expanded,",
        "% unit or symbol. The names are:",
        *(f"%   {' '.join(keys[n : n + 8])}" for n in range(0, len(keys), 8)),
        *map(comment, warnings),
        _COMMANDS,
        rf"\autouncdef{{file:{file}}}{{%",
        # Unlike \sisetup, this passes over a key or a choice that one version of siunitx lacks.
        rf"\csname keys_set_known:nn\endcsname{{siunitx}}{{{settings}}}%",
        "}",
    ]
    for key, quantity in zip(keys, quantities, strict=True):
        whole = f"{file}/{key}"
        figures = {name: line(x, options.decimal) for name, x in quantity.figures.items()}
        # TeX compares numbers of up to 31 bits.
        rest = (
            f"{{{whole}}}{{{quantity.is_output:d}}}{{{zlib.crc32(ascii(figures).encode()) // 2}}}"
        )
        lines += ["", *(rf"\autouncname{{{name}}}{rest}" for name in (key, whole))]
        lines.append(rf"\autouncdef{{has:{whole}}}{{{', '.join(figures)}}}")
        setup = rf"\autouncuse{{file:{file}}}"
        lines += [rf"\autouncdef{{{whole}:{x}}}{{{setup}{text}}}" for x, text in figures.items()]
    return "\n".join([*lines, ""])


def _key(name: str) -> str:
    """A name without what TeX would not read as plain characters."""
    return re.sub(r"[\\{}%#\s]|\^(?=\^)", "-", b.visible(name))
