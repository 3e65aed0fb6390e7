"""Random draws of all inputs together (JCGM 101 6.4; JCGM 102 5.3).

Causes of one law are drawn in one array, and blocks of one size are mixed in one product, so that
many inputs compile as fast as few.
"""

import collections
import dataclasses
import functools
import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from autounc._arrays import Array, namespace, pytree, snap_to_integers, special, static
from autounc._errors import InputError, listing
from autounc._inputs.distributions import Normal
from autounc._joint.correlation.copula import is_student_in_ensemble, needs_copula, score_root
from autounc._joint.correlation.operators import AnyBlock, Kronecker, matrix_root
from autounc._joint.joint import Joint, from_flat, offsets, rows_of_pieces, to_flat
from autounc._joint.laws import Law, law_of
from autounc._joint.propagation.components import deviations, loadings, require_joint_meaning
from autounc._model.packing import FEW_INPUTS, SMALL_INPUT, Packed
from autounc._precision import in_hosts_precision
from autounc._random.streams import Stream, in_order

# Up to this many runs of rows are sliced out, which costs nothing when the program runs. More are
# gathered, which costs nothing when it is compiled.
_MOST_RUNS = 8
# An element with more terms than this is a row of a matrix product, and else a short sum.
_MOST_SUMMED = 8


class Draws:
    """Arrays of (elements, trials), each for some causes. A later one overrides an earlier one.

    `opaque_true` is for `unfused`.
    """

    def __init__(self, sizes: Sequence[int], opaque_true: Array) -> None:
        self.opaque_true = opaque_true
        self._sizes, self._starts = sizes, np.array(offsets(sizes))
        self._pieces: list[tuple[Sequence[int], Array]] = []
        # For each cause: its piece, and its first row in that.
        self._locations = np.zeros((len(sizes), 2), int)

    def put(self, causes: Sequence[int], rows: Array) -> None:
        self._locations[list(causes), 0] = len(self._pieces)
        self._locations[list(causes), 1] = offsets([self._sizes[cause] for cause in causes])[:-1]
        self._pieces.append((causes, rows))

    def __getitem__(self, cause: int) -> Array:
        return self.of([cause])

    def of(self, causes: Sequence[int]) -> Array:
        """The rows of some causes, in the order given."""
        runs: list[list[int]] = []
        for cause in causes:
            piece, start = self._locations[cause].tolist()
            if not runs or runs[-1][::2] != [piece, start]:
                runs.append([piece, start, start])
            runs[-1][2] += self._sizes[cause]
        if len(runs) > _MOST_RUNS:
            return self.at(rows_of_pieces(self._starts, causes))
        parts = [self._pieces[piece][1][start:stop] for piece, start, stop in runs]
        return parts[0] if len(parts) == 1 else jnp.concatenate(parts)

    def at(self, elements: np.ndarray) -> Array:
        """The rows of some of all the causes' elements, whose axes come before that of trials."""
        causes = self._starts.searchsorted(elements, "right") - 1
        used, which = np.unique(self._locations[causes, 0], return_inverse=True)
        pieces = [self._pieces[number][1] for number in used]
        first = np.array(offsets(list(map(len, pieces))))[which] + self._locations[causes, 1]
        rows = first + elements - self._starts[causes]
        return jnp.concatenate(pieces).at[rows].get(mode="promise_in_bounds")

    def replaced(self, mask: Array, other: "Draws") -> "Draws":
        """With the draws of `other` for the causes that a mask marks."""
        mixed = Draws(self._sizes, self.opaque_true)
        for (causes, ours), (_, theirs) in zip(self._pieces, other._pieces, strict=True):
            owners = np.repeat(causes, [self._sizes[c] for c in causes] if causes[1:] else 1)
            mixed.put(causes, jnp.where(mask[owners][:, None], theirs, ours))
        return mixed


def unfused(opaque_true: Array, compute: Callable[[], Any]) -> Any:
    """Compute arrays in full before anything reads them, in a branch that XLA cannot remove.

    It would otherwise fuse this work with each slice that follows. That loop does not vectorise,
    and its code grows with the number of slices. `opaque_true` is true, but not provably so.
    """
    once = jax.jit(compute)
    return jax.lax.cond(opaque_true, once, lambda: jax.tree.map(jnp.zeros_like, once.eval_shape()))


