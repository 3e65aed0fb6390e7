"""The judgement of each output, and the interval that is recommended for it."""

import dataclasses
import functools
import math

import numpy as np

from autounc._budget.macros import SYMMETRIC
from autounc._budget.rows import OutputSummary
from autounc._first_order.methods.convolution import FlatConvolution
from autounc._first_order.result import FlatFirstOrder
from autounc._joint.student import student_cdf, student_quantile
from autounc._monte_carlo.result import FlatMonteCarlo
from autounc._monte_carlo.validation.comparison import ROUNDING
from autounc._monte_carlo.validation.control_variate import exact_ends
from autounc._monte_carlo.validation.result import SPARE_ERRORS, Verdict
from autounc._report.causes import (
    Blame,
    GapCause,
    Makeup,
    blame_by_size,
    blames_by_removal,
    variance_shares,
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
