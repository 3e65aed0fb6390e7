"""Other libraries' uncertain numbers as inputs, and results as numbers of `uncertainties`.

Each foreign variable gets a cause once, and each exported cause gets foreign variables once. Both
are registered for the life of the process, so that correlation survives any round trip. No library
is imported unless the user has passed one of its objects or asked for one.
"""

import collections
import dataclasses
import math
import threading
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from autounc._arrays import Shape
from autounc._doubts import pass_on
from autounc._errors import InputError
from autounc._inputs.distributions import Normal
from autounc._joint.assembly.descriptions import Description
from autounc._joint.assembly.draw_tables import lost_correlation
from autounc._joint.correlation.operators import AnyBlock, matrix_root, require_factorisable
from autounc._joint.identity import ENSEMBLE, random_number
from autounc._joint.joint import CorrelationBlock, Joint, Term, offsets
from autounc._joint.laws import law_of
from autounc._joint.sources import Cause, Effect, Origin, Source
from autounc._joint.sparse_loading import as_loading, stored
from autounc._stated.libraries import Expansion, Primary, UncertaintiesVariable, expander
from autounc._stated.parameters import finite

# More new independent variables than this in one input become the elements of one cause.
_MOST_APART = 16
# Each takes about 300 bytes as Python objects.
_MOST_COMPONENTS = 5_000_000


class _InCauses(NamedTuple):
    """A variable as a weighted sum of elements of causes: (cause, element, weight)."""

    joint: Joint
    elements: Sequence[tuple[int, int, float]]


# The variables are held too, since no library lets them be referred to weakly, and the
# address of one that had gone might be given to another.
_registered: dict[Hashable, tuple[Primary, _InCauses]] = {}
_by_cause: dict[Hashable, list[Primary]] = {}
_partners: dict[Hashable, dict[Hashable, float]] = {}
_lock = threading.RLock()
# The foreign numbers for the elements of each cause that has been exported.
_exported: dict[Hashable, np.ndarray] = {}
# For each cause that an exported Monte Carlo result could not follow, by its number: that run.
_absorbed: dict[float, float] = {}
_export_lock = threading.Lock()


def _variables_of(joint: Joint, number: int) -> list[Primary]:
    """The variables that a cause was made for, by element; if it came from another library."""
    return _by_cause.get(joint.causes[number].key, [])


def _in_causes(
    primaries: Mapping[Hashable, Primary], name: str, shape: Shape
) -> dict[Hashable, _InCauses]:
    """Each variable in terms of causes. New causes are named after the input that brings them."""
    with _lock:
        alone, linked = [], set[Hashable]()
        for key, primary in primaries.items():
            # A library may link a variable to others at any time, so it is asked each time.
            partners = {} if key in linked else {x.key: r for x, r in primary.partners()}
            if partners != _partners.get(key, {}) and key not in linked:
                linked.update(_register_correlated(primary, name))
            elif key not in _registered:
                alone.append(primary)
        is_array = len(alone) == math.prod(shape) > 1 and not any(x.label for x in alone)
        if is_array or len(alone) > _MOST_APART:
            whole = shape if len(alone) == math.prod(shape) else (len(alone),)
            _register_as_one_cause(alone, name, whole)
        else:
            for number, primary in enumerate(alone, 1):
                label = primary.label or (name if len(primaries) == 1 else f"{name}.{number}")
                _register_as_one_cause([primary], label, ())
        return {key: _registered[key][1] for key in primaries}


def _cause(primaries: Sequence[Primary], name: str, shape: Shape) -> Cause:
    dof = np.array([primary.dof for primary in primaries]).reshape(shape)
    identity = np.array([random_number(), 0.0, 0.0])
    return Cause((), dof, law_of(Normal), shape, identity=identity, name=name)


def _register_as_one_cause(primaries: Sequence[Primary], name: str, shape: Shape) -> None:
    joint = Joint((), (_cause(primaries, name, shape),), ())
    _by_cause[joint.causes[0].key] = list(primaries)
    for element, primary in enumerate(primaries):
        _registered[primary.key] = primary, _InCauses(joint, [(0, element, 1.0)])