def is_counted(joint: Joint, number: int) -> bool:
    """Whether an input has only discrete sources."""
    terms = joint.terms_by_entry[number]
    return bool(terms) and all(joint.causes[term.cause].law.is_discrete for term in terms)


def placed(joint: Joint, counted: Sequence[bool], draws: Any, trials: int) -> list[Array]:
    """Flat values of each input: (elements, trials), or (elements,) where it is exact."""
    values, moved = [], deviations(joint, draws, trials)
    for number, (entry, terms) in enumerate(zip(joint.entries, joint.terms_by_entry, strict=True)):
        estimate = to_flat(entry.value)
        x = estimate[:, None] + moved[number] if terms else estimate
        values.append(snap_to_integers(x, estimate[:, None]) if counted[number] else x)
    return values


@pytree
class _Bundle:
    """Small inputs whose values are computed from the draws in one array."""

    estimates: Array
    # (elements, terms). A dense bundle has one list of the causes' elements for all of its own,
    # and any other a list for each.
    u: Array
    columns: bytes = static()
    dense: bool = static()
    counted: bool = static()
    entries: tuple[int, ...] = static()
    sizes: tuple[int, ...] = static()

    @classmethod
    def of(cls, joint: Joint, entries: Sequence[int], dense: bool, counted: bool) -> "_Bundle":
        rows, drawn, u = loadings(joint, entries)
        values = [to_flat(joint.entries[number].value) for number in entries]
        estimates = namespace(*values).concatenate(values)
        if dense:
            columns, slots = np.unique(drawn, return_inverse=True)
        else:
            order, slots = np.argsort(rows, kind="stable"), np.empty_like(rows)
            slots[order] = np.arange(len(rows)) - rows[order].searchsorted(rows[order])
            columns = np.full((len(estimates), slots.max() + 1), drawn[0])
            columns[rows, slots] = drawn
        table: Array = np.zeros((len(estimates), columns.shape[-1]))
        if namespace(u) is np:
            np.add.at(table, (rows, slots), u)
        else:
            table = jnp.asarray(table).at[rows, slots].add(u)
        return cls(
            estimates=estimates,
            u=table,
            columns=columns.astype(np.int64).tobytes(),
            dense=dense,
            counted=counted,
            entries=tuple(entries),
            sizes=tuple(map(len, values)),
        )

    def values(self, draws: Draws) -> Array:
        columns, estimates = np.frombuffer(self.columns, np.int64), self.estimates[:, None]
        if self.dense:
            x = estimates + self.u @ draws.at(columns)
        else:
            z = draws.at(columns.reshape(self.u.shape))
            x = estimates + sum(self.u[:, n, None] * z[:, n] for n in range(z.shape[1]))
        return snap_to_integers(x, estimates) if self.counted else x


