"""The result of `conformity`."""

import math

import numpy as np

from autounc._arguments import PerOutput
from autounc._arrays import Array, keyword_pytree, pytree
from autounc._errors import InputError
from autounc._notation import notation, round_pair
from autounc._results.flat import FlatEstimates
from autounc._results.printed import Printed
from autounc._results.result import Estimated
from autounc._strictness import lenient_members

_MOST_SHOWN = 10


@keyword_pytree
class FlatConformity(FlatEstimates):
    """Each pair of figures has a first axis of two: low and high, or consumer and producer."""

    u: Array
    tolerance: Array
    acceptance: Array
    probability: Array
    risks: Array | None

    @property
    def accepted(self) -> Array:
        return (self.acceptance[0] <= self.value) & (self.value <= self.acceptance[1])


@lenient_members
@pytree
class Conformity(Printed, Estimated[FlatConformity]):
    """A decision on each output, with its risks. Members have the structure of `.value`."""

    @property
    def probability(self) -> PerOutput:
        """The probability that the true value lies within the tolerance limits."""
        return self._structured(self._flat.probability)

    @property
    def acceptance(self) -> tuple[PerOutput, PerOutput]:
        """The lowest and the highest measured value that is accepted; NaN if none is."""
        low, high = self._flat.acceptance
        return self._structured(low), self._structured(high)

    @property
    def accepted(self) -> PerOutput:
        """Whether the estimate lies within the acceptance limits."""
        return self._structured(self._flat.accepted)

    @property
    def consumer_risk(self) -> PerOutput:
        """The probability that an item of the process does not conform, and is accepted."""
        return self._risk(0)

    @property
    def producer_risk(self) -> PerOutput:
        """The probability that an item of the process conforms, and is rejected."""
        return self._risk(1)

    def _risk(self, whose: int) -> PerOutput:
        if self._flat.risks is None:
            raise InputError(
                "The consumer's and producer's risks depend on how the items vary. Pass that to "
                "conformity: process=Normal(mean, spread). For this item, see .probability."
            )
        return self._structured(self._flat.risks[whose])

    def __repr__(self) -> str:
        flat = self._flat
        places = zip(range(_MOST_SHOWN), np.ndindex(flat.value.shape), strict=False)
        lines = [line for _, index in places for line in _statement(flat, index)]
        if flat.value.size > _MOST_SHOWN:
            lines.append(f"… {flat.accepted.sum():,} of all {flat.value.size:,} are accepted")
        return "\n".join(lines)


def _statement(flat: FlatConformity, index: tuple[int, ...]) -> list[str]:
    *point, place = index
    name = flat.outputs.name_at(place) + (f" at {point}" if point else "")
    value, u = flat.value[index], flat.u[index]
    decision = "accepted" if flat.accepted[index] else "not accepted"
    tolerance = _span(*(f"{x:.12g}" for x in flat.tolerance[:, *index]))
    acceptance = _span(*(_beside(x, u) for x in flat.acceptance[:, *index]))
    stated = " ".join([notation(value, u), *filter(None, flat.outputs.scalar_at(place).units)])
    lines = [
        f"{name} = {stated} is {decision}: it conforms with a probability of "
        f"{_percent(flat.probability[index])}",
        f"  tolerance: {tolerance}; acceptance: {acceptance}",
    ]
    if flat.risks is not None:
        consumer, producer = map(_percent, flat.risks[:, *index])
        lines.append(f"  consumer's risk: {consumer}; producer's risk: {producer}")
    return lines


def _beside(limit: float, u: float) -> str:
    """A limit, to the place to which an estimate with this u is written."""
    if not math.isfinite(limit) or not 0 < u < math.inf:
        return f"{limit:.12g}"
    rounded = round_pair(limit, u)
    return rounded.value + (f"e{rounded.exponent}" if rounded.exponent else "")


def _span(low: str, high: str) -> str:
    if low == "nan":
        return "none"
    if low == "-inf":
        return "any" if high == "inf" else f"at most {high}"
    return f"at least {low}" if high == "inf" else f"{low} to {high}"


def _percent(p: float) -> str:
    """With two digits of what is left to 100 %, so that a risk is never rounded away."""
    if min(p, 1 - p) < 1e-6:
        return "under 0.0001 %" if p < 0.5 else "over 99.9999 %"
    places = max(1, -1 - math.floor(math.log10(min(p, 1 - p))))
    return f"{100 * p:.{places}f} %"
