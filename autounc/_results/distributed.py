"""Results that know each output's whole distribution."""

from typing import Any, ClassVar

import numpy as np

from autounc._arrays import Array, namespace, pytree
from autounc._inputs.parameters import as_numbers, require
from autounc._results.result import Result, interval_from


@pytree
class Distributed(Result):
    """Intervals and probabilities are read from a `SampleCurve` or a `KnotCurve`."""

    _curve: ClassVar[Any]

    def cdf(self, x: Any) -> Any:
        """The probability of a value at or below x, which is structured like `.value`.

        One number serves every output, and leading axes give several points.
        """
        points = self._flat_argument(x)
        return self._outputs.build(self._each(lambda result: result._curve.cdf(points)))

    def quantile(self, p: Any) -> Any:
        """The value at which the cdf reaches p. The axes of p lead."""
        p = require("p", as_numbers("p", p), lambda p: (p >= 0) & (p <= 1), "must be from 0 to 1")
        return self._outputs.build(self._each(lambda result: result._quantile(p)))

    def _flat_argument(self, x: Any) -> Array:
        points = self._outputs.flatten("x", x)
        return require("x", points, lambda x: ~np.isnan(x), "is not a number")

    def _quantile(self, p: Array) -> Array:
        values = self._curve.quantile(p)
        return namespace(values).moveaxis(values, 0, -1)

    def _interval(self, p: Array, kind: str) -> tuple[Array, Array]:
        if kind == "shortest":
            return self._each(lambda result: result._curve.shortest(p))
        return self._each(lambda result: interval_from(result._quantile, p, kind))

    def _probability(self, low: Array, high: Array) -> Array:
        return self._each(lambda one: one._curve.cdf(high) - one._curve.cdf(low, strictly=True))
