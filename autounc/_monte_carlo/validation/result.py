"""The result of `validate`."""

import dataclasses
import enum
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from autounc._arguments import PerOutput
from autounc._arrays import Array, nonzero
from autounc._joint.student import student_quantile
from autounc._model.outputs import Outputs
from autounc._results.flat import Face

# The chance that sampling noise alone fails a comparison that should pass, over all of them.
FALSE_FAILURES = 0.01
# A pass needs this many standard errors to spare, as JCGM 101 7.9.4 asks of a stable result.
SPARE_ERRORS = 2.0
# JCGM 101 8.2 asks for a run that is stable to δ/5, and then takes its figures as they are.
STABLE = 0.2
# A noise of these shares hardly shows: of U, in a gap that is given to 0.1 %; and of the greater of
# a difference and its tolerance, which stand side by side with two digits.
_UNSEEN_IN_GAP, _UNSEEN_IN_DIGITS = 2e-4, 0.01
# Noise goes so many standard errors once in 16,000 times.
_CLEAR = 4.0


class Verdict(enum.Enum):
    PASSED = "passed"
    FAILED = "failed"
    UNDECIDED = "undecided"


class Comparison(NamedTuple):
    """Differences between the two methods, what is allowed, and Monte Carlo's sampling error."""

    difference: Array
    tolerance: Array
    standard_error: Array


def is_settled(comparison: Comparison, scale: float) -> bool:
    """Whether more trials could change neither its verdict nor its figures. `scale` is like U."""
    difference, tolerance, error = comparison
    is_quiet = error <= min(_UNSEEN_IN_DIGITS * max(difference, tolerance), _UNSEEN_IN_GAP * scale)
    return bool(is_quiet and abs(difference - tolerance) > _CLEAR * error)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class FlatValidation:
    p: float
    digits: int
    trials: int
    outputs: Outputs
    ends: Comparison  # (2, outputs)
    correlation: Comparison | None
    region: Comparison | None
    # The two intervals that were compared, (2, outputs). Files of format 1 lack them.
    expected_ends: Array | None = None
    sampled_ends: Array | None = None

    @property
    def comparisons(self) -> list[Comparison]:
        return [c for c in (self.ends, self.correlation, self.region) if c is not None]

    @property
    def margin(self) -> float:
        """In standard errors: about 2.5 for one output, and more where more could go wrong."""
        count = sum(np.size(c.difference) for c in self.comparisons)
        return float(student_quantile(np.array(1 - FALSE_FAILURES / count), np.array(np.inf)))

    @property
    def verdict(self) -> Verdict:
        return self.verdict_on(self.comparisons)

    def verdict_on(self, comparisons: Sequence[Comparison]) -> Verdict:
        margin, verdict = self.margin, Verdict.PASSED
        for difference, limit, error in comparisons:
            noise = np.where(SPARE_ERRORS * error <= STABLE * limit, 0.0, error)
            if not np.all(difference - margin * noise <= limit):
                return Verdict.FAILED
            if not np.all(difference + SPARE_ERRORS * noise <= limit):
                verdict = Verdict.UNDECIDED
        return verdict

    def verdict_at(self, place: int) -> Verdict:
        return self.verdict_on([Comparison(*(array[:, place] for array in self.ends))])

    @property
    def trials_needed(self) -> int | None:
        if self.verdict is not Verdict.UNDECIDED:
            return None
        growth = 4.0
        for c in self.comparisons:
            if self.verdict_on([c]) is Verdict.UNDECIDED:
                stable = SPARE_ERRORS * c.standard_error / nonzero(STABLE * c.tolerance)
                growth = max(growth, 1.5 * np.max(stable) ** 2)
        return int(float(f"{self.trials * growth:.0e}"))


class Validation(Face[FlatValidation]):
    """The outcome of `validate`."""

    @property
    def p(self) -> float:
        """The coverage probability of the intervals that were compared."""
        return self._flat.p

    @property
    def digits(self) -> int:
        """How many significant digits of u they had to agree to."""
        return self._flat.digits

    @property
    def trials(self) -> int:
        """How many trials Monte Carlo ran."""
        return self._flat.trials

    @property
    def correlation(self) -> Comparison | None:
        """The largest difference in r; None for one output, or where it has no meaning."""
        return self._flat.correlation

    @property
    def region(self) -> Comparison | None:
        """The same for the ellipsoid's k."""
        return self._flat.region

    @property
    def d_low(self) -> PerOutput:
        """How far apart the lower ends of the two intervals are, structured like `.value`."""
        return self._flat.outputs.build(self._flat.ends.difference[0])

    @property
    def d_high(self) -> PerOutput:
        """The same for the upper ends."""
        return self._flat.outputs.build(self._flat.ends.difference[1])

    @property
    def interval(self) -> tuple[PerOutput, PerOutput] | None:
        """Monte Carlo's ends `(low, high)`, less the noise that the linearised model reveals.

        It is None for a validation that was saved in format 1.
        """
        ends, build = self._flat.sampled_ends, self._flat.outputs.build
        return None if ends is None else (build(ends[0]), build(ends[1]))

    @property
    def standard_errors(self) -> tuple[PerOutput, PerOutput]:
        """The sampling errors of those two ends, and so of `d_low` and `d_high`."""
        low, high = map(self._flat.outputs.build, self._flat.ends.standard_error)
        return low, high

    @property
    def tolerance(self) -> PerOutput:
        """δ: half a unit in the last of `digits` significant digits of u."""
        return self._flat.outputs.build(self._flat.ends.tolerance[0])

    @property
    def passed(self) -> bool:
        """Whether every difference is within its tolerance."""
        return all(bool(np.all(c.difference <= c.tolerance)) for c in self._flat.comparisons)

    @property
    def conclusive(self) -> bool:
        """False where the run is not stable to δ/5, and its noise could flip the verdict."""
        return self._flat.verdict is not Verdict.UNDECIDED

    @property
    def verdict(self) -> Literal["passed", "failed", "undecided"]:
        """The outcome, with the sampling noise allowed for."""
        return self._flat.verdict.value

    @property
    def trials_needed(self) -> int | None:
        """About how many trials would make the run stable, where the verdict is undecided."""
        return self._flat.trials_needed

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        digits = f"{self.digits} significant {'digits' if self.digits > 1 else 'digit'}"
        text = f"Validation {self.verdict} at {digits} of u"
        return text if self.conclusive else f"{text}; try trials={self.trials_needed:.0e}"
