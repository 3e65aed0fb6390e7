"""Whether a first-order result agrees with Monte Carlo (JCGM 101 clause 8; JCGM 102 clause 8)."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from autounc._arrays import Array, nonzero
from autounc._errors import InputError
from autounc._inputs.parameters import whole_number
from autounc._inputs.student import student_quantile
from autounc._model.outputs import Outputs
from autounc._notation import numerical_tolerance
from autounc._results.convolved import Convolution
from autounc._results.first_order import Linearised
from autounc._results.regions import Region
from autounc._results.result import Result, coverage_probability
from autounc._results.sampled import MonteCarlo

_MOST_OUTPUTS_TOGETHER = 100


class Comparison(NamedTuple):
    """Differences between the two methods, what is allowed, and Monte Carlo's sampling error."""

    difference: Array
    tolerance: Array
    standard_error: Array


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """The outcome of `validate`.

    `correlation` and `region` compare the largest difference in r and the ellipsoid's k. They are
    None for a single output, and where the comparison has no meaning.
    """

    p: float
    digits: int
    trials: int
    correlation: Comparison | None
    region: Comparison | None
    _ends: Comparison  # (2, outputs)
    _outputs: Outputs

    @property
    def d_low(self) -> Any:
        """How far apart the lower ends of the two intervals are, structured like `.value`."""
        return self._outputs.build(self._ends.difference[0])

    @property
    def d_high(self) -> Any:
        """The same for the upper ends."""
        return self._outputs.build(self._ends.difference[1])

    @property
    def tolerance(self) -> Any:
        """δ: half a unit in the last of `digits` significant digits of u."""
        return self._outputs.build(self._ends.tolerance[0])

    @property
    def passed(self) -> bool:
        """Whether every difference is within its tolerance."""
        return all(bool(np.all(c.difference <= c.tolerance)) for c in self._comparisons)

    @property
    def conclusive(self) -> bool:
        """False where sampling noise could flip the verdict."""
        return self.verdict != "undecided"

    @property
    def verdict(self) -> str:
        """One of "passed", "failed" and "undecided"."""
        return self._verdict(self._comparisons)

    @property
    def trials_needed(self) -> int | None:
        """About how many trials would settle an undecided verdict, if the methods agree."""
        if self.conclusive:
            return None
        growth = 4.0
        for c in self._comparisons:
            gap = np.maximum(c.difference - self._margin * c.standard_error, 0.0)
            room = np.maximum(c.tolerance - gap, c.tolerance / 2)
            growth = max(growth, np.max(2 * self._margin * c.standard_error / nonzero(room)) ** 2)
        return int(float(f"{self.trials * growth:.0e}"))

    @property
    def _comparisons(self) -> list[Comparison]:
        return [c for c in (self._ends, self.correlation, self.region) if c is not None]

    @property
    def _margin(self) -> float:
        """In standard errors: about 2.5 for one output, and more where more could go wrong."""
        count = sum(np.size(c.difference) for c in self._comparisons)
        return float(student_quantile(np.array(1 - 0.01 / count), np.array(np.inf)))

    def _verdict(self, comparisons: Sequence[Comparison]) -> str:
        margin = self._margin
        if not all(np.all(d - margin * error <= limit) for d, limit, error in comparisons):
            return "failed"
        safe = all(np.all(d + 2 * error <= limit) for d, limit, error in comparisons)
        return "passed" if safe else "undecided"

    def _verdict_at(self, place: int) -> str:
        return self._verdict([Comparison(*(array[:, place] for array in self._ends))])

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        digits = f"{self.digits} significant digit{'s' * (self.digits > 1)}"
        text = f"Validation {self.verdict} at {digits} of u"
        return text if self.conclusive else f"{text}; try trials={self.trials_needed:.0e}"


