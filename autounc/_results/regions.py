"""Coverage regions for several outputs (JCGM 102 6.5 and 7.7)."""

import functools
from typing import Any

import numpy as np

from autounc._arguments import Limits, RegionShape
from autounc._arrays import EPSILON, Array, frozen, keyword_pytree, nonzero, pytree, special, static
from autounc._errors import InputError
from autounc._joint.student import student_quantile
from autounc._model.outputs import Outputs
from autounc._stated.labels import axes_of

# Directions with less variance than this, in units of u², are relations among the outputs.
_FLAT = 1e-13


@pytree
class Metric:
    """Distances from the estimates in units of u: for an ellipsoid, or with no r, for a box."""

    centre: Array
    u: Array
    correlation: Array

    @functools.cached_property
    def _axes(self) -> tuple[np.ndarray, np.ndarray]:
        """The variances along the principal axes, in units of u², and those axes."""
        alive = self.u > 0
        return np.linalg.eigh(self.correlation * np.outer(alive, alive))

    @property
    def dimensions(self) -> int:
        """Outputs that are exact, or follow from the others, add no dimension."""
        if self.correlation is None:
            return int(np.count_nonzero(self.u))
        return int((self._axes[0] > _FLAT * len(self.u)).sum())

    def distance(self, flat: np.ndarray) -> np.ndarray:
        """The least k at which each point is inside."""
        # The outputs go first, since NumPy is slow along a short last axis.
        points, exact = np.reshape(flat, (-1, len(self.u))).T, self.u == 0
        scaled = (points - self.centre[:, None]) / nonzero(self.u)[:, None]
        off = (abs(scaled[exact]) > 4 * EPSILON * abs(self.centre[exact, None])).any(axis=0)
        scaled[exact] = 0.0
        if self.correlation is None:
            distance = abs(scaled).max(axis=0)
        else:
            variances, axes = self._axes
            rounding = (4 * EPSILON * self.centre / nonzero(self.u)) ** 2 @ (self.u > 0)
            least = _FLAT * len(variances) + rounding
            whitened = (axes / np.sqrt(np.maximum(variances, least))).T @ scaled
            distance = np.sqrt(np.einsum("ij,ij->j", whitened, whitened))
        return np.where(off, np.inf, distance).reshape(np.shape(flat)[:-1])


@keyword_pytree
class Region:
    """An ellipsoid, (y − ŷ)ᵀV⁻¹(y − ŷ) ≤ k², or a box, |y − ŷ| ≤ k·u for every output.

    >>> import autounc as au
    >>> inputs = {"a": au.Normal(0, 1), "b": au.Normal(0, 1)}
    >>> region = au.linear(lambda a, b: (a, a + b), inputs).region(0.95)
    >>> print(f"{region.k:.3f}", region.contains((1.0, 2.0)), region.contains((2.0, -2.0)))
    2.448 True False
    """

    #: The coverage factor.
    k: float
    #: The coverage probability.
    p: float = static()
    #: Either "ellipsoid" or "box".
    shape: RegionShape = static()
    _metric: Metric
    _outputs: Outputs = static()

    def contains(self, point: Limits) -> Any:
        """Whether a point lies inside.

        Args:
            point: Structured like `.value`, or a flat vector. Leading axes hold several points,
                so `region.contains(result.samples)` works.
        """
        inside = self._metric.distance(self._flattened(point)) <= self.k
        return frozen(inside) if inside.shape else bool(inside)

    def _flattened(self, point: Any) -> np.ndarray:
        if isinstance(point, list | tuple) and all(np.isscalar(item) for item in point):
            point = np.array(point)
        is_flat = hasattr(point, "shape") and np.shape(point)[-1:] == self._metric.u.shape
        # Labels are matched to those of an array, or to the outputs' own keys.
        axes, keys = axes_of(point), self._outputs.keys
        labels = getattr(axes[-1], "labels", None) if axes else None
        by_label = axes and (not keys or (labels is not None and set(labels) == set(keys)))
        if is_flat and not by_label and not np.iscomplexobj(point) and len(self._outputs.shape) < 2:
            return np.asarray(point, dtype=float)
        return np.asarray(self._outputs.flatten("point", point))

    def __repr__(self) -> str:
        return f"Region(shape={self.shape!r}, p={self.p}, k={self.k:.4f})"


def first_order_factor(metric: Metric, p: float, dof: np.ndarray) -> float:
    """k for outputs with these dof; where they differ, the least holds for all."""
    count = max(metric.dimensions, 1)
    least = dof.min()
    if metric.correlation is None:
        return float(student_quantile(np.array(1 - (1 - p) / (2 * count)), least))
    if least > 1e12:
        return float(np.sqrt(special().chdtri(count, 1 - p)))
    left = least - count + 1
    if left <= 0:
        raise InputError(
            f"An ellipsoid in {count} dimensions needs more than {count - 1} degrees of freedom, "
            f'but there are {least:.3g}. Select fewer outputs, or use shape="box".'
        )
    return float(np.sqrt(count * least / left * special().fdtri(count, left, p)))
