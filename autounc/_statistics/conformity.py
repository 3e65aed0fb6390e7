"""Whether a measured item is within tolerance, and the risks of saying so (JCGM 106)."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol, get_args

import jax
import numpy as np

from autounc._arguments import DecisionRule, Limits, PerOutput
from autounc._arrays import Array, invert, is_traced, keyword_pytree, pytree, special, static
from autounc._doubts import warn
from autounc._errors import InputError, require_choice, suggest
from autounc._first_order.linear import linear
from autounc._inputs.distributions import Distribution
from autounc._inputs.inputs import Inputs, as_joint
from autounc._inputs.named import holds_inputs
from autounc._inputs.quantity import Quantity
from autounc._limits import require_dense
from autounc._model.outputs import Outputs, in_stated_units, take_apart
from autounc._public_calls import public_members
from autounc._results.flat import FlatEstimates, Method, flat_of
from autounc._results.result import Estimated, Printed, Result
from autounc._stated.labels import Axes
from autounc._stated.parameters import positive, probability, require
from autounc._text.notation import notation, percentage, round_to

_USUAL_RISK, _USUAL_P = 0.05, 0.95
_MOST_SHOWN = 10
# Normal scores at whose quantiles the integrals of the risks are cut into smooth pieces.
_SCORES = np.arange(-8, 8.1, 0.5)
_NODES = 8


@keyword_pytree
class FlatConformity(FlatEstimates):
    """Each pair of figures has a first axis of two: low and high, or consumer and producer."""

    u: Array
    tolerance: Array
    acceptance: Array
    probability: Array
    risks: Array | None
    rule: DecisionRule | None = static(default=None)
    # Without a rule, the risk that set the acceptance limits, unless those were given.
    risk: float | None = static(default=None)
    # For guarded acceptance, the ends of the coverage interval: the estimate ± U.
    interval: Array | None = None

    @property
    def accepted(self) -> Array:
        return (self.acceptance[0] <= self.value) & (self.value <= self.acceptance[1])

    @property
    def decisions(self) -> np.ndarray:
        if self.interval is None:
            return np.where(self.accepted, "pass", "fail")
        (low, high), (least, most) = self.tolerance, self.interval
        cases = [
            self.accepted,
            (low <= self.value) & (self.value <= high),
            (low <= most) & (least <= high),
        ]
        return np.select(cases, ["pass", "conditional pass", "conditional fail"], "fail")

    @property
    def rule_in_words(self) -> str:
        if self.rule == "simple":
            return "simple acceptance, with no guard band (ILAC-G8)"
        if self.rule == "guarded":
            return "guarded acceptance, with the expanded uncertainty as the guard band (ILAC-G8)"
        if self.risk is None:
            return "acceptance within the stated limits"
        return f"acceptance at a risk of non-conformity of at most {100 * self.risk:g} % (JCGM 106)"


@public_members
@pytree
class Conformity(Printed, Estimated[FlatConformity]):
    """A decision on each output, with its risks. Members have the structure of `.value`.

    It is true if every output is accepted.
    """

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
    def decision(self) -> PerOutput:
        """Either "pass" or "fail"; if guarded, also "conditional pass" or "conditional fail".

        Those are for an estimate within the tolerance or outside it, but within U of a limit.
        """
        return jax.tree.map(
            lambda x: x if np.ndim(x) else str(x), self._structured(self._flat.decisions)
        )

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

    def __bool__(self) -> bool:
        return bool(self._flat.accepted.all())

    def __repr__(self) -> str:
        flat = self._flat
        places = zip(range(_MOST_SHOWN), np.ndindex(flat.value.shape), strict=False)
        lines = [line for _, index in places for line in _statement(flat, index)]
        if flat.value.size > _MOST_SHOWN:
            lines.append(f"… {flat.accepted.sum():,} of all {flat.value.size:,} are accepted")
        return "\n".join([*lines, f"Decision rule: {flat.rule_in_words}"] if flat.rule else lines)


def _statement(flat: FlatConformity, index: tuple[int, ...]) -> list[str]:
    *point, place = index
    name = flat.outputs.name_at(place) + (f" at {point}" if point else "")
    value, u = flat.value[index], flat.u[index]
    decision = "accepted" if flat.accepted[index] else "not accepted"
    decision = f"a {flat.decisions[index]}" if flat.rule else decision
    unit = "".join(f" {x}" for x in flat.outputs.scalar_at(place).units if x)
    tolerance = _span(*(f"{x:.12g}" for x in flat.tolerance[:, *index]), unit=unit)
    acceptance = _span(*(_beside(x, u) for x in flat.acceptance[:, *index]), unit=unit)
    stated = notation(value, u) + unit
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
    return round_to(limit, u)


def _span(low: str, high: str, *, unit: str) -> str:
    if low == "nan":
        return "none"
    if low == "-inf":
        return "any" if high == "inf" else f"at most {high}{unit}"
    return f"at least {low}{unit}" if high == "inf" else f"{low} to {high}{unit}"


def _percent(p: float) -> str:
    return "".join(percentage(p)) + " %"


class Assessed(Protocol):
    """A report, which knows which of its results to trust."""

    @property
    def linear(self) -> Any: ...

    @property
    def monte_carlo(self) -> Any: ...

    @property
    def recommendation(self) -> Any: ...


def conformity(
    result: Result | Quantity | Assessed,
    low: Limits | None = None,
    high: Limits | None = None,
    *,
    risk: float = _USUAL_RISK,
    process: Quantity | None = None,
    acceptance: tuple[Limits | None, Limits | None] | None = None,
    rule: DecisionRule | None = None,
    k: float | None = None,
) -> Conformity:
    """Decide whether each output is within its tolerance limits, with guard bands.

    Another measured value is taken to have the same distribution, shifted to lie about it.

    Args:
        result: A result of any method, a report, or an input.
        low: The lower tolerance limit: one number, or numbers structured like `.value`.
        high: The upper one. `None`, or a name left out of a mapping, is no limit.
        risk: The greatest probability that an accepted item does not conform, which sets the
            acceptance limits. Above 0.5 they lie outside the tolerance, as for guarded rejection.
        process: The distribution of the true values of all items, for the global risks.
        acceptance: Limits `(low, high)` to use in place of those that `risk` gives.
        rule: A decision rule of ILAC-G8, in place of `risk`. "simple" accepts an estimate within
            the tolerance, and "guarded" one that is at least U inside it.
        k: The coverage factor of that U. By default U is a report's own, or else that for 95 %.

    >>> import autounc as au
    >>> print(au.conformity(au.Normal(10.07, 0.02), 9.9, 10.1))
    y = 10.070 ± 0.020 is not accepted: it conforms with a probability of 93.3 %
      tolerance: 9.9 to 10.1; acceptance: 9.933 to 10.067
    """
    known = _true_values(result)
    if low is None and high is None:
        raise InputError("conformity needs a tolerance limit: low=, high= or both.")
    tolerance = _limits(known, ("low", "high"), low, high)
    if (chance := probability("risk", risk)).shape:
        raise InputError(f"risk must be one number, not an array of shape {chance.shape}.")
    if rule is not None:
        require_choice("rule", rule, get_args(DecisionRule))
    if rule is not None and (acceptance is not None or chance != _USUAL_RISK):
        raise InputError(
            f"rule={rule!r} sets the acceptance limits. Leave out risk= and acceptance=."
        )
    if k is not None and (rule != "guarded" or positive("k", k).shape):
        raise InputError(f'k={k!r} must be one number, for the guard band of rule="guarded".')
    interval = None
    if rule == "guarded":
        interval = (
            known.interval() if k is None else known.value + k * np.stack([-known.u, known.u])
        )
        accepting = tolerance - (interval - known.value)
        accepting = np.where(accepting[0] <= accepting[1], accepting, np.nan)
    elif rule == "simple":
        accepting = tolerance
    elif acceptance is None:
        accepting = _at_risk(known, tolerance, chance)
    elif isinstance(acceptance, tuple | list | np.ndarray) and len(acceptance) == 2:
        accepting = _limits(known, ("acceptance[0]", "acceptance[1]"), *acceptance)
    else:
        raise InputError(f"acceptance={acceptance!r} must be two limits, with None for no limit.")
    flat = FlatConformity(
        value=known.value,
        outputs=known.outputs,
        u=known.u,
        tolerance=tolerance,
        acceptance=accepting,
        probability=np.asarray(known.probability(*tolerance), float),
        risks=None if process is None else _risks(known, tolerance, accepting, process),
        rule=rule,
        risk=float(chance) if rule is None and acceptance is None else None,
        interval=interval,
    )
    return Conformity(flat)


class _TrueValues(NamedTuple):
    """The distribution of each flat output's true value."""

    outputs: Outputs
    value: Array
    u: Array
    # Between two limits, which may have axes of their own in front.
    probability: Callable[[Array, Array], Array]
    # At one probability.
    quantile: Callable[[Array], Array]
    # The coverage interval that a report quotes.
    quoted: Callable[[], Array] | None = None
    point_axes: Axes = ()

    def interval(self) -> Array:
        return self.quoted() if self.quoted else self.symmetric(_USUAL_P)

    def symmetric(self, p: float) -> Array:
        return np.stack([self.quantile(np.array((1 + side * p) / 2)) for side in (-1, 1)])


