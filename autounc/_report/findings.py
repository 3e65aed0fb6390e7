"""Why first order and Monte Carlo differ, and which of them to quote.

Convolution keeps the inputs' distributions and drops the model's curvature. So what parts it from
Monte Carlo is non-linearity, and what parts it from first order is the shape of the sources or
their degrees of freedom.
"""

import dataclasses
import enum
import math
from typing import NamedTuple

import numpy as np

from autounc._arrays import nonzero
from autounc._budget.rows import OutputSummary
from autounc._first_order.flat import FlatFirstOrder
from autounc._inputs.dof import DofPool
from autounc._inputs.student import student_quantile
from autounc._monte_carlo.validation_result import FlatValidation, Verdict

# In standard errors: sampling noise goes this far once in 370 times.
NOISE_MARGIN = 3.0
# A second cause is named if it does this share of what the first does; less would distract.
FURTHER_CAUSE = 0.2
# Shapes are blamed, rather than dof, where their rough effect is this share of the gap: most of it.
MOSTLY_SHAPE = 0.5
# The rough effects of shapes and dof are good to about a factor of 10. Below that, it is neither.
LEAST_EXPLAINED = 0.1


class GapCause(enum.Enum):
    NON_LINEARITY = "non-linearity"
    NON_NORMAL = "non-normal source"
    FEW_DOF = "few degrees of freedom"


class Makeup(NamedTuple):
    """What the sources of one output would do to it if the model were linear."""

    # How far non-normal sources move the ends of the interval, roughly.
    shape_effect: float = 0.0
    # The non-normal source that does most of that: its name, distribution and share.
    dominant: tuple[str, str, float] | None = None
    # How much the degrees of freedom add to U: all of them, and those that the draws ignore.
    dof_effect: float = 0.0
    undrawn_effect: float = 0.0
    # The standard deviation of the draws, which a t source makes larger than u.
    spread: float = math.nan
    # The least degrees of freedom of a t source that contributes.
    student_dof: float = math.inf


@dataclasses.dataclass(frozen=True, kw_only=True)
class Finding:
    """The two methods' results for one output, and what follows from them."""

    first: OutputSummary
    sampled: OutputSummary
    convolved: OutputSummary | None
    verdict: Verdict
    differences: tuple[float, float]
    tolerance: float
    # The sampling errors of the worse end of the interval, of the mean and of u.
    end_error: float
    mean_error: float
    u_error: float
    has_settled: bool
    makeup: Makeup

    @property
    def causes(self) -> tuple[GapCause, ...]:
        """The likely causes of a failure, the greatest first."""
        if self.verdict is not Verdict.FAILED:
            return ()
        if not 0 < self.first.u < math.inf:
            return (GapCause.NON_LINEARITY,)
        if self.convolved is None:
            return (self._cause_from_moments(),)
        curved, shaped = _gap(self.convolved, self.sampled), _gap(self.convolved, self.first)
        gaps = {
            GapCause.NON_LINEARITY: curved - NOISE_MARGIN * self.end_error,
            self._shape_or_dof(shaped): shaped,
        }
        ranked = sorted(gaps, key=lambda cause: -gaps[cause])
        least = max(self.tolerance, FURTHER_CAUSE * gaps[ranked[0]])
        return tuple(cause for cause in ranked if cause == ranked[0] or gaps[cause] > least)

    @property
    def recommended(self) -> OutputSummary:
        """Monte Carlo after a failure, unless all it lacks is the allowance for a doubtful u."""
        wider = (self.first.expanded or 0.0) > (self.sampled.expanded or 0.0)
        cautious = self.causes == (GapCause.FEW_DOF,) and wider and self.ignores_dof
        usable = self.verdict is not Verdict.FAILED or cautious
        return self.first if usable else self.sampled

    @property
    def ignores_dof(self) -> bool:
        """Whether it matters that `dof=` changes the coverage factor and not the draws."""
        return self.makeup.undrawn_effect > self.tolerance

    @property
    def is_settled(self) -> bool:
        """False where tails are so heavy that Monte Carlo's mean and u hang on a few trials."""
        return self.makeup.student_dof > 2 and self.has_settled

    @property
    def wider_by_student(self) -> bool:
        return self.makeup.spread - self.first.u > self.tolerance

    @property
    def spread_differs(self) -> bool:
        """Whether Monte Carlo's u is not what a linear model would give."""
        # With 4 degrees of freedom or fewer, the sampling error of u is itself unknown.
        rounding = 16 * math.ulp(self.first.estimate)
        allowed = self.tolerance + NOISE_MARGIN * self.u_error + rounding
        return self.makeup.student_dof > 4 and abs(self.sampled.u - self.makeup.spread) > allowed

    def _shape_or_dof(self, gap: float) -> GapCause:
        if self.first.dof == math.inf:
            return GapCause.NON_NORMAL if self.makeup.dominant else GapCause.NON_LINEARITY
        return (
            GapCause.NON_NORMAL
            if self.makeup.shape_effect >= MOSTLY_SHAPE * gap
            else GapCause.FEW_DOF
        )

    def _cause_from_moments(self) -> GapCause:
        """A linear model keeps the mean and the variance, whatever the shapes of its sources."""
        shift = abs(self.sampled.estimate - self.first.estimate) - NOISE_MARGIN * self.mean_error
        if self.spread_differs or (self.makeup.student_dof > 2 and shift > self.tolerance):
            return GapCause.NON_LINEARITY
        gap = max(self.differences)
        explained = self.makeup.shape_effect + self.makeup.dof_effect
        return (
            self._shape_or_dof(gap) if explained > LEAST_EXPLAINED * gap else GapCause.NON_LINEARITY
        )


