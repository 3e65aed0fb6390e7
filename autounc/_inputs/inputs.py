"""The named inputs of a model."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import jax
import numpy as np

from autounc._arguments import (
    Matrix,
    Numbers,
)
from autounc._arrays import Array, frozen, is_traced
from autounc._errors import InputError, UnknownNameError, listing, suggest, warn
from autounc._inputs.assembly import Description, assemble, describe
from autounc._inputs.blocks import Link, merge_links
from autounc._inputs.components import correlation_of, input_components, unscaled
from autounc._inputs.correlation import correlated, split_covariance, with_blocks
from autounc._inputs.distributions import Normal
from autounc._inputs.distributions.discrete import ZERO_COUNT, Poisson
from autounc._inputs.gaps import require_no_gaps
from autounc._inputs.identification import identified, mark_of, reused_descriptions
from autounc._inputs.joint import Joint, offsets
from autounc._inputs.labels import is_reordering
from autounc._inputs.parameters import finite, require_float64
from autounc._inputs.quantity import Exact, InputLike, NamedInputs, Quantity, as_quantity, labels_of
from autounc._inputs.replacement import replaced
from autounc._inputs.sources import Source
from autounc._limits import require_dense

Correlation: TypeAlias = Mapping[Any, Numbers] | Numbers


class Inputs(Mapping[str, Quantity]):
    """An immutable mapping from a model's parameters to what is known of them.

    An input taken out of an `Inputs` is the same quantity wherever it goes, and keeps its
    correlation with the others wherever they meet.

    Args:
        mapping: What is known of each input, by name.
        correlation: Pearson's r by pair, `{("a", "b"): r}`, where a name may also be an element
            ("x[0]", "z.real") or one source of a sum ("a.label"). It may instead be a matrix over
            `.names`, a labelled DataFrame, or `{("a", "b", "c"): matrix}`.

    >>> import autounc as au
    >>> inputs = au.Inputs(
    ...     {"a": au.Normal(4, 0.1), "b": au.Normal(6, 0.3)}, correlation={("a", "b"): 0.5}
    ... )
    >>> print((inputs | {"n": 2}).covariance)
    [[0.01  0.015 0.   ]
     [0.015 0.09  0.   ]
     [0.    0.    0.   ]]
    """

    _joint: Joint

    def __init__(self, mapping: NamedInputs, *, correlation: Correlation | None = None) -> None:
        joint = (
            mapping._joint if isinstance(mapping, Inputs) else _assembled(mapping, on_purpose=True)
        )
        self._joint = joint if correlation is None else correlated(joint, correlation)

    @classmethod
    def from_covariance(
        cls,
        values: Mapping[str, Numbers],
        covariance: Numbers,
        *,
        dof: Numbers = float("inf"),
        units: Mapping[str, str] | None = None,
    ) -> "Inputs":
        """Normal inputs from named estimates and the covariance matrix of their flat elements.

        Args:
            values: The estimates, by name.
            covariance: A matrix in their order, or a DataFrame labelled by their names.
            dof: Their degrees of freedom. A finite number makes them one ensemble.
            units: Their units, by name.
        """
        _require_names(values)
        estimates = {name: finite(name, value) for name, value in values.items()}
        frame: Any = covariance
        if hasattr(frame, "loc") and set(frame.columns) == set(estimates):
            covariance = frame.loc[list(estimates), list(estimates)].to_numpy()
        starts = offsets([estimate.size for estimate in estimates.values()])
        u, correlation = split_covariance(starts[-1], covariance)
        unit_of = units_by_name(units, estimates)
        quantities = {
            name: Normal(x, u[start : start + x.size].reshape(x.shape), dof=dof, unit=unit_of[name])
            for (name, x), start in zip(estimates.items(), starts, strict=False)
        }
        return wrap(as_one_sample(described_joint(quantities), correlation))

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the flat elements, exact ones included."""
        return self._joint.names

    @property
    def covariance(self) -> Matrix:
        """The covariance matrix H over `names`. It is formed only when asked for."""
        return frozen(unscaled(*self._scaled_covariance()))

    @property
    def correlation(self) -> Matrix:
        """The correlation matrix over `names`."""
        return frozen(correlation_of(self._scaled_covariance()[0]))

    def _scaled_covariance(self) -> tuple[Array, Array]:
        joint = self._joint
        for entry in joint.entries:
            require_no_gaps(entry.name, entry.value)
        cure = "No method needs it; read each input's .u instead."
        require_dense(max(joint.size, joint.cause_offsets[-1]), joint.size, "H", cure)
        components = input_components(joint)
        return components.scaled_covariance, components.scale

    def replace(self, **changes: InputLike) -> "Inputs":
        """These inputs with some described anew, for asking "what if?".

        A new description keeps the stated correlations of the old if it has as many sources.

        Args:
            **changes: The new descriptions, by name.
        """
        for name in changes:
            self._position(name)
        new = {name: as_quantity(name, given)._known for name, given in changes.items()}
        joint, doubts = replaced(self._joint, new)
        return wrap(_told(joint, doubts))

    def select(self, *names: str) -> "Inputs":
        """Only some of these inputs, which stay the same quantities and keep their correlation.

        Args:
            *names: Those that a model takes.
        """
        return _around(_assembled({name: self[name] for name in names}))

    def __getitem__(self, name: str) -> Quantity:
        return as_own_class(describe(self._joint, self._position(name)))

    def _position(self, name: str) -> int:
        if name not in self._joint.positions:
            raise UnknownNameError(f"There is no input {name!r}. {suggest(name, self)}")
        return self._joint.positions[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._joint.positions)

    def __len__(self) -> int:
        return len(self._joint.entries)

    def __contains__(self, name: object) -> bool:
        return name in self._joint.positions

    def __or__(self, other: Mapping[str, Any]) -> "Inputs":
        return _merged(self, other) if isinstance(other, Mapping) else NotImplemented

    def __ror__(self, other: Mapping[str, Any]) -> "Inputs":
        return _merged(other, self) if isinstance(other, Mapping) else NotImplemented

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __repr__(self) -> str:
        return "Inputs({" + ", ".join(f"{name!r}: {self[name]!r}" for name in self) + "})"


