"""Random draws of all inputs together (JCGM 101 6.4; JCGM 102 5.3)."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from autounc._arrays import Array, pytree, snap_to_integers
from autounc._errors import InputError, listing
from autounc._inputs.components import deviations, require_joint_meaning
from autounc._inputs.copula import (
    is_student_in_ensemble,
    matrix_root,
    needs_copula,
    score_correlation,
)
from autounc._inputs.distributions import Normal
from autounc._inputs.joint import CorrelationBlock, Joint, offsets, to_flat
from autounc._inputs.laws import Law, Shaped, law_of
from autounc._random.streams import Stream, in_order


class _Order(NamedTuple):
    """Independent draws of one law that are wanted, for these rows of the causes' elements."""

    law: Law
    parameters: tuple[Array, ...]
    rows: np.ndarray


@pytree
class Sampler:
    """A joint, with the matrix that turns independent draws into those of each block."""

    joint: Joint
    factors: tuple[Array, ...]

    @classmethod
    def of(cls, joint: Joint) -> "Sampler":
        factors = []
        for block in joint.blocks:
            require_joint_meaning(joint, block)
            _require_within_tables(joint, block)
            copula = needs_copula(joint, block)
            factors.append(matrix_root(score_correlation(joint, block) if copula else block.matrix))
        return cls(joint, tuple(factors))

    @property
    def dimensions(self) -> int:
        """The length of a point of the unit cube that gives one trial."""
        return self.joint.cause_offsets[-1] + len(self.joint.tables)

    def from_seed(self, seed: Array, first: Array, size: int) -> list[Array]:
        """Standard draws of each cause, (elements, trials), for `size` trials from `first` on."""

        def draw(law: Law, parameters: tuple[Array, ...], rows: np.ndarray) -> Array:
            # A long run of rows is counted, to keep it out of the compiled code.
            is_run = rows[-1] - rows[0] == len(rows) - 1
            sources = jnp.arange(len(rows)) + rows[0] if is_run else rows
            return law.draw(Stream(seed, sources[:, None], first, size), *parameters)

        def supply(orders: list[_Order]) -> list[Array]:
            drawn = jax.jit(lambda: [draw(*order) for order in orders])
            blank = functools.partial(jax.tree.map, jnp.zeros_like, drawn.eval_shape())
            # The condition always holds. It stops XLA from fusing the generator with the slices
            # that follow, into a loop that does not vectorise and is ten times slower.
            return [in_order(rows, size) for rows in jax.lax.cond(first >= 0, drawn, blank)]

        return self._standard_draws(supply)

    def from_points(self, points: Array) -> list[Array]:
        """The same from points of the unit cube: (dimensions, trials)."""
        return self._standard_draws(
            lambda orders: [law.quantile(points[rows], *given) for law, given, rows in orders]
        )

    def input_values(self, draws: Sequence[Array], trials: int) -> list[Array]:
        """Flat values of each input: (elements, trials), or (elements,) where it is exact."""
        joint, values = self.joint, []
        moved = deviations(joint, draws, trials)
        for entry, terms, deviation in zip(joint.entries, joint.terms_by_entry, moved, strict=True):
            estimate = to_flat(entry.value)
            x = estimate[:, None] + deviation if terms else estimate
            if terms and all(joint.causes[term.cause].law.is_discrete for term in terms):
                x = snap_to_integers(x, estimate[:, None])
            values.append(x)
        return values

    def _standard_draws(self, supply: Callable[[list[_Order]], list[Array]]) -> list[Array]:
        joint = self.joint
        scored = {c for block in joint.blocks if needs_copula(joint, block) for c in block.causes}
        groups = self._groups(scored)
        orders = [self._order(members, members[0] in scored) for members in groups]
        for number in range(len(joint.tables)):
            orders.append(
                _Order(law_of(_Fraction), (), np.array([joint.cause_offsets[-1] + number]))
            )
        supplied = supply(orders)

        draws: dict[int, Array] = {}
        for members, order, rows in zip(groups, orders, supplied, strict=False):
            joined = order.law.is_student and joint.causes[members[0]].ensemble is not None
            draws |= self._split(members, _spherical(rows, *order.parameters) if joined else rows)
        for block, factor in zip(joint.blocks, self.factors, strict=True):
            mixed = self._split(block.causes, _times(factor, [draws[c] for c in block.causes]))
            for number in scored.intersection(block.causes):
                law = joint.causes[number].law
                mixed[number] = law.from_normal(mixed[number], *self._parameters([number]))
            draws |= mixed
        # The first table to hold a shared cause has the last word on it.
        for table, fractions in zip(joint.tables[::-1], supplied[::-1], strict=False):
            picks = (fractions[0] * table.draws.shape[1]).astype(int)
            draws |= self._split(table.causes, jnp.asarray(table.draws)[:, picks])
        return [draws[number] for number in range(len(joint.causes))]

    def _groups(self, scored: set[int]) -> list[list[int]]:
        """Causes of one law are drawn in one array, so that many inputs compile as fast as few."""
        groups: dict[Any, list[int]] = {}
        for number, cause in enumerate(self.joint.causes):
            key: Any = (cause.law, cause.ensemble if is_student_in_ensemble(cause) else None)
            if cause.law.is_tabulated:
                key = number
            groups.setdefault("scores" if number in scored else key, []).append(number)
        return list(groups.values())

    def _order(self, members: Sequence[int], as_scores: bool) -> _Order:
        cause, rows = self.joint.causes[members[0]], self.joint.rows_of(members)
        if as_scores:
            return _Order(law_of(Normal), (), rows)
        parameters = self._parameters(members)
        if is_student_in_ensemble(cause):
            parameters = (parameters[0] + np.arange(len(rows))[:, None],)
        return _Order(cause.law, parameters, rows)

    def _parameters(self, members: Sequence[int]) -> tuple[Array, ...]:
        causes = [self.joint.causes[member] for member in members]
        if causes[0].law.is_tabulated:
            return causes[0].parameters
        by_parameter = zip(*(cause.flat_parameters() for cause in causes), strict=True)
        return tuple(jnp.concatenate(pieces)[:, None] for pieces in by_parameter)

    def _split(self, members: Sequence[int], rows: Array) -> dict[int, Array]:
        starts = offsets([self.joint.causes[member].size for member in members])
        return {member: rows[starts[n] : starts[n + 1]] for n, member in enumerate(members)}


