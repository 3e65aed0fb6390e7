"""Which inputs a model is not linear in, found by making it linear in one at a time."""

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np

from autounc._arrays import Array
from autounc._errors import ModelError
from autounc._first_order.flat import FlatFirstOrder
from autounc._joint.joint import Joint
from autounc._limits import WORKING_ELEMENTS
from autounc._model.binding import Model
from autounc._model.equations.starting_points import for_trials
from autounc._model.many_inputs import at_points
from autounc._model.program.black_box import BlackBox
from autounc._model.trace import Trace
from autounc._monte_carlo.drawing.sampling import Sampler
from autounc._monte_carlo.drawing.schedule import Batch, batch_draws
from autounc._monte_carlo.result import FlatMonteCarlo

# Beside the input that does most, those that do this share of it are named too. Both factors of a
# product do all of it, while the numerator of a like ratio does a third.
ALSO_CURVED = 0.5

# Enough trials to rank the inputs. All passes together get at most a quarter of the run's.
_MOST_TRIALS, _LEAST_TRIALS = 2048, 8


def non_linear_inputs(
    model: Model,
    first: FlatFirstOrder,
    mc: FlatMonteCarlo,
    places: Sequence[int],
    trace: Trace | None,
    draws: np.ndarray | None,
) -> dict[str, tuple[str, ...]]:
    """For the outputs at some places, the inputs whose straightening does most to straighten them.

    It is empty where finding that would take too long. A black box has no trace. `draws` are the
    first of the run, if they are at hand.
    """
    joint, names = first.joint, [first.outputs.name_at(place) for place in places]
    uncertain = joint.uncertain
    if len(uncertain) == 1:
        return dict.fromkeys(names, (joint.entries[uncertain[0]].name,))
    passes, batch = 1 + len(uncertain), next(mc.schedule.batches())
    room = WORKING_ELEMENTS // (passes * max(joint.size, first.outputs.size))
    count = min(_MOST_TRIALS, batch.stop, mc.trials // (4 * passes), room)
    if not places or count < _LEAST_TRIALS or any(first.rows[n] is None for n in uncertain):
        return {}
    sampler, causes = Sampler.of(joint), range(len(joint.causes))
    if draws is None or draws.shape[1] < count:
        schedule = dataclasses.replace(mc.schedule, sampler="random")
        draws = batch_draws(sampler, mc.seed, schedule, causes, Batch(0, 0, count))
    drawn = sampler.input_values(np.split(draws[:, :count], joint.cause_offsets[1:-1]), count)
    estimates, moved = joint.flat_values(), {}
    linear = np.zeros((passes, count, len(places)))
    for held, number in enumerate(uncertain, 1):
        x = np.repeat(np.asarray(drawn[number]).T[None], passes, axis=0)
        x[held] = estimates[number]
        slopes = np.nan_to_num(np.asarray(first.rows[number])[:, places], posinf=0.0, neginf=0.0)
        linear += (x - estimates[number]) @ slopes
        moved[number] = x.reshape(passes * count, -1)
    try:
        y = _outputs(model, joint, moved, trace).reshape(passes, count, -1)
    except (ModelError, jax.errors.JaxRuntimeError):
        return {}  # The model refuses one of these points, which no result depends on.
    residuals = abs(y[..., places] - first.value[list(places)] - linear)
    sizes = np.where(np.isfinite(residuals).all(axis=0), residuals, 0.0).mean(axis=1)
    found = {}
    for name, gains in zip(names, (sizes[0] - sizes[1:]).T, strict=True):
        ranked = [n for n in np.argsort(-gains) if 0 < gains[n] >= ALSO_CURVED * gains.max()]
        found[name] = tuple(joint.entries[uncertain[n]].name for n in ranked)
    return found


def _outputs(
    model: Model, joint: Joint, moved: dict[int, Array], trace: Trace | None
) -> np.ndarray:
    if trace is not None:
        values = joint.flat_values()
        return at_points(for_trials(trace, values), values)(moved)
    box = BlackBox(model, joint)
    with np.errstate(all="ignore"):
        points = (dict(zip(moved, row, strict=True)) for row in zip(*moved.values(), strict=True))
        return np.array([box(point, forgiving=True) for point in points])
