"""The one representation that every method reads: an input is an estimate plus sources.

A *cause* is a standardised random variable z, with mean 0 and unit spread. A *source* is a
cause's effect u·z on one input. Several sources may have the same cause.
"""

import dataclasses
import math
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np

from autounc._arguments import EvaluationType, Kind
from autounc._arrays import Array, Shape, is_traced, namespace, nonzero, pytree, sign, static
from autounc._doubts import warn
from autounc._errors import InputError
from autounc._joint.correlation.operators import AxesBlock, StatedCorrelation
from autounc._joint.identity import key_of
from autounc._joint.laws import Law
from autounc._units.widths import NO_INSTRUMENT, Instrument, is_relative, width_factor, width_parts


@pytree
class Cause:
    """Draws of one law, in an array of the given shape. They are independent but for a block."""

    parameters: tuple[Array, ...]
    dof: Array
    law: Law = static()
    shape: Shape = static(default=())
    kind: Kind = static(default="systematic")
    evaluation: EvaluationType = static(default="B")
    shared: str | None = static(default=None)
    # A number stands for an ensemble that has no name, and means nothing outside its `Joint`.
    ensemble: str | int | None = static(default=None)
    # None in a description, which is a new quantity at each use. See `identity`.
    identity: Array | None = None
    # The input, or "input.label", for which it was first stated. None if a method made it.
    name: str | None = static(default=None)
    # A basis that compresses many independent normal variables e: z = basisᵀ·e. See `chaining`.
    basis: Array | None = None
    # What is left of an earlier Monte Carlo stage's outputs beside their linear part.
    is_remainder: bool = static(default=False)
    # For a t from an earlier Monte Carlo stage: its draws' deviation. See `student_scale`.
    spread: Array | None = None
    # Among its elements, while it is part of a description. In a `Joint` that is a block.
    correlation: AxesBlock | StatedCorrelation | None = None

    @property
    def key(self) -> Hashable | None:
        """Equal for causes that are known to be one; None for one that is only described."""
        if self.shared or self.identity is None:
            return self.shared
        return self.name, key_of(self.identity)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def changed(self, **fields: Any) -> "Cause":
        """As `dataclasses.replace`, which is slow enough to show with thousands of inputs."""
        other = object.__new__(Cause)
        vars(other).update(vars(self), **fields)
        return other

    def flat(self, array: Array) -> Array:
        """A number that belongs to the cause, repeated for each of its elements."""
        return namespace(array).broadcast_to(array, self.shape).reshape(-1)

    def mapped_parameters(self, function: Callable[[Array], Array]) -> tuple[Array, ...]:
        """With a function applied to each, unless they are one table for all elements."""
        return self.parameters if self.law.is_tabulated else tuple(map(function, self.parameters))

    def flat_parameters(self) -> tuple[Array, ...]:
        return self.mapped_parameters(self.flat)


@pytree
class Effect:
    """How a cause moves an input: by `u * z.reshape(draw)`, or by `u @ z` if it is dense."""

    # That of a dense effect may be a `SparseLoading`.
    u: Array
    draw: Shape = static(default=())
    label: str | None = static(default=None)
    imaginary: bool = static(default=False)
    dense: bool = static(default=False)
    # Carried over from a result. A budget shows such effects together.
    carried: bool = static(default=False)
    # For a relative width: u as a share of the estimate, whose sign it has if it is `signed`.
    share: Array | None = None
    signed: bool = static(default=False)
    # What the stated width was divided by to give u, where that is known.
    divisor: Array | None = None
    # For a width such as "0.1 % + 2 Pa": the part of u that is there beside the `share`.
    floor: Array | None = None
    # The text that followed the stated width, such as "mV" or "%".
    scale: str = static(default="")

    def taken_at(self, value: Array) -> "Effect":
        """The effect where the input has another value. Only a relative width changes."""
        if self.share is None:
            return self
        part = value.imag if self.imaginary else value.real
        u = self.share * (part if self.signed else abs(part))
        if self.floor is not None and not self.imaginary:
            u = u + self.floor * (sign(part) if self.signed else 1.0)
        return dataclasses.replace(self, u=u)

    def times(self, factor: Array) -> "Effect":
        """With the width multiplied by a factor, which broadcasts against u."""
        share = None if self.share is None else self.share * factor
        floor = None if self.floor is None else self.floor * factor
        return dataclasses.replace(self, u=self.u * factor, share=share, floor=floor)

    @property
    def shape(self) -> Shape:
        """The least shape of an input that has this effect."""
        if self.dense:
            return np.shape(self.u)[:-1]
        return np.broadcast_shapes(np.shape(self.u), self.draw)


