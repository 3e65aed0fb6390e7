"""The law of propagation of uncertainty (JCGM 100 5.1 and 5.2; JCGM 102 6.2).

A *component* is c·u: what one element of one cause does to one output. With the components in a
matrix A and the causes' correlation in R, the covariance TᵀHT is AᵀRA.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from autounc._arrays import (
    EPSILON,
    Array,
    assign,
    constant,
    namespace,
    nonzero,
    pytree,
    root,
    snap_to_integers,
    static,
)
from autounc._errors import InputError, listing
from autounc._joint.correlation.operators import AnyBlock, CorrelationBlock
from autounc._joint.joint import Entry, Joint, offsets
from autounc._joint.sources import Effect
from autounc._joint.sparse_loading import SparseLoading, stored

# NumPy is slow along rows as short as this, so the matrix is then kept column by column.
_FEW_OUTPUTS = 16


class Spread:
    """The outputs' u, dof and covariance, from a Jacobian and the inputs' sources.

    A subclass supplies sums over the causes' elements, with each output divided by its `scale`.
    """

    scale: Array

    def sums(self) -> tuple[Array, Array]:
        """For each output, Σ A·RA and Σ A·A."""
        raise NotImplementedError

    def dof_denominator(self) -> Array:
        """That of Welch and Satterthwaite's formula, from a `DofDenominator`."""
        raise NotImplementedError

    def covariance(self) -> tuple[Array, Array]:
        """V with each output divided by a scale, and those scales."""
        raise NotImplementedError

    def carried(self, entries: Sequence[Entry]) -> Joint | None:
        """The inputs of a next stage, if they can be had without the dense components."""
        return None

    @property
    def variance(self) -> Array:
        """u²/scale². Whatever is left of a cancellation by rounding alone counts as 0."""
        total, squares = self.sums()
        return namespace(total).where(total <= 4 * EPSILON * squares, 0.0, total)

    @property
    def u(self) -> Array:
        return self.scale * root(self.variance)

    @property
    def dof(self) -> Array:
        """The effective degrees of freedom (JCGM 100 G.4.1)."""
        variance, denominator = self.variance, self.dof_denominator()
        xp = namespace(variance, denominator)
        unlimited = (denominator <= 1e-300) | (variance == 0)
        dof = snap_to_integers(variance**2 / xp.where(unlimited, 1.0, denominator), 0.0)
        return xp.where(unlimited, xp.inf, dof)


class DofDenominator:
    """The denominator of Welch and Satterthwaite's formula, gathered a cause at a time.

    Sources from one sample make one term, as Willink shows in Metrologia 44 (2007), 340.
    """

    def __init__(self) -> None:
        self._lone: Array = 0.0
        self._ensembles: dict[Hashable, Array] = {}

    def add(self, owed: Array, dof: Array, ensemble: Hashable | None) -> None:
        """Add the variance that comes from some elements of a cause: (..., elements, outputs)."""
        weighted = owed / namespace(owed, dof).sqrt(dof)[..., None]
        if ensemble is None:
            self._lone = self._lone + (weighted**2).sum(axis=-2)
        else:
            self._ensembles[ensemble] = self._ensembles.get(ensemble, 0.0) + weighted.sum(axis=-2)

    @property
    def total(self) -> Array:
        return self._lone + sum(part**2 for part in self._ensembles.values())


@pytree
class Components(Spread):
    """A and RA, of shape (..., cause elements, outputs), divided by a scale for each output."""

    own: Array
    mixed: Array
    scale: Array
    source_dof: tuple[Array, ...]
    sizes: tuple[int, ...] = static()
    ensembles: tuple[str | int | None, ...] = static()

    def sums(self) -> tuple[Array, Array]:
        squares = _summed_products(self.own, self.own)
        total = squares if self.mixed is self.own else _summed_products(self.own, self.mixed)
        return total, squares

    def dof_denominator(self) -> Array:
        owed, starts, terms = self.own * self.mixed, offsets(self.sizes), DofDenominator()
        for number, (dof, ensemble) in enumerate(zip(self.source_dof, self.ensembles, strict=True)):
            terms.add(owed[..., starts[number] : starts[number + 1], :], dof, ensemble)
        return terms.total

    def covariance(self) -> tuple[Array, Array]:
        return self.scaled_covariance, self.scale

    @property
    def scaled_covariance(self) -> Array:
        xp = namespace(self.own, self.mixed)
        product = xp.swapaxes(self.own, -1, -2) @ self.mixed
        alive = self.variance != 0
        if self.mixed is not self.own:
            product = (product + xp.swapaxes(product, -1, -2)) / 2
        return xp.where(alive[..., :, None] & alive[..., None, :], product, 0.0)


