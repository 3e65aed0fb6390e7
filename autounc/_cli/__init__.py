"""The command line: `command` reads the arguments, and `model_file` the user's model."""

from autounc._cli.command import main

__all__ = ["main"]
