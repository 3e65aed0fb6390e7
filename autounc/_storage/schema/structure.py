"""How the parts of inputs and results are stored: doubts, labels, trees, units and Jacobians."""

import numbers
from typing import Any, NamedTuple

import numpy as np

from autounc._doubts import Doubt, DoubtKind, distinct
from autounc._joint.joint import Joint
from autounc._model.jacobian.dense import Jacobian
from autounc._model.jacobian.routes import from_parts
from autounc._model.jacobian.sparse import SparseJacobian
from autounc._model.jacobian.sparsity import SparseParts
from autounc._stated.labels import LabelledAxis
from autounc._stated.trees import Container, Static, Tree, Unsaved
from autounc._storage.codecs import (
    ARRAY,
    COUNT,
    FLAG,
    NON_ZEROS,
    NUMBER,
    SHAPE,
    TEXT,
    WORD,
    WORDS,
    Codec,
    NonZeros,
    added,
    choice,
    converted,
    expect,
    mapping,
    optional,
    record,
    sequence,
    whole_numbers,
)
from autounc._units.si import BASES, DefinedUnit, SIUnit

_DOUBT = record(
    Doubt,
    {
        "text": TEXT,
        "kind": choice({kind.value: kind for kind in DoubtKind}),
        "outputs": WORDS,
        "inputs": WORDS,
        "places": whole_numbers(np.int64),
    },
    lambda doubt: expect(doubt.places.ndim == 1, "must have a list of places"),
)
# A doubt of no particular kind is stored as its text.
_DOUBT_OR_TEXT = Codec(
    lambda x: x.text if x.kind is DoubtKind.OTHER else _DOUBT.write(x),
    lambda data: Doubt(data) if isinstance(data, str) else _DOUBT.read(data),
)
DOUBTS = converted(sequence(_DOUBT_OR_TEXT), distinct, tuple)

_TIMES = {"datetime": "M8[ns]", "timedelta": "m8[ns]"}


def _write_key(key: Any) -> Any:
    """A key or a label. One that JSON has no type for is stored as its text."""
    if isinstance(key, tuple):
        return [_write_key(item) for item in key]
    if key is None or isinstance(key, bool):
        return key
    if isinstance(key, numbers.Integral):
        return int(key)
    return float(key) if isinstance(key, numbers.Real) and np.isfinite(float(key)) else str(key)


def _read_key(data: Any) -> Any:
    expect(not isinstance(data, dict), "must be text, a number or a list")
    return tuple(map(_read_key, data)) if isinstance(data, list) else data


KEYS = sequence(Codec(_write_key, _read_key))


def _tagged(data: Any, *words: str) -> tuple[str, Any]:
    """The key and the value of an object whose only key is one of these words."""
    expect(isinstance(data, dict) and len(data) == 1, "must be an object with one key")
    ((word, item),) = data.items()
    expect(word in words, f"has the unknown {word!r}")
    return word, item


def _write_labels(labels: np.ndarray) -> Any:
    kind = labels.dtype.kind
    if kind in "Mm":
        word = "datetime" if kind == "M" else "timedelta"
        return {word: labels.astype(_TIMES[word]).astype(np.int64).tolist()}
    if kind == "f":
        return {"float": ARRAY.write(labels)}
    return {"int" if kind in "iu" else "other": KEYS.write(labels.tolist())}


def _read_labels(data: Any) -> np.ndarray:
    word, items = _tagged(data, "float", "int", "other", *_TIMES)
    if word in ("float", "other"):
        return ARRAY.read(items) if word == "float" else np.fromiter(KEYS.read(items), object)
    expect(isinstance(items, list) and all(type(x) is int for x in items), "must be whole numbers")
    return np.array(items, np.int64).astype(_TIMES.get(word, np.int64))


_AXIS = record(
    LabelledAxis,
    {
        "size": COUNT,
        "dimension": WORD,
        "labels": optional(Codec(_write_labels, _read_labels)),
        "titles": sequence(WORD),
        "unit": added(WORD),
    },
    lambda axis: expect(axis.labels is None or axis.labels.shape == (axis.size,), "lacks labels"),
)
AXES = sequence(optional(_AXIS))


