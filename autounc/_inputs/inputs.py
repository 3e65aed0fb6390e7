"""The named inputs of a model."""

import dataclasses
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import jax
import numpy as np

from autounc._arguments import Matrix, Numbers, Seed
from autounc._arrays import Array, frozen
from autounc._errors import InputError, UnknownNameError, listing, suggest
from autounc._inputs.distributions.discrete import ZERO_COUNT, has_zero_count
from autounc._inputs.multivariate import joint_of_covariance, joint_of_draws, leaves_in_flat_order
from autounc._inputs.named import described, elements_in_doubt, identified_joint, leaves_of
from autounc._inputs.quantity import NamedInputs, Quantity, as_own_class
from autounc._joint.assembly.descriptions import describe, identified
from autounc._joint.assembly.rearranging import broadcast_by_name, replaced
from autounc._joint.correlation.statements import correlated
from autounc._joint.gaps import require_no_gaps
from autounc._joint.joint import Joint, with_doubts
from autounc._joint.propagation.components import correlation_of, input_components, unscaled
from autounc._limits import require_dense
from autounc._precision import is_single_host
from autounc._random.streams import seed_words
from autounc._stated.parameters import as_numbers, require_names, whole_number

Correlation: TypeAlias = Mapping[Any, Numbers] | Numbers
# Monte Carlo lies in a later layer, so the package puts the functions of its `prior` here.
PRIOR: dict[str, Callable[..., Any]] = {}


