"""The result of `second_order`."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from autounc._arguments import (
    Kind,
    PerOutput,
)
from autounc._arrays import Array, keyword_pytree, namespace, pytree, root, static
from autounc._errors import InputError
from autounc._first_order.flat import FlatFirstOrder
from autounc._first_order.result import FirstOrder
from autounc._inputs.copula import matrix_root
from autounc._inputs.joint import Entry, Joint
from autounc._model.outputs import Outputs
from autounc._results.chaining import carried, unit_normal


@keyword_pytree
class FlatSecondOrder(FlatFirstOrder):
    # Derivatives in the whitened inputs, divided by `scale`: f_i, f_ij and f_ijj.
    slopes: Array
    curvatures: Array
    thirds: Array
    scale: Array
    variables: tuple[str, ...] = static()

    def part(self, kind: Kind) -> Self:
        raise InputError("Second-order terms mix random and systematic sources. Use linear.")

    @property
    def pair_variances(self) -> Array:
        """What each ordered pair of inputs adds to u²/scale²: (inputs, inputs, outputs)."""
        return self.curvatures**2 / 2 + self.slopes[:, None, :] * self.thirds

    @property
    def scaled_variance(self) -> Array:
        return (self.slopes**2).sum(axis=0) + self.pair_variances.sum(axis=(0, 1))

    @functools.cached_property
    def _added_covariance(self) -> Array:
        curvatures = self.curvatures.reshape(-1, self.outputs.size)
        cross = self.slopes.T @ self.thirds.sum(axis=1)
        return (curvatures.T @ curvatures + cross + cross.T) / 2

    def with_u(self) -> Self:
        return dataclasses.replace(self, u=self.scale * root(self.scaled_variance))

    def scaled_covariance(self) -> tuple[Array, Array]:
        return self.slopes.T @ self.slopes + self._added_covariance, self.scale

    def carried(self, entries: Sequence[Entry]) -> Joint:
        """What the terms add is one more cause. What they take away shrinks all causes alike."""
        self.concrete("as_inputs of a second-order result")
        variances, axes = np.linalg.eigh(self._added_covariance)
        added = (axes * np.sqrt(np.maximum(variances, 0.0))).T
        rows = np.concatenate([self.component_matrix / self.scale, added])
        if variances.min() < 0:
            larger = self.slopes.T @ self.slopes + added.T @ added
            shrink = np.linalg.pinv(matrix_root(larger), 1e-7, hermitian=True)
            rows = rows @ shrink @ matrix_root(self.scaled_covariance()[0])
        causes = (*self.joint.causes, unit_normal(len(added)))
        return carried(entries, dataclasses.replace(self.joint, causes=causes), rows * self.scale)

    def _fields_at(self, outputs: Outputs, places: np.ndarray) -> dict[str, Any]:
        own = ("slopes", "curvatures", "thirds", "scale")
        return super()._fields_at(outputs, places) | {f: getattr(self, f)[..., places] for f in own}


@pytree
class SecondOrder(FirstOrder):
    """A first-order result whose covariance has the GUM's higher-order terms added.

    `.value` stays the model at the estimates, and `.dof` that of first order. There is no
    `.part`, since the higher-order terms mix the kinds.
    """

    _flat: FlatSecondOrder

    @property
    def bias(self) -> PerOutput:
        """How far the mean of each output lies above `.value`: ½·tr(Hessian·H)."""
        flat = self._flat
        trace = namespace(flat.curvatures).einsum("...iim->...m", flat.curvatures)
        return self._structured(flat.scale * trace / 2)