def _around(joint: Joint) -> Inputs:
    inputs = object.__new__(Inputs)
    inputs._joint = joint
    return inputs


def wrap(joint: Joint) -> Inputs:
    """Inputs whose every cause is from now on one quantity."""
    return _around(identified(joint))


jax.tree_util.register_pytree_node(
    Inputs, lambda inputs: ((inputs._joint,), None), lambda _, children: _around(*children)
)


def as_joint(inputs: Mapping[str, Any], *, as_data: bool = False, gaps: bool = False) -> Joint:
    """The first step of every method.

    `as_data` is for a fit, which weighs counts its own way. `gaps` lets missing elements through.
    """
    require_float64()
    joint = inputs._joint if isinstance(inputs, Inputs) else _assembled(inputs)
    for entry in () if gaps else joint.entries:
        require_no_gaps(entry.name, entry.value)
    doubts = [ZERO_COUNT] if not as_data and _has_zero_count(joint) else []
    if not joint.causes and (pairs := [name for name, x in inputs.items() if _is_pair(x)]):
        doubts.append(
            f"No input has an uncertainty: {listing(pairs, 4)} is taken as two exact numbers. For "
            "a value and its u, write Normal(value, u). For a vector, write a list."
        )
    return _told(joint, doubts)


def _has_zero_count(joint: Joint) -> bool:
    """A list of scalars has a u of 0 in every place but each source's own."""
    return any(
        joint.causes[term.cause].law.distribution is Poisson
        and not (term.effect.carried or is_traced(term.effect.u))
        and np.count_nonzero(term.effect.u) < joint.causes[term.cause].size
        for term in joint.terms
    )


def _is_pair(given: object) -> bool:
    return isinstance(given, tuple) and len(given) == 2 and all(map(np.isscalar, given))


def _told(joint: Joint, doubts: Sequence[str]) -> Joint:
    """Warn of whatever has not been said of these inputs, and keep it for their results."""
    new = [doubt for doubt in doubts if doubt not in joint.warnings]
    for doubt in new:
        warn(doubt)
    return dataclasses.replace(joint, warnings=(*joint.warnings, *new)) if new else joint


