"""Correlation as users state it: by pair, by matrix, or within a covariance matrix."""

import dataclasses
import re
from collections.abc import Iterator, Mapping, Sequence, Sized
from typing import Any, NamedTuple

import numpy as np

from autounc._arrays import Array, is_traced, namespace, nonzero, norm, root, sign
from autounc._doubts import GatheredDoubts
from autounc._errors import InputError, listing, suggest
from autounc._joint.correlation.blocks import (
    PRINTED_ROUNDING,
    Link,
    made_possible,
    merge_links,
    sub_link,
)
from autounc._joint.correlation.copula import require_reachable
from autounc._joint.correlation.operators import (
    AnyBlock,
    AxesBlock,
    CorrelationBlock,
    require_factorisable,
)
from autounc._joint.joint import Joint, Term, with_doubts
from autounc._joint.propagation.components import combine, correlation_of, effect_components
from autounc._stated.parameters import finite, require

_WITHIN_AN_ARRAY = (
    "The elements of one array are correlated where it is described: Normal(values, u, "
    "correlation=R), where R is a matrix, one number, a Decay(length), or one of those for each "
    "axis. A number or a Decay needs no matrix, and so has no limit of size."
)
_AFTER_THE_NAME = re.compile(r"(?:\[(?P<index>[\d, ]+)\])?(?:\.(?P<label>.+))?", re.S)


class Reference(NamedTuple):
    """What a name such as "a", "a[2]", "z.real" or "a.label" points to."""

    text: str
    entry: int
    element: tuple[int, ...] | None
    terms: list[Term]


def look_up(joint: Joint, text: Any) -> Reference:
    if text in joint.positions:
        number = joint.positions[text]
        return Reference(text, number, None, joint.terms_by_entry[number])
    if text in joint.subtrees:
        leaves = listing(joint.names_under(text), 6)
        raise InputError(f"{text!r} is a tree of inputs. Name one of its leaves: {leaves}.")
    ends = [mark.start() for mark in re.finditer(r"[.\[]", text)] if isinstance(text, str) else []
    name = next((text[:end] for end in ends[::-1] if text[:end] in joint.positions), None)
    if name is None or not (match := _AFTER_THE_NAME.fullmatch(text, len(name))):
        name = text[: ends[0]] if ends and not name and not joint.trees else text
        raise InputError(f"There is no input {name!r}. {suggest(name, joint.positions)}")
    number = joint.positions[name]
    entry, terms, label = joint.entries[number], joint.terms_by_entry[number], match["label"]
    index = tuple(map(int, re.findall(r"\d+", match["index"]))) if match["index"] else None
    if index and (len(index) != len(entry.shape) or any(map(int.__ge__, index, entry.shape))):
        raise InputError(f"There is no {text!r}: {entry.name!r} has the shape {entry.shape}.")
    if entry.is_complex and label and label.partition(".")[0] in ("real", "imag"):
        part, _, label = label.partition(".")
        terms = [term for term in terms if term.effect.imaginary == (part == "imag")]
    if label:
        terms = _labelled(joint, entry.name, terms, label)
    return Reference(text, number, index, terms)


def _labelled(joint: Joint, name: str, terms: list[Term], label: str) -> list[Term]:
    labels = [(term.effect.label, joint.causes[term.cause].shared) for term in terms]
    labelled = [term for term, names in zip(terms, labels, strict=True) if label in names]
    if not labelled:
        known = [text for names in labels for text in names if text]
        cure = suggest(label, known) if known else 'Give the source label="...".'
        raise InputError(f"Input {name!r} has no source labelled {label!r}. {cure}")
    return labelled


def correlated(joint: Joint, correlation: Any) -> Joint:
    """The joint, with the stated correlation on top of what it has."""
    statements = [
        ([look_up(joint, name) for name in names], matrix)
        for names, matrix in _statements(joint, correlation)
    ]
    same = {cause: cause for cause in range(len(joint.causes))}
    kept = (x if isinstance(x, AxesBlock) else sub_link(joint, x, same) for x in joint.blocks)
    links = [link for link in kept if link]
    links += filter(None, (_link(joint, *statement) for statement in statements))
    joint = with_blocks(joint, merge_links(joint.causes, links))
    for statement in statements:
        _require_as_stated(joint, *statement)
    return joint


def with_blocks(joint: Joint, blocks: Sequence[AnyBlock]) -> Joint:
    """The joint with new blocks, once they are known to be possible."""

    def checked(block: AnyBlock) -> AnyBlock:
        if isinstance(block, AxesBlock):  # Its factors were checked as they were stated.
            return block

        def whose(rows: np.ndarray) -> str:
            names = map(joint.cause_name, joint.block_owners(block)[rows])
            return f"of {listing(dict.fromkeys(names))}"

        possible = dataclasses.replace(block, matrix=made_possible(block.matrix, whose))
        require_reachable(joint, possible)
        return possible

    with GatheredDoubts() as doubts:
        blocks = tuple(map(checked, blocks))
    return with_doubts(dataclasses.replace(joint, blocks=blocks), doubts, issued=True)


