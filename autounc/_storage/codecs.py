"""The codecs in which the stored format is described: each writes a value and reads it back."""

import base64
import json
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from autounc._limits import DENSE_ELEMENTS

# A longer array is written as bytes, which are half the size of digits and far quicker.
_MOST_LISTED = 10_000
_WORDS = {"inf": math.inf, "-inf": -math.inf, "nan": math.nan}


class Malformed(Exception):
    """Stored data that does not fit the format. `place` leads to it."""

    place = ""


class Codec(NamedTuple):
    write: Callable[[Any], Any]
    read: Callable[[Any], Any]
    # Whether older files lack its key; see `added`.
    is_added: bool = False
    # The attribute that it stores, if that is not named like its key; see `held_in`.
    attribute: str | None = None


def added(codec: Codec) -> Codec:
    """For a key that older formats lack. Their objects get the attribute's default."""
    return codec._replace(is_added=True)


def held_in(attribute: str, codec: Codec) -> Codec:
    """For a key whose attribute has another name. Keys are promised, and attributes are not."""
    return codec._replace(attribute=attribute)


def expect(condition: Any, problem: str) -> None:
    if not condition:
        raise Malformed(problem)


def plain(*types: type) -> Codec:
    def read(data: Any) -> Any:
        expect(type(data) in types, f"is {data!r:.40}, but must be {types[0].__name__}")
        return data

    return Codec(lambda value: value if type(value) in types else types[0](value), read)


def _read_count(data: Any) -> int:
    expect(type(data) is int and data >= 0, f"is {data!r:.40}, but must be a whole number")
    return data


TEXT, FLAG, NUMBER, COUNT = plain(str), plain(bool), plain(float, int), Codec(int, _read_count)


def choice(options: Mapping[str, Any]) -> Codec:
    """A word that stands for a value."""
    words = {value: word for word, value in options.items()}

    def read(data: Any) -> Any:
        expect(isinstance(data, str) and data in options, f"is {data!r:.40}, which is not known")
        return options[data]

    return Codec(words.__getitem__, read)


def one_of(*words: str) -> Codec:
    return choice({word: word for word in words})


def optional(codec: Codec) -> Codec:
    return Codec(
        lambda value: None if value is None else codec.write(value),
        lambda data: None if data is None else codec.read(data),
    )


def _read_at(place: str, codec: Codec, data: Any) -> Any:
    try:
        return codec.read(data)
    except Malformed as error:
        error.place = place + error.place
        raise


def sequence(codec: Codec) -> Codec:
    def read(data: Any) -> tuple[Any, ...]:
        expect(isinstance(data, list), "must be a list")
        return tuple(_read_at(f"[{n}]", codec, item) for n, item in enumerate(data))

    return Codec(lambda values: [codec.write(value) for value in values], read)


def mapping(codec: Codec) -> Codec:
    def read(data: Any) -> dict[str, Any]:
        expect(isinstance(data, dict), "must be an object")
        return {key: _read_at(f".{key}", codec, item) for key, item in data.items()}

    return Codec(lambda values: {key: codec.write(value) for key, value in values.items()}, read)


def record(
    make: Callable[..., Any],
    keys: Mapping[str, Codec],
    check: Callable[[Any], None] = lambda _: None,
) -> Codec:
    """An object, with a codec for each stored key. Renaming an attribute needs `held_in`."""
    required = {key for key, codec in keys.items() if not codec.is_added}
    fields = [(key, codec.attribute or key, codec) for key, codec in keys.items()]

    def read(data: Any) -> Any:
        expect(isinstance(data, dict), "must be an object")
        expect(not (lacking := required - set(data)), f"lacks {sorted(lacking)}")
        expect(not (extra := set(data) - set(keys)), f"has the unknown {sorted(extra)}")
        stored = [field for field in fields if field[0] in data]
        made = make(**{name: _read_at(f".{key}", codec, data[key]) for key, name, codec in stored})
        check(made)
        return made

    return Codec(lambda x: {key: c.write(getattr(x, name)) for key, name, c in fields}, read)


