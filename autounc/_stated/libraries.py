"""How each library's numbers depend on its primary variables."""

import functools
import math
import sys
from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple, Protocol

import numpy as np


class Primary(Protocol):
    """A variable of another library, scaled to a standard deviation of 1."""

    @property
    def key(self) -> Hashable:
        """Equal for the same variable."""

    @property
    def label(self) -> str | None: ...

    @property
    def dof(self) -> float: ...

    def partners(self) -> Iterable[tuple["Primary", float]]:
        """Those that it is correlated with, or comes from one sample with, and their r."""


class Expansion(NamedTuple):
    """A real number as an estimate plus a sum of primaries, each times its component."""

    value: float
    components: list[tuple[Primary, float]]


class UncertaintiesVariable(NamedTuple):
    variable: Any
    dof: float = math.inf

    @property
    def key(self) -> Hashable:
        return "uncertainties", id(self.variable)

    @property
    def label(self) -> str | None:
        return None if self.variable.tag is None else str(self.variable.tag)

    def partners(self) -> Iterable[tuple[Primary, float]]:
        return ()


def _of_uncertainties(number: Any) -> list[Expansion]:
    parts = [(UncertaintiesVariable(x), c * x.std_dev) for x, c in number.derivatives.items()]
    return [Expansion(number.nominal_value, [(x, c) for x, c in parts if x.variable.std_dev])]


class _GvarPrimary(NamedTuple):
    covariance: Any
    number: int
    label: str | None = None
    dof: float = math.inf

    @property
    def key(self) -> Hashable:
        return "gvar", id(self.covariance), self.number

    def row(self) -> dict[int, float]:
        unit = sys.modules["gvar"].svec(1)
        unit.assign(np.ones(1), np.array([self.number], np.intp))
        row = self.covariance.dot(unit)
        return dict(zip(row.indices().tolist(), row.values().tolist(), strict=True))

    def u(self) -> float:
        return _gvar_u(self)

    def partners(self) -> Iterable[tuple[Primary, float]]:
        u = self.u()
        for number, covariance in self.row().items():
            if number != self.number and covariance:
                other = _GvarPrimary(self.covariance, number)
                yield other, covariance / u / other.u()


@functools.lru_cache(maxsize=2**16)
def _gvar_u(primary: _GvarPrimary) -> float:
    """It takes a whole row to find, and is needed for each partner of each variable."""
    return math.sqrt(primary.row().get(primary.number, 0.0))


def _of_gvar(number: Any) -> list[Expansion]:
    mean, slopes, covariance = number.internaldata
    primaries = [_GvarPrimary(covariance, n) for n in slopes.indices().tolist()]
    parts = [(x, c * x.u()) for x, c in zip(primaries, slopes.values().tolist(), strict=True)]
    return [Expansion(mean, [(x, c) for x, c in parts if x.u()])]


class _GtcLeaf(NamedTuple):
    leaf: Any

    @property
    def key(self) -> Hashable:
        return "GTC", self.leaf.uid

    @property
    def label(self) -> str | None:
        return self.leaf.label or None

    @property
    def dof(self) -> float:
        return float(self.leaf.df)

    def partners(self) -> Iterable[tuple[Primary, float]]:
        # GTC has no public way from a number to the dof and correlation of its influences.
        alive = sys.modules["GTC.context"]._context._registered_leaf_nodes
        correlation = getattr(self.leaf, "correlation", {})
        together = (*getattr(self.leaf, "ensemble", ()), *getattr(self.leaf, "complex", ()))
        for uid in dict.fromkeys([*correlation, *together]):
            if uid != self.leaf.uid and (other := alive.get(uid)) is not None:
                yield _GtcLeaf(other), correlation.get(uid, 0.0)


def _of_gtc(number: Any) -> list[Expansion]:
    if isinstance(number.x, complex):
        return _of_gtc(number.real) + _of_gtc(number.imag)
    parts: list[tuple[Primary, float]] = [
        (_GtcLeaf(leaf), c)
        for vector in (number._u_components, number._d_components)
        for leaf, c in zip(vector.keys(), vector.values(), strict=True)
    ]
    return [Expansion(number.x, parts)]


_LIBRARIES: dict[str, tuple[str, Callable[[Any], list[Expansion]]]] = {
    "uncertainties": ("derivatives", _of_uncertainties),
    "gvar": ("internaldata", _of_gvar),
    "GTC": ("is_elementary", _of_gtc),
}


def expander(number: object) -> Callable[[Any], list[Expansion]] | None:
    """What expands a foreign number's real and, if it has one, imaginary part; None for others."""
    for kind in type(number).__mro__:
        mark, expand = _LIBRARIES.get(kind.__module__.partition(".")[0], ("", None))
        if expand and hasattr(type(number), mark):
            return expand
    return None
