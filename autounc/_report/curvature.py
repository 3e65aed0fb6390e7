"""Which inputs a model is not linear in, found by making it linear in one at a time."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from autounc._errors import ModelError
from autounc._first_order.result import FlatFirstOrder
from autounc._limits import WORKING_ELEMENTS
from autounc._model.program.program import Program
from autounc._monte_carlo.drawing.sampling import Sampler
from autounc._monte_carlo.drawing.schedule import Batch, batch_draws
from autounc._monte_carlo.result import FlatMonteCarlo

# Beside the input that does most, those that do this share of it are named too. Both factors of a
# product do all of it, while the numerator of a like ratio does a third.
ALSO_CURVED = 0.5

# Enough trials to rank the inputs. All passes together get at most a quarter of the run's.
_MOST_TRIALS, _LEAST_TRIALS = 2048, 8


def non_linear_inputs(
    program: Program,
    first: FlatFirstOrder,
    mc: FlatMonteCarlo,
    places: Sequence[int],
    draws: np.ndarray | None,
) -> dict[str, tuple[str, ...]]:
    """For the outputs at some places, the inputs whose straightening does most to straighten them.

    It is empty where finding that would take too long. `draws` are the first of the run, if they
    are at hand.
    """
    joint, names = first.joint, [first.outputs.name_at(place) for place in places]
    uncertain = joint.uncertain
    if len(uncertain) == 1:
        return dict.fromkeys(names, (joint.entries[uncertain[0]].name,))
    passes, batch = 1 + len(uncertain), next(mc.schedule.batches())
    room = WORKING_ELEMENTS // (passes * max(joint.size, first.outputs.size))
    count = min(_MOST_TRIALS, batch.stop, mc.trials // (4 * passes), room)
    if not places or count < _LEAST_TRIALS:
        return {}
    rows = first.jacobian.selected(np.array(places)).uncertain_rows(joint)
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
        slopes = np.nan_to_num(np.asarray(rows[number]), posinf=0.0, neginf=0.0)
        linear += (x - estimates[number]) @ slopes
        moved[number] = x.reshape(passes * count, -1)
    try:
        y = program.at(moved).reshape(passes, count, -1)
    except ModelError:
        return {}  # The model refuses one of these points, which no result depends on.
    residuals = abs(y[..., places] - first.value[list(places)] - linear)
    sizes = np.where(np.isfinite(residuals).all(axis=0), residuals, 0.0).mean(axis=1)
    found = {}
    for name, gains in zip(names, (sizes[0] - sizes[1:]).T, strict=True):
        ranked = [n for n in np.argsort(-gains) if 0 < gains[n] >= ALSO_CURVED * gains.max()]
        found[name] = tuple(joint.entries[uncertain[n]].name for n in ranked)
    return found
