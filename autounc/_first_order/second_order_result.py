"""The result of `second_order`."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from autounc._arguments import Kind, PerOutput
from autounc._arrays import (
    Array,
    is_traced,
    keyword_pytree,
    namespace,
    nonzero,
    pytree,
    root,
    static,
)
from autounc._errors import InputError
from autounc._first_order.flat import FlatFirstOrder
from autounc._first_order.result import FirstOrder
from autounc._inputs.components import mix
from autounc._inputs.copula import matrix_root
from autounc._inputs.identity import derived_number
from autounc._inputs.joint import Entry, Joint
from autounc._inputs.pointwise import entry_u
from autounc._inputs.whitening import source_shapes, whitening
from autounc._model.outputs import Outputs
from autounc._results.chaining import carried, unit_normal

# With more outputs than this, a part that is selected is passed on without regard to the rest.
_MOST_PASSED_TOGETHER = 1000


def varied_entries(joint: Joint) -> list[int]:
    """The inputs whose u is not known to be 0."""
    return [n for n in joint.uncertain if is_traced(u := entry_u(joint, n)) or u.any()]


@pytree
class ShapedSources:
    """What the independent sources that are not normal add to the terms for normal ones."""

    # (sources, 3, outputs): the first three derivatives along each, in its u, divided by `scale`.
    derivatives: Array
    # (sources, 2): its third and fourth cumulants.
    cumulants: Array
    # The variable that it moves most, whose row of a budget it joins.
    owners: Array

    def _pairs(self) -> list[tuple[Array, Array]]:
        """Each source's covariance of two outputs is the sum of a·b over these, made symmetric."""
        first, second, third = (self.derivatives[:, order] for order in range(3))
        skew, excess = self.cumulants[:, :1], self.cumulants[:, 1:]
        return [(first, skew * second + excess * third / 3), (second, excess * second / 4)]

    @property
    def variances(self) -> Array:
        return sum(a * b for a, b in self._pairs())

    @property
    def covariance(self) -> Array:
        product: Array = sum(a.T @ b for a, b in self._pairs())
        return (product + product.T) / 2

    @property
    def linear_part(self) -> Array:
        """What the higher terms add to each output's covariance with the source."""
        skew, excess = self.cumulants[:, :1], self.cumulants[:, 1:]
        return skew * self.derivatives[:, 1] / 2 + excess * self.derivatives[:, 2] / 6


