"""Random draws of all inputs together (JCGM 101 6.4; JCGM 102 5.3).

Causes of one law are drawn in one array, and blocks of one size are mixed in one product, so that
many inputs compile as fast as few.
"""

import collections
import dataclasses
import functools
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from autounc._arrays import Array, namespace, pytree, static
from autounc._errors import InputError, listing
from autounc._inputs.distributions import Normal
from autounc._joint.correlation.copula import (
    is_student_in_ensemble,
    matrix_root,
    needs_copula,
    score_correlation,
)
from autounc._joint.joint import CorrelationBlock, Joint, offsets, rows_of_pieces
from autounc._joint.laws import Law, law_of
from autounc._joint.propagation.components import require_joint_meaning
from autounc._monte_carlo.drawing.placing import Draws, Placing, is_counted, kept_apart, placed
from autounc._random.streams import Stream, in_order


@pytree
class _LikeCauses:
    """Causes of one law, with its parameters for each of their elements."""

    parameters: tuple[Array, ...]
    law: Law = static()
    causes: tuple[int, ...] = static()
    # The elements of each multivariate t, if the group is made of such.
    ensemble_size: int = static(default=0)


@pytree
class _Applied:
    """An array that acts on some causes: the stacked factors of like blocks, or a table."""

    array: Array
    causes: tuple[int, ...] = static()


@pytree
class Recipe:
    """What compiled code needs to make draws, in a few arrays.

    A *place* says which draws: points of the unit cube, (dimensions, trials), or else a seed and
    the first trial.
    """

    groups: tuple[_LikeCauses, ...]
    factors: tuple[_Applied, ...]
    # The causes that are drawn as normal scores, and get their own shapes once they are mixed.
    scored: tuple[_LikeCauses, ...]
    tables: tuple[_Applied, ...]
    sizes: tuple[int, ...] = static()

    def draws(self, size: int, place: Any) -> Draws:
        supplied, fractions = self._supplied(size, place)
        draws = Draws(self.sizes, _truth(place) if self.sizes else True)
        for group, rows in zip(self.groups, supplied, strict=True):
            draws.put(group.causes, _spherical(rows, group) if group.ensemble_size else rows)
        for factors in self.factors:
            draws.put(factors.causes, _times(factors.array, draws.of(factors.causes)))
        for group in self.scored:
            draws.put(
                group.causes, group.law.from_normal(draws.of(group.causes), *group.parameters)
            )
        # The first table to hold a shared cause supplies its draws, so it is put last.
        for table, fraction in zip(self.tables[::-1], fractions[::-1], strict=True):
            picks = (fraction * table.array.shape[1]).astype(int)
            draws.put(table.causes, jnp.asarray(table.array)[:, picks])
        return draws

    def _supplied(self, size: int, place: Any) -> tuple[list[Array], Array]:
        """Independent draws for each group, and a uniform variate for each table."""
        starts = offsets(self.sizes)
        pairs = [(group, rows_of_pieces(starts, group.causes)) for group in self.groups]
        if not isinstance(place, tuple):
            return [g.law.quantile(place[r], *g.parameters) for g, r in pairs], place[starts[-1] :]
        seed, first = place

        def stream(rows: np.ndarray) -> Stream:
            # A long run of rows is counted, to keep it out of the compiled code.
            is_run = (np.diff(rows) == 1).all()
            sources = jnp.arange(len(rows)) + rows[0] if is_run else rows
            return Stream(seed, sources[:, None], first, size)

        def draw() -> list[Array]:
            variates = [group.law.draw(stream(rows), *group.parameters) for group, rows in pairs]
            if self.tables:
                choosing = stream(starts[-1] + np.arange(len(self.tables)))
                variates.append(choosing.two_from_each_pair(lambda *pair: pair))
            return variates

        drawn = [in_order(x, size) for x in kept_apart(_truth(place), draw)]
        return drawn[: len(pairs)], drawn[-1] if self.tables else []


def _truth(place: Any) -> Array:
    return (place[1] if isinstance(place, tuple) else place[0, 0]) >= 0


@pytree
class Sampling:
    """What compiled code needs to make the inputs' values."""

    recipe: Recipe
    placing: Placing


