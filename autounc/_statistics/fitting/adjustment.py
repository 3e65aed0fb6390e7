"""Parameters and weights that agree with each other.

The weights may depend on the solution: on the fitted curve (`widths`), on its slopes at the true x
(Britt and Luecke's method), and on how far the data scatter. So this is iteratively reweighted
least squares. For counts its fixed point is the maximum of the likelihood.
"""

import dataclasses
import enum
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
from jax.flatten_util import ravel_pytree

from autounc._arrays import (
    EPSILON,
    Array,
    assign,
    is_traced,
    keyword_pytree,
    namespace,
    nonzero,
    norm,
    root,
    static,
)
from autounc._errors import InputError
from autounc._joint.joint import Joint, Term, offsets
from autounc._joint.propagation.components import combine, deviations, input_components
from autounc._joint.propagation.pointwise import entry_u
from autounc._limits import CORRELATED_ELEMENTS
from autounc._model.equations.implicit import solve_linearised
from autounc._statistics.fitting import widths
from autounc._statistics.fitting.least_squares import (
    SINGULAR,
    is_held,
    minimum,
    repeat,
    rounding,
    unit_columns,
)
from autounc._statistics.fitting.widths import X, Y

_SINGULAR = (
    "The covariance of the data is singular, so it gives no weights. Give every point a source of "
    "its own, as in Normal(y, u) with u > 0, beside any shared ones."
)


