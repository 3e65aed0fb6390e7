"""The profile of χ² in one parameter, with the others fitted anew."""

import dataclasses
import functools
import itertools
from typing import NamedTuple

import numpy as np

from autounc._arrays import Array, norm, root, special
from autounc._errors import InputError
from autounc._inputs.readings.residuals import regressed
from autounc._joint.joint import Joint
from autounc._joint.propagation.components import input_components
from autounc._statistics.fitting import widths
from autounc._statistics.fitting.adjustment import (
    FlatCurve,
    Guess,
    Task,
    adjusted,
    factorised,
    linearised,
    linearised_with,
)
from autounc._statistics.fitting.least_squares import unit_columns

# A first-order interval is far from the true one if an end of that lies this many times as far from
# the estimate. For a ratio, the first means that the divisor has a relative u of a third.
FARTHER, NEARER = 3.0, 0.5
# That is checked only if the profile at the first-order end is outside these shares of 1.
_SUSPECT = 0.75, 1.4
# Of many parameters, those with the largest relative u are checked.
_MOST_CHECKED = 12
# Where an end is sought: closely at first, so as not to skip a pole. Past these it is infinite.
_DISTANCES = 2.0 ** np.concatenate([np.arange(-4, 1, 0.4), np.arange(1, 24)])


class Solution(NamedTuple):
    """A concrete fit, whose task states the scatter that was found."""

    task: Task
    at: Guess


class Profiles:
    """Distances are in half-widths of the first-order interval, and so are a profile's heights.

    For a linear curve the two are equal, so that the interval is ± k·u whatever the sources are.
    """

    def __init__(self, solution: Solution, model: FlatCurve, parameters: Joint, p: Array) -> None:
        self.task, self.at = solution
        self.model, self.parameters, self._p = model, parameters, p
        self.local = linearised(self.task, model, self.at)
        self.basis, self._spread = factorised(self.local.slopes)

    @functools.cached_property
    def _half_widths(self) -> np.ndarray:
        components = input_components(self.parameters)
        return components.u * special().stdtrit(components.dof, (1 + self._p) / 2)

    def _tangent(self, number: int) -> tuple[np.ndarray, float]:
        """To first order: how all parameters move at a distance of 1, and the root of χ²'s rise."""
        size = norm(self._spread[:, number])
        rise = self._half_widths[number] / size
        return self._spread[:, number] / size @ self._spread * rise, rise

    def _height(self, number: int, distance: float, start: Guess) -> tuple[float, Guess]:
        """The profile, and the fit there. It is infinite outside the domain; NaN with no fit."""
        task, (step, unit) = self.task, self._tangent(number)
        bounds = task.bounds.copy()
        bounds[:, number] = self.at.p[number] + distance * step[number]
        along = start.p + (bounds[0, number] - start.p[number]) / step[number] * step
        starts = (start._replace(p=np.clip(p, *bounds)) for p in (along, start.p))
        try:
            start = min(starts, key=self._rise)
            if not np.isfinite(self._rise(start)):
                return np.inf, start
            at, settled = adjusted(dataclasses.replace(task, bounds=bounds), self.model, start)
            height = root(self._rise(at)) / unit
        except InputError:  # The weights there are singular.
            return np.inf, start
        return height if settled or height < 1 else np.nan, at

    def _rise(self, at: Guess) -> float:
        """Of χ². Where widths follow the curve it is the integral of the slope at fixed widths.

        For counts that is the rise of the deviance, which χ² itself does not follow.
        """
        task, best = self.task, self.at
        misfit = linearised(task, self.model, at).misfit
        rise = (misfit - self.local.misfit) @ (misfit + self.local.misfit)
        if np.isfinite(rise) and widths.depends_on_value(task.data):
            rise, (nodes, weights) = 0.0, np.polynomial.legendre.leggauss(8)
            for share, weight in zip((nodes + 1) / 2, weights, strict=True):
                between = Guess(*(a + share * (b - a) for a, b in zip(best, at, strict=True)))
                local = linearised(task, self.model, between)
                rise -= weight * local.misfit @ local.slopes @ (at.p - best.p)
        return rise if np.isfinite(rise) else np.inf

    def _room(self, number: int, side: int) -> float:
        bound = self.task.bounds[int(side > 0), number]
        return abs(bound - self.at.p[number]) / self._half_widths[number]

    @np.errstate(all="ignore")
    def end(self, number: int, side: int) -> float:
        """Where the profile reaches 1, below the estimate for a `side` of −1 or above it for 1."""
        from scipy.optimize import brentq

        estimate, half, inside = self.at.p[number], self._half_widths[number], [(0.0, self.at)]
        if not half:
            return float(estimate)

        @functools.cache
        def excess(distance: float) -> float:
            start = max(x for x in inside if x[0] <= distance)[1]
            height, at = self._height(number, side * distance, start)
            if height < 1 and distance > inside[-1][0]:
                inside.append((distance, at))
            return float(np.fmin(height, 10.0)) - 1

        for distance in np.minimum(_DISTANCES, self._room(number, side)):
            if distance > inside[-1][0] and excess(distance) >= 0:
                return float(
                    estimate + side * half * brentq(excess, inside[-1][0], distance, xtol=1e-9)
                )
        return float(self.task.bounds[int(side > 0), number])

    @np.errstate(all="ignore")
    def far_from_linear(self) -> np.ndarray:
        """For each parameter, whether its first-order interval is far from that of the profile."""
        p, marks = self.at.p, np.zeros(len(self.at.p), bool)
        generic = np.random.default_rng(0).normal(size=len(p)) @ self._spread
        slopes = self.model.at(p + generic, self.at.x)[1]
        if np.allclose(slopes, self.local.curve_slopes, rtol=1e-3, atol=0.0):
            return marks
        vague = np.argsort(abs(p) / self._half_widths)[:_MOST_CHECKED]
        for number, side in itertools.product(vague, (-1, 1)):
            if not marks[number] and self._is_suspect(number, side):
                marks[number] = self._ends_far(number, side)
        return marks

    def _ends_far(self, number: int, side: int) -> bool:
        at = self.at
        for distance in (NEARER, 1.0, (1 + FARTHER) / 2, FARTHER):
            if distance > self._room(number, side):
                return False
            height, at = self._height(number, side * distance, at)
            if not height < 1:
                return distance == NEARER and height > 1
        return True

    def _is_suspect(self, number: int, side: int) -> bool:
        """By one Gauss–Newton step for the others, from the end of the first-order interval."""
        (step, unit), (p, x, _) = self._tangent(number), self.at
        if not abs(step[number]) > 1e-9 * abs(p[number]):  # Rounding would look like curvature.
            return False
        local = linearised_with(self.task, self.model, self.local.weighting, p + side * step, x)
        others = np.delete(unit_columns(local.slopes), number, axis=1)
        if not np.isfinite(local.misfit).all() or not np.isfinite(others).all():
            return True
        rise = norm(regressed(local.misfit, others)[0]) ** 2 - norm(self.local.misfit) ** 2
        return not _SUSPECT[0] < root(rise) / unit < _SUSPECT[1]
