"""The distribution of Σ c·e over independent sources (JCGM 100 G.1.4; EA-4/02 S9)."""

import collections
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from autounc._arguments import IntervalKind, Limits, PerOutput
from autounc._arrays import Array, keyword_pytree, norm, pytree
from autounc._errors import InputError, ModelError, listing
from autounc._first_order.linear import linear
from autounc._first_order.result import FirstOrder, FlatFirstOrder
from autounc._inputs.distributions import Normal, StudentT
from autounc._inputs.quantity import NamedInputs
from autounc._joint.correlation.copula import is_student_in_ensemble, needs_copula
from autounc._joint.joint import Entry, Joint
from autounc._joint.laws import Law, law_of
from autounc._limits import power_of_two_below
from autounc._model.binding import Model
from autounc._model.outputs import Outputs
from autounc._results.curves import KnotCurve, Knots
from autounc._results.flat import Method, SourcePart, flat_of
from autounc._results.regions import Metric
from autounc._results.result import Distributed, FlatDistributed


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

    def by_source(self) -> list[SourcePart]:
        return self.first.by_source()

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


_MOST_OUTPUTS = 200
_MOST_TRANSFORMS = 20_000
_MOST_ATOMS = 2**21
_TAIL = 1e-11
# In units of the central 95 % half-width: where heavy tails are gathered, and where they begin.
_FARTHEST, _NEAR = 150, 8
# A cell in heavy tails is as wide as so many near the centre. It is odd, so that their edges meet.
_COARSER = 27