class Inputs(Mapping[str, Quantity]):
    """An immutable mapping from a model's parameters to what is known of them.

    An input taken out of an `Inputs` is the same quantity wherever it goes, and keeps its
    correlation with the others in any model that uses them together.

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
        if isinstance(mapping, Inputs):
            joint = mapping._joint
        else:
            joint = identified_joint(mapping, on_purpose=True)
        if correlation is not None:
            joint = correlated(joint, correlation)
            joint = with_doubts(joint, elements_in_doubt(mapping, joint, correlation))
        self._joint = joint

    @classmethod
    def from_covariance(
        cls,
        values: Mapping[str, Any] | Numbers,
        covariance: Numbers,
        *,
        names: Sequence[str] | None = None,
        dof: Numbers = float("inf"),
        units: Mapping[str, str] | None = None,
    ) -> "Inputs":
        """Normal inputs from estimates and the covariance matrix of their flat elements.

        Args:
            values: The estimates by name, or a vector of them such as `curve_fit` returns.
            covariance: A matrix in their order, or a DataFrame labelled by their names.
            names: A name for each element, if `values` is a vector.
            dof: Their degrees of freedom. A finite number makes them one ensemble.
            units: Their units, by name.
        """
        leaves = leaves_in_flat_order(values, names)
        unit_of = units_by_name(units, leaves.given)
        return wrap(joint_of_covariance(leaves, covariance, dof, unit_of))

    @classmethod
    def from_samples(
        cls, samples: Mapping[str, Any], *, units: Mapping[str, str] | None = None
    ) -> "Inputs":
        """Inputs from joint draws, such as those of Markov chain Monte Carlo.

        First order takes their means and covariance. Monte Carlo resamples whole draws, and so
        keeps their joint shape.

        Args:
            samples: For each name an array, or a tree of them, with the draws along the first axis.
                A DataFrame will do, and so will a Dataset with the dimensions "chain" and "draw".
            units: Their units, by name.
        """
        leaves = leaves_of(samples)
        joint = joint_of_draws(leaves.given, units_by_name(units, leaves.given))
        return wrap(dataclasses.replace(joint, trees=leaves.trees))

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

    @property
    def normal_size(self) -> int:
        """How many standard normal numbers `from_normal` takes."""
        return PRIOR["size"](self._joint)

    def from_normal(self, z: Numbers) -> dict[str, Any]:
        """One joint value of the inputs by name, as a differentiable function of normal numbers.

        That makes the inputs a prior for a sampler such as NumPyro or BlackJAX. Discrete sources,
        and the draws of an earlier Monte Carlo stage, move in steps and have no gradient.

        Args:
            z: `normal_size` independent standard normal numbers. Axes before theirs are kept.
        """
        return PRIOR["values"](as_joint(self), as_numbers("z", z))

    def sample(self, key: Seed, n: int) -> dict[str, Any]:
        """Joint draws by name, along a first axis, with the inputs' shapes and correlations.

        Args:
            key: A JAX key, or an integer seed.
            n: How many draws.
        """
        key = jax.random.wrap_key_data(seed_words(key), impl="threefry2x32")
        shape = whole_number("n", n, 1), self.normal_size
        dtype = "float32" if is_single_host() else float
        return self.from_normal(jax.random.normal(key, shape, dtype))

    def replace(self, **changes: object) -> "Inputs":
        """These inputs with some described anew, for asking "what if?".

        A new description keeps the stated correlations of the old if it has as many sources.

        Args:
            **changes: The new descriptions, by name.
        """
        for name in changes:
            self._require(name)
        new = {name: described(name, given) for name, given in leaves_of(changes).given.items()}
        if odd := [name for name in new if name not in self._joint.positions]:
            raise InputError(
                f"A new description needs the structure of the old, but there is no single input "
                f"{odd[0]!r}. {suggest(odd[0], self._joint.positions)}"
            )
        return wrap(replaced(self._joint, new))

    def with_structure(self, **likes: object) -> "Inputs":
        """These inputs with the classes and static fields of some trees, which a file lacks.

        Args:
            **likes: By name, an object with the same paths to its numbers. Those are not read.
        """
        trees = {tree.name: tree for tree in self._joint.trees}
        for name, like in likes.items():
            self._require(name)
            new, old = leaves_of({name: like}), self._joint.names_under(name)
            if odd := sorted(set(old) ^ set(new.given)):
                raise InputError(f"Only one of {name} and its like has a number at {listing(odd)}.")
            trees |= {tree.name: tree for tree in new.trees}
        return _holding(dataclasses.replace(self._joint, trees=tuple(trees.values())))

    def select(self, *names: str) -> "Inputs":
        """Only some of these inputs, which stay the same quantities and keep their correlation.

        Args:
            *names: Those that a model takes.
        """
        return _holding(identified_joint({name: self[name] for name in names}))

    def __getitem__(self, name: str) -> Quantity:
        """A `Quantity`; or for a tree, or the path of a branch, the tree of them."""
        self._require(name)
        if name in self._joint.subtrees:
            return self._joint.subtrees[name].build(self.__getitem__)
        return as_own_class(describe(self._joint, self._joint.positions[name]))

    def _require(self, name: str) -> None:
        if name not in self:
            known = dict.fromkeys([*self, *self._joint.positions])
            raise UnknownNameError(f"There is no input {name!r}. {suggest(name, known)}")

    def __iter__(self) -> Iterator[str]:
        return iter(self._joint.parameters)

    def __len__(self) -> int:
        return len(self._joint.parameters)

    def __contains__(self, name: object) -> bool:
        return name in self._joint.positions or name in self._joint.subtrees

    def __or__(self, other: Mapping[str, Any]) -> "Inputs":
        return _merged(self, other) if isinstance(other, Mapping) else NotImplemented

    def __ror__(self, other: Mapping[str, Any]) -> "Inputs":
        return _merged(other, self) if isinstance(other, Mapping) else NotImplemented

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __repr__(self) -> str:
        return "Inputs({" + ", ".join(f"{name!r}: {self[name]!r}" for name in self) + "})"


def _holding(joint: Joint) -> Inputs:
    inputs = object.__new__(Inputs)
    inputs._joint = joint
    return inputs


def wrap(joint: Joint) -> Inputs:
    """Inputs in which every cause has an identity, and so is the same quantity at each use."""
    return _holding(identified(joint))


jax.tree_util.register_pytree_node(
    Inputs, lambda inputs: ((inputs._joint,), None), lambda _, children: _holding(*children)
)


def as_joint(
    inputs: Mapping[str, Any],
    *,
    as_data: bool = False,
    gaps: bool = False,
    apart: Collection[str] | None = None,
) -> Joint:
    """The first step of every method.

    `as_data` is for a fit, which weighs counts its own way. `gaps` lets missing elements through.
    `apart` is for a sweep, where labelled inputs broadcast by dimension, except for these.
    """
    if not isinstance(inputs, Inputs):
        joint = identified_joint(inputs, apart=apart)
    else:
        joint = inputs._joint if apart is None else broadcast_by_name(inputs._joint, apart)
    for entry in () if gaps else joint.entries:
        require_no_gaps(entry.name, entry.value)
    doubts: list[str] = [ZERO_COUNT] if not as_data and has_zero_count(joint) else []
    if not joint.causes and (pairs := [name for name, x in inputs.items() if _is_pair(x)]):
        doubts.append(
            f"No input has an uncertainty: {listing(pairs, 4)} is taken as two exact numbers. For "
            "a value and its u, write Normal(value, u). For a vector, write a list."
        )
    return with_doubts(joint, doubts)


def _is_pair(given: object) -> bool:
    return isinstance(given, tuple) and len(given) == 2 and all(map(np.isscalar, given))


def units_by_name(units: Mapping[str, str] | None, names: Any) -> dict[str, str | None]:
    if not isinstance(units, Mapping | None):
        raise InputError(f'units={units!r} must map names to units: {{"V": "mV"}}.')
    require_names("units", units or {}, names, "not there")
    return {name: (units or {}).get(name) for name in names}


def _merged(first: Mapping[str, Any], second: Mapping[str, Any]) -> Inputs:
    if both := [name for name in first if name in second]:
        raise InputError(
            f"Both sides of | describe {listing(both)}. Rename one, or, to describe an input "
            f"anew, use inputs.replace({both[0]}=...)."
        )
    return _holding(identified_joint({**first, **second}))