def _true_values(result: Any) -> _TrueValues:
    if hasattr(result, "linear") and hasattr(result, "monte_carlo"):
        return _of_report(result)
    if is_traced(result):
        raise InputError("conformity needs concrete numbers. Inside jit, use result.probability.")
    if holds_inputs(result):
        quantity = Inputs({"y": result})["y"]
        known, unit = _of_input(quantity), quantity.unit
        return known._replace(outputs=known.outputs.in_units([unit])) if unit else known
    if not isinstance(result, Result):
        raise InputError(
            f"conformity takes a result or an input, such as Normal(value, u), not a "
            f"{type(result).__name__}."
        )
    flat = flat_of(result).single("conformity")
    if any(leaf.is_complex for leaf, _ in flat.outputs.leaves()):
        raise InputError("A complex output has no tolerance limits. Return its modulus, or a part.")
    return _TrueValues(
        flat.outputs,
        flat.value,
        flat.u,
        flat.probability,
        lambda p: flat.interval(p, "upper")[1],
        point_axes=flat.point_axes,
    )


def _of_report(report: Any) -> _TrueValues:
    """Each output by the result that the report recommends for it, with the figures it quotes."""
    first, sampled = _true_values(report.linear), _true_values(report.monte_carlo)
    trusted = np.array(list(report.recommendation.values())) == Method.FIRST_ORDER.value
    value, u, _, _, *ends = np.array(list(report.result.values())).T
    return _TrueValues(
        in_stated_units(first.outputs, report.units),
        value,
        np.where(np.isfinite(u), u, np.where(trusted, first.u, sampled.u)),
        lambda *limits: np.where(trusted, first.probability(*limits), sampled.probability(*limits)),
        lambda p: np.where(trusted, first.quantile(p), sampled.quantile(p)),
        lambda: np.array(ends),
    )


