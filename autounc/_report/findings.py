"""The judgement of each output, and the interval that is recommended for it."""

import dataclasses
import enum
import functools
import math
from typing import NamedTuple

import numpy as np

from autounc._budget.rows import OutputBudget, OutputSummary, Row
from autounc._doubts import DoubtKind
from autounc._first_order.methods.convolution import FlatConvolution
from autounc._first_order.result import FlatFirstOrder
from autounc._joint.correlation.blocks import connected
from autounc._joint.joint import Joint
from autounc._joint.student import student_cdf, student_quantile
from autounc._monte_carlo.result import FlatMonteCarlo
from autounc._monte_carlo.validation.comparison import (
    ROUNDING,
    SPARE_ERRORS,
    FlatValidation,
    Verdict,
)
from autounc._monte_carlo.validation.control_variate import as_drawn, exact_ends, quick_convolution
from autounc._report.causes import (
    Blame,
    GapCause,
    Makeup,
    blame_by_size,
    blames_by_removal,
    variance_shares,
)
from autounc._results.flat import Method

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
    first: FlatFirstOrder, place: int, budget: OutputBudget, *, every: bool = False
) -> list[CorrelatedRows]:
    """`every` group, or those that are better shown as one: of one sample, or that cancel."""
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
        if any(x.role == "subtotal" and members.keys() & x.arrays for x in budget.rows):
            continue  # A named group may hold some of their share.
        rows = tuple(row for row in free if _is_among(row, members))
        free = [row for row in free if not _is_among(row, members)]
        ensembles = {joint.causes[cause].ensemble for cause in causes}
        share = float(shares[joint.rows_of(causes)].sum())
        group = CorrelatedRows(rows, share, len(ensembles) == 1 and None not in ensembles)
        if len(rows) > 1 and (every or group.is_one_sample or group.cancels):
            found.append(group)
    return found


def merged_rows(
    first: FlatFirstOrder, place: int, budget: OutputBudget, *, every: bool = False
) -> list[Row]:
    """The rows that have a share, with one of the role "group" for each correlated group."""
    groups = correlated_rows(first, place, budget, every=every)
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


class Agreement(NamedTuple):
    """With one run. Each array has the flat outputs along its last axis."""

    validation: FlatValidation
    # The ends of first order's interval without the allowance for `dof=`, and of Monte Carlo's.
    expected: np.ndarray
    sampled: np.ndarray
    # The greater distance between those, as a share of first order's U. It is infinite where first
    # order finds no finite spread in an output whose trials vary.
    shares: np.ndarray
    # Whether the derivatives are no guide, whatever the intervals say.
    is_distrusted: np.ndarray
    # Whether Monte Carlo is to be quoted.
    is_apart: np.ndarray
    # The standard error of the noisier end.
    errors: np.ndarray

    @classmethod
    def of(
        cls, first: FlatFirstOrder, run: FlatMonteCarlo, validation: FlatValidation, allowed: float
    ) -> "Agreement":
        expected, sampled = validation.expected_ends, validation.sampled_ends
        with np.errstate(all="ignore"):
            if expected is None or sampled is None:  # A file of format 1 has neither.
                p = np.array(validation.p)
                expected, sampled = (np.array(x.interval(p)) for x in (as_drawn(first), run))
            expanded = (expected[1] - expected[0]) / 2
            shares = abs(sampled - expected).max(axis=0) / expanded
        varies = (run.u > ROUNDING * np.spacing(abs(first.value))) | (expanded != 0)
        shares = np.where(np.isfinite(shares), shares, np.where(varies, np.inf, 0.0))
        is_distrusted = shares == np.inf
        for doubt in first.warnings:
            if doubt.kind in (DoubtKind.DERIVATIVES, DoubtKind.UNLISTED_DERIVATIVES):
                is_distrusted |= np.isin(np.arange(len(shares)), doubt.places)
        gaps = validation.ends.difference.max(axis=0)
        errors = validation.ends.standard_error.max(axis=0)
        is_apart = is_distrusted | ((shares > allowed) & (gaps > validation.margin * errors))
        return cls(validation, expected, sampled, shares, is_distrusted, is_apart, errors)

    def is_clear(self, allowed: float) -> bool:
        """Whether every output would still agree if the run's noise were all against it."""
        ends, expanded = self.validation.ends, (self.expected[1] - self.expected[0]) / 2
        farthest = ends.difference + self.validation.margin * ends.standard_error
        return bool((farthest <= allowed * expanded).all() and not self.is_apart.any())

    def worst(self, places: np.ndarray) -> int:
        """Among some outputs, the one that agrees least."""
        return int(places[np.lexsort((self.shares[places], self.is_apart[places]))[-1]])


def one_row(sampled: FlatMonteCarlo, place: int) -> FlatMonteCarlo:
    """One output, with a view of its samples and not a copy."""
    bare = dataclasses.replace(sampled, samples=sampled.samples[:, :0]).at([place])
    return dataclasses.replace(bare, samples=sampled.samples[place : place + 1])


