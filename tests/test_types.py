"""A type checker passes right calls, and rejects each wrong one."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

RIGHT = """
import jax.numpy as jnp
import numpy as np
import autounc as au

x = au.Normal(np.ones(3), "1 %", kind="random", dof=4) + au.Uniform(0, jnp.ones(3), shared="s")
inputs = {"x": x, "n": 2, "b": au.Trapezoid.between(1, 2.5, 0.3, unit="V"), "v": [1.0, 2.0]}
model = lambda x, n, b, v: n * x + b
result = au.linear(model, au.Inputs(inputs, correlation={("x", "b"): 0.5}))
low, high = result[0].part("random").interval(0.9, "upper")
au.monte_carlo(model, result.inputs, sampler="sobol", seed=3, progress=False).standard_errors().u
au.budget(result, sort="share", columns=["u", "share"], units="V").to_latex(decimal=",")
au.save(au.evaluate(model, inputs), "report.json")
au.fit(model, [1, 2], au.Normal([1.0, 2.0], 0.1), guess={"a": 0}).parameters["a"].u
au.notation(1 + 2j, 0.1 + 0.1j, style="concise")
"""
WRONG = """
au.Normal({"a": 1}, 0.1)
au.Normal(1.0, object())
au.Normal("1.0", 0.1)
au.Normal(1.0, 0.1, kind="randon")
au.Uniform(1.0, 0.1, sharred="s")
au.Uniform.between(1, 2, evaluation="C")
au.observations([1.0, 2.0], convention="GUM")
au.monte_carlo(model, inputs, sampler="sobel")
au.evaluate(model, inputs, sampler="latin")
au.linear(model, [1.0])
result.interval(kind="short")
result.part(1)
au.budget(inputs)
au.budget(au.monte_carlo(model, inputs))
au.budget(result, sort="size")
au.budget(result, colums=["u"])
au.budget(result, columns=["uu"])
au.budget(result).to_latex(digits="two")
"""


@pytest.mark.slow
def test_mypy_rejects_exactly_the_wrong_calls(tmp_path):
    (tmp_path / "calls.py").write_text(RIGHT + WRONG.lstrip())
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", tmp_path / "calls.py"]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    rejected = set(map(int, re.findall(r"calls.py:(\d+): error", done.stdout)))
    first = RIGHT.count("\n") + 1
    assert rejected == set(range(first, first + WRONG.count("\n") - 1)), done.stdout + done.stderr
