"""The causes' draws and the inputs' values, in code that does not grow with their number."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from autounc._arrays import Array, namespace, pytree, snap_to_integers, static
from autounc._joint.joint import Joint, offsets, rows_of_pieces, to_flat
from autounc._joint.propagation.components import deviations, loadings
from autounc._model.packing import FEW_INPUTS, SMALL_INPUT, Packed

# Up to this many runs of rows are sliced out, which costs nothing when the program runs. More are
# gathered, which costs nothing when it is compiled.
_MOST_RUNS = 8
# An element with more terms than this is a row of a matrix product, and else a short sum.
_MOST_SUMMED = 8


class Draws:
    """Arrays of (elements, trials), each for some causes. The last to hold a cause counts.

    `truth` is for `kept_apart`.
    """

    def __init__(self, sizes: Sequence[int], truth: Array) -> None:
        self.truth = truth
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
        mixed = Draws(self._sizes, self.truth)
        for (causes, ours), (_, theirs) in zip(self._pieces, other._pieces, strict=True):
            owners = np.repeat(causes, [self._sizes[c] for c in causes] if causes[1:] else 1)
            mixed.put(causes, jnp.where(mask[owners][:, None], theirs, ours))
        return mixed


def kept_apart(truth: Array, compute: Callable[[], Any]) -> Any:
    """Compute arrays in full, before anything reads them. `truth` holds, but XLA cannot tell.

    It would otherwise fuse this work with each slice that follows. That loop does not vectorise,
    and its code grows with the number of slices.
    """
    once = jax.jit(compute)
    return jax.lax.cond(truth, once, lambda: jax.tree.map(jnp.zeros_like, once.eval_shape()))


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
    """Small inputs that are placed together."""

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
    """All that turns draws into values. A few inputs, and large ones, are placed one by one."""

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
        return dict(
            zip(self.numbers, placed(self.single, self.counted, draws, trials), strict=True)
        )

    def _bundled(self, draws: Draws) -> list[Array]:
        return [kept_apart(draws.truth, functools.partial(x.values, draws)) for x in self.bundles]
