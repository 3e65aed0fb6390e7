"""Foreign numbers as inputs."""

import collections
from collections.abc import Hashable

import numpy as np

from autounc._arrays import Shape
from autounc._inputs.assembly import Description
from autounc._inputs.foreign.homes import homes_of
from autounc._inputs.foreign.libraries import Expansion, Primary, expander
from autounc._inputs.joint import Joint, Term
from autounc._inputs.parameters import finite
from autounc._inputs.sources import Cause, Effect, Origin, Source
from autounc._limits import require_dense


def foreign_description(name: str, numbers: np.ndarray) -> Description:
    """From an array of objects, of which some may be plain numbers."""
    expanded = [_expanded(name, number) for number in numbers.flat]
    is_complex = any(len(parts) == 2 for parts in expanded)
    value = [
        complex(*(x.value for x in parts)) if is_complex else parts[0].value for parts in expanded
    ]
    estimate = finite(name, np.array(value).reshape(numbers.shape), complex_too=True)
    primaries: dict[Hashable, Primary] = {
        primary.key: primary for parts in expanded for x in parts for primary, _ in x.components
    }
    homes = homes_of(primaries, name, numbers.shape)
    # For each cause and part: the input's element, the cause's element, and the component.
    loadings: dict[tuple[Joint, int, int], list[tuple[int, int, float]]]
    loadings, labels = collections.defaultdict(list), {}
    for place, parts in enumerate(expanded):
        for part, expansion in enumerate(parts):
            for primary, component in expansion.components:
                joint, elements = homes[primary.key]
                for number, element, weight in elements:
                    loadings[joint, number, part].append((place, element, weight * component))
                    labels[joint, number] = primary.label
    derived = any(len(x.components) > 1 for parts in expanded for x in parts)
    sources = []
    for (joint, number, part), found in loadings.items():
        cause, label = joint.causes[number], labels[joint, number]
        u, draw = _laid_out(name, found, numbers.shape, cause)
        effect = Effect(
            u,
            draw or (),
            label,
            imaginary=bool(part),
            dense=draw is None,
            # Nameless variables behind a computed number would make rows that tell nothing.
            carried=draw is None or (derived and not label),
            signed=bool((u < 0).any()),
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
    name: str, found: list[tuple[int, int, float]], shape: Shape, cause: Cause
) -> tuple[np.ndarray, Shape | None]:
    """An effect's u, and its draw; which is None if it has to be dense."""
    places, elements, components = map(np.array, zip(*found, strict=True))
    finite(f"The uncertainty of {name}", components)
    size = int(np.prod(shape))
    if cause.shape == () or (cause.size == size and (places == elements).all()):
        return np.bincount(places, components, size).reshape(shape), shape if cause.shape else ()
    require_dense(size, cause.size, f"The dependence of {name!r} on its variables", "Pass fewer.")
    dense = np.zeros((size, cause.size))
    np.add.at(dense, (places, elements), components)
    return dense.reshape(*shape, -1), None
