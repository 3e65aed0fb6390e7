"""How a budget or report is to be shown."""

import dataclasses
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Literal, TypeAlias, TypedDict, get_args

from autounc._arguments import DecimalSign, NotationStyle, OutputKey
from autounc._errors import InputError, require_choice, suggest
from autounc._page.blocks import NARROWEST, PageOptions, TableSpan
from autounc._stated.parameters import whole_number
from autounc._text.notation import Digits, significant

ColumnName: TypeAlias = Literal[
    "name",
    "label",
    "estimate",
    "width",
    "u",
    "unit",
    "relative_u",
    "distribution",
    "divisor",
    "evaluation",
    "kind",
    "dof",
    "formula",
    "sensitivity",
    "contribution",
    "signed_contribution",
    "share",
]
COLUMNS: tuple[str, ...] = get_args(ColumnName)
LayoutName: TypeAlias = Literal["calibration", "matrix"]
Quote: TypeAlias = Literal["standard", "expanded", "groups"]
Section: TypeAlias = Literal[
    "result", "model", "budget", "correlation", "comparison", "validation", "computation"
]
SECTIONS: tuple[str, ...] = get_args(Section)

_ON_REQUEST = ("width", "relative_u", "divisor", "signed_contribution")
_USUAL = [name for name in COLUMNS if name not in _ON_REQUEST]
# For each layout, its columns and what ± is, where the user chooses neither.
_LAYOUTS: dict[str | None, tuple[Sequence[str], Quote]] = {
    None: (_USUAL, "standard"),
    "matrix": (_USUAL, "standard"),  # Its printed columns are the outputs.
    "calibration": (
        [
            *("name", "label", "estimate", "unit", "width", "distribution", "divisor"),
            *("u", "sensitivity", "signed_contribution"),
        ],
        "expanded",
    ),
}
_CHOICES = {
    "decimal": get_args(DecimalSign),
    "style": get_args(NotationStyle),
    "span": get_args(TableSpan),
    "layout": get_args(LayoutName),
    "quote": get_args(Quote),
    "rounding": ("up",),
    "sort": ("share", "name"),
}


class CommonOptions(TypedDict, total=False):
    digits: Digits
    decimal: DecimalSign
    style: NotationStyle
    sort: Literal["share", "name"] | bool | None
    columns: Sequence[ColumnName] | ColumnName | None
    group: bool | Collection[str] | Mapping[str, Collection[str]] | None
    origins: bool
    document: bool | None
    width: int
    span: TableSpan | None
    layout: LayoutName | None
    relative: bool
    quote: Quote | None
    rounding: Literal["up"] | None
    sections: Sequence[Section] | Section | None
    notes: bool


class BudgetOptions(CommonOptions, total=False):
    caption: str | None
    label: str | None


class ReportOptions(CommonOptions, total=False):
    outputs: OutputKey | None
    compare_k: bool
    plots: bool


class DisplayOptions(BudgetOptions, ReportOptions):
    """Those of a budget or of a report, for the methods that the two have in common."""


BUDGET_OPTIONS = tuple(BudgetOptions.__annotations__)
REPORT_OPTIONS = tuple(ReportOptions.__annotations__)


@dataclasses.dataclass(frozen=True)
class Options(PageOptions):
    """The keywords of `to_latex` and its kin; `budget` and `Report` say what they mean."""

    digits: Digits = 2
    style: NotationStyle = "plusminus"
    sort: str | None = None
    columns: tuple[str, ...] | None = None
    group: bool | tuple[str, ...] | None = None
    # What a mapping as `group` becomes: each name with its members.
    subtotals: tuple[tuple[str, tuple[str, ...]], ...] = ()
    origins: bool = False
    caption: str | None = None
    label: str | None = None
    outputs: Any = None
    compare_k: bool = False
    plots: bool = True
    layout: LayoutName | None = None
    relative: bool = False
    quote: Quote | None = None
    rounding: str | None = None
    sections: tuple[str, ...] | None = None
    notes: bool = True
    # No keyword: it is False for `.rows` and CSV, which list the elements of long arrays too.
    in_print: bool = True

    @property
    def usual_columns(self) -> Sequence[str]:
        return _LAYOUTS[self.layout][0]

    @property
    def quotes_expanded(self) -> bool:
        """Whether the number after ± is U."""
        return (self.quote or _LAYOUTS[self.layout][1]) == "expanded"

    @property
    def digit_count(self) -> int:
        """The most significant digits that u has, from which those of other figures follow."""
        return 2 if self.digits == "pdg" else self.digits

    @property
    def share_places(self) -> int:
        """The decimals of a share in per cent."""
        return max(1, self.digit_count - 1)

    def updated(self, given: Mapping[str, Any], allowed: Collection[str]) -> "Options":
        for name in given:
            if name not in allowed:
                raise InputError(f"{name}= is not an option here. {suggest(name, allowed)}")
        changes = {name: _checked(name, value) for name, value in given.items()}
        if isinstance(given.get("group"), Mapping):
            changes |= {"group": None, "subtotals": changes["group"]}
        elif "group" in given:
            changes["subtotals"] = ()
        options = dataclasses.replace(self, **changes)
        if options.relative and options.layout != "matrix":
            raise InputError(
                'relative=True is for layout="matrix". Other tables take "relative_u" in columns=.'
            )
        if options.columns and options.layout == "matrix":
            raise InputError('layout="matrix" has a column for each output. Leave out columns=.')
        return options


def _checked(name: str, value: Any) -> Any:
    if name == "sort" and isinstance(value, bool):
        return "share" if value else None
    if value is None and getattr(Options, name) is None:
        return None
    if name in _CHOICES:
        require_choice(name, value, _CHOICES[name])
    elif name == "digits":
        significant(1.0, value)
    elif name == "width":
        return whole_number(name, value, NARROWEST)
    elif name == "columns":
        for column in _names(name, value):
            require_choice(name, column, COLUMNS)
        return tuple(dict.fromkeys(("name", *_names(name, value))))
    elif name == "sections":
        for section in _names(name, value) or [""]:
            require_choice(name, section, SECTIONS)
        return tuple(dict.fromkeys(_names(name, value)))
    elif name == "group" and isinstance(value, Mapping):
        return tuple((key, _members(key, names)) for key, names in value.items())
    elif name == "group" and not isinstance(value, bool):
        return _names(name, value)
    elif name in ("document", "origins", "compare_k", "plots", "notes", "relative"):
        if not isinstance(value, bool):
            raise InputError(f"{name}={value!r} must be True or False.")
    elif name == "caption" and not isinstance(value, str):
        raise InputError(f"caption={value!r} must be text.")
    elif name == "label" and not (
        isinstance(value, str) and re.fullmatch("[-:._A-Za-z0-9]+", value)
    ):
        raise InputError(f'label={value!r} must be a key for \\ref, such as "tab:budget".')
    return value


def _members(group: Any, names: Any) -> tuple[str, ...]:
    if not (isinstance(group, str) and group and (members := _names(f"group[{group!r}]", names))):
        raise InputError(
            f'group has {group!r}: {names!r}, but needs a name with members: {{"B": ["a", "b"]}}.'
        )
    return members


def _names(option: str, value: Any) -> tuple[str, ...]:
    names = [value] if isinstance(value, str) else value
    if not isinstance(names, Collection) or not all(isinstance(name, str) for name in names):
        raise InputError(f"{option}={value!r} must be a list of names.")
    return tuple(names)