def validate(
    first_order: Linearised | Convolution, mc: MonteCarlo, *, p: float = 0.95, digits: int = 2
) -> Validation:
    """Compare the coverage intervals of a linearised result with Monte Carlo's.

    It passes when both ends lie within δ, half a unit in the last of `digits` significant digits
    of u. Several outputs must also agree in their correlations and in their ellipsoid's k.

    >>> import autounc as au
    >>> model, inputs = lambda x: x**2, {"x": au.Normal(1, 0.5)}
    >>> au.validate(au.linear(model, inputs), au.monte_carlo(model, inputs))
    Validation failed at 2 significant digits of u
    """
    _require_comparable(first_order, mc)
    first, mc = first_order._on_host(), mc._on_host()
    coverage, digits = coverage_probability(p), whole_number("digits", digits, 1)
    usable = np.isfinite(first._u) & (first._u > 0)
    tolerance = np.array(
        [numerical_tolerance(u, digits) for u in np.where(usable, first._u, mc._u)]
    )
    ends = np.array(first._interval(coverage, "symmetric"))
    difference = abs(ends - mc._interval(coverage, "symmetric"))
    # Outputs that are exact but for rounding agree, however small their tolerance.
    rounding = 16 * np.spacing(abs(first._value))
    difference = np.where(difference <= rounding, 0.0, difference)
    errors = np.array(mc._end_errors(coverage))
    errors = np.where(mc._u <= rounding, 0.0, errors)
    compared = Comparison(difference, np.broadcast_to(tolerance, ends.shape), errors)
    correlation = region = None
    if 1 < len(usable) <= _MOST_OUTPUTS_TOGETHER and usable.all():
        correlation = _correlations(first, mc, digits)
        region = _regions(first, mc, float(coverage), digits)
    return Validation(float(p), digits, mc.trials, correlation, region, compared, first._outputs)


def _require_comparable(first: Any, mc: Any) -> None:
    if not isinstance(first, Linearised | Convolution) or not isinstance(mc, MonteCarlo):
        raise InputError(
            "validate takes the result of linear (or second_order or convolution) and then that "
            f"of monte_carlo, but got a {type(first).__name__} and a {type(mc).__name__}."
        )
    for result in (first, mc):
        result._require_concrete("validate")
        result._require_single("validate")
    if first.names != mc.names or first._value.shape != mc._value.shape:
        raise InputError(
            f"The two results have different outputs, {first.names[:8]} and {mc.names[:8]}. Run "
            "both methods on the same model."
        )


def _has_variance(mc: MonteCarlo) -> bool:
    causes = mc._joint.causes
    return all((cause.parameters[0] > 2).all() for cause in causes if cause.law._name == "t")


def _correlations(first: Result, mc: MonteCarlo, digits: int) -> Comparison | None:
    """JCGM 102 compares the largest eigenvalue, 1 + |r| for two outputs; so r gets its δ."""
    if not _has_variance(mc):
        return None
    sampled = mc.correlation
    gaps = abs(first.correlation - sampled)
    i, j = np.unravel_index(gaps.argmax(), gaps.shape)
    a, b = (mc._valid_samples[[i, j]] - mc._value[[i, j], None]) / nonzero(mc._u[[i, j], None])
    influence = a * b - sampled[i, j] * (a * a + b * b) / 2
    return Comparison(
        gaps.max(), numerical_tolerance(1.0, digits), influence.std() / mc._count**0.5
    )


def _regions(first: Result, mc: MonteCarlo, p: float, digits: int) -> Comparison | None:
    """With few degrees of freedom the two k measure different things, and are not compared."""
    if not isinstance(first, Linearised) or first._dof().min() < 100:
        return None
    expected, found = first.region(p), mc.region(p)
    if expected._dimensions != found._dimensions:
        return None  # Outputs that are tied together along a curve fill no ellipsoid.
    tolerance = numerical_tolerance(expected.k, digits)
    return Comparison(abs(expected.k - found.k), tolerance, _factor_error(found, mc))


def _factor_error(region: Region, mc: MonteCarlo) -> float:
    distances = region._distance(mc._valid_samples.T)
    spread = 3 * np.sqrt(region.p * (1 - region.p) / len(distances))
    low, high = np.quantile(distances, np.clip([region.p - spread, region.p + spread], 0, 1))
    return (high - low) / 6
