"""Writing files so that a failure leaves the old ones whole."""

import contextlib
import os
import re
import secrets
import shutil
import stat
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from autounc._arguments import FilePath
from autounc._errors import InputError

_WRITE = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


def write_atomically(path: FilePath, content: str | bytes) -> None:
    write_together({path: content})


def write_together(files: Mapping[Any, str | bytes]) -> None:
    """Write all the files or none: each as a draft beside its target, and then rename the drafts.

    Text is written as UTF-8. A pipe or a device is written to directly, and a read-only file is
    refused.
    """
    drafts: list[tuple[str, Path, Path]] = []
    with contextlib.ExitStack() as cleanup, contextlib.ExitStack() as rollback:
        for name, content in files.items():
            data = content.encode(errors="replace") if isinstance(content, str) else content
            with _explained(path := os.path.expanduser(name)):
                if _is_stream(path):
                    with open(path, "ab") as stream:
                        stream.write(data)
                    continue
                require_replaceable(path)
                target = Path(os.path.realpath(path))
                drafts.append((path, target, draft := _temporary_beside(target, cleanup)))
                _write_draft(draft, data, target)
        for path, target, draft in drafts:
            with _explained(path):
                # A rename can fail too, as for an open file on Windows. The last needs no backup.
                if draft is not drafts[-1][2] and target.exists():
                    os.replace(target, backup := _temporary_beside(target, cleanup))
                    rollback.callback(os.replace, backup, target)
                elif not target.exists():
                    rollback.callback(_remove, target)
                os.replace(draft, target)
        rollback.pop_all()


@contextlib.contextmanager
def _explained(path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Check that the folder "
            "exists and has room, and that the file is not open elsewhere."
        ) from None


def require_replaceable(path: FilePath) -> None:
    """Refuse a read-only file, which neither a rename nor the superuser would stop at."""
    path = os.path.expanduser(path)
    if os.path.isfile(path) and not (os.access(path, os.W_OK) and os.stat(path).st_mode & _WRITE):
        raise InputError(
            f"Cannot write {path}: the file is read-only. Make it writable, or choose another name."
        )


def _is_stream(path: FilePath) -> bool:
    """Whether it is a pipe, a device or an open descriptor, even one of a regular file."""
    if re.match(r"/dev/(std(out|err)$|fd/)|/proc/\w+/fd/", os.path.abspath(path)):
        return True
    return os.path.exists(path) and not os.path.isfile(path)


def _temporary_beside(target: Path, cleanup: contextlib.ExitStack) -> Path:
    path = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    cleanup.callback(_remove, path)
    return path


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


def _write_draft(draft: Path, data: bytes, target: Path) -> None:
    with open(draft, "xb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    if target.is_file():
        shutil.copymode(target, draft)
