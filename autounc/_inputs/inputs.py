"""The named inputs of a model."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import jax

from autounc._arguments import (
    Matrix,
    Numbers,
)
from autounc._arrays import Array, frozen
from autounc._errors import InputError, UnknownNameError, listing, suggest
from autounc._inputs.assembly import Description, assemble, describe
from autounc._inputs.blocks import Link, merge_links
from autounc._inputs.components import correlation_of, input_components, unscaled
from autounc._inputs.correlation import correlated, split_covariance, with_blocks
from autounc._inputs.distributions import Normal
from autounc._inputs.joint import Joint, offsets
from autounc._inputs.parameters import finite, require_float64
from autounc._inputs.quantity import Exact, InputLike, NamedInputs, Quantity, as_quantity
from autounc._inputs.sources import Source
from autounc._limits import require_dense

Correlation: TypeAlias = Mapping[Any, Numbers] | Numbers


class Inputs(Mapping[str, Quantity]):
    """An immutable mapping from a model's parameters to what is known of them.

    An input taken out of an `Inputs` keeps its correlation with the others wherever they meet.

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
        joint = mapping._joint if isinstance(mapping, Inputs) else _assembled(mapping)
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
        return wrap(as_one_sample(_assembled(quantities), correlation))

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
        described = {name: self[name]._known for name in self}
        for name, given in changes.items():
            described[name] = _inherit(name, self[name]._known, as_quantity(name, given)._known)
        joint = assemble(described)
        return wrap(with_blocks(joint, joint.blocks))

    def __getitem__(self, name: str) -> Quantity:
        if name not in self._joint.positions:
            raise UnknownNameError(f"There is no input {name!r}. {suggest(name, self)}")
        return as_own_class(describe(self._joint, self._joint.positions[name]))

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


def wrap(joint: Joint) -> Inputs:
    inputs = object.__new__(Inputs)
    inputs._joint = joint
    return inputs


jax.tree_util.register_pytree_node(
    Inputs, lambda inputs: ((inputs._joint,), None), lambda _, children: wrap(*children)
)


def as_joint(inputs: Mapping[str, Any]) -> Joint:
    """The first step of every method."""
    require_float64()
    return inputs._joint if isinstance(inputs, Inputs) else _assembled(inputs)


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


def _assembled(mapping: Mapping[str, Any]) -> Joint:
    _require_names(mapping)
    described = {name: as_quantity(name, given)._known for name, given in mapping.items()}
    for name, known in described.items():
        if known.value.size == 0:
            raise InputError(f"Input {name!r} is an empty array. Give it at least one element.")
    joint = assemble(described)
    tied_twice = any(len(terms) > 1 for terms in joint.terms_by_cause)
    # Blocks that meet in a shared source are possible apart, but need not be together.
    return with_blocks(joint, joint.blocks) if tied_twice and joint.blocks else joint


def _merged(first: Mapping[str, Any], second: Mapping[str, Any]) -> Inputs:
    if both := [name for name in first if name in second]:
        raise InputError(
            f"Both sides of | describe {listing(both)}. Rename one, or, to describe an input "
            f"anew, use inputs.replace({both[0]}=...)."
        )
    return Inputs({**first, **second})


def _inherit(name: str, old: Description, new: Description) -> Description:
    """Give a new description the links of an old one."""
    linked = [source for source in old.sources if isinstance(source, Source) and source.origin]
    if not linked or not new.sources:
        return new
    sources = [source.resolved(new.value, new.unit) for source in new.sources]
    if all(any(s.origin == before.origin for s in sources) for before in linked):
        return new
    same_layout = len(sources) == len(old.sources) and all(
        isinstance(before, Source)
        and (before.cause.shape, before.cause.shared) == (after.cause.shape, after.cause.shared)
        and not (before.effect.carried or after.origin)
        for before, after in zip(old.sources, sources, strict=True)
    )
    if not same_layout:
        raise InputError(
            f"{name!r} is correlated with other inputs, and its new sources do not match the old "
            "ones. Make new Inputs, and state the correlation again."
        )
    inherited = [
        dataclasses.replace(after, origin=getattr(before, "origin", None))
        for before, after in zip(old.sources, sources, strict=True)
    ]
    return dataclasses.replace(new, sources=tuple(inherited))
