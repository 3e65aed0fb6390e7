"""A budget as data: rows for the sources, and the totals of each output."""

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from autounc._doubts import warn
from autounc._errors import listing
from autounc._results.flat import Method

# As a share of U: how far from the estimate the middle of an interval may be, for y ± U to stand
# for it. That is within the rounding of U to two digits.
SYMMETRIC = 0.02


@dataclasses.dataclass(frozen=True)
class Row:
    """One line of a budget, with unrounded numbers. What does not apply is None.

    `role` says what the line stands for:

    - "source": a source of one input, or of all the `count` elements of a grouped array;
    - "exact": an input with no uncertainty;
    - "shared": a source that moves several inputs or elements together;
    - "input": an input whose sources are all shared, so that its own share is 0;
    - "subtotal": a named group of sources, with the covariances among them;
    - "correlation": what the covariances of the inputs add to u², or take from it;
    - "higher order": what a pair of inputs adds at second order;
    - "index" and "interaction": a first-order Sobol index, and what those leave over.

    >>> import autounc as au
    >>> result = au.linear(lambda a, b: a - b, {"a": au.Normal(5, 3), "b": au.Normal(1, 4)})
    >>> row = au.budget(result).rows[1]
    >>> print(row.name, row.sensitivity, row.contribution, round(row.share, 2))
    b -1.0 4.0 0.64
    """

    output: str
    # "V", "T[2]", or "V.calibration" for one of an input's several sources.
    name: str
    role: str
    # A fraction of u². It may be negative for correlation, and is NaN where u is 0 or not finite.
    share: float
    # The inputs that the line is about, and which of their sources if they have several.
    inputs: tuple[str, ...] = ()
    source: str | None = None
    label: str | None = None
    count: int = 1
    estimate: float | None = None
    u: float | None = None
    # The standard uncertainty of the input from all its sources.
    input_u: float | None = None
    unit: str | None = None
    distribution: str | None = None
    evaluation: str | None = None
    kind: str | None = None
    dof: float | None = None
    sensitivity: float | None = None
    formula: str | None = None
    # |c|·u, in the unit of the output.
    contribution: float | None = None
    # For a shared source whose u differs from place to place: (input, u, unit).
    effects: tuple[tuple[str, float, str | None], ...] = ()
    # For Sobol indices: the total index, and the sampling errors of `share` and `total`.
    total: float | None = None
    share_error: float | None = None
    total_error: float | None = None
    # What the source's stated width is divided by to give u: k, or √3 for a uniform half-width.
    divisor: float | None = None
    # That width, in `width_unit` if it was stated in another unit than the input's, or in per cent.
    width: float | None = None
    width_unit: str | None = None
    # Whether a shared source was stated at an earlier stage, and enters through its results.
    is_earlier: bool = False
    # The whole inputs that `inputs` are, or are elements of.
    arrays: tuple[str, ...] = dataclasses.field(default=(), compare=False, repr=False)

    @property
    def relative_u(self) -> float | None:
        """u/|estimate|, unless the estimate is 0."""
        return relative(self.u, self.estimate)

    @property
    def signed_contribution(self) -> float | None:
        """c·u. A row that has no single coefficient has no sign either."""
        if self.contribution and (self.sensitivity or 0.0) < 0:
            return -self.contribution
        return self.contribution


def relative(u: float | None, estimate: float | None) -> float | None:
    return u / abs(estimate) if u is not None and estimate else None


@dataclasses.dataclass(frozen=True)
class OutputSummary:
    """What one method says of one output."""

    name: str
    method: Method
    unit: str | None
    estimate: float
    u: float
    dof: float | None = None
    k: float | None = None
    expanded: float | None = None
    low: float | None = None
    high: float | None = None
    # Where k is fixed, the probability that it gives. Otherwise k follows from a stated one.
    coverage: float | None = None
    # The scale of the t that gives a first-order interval, over u. See `FlatFirstOrder`.
    scale_per_u: float = 1.0
    # For quote="groups": the name and the u of each part. They add in quadrature.
    parts: tuple[tuple[str, float], ...] = ()

    @property
    def grain(self) -> float:
        """The width that fixes the last digit. With heavy tails u can dwarf the interval."""
        heavy = self.expanded and not self.u <= 3 * self.expanded
        return self.expanded if self.expanded and heavy else self.u

    @property
    def has_expanded(self) -> bool:
        """Whether the interval is the estimate ± k·u."""
        if self.low is None or self.high is None or not 0 < self.u < math.inf:
            return False
        offset = abs((self.low + self.high) / 2 - self.estimate)
        return offset <= SYMMETRIC * (self.expanded or 0.0) + 4 * math.ulp(self.estimate)

    @property
    def has_interval(self) -> bool:
        return 0 < (self.expanded or 0.0) < math.inf

    def with_ends(self, low: float, high: float) -> "OutputSummary":
        expanded = float(high - low) / 2
        k = expanded / self.u if self.u else math.nan
        return dataclasses.replace(self, low=float(low), high=float(high), expanded=expanded, k=k)

    def with_factor(self, k: float, coverage: float) -> "OutputSummary":
        low, high = self.estimate - k * self.u, self.estimate + k * self.u
        return dataclasses.replace(
            self, k=k, expanded=k * self.u, low=low, high=high, coverage=coverage
        )