# In standard errors: sampling noise goes this far once in 370 times.
NOISE_MARGIN = 3.0
# First order counts as blind to an input that has less than this share of its variance.
UNSEEN_SHARE = 0.01


@dataclasses.dataclass(frozen=True, kw_only=True)
class Gap:
    """How one output's first-order result differs from one run, and why."""

    # With the sources as that run drew them. It is None where there is no Jacobian.
    first: FlatFirstOrder | None
    # Its convolution, if that is at hand.
    convolved: FlatConvolution | None
    makeup: Makeup
    p: float
    estimate: float
    u: float
    # The run's mean and u, and their sampling errors.
    sampled_mean: float
    sampled_u: float
    errors: tuple[float, float]
    # The ends of first order's interval, without an allowance that the draws do not make; those
    # of the run, which the linearised model has freed of most noise; and the noise of the worse.
    expected: np.ndarray
    ends: np.ndarray
    end_error: float
    agreement: float
    # The agreement up to which first order is recommended.
    allowed: float
    # From `Agreement`: whether the gap is too wide, and whether the derivatives are doubted.
    is_wide: bool
    has_doubt: bool
    # Whether a file of format 1 or 2 doubts the derivatives of outputs that it does not list.
    may_have_doubt: bool

    @property
    def expanded(self) -> float:
        return float(self.expected[1] - self.expected[0]) / 2

    @property
    def noise(self) -> float:
        """How far the agreement may be out, as a share of U."""
        return SPARE_ERRORS * self.end_error / self.expanded if self.expanded > 0 else 0.0

    @property
    def is_distrusted(self) -> bool:
        """Whether the derivatives are no guide here, whatever the intervals say."""
        return self.has_doubt or (self.may_have_doubt and self.spread_differs)

    @property
    def matters(self) -> bool:
        return self.is_wide or self.is_distrusted

    @property
    def spread_differs(self) -> bool:
        """Whether the run's u is not what a linear model would give."""
        noise = NOISE_MARGIN * self.errors[1] + ROUNDING * math.ulp(self.estimate)
        gap = abs(self.sampled_u - self.makeup.spread)
        return self.makeup.student_dof > 4 and bool(gap > self.allowed * self.u + noise)

    @property
    def _moments_differ(self) -> bool:
        """A linear model keeps the mean and the variance, whatever the shapes of its sources."""
        allowed = self.allowed * self.u + NOISE_MARGIN * self.errors[0]
        has_moved = self.makeup.student_dof > 2 and abs(self.sampled_mean - self.estimate) > allowed
        return self.spread_differs or has_moved

    @functools.cached_property
    def linearised(self) -> FlatConvolution | None:
        return self.convolved or (quick_convolution(self.first) if self.first else None)

    @functools.cached_property
    def _curved(self) -> np.ndarray:
        """How far non-linearity moves each end; NaN where that is not known."""
        assert self.first is not None
        return self.ends - exact_ends(self.first, self.p, self.linearised)[:, 0]

    @functools.cached_property
    def blames(self) -> list[Blame]:
        """The causes, the greatest first."""
        if self.is_distrusted or self.first is None or not self.makeup.shapes:
            return [Blame(GapCause.NON_LINEARITY)]
        gaps = self.ends - self.expected
        if np.isfinite(self._curved).all():
            return blames_by_removal(self.first, self.p, self.makeup, gaps, self._curved)
        if self._moments_differ:
            return [Blame(GapCause.NON_LINEARITY)]
        return [blame_by_size(self.makeup, abs(gaps).max() / self.u)]

    @property
    def is_of_shape(self) -> bool:
        """Whether it matters only for the sources' shapes, so that the estimate and u are sound."""
        if not self.matters or self.blames[0].cause is GapCause.NON_LINEARITY:
            return False
        return not (self._moments_differ or abs(self._curved).max() > self.allowed * self.expanded)


class QuotedFrom(enum.Enum):
    """Where the figures that are quoted come from."""

    FIRST_ORDER = enum.auto()
    # The estimate and u are first order's, and the interval is Monte Carlo's.
    SHAPE = enum.auto()
    MONTE_CARLO = enum.auto()