@keyword_pytree
class FlatSecondOrder(FlatFirstOrder):
    # Derivatives in the whitened inputs, divided by `scale`: f_i, f_ij and f_ijj.
    slopes: Array
    curvatures: Array
    thirds: Array
    scale: Array
    variables: tuple[str, ...] = static()
    shaped: ShapedSources | None = None
    # In a part of a result: its share of the `_loadings` of the whole, so that parts agree.
    passed_on: Array | None = None

    def part(self, kind: Kind) -> Self:
        raise InputError("Second-order terms mix random and systematic sources. Use linear.")

    @property
    def pair_variances(self) -> Array:
        """What each ordered pair of inputs adds to u²/scale²: (inputs, inputs, outputs)."""
        normal = self.curvatures**2 / 2 + self.slopes[:, None, :] * self.thirds
        if self.shaped is None:
            return normal
        size = len(self.slopes)
        owed = (np.arange(size)[:, None] == self.shaped.owners) @ self.shaped.variances
        return normal + np.eye(size)[:, :, None] * owed

    @property
    def scaled_variance(self) -> Array:
        return (self.slopes**2).sum(axis=0) + self.pair_variances.sum(axis=(0, 1))

    @functools.cached_property
    def _added_covariance(self) -> Array:
        curvatures = self.curvatures.reshape(-1, self.outputs.size)
        cross = self.slopes.T @ self.thirds.sum(axis=1)
        normal = (curvatures.T @ curvatures + cross + cross.T) / 2
        return normal if self.shaped is None else normal + self.shaped.covariance

    def with_u(self) -> Self:
        return dataclasses.replace(self, u=self.scale * root(self.scaled_variance))

    def scaled_covariance(self) -> tuple[Array, Array]:
        return self.slopes.T @ self.slopes + self._added_covariance, self.scale

    @functools.cached_property
    def _loadings(self) -> np.ndarray:
        """Components on the causes, and then on the products of pairs of whitened variables.

        Those products are the same quantities for every model of these inputs. The expansion is cut
        short, so at the end the components are adjusted to give this result's covariance exactly.
        """
        joint, own = self.joint, self.component_matrix / self.scale
        if not self.variables:
            return own
        gained = whitening(joint, varied_entries(joint)).rotation.T @ self.thirds.sum(axis=1) / 2
        if self.shaped is not None:
            gained[source_shapes(joint).rows] += self.shaped.linear_part
        roots = [np.linalg.pinv(matrix_root(b.matrix), 1e-7, hermitian=True) for b in joint.blocks]
        own = own + mix(joint, gained, roots)
        rooted = mix(joint, own, [matrix_root(block.matrix) for block in joint.blocks])
        wanted, first = self.scaled_covariance()[0], rooted.T @ rooted
        i, j = np.triu_indices(len(self.slopes))
        products = self.curvatures[i, j] * np.where(i == j, 0.5**0.5, 1.0)[:, None]
        products = products @ _change_of_covariance(products.T @ products, wanted - first)
        rows = np.concatenate([own, products])
        rows = rows @ _change_of_covariance(first + products.T @ products, wanted)
        # Where the expansion gives an impossible covariance, at least each u is kept.
        own, products = np.split(rows, [len(own)])
        found = (own * mix(joint, own, [block.matrix for block in joint.blocks])).sum(axis=0)
        return rows * root(np.diag(wanted) / nonzero(found + (products**2).sum(axis=0)))

    def carried(self, entries: Sequence[Entry]) -> Joint:
        """The products of pairs of inputs are one more cause."""
        self.concrete("as_inputs of a second-order result")
        joint = self.joint
        rows = self._loadings if self.passed_on is None else self.passed_on
        if count := len(rows) - joint.cause_offsets[-1]:
            rotation = whitening(joint, varied_entries(joint)).rotation.round(9) + 0.0
            own = derived_number([cause.key for cause in joint.causes], rotation)
            products = dataclasses.replace(unit_normal(count), identity=np.array([own, 0.0, 0.0]))
            joint = dataclasses.replace(joint, causes=(*joint.causes, products))
        return carried(entries, joint, rows * self.scale)

    def _fields_at(self, outputs: Outputs, places: np.ndarray) -> dict[str, Any]:
        own = {
            f: getattr(self, f)[..., places] for f in ("slopes", "curvatures", "thirds", "scale")
        }
        if self.shaped is not None:
            chosen = self.shaped.derivatives[..., places]
            own["shaped"] = dataclasses.replace(self.shaped, derivatives=chosen)
        passed_on = self.passed_on
        if passed_on is None and self._can_be_passed_whole():
            passed_on = self.on_host()._loadings
        own["passed_on"] = None if passed_on is None else passed_on[..., places]
        return super()._fields_at(outputs, places) | own

    def _can_be_passed_whole(self) -> bool:
        small = self.outputs.size <= _MOST_PASSED_TOGETHER and not self.mapped_axes
        return small and not is_traced(self) and bool(np.isfinite(self.u).all())


def _change_of_covariance(found: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The matrix that turns components with one covariance into those with another, or nearly."""
    size = nonzero(np.sqrt(np.diag(found)))
    found, wanted = (matrix / size / size[:, None] for matrix in (found, wanted))
    change = np.linalg.pinv(matrix_root(found), 1e-7, hermitian=True) @ matrix_root(wanted)
    return change * size / size[:, None]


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
