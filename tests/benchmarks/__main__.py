"""python tests/benchmarks [PART ...]

The parts are the keys of `PARTS`. It needs the `bench` extra and an idle machine, and
prints Markdown tables.
"""

import importlib
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))

# Processes come first: a child's peak memory starts from that of its parent.
PARTS = {
    "growth": ("processes", "growth"),
    "start-up": ("processes", "start_up"),
    "scalars": ("scalars", "main"),
    "sampling": ("sampling", "main"),
    "propagation": ("propagation", "main"),
    "black-boxes": ("black_boxes", "main"),
    "research": ("research", "main"),
    "everyday": ("everyday", "main"),
    "spectrum": ("spectrum", "main"),
    "verdict": ("verdict", "main"),
    "tables": ("tables", "main"),
}

for part in sys.argv[1:] or PARTS:
    module, function = PARTS[part]
    getattr(importlib.import_module(module), function)()
