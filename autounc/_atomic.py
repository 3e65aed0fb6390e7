"""Writing a file so that a failure leaves the old one whole."""

import contextlib
import os
import re
import secrets
import shutil
import stat
from pathlib import Path

from autounc._errors import InputError

_WRITE = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write beside the target, as UTF-8 if it is text, and then rename.

    A pipe or a device is written to as it is, and a read-only file is refused.
    """
    data = content.encode(errors="replace") if isinstance(content, str) else content
    path = os.path.expanduser(path)
    try:
        if _is_stream(path):
            with open(path, "ab") as stream:
                stream.write(data)
        else:
            require_replaceable(path)
            _replace(Path(os.path.realpath(path)), data)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Check that the folder "
            "exists and has room, and that the file is not open elsewhere."
        ) from None


def require_replaceable(path: str | os.PathLike[str]) -> None:
    """Renaming over a file asks only its folder, and the superuser may write to anything."""
    path = os.path.expanduser(path)
    if os.path.isfile(path) and not (os.access(path, os.W_OK) and os.stat(path).st_mode & _WRITE):
        raise InputError(
            f"Cannot write {path}: the file is read-only. Make it writable, or choose another name."
        )


def _is_stream(path: str | os.PathLike[str]) -> bool:
    """A name for an open descriptor stays one even where that leads to a plain file."""
    if re.match(r"/dev/(std(out|err)$|fd/)|/proc/\w+/fd/", os.path.abspath(path)):
        return True
    return os.path.exists(path) and not os.path.isfile(path)


def _replace(target: Path, data: bytes) -> None:
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        with open(draft, "xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
