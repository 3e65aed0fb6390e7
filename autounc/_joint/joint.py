"""All the inputs of a measurement together, in the form that the methods compute with.

The covariance H is never stored. It follows from the terms (diagonal and shared parts) and from
the blocks (the correlation between causes, and within one).
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import jax
import numpy as np

from autounc._arrays import Array, Shape, namespace, pytree, static
from autounc._doubts import Doubt, distinct, pass_on
from autounc._joint.correlation.operators import AnyBlock, AxesBlock, CorrelationBlock
from autounc._joint.identity import (
    DESCRIPTION,
    ENSEMBLE,
    OWN,
    derived_number,
    has_left_its_trace,
    random_numbers,
)
from autounc._joint.sources import Cause, Effect
from autounc._stated.labels import Axes
from autounc._stated.names import Name, element_name, element_names, readings, set_apart
from autounc._stated.trees import Tree

_Warned = TypeVar("_Warned")


def to_flat(array: Array) -> Array:
    """A real vector, with the two parts of each complex element side by side."""
    if array.dtype.kind == "c":
        array = namespace(array).stack([array.real, array.imag], axis=-1)
    return array.reshape(-1)


def from_flat(flat: Array, shape: Shape, is_complex: bool) -> Array:
    """The inverse of `to_flat`, along the last axis."""
    if is_complex:
        real, imag = flat[..., 0::2], flat[..., 1::2]
        if namespace(flat) is np:
            flat = real.astype(complex)
            flat.imag = imag  # 1j * inf would put a NaN in the real part.
        else:
            flat = jax.lax.complex(real, imag)
    return flat.reshape(flat.shape[:-1] + shape)


@pytree
class Entry:
    """One named input, without its sources."""

    value: Array
    name: str = static()
    shape: Shape = static(default=())
    is_complex: bool = static(default=False)
    unit: str | None = static(default=None)
    label: str | None = static(default=None)
    symbol: str | None = static(default=None)
    # "int" or "bool" for an exact value that was given as such; a model may need it that way.
    plain_type: str | None = static(default=None)
    axes: Axes = static(default=())
    # The unit in the attributes of a DataArray that it came from. Only a warning uses it.
    unit_attribute: str | None = static(default=None)

    @property
    def parts(self) -> int:
        """The number of real numbers in each element."""
        return 2 if self.is_complex else 1

    @property
    def size(self) -> int:
        """The number of flat, real elements."""
        return math.prod(self.shape) * self.parts

    @property
    def names(self) -> list[str]:
        return element_names(self.name, self.shape, self.is_complex)

    def name_at(self, index: int) -> str:
        return element_name(self.name, self.shape, self.is_complex, index)


@pytree
class Term:
    """A source in its place: the effect of a numbered cause on a numbered entry."""

    effect: Effect
    entry: int = static()
    cause: int = static()


@pytree
class Tie:
    """A correlation block of which a joint has only some causes, kept in case the rest join it."""

    matrix: Array
    causes: tuple[Cause, ...]
    elementwise: bool = static(default=True)

    def whole(self) -> "Joint":
        """A joint of these causes alone, whose one block this is."""
        block = CorrelationBlock(self.matrix, tuple(range(len(self.causes))), self.elementwise)
        return Joint((), self.causes, (), (block,))


@pytree
class DrawTable:
    """Joint draws of some causes, a row for each element, which Monte Carlo resamples."""

    draws: Array
    causes: tuple[int, ...] = static()
    # Equal for tables whose columns are the same trials.
    run: Array = 0.0
    # The numbers of causes that were drawn too, but were too many to get rows.
    absorbed: Array = dataclasses.field(default_factory=lambda: np.zeros(0))
    # The greatest share of an output's variance that lies in the remainder.
    remainder_share: Array = 1.0
    # What yet earlier stages add to the variance of a mean over these trials, in units of u².
    inherited: Array = 0.0


def with_doubts(holder: _Warned, doubts: Iterable[str], *, issued: bool = False) -> _Warned:
    """A description or a joint that holds these doubts too, for its results to repeat.

    Those that it lacked are issued now, unless they have been `issued` already.
    """
    record: Any = holder
    new = [doubt for doubt in distinct(doubts) if doubt not in record.warnings]
    if not new:
        return holder
    if not issued:
        pass_on(new)
    return dataclasses.replace(record, warnings=(*record.warnings, *new))


def offsets(sizes: Sequence[int]) -> list[int]:
    """Where each piece starts, and then where the last one ends."""
    return [0, *itertools.accumulate(sizes)]


def rows_of_pieces(starts: Sequence[int] | np.ndarray, pieces: Iterable[int]) -> np.ndarray:
    """The indices that some numbered pieces take up, given the `offsets` of all."""
    ranges = [np.arange(starts[piece], starts[piece + 1]) for piece in pieces]
    return np.concatenate(ranges) if ranges else np.zeros(0, int)


@pytree
class Joint:
    entries: tuple[Entry, ...]
    causes: tuple[Cause, ...]
    terms: tuple[Term, ...]
    blocks: tuple[AnyBlock, ...] = ()
    tables: tuple[DrawTable, ...] = ()
    # What was warned of when these inputs were made, for reports to repeat.
    warnings: tuple[Doubt, ...] = static(default=())
    ties: tuple[Tie, ...] = ()
    trees: tuple[Tree, ...] = static(default=())

    def __post_init__(self) -> None:
        # JAX calls this on whatever comes out of a transformation, with any objects as leaves.
        causes = self.causes if isinstance(self.causes, tuple) else ()
        left = [n for n, c in enumerate(causes) if has_left_its_trace(getattr(c, "identity", None))]
        if left:
            object.__setattr__(self, "causes", self._with_fresh_identities(left))

    def _with_fresh_identities(self, numbers: Sequence[int]) -> tuple[Cause, ...]:
        """The causes, with new identities for some: one for each result stacked by `vmap`."""
        causes, ensembles = list(self.causes), dict[int, Array]()
        estimates = {term.cause: self.entries[term.entry].value for term in self.terms[::-1]}
        for number in numbers:
            identity = np.array(causes[number].identity)
            lanes = identity.shape[:-1]
            identity[..., OWN] = random_numbers(*lanes)
            if isinstance(ensemble := causes[number].ensemble, int):
                identity[..., ENSEMBLE] = ensembles.setdefault(ensemble, random_numbers(*lanes))
            # One line of code made every call's description. Its estimate tells them apart.
            estimate = np.asarray(estimates.get(number, 0.0))
            described = identity[..., DESCRIPTION]
            mark = derived_number(described, estimate) if not lanes else 0.0
            identity[..., DESCRIPTION] = np.sign(described) * mark
            causes[number] = dataclasses.replace(causes[number], identity=identity)
        return tuple(causes)

    @functools.cached_property
    def entry_offsets(self) -> list[int]:
        return offsets([entry.size for entry in self.entries])

    @functools.cached_property
    def cause_offsets(self) -> list[int]:
        return offsets([cause.size for cause in self.causes])

    @functools.cached_property
    def terms_by_entry(self) -> list[list[Term]]:
        grouped: list[list[Term]] = [[] for _ in self.entries]
        for term in self.terms:
            grouped[term.entry].append(term)
        return grouped

    @functools.cached_property
    def terms_by_cause(self) -> list[list[Term]]:
        grouped: list[list[Term]] = [[] for _ in self.causes]
        for term in self.terms:
            grouped[term.cause].append(term)
        return grouped

    @property
    def uncertain(self) -> list[int]:
        """The entries that have sources."""
        return [number for number, terms in enumerate(self.terms_by_entry) if terms]

    @functools.cached_property
    def along(self) -> dict[int, AxesBlock]:
        """The blocks that correlate a cause along its axes, by cause."""
        return {block.causes[0]: block for block in self.blocks if isinstance(block, AxesBlock)}

    @functools.cached_property
    def score_counts(self) -> list[int]:
        """How many independent normal scores each cause takes, through the root of its block."""
        counts = [cause.size for cause in self.causes]
        for cause, block in self.along.items():
            counts[cause] = math.prod(factor.width for factor in block.factors)
        return counts

    @functools.cached_property
    def linked(self) -> set[int]:
        """The causes that are in a block or a table."""
        groups: list[AnyBlock | DrawTable] = [*self.blocks, *self.tables]
        return {cause for group in groups for cause in group.causes}

    @functools.cached_property
    def tied(self) -> set[int]:
        """The causes whose links only this joint knows, even to others that are not here."""
        names = {cause.shared or cause.name for tie in self.ties for cause in tie.causes}
        absent = {n for n, cause in enumerate(self.causes) if (cause.shared or cause.name) in names}
        return self.linked.difference(self.along).union(absent, *(x.causes for x in self.tables))

    def described_cause(self, number: int) -> Cause:
        """As a description holds it, with any correlation along its axes."""
        cause, block = self.causes[number], self.along.get(number)
        return cause if block is None else cause.changed(correlation=AxesBlock(block.factors))

    @functools.cached_property
    def positions(self) -> dict[str, int]:
        return {entry.name: position for position, entry in enumerate(self.entries)}

    def element(self, text: object) -> tuple[int, Name, range] | None:
        """The entry that has an element or a part of this name, and its flat places there."""
        for name in readings(text):
            if (number := self.positions.get(name.path)) is not None:
                entry = self.entries[number]
                if places := name.places(entry.shape, entry.is_complex):
                    return number, name, places
        return None

    @property
    def ambiguous_names(self) -> list[str]:
        """The inputs whose names are also those of an element or a part of another input."""
        return [name for name in self.positions if self.element(name)]

    @functools.cached_property
    def subtrees(self) -> dict[str, Tree]:
        """Each tree and each branch of one, by its path; unless its inputs have been replaced."""
        whole = (tree for tree in self.trees if all(x in self.positions for x in tree.names))
        return {branch.name: branch for tree in whole for branch in tree.subtrees()}

    def names_under(self, name: str) -> tuple[str, ...]:
        """The inputs at the leaves of a tree; or else the name itself."""
        return self.subtrees[name].names if name in self.subtrees else (name,)

    @functools.cached_property
    def parameters(self) -> dict[str, Tree | None]:
        """The model's parameters in order, each with its tree if it is made of several inputs."""
        homes = {x: tree for tree in self.trees if tree.name in self.subtrees for x in tree.names}
        return {homes[x].name if x in homes else x: homes.get(x) for x in self.positions}

    def arguments(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """What the model is called with, from a value for each input."""
        leaf = values.__getitem__
        return {x: tree.build(leaf) if tree else leaf(x) for x, tree in self.parameters.items()}

    @property
    def size(self) -> int:
        return self.entry_offsets[-1]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for entry in self.entries for name in entry.names)

    def flat_values(self) -> tuple[Array, ...]:
        return tuple(to_flat(entry.value) for entry in self.entries)

    def rows_of(self, causes: Sequence[int]) -> np.ndarray:
        """The places of some causes' elements among the elements of all causes."""
        return rows_of_pieces(self.cause_offsets, causes)

    def with_effects(self, effect_of: Callable[[Term], Effect]) -> "Joint":
        """The same joint with a new effect in each term."""
        terms = (dataclasses.replace(term, effect=effect_of(term)) for term in self.terms)
        return dataclasses.replace(self, terms=tuple(terms))

    def block_sizes(self, block: AnyBlock) -> list[int]:
        """How many rows of a block's matrix each of its causes has."""
        return [1 if block.elementwise else self.causes[cause].size for cause in block.causes]

    def block_owners(self, block: AnyBlock) -> np.ndarray:
        """The cause of each row of a block's matrix."""
        return np.repeat(block.causes, self.block_sizes(block))

    def cause_name(self, cause: int) -> str:
        """What a message calls a cause: the shared name, the input, or "input.label"."""
        terms = self.terms_by_cause[cause]
        if shared := self.causes[cause].shared:
            # An input may have the same name. They are told apart unless one is just the other.
            number = self.positions.get(shared)
            if number is None or all(term.entry == number for term in terms):
                return shared
            if {self.causes[term.cause].shared for term in self.terms_by_entry[number]} == {shared}:
                return shared
            return set_apart(f"{shared} (shared)", self.positions.__contains__)
        term = next((term for term in terms if not term.effect.carried), terms[0])
        if term.effect.carried and (first_name := self.causes[cause].name):
            return first_name
        name = self.entries[term.entry].name
        alone = len(self.terms_by_entry[term.entry]) == 1
        return name if alone or not term.effect.label else f"{name}.{term.effect.label}"
