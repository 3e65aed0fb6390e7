"""The dimensions of a model's outputs, from how they scale (Buckingham's argument).

If every input with a length in it is scaled as though the metre were halved, an output with a
dimension changes by a fixed power of 2. No other function does. This needs no table of operations,
so it is the fallback for solvers, transforms and code that is not JAX.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import jax
import numpy as np

from autounc._doubts import WithheldDoubts, quietly
from autounc._errors import last_failure
from autounc._joint.joint import from_flat
from autounc._model.outputs import Outputs
from autounc._units.si import BASES, Dimension

Point = Mapping[int, np.ndarray]

# Scaling by 2 is exact in sums and products. Roots and logarithms leave about this much.
ROUNDING = 1e-12
# A loop may stop at a tolerance of its own, and code that is not JAX may round what it returns.
SOLVER_TOLERANCE = 1e-5
# From a fixed start, a solver may lose its root when the inputs double. It then gets this step.
_GENTLE = 1 / 64
# Powers are halves, thirds and so on, up to sixths.
_GRID = 60
# An output that moves by more than this share when the inputs move by `ROUNDING` is noise.
_NOISE = 1e-3
# Each input that may be to blame costs two calls of the model, and a message has room for few.
_MOST_SUSPECTS = 50


@dataclasses.dataclass(frozen=True, kw_only=True)
class Probe:
    """A model in SI that can be evaluated at any point, even one far from the estimates."""

    at: Callable[[Point], np.ndarray]
    # Where to try it, best first: flat values for the inputs that may be moved.
    points: Callable[[], Iterator[Point]]
    dimensions: Mapping[int, Dimension]
    outputs: Outputs
    iterates: bool
    # False where the estimates are traced, and the points are made up.
    is_actual: bool

    @property
    def tolerance(self) -> float:
        return SOLVER_TOLERANCE if self.iterates else ROUNDING

    def elements(self, point: Point) -> np.ndarray:
        """The outputs, a complex one as one element. Failures give NaN, and no warning."""
        try:
            with np.errstate(all="ignore"), quietly(), WithheldDoubts(), jax.core.eval_context():
                flat = self.at(point).reshape(self.outputs.size)
        except Exception:  # If it fails at the estimates too, the method that runs it will say why.
            flat = np.full(self.outputs.size, np.nan)
        last_failure.set(None)
        pieces = [
            from_flat(flat[start : start + leaf.size], leaf.shape, leaf.is_complex).reshape(-1)
            for leaf, start in self.outputs.leaves()
        ]
        return np.concatenate(pieces)

    @functools.cached_property
    def near_estimates(self) -> np.ndarray:
        return self.elements(next(self.points()))

    def spans(self) -> list[slice]:
        """Where each output array lies among the `elements`."""
        sizes = [leaf.size // (1 + leaf.is_complex) for leaf, _ in self.outputs.leaves()]
        return [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes), strict=True)]


class Clash(NamedTuple):
    """An element that has no dimension, and the inputs that are to blame."""

    element: int
    inputs: list[int]


def output_dimensions(probe: Probe) -> np.ndarray | Clash:
    """The powers, (elements, bases). An element that is 0 or NaN wherever it is tried has NaN."""
    spans = probe.spans()
    found = np.full((spans[-1].stop, len(BASES)), np.nan)
    for point in probe.points():
        with np.errstate(all="ignore"):
            powers = _powers_at(probe, point, np.isnan(found.sum(axis=1)))
        if isinstance(powers, Clash):
            return powers
        found = np.where(np.isnan(found).any(axis=1, keepdims=True), powers, found)
        if all(np.isfinite(found[span]).all(axis=1).any() for span in spans):
            break
    for span in spans:
        # Zeros take the dimension of the rest of their array, if that has only one.
        known = found[span][np.isfinite(found[span]).all(axis=1)]
        if len(known) and (known == known[0]).all():
            found[span] = known[0]
    return found + 0.0


def flat_inputs(probe: Probe, powers: np.ndarray, stated: Point) -> Iterator[int]:
    """The inputs that lie beyond a bare threshold or a table's end, which scaling by 2 misses.

    An output that such an input does not move is tried again in a system of units in which the
    input has about the number that was `stated`, since that is what the constants were meant for.
    """
    point, y = next(probe.points()), probe.near_estimates
    for number in [n for n in point if any(probe.dimensions[n])][:_MOST_SUSPECTS]:
        base = int(np.flatnonzero(probe.dimensions[number])[0])
        ratio = (abs(stated[number]).max() or 1.0) / (abs(point[number]).max() or 1.0)
        doublings = math.log2(ratio) / probe.dimensions[number][base]
        if not 1 < abs(doublings) < math.inf:
            continue
        is_flat = probe.elements({**point, number: point[number] * (1 + _NOISE)}) == y
        if is_flat.any():
            scale = 2.0 ** math.copysign(math.ceil(abs(doublings)), doublings)
            rescaled = {n: x * scale ** probe.dimensions[n][base] for n, x in point.items()}
            far = probe.elements(rescaled)
            expected = np.where(y == 0, 0, y * scale ** powers[:, base])
            if (is_flat & np.isfinite(far) & (abs(far - expected) > _NOISE * abs(expected))).any():
                yield number


def _powers_at(probe: Probe, point: Point, wanted: np.ndarray) -> np.ndarray | Clash:
    y = probe.elements(point)
    powers = np.zeros((len(y), len(BASES)))
    bases = [n for n in range(len(BASES)) if any(probe.dimensions[x][n] for x in point)]
    if not bases:
        return powers
    if not np.isfinite(y).any():
        return powers * np.nan
    noise = _noise(probe, point, y)
    clear = wanted & np.isfinite(y) & (noise < _NOISE * abs(y))
    for base in bases if clear.any() else ():
        exponents = {number: probe.dimensions[number][base] for number in point}
        law = _scaling(probe, point, exponents, y, noise, 1.0)
        if (clear & ~law.holds).any() and (probe.iterates or not law.is_finite[clear].all()):
            gentle = _scaling(probe, point, exponents, y, noise, _GENTLE)
            law = _Scaling(*(np.where(law.holds, a, b) for a, b in zip(law, gentle, strict=True)))
        # At a made-up point, an exponent that is an input is made up too.
        failed = clear & ~law.holds & law.is_finite & (probe.is_actual | ~law.is_power)
        if failed.any():
            element = int(failed.argmax())
            return Clash(element, _to_blame(probe, point, y, noise, element))
        powers[:, base] = np.where(law.holds, law.power, np.nan)
    return np.where(clear[:, None], powers, np.nan)


def _noise(probe: Probe, point: Point, y: np.ndarray) -> np.ndarray:
    """How far rounding can move each output, cancellation included."""
    random, changes = np.random.default_rng(0), []
    for _ in range(2):
        shaken = {
            number: x * (1 + ROUNDING * random.uniform(-1, 1, x.shape))
            for number, x in point.items()
            if any(probe.dimensions[number])
        }
        changes.append(abs(probe.elements({**point, **shaken}) - y))
    return np.fmax(*changes) + ROUNDING * abs(y)


class _Scaling(NamedTuple):
    """For each element: the nearest power, and whether the output follows that one, or any."""

    power: np.ndarray
    holds: np.ndarray
    is_power: np.ndarray
    is_finite: np.ndarray


def _scaling(
    probe: Probe,
    point: Point,
    exponents: Mapping[int, float],
    y: np.ndarray,
    noise: np.ndarray,
    step: float,
) -> _Scaling:
    up, down = (
        probe.elements({n: x * 2.0 ** (way * exponents.get(n, 0)) for n, x in point.items()})
        for way in (step, -step)
    )
    exact = np.log2(abs(up / y)) / step

    def follows(power: np.ndarray, size: np.ndarray) -> np.ndarray:
        scale = 2.0 ** (step * power)
        gap = np.maximum(abs(up / scale - y), abs(down * scale - y))
        return gap <= noise + probe.tolerance * step * size

    power = np.round(exact * _GRID) / _GRID
    holds = follows(power, abs(y))
    for span in probe.spans() if probe.iterates and not holds.all() else ():
        # A solver's error is a share of the largest element, and swamps those that are near 0.
        largest = span.start + np.nan_to_num(abs(y[span])).argmax()
        excused = ~holds[span] & follows(power[largest], abs(y[largest]))[span] & holds[largest]
        power[span] = np.where(excused, power[largest], power[span])
        holds[span] |= excused
    return _Scaling(power, holds, follows(exact, abs(y)), np.isfinite(up) & np.isfinite(down))


def _to_blame(
    probe: Probe, point: Point, y: np.ndarray, noise: np.ndarray, element: int
) -> list[int]:
    """The inputs that move the output, less those that are only a factor of the whole."""
    step = _GENTLE * 8 if probe.iterates else 1.0
    laws = {
        n: _scaling(probe, point, {n: 1.0}, y, noise, step) for n in list(point)[:_MOST_SUSPECTS]
    }
    moving = [n for n, law in laws.items() if law.power[element] or not law.holds[element]]
    return [n for n in moving if not laws[n].holds[element]] or moving or list(point)
