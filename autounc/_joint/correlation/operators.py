"""Blocks: the correlation R of some causes, as an operator on the rows of their elements.

Every block can `apply` R, and has a `root` S with SSᵀ = R that correlates independent normal
scores. Its `matrix` is for the methods that are dense anyway, and a large one is refused.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from autounc._arrays import EPSILON, Array, is_traced, namespace, nonzero, pytree, root, static
from autounc._errors import InputError
from autounc._limits import CORRELATED_ELEMENTS, WORKING_ELEMENTS
from autounc._public_calls import lenient

# The coefficient r at a distance, in units of the length.
DECAYS: dict[str, Callable[[Array], Array]] = {
    "exponential": lambda d: namespace(d).exp(-d),
    "gaussian": lambda d: namespace(d).exp(-(d**2) / 2),
    "triangular": lambda d: namespace(d).maximum(1 - d, 0.0),
}
# A Gaussian decay is below rounding from this many lengths on. One that reaches past the end of its
# axis is a sum of this many Gaussians, which then lie under a third of a length apart.
_REACH, _KERNELS = 9.0, 64


def require_factorisable(
    elements: int, cure: str = 'Describe what they have in common by shared="name" sources.'
) -> None:
    if elements > CORRELATED_ELEMENTS:
        raise InputError(
            f"A correlation matrix would join {elements:,} elements, past the limit of "
            f"{CORRELATED_ELEMENTS:,}. {cure}"
        )


@pytree
class Kronecker:
    """The product of a linear map along each axis, from its `width` to its `size`."""

    maps: tuple[Callable[[Array], Array], ...]
    widths: tuple[int, ...] = static()
    sizes: tuple[int, ...] = static()

    def __call__(self, rows: Array) -> Array:
        x = rows.reshape(*self.widths, -1)
        for axis, (along, size) in enumerate(zip(self.maps, self.sizes, strict=True)):
            x = along(namespace(x).moveaxis(x, axis, -1))[..., :size]
            x = namespace(x).moveaxis(x, -1, axis)
        return x.reshape(-1, rows.shape[-1])


@pytree
class CorrelationBlock:
    """The correlation matrix of some causes.

    An elementwise block has a row for each cause, and joins only their corresponding elements.
    Any other has a row for each element of each cause.
    """

    matrix: Array
    causes: tuple[int, ...] = static()
    elementwise: bool = static(default=True)

    @property
    def correlates(self) -> bool:
        """Whether some coefficient off the diagonal is not 0, or may not be."""
        return is_traced(self) or bool(np.triu(self.matrix, 1).any())

    def apply(self, rows: Array) -> Array:
        return (self.matrix @ rows.reshape(len(self.matrix), -1)).reshape(rows.shape)

    def root(self) -> Kronecker:
        sizes = (len(self.matrix),)
        return Kronecker((Explicit(self.matrix).root(),), sizes, sizes)


@pytree
class Explicit:
    """Along one axis, a matrix. Each such factor acts on the last axis of an array."""

    matrix: Array

    @property
    def size(self) -> int:
        return len(self.matrix)

    width = size

    def between(self, first: Array, second: Array) -> Array:
        return namespace(self.matrix, first, second).asarray(self.matrix)[first, second]

    def apply(self, x: Array) -> Array:
        return _times(self.matrix, x)

    def root(self) -> Partial:
        return Partial(_times, matrix_root(self.matrix))


@pytree
class Equal:
    """Along one axis, the same r for every pair. With r = 0 the elements are independent."""

    r: Array
    size: int = static()

    @property
    def width(self) -> int:
        return self.size

    def between(self, first: Array, second: Array) -> Array:
        return namespace(self.r, first, second).where(first == second, 1.0, self.r)

    def apply(self, x: Array) -> Array:
        return _plus_sum(1 - self.r, self.r, x)

    def root(self) -> Partial:
        own = root(1 - self.r)
        return Partial(_plus_sum, own, (root(1 + (self.size - 1) * self.r) - own) / self.size)


@pytree
class Stationary:
    """Along one axis, a decay with the lag, whose `length` is in elements.

    Its matrix is a corner of a circulant one of twice the size, which the FFT diagonalises. For a
    convex decay that has a root too (Dietrich and Newsam, SIAM J. Sci. Comput. 18 (1997), 1088).
    """

    length: Array
    shape: str = static()
    size: int = static()

    @property
    def width(self) -> int:
        """The scores that its root takes. It must not depend on a length that may be traced."""
        return self.size if self.size <= _KERNELS else self._period

    @property
    def _period(self) -> int:
        from scipy.fft import next_fast_len

        return 2 * next_fast_len(self.size, real=True)

    def between(self, first: Array, second: Array) -> Array:
        return DECAYS[self.shape](abs(first - second) / self.length)

    def _spectrum(self) -> Array:
        lags = np.arange(self._period)
        column = self.between(np.minimum(lags, self._period - lags), 0)
        return namespace(column).fft.rfft(column).real

    def apply(self, x: Array) -> Array:
        return _convolved(self._spectrum(), x)

    def root(self) -> Partial:
        places, spectrum = np.arange(self.size), root(self._spectrum())
        if self.size <= _KERNELS:
            return Explicit(self.between(places[:, None], places)).root()
        is_long = _REACH * self.length > self.size
        if self.shape != "gaussian" or not (is_traced(is_long) or is_long):
            return Partial(_convolved, spectrum)
        span = (self.size - 1) / self.length + _REACH
        centres = span * np.linspace(0, 1, _KERNELS) - _REACH / 2
        kernels = namespace(span).exp(-((places[:, None] / self.length - centres) ** 2))
        kernels = kernels * (span / (_KERNELS - 1) / math.sqrt(math.pi / 2)) ** 0.5
        return Partial(_with_kernels, spectrum * ~is_long, kernels * is_long)


Factor: TypeAlias = Explicit | Equal | Stationary


def _times(matrix: Array, x: Array) -> Array:
    return (x.reshape(-1, x.shape[-1]) @ matrix.T).reshape(*x.shape[:-1], -1)


def _plus_sum(own: Array, common: Array, x: Array) -> Array:
    return own * x + common * x.sum(axis=-1, keepdims=True)


def _convolved(spectrum: Array, x: Array) -> Array:
    fft = namespace(spectrum, x).fft
    return fft.irfft(spectrum * fft.rfft(x, 2 * len(spectrum) - 2))


def _with_kernels(spectrum: Array, kernels: Array, x: Array) -> Array:
    return _convolved(spectrum, x)[..., : len(kernels)] + _times(kernels, x[..., :_KERNELS])


@pytree
class AxesBlock:
    """The correlation within one cause: the product of a factor for each of its axes."""

    factors: tuple[Factor, ...]
    causes: tuple[int, ...] = static(default=())

    elementwise = False
    correlates = True

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(factor.size for factor in self.factors)

    @property
    def matrix(self) -> Array:
        require_factorisable(
            math.prod(self.sizes),
            "This use of a correlation along axes needs that matrix, as linear, sweep and "
            "monte_carlo do not. Use those, or average the array down to fewer elements.",
        )
        each = [x.between(np.arange(x.size)[:, None], np.arange(x.size)) for x in self.factors]
        return functools.reduce(namespace(*each).kron, each)

    def apply(self, rows: Array) -> Array:
        return Kronecker(tuple(x.apply for x in self.factors), self.sizes, self.sizes)(rows)

    def root(self) -> Kronecker:
        widths = tuple(factor.width for factor in self.factors)
        return Kronecker(tuple(factor.root() for factor in self.factors), widths, self.sizes)

    def between(self, first: Array, second: Array) -> Array:
        """The coefficients of pairs of flat elements."""
        each = zip(self.factors, self._indices(first), self._indices(second), strict=True)
        return math.prod(factor.between(i, j) for factor, i, j in each)

    def _indices(self, elements: Array) -> list[Array]:
        sizes = self.sizes
        return [elements // math.prod(sizes[n + 1 :]) % size for n, size in enumerate(sizes)]

    def among(self, picks: np.ndarray, values: np.ndarray) -> np.ndarray:
        """R·a at the places of a's non-zeros, for many sparse vectors a: (vectors, slots).

        Those that differ only by a shift, as the rows of a filter do, share one small matrix.
        """
        slots, size, mixed = picks.shape[1], math.prod(self.sizes), np.empty(values.shape)
        if slots**2 > 4 * WORKING_ELEMENTS:
            groups = list(np.arange(len(picks))[:, None])
        else:
            layouts: Array = 0
            for factor, index in zip(self.factors, self._indices(picks), strict=True):
                shift = 0 if isinstance(factor, Explicit) else index[:, :1]
                layouts = layouts * 2 * factor.size + index - shift
            order = np.lexsort(layouts.T)
            groups = np.split(order, 1 + np.flatnonzero(np.diff(layouts[order], axis=0).any(1)))
        for group in groups:
            first = picks[group[0]]
            if slots**2 <= min(4 * WORKING_ELEMENTS, 4 * size * len(group)):
                mixed[group] = values[group] @ self.between(first[:, None], first)
                continue
            for row in group:
                whole = np.bincount(picks[row], values[row], size)[:, None]
                mixed[row] = self.apply(whole)[picks[row], 0]
        return mixed


AnyBlock: TypeAlias = CorrelationBlock | AxesBlock


@pytree
class StatedCorrelation:
    """What `correlation=` says, until its source is part of an array. See `along_axes`."""

    # Each is a number, a matrix or a `Decay`.
    parts: tuple[Any, ...]
    # Their axes by name or number, or None for the whole array; and the labels of a matrix.
    keys: tuple[str | int | None, ...] = static()
    labels: tuple[Any, ...] = static()


def matrix_root(matrix: Array) -> Array:
    """The symmetric square root, which exists for singular matrices too, unlike Cholesky's."""
    return _traced_root(matrix) if isinstance(matrix, jax.Array) else _root_and_basis(matrix)[0]


def _root_and_basis(matrix: Array) -> tuple[Array, Array, Array]:
    xp = namespace(matrix)
    values, vectors = xp.linalg.eigh(matrix)
    noise = 8 * EPSILON * matrix.shape[-1] * values[..., -1:]
    roots = xp.sqrt(xp.where(values > noise, values, 0.0))
    return (vectors * roots[..., None, :]) @ xp.swapaxes(vectors, -1, -2), roots, vectors


@jax.custom_jvp
def _traced_root(matrix: Array) -> Array:
    return _root_and_basis(matrix)[0]


@_traced_root.defjvp
@lenient
def _traced_root_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    # The derivative of eigh is not finite where eigenvalues coincide, as they do at r = 0.
    result, roots, vectors = _root_and_basis(primals[0])
    back = jnp.swapaxes(vectors, -1, -2)
    sums = roots[..., :, None] + roots[..., None, :]
    return result, vectors @ (back @ tangents[0] @ vectors * (sums > 0) / nonzero(sums)) @ back
