"""Compiled code from earlier runs, which makes the command quick.

JAX's settings are global, so only a process that is the command changes them.
"""

import contextlib
import os
import warnings
from pathlib import Path

import jax

CACHE_BYTES = 200 * 2**20


def cache_folder() -> Path:
    import platformdirs

    return platformdirs.user_cache_path("autounc", appauthor=False) / "compiled"


def trim(folder: Path, most: int) -> None:
    """Delete the files that have been unused for longest, down to a total size."""
    sizes = {path: path.stat() for path in folder.glob("*-cache")}
    total = sum(status.st_size for status in sizes.values())
    for path in sorted(sizes, key=lambda path: max(sizes[path].st_atime, sizes[path].st_mtime)):
        if total <= most:
            break
        total -= sizes[path].st_size
        path.unlink(missing_ok=True)


def keep_compiled_code() -> None:
    """In the user's cache folder, unless JAX has been given one or told to keep none."""
    given = jax.config.values
    if given["jax_compilation_cache_dir"] or not given["jax_enable_compilation_cache"]:
        return
    with contextlib.suppress(OSError):  # Without a cache, the command is merely slower.
        folder = cache_folder()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        # What lies there is run, so nobody else may be able to write it.
        status = folder.stat()
        if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
            return
        trim(folder, CACHE_BYTES)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
        # JAX compiles again whatever it cannot read.
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
