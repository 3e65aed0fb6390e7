"""The command line. `command` carries out what `arguments` has parsed.

`model_file` reads the user's model and tables, and `flags` words their messages for a shell.
"""

from autounc._cli.command import main

__all__ = ["main"]
