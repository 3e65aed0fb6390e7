"""The one representation that every method reads: an input is an estimate plus sources.

A *cause* is a standardised random variable z, with mean 0 and unit spread. A *source* is a
cause's effect u·z on one input. Several sources may have the same cause.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from autounc._arguments import EvaluationType, Kind
from autounc._arrays import Array, Shape, is_traced, namespace, pytree, static
from autounc._errors import InputError
from autounc._inputs.laws import Law
from autounc._inputs.units import width_factor


@pytree
class Cause:
    """Independent draws of one law, in an array of the given shape."""

    parameters: tuple[Array, ...]
    dof: Array
    law: Law = static()
    shape: Shape = static(default=())
    kind: Kind = static(default="systematic")
    evaluation: EvaluationType = static(default="B")
    shared: str | None = static(default=None)
    # A number stands for an ensemble that has no name, and means nothing outside its `Joint`.
    ensemble: str | int | None = static(default=None)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def flat(self, array: Array) -> Array:
        """A number that belongs to the cause, repeated for each of its elements."""
        return namespace(array).broadcast_to(array, self.shape).reshape(-1)

    def flat_parameters(self) -> tuple[Array, ...]:
        return self.parameters if self.law.is_tabulated else tuple(map(self.flat, self.parameters))


@pytree
class Effect:
    """How a cause moves an input: by `u * z.reshape(draw)`, or by `u @ z` if it is dense."""

    u: Array
    draw: Shape = static(default=())
    label: str | None = static(default=None)
    imaginary: bool = static(default=False)
    dense: bool = static(default=False)
    # Carried over from a result: u has a sign, and a budget shows such effects together.
    carried: bool = static(default=False)

    @property
    def shape(self) -> Shape:
        """The least shape of an input that has this effect."""
        if self.dense:
            return np.shape(self.u)[:-1]
        return np.broadcast_shapes(np.shape(self.u), self.draw)


class Origin(NamedTuple):
    """The term of a `Joint` that a source was taken from, so that its links go with it."""

    joint: Any
    term: Any


@pytree
class Source:
    effect: Effect
    cause: Cause
    origin: Origin | None = static(default=None)

    def resolved(self, estimate: Array, unit: str | None) -> "Source":
        return self


@pytree
class Statement:
    """A source whose widths may be text, which waits for the whole input's estimate and unit."""

    widths: tuple[Array, ...]
    others: tuple[Array, ...]
    cause: Cause
    scales: tuple[str, ...] = static()
    label: str | None = static()

    def resolved(self, estimate: Array, unit: str | None) -> Source:
        widths = [
            width * width_factor(scale, estimate, unit) if scale else width
            for width, scale in zip(self.widths, self.scales, strict=True)
        ]
        u, parameters = self.cause.law.standardise(*widths, *self.others)
        cause = dataclasses.replace(self.cause, parameters=parameters)
        if cause.shared and cause.shape:
            cause = _as_single_draw(cause)
        return Source(Effect(u, cause.shape, self.label), cause)


def _as_single_draw(cause: Cause) -> Cause:
    """A shared cause is one draw for all the elements of an array."""

    def single(array: Array) -> Array:
        first = array.reshape(-1)[0]
        if not is_traced(array) and not np.allclose(array, first, rtol=1e-9, atol=0):
            raise InputError(
                f"With shared={cause.shared!r} all elements get the same draw, so they may differ "
                "in width, but not in dof or in the shape of their distribution."
            )
        return first

    parameters = (
        cause.parameters if cause.law.is_tabulated else tuple(map(single, cause.parameters))
    )
    return dataclasses.replace(cause, parameters=parameters, dof=single(cause.dof), shape=())
