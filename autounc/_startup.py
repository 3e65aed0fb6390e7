"""Ctrl-C and the garbage collector, while the command is still importing its libraries.

Python imports the whole package before it calls the command's `main`, so this module is imported
first. In any program other than the command, it does nothing.
"""

import contextlib
import gc
import os
import signal
import sys

INTERRUPTED = 130


def _is_command() -> bool:
    program = os.path.basename(next(iter(getattr(sys, "argv", ())), ""))
    if program == "-m":  # what stands there while Python looks for the module to run
        return sys.orig_argv[-len(sys.argv)].removeprefix("-m") == "autounc"
    return program in ("autounc", "autounc.exe")


def _stop(*_: object) -> None:
    # Nothing has been written yet, and an exception would be mangled by a half-imported library.
    os.write(2, b"autounc: interrupted\n")
    os._exit(INTERRUPTED)


def end_start_up() -> None:
    """From here on Ctrl-C raises KeyboardInterrupt, so that work in progress is tidied away."""
    if signal.getsignal(signal.SIGINT) is _stop:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        gc.freeze()
        gc.enable()


if _is_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    with contextlib.suppress(ValueError):  # Only the main thread may set a handler.
        signal.signal(signal.SIGINT, _stop)
        gc.disable()  # What imports make lives to the end, so there is nothing to collect.