class Weighting:
    """The observations are the `kept` flat elements of y, and then those of the priors.

    The curve is fitted to `target`. `whiten` makes the residuals independent and alike, and leaves
    those of y first. Where x is uncertain, its deviations act on y through `slopes`, which are the
    curve's at `true_x`: a matrix, or its diagonal if each y depends on its own x alone.

    Points with sources of their own and a few in common cost in proportion to their number. Any
    other covariance is formed whole.
    """

    def __init__(
        self, data: Joint, kept: Array, true_x: Array = None, slopes: Array = None
    ) -> None:
        values = data.flat_values()
        numbers = (*values, *(term.effect.u for term in data.terms), *jax.tree.leaves(data.blocks))
        self._xp = xp = namespace(kept, slopes, *numbers)
        self._data, self._kept = data, kept
        self._slopes = None if slopes is None else slopes[kept]
        self._matrix: Array = None
        self._common: tuple[Array, Array] | None = None
        shift = None if slopes is None else values[X] - true_x
        self.target = self._observed([values[Y], shift, *values[2:]])
        own = tuple(term for term in data.terms if _is_independent(data, term))
        common = sorted({term.cause for term in data.terms} - {term.cause for term in own})
        apart = dataclasses.replace(data, terms=own)
        u = [xp.asarray(entry_u(apart, number)) for number in range(len(values))]
        self._u = self._observed([u[Y], None, *u[2:]])
        if slopes is not None and slopes.ndim == 1:
            self._u_of_x, from_x = u[X], self._observed([0 * u[Y], u[X], *(0 * x for x in u[2:])])
            self._u = norm(xp.stack([self._u, from_x]))
        is_singular = not is_traced(self._u) and not self._u[: len(kept)].all()
        is_dense = slopes is not None and slopes.ndim == 2
        if is_dense or (common and (is_singular or not self._are_few(common))):
            self._factorise_whole()
        elif is_singular:
            raise InputError(_SINGULAR)
        elif common:
            self._factorise_common(data.rows_of(common))

    def _observed(self, each: Sequence[Array]) -> Array:
        """How the observations move with each entry's flat elements, along the first axis."""
        xp, (y, x, *priors) = self._xp, each
        y = xp.asarray(y)[self._kept]
        if x is not None and self._slopes is not None:
            x, is_matrix = xp.asarray(x), self._slopes.ndim == 2
            y = y - (self._slopes @ x if is_matrix else (self._slopes * x[self._kept].T).T)
        return xp.concatenate([y, *priors])

    def _are_few(self, common: list[int]) -> bool:
        """Whether these causes are few enough to be a low-rank part of the covariance."""
        count = len(self._kept)
        rank = sum(self._data.causes[cause].size for cause in common) + len(self._u) - count
        # Its factor has no derivative where two causes act alike, so it is traced only if large.
        if count <= CORRELATED_ELEMENTS:
            return 4 * rank < count and not is_traced(self._data, self._kept, self._slopes)
        return rank * count <= CORRELATED_ELEMENTS**2

    def _factorise_common(self, rows: np.ndarray) -> None:
        """The covariance is U(1 + Q(M − 1)Qᵀ)U, with U diagonal, Q orthonormal and M small.

        Q spans what these elements of causes do to y, and then has a column for each prior.
        """
        data, xp, count = self._data, self._xp, len(self._kept)
        units = 1.0 * (np.arange(data.cause_offsets[-1])[:, None] == rows)
        moves = deviations(data, np.split(units, data.cause_offsets[1:-1]), len(rows))
        loadings, correlation = self._observed(moves), combine(data, units).mixed[rows]
        own, priors = self._u[count:], len(self._u) - count
        self._u = xp.concatenate([self._u[:count], xp.hypot(own, norm(loadings[count:], axis=1))])
        scaled = loadings / self._u[:, None]
        basis, triangle = xp.linalg.qr(scaled[:count])
        basis = xp.pad(basis, ((0, priors), (0, 0)))
        basis = xp.concatenate([basis, np.eye(count + priors, priors, -count)], axis=1)
        shares = xp.concatenate([xp.ones(len(triangle)), (own / self._u[count:]) ** 2])
        triangle = xp.concatenate([triangle, scaled[count:]])
        small = xp.diag(shares) + triangle @ correlation @ triangle.T
        self._common = basis, _whitener(small, 1.0) - np.eye(len(small))
        self._of_x = moves[X] @ correlation, loadings

    def _factorise_whole(self) -> None:
        data, xp = self._data, self._xp
        entries = [n for n in range(len(data.entries)) if n != X or self._slopes is not None]
        sizes = [data.entries[number].size for number in entries]
        require_few_points(max(sizes))
        components = input_components(data, entries)
        scaled, scale = map(xp.asarray, (components.scaled_covariance, components.scale))
        if self._slopes is None:
            rows = xp.concatenate([self._kept, np.arange(sizes[0], sum(sizes))])
            self._matrix = _whitener(scaled[rows][:, rows], scale[rows])
            return
        # An exact element has a stand-in scale of 1, which is no uncertainty.
        moves = xp.split(xp.diag(scale * (xp.diagonal(scaled) != 0)), offsets(sizes)[1:-1])
        through = self._observed(moves)
        size = nonzero(norm(through, axis=1))
        self._matrix = _whitener((through / size[:, None]) @ scaled @ (through.T / size), size)
        self._of_x = moves[X] @ scaled, through

    def whiten(self, residuals: Array) -> Array:
        if self._matrix is not None:
            return self._matrix @ residuals
        scaled = (residuals.T / self._u).T
        if self._common is None:
            return scaled
        basis, change = self._common
        return scaled + basis @ (change @ (basis.T @ scaled))

    @property
    def data_size(self) -> Array:
        """The norm of the whitened observations, which sets the size of rounding errors."""
        return norm(self.whiten(self.target))

    def pulled_back(self, whitened: Array) -> Array:
        """Sensitivities to the residuals, from those to the whitened residuals."""
        if self._matrix is not None:
            return self._matrix.T @ whitened
        if self._common is not None:
            basis, change = self._common
            whitened = whitened + basis @ (change.T @ (basis.T @ whitened))
        return (whitened.T / self._u).T

    def true_x(self, misfit: Array) -> Array:
        """The most likely x, given what is left of the whitened residuals."""
        x, pull = self._data.flat_values()[X], self.pulled_back(misfit)
        if self._matrix is None:
            x = x - self._u_of_x * (self._u_of_x * self._back_to_x(pull))
        if self._matrix is not None or self._common is not None:
            x = x - self._of_x[0] @ (self._of_x[1].T @ pull)
        return x

    def x_distance(self, first: Array, second: Array) -> Array:
        """In units of the uncertainty of x, and beyond rounding."""
        xp = self._xp
        gap = xp.maximum(abs(second - first) - 4 * xp.spacing(abs(first)), 0.0)
        return norm(gap / nonzero(entry_u(self._data, X)))

    def _back_to_y(self, rows: Array) -> Array:
        """From a row for each observation to one for each flat y."""
        rows, size = rows[: len(self._kept)], self._data.entries[Y].size
        if len(rows) == size:
            return rows
        return assign(namespace(rows).zeros((size, *rows.shape[1:])), self._kept, rows)

    def _back_to_x(self, rows: Array) -> Array:
        slopes, rows = self._slopes, rows[: len(self._kept)]
        if slopes is None:
            return None
        return -slopes.T @ rows if slopes.ndim == 2 else self._back_to_y((-slopes * rows.T).T)

    def sensitivities(self, whitened: Array) -> list[Array]:
        """The parameters' sensitivities to each entry, from those to the whitened residuals."""
        rows = self.pulled_back(whitened)
        starts = offsets([len(self._kept), *(entry.size for entry in self._data.entries[2:])])
        priors = (rows[a:b] for a, b in itertools.pairwise(starts[1:]))
        return [self._back_to_y(rows), self._back_to_x(rows), *priors]


