"""Parameters and weights that agree with each other.

The weights may rest on the answer: on the fitted curve (`widths`), on its slopes at the true x
(Britt and Luecke's method), and on how far the data scatter. So the two are found in turns. For
counts the point at which they agree is the maximum of the likelihood.
"""

import enum
import itertools
from collections.abc import Callable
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
from autounc._joint.correlation.blocks import require_factorisable
from autounc._joint.joint import Joint, offsets
from autounc._joint.propagation.components import input_components
from autounc._joint.propagation.pointwise import entry_u
from autounc._model.equations.implicit import solve_linearised
from autounc._statistics.fitting import widths
from autounc._statistics.fitting.least_squares import SINGULAR, is_held, minimum, repeat, rounding
from autounc._statistics.fitting.widths import X, Y

_SINGULAR = (
    "The covariance of the data is singular, so it gives no weights. Give every point a source of "
    "its own, as in Normal(y, u) with u > 0, beside any shared ones."
)


class Weighting:
    """The observations are the `kept` flat elements of y, and then those of the priors.

    The curve is fitted to `target`. `whitener` is a vector or a lower triangular matrix that makes
    the residuals independent and alike, so those of y come first there too. Where x is uncertain,
    its deviations act on y through `slopes`, which are the curve's at `true_x`.
    """

    def __init__(
        self, data: Joint, kept: Array, true_x: Array = None, slopes: Array = None
    ) -> None:
        values, priors = data.flat_values(), range(2, len(data.entries))
        xp = namespace(kept, slopes, *values, *(term.effect.u for term in data.terms))
        self._data, self._kept, self._xp = data, kept, xp
        self._slopes = None if slopes is None else slopes[kept]
        self.target = xp.concatenate([values[Y][kept], *values[2:]])
        if slopes is None and _are_independent(data):
            on_y = entry_u(data, Y) if data.terms_by_entry[Y] else xp.ones(len(values[Y]))
            u = xp.concatenate([xp.asarray(on_y)[kept], *(entry_u(data, n) for n in priors)])
            if not is_traced(u) and not u.all():
                raise InputError(_SINGULAR)
            self.whitener = 1 / u
            return
        entries = [Y, *priors] if slopes is None else [Y, *priors, X]
        cure = "A fit needs it for its weights. Average neighbouring points, or fit fewer."
        require_factorisable(max(data.entries[number].size for number in entries), cure)
        components = input_components(data, entries)
        self._scaled, self._scale = map(
            xp.asarray, (components.scaled_covariance, components.scale)
        )
        rows = xp.concatenate([kept, len(values[Y]) + np.arange(len(self.target) - len(kept))])
        if slopes is None:
            self.whitener = _whitener(self._scaled[rows][:, rows], self._scale[rows])
            return
        of_x = xp.concatenate([self._slopes, xp.zeros((len(rows) - len(kept), len(true_x)))])
        of_y = xp.eye(len(self._scale) - len(true_x))[rows]
        # An exact element has the scale 1, which must not pass for its size.
        sizes = self._scale * (xp.diagonal(self._scaled) != 0)
        self._through = xp.concatenate([of_y, -of_x], axis=1) * sizes
        size = nonzero(norm(self._through, axis=1))
        through = self._through / size[:, None]
        self.whitener = _whitener(through @ self._scaled @ through.T, size)
        self.target = self.target - of_x @ (values[X] - true_x)

    def whiten(self, residuals: Array) -> Array:
        if self.whitener.ndim == 2:
            return self.whitener @ residuals
        return (self.whitener * residuals.T).T

    def pulled_back(self, whitened: Array) -> Array:
        """Sensitivities to the residuals, from those to the whitened residuals."""
        return self.whitener.T @ whitened if self.whitener.ndim == 2 else self.whiten(whitened)

    def true_x(self, misfit: Array) -> Array:
        """The most likely x, given what is left of the whitened residuals."""
        x, pull = self._data.flat_values()[X], self._through.T @ self.pulled_back(misfit)
        return x - (self._scale * (self._scaled @ pull))[-len(x) :]

    def x_distance(self, first: Array, second: Array) -> Array:
        """In units of the uncertainty of x, and beyond rounding."""
        xp = self._xp
        gap = xp.maximum(abs(second - first) - 4 * xp.spacing(abs(first)), 0.0)
        return norm(gap / self._scale[-len(first) :])

    def sensitivities(self, whitened: Array) -> list[Array]:
        """The parameters' rows of T for each entry, from those for the whitened residuals."""
        rows, entries = self.pulled_back(whitened), self._data.entries
        xp, count = namespace(rows), len(self._kept)
        of_y = rows[:count]
        if count < entries[Y].size:
            of_y = xp.zeros((entries[Y].size, rows.shape[1]))
            of_y = assign(of_y, self._kept, rows[:count])
        starts = count + np.array(offsets([entry.size for entry in entries[2:]]))
        of_x = None if self._slopes is None else -self._slopes.T @ rows[:count]
        return [of_y, of_x, *(rows[a:b] for a, b in itertools.pairwise(starts))]


