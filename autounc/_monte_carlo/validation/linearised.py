"""The linearised model as Monte Carlo would draw it: its trials, and its exact distribution."""

import dataclasses
import itertools
from collections.abc import Collection

import numpy as np

from autounc._errors import InputError, ModelError
from autounc._first_order.flat import FlatFirstOrder
from autounc._first_order.methods.convolution import FlatConvolution, convolve
from autounc._inputs.distributions import Normal
from autounc._joint.correlation.copula import is_student_in_ensemble, needs_copula
from autounc._joint.laws import law_of
from autounc._joint.student import student_quantile
from autounc._limits import SAMPLES_KEPT, WORKING_ELEMENTS, power_of_two_below, short_slices
from autounc._model.jacobian.dense import Jacobian
from autounc._monte_carlo.drawing.sampling import Sampler
from autounc._monte_carlo.drawing.schedule import batch_draws
from autounc._monte_carlo.result import FlatMonteCarlo
from autounc._monte_carlo.trials import DrawCallback
from autounc._results.flat import Method

# These keep the linearised model to about the cost of the run that it is compared with.
_MOST_CONVOLVED = 50
_MOST_TRANSFORMS = 300
_MOST_OUTPUTS = 5_000
_MOST_DRAWS = 100_000_000
_MOST_PRODUCTS = 20_000_000_000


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
    # Known dof would hide the scale of a t that has been through a Monte Carlo stage.
    return changed if first.known_dof is None else dataclasses.replace(first, known_dof=dof)


def made_normal(first: FlatFirstOrder, causes: Collection[int]) -> FlatFirstOrder:
    """With some causes normal, of the same u and with no doubt about it."""
    changed = list(first.joint.causes)
    for number in causes:
        dof = np.full_like(changed[number].dof, np.inf)
        changed[number] = dataclasses.replace(
            changed[number], law=law_of(Normal), parameters=(), dof=dof
        )
    joint = dataclasses.replace(first.joint, causes=tuple(changed))
    return dataclasses.replace(first, joint=joint, known_dof=None)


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

    The draws are made for the inputs of `first`. If the run had others, these trials still have the
    distribution that is known, and merely tell nothing of the run's.
    """

    def __init__(
        self, first: FlatFirstOrder, p: float, convolved: FlatConvolution | None = None
    ) -> None:
        self.line = line = tangent(first)
        unknown = np.full((2, first.outputs.size), np.nan)
        self.ends = unknown if line is None else exact_ends(line, p, convolved)
        # The outputs for which it can serve.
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
        count, joint = min(mc.samples.shape[1], self._most_trials()), self.line.joint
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
