"""Results that know each output's whole distribution."""

from abc import abstractmethod
from typing import TypeVar

import numpy as np

from autounc._arguments import IntervalKind, Limits, Numbers, PerOutput
from autounc._arrays import Array, keyword_pytree, namespace, pytree
from autounc._results.curves import KnotCurve, SampleCurve
from autounc._results.flat import FlatResult, interval_from
from autounc._results.result import Result
from autounc._stated.parameters import as_numbers, require


@keyword_pytree
class FlatDistributed(FlatResult):
    @property
    @abstractmethod
    def curve(self) -> SampleCurve | KnotCurve:
        """The distribution function of each output, from which the rest is read."""

    def quantile(self, p: Array) -> Array:
        values = self.curve.quantile(p)
        return namespace(values).moveaxis(values, 0, -1)

    def interval(self, p: Array, kind: IntervalKind = "symmetric") -> tuple[Array, Array]:
        if kind == "shortest":
            return self.each(lambda one: one.curve.shortest(p))
        return self.each(lambda one: interval_from(one.quantile, p, kind))

    def probability(self, low: Array, high: Array) -> Array:
        return self.each(lambda one: one.curve.cdf(high) - one.curve.cdf(low, strictly=True))


Distributed_co = TypeVar("Distributed_co", bound=FlatDistributed, covariant=True)


@pytree
class Distributed(Result[Distributed_co]):
    def cdf(self, x: Limits) -> PerOutput:
        """The probability of a value at or below x.

        Args:
            x: Structured like `.value`. One number serves every output, and leading axes give
                several points.
        """
        points = self._points(x)
        return self._structured(self._flat.each(lambda one: one.curve.cdf(points)))

    def quantile(self, p: Numbers) -> PerOutput:
        """The value at which the cdf reaches p.

        Args:
            p: Probabilities from 0 to 1, whose axes lead in what is returned.
        """
        q = require("p", as_numbers("p", p), lambda p: (p >= 0) & (p <= 1), "must be from 0 to 1")
        return self._structured(self._flat.each(lambda one: one.quantile(q)))

    def _points(self, x: Limits) -> Array:
        points = self._flat.outputs.flatten("x", x)
        return require("x", points, lambda x: ~np.isnan(x), "is not a number")
