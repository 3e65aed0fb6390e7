"""The result of `second_order`."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from autounc._arrays import Array, namespace, pytree, root, static
from autounc._errors import InputError
from autounc._inputs.copula import matrix_root
from autounc._inputs.joint import Entry, Joint
from autounc._results.chaining import carried, unit_normal
from autounc._results.first_order import FirstOrder


@pytree
class SecondOrder(FirstOrder):
    """A first-order result whose covariance has the GUM's higher-order terms added.

    `.value` stays the model at the estimates, and `.dof` that of first order.
    """

    # Derivatives in the whitened inputs, divided by `_scale`: f_i, f_ij and f_ijj.
    _slopes: Array
    _curvatures: Array
    _thirds: Array
    _scale: Array
    _variables: tuple[str, ...] = static()

    @property
    def bias(self) -> Any:
        """How far the mean of each output lies above `.value`: ½·tr(Hessian·H)."""
        trace = namespace(self._curvatures).einsum("...iim->...m", self._curvatures)
        return self._outputs.build(self._scale * trace / 2)

    def part(self, kind: str) -> Self:
        """Refused, since higher-order terms mix the kinds."""
        raise InputError("Second-order terms mix random and systematic sources. Use linear.")

    @property
    def _pair_variances(self) -> Array:
        """What each ordered pair of inputs adds to u²/scale²: (inputs, inputs, outputs)."""
        return self._curvatures**2 / 2 + self._slopes[:, None, :] * self._thirds

    @property
    def _scaled_variance(self) -> Array:
        return (self._slopes**2).sum(axis=0) + self._pair_variances.sum(axis=(0, 1))

    @functools.cached_property
    def _added_covariance(self) -> Array:
        curvatures = self._curvatures.reshape(-1, self._outputs.size)
        cross = self._slopes.T @ self._thirds.sum(axis=1)
        return (curvatures.T @ curvatures + cross + cross.T) / 2

    def _with_u(self) -> Self:
        return dataclasses.replace(self, _u=self._scale * root(self._scaled_variance))

    def _scaled_covariance(self) -> tuple[Array, Array]:
        return self._slopes.T @ self._slopes + self._added_covariance, self._scale

    def _carried(self, entries: Sequence[Entry]) -> Joint:
        """What the terms add is one more cause. What they take away shrinks all causes alike."""
        self._require_concrete("as_inputs of a second-order result")
        variances, axes = np.linalg.eigh(self._added_covariance)
        added = (axes * np.sqrt(np.maximum(variances, 0.0))).T
        rows = np.concatenate([self._component_matrix / self._scale, added])
        if variances.min() < 0:
            larger = self._slopes.T @ self._slopes + added.T @ added
            shrink = np.linalg.pinv(matrix_root(larger), 1e-7, hermitian=True)
            rows = rows @ shrink @ matrix_root(self._scaled_covariance()[0])
        causes = (*self._joint.causes, unit_normal(len(added)))
        return carried(entries, dataclasses.replace(self._joint, causes=causes), rows * self._scale)

    def _selected(self, places: np.ndarray) -> dict[str, Any]:
        fields = ("_slopes", "_curvatures", "_thirds", "_scale")
        return super()._selected(places) | {f: getattr(self, f)[..., places] for f in fields}
