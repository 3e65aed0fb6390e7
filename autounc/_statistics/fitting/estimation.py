"""The parameters of a least-squares problem, with their sources of uncertainty."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from autounc._arrays import Array, is_traced, namespace, norm, root
from autounc._errors import InputError, require_choice
from autounc._inputs.distributions import Normal, StudentT
from autounc._inputs.inputs import Inputs, wrap
from autounc._joint.correlation.operators import matrix_root
from autounc._joint.joint import Entry, Joint, from_flat, offsets, to_flat, with_doubts
from autounc._joint.laws import law_of
from autounc._joint.propagation.components import component_matrix, mix
from autounc._joint.propagation.pointwise import entry_u
from autounc._joint.sources import Cause
from autounc._results.chaining import carried
from autounc._statistics.fitting import misfit, widths
from autounc._statistics.fitting.adjustment import (
    FlatCurve,
    Guess,
    Linearised,
    Scatter,
    Task,
    factorised,
    least_factor,
    linearised,
    redundancy,
)
from autounc._statistics.fitting.points import Points, flat_bounds, places_of_priors
from autounc._statistics.fitting.profile import Profiles, Solution
from autounc._statistics.fitting.widths import X, Y

ScatterRule: TypeAlias = Literal["scale", "add"]
Solver: TypeAlias = Callable[[Task, Guess], tuple[Guess, Array]]
_SCATTERS = {None: Scatter.STATED, "scale": Scatter.SCALED, "add": Scatter.ADDED}


class Estimate(NamedTuple):
    # Unless the scatter is as stated, its last cause stands for the scatter that was found.
    parameters: Joint
    # The data with their widths as they are at the fitted curve.
    data: Joint
    scatter: Scatter
    # Against the stated uncertainties, before any excess.
    chi_squared: Array
    dof: int
    # The degrees of freedom that are left to y, and a factor on its own u or a u that is added.
    redundancy: Array
    excess: Array
    p: Array
    # None inside JAX's transformations.
    solution: Solution | None


def estimate(
    points: Points,
    unknowns: Sequence[Entry],
    model: FlatCurve,
    solve: Solver,
    rule: ScatterRule | None,
    bounds: Mapping[str, Any],
) -> Estimate:
    """`unknowns` are the parameters with their starting values."""
    data, with_priors = points.data, places_of_priors(points, unknowns)
    limits = flat_bounds(bounds, unknowns)
    if rule is not None:
        require_choice("scatter", rule, ("scale", "add"))
    scatter = _SCATTERS[rule] if data.terms_by_entry[Y] else Scatter.RESIDUALS

    def solved(task: Task, start: Guess) -> tuple[Guess, Linearised]:
        solution, settled = solve(task, start)
        with np.errstate(all="ignore"):
            local = linearised(task, model, solution)
        if not is_traced(solution, settled, local.slopes):
            misfit.require_solution(task, start, solution, local, settled, unknowns)
        return solution, local

    pooling = widths.pooled(data, points.kept)
    start = [to_flat(entry.value) for entry in unknowns]
    weights, relative_u = pooling.joint, points.relative_u
    if scatter is Scatter.RESIDUALS:
        weights = widths.with_own_source(weights, Y, 1.0 if relative_u is None else relative_u)
    task = Task(
        data=weights,
        kept=np.flatnonzero(points.kept),
        with_priors=with_priors,
        bounds=limits,
        scatter=scatter if scatter is Scatter.RESIDUALS else Scatter.STATED,
    )
    at = Guess(namespace(*start).concatenate(start), data.flat_values()[X], np.array(0.0))
    dof = len(task.kept) + len(task.with_priors) - len(at.p)
    _require_enough_points(task, len(at.p), dof, scatter)
    at, local = solved(task, at)
    with np.errstate(over="ignore"):
        chi_squared = local.misfit @ local.misfit
    if scatter in (Scatter.SCALED, Scatter.ADDED):
        task = dataclasses.replace(task, scatter=scatter)
        no_excess = np.array(1.0 if scatter is Scatter.SCALED else 0.0)
        at, local = solved(task, at._replace(excess=no_excess))
    xp, (basis, spread) = namespace(local.slopes), factorised(local.slopes)
    freedom = redundancy(task, local.slopes)
    if scatter is Scatter.RESIDUALS and not task.finds_excess:
        at = at._replace(excess=norm(local.misfit) / dof**0.5)

    rows = local.weighting.sensitivities(basis @ spread)
    actual = widths.taken_at(data, local.curve, at.x)
    sources = _Sources(actual, component_matrix(actual, rows, len(at.p)))
    if is_traced(pooling.weight_noise) or pooling.weight_noise.any():
        leverage = (xp.nan_to_num(local.curve_slopes) * rows[Y]).sum(axis=1)
        noise = rows[Y] * (pooling.weight_noise * root(1 - leverage))[:, None]
        sources = sources.plus(noise, Cause((), np.array(np.inf), law_of(Normal)))
    if scatter is Scatter.RESIDUALS:
        # Without priors `spread` is the same covariance in fewer rows.
        scattered = at.excess * (
            rows[Y] * entry_u(weights, Y)[:, None] if task.finds_excess else spread
        )
        sources = sources.plus(scattered, Cause((freedom,), freedom, law_of(StudentT)))
    elif scatter is not Scatter.STATED:
        sources = _with_excess(sources, task, at, local, rows, freedom)

    starts = offsets([entry.size for entry in unknowns])
    entries = [
        dataclasses.replace(e, value=from_flat(at.p[a : a + e.size], e.shape, e.is_complex))
        for e, a in zip(unknowns, starts, strict=False)
    ]
    parameters = carried(entries, sources.joint, sources.components)
    solution = None
    if not is_traced(task, at, local.misfit, parameters, pooling.dof):
        solution = _with_scatter_fixed(task, at)
        # The stated u is the least that the scatter can be, unless an excess has been found.
        is_stated = scatter is Scatter.STATED or (
            scatter is not Scatter.RESIDUALS and chi_squared <= dof
        )
        weights_dof = pooling.dof if scatter is Scatter.STATED else freedom
        profiles = Profiles(solution, model, parameters, 0.95)
        misfit.FitChecks(profiles, points, scatter, weights_dof).warn(is_stated)
    return Estimate(
        parameters, actual, scatter, chi_squared, dof, freedom, at.excess, at.p, solution
    )


def _with_scatter_fixed(task: Task, at: Guess) -> Solution:
    """The same fit as one whose data state the scatter that was found."""
    if task.scatter is Scatter.STATED:
        return Solution(task, at)
    least = 0.0 if task.scatter is Scatter.ADDED else least_factor(task)
    data = task.with_excess(task.data, np.maximum(at.excess, least))
    return Solution(dataclasses.replace(task, data=data, scatter=Scatter.STATED), at)


def warned_inputs(joint: Joint, warnings: Sequence[str]) -> Inputs:
    """Inputs that carry these warnings too, for results and reports to repeat."""
    return wrap(with_doubts(joint, warnings, issued=True))


def _require_enough_points(task: Task, count: int, dof: int, scatter: Scatter) -> None:
    points = "1 point" if len(task.kept) == 1 else f"{len(task.kept)} points"
    if dof < 0 or not len(task.kept):
        raise InputError(f"{points} cannot fix {count} parameters.")
    if scatter is Scatter.RESIDUALS and dof < 1:
        raise InputError(
            f"{points} cannot fix {count} parameters and their uncertainty. Add points, or give "
            "y's u."
        )
    if scatter is not Scatter.STATED and dof < 1:
        raise InputError(f"{points} leave no scatter to judge. Add points, or omit scatter=.")


class _Sources(NamedTuple):
    """The causes of a joint, with what each of their elements does to each parameter."""

    joint: Joint
    components: Array

    def plus(self, rows: Array, cause: Cause) -> "_Sources":
        """With a new cause, found from the data, in an ensemble of its own."""
        if len(rows) > rows.shape[1] and not is_traced(rows):
            rows = np.linalg.qr(rows, mode="r")
        taken = [c.ensemble for c in self.joint.causes if isinstance(c.ensemble, int)]
        cause = dataclasses.replace(
            cause,
            shape=(len(rows),),
            kind="random",
            evaluation="A",
            ensemble=max(taken, default=-1) + 1,
        )
        joint = dataclasses.replace(self.joint, causes=(*self.joint.causes, cause))
        return _Sources(
            joint, namespace(self.components, rows).concatenate([self.components, rows])
        )


def _with_excess(
    sources: _Sources, task: Task, at: Guess, local: Linearised, rows: Sequence[Array], dof: Array
) -> _Sources:
    """The scatter beyond the stated u is a new source, so the stated ones keep their identity.

    Their total is now estimated from the scatter, so they form one ensemble with its degrees of
    freedom. That holds where no excess was found too, as a few points may hide one by chance
    (Knapp and Hartung's rule); with infinite dof there, some intervals would cover only 90 %.
    """
    if task.scatter is Scatter.SCALED:
        weights = widths.taken_at(task.data, local.curve, at.x)
        individual = widths.rescaled(weights, widths.are_own(weights))
        factors = [matrix_root(block.matrix) for block in individual.blocks]
        extra = root(at.excess**2 - 1) * mix(
            individual, component_matrix(individual, rows, len(at.p)), factors
        )
    else:
        extra = at.excess * rows[Y]
    more = sources.plus(extra, Cause((), dof, law_of(Normal)))
    *stated, excess = more.joint.causes

    are_individual = widths.are_own(sources.joint)
    causes = [
        *(widths.joined(*pair, excess) for pair in zip(stated, are_individual, strict=True)),
        excess,
    ]
    return more._replace(joint=dataclasses.replace(more.joint, causes=tuple(causes)))