def as_one_sample(joint: Joint, correlation: Array) -> Joint:
    """Make all causes one ensemble, with a correlation matrix over all their elements."""
    causes = tuple(cause.changed(ensemble=cause.ensemble or 0) for cause in joint.causes)
    joint = dataclasses.replace(joint, causes=causes)
    if joint.cause_offsets[-1] < 2:
        return joint
    all_scalars = not any(cause.shape for cause in causes)
    block = CorrelationBlock(correlation, tuple(range(len(causes))), all_scalars)
    return with_blocks(joint, [block])


def _statements(joint: Joint, correlation: Any) -> Iterator[tuple[Sequence[str], Array]]:
    if hasattr(correlation, "columns") and hasattr(correlation, "loc"):
        names = list(correlation.columns)
        in_order = correlation.loc[names] if set(correlation.index) == set(names) else correlation
        yield names, _matrix(names, in_order.to_numpy())
    elif not isinstance(correlation, Mapping):
        require_factorisable(joint.size, _WITHIN_AN_ARRAY)
        is_matrix = isinstance(correlation, Sized) and getattr(correlation, "shape", None) != ()
        has_arrays = any(entry.shape for entry in joint.entries)
        if has_arrays and not (is_matrix and len(correlation) == joint.size):
            raise InputError(
                f"correlation= of Inputs is by pair of inputs, or a matrix of the shape "
                f"{(joint.size,) * 2} over all elements of {listing(joint.positions, 4)}. "
                + _WITHIN_AN_ARRAY
            )
        yield joint.names, _matrix(joint.names, correlation)
    else:
        seen: dict[frozenset, Array] = {}
        for key, given in correlation.items():
            if not isinstance(key, tuple) or len(key) < 2 or len(set(key)) < len(key):
                raise InputError(
                    f"The key {key!r} of correlation= must name different inputs: "
                    f'{{("a", "b"): 0.5}}. {_WITHIN_AN_ARRAY}'
                )
            if len(key) > 2 or np.ndim(given) == 2:
                yield key, _matrix(key, given)
                continue
            r = _coefficient(f"r({key[0]}, {key[1]})", given)
            first = seen.setdefault(frozenset(key), r)
            if not is_traced(first, r) and first != r:
                raise InputError(f"r({key[0]}, {key[1]}) is given twice, as {first} and {r}.")
            yield key, np.eye(2) + r * (1 - np.eye(2))


def _coefficient(name: str, given: Any) -> Array:
    r = finite(name, given)
    if r.shape:
        raise InputError(f"{name} must be one number, not an array of shape {r.shape}.")
    return within_one(name, r)


def within_one(name: str, r: Array, other: str = "Inputs.from_covariance") -> Array:
    rule = f"is outside -1 to 1. Give Pearson's r; for a covariance use {other}"
    return require(name, r, lambda r: abs(r) <= 1 + 1e-12, rule)


def _square(name: str, size: int, given: Any, rows: str) -> Array:
    require_factorisable(size, _WITHIN_AN_ARRAY)
    matrix = finite(name, given)
    if matrix.shape != (size, size):
        raise InputError(
            f"{name} has the shape {matrix.shape}, but needs a row and a column for each of {rows}."
        )
    return matrix


def _symmetric(name: str, matrix: Array, scaled: Array) -> Array:
    rule = "differs from its mirror image. The matrix must be symmetric"
    require(name, matrix, lambda _: abs(scaled - scaled.T) <= 1e-8, rule)
    return (scaled + scaled.T) / 2


def _matrix(names: Sequence[str], given: Any) -> Array:
    other = "Inputs.from_covariance"
    return correlation_matrix("correlation", len(names), given, listing(names), other)


def correlation_matrix(name: str, size: int, given: Any, rows: str, other: str) -> Array:
    """`rows` says what they stand for, and `other` what takes a covariance matrix instead."""
    matrix, diagonal = _square(name, size, given, rows), np.eye(size, dtype=bool)
    rule = f"is on the diagonal, which must be 1. For a covariance use {other}"
    require(name, matrix, lambda r: ~diagonal | (abs(r - 1) <= 1e-8), rule)
    return _symmetric(name, matrix, within_one(name, matrix, other))


def split_covariance(size: int, given: Any) -> tuple[Array, Array]:
    """The standard uncertainties and the correlation matrix within a covariance matrix."""
    matrix = _square("covariance", size, given, f"the {size} values")
    diagonal = np.eye(size, dtype=bool)
    require("covariance", matrix, lambda v: ~diagonal | (v >= 0), "is a negative variance")
    xp = namespace(matrix)
    u = root(xp.diagonal(matrix))
    scaled = matrix / nonzero(u)[:, None] / nonzero(u)
    rule = "exceeds the product of its two standard uncertainties, which is impossible"
    most = 1 + PRINTED_ROUNDING
    require("covariance", matrix, lambda _: abs(scaled) <= most * np.outer(u > 0, u > 0), rule)
    return u, xp.where(diagonal, 1.0, _symmetric("covariance", matrix, scaled))


