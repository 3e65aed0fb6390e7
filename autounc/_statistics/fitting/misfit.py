"""What is wrong with a fit, or doubtful about it."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from autounc._arrays import Array, is_traced, nonzero, norm, special
from autounc._doubts import warn
from autounc._errors import ModelError, listing
from autounc._joint.joint import Entry
from autounc._joint.student import student_cdf
from autounc._statistics.fitting import widths
from autounc._statistics.fitting.adjustment import (
    FlatCurve,
    Guess,
    Linearised,
    Scatter,
    Task,
    linearised,
)
from autounc._statistics.fitting.least_squares import SINGULAR
from autounc._statistics.fitting.widths import Y

# A misfit gets a warning if honest data would show it less often than this.
UNLIKELY = 1e-3
# A search that fails where the singular values are this unequal has run along a flat valley.
NEARLY_FLAT = 1e-6
# Points at which the curve expects fewer counts than this have weights that mean nothing, and
# that matters if together they decide over half of a parameter.
NO_COUNTS = 1e-3
# In judging χ², a count has at least this variance. Below it, the tail of its square is too heavy.
FEW_COUNTS = 3.0
# Widths that were worked out from the readings get a warning if they move the fit by this many u,
# which lowers the coverage of a 95 % interval to 92 %.
DRAGGED = 0.5


def _names(parameters: Sequence[Entry], chosen: Array) -> list[str]:
    names = [name for entry in parameters for name in entry.names]
    return [names[place] for place in np.flatnonzero(chosen)]


def require_solution(
    task: Task,
    start: Guess,
    at: Guess,
    there: Linearised,
    settled: Array,
    parameters: Sequence[Entry],
) -> None:
    names = _names(parameters, np.ones(len(at.p)))
    ended = ", ".join(f"{name}={x:.6g}" for name, x in zip(names[:8], at.p, strict=False))
    if not np.isfinite(there.misfit).all() and (at.p == start.p).all():
        raise ModelError("The curve is not finite at the guess. Start within its domain.")
    if not np.isfinite(there.slopes).all():
        raise ModelError(
            f"The curve's derivatives are not finite at {ended}. Start from, or set bounds= to, "
            "values at which they are."
        )
    columns = norm(there.slopes)
    _, sizes, directions = np.linalg.svd(there.slopes / nonzero(columns), full_matrices=False)
    flat = sizes <= (SINGULAR if settled else NEARLY_FLAT) * sizes[0]
    lost = abs(directions[flat]).max(axis=0, initial=0.0) > 1e-3
    if not settled:
        reach = columns * nonzero(np.maximum(abs(at.p), abs(start.p)))
        lost |= reach <= NEARLY_FLAT * norm(there.misfit)
    if lost.any():
        verb, they = ("separate", "they change") if lost.sum() > 1 else ("determine", "it changes")
        on_bound = listing(_names(parameters, _on_bounds(task, at)))
        raise ModelError(
            f"The data cannot {verb} {listing(_names(parameters, lost))}: the fit stopped on a "
            f"flat direction, at {ended}, where the curve stays the same as {they}"
            + (f" ({on_bound} ended on a bound)" if on_bound else "")
            + ". Use a curve with fewer parameters, or give one of them a prior. If a parameter "
            "has no effect at the guess, start where it has one."
        )
    if not settled:
        bends = " The curve may bend too much within the uncertainty of x." if task.moves_x else ""
        raise ModelError(
            f"The fit did not converge; it ended at {ended}.{bends} Try a closer guess, or "
            "bounds= that keep the curve smooth and finite."
        )


def _on_bounds(task: Task, at: Guess) -> Array:
    return (at.p <= task.bounds[0]) | (at.p >= task.bounds[1])


def warn_of_scatter(
    task: Task, shape: FlatCurve, at: Guess, there: Linearised, weights_dof: Array
) -> None:
    dof = len(there.misfit) - len(at.p)
    if not dof or is_traced(there.misfit, weights_dof):
        return
    chi_squared = judged = there.misfit @ there.misfit
    if widths.counts_of(task.data)[1].any():
        judged = norm(linearised(task, shape, at, fewest=FEW_COUNTS).misfit) ** 2
    if special().fdtrc(dof, min(weights_dof, 1e9), judged / dof) < UNLIKELY:
        warn(
            f"The data have χ² = {chi_squared:.4g} for {dof} degrees of freedom, so they scatter "
            "beyond their stated uncertainty, or do not follow the curve, and the result's u is "
            'too small. If it is scatter, pass scatter="scale" or scatter="add".'
        )


def warn_of_drag(task: Task, shape: FlatCurve, at: Guess, there: Linearised) -> None:
    """Of widths that follow the readings but came as numbers, so that they cannot be moved."""
    if is_traced(task, at, there.curve):
        return
    moved = widths.as_if_at(task.data, there.curve, task.kept)
    if moved is None:
        return
    fair = linearised(dataclasses.replace(task, data=moved), shape, at)
    free = fair.slopes[:, ~_on_bounds(task, at)]
    shift = norm(np.linalg.qr(free / nonzero(norm(free)))[0].T @ fair.misfit)
    if shift > DRAGGED:
        warn(
            "Some u of the data were worked out from the readings themselves, so low readings "
            f"weigh more and drag the fit down, by about {shift:.2g} times its u. Give the data "
            'with such widths as text, as in Normal(y, "10 %"), or counts as Poisson(counts), '
            "and they are taken at the curve."
        )


def warn_of_doubts(
    task: Task, at: Guess, there: Linearised, left: Array, parameters: Sequence[Entry], dof: Array
) -> None:
    """`left` is an orthonormal basis of the whitened Jacobian, and `dof` that of y's scatter."""
    if is_traced(at, there.misfit, task.bounds):
        return
    if names := _names(parameters, _on_bounds(task, at)):
        warn(
            f"{listing(names)} ended on a bound. Each u is that of a fit without the bound, so an "
            "interval may reach past it and need not have its coverage. Quote a limit, or fix the "
            "parameter in the curve and fit the others."
        )
    if len(task.with_priors):
        _warn_of_priors(task, there, left, parameters, dof)
    counts, counted = widths.counts_of(task.data)
    expected = (counts + there.curve - task.data.flat_values()[Y])[task.kept]
    empty = counted[task.kept] & (expected < NO_COUNTS)
    decided = (left[: len(task.kept)][empty] ** 2).sum()
    impossible = (expected < -NO_COUNTS) | (
        (expected < widths.FEWEST_COUNTS) & (counts[task.kept] > 0)
    )
    if decided > 0.5 or impossible[empty].any():
        warn(
            f"The fit expects no counts, or fewer than none, at {empty.sum()} of the points, so "
            "its u is not to be trusted. Count for longer, use a curve that stays above 0, or "
            "try another guess."
        )


def _warn_of_priors(
    task: Task, there: Linearised, left: Array, parameters: Sequence[Entry], dof: Array
) -> None:
    """Each prior against what all else says of its parameter (Baarda's test)."""
    count, priors = len(task.kept), len(task.with_priors)
    directions = there.weighting.whiten(np.eye(count + priors, priors, -count))
    directions = directions / norm(directions)
    # What is left of a prior's direction beside the fit's. Rounding alone must not look like any.
    scores = (
        directions.T
        @ there.misfit
        / np.maximum(norm(directions - left @ (left.T @ directions)), 1e-3)
    )
    freedom = np.array(np.inf) if task.scatter is Scatter.STATED else dof
    worst = abs(scores).argmax()
    if 2 * priors * student_cdf(-abs(scores[worst]), freedom) < UNLIKELY:
        (name,) = _names(parameters, np.arange(left.shape[1]) == task.with_priors[worst])
        warn(
            f"The prior of {name!r} and the data disagree by {abs(scores[worst]):.2g} times the "
            "u of their difference, so the result is a compromise that fits neither. Check the "
            "prior and its unit, or give it a larger u."
        )
