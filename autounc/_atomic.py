"""Writing a file so that a failure leaves the old one whole."""

import contextlib
import os
import secrets
import shutil
from pathlib import Path

from autounc._errors import InputError


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write beside the target, as UTF-8 if it is text, and then rename."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        with open(draft, "xb") as file:
            file.write(content.encode(errors="replace") if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise InputError(
            f"Cannot write {os.fspath(path)}: {error.strerror or error}. Check that the folder "
            "exists and has room, and that the file is not open elsewhere."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