def _require_within_tables(joint: Joint, block: CorrelationBlock) -> None:
    """A table replaces its causes' draws, and would undo their correlation with any other."""
    for table in joint.tables:
        if set() < set(block.causes).intersection(table.causes) < set(block.causes):
            raise InputError(
                f"{listing(dict.fromkeys(map(joint.cause_name, block.causes)))} are correlated, "
                "but only some were drawn in an earlier Monte Carlo stage. Give that stage all of "
                "them, or run both stages as one model."
            )


def _spherical(t: Array, dof: Array) -> Array:
    """An uncorrelated multivariate t, from independent ones with ν, ν + 1, … degrees of freedom.

    Given the k elements before it, each element is a scaled t with ν + k degrees of freedom. So no
    chi-squared variate is needed, with its rejections.
    """
    growth = jnp.cumprod(1 + t**2 / dof, axis=0)
    earlier = jnp.concatenate([jnp.ones_like(t[:1]), growth[:-1]])
    return t * jnp.sqrt(earlier / (1 + np.arange(len(t))[:, None] / dof[0]))


class _Fraction(Shaped):
    """Uniform between 0 and 1."""

    _pdf = staticmethod(jnp.ones_like)
    _cdf = _quantile = staticmethod(lambda p: p)


def _times(factor: Array, draws: Sequence[Array]) -> Array:
    """Mix a block's draws by its factor, which may differ from element to element."""
    rows = jnp.concatenate(draws)
    grouped = rows.reshape(factor.shape[-1], -1, rows.shape[-1])
    if factor.ndim == 3 and len(factor) > 1:
        return jnp.einsum("eij,jet->iet", factor, grouped).reshape(rows.shape)
    return jnp.tensordot(factor.reshape(factor.shape[-2:]), grouped, 1).reshape(rows.shape)