def _summed_products(first: Array, second: Array) -> Array:
    """Over the causes' elements. NumPy's `sum` is slow along any axis that has short ones after."""
    if namespace(first, second) is np:
        return np.einsum("...ij,...ij->...j", first, second)
    return (first * second).sum(axis=-2)


def weigh(sensitivity: Array, u: Array) -> Array:
    """c·u, where an exact element contributes nothing even if its c is not finite."""
    xp = namespace(sensitivity, u)
    if xp is not np or not np.all(u):
        sensitivity = xp.where((u == 0) & ~xp.isfinite(sensitivity), 0.0, sensitivity)
    return sensitivity * u


def effect_components(entry: Entry, effect: Effect, rows: Array) -> Array:
    """One effect's components, from its input's rows of the Jacobian."""
    xp = namespace(rows, effect.u)
    outputs = rows.shape[-1]
    if entry.is_complex:
        rows = rows[int(effect.imaginary) :: 2]
    if isinstance(effect.u, SparseLoading):
        amounts = weigh(rows.reshape(*entry.shape, 1, outputs), effect.u.values[..., None])
        return effect.u.gathered(amounts, entry.shape)
    if effect.dense:
        loading = xp.broadcast_to(effect.u, entry.shape + effect.u.shape[-1:])
        loading = loading.reshape(len(rows), -1)
        exact = (loading == 0).all(axis=1, keepdims=True)
        return loading.T @ xp.where(exact & ~xp.isfinite(rows), 0.0, rows)
    weighted = weigh(rows.reshape(*entry.shape, outputs), effect.u[..., None])
    draw = (1,) * (len(entry.shape) - len(effect.draw)) + effect.draw
    if common := tuple(axis for axis, n in enumerate(draw) if n != entry.shape[axis]):
        weighted = weighted.sum(axis=common)
    return weighted.reshape(-1, outputs)


def component_matrix(joint: Joint, jacobian: Sequence[Array], outputs: int) -> Array:
    """A, from each entry's rows of the Jacobian."""
    pieces = []
    for terms in joint.terms_by_cause:
        parts = [
            effect_components(joint.entries[term.entry], term.effect, jacobian[term.entry])
            for term in terms
        ]
        pieces.append(sum(parts[1:], parts[0]))
    if len(pieces) <= 1:
        return pieces[0] if pieces else np.zeros((0, outputs))
    return namespace(*pieces).concatenate(pieces)


def require_joint_meaning(joint: Joint, block: AnyBlock) -> None:
    """Correlation between a scalar and each element of an array holds only point by point."""
    if block.elementwise and len({joint.causes[cause].shape for cause in block.causes}) > 1:
        raise InputError(
            f"{listing(map(joint.cause_name, block.causes))} are correlated but differ in shape, "
            'which has a meaning only in sweep. Name an element ("x[0]"), or use a shared source.'
        )


def mix(joint: Joint, rows: Array, matrices: Sequence[Array] | None = None) -> Array:
    """R times rows for all cause elements; or else with another matrix in place of each block."""
    mixed = rows.copy() if joint.blocks else rows
    for number, block in enumerate(joint.blocks):
        require_joint_meaning(joint, block)
        index = joint.rows_of(block.causes)
        operator = block if matrices is None else CorrelationBlock(matrices[number], block.causes)
        if len(index) == len(rows):
            return operator.apply(rows)
        mixed = assign(mixed, index, operator.apply(rows[index]))
    return mixed


def scaled_by_output(matrix: Array) -> tuple[Array, Array]:
    """Squares of numbers near 1e±170 overflow or underflow, so each output gets a scale."""
    xp = namespace(matrix)
    if xp is np and matrix.ndim == 2 and matrix.shape[1] <= _FEW_OUTPUTS:
        matrix = np.asfortranarray(matrix)
    scale = nonzero(constant(xp.max(abs(matrix), axis=-2, initial=0.0)))
    return matrix / scale[..., None, :], scale


