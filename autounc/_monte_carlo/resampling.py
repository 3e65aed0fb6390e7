"""Monte Carlo outputs as the inputs of a next stage.

The outputs are regressed on the causes, and what is left becomes one more cause, the remainder.
First order sees those slopes. A next Monte Carlo stage draws all of the causes together from this
one's trials, and so gets the outputs' own values back, beside the inputs that gave them.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from autounc._arrays import Array
from autounc._errors import InputError
from autounc._joint.assembly.descriptions import with_terms
from autounc._joint.assembly.draw_tables import regressed, whitened
from autounc._joint.identity import OWN, derived_number
from autounc._joint.joint import DrawTable, Entry, Joint
from autounc._joint.propagation.components import mix
from autounc._limits import SAMPLES_KEPT
from autounc._monte_carlo.drawing.sampling import Sampler
from autounc._monte_carlo.drawing.schedule import Schedule, cause_draws
from autounc._results.chaining import carried, unit_normal

# The most elements that are kept as regressors for their dof or kind; and the most in all, when
# others are added to keep correlations. Each is a row of the table, which then holds fewer trials.
_MOST_WITH_DOF, _MOST_PLAIN = 256, 64
_TRIALS_PER_SLOPE = 10
# In units of u. The remainder also makes up for sampling noise in the slopes, so it is never 0.
_LEAST_REMAINDER = 1e-9


class FollowedDraws(NamedTuple):
    """The first trials' draws of the causes that stay separate sources in a next stage."""

    causes: tuple[int, ...]
    draws: np.ndarray  # (elements, trials)


def followed_draws(
    joint: Joint, seed: Array, schedule: Schedule, trials: int, outputs: int
) -> FollowedDraws:
    causes = _followed(joint, min(_MOST_PLAIN, trials // _TRIALS_PER_SLOPE - outputs))
    elements = len(joint.rows_of(causes))
    count = min(trials, SAMPLES_KEPT // max(1, elements))
    if not causes or not count:
        return FollowedDraws(causes, np.zeros((elements, count)))
    return FollowedDraws(causes, cause_draws(Sampler.of(joint), seed, schedule, causes, count))


def _followed(joint: Joint, most_plain: int) -> tuple[int, ...]:
    """Shared causes always; the others as far as the trials allow, the smallest first."""
    chosen = {number for number, cause in enumerate(joint.causes) if cause.shared}
    by_size, used = sorted(enumerate(joint.causes), key=lambda pair: pair[1].size), 0
    for number, cause in by_size:
        has_dof = cause.kind == "random" or np.isfinite(cause.dof).any()
        if has_dof and used + cause.size <= _MOST_WITH_DOF:
            chosen.add(number)
            used += cause.size
    used = len(joint.rows_of(sorted(chosen)))
    for number, cause in by_size:
        if number not in chosen and used + cause.size <= most_plain:
            chosen.add(number)
            used += cause.size
    return tuple(sorted(chosen))


class Trials(NamedTuple):
    """A run's outputs, less their means and divided by u, beside the causes' draws."""

    followed: FollowedDraws
    outputs: np.ndarray
    # Of all trials, of which those here may be only the first.
    correlation: np.ndarray
    u: np.ndarray
    # Equal for runs whose trials have the same draws.
    run: float
    inherited: float


def resampled(entries: Sequence[Entry], joint: Joint, trials: Trials) -> Joint:
    (chosen, draws), outputs = trials.followed, trials.outputs
    count = outputs.shape[1]
    if count < _TRIALS_PER_SLOPE * (len(draws) + len(outputs)):
        raise InputError(
            f"{count:,} trials are too few to pass {len(outputs):,} outputs on to a next stage. "
            "Run more, with keep_samples=True, or select fewer outputs."
        )
    kept = with_terms(joint, lambda term: term.cause in chosen)
    kept, draws = _with_unit_spread(kept, draws[_rows_in_new_order(joint, list(chosen))])
    regressors = _with_exact_covariance(kept, draws)
    slopes, rest = regressed(whitened(outputs, trials.correlation), regressors)
    variances, axes = np.linalg.eigh(rest @ rest.T / (count - 1))
    sizes = np.sqrt(np.maximum(variances, _LEAST_REMAINDER**2))
    remainder = axes.T @ (outputs - slopes.T @ draws) / sizes[:, None]
    number = derived_number(trials.run, trials.u, outputs[:, :64].copy())
    cause = dataclasses.replace(
        unit_normal(len(sizes)), identity=np.array([number, 0.0, 0.0]), is_remainder=True
    )
    left_out = [c.identity for n, c in enumerate(joint.causes) if n not in chosen]
    absorbed = [identity[OWN] for identity in left_out if identity is not None]
    table = DrawTable(
        draws=np.concatenate([draws, remainder]),
        causes=tuple(range(len(kept.causes) + 1)),
        run=np.array(trials.run),
        absorbed=np.unique(np.concatenate([absorbed, *(t.absorbed for t in joint.tables)])),
        remainder_share=np.array(_remainder_share(kept, slopes, rest)),
        inherited=np.array(trials.inherited),
    )
    source = dataclasses.replace(kept, causes=(*kept.causes, cause), tables=(table,))
    return carried(entries, source, np.concatenate([slopes, (axes * sizes).T]) * trials.u)


def _with_unit_spread(joint: Joint, draws: np.ndarray) -> tuple[Joint, np.ndarray]:
    """The draws of each t, divided by their standard deviation, which the cause keeps."""
    causes, draws = list(joint.causes), draws.copy()
    for number, cause in enumerate(joint.causes):
        if cause.law.is_student:
            rows = joint.rows_of([number])
            spread = draws[rows].std(axis=1, ddof=1)
            draws[rows] /= spread[:, None]
            earlier = 1.0 if cause.spread is None else cause.spread
            spread = np.asarray(earlier * spread.reshape(cause.shape))
            causes[number] = dataclasses.replace(cause, spread=spread)
    return dataclasses.replace(joint, causes=tuple(causes)), draws


def _of_each_row(joint: Joint, flags: Sequence[bool]) -> np.ndarray:
    return np.repeat(np.array(flags, dtype=bool), [cause.size for cause in joint.causes])


def _with_exact_covariance(joint: Joint, draws: np.ndarray) -> np.ndarray:
    """The draws with exactly the causes' covariance, so that the slopes give Monte Carlo's u."""
    target = mix(joint, np.eye(len(draws)))
    remainder = _of_each_row(joint, [cause.is_remainder for cause in joint.causes])
    plain, seen = ~remainder, draws.copy()
    seen[plain] = whitened(draws[plain], target[np.ix_(plain, plain)])
    if remainder.any():
        _, rest = regressed(draws[remainder], seen[~remainder])
        # After a linear stage only rounding is left, and whitening magnifies the errors of the
        # regression. A second pass takes those out.
        _, rest = regressed(whitened(rest, np.eye(len(rest))), seen[~remainder])
        seen[remainder] = whitened(rest, target[np.ix_(remainder, remainder)])
    return seen


def _remainder_share(joint: Joint, slopes: np.ndarray, rest: np.ndarray) -> float:
    earlier = slopes[_of_each_row(joint, [cause.is_remainder for cause in joint.causes])]
    return float((rest.var(axis=1) + (earlier**2).sum(axis=0)).max())


def _rows_in_new_order(joint: Joint, causes: list[int]) -> np.ndarray:
    """`with_terms` numbers causes as the inputs first mention them."""
    order = dict.fromkeys(term.cause for term in joint.terms if term.cause in causes)
    return np.searchsorted(joint.rows_of(causes), joint.rows_of(list(order)))
