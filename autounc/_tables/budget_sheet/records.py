"""The rows of a budget sheet, once their cells have been read."""

import enum
from dataclasses import dataclass, field
from typing import Any, NamedTuple


class RowRole(enum.Enum):
    SOURCE = enum.auto()
    RESULT = enum.auto()  # the measurand, as in the last row of a budget in EA-4/02
    COMBINED = enum.auto()
    EXPANDED = enum.auto()
    COVERAGE_FACTOR = enum.auto()
    DOF = enum.auto()
    REMARK = enum.auto()


class SheetFigure(NamedTuple):
    """A number in a sheet's own arithmetic. `step` is one unit of its last digit."""

    number: float
    unit: str
    step: float
    text: str
    column: str


@dataclass(frozen=True)
class SourceRow:
    """One row. `given` holds its filled cells by parameter, other than name, shape and unit.

    A worked sheet adds `figures` by parameter, and what it has `derived` from them, by kind.
    """

    number: int
    name: str
    shape: str
    unit: str
    given: dict[str, Any]
    figures: dict[str, SheetFigure] = field(default_factory=dict)
    derived: tuple[tuple[str, SheetFigure], ...] = ()


class TotalRow(NamedTuple):
    """A closing row. `figure` is what its role names, and `k` a factor stated beside that."""

    number: int
    role: RowRole
    name: str
    estimate: SheetFigure | None
    figure: SheetFigure | None
    k: float | None