@dataclasses.dataclass(frozen=True, eq=False)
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

    def input_values(self, draws: Any, trials: int) -> list[Array]:
        """`Placing.values` on the host, from the draws of each cause."""
        counted = [is_counted(self.joint, number) for number in range(len(self.joint.entries))]
        return placed(self.joint, counted, draws, trials)

    @functools.cached_property
    def sampling(self) -> Sampling:
        return Sampling(self.recipe, Placing.of(self.joint))

    @functools.cached_property
    def recipe(self) -> Recipe:
        joint = self.joint
        scored = sorted(c for b in joint.blocks if needs_copula(joint, b) for c in b.causes)
        plain = sorted(set(range(len(joint.causes))).difference(scored))
        ensembles = [c for c in plain if is_student_in_ensemble(joint.causes[c])]
        groups = self._by_law(sorted(set(plain).difference(ensembles)))
        groups += self._by_ensemble_size(ensembles)
        groups += [_LikeCauses((), law_of(Normal), tuple(scored))] if scored else []
        return Recipe(
            groups=tuple(groups),
            factors=tuple(self._stacked_factors()),
            scored=tuple(self._by_law(scored)),
            tables=tuple(_Applied(table.draws, table.causes) for table in joint.tables),
            sizes=tuple(cause.size for cause in joint.causes),
        )

    def _by_law(self, numbers: Sequence[int]) -> list[_LikeCauses]:
        causes = self.joint.causes
        alike = _grouped(numbers, lambda n: n if causes[n].law.is_tabulated else causes[n].law)
        return [
            _LikeCauses(self._parameters(each), causes[each[0]].law, tuple(each)) for each in alike
        ]

    def _by_ensemble_size(self, numbers: Sequence[int]) -> list[_LikeCauses]:
        causes, groups = self.joint.causes, []
        ensembles = _grouped(numbers, lambda n: (causes[n].law, causes[n].ensemble))
        for alike in _grouped(ensembles, lambda ensemble: len(self.joint.rows_of(ensemble))):
            members, size = (
                [n for ensemble in alike for n in ensemble],
                len(self.joint.rows_of(alike[0])),
            )
            dof = self._parameters(members)[0] + np.tile(np.arange(size), len(alike))[:, None]
            groups.append(_LikeCauses((dof,), causes[members[0]].law, tuple(members), size))
        return groups

    def _stacked_factors(self) -> Iterable[_Applied]:
        pairs = zip(self.joint.blocks, self.factors, strict=True)
        for alike in _grouped(pairs, lambda x: (x[1].shape, len(self.joint.rows_of(x[0].causes)))):
            factors = [factor.reshape(-1, *factor.shape[-2:]) for _, factor in alike]
            causes = tuple(cause for block, _ in alike for cause in block.causes)
            yield _Applied(namespace(*factors).stack(factors), causes)

    def _parameters(self, members: Sequence[int]) -> tuple[Array, ...]:
        causes = [self.joint.causes[member] for member in members]
        if causes[0].law.is_tabulated:
            return causes[0].parameters
        by_parameter = zip(*(cause.flat_parameters() for cause in causes), strict=True)
        return tuple(namespace(*pieces).concatenate(pieces)[:, None] for pieces in by_parameter)


def _grouped(items: Iterable[Any], key: Callable[[Any], Hashable]) -> list[list[Any]]:
    groups = collections.defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return list(groups.values())


def _require_within_tables(joint: Joint, block: CorrelationBlock) -> None:
    """A table replaces its causes' draws, and would undo their correlation with any other."""
    for table in joint.tables:
        if set() < set(block.causes).intersection(table.causes) < set(block.causes):
            raise InputError(
                f"{listing(dict.fromkeys(map(joint.cause_name, block.causes)))} are correlated, "
                "but only some were drawn in an earlier Monte Carlo stage. Give that stage all of "
                "them, or run both stages as one model."
            )


def _spherical(rows: Array, group: _LikeCauses) -> Array:
    """Uncorrelated multivariate ts, from independent ones with ν, ν + 1, … degrees of freedom.

    Given the k elements before it, each element is a scaled t with ν + k degrees of freedom. So no
    chi-squared variate is needed, with its rejections.
    """
    size = group.ensemble_size
    t, dof = rows.reshape(-1, size, rows.shape[-1]), group.parameters[0].reshape(-1, size, 1)
    growth = jnp.cumprod(1 + t**2 / dof, axis=1)
    earlier = jnp.concatenate([jnp.ones_like(t[:, :1]), growth[:, :-1]], axis=1)
    before = np.arange(float(size))[None, :, None]
    return (t * jnp.sqrt(earlier / (1 + before / dof[:, :1]))).reshape(rows.shape)


def _times(factors: Array, rows: Array) -> Array:
    """Mix draws by factors of (blocks, 1 or elements, causes, causes)."""
    blocks, elements, size, _ = factors.shape
    grouped = rows.reshape(blocks, size, -1, rows.shape[-1])
    if elements > 1:
        return jnp.einsum("beij,bjet->biet", factors, grouped).reshape(rows.shape)
    return jnp.einsum("bij,bjet->biet", factors[:, 0], grouped).reshape(rows.shape)
