"""The linearised model as Monte Carlo would draw it, and as a control variate for an interval.

The same draws give trials of the model and of its tangent. Sorted, the two sets carry nearly the
same sampling noise, so the shift from one to the other is the effect of non-linearity alone. That
shift is smoothed over the ranks near an end, and added to the tangent's end, which is known.
"""

import dataclasses
import itertools
import math
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from autounc._arrays import norm, root
from autounc._errors import InputError, ModelError
from autounc._first_order.methods.convolution import FlatConvolution, convolve
from autounc._first_order.result import FlatFirstOrder
from autounc._inputs.distributions import Normal
from autounc._joint.correlation.copula import is_student_in_ensemble, needs_copula
from autounc._joint.joint import Joint
from autounc._joint.laws import law_of
from autounc._joint.student import student_quantile
from autounc._limits import SAMPLES_KEPT, WORKING_ELEMENTS, power_of_two_below, short_slices
from autounc._model.jacobian.dense import Jacobian
from autounc._monte_carlo.drawing.sampling import Sampler
from autounc._monte_carlo.drawing.schedule import Schedule, batch_draws
from autounc._monte_carlo.result import FlatMonteCarlo
from autounc._monte_carlo.trials import DrawCallback
from autounc._results.curves import beyond
from autounc._results.flat import Method

# These keep the linearised model to about the cost of the run that it is compared with.
_MOST_CONVOLVED = 50
_MOST_TRANSFORMS = 300
_MOST_OUTPUTS = 5_000
_MOST_DRAWS = 100_000_000
_MOST_PRODUCTS = 20_000_000_000
# With so many degrees of freedom, a t distribution is normal for all purposes.
_AS_GOOD_AS_NORMAL = 1e9


def as_drawn(first: FlatFirstOrder) -> FlatFirstOrder:
    """Without the degrees of freedom that the draws ignore: all but those of t distributions."""
    causes = first.joint.causes
    if all(cause.law.is_student or np.isinf(cause.dof).all() for cause in causes):
        return first
    if not any(cause.law.is_student for cause in causes):
        return dataclasses.replace(first, known_dof=np.full(first.u.shape, np.inf))
    drawn = tuple(
        c if c.law.is_student else dataclasses.replace(c, dof=np.full_like(c.dof, np.inf))
        for c in causes
    )
    joint = dataclasses.replace(first.joint, causes=drawn)
    changed = dataclasses.replace(first, joint=joint, known_dof=None)
    try:
        dof = changed.dof
    except InputError:  # The Jacobian is too large to form.
        return first
    # With `known_dof` set, `scale_per_u` would ignore a t source from a Monte Carlo stage.
    return changed if first.known_dof is None else dataclasses.replace(first, known_dof=dof)


def made_normal(first: FlatFirstOrder, causes: Collection[int]) -> FlatFirstOrder:
    """With some causes made normal, with the same u and infinite degrees of freedom."""
    changed, normal = list(first.joint.causes), law_of(Normal)
    for number in causes:
        dof = np.full_like(changed[number].dof, np.inf)
        changed[number] = dataclasses.replace(changed[number], law=normal, parameters=(), dof=dof)
    joint = dataclasses.replace(first.joint, causes=tuple(changed))
    return dataclasses.replace(first, joint=joint, known_dof=None)


def few_dof_causes(joint: Joint) -> list[int]:
    """Those that Monte Carlo draws from Student's t, unless an earlier stage has done so."""
    tabled = {number for table in joint.tables for number in table.causes}
    return [
        number
        for number, cause in enumerate(joint.causes)
        if cause.law.is_student and cause.spread is None and number not in tabled
    ]


def without_few_dof(first: FlatFirstOrder) -> FlatFirstOrder:
    """As if the u of every source were known exactly."""
    normal = made_normal(first, few_dof_causes(first.joint))
    if any(cause.law.is_student for cause in normal.joint.causes):
        return as_drawn(normal)
    return dataclasses.replace(normal, known_dof=np.full(first.u.shape, np.inf))


def drawn_without_few_dof(joint: Joint) -> Joint:
    """The same for a run. The sources keep their law, so that its compiled code serves again."""
    causes = list(joint.causes)
    for number in few_dof_causes(joint):
        many = np.full_like(causes[number].parameters[0], _AS_GOOD_AS_NORMAL, float)
        causes[number] = causes[number].changed(parameters=(many,))
    return dataclasses.replace(joint, causes=tuple(causes))


