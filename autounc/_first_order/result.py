"""The result of `linear` and `perturbation`, as users see it."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Self, get_args

import numpy as np

from autounc._arguments import IntervalKind, Kind, Matrix, PerOutput
from autounc._arrays import frozen, namespace, pytree
from autounc._doubts import warn
from autounc._errors import InputError, UnknownNameError, listing, require_choice, suggest
from autounc._first_order.flat import FlatFirstOrder
from autounc._joint.joint import Joint
from autounc._results.result import Result, coverage_probability
from autounc._stated.names import PARTS


class Sensitivities(Mapping[str, Any]):
    """The sensitivity coefficients by input, each structured like the result's `.value`.

    For an array input the input's axes come first, as in T. A complex input has two keys,
    "z.real" and "z.imag". One element can be had by its flat name, such as "x[2]". The name
    of a tree of inputs gives the tree of their coefficients.
    """

    def __init__(self, joint: Joint, build: Callable[[int, Any], Any]) -> None:
        self._joint, self._build = joint, build
        self._keys: dict[str, tuple[int, slice]] = {}
        for number, entry in enumerate(joint.entries):
            parts = PARTS if entry.is_complex else ("",)
            for start, part in enumerate(parts):
                self._keys[entry.name + part] = number, slice(start, None, len(parts))

    def __getitem__(self, name: str) -> Any:
        if name in self._keys:
            return self._build(*self._keys[name])
        if name in self._joint.subtrees:
            return self._joint.subtrees[name].build(self.__getitem__)
        if (found := self._joint.element(name)) and len(found[2]) == 1:
            return self._build(found[0], found[2][0])
        raise UnknownNameError(f"There is no coefficient for {name!r}. {suggest(name, self)}")

    def __iter__(self) -> Iterator[str]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)

    def __repr__(self) -> str:
        return repr(dict(self))


@pytree
class FirstOrder(Result[FlatFirstOrder]):
    """The result of `linear` and `perturbation`, which rests on sensitivity coefficients.

    >>> import autounc as au
    >>> result = au.linear(lambda a, b: a * b, {"a": au.Normal(2, 0.1), "b": au.Normal(3, 0.2)})
    >>> print(result, result.sensitivity["a"], f"{result.expanded(0.95):.2f}")
    y = 6.00 ± 0.50 3.0 0.98
    """

    @property
    def dof(self) -> PerOutput:
        """The effective degrees of freedom, by Welch and Satterthwaite."""
        return self._structured(self._flat.dof)

    @property
    def sensitivity(self) -> Mapping[str, PerOutput]:
        """The sensitivity coefficients ∂y/∂x, by input, each structured like `.value`."""
        return Sensitivities(self._flat.joint, self._coefficients)

    @property
    def jacobian(self) -> Matrix:
        """T, with a row for each flat input and a column for each flat output."""
        flat = self._flat
        entries = flat.joint.entries
        rows = flat.rows_of(range(len(entries)))
        if lacking := [entry.name for entry, x in zip(entries, rows, strict=True) if x is None]:
            warn(f"The model has no derivative in the exact {listing(lacking)}; T has NaN there.")
        batch, outputs = flat.value.shape[:-1], flat.outputs.size
        sizes = [math.prod(flat.input_shape(n)) * (1 + e.is_complex) for n, e in enumerate(entries)]
        pieces = [
            np.full((*batch, size, outputs), np.nan) if piece is None else piece
            for size, piece in zip(sizes, rows, strict=True)
        ]
        return frozen(namespace(*pieces).concatenate(pieces, axis=-2))

    def k(self, p: float = 0.95, *, truncate: bool | None = None) -> PerOutput:
        """The coverage factor from Student's t.

        It is smaller after a Monte Carlo stage, whose u already allows for a source's few readings.

        Args:
            p: The coverage probability.
            truncate: Whether to round the dof down, as tables do. By default, as `linear` was told.
        """
        return self._structured(self._flat.factor((1 + coverage_probability(p)) / 2, truncate))

    def expanded(self, p: float = 0.95, *, truncate: bool | None = None) -> PerOutput:
        """The expanded uncertainty U = k·u.

        Args:
            p: The coverage probability.
            truncate: As for `k`.
        """
        k = self._flat.factor((1 + coverage_probability(p)) / 2, truncate)
        return self._structured(k * self._flat.u)

    def interval(
        self, p: float = 0.95, kind: IntervalKind = "symmetric", *, truncate: bool | None = None
    ) -> tuple[PerOutput, PerOutput]:
        """The ends `(low, high)` of a coverage interval.

        Args:
            p: The coverage probability.
            kind: "symmetric" or "shortest", which are the same here; "upper", which gives an upper
                limit and has low = −inf; or "lower".
            truncate: As for `k`.
        """
        require_choice("kind", kind, get_args(IntervalKind))
        low, high = self._flat.interval(coverage_probability(p), kind, truncate)
        return self._structured(low), self._structured(high)

    def part(self, kind: Kind) -> Self:
        """The result with only the sources of one kind. The two parts' covariances sum to V.

        Args:
            kind: "random" or "systematic".
        """
        require_choice("kind", kind, get_args(Kind))
        return dataclasses.replace(self, _flat=self._flat.single("part").part(kind))

    def _coefficients(self, number: int, rows: slice | int) -> Any:
        flat = self._flat
        entry, (piece,) = flat.joint.entries[number], flat.rows_of([number])
        if piece is None:
            raise InputError(
                f"There is no sensitivity coefficient for the exact input {entry.name!r}, because "
                f"{flat.method.value} could not vary it."
            )
        shape = flat.input_shape(number) if isinstance(rows, slice) else ()
        return flat.outputs.build(piece[..., rows, :].reshape(*piece.shape[:-2], *shape, -1))
