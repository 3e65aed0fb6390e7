"""Work on this process's own threads."""

import subprocess
import sys

import pytest

AT_EXIT = """
import atexit, autounc as au
result = au.monte_carlo(lambda x: (x, 2 * x), {"x": au.Normal(0, 1)}, trials=10**5)
atexit.register(lambda: print(*result.interval()[1]))
"""


@pytest.mark.slow
def test_an_interval_can_be_read_while_the_program_exits():
    done = subprocess.run([sys.executable, "-c", AT_EXIT], capture_output=True, text=True)
    assert list(map(float, done.stdout.split())) == pytest.approx([1.96, 3.92], rel=0.02)
