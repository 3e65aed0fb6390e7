"""What Monte Carlo warns of."""

from collections.abc import Sequence

import numpy as np

from autounc._arrays import EPSILON
from autounc._doubts import DoubtKind, warn
from autounc._errors import InputError, listing
from autounc._joint.joint import Joint
from autounc._joint.propagation.pointwise import entry_u
from autounc._monte_carlo.result import FlatMonteCarlo
from autounc._results.result import coverage_probability
from autounc._text.notation import numerical_tolerance

# With fewer trials, a large standard error of u says more of their number than of the tails.
_ENOUGH_TO_SETTLE = 10**4


def warn_if_unsettled(result: FlatMonteCarlo) -> None:
    unsettled = result.unsettled
    if result.trials >= _ENOUGH_TO_SETTLE and unsettled.any():
        warn(
            f"The u of {result.outputs.name_at(int(unsettled.argmax()))} rests on a few extreme "
            "trials, and will change with the seed; it may not exist. Quote the interval instead.",
            DoubtKind.TRIALS,
        )


def warn_of_inputs(joint: Joint) -> None:
    if wild := [
        joint.cause_name(number)
        for number, cause in enumerate(joint.causes)
        if cause.law.is_student and (cause.parameters[0] <= 2).any()
    ]:
        warn(
            f"The t distribution of {listing(wild)} has 2 degrees of freedom or fewer, and so no "
            "standard deviation. Monte Carlo's u will not settle; quote its interval instead.",
            DoubtKind.NO_VARIANCE,
            inputs=wild,
        )
    for number, (entry, value) in enumerate(zip(joint.entries, joint.flat_values(), strict=True)):
        u = entry_u(joint, number)
        if ((u > 0) & (u < 2 * EPSILON * abs(value))).any():
            warn(
                f"The uncertainty of {entry.name!r} is near the spacing of float64 at its "
                "estimate, so its draws are coarse. Make the deviation from a nominal value the "
                "input.",
                DoubtKind.PRECISION,
                inputs=[entry.name],
            )


def warn_of_idle_p(p: object) -> None:
    try:
        coverage_probability(p)
    except InputError as error:
        warn(f"{error} Without digits= it has no effect here; give it to .interval(p).")


def warn_of_rare_events(result: FlatMonteCarlo, places: Sequence[int]) -> None:
    if places:
        warn(
            f"{listing(map(result.outputs.name_at, places[:5]), 4)} was the same in all "
            f"{result.trials:,} trials, but changes in the far tails of the inputs, so its u is "
            f"not 0. The chance of that is below about {3 / result.trials:.0e}; to measure it, run "
            "many more trials.",
            DoubtKind.TRIALS,
        )


def warn_of_earlier_trials(result: FlatMonteCarlo, digits: int) -> None:
    tolerance = np.array([numerical_tolerance(u, digits) for u in result.u])
    limited = 2 * result.u * np.sqrt(result.inherited) > tolerance
    if limited.any():
        warn(
            f"{result.outputs.name_at(int(limited.argmax()))} cannot be good to {digits} digits, "
            "because an earlier Monte Carlo stage had too few trials. Run that with more.",
            DoubtKind.TRIALS,
        )