def _register_correlated(first: Primary, name: str) -> Iterable[Hashable]:
    """Link a variable's cause to those of all its partners, in case they come later.

    A variable that has a cause keeps it, and brings the other elements of that cause along.
    """
    group, rows, causes = [first], dict[Hashable, tuple[int, int]](), list[Cause]()
    seen = {first.key}
    for primary in group:
        require_factorisable(len(group))
        partners = list(primary.partners())
        _partners[primary.key] = {other.key: r for other, r in partners}
        members = [other for other, _ in partners]
        if primary.key not in rows:
            if primary.key in _registered:
                joint, ((number, _, _),) = _registered[primary.key][1]
                cause = joint.causes[number]
            else:
                cause = _cause([primary], primary.label or f"{name}.{len(causes) + 1}", ())
            elements = _by_cause.setdefault(cause.key, [primary])
            rows |= {x.key: (len(causes), element) for element, x in enumerate(elements)}
            causes.append(cause)
            members += elements
        for other in members:
            if other.key not in seen:
                seen.add(other.key)
                group.append(other)
    places = {key: place for place, key in enumerate(rows)}
    matrix = np.eye(len(rows))
    for key, place in places.items():
        matrix[place, [places[other] for other in _partners[key]]] = list(_partners[key].values())
    if len({primary.dof for primary in group}) == 1 and math.isfinite(first.dof):
        identities = np.array([cause.identity for cause in causes])
        identities[:, ENSEMBLE] = identities[:, ENSEMBLE].max() or random_number()
        causes = [
            x.changed(ensemble=0, identity=y) for x, y in zip(causes, identities, strict=True)
        ]
    block = CorrelationBlock(matrix, tuple(range(len(causes))), len(rows) == len(causes))
    joint = Joint((), tuple(causes), (), (block,))
    for primary in group:
        _registered[primary.key] = primary, _InCauses(joint, [(*rows[primary.key], 1.0)])
    return rows.keys()


