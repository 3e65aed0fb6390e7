"""The judgement of each output, and the interval that is recommended for it."""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from autounc._budget.macros import SYMMETRIC
from autounc._budget.rows import OutputBudget, OutputSummary, Row
from autounc._first_order.methods.convolution import FlatConvolution
from autounc._first_order.result import FlatFirstOrder
from autounc._joint.correlation.blocks import connected
from autounc._joint.joint import Joint
from autounc._joint.student import student_cdf, student_quantile
from autounc._monte_carlo.result import FlatMonteCarlo
from autounc._monte_carlo.validation.comparison import ROUNDING, SPARE_ERRORS, Verdict
from autounc._monte_carlo.validation.control_variate import exact_ends
from autounc._report.causes import (
    Blame,
    GapCause,
    Makeup,
    blame_by_size,
    blames_by_removal,
    variance_shares,
)

# Sources cancel where correlation takes away over this share of what they would give alone. Their
# rows in a budget then overstate their part more than twofold.
CANCELLING = 0.5


class CorrelatedRows(NamedTuple):
    """The rows of one output's budget whose sources are correlated with each other."""

    rows: tuple[Row, ...]
    # Of the variance, with the covariances.
    share: float
    # Whether they come from one set of data, as simultaneous readings do.
    is_one_sample: bool

    @property
    def cancels(self) -> bool:
        return self.share < (1 - CANCELLING) * math.fsum(row.share for row in self.rows)

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for row in self.rows for name in row.arrays))


def correlated_rows(
    first: FlatFirstOrder, place: int, budget: OutputBudget
) -> list[CorrelatedRows]:
    """The groups that are better shown as one: those of one sample, and those that cancel."""
    if not 0 < budget.summary.u < math.inf or all(x.role != "correlation" for x in budget.rows):
        return []
    joint, shares = first.joint, variance_shares(first)[:, place]
    links = [list(block.causes) for block in joint.blocks if block.correlates]
    links += [
        [t.cause for t in terms if t.effect.carried and not joint.causes[t.cause].shared]
        for terms in joint.terms_by_entry
    ]
    free, found = [row for row in budget.rows if row.role in ("source", "shared")], []
    for causes in connected(link for link in links if link):
        members = _sources(joint, causes)
        rows = tuple(row for row in free if _is_among(row, members))
        free = [row for row in free if not _is_among(row, members)]
        ensembles = {joint.causes[cause].ensemble for cause in causes}
        share = float(shares[joint.rows_of(causes)].sum())
        group = CorrelatedRows(rows, share, len(ensembles) == 1 and None not in ensembles)
        if len(rows) > 1 and (group.is_one_sample or group.cancels):
            found.append(group)
    return found


def merged_rows(first: FlatFirstOrder, place: int, budget: OutputBudget) -> list[Row]:
    """The rows that have a share, with one of the role "group" for each correlated group."""
    groups = correlated_rows(first, place, budget)
    hidden = {id(row) for group in groups for row in group.rows}
    rows = [x for x in budget.rows if x.role not in ("exact", "input") and id(x) not in hidden]
    if not groups:
        return rows
    output = budget.summary.name
    rows = [row for row in rows if row.role != "correlation"]
    for group in groups:
        is_read = group.is_one_sample and all(x.distribution == "t" for x in group.rows)
        name, law = ("readings", "t") if is_read else ("together", None)
        rows.append(Row(output, name, "group", group.share, group.inputs, distribution=law))
    rest = 1 - math.fsum(row.share for row in rows)
    return [*rows, Row(output, "correlation", "correlation", rest)] if abs(rest) > 1e-9 else rows


def _sources(joint: Joint, causes: list[int]) -> dict[str, set[tuple[str, str | None]]]:
    """For each input, the distribution and the label of its sources among some causes."""
    found: dict[str, set[tuple[str, str | None]]] = {}
    for number in causes:
        cause = joint.causes[number]
        for term in joint.terms_by_cause[number]:
            label = None if term.effect.carried else cause.shared or term.effect.label
            name = joint.entries[term.entry].name
            found.setdefault(name, set()).add((cause.law.name, label))
    return found


def _is_among(row: Row, sources: dict[str, set[tuple[str, str | None]]]) -> bool:
    return any(
        row.distribution in (law, "combined")
        and (row.role == "source" if label is None else row.source in (None, label))
        for law, label in sources.get(row.arrays[0], ())
    )


