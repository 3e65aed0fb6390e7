"""The command line. `command` carries out what `arguments` has parsed.

`model_file` reads the user's model and tables.
"""

from autounc._cli.command import main

__all__ = ["main"]