def require_few_points(count: int) -> None:
    if count > CORRELATED_ELEMENTS:
        raise InputError(
            f"These {count:,} points need their whole covariance, which is past the limit of "
            f"{CORRELATED_ELEMENTS:,}. Average neighbours, or give each point a u of its own "
            "beside a few shared sources, and a curve in which each y depends on its own x alone."
        )


def _is_independent(data: Joint, term: Term) -> bool:
    """Whether each element of its cause moves one element of one entry, and nothing else."""
    return (
        not term.effect.dense
        and term.effect.draw == data.entries[term.entry].shape
        and len(data.terms_by_cause[term.cause]) == 1
        and not any(term.cause in block.causes for block in data.blocks)
    )


def _whitener(scaled: Array, scale: Array) -> Array:
    xp = namespace(scaled)
    try:
        factor = xp.linalg.cholesky(scaled)
    except np.linalg.LinAlgError:
        raise InputError(_SINGULAR) from None
    if not is_traced(factor) and (np.diag(factor) ** 2 <= 1e-14 * np.diag(scaled)).any():
        raise InputError(_SINGULAR)
    return xp.linalg.inv(factor) / scale


_MOST_ITERATIONS = 200
# No iteration changes a point's variance by more than this share. Where the curve is still far too
# low, that point has nearly all the weight, and a full step would follow it.
_MOST_REWEIGHTED = 0.7
# Iteration starts from the guess if the first fit's residuals are this many times as large.
_WORSE = 3.0
# In units of u: the change below which iteration stops, and the most that the last may make.
_CONVERGED, _CLOSE_ENOUGH = 1e-9, 1e-4


class Scatter(enum.Enum):
    """Where the size of the data's own scatter comes from."""

    STATED = enum.auto()
    RESIDUALS = enum.auto()
    SCALED = enum.auto()
    ADDED = enum.auto()


class FlatCurve(Protocol):
    """A curve on flat arrays. Each Jacobian has a row for each element of y."""

    def at(self, p: Array, x: Array) -> tuple[Array, Array]:
        """Its values, and their derivatives in the parameters."""

    def slopes_in_x(self, p: Array, x: Array) -> Array:
        """Their derivatives in x; only the diagonal, if each depends on its own x alone."""


