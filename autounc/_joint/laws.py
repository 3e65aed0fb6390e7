"""The shape of a standardised cause: what a distribution supplies, and what methods read."""

import dataclasses
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from autounc._arrays import Array, namespace, special
from autounc._random.streams import Stream


class Shaped(ABC):
    """What a class of distribution supplies, for a cause z with mean 0 and unit spread.

    Each method takes the cause's parameters last, as many as the class has; `**none` lets a
    subclass name them for the type checker. The methods are private because users see these classes
    too, and the package reads them through `law_of`.
    """

    _is_normal: ClassVar[bool] = False
    _is_student: ClassVar[bool] = False
    _is_discrete: ClassVar[bool] = False
    # A tabulated law's parameters are one table; the others' have a value for each element.
    _is_tabulated: ClassVar[bool] = False
    # What budgets and messages call it. A base of several distributions has none.
    _name: ClassVar[str] = ""

    @classmethod
    @abstractmethod
    def _pdf(cls, z: Array, /, *parameters: Any, **none: Any) -> Array:
        """The density at z; for a discrete law, the probability of z."""

    @classmethod
    @abstractmethod
    def _cdf(cls, z: Array, /, *parameters: Any, **none: Any) -> Array:
        """The probability of a value at or below z."""

    @classmethod
    @abstractmethod
    def _quantile(cls, p: Array, /, *parameters: Any, **none: Any) -> Array:
        """The least z at which the cdf reaches p."""

    @classmethod
    def _standardise(cls, *stated: Any, **none: Any) -> tuple[Array, tuple[Array, ...]]:
        """From the widths and other numbers that were stated, to u and the parameters."""
        return stated[0], stated[1:]

    @classmethod
    def _draw(cls, stream: Stream, /, *parameters: Any, **none: Any) -> Array:
        """Random variates. Override this where the quantile is slow."""
        return stream.two_from_each_pair(lambda *p: [cls._quantile(x, *parameters) for x in p])

    @classmethod
    def _from_normal(cls, score: Array, /, *parameters: Any, **none: Any) -> Array:
        """The value that has the probability of a standard normal score."""
        p = namespace(score).clip(special(score).ndtr(score), 1e-300, 1 - 2.0**-53)
        return cls._quantile(p, *parameters)

    @classmethod
    def _support(cls, *parameters: Any, **none: Any) -> tuple[Array, Array]:
        """The least and the greatest possible value."""
        return -math.inf, math.inf

    @classmethod
    def _atoms(cls, *parameters: Any, **none: Any) -> tuple[Array, Array]:
        """The separate values that have a probability of their own, and those probabilities."""
        return (), ()

    @classmethod
    def _cumulants(cls, *parameters: Any, **none: Any) -> tuple[Array, Array]:
        """The skewness and the excess kurtosis, by quadrature unless a class knows them."""
        scores = np.linspace(-8.0, 8.0, 4001)
        weights = np.exp(-(scores**2) / 2)
        given = parameters if cls._is_tabulated else [x[..., None] for x in parameters]
        z = cls._from_normal(scores, *given)
        return z**3 @ weights / weights.sum(), z**4 @ weights / weights.sum() - 3

    @classmethod
    def _rescaled(cls, factor: Array, /, *parameters: Any, **none: Any) -> tuple[Array, ...]:
        """The parameters once u is multiplied by a factor, which may be negative.

        They change if a bound is to stay where it is.
        """
        return parameters


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Law:
    """What the package may ask of the shape of a cause. Each is `Shaped`'s member of that name.

    There is one for each class of distribution, from `law_of`. Its functions are for mean 0 and
    unit spread, and take the cause's parameters last.
    """

    name: str
    # The class that users write for this law.
    distribution: type
    is_normal: bool
    is_student: bool
    is_discrete: bool
    is_tabulated: bool
    pdf: Callable[..., Array]
    cdf: Callable[..., Array]
    quantile: Callable[..., Array]
    draw: Callable[..., Array]
    from_normal: Callable[..., Array]
    support: Callable[..., tuple[Array, Array]]
    atoms: Callable[..., tuple[Array, Array]]
    standardise: Callable[..., tuple[Array, tuple[Array, ...]]]
    cumulants: Callable[..., tuple[Array, Array]]
    rescaled: Callable[..., tuple[Array, ...]]

    def __reduce__(self) -> tuple[Any, ...]:
        return law_of, (self.distribution,)


@functools.cache
def law_of(distribution: type[Shaped]) -> Law:
    """The one `Law` of a class of distribution."""
    names = (field.name for field in dataclasses.fields(Law) if field.name != "distribution")
    return Law(distribution=distribution, **{x: getattr(distribution, f"_{x}") for x in names})