def _of_input(quantity: Quantity) -> _TrueValues:
    """By its own distribution, or as first order has it if it is a sum or has a finite dof."""
    inputs = Inputs({"y": quantity})
    shape, joint = inputs["y"], as_joint(inputs)
    if not isinstance(shape, Distribution) or not (
        np.isinf(shape.dof).all() or not joint.causes[0].law.is_normal
    ):
        return _true_values(linear(lambda y: y, inputs, check=False))
    array_shape = np.shape(shape.value)

    def between(low: Array, high: Array) -> Array:
        flat = np.broadcast_shapes(low.shape, high.shape)
        low, high = (x.reshape(x.shape[:-1] + array_shape) for x in (low, high))
        on_limit = shape.pdf(low) if joint.causes[0].law.is_discrete else 0.0
        on_limit = np.where(shape.u == 0, low == shape.value, np.nan_to_num(on_limit))
        return np.reshape(shape.cdf(high) - shape.cdf(low) + on_limit, flat)

    return _TrueValues(
        dataclasses.replace(take_apart(shape.value)[0], axes=joint.entries[0].axes),
        np.ravel(shape.value),
        np.ravel(shape.u),
        between,
        lambda p: np.ravel(shape.quantile(p)),
    )


def _limits(known: _TrueValues, names: tuple[str, str], *given: Any) -> np.ndarray:
    limits = []
    for name, limit, none in zip(names, given, (-np.inf, np.inf), strict=True):
        flat = known.outputs.flatten(
            name, _completed(name, known.outputs, limit, none), known.point_axes
        )
        require(name, flat.squeeze(), lambda x: ~np.isnan(x), "is not a number. Use None")
        try:
            limits.append(np.broadcast_to(flat, known.value.shape))
        except ValueError:
            raise InputError(f"{name} has more numbers than the result has values.") from None
    rule = f"must not be above {names[1]}"
    require(names[0], limits[0].squeeze(), lambda x: x <= limits[1].squeeze(), rule)
    return np.stack(limits)