def as_own_class(known: Description) -> Quantity:
    """A quantity that is a distribution, with `pdf` and the rest, if it has one plain source."""
    if not known.sources:
        return Exact._of(known)
    source = known.sources[0]
    if len(known.sources) == 1 and isinstance(source, Source) and known.value.dtype.kind == "f":
        distribution = source.cause.law.distribution
        if not source.effect.carried and issubclass(distribution, Quantity):
            return distribution._of(known)
    return Quantity._of(known)


def as_one_sample(joint: Joint, correlation: Array) -> Joint:
    """Make all causes one ensemble, with a correlation matrix over all their elements."""
    causes = tuple(
        dataclasses.replace(cause, ensemble=cause.ensemble or 0) for cause in joint.causes
    )
    joint = dataclasses.replace(joint, causes=causes)
    rows = [(n, element) for n, cause in enumerate(causes) for element in range(cause.size)]
    if len(rows) < 2:
        return joint
    link = Link([cause for cause, _ in rows], [element for _, element in rows], correlation)
    return with_blocks(joint, merge_links(causes, [link]))


def units_by_name(units: Mapping[str, str] | None, names: Any) -> dict[str, str | None]:
    if not isinstance(units, Mapping | None):
        raise InputError(f'units={units!r} must map names to units: {{"V": "mV"}}.')
    for name in units or {}:
        if name not in names:
            raise InputError(f"units= names {name!r}, which is not there. {suggest(name, names)}")
    return {name: (units or {}).get(name) for name in names}


def _require_names(mapping: Any) -> None:
    if not isinstance(mapping, Mapping):
        raise InputError(
            f"The inputs must map each parameter's name to what is known of it, as in "
            f'{{"x": Normal(1.0, 0.1)}}, but are a {type(mapping).__name__}.'
        )
    for name in mapping:
        if not isinstance(name, str) or not name:
            raise InputError(f"The name of an input must be text, not {name!r}.")


def _assembled(mapping: Mapping[str, Any], on_purpose: bool = False) -> Joint:
    """`on_purpose` if the user is making `Inputs`, and so means new quantities."""
    joint, marks = described_joint(mapping), {}
    for number, given in enumerate(mapping.values()):
        first = given[0] if isinstance(given, list | tuple) else given
        if isinstance(first, Quantity):
            marks[number] = mark_of(first._known) * (-1 if on_purpose else 1)
    joint = identified(joint, marks)
    return _told(joint, reused_descriptions(joint) + _in_other_orders(mapping))


def _in_other_orders(mapping: Mapping[str, Any]) -> list[str]:
    labelled = [(name, x) for name in mapping if (x := labels_of(mapping[name])) is not None]
    odd = [name for name, index in labelled[1:] if is_reordering(labelled[0][1], index)]
    return [
        f"{name!r} has the labels of {labelled[0][0]!r} in another order, and the model sees their "
        "elements by position. Reindex one to match the other."
        for name in odd[:1]
    ]


def described_joint(mapping: Mapping[str, Any]) -> Joint:
    """The joint of some descriptions, whose own causes have no identity yet."""
    _require_names(mapping)
    described = {name: as_quantity(name, given)._known for name, given in mapping.items()}
    for name, known in described.items():
        if known.value.size == 0:
            raise InputError(f"Input {name!r} is an empty array. Give it at least one element.")
    joint = assemble(described)
    origins = {
        source.origin.joint
        for known in described.values()
        for source in known.sources
        if isinstance(source, Source) and source.origin
    }
    meet = any(len(terms) > 1 for terms in joint.terms_by_cause) or len(origins) > 1
    # Blocks that meet in one cause are possible apart, but need not be together.
    return with_blocks(joint, joint.blocks) if meet and joint.blocks else joint


def _merged(first: Mapping[str, Any], second: Mapping[str, Any]) -> Inputs:
    if both := [name for name in first if name in second]:
        raise InputError(
            f"Both sides of | describe {listing(both)}. Rename one, or, to describe an input "
            f"anew, use inputs.replace({both[0]}=...)."
        )
    return _around(_assembled({**first, **second}))