def tangent(first: FlatFirstOrder) -> FlatFirstOrder | None:
    """The linear part of a result, or None if its sensitivity coefficients are too many."""
    outputs = first.outputs.size
    too_many = outputs > _MOST_OUTPUTS or first.joint.size * outputs > 2 * WORKING_ELEMENTS
    if too_many or first.method is Method.SWEEP or not first.joint.causes:
        return None
    try:
        jacobian = Jacobian(tuple(first.uncertain_rows), range(outputs))
    except InputError:  # It was stored without them.
        return None
    return FlatFirstOrder(
        value=first.value,
        joint=first.joint,
        outputs=first.outputs,
        method=first.method,
        jacobian=jacobian,
    ).with_u()


def quick_convolution(first: FlatFirstOrder) -> FlatConvolution | None:
    """None where it would take long, or does not apply, as with correlated rectangles."""
    joint, outputs = first.joint, first.outputs.size
    shaped = sum(cause.size for cause in joint.causes if not cause.law.is_normal)
    if outputs > _MOST_CONVOLVED or (1 + shaped) * outputs > _MOST_TRANSFORMS:
        return None
    try:
        return convolve(first)
    except (InputError, ModelError):
        return None


def exact_ends(
    first: FlatFirstOrder, p: float, convolved: FlatConvolution | None = None
) -> np.ndarray:
    """The linearised model's symmetric interval, (2, outputs), with NaN where it is not known."""
    if first.joint.tables:
        return np.full((2, first.outputs.size), np.nan)
    tails = np.array([[1 - p], [1 + p]]) / 2
    dof = _single_dof(first)
    with np.errstate(invalid="ignore"):
        ends = first.value + first.u * student_quantile(tails, np.where(np.isnan(dof), 1.0, dof))
    ends = np.where(np.isnan(dof) | ~np.isfinite(first.u), np.nan, ends)
    wanted = np.flatnonzero(np.isnan(dof) & np.isfinite(first.u)).tolist()
    if wanted:
        found = convolved.at(wanted) if convolved else quick_convolution(first.at(wanted))
        if found is not None and tails.min() >= 4 * found.unresolved.max():
            ends[:, wanted] = found.interval(np.array(p))
    return ends


def _single_dof(first: FlatFirstOrder) -> np.ndarray:
    """Where an output is exactly normal or t, its degrees of freedom; elsewhere NaN."""
    joint, moves = first.joint, first.components.own != 0
    # For each set of causes whose sum keeps its shape: the outputs that it moves, and its dof.
    moved: dict[object, np.ndarray] = {}
    dofs: dict[object, np.ndarray | float] = {}
    for number, cause in enumerate(joint.causes):
        own = moves[slice(*joint.cause_offsets[number : number + 2])]
        key: object = number
        if cause.law.is_normal:
            key, dofs["normal"] = "normal", np.inf
        elif is_student_in_ensemble(cause):
            key = ("ensemble", cause.ensemble)
            dofs[key] = float(np.ravel(cause.parameters[0])[0])
        elif cause.law.is_student:
            nu = cause.flat(cause.parameters[0])[own.argmax(axis=0)]
            dofs[key] = np.where(own.sum(axis=0) == 1, nu, np.nan)
        moved[key] = moved.get(key, False) | own.any(axis=0)
    dof = np.full(first.u.shape, np.inf)
    for key, outputs in moved.items():
        dof = np.where(outputs, dofs.get(key, np.nan), dof)
    # A copula between unlike causes leaves their margins whole, but not the shape of any sum.
    is_coupled = any(needs_copula(joint, block) for block in joint.blocks)
    most = moves.sum(axis=0) if is_coupled else sum(moved.values())
    return np.where(most <= 1, dof, np.nan)