def by_class(kinds: Mapping[type, Mapping[str, Codec]]) -> Codec:
    """A `record` of one of several classes, which are told apart by their keys."""
    records = {kind: record(kind, keys) for kind, keys in kinds.items()}

    def read(data: Any) -> Any:
        expect(isinstance(data, dict), "must be an object")
        return records[max(kinds, key=lambda kind: len(data.keys() & kinds[kind]))].read(data)

    return Codec(lambda value: records[type(value)].write(value), read)


def converted(codec: Codec, before: Callable[[Any], Any], after: Callable[[Any], Any]) -> Codec:
    """With a step before writing, and one after reading."""
    return Codec(lambda value: codec.write(before(value)), lambda data: after(codec.read(data)))


def _write_array(value: Any) -> Any:
    array = np.asarray(value)
    if array.dtype.kind == "c":
        return {"real": _write_array(array.real), "imag": _write_array(array.imag)}
    if not 0 < array.size <= _MOST_LISTED:
        return {"shape": list(array.shape), "base64": array}  # `as_json` packs it.
    listed = array.astype(object)
    for word, special in (("inf", np.isposinf), ("-inf", np.isneginf), ("nan", np.isnan)):
        listed[special(array)] = word
    return listed.tolist()


def _pack(array: np.ndarray) -> str:
    return base64.b64encode(array.astype("<f8", copy=False).tobytes()).decode()


def as_json(written: Any, **options: Any) -> str:
    """What a codec has written, as text. Its long arrays take no extra memory until now."""
    return json.dumps(written, default=_pack, **options)


def _read_array(data: Any) -> np.ndarray:
    if isinstance(data, dict) and set(data) == {"real", "imag"}:
        array = _read_array(data["real"]).astype(complex)
        array.imag = _read_array(data["imag"]).reshape(array.shape)
        return array
    if isinstance(data, dict):
        expect(set(data) == {"shape", "base64"}, "must have a shape and base64")
        packed = base64.b64decode(TEXT.read(data["base64"]), validate=True)
        return np.frombuffer(packed, "<f8").astype(float).reshape(SHAPE.read(data["shape"]))
    listed = np.array(data, dtype=object)
    numbers = [_WORDS.get(x, x) if isinstance(x, str) else x for x in listed.reshape(-1)]
    expect(all(type(x) in (int, float) for x in numbers), "must be an even array of numbers")
    return np.array(numbers, dtype=float).reshape(listed.shape)


def whole_numbers(kind: type) -> Codec:
    return Codec(_write_array, lambda data: _read_array(data).astype(kind))


SHAPE, ARRAY = sequence(COUNT), Codec(_write_array, _read_array)
WORD, WORDS, ARRAYS = optional(TEXT), sequence(TEXT), sequence(ARRAY)
# An array, or a scalar where it has no axes.
NUMBERS = Codec(ARRAY.write, lambda data: ARRAY.read(data)[()])


class NonZeros(NamedTuple):
    """The `values` of an array that are not 0, at their flat `places`."""

    shape: tuple[int, ...]
    places: np.ndarray
    values: np.ndarray


def _check_non_zeros(x: NonZeros) -> None:
    rising = (np.diff(x.places, prepend=-1, append=math.prod(x.shape)) > 0).all()
    fits = x.places.shape == x.values.shape == (x.values.size,) and np.isrealobj(x.values)
    expect(rising and fits, "must have a place for each value, in order")


NON_ZEROS = record(
    NonZeros, {"shape": SHAPE, "places": whole_numbers(np.int64), "values": ARRAY}, _check_non_zeros
)


def _write_matrix(array: np.ndarray) -> Any:
    # A non-zero takes two numbers, so this at least halves the size.
    if _MOST_LISTED < np.size(array) <= DENSE_ELEMENTS and np.count_nonzero(array) < array.size / 4:
        places = np.flatnonzero(array)
        return NON_ZEROS.write(NonZeros(array.shape, places, np.asarray(array).flat[places]))
    return _write_array(array)


def _read_matrix(data: Any) -> np.ndarray:
    if not (isinstance(data, dict) and "places" in data):
        return _read_array(data)
    shape, places, values = NON_ZEROS.read(data)
    expect(math.prod(shape) <= DENSE_ELEMENTS, "is too large for a dense matrix")
    return np.bincount(places, values, math.prod(shape)).astype(float, copy=False).reshape(shape)


# A real array, which is stored as its non-zeros if those are few.
MATRIX = Codec(_write_matrix, _read_matrix)
