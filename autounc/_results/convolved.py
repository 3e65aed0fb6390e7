"""The result of `convolution`."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from autounc._arrays import Array, pytree
from autounc._errors import InputError
from autounc._inputs.joint import Entry, Joint
from autounc._results.curves import KnotCurve, Knots
from autounc._results.distributed import Distributed
from autounc._results.first_order import FirstOrder
from autounc._results.regions import Region


@pytree
class Convolution(Distributed):
    """The exact distribution of each output of the linearised model.

    `.value`, `.u` and `.covariance` are those of first order; intervals and k are not.
    """

    _first: FirstOrder
    _knots: tuple[Knots, ...]
    # The probability that lies beyond the grid, on which no quantile can be read.
    _unresolved: Array

    _title = "convolution"

    @classmethod
    def _of(
        cls, _first: FirstOrder, _knots: tuple[Knots, ...], _unresolved: Array
    ) -> "Convolution":
        common = (_first._value, _first._u, _first._joint, _first._outputs, _first._warnings)
        return cls(*common, _first, _knots, _unresolved)

    @property
    def first_order(self) -> FirstOrder:
        """The result of `linear` for the same model, with its sensitivities and dof."""
        return self._first

    def pdf(self, x: Any) -> Any:
        """The density at x; or, where every source is discrete, the probability of x."""
        points, here = self._flat_argument(x), self._on_host()
        each = [_density(knots, points[..., n]) for n, knots in enumerate(here._knots)]
        return self._outputs.build(np.stack(each, axis=-1))

    @property
    def _curve(self) -> KnotCurve:
        return KnotCurve(self._knots)

    def _require_resolved(self, tail: Array) -> None:
        if np.min(tail) < 4 * self._unresolved.max():
            raise InputError(
                f"A tail of {np.min(tail):.2g} lies beyond what convolution resolves for these "
                f"sources, which is {4 * self._unresolved.max():.1g}. Ask for less coverage."
            )

    def _quantile(self, p: Array) -> Array:
        self._require_resolved(np.minimum(p, 1 - p))
        return super()._quantile(p)

    def _interval(self, p: Array, kind: str) -> tuple[Array, Array]:
        self._require_resolved((1 - p) / 2)
        return super()._interval(p, kind)

    def _scaled_covariance(self) -> tuple[Array, Array]:
        return self._first._scaled_covariance()

    def _region_factor(self, region: Region) -> float:
        raise InputError(
            "convolution knows each output's distribution, but not their joint one. Take a region "
            "from monte_carlo, or from .first_order."
        )

    def _carried(self, entries: Sequence[Entry]) -> Joint:
        return self._first._carried(entries)

    def __getitem__(self, key: Any) -> "Convolution":
        return dataclasses.replace(super().__getitem__(key), _first=self._first[key])

    def _selected(self, places: np.ndarray) -> dict[str, Any]:
        knots = tuple(self._knots[place] for place in places)
        return {"_knots": knots, "_unresolved": self._unresolved[places]}


def _density(knots: Knots, x: Array) -> Array:
    widths, masses = np.diff(knots.x), np.diff(knots.p)
    if not masses[widths > 0].any():
        return knots.cdf(x) - knots.cdf(x, strictly=True)
    wide = widths > 0
    middles = (knots.x[:-1] + widths / 2)[wide]
    return np.interp(x, middles, masses[wide] / widths[wide], left=0.0, right=0.0)
