"""Monte Carlo outputs as the inputs of a next stage.

The outputs are regressed on the causes that must stay traceable: shared ones, random ones, and
those with finite degrees of freedom. What is left becomes one more cause. The next stage draws all
of them together from the first stage's trials, and so sees the outputs' true shape.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from autounc._arrays import Array, nonzero
from autounc._errors import InputError
from autounc._inputs.assembly import with_terms
from autounc._inputs.components import mix
from autounc._inputs.copula import matrix_root
from autounc._inputs.joint import DrawTable, Entry, Joint
from autounc._limits import SAMPLES_KEPT
from autounc._monte_carlo.sampling import Sampler
from autounc._monte_carlo.schedule import Schedule, cause_draws
from autounc._results.chaining import carried, unit_normal

_MOST_TRACEABLE = 256


def _traceable(joint: Joint) -> list[int]:
    """Shared causes always; the others as far as a regression can bear."""
    chosen = {number for number, cause in enumerate(joint.causes) if cause.shared}
    room = _MOST_TRACEABLE
    for number, cause in sorted(enumerate(joint.causes), key=lambda pair: pair[1].size):
        if (cause.kind == "random" or np.isfinite(cause.dof).any()) and cause.size <= room:
            chosen.add(number)
            room -= cause.size
    return sorted(chosen)


def traceable_draws(joint: Joint, seed: Array, schedule: Schedule, most: int) -> np.ndarray:
    """The first trials' draws of the traceable causes: (elements, trials)."""
    causes = _traceable(joint)
    elements = len(joint.rows_of(causes))
    count = min(most, SAMPLES_KEPT // max(1, elements))
    if not causes or not count:
        return np.zeros((elements, count))
    return cause_draws(Sampler.of(joint), seed, schedule, causes, count)


def _whitened(rows: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The nearest rows that have mean 0 and exactly the target covariance."""
    if not len(rows):
        return rows
    rows = rows - rows.mean(axis=1, keepdims=True)
    found = rows @ rows.T / (rows.shape[1] - 1)
    return matrix_root(target) @ np.linalg.pinv(matrix_root(found), 1e-7, hermitian=True) @ rows


def resampled(
    entries: Sequence[Entry],
    joint: Joint,
    draws: np.ndarray,
    outputs: np.ndarray,
    correlation: np.ndarray,
    u: np.ndarray,
) -> Joint:
    """New inputs, from matching trials of the traceable causes and of the standardised outputs."""
    trials = outputs.shape[1]
    if trials < 10 * (len(draws) + len(outputs)):
        raise InputError(
            f"{trials:,} trials are too few to pass {len(outputs):,} outputs on to a next stage. "
            "Run more, with keep_samples=True, or select fewer outputs."
        )
    chosen = set(_traceable(joint))
    kept = with_terms(joint, lambda term: term.cause in chosen)
    kept_rows = _rows_in_new_order(joint, sorted(chosen))
    draws = draws[kept_rows]
    target = mix(kept, np.eye(len(draws)), [block.matrix for block in kept.blocks])
    # A shared t keeps its wider spread, since the next stage's own sources take the same draws.
    wide = [bool(c.shared) and c.law.is_student for c in kept.causes for _ in range(c.size)]
    spread = np.where(wide, draws.std(axis=1, ddof=1), 1.0)
    target = target * np.outer(spread, spread)
    draws, outputs = _whitened(draws, target), _whitened(outputs, correlation)

    slopes = np.linalg.pinv(target, 1e-12, hermitian=True) @ draws @ outputs.T / (trials - 1)
    rest = outputs - slopes.T @ draws
    variances, axes = np.linalg.eigh(rest @ rest.T / (trials - 1))
    sizes = np.sqrt(np.where(variances > 1e-14 * variances.max(), variances, 0.0))
    table = np.concatenate([draws, axes.T @ rest / nonzero(sizes)[:, None]])
    causes = (*kept.causes, unit_normal(len(sizes)))
    whole = DrawTable(table, tuple(range(len(causes))))
    source = dataclasses.replace(kept, causes=causes, tables=(whole,))
    return carried(entries, source, np.concatenate([slopes, (axes * sizes).T]) * u)


def _rows_in_new_order(joint: Joint, causes: list[int]) -> np.ndarray:
    """`with_terms` numbers causes as the inputs first mention them."""
    order = dict.fromkeys(term.cause for term in joint.terms if term.cause in causes)
    return np.searchsorted(joint.rows_of(causes), joint.rows_of(list(order)))