def _gap(a: OutputSummary, b: OutputSummary) -> float:
    return float(abs(np.array([a.low, a.high]) - np.array([b.low, b.high])).max())


def most_discordant(validation: FlatValidation) -> int:
    """The place of the output whose interval is furthest from agreeing."""
    difference, tolerance, error = validation.ends
    excess = (difference - validation.margin * error) / nonzero(tolerance)
    return int(np.nan_to_num(excess, nan=np.inf).max(axis=0).argmax())


def makeups(first: FlatFirstOrder, p: float) -> list[Makeup]:
    with np.errstate(all="ignore"):
        return [_makeup(first, place, p) for place in range(len(first.u))]


def _makeup(first: FlatFirstOrder, place: int, p: float) -> Makeup:
    components, u = first.components, float(first.u[place])
    alone = components.own[:, place] / np.sqrt(nonzero(components.variance))[place]
    # Each source's share with its part of the covariances, so that these sum to 1.
    shares = alone * components.mixed[:, place] / np.sqrt(nonzero(components.variance))[place]
    joint, tails = first.joint, np.array([[1 - p], [1 + p]]) / 2
    normal = student_quantile(tails, np.array(np.inf))
    effects, inflation, student_dof = {}, 0.0, math.inf
    undrawn = DofPool()
    for number, cause in enumerate(joint.causes):
        span = slice(*joint.cause_offsets[number : number + 2])
        own = shares[span]
        if not own.any():
            continue
        if cause.law.is_student:
            nu = cause.flat(cause.parameters[0])[own != 0]
            student_dof = min(student_dof, float(nu.min()))
            inflation += float(own[own != 0] @ (2 / (nu - 2))) if student_dof > 2 else math.inf
            continue
        undrawn.add(own[:, None], cause.flat(cause.dof), cause.ensemble)
        if not cause.law.is_normal:
            # A source's excess kurtosis reaches the output in proportion to its share squared.
            top = int(abs(own).argmax())
            parameters = cause.flat_parameters()
            parameters = parameters if cause.law.is_tabulated else tuple(x[top] for x in parameters)
            ends = cause.law.quantile(tails[:, 0], *parameters)
            effect = abs(ends - normal[:, 0]).max() * (own @ own)
            effects[number] = float(effect), float(alone[span] @ alone[span])
    dofs = np.array([first.dof[place], undrawn.effective(np.ones(1))[0]])
    allowances = u * (student_quantile(tails[1], dofs) - normal[1])
    dominant = None
    if effects:
        chief = max(effects, key=lambda number: effects[number][0])
        dominant = joint.cause_name(chief), joint.causes[chief].law.name, effects[chief][1]
    shape_effect = u * sum(effect for effect, _ in effects.values())
    spread = u * float(np.sqrt(1 + inflation))
    return Makeup(shape_effect, dominant, allowances[0], allowances[1], spread, student_dof)