class Origin(NamedTuple):
    """The term of a `Joint` that a linked source was taken from, so that its links go with it."""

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
    """A source whose widths may be text, and so need the whole input's estimate and unit."""

    widths: tuple[Array, ...]
    others: tuple[Array, ...]
    cause: Cause
    scales: tuple[str, ...] = static()
    label: str | None = static()
    divisor: Array | None = None
    instrument: Instrument = NO_INSTRUMENT

    def resolved(self, estimate: Array, unit: str | None) -> Source:
        widths = [
            width * width_factor(scale, estimate, unit, self.instrument) if scale else width
            for width, scale in zip(self.widths, self.scales, strict=True)
        ]
        law = self.cause.law
        u, parameters = law.standardise(*widths, *self.others)
        effect = Effect(u, self.cause.shape, self.label, divisor=self.divisor, scale=self.scales[0])
        if parts := self._relative_parts(u, estimate, unit):
            # The error is a factor on the true value. Where one draw moves several values, or
            # both parts of one, it moves them all away from 0 or all towards it.
            is_complex = estimate.dtype.kind == "c"
            is_common = bool(self.cause.shared or self.cause.correlation)
            signed = is_common or self.cause.size < estimate.size or is_complex
            effect = dataclasses.replace(effect, share=parts[0], floor=parts[1], signed=signed)
            if signed and effect.floor is not None:
                _check_one_draw(self.scales[0], estimate)
            effect = effect.taken_at(estimate) if signed else effect
            if signed and not is_complex:
                parameters = law.rescaled(sign(estimate), *parameters)
        cause = self.cause.changed(parameters=parameters)
        if cause.shared and cause.shape:
            cause, effect = _as_single_draw(cause), dataclasses.replace(effect, draw=())
        return Source(effect, cause)

    def _relative_parts(
        self, u: Array, estimate: Array, unit: str | None
    ) -> tuple[Array, Array | None] | None:
        """u as a share of the estimate, which is known even where that is 0; and any rest."""
        if len(self.widths) > 1:
            are_relative = all(map(is_relative, self.scales))
            return (u / nonzero(abs(estimate)), None) if are_relative else None
        (width,), (scale,) = self.widths, self.scales
        share, amount = width_parts(scale, unit, self.instrument) if scale else (None, 0.0)
        if share is None:
            return None
        return width * share, None if is_relative(scale) else width * amount


def _check_one_draw(scale: str, estimate: Array) -> None:
    """A gain and an offset are one cause only where the readings have one sign."""
    cure = "State the share of the reading and the rest as two sources"
    if estimate.dtype.kind == "c":
        raise InputError(f"The width {scale[1:-1]!r} has no meaning for a complex value. {cure}.")
    if not is_traced(estimate) and (estimate < 0).any():
        warn(
            f"The width {scale[1:-1]!r} is one draw for several readings, and moves negative "
            f"ones against positive ones, as a gain does and an offset does not. {cure}, if "
            "readings of both signs meet."
        )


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

    parameters = cause.mapped_parameters(single)
    return dataclasses.replace(cause, parameters=parameters, dof=single(cause.dof), shape=())