def foreign_description(name: str, numbers: np.ndarray) -> Description:
    """From an array of objects, of which some may be plain numbers."""
    # Three elements tell whether all are too many to expand, as after a division by their mean.
    sample = numbers.flat[[0, numbers.size // 2, -1]] if numbers.size > 3 else ()
    fewest = min((len(_expanded(name, number)[0].components) for number in sample), default=0)
    if fewest > _MOST_APART and fewest * numbers.size > _MOST_COMPONENTS:
        raise _too_many_variables(name)
    expanded = [_expanded(name, number) for number in numbers.flat]
    is_complex = any(len(parts) == 2 for parts in expanded)
    value = [
        complex(*(x.value for x in parts)) if is_complex else parts[0].value for parts in expanded
    ]
    estimate = finite(name, np.array(value).reshape(numbers.shape), complex_too=True)
    primaries: dict[Hashable, Primary] = {
        primary.key: primary for parts in expanded for x in parts for primary, _ in x.components
    }
    combinations = _in_causes(primaries, name, numbers.shape)
    # For each cause and part: the input's element, the cause's element, and the component.
    loadings: dict[tuple[Joint, int, int], list[tuple[int, int, float]]]
    loadings, labels = collections.defaultdict(list), {}
    for place, parts in enumerate(expanded):
        for part, expansion in enumerate(parts):
            for primary, component in expansion.components:
                joint, elements = combinations[primary.key]
                for number, element, weight in elements:
                    loadings[joint, number, part].append((place, element, weight * component))
                    labels[joint, number] = primary.label
    derived = any(len(x.components) > 1 for parts in expanded for x in parts)
    sources = []
    for (joint, number, part), triples in loadings.items():
        cause, label = joint.described_cause(number), labels[joint, number]
        u, draw = _laid_out(name, triples, numbers.shape, cause)
        effect = Effect(
            u,
            draw or (),
            label,
            imaginary=bool(part),
            dense=draw is None,
            # Nameless variables behind a computed number would make rows that tell nothing.
            carried=draw is None or (derived and not label),
            signed=bool((stored(u) < 0).any()),
        )
        linked = number in joint.tied or cause.ensemble is not None
        origin = Origin(joint, Term(effect, 0, number)) if linked else None
        sources.append(Source(effect, cause, origin))
    return Description(estimate, tuple(sources))


def _expanded(name: str, number: object) -> list[Expansion]:
    if expand := expander(number):
        return expand(number)
    plain = finite(name, number, complex_too=True)
    parts = (plain.real, plain.imag) if plain.dtype.kind == "c" else (plain,)
    return [Expansion(float(part), []) for part in parts]


def _laid_out(
    name: str, loadings: list[tuple[int, int, float]], shape: Shape, cause: Cause
) -> tuple[np.ndarray, Shape | None]:
    """An effect's u, and its draw; which is None if it has to be dense."""
    places, elements, components = map(np.array, zip(*loadings, strict=True))
    finite(f"The uncertainty of {name}", components)
    size = int(np.prod(shape))
    if cause.shape == () or (cause.size == size and (places == elements).all()):
        return np.bincount(places, components, size).reshape(shape), shape if cause.shape else ()
    from scipy import sparse

    u = as_loading(sparse.csr_array((components, (places, elements)), (size, cause.size)), shape)
    if u is None:
        raise _too_many_variables(name)
    return u, None


def _too_many_variables(name: str) -> InputError:
    return InputError(
        f"The elements of {name!r} depend on too many variables to hold. Pass the numbers that "
        "they were computed from, and do that arithmetic in the model."
    )


def as_uncertainties(joint: Joint, package: Any) -> list[np.ndarray]:
    """For each entry, an array of objects with a last axis for its real and imaginary part."""
    with _export_lock:
        draws = _draws(joint, package)
        _warn_of_absorbed(joint)
    arrays = []
    for entry, terms in zip(joint.entries, joint.terms_by_entry, strict=True):
        value = entry.value
        parts = [value.real, value.imag] if entry.is_complex else [value]
        numbers = [
            part + package.core.to_affine_scalar(0.0) * np.ones((), object) for part in parts
        ]
        for term in terms:
            effect, z = term.effect, draws[term.cause]
            moved = effect.u @ z if effect.dense else effect.u * z.reshape(effect.draw)
            place = 1 if effect.imaginary else 0
            numbers[place] = numbers[place] + moved
        arrays.append(np.stack([np.asarray(part, object) for part in numbers], axis=-1))
    return arrays


def _warn_of_absorbed(joint: Joint) -> None:
    """Warn if a cause is used again whose draws an exported Monte Carlo result did not keep."""
    runs = {float(n): float(table.run) for table in joint.tables for n in table.absorbed}
    own = {cause.key for cause in joint.causes}
    met = [
        key[0]
        for key in ((*_exported, *_by_cause) if runs else own)
        if isinstance(key, tuple) and (key[1] in runs or (key in own and key[1] in _absorbed))
    ]
    if met or any(_absorbed.get(number, run) != run for number, run in runs.items()):
        pass_on([lost_correlation(name or "an earlier result" for name in met)])
    _absorbed.update(runs)


def _draws(joint: Joint, package: Any) -> list[np.ndarray]:
    """A number with mean 0 and u = 1 for each element of each cause."""
    # A block that has only some causes here is exported whole, as the others may come later.
    for owner in (*(tie.whole() for tie in joint.ties), joint):
        for block in owner.blocks:
            _add_block(owner, block, package)
    draws = []
    for number, cause in enumerate(joint.causes):
        if cause.key not in _exported:
            _exported[cause.key] = _independent(joint, number, package)
        z = _exported[cause.key]
        draws.append(z if cause.basis is None else cause.basis.T @ z)
    return draws


def _independent(joint: Joint, number: int, package: Any) -> np.ndarray:
    originals = [
        x.variable for x in _variables_of(joint, number) if isinstance(x, UncertaintiesVariable)
    ]
    if originals:
        return np.array([(x - x.nominal_value) / x.std_dev for x in originals])
    cause = joint.causes[number]
    if cause.basis is not None:
        whole = dataclasses.replace(cause, basis=None, shape=(len(cause.basis),))
        joint, number, cause = Joint((), (whole,), ()), 0, whole
    tag = cause.shared or cause.name
    combinations = [_InCauses(joint, [(number, element, 1.0)]) for element in range(cause.size)]
    return np.array([_variable(package, tag, combination) for combination in combinations])


def _variable(package: Any, tag: str | None, combination: _InCauses) -> Any:
    primary = UncertaintiesVariable(package.ufloat(0.0, 1.0, tag))
    with _lock:
        _registered[primary.key] = primary, combination
    return primary.variable


def _add_block(joint: Joint, block: AnyBlock, package: Any) -> None:
    """Export each new cause as its regression on those already exported, plus new variables."""
    causes = [joint.causes[number] for number in block.causes]
    if all(cause.key in _exported for cause in causes):
        return
    sizes = [cause.size for cause in causes]
    r = np.kron(block.matrix, np.eye(sizes[0])) if block.elementwise else block.matrix
    rows = [
        (n, element) for n, size in zip(block.causes, sizes, strict=True) for element in range(size)
    ]
    for number, cause in zip(block.causes, causes, strict=True):
        if cause.key not in _exported and _variables_of(joint, number):
            _exported[cause.key] = _independent(joint, number, package)
    old = np.repeat([cause.key in _exported for cause in causes], sizes)
    slopes = r[np.ix_(~old, old)] @ np.linalg.pinv(r[np.ix_(old, old)], 1e-12, hermitian=True)
    root = matrix_root(r[np.ix_(~old, ~old)] - slopes @ r[np.ix_(old, ~old)])
    # The new variables in terms of the causes, for when they come back.
    back = np.zeros((len(root), len(rows)))
    back[:, ~old] = np.linalg.pinv(root, 1e-7, hermitian=True)
    back[:, old] = -back[:, ~old] @ slopes
    combinations = [
        _InCauses(joint, [(*row, w) for row, w in zip(rows, x, strict=True) if w]) for x in back
    ]
    z = np.empty(len(rows), object)
    z[old] = [x for cause in causes for x in _exported.get(cause.key, ())]
    z[~old] = root @ np.array([_variable(package, None, x) for x in combinations], object)
    z[~old] += slopes @ z[old] if old.any() else 0.0
    for cause, piece in zip(causes, np.split(z, offsets(sizes)[1:-1]), strict=True):
        _exported.setdefault(cause.key, piece)
