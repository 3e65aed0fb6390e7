"""Correlation among the elements of one source, as `Normal(x, u, correlation=...)` states it."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, Literal

import jax
import numpy as np

from autounc._arguments import Numbers
from autounc._arrays import EPSILON, Array, Shape, is_traced
from autounc._errors import InputError, require_choice, suggest
from autounc._joint.correlation.blocks import made_possible
from autounc._joint.correlation.operators import (
    DECAYS,
    AxesBlock,
    Equal,
    Explicit,
    Factor,
    StatedCorrelation,
    Stationary,
    require_factorisable,
)
from autounc._joint.correlation.statements import correlation_matrix, within_one
from autounc._joint.sources import Cause, Source, Statement
from autounc._stated.labels import Axes, Move, axes_of, matrix_in_order_of, padded
from autounc._stated.parameters import finite, is_pint, positive


class Decay:
    """A correlation that falls with the distance d between elements, for `correlation=`.

    On an even grid its matrix is never formed, so the axis may have any length.

    Args:
        length: The correlation length L, in elements or in the unit of `at`.
        shape: "exponential" for r = exp(−d/L), "gaussian" for exp(−d²/2L²), or "triangular" for
            max(0, 1 − d/L).
        at: The coordinate of each element, such as its wavelength or time.

    >>> import autounc as au
    >>> x = au.Normal([1.0, 2.0, 3.0], 0.1, correlation=au.Decay(4, "triangular"))
    >>> print(au.Inputs({"x": x}).correlation[0].round(2))
    [1.   0.75 0.5 ]
    """

    def __init__(
        self,
        length: Numbers,
        shape: Literal["exponential", "gaussian", "triangular"] = "exponential",
        at: Numbers | None = None,
    ) -> None:
        require_choice("shape", shape, DECAYS)
        kinds = {getattr(getattr(x, "dtype", None), "kind", "f") for x in (length, at)}
        if is_pint(length) or is_pint(at) or kinds & set("mM"):
            raise InputError("Give a Decay's length and at= as plain numbers in one unit.")
        self.length, self.shape = positive("length", length), shape
        self.at = None if at is None else finite("at", at)
        if self.length.ndim or (self.at is not None and self.at.ndim != 1):
            raise InputError(
                "A Decay is along one axis, with one length and a list of coordinates at=. For "
                "more axes, write correlation={0: Decay(...), 1: Decay(...)}."
            )

    def __repr__(self) -> str:
        at = "" if self.at is None else f", at=<{len(self.at)} coordinates>"
        return f"Decay({self.length}, {self.shape!r}{at})"


def _unflattened(shape: Any, numbers: tuple[Array, Array]) -> Decay:
    decay = object.__new__(Decay)
    (decay.length, decay.at), decay.shape = numbers, shape
    return decay


jax.tree_util.register_pytree_node(Decay, lambda x: ((x.length, x.at), x.shape), _unflattened)


def stated_correlation(given: Any) -> StatedCorrelation:
    """With the checks that need no shape."""
    by_axis = dict(given) if isinstance(given, Mapping) else {None: given}
    if any(isinstance(key, tuple) for key in by_axis):
        raise InputError(
            "The keys of a source's correlation= are its axes, by name or number. Pairs of inputs "
            "go in Inputs(..., correlation={('a', 'b'): r})."
        )
    parts = tuple(_checked(_name(key), part) for key, part in by_axis.items())
    return StatedCorrelation(parts, tuple(by_axis), tuple(axes_of(x)[:1] for x in by_axis.values()))


def _name(key: str | int | None) -> str:
    return "correlation" if key is None else f"correlation[{key!r}]"


def _checked(name: str, given: Any) -> Any:
    if isinstance(given, Decay):
        return given
    if isinstance(given, str) or callable(given):
        raise InputError(f"{name} must be one number, a matrix or a Decay(length, shape).")
    part = finite(name, matrix_in_order_of(axes_of(given)[:1], name, given))
    if not part.ndim:
        return within_one(name, part, "MultivariateNormal")
    matrix = correlation_matrix(name, len(part), part, "the elements", "MultivariateNormal")
    return made_possible(matrix, lambda _: f"in the matrix {name}")


def placed(source: Source | Statement, shape: Shape, axes: Axes) -> Source | Statement:
    """A source with a stated correlation gets the shape of the first array that it is part of."""
    cause, stated = source.cause, source.cause.correlation
    if not (shape and isinstance(stated, StatedCorrelation)):
        return source
    _require_correlatable(cause, math.prod(shape))
    cause = cause.changed(shape=shape, correlation=_block(stated, shape, padded(axes, shape)))
    if isinstance(source, Statement):
        return dataclasses.replace(source, cause=cause)
    return Source(dataclasses.replace(source.effect, draw=shape), cause)


def _require_correlatable(cause: Cause, size: int) -> None:
    if cause.shared:
        raise InputError(
            f"shared={cause.shared!r} is one draw for all elements, which leaves no room for "
            "correlation=. For a curve that several inputs have in common, make it an input itself."
        )
    if cause.dof.ndim:
        raise InputError("The elements of a source with correlation= have one dof. Give a number.")
    if not cause.law.is_normal:
        cure = f"A {cause.law.name} source needs it; Normal(value, u, correlation=...) does not."
        require_factorisable(size, cure)


def _block(stated: StatedCorrelation, shape: Shape, axes: Axes) -> AxesBlock:
    factors: dict[int, Factor] = {}
    for key, part, labels in zip(stated.keys, stated.parts, stated.labels, strict=True):
        number = _axis_number(key, shape, axes)
        if number is None:
            size = math.prod(shape)
            if isinstance(part, Decay) or part.shape not in ((), (size, size)):
                raise InputError(
                    f"Say which axes of the shape {shape} the correlation is along, by name or "
                    "number: correlation={0: ..., 1: ...}. Those left out are independent."
                )
            return AxesBlock((_factor(_name(key), part, size),))
        if number in factors:
            raise InputError(f"correlation= has the axis {key!r} twice.")
        factors[number] = _factor(_name(key), part, shape[number])
        if labels and (axis := axes[number]) and not labels[0].has_labels_of(axis):
            factors[number] = _reordered(factors[number], labels[0].order_for(axis))
    return AxesBlock(tuple(factors.get(n, _independent(size)) for n, size in enumerate(shape)))


def _axis_number(key: str | int | None, shape: Shape, axes: Axes) -> int | None:
    """None for all axes together."""
    if key is None:
        return int(np.argmax(shape)) if max(shape) == math.prod(shape) else None
    names = {axis.name: number for number, axis in enumerate(axes) if axis and axis.name}
    if key in names:
        return names[key]
    if isinstance(key, int | np.integer) and -len(shape) <= key < len(shape):
        return int(key) % len(shape)
    cure = suggest(key, names) if names else "Only the axes of xarray and pandas have names."
    raise InputError(
        f"correlation= has the axis {key!r}, but the source has the shape {shape}. Number its "
        f"axes from 0, or name them. {cure}"
    )


def _factor(name: str, part: Any, size: int) -> Factor:
    at: Array = part.at if isinstance(part, Decay) else part
    if np.ndim(at) and len(at) != size:
        raise InputError(f"{name} is for {len(at):,} elements, but there are {size:,} along it.")
    if isinstance(part, Decay):
        if (step := 1.0 if at is None else _even_step(at)) is not None:
            return Stationary(part.length / step, part.shape, size)
        require_factorisable(
            size,
            "The coordinates at= need it, as they are traced or not evenly spaced. Put the "
            "elements on an even grid, or leave out at= and give the length in elements.",
        )
        return Explicit(DECAYS[part.shape](abs(at[:, None] - at) / part.length))
    if part.ndim:
        return Explicit(part)
    if not is_traced(part) and part * (size - 1) < -1 - 4 * EPSILON:
        raise InputError(
            f"{name}={part:g} cannot hold for every pair of {size:,} elements, as their sum would "
            f"have a negative variance. The least is {-1 / (size - 1):.3g}."
        )
    return Equal(part, size)


def _even_step(at: Array) -> float | None:
    if is_traced(at) or at[0] == at[-1]:
        return None
    step = abs(at[-1] - at[0]) / (len(at) - 1)
    miss = abs(at - np.linspace(at[0], at[-1], len(at))).max()
    return step if miss <= 1e-6 * step + 4 * EPSILON * abs(at).max() else None


def _independent(size: int) -> Equal:
    return Equal(np.zeros(()), size)


def _reordered(factor: Factor, order: np.ndarray | None) -> Factor:
    if order is None or isinstance(factor, Equal) or (np.diff(order) == 1).all():
        return factor
    require_factorisable(factor.size, "Give the arrays one order of labels first.")
    return Explicit(factor.between(order[:, None], order))


def moved_block(block: AxesBlock, shape: Shape, move: Move) -> AxesBlock:
    """The block of a cause whose axes or elements are put in another order."""
    if len(block.factors) < len(shape):
        order = move.applied(np.arange(math.prod(shape)).reshape(shape)).reshape(-1)
        return AxesBlock((_reordered(block.factors[0], order),))
    count = sum(source is not None for source in move.sources)
    factors = (_independent(1),) * (count - len(shape)) + block.factors
    first = len(factors) - count
    moved = (
        _independent(1) if source is None else factors[first + source] for source in move.sources
    )
    ordered = (
        x if x.size == 1 else _reordered(x, n) for x, n in zip(moved, move.orders, strict=True)
    )
    return AxesBlock((*factors[:first], *ordered))