def _completed(name: str, outputs: Outputs, limit: Any, none: float) -> Any:
    """An output that a mapping leaves out has no limit on that side."""
    if not isinstance(limit, Mapping):
        return none if limit is None else limit
    for key in limit.keys() - set(outputs.keys):
        known = suggest(key, map(str, outputs.keys))
        raise InputError(f"{name} names {key!r}, which is no output. {known}")
    pairs = zip(outputs.keys, outputs.children, strict=True)
    return {key: _completed(name, child, limit.get(key), none) for key, child in pairs}


def _at_risk(known: _TrueValues, tolerance: np.ndarray, risk: Array) -> np.ndarray:
    """The measured values at which an item fails, on one side or the other, with this risk."""
    # In terms of how far the measured value is from the estimate, and for each limit alone.
    outer = tolerance - np.stack([known.quantile(risk), known.quantile(1 - risk)])
    both = np.isfinite(outer).all(axis=0) & (known.u > 0)
    low, high = np.where(both, outer, 0.0)

    def inside(shift: Array) -> Array:
        return known.probability(tolerance[0] - shift, tolerance[1] - shift)

    # The far limit matters only where the tolerance is a few u wide.
    close = both & (np.minimum(inside(low), inside(high)) < 1 - risk * (1 + 1e-12))
    if not close.any():
        return known.value + outer
    trials = np.linspace(low, high, 33)
    best = np.take_along_axis(trials, inside(trials).argmax(axis=0)[None], axis=0)[0]
    lowest = invert(inside, 1 - risk, low, best)
    highest = -invert(lambda shift: inside(-shift), 1 - risk, -high, -best)
    if (none := close & (inside(best) < 1 - risk)).any():
        warn(
            f"The uncertainty of {known.outputs.name_at(np.argwhere(none)[0, -1])} is so large "
            f"beside its tolerance that no measured value has a risk as low as {risk:g}, so none "
            "is accepted. Reduce u, or agree on a greater risk=."
        )
    return np.where(none, np.nan, known.value + np.where(close, [lowest, highest], outer))


def _process_distribution(process: Any) -> Distribution:
    if isinstance(process, Quantity):
        inputs = Inputs({"process": process})
        shape, joint = inputs["process"], as_joint(inputs)
        single = isinstance(shape, Distribution) and not np.ndim(shape.value) and shape.u > 0
        if isinstance(shape, Distribution) and single and not joint.causes[0].law.is_discrete:
            return shape
    raise InputError(
        "process= must be one continuous distribution of the items' true values, such as "
        "Normal(mean, spread) with a spread above 0, or from_scipy(...)."
    )


def _risks(
    known: _TrueValues, tolerance: np.ndarray, acceptance: np.ndarray, items: Quantity
) -> np.ndarray:
    """The consumer's and the producer's (JCGM 106 9.5), as integrals over the process's cdf."""
    process, cure = _process_distribution(items), "Select fewer outputs or points."
    require_dense(known.value.size, 32 * _NODES * len(_SCORES), "The table of risks", cure)
    none = np.isnan(acceptance[0])
    acceptance = np.where(none, known.value, acceptance)
    levels = special().ndtr(_SCORES)
    deviations = np.stack([known.quantile(np.array(p)) - known.value for p in levels])
    grid = np.multiply.outer([0.0, *levels, 1.0], np.ones(known.value.shape))
    edges = np.concatenate([tolerance, *(limit + deviations for limit in acceptance)])
    cuts = np.sort(np.concatenate([grid, process.cdf(edges)]), axis=0)
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    widths = np.diff(cuts, axis=0)
    p = cuts[:-1] + np.multiply.outer((nodes + 1) / 2, widths)
    true = process.quantile(np.clip(p, 1e-300, 1 - 2.0**-53))
    shares = np.multiply.outer(weights / 2, widths)
    # An item is accepted if its true value less the deviation lies within the acceptance limits.
    accepted = ~none * known.probability(*(known.value + (true - a) for a in acceptance[::-1]))
    conforms = (tolerance[0] <= true) & (true <= tolerance[1])
    wrong = np.stack([~conforms * accepted, conforms * (1 - accepted)])
    return (wrong * shares).sum(axis=(1, 2))
