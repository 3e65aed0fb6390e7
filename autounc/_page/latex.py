"""LaTeX: a whole document, or a fragment for `\\input`."""

from collections.abc import Iterator, Sequence

from autounc._page import blocks as b
from autounc._page.latex_table import is_long, table_lines
from autounc._page.latex_text import formula, line
from autounc._page.options import PageOptions

# In ems, in the narrowest of the standard classes.
_LINE = 32.0
_PACKAGES = ["amsmath", "array", "booktabs", "siunitx", "adjustbox"]
_PREAMBLE = r"""\documentclass[a4paper,10pt]{article}
\usepackage[T1]{fontenc}
\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
\usepackage[margin=22mm]{geometry}
\usepackage{%s}
\usepackage[font=small,labelfont=bf,skip=5pt]{caption}
\captionsetup[table]{position=top}
\setlength{\parindent}{0pt}
\setlength{\parskip}{5pt plus 1pt}
\setlength{\emergencystretch}{4em}
\raggedbottom
\newenvironment{fixed}[1]
  {\par\addvspace{8pt}\begin{minipage}{\linewidth}\captionsetup{type=#1}}
  {\end{minipage}\par\addvspace{10pt}}
\newenvironment{fixedtable}{\begin{fixed}{table}}{\end{fixed}}
\begin{document}"""


def render(blocks: Sequence[b.Block], options: PageOptions, *, pictures: bool = False) -> str:
    """With `pictures`, each is taken from the file that `picture_file` names."""
    long = any(isinstance(block, b.Table) and is_long(block) for block in blocks)
    packages = ",".join(_PACKAGES + ["longtable"] * long)
    settings = ["group-digits=integer"]
    if options.decimal == ",":
        settings.append("output-decimal-marker={,}")
    body = [rf"\sisetup{{{','.join(settings)}}}"]
    for number, block in enumerate(blocks):
        if pictures or not isinstance(block, b.Picture):
            body += [*_gap(blocks[number - 1], block), *_block(block, number, options)]
    if options.document:
        return "\n".join([_PREAMBLE % packages, *body, "", r"\end{document}", ""])
    needs = f"% Made by autounc. The preamble needs:\n% \\usepackage{{{packages}}}"
    return "\n".join([needs, r"\begingroup", *body, r"\par\endgroup", ""])


def _gap(before: b.Block, block: b.Block) -> list[str]:
    """Displayed maths that starts a paragraph would have an empty line above it."""
    if not isinstance(block, b.Equations | b.Statements):
        return [""]
    return [r"\vspace{-\baselineskip}"] if isinstance(before, b.Heading) else []


def picture_file(number: int) -> str:
    return f"picture-{number}.pdf"


def _block(block: b.Block, number: int, options: PageOptions) -> Iterator[str]:
    decimal = options.decimal
    if isinstance(block, b.Heading):
        text = line(block.line, decimal)
        if options.document and block.level == 0:
            yield rf"{{\raggedright\LARGE\bfseries\boldmath {text}\par}}"
        else:
            yield rf"\{'sub' * block.level}section*{{{text}}}"
    elif isinstance(block, b.Paragraph):
        yield line(block.line, decimal)
    elif isinstance(block, b.Statements):
        values = [(x, line(b.say("{}", value), decimal)) for x, value in block.items]
        rows = [rf"{x.latex} &= \text{{{value}}}" for x, value in values]
        yield from _aligned(rows)
    elif isinstance(block, b.Equations):
        yield from _aligned([formula(row, decimal) for row in _equation_rows(block)])
    elif isinstance(block, b.Bullets):
        yield r"\begin{itemize}\raggedright"
        yield from (rf"\item {line(item, decimal)}" for item in block.items)
        yield r"\end{itemize}"
    elif isinstance(block, b.Table):
        yield from table_lines(block, options)
    else:
        yield r"\begin{fixed}{figure}\centering"
        yield rf"\adjustimage{{max width=\linewidth}}{{{picture_file(number)}}}"
        yield rf"\caption{{{line(block.caption, decimal)}}}"
        yield r"\end{fixed}"


def _equation_rows(block: b.Equations) -> list[str]:
    """Many short equations go side by side."""
    rows = [equation.aligned() for equation in block.items]
    widest = max(b.width(x.left) + b.width(x.right) + 3.5 for x in block.items)
    across = max(1, min(3, int(_LINE // widest))) if len(rows) > 6 else 1
    return [" & ".join(rows[n : n + across]) for n in range(0, len(rows), across)]


def _aligned(rows: Sequence[str]) -> Iterator[str]:
    yield r"{\allowdisplaybreaks\setlength{\jot}{5pt}\begin{align*}"
    # The braces keep a leading bracket from being read as the option of the line break.
    yield " \\\\\n".join(f"{{}}{row}" if row.startswith(("[", "*")) else row for row in rows)
    yield r"\end{align*}}%"
