"""LaTeX: a whole document, or a fragment for `\\input`."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence

from autounc._page import blocks as b
from autounc._page.blocks import PageOptions
from autounc._page.latex_table import table_lines
from autounc._page.latex_text import comment, line, number_settings
from autounc._text.notation import latex_with_decimal

# In ems, in the narrowest of the standard classes.
_LINE = 32.0
_PACKAGES = ["amsmath", "array", "booktabs", "siunitx"]
# A slide has no floats that span two columns.
_WIDE_FLOAT = r"\ProvideDocumentEnvironment{KIND*}{}{\KIND}{\endKIND}% For beamer."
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


def render(
    blocks: Sequence[b.Block],
    options: PageOptions,
    *,
    stem: str | None = None,
    comments: Sequence[str] = (),
) -> str:
    """With a `stem`, each picture is taken from the file that `picture_files` names."""
    files = {id(x): name for name, x in picture_files(blocks, stem).items()} if stem else {}
    shown = [block for block in blocks if stem or not isinstance(block, b.Picture)]
    packages = ",".join(_PACKAGES + ["graphicx"] * bool(files))
    body, remarks = list(_lines(shown, files, options)), list(map(comment, comments))
    settings = number_settings(options.decimal)
    if options.document:
        ending = ["", r"\end{document}", ""]
        return "\n".join([*remarks, _PREAMBLE % packages, settings, *body, *ending])
    if all(isinstance(block, b.Table) for block in shown):
        body = body[1:]
    else:
        body = [r"\begingroup", settings, *body, r"\par\endgroup"]
    wide = [x for x in ("table", "figure") if any(y.startswith(rf"\begin{{{x}*") for y in body)]
    wide = wide if options.span in (None, "page") else []  # The others are not for a slide.
    needs = f"% Made by autounc. The preamble needs:\n% \\usepackage{{{packages}}}"
    return "\n".join([needs, *remarks, *(_WIDE_FLOAT.replace("KIND", x) for x in wide), *body, ""])


def _lines(
    blocks: Sequence[b.Block], files: Mapping[int, str], options: PageOptions
) -> Iterator[str]:
    for number, block in enumerate(blocks):
        yield from _gap(blocks[number - 1], block)
        yield from _block(block, files, options)


def _gap(before: b.Block, block: b.Block) -> list[str]:
    """Displayed maths that starts a paragraph would have an empty line above it."""
    if not isinstance(block, b.Equations):
        return [""]
    return [r"\vspace{-\baselineskip}"] if isinstance(before, b.Heading) else []


def picture_files(blocks: Sequence[b.Block], stem: str) -> dict[str, Callable[[str], bytes]]:
    """What draws each file, under a name of which TeX reads no character as a command."""
    safe = re.sub(r"[^-\w]", lambda c: f"-{ord(c[0]):x}-", stem, flags=re.ASCII)
    pictures = (block for block in blocks if isinstance(block, b.Picture))
    pieces = (draw for picture in pictures for draw in picture.pieces or [picture.draw])
    return {f"{safe}-{number}.pdf": draw for number, draw in enumerate(pieces, 1)}


def _block(block: b.Block, files: Mapping[int, str], options: PageOptions) -> Iterator[str]:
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
        yield from _statements(block, options)
    elif isinstance(block, b.Equations):
        yield from _aligned(
            [latex_with_decimal(row, decimal) for row in _equation_rows(block, options)]
        )
    elif isinstance(block, b.Bullets):
        yield r"\begin{itemize}\raggedright"
        yield from (rf"\item {line(item, decimal)}" for item in block.items)
        yield r"\end{itemize}"
    elif isinstance(block, b.Table):
        yield from table_lines(block, options)
    else:
        yield from _figure(block, files, options)


def _figure(picture: b.Picture, files: Mapping[int, str], options: PageOptions) -> Iterator[str]:
    """Each piece at its own size, or as wide as the line if that is less."""
    kind = "figure" if options.span in ("column", "slide") else "figure*"
    kind = "fixed" if options.document else kind
    yield rf"\begin{{{kind}}}" + ("{figure}" if options.document else "") + r"\centering"
    if not options.document:  # It may be read from another folder than the paper's.
        yield r"\expandafter\graphicspath\expandafter{\expandafter{\CurrentFilePath/}}"
    size = rf"width=\linewidth,height={picture.height:g}in,keepaspectratio"
    for draw in picture.pieces or [picture.draw]:
        yield rf"\includegraphics[{size}]{{{files[id(draw)]}}}"
    yield rf"\caption{{{line(picture.caption, options.decimal)}}}"
    yield rf"\end{{{kind}}}"


def _statements(block: b.Statements, options: PageOptions) -> Iterator[str]:
    """Each as a paragraph, which can break."""
    yield r"{\raggedright\leftskip=2em\parindent=-1em"
    for symbol, value in block.items:
        yield rf"\indent${symbol.latex} = {{}}${line(b.say('{}', value), options.decimal)}\par"
    yield r"}\medskip"


def _equation_rows(block: b.Equations, options: PageOptions) -> list[str]:
    """Many short equations go side by side. A fragment may land in one column of two."""
    rows = [equation.aligned(in_column=not options.document) for equation in block.items]
    widest = max(b.width(x.left) + b.width(x.right) + 3.5 for x in block.items)
    across = max(1, min(3, int(_LINE // widest))) if len(rows) > 6 and options.document else 1
    return [" & ".join(rows[n : n + across]) for n in range(0, len(rows), across)]


def _aligned(rows: Sequence[str]) -> Iterator[str]:
    yield r"{\allowdisplaybreaks\setlength{\jot}{5pt}\begin{align*}"
    # The braces keep a leading bracket from being read as the option of the line break.
    yield " \\\\\n".join(f"{{}}{row}" if row.startswith(("[", "*")) else row for row in rows)
    yield r"\end{align*}}%"