@dataclasses.dataclass(frozen=True, kw_only=True)
class Finding:
    """The two methods' results for one output, and what follows from them."""

    first: OutputSummary
    # The same as it is stated, which differs where the user has fixed k.
    stated: OutputSummary
    # With the ends that were compared.
    sampled: OutputSummary
    convolved: OutputSummary | None
    run: FlatMonteCarlo
    # The gap to that run, and the gap without few degrees of freedom, which decides.
    drawn: Gap
    gap: Gap
    # Clause 8 of JCGM 101: the outcome, and δ.
    verdict: Verdict
    tolerance: float
    non_linear_inputs: tuple[str, ...]
    # The user's choice of what is quoted.
    method: Method | None
    # A report that was saved before format 3 quotes all of Monte Carlo's figures or none.
    is_old: bool
    # For an element of a curve, what is quoted for it with the rest.
    of_curve: tuple[QuotedFrom, OutputSummary] | None = None

    @functools.cached_property
    def basis(self) -> QuotedFrom:
        if self.of_curve:
            return self.of_curve[0]
        if self.method is Method.FIRST_ORDER or not (self.method or self.gap.matters):
            return QuotedFrom.FIRST_ORDER
        is_shape = not (self.method or self.is_old) and self.gap.is_of_shape
        return QuotedFrom.SHAPE if is_shape else QuotedFrom.MONTE_CARLO

    @property
    def keeps_first_order(self) -> bool:
        return self.basis is QuotedFrom.FIRST_ORDER

    @functools.cached_property
    def recommended(self) -> OutputSummary:
        """What to quote. Its u is NaN where neither method has one to give."""
        if self.keeps_first_order:
            return self.stated
        if self.of_curve:
            return self.of_curve[1]
        found = dataclasses.replace(self.by_trials, dof=self.first.dof)
        if self.basis is QuotedFrom.SHAPE:
            found = dataclasses.replace(found, estimate=self.first.estimate, u=self.first.u)
        elif not self.is_settled:
            u = self.first.u if self.borrows_u else math.nan
            found = dataclasses.replace(found, estimate=self.first.estimate, u=u)
        found = found.with_ends(found.low or 0.0, found.high or 0.0)
        k = None if self.stated.coverage is None else self.stated.k
        if k is None or self.is_old or not math.isfinite(found.u):
            return found
        convolved = self.gap.linearised if self.basis is QuotedFrom.SHAPE else None
        reach = k * found.u / self.allowance(self.gap if convolved else self.drawn)
        ends = found.estimate + reach * np.array([[-1.0], [1.0]])
        held = float((convolved or self.run).probability(*ends)[0])
        return found.with_factor(k, round(held, 6))  # Neither resolves a smaller probability.

    @functools.cached_property
    def by_trials(self) -> OutputSummary:
        """Monte Carlo's figures, with the allowance for degrees of freedom that its draws lack."""
        gap = self.drawn if self.basis is QuotedFrom.MONTE_CARLO else self.gap
        ends, factor = gap.ends, self.allowance(gap)
        if factor > 1 and self.keeps_first_order:  # So that it can be set beside first order's.
            ends = gap.estimate + factor * (ends - gap.estimate)
        elif factor > 1:
            is_curved = self.basis is QuotedFrom.MONTE_CARLO and any(
                blame.cause is GapCause.NON_LINEARITY for blame in gap.blames
            )
            ends = widened(ends, factor, gap.p, self.run, gap.convolved, is_curved)
        moments = dataclasses.replace(self.sampled, estimate=gap.sampled_mean, u=gap.sampled_u)
        return moments.with_ends(*ends)

    def allowance(self, gap: Gap) -> float:
        """The factor by which the degrees of freedom that a run ignores widen an interval."""
        stated = (self.first.high or 0.0) - (self.first.low or 0.0)
        factor = stated / (2 * gap.expanded) if 0 < gap.expanded < math.inf else 1.0
        is_wider = self.is_settled and gap.sampled_u > gap.makeup.spread
        if gap.first is None or self.basis is not QuotedFrom.MONTE_CARLO or not is_wider:
            return factor
        # What first order cannot see is put down to the least sure input that it is blind to.
        joint, shares, dof = gap.first.joint, variance_shares(gap.first)[:, 0], math.inf
        for name in self.non_linear_inputs:
            for term in joint.terms_by_entry[joint.positions[name]]:
                cause, share = joint.causes[term.cause], shares[joint.rows_of([term.cause])].sum()
                if not cause.law.is_student and abs(share) < UNSEEN_SHARE:
                    dof = min(dof, float(np.min(cause.dof)))
        unseen = 1 - (gap.makeup.spread / gap.sampled_u) ** 2
        k = student_quantile(np.array((1 + gap.p) / 2), np.array([dof / unseen**2, np.inf]))
        return factor * float(k[0] / k[1])

    @property
    def blames(self) -> list[Blame]:
        """The causes of a gap that matters, or else of a failure of clause 8."""
        if self.gap.matters:
            return self.gap.blames
        return self.drawn.blames if self.verdict is Verdict.FAILED else []

    @property
    def is_settled(self) -> bool:
        """False where tails are so heavy that Monte Carlo's mean and u hang on a few trials."""
        return self.drawn.makeup.student_dof > 2 and not self.run.unsettled[0]

    @property
    def borrows_u(self) -> bool:
        """Whether it is a t input that unsettles Monte Carlo, so that first order's u stands."""
        # With 4 degrees of freedom or fewer, the sampling error of u has no bound.
        is_heavy = self.drawn.makeup.student_dof <= 4
        return not self.is_settled and is_heavy and not self.gap.is_distrusted