def combine(joint: Joint, matrix: Array) -> Components:
    own, scale = scaled_by_output(matrix)
    return Components(
        own,
        mix(joint, own),
        scale,
        tuple(cause.flat(cause.dof) if cause.dof.ndim else cause.dof for cause in joint.causes),
        tuple(cause.size for cause in joint.causes),
        tuple(cause.ensemble for cause in joint.causes),
    )


def deviations(joint: Joint, draws: Sequence[Array], trials: int) -> list[Array]:
    """Each input's flat deviations (elements, trials), from each cause's (elements, trials)."""
    result = []
    for entry, terms in zip(joint.entries, joint.terms_by_entry, strict=True):
        parts: list[Array] = [0.0, 0.0] if entry.is_complex else [0.0]
        for term in terms:
            effect, z = term.effect, draws[term.cause]
            if effect.dense:
                moved = effect.u @ z
            else:
                moved = effect.u[..., None] * z.reshape(*effect.draw, trials)
            parts[effect.imaginary] = parts[effect.imaginary] + moved
        xp = namespace(*parts)
        full = [xp.broadcast_to(part, (*entry.shape, trials)) for part in parts]
        result.append(xp.stack(full, axis=-2).reshape(entry.size, trials))
    return result


def input_components(joint: Joint, entries: Sequence[int] | None = None) -> Components:
    """The components of the inputs themselves, or of some of them, whose covariance is H."""
    entries = range(len(joint.entries)) if entries is None else entries
    starts = offsets([joint.entries[number].size for number in entries])
    identity = np.eye(starts[-1])
    rows = [np.broadcast_to(0.0, (entry.size, starts[-1])) for entry in joint.entries]
    for place, number in enumerate(entries):
        rows[number] = identity[starts[place] : starts[place + 1]]
    return combine(joint, component_matrix(joint, rows, starts[-1]))


def unscaled(scaled: Array, scale: Array) -> Array:
    """A covariance in the outputs' own units."""
    return scaled * scale[..., :, None] * scale[..., None, :]


def correlation_of(covariance: Array) -> Array:
    """Pearson's r: 1 on the diagonal, and otherwise 0 where either u is 0."""
    xp = namespace(covariance)
    u = nonzero(root(xp.diagonal(covariance, axis1=-2, axis2=-1)))
    r = xp.clip(covariance / u[..., :, None] / u[..., None, :], -1.0, 1.0)
    return xp.where(np.eye(u.shape[-1], dtype=bool), 1.0, r)


class Loadings(NamedTuple):
    """A cause's element in `columns` moves an input's in `rows` by u. A pair may come twice."""

    rows: np.ndarray
    columns: np.ndarray
    u: Array


def loadings(joint: Joint, entries: Sequence[int]) -> Loadings:
    """For some uncertain inputs, whose flat elements are counted in the order given."""
    rows, columns, widths = [], [], []
    starts = offsets([joint.entries[number].size for number in entries])
    for number, start in zip(entries, starts, strict=False):
        entry = joint.entries[number]
        for term in joint.terms_by_entry[number]:
            effect = term.effect
            own = np.arange(start + effect.imaginary, start + entry.size, 1 + entry.is_complex)
            drawn = np.arange(*joint.cause_offsets[term.cause : term.cause + 2])
            if isinstance(effect.u, SparseLoading):
                drawn = drawn[np.asarray(effect.u.picks)]
            shape = (*entry.shape, drawn.shape[-1]) if effect.dense else entry.shape
            rows.append(own.repeat(shape[-1]) if effect.dense else own)
            columns.append(_spread(drawn if effect.dense else drawn.reshape(effect.draw), shape))
            widths.append(_spread(stored(effect.u), shape))
    return Loadings(
        np.concatenate(rows), np.concatenate(columns), namespace(*widths).concatenate(widths)
    )


def _spread(array: Array, shape: tuple[int, ...]) -> Array:
    whole = array if array.shape == shape else namespace(array).broadcast_to(array, shape)
    return whole.reshape(-1)