# A normal quantile with this many trials beyond it is good to about 3 %. Further out, the model is
# continued in a straight line.
RESOLVED_TRIALS = 10
_NORMAL = np.array(np.inf)


def widened(
    ends: np.ndarray,
    factor: float,
    p: float,
    sampled: FlatMonteCarlo,
    convolved: FlatConvolution | None,
    is_curved: bool,
) -> np.ndarray:
    """One output's ends, moved out as far as first order's would be by a factor on k.

    For a linear model that is the same factor on each half of the interval. A curved one carries
    the linear model's wider ends to its own trials of the same probability, so that a logarithm or
    a limit is still respected.
    """
    middle = float(sampled.quantile(np.array(0.5))[0])
    if not is_curved:
        return middle + factor * (ends - middle)
    tail = (1 - p) / 2
    least = min(tail / 2, RESOLVED_TRIALS / float(sampled.count))
    tails = np.array([tail, 1 - tail])
    if convolved is None or not convolved.u[0] or least < 4 * convolved.unresolved.max():
        start = student_quantile(tails, _NORMAL)
        target = factor * start
        further = np.clip(student_cdf(target, _NORMAL), least, 1 - least)
        reached = student_quantile(further, _NORMAL)
    else:
        start = convolved.quantile(tails)[:, 0]
        target = convolved.value + factor * (start - convolved.value)
        further = np.clip(convolved.curve.cdf(target[:, None])[:, 0], least, 1 - least)
        reached = convolved.quantile(further)[:, 0]
    moves = (sampled.quantile(further) - sampled.quantile(tails))[:, 0]
    with np.errstate(all="ignore"):
        found = ends + moves * (target - start) / (reached - start)
    return np.where(np.isfinite(found), found, middle + factor * (ends - middle))


# In standard errors: sampling noise goes this far once in 370 times.
NOISE_MARGIN = 3.0
# First order counts as blind to an input that has less than this share of its variance.
UNSEEN_SHARE = 0.01


@dataclasses.dataclass(frozen=True, kw_only=True)
class OneOutput:
    """The flat results of a single output. `first` is None where it has no Jacobian."""

    first: FlatFirstOrder | None
    sampled: FlatMonteCarlo
    convolved: FlatConvolution | None