@keyword_pytree
class Task:
    # With the sources that give the weights. For plain numbers their size is arbitrary.
    data: Joint
    # The flat elements of y that count, and the flat parameters that have priors.
    kept: Array
    with_priors: Array
    bounds: Array
    scatter: Scatter = static()

    @property
    def moves_x(self) -> bool:
        return bool(self.data.terms_by_entry[X])

    @property
    def finds_excess(self) -> bool:
        """Whether the weights depend on the scatter. Those of plain numbers do only with priors."""
        if self.scatter is Scatter.RESIDUALS:
            return bool(len(self.with_priors))
        return self.scatter is not Scatter.STATED

    def with_excess(self, data: Joint, excess: Array) -> Joint:
        if self.scatter is Scatter.ADDED:
            return widths.with_own_source(data, Y, excess)
        xp = namespace(excess)
        return widths.rescaled(data, [xp.where(own, excess, 1.0) for own in widths.are_own(data)])


class Guess(NamedTuple):
    """The unknowns. `excess` is a factor on the data's own u, or a u that is added to y."""

    p: Array
    x: Array
    excess: Array


class Linearised(NamedTuple):
    """A task at one guess."""

    curve: Array
    curve_slopes: Array
    weighting: Weighting
    # The target less the curve and the parameters that have priors, and their Jacobian; whitened.
    misfit: Array
    slopes: Array


def _weighting_at(
    task: Task, model: FlatCurve, at: Guess, curve: Array, fewest: float = 0.0
) -> Weighting:
    data = widths.taken_at(task.data, curve, at.x, max(fewest, widths.FEWEST_COUNTS))
    data = task.with_excess(data, at.excess) if task.finds_excess else data
    return Weighting(data, task.kept, at.x, model.slopes_in_x(at.p, at.x) if task.moves_x else None)


def linearised_with(
    task: Task, model: FlatCurve, weighting: Weighting, p: Array, x: Array
) -> Linearised:
    curve, slopes = model.at(p, x)
    xp = namespace(curve, slopes, p)
    picked = task.with_priors[:, None] == np.arange(len(p))
    rows = xp.concatenate([slopes[task.kept], picked])
    left = weighting.target - xp.concatenate([curve[task.kept], p[task.with_priors]])
    return Linearised(curve, slopes, weighting, weighting.whiten(left), weighting.whiten(rows))


def linearised(task: Task, model: FlatCurve, at: Guess, fewest: float = 0.0) -> Linearised:
    """With the weights that the guess itself gives, and at least `fewest` counts at each point."""
    curve = model.at(at.p, at.x)[0] if widths.depends_on_value(task.data) else None
    return linearised_with(task, model, _weighting_at(task, model, at, curve, fewest), at.p, at.x)


def redundancy(task: Task, slopes: Array) -> Array:
    """The residual degrees of freedom of y: its number of points, less their leverages."""
    if not len(task.with_priors):
        return np.array(float(len(slopes) - slopes.shape[1]))
    basis = namespace(slopes).linalg.qr(unit_columns(slopes))[0]
    return len(task.kept) - (basis[: len(task.kept)] ** 2).sum()


def factorised(slopes: Array) -> tuple[Array, Array]:
    """An orthonormal basis of a whitened Jacobian J, and a matrix S with SᵀS = (JᵀJ)⁻¹."""
    xp = namespace(slopes)
    basis, triangle = xp.linalg.qr(unit_columns(slopes))
    return basis, xp.linalg.inv(triangle).T / nonzero(norm(slopes))


def _with_new_parameters(task: Task, at: Guess, p: Array, local: Linearised) -> Guess:
    """The true x and the excess that go with new parameters."""
    x = local.weighting.true_x(local.misfit) if task.moves_x else at.x
    if not task.finds_excess:
        return Guess(p, x, at.excess)
    xp, count = namespace(local.misfit), len(task.kept)
    of_y = local.misfit * (np.arange(len(local.misfit)) < count)
    size, dof = norm(of_y), nonzero(redundancy(task, local.slopes))
    if task.scatter is not Scatter.ADDED:
        return Guess(p, x, xp.maximum(at.excess * size / root(dof), least_factor(task)))
    # Paule and Mandel's condition is χ² = dof. This is Newton's step for 1/χ², which is nearly
    # linear in the added variance.
    unit = size / nonzero(norm(local.weighting.pulled_back(of_y)))
    return Guess(p, x, unit * root((at.excess / nonzero(unit)) ** 2 + size**2 / dof - 1))