class Coordinate(NamedTuple):
    """The label or the swept input that tells where a point of a sweep is."""

    name: str
    value: float | str
    unit: str | None = None


@dataclasses.dataclass(frozen=True)
class OutputBudget:
    """The budget of one output."""

    summary: OutputSummary
    rows: tuple[Row, ...]
    # Whether the model came from `with_units`, so that its formulas are in other units.
    is_converted: bool = False
    # What a report quotes in place of the summary, if anything.
    replacement: OutputSummary | None = None
    point: tuple[Coordinate, ...] = ()
    # The inputs whose coefficients a warning puts in doubt.
    doubted: frozenset[str] = frozenset()

    @property
    def result(self) -> OutputSummary:
        if self.replacement and self.adds_up:
            return dataclasses.replace(self.replacement, parts=self.summary.parts)
        return self.replacement or self.summary

    @property
    def adds_up(self) -> bool:
        """Whether the rows give the estimate and u of the result."""
        x, y = self.replacement, self.summary
        return x is None or (x.estimate, x.u) == (y.estimate, y.u)

    @property
    def idle(self) -> list[Row]:
        """The rows that do nothing to the result, which a printed table leaves out."""
        if not (self.adds_up and self.summary.u > 0):  # They may be why first order fails.
            return []
        curved = {name for row in self.rows if row.role == "higher order" for name in row.inputs}
        curved |= self.doubted
        return [x for x in self.rows if _is_idle(x) and curved.isdisjoint(x.inputs + x.arrays)]


def _is_idle(row: Row) -> bool:
    return (
        row.sensitivity == 0
        if row.role in ("exact", "input")
        else not (row.contribution or row.share)
    )


def arranged(
    budgets: Sequence[OutputBudget], sort: str | None, replacements: Mapping[str, OutputSummary]
) -> list[OutputBudget]:
    """With their rows sorted, and with the results that are quoted in place of first order's."""
    budgets = [
        dataclasses.replace(
            x, rows=in_order(x.rows, sort), replacement=replacements.get(x.summary.name)
        )
        for x in budgets
    ]
    if whole := [x.summary.name for x in budgets if x.summary.parts and not x.adds_up]:
        warn(
            f"Monte Carlo's u of {listing(whole, 6)} has no parts, so it is quoted whole. "
            'method="first order" quotes the groups.'
        )
    return budgets


def by_input(rows: tuple[Row, ...]) -> list[list[Row]]:
    """The rows in runs, each of which is the sources of one input or else a single row."""
    runs = itertools.groupby(
        enumerate(rows), lambda item: item[1].inputs if item[1].role == "source" else item[0]
    )
    return [[row for _, row in run] for _, run in runs]


def in_order(rows: tuple[Row, ...], sort: str | None) -> tuple[Row, ...]:
    """By "share" or by "name". An input's sources stay together, and the extra rows last."""
    if sort is None:
        return rows
    runs = by_input(rows)
    if sort == "share":
        runs = [sorted(run, key=lambda row: -_weight(row)) for run in runs]
        runs.sort(key=lambda run: -sum(map(_weight, run)))
    else:
        runs.sort(key=lambda run: run[0].name.partition("[")[0].casefold())
    last = {"correlation": 1, "higher order": 2, "interaction": 3}
    runs.sort(key=lambda run: last.get(run[0].role, 0))
    return tuple(row for run in runs for row in run)


def _weight(row: Row) -> float:
    weight = (row.contribution or 0.0) if math.isnan(row.share) else abs(row.share)
    return math.inf if math.isnan(weight) else weight