def _write_child(child: Tree | str | Static) -> Any:
    if isinstance(child, Static):
        is_data = child.value is None or isinstance(child.value, str)
        return {"static": child.value} if is_data else {"unsaved": None}
    return {"input": child} if isinstance(child, str) else {"tree": TREE.write(child)}


def _read_child(data: Any) -> Tree | str | Static:
    word, item = _tagged(data, "static", "unsaved", "input", "tree")
    if word in ("static", "unsaved"):
        return Static(WORD.read(item) if word == "static" else Unsaved(""))
    return TEXT.read(item) if word == "input" else TREE.read(item)


def _tree(name: str, children: tuple[Any, ...], **others: Any) -> Tree:
    named = (
        Static(Unsaved(f"{name}.{key}")) if isinstance(getattr(x, "value", 0), Unsaved) else x
        for key, x in zip(others["keys"], children, strict=True)
    )
    return Tree(name=name, children=tuple(named), **others)


_CONTAINERS = {
    "dict": Container.DICT,
    "list": Container.LIST,
    "tuple": Container.TUPLE,
    "namedtuple": Container.NAMED_TUPLE,
    "object": Container.OBJECT,
}
_CHILDREN = sequence(Codec(_write_child, _read_child))
_TREE = {"name": TEXT, "container": choice(_CONTAINERS), "keys": KEYS, "children": _CHILDREN}
TREE: Codec = record(_tree, _TREE, lambda tree: tree.build(lambda _: None))

_POWERS = converted(mapping(NUMBER), dict, lambda powers: tuple(powers.items()))
_MEANING = record(
    SIUnit,
    {
        "dimension": sequence(NUMBER),
        "factor": NUMBER,
        "offset": NUMBER,
        "decibels": NUMBER,
        "radians": NUMBER,
        "factors": _POWERS,
        "foreign": _POWERS,
        "is_number": FLAG,
    },
    lambda unit: expect(len(unit.dimension) == len(BASES) and unit.factor, "is not a unit"),
)
_DEFINED = record(DefinedUnit, {"symbol": TEXT, "meaning": _MEANING})
# Text; or, from format 3, an object for a unit whose symbol would be misread.
UNIT = Codec(
    lambda unit: (_DEFINED if isinstance(unit, DefinedUnit) else TEXT).write(unit),
    lambda data: (_DEFINED if isinstance(data, dict) else TEXT).read(data),
)


class _SparsePart(NamedTuple):
    entries: tuple[int, ...]
    matrix: NonZeros
    left: np.ndarray
    right: np.ndarray


def _sparse_part(jacobian: Jacobian) -> _SparsePart | None:
    """It has been `detached`, so its parts are those of the selected outputs."""
    if not isinstance(jacobian, SparseJacobian):
        return None
    parts, matrix = jacobian.parts, jacobian.parts.matrix.sorted_indices().tocoo()
    places = np.ravel_multi_index((matrix.row, matrix.col), matrix.shape)
    non_zeros = NonZeros(matrix.shape, places, matrix.data)
    return _SparsePart(jacobian.linearisation.entries, non_zeros, parts.left, parts.right)


_PART = record(_SparsePart, {"entries": SHAPE, "matrix": NON_ZEROS, "left": ARRAY, "right": ARRAY})
# It writes a Jacobian, and what it reads is for `jacobian_from`.
SPARSE = converted(optional(_PART), _sparse_part, lambda part: part)


def jacobian_from(rows: Any, part: _SparsePart | None, joint: Joint, outputs: int) -> Jacobian:
    if part is None:
        return Jacobian(rows, range(outputs))
    from scipy import sparse

    entries, (shape, places, values), left, right = part
    size, rank = sum(joint.entries[number].size for number in set(entries)), len(right)
    fits = (shape, left.shape, right.shape) == ((outputs, size), (outputs, rank), (rank, size))
    expect(fits and len(set(entries)) == len(entries), "has a sparse Jacobian that does not fit")
    matrix = sparse.csr_array((values, np.unravel_index(places, shape)), shape)
    return from_parts(SparseParts(matrix, left, right), entries, joint, rows)