def least_factor(task: Task) -> Array:
    """A stated u never shrinks. Plain numbers that lie on the curve still need a finite weight."""
    if task.scatter is not Scatter.RESIDUALS:
        return 1.0
    return EPSILON * nonzero(abs(task.data.flat_values()[Y] / entry_u(task.data, Y)).max())


def _solved(
    task: Task,
    model: FlatCurve,
    at: Guess,
    weighting: Weighting,
    *,
    counted: Array = 1.0,
    remaining: Array | None = None,
) -> tuple[Array, Array]:
    """With fixed weights. A damped step aims at the residuals `remaining`, and may be rough."""

    def residuals(p: Array) -> tuple[Array, Array]:
        local = linearised_with(task, model, weighting, p, at.x)
        left = local.misfit if remaining is None else local.misfit - remaining
        return -left * counted, (local.slopes.T * counted).T

    noise = norm(weighting.whiten(weighting.target) * counted)
    return minimum(residuals, at.p, task.bounds, noise, roughly=remaining is not None)


def _first_fit(task: Task, model: FlatCurve, at: Guess) -> tuple[Guess, Array]:
    """From the weights that the readings themselves give, since the guess may be far off."""
    y = task.data.flat_values()[Y]
    xp = namespace(y, at.p)
    if task.scatter is Scatter.RESIDUALS and task.finds_excess:
        # Plain numbers get a weight relative to the priors only from a first fit's scatter.
        weighting, count = Weighting(task.data, task.kept), len(task.kept)
        counted = np.arange(len(weighting.target)) < count
        p, settled = _solved(task, model, at, weighting, counted=counted)
        p = xp.where(settled, p, at.p)
        spread = norm(linearised_with(task, model, weighting, p, at.x).misfit[:count]) / count**0.5
        return Guess(p, at.x, xp.maximum(spread, least_factor(task))), settled
    stand_in = xp.where((y == 0) & ~widths.counts_of(task.data)[1], abs(y).mean(), y)
    p, settled = _solved(task, model, at, _weighting_at(task, model, at, stand_in, 1.0))
    return at._replace(p=p), settled


class _Iterate(NamedTuple):
    at: Guess
    # What the last full step would have done to the residuals, and the share of it that was taken.
    change: Array
    share: Array
    settled: Array
    done: Array
    count: Array


def adjusted(task: Task, model: FlatCurve, start: Guess) -> tuple[Guess, Array]:
    """Where the search ended, and whether that is a solution."""
    first, settled = _first_fit(task, model, start)
    moves_widths = widths.depends_on_value(task.data)
    if not (task.moves_x or task.finds_excess or moves_widths):
        return first, settled
    xp = namespace(first.p)
    if moves_widths:
        # One low reading can pull the first curve to near 0, which is a worse start than the guess.
        left, given = (
            norm(linearised(task, model, at).misfit) for at in (first, first._replace(p=start.p))
        )
        first = first._replace(p=xp.where(settled & ~(left > _WORSE * given), first.p, start.p))

    def iterate(state: _Iterate) -> _Iterate:
        at = state.at
        before = linearised(task, model, at)
        weighting = before.weighting
        change, share, remaining = state.change, state.share, 0.0
        if moves_widths:
            # The weights hold only near this curve, so the search takes one damped step.
            change, share = _damped_step(task, state, before)
            remaining = before.misfit - share * change
        p, settled = _solved(task, model, at, weighting, remaining=remaining)
        local = linearised_with(task, model, weighting, p, at.x)
        new = _with_new_parameters(task, at, p, local)
        floor = rounding(local.slopes, p, weighting.data_size)
        size = xp.maximum(norm(local.slopes @ (p - at.p)) - floor, 0.0) / share
        size += weighting.x_distance(at.x, new.x) if task.moves_x else 0.0
        size += xp.maximum(
            abs(new.excess - at.excess) / nonzero(new.excess + at.excess) - floor, 0.0
        )
        size /= xp.maximum(norm(local.misfit), 1.0)
        # A search that still fails once the weights have all but settled will not do better later.
        hopeless = ~xp.isfinite(size) | (~settled & (state.count >= 3))
        return _Iterate(
            at=new,
            change=change,
            share=share,
            settled=settled & (size <= _CLOSE_ENOUGH),
            done=(size <= _CONVERGED) | hopeless | (state.count >= _MOST_ITERATIONS),
            count=state.count + 1,
        )

    change = np.zeros(len(task.kept) + len(task.with_priors))
    state = _Iterate(first, change, np.array(1.0), settled, np.array(False), np.array(0))
    last = repeat(lambda state: ~state.done, iterate, state)
    return last.at, last.settled


