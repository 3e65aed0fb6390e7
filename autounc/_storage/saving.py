"""Saving and loading JSON."""

import hashlib
import json
import os
import re
from collections.abc import Mapping
from typing import Any, TypeAlias

import jax
import numpy as np

from autounc._arguments import FilePath
from autounc._arrays import is_traced
from autounc._atomic import require_replaceable, write_atomically
from autounc._doubts import warn
from autounc._errors import InputError
from autounc._inputs.inputs import Inputs
from autounc._inputs.quantity import NamedInputs, Quantity
from autounc._report.report import Report
from autounc._results.flat import Face, flat_of
from autounc._results.result import Result
from autounc._statistics.fitting.result import Fit
from autounc._storage.codecs import Malformed, as_json
from autounc._storage.condensing import without_samples
from autounc._storage.migration import MIGRATIONS, VERSION
from autounc._storage.schema.kinds import KINDS
from autounc._symbolic.formula import Formula
from autounc._tables.decoding import decode, read_bytes

MOST_BYTES = 1_000_000_000
MOST_NESTING = 100
_PAGE_FORMATS = "csv htm html md pdf sty tex txt"
_OTHER_FORMATS = (
    "bz2 doc docx feather gz h5 hdf5 ipynb jpg mat nc npy npz ods parquet pickle pkl png py svg "
    "toml tsv xls xlsx xml xz yaml yml zip"
)
_HEAD = '{"format":"autounc"'

Savable: TypeAlias = NamedInputs | Quantity | Face | Fit | Formula | Report