class Control:
    """The linearised model as a control variate: the ends of its interval, and its trials.

    The draws are made for the inputs of `first`, or as `drawn`. If the run had other inputs,
    these trials still have the known distribution, and only fail to reduce its noise.
    """

    def __init__(
        self,
        first: FlatFirstOrder,
        p: float,
        convolved: FlatConvolution | None = None,
        drawn: Joint | None = None,
    ) -> None:
        self.line = line = tangent(first)
        self._joint = drawn or first.joint
        unknown = np.full((2, first.outputs.size), np.nan)
        self.ends = unknown if line is None else exact_ends(line, p, convolved)
        # The outputs whose linearised interval is known.
        self.places: list[int] = []
        if line is not None:
            self.places = np.flatnonzero(np.isfinite(self.ends[0]) & (line.u > 0)).tolist()
        self._trials = np.empty((first.outputs.size, 0))
        self._seen: list[int] = []

    def _most_trials(self) -> int:
        assert self.line is not None
        elements, outputs = self.line.joint.cause_offsets[-1], self.line.outputs.size
        return min(
            SAMPLES_KEPT // outputs, _MOST_DRAWS // elements, _MOST_PRODUCTS // (elements * outputs)
        )

    def _receiver(self, count: int) -> DrawCallback:
        assert self.line is not None
        components = np.nan_to_num(self.line.component_matrix, posinf=0.0, neginf=0.0).T
        self._trials, self._seen = np.empty((len(components), count)), []

        def receive(start: int, draws: np.ndarray) -> None:
            into = self._trials[:, start : start + draws.shape[1]]
            for piece in short_slices(into.shape[1], components.size):
                np.matmul(components, draws[:, piece], out=into[:, piece])
            self._seen.append(into.shape[1])

        return receive

    def draw_callback(self, trials: int) -> DrawCallback:
        """For a run that will keep so many trials, whose draws then need not be made again."""
        if not self.places:
            return lambda start, draws: None
        return self._receiver(min(trials, self._most_trials()))

    def trials(self, mc: FlatMonteCarlo) -> np.ndarray | None:
        """The first trials of a run through the linearised model, less the estimates."""
        if self.line is None or not self.places or not mc.samples.size:
            return None
        count, joint = min(mc.samples.shape[1], self._most_trials()), self._joint
        if count <= sum(self._seen) == self._trials.shape[1]:
            return self._trials[:, :count]
        schedule, receive = mc.schedule, self._receiver(count)
        if schedule.sampler == "random":  # Its draws do not depend on the batches, so take small.
            most = power_of_two_below(max(2, WORKING_ELEMENTS // joint.cause_offsets[-1]))
            schedule = dataclasses.replace(schedule, batch=min(schedule.batch, most))
        sampler, causes = Sampler.of(joint), range(len(joint.causes))
        for batch in itertools.takewhile(lambda batch: batch.start < count, schedule.batches()):
            receive(batch.start, batch_draws(sampler, mc.seed, schedule, causes, batch))
        return self._trials


# The ranks that are smoothed over, to either side of an end, as shares of the tail beyond it. A
# wide window has less noise, and a narrow one follows a sharp bend.
WINDOWS = (0.02, 0.15, 0.7)
# A smoother estimate is kept while it is within this many standard errors of a rougher one. Noise
# exceeds that once in 16,000 times, so a greater distance is the bias of smoothing. The roughest is
# not compared with the plain end, whose noise far exceeds its bias.
CONSISTENT = 4.0
# With fewer trials than this in a tail, there are no neighbouring ranks to either side of its end.
LEAST_IN_TAIL = 4
# A slope, and then a bend, is fitted to the shift for each so many ranks; fewer fit only noise.
_RANKS_PER_TERM = 30
# A model whose trials differ from its tangent's by this share of U differs by rounding alone.
_EXACT = 1e-9
# A long run is first judged on as many of its trials as put this number in the tail.
_FIRST_IN_TAIL = 3200


class End(NamedTuple):
    """One end of an interval, and its standard error."""

    value: float
    error: float


def _sampling_error(influence: np.ndarray, trials: np.ndarray, count: int, plan: Schedule) -> float:
    """The standard error of a mean over `count` trials, of which all but those listed have 0."""
    if plan.sampler != "random":  # Only whole replicates are independent.
        stops = np.array([batch.stop for batch in plan.batches() if batch.stop <= count])
        if len(stops) > 1:
            sums = np.bincount(stops.searchsorted(trials, "right"), influence, len(stops))
            means = sums[: len(stops)] / np.diff(stops, prepend=0)
            return float(norm(means - means.mean())) / (len(stops) * (len(stops) - 1)) ** 0.5
    squares = np.einsum("i,i", influence, influence) - influence.sum() ** 2 / count
    return float(root(squares)) / count


class _Paired:
    """The trials of a model, and in the same order those of its tangent less the estimate."""

    def __init__(self, model: np.ndarray, linear: np.ndarray, estimate: float, sign: int) -> None:
        self.model, self.linear, self.estimate, self.sign = model, linear, estimate, sign
        self.valid = len(linear) - int(np.count_nonzero(np.isnan(model)))

    def bound(self, most: float) -> float:
        """The farthest that a trial lies from its tangent's; or infinity, once that is too far."""
        farthest = 0.0
        for n in short_slices(len(self.linear), 4):
            shifts = self.model[n] - self.estimate - self.linear[n]
            if not (farthest := float(np.max([farthest, shifts.max(), -shifts.min()]))) <= most:
                return math.inf
        return farthest

    def lowest(self, depth: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Places that include the lowest `depth` of both kinds times the sign, and those trials."""
        sign = self.sign
        chosen = beyond(self.model, sign, depth) | beyond(self.linear, sign, depth)
        near = np.flatnonzero(chosen)
        return near, sign * (self.model[near] - self.estimate), sign * self.linear[near]


def controlled_end(
    model: np.ndarray,
    linear: np.ndarray,
    tail: float,
    known: float,
    plain: End,
    plan: Schedule,
    *,
    estimate: float = 0.0,
    sign: int = 1,
    is_enough: Callable[[End], bool] = lambda end: False,
) -> End:
    """The model's quantile at a low probability, or `plain` where that is the better estimate.

    `known` is the tangent's quantile. The sign −1 gives the high end, which is the low end of −y.
    Where the end from a run's first trials `is_enough`, the others are not looked at.
    """

    def from_the_first(count: int) -> End:
        pair = _Paired(model[:count], linear[:count], estimate, sign)
        moved = End(sign * (plain.value - estimate), plain.error)
        end = _low_end(pair, tail, sign * (known - estimate), moved, plan)
        return End(estimate + sign * end.value, end.error)

    few = first_few(len(linear), tail, plan)
    if few and is_enough(early := from_the_first(few)):
        return early
    return from_the_first(len(linear))


def first_few(count: int, tail: float, plan: Schedule) -> int | None:
    """How many first trials to judge before the rest; None if the whole run is hardly longer."""
    few = math.ceil(_FIRST_IN_TAIL / tail)
    return few if plan.sampler == "random" and 4 * few <= count else None


def _low_end(pair: _Paired, tail: float, known: float, plain: End, plan: Schedule) -> End:
    # If no trial moves by more than some distance, no quantile among the trials does.
    bound, count = pair.bound(plain.error), len(pair.linear)
    is_reached = tail * count >= 1 or bound <= _EXACT * abs(known)
    best = End(known, bound) if bound <= plain.error and is_reached else plain
    if not best.error or tail * count < LEAST_IN_TAIL:
        return best
    smoothed = _smoother(pair, tail, known, plan)
    rougher: End | None = None
    narrow = [x for x in WINDOWS[:-1] if x * tail * count >= _RANKS_PER_TERM]
    for window in (*narrow, WINDOWS[-1]):
        end = smoothed(window)
        if end is None or (rougher is not None and not _consistent(rougher, end)):
            break
        rougher, best = end, end if end.error < best.error else best
    return best


def _consistent(a: End, b: End) -> bool:
    return bool(abs(a.value - b.value) <= CONSISTENT * np.hypot(a.error, b.error))


def _smoother(
    pair: _Paired, tail: float, known: float, plan: Schedule
) -> Callable[[float], End | None]:
    count = len(pair.linear)
    depth = min(count, int(tail * count * (1 + WINDOWS[-1])) + 3)
    near, *both = pair.lowest(depth)
    (sorted_model, model_ranks), (sorted_linear, linear_ranks) = map(_ranked, both)
    sorted_model, sorted_linear = sorted_model[:depth], sorted_linear[:depth]
    # Trials that were left out sort last, and the others share their probability.
    if pair.valid < count:
        ranks, share = np.arange(depth), pair.valid / count
        sorted_model = np.interp((ranks + 0.5) * share - 0.5, ranks, sorted_model)
        model_ranks = ((model_ranks + 0.5) / share).astype(int)

    def smoothed(window: float) -> End | None:
        reach, middle = max(window * tail * count, LEAST_IN_TAIL - 1), tail * count - 0.5
        inside = slice(max(0, math.ceil(middle - reach)), math.floor(middle + reach) + 1)
        y, x = sorted_model[inside], sorted_linear[inside]
        span, linear_gaps, model_gaps = x[-1] - x[0], np.diff(x), np.diff(y)
        if 2 * min(map(np.count_nonzero, (linear_gaps, model_gaps))) < len(linear_gaps):
            return None  # Between separate values there is no curve to fit.
        place = (x - known) / span
        terms = 1 + min(2, len(x) // _RANKS_PER_TERM)
        powers = np.array([np.ones_like(place), place, place * place][:terms])
        inverse = np.linalg.pinv(np.einsum("ik,jk", powers, powers))
        shift = np.zeros(3)
        shift[:terms] = inverse @ np.einsum("ik,k", powers, (y - x) / span)
        # The estimate is a weighted sum of order statistics. A trial's influence on such a sum is
        # the weighted length of the gaps above it.
        each = np.einsum("i,ik", inverse[0], powers)
        weights = count / 2 / span * (each[1:] + each[:-1])
        slopes = 1 + shift[1] + shift[2] * (place[1:] + place[:-1])
        influence = _above(model_ranks - inside.start, weights * model_gaps)
        influence -= _above(linear_ranks - inside.start, weights * slopes * linear_gaps)
        return End(known + span * shift[0], span * _sampling_error(influence, near, count, plan))

    return smoothed


def _ranked(trials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The trials in order, and the rank of each."""
    order, ranks = np.argsort(trials), np.empty(len(trials), int)
    ranks[order] = np.arange(len(trials))
    return trials[order], ranks


def _above(ranks: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    lengths = np.append(np.cumsum(gaps[::-1])[::-1], 0.0)
    return lengths.take(ranks, mode="clip")
