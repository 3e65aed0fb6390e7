"""`python -m autounc`."""

import sys

from autounc._cli import main

if __name__ == "__main__":
    sys.exit(main())