def save(thing: Savable, path: FilePath, *, samples: bool = True) -> None:
    """Write inputs, a result or a report as JSON, at full precision.

    A failure leaves an existing file whole, and a read-only one is refused. Every later version of
    autounc can load it.

    Args:
        thing: Inputs, a quantity, any result, a fit, an analysis of variance, a decision on
            conformity, a formula or a report.
        path: The file to write.
        samples: Whether to keep Monte Carlo's trials. Without them a file is far smaller, and a
            report prints the same; but its Monte Carlo result cannot be the input of a next stage.

    >>> import autounc as au
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     au.save(au.Inputs({"x": au.Uniform(1.0, u=0.1)}), f"{folder}/inputs.json")
    ...     au.load(f"{folder}/inputs.json")
    Inputs({'x': Uniform(value=1, u=0.1)})
    """
    if isinstance(thing, str | os.PathLike) or not isinstance(path, str | os.PathLike):
        raise InputError("save takes what to save and then a path: save(result, 'result.json').")
    thing = Inputs(thing) if isinstance(thing, Mapping) else thing
    kind = next((kind for kind, (cls, _) in KINDS.items() if isinstance(thing, cls)), None)
    if kind is None:
        raise InputError(f"save takes inputs, a result or a report, not a {type(thing).__name__}.")
    if not isinstance(samples, bool | np.bool_):
        raise InputError(f"samples={samples!r} must be True or False.")
    if is_traced(thing):
        raise InputError("save needs concrete numbers. Call it outside jit, vmap and grad.")
    if isinstance(thing, Result):
        thing = type(thing)(flat_of(thing).single("save"))
    require_replaceable(path)
    _warn_of_extension(path)
    content = KINDS[kind][1].write(thing if samples else without_samples(thing))
    _require_shallow(path, content)
    # Long arrays are not packed yet. Base64 has four characters for three bytes.
    arrays = (x for x in jax.tree.leaves(content) if isinstance(x, np.ndarray))
    _require_size(sum(array.size for array in arrays) * 8 * 4 // 3)
    head = {"format": "autounc", "version": VERSION, "kind": kind, "sha256": _digest(content)}
    text = _laid_out(head | {"content": content}, "") + "\n"
    _require_size(len(text))
    write_atomically(path, text)


def _require_size(size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"The file would pass the limit of {MOST_BYTES // 10**6} MB. Save fewer outputs, or "
            "leave out Monte Carlo's trials with samples=False."
        )


def _warn_of_extension(path: FilePath) -> None:
    extension = os.path.splitext(path)[1][1:].lower()
    if extension in f"{_PAGE_FORMATS} {_OTHER_FORMATS}".split():
        is_page = extension in _PAGE_FORMATS.split()
        other = f" For a .{extension} file, call write on a report or a budget." if is_page else ""
        warn(
            f"{os.fspath(path)} will hold JSON, which is all that save writes, whatever the "
            f"extension. Name it .json.{other}"
        )


def load(path: FilePath) -> Any:
    """Read what `save` wrote. No code in the file is run. See `save` for an example.

    Args:
        path: The file to read.

    Raises:
        InputError: If it is damaged, or comes from a newer autounc.
    """
    document = _document(path)
    version, kind, content = (document.get(key) for key in ("version", "kind", "content"))
    if type(version) is not int or version < 1:
        raise InputError(f"{path}: the format version {version!r:.40} is not known.")
    if version > VERSION:
        raise InputError(
            f"{path}: the file has format version {version}, which is newer than this autounc "
            f"reads ({VERSION}). Upgrade autounc."
        )
    _require_shallow(path, content)
    if "sha256" in document and document["sha256"] != _digest(content):
        raise InputError(
            f"{path}: the content has changed since it was saved. Restore the file; or, if you "
            'edited it on purpose, delete its "sha256" line.'
        )
    if not isinstance(kind, str) or (version == VERSION and kind not in KINDS):
        raise InputError(f"{path}: the file holds {kind!r:.40}, which is no known kind.")
    try:
        for older in range(version, VERSION):
            kind, content = MIGRATIONS[older](kind, content)
        with np.errstate(all="ignore"):
            return KINDS[kind][1].read(content)
    except Malformed as error:
        problem = f"content{error.place} {error}"
    except (ValueError, TypeError, LookupError, ArithmeticError, MemoryError) as error:
        problem = f"its parts do not fit together ({error})"
    raise InputError(f"{path}: the file is damaged: {problem}. Restore it, or save it again.")


def _document(path: FilePath) -> dict[str, Any]:
    data = read_bytes(path, MOST_BYTES, "autounc did not save it.")
    try:
        text = data.decode() if data.startswith(b"{\n") else decode(data, os.fspath(path))
        document = json.loads(text, object_pairs_hook=_without_repeats)
    except RecursionError:
        raise _too_deep(path) from None
    except ValueError as error:
        if not _may_be_ours(data):
            raise InputError(
                f"{path}: the file was not saved by autounc, whose files are JSON with "
                '"format": "autounc". Tables are read with read_inputs or read_observations.'
            ) from None
        problem = "it holds bytes that are no text" if isinstance(error, InputError) else error
        raise InputError(
            f"{path}: the file is not complete, valid JSON ({problem}). It may have been cut "
            "short; restore it, or save it again."
        ) from None
    if not isinstance(document, dict) or document.get("format") != "autounc":
        raise InputError(
            f'{path}: the file was not saved by autounc: it lacks "format": "autounc".'
        )
    return document


def _may_be_ours(data: bytes) -> bool:
    """Whether a file has our header or is cut off within it, allowing for an editor's changes."""
    start = re.sub(rb"[\s\0\xef\xbb\xbf\xfe\xff]", b"", data[:1000]).decode("latin-1")
    if _HEAD in start or _HEAD.startswith(start[: len(_HEAD)]):
        return True
    return start.startswith("{") and any(
        '"autounc"'.encode(code) in data for code in ("utf-8", "utf-16-le")
    )


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(members := dict(pairs)) < len(pairs):
        raise ValueError("a key is given twice")
    return members


def _too_deep(path: FilePath) -> InputError:
    return InputError(f"{path}: the data is nested deeper than the limit of {MOST_NESTING} levels.")


def _require_shallow(path: FilePath, content: Any) -> None:
    level = [content]
    for _ in range(MOST_NESTING):
        inner = (
            x.values() if isinstance(x, dict) else x for x in level if isinstance(x, dict | list)
        )
        level = [item for items in inner for item in items if isinstance(item, dict | list)]
    if level:
        raise _too_deep(path)


def _digest(content: Any) -> str:
    canonical = as_json(content, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(canonical.encode()).hexdigest()


def _laid_out(data: Any, indent: str) -> str:
    """JSON with a line for each member of an object, and arrays of numbers on one line."""
    inner = indent + " "
    if isinstance(data, dict) and data:
        lines = (f"{inner}{json.dumps(key)}: {_laid_out(x, inner)}" for key, x in data.items())
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(data, list) and any(isinstance(item, dict) for item in data):
        return "[" + ", ".join(_laid_out(item, indent) for item in data) + "]"
    return as_json(data, allow_nan=False)


def save_report(report: Any, path: FilePath, *, samples: bool = True, **_: Any) -> None:
    """Options of display do not apply: a saved report holds everything."""
    save(report, path, samples=samples)
