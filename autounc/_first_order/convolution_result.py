"""The result of `convolution`."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from autounc._arguments import IntervalKind, Limits, PerOutput
from autounc._arrays import Array, keyword_pytree, pytree
from autounc._errors import InputError
from autounc._first_order.flat import FlatFirstOrder
from autounc._first_order.result import FirstOrder
from autounc._inputs.joint import Entry, Joint
from autounc._model.outputs import Outputs
from autounc._results.curves import KnotCurve, Knots
from autounc._results.distributed import Distributed, FlatDistributed
from autounc._results.flat import Method
from autounc._results.regions import Metric


@keyword_pytree
class FlatConvolution(FlatDistributed):
    first: FlatFirstOrder
    knots: tuple[Knots, ...]
    # The probability that lies beyond the grid, on which no quantile can be read.
    unresolved: Array

    @classmethod
    def of(cls, first: FlatFirstOrder, knots: tuple[Knots, ...], unresolved: Array) -> Self:
        return cls(
            value=first.value,
            u=first.u,
            joint=first.joint,
            outputs=first.outputs,
            method=Method.CONVOLUTION,
            warnings=first.warnings,
            first=first,
            knots=knots,
            unresolved=unresolved,
        )

    @property
    def curve(self) -> KnotCurve:
        return KnotCurve(self.knots)

    def _require_resolved(self, tail: Array) -> None:
        if np.min(tail) < 4 * self.unresolved.max():
            raise InputError(
                f"A tail of {np.min(tail):.2g} lies beyond what convolution resolves for these "
                f"sources, which is {4 * self.unresolved.max():.1g}. Ask for less coverage."
            )

    def quantile(self, p: Array) -> Array:
        self._require_resolved(np.minimum(p, 1 - p))
        return super().quantile(p)

    def interval(self, p: Array, kind: IntervalKind = "symmetric") -> tuple[Array, Array]:
        self._require_resolved((1 - p) / 2)
        return super().interval(p, kind)

    def scaled_covariance(self) -> tuple[Array, Array]:
        return self.first.scaled_covariance()

    def region_factor(self, metric: Metric, p: float) -> float:
        raise InputError(
            "convolution knows each output's distribution, but not their joint one. Take a region "
            "from monte_carlo, or from .first_order."
        )

    def carried(self, entries: Sequence[Entry]) -> Joint:
        return self.first.carried(entries)

    def _fields_at(self, outputs: Outputs, places: np.ndarray) -> dict[str, Any]:
        return super()._fields_at(outputs, places) | {
            "first": self.first.selected(outputs, places),
            "knots": tuple(self.knots[place] for place in places),
            "unresolved": self.unresolved[places],
        }


@pytree
class Convolution(Distributed[FlatConvolution]):
    """The exact distribution of each output of the linearised model.

    `.value`, `.u` and `.covariance` are those of first order; intervals and k are not.
    """

    @property
    def first_order(self) -> FirstOrder:
        """The result of `linear` for the same model, with its sensitivities and dof."""
        return FirstOrder(self._flat.first)

    def pdf(self, x: Limits) -> PerOutput:
        """The density at x; or, where every source is discrete, the probability of x.

        Args:
            x: As for `cdf`.
        """
        points, here = self._points(x), self._flat.on_host()
        each = [_density(knots, points[..., n]) for n, knots in enumerate(here.knots)]
        return self._structured(np.stack(each, axis=-1))


def _density(knots: Knots, x: Array) -> Array:
    widths, masses = np.diff(knots.x), np.diff(knots.p)
    if not masses[widths > 0].any():
        return knots.cdf(x) - knots.cdf(x, strictly=True)
    wide = widths > 0
    middles = (knots.x[:-1] + widths / 2)[wide]
    return np.interp(x, middles, masses[wide] / widths[wide], left=0.0, right=0.0)