@pytree
class Placing:
    """Turns the causes' draws into the inputs' values: singly, or in bundles if many are small."""

    # These have no causes of their own: their terms keep the numbers that they had.
    single: Joint
    bundles: tuple[_Bundle, ...]
    exact: Packed
    numbers: tuple[int, ...] = static()
    counted: tuple[bool, ...] = static()

    @classmethod
    def of(cls, joint: Joint) -> "Placing":
        small = [n for n in joint.uncertain if joint.entries[n].size <= SMALL_INPUT]
        kinds: dict[tuple[bool, bool], list[int]] = {}
        if sum(len(joint.terms_by_entry[number]) for number in small) > FEW_INPUTS:
            for number in small:
                terms = joint.terms_by_entry[number]
                count = sum(joint.causes[t.cause].size if t.effect.dense else 1 for t in terms)
                kind = count > _MOST_SUMMED, is_counted(joint, number)
                kinds.setdefault(kind, []).append(number)
        numbers = sorted(set(joint.uncertain).difference(*kinds.values()))
        terms = [
            dataclasses.replace(term, entry=place)
            for place, number in enumerate(numbers)
            for term in joint.terms_by_entry[number]
        ]
        exact = [number for number, sources in enumerate(joint.terms_by_entry) if not sources]
        return cls(
            single=Joint(tuple(joint.entries[number] for number in numbers), (), tuple(terms)),
            bundles=tuple(_Bundle.of(joint, entries, *kind) for kind, entries in kinds.items()),
            exact=Packed.of({number: to_flat(joint.entries[number].value) for number in exact}),
            numbers=tuple(numbers),
            counted=tuple(is_counted(joint, number) for number in numbers),
        )

    def values(self, draws: Draws, trials: int) -> list[Array]:
        """As `placed`."""
        by_entry = self.exact.unpacked() | self._single(draws, trials)
        for bundle, x in zip(self.bundles, self._bundled(draws), strict=True):
            by_entry.update(zip(bundle.entries, jax.lax.split(x, bundle.sizes), strict=True))
        return [by_entry[number] for number in range(len(by_entry))]

    def by_trial(self, draws: Draws, trials: int) -> list[Packed]:
        """The uncertain inputs as (trials, elements), with each bundle still in one array."""
        single = Packed(None, {number: x.T for number, x in self._single(draws, trials).items()})
        pairs = zip(self.bundles, self._bundled(draws), strict=True)
        return [single, *(Packed(x.T, {}, bundle.entries, bundle.sizes) for bundle, x in pairs)]

    def _single(self, draws: Draws, trials: int) -> dict[int, Array]:
        values = placed(self.single, self.counted, draws, trials)
        return dict(zip(self.numbers, values, strict=True))

    def _bundled(self, draws: Draws) -> list[Array]:
        return [
            unfused(draws.opaque_true, functools.partial(x.values, draws)) for x in self.bundles
        ]


@pytree
class _LikeCauses:
    """Causes of one law, with its parameters for each of their elements."""

    parameters: tuple[Array, ...]
    law: Law = static()
    causes: tuple[int, ...] = static()
    # The elements of each multivariate t, if the group is made of such.
    ensemble_size: int = static(default=0)
    # For a normal cause that is correlated along its axes.
    root: Kronecker | None = None


@pytree
class _Applied:
    """An array that acts on some causes: the stacked factors of like blocks, or a table."""

    array: Array
    causes: tuple[int, ...] = static()


@pytree
class Recipe:
    """What compiled code needs to make draws, in a few arrays.

    A `place` selects the draws. It is points of the unit cube, (dimensions, trials), or else a
    seed and the number of the first trial.
    """

    groups: tuple[_LikeCauses, ...]
    factors: tuple[_Applied, ...]
    # The causes that are drawn as normal scores, and get their own shapes once they are mixed.
    scored: tuple[_LikeCauses, ...]
    tables: tuple[_Applied, ...]
    sizes: tuple[int, ...] = static()
    # How many independent variates each cause is made from.
    widths: tuple[int, ...] = static()

    def draws(self, size: int, place: Any) -> Draws:
        supplied, fractions = self._supplied(size, place)
        draws = Draws(self.sizes, _opaque_true(place) if self.sizes else True)
        for group, rows in zip(self.groups, supplied, strict=True):
            rows = group.root(rows) if group.root else rows
            draws.put(group.causes, _spherical(rows, group) if group.ensemble_size else rows)
        for factors in self.factors:
            draws.put(factors.causes, _times(factors.array, draws.of(factors.causes)))
        for group in self.scored:
            scores = draws.of(group.causes)
            draws.put(group.causes, group.law.from_normal(scores, *group.parameters))
        # The first table to hold a shared cause supplies its draws, so it is put last.
        for table, fraction in zip(self.tables[::-1], fractions[::-1], strict=True):
            picks = (fraction * table.array.shape[1]).astype(int)
            draws.put(table.causes, jnp.asarray(table.array)[:, picks])
        return draws

    def _supplied(self, size: int, place: Any) -> tuple[list[Array], Array]:
        """Independent draws for each group, and a uniform variate for each table."""
        starts = offsets(self.widths)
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

        drawn = [in_order(x, size) for x in unfused(_opaque_true(place), draw)]
        return drawn[: len(pairs)], drawn[-1] if self.tables else []


def _opaque_true(place: Any) -> Array:
    return (place[1] if isinstance(place, tuple) else place[0, 0]) >= 0


@pytree
class Sampling:
    """What compiled code needs to make the inputs' values."""

    recipe: Recipe
    placing: Placing