def _damped_step(task: Task, last: _Iterate, local: Linearised) -> tuple[Array, Array]:
    """What a full step would do to the residuals, and the share that changes the weights little."""
    xp, at = namespace(local.slopes), last.at
    free = ~is_held(at.p, local.slopes.T @ local.misfit, task.bounds)
    columns = nonzero(norm(local.slopes))
    scaled = xp.nan_to_num(local.slopes / columns * free)
    step = xp.linalg.pinv(scaled, rtol=SINGULAR) @ local.misfit / columns
    change = local.slopes @ step
    # Steps that overshoot each other are shortened, by Aitken's rule.
    bend = change - last.change
    share = -last.share * (last.change @ bend) / nonzero(bend @ bend)
    share = xp.where(share > 0, xp.clip(share, 1e-3, 1.0), 1.0)
    growth = widths.reweighting(task.data, local.curve, local.curve_slopes @ step, at.x)[task.kept]
    return change, xp.minimum(share, _MOST_REWEIGHTED / xp.maximum(growth.max(), _MOST_REWEIGHTED))


def differentiably_adjusted(task: Task, model: FlatCurve, start: Guess) -> tuple[Guess, Array]:
    """The same inside JAX's transformations. Derivatives come from the solution's equations."""
    xp: Any = jax.numpy

    def sought(at: Guess) -> Guess:
        return at._replace(x=at.x if task.moves_x else None)

    flat, unflatten = ravel_pytree(sought(start))

    def whole(flat: Array) -> Guess:
        at: Guess = unflatten(flat)
        return at if task.moves_x else at._replace(x=start.x)

    def change(flat: Array) -> Array:
        """What one more iteration would change, with one Gauss–Newton step as its search."""
        at = whole(flat)
        local = linearised(task, model, at)
        held = is_held(at.p, local.slopes.T @ local.misfit, task.bounds)
        columns = jax.lax.stop_gradient(nonzero(norm(local.slopes)))
        left, triangle = xp.linalg.qr(
            xp.concatenate([local.slopes / columns * ~held, xp.diag(1.0 * held)])
        )
        step = xp.linalg.solve(triangle, left[: len(local.misfit)].T @ local.misfit) / columns
        p = xp.where(held, xp.where(at.p <= task.bounds[0], *task.bounds), at.p + step)
        new = _with_new_parameters(
            task, at, p, local._replace(misfit=local.misfit - local.slopes @ step)
        )
        if not task.finds_excess:
            new = new._replace(excess=start.excess)
        return flat - ravel_pytree(sought(new))[0]

    def search(_: Callable[[Array], Array], flat: Array) -> tuple[Array, Array]:
        solution, settled = adjusted(task, model, whole(flat))
        return ravel_pytree(sought(solution))[0], settled.astype(float)

    solution, settled = jax.lax.custom_root(change, flat, search, solve_linearised, has_aux=True)
    return whole(solution + xp.where(settled > 0, 0.0, np.nan)), settled > 0
