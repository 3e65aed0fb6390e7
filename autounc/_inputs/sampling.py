"""Random draws of all inputs together (JCGM 101 6.4; JCGM 102 5.3).

Draws come in numbered blocks, each from its own key. Their size depends on the inputs alone, so
a seed gives the same draws for any model, any number of workers, and inside or outside `jit`.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from autounc._arrays import Array, is_traced, pytree, snap_to_integers, to_host
from autounc._errors import InputError
from autounc._inputs.components import deviations, require_joint_meaning
from autounc._inputs.copula import (
    is_student_in_ensemble,
    matrix_root,
    needs_copula,
    score_correlation,
)
from autounc._inputs.distributions import Normal, StudentT
from autounc._inputs.joint import Joint, offsets, to_flat
from autounc._inputs.sources import Law

# Gives standard draws (elements, trials) for a law, its parameters, and the causes' rows.
_Supply = Callable[[type[Law], tuple[Array, ...], np.ndarray], Array]


def seed_words(given: Any) -> Array:
    """Two 32-bit words from an integer or a JAX key; `7` and `jax.random.key(7)` agree."""
    seed = given
    if isinstance(seed, jax.Array) and jnp.issubdtype(seed.dtype, jax.dtypes.prng_key):
        seed = jax.random.key_data(seed)
    seed = seed if isinstance(seed, int) else to_host(seed)
    if isinstance(seed, int) or (seed.shape == () and seed.dtype.kind in "iu"):
        if is_traced(seed):
            return jnp.stack([jnp.asarray(seed, jnp.int64) >> 32, seed]).astype(jnp.uint32)
        if -(2**63) <= seed < 2**64:
            return np.array(divmod(int(seed) % 2**64, 2**32), np.uint32)
    elif seed.dtype == np.uint32 and seed.shape in ((2,), (4,)):
        return seed if len(seed) == 2 else seed[:2] ^ (seed[2:] * np.uint32(0x9E3779B1))
    raise InputError(f"seed={given!r} must be a 64-bit integer or a single JAX key.")


def block_key(words: Array, block: Array) -> Array:
    """Philox is counter-based like JAX's default generator, and twice as fast on a CPU."""
    return jax.random.fold_in(jax.random.wrap_key_data(words, impl="philox4x32"), block)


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
            copula = needs_copula(joint, block)
            factors.append(matrix_root(score_correlation(joint, block) if copula else block.matrix))
        return cls(joint, tuple(factors))

    @property
    def dimensions(self) -> int:
        """The length of a point of the unit cube that gives one trial."""
        return self.joint.cause_offsets[-1] + len(self.joint.tables)

    def from_key(self, key: Array, trials: int) -> list[Array]:
        """Standard draws of each cause: (elements, trials)."""

        def supply(law: type[Law], parameters: tuple[Array, ...], rows: np.ndarray) -> Array:
            return law._draw(jax.random.fold_in(key, rows[0]), (len(rows), trials), *parameters)

        return self._standard_draws(supply)

    def from_points(self, points: Array) -> list[Array]:
        """The same from points of the unit cube: (dimensions, trials)."""
        return self._standard_draws(
            lambda law, parameters, rows: law._quantile(points[rows], *parameters)
        )

    def input_values(self, draws: Sequence[Array], trials: int) -> list[Array]:
        """Flat values of each input: (elements, trials), or (elements,) where it is exact."""
        joint, values = self.joint, []
        moved = deviations(joint, draws, trials)
        for entry, terms, deviation in zip(joint.entries, joint.terms_by_entry, moved, strict=True):
            estimate = to_flat(entry.value)
            x = estimate[:, None] + deviation if terms else estimate
            if terms and all(joint.causes[term.cause].law._discrete for term in terms):
                x = snap_to_integers(x, estimate[:, None])
            values.append(x)
        return values

    def _standard_draws(self, supply: _Supply) -> list[Array]:
        joint = self.joint
        scored = {c for block in joint.blocks if needs_copula(joint, block) for c in block.causes}
        ensembles: dict[Hashable, list[int]] = {}
        alike: dict[Any, list[int]] = {}
        for number, cause in enumerate(joint.causes):
            if number in scored:
                alike.setdefault(Normal, []).append(number)
            elif is_student_in_ensemble(cause):
                ensembles.setdefault(cause.ensemble, []).append(number)
            else:
                alike.setdefault(number if cause.law._tabulated else cause.law, []).append(number)

        draws: dict[int, Array] = {}
        # Causes of one law are drawn in one array, so that many inputs compile as fast as few.
        for kind, members in alike.items():
            law = Normal if kind is Normal else joint.causes[members[0]].law
            parameters = () if kind is Normal else self._parameters(members)
            draws |= self._split(members, supply(law, parameters, joint.rows_of(members)))
        for members in ensembles.values():
            draws |= self._split(members, self._spherical_student(members, supply))
        for block, factor in zip(joint.blocks, self.factors, strict=True):
            mixed = self._split(block.causes, _times(factor, [draws[c] for c in block.causes]))
            for number in scored.intersection(block.causes):
                law = joint.causes[number].law
                mixed[number] = law._from_normal(mixed[number], *self._parameters([number]))
            draws |= mixed
        # The first table to hold a shared cause has the last word on it.
        for number, table in reversed(list(enumerate(joint.tables))):
            row = np.array([joint.cause_offsets[-1] + number])
            picks = (supply(_Fraction, (), row)[0] * table.draws.shape[1]).astype(int)
            draws |= self._split(table.causes, jnp.asarray(table.draws)[:, picks])
        return [draws[number] for number in range(len(joint.causes))]

    def _parameters(self, members: Sequence[int]) -> tuple[Array, ...]:
        causes = [self.joint.causes[member] for member in members]
        if causes[0].law._tabulated:
            return causes[0].parameters
        by_parameter = zip(*(cause.flat_parameters() for cause in causes), strict=True)
        return tuple(jnp.concatenate(pieces)[:, None] for pieces in by_parameter)

    def _split(self, members: Sequence[int], rows: Array) -> dict[int, Array]:
        starts = offsets([self.joint.causes[member].size for member in members])
        return {member: rows[starts[n] : starts[n + 1]] for n, member in enumerate(members)}

    def _spherical_student(self, members: Sequence[int], supply: _Supply) -> Array:
        """An uncorrelated multivariate t, with no chi-squared variate to reject and redraw.

        Given the k elements before it, each is a scaled t with ν + k degrees of freedom.
        """
        (dof,) = self._parameters(members)
        before = np.arange(len(dof))[:, None]
        t = supply(StudentT, (dof + before,), self.joint.rows_of(members))
        growth = jnp.cumprod(1 + t**2 / (dof + before), axis=0)
        earlier = jnp.concatenate([jnp.ones_like(t[:1]), growth[:-1]])
        return t * jnp.sqrt(earlier / (1 + before / dof))


class _Fraction(Law):
    """Uniform between 0 and 1."""

    _quantile = staticmethod(lambda p: p)


def _times(factor: Array, draws: Sequence[Array]) -> Array:
    """Mix a block's draws by its factor, which may differ from element to element."""
    rows = jnp.concatenate(draws)
    grouped = rows.reshape(factor.shape[-1], -1, rows.shape[-1])
    if factor.ndim == 3 and len(factor) > 1:
        return jnp.einsum("eij,jet->iet", factor, grouped).reshape(rows.shape)
    return jnp.tensordot(factor.reshape(factor.shape[-2:]), grouped, 1).reshape(rows.shape)