@dataclasses.dataclass(frozen=True, kw_only=True)
class Finding:
    """The two methods' results for one output, and what follows from them."""

    first: OutputSummary
    # The same as it is stated, which differs where the user has fixed k.
    stated: OutputSummary
    # With the ends that were compared, which the linearised model has freed of most noise.
    sampled: OutputSummary
    convolved: OutputSummary | None
    results: OneOutput
    makeup: Makeup
    p: float
    # First order's ends without the allowance for `dof=`.
    expected: tuple[float, float]
    agreement: float
    # The agreement up to which first order is recommended.
    allowed: float
    # Clause 8 of JCGM 101: the outcome, the distances between the ends, and δ.
    verdict: Verdict
    differences: tuple[float, float]
    tolerance: float
    # The sampling error of the worse end.
    end_error: float
    non_linear_inputs: tuple[str, ...]
    # From `Agreement`: whether Monte Carlo is to be quoted, and whether derivatives are doubted.
    is_apart: bool
    has_doubt: bool
    # Whether a file of format 1 or 2 doubts the derivatives of outputs that it does not list.
    may_have_doubt: bool

    @property
    def is_distrusted(self) -> bool:
        """Whether the derivatives are no guide here, whatever the intervals say."""
        return self.has_doubt or (self.may_have_doubt and self.spread_differs)

    @property
    def noise(self) -> float:
        """How far the agreement may be out, as a share of U."""
        return SPARE_ERRORS * self.end_error / self._expanded if self._expanded > 0 else 0.0

    @property
    def keeps_first_order(self) -> bool:
        return not (self.is_apart or self.is_distrusted)

    @functools.cached_property
    def recommended(self) -> OutputSummary:
        """What to quote. Its u is NaN where neither method has one to give."""
        if self.keeps_first_order:
            return self.stated
        ends = np.array([self.sampled.low, self.sampled.high])
        if self.allowance > 1:
            is_curved = GapCause.NON_LINEARITY in self.causes
            results = self.results.sampled, self.results.convolved
            ends = widened(ends, self.allowance, self.p, *results, is_curved)
        estimate, u = self.sampled.estimate, self.sampled.u
        if not self.is_settled:
            estimate, u = self.first.estimate, self.first.u if self.borrows_u else math.nan
        low, high = map(float, ends)
        expanded = (high - low) / 2
        k = expanded / u if u else math.nan
        return dataclasses.replace(
            self.sampled, estimate=estimate, u=u, k=k, expanded=expanded, low=low, high=high
        )

    @property
    def is_symmetric(self) -> bool:
        """Whether the recommended interval is the estimate ± U."""
        x = self.recommended
        if self.keeps_first_order or x.low is None or x.high is None:
            return True
        return abs((x.low + x.high) / 2 - x.estimate) < SYMMETRIC * (x.high - x.low) / 2

    @functools.cached_property
    def allowance(self) -> float:
        """The factor by which `dof=` widens an interval."""
        stated = (self.first.high or 0.0) - (self.first.low or 0.0)
        factor = stated / (2 * self._expanded) if 0 < self._expanded < math.inf else 1.0
        first = self.results.first
        if first is None or not self.is_settled or not self.sampled.u > self.makeup.spread:
            return factor
        # What first order cannot see is put down to the least sure input that it is blind to.
        joint, shares, dof = first.joint, variance_shares(first)[:, 0], math.inf
        for name in self.non_linear_inputs:
            for term in joint.terms_by_entry[joint.positions[name]]:
                cause, share = joint.causes[term.cause], shares[joint.rows_of([term.cause])].sum()
                if not cause.law.is_student and abs(share) < UNSEEN_SHARE:
                    dof = min(dof, float(np.min(cause.dof)))
        unseen = 1 - (self.makeup.spread / self.sampled.u) ** 2
        k = student_quantile(np.array((1 + self.p) / 2), np.array([dof / unseen**2, np.inf]))
        return factor * float(k[0] / k[1])

    @functools.cached_property
    def blames(self) -> list[Blame]:
        """The causes of a gap that fails either test, the greatest first."""
        if self.keeps_first_order and self.verdict is not Verdict.FAILED:
            return []
        first, convolved = self.results.first, self.results.convolved
        if self.is_distrusted or first is None or not self.makeup.shapes:
            return [Blame(GapCause.NON_LINEARITY)]
        linear = exact_ends(first, self.p, convolved)[:, 0]
        if np.isfinite(linear).all():
            ends = np.array([self.sampled.low, self.sampled.high])
            return blames_by_removal(
                first, self.p, self.makeup, ends - self.expected, ends - linear
            )
        # A linear model keeps the mean and the variance, whatever the shapes of its sources.
        shift = abs(self.sampled.estimate - self.first.estimate)
        moved = shift > self._slack + NOISE_MARGIN * float(self.results.sampled.errors[0][0])
        if self.spread_differs or (self.makeup.student_dof > 2 and moved):
            return [Blame(GapCause.NON_LINEARITY)]
        return [blame_by_size(self.makeup, max(self.differences) / self.first.u)]

    @property
    def causes(self) -> tuple[GapCause, ...]:
        return tuple(blame.cause for blame in self.blames)

    @property
    def is_settled(self) -> bool:
        """False where tails are so heavy that Monte Carlo's mean and u hang on a few trials."""
        return self.makeup.student_dof > 2 and not self.results.sampled.unsettled[0]

    @property
    def borrows_u(self) -> bool:
        """Whether it is a t input that unsettles Monte Carlo, so that first order's u stands."""
        # With 4 degrees of freedom or fewer, the sampling error of u has no bound.
        return not self.is_settled and self.makeup.student_dof <= 4 and not self.is_distrusted

    @property
    def wider_by_student(self) -> bool:
        return self.makeup.spread - self.first.u > self._slack

    @property
    def spread_differs(self) -> bool:
        """Whether Monte Carlo's u is not what a linear model would give."""
        noise = NOISE_MARGIN * float(self.results.sampled.errors[1][0])
        allowed = self._slack + noise + ROUNDING * math.ulp(self.first.estimate)
        gap = abs(self.sampled.u - self.makeup.spread)
        return self.makeup.student_dof > 4 and bool(gap > allowed)

    @property
    def _expanded(self) -> float:
        return (self.expected[1] - self.expected[0]) / 2

    @property
    def _slack(self) -> float:
        return self.allowed * self.first.u