def _link(joint: Joint, references: list[Reference], matrix: Array) -> Link | None:
    whole = all(reference.element is None for reference in references)
    members = [
        (number, term, weight)
        for number, reference in enumerate(references)
        for term, weight in spread_over_sources(joint, reference, whole, len(references) == 2)
    ]
    if len(members) < 2:
        return None
    owners = np.array([number for number, _, _ in members])
    causes = [term.cause for _, term, _ in members]
    elements = [_element(joint, references[number], term) for number, term, _ in members]
    if len(set(zip(causes, elements, strict=True))) < len(members):
        raise InputError(
            f"{listing(reference.text for reference in references)} have a cause in common, which "
            'already correlates them. State correlation for their other sources: "a.label".'
        )
    each = [weight for _, _, weight in members]
    weights = namespace(*each).stack(each)
    spread = matrix[owners[:, None], owners] * weights[:, None] * weights
    return Link(causes, None if whole else elements, spread, owners[:, None] != owners)


def _element(joint: Joint, reference: Reference, term: Term) -> int:
    if not reference.element or not term.effect.draw:
        return 0
    numbers = np.arange(joint.causes[term.cause].size).reshape(term.effect.draw)
    return int(np.broadcast_to(numbers, joint.entries[term.entry].shape)[reference.element])


def spread_over_sources(
    joint: Joint, reference: Reference, whole: bool, is_pair: bool
) -> list[tuple[Term, Array]]:
    """How the correlation of a sum is spread over its sources: in proportion to their u."""
    entry, terms, text = joint.entries[reference.entry], reference.terms, reference.text
    if not terms and is_pair:
        raise InputError(f"{text!r} is exact, so it has no correlation. Give it an uncertainty.")
    tabled = {cause for table in joint.tables for cause in table.causes}
    if any(term.effect.carried or term.cause in tabled for term in terms):
        raise InputError(
            f"{text!r} carries its correlations over from a result. To tie it to another input, "
            'give both stages that input from one Inputs, or sources with one shared="name".'
        )
    if entry.is_complex and not re.search(r"\.(real|imag)(\.|$)", text):
        raise InputError(f'{text!r} is complex. Name a part, as in "{entry.name}.real".')
    if reference.element is None and entry.shape and (len(terms) > 1 or not whole):
        raise InputError(
            f'{text!r} is an array. Name an element ("{entry.name_at(0)}"), or, to correlate two '
            f'arrays element by element, one source of each ("{entry.name}.label").'
        )
    xp = namespace(*(term.effect.u for term in terms))
    at = reference.element or ()
    if not terms:
        return []
    if len(terms) == 1:
        (term,) = terms
        if not term.effect.signed:
            return [(term, 1.0)]
        # r is that of the deviation, which has the opposite sign to its cause if u is negative.
        return [(term, sign(xp.broadcast_to(term.effect.u, entry.shape)[at].max()))]
    u = xp.stack([xp.broadcast_to(term.effect.u, entry.shape)[at] for term in terms])
    # A shared source is left out, or it would pass the correlation on to other inputs.
    unshared = np.flatnonzero([len(joint.terms_by_cause[term.cause]) == 1 for term in terms])
    unshared = unshared if len(unshared) else np.arange(len(terms))
    unshared_u = nonzero(norm(u[unshared]))
    return [(terms[n], u[n] / unshared_u * (norm(u) / unshared_u)) for n in unshared]


def _require_as_stated(joint: Joint, references: list[Reference], matrix: Array) -> None:
    """Whole sums have the stated r only if their sources are not otherwise linked."""
    if all(len(reference.terms) <= 1 for reference in references) or is_traced(joint):
        return
    components = np.zeros((joint.cause_offsets[-1], len(references)))
    for column, reference in enumerate(references):
        entry = joint.entries[reference.entry]
        if entry.shape and reference.element is None:
            return
        picked = np.zeros((*entry.shape, entry.parts))
        picked[reference.element or ()] = 1.0
        for term in reference.terms:
            part = effect_components(entry, term.effect, picked.reshape(-1, 1))
            components[joint.rows_of([term.cause]), column] += part[:, 0]
    combined = combine(joint, components)
    alive = combined.variance > 0
    miss = abs(correlation_of(combined.scaled_covariance) - matrix) * np.outer(alive, alive)
    if miss.max() > PRINTED_ROUNDING:
        pair = (references[n].text for n in np.unravel_index(miss.argmax(), miss.shape))
        raise InputError(
            f"The correlation of {listing(pair)} as wholes contradicts the links between their "
            'sources. State it between single sources instead: ("a.label", "b.label").'
        )