def variate_counts(joint: Joint) -> tuple[int, ...]:
    """How many independent variates each cause is made from."""
    pairs = zip(joint.causes, joint.score_counts, strict=True)
    return tuple(count if cause.law.is_normal else cause.size for cause, count in pairs)


def dimensions(joint: Joint) -> int:
    """How many independent variates give one trial."""
    return sum(variate_counts(joint)) + len(joint.tables)


@dataclasses.dataclass(frozen=True, eq=False)
class Sampler:
    """A joint, with the matrix that turns independent draws into those of each block.

    A normal cause that is correlated along its axes has its root as an operator instead.
    """

    joint: Joint
    factors: tuple[tuple[AnyBlock, Array], ...]
    roots: dict[int, Kronecker]

    @classmethod
    def of(cls, joint: Joint) -> "Sampler":
        factors, roots = [], {}
        for block in joint.blocks:
            require_joint_meaning(joint, block)
            _require_within_tables(joint, block)
            if needs_copula(joint, block):
                factors.append((block, score_root(joint, block)))
            elif (cause := block.causes[0]) in joint.along and joint.causes[cause].law.is_normal:
                roots[cause] = block.root()
            else:
                factors.append((block, matrix_root(block.matrix)))
        return cls(joint, tuple(factors), roots)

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
        plain = sorted(set(range(len(joint.causes))).difference(scored, self.roots))
        ensembles = [c for c in plain if is_student_in_ensemble(joint.causes[c])]
        groups = self._by_law(sorted(set(plain).difference(ensembles)))
        groups += self._by_ensemble_size(ensembles)
        groups += [_LikeCauses((), law_of(Normal), tuple(scored))] if scored else []
        groups += [_LikeCauses((), law_of(Normal), (n,), root=x) for n, x in self.roots.items()]
        return Recipe(
            groups=tuple(groups),
            factors=tuple(self._stacked_factors()),
            scored=tuple(self._by_law(scored)),
            tables=tuple(_Applied(table.draws, table.causes) for table in joint.tables),
            sizes=tuple(cause.size for cause in joint.causes),
            widths=variate_counts(joint),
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
            members = [n for ensemble in alike for n in ensemble]
            size = len(self.joint.rows_of(alike[0]))
            dof = self._parameters(members)[0] + np.tile(np.arange(size), len(alike))[:, None]
            groups.append(_LikeCauses((dof,), causes[members[0]].law, tuple(members), size))
        return groups

    def _stacked_factors(self) -> Iterable[_Applied]:
        pairs = self.factors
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


def _require_within_tables(joint: Joint, block: AnyBlock) -> None:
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


def values_from_normal(joint: Joint, z: Array) -> dict[str, Any]:
    """Joint values of the inputs from standard normal numbers, for other libraries' samplers."""
    sampler, lead, size = Sampler.of(joint), z.shape[:-1], dimensions(joint)
    if z.shape[-1:] != (size,):
        raise InputError(
            f"z has the shape {z.shape}, but its last axis must have the length .normal_size, "
            f"which is {size}."
        )
    rows = _placed_from_normal(sampler.sampling, z.reshape(math.prod(lead), size).T)
    values = {
        entry.name: from_flat(x.reshape(*lead, entry.size), entry.shape, entry.is_complex)
        for entry, x in zip(joint.entries, rows, strict=True)
    }
    return joint.arguments(in_hosts_precision(values))


@jax.jit
def _placed_from_normal(sampling: Sampling, z: Array) -> list[Array]:
    """Monte Carlo's own recipe, with normal scores in place of points of the unit cube."""
    recipe, count = sampling.recipe, z.shape[1]
    groups = tuple(
        dataclasses.replace(x, law=dataclasses.replace(x.law, quantile=x.law.from_normal))
        for x in recipe.groups
    )
    scores, picks = jnp.split(z, [sum(recipe.widths)])
    place = jnp.concatenate([scores, special(picks).ndtr(picks)])
    draws = dataclasses.replace(recipe, groups=groups).draws(count, place)
    draws.opaque_true = True
    values = sampling.placing.values(draws, count)
    return [jnp.broadcast_to(x.T, (count, len(x))) for x in values]