class _Part(NamedTuple):
    """`copies` independent terms weight·z, with z from one law."""

    law: Law
    parameters: tuple[Array, ...]
    weight: float
    copies: int = 1

    def reach(self, tail: float) -> float:
        ends = self.law.quantile(np.array([tail, 1 - tail]), *self.parameters)
        return abs(self.weight) * abs(ends).max()

    def limits(self) -> np.ndarray:
        return np.sort(self.weight * np.array(self.law.support(*self.parameters)))

    def cdf(self, x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            below = self.law.cdf(x / self.weight, *self.parameters)
        return below if self.weight > 0 else 1 - below

    def cells(self, count: int, step: float) -> np.ndarray:
        """The probability in the central cell, and in `count` to either side of it."""
        if self.law.is_student and abs(self.weight) > 30 * step:  # Its cdf is ten times as slow.
            width = step / abs(self.weight)
            return width * self.law.pdf(np.arange(-count, count + 1) * width, *self.parameters)
        return np.diff(self.cdf((np.arange(-count, count + 2) - 0.5) * step))


def convolution(model: Model, inputs: NamedInputs) -> Convolution:
    """The distribution of each output of the linearised model, with no normal assumed.

    It is good to about 1e-4 of u, and has no sampling noise. Shared sources, jointly normal ones
    and simultaneous observations are merged first; other correlation is refused.

    Args:
        model: A function of the inputs by name, written with `jax.numpy`.
        inputs: What is known of each of its parameters.

    Raises:
        InputError: If sources that are not normal are correlated.

    >>> import autounc as au
    >>> result = au.convolution(lambda a, b: a + b, {"a": au.Uniform(0, 1), "b": au.Uniform(0, 1)})
    >>> print(f"{result.k(0.95):.4f}")
    1.9018
    """
    return Convolution(convolve(flat_of(linear(model, inputs)).concrete("convolution")))


def convolve(first: FlatFirstOrder) -> FlatConvolution:
    _require_independent(first.joint)
    if first.outputs.size > _MOST_OUTPUTS:
        raise InputError(
            f"convolution takes up to {_MOST_OUTPUTS} outputs, but the model has "
            f"{first.outputs.size:,}. Return fewer, or use monte_carlo."
        )
    if not np.isfinite(first.u).all():
        raise ModelError("convolution needs finite sensitivity coefficients. Use monte_carlo.")
    parts = [_parts(first, place) for place in range(first.outputs.size)]
    if sum(map(len, parts)) > _MOST_TRANSFORMS:
        raise InputError(
            f"convolution takes up to {_MOST_TRANSFORMS:,} non-normal sources over all outputs. "
            "The sum of so many is close to normal: use linear, or monte_carlo."
        )
    knots, unresolved = [], []
    for terms, value, u in zip(parts, first.value, first.u, strict=True):
        x, p, beyond = _atoms(terms) or _on_grid(terms)
        knots.append(Knots(value + u * x, p))
        unresolved.append(beyond)
    return FlatConvolution.of(first, tuple(knots), np.array(unresolved))


def _require_independent(joint: Joint) -> None:
    tied = [
        block.causes for block in joint.blocks if needs_copula(joint, block) and block.correlates
    ]
    if joint.tables:
        raise InputError("Inputs that come from Monte Carlo are not independent. Use monte_carlo.")
    if tied:
        raise InputError(
            f"{listing(map(joint.cause_name, tied[0]))} are correlated and not all normal, so "
            "their sum is no convolution. Use monte_carlo."
        )


def _parts(first: FlatFirstOrder, place: int) -> list[_Part]:
    """The independent terms of one output, in units of its u."""
    joint, components = first.joint, first.components
    variance, starts = components.variance[place], joint.cause_offsets
    if variance == 0:
        return []
    own, mixed = (x[:, place] / np.sqrt(variance) for x in (components.own, components.mixed))
    pooled: dict[Any, float] = collections.defaultdict(float)
    parts: list[_Part] = []
    alike: collections.Counter[tuple] = collections.Counter()
    for number, cause in enumerate(joint.causes):
        span = slice(starts[number], starts[number + 1])
        if cause.law.is_normal or is_student_in_ensemble(cause):
            key = None if cause.law.is_normal else (cause.ensemble, float(cause.dof.flat[0]))
            pooled[key] += own[span] @ mixed[span]
        elif cause.law.is_tabulated:
            parts += [_Part(cause.law, cause.parameters, weight) for weight in own[span] if weight]
        else:
            table = np.column_stack([own[span], *cause.flat_parameters()])
            for row, copies in zip(*np.unique(table, axis=0, return_counts=True), strict=True):
                alike[(cause.law, *row)] += copies
    parts += [_Part(law, tuple(rest), w, n) for (law, w, *rest), n in alike.items() if w]
    for key, share in pooled.items():
        if share > 0:
            law, parameters = (StudentT, (key[1],)) if isinstance(key, tuple) else (Normal, ())
            parts.append(_Part(law_of(law), parameters, np.sqrt(share)))
    return parts


def _atoms(parts: list[_Part]) -> tuple[np.ndarray, np.ndarray, float] | None:
    """Every possible sum with its probability, if all terms are discrete and not too many."""
    if not all(part.law.is_discrete for part in parts) or sum(p.copies for p in parts) > 200:
        return None
    x, mass = np.zeros(1), np.ones(1)
    for part in [each for each in parts for _ in range(each.copies)]:
        atoms, chances = part.law.atoms(*part.parameters)
        if len(x) * len(atoms) > _MOST_ATOMS:
            return None
        sums = np.add.outer(x, part.weight * atoms).ravel()
        order = np.argsort(sums)
        firsts = np.flatnonzero(np.diff(sums[order], prepend=-np.inf) > 1e-11)
        x = sums[order][firsts]
        mass = np.add.reduceat(np.outer(mass, chances).ravel()[order], firsts)
    cumulative = np.append(0.0, np.cumsum(mass) / mass.sum())
    return np.repeat(x, 2), np.repeat(cumulative, 2)[1:-1], 0.0


def _alone(part: _Part, core: float) -> tuple[np.ndarray, np.ndarray, float]:
    """One smooth, symmetric term needs no transform, and few knots in its tails."""
    cut = min(part.reach(_TAIL), _FARTHEST * core)
    x = core * np.sinh(np.linspace(-np.arcsinh(cut / core), 0, 2**13))
    p = part.cdf(x)
    beyond, p[0] = float(p[0]), 0.0
    return np.append(x, -x[-2::-1]), np.append(p, 1 - p[-2::-1]), beyond


def _on_grid(parts: list[_Part]) -> tuple[np.ndarray, np.ndarray, float]:
    """Each term's probability in each cell, from its cdf, and their product in Fourier space.

    Taking cells from the cdf keeps spikes, singular densities and terms narrower than a cell.
    """
    copies = np.array([part.copies for part in parts])
    core = max(1.0, norm(np.array([part.reach(0.025) for part in parts]) * np.sqrt(copies)))
    if copies.sum() == 1 and (parts[0].law.is_normal or parts[0].law.is_student):
        return _alone(parts[0], core)
    reaches = np.array([part.reach(_TAIL) for part in parts])
    cut = min(reaches.max(), _FARTHEST * core)  # Heavy tails are gathered at this distance.
    half = 1.01 * min(reaches @ copies, cut + 6 * core + (cut if cut < reaches.max() else 0.0) / 8)
    edges, is_heavy = np.minimum(reaches, cut), half >= 2 * _NEAR * core
    # A wide normal or t term smooths the sum, so that finer cells would show nothing more.
    # Discrete values are moved to a cell's centre, and so still need them.
    has_atoms = any(x.law.is_discrete for x in parts)
    widths = (abs(x.weight) for x in parts if x.law.is_normal or x.law.is_student)
    smooth = 0.0 if has_atoms else max(widths, default=0.0)
    step = max(half / 2 ** (19 if is_heavy else 16), min(_FARTHEST * core / 2**19, smooth / 1000))
    if is_heavy and not has_atoms:
        x, mass = _on_two_grids(parts, edges, step, _NEAR * core, half)
    else:
        count = power_of_two_below(2 * round(half / step) - 1)
        x = (np.arange(-count, count + 1) - 0.5) * step
        mass = _convolved(parts, edges // step + 1, step, -count, 2 * count, gather=True)
    beyond = 0.0
    for part, edge in zip(parts, edges, strict=True):
        low, high = part.cdf(np.array([-1.0, 1.0]) * (edge + step))
        beyond += part.copies * max(low, 1 - high)
    mass[mass < 1e-17] = 0.0
    p = np.append(0.0, np.cumsum(mass))
    # Far out the cdf is smooth, and fewer knots will do.
    first, last = np.flatnonzero(mass)[[0, -1]]
    index = np.arange(first, last + 2)
    is_needed = (abs(x) < _NEAR * core) | (np.diff(x, append=np.inf) > 2 * step)
    index = index[is_needed[index] | (index % 32 == 0) | (index == first) | (index > last)]
    limits = np.sum([part.copies * part.limits() for part in parts], axis=0)
    return np.clip(x[index], *limits), p[index] / p[-1], beyond


def _on_two_grids(
    parts: list[_Part], edges: np.ndarray, step: float, near: float, half: float
) -> tuple[np.ndarray, np.ndarray]:
    """The edges of cells and their probabilities, for terms with heavy tails.

    The sum is found on a coarse grid. The part of it in which every term is `near` its centre is
    then taken out again, and put back from a fine grid.
    """
    from scipy.fft import next_fast_len

    wide, inside = _COARSER * step, _COARSER // 2
    outer, inner = (next_fast_len(int(x / wide) + 3, real=True) for x in (half, 1.25 * near))
    mass = _convolved(parts, edges // wide + 1, wide, -outer, 2 * outer, gather=True)
    counts, centre = np.minimum(edges, near) // wide + 1, slice(outer - inner, outer + inner)
    rest = mass[centre] - _convolved(parts, counts, wide, -inner, 2 * inner)
    first, cells = -inner * _COARSER - inside, 2 * inner * _COARSER
    fine = _convolved(parts, counts * _COARSER + inside, step, first, cells)
    fine += np.repeat(rest / _COARSER, _COARSER)
    x = (np.arange(-outer, outer + 1) - 0.5) * wide
    fine_edges = (first + np.arange(cells) - 0.5) * step
    return (
        np.concatenate([x[: centre.start], fine_edges, x[centre.stop :]]),
        np.concatenate([mass[: centre.start], fine, mass[centre.stop :]]),
    )


def _convolved(
    parts: list[_Part],
    counts: np.ndarray,
    step: float,
    first: int,
    cells: int,
    gather: bool = False,
) -> np.ndarray:
    """The sum's probability in cells from `first` on, with each term cut `counts` cells from 0.

    What lies beyond is left out, unless it is to `gather` in the term's outermost cells.
    """
    spectrum = np.ones(cells // 2 + 1, complex)
    for part, count in zip(parts, counts.astype(int), strict=True):
        own, mass = part.cells(count, step), np.zeros(cells)
        if gather:
            low, high = part.cdf(np.array([-1.0, 1.0]) * (count + 0.5) * step)
            own[[0, -1]] += low, 1 - high
        mass[: count + 1], mass[-count:] = own[count:], own[:count]
        transform = np.fft.rfft(mass)
        spectrum *= transform if part.copies == 1 else transform**part.copies
    return np.roll(np.fft.irfft(spectrum), -first)
