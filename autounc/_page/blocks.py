"""The pieces of a page. A plain `str` is always text, which no format may read as markup."""

import dataclasses
import re
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

from autounc._arguments import DecimalSign
from autounc._symbolic.typeset.boxes import measured
from autounc._text.characters import code_point as code_point
from autounc._text.characters import visible as visible
from autounc._text.notation import Rounded

if TYPE_CHECKING:
    from autounc._symbolic.typeset.equations import Equation


@dataclasses.dataclass(frozen=True)
class Math:
    """Maths-mode LaTeX, and what stands for it in plain text."""

    latex: str
    text: str


class Expression(Math):
    """A formula, whose numbers take the decimal sign and whose fractions are full size."""


@dataclasses.dataclass(frozen=True)
class Number:
    """A rounded number such as "-1.20e-7", "inf" or "nan", with its unit if it has one."""

    digits: str
    unit: str | None = None
    # The power of ten of the last digit that counts, which the zeros of "1200" do not tell.
    place: int | None = dataclasses.field(default=None, compare=False)


@dataclasses.dataclass(frozen=True)
class Measured:
    """An estimate with its uncertainty."""

    pair: Rounded
    unit: str | None
    concise: bool = False
    # What is printed in place of the one uncertainty: the digits and the name of each part.
    parts: tuple[tuple[str, str], ...] = ()

    @property
    def uncertainties(self) -> list[tuple[str, str]]:
        """The digits after each ±, and the text that follows them."""
        return [(u, f"\u00a0({visible(name)})") for u, name in self.parts] or [(self.pair.u, "")]


@dataclasses.dataclass(frozen=True)
class Unit:
    name: str
    # It follows a solidus, and so needs brackets unless it is one symbol.
    divides: bool = False


@dataclasses.dataclass(frozen=True)
class Code:
    text: str


@dataclasses.dataclass(frozen=True)
class Strong:
    text: str


Span: TypeAlias = str | Math | Number | Measured | Unit | Code | Strong
Line: TypeAlias = tuple[Span, ...]


class Heading(NamedTuple):
    line: Line
    # 0 is the title.
    level: int = 1


class Paragraph(NamedTuple):
    line: Line
    # For a verdict: "good", "bad" or "unsure".
    tone: str | None = None


class Statements(NamedTuple):
    """Results, one to a line: a symbol and what it equals."""

    items: Sequence[tuple[Math, Span | Line]]


class Bullets(NamedTuple):
    items: Sequence[Line]


class Equations(NamedTuple):
    items: Sequence["Equation"]


class Column(NamedTuple):
    # One line or two.
    heading: tuple[Line, ...]
    # "left", "centre", "right", or "point" for numbers that line up on the decimal sign.
    align: str = "left"
    # A heading for where room is short.
    brief: tuple[Line, ...] | None = None
    # Whether it stays in view on the narrowest screen, as the first column always does.
    is_key: bool = False
    # What the others are called there, each beside its cell.
    name: str = ""


class TableRow(NamedTuple):
    cells: Sequence[Line]
    indented: bool = False
    # What sets it off from the row above: "rule" or "space".
    above: str | None = None


class Table(NamedTuple):
    caption: Line
    columns: Sequence[Column]
    rows: Sequence[TableRow]
    notes: Sequence[Line] = ()
    label: str | None = None
    # The columns that it gives up, in order, to fit a page. None is for taking the brief headings.
    savings: Sequence[int | None] = ()
    # Those that are worth making for it to stay within one column of two.
    column_savings: Sequence[int | None] = ()
    # Whether the user chose the columns, and so is to be told if they do not fit.
    is_chosen: bool = False


class Picture(NamedTuple):
    caption: Line
    # Gives the content of a file in the format named, "pdf" or "svg".
    draw: Callable[[str], bytes]
    # In inches.
    height: float
    # The same in pieces that each fit a column of a paper, if it is wider than that.
    pieces: Sequence[Callable[[str], bytes]] = ()


Block: TypeAlias = Heading | Paragraph | Statements | Bullets | Equations | Table | Picture


class Citable(NamedTuple):
    """A quantity whose figures the text of a paper can cite, each by its name."""

    name: str
    figures: Mapping[str, Line]
    is_output: bool


TableSpan: TypeAlias = Literal["column", "page", "wide", "slide"]
# In characters: the least width that plain text is laid out for.
NARROWEST = 40


@dataclasses.dataclass(frozen=True)
class PageOptions:
    decimal: DecimalSign = "."
    # Whether LaTeX and HTML are whole documents.
    document: bool | None = None
    # Of plain text, in characters.
    width: int = 130
    # What LaTeX tables are laid out for. By default that is a column if they fit, or else a page.
    span: TableSpan | None = None


def say(template: str, *parts: Span | Line) -> Line:
    """A line from a template of our own, with a part in the place of each `{}`."""
    first, *rest = template.split("{}")
    spans: list[Span] = [first]
    for part, text in zip(parts, rest, strict=True):
        spans += [*part, text] if isinstance(part, tuple) else [part, text]
    return tuple(filter(None, spans))


def joined(parts: Sequence[Span | Line], between: str = ", ", last: str | None = " and ") -> Line:
    if len(parts) < 2:
        return say("{}" * len(parts), *parts)
    return say(between.join(["{}"] * (len(parts) - 1)) + (last or between) + "{}", *parts)


def with_columns(table: Table, kept: Sequence[int]) -> Table:
    rows = [row._replace(cells=[row.cells[n] for n in kept]) for row in table.rows]
    return table._replace(columns=[table.columns[n] for n in kept], rows=rows)


def without_empty_columns(table: Table) -> Table:
    columns = range(len(table.columns))
    return with_columns(table, [n for n in columns if any(row.cells[n] for row in table.rows)])


def width(latex: str) -> float:
    """About how many ems some maths takes. A fraction is as wide as the wider of its parts."""
    group = r"\{((?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*)\}"
    return measured(
        re.sub(rf"\\frac{group}{group}", lambda m: max(m.groups(), key=len), latex)
    ).width