def _are_independent(data: Joint) -> bool:
    return not data.blocks and all(
        not term.effect.dense
        and term.effect.draw == data.entries[term.entry].shape
        and len(data.terms_by_cause[term.cause]) == 1
        for term in data.terms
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


_MOST_TURNS = 200
# No turn changes a point's variance by more than this share of it. A curve that is still far too
# low somewhere gives that point nearly all the weight, and must not follow it far.
_MOST_REWEIGHTED = 0.7
# The turns begin at the guess if the first search leaves a misfit this many times as large.
_WORSE = 3.0
# In units of u: a turn that changes less ends the search, and the last may change this much.
_AGREED, _CLOSE_ENOUGH = 1e-9, 1e-4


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
        """Their derivatives in x."""


@keyword_pytree
class Task:
    # With the sources that give the weights.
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
        """Whether the weights rest on the scatter. Equal ones do only beside priors."""
        if self.scatter is Scatter.RESIDUALS:
            return bool(len(self.with_priors))
        return self.scatter is not Scatter.STATED


class Guess(NamedTuple):
    """What is sought. `excess` is a factor on the data's own u, or a u that is added to y."""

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


def weighed(
    task: Task, shape: FlatCurve, at: Guess, curve: Array, fewest: float = 0.0
) -> Weighting:
    data = widths.taken_at(task.data, curve, at.x, max(fewest, widths.FEWEST_COUNTS))
    if task.scatter is Scatter.SCALED:
        xp = namespace(at.excess)
        factors = [xp.where(is_own, at.excess, 1.0) for is_own in widths.are_own(data)]
        data = widths.rescaled(data, factors)
    elif task.finds_excess:
        data = widths.with_own_source(data, Y, at.excess)
    return Weighting(data, task.kept, at.x, shape.slopes_in_x(at.p, at.x) if task.moves_x else None)


def _linearised_with(
    task: Task, shape: FlatCurve, weighting: Weighting, p: Array, x: Array
) -> Linearised:
    curve, slopes = shape.at(p, x)
    xp = namespace(curve, slopes, p)
    picked = task.with_priors[:, None] == np.arange(len(p))
    rows = xp.concatenate([slopes[task.kept], picked])
    left = weighting.target - xp.concatenate([curve[task.kept], p[task.with_priors]])
    return Linearised(curve, slopes, weighting, weighting.whiten(left), weighting.whiten(rows))


def linearised(task: Task, shape: FlatCurve, at: Guess, fewest: float = 0.0) -> Linearised:
    """With the weights that the guess itself gives, and at least `fewest` counts at each point."""
    curve = shape.at(at.p, at.x)[0] if widths.depends_on_value(task.data) else None
    return _linearised_with(task, shape, weighed(task, shape, at, curve, fewest), at.p, at.x)


def redundancy(task: Task, slopes: Array) -> Array:
    """The degrees of freedom that are left to y: its points, less what they spend on the fit."""
    if not len(task.with_priors):
        return np.array(float(len(slopes) - slopes.shape[1]))
    left = namespace(slopes).linalg.qr(slopes / nonzero(norm(slopes)))[0]
    return len(task.kept) - (left[: len(task.kept)] ** 2).sum()


def _with_new_parameters(task: Task, at: Guess, p: Array, there: Linearised) -> Guess:
    """The true x and the excess that go with new parameters."""
    x = there.weighting.true_x(there.misfit) if task.moves_x else at.x
    if not task.finds_excess:
        return Guess(p, x, at.excess)
    xp, count = namespace(there.misfit), len(task.kept)
    of_y = there.misfit * (np.arange(len(there.misfit)) < count)
    size, dof = norm(of_y), nonzero(redundancy(task, there.slopes))
    if task.scatter is Scatter.SCALED:
        return Guess(p, x, xp.maximum(at.excess * size / root(dof), 1.0))
    # Paule and Mandel's condition is χ² = dof. This is Newton's step for 1/χ², which is nearly
    # linear in the added variance.
    unit = size / nonzero(norm(there.weighting.pulled_back(of_y)))
    excess = unit * root((at.excess / nonzero(unit)) ** 2 + size**2 / dof - 1)
    return Guess(p, x, xp.maximum(excess, _least_excess(task)))


def _least_excess(task: Task) -> Array:
    """Plain numbers that lie on the curve still need a weight that is finite."""
    if task.scatter is not Scatter.RESIDUALS:
        return 0.0
    return EPSILON * nonzero(abs(task.data.flat_values()[Y]).max())


def _solved(
    task: Task,
    shape: FlatCurve,
    at: Guess,
    weighting: Weighting,
    *,
    counted: Array = 1.0,
    spared: Array | None = None,
) -> tuple[Array, Array]:
    """Under fixed weights. A turn spares some of the whitened misfit, and need not be precise."""

    def residuals(p: Array) -> tuple[Array, Array]:
        there = _linearised_with(task, shape, weighting, p, at.x)
        left = there.misfit if spared is None else there.misfit - spared
        return -left * counted, (there.slopes.T * counted).T

    noise = norm(weighting.whiten(weighting.target) * counted)
    return minimum(residuals, at.p, task.bounds, noise, roughly=spared is not None)


def _first_turn(task: Task, shape: FlatCurve, at: Guess) -> tuple[Guess, Array]:
    """From the weights that the readings themselves give, since the guess may be far off."""
    y = task.data.flat_values()[Y]
    xp = namespace(y, at.p)
    if task.scatter is Scatter.RESIDUALS and task.finds_excess:
        # Priors cannot be weighed against plain numbers until those have shown their scatter.
        weighting, of_y = Weighting(task.data, task.kept), np.arange(len(task.kept))
        counted = np.arange(len(weighting.target)) < len(of_y)
        p, settled = _solved(task, shape, at, weighting, counted=counted)
        p = xp.where(settled, p, at.p)
        spread = norm((y - shape.at(p, at.x)[0])[task.kept]) / len(of_y) ** 0.5
        return Guess(p, at.x, xp.maximum(spread, _least_excess(task))), settled
    stand_in = xp.where((y == 0) & ~widths.counts_of(task.data)[1], abs(y).mean(), y)
    p, settled = _solved(task, shape, at, weighed(task, shape, at, stand_in, 1.0))
    return at._replace(p=p), settled


class _Turns(NamedTuple):
    at: Guess
    # What a full step in the last turn would have done to the misfit, and the share that was taken.
    change: Array
    share: Array
    settled: Array
    done: Array
    count: Array


def adjusted(task: Task, shape: FlatCurve, start: Guess) -> tuple[Guess, Array]:
    """Where the search ended, and whether that is a solution."""
    first, settled = _first_turn(task, shape, start)
    moves_widths = widths.depends_on_value(task.data)
    if not (task.moves_x or task.finds_excess or moves_widths):
        return first, settled
    xp = namespace(first.p)
    if moves_widths:
        # One low reading can pin the first curve near 0, which is a worse start than the guess.
        left, given = (
            norm(linearised(task, shape, at).misfit) for at in (first, first._replace(p=start.p))
        )
        first = first._replace(p=xp.where(settled & ~(left > _WORSE * given), first.p, start.p))

    def turn(state: _Turns) -> _Turns:
        at = state.at
        before = linearised(task, shape, at)
        weighting = before.weighting
        change, share, spared = state.change, state.share, 0.0
        if moves_widths:
            # The weights hold only near this curve, so the search is asked for one stride alone.
            change, share = _stride(task, state, before)
            spared = before.misfit - share * change
        p, settled = _solved(task, shape, at, weighting, spared=spared)
        there = _linearised_with(task, shape, weighting, p, at.x)
        new = _with_new_parameters(task, at, p, there)
        floor = rounding(there.slopes, p, norm(weighting.whiten(weighting.target)))
        size = xp.maximum(norm(there.slopes @ (p - at.p)) - floor, 0.0) / share
        size += weighting.x_distance(at.x, new.x) if task.moves_x else 0.0
        size += xp.maximum(
            abs(new.excess - at.excess) / nonzero(new.excess + at.excess) - floor, 0.0
        )
        size /= xp.maximum(norm(there.misfit), 1.0)
        # A search that still fails once the weights have all but settled will not do better later.
        hopeless = ~xp.isfinite(size) | (~settled & (state.count >= 3))
        return _Turns(
            at=new,
            change=change,
            share=share,
            settled=settled & (size <= _CLOSE_ENOUGH),
            done=(size <= _AGREED) | hopeless | (state.count >= _MOST_TURNS),
            count=state.count + 1,
        )

    change = np.zeros(len(task.kept) + len(task.with_priors))
    state = _Turns(first, change, np.array(1.0), settled, np.array(False), np.array(0))
    last = repeat(lambda state: ~state.done, turn, state)
    return last.at, last.settled


def _stride(task: Task, last: _Turns, there: Linearised) -> tuple[Array, Array]:
    """What a full step would do to the misfit, and the share of it that the widths can bear."""
    xp, at = namespace(there.slopes), last.at
    free = ~is_held(at.p, there.slopes.T @ there.misfit, task.bounds)
    columns = nonzero(norm(there.slopes))
    scaled = xp.nan_to_num(there.slopes / columns * free)
    step = xp.linalg.pinv(scaled, rtol=SINGULAR) @ there.misfit / columns
    change = there.slopes @ step
    # Steps that overshoot each other are shortened, by Aitken's rule.
    bend = change - last.change
    share = -last.share * (last.change @ bend) / nonzero(bend @ bend)
    share = xp.where(share > 0, xp.clip(share, 1e-3, 1.0), 1.0)
    growth = widths.reweighting(task.data, there.curve, there.curve_slopes @ step, at.x)[task.kept]
    return change, xp.minimum(share, _MOST_REWEIGHTED / xp.maximum(growth.max(), _MOST_REWEIGHTED))


def differentiably_adjusted(task: Task, shape: FlatCurve, start: Guess) -> tuple[Guess, Array]:
    """The same inside JAX's transformations. Derivatives come from the solution's equations."""
    xp: Any = jax.numpy

    def sought(at: Guess) -> Guess:
        return at._replace(x=at.x if task.moves_x else None)

    flat, unflatten = ravel_pytree(sought(start))

    def whole(flat: Array) -> Guess:
        at: Guess = unflatten(flat)
        return at if task.moves_x else at._replace(x=start.x)

    def unmet(flat: Array) -> Array:
        """What one more turn would change, with a single Gauss–Newton step for a search."""
        at = whole(flat)
        there = linearised(task, shape, at)
        held = is_held(at.p, there.slopes.T @ there.misfit, task.bounds)
        columns = jax.lax.stop_gradient(nonzero(norm(there.slopes)))
        left, triangle = xp.linalg.qr(
            xp.concatenate([there.slopes / columns * ~held, xp.diag(1.0 * held)])
        )
        step = xp.linalg.solve(triangle, left[: len(there.misfit)].T @ there.misfit) / columns
        p = xp.where(held, xp.where(at.p <= task.bounds[0], *task.bounds), at.p + step)
        new = _with_new_parameters(
            task, at, p, there._replace(misfit=there.misfit - there.slopes @ step)
        )
        if not task.finds_excess:
            new = new._replace(excess=start.excess)
        return flat - ravel_pytree(sought(new))[0]

    def search(_: Callable[[Array], Array], flat: Array) -> tuple[Array, Array]:
        solution, settled = adjusted(task, shape, whole(flat))
        return ravel_pytree(sought(solution))[0], settled.astype(float)

    solution, settled = jax.lax.custom_root(unmet, flat, search, solve_linearised, has_aux=True)
    return whole(solution + xp.where(settled > 0, 0.0, np.nan)), settled > 0
